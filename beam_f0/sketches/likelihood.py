"""The maximum-likelihood count for a sketch made of cells that values hit at random.

Cells come in classes. One value hits a given cell of class j with probability `chances[j]`. If the
number of values is Poisson with mean n, the cells are independent, and the likeliest n solves

    sum over hit cells of q / (exp(n q) - 1) = sum over cells known to be unhit of q.
"""

import math
from collections.abc import Iterable, Sequence

_SATURATED = 700  # Beyond this exp() overflows, and a cell's term is nothing anyway.


def likeliest_count(chances: Sequence[float], hits: Sequence[int], unhit_chance: float) -> float:
    """The root of the equation above: 0 if no cell was hit, and infinite if none was spared."""
    classes = [(chance, count) for chance, count in zip(chances, hits, strict=True) if count]
    if not classes or unhit_chance <= 0:
        return math.inf if classes else 0.0
    # The left side is convex and falls, so Newton's steps rise to the root from this lower bound.
    n = sum(hits) / (unhit_chance + sum(chance * count for chance, count in classes) / 2)
    while True:
        excess, slope = -unhit_chance, 0.0
        for chance, count in classes:
            if n * chance < _SATURATED:
                term = chance / math.expm1(n * chance)
                excess += count * term
                slope += count * term * (term + chance)
        step = excess / slope
        n += step
        if step <= n * 1e-12:
            return n


def relative_error(chances: Sequence[float], seen: Iterable[float], n: float) -> float:
    """The relative standard error of that estimate, by Fisher information from each class's `seen` cells."""
    classes = zip(chances, seen, strict=False)
    information = sum(cells * q * q / math.expm1(n * q) for q, cells in classes if n * q < _SATURATED)
    if information == 0:
        return math.inf
    # The set has a fixed size, so the variance of the Poisson count itself is taken out.
    return math.sqrt(max(1 / information - n, 0)) / n
