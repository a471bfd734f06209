"""The outputs of counts that are made on many workers: folders are written there, and files at the end."""

import os
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, fields, replace
from typing import NamedTuple, TypeVar

import pyarrow as pa
import pyarrow.compute as pc

from beam_f0.columnar.pieces import packed, sliced
from beam_f0.columnar.tally import from_ipc, to_ipc
from beam_f0.hashing.columns import hash_rows
from beam_f0.hashing.hasher import Hasher
from beam_f0.io.scratch import Scratch
from beam_f0.options.jobs import ResultOptions
from beam_f0.results import counts as results
from beam_f0.results import folders
from beam_f0.results.outputs import shown
from beam_f0.results.saved.bigquery_types import export_warnings
from beam_f0.results.saved.header import SKETCH, Header
from beam_f0.results.saved.runs import run_name
from beam_f0.results.saved.writer import write_saved
from beam_f0.results.totals import without_totals

PART_BYTES = 32 << 20
_MOST_SHOWN = 50

Job = TypeVar("Job", bound=ResultOptions)


class Piece(NamedTuple):
    """What a worker tells the last step about some counts. It is a few megabytes at most, or one sketch."""

    length: int = 0
    rows: int = 0
    """The rows of input in these counts, totals aside."""
    drafts: tuple[tuple[str, str], ...] = ()
    """Each folder, with the draft written for it."""
    digest: int = 0
    """Of the saved rows. The sum of these is the same however the rows were shared out."""
    notes: tuple[str, ...] = ()
    table: bytes = b""
    """As much of the counts as the last step needs."""


def without_folders(job: Job) -> Job:
    """The job that writes only this one's single files."""
    changes: dict = {name: None for name in ("output", "save") if folders.is_folder(getattr(job, name))}
    changes |= {field.name: False for field in fields(job) if field.name == "detach"}
    return replace(job, **changes)


@dataclass(frozen=True)
class Outputs:
    job: ResultOptions
    header: Header
    in_order: Callable[[list[pa.Table]], pa.Table]
    origin: object = None
    """What was counted, for the names of runs."""
    scratch: Scratch = Scratch()  # noqa: RUF009

    @property
    def _keeps_all(self) -> bool:
        """Whether anything asks for all the counts in one place."""
        job = self.job
        has_file = any(path and not folders.is_folder(path) for path in (job.output, job.save, job.plot))
        return has_file or job.json or bool(getattr(job, "at_least", None)) or not folders.folders_of(job)

    def write(self, tables: Iterable[pa.Table]) -> Iterator[Piece]:
        """The work on one shard's counts."""
        if folders.folders_of(self.job):
            tables = map(self.in_order, packed(tables, lambda table: table.nbytes, PART_BYTES))
        for table in tables:
            rows = pc.sum(table["rows"].filter(results.total_depths(table) == 0)).as_py() or 0
            notes = tuple(export_warnings(table, self.header))
            digest = _digest(table) if folders.is_folder(self.job.save) else 0
            yield Piece(table.num_rows, rows, self._write_parts(table, digest), digest, notes)
            if SKETCH in table.column_names and (not self.job.save or folders.is_folder(self.job.save)):
                table = table.drop_columns(SKETCH)
            for piece in sliced(table if self._keeps_all else _to_show(table)):
                yield Piece(table=self.scratch.put(to_ipc(piece)))

    def _write_parts(self, table: pa.Table, digest: int) -> tuple[tuple[str, str], ...]:
        output, save, drafts = self.job.output, self.job.save, {}
        if output and folders.is_folder(output):
            extension = os.path.splitext(output.rstrip("/"))[1].lower()
            is_named = extension in (".csv", ".jsonl", ".ndjson")
            drafts[output] = folders.new_draft(output, extension if is_named else ".parquet")
            results.write_table(shown(table, self.job), drafts[output])
        if save and folders.is_folder(save):
            drafts[save] = folders.new_draft(save, ".parquet")
            # A part has a name of its own, or a reader of single tables would take the others for repeats.
            write_saved(table, replace(self.header, runs=self._new_run(digest)), drafts[save])
        return tuple(drafts.items())

    def _new_run(self, digest: int) -> frozenset[str]:
        return frozenset([run_name(digest % 2**64, self.header.to_json(), self.origin)])

    def gather(self, pieces: list[Piece]) -> pa.Table:
        """The counts for single files and for the report."""
        tables = [from_ipc(self.scratch.take(piece.table)) for piece in pieces if piece.table]
        table = self.in_order(tables)
        return table if self._keeps_all else _to_show(table)

    def commit(self, pieces: list[Piece]) -> list[str]:
        """Finish the folders, and give the notes for the report."""
        runs = self.header.runs or self._new_run(sum(piece.digest for piece in pieces))
        for folder in folders.folders_of(self.job):
            drafts = (draft for piece in pieces for owner, draft in piece.drafts if owner == folder)
            folders.commit(folder, drafts, **({"runs": sorted(runs)} if folder == self.job.save else {}))
        length = sum(piece.length for piece in pieces)
        notes = sorted({note for piece in pieces for note in piece.notes})
        if not self._keeps_all and length > _MOST_SHOWN:
            places = " and ".join(folders.folders_of(self.job))
            notes.append(f"these are {_MOST_SHOWN} of {length:,} counts, which are all in {places}")
        return notes


def _digest(table: pa.Table) -> int:
    saved = without_totals(table)
    fields = ("column", *results.WINDOW_FIELDS.values(), "rows", SKETCH)
    columns = [*(saved[name] for name in fields), *results.keys_of(saved).values()]
    return int(hash_rows(columns, saved.num_rows, Hasher()).sum())


def _to_show(table: pa.Table) -> pa.Table:
    """The latest counts, and of those the largest. The sort is stable, so shards do not decide ties."""
    if table.num_rows <= _MOST_SHOWN:
        return table
    rows = pc.sort_indices(table, [("window_end", "descending"), ("distinct", "descending")])[:_MOST_SHOWN]
    return table.take(rows.sort())
