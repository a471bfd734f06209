"""BigQueryHLL: the HyperLogLog++ of BigQuery's HLL_COUNT, with its hash.

A set is held as its hashes while it is small, so it is exact; then in the sparse form; then as registers.
A sketch from BigQuery has no hashes, so it starts in one of the last two however small it is.
"""

import math
from typing import Any, Self

import numpy as np

from beam_f0 import kernel
from beam_f0.hashing.fingerprint import FOREIGN, INTEGERS, TYPE_BITS, Fingerprinter, fingerprints_of
from beam_f0.kernel.constants import NULL_HASH, Hashes
from beam_f0.sketches import hllplus, wire
from beam_f0.sketches.base import NO_HASHES, Sketch, choose_size
from beam_f0.sketches.dense import united
from beam_f0.sketches.estimate import Estimate, deviations, exactly
from beam_f0.sketches.hllplus import MAX_PRECISION, MAX_SPARSE_PRECISION, MIN_PRECISION, SparseCode
from beam_f0.sketches.kmv import HASH_RANGE
from beam_f0.sketches.registers import STANDARD_ERROR, Registers, estimate_registers

_HASHER = Fingerprinter()
_RECENT_SLOTS = 1 << 15
_HASHES, _ENTRIES, _REGISTERS = 0, 1, 2  # The stored states.


def _precision_for(error: float) -> int:
    return math.ceil(2 * math.log2(deviations(0.95) * STANDARD_ERROR / error))


class BigQueryHLL(Sketch, kind=4):
    """HyperLogLog that BigQuery's HLL_COUNT can merge, through `to_bigquery` and `from_bigquery`.

    Give `error` (default 0.01) or `precision`, from 10 to 24. It is exact up to 2^precision / 16 values.

    Example:
        >>> f0.BigQueryHLL(error=0.02).precision
        14
    """

    __slots__ = ("_backlog", "_backlog_size", "_code", "_entries", "_hashes", "_registers", "_value_type")

    def __init__(self, *, error: float | None = None, precision: int | None = None) -> None:
        precision = choose_size("precision", precision, error, MIN_PRECISION, MAX_PRECISION, _precision_for)
        self._reset(SparseCode.usual(precision))

    def _reset(self, code: SparseCode, value_type: int = 0) -> Self:
        self._start(_HASHER)
        self._code, self._value_type = code, value_type  # The type is 0 just while the sketch is empty.
        # At most one of these three holds anything. The first two ascend and are never changed in place.
        self._hashes = self._entries = NO_HASHES
        self._registers: Registers | None = None
        self._backlog: list[Hashes] = []  # Hashes that are too few to repay a pass over those held.
        self._backlog_size = 0
        return self

    @classmethod
    def _of_entries(cls, code: SparseCode, value_type: int, entries: Hashes) -> Self:
        sketch = object.__new__(cls)._reset(code, value_type)
        sketch._add_fingerprints(code.stand_ins(entries))
        return sketch

    @classmethod
    def _of_registers(cls, code: SparseCode, value_type: int, registers: Registers) -> Self:
        sketch = object.__new__(cls)._reset(code, value_type)
        sketch._registers = registers
        return sketch

    @property
    def precision(self) -> int:
        return self._code.precision

    def _settings(self) -> dict[str, Any]:
        return {"precision": self.precision}

    def _empty(self) -> Self:
        return object.__new__(type(self))._reset(SparseCode.usual(self.precision))

    def _exact_up_to(self) -> int:
        return 1 << self.precision - 4

    def _memory(self) -> int:
        held = len(self._hashes) + len(self._entries) + self._backlog_size
        return (8 * held if self._registers is None else len(self._registers)) + 40 * len(self._singles) + 400

    def _is_exact(self) -> bool:
        return self._registers is None and not len(self._entries)

    def _add_hashes(self, hashes: Hashes) -> None:
        # Repeats are worth dropping only before a sort, which registers do not need.
        slots = _RECENT_SLOTS if self._registers is None and len(hashes) >= _RECENT_SLOTS // 2 else 0
        kept = np.empty(len(hashes), np.uint64)
        count = kernel.active.sift(hashes, HASH_RANGE, np.full(slots, NULL_HASH, np.uint64), kept)
        hashes = kept if count == len(kept) else kept[:count].copy()
        if not count:
            return
        self._value_type |= int(np.bitwise_or.reduce(hashes)) & TYPE_BITS
        self._backlog.append(hashes)
        self._backlog_size += len(hashes) + 16  # An array costs as much memory as about 16 hashes.
        if 2 * self._backlog_size > len(self._hashes) + len(self._entries):
            self._fold_backlog()

    def _fold_backlog(self) -> None:
        if not self._backlog:
            return
        hashes = np.concatenate(self._backlog) if len(self._backlog) > 1 else self._backlog[0]
        self._backlog, self._backlog_size = [], 0
        if self._is_exact():
            hashes.sort()
            if (whole := united(self._hashes, hashes, self._exact_up_to())) is not None:
                self._hashes = whole
                return
        self._add_fingerprints(fingerprints_of(hashes))

    def _settle(self) -> None:
        self._fold_singles()
        self._fold_backlog()

    def _add_fingerprints(self, fingerprints: Hashes) -> None:
        """Add some, which ends the exact count."""
        if len(self._hashes):
            fingerprints = np.concatenate([fingerprints, fingerprints_of(self._hashes)])
            self._hashes = NO_HASHES
        if self._registers is None and self._code.capacity:
            entries = self._code.distinct(np.concatenate([self._entries, self._code.encode(fingerprints)]))
            if len(entries) <= self._code.capacity:
                self._entries = entries
                return
        hllplus.raise_registers(self._dense(), fingerprints)

    def _stand_ins(self) -> Hashes:
        """Fingerprints that give this state, backlog aside."""
        if self._registers is not None:
            return hllplus.register_stand_ins(self._registers)
        return self._code.stand_ins(self._entries) if len(self._entries) else fingerprints_of(self._hashes)

    def _dense(self) -> Registers:
        """The registers, made now if there have been none."""
        if self._registers is None:
            registers = np.zeros(1 << self.precision, np.uint8)
            hllplus.raise_registers(registers, self._stand_ins())
            self._registers, self._hashes, self._entries = registers, NO_HASHES, NO_HASHES
        return self._registers

    def _merge(self, other: Self) -> None:
        if bool(self._value_type) == bool(other._value_type):
            code = SparseCode(*map(min, self._code, other._code))
        else:
            code = self._code if self._value_type else other._code
        if code != self._code:
            self._fold_backlog()
            finer = object.__new__(type(self))._reset(self._code, self._value_type)
            finer._hashes, finer._entries, finer._registers = self._hashes, self._entries, self._registers
            self._reset(code)._absorb(finer)
        self._absorb(other)

    def _absorb(self, other: Self) -> None:
        """Add a settled sketch whose precisions are no lower, or that is empty."""
        self._value_type |= other._value_type
        if other._is_exact():
            self._add_hashes(other._hashes)
        elif other._registers is None:
            self._add_fingerprints(other._stand_ins())
        elif other.precision == self.precision:
            np.maximum(self._dense(), other._registers, out=self._dense())
        else:
            hllplus.raise_registers(self._dense(), other._stand_ins())

    def _estimate(self, confidence: float) -> Estimate:
        if self._is_exact():
            return exactly(len(self._hashes))
        if self._registers is None:
            return self._code.estimate(len(self._entries), confidence)
        highest, used = hllplus.highest_rank(self.precision), int(np.count_nonzero(self._registers))
        return estimate_registers(self._registers, highest, confidence, at_least=used)

    def _write(self) -> bytes:
        if self._is_exact():
            header = bytes([self.precision, _HASHES]) + wire.varint(len(self._hashes))
            return header + wire.number_set(self._hashes, HASH_RANGE)
        state = _ENTRIES if self._registers is None else _REGISTERS
        header = bytes([self.precision, state, self._code.sparse_precision, self._value_type])
        if self._registers is None:
            entries = wire.number_set(self._entries, 2 * self._code.flag)
            return header + wire.varint(len(self._entries)) + entries
        lowest = int(self._registers.min())
        excess = self._registers - lowest
        bits = range(max(int(excess.max()).bit_length(), 1))
        planes = [np.packbits(excess & 1 << bit, bitorder="little").tobytes() for bit in bits]
        return b"".join([header, bytes([lowest, len(planes)]), *planes])

    @classmethod
    def _read(cls, reader: wire.Reader, seed: int) -> Self:
        if seed != _HASHER.seed:
            raise wire.damaged(f"its seed is {seed}, but its kind has a fixed hash")
        precision = reader.varint("precision", MIN_PRECISION, MAX_PRECISION)
        state = reader.varint("state", _HASHES, _REGISTERS)
        if state == _HASHES:
            sketch = cls(precision=precision)
            hashes = reader.number_set(
                reader.varint("number of hashes", 0, sketch._exact_up_to()), HASH_RANGE
            )
            if not (hashes & TYPE_BITS).all():
                raise wire.damaged("one of its hashes has no type")
            sketch._add_hashes(hashes)
            return sketch
        code = SparseCode(precision, reader.varint("sparse precision", 0, MAX_SPARSE_PRECISION))
        if not code.is_valid():
            raise wire.damaged("its sparse precision is below its precision")
        value_type = reader.varint("type of value", INTEGERS, FOREIGN)
        if state == _REGISTERS:
            return cls._of_registers(code, value_type, _read_registers(reader, precision))
        entries = reader.number_set(reader.varint("number of entries", 1, code.capacity), 2 * code.flag)
        if not code.could_make(entries):
            raise wire.damaged("no values could have made its entries")
        return cls._of_entries(code, value_type, entries)


def _read_registers(reader: wire.Reader, precision: int) -> Registers:
    highest = hllplus.highest_rank(precision)
    lowest = reader.varint("lowest register", 0, highest)
    planes = [reader.take(1 << precision - 3) for _ in range(reader.varint("number of planes", 1, 6))]
    registers = np.full(1 << precision, lowest, np.uint8)
    for bit, plane in enumerate(planes):
        registers += np.unpackbits(np.frombuffer(plane, np.uint8), bitorder="little") * np.uint8(1 << bit)
    if not 0 < registers.max() <= highest:
        raise wire.damaged("its registers are out of range")
    return registers
