"""From a reader's batches to the keys and values that a job counts."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from beam_f0.columnar.keys import without_views
from beam_f0.columnar.names import Column
from beam_f0.columnar.time.windows import START
from beam_f0.columnar.time.zones import Seconds
from beam_f0.errors import UsageError, quoted
from beam_f0.options.condition import Condition
from beam_f0.readers.cells import Cells
from beam_f0.readers.cleaning.columns import Complaints, kind_of
from beam_f0.readers.cleaning.hints import ordered_as_text
from beam_f0.readers.filtering import passing
from beam_f0.readers.formats import reading
from beam_f0.readers.naming import NamedColumns
from beam_f0.readers.reader import BadRow, Batch, Reader, Receipt, Unreadable


class Rows(NamedTuple):
    keys: dict[str, Column]
    """The key columns and, with windows, the start of each row's slice."""
    counted: dict[str, list[Column]]
    """Each counted column as its parts: one, or several for a combination."""
    length: int
    times: Seconds | None = None
    """With windows, each row's instant."""


class Selection:
    """The rows of one file that a job counts."""

    def __init__(self, reader: Reader, usual_names: list[str]) -> None:
        """`usual_names` are the columns of the job's first file."""
        self._reader, self._options, self._named = reader, reader.options, NamedColumns(reader, usual_names)
        self._rule = self._options.window_rule()

    def lacking(self) -> set[str]:
        """The names in use that the file is known not to have."""
        return set() if self._reader.is_schemaless else set(self._named.unseen)

    def read(self, receipt: Receipt) -> Iterator[Rows]:
        """The rows of a range. If reading stops at a bad row, that becomes the receipt's failure."""
        receipt.unit, receipt.is_schemaless = self._reader.unit, self._reader.is_schemaless
        receipt.unseen = dict.fromkeys(self._named.unseen, self._named.available)
        receipt.notes |= self._reader.notes
        receipt.notes |= {f"no column {quoted(name)}, so it is null there" for name in self.lacking()}
        cells = Cells(self._named, receipt)
        try:
            with reading(receipt.source):
                for batch in self._named.batches(receipt):
                    yield self._select(batch, cells, receipt)
                self._settle_bad_rows(receipt)
        except Unreadable as stop:
            receipt.failure, receipt.bad_rows = stop.row, []
        receipt.columns = list(self._named.counted)

    def _select(self, batch: Batch, cells: Cells, receipt: Receipt) -> Rows:
        """The batch's good rows. The others are rejected on the receipt."""
        named, options = self._named, self._options
        for name in list(receipt.unseen):
            if named.column(name, batch).null_count < batch.length:
                del receipt.unseen[name]
        if options.where:
            batch = self._passing(options.where, batch, cells, receipt)
        if not options.column and self._reader.is_schemaless:
            named.count_also([name for name in batch.columns if name not in receipt.unseen])
        complaints: Complaints = {}
        used = dict.fromkeys([*named.parts(), *options.by])
        columns = {name: cells.counted(name, batch, complaints) for name in used}
        times = cells.instants(batch, complaints) if self._rule else None
        receipt.doubt = receipt.doubt or cells.doubt()

        if complaints:
            self._reject(complaints, batch, receipt)
            kept = np.ones(batch.length, bool)
            kept[list(complaints)] = False
            columns = {name: without_views(column).filter(kept) for name, column in columns.items()}
            times = None if times is None else times[kept]
        self._settle_bad_rows(receipt)

        length = batch.length - len(complaints)
        receipt.rows_counted += length
        for name in named.parts():
            if columns[name].null_count < length:
                receipt.kinds.setdefault(name, set()).add(kind_of(columns[name].type))
        keys = {name: self._as_key(name, columns[name]) for name in options.by}
        if self._rule and times is not None:
            keys[START] = pa.array(self._rule.slice_starts(times))
        counted = {name: [columns[part] for part in parts] for name, parts in named.counted.items()}
        return Rows(keys, counted, length, times)

    def _passing(self, where: Condition, batch: Batch, cells: Cells, receipt: Receipt) -> Batch:
        complaints: Complaints = {}
        columns = {name: cells.compared(name, batch, complaints) for name in where.names()}
        zone = self._options.zone
        receipt.notes.update(ordered_as_text(where, columns, zone))
        passes = passing(where, columns, batch.length, complaints, zone, cells.compared_instants)
        self._reject(complaints, batch, receipt)
        if passes.true_count == batch.length and not complaints:
            return batch
        rows = pc.indices_nonzero(passes).to_numpy().view(np.intp)
        rows = rows[~np.isin(rows, list(complaints))] if complaints else rows
        return batch.take(rows, self._named.after_condition(batch))

    def _reject(self, complaints: Complaints, batch: Batch, receipt: Receipt) -> None:
        for row in sorted(complaints)[: None if self._options.skips_bad_rows else 1]:
            line, text = batch.locate(row)
            receipt.reject(BadRow(line, complaints[row], text))

    def _settle_bad_rows(self, receipt: Receipt) -> None:
        if receipt.bad_rows and not self._options.skips_bad_rows:
            first = min(receipt.bad_rows)
            raise Unreadable(
                first._replace(reason=f"{first.reason} (--on-bad-row skip goes on past such rows)")
            )
        if not self._options.bad_rows_place:  # Only the first is shown, so the rest need no memory.
            receipt.bad_rows = sorted(receipt.bad_rows)[:1]

    def _as_key(self, name: str, column: Column) -> Column:
        if kind_of(column.type) == "nested values":
            raise UsageError(
                f"{self._reader.source}: {quoted(name)} holds nested values, which cannot be keys; "
                "name a field inside it, as in user.id"
            )
        return column
