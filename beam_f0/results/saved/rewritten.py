"""A saved or exported table that another engine has filtered and written again.

Spark and DuckDB keep the columns and drop the header. They may also move a column into `key=value` folders.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from pyarrow import types

from beam_f0.columnar import keys as keying
from beam_f0.columnar.names import Column
from beam_f0.columnar.tallying import COUNT_FIELDS
from beam_f0.columnar.time.windows import Period, WindowRule
from beam_f0.columnar.time.zones import DAY, UTC, Seconds
from beam_f0.errors import DataError, restated
from beam_f0.io.paths import Source
from beam_f0.readers.cleaning.times import TimeParser
from beam_f0.readers.naming import folder_columns
from beam_f0.results import counts as results
from beam_f0.results.counts import SKETCH, edges
from beam_f0.results.saved.header import Header, header_of
from beam_f0.results.saved.reader import SavedFile, opened
from beam_f0.results.saved.runs import name_of_file
from beam_f0.sketches.base import Sketch
from beam_f0.sketches.kmv import KMV

_FIELDS = ("column", "key", *results.WINDOW_FIELDS.values(), *COUNT_FIELDS, SKETCH)
_BATCH_ROWS = 256


def is_rewritten(schema: pa.Schema, source: Source) -> bool:
    """Whether a table has enough of our columns that it is no other program's own."""
    names = {*schema.names, *folder_columns(source)}
    has_key = "key" in schema.names and types.is_struct(schema.field("key").type)
    has_more = has_key or names >= set(results.WINDOW_FIELDS.values()) or names >= set(COUNT_FIELDS)
    return SKETCH in schema.names and "column" in names and has_more


def with_folders(table: pa.Table, source: Source) -> pa.Table:
    """With a column for each `key=value` folder that it lies in, unless it has one of that name."""
    for name, value in folder_columns(source).items():
        if name not in table.column_names:
            table = table.append_column(name, pa.repeat(pa.scalar(value, pa.string()), table.num_rows))
    return table


def holds_bytes(kind: pa.DataType) -> bool:
    return types.is_binary(kind) or types.is_large_binary(kind) or types.is_binary_view(kind)


def as_bytes(column: Column) -> pa.Array:
    return keying.plain(column).cast(pa.large_binary())


def first_sketch(file: pq.ParquetFile, column: str) -> bytes | None:
    stored = (as_bytes(batch[0]).drop_null() for batch in file.iter_batches(_BATCH_ROWS, columns=[column]))
    return next((each[0].as_py() for each in stored if len(each)), None)


def can_be_key(field: pa.Field) -> bool:
    is_row_number = field.name == "__index_level_0__"  # Which pandas adds to a frame that was filtered.
    return not (types.is_nested(field.type) or holds_bytes(field.type) or is_row_number)


@dataclass(frozen=True)
class RewrittenFile(SavedFile):
    @classmethod
    def of(cls, source: Source, read: Callable[[bytes], Sketch]) -> Self:
        """`read` makes a sketch of its bytes, or raises a ValueError."""
        with opened(source) as file:
            header, first = header_of(file, source), first_sketch(file, SKETCH)
        rows = cls(source, Header(KMV()), [], [], False, True).outline()
        starts, ends = np.unique(np.stack(edges(rows)), axis=1)
        has_windows = rows["window_start"].null_count < rows.num_rows
        try:
            template = KMV() if first is None else read(first)._empty()
        except (ValueError, TypeError) as error:
            raise DataError(f"{source}: {error}") from None
        rule = _rule_of(starts, ends) if has_windows else None
        known = header or Header(template, rule, knows_kind=first is not None)
        # Where windows overlap by no known rule, their rows cannot be added up.
        knows_rows = not rows["rows"].null_count and bool(known.rule or (starts[1:] >= ends[:-1]).all())
        return cls(
            source,
            replace(known, runs=frozenset([name_of_file(source, folder_columns(source))])),
            list(results.keys_of(rows)),
            rows["column"].unique().to_pylist(),
            has_windows,
            knows_rows,
            lost_header=not header,
        )

    def outline(self) -> pa.Table:
        with opened(self.source) as file:
            wanted = [name for name in file.schema_arrow.names if name != SKETCH]
            return self._as_saved(file.read(wanted, use_threads=False))

    def batches(self) -> Iterator[pa.Table]:
        with opened(self.source) as file:
            # Another engine's row group may be all of the table, so go by the size of an average row.
            rows = max((32 << 20) * file.metadata.num_rows // max(self.source.size, 1), 1)
            for batch in file.iter_batches(min(rows, 1 << 16), use_threads=False):
                yield self._as_saved(pa.table(batch))

    def _as_saved(self, table: pa.Table) -> pa.Table:
        table = with_folders(table, self.source)
        given, unknown = table.column_names, pa.nulls(table.num_rows, pa.int64())
        keys = results.keys_of(table) | {
            name.removeprefix("key."): table[name]
            for name in given
            if name not in _FIELDS and can_be_key(table.field(name))
        }
        keys = {name: keying.plain(key) for name, key in keys.items()}
        if all(name in given and not table[name].null_count for name in results.WINDOW_FIELDS.values()):
            keys |= {key: self._seconds(table, name) for key, name in results.WINDOW_FIELDS.items()}
        knows_rows = self.knows_rows and {"rows", "nulls"} <= set(given)
        fields = {name: table[name].cast(pa.int64()) if knows_rows else unknown for name in ("rows", "nulls")}
        if SKETCH in given:
            fields[SKETCH] = as_bytes(table[SKETCH])
        return results.result_table(keying.as_text(table["column"]), keys, fields)

    def _seconds(self, table: pa.Table, name: str) -> pa.Array:
        with restated(DataError, DataError, self.source):
            return pa.array(TimeParser(None, UTC, set(), list).parse_all(keying.plain(table[name]), name))


def _rule_of(starts: Seconds, ends: Seconds) -> WindowRule | None:
    """The rule in UTC that gives just these windows, if one does."""
    length = int(ends[0] - starts[0])
    lengths = [f"{round(length / DAY / 30.4)}mo", f"{length // DAY // 7}w", f"{length // DAY}d", f"{length}s"]
    for text in lengths:
        try:
            rule = WindowRule(period := Period.parse(text), period)
        except ValueError:
            continue
        if np.array_equal(rule.bounds(period.index(starts, UTC)), (starts, ends)):
            return rule
    return None


def lost_headers(files: list[SavedFile]) -> list[str]:
    """A note on what is unknown about the tables that have no header."""
    if not (lost := [file for file in files if file.lost_header]):
        return []
    more = f" and {len(lost) - 1:,} more" * (len(lost) > 1)
    note = (
        f"another program wrote {lost[0].source}{more} without the header, so the type of the values and "
        "any --normalize steps are unknown and unchecked."
    )
    if rule := lost[0].header.rule:
        note += f" So is the zone: the windows are taken to be {rule}."
    elif lost[0].has_windows:
        note += " So is the rule of the windows: merge them with --window and --timezone."
    return [note]
