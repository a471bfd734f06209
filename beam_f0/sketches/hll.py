"""HLL: HyperLogLog (Flajolet, Fusy, Gandouet and Meunier, 2007), with the registers of Apache DataSketches.

The low bits of a hash pick one of m registers, which keeps the highest level that it is offered. A small set
keeps its hashes, so it is exact. A small set from DataSketches has only coupons, which can collide; whatever
is merged with one is cut to coupons too, so that no value counts twice.
"""

import math
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from beam_f0 import kernel
from beam_f0.hashing.coupons import COUPON_ADDRESS_BITS, HIGHEST_LEVEL, CouponHasher, from_coupons, to_coupons
from beam_f0.hashing.hasher import DEFAULT_SEED, Hasher
from beam_f0.kernel.constants import ADDRESS_BITS, NULL_HASH, Hashes
from beam_f0.sketches import wire
from beam_f0.sketches.base import choose_size
from beam_f0.sketches.dense import Dense
from beam_f0.sketches.estimate import Estimate, approximately, deviations, exactly
from beam_f0.sketches.registers import STANDARD_ERROR, Registers, estimate_registers

MIN_LG_K, MAX_LG_K = 4, 21

_HASHES, _REGISTERS, _COUPONS = 0, 1, 2  # The stored states.
_HASH_RANGE = HIGHEST_LEVEL + 1 << ADDRESS_BITS
_COUPON_RANGE = HIGHEST_LEVEL + 1 << COUPON_ADDRESS_BITS
_COUPON_COLLISION = 2.0**-COUPON_ADDRESS_BITS / 3  # Two values have the same level one time in three.
_HASHER = CouponHasher()


def _lg_k_for(error: float) -> int:
    return (math.ceil((deviations(0.95) * STANDARD_ERROR / error) ** 2) - 1).bit_length()


class HLL(Dense, kind=3):
    """HyperLogLog that Apache DataSketches can read and merge: 24 KB stored for 1%.

    Give `error` (default 0.01) or `lg_k`, from 4 to 21, for 2^lg_k registers. It needs (2.03 / error)² of
    them. It is exact up to 3/32 as many values as it has registers, and at least 16. Its seed is fixed.

    Example:
        >>> f0.HLL(error=0.02).lg_k
        14
    """

    __slots__ = ("_has_coupons",)
    _JOIN = np.maximum

    def __init__(self, *, error: float | None = None, lg_k: int | None = None) -> None:
        self._reset(choose_size("lg_k", lg_k, error, MIN_LG_K, MAX_LG_K, _lg_k_for))

    def _reset(self, bits: int, hasher: Hasher = _HASHER) -> Self:
        self._has_coupons = False  # Whether the hashes are cut to what a coupon holds.
        return super()._reset(bits, hasher)

    @classmethod
    def _of_coupons(cls, lg_k: int, coupons: Hashes) -> Self:
        sketch = object.__new__(cls)._reset(lg_k)
        sketch._has_coupons = len(coupons) > 0
        sketch._add_hashes(from_coupons(coupons))
        return sketch

    @classmethod
    def _of_registers(cls, registers: Registers) -> Self:
        sketch = object.__new__(cls)._reset(len(registers).bit_length() - 1)
        if registers.any():
            sketch._array = registers.copy()
        return sketch

    @property
    def lg_k(self) -> int:
        return self._bits

    def _settings(self) -> dict[str, Any]:
        return {"lg_k": self._bits}

    def _exact_up_to(self) -> int:
        return max((3 << self._bits) // 32, 16)  # Where DataSketches, too, gives up its set.

    def _marked(self, hashes: Hashes, array: Registers | None) -> Registers:
        registers = np.zeros(1 << self._bits, np.uint8) if array is None else array
        kernel.active.raise_registers(hashes, registers)
        return registers

    def _narrowed(self, array: Registers) -> Registers:
        return array if len(array) == 1 << self._bits else array.reshape(-1, 1 << self._bits).max(axis=0)

    def _add_hashes(self, hashes: Hashes) -> None:
        is_cut = self._has_coupons and self._array is None
        super()._add_hashes(from_coupons(to_coupons(hashes[hashes != NULL_HASH])) if is_cut else hashes)

    def _merge(self, other: Self) -> None:
        if other._has_coupons and other._array is None and not self._has_coupons:
            self._has_coupons, self._hashes = True, np.unique(from_coupons(to_coupons(self._hashes)))
        super()._merge(other)

    def _estimate(self, confidence: float) -> Estimate:
        if self._array is not None:
            return estimate_registers(self._array, HIGHEST_LEVEL, confidence)
        count = len(self._hashes)
        if not self._has_coupons:
            return exactly(count)
        hidden = count**2 / 2 * _COUPON_COLLISION  # The mean of a Poisson number of collisions.
        value, spread = count + hidden, deviations(confidence) * math.sqrt(hidden)
        return approximately(value, math.floor(value - spread), math.ceil(value + spread), count)

    def _write(self) -> bytes:
        if self._array is not None:
            return bytes([self._bits, _REGISTERS]) + _write_registers(self._array)
        if self._has_coupons:
            state, entries = _COUPONS, wire.number_set(to_coupons(self._hashes), _COUPON_RANGE)
        else:
            state, entries = _HASHES, wire.number_set(self._hashes, _HASH_RANGE)
        return bytes([self._bits, state]) + wire.varint(len(self._hashes)) + entries

    @classmethod
    def _read(cls, reader: wire.Reader, seed: int) -> Self:
        if seed != DEFAULT_SEED:
            raise wire.damaged(f"its seed is {seed}, and an HLL's is always {DEFAULT_SEED}")
        sketch = object.__new__(cls)._reset(reader.varint("size", MIN_LG_K, MAX_LG_K))
        state = reader.varint("state", _HASHES, _COUPONS)
        if state == _REGISTERS:
            sketch._array = _read_registers(reader, 1 << sketch._bits)
            return sketch
        sketch._has_coupons = state == _COUPONS
        count = reader.varint("number of hashes", int(sketch._has_coupons), sketch._exact_up_to())
        if sketch._has_coupons:
            sketch._hashes = from_coupons(reader.number_set(count, _COUPON_RANGE))
        else:
            sketch._hashes = reader.number_set(count, _HASH_RANGE)
        if count and not sketch._hashes.item(0) >> ADDRESS_BITS:
            raise wire.damaged("it has an entry without a level")
        return sketch


def _write_registers(registers: Registers) -> bytes:
    """Level by level, which of the registers not yet written are at it: under 3 bits a register."""
    lowest, highest = int(registers.min()), int(registers.max())
    parts = [bytes([lowest, highest])]
    for level in range(lowest, highest):
        here = registers == level
        parts.append(wire.bit_set(here))
        registers = registers.compress(~here)
    return b"".join(parts)


def _read_registers(reader: wire.Reader, size: int) -> Registers:
    lowest = reader.varint("lowest level", 0, HIGHEST_LEVEL)
    highest = reader.varint("highest level", max(lowest, 1), HIGHEST_LEVEL)
    registers = np.full(size, lowest, np.uint8)
    unread: NDArray[np.int32] = np.arange(size, dtype=np.int32)
    for level in range(lowest, highest):
        here = reader.bit_set("registers at a level", len(unread), int(level == lowest), len(unread) - 1)
        unread = unread.compress(~here)
        registers[unread] = level + 1
    return registers
