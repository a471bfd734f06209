"""One exact set for each position of the lowest set bit, until it overflows (after Gibbons and Tirthapura).

The levels from j up hold a share 2^-j of the values. The estimate uses the first j above every overflowed
level. Asking only the highest occupied level, as is often taught, rests on one or two values.

The proof: some level expects a share x of its capacity s, with 0.35 < x <= 0.7. By Chebyshev, it or a sparser
one overflows with probability at most g / s, where g sums y / (1 - y)² over y = x, x/2, and so on. Otherwise
j is that level or a denser one, and any of those is off by a share e with probability at most 1 / (x s e²).
"""

import math
from typing import NamedTuple

import numpy as np

from beam_f0.classic.families import PRIME, lowest_set_bits, pairwise
from beam_f0.classic.median import (
    WithinError,
    copies_for,
    distinct,
    failure_allowed,
    whole,
    within,
)
from beam_f0.kernel.constants import Hashes
from beam_f0.sketches import wire
from beam_f0.sketches.estimate import Estimate, exactly

_OVERFLOWS = {0.35: 1.29, 0.7: 9.07}  # g at either end, where the bound, being convex in x, is worst.
_LEAST_SIZE = 48  # From here on, the bound is at most 1/3 when s is 10 / e².


class _Levels(NamedTuple):
    floor: int
    """The first level above every overflowed one. Lower ones are never asked, and so not kept."""
    values: Hashes


def _from(floor: int, values: Hashes) -> Hashes:
    return values[values & ((1 << floor) - 1) == 0]


class LSBLevels(WithinError[_Levels], kind=18):
    """Within `error` with probability `confidence`, and exact while no level overflows.

    Example:
        count = f0.LSBLevels.of(range(1000), error=0.2).estimate()
    """

    __slots__ = ()
    _BYTES_A_SIZE = 16

    def _sizes(self, epsilon: float, delta: float) -> tuple[int, int]:
        return max(whole(10 / epsilon**2), _LEAST_SIZE), copies_for(1 / 3, delta)

    def _exact_up_to(self) -> int:
        return self._size

    def _summary(self, member: int, hashes: Hashes, known: _Levels | None) -> _Levels:
        floor = known.floor if known else 0
        return _Levels(floor, _from(floor, pairwise(self.seed, member, hashes)))

    def _joined(self, a: _Levels, b: _Levels) -> _Levels:
        values = distinct(np.concatenate([a.values, b.values]))
        overflowed = np.flatnonzero(np.bincount(lowest_set_bits(values).astype(np.intp)) > self._size)
        floor = max(a.floor, b.floor, *(overflowed + 1).tolist())
        return _Levels(floor, _from(floor, values))

    def _guess(self, copy: _Levels) -> float:
        return len(copy.values) << copy.floor

    def _estimate(self, confidence: float) -> Estimate:
        whole_set = next((copy.values for copy in self._copies if not copy.floor), None)
        return super()._estimate(confidence) if whole_set is None else exactly(len(whole_set))

    def _interval(self, value: float, delta: float) -> tuple[float, float]:
        failure = failure_allowed(self._count, delta)
        room = min(share * (failure * self._size - overflows) for share, overflows in _OVERFLOWS.items())
        return within(value, math.sqrt(max(1 / room, 10 / self._size)) if room > 0 else math.inf)

    def _write_copy(self, copy: _Levels) -> bytes:
        shifted = wire.number_set(copy.values >> np.uint64(copy.floor), (PRIME >> copy.floor) + 1)
        return wire.varint(copy.floor) + wire.varint(len(copy.values)) + shifted

    def _read_copy(self, reader: wire.Reader) -> _Levels:
        floor, count = reader.varint("floor", 0, 61), reader.varint("number of hashes", 0, 62 * self._size)
        return _Levels(floor, reader.number_set(count, (PRIME >> floor) + 1) << np.uint64(floor))
