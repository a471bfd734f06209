"""Other systems' sketches, bare or in a Parquet table, presented as if they were a saved table."""

import base64
import binascii
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, fields

import pyarrow as pa
from pyarrow import types

from beam_f0.columnar import keys as keying
from beam_f0.columnar import names
from beam_f0.columnar.tallying import COUNT_FIELDS
from beam_f0.columnar.time.windows import END, START
from beam_f0.errors import DataError, UsageError, quoted, restated
from beam_f0.io import paths
from beam_f0.io.paths import Source
from beam_f0.options.saved import ImportOptions
from beam_f0.readers.cleaning.times import TimeParser
from beam_f0.readers.formats import reading
from beam_f0.readers.naming import folder_columns
from beam_f0.readers.parquet.reader import open_parquet
from beam_f0.results import counts as results
from beam_f0.results.counts import SKETCH
from beam_f0.results.saved.header import OUR_FORMAT, Header, header_of
from beam_f0.results.saved.reader import NotSaved, SavedFile, require
from beam_f0.results.saved.rewritten import (
    RewrittenFile,
    as_bytes,
    can_be_key,
    first_sketch,
    holds_bytes,
    is_rewritten,
    with_folders,
)
from beam_f0.results.saved.runs import name_of_file
from beam_f0.sketches import wire
from beam_f0.sketches.base import Sketch, from_bytes
from beam_f0.sketches.interop.bigquery import from_bigquery, is_bigquery
from beam_f0.sketches.interop.datasketches import from_datasketches, is_datasketches
from beam_f0.sketches.kmv import KMV

FILE_KEY = "file"

_LARGEST_SKETCH = 1 << 30  # Twice a Theta sketch of the largest k.
_BATCH_ROWS = 256


def read_imported(data: bytes, seed: int) -> Sketch:
    """A sketch in any format that we know, raw or in Base64."""
    for attempt in (data, _from_base64(data)):
        if attempt.startswith(wire.MAGIC):
            return from_bytes(attempt)
        if is_bigquery(attempt):
            return from_bigquery(attempt)
        if is_datasketches(attempt):
            return from_datasketches(attempt, seed=seed)
    raise ValueError("this is not a Theta or HLL sketch of DataSketches, nor an HLL_COUNT sketch of BigQuery")


def _from_base64(data: bytes) -> bytes:
    with suppress(binascii.Error):
        return base64.b64decode(b"".join(data.strip().strip(b'"').split()), validate=True)
    return b""


@dataclass(frozen=True)
class ImportedFile(SavedFile):
    def _sketch(self, stored: bytes | None) -> Sketch:
        template = self.header.template
        # SQL gives NULL for the sketch of no rows.
        return template._empty() if stored is None else read_imported(stored, template.seed)


@dataclass(frozen=True)
class RewrittenExport(ImportedFile, RewrittenFile):
    pass


@dataclass(frozen=True)
class BareSketch(ImportedFile):
    def batches(self) -> Iterator[pa.Table]:
        values = folder_columns(self.source) | {FILE_KEY: str(self.source)}
        keys = {name: pa.array([value], pa.string()) for name, value in values.items()}
        yield _rows(self.columns[0], keys, pa.array([_content(self.source)], pa.large_binary()))


@dataclass(frozen=True)
class ImportedTable(ImportedFile):
    sketch_column: str
    options: ImportOptions

    def batches(self) -> Iterator[pa.Table]:
        with reading(self.source), open_parquet(self.source) as file:
            for stored in file.iter_batches(_BATCH_ROWS, use_threads=False):
                batch = with_folders(pa.table(stored), self.source)
                keys = {name: keying.plain(batch[name]) for name in self.key_names}
                keys |= self._windows(batch)
                yield _rows(self.columns[0], keys, as_bytes(batch[self.sketch_column]))

    def _windows(self, batch: pa.Table) -> keying.Keys:
        if not (rule := self.header.rule):
            return {}
        name = require(self.options.time or "", batch.column_names, self.source)
        parser = TimeParser(self.options.time_format, rule.zone, set(), lambda: self._whole_column(name))
        with restated(DataError, DataError, self.source):
            instants = parser.parse_all(keying.contiguous(batch[name]), name)
        starts, ends = rule.bounds(rule.every.index(instants, rule.zone))
        return keying.from_numpy({START: starts, END: ends})

    def _whole_column(self, name: str) -> Iterator[names.Column]:
        with open_parquet(self.source) as file:
            yield with_folders(file.read([name] * (name in file.schema_arrow.names)), self.source)[name]


def _rows(column: str, keys: keying.Keys, sketches: pa.Array) -> pa.Table:
    unknown = pa.nulls(len(sketches), pa.int64())
    return results.result_table(column, keys, {"rows": unknown, "nulls": unknown, SKETCH: sketches})


def _content(source: Source) -> bytes:
    if source.size > _LARGEST_SKETCH:
        raise DataError(f"{source}: this is too large to be a sketch, and is not Parquet")
    with reading(source):
        return paths.read_bytes(source.path)


def open_imported(source: Source, options: ImportOptions) -> SavedFile:
    with reading(source):
        with paths.open_bytes(source.path) as stream:
            is_table = stream.read(4) == b"PAR1"
        if not is_table:
            if options.time:
                raise UsageError(f"{source}: a bare sketch has no column for --time")
            data = _content(source)
            keys = [*folder_columns(source), FILE_KEY]
            return BareSketch(source, _header(source, data, options), keys, [options.name()], False, False)
        with open_parquet(source) as file:
            schema, header = file.schema_arrow, header_of(file, source)
            if header and not folder_columns(source):
                with suppress(NotSaved):
                    return _exported(source, header)
            if is_rewritten(schema, source) and (header or not (options.time or options.sketch_column)):
                seed = header.template.seed if header else options.seed
                return RewrittenExport.of(source, lambda stored: read_imported(stored, seed))
            schema = with_folders(schema.empty_table(), source).schema
            column = _sketch_column(schema, source, options)
            first = first_sketch(file, column)
    time = options.time and require(options.time, schema.names, source)
    counts = COUNT_FIELDS if {"distinct", "lower", "upper"} <= set(schema.names) else ()
    keys = [each.name for each in schema if each.name not in (column, time, *counts) and can_be_key(each)]
    header = _header(source, first, options)
    return ImportedTable(source, header, keys, [options.name(column)], bool(time), False, column, options)


def _exported(source: Source, header: Header) -> SavedFile:
    if header.sketch_format == OUR_FORMAT:
        return SavedFile.open(source)
    return ImportedFile.open(source, header.sketch_format)


def _header(source: Source, first: bytes | None, options: ImportOptions) -> Header:
    with restated(ValueError, DataError, source):
        template = KMV(seed=options.seed) if first is None else read_imported(first, options.seed)._empty()
    # Other options read other sketches, keys or times from the same bytes.
    choices = [getattr(options, each.name) for each in fields(ImportOptions)]
    with reading(source):
        runs = frozenset([name_of_file(source, str(source), choices)])
    return Header(template, options.window_rule(), runs=runs, knows_kind=first is not None)


def _sketch_column(schema: pa.Schema, source: Source, options: ImportOptions) -> str:
    binary = [field.name for field in schema if holds_bytes(field.type)]
    untyped = [field.name for field in schema if types.is_null(field.type)]  # Arrow's type for only NULLs.
    if options.sketch_column:
        name = require(options.sketch_column, schema.names, source)
    else:
        likely = [names.find(each, binary + untyped) for each in options.column] + [
            names.find(SKETCH, schema.names)
        ]
        found = next(filter(None, likely), binary[0] if len(binary) == 1 else None)
        if not found:
            raise UsageError(f"{source}: say which column holds the sketches, with --sketch-column")
        name = found
    if name not in binary + untyped and "string" not in str(schema.field(name).type):
        raise UsageError(f"{source}: the column {quoted(name)} holds {schema.field(name).type}, not sketches")
    return name
