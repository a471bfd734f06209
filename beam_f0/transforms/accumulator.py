"""What has been seen under one key: a few hashes at first, then a sketch.

Its stored form, a *partial*, is what crosses the shuffle. That is either 8 big-endian bytes a hash or a
sketch's own bytes. A hash has 63 bits, so the first byte tells which.
"""

from collections.abc import Callable
from struct import Struct
from typing import Any

import numpy as np

from beam_f0.classic.median import distinct
from beam_f0.hashing.values import hash_value
from beam_f0.kernel.constants import NULL_HASH
from beam_f0.sketches import wire
from beam_f0.sketches.base import Sketch, from_bytes
from beam_f0.sketches.estimate import Estimate, exactly

_FEW = 128  # Hashes that are added one by one without a sketch.
_MOST_BARE = 8192  # Hashes that are merged without one: an exact sketch holds the same, but stores slowly.
_LAYOUTS = [Struct(f">{count}Q") for count in range(_FEW + 1)]
_pack_one = _LAYOUTS[1].pack

_MOST_WAITING = 1024
_LONGEST_WAITING = 128
_WAITING_BYTES = 128  # A short text with its object header.


class Hashed(bytes):
    """Values that are hashed already, 8 big-endian bytes to each, without nulls."""


class Accumulator:
    """Most keys are tiny, so this makes no sketch until it must, and does not carry the template for one."""

    __slots__ = ("_hashes", "_sketch", "_waiting")

    def __init__(self, partial: bytes = b"") -> None:
        self._hashes = partial
        self._sketch: Sketch | None = None
        self._waiting: list[Any] | None = None  # Values to hash as one list. It exists while a sketch does.
        if partial.startswith(wire.MAGIC):
            self._hold(from_bytes(partial))

    def add(self, value: Any, template: Sketch) -> int:
        """Add one value, and return roughly how many bytes that took."""
        waiting = self._waiting
        if type(value) is Hashed:
            before = self.memory()
            self.merge(Accumulator(value), template)
            return self.memory() - before
        if waiting is None:
            if len(self._hashes) < 8 * _FEW and template._TAKES_HASHES:
                hashed = hash_value(value, template._hasher)
                if hashed == NULL_HASH:
                    return 0
                self._hashes += _pack_one(hashed)
                return 8
        elif value is None:
            return 0
        else:
            # Only what is small and immutable may wait: a producer is free to refill one row.
            kind = type(value)
            is_text = kind is str or kind is bytes
            if len(value) <= _LONGEST_WAITING if is_text else kind is int or kind is float:
                waiting.append(value)
                if len(waiting) < _MOST_WAITING:
                    return _WAITING_BYTES
                before = self.memory() - _WAITING_BYTES
                self._flush()
                return self.memory() - before
        before = self.memory()
        self._grown(template).add(value)
        return self.memory() - before

    def merge(self, other: "Accumulator", template: Sketch) -> None:
        """Add what `other` has seen, sharing nothing mutable with it."""
        if other._sketch is not None:
            other._flush()
            self._grown(template).merge(other._sketch)
        elif self._sketch is None and _stay_bare((len(self._hashes) + len(other._hashes)) // 8, template):
            self._hashes += other._hashes
        else:
            _add_packed(self._grown(template), other._hashes)

    def compact(self) -> None:
        """Drop repeats and free the buffers."""
        if self._sketch is not None:
            self._flush()
            self._sketch._settle()
        elif len(self._hashes) > 8:
            self._hashes = _distinct(self._hashes)

    def to_partial(self) -> bytes:
        self.compact()
        return self._hashes if self._sketch is None else self._sketch.to_bytes()

    def __reduce__(self) -> tuple[Callable[[bytes], "Accumulator"], tuple[bytes]]:
        # Beam pickles accumulators wherever it loses their coder, as under TupleCombineFn.
        return type(self), (self.to_partial(),)

    def to_sketch(self, template: Sketch) -> Sketch:
        """A new sketch, which later additions leave alone."""
        if self._sketch is None:
            return _add_packed(template._empty(), self._hashes)
        self._flush()
        return self._sketch.copy()

    def estimate(self, template: Sketch, confidence: float) -> Estimate:
        if self._sketch is None:
            count = len(_distinct(self._hashes)) // 8
            if count <= template._exact_up_to():
                return exactly(count)
        self._flush()
        return self._grown(template).estimate(confidence)

    def memory(self) -> int:
        """Roughly the bytes held, beyond those of an empty accumulator."""
        if self._sketch is None:
            return len(self._hashes)
        return self._sketch._memory() + _WAITING_BYTES * len(self._waiting or ())

    def _hold(self, sketch: Sketch) -> Sketch:
        self._hashes, self._sketch, self._waiting = b"", sketch, []
        return sketch

    def _grown(self, template: Sketch) -> Sketch:
        """The sketch, made now if there has been none."""
        return self._hold(self.to_sketch(template)) if self._sketch is None else self._sketch

    def _flush(self) -> None:
        if self._waiting and self._sketch is not None:
            self._sketch.update(self._waiting)
            self._waiting = []


class SketchUnion(Accumulator):
    """An accumulator whose inputs are sketches. They bring their own settings, so it needs no template."""

    __slots__ = ()

    def add(self, value: Any, template: Sketch | None = None) -> int:
        if value is None:
            return 0
        if not isinstance(value, Sketch | bytes | bytearray | memoryview):
            raise TypeError(
                f"MergeSketches takes sketches or their bytes, not {type(value).__name__}; "
                "BuildSketch makes a sketch from values"
            )
        before = self.memory()
        if self._sketch is not None:
            self._sketch._merge_all([value])
        else:
            self._hold(value.copy() if isinstance(value, Sketch) else from_bytes(value))
        return self.memory() - before

    def merge(self, other: Accumulator, template: Sketch | None = None) -> None:
        self.add(other._sketch)

    def union(self) -> Sketch | None:
        return None if self._sketch is None else self._sketch.copy()


def _stay_bare(count: int, template: Sketch) -> bool:
    return count <= _FEW or count <= min(_MOST_BARE, template._exact_up_to())


def _distinct(hashes: bytes) -> bytes:
    """In order, and without repeats."""
    if len(hashes) <= 8 * _FEW:
        few = sorted(set(_LAYOUTS[len(hashes) // 8].unpack(hashes)))
        return _LAYOUTS[len(few)].pack(*few)
    return distinct(np.frombuffer(hashes, ">u8").astype(np.uint64)).astype(">u8").tobytes()


def _add_packed(sketch: Sketch, hashes: bytes) -> Sketch:
    if hashes:
        sketch._add_hashes(np.frombuffer(hashes, ">u8").astype(np.uint64))
    return sketch
