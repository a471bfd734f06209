"""An answer that says how good it is."""

from numbers import Real
from statistics import NormalDist
from typing import NamedTuple

DEFAULT_CONFIDENCE = 0.95
MAX_COUNT = 2**63 - 1
"""There are no more hashes than this, and it fits the INT64 of Beam schemas and Parquet."""


class Estimate(NamedTuple):
    """A distinct count with bounds. When `exact` is true, all three numbers are the true count.

    After a shuffle it may arrive as a plain named tuple, so read `count.value` rather than `int(count)`.

    Example:
        >>> a.estimate().value
        100
    """

    value: int
    lower: int
    upper: int
    exact: bool

    def __int__(self) -> int:
        return self.value


def exactly(count: int) -> Estimate:
    return Estimate(count, count, count, True)


def approximately(value: float, lower: int, upper: int, at_least: int) -> Estimate:
    """An estimate that lies between its bounds, none of them below what is known for certain."""
    count = min(max(round(value), at_least), MAX_COUNT)
    return Estimate(count, min(max(lower, at_least), count), min(max(upper, count), MAX_COUNT), False)


def at_most(count: Estimate, most: int) -> Estimate:
    return Estimate(min(count.value, most), min(count.lower, most), min(count.upper, most), count.exact)


def check_fraction(name: str, value: float, example: str) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < value < 1:
        raise ValueError(f"{name} must be a number between 0 and 1, such as {example}; got {value!r}")
    return float(value)


def check_confidence(confidence: float) -> float:
    if type(confidence) is float and 0 < confidence < 1:  # The general check is slow beside a tiny key.
        return confidence
    return check_fraction("confidence", confidence, "0.95 for 95%")


def deviations(confidence: float) -> float:
    """How many standard deviations either side of a normal mean hold this share."""
    return -NormalDist().inv_cdf((1 - confidence) / 2)
