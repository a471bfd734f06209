"""A quick run of the studies in benchmarks/accuracy.py.

The seeds are fixed. With others, the 130 or so checks at 4.5 standard errors would raise a false alarm in
about 1 run of 1,000 if their means were normal; squared errors are skewed, so allow for 1 in 100.
"""

import math
from itertools import repeat

import numpy as np
import pytest
from scipy.optimize import brentq

from beam_f0 import KMV, LSB
from beam_f0.sketches import likelihood
from benchmarks.accuracy import Study, cell_chances, drawn, hashed

STUDIES = [
    *((KMV(k=16), n, 600, hashed) for n in (1, 16, 17, 20, 1000)),
    *((KMV(k=256), n, 600, hashed) for n in (257, 300, 20_000)),
    *((LSB(rows=16), n, 600, hashed) for n in (1, 16, 17, 30, 1000)),
    *((LSB(rows=1024), n, 600, hashed) for n in (64, 65, 80, 20_000)),
    *((empty, n, 1000, drawn) for empty in (KMV(), LSB(rows=1024)) for n in (10**7, 10**12)),
]


@pytest.mark.parametrize(("empty", "n", "trials", "source"), STUDIES)
def test_error_bias_and_bounds_match_theory(empty, n, trials, source):
    study = Study(empty, n, trials, source, confidences=(0.95, 0.8))
    assert not study.misses(), str(study)


@pytest.mark.parametrize(
    ("scale", "shift", "miss"),
    [(1.3, 0, "error above theory"), (0.7, 0, "error below theory"), (1, 0.02, "bias")],
)
def test_a_study_notices_a_wrong_estimator(scale, shift, miss):
    study = Study(KMV(k=256), 10**6, 1000, drawn, confidences=(0.95,))
    study.errors = study.errors * scale + shift
    study.coverage -= 0.06
    assert {miss, "95% bounds"} <= set(study.misses())


@pytest.mark.parametrize("kind", [KMV, LSB])
@pytest.mark.parametrize("seed", [8, 9001])  # MurmurHash3 mixes least when the seed equals the length.
def test_ten_million_hashed_values(kind, seed):
    sketch = kind(seed=seed)
    sketch.update(np.arange(10**7))
    assert sketch.estimate().value == pytest.approx(10**7, rel=0.02)


@pytest.mark.parametrize("rows", [16, 16_384])
def test_lsb_theory_rises_to_the_published_constant(rows):
    errors = [
        likelihood.relative_error(cell_chances(rows), repeat(rows), rows * load) for load in (1, 30, 1e4, 1e8)
    ]
    assert errors[0] < errors[1] < errors[2]
    assert np.array(errors[2:]) * math.sqrt(rows) == pytest.approx(0.6491, abs=3e-4)


@pytest.mark.parametrize("n", [20, 1e4, 1e12])
def test_the_likeliest_count_is_the_root_that_scipy_finds(n):
    chances = np.array(cell_chances(64))
    hits = np.random.default_rng(0).binomial(64, -np.expm1(-n * chances))
    unhit = (64 - hits) @ chances
    root = brentq(lambda x: hits @ (chances / np.expm1(np.minimum(x * chances, 600))) - unhit, n / 9, n * 9)
    assert likelihood.likeliest_count(chances.tolist(), hits.tolist(), unhit) == pytest.approx(root, rel=1e-9)


def test_a_stored_lsb_is_small_for_its_variance():
    sketch = LSB()
    sketch.update(np.arange(3_000_000))
    assert 8 * len(sketch.to_bytes()) * 0.6491**2 / sketch.rows <= 2.10
