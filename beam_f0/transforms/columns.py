"""The columnar transforms: batches in, counts or sketches out, with no Beam element for each row."""

import copy
import keyword
from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import datetime, timedelta, tzinfo
from typing import Any, NamedTuple, Optional, Self

import apache_beam as beam
import pyarrow as pa
from apache_beam.transforms.window import GlobalWindows

from beam_f0.columnar import keys as keying
from beam_f0.columnar.tally import Tally, from_ipc, to_ipc
from beam_f0.columnar.tallying import COUNT_FIELDS, SHARDS, Tallier, group_sketches
from beam_f0.columnar.time.windows import WindowRule
from beam_f0.errors import restated
from beam_f0.hashing.columns import hash_rows
from beam_f0.hashing.hasher import Hasher
from beam_f0.io.scratch import Scratch
from beam_f0.options.jobs import MOST_SHARDS
from beam_f0.options.keywords import job_from_keywords
from beam_f0.options.reading import TimeOptions
from beam_f0.results import counts as results
from beam_f0.results.counting import counts_table
from beam_f0.results.saved.header import Header
from beam_f0.sketches.base import Sketch, check_integer
from beam_f0.sketches.estimate import DEFAULT_CONFIDENCE, Estimate, check_confidence
from beam_f0.transforms import lineage
from beam_f0.transforms.batches import BatchColumns, Values
from beam_f0.transforms.combine_fns import MergeTalliesFn
from beam_f0.transforms.internals import row_of
from beam_f0.transforms.parallelism import branch_count, options_of, shard_count
from beam_f0.transforms.saved import SavedSketch, SketchOrigin, described, header_of_all, window_edges
from beam_f0.transforms.steps import tallying
from beam_f0.transforms.steps.reading import typed
from beam_f0.transforms.steps.tallying import Partial
from beam_f0.transforms.tables import normalize_steps
from beam_f0.transforms.template import check_template, describe

_VALUES = "values"
_EDGES = tuple(results.WINDOW_FIELDS.values())
_ROW_FIELDS = {"distinct": int, "lower": int, "upper": int, "exact": bool}
_KEY_TYPES = {str: pa.string(), int: pa.int64(), float: pa.float64(), bool: pa.bool_(), bytes: pa.binary()}


class ColumnCount(NamedTuple):
    """The distinct count of one column under one key. `rows` includes `nulls`.

    Example:
        tables | f0.CountDistinct.Columns("user") | beam.Map(lambda count: count.distinct)
    """

    column: str
    key: dict[str, Any]
    distinct: int
    lower: int
    upper: int
    exact: bool
    rows: int
    nulls: int

    @property
    def estimate(self) -> Estimate:
        return Estimate(self.distinct, self.lower, self.upper, self.exact)


class WindowColumnCount(NamedTuple):
    """A `ColumnCount` in one of the windows that `window=` makes. Its edges are in UTC.

    Example:
        days = tables | f0.CountDistinct.Columns("user", time="at", window="1d")
        days | beam.Map(lambda count: (count.window_start.date(), count.distinct))
    """

    column: str
    key: dict[str, Any]
    distinct: int
    lower: int
    upper: int
    exact: bool
    rows: int
    nulls: int
    window_start: datetime
    window_end: datetime

    @property
    def estimate(self) -> Estimate:
        return Estimate(self.distinct, self.lower, self.upper, self.exact)


class _Columns(beam.PTransform):
    _NAME: str

    def __init__(
        self,
        columns: Sequence[str] | str,
        sketch: Sketch | None = None,
        *,
        by: Sequence[str] | str = (),
        time: str | None = None,
        window: str | timedelta | None = None,
        every: str | timedelta | None = None,
        timezone: str | tzinfo | None = None,
        time_format: str | None = None,
        shards: int | None = None,
    ) -> None:
        super().__init__()
        self._columns, self._by = _names("columns", columns), _names("by", by)
        if not self._columns:
            raise ValueError("columns must name at least one column")
        times = {"window": window, "every": every, "timezone": timezone, "time_format": time_format}
        self._template = check_template(sketch)
        self._times = job_from_keywords(TimeOptions, time=time, **times)
        self._shards = None if shards is None else check_integer("shards", shards, 1, MOST_SHARDS)
        self._rule = self._times.window_rule()

    def default_label(self) -> str:
        keys = f" by {', '.join(self._by)}" if self._by else ""
        windows = f" per {self._rule}" if self._rule else ""
        return f"{self._NAME}.Columns({', '.join(self._columns)}{keys}{windows})".replace("/", " ")

    def display_data(self) -> dict[str, Any]:
        windows = {"window": str(self._rule)} if self._rule else {}
        return {
            "columns": ", ".join(self._columns),
            "by": ", ".join(self._by),
            "sketch": describe(self._template),
            **windows,
        }

    def _merged(self, batches: beam.PCollection) -> tuple[beam.PCollection, beam.PCollection]:
        """The shards of the tally, and the `Values` that were met."""
        if not isinstance(batches, beam.PCollection):
            raise TypeError("Columns takes one collection; with_bad_rows() gives two, the tables first")
        columns = BatchColumns(self._columns, self._by, self._times, normalize_steps(batches))
        columns.check(batches)
        options = options_of(batches.pipeline)
        template, is_keyed = self._template, bool(self._by or self._rule)
        is_one_count = batches.is_bounded and batches.windowing.is_default()
        # A running stream keeps its state by shard, so its number must not follow the runner's options.
        shards = self._shards or (shard_count(options) if batches.is_bounded else SHARDS)
        limit = tallying.memory_limit(options, Scratch()) if is_one_count else None
        fn = _SketchFn(columns, template, shards, limit, batches.windowing.windowfn.is_merging())
        sketched = batches | "Sketch" >> beam.ParDo(fn).with_output_types(Any).with_outputs(
            _VALUES, main="partials"
        )
        partials = typed(sketched.partials, Partial)
        if not is_one_count:
            return partials | "Merge" >> beam.CombinePerKey(MergeTalliesFn(template)), sketched[_VALUES]
        if not is_keyed:
            zero = batches.pipeline | "Zero" >> beam.Create([(0, Tally.of_no_rows().to_bytes())])
            partials = (partials, zero) | beam.Flatten()
        branches = branch_count(options, shards=self._shards)
        merging = tallying.merging(template, is_keyed, len(self._columns), branches, Scratch())
        return partials | "Merge" >> merging, sketched[_VALUES]


class CountColumns(_Columns):
    """Counts columns of Arrow or pandas batches, and gives a `ColumnCount` for each column, key and window.

        tables | f0.CountDistinct.Columns(["user"], by=["country"], time="at", window="1d")

    Args:
        columns: Each is a name, a path into a struct (`user.id`) or a combination (`carrier+flight`).
        sketch: An empty sketch, by default `KMV(error=0.01)`.
        by: The key columns. Null is a key of its own. Without keys or windows, an empty input counts 0.
        time: The column that puts each row in a window. The results are then `WindowColumnCount`s.
        window, every, timezone, time_format: As for `beam-f0 count`, such as `"7d"`, `"1d"`, `"Asia/Tokyo"`.
        confidence: How often the bounds hold.
        shards: In how many shards the keys are merged. By default it follows the runner's workers.

    Beam's own windows apply as well: all the rows of a batch fall in that batch's window.
    """

    _NAME = "CountDistinct"
    _key_types: dict[str, type] | None = None

    def __init__(
        self,
        columns: Sequence[str] | str,
        sketch: Sketch | None = None,
        *,
        by: Sequence[str] | str = (),
        time: str | None = None,
        window: str | timedelta | None = None,
        every: str | timedelta | None = None,
        timezone: str | tzinfo | None = None,
        time_format: str | None = None,
        confidence: float = DEFAULT_CONFIDENCE,
        shards: int | None = None,
    ) -> None:
        times: Any = {"window": window, "every": every, "timezone": timezone, "time_format": time_format}
        super().__init__(columns, sketch, by=by, time=time, shards=shards, **times)
        self._confidence = check_confidence(confidence)

    def as_rows(self, key_types: Mapping[str, type] | None = None) -> Self:
        """The same transform, giving flat schema rows for `WriteToCsv`, `WriteToParquet` and the like.

        The fields are the keys, `column`, the window's edges if there are windows, `distinct`, `lower`,
        `upper` and `exact`. A key is spelled as text, unless `key_types` gives it `int`, `float`, `bool`
        or `bytes`: a schema is needed before any batch is seen.
        """
        for name, kind in (key_types or {}).items():
            if name not in self._by or kind not in _KEY_TYPES:
                raise ValueError(
                    f"key_types gives the keys in `by` str, int, float, bool or bytes; got {name!r}: {kind!r}"
                )
        fields = [*map(_field, self._by), "column", *_EDGES, *_ROW_FIELDS]
        if taken := {name for name in fields if fields.count(name) > 1}:
            raise ValueError(f"the rows would have two fields named {min(taken)!r}; rename that key first")
        twin = copy.copy(self)
        twin._key_types = {name: (key_types or {}).get(name, str) for name in self._by}
        return twin

    def expand(self, batches: beam.PCollection) -> beam.PCollection:
        counter = _Counter(self._columns, self._template, self._rule, self._confidence)
        shards, _ = self._merged(batches)
        if (key_types := self._key_types) is None:
            kind = WindowColumnCount if self._rule else ColumnCount
            return shards | "Estimate" >> beam.FlatMap(_counts, counter).with_output_types(kind)
        has_windows = bool(self._rule) or batches.windowing.windowfn != GlobalWindows()
        fields: list[Any] = [(_field(name), Optional[kind]) for name, kind in key_types.items()]  # noqa: UP045
        fields += [("column", str), *((edge, str) for edge in _EDGES if has_windows), *_ROW_FIELDS.items()]
        rows = beam.FlatMap(_rows, counter, key_types, [name for name, _ in fields])
        return shards | "Estimate" >> rows.with_output_types(row_of(fields))


class SketchColumns(_Columns):
    """Sketches columns of Arrow or pandas batches, and gives a `SavedSketch` for each column, key and window.

        tables | f0.BuildSketch.Columns(["user"], time="at", window="1d") | f0.WriteSketches("days.parquet")

    The arguments are those of `CountDistinct.Columns`. `WriteSketches` records the window rule, the kinds of
    value and the `normalize` of `ReadTables`, as `beam-f0 count --save` does.
    """

    _NAME = "BuildSketch"

    def expand(self, batches: beam.PCollection) -> beam.PCollection:
        shards, values = self._merged(batches)
        met: Any = ()
        if batches.is_bounded:  # Only such sketches can be written, and only then is a side input complete.
            met = beam.pvalue.AsList(values | "Values" >> beam.WindowInto(GlobalWindows()))
        counter = _Counter(self._columns, self._template, self._rule, DEFAULT_CONFIDENCE)
        header = Header(self._template, self._rule, is_schemaless=True, normalize=normalize_steps(batches))
        sketches = shards | "Sketches" >> beam.FlatMap(_sketches, counter, header, met).with_output_types(
            SavedSketch
        )
        return lineage.tell(sketches, SketchOrigin(header, self._by, []))


def _names(argument: str, given: Sequence[str] | str) -> list[str]:
    listed = [given] if isinstance(given, str) else list(given)
    if not all(isinstance(name, str) for name in listed):
        raise TypeError(f"{argument} must be column names, such as ['user', 'carrier+flight']; got {given!r}")
    return list(dict.fromkeys(listed))


def _field(name: str) -> str:
    """A key's name as a schema allows it: `user.country` is `user_country`, and `class` is `key_class`."""
    field = "".join(each if f"a{each}".isidentifier() else "_" for each in name)
    return field if field[:1].isalpha() and not keyword.iskeyword(field) else f"key_{field}"


class _SketchFn(tallying.TallyFn):
    """Without a `limit`, each batch is sent on at once, and so keeps its time, window and pane."""

    def __init__(
        self, columns: BatchColumns, template: Sketch, shards: int, limit: float | None, is_session: bool
    ) -> None:
        self._rule = columns.times.window_rule()
        by = columns.by if self._rule and self._rule.is_sliding else None
        super().__init__(template, shards, by, -1 if limit is None else limit)
        self._columns, self._is_session = columns, is_session

    def start_bundle(self) -> None:
        super().start_bundle()
        self._met: set[Values] = set()

    def process(self, batch: Any) -> Iterator[Partial]:
        if not (selected := self._columns.select(batch, self._rule)):
            return
        rows, values = selected
        if values not in self._met:
            self._met.add(values)
            yield beam.pvalue.TaggedOutput(_VALUES, values)
        if self._is_session:
            tallier = Tallier(self._template)
            tallier.add(rows.keys, rows.counted, rows.length)
            yield from _each_key_alone(tallier.take(), self._columns.by)
        else:
            yield from super().process(rows)


def _each_key_alone(tally: Tally, by: list[str]) -> Iterator[Partial]:
    """Beam joins the sessions of all that share a Beam key, so a hash of the key is the shard."""
    keys = [*(tally.keys[name] for name in by), pa.nulls(len(tally.rows))]
    table, hashes = from_ipc(tally.to_bytes()), hash_rows(keys, len(tally.rows), Hasher()).view("int64")
    for group, key in enumerate(hashes.tolist()):
        yield key if by else 0, to_ipc(table.slice(group, 1))


class _Counter(NamedTuple):
    columns: list[str]
    template: Sketch
    rule: WindowRule | None
    confidence: float

    def tables(self, shard: tuple[int, Any]) -> Iterator[tuple[Tally, str, pa.Table]]:
        for tally in tallying.windows(shard[1], self.template, self.rule, Scratch()):
            for column in self.columns:
                yield tally, column, counts_table(tally, [column], self.confidence)


def _counts(shard: tuple[int, Any], counter: _Counter) -> Iterator[Any]:
    kind, edges = (WindowColumnCount, _EDGES) if counter.rule else (ColumnCount, ())
    for _, column, table in counter.tables(shard):
        fields = (table[name].to_pylist() for name in ("key", *COUNT_FIELDS, *edges))
        for key, *rest in zip(*fields, strict=True):
            yield kind(column, key or {}, *rest)


def _rows(
    shard: tuple[int, Any],
    counter: _Counter,
    key_types: dict[str, type],
    fields: list[str],
    window: Any = beam.DoFn.WindowParam,
) -> Iterator[Any]:
    for _, _, table in counter.tables(shard):
        keys = [_as_type(name, column, key_types[name]) for name, column in results.keys_of(table).items()]
        edges = [keying.contiguous(table[edge]) for edge in _EDGES]
        if not counter.rule:
            edges = [pa.repeat(pa.scalar(each, results.INSTANT), len(table)) for each in window_edges(window)]
        columns = [*keys, table["column"], *(map(results.spelled, edges) if _EDGES[0] in fields else ())]
        columns += [table[name] for name in _ROW_FIELDS]
        for values in zip(*(column.to_pylist() for column in columns), strict=True):
            yield beam.Row(**dict(zip(fields, values, strict=True)))


def _as_type(name: str, column: pa.Array, kind: type) -> pa.Array:
    with restated(
        pa.ArrowException, ValueError, f"the key {name!r} is not {kind.__name__}, as key_types says"
    ):
        return results.spelled(column) if kind is str else column.cast(_KEY_TYPES[kind])


def _sketches(
    shard: tuple[int, Any],
    counter: _Counter,
    bare: Header,
    met: Iterable[Values],
    window: Any = beam.DoFn.WindowParam,
) -> Iterator[SavedSketch]:
    headers = [
        Header(counter.template, counter.rule, {name: [kind] for name, kind in kinds}, is_schemaless, steps)
        for kinds, steps, is_schemaless in sorted(set(met))
    ]
    header = header_of_all(headers or [bare])
    for tally, column, table in counter.tables(shard):
        fields = (table[name].to_pylist() for name in ("key", *_EDGES, "rows", "nulls"))
        sketches = group_sketches(tally, column, counter.template)
        for sketch, key, start, end, rows, nulls in zip(sketches, *fields, strict=True):
            if not counter.rule:
                start, end = window_edges(window)
            yield described(SavedSketch(column, key or {}, start, end, sketch, rows, nulls), header)
