"""Rolling saved sketches up into fewer keys or longer windows. The steps run here, or as a pipeline."""

import copy
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from beam_f0.columnar import keys as keying
from beam_f0.columnar.tally import Tally, merge_tallies
from beam_f0.columnar.tallying import Tallier, group_sketches
from beam_f0.columnar.time.sliding import into_windows
from beam_f0.columnar.time.windows import END, START, Period, WindowRule
from beam_f0.columnar.time.zones import UTC
from beam_f0.errors import DataError, UsageError, quoted
from beam_f0.io.paths import Source
from beam_f0.results import counts as results
from beam_f0.results.counting import COLUMN, UNKNOWN_ROWS, counts_table
from beam_f0.results.saved import rewindowing
from beam_f0.results.saved.compatibility import merged_header, runs_in, unchecked_types, without_repeats
from beam_f0.results.saved.coverage import Coverage, coverage_by_column, with_complete
from beam_f0.results.saved.precision import coarsening
from beam_f0.results.saved.reader import SavedFile, require
from beam_f0.results.saved.rewritten import lost_headers
from beam_f0.results.saved.runs import by_column, run_name
from beam_f0.results.saved.selecting import Where
from beam_f0.results.saved.trailing import Trailing
from beam_f0.results.saved.writer import Backup
from beam_f0.results.totals import with_totals
from beam_f0.sketches.base import Sketch
from beam_f0.sketches.estimate import DEFAULT_CONFIDENCE

_VALUES = "values"


class RollUp:
    """A merge that has been checked as far as the files' headers allow."""

    def __init__(
        self,
        files: list[SavedFile],
        by: Sequence[str] = (),
        columns: Sequence[str] = (),
        rule: WindowRule | None = None,
        confidence: float = DEFAULT_CONFIDENCE,
        where: Where | None = None,
        totals: bool = False,
        trailing: Sequence[Period] = (),
        keeps_windows: bool = False,
    ) -> None:
        """With `keeps_windows`, the saved windows stay as they are, even if they follow no rule."""
        self._by, self._rule, self._confidence, self._totals = list(by), rule, confidence, totals
        self.inputs, self.where, self.notes = files, where, lost_headers(files)
        self.replaces: str | None = None
        """The version that the file to be saved had before anything was read."""
        self.backup: Backup | None = None
        saved_columns = list(dict.fromkeys(column for file in files for column in file.columns))
        self.columns = [require(name, saved_columns, "the saved tables") for name in columns] or saved_columns
        self.header = replace(merged_header(files, self.columns), rule=rule)
        if where:  # Part of a count must not pass for the whole, which would then be left out as a repeat.
            self.header = replace(self.header, runs=self._selected_runs(where))
        cuts_time = any(where.on_time(file) for file in files) if where else False
        self.files = without_repeats(files, self.columns, self.notes, cuts_time)
        self.notes += unchecked_types(self.files) + coarsening(self.files)[1]
        is_same_rule = bool(rule) and all(file.header.rule == rule for file in self.files)
        self._keeps_windows = (keeps_windows or is_same_rule) and not trailing
        for file in self.files:
            self.key_names(file)
            if not self._keeps_windows:
                rewindowing.check_rule(file, rule)
        self._trailing = None
        if trailing and rule:
            self._trailing = Trailing(trailing, rule, self.coverage())

    def _selected_runs(self, where: Where) -> frozenset[str]:
        """The runs of the tables that pass whole, and new names for those that do not."""
        runs: set[str] = set()
        for file in self.inputs:
            own = runs_in(file, self.columns)
            if not where.passes(file, file.outline()).all():
                own = by_column(
                    [run_name(sorted(own), str(where.condition), where.zone, str(file.header.rule))],
                    set(file.columns) & set(self.columns),
                )
            runs |= own
        return frozenset(runs)

    def without_files(self) -> Self:
        """Enough to read a file that is handed to it, and to count."""
        twin = copy.copy(self)
        twin.files = twin.inputs = []
        return twin

    @property
    def zone(self) -> str:
        return self._rule.zone if self._rule else UTC

    def key_names(self, file: SavedFile) -> dict[str, str]:
        """What the file calls each key that is kept."""
        return {name: require(name, file.key_names, f"{file.source}, among its keys") for name in self._by}

    def only_column(self) -> str:
        place = ", ".join(str(file.source) for file in self.inputs[:3])
        if not self.columns:
            raise DataError(f"{place}: there are no sketches here, since no rows were counted")
        if len(self.columns) > 1:
            raise UsageError(f"{place}: choose a column with -c, from {', '.join(map(quoted, self.columns))}")
        return self.columns[0]

    def coverage(self) -> dict[str, Coverage]:
        return coverage_by_column(self.files, self.columns, self.where)

    def marker(self) -> Callable[[pa.Table], pa.Table] | None:
        """Where windows are made of shorter ones, what adds `complete` to their counts.

        It is made before the merge, which may replace its input.
        """
        is_known = all(file.header.rule and not file.header.rule.is_sliding for file in self.files)
        if not (self._rule and is_known) or self._keeps_windows or self._trailing:
            return None
        return partial(with_complete, coverage=self.coverage(), rule=self._rule)

    def _joins_slices(self) -> bool:
        return bool(self._trailing or (self._rule and self._rule.is_sliding and not self._keeps_windows))

    def shard_keys(self) -> list[str]:
        """The keys by which merging can be shared out: the slices of a sliding window must meet."""
        return [COLUMN, *self._by, *([START] if self._rule and not self._joins_slices() else [])]

    def wanted(self, file: SavedFile, table: pa.Table) -> pa.Table:
        """Those of some of a file's rows that go into the result."""
        is_wanted = pc.is_in(table["column"], pa.array(self.columns, pa.string())).to_numpy(False)
        if not self._keeps_windows:
            is_wanted &= rewindowing.disjoint_rows(file, table, self._rule)
        if self.where:
            is_wanted &= self.where.passes(file, table)
        return table if is_wanted.all() else table.filter(is_wanted)

    def read(self, file: SavedFile) -> Iterator[Tally]:
        """A file's rows under their new keys, as merged tallies."""
        template = self.header.template
        for batch in file.batches():
            if (table := self.wanted(file, batch)).num_rows:
                tally = merge_tallies([self._tally(file, table)], template)
                yield with_totals(tally, self._by, template) if self._totals else tally

    def _tally(self, file: SavedFile, table: pa.Table) -> Tally:
        saved_keys = results.keys_of(table)
        keys = {name: keying.plain(saved_keys[found]) for name, found in self.key_names(file).items()}
        keys[COLUMN] = keying.plain(table["column"])
        if self._keeps_windows:
            keys |= keying.from_numpy(dict(zip((START, END), results.edges(table), strict=True)))
        elif self._rule:
            keys[START] = pa.array(rewindowing.slices_of(file, table, self._rule))
        rows, nulls = (table[name].fill_null(0).to_numpy() for name in ("rows", "nulls"))
        values = file.values(table, keys, rows - nulls, self.header.template)
        unknown = table["rows"].is_null().to_numpy().astype(np.int64)
        return Tally(keys, rows, {_VALUES: values}, {UNKNOWN_ROWS: unknown})

    def _windows(self, tally: Tally) -> Iterable[Tally]:
        if self._keeps_windows or not self._rule:
            return [tally]
        return into_windows(tally, self._rule, self.header.template)

    def count(self, tally: Tally, with_sketches: bool) -> Iterator[pa.Table]:
        def table_of(part: Tally) -> pa.Table:
            return counts_table(
                part, [_VALUES], self._confidence, self.header.template if with_sketches else None
            )

        if self._trailing:
            return self._trailing.counts(tally, self.header.template, table_of)
        return map(table_of, self._windows(tally))

    def finish(self, tables: list[pa.Table]) -> pa.Table:
        return results.in_order(tables or [results.no_counts(self._by)], self.columns)

    def _merged(self) -> Iterable[Tally]:
        """All the files as merged tallies, no two of which share a group or a window's slices."""
        tallier = Tallier(self.header.template)
        for file in self.files:
            for tally in self.read(file):
                tallier.merge(tally)
        return [tallier.take()] if tallier and self._joins_slices() else tallier.take_pieces()

    def tables(self, with_sketches: bool) -> Iterator[pa.Table]:
        """All the steps in this process. The counts come in pieces, in no order."""
        return (table for tally in self._merged() for table in self.count(tally, with_sketches))

    def run(self, with_sketches: bool) -> pa.Table:
        return self.finish(list(self.tables(with_sketches)))

    def sets(self) -> tuple[pa.Table, list[Sketch]]:
        """The counts, and beside them each one's sketch."""
        tables, sketches = [], list[Sketch]()
        for part in (part for tally in self._merged() for part in self._windows(tally)):
            places = pa.array(np.arange(len(part.rows)) + len(sketches))
            tables.append(counts_table(part, [_VALUES], self._confidence).append_column("place", places))
            sketches += group_sketches(part, _VALUES, self.header.template)
        table = self.finish(tables)
        return table, [sketches[place] for place in table["place"].to_pylist()] if tables else []

    def as_file(self, name: str) -> SavedFile:
        """The result, as if it had been saved and opened again."""
        table, has_windows = self.run(with_sketches=True), bool(self._rule) or self._keeps_windows
        knows_rows = not table["rows"].null_count
        return _InMemory(Source(name, 0), self.header, self._by, self.columns, has_windows, knows_rows, table)


@dataclass(frozen=True)
class _InMemory(SavedFile):
    table: pa.Table

    def batches(self) -> Iterator[pa.Table]:
        return map(pa.table, self.table.to_batches(256))
