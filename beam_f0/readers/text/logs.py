"""Logs: lines of text whose columns are the named groups of a regular expression."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from beam_f0.errors import quoted
from beam_f0.options.patterns import capturing, group_names
from beam_f0.options.reading import ReadOptions
from beam_f0.readers.cleaning.columns import mark_nulls
from beam_f0.readers.reader import BadRow, Batch, Receipt
from beam_f0.readers.text.blocks import Block
from beam_f0.readers.text.lines import LINE, split_lines
from beam_f0.readers.text.matching import Matches, match_lines
from beam_f0.readers.text.reader import TextReader
from beam_f0.readers.text.textfile import TextFile


class PatternReader(TextReader):
    def _groups(self, block: Block, pattern: str, columns: list[str], receipt: Receipt) -> Batch:
        names = [name for name in group_names(pattern) if name in columns]
        if (matches := match_lines(block, pattern, names)) is None:
            lines = split_lines(block, self._encoding, receipt)
            groups, rows = self._extract(lines, pattern, columns, receipt)
            return Batch(groups, len(rows), lambda row: lines.locate(int(rows[row])))
        groups = {name: matches.texts(names.index(name) + 1 if name in names else 0) for name in columns}
        if matches.matched.all():
            return Batch(groups, block.line_count, lambda row: block.place(*matches.spans[0, row]))
        return self._with_other_lines(matches, groups, pattern, receipt)

    def _with_other_lines(
        self, matches: Matches, groups: dict[str, pa.Array], pattern: str, receipt: Receipt
    ) -> Batch:
        """RE2 decides the lines that the kernel gave up on, and those that match keep their places."""
        block, spans, left = matches.block, matches.spans[0], np.flatnonzero(~matches.matched)
        lines = Batch(
            {LINE: matches.texts(0).take(left)}, len(left), lambda row: block.place(*spans[left[row]])
        )
        more, found = self._extract(lines, pattern, list(groups), receipt)
        places = np.where(matches.matched, np.arange(len(spans)), -1)
        places[left[found]] = len(spans) + np.arange(len(found))
        rows = np.flatnonzero(places >= 0)
        groups = {name: pa.concat_arrays([groups[name], more[name]]).take(places[rows]) for name in groups}
        return Batch(groups, len(rows), lambda row: block.place(*spans[rows[row]]))

    def _extract(
        self, lines: Batch, pattern: str, columns: list[str], receipt: Receipt
    ) -> tuple[dict[str, pa.Array], np.ndarray]:
        """These columns of the lines that match, and those lines' indices. Blank lines are passed over."""
        text, names = lines.columns[LINE].fill_null(""), group_names(pattern)
        found = pc.extract_regex(text, capturing(pattern, [name for name in names if name in columns]))
        is_blank = pc.or_(pc.equal(pc.binary_length(text), 0), pc.utf8_is_space(text))
        receipt.blank_rows += is_blank.true_count
        for row in pc.indices_nonzero(pc.and_not(found.is_null(), is_blank)).to_pylist():
            self._mismatch(*lines.locate(row), receipt)
        is_kept = pc.and_not(found.is_valid(), is_blank)
        groups = {name: found.field(name) if name in names else text for name in columns}
        groups = {name: mark_nulls(column.filter(is_kept), ("",)) for name, column in groups.items()}
        return groups, np.flatnonzero(is_kept.to_numpy(zero_copy_only=False))

    def _mismatch(self, line: int, text: str, receipt: Receipt) -> None:
        receipt.reject(BadRow(line, f"{quoted(text)} does not match --regex", text))

    def available(self) -> list[str]:
        return list(dict.fromkeys([*self.columns, LINE]))


class RegexReader(PatternReader):
    def __init__(self, file: TextFile, options: ReadOptions) -> None:
        super().__init__(file, options)
        assert options.regex is not None
        self._pattern = options.regex
        self.columns = group_names(self._pattern)

    def advice(self) -> str:
        return " With --regex, the columns are the pattern's named groups."

    def parse(self, block: Block, columns: list[str], receipt: Receipt) -> Iterator[Batch]:
        yield self._groups(block, self._pattern, columns, receipt)
