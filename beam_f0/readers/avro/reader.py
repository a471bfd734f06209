"""Avro container files, read by ranges of bytes. A range owns the blocks that begin in it."""

import io
import lzma
from collections.abc import Iterator, Sequence
from functools import partial, reduce
from itertools import islice
from typing import Any

import fastavro
import pyarrow as pa
from fastavro.schema import SchemaParseException

from beam_f0.columnar import names
from beam_f0.errors import DataError, first_line, quoted
from beam_f0.io.compression import ZLIB_ERRORS
from beam_f0.io.packing import bytes_before, is_seekable, open_source, skip_to
from beam_f0.io.paths import Source
from beam_f0.options.reading import ReadOptions
from beam_f0.readers.avro import arrays as avro_arrays
from beam_f0.readers.avro import blocks, schema
from beam_f0.readers.reader import WHOLE, BadRow, Batch, Reader, Receipt, Span, Unreadable, even_spans

Values = tuple[schema.Type, list[Any]]

_BATCH_BYTES = 1 << 20
_MOST_FIELDS = 100_000
_DAMAGE = (ValueError, EOFError, OverflowError, *ZLIB_ERRORS, lzma.LZMAError, pa.ArrowException)
BAD_SCHEMA = (SchemaParseException, ValueError, LookupError, TypeError, AttributeError, RecursionError)


class AvroReader(Reader):
    unit = "row"

    def __init__(self, source: Source, options: ReadOptions) -> None:
        super().__init__(source, options)
        with open_source(source) as stream:
            try:
                self._header = blocks.read_header(stream)
            except _DAMAGE as error:
                raise DataError(f"{source}: {_damaged(error)}") from None
        self._start, self._rows_before = self._header.size, 0
        if self._header.codec not in blocks.CODECS:
            known = ", ".join(blocks.CODECS)
            raise DataError(f"{source}: the Avro codec {quoted(self._header.codec)} is not one of {known}")
        try:
            root = schema.parse(self._header.schema)
            schema.decoding_schema(root)
            fields = list(islice(schema.fields(root.without_null()), _MOST_FIELDS + 1))
        except BAD_SCHEMA as error:
            raise DataError(f"{source}: the Avro schema cannot be read: {first_line(error)}") from None
        if not fields:
            raise DataError(f"{source}: the Avro schema has no fields")
        if len(fields) > _MOST_FIELDS:
            raise DataError(f"{source}: the Avro schema has more than {_MOST_FIELDS:,} fields")
        self._paths = {".".join(path): path for path, _, _ in fields}
        self.columns = [".".join(path) for path, _, is_leaf in fields if is_leaf]
        self._available = list(self._paths)

    def resume(self, position: int, lines: int) -> bool:
        with open_source(self.source) as stream:
            if bytes_before(stream, position).endswith(self._header.sync):
                self._start, self._rows_before = position, lines
        return True

    def split(self, size: int) -> list[Span]:
        spans = even_spans(self._start, self.source.size, size)
        return spans if len(spans) > 1 and is_seekable(self.source) else [WHOLE]

    def read(self, columns: list[str], receipt: Receipt) -> Iterator[Batch]:
        root, paths = schema.parse(self._header.schema), {name: self._paths[name] for name in columns}
        skipped = schema.worth_skipping(root, {path[0] for path in paths.values()})
        schemas = (
            schema.decoding_schema(root),
            schema.decoding_schema(root, skipped) if skipped else None,
        )
        kinds = {path: kind for path, kind, _ in schema.fields(root.without_null())}
        # Damage is left on the receipt, since it is real only if the range began at a true block.
        try:
            for rows in self._rows(schemas, receipt):
                values = {
                    name: self._as_asked(name, kinds[path], reduce(avro_arrays.inside, path, rows))
                    for name, path in paths.items()
                }
                yield from _batches(values, len(rows), receipt)
                receipt.lines += len(rows)
        except blocks.TooLarge:
            reason = (
                f"from here on, a block is larger than {self.options.max_record_size:,} bytes. "
                "The file is damaged, or needs a higher --max-record-size"
            )
            raise Unreadable(BadRow(receipt.lines + 1, reason, "")) from None
        except _DAMAGE as error:
            raise Unreadable(BadRow(receipt.lines + 1, f"from here on, {_damaged(error)}", "")) from None

    def _as_asked(self, name: str, kind: schema.Type, values: list[Any]) -> Values:
        """Applies `--null` and `--type` where a value would not reach the step that otherwise does."""
        if kind.kind == "string" and "logicalType" in kind.details and self.options.null:
            return kind, [None if value in self.options.null else value for value in values]
        as_text = (
            names.find(column, self._paths) for column, target in self.options.type if target == "text"
        )
        if avro_arrays.is_wide_decimal(kind) and name in as_text:
            return schema.Type("string"), [
                None if each is None else avro_arrays.spelled(kind, each) for each in values
            ]
        return kind, values

    def _rows(self, schemas: tuple[Any, Any], receipt: Receipt) -> Iterator[list[Any]]:
        """The rows of several blocks at a time, since most writers' blocks are small."""
        rows, size = [], 0
        for count, data in self._blocks(receipt):
            rows += _decode(count, data, *schemas)
            if (size := size + len(data)) >= _BATCH_BYTES:
                yield rows
                rows, size = [], 0
        if rows:
            yield rows

    def _blocks(self, receipt: Receipt) -> Iterator[tuple[int, bytes]]:
        header, (start, end) = self._header, receipt.span
        with open_source(self.source) as stream:
            if start:
                first = blocks.find_block(stream, header.sync, start, end)
            else:
                first, receipt.lines = self._start, self._rows_before
                skip_to(stream, self._start)
            if first is None:
                return
            cursor, receipt.covered = blocks.Cursor(stream, first), (first, first)
            while (end is None or cursor.position < end) and (
                block := blocks.read_block(cursor, header, self.options.max_record_size)
            ):
                receipt.covered, receipt.bytes_read = (first, cursor.position), cursor.position - first
                yield block


def _batches(columns: dict[str, Values], length: int, receipt: Receipt) -> list[Batch]:
    """Rows that hold an unfit value are rejected on the receipt."""
    kept: Sequence[int] = range(length)
    try:
        branches = list(avro_arrays.by_branch(columns, length))
    except avro_arrays.Unfit:
        kept = [row for row in kept if _is_fit(columns, row, receipt)]
        columns = {name: (kind, [values[row] for row in kept]) for name, (kind, values) in columns.items()}
        branches = list(avro_arrays.by_branch(columns, len(kept)))
    return [
        Batch(arrays, len(places), partial(_locate, receipt.lines, kept, places))
        for places, arrays in branches
        if places
    ]


def _is_fit(columns: dict[str, Values], row: int, receipt: Receipt) -> bool:
    for name, (kind, values) in columns.items():
        try:
            avro_arrays.check(kind, values[row])
        except avro_arrays.Unfit as error:
            cure = "; if it stands for null, give it to --null" if kind.kind == "string" else ""
            cure = f"; --type {name}=text counts it" if avro_arrays.is_wide_decimal(kind) else cure
            receipt.reject(BadRow(receipt.lines + row + 1, f"{quoted(name)} holds {error}{cure}", ""))
            return False
    return True


def _decode(count: int, data: bytes, written: Any, wanted: Any) -> list[Any]:
    """A block is an Avro array but for its two ends, and as one it is decoded in a single call."""
    stream = io.BytesIO()
    fastavro.schemaless_writer(stream, "long", count)
    size = stream.tell() + stream.write(data + b"\0" if count else data)
    stream.seek(0)
    try:
        block: Any = fastavro.schemaless_reader(stream, written, wanted)
    except IndexError:
        raise ValueError(
            f"a value does not fit the schema, is nested more than {schema.DEEPEST} deep, "
            "or is an item of an array that can hold only nulls"
        ) from None
    except EOFError:
        raise EOFError("a block ends inside a record") from None
    if len(block["rows"]) != count or stream.tell() != size:
        raise ValueError("a block does not hold the number of records that it claims")
    return block["rows"]


def _locate(rows_before: int, kept: Sequence[int], places: Sequence[int], row: int) -> tuple[int, str]:
    return rows_before + kept[places[row]] + 1, ""


def _damaged(error: Exception) -> str:
    return f"the file is damaged or cut short: {first_line(error)}"
