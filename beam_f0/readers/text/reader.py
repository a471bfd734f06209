"""What all text formats share: ranges of bytes, read as blocks of whole records in UTF-8.

A range owns the records that begin in it. Where the first one begins is judged from the bytes just before
the range, which quotes can make wrong; where the last one ends then follows for certain. The receipts give
both, so that the ranges of a file can be proved to join up.
"""

import copy
import io
import re
from abc import abstractmethod
from collections.abc import Iterator
from contextlib import suppress
from typing import BinaryIO, Self

import numpy as np

from beam_f0.io import packing
from beam_f0.io.paths import Source
from beam_f0.options.reading import ReadOptions
from beam_f0.readers.reader import WHOLE, Batch, Reader, Receipt, Span, Unreadable, even_spans
from beam_f0.readers.text import blocks
from beam_f0.readers.text.blocks import Block
from beam_f0.readers.text.quoting import Data, Framing
from beam_f0.readers.text.textfile import TextFile

LOOK_BACK_BYTES = 1 << 18

_ENDS_QUOTES = re.compile(rb'"(?<=[A-Za-z0-9]")[^"]')  # After such a quote no field is open.


class TextReader(Reader):
    empty_is_null = True

    def __init__(self, file: TextFile, options: ReadOptions) -> None:
        super().__init__(file.source, options)
        self.notes |= file.notes
        self._encoding, self._framing = file.encoding, Framing(file.newline)
        self._is_splittable = file.encoding.keeps_line_ends and file.is_seekable
        self._content = file.head if file.is_whole else None
        """All of a small file, which then need not be opened again."""
        self._data_start = 0
        """Where the first record begins, counted from the end of the byte-order mark."""
        self._lines_before_data = 0
        self._counted_before = 0
        """Bytes that an earlier reader of a growing file has dealt with."""

    @abstractmethod
    def parse(self, block: Block, columns: list[str], receipt: Receipt) -> Iterator[Batch]: ...

    def _skip_lines(self, file: TextFile, count: int) -> None:
        """Have the data begin after this many lines, with ends of any kind, all of them in the sample."""
        self._data_start = sum(map(len, file.head.splitlines(keepends=True)[:count]))
        self._lines_before_data = file.head.count(file.newline, 0, self._data_start)

    def resume(self, position: int, lines: int) -> bool:
        if position > self._data_start:
            self._data_start, self._lines_before_data = position, lines
            self._counted_before = position if self._is_splittable else 0
        return True

    def holding(self, source: Source, records: bytes, lines_before: int) -> Self:
        """A reader like this one for records in memory, which begin with the header if no line is before."""
        reader = copy.copy(self)
        reader.source, reader._content, reader._is_splittable = source, records, False
        if lines_before:
            reader._data_start, reader._lines_before_data = 0, lines_before
        return reader

    @property
    def framing(self) -> Framing:
        return self._framing

    def past_line_end(self, position: int, lines: int) -> tuple[int, int]:
        """Step over the end of a line that was counted before it had one, which is no blank row."""
        with packing.open_source(self.source) as opened:
            stream = self._encoding.open(opened)
            packing.skip_to(stream, position - 1 + (stream.tell() if stream.seekable() else 0))
            late_end = re.match(rb"[^\n](\r?\n)", stream.read(3))
        return (position + len(late_end[1]), lines + 1) if late_end else (position, lines)

    def last_record_end(self, start: int, stop: int) -> int:
        """Where the last whole record among these stored bytes ends, or `start` if none does.

        The file is not packed, and a record begins at `start`. One too long is left for `read` to refuse.
        """
        newline = self._framing.newline.decode().encode(self._encoding.name)
        start, look = max(start, self._encoding.mark_size), LOOK_BACK_BYTES
        stop -= (stop - start) % len(newline)
        with packing.open_source(self.source) as stream:
            while True:
                origin = stream.seek(max(stop - look, start))
                data = stream.read(max(stop - origin, 0))
                if self._encoding.keeps_line_ends:
                    end = self._framing.last_end(data)
                    # A quote that seems to stay open may close a cell that began before these bytes.
                    is_doubtful = not end or data.find(newline, end) >= 0
                else:
                    units = np.frombuffer(data, f"S{len(newline)}", len(data) // len(newline))
                    end = (int(np.flatnonzero(units == newline).max(initial=-1)) + 1) * len(newline)
                    is_doubtful = not end
                if not is_doubtful or origin == start:
                    return origin + end
                if look > self.options.max_record_size:
                    return origin + end if end else stop
                look *= 4

    def split(self, size: int) -> list[Span]:
        end = self.source.size - self._encoding.mark_size
        return even_spans(self._data_start, end, size) if self._is_splittable else [WHOLE]

    def read(self, columns: list[str], receipt: Receipt) -> Iterator[Batch]:
        content = self._content if receipt.span == WHOLE else None
        with packing.open_source(self.source) if content is None else io.BytesIO(content) as opened:
            stream = self._encoding.open(opened) if content is None else opened
            if receipt.span.start:
                position = self._seek_record(stream, receipt.span)
            else:
                position, receipt.lines = self._data_start, self._lines_before_data
                packing.skip_to(stream, position + (stream.tell() if stream.seekable() else 0))
            if position is None:
                return
            receipt.covered = (position, position)
            for data in self._blocks(stream, position, receipt):
                receipt.covered = (position, receipt.covered[1] + len(data))
                if self._is_splittable:
                    receipt.bytes_read += len(data)
                else:
                    receipt.bytes_read = packing.stored_position(opened, self.source)
                newline = self._framing.newline
                data = self._encoding.to_utf8(
                    data if data.endswith(newline) else data + newline, receipt.notes
                )
                block = Block(data, receipt.lines, newline)
                if self._encoding.legacy_fallback:
                    block.is_utf8 = True  # This spares a second pass over the block.
                yield from self.parse(block, columns, receipt)
                receipt.lines += block.line_count
        if receipt.span == WHOLE:
            receipt.bytes_read = self.source.size - self._counted_before

    def locate(self, span: Span) -> Receipt:
        """A receipt that tells if a range joins up with its neighbours, made without parsing the range."""
        receipt, mark = Receipt(self.source, span), self._encoding.mark_size
        with packing.open_source(self.source) as stream, suppress(Unreadable):
            start = self._seek_record(stream, span) if span.start else self._data_start
            if start is None:
                return receipt
            receipt.covered = (start, start)
            if span.end is None:
                return receipt
            origin = max(span.end - blocks.OVERSHOOT_BYTES, self._data_start)
            stream.seek(mark + origin)
            if _ENDS_QUOTES.search(stream.read(span.end - origin)):  # The next range cannot guess wrong.
                receipt.covered = (start, self._seek_record(stream, Span(span.end, None)) or start)
            else:
                stream.seek(mark + start)
                receipt.covered = (start, start + sum(map(len, self._blocks(stream, start, receipt))))
        return receipt

    def _seek_record(self, stream: BinaryIO, span: Span) -> int | None:
        """Move to where the range's first record seems to begin, if one does."""
        origin = max(span.start - LOOK_BACK_BYTES, self._data_start)
        stream.seek(self._encoding.mark_size + origin)
        data = stream.read(span.start - origin + blocks.OVERSHOOT_BYTES)
        while (found := self._framing.first_end(data, span.start - origin)) is None:
            is_past_range = span.end is not None and origin + len(data) >= span.end
            is_too_long = origin + len(data) - span.start > self.options.max_record_size
            if is_past_range or is_too_long:
                return None
            if not (more := stream.read(len(data))):
                return origin + len(data) if span.end is None else None
            data += more
        if span.end is not None and origin + found >= span.end:
            return None
        stream.seek(self._encoding.mark_size + origin + found)
        return origin + found

    def _blocks(self, stream: BinaryIO, position: int, receipt: Receipt) -> Iterator[Data]:
        size = None if self._content is None else len(self._content)
        return blocks.whole_records(
            stream, position, receipt, self._framing, self.options.max_record_size, size
        )
