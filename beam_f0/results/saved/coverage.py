"""The stretches of time that saved windows cover."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from beam_f0.columnar.time.windows import WindowRule
from beam_f0.columnar.time.zones import DAY, Seconds
from beam_f0.results.counts import COMPLETE, WINDOW_FIELDS, edges
from beam_f0.results.saved.reader import SavedFile
from beam_f0.results.saved.selecting import Where

_SHORTEST_DAY = DAY - 3600


@dataclass(frozen=True)
class Coverage:
    """The distinct windows that have a row for any key, in order."""

    starts: Seconds
    ends: Seconds

    @classmethod
    def of(cls, tables: Iterable[pa.Table]) -> Self:
        found = [np.stack(edges(_windows(rows).drop_null())) for rows in tables]
        return cls(*np.unique(np.concatenate([np.empty((2, 0), np.int64), *found], axis=1), axis=1))

    def gaps(self) -> tuple[Seconds, Seconds]:
        """The starts and ends of the stretches between the first window and the last that none is in."""
        reached = np.maximum.accumulate(self.ends)[:-1]
        is_gap = self.starts[1:] > reached
        return reached[is_gap], self.starts[1:][is_gap]

    def cells(self, rule: WindowRule) -> Seconds:
        """The numbers of the rule's windows that hold a saved one."""
        return np.unique(rule.every.index(self.starts, rule.zone))

    def covers(self, starts: Seconds, ends: Seconds, rule: WindowRule) -> NDArray[np.bool_]:
        """Whether each span is whole. Quiet hours are no gap in a day, but a missing day is one in a week."""
        gap_starts, gap_ends = self.gaps()
        is_long = gap_ends - gap_starts >= min(rule.every.shortest, _SHORTEST_DAY)
        begun, over = gap_starts[is_long].searchsorted(ends), gap_ends[is_long].searchsorted(starts, "right")
        return (begun == over) & (starts >= self.starts[0]) & (ends <= self.ends.max())


def _windows(rows: pa.Table, *more: str) -> pa.Table:
    return rows.group_by([*more, *WINDOW_FIELDS.values()], use_threads=False).aggregate([])


def coverage_by_column(
    files: list[SavedFile], columns: list[str], where: Where | None
) -> dict[str, Coverage]:
    """A condition on keys leaves no gaps: a day on which one key had no rows was still counted."""
    tables = []
    for file in files:
        rows = file.outline()
        if on_time := where and where.on_time(file):
            rows = rows.filter(on_time.passes(file, rows))
        tables.append(_windows(rows, "column"))
    return {
        name: Coverage.of(each.filter(pc.equal(each["column"], name)) for each in tables) for name in columns
    }


def with_complete(counts: pa.Table, coverage: dict[str, Coverage], rule: WindowRule) -> pa.Table:
    """With a field that says whether the saved windows cover each count's window whole."""
    is_complete, (starts, ends) = np.ones(len(counts), bool), edges(counts)
    for column in counts["column"].unique().to_pylist():
        rows = pc.equal(counts["column"], column).to_numpy()
        is_complete[rows] = coverage[column].covers(starts[rows], ends[rows], rule)
    return counts.append_column(COMPLETE, pa.array(is_complete))
