"""LSB: least significant bits (Flajolet and Martin, 1985, with stochastic averaging).

The top bits of a hash pick one of m rows and its lowest set bit picks a level; that cell of a bitmap is set.
We depart from the paper in three ways. A small set keeps its hashes, so it is exact. The estimator is
maximum likelihood, with a relative standard error of at most 0.649 / sqrt(m). And the bitmap is stored
compressed, in about 4.8 bits a row; in memory it takes 43.
"""

import math
from itertools import repeat
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from beam_f0 import kernel
from beam_f0.hashing.hasher import DEFAULT_SEED, Hasher
from beam_f0.kernel.constants import LEVELS, Hashes
from beam_f0.sketches import likelihood, wire
from beam_f0.sketches.base import choose_size, seeded
from beam_f0.sketches.dense import Dense
from beam_f0.sketches.estimate import MAX_COUNT, Estimate, approximately, deviations, exactly
from beam_f0.sketches.kmv import HASH_RANGE

Cells = NDArray[np.uint8]
"""One line per level, with one bit per row."""

MIN_ROW_BITS, MAX_ROW_BITS = 4, 21

STANDARD_ERROR = math.sqrt(6 * math.log(2)) / math.pi  # Times 1 / sqrt(rows).
_BIAS = 0.307931  # Times 1 / rows.
LEVEL_CHANCES = [2.0 ** -min(level + 1, LEVELS - 1) for level in range(LEVELS)]
_HASHES, _CELLS = 0, 1  # The two stored states.


def _rows_for(error: float) -> int:
    needed = math.ceil((deviations(0.95) * STANDARD_ERROR / error) ** 2)
    return 1 << (needed - 1).bit_length()


class LSB(Dense, kind=2):
    """Bitmaps of each hash's least significant set bit: 10 KB stored for 1%, where KMV takes 200 KB.

    Give `error` (default 0.01) or `rows`, a power of two from 16 to 2^21. `rows` is (1.272 / error)², rounded
    up. It is exact up to rows / 16 values, and at least 16. It fills up near `rows * 2^42` values.

    Example:
        >>> f0.LSB(error=0.005).rows
        65536
    """

    __slots__ = ()
    _JOIN = np.bitwise_or

    def __init__(
        self, *, error: float | None = None, rows: int | None = None, seed: int = DEFAULT_SEED
    ) -> None:
        rows = choose_size("rows", rows, error, 1 << MIN_ROW_BITS, 1 << MAX_ROW_BITS, _rows_for)
        if rows.bit_count() != 1:
            raise ValueError(f"rows must be a power of two, such as {1 << rows.bit_length()}; got {rows}")
        self._reset(rows.bit_length() - 1, seeded(seed))

    @property
    def rows(self) -> int:
        return 1 << self._bits

    def _settings(self) -> dict[str, Any]:
        return {"rows": self.rows, "seed": self.seed}

    def _exact_up_to(self) -> int:
        return max(self.rows // 16, 16)

    def _marked(self, hashes: Hashes, array: Cells | None) -> Cells:
        cells = np.zeros((LEVELS, self.rows // 8), np.uint8) if array is None else array
        kernel.active.set_cells(hashes, self._bits, cells)
        return cells

    def _narrowed(self, array: Cells) -> Cells:
        return narrowed(array, self.rows)

    def _estimate(self, confidence: float) -> Estimate:
        if self._array is None:
            return exactly(len(self._hashes))
        rows, hits = self.rows, level_hits(self._array)
        chances = [chance / rows for chance in LEVEL_CHANCES]
        unhit_chance = sum((rows - count) * chance for count, chance in zip(hits, chances, strict=True))
        # Where every cell is set, the count that would spare just one is a floor.
        likeliest = likelihood.likeliest_count(chances, hits, unhit_chance or chances[-1])
        spread = deviations(confidence) * likelihood.relative_error(chances, repeat(rows), likeliest)
        factor = math.exp(min(spread, math.log(MAX_COUNT)))
        value = likeliest / (1 + _BIAS / rows)
        upper = round(likeliest * factor) if unhit_chance else MAX_COUNT
        return approximately(value, round(likeliest / factor), upper, max(sum(hits), self._exact_up_to() + 1))

    def _write(self) -> bytes:
        if self._array is None:
            header = bytes([self._bits, _HASHES]) + wire.varint(len(self._hashes))
            return header + wire.number_set(self._hashes, HASH_RANGE)
        rows, hits = self.rows, level_hits(self._array)
        full = next((level for level, count in enumerate(hits) if count < rows), LEVELS)
        used = max(level for level, count in enumerate(hits) if count) + 1
        parts = [bytes([self._bits, _CELLS, full, used])]
        parts += [
            wire.bit_set(np.unpackbits(line, bitorder="little").view(bool)) for line in self._array[full:used]
        ]
        return b"".join(parts)

    @classmethod
    def _read(cls, reader: wire.Reader, seed: int) -> Self:
        sketch = object.__new__(cls)._reset(reader.varint("size", MIN_ROW_BITS, MAX_ROW_BITS), Hasher(seed))
        if reader.varint("state", _HASHES, _CELLS) == _HASHES:
            count = reader.varint("number of hashes", 0, sketch._exact_up_to())
            sketch._hashes = reader.number_set(count, HASH_RANGE)
            return sketch
        rows = sketch.rows
        full = reader.varint("number of full levels", 0, LEVELS)
        used = reader.varint("number of levels", max(full, 1), LEVELS)
        lines = [
            reader.bit_set("set cells", rows, int(level == used - 1), rows) for level in range(full, used)
        ]
        cells = sketch._dense()
        cells[:full] = 0xFF
        for level, line in enumerate(lines, full):
            cells[level] = np.packbits(line, bitorder="little")
        return sketch


def level_hits(cells: Cells) -> list[int]:
    """The number of set cells on each level."""
    words = cells.view(np.uint64) if cells.shape[1] % 8 == 0 else cells
    return np.bitwise_count(words).sum(axis=1).tolist()


def narrowed(cells: Cells, rows: int) -> Cells:
    """The bitmap that the same set gives with fewer rows: each is the OR of neighbouring ones."""
    if 8 * cells.shape[1] == rows:
        return cells
    bits = np.unpackbits(cells, axis=1, bitorder="little")
    return np.packbits(bits.reshape(LEVELS, rows, -1).any(axis=2), axis=1, bitorder="little")
