"""What every file format provides: a look at a file, its ranges, and the batches of one range."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from beam_f0.columnar.keys import without_views
from beam_f0.columnar.names import Column
from beam_f0.columnar.time.zones import Seconds
from beam_f0.errors import DataError
from beam_f0.io.paths import Source
from beam_f0.options.reading import ReadOptions


class Span(NamedTuple):
    """A range of a file in its reader's own units, such as bytes or row groups. No end means all the rest."""

    start: int
    end: int | None


WHOLE = Span(0, None)


def even_spans(start: int, end: int, size: int) -> list[Span]:
    """A file whose records lie from `start` to `end`, as equal ranges of at most `size`."""
    count = -(-(end - start) // size)
    cuts = [start + (end - start) * n // count for n in range(1, count)]
    return list(map(Span, [0, *cuts], [*cuts, None]))


class BadRow(NamedTuple):
    line: int
    """Counted from 1 at the start of the range, until the receipts of the file are put together."""
    reason: str
    text: str


@dataclass
class Batch:
    columns: dict[str, Column]
    length: int
    locate: Callable[[int], tuple[int, str]]
    """The line and text of one of the rows. It may be slow."""
    lines: NDArray[np.intp] | None = field(default=None, kw_only=True)
    """The index in its block of each row's line, from a reader whose lines can hold several rows."""
    origin: tuple["Batch", NDArray[np.intp]] | None = field(default=None, kw_only=True)
    """The reader's own batch and the row of it that each row came from, if rows were dropped or repeated."""

    def take(self, rows: NDArray[np.intp], columns: Iterable[str]) -> "Batch":
        taken = {name: without_views(self.columns[name]).take(rows) for name in columns}
        batch, first_rows = (self.origin[0], self.origin[1][rows]) if self.origin else (self, rows)
        return Batch(
            taken, len(rows), lambda row: batch.locate(first_rows.item(row)), origin=(batch, first_rows)
        )


@dataclass
class Receipt:
    """What reading one range found, besides values."""

    source: Source
    span: Span
    unit: str = "line"
    """What a `BadRow.line` counts."""
    covered: tuple[int, int] | None = None
    """Where the first record began and the last one ended. None if no record began in the range."""
    lines: int = 0
    bytes_read: int = 0
    rows_counted: int = 0
    blank_rows: int = 0
    rows_rejected: int = 0
    bad_rows: list[BadRow] = field(default_factory=list)
    failure: BadRow | None = None
    """What stopped the reading."""
    doubt: str | None = None
    """In a stream, the reason of a bad row that an option would have saved."""
    columns: list[str] = field(default_factory=list)
    """What was counted."""
    kinds: dict[str, set[str]] = field(default_factory=dict)
    """The kinds of value, such as text or numbers, met in each column that was counted or combined."""
    is_schemaless: bool = False
    unseen: dict[str, list[str]] = field(default_factory=dict)
    """Names in the options that no record had, each with the names that the file does have."""
    notes: set[str] = field(default_factory=set)
    """Guesses to report."""
    numerals: dict[tuple[str, str], dict[str, frozenset[str]]] = field(default_factory=dict)
    """For each column and kind of value, a few of its whole numbers, by how they are spelled."""
    number_forms: dict[str, set[str]] = field(default_factory=dict)
    """For each column, whether its numbers are bare or in one of MongoDB's wrappers."""
    times: list[int] = field(default_factory=list)
    """In a stream, the rows' times, abridged to what a clock needs."""

    def reject(self, row: BadRow) -> None:
        self.bad_rows.append(row)
        self.rows_rejected += 1

    def error(self, row: BadRow) -> DataError:
        return DataError(f"{self.source}, {self.unit} {row.line:,}: {row.reason}")


class Unreadable(Exception):
    """Reading cannot go on past this row, so it cannot be skipped either."""

    def __init__(self, row: BadRow) -> None:
        self.row = row


class Reader(ABC):
    """One file, as a look at its beginning found it. It holds nothing open, and travels between workers."""

    unit = "line"
    is_schemaless = False
    """Whether each record has fields of its own, so that a missing one is null and a new one may appear."""
    empty_is_null = False
    """Whether values are cells of text, of which the empty one is null."""
    _available: list[str] | None = None
    _is_empty: bool | None = None

    def __init__(self, source: Source, options: ReadOptions) -> None:
        self.source, self.options = source, options
        self.columns: list[str] = []
        """What is counted when no column is named."""
        self.notes: set[str] = set()

    def is_empty(self) -> bool:
        """Whether the file is too empty to say what its columns are."""
        return not self.available() if self._is_empty is None else self._is_empty

    def available(self) -> list[str]:
        """Every name that can be read."""
        return self.columns if self._available is None else self._available

    def advice(self) -> str:
        """What may explain why a column was not found."""
        return ""

    def arrivals(self, batch: Batch) -> Seconds:
        """When each row arrived, for a stream that names no column of times."""
        return np.full(batch.length, int(self.source.modified))

    def resume(self, position: int, lines: int) -> bool:
        """Begin where the receipts of a shorter version of the file ended. False if it cannot grow."""
        return False

    def split(self, size: int) -> list[Span]:
        """Ranges of about `size` stored bytes that together are the file."""
        return [WHOLE]

    @abstractmethod
    def read(self, columns: list[str], receipt: Receipt) -> Iterator[Batch]:
        """These columns of the range `receipt.span`, noting on the receipt how it goes."""
