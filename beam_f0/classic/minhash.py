"""The least hash of n values, as a fraction of the range, has mean 1 / (n + 1) and no larger a deviation.

One minimum gives an estimate with no finite mean, so minima are averaged first and inverted after.
By Chebyshev, the average of s is off by a share a with probability at most 1 / (s a²).
"""

import math

from beam_f0.classic.median import WithinError, failure_allowed, whole
from beam_f0.classic.minima import Minima
from beam_f0.kernel.constants import Hashes

_FEW = 100


class MinHash(Minima, WithinError[Hashes], kind=16):
    """Averages minima. Within `error` with probability `confidence`, if the hashes are fully random.

    Example:
        count = f0.MinHash.of(range(1000), error=0.2).estimate()
    """

    __slots__ = ()

    def _sizes(self, epsilon: float, delta: float) -> tuple[int, int]:
        # An error in n + 1 is a slightly larger share of n, and inverting stretches it.
        slack = epsilon * _FEW / (_FEW + 1)
        share = slack / (1 + slack)
        copies = min(range(1, 42, 2), key=lambda copies: copies / failure_allowed(copies, delta))
        return whole(1 / (failure_allowed(copies, delta) * share**2)), copies

    def _exact_up_to(self) -> int:
        return _FEW

    def _guess(self, copy: Hashes) -> float:
        return 2.0**64 / max(float(copy.mean()), 1) - 1

    def _interval(self, value: float, delta: float) -> tuple[float, float]:
        share = 1 / math.sqrt(failure_allowed(self._count, delta) * self._size)
        return (value + 1) * (1 - share) - 1, (value + 1) * (1 + share) - 1
