"""A data frame as a reader: pandas, Polars, or anything that speaks the Arrow stream protocol."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from decimal import Decimal
from itertools import chain, islice
from typing import Any
from uuid import UUID

import numpy as np
import pyarrow as pa

from beam_f0.columnar import names
from beam_f0.columnar.names import Column
from beam_f0.errors import DataError, UsageError, first_line, quoted
from beam_f0.hashing.series import from_series
from beam_f0.hashing.values import lineage
from beam_f0.io.paths import Source
from beam_f0.options.reading import ReadOptions
from beam_f0.readers.reader import Batch, Reader, Receipt

_BATCH_ROWS = 1 << 18
_REFUSALS = (pa.ArrowException, OverflowError, UnicodeError, TypeError)
_NUMPY_SCALARS = {np.dtype(code).type for code in "?bhilqBHILQefdSU"}


def is_frame(given: Any) -> bool:
    return hasattr(given, "__arrow_c_stream__") or ("polars", "LazyFrame") in lineage(type(given))


class FrameReader(Reader):
    """Only the columns in use are converted, so another one cannot stop the count."""

    unit = "row"

    def __init__(self, frame: Any, options: ReadOptions) -> None:
        super().__init__(Source("frame", 0, label="the frame"), options)
        self._frame, self._stream = frame, None
        ancestors = lineage(type(frame))
        if ("pandas", "DataFrame") in ancestors:
            levels = [name for name in frame.index.names if name is not None and name not in frame.columns]
            self._frame = frame.reset_index(levels) if levels else frame
            labels = list(self._frame.columns)
        elif ("polars", "DataFrame") in ancestors or ("polars", "LazyFrame") in ancestors:
            labels = frame.collect_schema().names()
        else:
            self._stream = _open(frame)
            self._first = list(islice(self._stream, 1))
            labels = self._stream.schema.names
        self.columns = list(map(str, labels))
        self._labels = dict(zip(self.columns, labels, strict=True))
        self._twice = {name for name in self.columns if self.columns.count(name) > 1}
        in_use = " ".join([*options.column, *options.named_columns()]).casefold()
        parents = [name for name in self.columns if f"{name.casefold()}." in in_use]
        self._top_of = {name: name for name in self.columns}
        for parent in parents:
            nested = names.with_nested(next(self._tables([parent], peek=True), {}))
            self._top_of = dict.fromkeys(nested, parent) | self._top_of

    def available(self) -> list[str]:
        return list(self._top_of)

    def read(self, columns: list[str], receipt: Receipt) -> Iterator[Batch]:
        # A stream gives its rows once. A second reading only looks for a clue to the order of day and month.
        is_second, self._is_read = hasattr(self, "_is_read"), True
        for table in self._tables(list(dict.fromkeys(map(self._top_of.__getitem__, columns))), is_second):
            available = names.with_nested(table)
            for start in range(0, max(map(len, table.values()), default=0), _BATCH_ROWS):
                block = {name: available[name].slice(start, _BATCH_ROWS) for name in columns}
                yield _batch(block, receipt.lines)
                receipt.lines += len(block[columns[0]])

    def _tables(self, tops: list[str], peek: bool) -> Iterator[dict[str, Column]]:
        if twice := self._twice.intersection(tops):
            raise UsageError(f"the frame has two columns named {quoted(min(twice))}; rename one")
        if self._stream is not None:
            batches = (
                (self._first or [self._stream.schema.empty_table()])
                if peek
                else chain(self._first, self._stream)
            )
            yield from ({name: batch[name] for name in tops} for batch in batches)
        else:
            frame = self._frame.select(tops).collect() if hasattr(self._frame, "sink_csv") else self._frame
            yield {name: as_column(frame[self._labels[name]], name, self._may_mix(name)) for name in tops}

    def _may_mix(self, name: str) -> bool:
        """Values of several types can be hashed, but not cleaned, compared or used as keys."""
        options = self.options
        return not (options.null or options.normalize or names.find(name, options.named_columns()))

    def close(self) -> None:
        """DuckDB takes no other query on a connection whose stream is open."""
        if self._stream is not None:
            self._stream.close()


def _open(frame: Any) -> pa.RecordBatchReader:
    try:
        return pa.RecordBatchReader.from_stream(frame)
    except _REFUSALS as error:
        raise UsageError(
            f"this {type(frame).__name__} is not a table ({first_line(error)}); KMV.of counts one column"
        ) from None


def _batch(columns: dict[str, Column], rows_before: int) -> Batch:
    def locate(row: int) -> tuple[int, str]:
        return rows_before + row + 1, ", ".join(f"{name}={each[row]}" for name, each in columns.items())

    return Batch(columns, len(next(iter(columns.values()))), locate)


def as_column(series: Any, name: str, may_mix: bool = False) -> Column:
    """A column of pandas or Polars, with the same values and gaps. Periods and intervals become text."""
    try:
        kind = getattr(getattr(series.dtype, "categories", None), "dtype", series.dtype)
        if str(kind).startswith(("period", "interval")):
            return pa.array(series.astype(str).to_numpy(), pa.string(), mask=series.isna().to_numpy())
        values = series if hasattr(series.dtype, "tz") else from_series(series)
        if values is None:
            return pa.chunked_array(series)
        if isinstance(values, list) or getattr(values, "dtype", None) == np.dtype(object):
            return _of_objects(values, may_mix)
        return values if isinstance(values, pa.Array | pa.ChunkedArray) else pa.array(values)
    except _REFUSALS as error:
        raise DataError(
            f"the frame's column {quoted(name)} cannot be counted: {first_line(error)}; convert it to text"
        ) from None


def _of_objects(values: Any, may_mix: bool) -> Column:
    """Arrow would force mixed types into one, cutting a datetime down to its date, so each stays apart."""
    kinds = sorted(set(map(type, values)) - {type(None)}, key=str)
    if len(kinds) < 2:
        return _of_one_type(values)
    if not _NUMPY_SCALARS.isdisjoint(kinds):
        return _of_objects(
            [each.item() if type(each) in _NUMPY_SCALARS else each for each in values], may_mix
        )
    if kinds == [float, int]:
        with suppress(pa.ArrowException, OverflowError):
            return pa.array(values)
    if not may_mix:
        raise TypeError(f"it mixes {' and '.join(kind.__name__ for kind in kinds)}")
    code_of = {type(None): 0} | {kind: code for code, kind in enumerate(kinds)}
    codes = pa.array([code_of[type(value)] for value in values], pa.int8())
    parts = [_of_one_type([value if type(value) is kind else None for value in values]) for kind in kinds]
    return pa.UnionArray.from_sparse(codes, parts)


def _of_one_type(values: Sequence[Any]) -> Column:
    first = next((value for value in values if value is not None), None)
    if isinstance(first, set | frozenset):  # Equal sets may iterate in different orders.
        values = [None if value is None else sorted(value) for value in values]
    elif isinstance(first, UUID):  # Older Arrow does not know them.
        return pa.array([value and value.bytes for value in values], pa.uuid())
    elif hasattr(first, "asm8"):  # Arrow would cut the nanoseconds off pandas' times.
        import pandas as pd

        values = pd.Series(list(values))
    try:
        return pa.array(values)
    except OverflowError:
        return pa.array([None if value is None else Decimal(value) for value in values])
