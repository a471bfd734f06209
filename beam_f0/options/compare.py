"""The options of `beam-f0 compare`."""

from typing import ClassVar

from beam_f0.classic.median import DEFAULT_ERROR
from beam_f0.errors import UsageError
from beam_f0.hashing.hasher import DEFAULT_SEED
from beam_f0.options.catalog import SKETCHES, takes
from beam_f0.options.declare import fraction, one_of, option, switch, whole_number
from beam_f0.options.jobs import BoundsOptions, FileOptions
from beam_f0.options.reading import column_name
from beam_f0.sketches.base import MAX_SEED

FEWEST_TRIALS, MOST_TRIALS, SECONDS_EACH = 3, 100, 2
_TRIAL_LIMIT = 10_000
_ALGORITHMS = (*SKETCHES, "cvm")


def has_setting(name: str, setting: str) -> bool:
    return name == "cvm" or takes(name, setting)


class CompareJob(BoundsOptions, FileOptions):
    """Try every algorithm on one column, of up to 2,000,000 rows, against its exact count.

    beam-f0 compare visits.csv -c user --error 0.05 --plot compare.png
    """

    # As class variables, the options for keys and windows are no options here.
    by: ClassVar[tuple[()]] = ()  # type: ignore[misc]
    window: ClassVar[None] = None  # type: ignore[misc]
    every: ClassVar[None] = None  # type: ignore[misc]
    timezone: ClassVar[None] = None  # type: ignore[misc]
    time: ClassVar[None] = None  # type: ignore[misc]
    time_format: ClassVar[None] = None  # type: ignore[misc]

    column: tuple[str, ...] = option(
        (), "COLUMN", "the one column to count, or a combination such as carrier+flight", column_name, "-c"
    )
    sketch: tuple[str, ...] = option(
        (), "KIND", "an algorithm to try, by its name in count (default: all)", one_of(*_ALGORITHMS)
    )
    error: float = option(DEFAULT_ERROR, "E", "the error asked of each algorithm (default: 0.1)", fraction)
    trials: int | None = option(
        None,
        "N",
        f"trials of each algorithm (default: {FEWEST_TRIALS} to {MOST_TRIALS}, for about {SECONDS_EACH} s)",
        whole_number(1),
    )
    seed: int = option(DEFAULT_SEED, "N", "the seed of the first trial (default: 9001)", whole_number(0))
    json: bool = switch("print JSON Lines instead of a table")
    plot: str | None = option(None, "FILE", "draw error against bytes in a .png or .svg file")

    def _check(self) -> None:
        if len(self.column) != 1:
            raise UsageError("give one -c COLUMN, such as -c user or -c carrier+flight")
        for name, value, most in (
            ("--trials", self.trials or 0, _TRIAL_LIMIT),
            ("--seed", self.seed, MAX_SEED),
        ):
            if value > most:
                raise UsageError(f"{name} cannot be {value}: the most is {most:,}")

    @property
    def names(self) -> tuple[str, ...]:
        return self.sketch or _ALGORITHMS
