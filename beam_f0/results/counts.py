"""The table of counts, and its forms as JSON Lines, CSV and Parquet."""

import json
import math
import os
from collections.abc import Iterable, Iterator
from typing import Any, BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray
from pyarrow import types

from beam_f0.columnar import keys as keying
from beam_f0.columnar.keys import Keys
from beam_f0.columnar.tally import Tally
from beam_f0.columnar.tallying import count_column
from beam_f0.columnar.time.windows import END, START
from beam_f0.columnar.time.zones import Seconds
from beam_f0.errors import UsageError
from beam_f0.io import writing
from beam_f0.io.paths import Source
from beam_f0.readers.reader import BadRow
from beam_f0.sketches.estimate import DEFAULT_CONFIDENCE

SKETCH = "sketch"
INSTANT = pa.timestamp("us", "UTC")
WINDOW_FIELDS = {START: "window_start", END: "window_end"}
TOTAL, TOTAL_FIELD = "\x01total", "total_over"
"""With --totals: the key that says how many key columns a group is a total over, and a field for them."""
LENGTH, COMPLETE = "length", "complete"
"""The fields that --trailing adds."""
FEW_HASHES = "few_hashes"

_BAD_ROWS = pa.schema({"file": pa.string(), "line": pa.int64(), "reason": pa.string(), "text": pa.string()})
_JSON_BATCH_ROWS = 1 << 14
# What a spreadsheet would run as a formula. A plain negative number is harmless.
_FORMULA, _NUMBER = r"^(\s*[=+\-@]|[\t\r])", r"^-\d+(\.\d+)?$"


def result_table(column: str | pa.Array, keys: Keys, fields: dict[str, pa.Array]) -> pa.Table:
    """Rows of counts. `key` is a struct of the key columns, or null when there are none."""
    length = len(next(iter(fields.values())))
    windows = {
        field: pc.multiply(keys[name], 10**6).view(INSTANT) if name in keys else pa.nulls(length, INSTANT)
        for name, field in WINDOW_FIELDS.items()
    }
    own = {name: values for name, values in keys.items() if name not in (*WINDOW_FIELDS, TOTAL)}
    if TOTAL in keys:
        last_names = [list(own)[len(own) - depth :] for depth in range(len(own) + 1)]
        fields = fields | {TOTAL_FIELD: pa.array(last_names, pa.list_(pa.string())).take(keys[TOTAL])}
    name = pa.repeat(column, length) if isinstance(column, str) else column
    return pa.table({"column": name, "key": _struct(own, length)} | windows | fields)


def no_counts(key_names: Iterable[str]) -> pa.Table:
    """A table with every field, a sketch too, and no rows."""
    nothing = Tally.of_no_rows()
    fields = count_column(nothing, "", DEFAULT_CONFIDENCE) | {SKETCH: pa.nulls(1, pa.large_binary())}
    return result_table("", {name: pa.nulls(1, pa.string()) for name in key_names}, fields).slice(0, 0)


def bad_row_table(rows: Iterable[tuple[Source, BadRow]]) -> pa.Table:
    def text(value: object) -> str:
        return str(value).encode(errors="backslashreplace").decode()

    records = [
        {"file": text(source), "line": row.line, "reason": text(row.reason), "text": text(row.text)}
        for source, row in rows
    ]
    return pa.Table.from_pylist(records, _BAD_ROWS)


def _struct(keys: Keys, length: int) -> pa.Array:
    return pa.StructArray.from_arrays(list(keys.values()), list(keys)) if keys else pa.nulls(length)


def keys_of(table: pa.Table | pa.RecordBatch) -> Keys:
    key = keying.contiguous(table["key"]) if "key" in table.column_names else pa.nulls(0)
    return dict(zip(key.type.names, key.flatten(), strict=True)) if types.is_struct(key.type) else {}


def seconds(instants: pa.ChunkedArray) -> Seconds:
    """As numbers, since they may lie beyond the years that datetime can hold. Null is 0."""
    return instants.cast(pa.int64()).fill_null(0).to_numpy() // 10**6


def edges(table: pa.Table) -> tuple[Seconds, Seconds]:
    """The starts and ends of the windows, widened to whole seconds."""
    return seconds(table["window_start"]), -seconds(pc.negate(table["window_end"].cast(pa.int64())))


def total_depths(table: pa.Table | pa.RecordBatch) -> NDArray[np.int32]:
    """How many of the last key columns each row is a total over."""
    if TOTAL_FIELD not in table.column_names:
        return np.zeros(table.num_rows, np.int32)
    return keying.contiguous(pc.list_value_length(table[TOTAL_FIELD])).to_numpy()


def in_order(tables: list[pa.Table], columns: list[str]) -> pa.Table:
    """One table, by column, then key (null last, and totals after that), then window."""
    pieces = [keys_of(table) for table in tables]
    keys = {name: keying.concatenate([piece[name] for piece in pieces]) for name in pieces[0]}
    table = pa.concat_tables(table.drop_columns("key") for table in tables)
    table = table.add_column(1, "key", _struct(keys, table.num_rows))
    times = [table["window_start"]]
    if LENGTH in table.column_names:  # Those that end together lie together, the shortest first.
        times = [table["window_end"], pc.subtract(table["window_end"], table["window_start"])]
    ranks = [
        pc.index_in(table["column"], pa.array(columns, pa.string())),
        *keys.values(),
        total_depths(table),
        *times,
    ]
    order = pa.table({str(index): rank for index, rank in enumerate(ranks)})
    return table.take(pc.sort_indices(order, [(name, "ascending") for name in order.column_names]))


def spelled(column: pa.Array) -> pa.Array:
    """Values as text, with times in ISO 8601."""
    if not types.is_timestamp(column.type):
        return keying.as_text(column)
    text = pc.replace_substring(column.cast(pa.timestamp(column.type.unit)).cast(pa.string()), " ", "T")
    text = pc.replace_substring_regex(text, r"\.0+$", "")
    return pc.binary_join_element_wise(text, "Z", "") if column.type.tz else text


def json_values(column: pa.Array) -> list[Any]:
    kind = column.type
    if types.is_floating(kind):  # JSON has no NaN or infinity.
        return [
            value if value is None or math.isfinite(value) else str(value) for value in column.to_pylist()
        ]
    if types.is_list(kind):
        return column.to_pylist()
    if types.is_decimal(kind) and kind.scale == 0:
        return [value if value is None else int(value) for value in column.to_pylist()]
    return (column if types.is_integer(kind) or types.is_boolean(kind) else spelled(column)).to_pylist()


def json_lines(table: pa.Table) -> Iterator[str]:
    """The rows as JSON objects, many lines at a time. They are ASCII, so no key can steer a terminal."""
    for batch in table.to_batches(_JSON_BATCH_ROWS):
        keys = {name: json_values(column) for name, column in keys_of(batch).items()}
        kept = [list(keys.items())[: len(keys) - depth] for depth in range(len(keys) + 1)]
        key_objects = [
            {name: values[row] for name, values in kept[depth]}
            for row, depth in enumerate(total_depths(batch).tolist())
        ]
        fields = batch.column_names
        columns = [key_objects if name == "key" else json_values(batch[name]) for name in fields]
        yield "".join(
            json.dumps(dict(zip(fields, row, strict=True))) + "\n" for row in zip(*columns, strict=True)
        )


def _write_jsonl(table: pa.Table, file: BinaryIO) -> None:
    for lines in json_lines(table):
        file.write(lines.encode())


def _write_csv(table: pa.Table, file: BinaryIO) -> None:
    import pyarrow.csv

    columns: dict[str, pa.Array] = {}
    for name in table.column_names:
        if name == "key":
            columns |= {f"key.{key}": column for key, column in keys_of(table).items()}
        else:
            columns[name] = keying.contiguous(table[name])
    pyarrow.csv.write_csv(pa.table({name: _csv_cells(column) for name, column in columns.items()}), file)


def _csv_cells(column: pa.Array) -> pa.Array:
    if types.is_integer(column.type) or types.is_floating(column.type) or types.is_boolean(column.type):
        return column
    text = pc.binary_join(column, ",") if types.is_list(column.type) else spelled(column)
    is_formula = pc.and_not(pc.match_substring_regex(text, _FORMULA), pc.match_substring_regex(text, _NUMBER))
    return pc.if_else(is_formula, pc.binary_join_element_wise("'", text, ""), text)


def _write_parquet(table: pa.Table, file: BinaryIO) -> None:
    import pyarrow.parquet

    pyarrow.parquet.write_table(table, file, write_page_checksum=True)


_WRITERS = {".jsonl": _write_jsonl, ".ndjson": _write_jsonl, ".csv": _write_csv, ".parquet": _write_parquet}


def _extension(path: str) -> str:
    return os.path.splitext(path)[1].lower()


def check_format(path: str) -> None:
    if _extension(path) not in _WRITERS:
        raise UsageError(f"{path}: the name must end in .jsonl, .csv or .parquet, which says how to write it")


def check_output(path: str) -> None:
    check_format(path)
    writing.check_writable(path)


def write_table(table: pa.Table, path: str) -> None:
    with writing.replacing(path) as file:
        _WRITERS.get(_extension(path), _write_jsonl)(table, file)
