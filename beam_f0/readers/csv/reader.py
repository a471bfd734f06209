"""CSV and TSV. Arrow parses each block; only a block with something amiss is gone through row by row."""

import codecs
import re
import shlex
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.csv as arrow_csv
from numpy.typing import NDArray

from beam_f0.errors import DataError, counted, quoted
from beam_f0.io import packing
from beam_f0.options.reading import ReadOptions
from beam_f0.readers.csv.dialect import BACKSLASH_CURE, find_dialect
from beam_f0.readers.csv.quotes import LongFields, closes_badly
from beam_f0.readers.csv.regular import cut_columns
from beam_f0.readers.csv.repeats import Heading
from beam_f0.readers.reader import BadRow, Batch, Receipt, Unreadable
from beam_f0.readers.text import decoding
from beam_f0.readers.text.blocks import Block
from beam_f0.readers.text.escaping import Escaping
from beam_f0.readers.text.quoting import Data, Framing, Positions
from beam_f0.readers.text.reader import TextReader
from beam_f0.readers.text.textfile import TextFile

_CR, _LF = b"\r\n"
_QUOTE_CURES = "if quotes are just text, give --no-quotes, and if values do hold rows, --escape '\"'"


@dataclass
class _MaskedBlock(Block):
    escaping: Escaping

    @cached_property
    def _written(self) -> Block:
        return Block(self.escaping.unmasked(self.data), self.lines_before, self.newline)

    def place(self, start: int, end: int) -> tuple[int, str]:
        return self._written.place(start, end)


class _Records:
    """Where each record of a block lies. Empty lines are not records."""

    def __init__(self, block: Block, framing: Framing) -> None:
        self._block, self._framing = block, framing

    @cached_property
    def _breaks(self) -> Positions:
        view = self._block.view
        return self._framing.unquoted(self._block.data, np.flatnonzero((view == _LF) | (view == _CR)))

    @cached_property
    def bounds(self) -> tuple[Positions, Positions]:
        ends = self._breaks
        starts = np.append(0, ends[:-1] + 1)[: len(ends)]
        return starts[ends > starts], ends[ends > starts]

    def empty_lines(self) -> int:
        line_ends = self._breaks[self._block.view[self._breaks] == ord(self._block.newline)]
        lines_with_records = np.diff(line_ends.searchsorted(self.bounds[0]), prepend=-1)
        return len(line_ends) - int(np.count_nonzero(lines_with_records))

    def count(self, positions: Positions) -> NDArray[np.intp]:
        """How many of some ascending positions lie in each record."""
        starts, ends = self.bounds
        return np.searchsorted(positions, ends) - np.searchsorted(positions, starts)


def _has_a_row_a_line(block: Block, table: pa.Table) -> bool:
    if table.num_rows != block.line_count:
        return False
    # Arrow ends a row at either kind of line end, so one of the other kind could make up for a lost row.
    if block.newline == b"\r":
        return b"\n" not in block.data
    return b"\r" not in block.data or not np.any((block.view[:-1] == _CR) & (block.view[1:] != _LF))


class CsvReader(TextReader):
    def __init__(self, file: TextFile, options: ReadOptions, expected_delimiter: str) -> None:
        super().__init__(file, options)
        if not file.is_whole and not file.head.endswith((b"\r", b"\n")):
            raise DataError(
                f"{file.source}, line 1: the line is too long to begin a table; "
                "if the file is not one, give --format text"
            )
        self._dialect = dialect = find_dialect(file, options, expected_delimiter)
        self.columns = [name for name in dialect.columns if name not in dialect.unnamed]
        self.notes |= dialect.notes
        self._delimiter = dialect.delimiter.encode()
        separators = None if options.no_quotes else self._delimiter + b" " * dialect.spaced
        self._framing = Framing(file.newline, separators, dialect.escaping)
        self._headings = [Heading(row, dialect.delimiter) for row in dialect.headings]
        self._quotes_are_meant = self._needs_its_quotes(Block(file.sample.encode(), 0, file.newline))
        self._skip_lines(file, dialect.lines_before_data)

    @property
    def delimiter(self) -> str:
        return self._dialect.delimiter

    def available(self) -> list[str]:
        return self._dialect.columns

    def advice(self) -> str:
        if packing.extension(self.source) == ".log" and not (self.options.format or self.options.delimiter):
            return " If the file is a log, name the parts of its lines with --regex."
        return "" if self.options.no_header else " If the file has no header, give --no-header."

    def parse(self, block: Block, columns: list[str], receipt: Receipt) -> Iterator[Batch]:
        escaping = self._dialect.escaping
        if escaping and escaping.escape in block.data:
            block = _MaskedBlock(escaping.masked(block.data), block.lines_before, block.newline, escaping)
        if self._dialect.spaced:
            block = replace(block, data=self._without_spaces(block.data))
        framing = Framing(block.newline, self._framing.separators and self._delimiter)
        records = _Records(block, framing)
        table = self._cut_regular(block, columns) if block.is_utf8 else None
        is_regular = table is not None
        if not is_regular:
            self._refuse_open_quote(block, framing)
            self._note_backslashes(block, receipt)
            table = self._parse_with_arrow(block.data, columns) if block.is_utf8 else None
        kept: NDArray[np.bool_] | slice = slice(None)
        if (
            table is None
            or not (is_regular or _has_a_row_a_line(block, table))
            or self._may_have_blank_rows(table)
            or self._repeats_a_heading(block, table)
        ):
            kept = self._screen(block, records, framing, receipt)
            if table is None or not kept.all():
                starts, ends = (bound[~kept] for bound in records.bounds)
                pieces = map(slice, [0, *ends.tolist()], [*starts.tolist(), None])
                table = self._parse_with_arrow(b"".join(block.data[piece] for piece in pieces), columns)
            if table is None or table.num_rows != kept.sum():
                raise Unreadable(BadRow(block.lines_before + 1, "the rows from here on cannot be parsed", ""))

        def locate(row: int) -> tuple[int, str]:
            starts, ends = records.bounds
            record = np.arange(len(starts))[kept][row]
            return block.place(starts[record], ends[record])

        cells = {name: table[name] for name in columns}
        if isinstance(block, _MaskedBlock):
            cells = {name: block.escaping.values(column) for name, column in cells.items()}
        yield Batch(cells, table.num_rows, locate)

    @cached_property
    def _places(self) -> dict[str, int]:
        return {name: place for place, name in enumerate(self._dialect.columns)}

    def _cut_regular(self, block: Block, columns: list[str]) -> pa.RecordBatch | None:
        names = self._dialect.columns
        wanted = {name: self._places[name] for name in columns or names[:1]}
        has_quotes = not self.options.no_quotes
        cut = block.newline == b"\n" and cut_columns(
            block.data, self._delimiter, has_quotes, len(names), wanted
        )
        if not cut:
            return None
        cells, block.line_count = cut  # This spares a pass over the block.
        return pa.RecordBatch.from_arrays(list(cells.values()), list(cells))

    def _parse_with_arrow(self, data: Data, columns: list[str]) -> pa.Table | None:
        if not data or data.startswith(codecs.BOM_UTF8):  # Arrow would refuse the one and drop the other.
            data = b"\n" + data
        included = columns or self._dialect.columns[:1]
        try:
            return arrow_csv.read_csv(
                pa.BufferReader(pa.py_buffer(data)),
                arrow_csv.ReadOptions(
                    use_threads=False, block_size=len(data) + 1, column_names=self._dialect.columns
                ),
                arrow_csv.ParseOptions(
                    delimiter=self._dialect.delimiter, quote_char=not self.options.no_quotes and '"'
                ),
                arrow_csv.ConvertOptions(
                    check_utf8=False,
                    column_types=dict.fromkeys(included, pa.string()),
                    include_columns=included,
                    null_values=[""],
                    strings_can_be_null=True,
                ),
            )
        except pa.ArrowInvalid:
            return None

    def _without_spaces(self, data: Data) -> Data:
        delimiter = re.escape(self._delimiter)
        if self.options.no_quotes or b'"' not in data:
            return data.replace(self._delimiter + b" ", self._delimiter)
        quoted_or_space = rb'((?<![^ %b\r\n])"(?:[^"]++|"")*+")|(?<=%b) ' % (delimiter, delimiter)
        return re.sub(quoted_or_space, rb"\1", data)

    def _refuse_open_quote(self, block: Block, framing: Framing) -> None:
        if (end := framing.last_end(block.data)) < len(block.data):
            reason = "a quote opens here and never closes, so the file is cut short, or needs --no-quotes"
            raise Unreadable(self._bad_row(block, end, len(block.data), reason))

    def _bad_row(self, block: Block, start: int, end: int, reason: str) -> BadRow:
        """A row that has not the table's shape, with the cure if a backslash could be why."""
        near = block.data[max(start - len(b"\\\r\n"), 0) : end + 1]
        if not self.options.escape and re.search(rb'\\[%b"\r\n]' % re.escape(self._delimiter), near):
            reason += f"; if a backslash escapes what follows it, {BACKSLASH_CURE}"
        return block.bad_row(start, end, reason)

    def _note_backslashes(self, block: Block, receipt: Receipt) -> None:
        """For Spark's quotes that first occur beyond the sample."""
        if self.options.escape or self.options.no_quotes or b"\\" not in block.data:
            return
        if b'\\"' in block.data and closes_badly(block.data, self._delimiter):
            receipt.notes.add(f'\\" ends a quoted value early; if it stands for a quote, {BACKSLASH_CURE}')

    def _repeats_a_heading(self, block: Block, table: pa.Table | pa.RecordBatch) -> bool:
        name = table.column_names[0]
        suspects = [each for each in self._headings if each.may_be_in(table[name], self._places[name])]
        return any(len(each.find(block.data)) for each in suspects)

    def _may_have_blank_rows(self, table: pa.Table | pa.RecordBatch) -> bool:
        if len(self._dialect.columns) == 1 or not all(column.null_count for column in table.columns):
            return False
        return bool(np.all([np.asarray(column.is_null()) for column in table.columns], axis=0).any())

    def _screen(
        self, block: Block, records: _Records, framing: Framing, receipt: Receipt
    ) -> NDArray[np.bool_]:
        """Reject the bad records and pass over the blank ones; return which are left."""
        (starts, ends), view, width = records.bounds, block.view, len(self._dialect.columns)
        receipt.blank_rows += records.empty_lines()
        if not len(starts):
            return np.ones(0, bool)
        fields = records.count(framing.unquoted(block.data, np.flatnonzero(view == ord(self._delimiter)))) + 1
        is_blank = (fields == ends - starts + 1) & (width > 1)
        for record in np.flatnonzero((fields != width) & ~is_blank):
            is_blank[record] = not block.data[starts[record] : ends[record]].strip(
                b" \t\x1a" + self._delimiter
            )
        is_text = block.is_utf8 or decoding.are_utf8(block.data, starts)
        has_stray_quote = records.count(self._stray_quotes(block, framing, receipt)) > 0
        is_heading = self._are_headings(block, starts, receipt)

        is_bad = ~is_blank & ~is_heading & ((fields != width) | np.logical_not(is_text) | has_stray_quote)
        for record in np.flatnonzero(is_bad):
            if has_stray_quote[record]:
                reason = f"a quote runs on into other rows; {_QUOTE_CURES}"
            elif fields[record] != width:
                reason = f"the row has {counted(fields[record], 'field')} instead of {width}"
            else:
                receipt.reject(block.bad_row(starts[record], ends[record], self._encoding.complaint()))
                continue
            receipt.reject(self._bad_row(block, starts[record], ends[record], reason))
        receipt.blank_rows += int(is_blank.sum())
        return ~is_blank & ~is_heading & ~is_bad

    def _needs_its_quotes(self, top: Block) -> bool:
        """Judged by the top of the file, so that every range agrees."""
        escaping, framing = self._dialect.escaping, Framing(top.newline, self._delimiter)
        data = escaping.masked(top.data) if escaping else top.data
        if self.options.no_quotes or b'"' not in data or not (end := framing.last_end(data + top.newline)):
            return False
        fields = LongFields(replace(top, data=(data + top.newline)[:end]), framing)
        return fields.are_meant(len(self._dialect.columns))

    def _stray_quotes(self, block: Block, framing: Framing, receipt: Receipt) -> Positions:
        """Where the quotes open that swallow other rows. A quote as `--escape` vouches for them."""
        fields = LongFields(block, framing)
        if self.options.escape == '"' or self._quotes_are_meant:
            return fields.closed_within_a_field()
        surely, perhaps = fields.made_of_rows(len(self._dialect.columns), self._dialect.spaced)
        if len(perhaps):
            receipt.notes.add(f"a quoted value holds what could be another row; {_QUOTE_CURES}")
        return np.union1d(fields.closed_within_a_field(), surely)

    def _are_headings(self, block: Block, starts: Positions, receipt: Receipt) -> NDArray[np.bool_]:
        found = np.zeros(len(starts), bool)
        for heading in self._headings:
            found |= np.isin(starts, heading.find(block.data))
        if found.any() and len(self._dialect.columns) == 1:  # A list of words may well hold its own name.
            name = block.place(starts[found][0], len(block.data))[1].splitlines()[0].strip('\ufeff"')
            receipt.notes.add(
                f"{quoted(name)} is counted; if it repeats the header, give --null {shlex.quote(name)}"
            )
            found[:] = False
        elif found.any():
            receipt.notes.add("a row that repeats the header is passed over")
        return found
