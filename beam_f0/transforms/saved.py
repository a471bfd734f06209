"""The public transforms that read and write tables of saved sketches."""

import os
import zlib
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from functools import partial, reduce
from itertools import chain, pairwise
from typing import Any, NamedTuple

import apache_beam as beam
import pyarrow as pa
import pyarrow.compute as pc
from apache_beam.pvalue import AsIter, AsSingleton, TaggedOutput
from apache_beam.transforms.window import GlobalWindows, IntervalWindow

from beam_f0.columnar import keys as keying
from beam_f0.columnar.tally import from_ipc, to_ipc
from beam_f0.errors import DataError, JobError, restated
from beam_f0.io.paths import Source
from beam_f0.options.jobs import MOST_SHARDS, AtLeastOptions
from beam_f0.options.keywords import KeywordError, worded_for_keywords
from beam_f0.options.reading import ReadOptions
from beam_f0.readers.value_types import ColumnTypes, check_types, for_header
from beam_f0.results import counts as results
from beam_f0.results import folders
from beam_f0.results.gathering import Outputs, Piece
from beam_f0.results.outputs import check_outputs
from beam_f0.results.saved.compatibility import merged_header, open_saved
from beam_f0.results.saved.folders import parts_of
from beam_f0.results.saved.header import SKETCH, Header, as_new_run
from beam_f0.results.saved.reader import SavedFile
from beam_f0.results.saved.writer import write_saved
from beam_f0.sketches.base import Sketch, check_integer
from beam_f0.sketches.kmv import KMV
from beam_f0.transforms import lineage
from beam_f0.transforms.parallelism import options_of, shard_count
from beam_f0.transforms.steps.reading import alone
from beam_f0.transforms.steps.tallying import types_of, unified
from beam_f0.transforms.tables import TablesRead

PathLike = str | os.PathLike[str]
_KINDS = {int: "numbers", float: "numbers", str: "text", bytes: "text"}
_FACTS = "facts"
_BATCH_BYTES, _ROW_BYTES = 4 << 20, 200


class SavedSketch(NamedTuple):
    """A row of a saved table. `rows` and `nulls` are None where the table's maker did not know them.

    Example:
        p | f0.ReadSketches("days/") | beam.Filter(lambda row: row.window_start.year == 2025)
    """

    column: str
    key: dict[str, Any]
    window_start: datetime | None
    window_end: datetime | None
    sketch: Sketch
    rows: int | None = None
    nulls: int | None = None


class _Described(SavedSketch):
    """A `SavedSketch` that knows how it was counted. The header is no field, since programs unpack those."""

    header: Header

    def _replace(self, /, **changes: Any) -> Any:
        row, header = SavedSketch(*self)._replace(**changes), self.header
        if (row.window_start, row.window_end) != (self.window_start, self.window_end):
            header = replace(header, rule=None)
        if row.column != self.column and self.column in header.kinds:
            header = replace(header, kinds={row.column: header.kinds[self.column]})
        return described(row, header)

    def __repr__(self) -> str:
        return repr(SavedSketch(*self))


def described(row: SavedSketch, header: Header) -> SavedSketch:
    result = _Described(*row)
    result.header = header
    return result


def header_of_all(headers: list[Header]) -> Header:
    """For sketches that go into one table. Raises if a value could count twice among them."""
    first, kinds = headers[0], dict[str, list[ColumnTypes]]()
    if other := next((each for each in headers if each.normalize != first.normalize), None):
        steps = " and ".join(",".join(each.normalize) or "none" for each in (first, other))
        raise DataError(
            f"the values went through different normalize steps ({steps}), so some would count twice"
        )
    for header in headers:
        for name, found in header.kinds.items():
            kinds.setdefault(name, []).append(
                ColumnTypes(frozenset(found), header.is_schemaless, "some rows")
            )
    with worded_for_keywords(ReadOptions):
        for name, holders in kinds.items():
            # The batches of one JSON file may each hold another kind.
            if not all(each.is_schemaless for each in holders):
                check_types(name, holders, "Read it with")
    return Header(
        reduce(Sketch.__or__, (each.template for each in headers)),
        first.rule if all(each.rule == first.rule for each in headers) else None,
        *for_header(kinds),
        first.normalize,
    )


def window_edges(window: Any) -> tuple[datetime | None, datetime | None]:
    if not isinstance(window, IntervalWindow):
        return None, None
    return datetime.fromtimestamp(float(window.start), UTC), datetime.fromtimestamp(float(window.end), UTC)


class SketchOrigin(NamedTuple):
    """What the maker or reader of sketches tells `WriteSketches`, for when no row can."""

    header: Header
    key_names: list[str]
    sources: list[Source]


class ReadSketches(beam.PTransform):
    """Gives a `SavedSketch` for each row of `table` and any `more`: saved files, folders or globs.

        p | f0.ReadSketches("days/") | beam.Map(lambda row: (row.key["country"], row.sketch))

    Tables that cannot be merged with one another raise `ValueError` here, before the pipeline runs.
    """

    def __init__(self, table: PathLike, *more: PathLike) -> None:
        super().__init__()
        self._inputs = [os.fspath(each) for each in (table, *more)]
        with restated(JobError, KeywordError):
            files = open_saved(self._inputs)
            header = merged_header(files, list({column for file in files for column in file.columns}))
        sources = [part.source for file in files for part in parts_of(file)]
        rule = (
            files[0].header.rule if all(file.header.rule == files[0].header.rule for file in files) else None
        )
        self._origin = SketchOrigin(replace(header, rule=rule, runs=frozenset()), files[0].key_names, sources)

    def expand(self, begin: beam.pvalue.PBegin) -> beam.PCollection:
        rows = (
            begin
            | "Start" >> beam.Impulse()
            | "Tables" >> beam.FlatMap(_find, self._inputs).with_output_types(Any)
            | "Spread" >> beam.Reshuffle()
            | "Read" >> beam.FlatMap(_read)
        )
        return lineage.tell(rows, self._origin)


def _find(_: bytes, inputs: list[str]) -> list[SavedFile]:
    return [part for file in open_saved(inputs) for part in parts_of(file)]


def _read(file: SavedFile) -> Iterator[SavedSketch]:
    header = replace(file.header, runs=frozenset())
    for table in file.batches():
        rows = table.drop_columns(SKETCH).to_pylist()
        for row, sketch in zip(rows, file.sketches(table), strict=True):
            window, sizes = (row["window_start"], row["window_end"]), (row["rows"], row["nulls"])
            yield described(SavedSketch(row["column"], row.get("key") or {}, *window, sketch, *sizes), header)


class WriteSketches(beam.PTransform):
    """Writes a bounded collection as one table for `merge`, `overlap` and `export`, and gives its path.

        visits | f0.BuildSketch.PerKey() | f0.WriteSketches("users.parquet", "user", by="country")

    An element is a `SavedSketch`, a sketch, or `(key, sketch)`. The last two are saved under their Beam
    window. What `ReadSketches` and `BuildSketch.Columns` know of how the sketches were made is recorded.

    Args:
        path: A file, or as a string that ends in a slash, a folder to which the workers write parts.
        column: What bare sketches count.
        by: The name of a pair's key, or of each part of a tuple.
        value_type: Such as `int` or `str`. It is recorded so that `merge` can refuse to mix the two.
        shards: How many workers can write a folder at once. By default it follows the runner.
    """

    def __init__(
        self,
        path: PathLike,
        column: str = "value",
        *,
        by: Sequence[str] | str = "key",
        value_type: type | None = None,
        shards: int | None = None,
    ) -> None:
        super().__init__()
        if value_type is not None and value_type not in _KINDS:
            raise ValueError(f"value_type must be int, float, str or bytes; got {value_type!r}")
        self._path, self._column = os.fspath(path), column
        self._by, self._kinds = (
            [by] if isinstance(by, str) else list(by),
            [_KINDS[value_type]] if value_type else [],
        )
        self._shards = None if shards is None else check_integer("shards", shards, 1, MOST_SHARDS)
        self._check([])

    def _check(self, inputs: list[Source]) -> None:
        with restated(JobError, KeywordError):
            check_outputs(AtLeastOptions(save=self._path), inputs, may_replace_input=self._path)

    def expand(self, sketches: beam.PCollection) -> beam.PCollection:
        if not sketches.is_bounded:
            raise ValueError("WriteSketches writes one table, so it needs a bounded collection")
        if isinstance(kind := sketches.element_type, type) and not _may_hold_sketches(kind):
            raise _wrong_type(kind)
        origins = list(lineage.told_upstream(sketches, SketchOrigin))
        self._check([source for origin in origins for source in origin.sources])
        key_names = list(dict.fromkeys(name for origin in origins for name in origin.key_names))
        table = _Table(
            AtLeastOptions(save=self._path), self._kinds, [each.header for each in origins], key_names
        )
        batched = (
            sketches
            | "Rows" >> beam.Map(_as_row, self._column, self._by).with_output_types(Any)
            | "Together" >> beam.WindowInto(GlobalWindows())
            | "Batch" >> beam.ParDo(_BatchFn()).with_outputs(_FACTS, main="tables")
        )
        facts = AsSingleton(
            batched[_FACTS] | "Facts" >> beam.CombineGlobally(_Facts.total).with_output_types(Any)
        )
        written = alone(batched, "tables")
        if folders.is_folder(self._path):
            shards = self._shards or shard_count(options_of(sketches.pipeline))
            written = (
                written
                | "Shard" >> beam.Map(_in_shard, shards)
                | "Group" >> beam.GroupByKey()
                | "Write parts" >> beam.FlatMap(_write_parts, table, facts).with_output_types(Any)
            )
        # Files that fail their last check must leave an earlier table as it was.
        checks = [AsIter(read.checked) for read in lineage.told_upstream(sketches, TablesRead)]
        once = sketches.pipeline | "Once" >> beam.Impulse()
        return once | "Write" >> beam.Map(_write, table, facts, AsIter(written), *checks)


def _may_hold_sketches(kind: type) -> bool:
    is_pair = issubclass(kind, tuple) and len(getattr(kind, "_fields", "kv")) == 2
    return kind in (object, Any) or is_pair or issubclass(kind, Sketch | SavedSketch)


def _wrong_type(kind: type) -> TypeError:
    return TypeError(
        f"WriteSketches takes sketches or (key, sketch) pairs, not {kind.__name__}; BuildSketch makes them"
    )


def _as_row(element: Any, column: str, by: list[str], window: Any = beam.DoFn.WindowParam) -> SavedSketch:
    if isinstance(element, SavedSketch):
        return element
    is_pair = isinstance(element, tuple) and len(element) == 2
    sketch = element[1] if is_pair else element
    if not isinstance(sketch, Sketch):
        raise _wrong_type(type(sketch))
    parts = () if not is_pair else element[0] if isinstance(element[0], tuple) else element[:1]
    if is_pair and len(parts) != len(by):
        raise ValueError(f"the key {element[0]!r} has {len(parts)} parts, but `by` names {len(by)}")
    return SavedSketch(column, dict(zip(by, parts, strict=False)), *window_edges(window), sketch)


@dataclass
class _Facts:
    """What must be known of all the rows before any is written."""

    templates: dict[bytes, Sketch] = field(default_factory=dict)
    headers: dict[str, Header] = field(default_factory=dict)
    columns: set[str] = field(default_factory=set)
    bare_columns: set[str] = field(default_factory=set)
    """Those with a row that has no header."""
    key_types: set[bytes] = field(default_factory=set)
    windows: set[tuple[datetime, datetime]] = field(default_factory=set)
    """Of rows that know their number of rows."""

    @classmethod
    def of(cls, rows: list[SavedSketch], table: pa.Table) -> "_Facts":
        headers = {id(row.header): row.header for row in rows if isinstance(row, _Described)}
        bare = [row for row in rows if not isinstance(row, _Described)]
        template = reduce(Sketch.__or__, (row.sketch._empty() for row in rows))
        edges = ((row.window_start, row.window_end) for row in rows if row.rows is not None)
        return cls(
            {template.to_bytes(): template},
            {str(header.to_json()): header for header in headers.values()},
            {row.column for row in rows},
            {row.column for row in bare},
            {types_of(results.keys_of(table))},
            {(start, end) for start, end in edges if start and end},
        )

    @classmethod
    def total(cls, all_facts: Iterable["_Facts"]) -> "_Facts":
        total = cls()
        for facts in all_facts:
            for name, own in vars(total).items():
                own.update(getattr(facts, name))
        return total


class _BatchFn(beam.DoFn):
    """Rows to stored tables of a few megabytes, and to their `_Facts`."""

    def start_bundle(self) -> None:
        self._rows: list[SavedSketch] = []
        self._stored: list[bytes] = []
        self._size = 0

    def process(self, row: Any) -> Iterator[Any]:
        self._rows.append(row)
        self._stored.append(row.sketch.to_bytes())
        self._size += len(self._stored[-1]) + _ROW_BYTES + len(repr(row.key))
        if self._size > _BATCH_BYTES:
            yield from self._flush()

    def finish_bundle(self) -> Iterator[Any]:
        yield from self._flush()

    def _flush(self) -> Iterator[Any]:
        if self._rows:
            table = _table(self._rows, self._stored)
            yield TaggedOutput(_FACTS, GlobalWindows.windowed_value(_Facts.of(self._rows, table)))
            yield GlobalWindows.windowed_value(to_ipc(table))
            self.start_bundle()


def _key_column(keys: list[Any]) -> pa.Array:
    """Types are joined as those of two batches are. Arrow would cut a datetime down to its date."""
    places: dict[type, list[int]] = {}
    for place, key in enumerate(keys):
        places.setdefault(type(key), []).append(place)
    parts = [keying.plain(pa.array([keys[place] for place in each])) for each in places.values()]
    return keying.concatenate(parts).take(pc.sort_indices(pa.array(chain(*places.values()))))


def _table(rows: list[SavedSketch], stored: list[bytes]) -> pa.Table:
    key_names = dict.fromkeys(name for row in rows for name in row.key)
    keys = {name: _key_column([row.key.get(name) for row in rows]) for name in key_names}
    sizes = {name: pa.array([getattr(row, name) for row in rows], pa.int64()) for name in ("rows", "nulls")}
    *numbers, exact = map(pa.array, zip(*(row.sketch.estimate() for row in rows), strict=True))
    capped = (pc.min_element_wise(each, pc.subtract(sizes["rows"], sizes["nulls"])) for each in numbers)
    fields = dict(zip(("distinct", "lower", "upper", "exact"), [*capped, exact], strict=True)) | sizes
    fields[SKETCH] = pa.array(stored, pa.large_binary())
    table = results.result_table(pa.array([row.column for row in rows]), keys, fields)
    for name in results.WINDOW_FIELDS.values():
        edges = pa.array([getattr(row, name) for row in rows], results.INSTANT)
        table = table.set_column(table.column_names.index(name), name, edges)
    return table


class _Table(NamedTuple):
    """What is known of the table when the pipeline is built."""

    job: AtLeastOptions
    kinds: list[str]
    upstream: list[Header]
    """The headers of the sketches' origins, for those that have lost theirs on the way."""
    key_names: list[str]
    """Those of the origins, for a table without rows."""

    def outputs(self, facts: _Facts) -> Outputs:
        headers = [facts.headers[name] for name in sorted(facts.headers)]
        if facts.bare_columns or not headers:
            for header in self.upstream:
                only = [*header.kinds.values()] if len(header.kinds) == 1 else []
                kinds = {name: found for name in facts.bare_columns for found in only} | header.kinds
                headers.append(replace(header, kinds=kinds))
        template = reduce(Sketch.__or__, facts.templates.values()) if facts.templates else None
        header = header_of_all(headers) if headers else Header(KMV())
        header = replace(header, template=header.template if template is None else template)
        if facts.bare_columns:
            header = replace(header, rule=None)
        if self.kinds:
            header = replace(header, kinds=dict.fromkeys(sorted(facts.columns), self.kinds) | header.kinds)
        return Outputs(
            self.job, header, partial(results.in_order, columns=sorted(facts.columns)), self.job.save
        )


def _completed(stored: bytes, facts: _Facts, header: Header) -> pa.Table:
    """A batch with the keys of all the others, and without numbers of rows that could not be added up."""
    table = from_ipc(stored)
    own = results.keys_of(table)
    key_names = dict.fromkeys(
        name for each in sorted(facts.key_types) for name in from_ipc(each).column_names
    )
    keys = unified({name: own.get(name, pa.nulls(len(table))) for name in key_names}, facts.key_types)
    if keys:
        table = table.set_column(1, "key", pa.StructArray.from_arrays(list(keys.values()), list(keys)))
    if not header.rule and any(start < end for (_, end), (start, _) in pairwise(sorted(facts.windows))):
        for name in ("rows", "nulls"):
            table = table.set_column(table.column_names.index(name), name, pa.nulls(len(table), pa.int64()))
    return table


def _in_shard(stored: bytes, shards: int) -> tuple[int, bytes]:
    return zlib.crc32(stored) % shards, stored


def _write_parts(shard: tuple[int, Iterable[bytes]], table: _Table, facts: _Facts) -> Iterator[Piece]:
    outputs = table.outputs(facts)
    pieces = outputs.write(_completed(stored, facts, outputs.header) for stored in shard[1])
    return (piece for piece in pieces if piece.drafts)


def _write(_: bytes, table: _Table, facts: _Facts, written: Iterable[Any], *checks: Any) -> str:
    outputs, path = table.outputs(facts), str(table.job.save)
    if folders.is_folder(path):
        outputs.commit(list(written) or list(outputs.write([results.no_counts(table.key_names)])))
    else:
        tables = [_completed(stored, facts, outputs.header) for stored in written]
        whole = outputs.in_order(tables or [results.no_counts(table.key_names)])
        write_saved(whole, as_new_run(whole, outputs.header, [path]), path)
    return path
