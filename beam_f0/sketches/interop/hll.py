"""HLL as DataSketches' HLL sketch: a LIST or SET of coupons, or registers of 4, 6 or 8 bits."""

import struct

import numpy as np

from beam_f0.hashing.coupons import COUPON_ADDRESS, COUPON_ADDRESS_BITS, HIGHEST_LEVEL, to_coupons
from beam_f0.kernel.constants import Hashes
from beam_f0.sketches.hll import HLL, MAX_LG_K, MIN_LG_K
from beam_f0.sketches.interop.images import COMPACT, EMPTY, PREAMBLE_SIZE, Body, damaged
from beam_f0.sketches.registers import Registers

FAMILY = 7

_VERSION = 1
_LIST, _SET, _REGISTERS = 0, 1, 2  # Modes.
_HLL_4, _HLL_6, _HLL_8 = 0, 1, 2  # Types.
_PREAMBLE_WORDS = {_LIST: 2, _SET: 3, _REGISTERS: 10}
_OUT_OF_ORDER = 0x10  # Tells the library to estimate from the registers: we keep no running estimate.
_LG_LIST_SLOTS, _LEAST_LG_SET_SLOTS, _LEAST_LG_EXCEPTION_SLOTS = 3, 5, 2
_LEAST_LG_K_OF_SET = 8
_EXCEPTION = 15  # In HLL_4, the mark of a register whose level is listed after the array.
_SUMMARY = struct.Struct("<3d2I")


def write(sketch: HLL, compressed: bool) -> bytes:
    def preamble(mode: int, lg_slots: int, flags: int, extra: int) -> bytes:
        form = mode | (_HLL_4 if compressed else _HLL_8) << 2
        return bytes(
            [_PREAMBLE_WORDS[mode], _VERSION, FAMILY, sketch.lg_k, lg_slots, COMPACT | flags, extra, form]
        )

    if sketch._array is None:
        coupons = np.unique(to_coupons(sketch._hashes)).astype("<u4")
        count = len(coupons)
        if count < 1 << _LG_LIST_SLOTS:
            return preamble(_LIST, _LG_LIST_SLOTS, 0 if count else EMPTY, count) + coupons.tobytes()
        if sketch.lg_k >= _LEAST_LG_K_OF_SET:
            lg_slots = _lg_slots(count, _LEAST_LG_SET_SLOTS)
            return preamble(_SET, lg_slots, 0, 0) + count.to_bytes(4, "little") + coupons.tobytes()

    registers = sketch.copy()._dense()
    base = int(registers.min()) if compressed else 0
    array, exceptions = _nibbles(registers, base) if compressed else (registers, np.empty(0, np.uint64))
    counts = np.bincount(registers, minlength=HIGHEST_LEVEL + 1)
    weights = counts * 0.5 ** np.arange(len(counts))
    summary = _SUMMARY.pack(0, weights[:32].sum(), weights[32:].sum(), counts[base], len(exceptions))
    lg_slots = _lg_slots(len(exceptions), _LEAST_LG_EXCEPTION_SLOTS) if len(exceptions) else 0
    head = preamble(_REGISTERS, lg_slots, _OUT_OF_ORDER, base) + summary
    return head + array.tobytes() + exceptions.astype("<u4").tobytes()


def _lg_slots(count: int, least: int) -> int:
    """The size of the library's hash table for this many entries, which is at most 3/4 full."""
    return max(((4 * count - 1) // 3).bit_length(), least)


def _nibbles(registers: Registers, base: int) -> tuple[Registers, Hashes]:
    nibbles = np.minimum(registers - base, _EXCEPTION)
    places = np.flatnonzero(nibbles == _EXCEPTION).astype(np.uint64)
    exceptions = np.bitwise_or(registers[places].astype(np.uint64) << COUPON_ADDRESS_BITS, places)
    return nibbles[::2] | nibbles[1::2] << 4, exceptions


def read(image: bytes) -> HLL:
    words, version, _, lg_k, lg_slots, flags, extra, form = image[:PREAMBLE_SIZE]
    if version != _VERSION:
        raise ValueError(f"the HLL sketch has serial version {version}; only version {_VERSION} can be read")
    mode, kind = form & 3, form >> 2
    if words != _PREAMBLE_WORDS.get(mode) or kind > _HLL_8:
        raise damaged("its mode or type is unknown")
    if not MIN_LG_K <= lg_k <= MAX_LG_K:
        raise damaged(f"its lg_k is {lg_k}, outside {MIN_LG_K} to {MAX_LG_K}")
    body, slots = Body(image), None if flags & COMPACT else 1 << lg_slots
    if mode == _REGISTERS:
        sketch = HLL._of_registers(_read_registers(body, 1 << lg_k, kind, extra, slots))
    else:
        count = extra if mode == _LIST else body.number(4)
        sketch = HLL._of_coupons(lg_k, _read_coupons(body, count, slots))
    body.finish()
    if flags & EMPTY and not sketch._is_empty():
        raise damaged("it is marked empty but has entries")
    return sketch


def _read_coupons(body: Body, count: int, slots: int | None) -> Hashes:
    """A compact image lists the coupons. An updatable one has a table of `slots`, the unused ones zero."""
    table = body.array(slots if slots and count else count, 4)
    coupons = table[table != 0].astype(np.uint64)
    if len(coupons) != count or (coupons <= COUPON_ADDRESS).any():
        raise damaged(f"it does not hold the {count:,} entries that it claims")
    return coupons


def _read_registers(body: Body, size: int, kind: int, base: int, slots: int | None) -> Registers:
    *_, exception_count = _SUMMARY.unpack(body.array(_SUMMARY.size).tobytes())  # The rest can be stale.
    if kind == _HLL_8:
        registers = body.array(size)
    elif kind == _HLL_6:
        bits = np.unpackbits(body.array(3 * size // 4 + 1)[:-1], bitorder="little")
        registers = np.packbits(bits.reshape(size, 6), axis=1, bitorder="little").ravel()
    else:
        pairs = body.array(size // 2)
        nibbles = np.column_stack([pairs & 15, pairs >> 4]).ravel()
        exceptions = _read_coupons(body, exception_count, slots)
        places = exceptions & size - 1
        if not np.array_equal(np.sort(places), np.flatnonzero(nibbles == _EXCEPTION)):
            raise damaged("its list of large registers does not match its registers")
        registers = nibbles.astype(np.uint16) + base
        registers[places] = exceptions >> COUPON_ADDRESS_BITS
    if registers.max() > HIGHEST_LEVEL:
        raise damaged(f"it has a register above {HIGHEST_LEVEL}")
    return registers.astype(np.uint8, copy=False)
