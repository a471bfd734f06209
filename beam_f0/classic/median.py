"""The median trick: if one copy is usually right, the median of independent copies nearly always is."""

import math
from abc import abstractmethod
from bisect import bisect_left
from functools import lru_cache
from typing import Any, Generic, Self, TypeVar

import numpy as np

from beam_f0.hashing.hasher import DEFAULT_SEED, Hasher
from beam_f0.kernel.constants import NULL_HASH, Hashes
from beam_f0.sketches import wire
from beam_f0.sketches.base import NO_HASHES, Sketch, seeded
from beam_f0.sketches.estimate import (
    DEFAULT_CONFIDENCE,
    MAX_COUNT,
    Estimate,
    approximately,
    check_confidence,
    check_fraction,
    exactly,
)

DEFAULT_ERROR = 0.1
MOST_BYTES = 256 << 20
MOST_HASHES_A_VALUE = 50_000
MOST_COPIES = 1001

_BLOCK = 1 << 13
_BITS_OF_ONE = 0x3FF << 52

Copy = TypeVar("Copy")


def majority_failure(copies: int, failure: float) -> float:
    """The chance that half or more of these copies fail."""
    wrong = range(-(-copies // 2), copies + 1)
    return sum(math.comb(copies, k) * failure**k * (1 - failure) ** (copies - k) for k in wrong)


@lru_cache
def copies_for(failure: float, delta: float) -> int:
    """The fewest whose median fails with probability at most `delta`, or else more than are allowed."""
    odd = range(1, MOST_COPIES + 1, 2)
    return 1 + 2 * bisect_left(odd, True, key=lambda copies: majority_failure(copies, failure) <= delta)


@lru_cache
def failure_allowed(copies: int, delta: float) -> float:
    """How often each copy may fail, for their median to fail with probability at most `delta`."""

    def chance(bits: int) -> float:  # Positive floats have the order of their bits, so none is passed over.
        return float(np.int64(bits).view(np.float64))

    bits = range(_BITS_OF_ONE)
    return chance(
        bisect_left(bits, True, key=lambda each: majority_failure(copies, chance(each)) > delta) - 1
    )


def targets(error: float, confidence: float) -> tuple[float, float]:
    """Epsilon and delta."""
    return max(check_fraction("error", error, "0.1 for 10%"), 1e-9), 1 - check_confidence(confidence)


def whole(size: float) -> int:
    """Rounded up, but not for the last digits of a float: 12 / 0.1**2 is 1200."""
    return math.ceil(round(size, 6))


def within(value: float, error: float) -> tuple[float, float]:
    """The counts of which `value` is within a relative error."""
    return value / (1 + error), value / (1 - error) if error < 1 else math.inf


class Median(Sketch, Generic[Copy]):
    """Independent copies of one algorithm, each of some `size`. A small set is simply kept.

    A copy is an immutable value. Its hash function depends only on the seed and its place, so sketches with
    other sizes or more copies merge to the smaller.
    """

    __slots__ = ("_backlog", "_copies", "_count", "_few", "_size")
    _BYTES_A_SIZE = 8
    _HASHES_EACH_SIZE = False
    """Whether a copy has `size` hash functions, not one."""

    def _plan(self, size: int, copies: int, seed: int) -> None:
        if excess := self._excess(size, copies):
            raise ValueError(
                f"{type(self).__name__} {excess}; allow more error or less confidence, or use KMV"
            )
        self._reset(size, copies, seeded(seed))

    @classmethod
    def _excess(cls, size: int, copies: int) -> str | None:
        memory, hashes = cls._BYTES_A_SIZE * size * copies, copies * (size if cls._HASHES_EACH_SIZE else 1)
        if memory > MOST_BYTES:
            return f"would take {memory >> 20:,} MiB a sketch, and the most is {MOST_BYTES >> 20}"
        if hashes > MOST_HASHES_A_VALUE or copies > MOST_COPIES:
            return (
                f"would take {memory:,} bytes a sketch and hash each value {hashes:,} times, "
                f"and the most is {MOST_HASHES_A_VALUE if cls._HASHES_EACH_SIZE else MOST_COPIES:,}"
            )
        return None

    def _reset(self, size: int, copies: int, hasher: Hasher) -> Self:
        self._start(hasher)
        self._size, self._count = size, copies
        self._few, self._backlog = NO_HASHES, list[Hashes]()  # Hashes that no copy has seen yet.
        self._copies: list[Copy] = []
        return self

    @abstractmethod
    def _summary(self, member: int, hashes: Hashes, known: Copy | None) -> Copy:
        """A copy that has seen some hashes. It may leave out those that would not change `known`."""

    @abstractmethod
    def _joined(self, a: Copy, b: Copy) -> Copy:
        """The copy, of this sketch's size, that has seen what both have. They may be of larger sizes."""

    @abstractmethod
    def _guess(self, copy: Copy) -> float: ...

    @abstractmethod
    def _interval(self, value: float, delta: float) -> tuple[float, float]:
        """What the proof says of the count, given the median guess, except with probability `delta`."""

    @abstractmethod
    def _write_copy(self, copy: Copy) -> bytes: ...

    @abstractmethod
    def _read_copy(self, reader: wire.Reader) -> Copy: ...

    def _settings(self) -> dict[str, Any]:
        return {"size": self._size, "copies": self._count, "seed": self.seed}

    def _empty(self) -> Self:
        return object.__new__(type(self))._reset(self._size, self._count, self._hasher)

    def _memory(self) -> int:
        waiting = len(self._few) + sum(map(len, self._backlog)) + 5 * len(self._singles)
        return 8 * waiting + self._BYTES_A_SIZE * self._size * len(self._copies) + 400

    def _add_hashes(self, hashes: Hashes) -> None:
        self._backlog.append(hashes[hashes != NULL_HASH])
        if len(self._backlog) > 64 or sum(map(len, self._backlog)) > _BLOCK:
            self._fold()

    def _settle(self) -> None:
        self._fold_singles()
        self._fold()

    def _fold(self) -> None:
        if self._backlog:
            self._few, self._backlog = distinct(np.concatenate([self._few, *self._backlog])), []
        if len(self._few) > (0 if self._copies else self._exact_up_to()):
            for start in range(0, len(self._few), _BLOCK):
                known: list[Any] = self._copies or [None] * self._count
                block = self._few[start : start + _BLOCK]
                self._absorb([self._summary(member, block, copy) for member, copy in enumerate(known)])
            self._few = NO_HASHES

    def _absorb(self, copies: list[Copy]) -> None:
        ours, theirs = (self._copies or copies)[: self._count], (copies or self._copies)[: self._count]
        self._copies = list(map(self._joined, ours, theirs))

    def _is_empty(self) -> bool:
        return not (self._copies or len(self._few) or any(map(len, self._backlog)))

    def _merge(self, other: Self) -> None:
        if self._is_empty() == other._is_empty():
            self._size, self._count = min(self._size, other._size), min(self._count, other._count)
        elif self._is_empty():
            self._size, self._count = other._size, other._count
        self._absorb(other._copies)
        self._add_hashes(other._few)

    def _estimate(self, confidence: float) -> Estimate:
        if not self._copies:
            return exactly(len(self._few))
        value = sorted(map(self._guess, self._copies))[self._count // 2]
        lower, upper = self._interval(value, 1 - confidence)
        return approximately(
            value, math.floor(lower), math.ceil(min(upper, MAX_COUNT)), self._exact_up_to() + 1
        )

    def _write(self) -> bytes:
        header = b"".join(
            map(wire.varint, (self._size, self._count, 0 if self._copies else len(self._few) + 1))
        )
        return header + wire.number_set(self._few, 2**63) + b"".join(map(self._write_copy, self._copies))

    @classmethod
    def _read(cls, reader: wire.Reader, seed: int) -> Self:
        size, copies = reader.varint("size", 1, MOST_BYTES), reader.varint("number of copies", 1, MOST_COPIES)
        if cls._excess(size, copies) or not copies % 2:
            raise wire.damaged("its size and its number of copies are impossible")
        sketch = object.__new__(cls)._reset(size, copies, Hasher(seed))
        if kept := reader.varint("number of hashes", 0, sketch._exact_up_to() + 1):
            sketch._few = reader.number_set(kept - 1, 2**63)
        else:
            sketch._copies = [sketch._read_copy(reader) for _ in range(copies)]
        return sketch


class WithinError(Median[Copy]):
    """A median that is sized for a relative error."""

    __slots__ = ()

    def __init__(
        self,
        *,
        error: float = DEFAULT_ERROR,
        confidence: float = DEFAULT_CONFIDENCE,
        seed: int = DEFAULT_SEED,
    ) -> None:
        self._plan(*self._sizes(*targets(error, confidence)), seed)

    @abstractmethod
    def _sizes(self, epsilon: float, delta: float) -> tuple[int, int]:
        """The size of a copy, and the number of copies."""


def distinct(numbers: Hashes) -> Hashes:
    """In ascending order. Sorting is several times as quick as the hash table of `np.unique`."""
    ascending = np.sort(numbers)
    return ascending[np.append(True, ascending[1:] != ascending[:-1])[: len(ascending)]]
