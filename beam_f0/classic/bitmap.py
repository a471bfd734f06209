"""Exact counting of integers in a known range, by one bit each."""

from collections.abc import Iterable
from numbers import Number
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from beam_f0.classic.exact import KeepsValues
from beam_f0.hashing.blocks import hash_blocks
from beam_f0.hashing.hasher import Hasher
from beam_f0.hashing.values import hash_value
from beam_f0.kernel.constants import NULL_HASH
from beam_f0.sketches import wire
from beam_f0.sketches.base import check_integer
from beam_f0.sketches.estimate import Estimate, exactly
from beam_f0.sketches.sample import indexable

LARGEST_UNIVERSE = 2**31


class Bitmap(KeepsValues, kind=23):
    """Counts integers from 0 to `universe` - 1 exactly, in `universe` bits, at most 2^31.

    Other values raise `ValueError`. Bitmaps of different universes merge to the larger.

    Example:
        count = f0.Bitmap.of([3, 5, 3], universe=8).estimate()
    """

    __slots__ = ("_bits", "_universe")

    def __init__(self, universe: int) -> None:
        if isinstance(universe, int) and universe > LARGEST_UNIVERSE:
            raise ValueError(
                f"Bitmap would take {universe >> 23:,} MiB, and the most is {LARGEST_UNIVERSE >> 23}"
            )
        self._start(Hasher())
        self._universe = check_integer("universe", universe, 1, LARGEST_UNIVERSE)
        self._bits = np.zeros(0, np.uint8)  # It grows to the highest member.

    def add(self, value: Any) -> None:
        if hash_value(value, self._hasher) != NULL_HASH:
            self._set(np.array([self._checked(value.as_py() if hasattr(value, "as_py") else value)]))

    def update(self, values: Iterable[Any]) -> None:
        column = indexable(values)
        if hasattr(column, "drop_null"):
            column = column.drop_null().to_numpy(zero_copy_only=False)
        if type(column) is np.ndarray and column.ndim == 1 and column.dtype.kind in "iu":
            for extreme in (column.min(), column.max()) if len(column) else ():
                self._checked(extreme.item())
            self._set(column.astype(np.int64))
        else:
            hash_blocks(values, self._hasher)  # It refuses what is not a collection, and reads nothing yet.
            for value in values:
                self.add(value)

    def _checked(self, value: Any) -> int:
        number: Any = value
        if (
            not isinstance(value, Number | np.bool_)
            or number != number.real  # NaN too.
            or not 0 <= number.real < self._universe
            or number != int(number.real)
        ):
            raise ValueError(
                f"this Bitmap counts whole numbers from 0 to {self._universe - 1:,}; got {value!r}"
            )
        return int(number.real)

    def _set(self, members: NDArray[np.int64]) -> None:
        if len(members):
            self._grow(int(members.max()) // 8 + 1)
            np.bitwise_or.at(self._bits, members >> 3, (1 << (members & 7)).astype(np.uint8))

    def _grow(self, size: int) -> None:
        if size > len(self._bits):
            grown = np.zeros(min(max(size, 2 * len(self._bits)), -(-self._universe // 8)), np.uint8)
            grown[: len(self._bits)], self._bits = self._bits, grown

    def _settings(self) -> dict[str, Any]:
        return {"universe": self._universe}

    def _memory(self) -> int:
        return len(self._bits) + 400

    def _merge(self, other: Self) -> None:
        self._universe = max(self._universe, other._universe)
        self._grow(len(other._bits))
        self._bits[: len(other._bits)] |= other._bits

    def _estimate(self, confidence: float) -> Estimate:
        return exactly(int(np.bitwise_count(self._bits).sum()))

    def _write(self) -> bytes:
        bits = self._bits.tobytes().rstrip(b"\0")
        return wire.varint(self._universe) + wire.varint(len(bits)) + bits

    @classmethod
    def _read(cls, reader: wire.Reader, seed: int) -> Self:
        cls._check_seed(seed)
        sketch = cls(reader.varint("universe", 1, LARGEST_UNIVERSE))
        bits = reader.take(reader.varint("number of bytes", 0, -(-sketch._universe // 8)))
        if len(bits) and 8 * (len(bits) - 1) + bits[-1].bit_length() > sketch._universe:
            raise wire.damaged("a member is outside its universe")
        sketch._bits = np.frombuffer(bits, np.uint8).copy()
        return sketch
