"""The first algorithm of Bar-Yossef, Jayram, Kumar, Sivakumar and Trevisan (2002): KMV on a pairwise hash.

If X is the t-th smallest hash in a range D, t D / X is off by a share e with probability at most
2 / (t e²), by Chebyshev on either side. The usual sizes are t = 12 / (delta e²), and 100 / e² for 1/50.
"""

import math

from beam_f0.classic.families import PRIME
from beam_f0.classic.median import (
    WithinError,
    copies_for,
    failure_allowed,
    whole,
    within,
)
from beam_f0.classic.minima import Smallest
from beam_f0.kernel.constants import Hashes


class BJKST(Smallest, WithinError[Hashes], kind=19):
    """KMV on a pairwise independent hash. Within `error` with probability `confidence`.

    Example:
        count = f0.BJKST.of(range(1000), error=0.2).estimate()
    """

    __slots__ = ()

    def _sizes(self, epsilon: float, delta: float) -> tuple[int, int]:
        alone = whole(12 / (delta * epsilon**2)), 1
        median = whole(100 / epsilon**2), copies_for(1 / 50, delta)
        return min(alone, median, key=math.prod)

    def _exact_up_to(self) -> int:
        return self._size - 1

    def _guess(self, copy: Hashes) -> float:
        return len(copy) if len(copy) < self._size else self._size * PRIME / (copy.item(-1) + 1)

    def _interval(self, value: float, delta: float) -> tuple[float, float]:
        failure = failure_allowed(self._count, delta)
        constant = min(12 / failure, max(100, 2 / failure))
        return within(value, math.sqrt(constant / self._size))
