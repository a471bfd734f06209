"""JSON documents: arrays of objects, or objects one after another, laid out in any way.

The text is cut into records a chunk at a time, and those are parsed as JSON lines.
"""

import copy
import shlex
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from beam_f0.errors import quoted
from beam_f0.io.packing import open_source
from beam_f0.options.reading import ReadOptions
from beam_f0.readers.arrays import EACH
from beam_f0.readers.json import frames
from beam_f0.readers.json.blocks import parse_block, sample_records
from beam_f0.readers.json.fields import field_names, sampled_names
from beam_f0.readers.json.lines import ONE_ROW_NOTE
from beam_f0.readers.json.syntax import SCAN_BYTES, SPACE, Scanner
from beam_f0.readers.json.wrapper import Array, outline, wrapped_array
from beam_f0.readers.reader import WHOLE, BadRow, Batch, Reader, Receipt, Span, Unreadable
from beam_f0.readers.text.blocks import Block
from beam_f0.readers.text.textfile import TextFile

_SAMPLED_RECORDS = 1000
_OPEN, _COMMA, _CLOSE = b"[,]"
# A tab is as good as a line end between values, and as wrong inside a string.
_ONE_LINE = bytes.maketrans(b"\r\n", b"\t\t")


class _Piece(NamedTuple):
    line: int
    text: bytes


class _Cutter:
    """Cuts consecutive chunks into records: the elements of top-level arrays, or else top-level values."""

    def __init__(self, is_array: bool, newline: bytes, longest: int) -> None:
        self._is_array, self._newline, self._longest, self.line = is_array, newline, longest, 1
        self._scanner, self._pending, self._last_mark = Scanner(with_commas=is_array), bytearray(), _CLOSE

    def cut(self, chunk: bytes) -> list[_Piece]:
        positions, characters, steps, depths = self._scanner.scan(chunk)
        is_cut = np.where(steps < 0, depths <= 0, depths == 1)
        cuts = positions[is_cut] if self._is_array else (positions + (steps < 0))[is_cut]
        pieces, start = [], 0
        for end, mark in zip(cuts.tolist(), characters[is_cut].tolist(), strict=True):
            piece = self._take(chunk[start:end])
            if self._is_array:
                self._check_place(piece, mark)
            if piece.text:
                pieces.append(piece)
            start = end + self._is_array
        self._pending += chunk[start:]
        if len(self._pending) > self._longest:
            self._refuse_long(self._pending)
        return pieces

    def finish(self) -> None:
        rest = self._take(b"")
        if self._scanner.depth > 0:
            raise _stop(rest.line, "the JSON ends before its brackets close, so the file is cut short")
        if rest.text.strip(b"\x1a") not in (b"", b"null"):
            raise _stop(rest.line, "there is text here that is not part of a JSON object or array")

    def _take(self, text: bytes) -> _Piece:
        if self._pending:
            text = b"".join([self._pending, text])
            self._pending.clear()
        if len(text) > self._longest:
            self._refuse_long(text)
        record = text.lstrip(SPACE)
        self.line += text.count(self._newline)
        return _Piece(self.line - record.count(self._newline), record.rstrip(SPACE))

    def _refuse_long(self, text: bytes | bytearray) -> None:
        """Space around a record is no part of it, but may not fill the memory either."""
        record = text.lstrip(SPACE)
        if len(record.rstrip(SPACE)) > self._longest or len(text) > self._longest + SCAN_BYTES:
            line = self.line + text.count(self._newline, 0, len(text) - len(record))
            reason = f"the record is longer than {self._longest:,} bytes"
            raise _stop(line, f"{reason}. Raise --max-record-size if it is meant to be")

    def _check_place(self, piece: _Piece, mark: int) -> None:
        before, self._last_mark = self._last_mark, mark
        if before == _CLOSE:
            if piece.text or mark != _OPEN:
                raise _stop(piece.line, "there is text outside the JSON array")
        elif mark not in (_COMMA, _CLOSE):
            raise _stop(self.line, "the brackets of the JSON array do not match")
        elif not piece.text and _COMMA in (before, mark):
            raise _stop(piece.line, "the JSON array has a comma too many")


def _stop(line: int, reason: str) -> Unreadable:
    return Unreadable(BadRow(line, reason, ""))


class JsonArrayReader(Reader):
    is_schemaless = True
    empty_is_null = False

    def __init__(self, file: TextFile, options: ReadOptions) -> None:
        super().__init__(file.source, options)
        self.notes |= file.notes
        self._encoding, self._newline, self._extent = file.encoding, file.newline, WHOLE
        first = next((text[:1] for chunk in self._chunks() if (text := chunk.lstrip(SPACE))), b"")
        self._is_array, self._is_frame = first == b"[", False
        may_be_wrapper = first == b"{" and options.format != "jsonl"
        if may_be_wrapper and (only := outline(self._chunks(), file.encoding)) is not None:
            if frames.is_frame(only, file.head, options.column):
                self._is_frame = True
                self.notes.add(frames.NOTE)
            elif array := wrapped_array(self.source, only, options, self._fields_in):
                self._is_array, self._extent = True, Span(array.start, array.end)
                self.notes.add(f"the records were read from the array {quoted(array.path)}")
            else:
                arrays = [name + EACH for name in options.column if type(only.get(name)) is list]
                cure = f"; to count the elements, give -c {shlex.quote(arrays[0])}" if arrays else ""
                self.notes.add(ONE_ROW_NOTE + cure)
        sample = self._sample()
        self._is_empty = sample == []
        self.columns, self._available = sampled_names(
            list(sample_records(sample or [], file.encoding)), never_stops=False
        )

    def _sample(self) -> list[bytes] | None:
        with suppress(Unreadable):  # Reading meets it again, and reports it.
            pieces = next(self._records(Receipt(self.source, WHOLE)), [])
            return [piece.text for piece in pieces[:_SAMPLED_RECORDS]]
        return None

    def _fields_in(self, array: Array) -> list[str]:
        reader = copy.copy(self)
        reader._is_array, reader._extent = True, Span(array.start, array.end)
        return field_names(sample_records(reader._sample() or [], self._encoding))[1]

    def resume(self, position: int, lines: int) -> bool:
        if self._is_frame or self._extent != WHOLE:  # Nothing can follow the object that wraps the records.
            return False
        self._extent = Span(position, None)
        return True

    def read(self, columns: list[str], receipt: Receipt) -> Iterator[Batch]:
        receipt.covered = (0, 0)
        for pieces in self._records(receipt):
            lines, texts = zip(*pieces, strict=True)
            data = b"\n".join([*(text.translate(_ONE_LINE) for text in texts), b""])
            yield from parse_block(
                Block(self._encoding.to_utf8(data, receipt.notes), 0, b"\n"),
                columns,
                receipt,
                with_others=not self.options.column,
                encoding=self._encoding,
                renumber=lines.__getitem__,
            )
        receipt.covered = (0, receipt.bytes_read)

    def _chunks(self) -> Iterator[bytes]:
        with open_source(self.source) as stored:
            stream = self._encoding.open(stored)
            while chunk := stream.read(SCAN_BYTES):
                yield chunk

    def _records(self, receipt: Receipt) -> Iterator[list[_Piece]]:
        cutter = _Cutter(self._is_array, self._newline, self.options.max_record_size)
        for chunk in self._chunks():
            start, end = (at and max(at - receipt.bytes_read, 0) for at in self._extent)
            receipt.bytes_read += len(chunk)
            cutter.line += chunk.count(self._newline, 0, start)
            if (inside := chunk[start:end]) and (pieces := cutter.cut(inside)):
                yield from self._rows_of_frame(pieces[0]) if self._is_frame else [pieces]
        cutter.finish()
        receipt.lines = cutter.line

    def _rows_of_frame(self, piece: _Piece) -> Iterator[list[_Piece]]:
        try:
            rows = frames.rows(self._encoding.to_utf8(piece.text, set()))
        except (ValueError, TypeError, AttributeError) as error:
            raise _stop(piece.line, f"the data frame is damaged: {error}") from None
        for first in range(0, len(rows), _SAMPLED_RECORDS):
            yield [_Piece(piece.line, row) for row in rows[first : first + _SAMPLED_RECORDS]]
