"""Messages from a stream, read in batches as if they were a small file of JSON or text lines."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from beam_f0.columnar.time.zones import Seconds
from beam_f0.io.paths import Source
from beam_f0.options.reading import ReadOptions
from beam_f0.readers.json.lines import JsonLinesReader
from beam_f0.readers.reader import WHOLE, BadRow, Batch, Reader, Receipt
from beam_f0.readers.text import decoding
from beam_f0.readers.text.blocks import Block
from beam_f0.readers.text.lines import LINE, LineReader
from beam_f0.readers.text.logs import RegexReader
from beam_f0.readers.text.textfile import TextFile

_SAMPLED_LINES = 16
_SHOWN_BYTES = 1 << 10
_READER_BYTES = 4 << 20
_FRAMED = "the message seems to be framed for a Schema Registry; beam-f0 stream has --schema-registry"


@dataclass
class Messages:
    origin: str
    """What a report of a bad row calls the place that they came from. It must hold no secret."""
    payloads: Sequence[bytes]
    times: Sequence[int] | Seconds
    """Each message's own time, in seconds since 1970."""
    numbers: Sequence[int] | NDArray[np.int64]
    """Where each one is in its origin: distinct, such as Kafka's offsets."""
    unit: str = "message"
    """What the numbers count."""

    def part(self, rows: Sequence[int], payloads: Sequence[bytes]) -> "Messages":
        """Some of them, with what is left of their payloads."""
        times, numbers = ([values[row] for row in rows] for values in (self.times, self.numbers))
        return Messages(self.origin, payloads, times, numbers, self.unit)


def looks_framed(payload: bytes) -> bool:
    """Whether it begins as for a Schema Registry: a zero, and the four bytes of an id that is not huge."""
    return payload[:2] == b"\0\0" and len(payload) >= 5 and any(payload[2:5])


def _is_json(payloads: Sequence[bytes], options: ReadOptions) -> bool:
    """Where columns are named the options alone decide, so that no message changes how others are read."""
    if options.regex or options.format:
        return options.format in ("json", "jsonl")
    if named := {*options.column, *options.named_columns()}:
        return named != {LINE}
    return any(payload.lstrip().startswith(b"{") for payload in payloads[:_SAMPLED_LINES])


class MessageReader(Reader):
    """Each line of a message is a row, unless the whole message is one JSON value."""

    def __init__(self, messages: Messages, options: ReadOptions) -> None:
        self._messages, self.unit = messages, messages.unit
        self._sizes = np.fromiter(map(len, messages.payloads), np.int64, len(messages.payloads))
        first = messages.numbers[0] if len(self._sizes) else 0
        super().__init__(
            Source(f"{messages.origin}@{first}", int(self._sizes.sum()), label=messages.origin), options
        )
        self._is_empty = not messages.payloads
        self._find_columns(messages, options)

    def _find_columns(self, messages: Messages, options: ReadOptions) -> None:
        self.is_schemaless = _is_json(messages.payloads, options)
        self.empty_is_null = not self.is_schemaless
        self._encoding = decoding.Encoding(options.encoding or "utf-8")
        sample = (self._as_lines(each) for each in messages.payloads[:_SAMPLED_LINES] if len(each) < 1 << 20)
        kind = JsonLinesReader if self.is_schemaless else RegexReader if options.regex else LineReader
        self._as_file = kind(
            TextFile(self.source, self._encoding, b"\n", b"\n".join(sample), False, set()), options
        )
        self.columns, self._available = self._as_file.columns, self._as_file.available()

    def read(self, columns: list[str], receipt: Receipt) -> Iterator[Batch]:
        receipt.covered, receipt.bytes_read = (0, self.source.size), self.source.size
        for index in np.flatnonzero(self._sizes > self.options.max_record_size).tolist():
            text = self._messages.payloads[index][:_SHOWN_BYTES].decode(errors="backslashreplace")
            receipt.reject(BadRow(self._number(index), "the message is longer than --max-record-size", text))
        yield from self._read(columns, receipt)

    def _read(self, columns: list[str], receipt: Receipt) -> Iterator[Batch]:
        if not len(self._lines[1]):
            return
        by_line = Receipt(self.source, WHOLE)
        for batch in self._as_file.parse(Block(self._lines[0], 0, b"\n"), columns, by_line):
            yield _Numbered(batch.columns, batch.length, partial(self._locate, batch), batch)
        for row in by_line.bad_rows:
            index = self._lines[1][row.line - 1]
            reason = _FRAMED if looks_framed(self._messages.payloads[index]) else row.reason
            receipt.reject(BadRow(self._number(index), reason, row.text))
        receipt.blank_rows += by_line.blank_rows
        receipt.notes |= by_line.notes

    @cached_property
    def _lines(self) -> tuple[bytes, NDArray[np.intp]]:
        """The messages as lines of UTF-8, and the index of each line's message."""
        payloads = self._messages.payloads
        kept = np.flatnonzero(self._sizes <= self.options.max_record_size)
        if len(kept) < len(payloads):
            payloads = [payloads[index] for index in kept.tolist()]
        if self._encoding.name != "utf-8":
            payloads = [_transcoded(payload, self._encoding.name) for payload in payloads]
        data = b"\n".join([*payloads, b""])
        if data.count(b"\n") == len(payloads):
            return data, kept
        payloads = [self._as_lines(payload.removesuffix(b"\n")) for payload in payloads]
        return b"\n".join([*payloads, b""]), np.repeat(kept, [each.count(b"\n") + 1 for each in payloads])

    def _as_lines(self, payload: bytes) -> bytes:
        if not self.is_schemaless or b"\n" not in payload:
            return payload
        try:
            json.loads(payload)
        except (ValueError, RecursionError):
            return payload
        return payload.replace(b"\n", b" ")

    def _number(self, index: int) -> int:
        return int(self._messages.numbers[index])

    def _locate(self, batch: Batch, row: int) -> tuple[int, str]:
        line, text = batch.locate(row)
        return self._number(self._lines[1][line - 1]), text

    def arrivals(self, batch: Batch) -> Seconds:
        assert isinstance(batch, _Numbered)
        owners = self._lines[1]
        if batch.by_line.lines is not None:
            owners = owners[batch.by_line.lines]
        elif batch.length < len(owners):
            owners = owners[[batch.by_line.locate(row)[0] - 1 for row in range(batch.length)]]
        return np.asarray(self._messages.times, np.int64)[owners]


def message_readers(messages: Messages, options: ReadOptions, size: int = _READER_BYTES) -> list[Reader]:
    """Readers of about `size` bytes each, for the cores to share."""
    if not (count := len(messages.payloads)):
        return []
    sizes = np.fromiter(map(len, messages.payloads), np.int64, count)
    cuts = np.flatnonzero(np.diff((np.cumsum(sizes) - sizes) // size)) + 1
    parts = (slice(*ends) for ends in pairwise([0, *cuts.tolist(), count]))
    origin, payloads, times, numbers = messages.origin, messages.payloads, messages.times, messages.numbers
    return [
        MessageReader(Messages(origin, payloads[part], times[part], numbers[part], messages.unit), options)
        for part in parts
    ]


@dataclass
class _Numbered(Batch):
    """A batch whose rows are located by their messages' numbers."""

    by_line: Batch


def _transcoded(payload: bytes, encoding: str) -> bytes:
    try:
        return payload.decode(encoding).encode()
    except UnicodeError:
        return b"\xff" + payload.replace(b"\n", b" ")  # Not UTF-8 either, so it is rejected as one row.
