"""What every sketch can do.

The inner interface, which the layers above may call too, is `_TAKES_HASHES`, `_hasher`, `_empty`,
`_settings`, `_exact_up_to`, `_memory`, `_add_hashes`, `_merge_all`, `_settle` and `_check_compatible`.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from functools import lru_cache
from numbers import Integral
from typing import Any, ClassVar, Self

import numpy as np

from beam_f0.hashing.blocks import hash_blocks
from beam_f0.hashing.hasher import Hasher
from beam_f0.hashing.values import hash_value
from beam_f0.kernel.constants import NULL_HASH, Hashes
from beam_f0.sketches import wire
from beam_f0.sketches.estimate import DEFAULT_CONFIDENCE, Estimate, check_confidence, check_fraction

DEFAULT_ERROR = 0.01
MAX_SEED = 2**64 - 1
NO_HASHES: Hashes = np.empty(0, np.uint64)

Stored = bytes | bytearray | memoryview

shared_hasher = lru_cache(64)(Hasher)
"""Sketches with one seed share a hasher, so a merge finds it in the processor's cache."""

_MOST_SINGLES = 1024
_KINDS: dict[int, type["Sketch"]] = {}


class Sketch(ABC):
    """A small summary of a set, and the base class of every kind of sketch.

    The same values give the same bytes, in any order, with any repeats, however they were split and merged.
    `==` compares those bytes. Values cannot be removed. An estimate can exceed the number of values added.
    Use a sketch from one thread at a time: even `estimate` changes its buffers.

    Example:
        >>> a, b = f0.KMV.of(range(100)), f0.KMV.of(range(50, 150))
        >>> (a | b).estimate()
        Estimate(value=150, lower=150, upper=150, exact=True)
    """

    __slots__ = ("_hasher", "_singles")
    _KIND: ClassVar[int]
    _TAKES_HASHES: ClassVar[bool] = True
    """False for a sketch that needs the values themselves, and so is never given bare hashes."""

    def __init_subclass__(cls, kind: int | None = None) -> None:
        """`kind` is the class's number in the byte format."""
        super().__init_subclass__()
        if kind is not None:
            cls._KIND, _KINDS[kind] = kind, cls

    def _start(self, hasher: Hasher) -> None:
        self._hasher = hasher
        # Hashes from add(), waiting to be folded in as one array. An empty list of its own would cost
        # each sketch of a long merge a wait for memory.
        self._singles: list[int] | tuple[()] = ()

    @classmethod
    def of(cls, values: Iterable[Any], **settings: Any) -> Self:
        """A sketch of `values`, made with the constructor's `settings`."""
        sketch = cls(**settings)
        sketch.update(values)
        return sketch

    @classmethod
    def from_bytes(cls, data: Stored) -> Self:
        """The sketch that `to_bytes` wrote. Damaged bytes, or those of another kind, raise `ValueError`."""
        sketch = from_bytes(data)
        if not isinstance(sketch, cls):
            raise ValueError(f"these bytes hold a sketch of kind {type(sketch).__name__}, not {cls.__name__}")
        return sketch

    @property
    def seed(self) -> int:
        return self._hasher.seed

    def add(self, value: Any) -> None:
        """Add one value. Nulls are skipped."""
        hashed = hash_value(value, self._hasher)
        if hashed == NULL_HASH:
            return
        if self._singles:
            self._singles.append(hashed)
            if len(self._singles) >= _MOST_SINGLES:
                self._fold_singles()
        else:
            self._singles = [hashed]

    def update(self, values: Iterable[Any]) -> None:
        """Add every value of an iterable, a NumPy or Arrow array, or a Series of pandas or Polars.

        If a value is refused, earlier ones may have been added. Adding them again is harmless.
        """
        for hashes in hash_blocks(values, self._hasher):
            self._add_hashes(hashes)

    def merge(self, other: "Sketch") -> None:
        """Add all that `other` has seen. Different sizes merge to the smaller, unless that one is empty."""
        self._check_compatible(other)
        self._fold_singles()
        other._settle()
        self._merge(other)

    def __or__(self, other: "Sketch") -> Self:
        """The union, as a new sketch."""
        if not isinstance(other, Sketch):
            return NotImplemented
        union = self.copy()
        union.merge(other)
        return union

    def estimate(self, confidence: float = DEFAULT_CONFIDENCE) -> Estimate:
        """The number of distinct values, as an `Estimate`.

        A classic sketch's bounds widen above the confidence that it was made for, and after a merge.
        """
        confidence = check_confidence(confidence)
        self._settle()
        return self._estimate(confidence)

    def copy(self) -> Self:
        """An independent copy."""
        twin = self._empty()
        twin.merge(self)
        return twin

    __copy__ = copy

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self.copy()

    def to_bytes(self) -> bytes:
        """The versioned, checksummed form that `from_bytes` reads."""
        self._settle()
        return wire.frame(self._KIND, wire.varint(self._hasher.seed) + self._write())

    def __reduce__(self) -> tuple[Callable[[bytes], "Sketch"], tuple[bytes]]:
        return from_bytes, (self.to_bytes(),)

    def __eq__(self, other: object) -> bool:
        return self.to_bytes() == other.to_bytes() if isinstance(other, Sketch) else NotImplemented

    def __repr__(self) -> str:
        settings = ", ".join(f"{name}={value}" for name, value in self._settings().items())
        count = self.estimate()
        about = "" if count.exact else "about "
        return f"<{type(self).__name__}({settings}) of {about}{count.value:,} values>"

    def _check_compatible(self, other: "Sketch") -> None:
        if not isinstance(other, Sketch):
            raise TypeError(f"expected a sketch, got {type(other).__name__}")
        if other._KIND != self._KIND:
            kinds = f"{type(self).__name__} and {type(other).__name__}"
            raise ValueError(f"cannot combine sketches of different kinds: {kinds}")
        if other._hasher.seed != self._hasher.seed:
            raise ValueError(f"cannot combine sketches with different seeds: {self.seed} and {other.seed}")

    def _merge_all(self, others: Iterable[Any]) -> None:
        """Merge sketches and stored sketches in turn."""
        for other in others:
            self.merge(from_bytes(other) if isinstance(other, Stored) else other)

    def _fold_singles(self) -> None:
        if self._singles:
            self._add_hashes(np.array(self._singles, np.uint64))
            self._singles = ()

    def _settle(self) -> None:
        """Fold in whatever is buffered, and free the buffers."""
        self._fold_singles()

    @abstractmethod
    def _settings(self) -> dict[str, Any]:
        """The constructor's arguments for an empty sketch like this one."""

    def _empty(self) -> Self:
        """A new sketch with the same settings."""
        return type(self)(**self._settings())

    @abstractmethod
    def _exact_up_to(self) -> int:
        """How many distinct values are counted exactly."""

    @abstractmethod
    def _memory(self) -> int:
        """Roughly the bytes held, buffers included."""

    @abstractmethod
    def _add_hashes(self, hashes: Hashes) -> None:
        """Add hashes in any order, skipping `NULL_HASH`. The array is neither changed nor kept."""

    @abstractmethod
    def _merge(self, other: Self) -> None:
        """Merge a compatible, settled sketch, sharing nothing mutable with it."""

    @abstractmethod
    def _estimate(self, confidence: float) -> Estimate: ...

    @abstractmethod
    def _write(self) -> bytes: ...

    @classmethod
    @abstractmethod
    def _read(cls, reader: wire.Reader, seed: int) -> Self: ...


def from_bytes(data: Stored) -> Sketch:
    """The sketch, of any kind, whose `to_bytes` gave `data`. Damaged or foreign bytes raise `ValueError`.

    Example:
        >>> f0.from_bytes(a.to_bytes()) == a
        True
    """
    if not isinstance(data, Stored):
        raise TypeError(f"expected the bytes of a sketch, got {type(data).__name__}")
    kind, reader = wire.unframe(bytes(data))
    if kind not in _KINDS:
        raise ValueError(f"the sketch is of kind {kind}, which needs a later beam_f0")
    sketch = _KINDS[kind]._read(reader, reader.varint("seed", 0, MAX_SEED))
    reader.finish()
    return sketch


def check_integer(name: str, value: int, least: int, most: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or not least <= value <= most:
        raise ValueError(f"{name} must be a whole number from {least:,} to {most:,}; got {value!r}")
    return int(value)


def seeded(seed: int) -> Hasher:
    return shared_hasher(check_integer("seed", seed, 0, MAX_SEED))


def choose_size(
    name: str, size: int | None, error: float | None, least: int, most: int, size_for: Callable[[float], int]
) -> int:
    """A sketch's size, given either directly or by the error that it must reach."""
    if size is not None:
        if error is not None:
            raise ValueError(f"give error or {name}, not both")
        return check_integer(name, size, least, most)
    error = check_fraction("error", DEFAULT_ERROR if error is None else error, "0.01 for 1%")
    size = size_for(max(error, 1e-9))
    if size > most:
        raise ValueError(f"error={error} is too small: it needs more than the largest size, {name}={most:,}")
    return max(size, least)
