"""Error, bias and bounds of the sketches against theory, and the stored size of LSB.

Run `python -m benchmarks.accuracy`; it exits with 1 on a miss. A trial is one of two sorts:

- hashed: a sketch with a seed of its own is given the integers 0 to n - 1;
- drawn: a state is drawn from the distribution that an ideal hash gives, which costs the same at any n.
"""

import math
import sys
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from itertools import repeat
from statistics import NormalDist

import numpy as np

from beam_f0 import KMV, LSB
from beam_f0.kernel.constants import LEVELS
from beam_f0.sketches import likelihood

CONFIDENCES = (0.95, 0.8, 0.99)
ALARM = 4.5
"""Standard errors that make a miss. Chance alone does that once in 150,000 checks, if means are normal."""
MOST_BITS_TIMES_VARIANCE = 2.10


def cell_chances(rows):
    return [2.0 ** -min(level + 1, LEVELS - 1) / rows for level in range(LEVELS)]


def hashed(empty, n, trials, rng):
    values = np.arange(n)
    for seed in rng.choice(2**32, trials, replace=False).tolist():
        sketch = type(empty)(**empty._settings() | {"seed": seed})
        sketch.update(values)
        yield sketch


def drawn(empty, n, trials, rng):
    """States that are right in all that the estimator reads: theta, or the set cells on each level."""
    sketch = empty.copy()
    if isinstance(sketch, KMV):
        sketch._hashes = np.arange(sketch.k, dtype=np.uint64)
        for fraction in rng.beta(sketch.k + 1, n - sketch.k, trials):
            sketch._theta = int(fraction * 2**63)
            yield sketch
        return
    # Cells are independent when the number of values is Poisson, which adds 1 / n to the relative variance.
    chances = -np.expm1(-n * np.array(cell_chances(sketch.rows)))
    first_of_byte = np.arange(0, sketch.rows, 8, dtype=np.int32)
    for hits in rng.binomial(sketch.rows, chances, (trials, LEVELS)).astype(np.int32):
        cells = sketch._dense()
        cells[:] = (first_of_byte < hits[:, None] // 8 * 8).view(np.uint8) * 255
        partial = np.flatnonzero(hits % 8)
        cells[partial, hits[partial] // 8] = (1 << hits[partial] % 8) - 1
        yield sketch


def theory(empty, n):
    """The relative standard error that the estimator should have."""
    if n <= empty._exact_up_to():
        return 0.0
    if isinstance(empty, KMV):
        return math.sqrt((n - empty.k) / (n * (empty.k - 1)))
    return likelihood.relative_error(cell_chances(empty.rows), repeat(empty.rows), n)


def mean_and_error(samples):
    return float(np.mean(samples)), float(np.std(samples, ddof=1) / math.sqrt(len(samples)))


@dataclass
class Study:
    """Many trials of one sketch at one n."""

    empty: KMV | LSB
    n: int
    trials: int
    source: Callable = hashed
    confidences: tuple[float, ...] = CONFIDENCES

    def __post_init__(self):
        self.name = "{}({}={})".format(type(self.empty).__name__, *next(iter(self.empty._settings().items())))
        rng = np.random.default_rng([zlib.crc32(self.name.encode()), self.n])
        sketches = self.source(self.empty, self.n, self.trials, rng)
        answers = np.array([[each.estimate(level) for level in self.confidences] for each in sketches])
        value, lower, upper, self.exact = answers.T
        self.errors = value[0] / self.n - 1
        self.coverage = ((lower <= self.n) & (self.n <= upper)).mean(axis=1)
        self.theory = theory(self.empty, self.n)

    def misses(self):
        """What disagrees with theory, in words."""
        if not self.theory:
            return [] if self.exact.all() and not self.errors.any() else ["not exact"]
        found = ["marked exact"] if self.exact.any() else []
        spread = self.theory * self.n
        # No estimate is below the count at which exactness ends, and each is a whole number. Close to that
        # count, or where the spread is a few values, the error may be smaller and the bounds safer.
        room = (self.n - self.empty._exact_up_to() - 1) / spread
        smooth = room > 3 and spread > 20
        lift = self.theory * (NormalDist().pdf(room) - room * NormalDist().cdf(-room))
        rounding = 0.5 / self.n if spread < 2 else 0
        # KMV's theory is exact. LSB's is the first term of a series in 1 / rows.
        slack = 1 / self.empty.rows if isinstance(self.empty, LSB) else 0

        bias, error = mean_and_error(self.errors)
        if not -rounding - ALARM * error <= bias <= lift + rounding + ALARM * error:
            found.append("bias")
        variance, error = mean_and_error(self.errors**2)
        if variance - ALARM * error > self.theory**2 * (1 + slack) + rounding**2:
            found.append("error above theory")
        if smooth and variance + ALARM * error < self.theory**2 * (1 - slack):
            found.append("error below theory")
        for confidence, held in zip(self.confidences, self.coverage, strict=True):
            margin = ALARM * math.sqrt(confidence * (1 - confidence) / self.trials) + 1 / self.trials
            if held < confidence - margin or (smooth and held > confidence + margin):
                found.append(f"{confidence:.0%} bounds")
        return found

    def __str__(self):
        bias, bias_error = mean_and_error(self.errors)
        variance, variance_error = mean_and_error(self.errors**2)
        error = math.sqrt(variance)
        return (
            f"{self.name:<16}{self.n:>18,} {self.source.__name__:<7}{self.trials:>7,}"
            f"{bias:>+9.3%} ±{bias_error:.3%}{error:>9.3%} ±{variance_error / (2 * error or 1):.3%}"
            f"{self.theory:>9.3%}{''.join(f'{held:>8.1%}' for held in self.coverage)}"
        )


def studies():
    for empty in KMV(k=16), KMV(k=1024), KMV(), LSB(rows=16), LSB(rows=256), LSB():
        switch = empty._exact_up_to()
        for n in sorted({switch, switch + 1, switch + 2, switch * 5 // 4, 2 * switch, *10 ** np.arange(8)}):
            cost = n + 100 * min(n, switch)  # Sorting a hash costs far more than making one.
            trials = 100 if n <= switch else int(np.clip(3e8 / cost, 100, 2000))
            yield Study(empty, int(n), trials)
        for n in 10**7, 10**12:
            yield Study(empty, n, 5000, drawn)


def stored_lsb(n=5_000_000):
    """Print bits x relative variance of the default LSB, and return what it misses."""
    sizes = [len(sketch.to_bytes()) for sketch in hashed(LSB(), n, 100, np.random.default_rng(0))]
    size, size_error = mean_and_error(sizes)
    print(f"\nLSB() of {n:,} hashed values is stored in {size:,.0f} ±{size_error:.0f} bytes")
    found = []
    for source, trials in (hashed, 1000), (drawn, 40_000):
        study = Study(LSB(), n, trials, source, confidences=(0.95,))
        product, error = mean_and_error(8 * size * study.errors**2)
        print(f"bits x relative variance, {trials:,} {source.__name__} trials: {product:.3f} ±{error:.3f}")
        # Drawn trials are enough to prove the target. Hashed ones must agree with the same theory.
        found += study.misses()
        if source is drawn and product + 2 * error > MOST_BITS_TIMES_VARIANCE:
            found.append(f"not shown to be at most {MOST_BITS_TIMES_VARIANCE:.2f}")
    return found


def main():
    print("Each ± is one standard error. The last columns are how often the bounds held n.")
    heads = "".join(f"{confidence:>8.0%}" for confidence in CONFIDENCES)
    print(f"{'sketch':<16}{'n':>18} {'trials':>14}{'bias':>17}{'RMS error':>17}{'theory':>9}{heads}")
    found = []
    for study in studies():
        misses = study.misses()
        print(study, *(f"MISS: {miss}" for miss in misses), flush=True)
        found += misses
    found += stored_lsb()
    print(f"\nMissed: {', '.join(found)}" if found else "\nNo misses.")
    return int(bool(found))


if __name__ == "__main__":
    sys.exit(main())
