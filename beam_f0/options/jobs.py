"""The job specs: the single source for flags, job files and template parameters."""

from beam_f0.classic import median
from beam_f0.classic.cvm import CVM, VALUE_SHARDS, WHY_NO_MERGE
from beam_f0.classic.exact import Exact
from beam_f0.columnar.time.windows import Period, WindowRule
from beam_f0.columnar.time.zones import UTC
from beam_f0.errors import UsageError, restated
from beam_f0.hashing.hasher import DEFAULT_SEED
from beam_f0.options.catalog import SKETCHES, make_sketch
from beam_f0.options.declare import Options, byte_size, fraction, one_of, option, switch, whole_number
from beam_f0.options.reading import ReadOptions
from beam_f0.options.same_version import SameVersion
from beam_f0.sketches.base import Sketch
from beam_f0.sketches.estimate import DEFAULT_CONFIDENCE, MAX_COUNT

MOST_SHARDS = 4096


def _shards(text: str) -> int:
    if not text.isdecimal() or not 1 <= int(text) <= MOST_SHARDS:
        raise ValueError(f"give a whole number from 1 to {MOST_SHARDS:,}")
    return int(text)


class BoundsOptions(Options):
    confidence: float = option(
        DEFAULT_CONFIDENCE, "P", "how often the bounds hold (default: 0.95)", fraction, is_fixed=True
    )


class ResultOptions(SameVersion, BoundsOptions):
    json: bool = switch("print JSON Lines instead of a table")
    output: str | None = option(
        None, "FILE", "also write the counts to a .jsonl, .csv or .parquet file, or in parts to a FOLDER/"
    )
    save: str | None = option(
        None, "FILE", "keep the sketches for merge and overlap, in a Parquet file or in parts in a FOLDER/"
    )
    plot: str | None = option(None, "FILE", "draw the counts in a .png or .svg file")


class SubmitOptions(ResultOptions):
    detach: bool = switch("submit the job to a cluster or to Dataflow, print its id and return")

    def _check(self) -> None:
        if self.detach and not (self.output or self.save):
            raise UsageError("--detach prints no counts; give --output or --save")
        if self.detach and self.plot:
            raise UsageError(
                "--detach draws no --plot; give --save, and plot the sketches with beam-f0 merge"
            )


class ShardOptions(Options):
    shards: int | None = option(
        None, "N", "merge the keys in this many shards (default: chosen to suit the job)", _shards
    )


class AtLeastOptions(ShardOptions, SubmitOptions):
    totals: bool = switch("add subtotals and a grand total over the --by columns")
    at_least: int | None = option(
        None, "T", "ask whether each count is at least T; exit with status 3 unless all are", whole_number(1)
    )

    def _check(self) -> None:
        if self.totals and not getattr(self, "by", ()):
            raise UsageError("--totals adds up over the --by columns, so it needs at least one")
        if self.at_least and self.at_least > MAX_COUNT:
            raise UsageError(f"--at-least cannot be more than {MAX_COUNT:,}")
        if self.at_least and self.detach:
            raise UsageError("--detach returns before there is an answer to --at-least; give only one")


class SketchOptions(BoundsOptions):
    sketch: str = option(
        "kmv",
        "KIND",
        f"the algorithm: {', '.join(SKETCHES)} or, in count only, cvm (default: kmv)",
        one_of(*SKETCHES, "cvm"),
        is_fixed=True,
    )
    error: float | None = option(
        None,
        "E",
        "relative error at 95% confidence (default: 0.01; 0.1 for the classic algorithms)",
        fraction,
        is_fixed=True,
    )
    seed: int = option(DEFAULT_SEED, "N", "the hash seed (default: 9001)", whole_number(0), is_fixed=True)
    empty_sketch: Sketch | None = None
    """A program's own, in place of the one that the options describe."""

    def _check(self) -> None:
        self.template()

    @property
    def notes(self) -> list[str]:
        """On options that are given and have no effect."""
        factor = {"fm": 32, "doubling": 2}.get(self.sketch)
        if not (factor and self.error):
            return []
        return [f"--error has no effect on --sketch {self.sketch}, which is only within a factor of {factor}"]

    def template(self) -> Sketch:
        if self.empty_sketch is not None:
            return self.empty_sketch._empty()
        if self.sketch == "cvm":
            raise UsageError(f"--sketch cvm is only for count, without --save: {WHY_NO_MERGE}")
        with restated(ValueError, UsageError):
            return make_sketch(self.sketch, self.error, self.confidence, self.seed)


class FileOptions(ReadOptions):
    input: tuple[str, ...] = option(
        (),
        "INPUT",
        "a file, folder, glob or Beam path such as gs://bucket/logs",
        if_missing="name at least one input: a file, a folder or a glob",
    )


class InputOptions(SameVersion, FileOptions):
    split_size: int | None = option(
        None, "SIZE", "the bytes that one task reads (default: by the input's size)", byte_size
    )


class TableOptions(InputOptions):
    """What `ReadTables` takes. It reads `time` as instants, and leaves windows to a later step."""

    def _check_time_options(self) -> None:
        if self.window or self.every:
            raise UsageError("give --window and --every to the Columns transform that follows")
        if (self.timezone or self.time_format) and not (self.time or self.where):
            raise UsageError("--timezone and --time-format need --time, the column that they are for")

    def window_rule(self, default_zone: str = UTC) -> WindowRule | None:
        """Times are read only under a rule, and any will do."""
        day = Period.parse("1d")
        return WindowRule(day, day, UTC) if self.time else None


class CountJob(AtLeastOptions, SketchOptions, InputOptions):
    """Count the distinct values in files.

    beam-f0 count visits.csv -c user
    beam-f0 count visits/ -c user --by country --where "event = 'buy'"
    beam-f0 count visits/ -c user --time at --window 1d --save days.parquet
    """

    def _check(self) -> None:
        if self.sketch == "cvm":
            self.cvm()
            if self.totals:
                raise UsageError(f"--totals cannot go with --sketch cvm: {WHY_NO_MERGE}")

    def template(self) -> Sketch:
        """For cvm, the exact sets in which values travel to their buffers."""
        return Exact() if self.sketch == "cvm" and not self.save else super().template()

    def cvm(self) -> CVM:
        with restated(ValueError, UsageError):
            cvm = CVM(error=self.error or median.DEFAULT_ERROR, confidence=self.confidence, seed=self.seed)
            cvm._for_shard(0, VALUE_SHARDS)  # These are larger, and may be too large.
        return cvm
