"""Plain text: one column, `line`."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from beam_f0.options.reading import ReadOptions
from beam_f0.readers.cleaning.columns import mark_nulls
from beam_f0.readers.reader import Batch, Receipt
from beam_f0.readers.text import decoding
from beam_f0.readers.text.blocks import Block
from beam_f0.readers.text.reader import TextReader
from beam_f0.readers.text.textfile import TextFile

LINE = "line"


def split_lines(block: Block, encoding: decoding.Encoding, receipt: Receipt) -> Batch:
    """A block's lines without their ends, as the column `LINE`. Those that are not text are rejected."""
    offsets = np.append(0, block.line_ends + 1)
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(block.data)]
    lines = pc.ascii_trim(pa.Array.from_buffers(pa.large_string(), len(offsets) - 1, buffers), "\r\n")
    starts, ends = offsets[:-1], offsets[1:]
    if not block.is_utf8:
        is_text = decoding.are_utf8(block.data, starts)
        for start, end in zip(starts[~is_text], ends[~is_text], strict=True):
            receipt.reject(block.bad_row(start, end, encoding.complaint()))
        lines, starts, ends = lines.filter(is_text), starts[is_text], ends[is_text]
    return Batch({LINE: lines}, len(lines), lambda row: block.place(starts[row], ends[row]))


class LineReader(TextReader):
    def __init__(self, file: TextFile, options: ReadOptions) -> None:
        super().__init__(file, options)
        self.columns = [LINE]

    def advice(self) -> str:
        return " The file was read as plain text; if it is a table, give --format csv."

    def parse(self, block: Block, columns: list[str], receipt: Receipt) -> Iterator[Batch]:
        batch = split_lines(block, self._encoding, receipt)
        batch.columns[LINE] = mark_nulls(batch.columns[LINE], ("",))
        yield batch
