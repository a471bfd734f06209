"""JSON Lines: one object a line."""

import re
from collections.abc import Iterator

from beam_f0.io import packing
from beam_f0.options.reading import ReadOptions
from beam_f0.readers.arrays import EACH
from beam_f0.readers.json.blocks import parse_block, sample_records, telling_records
from beam_f0.readers.json.fields import sampled_names
from beam_f0.readers.json.syntax import BLANK
from beam_f0.readers.reader import Batch, Receipt
from beam_f0.readers.text import decoding
from beam_f0.readers.text.blocks import Block
from beam_f0.readers.text.reader import TextReader
from beam_f0.readers.text.textfile import TextFile

ONE_ROW_NOTE = "the file is a single JSON object, which is counted as one row"

_GUESSED_LINES = 20
_OBJECT = re.compile(rb'\s*\{\s*(?:"(?:[^"\\]|\\.)*+(?:"\s*:|\Z)|\}|\Z)')
_ARRAY = re.compile(rb'\s*\[\s*(?:\{\s*["}]|\[\s*[\["]|"[^"\n]*"\s*,|\{?\s*\Z|\]\s*\Z)')


def _is_record(line: bytes, encoding: decoding.Encoding) -> bool:
    return len(list(sample_records([line], encoding))) == 1


def guess_json(file: TextFile) -> str | None:
    """The format that the file's beginning shows, `jsonl` or `json`, if it is either."""
    lines = [line for line in file.head.split(file.newline) if line.strip(BLANK)][:_GUESSED_LINES]
    # The objects inside a document are indented, or followed by commas.
    unindented = (line for line in lines if line.startswith(b"{"))
    record_count = sum(_is_record(line, file.encoding) for line in unindented)
    if _ARRAY.match(file.head):
        return "json"
    if not _OBJECT.match(file.head):
        return "jsonl" if 2 * record_count > len(lines) else None
    begins_with_record = _is_record(lines[0], file.encoding)
    # A lone object may only wrap the records, unless the file's name says that each line is one.
    is_named_lines = packing.extension(file.source) in (".jsonl", ".ndjson")
    is_only_line = len(lines) == 1 and file.is_whole and not is_named_lines
    return (
        "jsonl" if (begins_with_record and not is_only_line) or 2 * record_count >= len(lines) > 1 else "json"
    )


class JsonLinesReader(TextReader):
    is_schemaless = True
    empty_is_null = False

    def __init__(self, file: TextFile, options: ReadOptions) -> None:
        super().__init__(file, options)
        lines = [line for line in file.head.split(file.newline) if line.strip(BLANK)]
        records = telling_records(lines, file.encoding)
        self.columns, self._available = sampled_names(records, options.never_stops)
        self._is_empty = file.is_whole and not lines
        if (
            file.is_whole
            and len(lines) == len(records) == 1
            and re.search(rb":\s*\[\s*\{", lines[0])
            and not any(EACH in name for name in options.column)
        ):
            self.notes.add(f"{ONE_ROW_NOTE}; if it only wraps the records, rename it to end in .json")

    def parse(self, block: Block, columns: list[str], receipt: Receipt) -> Iterator[Batch]:
        others, never_stops = not self.options.column, self.options.never_stops
        return parse_block(
            block, columns, receipt, with_others=others, never_stops=never_stops, encoding=self._encoding
        )
