"""The count that HyperLogLog registers imply, by maximum likelihood.

A value picks one of m registers and offers it v with chance 2**-v; the highest v takes what chance is left.
A register at u shows that u was offered and that nothing above it was. Of lower offers it shows nothing.
"""

import math

import numpy as np
from numpy.typing import NDArray

from beam_f0.sketches import likelihood
from beam_f0.sketches.estimate import MAX_COUNT, Estimate, approximately, deviations, exactly

Registers = NDArray[np.uint8]

STANDARD_ERROR = 1.03670  # Times 1 / sqrt(m), for counts well above m.
_BIAS = 1.010159  # Times 1 / m.


def estimate_registers(registers: Registers, highest: int, confidence: float, at_least: int = 0) -> Estimate:
    """The estimate for registers that run from 0 to `highest`, of a set known to hold `at_least` values."""
    m = len(registers)
    untouched, *hits = np.bincount(registers, minlength=highest + 1).tolist()
    if untouched == m:
        return exactly(0)
    chances = [2.0 ** -min(v, highest - 1) / m for v in range(1, highest + 1)]
    above = [2.0**-v / m for v in range(1, highest)] + [0.0]
    unhit_chance = untouched / m + sum(count * chance for count, chance in zip(hits, above, strict=True))
    # Where every register is full, the count that would spare just one is a floor.
    likeliest = likelihood.likeliest_count(chances, hits, unhit_chance or chances[-1])
    # A cell is seen only while no higher one of its register is hit.
    seen = [m * math.exp(-likeliest * chance) for chance in above]
    spread = deviations(confidence) * likelihood.relative_error(chances, seen, likeliest)
    factor = math.exp(min(spread, math.log(MAX_COUNT)))
    upper = math.ceil(likeliest * factor) if unhit_chance else MAX_COUNT
    value = likeliest / (1 + _BIAS / m)
    return approximately(value, round(likeliest / factor), upper, max(m - untouched, at_least))
