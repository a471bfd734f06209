"""The specs of the jobs on saved sketches."""

from beam_f0.columnar.time.windows import Period
from beam_f0.errors import UsageError
from beam_f0.hashing.hasher import DEFAULT_SEED
from beam_f0.options.condition import Condition
from beam_f0.options.declare import Options, one_of, option, switch, whole_number
from beam_f0.options.jobs import AtLeastOptions, BoundsOptions, ResultOptions
from beam_f0.options.reading import GroupOptions, TimeOptions, _zone, column_name, condition, typed_column

_SAVED = "a table from --save, or a folder or glob of them"
_WHERE = "only the saved rows that pass a SQL condition on their keys, column, window_start or window_end"


def _lengths(text: str) -> tuple[Period, ...]:
    return tuple(map(Period.parse, text.split(",")))


class SavedOptions(Options):
    input: tuple[str, ...] = option(
        (), "INPUT", _SAVED, if_missing="name at least one table that --save wrote"
    )
    timezone: str | None = option(None, "ZONE", "the time zone of windows (default: the saved one)", _zone)


class ImportOptions(TimeOptions):
    column: tuple[str, ...] = option(
        (),
        "NAME",
        "what the sketches count, such as user; of our own tables, a counted column to keep",
        column_name,
        "-c",
    )
    by: tuple[str, ...] = option(
        (),
        "COLUMN",
        "a key to keep; `file` keeps bare sketches apart (default: a table's columns)",
        column_name,
    )
    sketch_column: str | None = option(
        None, "COLUMN", "the column that holds the sketches (default: detected)"
    )
    type: tuple[tuple[str, str], ...] = option(
        (), "NAME=TYPE", "record that the values were int, float or text, for merge to check", typed_column
    )
    seed: int = option(DEFAULT_SEED, "N", "the seed of Theta sketches (default: 9001)", whole_number(0))

    def name(self, sketch_column: str | None = None) -> str:
        if len(self.column) == 1:
            return self.column[0]
        if self.column or sketch_column in (None, "sketch"):
            raise UsageError("give one -c NAME, which says what the sketches count, such as -c user")
        return str(sketch_column)


class MergeJob(AtLeastOptions, SavedOptions, GroupOptions):
    """Merge saved sketches, keeping the keys in --by and, with --window, time. No data is read again.

    beam-f0 merge days.parquet --by country --totals
    beam-f0 merge days.parquet --trailing 1d,7d,28d
    beam-f0 merge total.parquet today.parquet --by country --window 1d --save total.parquet
    """

    column: tuple[str, ...] = option(
        (), "COLUMN", "a counted column to keep (default: all)", column_name, "-c"
    )
    by: tuple[str, ...] = option((), "COLUMN", "a saved key to keep; the others are merged over", column_name)
    where: Condition | None = option(None, "CONDITION", _WHERE, condition)
    trailing: tuple[Period, ...] | None = option(
        None,
        "LENGTHS",
        "for each saved window, count these lengths that end with it, such as 1d,7d,28d",
        _lengths,
    )

    def _check_time_options(self) -> None:
        if self.every or not (self.where or self.trailing):
            super()._check_time_options()

    def _check(self) -> None:
        if self.trailing and (self.every or self.save):
            raise UsageError(
                "--trailing takes no --every or --save. --window sets its steps, and "
                "--window 28d --every 1d gives one length that can be saved."
            )


class ImportJob(ResultOptions, ImportOptions):
    """Save the sketches of DataSketches or BigQuery as a table for merge and overlap.

    beam-f0 import users.sk -c user --save users.parquet
    beam-f0 import spark.parquet -c user --by country --time day --window 1d --save days.parquet
    """

    input: tuple[str, ...] = option(
        (),
        "INPUT",
        "a file that is one sketch, or a Parquet table of them",
        if_missing="name at least one sketch file, or a Parquet table of sketches",
    )
    output: str | None = option(None, "FILE", "also write the counts to a .jsonl, .csv or .parquet file")
    save: str | None = option(None, "FILE", "the Parquet table to write")
    every: Period | None = option(None, "LENGTH", "", Period.parse)  # Hidden, since it is refused.

    def _check(self) -> None:
        if not self.save:
            raise UsageError("give --save FILE, the table to write")
        if self.every:
            raise UsageError("import takes no --every; save plain windows, and slide them with merge")


class ExportJob(Options):
    """Convert saved sketches for another system.

    beam-f0 export days.parquet --to datasketches --output theta.parquet
    """

    input: tuple[str, ...] = option((), "INPUT", _SAVED, if_missing="name the table that --save wrote")
    to: str = option("", "SYSTEM", "datasketches or bigquery", one_of("datasketches", "bigquery"))
    output: str = option("", "FILE", "a .parquet table, or a .sk file for the bytes of a single sketch")
    column: tuple[str, ...] = option((), "COLUMN", "a counted column to export (default: all)", str, "-c")
    compressed: bool = switch("write smaller sketches: HLL_4, or Theta's version 4, which older readers lack")

    def _check(self) -> None:
        if not self.to:
            raise UsageError("give --to datasketches or --to bigquery")
        if not self.output.lower().endswith((".parquet", ".sk")):
            raise UsageError("give an --output that ends in .parquet for a table, or in .sk for one sketch")


class QuestionOptions(BoundsOptions, SavedOptions):
    column: tuple[str, ...] = option(
        (), "COLUMN", "the counted column, where there are several", column_name, "-c"
    )
    json: bool = switch("print JSON Lines instead of a table")


class OverlapJob(QuestionOptions):
    """Compare saved sets in pairs: their union, what they share, what only one has, and Jaccard's index.

    beam-f0 overlap march.parquet april.parquet
    beam-f0 overlap days.parquet --by country --where "window_start >= '2024-03-01'"
    """

    input: tuple[str, ...] = option(
        (), "INPUT", _SAVED, if_missing="name two or more tables that --save wrote, or one and --by"
    )
    column: tuple[str, ...] = option(
        (), "COLUMN", "the counted column to compare, or each table's in turn", short="-c", is_positional=True
    )
    by: tuple[str, ...] = option((), "COLUMN", "compare the values of this saved key, instead of the tables")
    where: Condition | None = option(None, "CONDITION", _WHERE, condition)
    plot: str | None = option(None, "FILE", "draw the matrix in a .png or .svg file")


class QueryJob(QuestionOptions):
    """Count a set expression: [conditions] on saved tables, joined by | (or), & (and) and - (but not).

    beam-f0 query days.parquet "[country = 'no'] & [country = 'se']"
    beam-f0 query days.parquet "[window_start < '2024-04-01'] - [window_start >= '2024-04-01']"
    """

    input: tuple[str, ...] = option((), "INPUT", _SAVED)
    expression: str | None = option(None, "TEXT", "the set expression (default: the last argument)")

    def _check(self) -> None:
        is_missing = self.expression is None and not any("[" in each for each in self.input[-1:])
        if is_missing or not self.tables:
            raise UsageError('name saved tables, and then an expression such as "[day = 1] & [day = 2]"')

    @property
    def tables(self) -> tuple[str, ...]:
        return self.input[:-1] if self.expression is None else self.input

    @property
    def text(self) -> str:
        return self.input[-1] if self.expression is None else self.expression


class RetentionJob(QuestionOptions):
    """For the values first seen in each window, count how many came back in each later one.

    beam-f0 retention days.parquet --window 1w --plot retention.png
    beam-f0 retention days.parquet --window 1mo --by country
    """

    by: tuple[str, ...] = option(
        (), "COLUMN", "a saved key, each of whose values has its own cohorts", column_name
    )
    window: Period | None = option(
        None, "LENGTH", "the length of a cohort, such as 1w or 1mo (default: the saved windows)", Period.parse
    )
    where: Condition | None = option(None, "CONDITION", _WHERE, condition)
    output: str | None = option(None, "FILE", "also write the counts to a .jsonl, .csv or .parquet file")
    plot: str | None = option(None, "FILE", "draw a heat map in a .png or .svg file")


class InfoJob(Options):
    """Describe saved sketches: their columns, keys, kind, error, windows and gaps.

    beam-f0 info days.parquet
    beam-f0 info history/ state/ --json
    """

    input: tuple[str, ...] = option(
        (),
        "INPUT",
        f"{_SAVED}, or a stream's state folder",
        if_missing="name at least one table that --save wrote, or a stream's state folder",
    )
    json: bool = switch("print JSON Lines instead of a table")
