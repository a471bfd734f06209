"""Where the embedded stream's rows and rejects go, besides the terminal."""

import os
from collections.abc import Iterable
from contextlib import suppress

import pyarrow as pa

from beam_f0.columnar.tally import PIECE_BYTES
from beam_f0.errors import DataError, UsageError, first_line, restated
from beam_f0.io import paths
from beam_f0.io.brokers import is_topic
from beam_f0.io.paths import Source
from beam_f0.jobs.stream.brokers.topics import open_topic
from beam_f0.options.stream import StreamJob
from beam_f0.readers.reader import BadRow
from beam_f0.results import counts as results
from beam_f0.results.outputs import check_targets
from beam_f0.results.saved.bigquery_types import export_warnings
from beam_f0.results.saved.header import SKETCH
from beam_f0.results.saved.state import State
from beam_f0.results.saved.stored_counts import StoredCounts
from beam_f0.results.saved.writer import write_saved

_TABLES = (".jsonl", ".ndjson", ".csv", ".parquet")


class Outputs:
    def __init__(self, job: StreamJob, state: State) -> None:
        self._job, self._state, place = job, state, job.output or ""
        self._topic = open_topic(place, job.kafka_config) if is_topic(place) else None
        self._table = place if not self._topic and place.lower().endswith(_TABLES) else None
        self._folder = None if self._topic or self._table else job.output
        if job.bad_rows and (paths.is_remote(job.bad_rows) or job.bad_rows.lower().endswith(_TABLES[2:])):
            raise UsageError("the embedded stream appends to --bad-rows, so that must be a local .jsonl file")
        check_targets([self._table, job.save, job.plot, job.bad_rows], [Source(job.source, 0)])
        if self._folder and not paths.is_remote(self._folder):
            with restated(OSError, UsageError, f"{self._folder}: cannot be a folder for --output"):
                os.makedirs(self._folder, exist_ok=True)

    def publish(self, changed: pa.Table) -> None:
        if self._topic:
            self._topic.publish(
                [line for lines in results.json_lines(changed) for line in lines.encode().splitlines()]
            )
        elif self._folder:
            facts = self._state.facts
            results.write_table(
                changed, f"{self._folder.rstrip('/')}/{facts['round']:010}-{facts['id']}.jsonl"
            )

    def finish(self, counts: StoredCounts) -> list[str]:
        """Write the files that hold the whole state, which is too costly for every round. Gives warnings."""
        if self._table:
            results.write_table(counts.since(0), self._table)
        if not self._job.save:
            return []
        table, header = counts.since(0, SKETCH), counts.header()
        write_saved(table, header, self._job.save)
        return export_warnings(table, header)

    def close(self) -> None:
        if self._topic:
            self._topic.close()

    def queue_bad_rows(self, rows: Iterable[tuple[Source, BadRow]]) -> None:
        """Within a transaction. They commit with their place, so a crash neither loses nor repeats one."""
        if path := self._job.bad_rows:
            database, size = self._state.database, _size(path)
            database.execute("CREATE TABLE IF NOT EXISTS bad_rows (lines TEXT)")
            for lines in results.json_lines(results.bad_row_table(rows)):
                pieces = (lines[start : start + PIECE_BYTES] for start in range(0, len(lines), PIECE_BYTES))
                database.executemany("INSERT INTO bad_rows VALUES (?)", zip(pieces))
                self._state.facts["bad_rows"] = [os.path.abspath(path), size, ""]

    def write_bad_rows(self) -> None:
        if not (queued := self._state.facts.get("bad_rows")):
            return
        (path, start, text), database = queued, self._state.database
        # Version 1 kept the text among the facts.
        pieces = [(text,)] if text else database.execute("SELECT lines FROM bad_rows ORDER BY rowid")
        written = max(_size(path) - start, 0)
        try:
            with open(path, "a") as file:  # The text is ASCII, so its length is its size.
                for (piece,) in pieces:
                    file.write(piece[written:])
                    written = max(written - len(piece), 0)
                file.flush()
                os.fsync(file.fileno())
        except OSError as error:
            raise DataError(f"{path}: cannot be written: {first_line(error)}. The state is whole.") from None
        with self._state.transaction():
            database.execute("DROP TABLE IF EXISTS bad_rows")
            self._state.facts["bad_rows"] = None


def _size(path: str) -> int:
    with suppress(OSError):
        return os.path.getsize(path)
    return 0
