"""What LSB and HLL share: a small set is kept as its hashes, so it is exact, and a larger one as an array."""

from abc import abstractmethod
from typing import ClassVar, Self

import numpy as np
from numpy.typing import NDArray

from beam_f0 import kernel
from beam_f0.hashing.hasher import Hasher
from beam_f0.kernel.constants import Hashes
from beam_f0.sketches.base import NO_HASHES, Sketch
from beam_f0.sketches.binomial import HASH_RANGE

Array = NDArray[np.uint8]


def united(held: Hashes, ascending: Hashes, most: int) -> Hashes | None:
    """The distinct hashes of both, in order, or None if there are more than `most`."""
    distinct = np.empty(min(len(held) + len(ascending), most + 1), np.uint64)
    count = kernel.active.unite(held, ascending, distinct)
    return distinct[:count].copy() if count <= most else None


class Dense(Sketch):
    """A hash picks one of the array's 2^bits places. Two arrays merge by `_JOIN`."""

    __slots__ = ("_array", "_bits", "_hashes")
    _JOIN: ClassVar[np.ufunc]

    def _reset(self, bits: int, hasher: Hasher) -> Self:
        self._start(hasher)
        self._bits = bits
        self._hashes = NO_HASHES  # The whole set while it is small: ascending, never changed in place.
        self._array: Array | None = None
        return self

    @abstractmethod
    def _marked(self, hashes: Hashes, array: Array | None) -> Array:
        """The array, or else a new one, with these hashes in it."""

    @abstractmethod
    def _narrowed(self, array: Array) -> Array:
        """The array that the same set gives at this sketch's size, which is no larger."""

    def _empty(self) -> Self:
        return object.__new__(type(self))._reset(self._bits, self._hasher)

    def _memory(self) -> int:
        return (self._hashes if self._array is None else self._array).nbytes + 40 * len(self._singles) + 300

    def _is_empty(self) -> bool:
        return self._array is None and not len(self._hashes)

    def _add_hashes(self, hashes: Hashes) -> None:
        if self._array is None:
            ascending = np.sort(hashes)
            ascending = ascending[: ascending.searchsorted(np.uint64(HASH_RANGE))]
            if (whole := united(self._hashes, ascending, self._exact_up_to())) is not None:
                self._hashes = whole
                return
        self._marked(hashes, self._dense())

    def _dense(self) -> Array:
        """The array, made from the hashes if the sketch has kept those so far."""
        if self._array is None:
            self._array, self._hashes = self._marked(self._hashes, None), NO_HASHES
        return self._array

    def _merge(self, other: Self) -> None:
        if other._is_empty() and not self._is_empty():
            return
        if other._bits < self._bits or (self._is_empty() and not other._is_empty()):
            self._bits = other._bits
            if self._array is not None:
                self._array = self._narrowed(self._array)
        if other._array is None:
            self._add_hashes(other._hashes)
        else:
            self._JOIN(array := self._dense(), self._narrowed(other._array), out=array)
