"""Counting by asking "are there at least T?" for T = 1, (1 + e), (1 + e)², and so on.

With t = 12 / e², a copy selects each value with probability t / T, and says yes if it has selected at least
(1 - e/2) t. By Chebyshev it says yes if n >= T, and no if n < (1 - e) T, with probability at least 2/3.
One hash serves every T, since thresholds need not be independent: a value is selected when its hash is below
t / T of the range, so the t smallest hashes answer them all.
"""

import math

from beam_f0.classic.families import PRIME
from beam_f0.classic.median import WithinError, copies_for, failure_allowed, whole
from beam_f0.classic.minima import Smallest
from beam_f0.kernel.constants import Hashes
from beam_f0.sketches.estimate import MAX_COUNT


def size_for(epsilon: float) -> int:
    return whole(12 / epsilon**2)


def _epsilon(size: int) -> float:
    return math.sqrt(12 / size)


def _thresholds(size: int) -> int:
    return math.ceil(math.log(MAX_COUNT, 1 + _epsilon(size))) + 1


class Threshold(Smallest, WithinError[Hashes], kind=20):
    """For n values, between n / (1 + error) and n / (1 - error) with probability `confidence`.

    Example:
        count = f0.Threshold.of(range(1000), error=0.2).estimate()
    """

    __slots__ = ()

    def _sizes(self, epsilon: float, delta: float) -> tuple[int, int]:
        size = size_for(epsilon)
        return size, copies_for(1 / 3, delta / _thresholds(size))

    def _exact_up_to(self) -> int:
        return 100 * self._size // 12

    def _needed(self) -> int:
        return max(math.ceil((1 - _epsilon(self._size) / 2) * self._size), 1)

    def _highest_yes(self, copy: Hashes) -> float:
        """The copy says yes to every T up to this."""
        return PRIME * self._size / (copy.item(min(self._needed(), len(copy)) - 1) + 1)

    def _says_yes(self, threshold: int) -> bool:
        self._settle()
        if not self._copies or threshold <= self._exact_up_to():
            return bool(self._copies) or len(self._few) >= threshold
        return 2 * sum(self._highest_yes(copy) >= threshold for copy in self._copies) > self._count

    def _guess(self, copy: Hashes) -> float:
        step = 1 + _epsilon(self._size)
        return step ** math.floor(math.log(self._highest_yes(copy), step))

    def _interval(self, value: float, delta: float) -> tuple[float, float]:
        epsilon, failure = _epsilon(self._size), failure_allowed(self._count, delta / _thresholds(self._size))
        lower, upper = 1 - epsilon, 1.0
        if failure < 1 / 3:
            # More confidence than it was made for: the mean selections at which Chebyshev still decides.
            middle = self._needed() + 1 / (2 * failure)
            reach = math.sqrt(self._needed() / failure + 1 / (2 * failure) ** 2)
            lower, upper = (
                min(lower, (middle - reach) / self._size),
                max(upper, (middle + reach) / self._size),
            )
        return value * lower, value * (1 + epsilon) * upper
