"""What one step of a shard has to tell: its results, warnings and counters."""

from collections import Counter
from typing import Any

import pyarrow as pa

from beam_f0.columnar.pieces import sliced
from beam_f0.errors import DataError, counted
from beam_f0.jobs.stream.panes import results as out
from beam_f0.jobs.stream.panes.results import Result
from beam_f0.jobs.stream.panes.state import ShardState
from beam_f0.jobs.stream.updates import Update, add_kinds
from beam_f0.options.stream import EventOptions
from beam_f0.readers.value_types import ColumnTypes, check_types
from beam_f0.results.counts import bad_row_table


class Outbox:
    def __init__(self, job: EventOptions, shard: int, state: ShardState) -> None:
        self._job, self._shard, self._state = job, shard, state
        self.results: list[Result] = []
        self.warnings: list[tuple[str, str]] = []
        """Each with its topic, by which repeats can be thinned out."""
        self.counters: Counter[str] = Counter()

    def audit(self, update: Update) -> None:
        rejected = len(update.rejected) if update.rows_rejected is None else update.rows_rejected
        self.counters.update(rows_read=update.rows + rejected, rows_rejected=rejected)
        self.warnings += [(note.rpartition(": ")[2], note) for note in update.notes]
        if update.rejected:
            rows: list[Any] = [(each.file, each) for each in update.rejected]
            self.emit(out.UNREADABLE, bad_row_table(rows))
        if rejected:
            file, line, reason, _ = update.rejected[0]
            first = f"{file}{'' if line is None else f', at {line:,}'}: {reason}"
            self.warn(out.UNREADABLE, f"skipped {counted(rejected, 'bad row')}, such as {first}")
        for column in dict.fromkeys(add_kinds(self._state.kinds, update.kinds)):
            try:
                found = self._state.kinds[column]
                check_types(column, (ColumnTypes(frozenset(each[0]), *each[1:]) for each in found))
            except DataError as error:
                self.counters["mixed_columns"] += 1
                self.warnings.append((f"mixed {column}", str(error)))

    def warn(self, topic: str, text: str) -> None:
        kept = f"they are in {place}" if (place := self._job.bad_rows_place) else "--bad-rows keeps them"
        self.warnings.append((topic, f"{text} ({kept})"))

    def emit(self, kind: str, table: pa.Table) -> None:
        """A large table goes in pieces. Sketches never become an element, and a window's must stay whole."""
        kinds, pieces = (self._state.kinds, [table]) if kind == out.SKETCHES else ({}, sliced(table))
        for piece in pieces:
            self._state.results += 1
            self.results.append(Result(kind, self._shard, self._state.results, kinds, piece))
