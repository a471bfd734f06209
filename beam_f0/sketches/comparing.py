"""Comparing two sets by their sketches."""

import math
from typing import NamedTuple

from beam_f0.sketches.base import Sketch
from beam_f0.sketches.binomial import HASH_RANGE
from beam_f0.sketches.estimate import (
    DEFAULT_CONFIDENCE,
    Estimate,
    approximately,
    check_confidence,
    deviations,
    exactly,
)
from beam_f0.sketches.kmv import KMV, MAX_K
from beam_f0.sketches.lsb import LSB, narrowed
from beam_f0.sketches.lsb_overlap import JointBitmaps
from beam_f0.sketches.overlap import Sample, Similarity

ENOUGH_HASHES = 100
"""A count that rests on this many is within about 20% of the truth."""


class Overlap(NamedTuple):
    """Two sets side by side. Each field has a value, bounds, and whether it is exact.

    Example:
        >>> f0.overlap(a, b).only_a.value
        50
    """

    union: Estimate
    intersection: Estimate
    only_a: Estimate
    only_b: Estimate
    jaccard: Similarity


def overlap(a: Sketch, b: Sketch, confidence: float = DEFAULT_CONFIDENCE) -> Overlap:
    """What two `KMV`s, or two `LSB`s, have in common, with bounds that each hold with this probability."""
    return overlap_and_evidence(a, b, confidence)[0]


def overlap_and_evidence(a: Sketch, b: Sketch, confidence: float) -> tuple[Overlap, list[int]]:
    """Also the number of hashes that each of the four counts rests on, or would for bounds as wide."""
    if not isinstance(a, KMV | LSB):
        raise TypeError(f"overlap takes two KMVs or two LSBs, not {type(a).__name__}")
    a._check_compatible(b)
    confidence = check_confidence(confidence)
    one, other = as_sample(a), as_sample(b)
    if one is None or other is None:
        assert isinstance(a, LSB) and isinstance(b, LSB)
        return _of_bitmaps(a, b, confidence)
    parts = [one | other, one & other, one - other, other - one]
    union, both, only_a, only_b = (part.estimate(confidence) for part in parts)
    result = Overlap(union, both, only_a, only_b, one.jaccard(other, confidence))
    return result, [len(part._hashes) for part in parts]


def as_sample(sketch: Sketch) -> KMV | None:
    """A KMV, or an exact LSB, as a KMV that no union trims. So results are exact when the operands are."""
    if isinstance(sketch, KMV):
        return sketch._of_sample(MAX_K, sketch._sample())
    if isinstance(sketch, LSB) and sketch.estimate().exact:
        whole = Sample(sketch._hashes, HASH_RANGE, False, len(sketch._hashes))
        return KMV(seed=sketch.seed)._of_sample(MAX_K, whole)
    return None


def _of_bitmaps(a: LSB, b: LSB, confidence: float) -> tuple[Overlap, list[int]]:
    size_a, size_b = a.estimate(confidence), b.estimate(confidence)
    if not (size_a.value and size_b.value):
        result = Overlap(max(size_a, size_b), exactly(0), size_a, size_b, Similarity(0, 0, 0, True))
        return result, [ENOUGH_HASHES] * 4
    rows = min(a.rows, b.rows)
    one, other = (narrowed(sketch.copy()._dense(), rows) for sketch in (a, b))
    joint = JointBitmaps(one, other, (size_a.value, size_b.value, (a | b).estimate().value))
    *sums, (share, lowest, highest) = joint.intervals(confidence).tolist()
    # No part is larger than its set. That matters where a large set hides a small one's cells.
    sure_a, sure_b = (sketch.estimate(1 - (1 - confidence) / 50).upper for sketch in (a, b))
    ceilings = [sure_a + sure_b, min(sure_a, sure_b), sure_a, sure_b]
    counts = [
        approximately(min(value, most), math.floor(lower), min(math.ceil(upper), most), 0)
        for (value, lower, upper), most in zip(sums, ceilings, strict=True)
    ]
    union, both, only_a, only_b = counts
    share = share if both.value and (only_a.value or only_b.value) else float(both.value > 0)
    lowest = min(lowest, share) if both.lower else 0.0
    highest = max(highest, share) if only_a.lower or only_b.lower else 1.0
    evidence = [
        round((2 * deviations(confidence) * each.value / max(each.upper - each.lower, 1)) ** 2)
        for each in counts
    ]
    return Overlap(union, both, only_a, only_b, Similarity(share, lowest, highest, False)), evidence
