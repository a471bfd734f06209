"""The end of the streaming pipeline: rows to standard output, files or a topic, and sketches to tables."""

import hashlib
import logging
import os
import sys
import threading
from collections.abc import Iterator

import apache_beam as beam
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from beam_f0.errors import DataError, UsageError, errors_to_launcher, restated
from beam_f0.io import paths, writing
from beam_f0.io.brokers import is_topic, public_name
from beam_f0.jobs.runners.workers import works_in_launcher
from beam_f0.jobs.stream.brokers import topics
from beam_f0.jobs.stream.panes.results import COUNTS, SKETCHES, Result
from beam_f0.jobs.stream.panes.shard import SAVED_SESSIONS_SPAN
from beam_f0.options.stream import EventOptions, StreamJob
from beam_f0.readers.value_types import for_header
from beam_f0.results import counts as results
from beam_f0.results.saved.header import Header, as_new_run
from beam_f0.results.saved.writer import write_saved

_PRINTING = threading.Lock()


class WriteResults(beam.PTransform):
    """Writes what `CountUpdates` gives. A place that plainly cannot be written is refused here."""

    def __init__(self, job: StreamJob) -> None:
        super().__init__()
        self._job = job
        for folder in (folders := _folders(job)):
            _check_folder(folder)
        if job.save and any(
            paths.as_folder(each).startswith(paths.as_folder(job.save)) for each in folders[1:]
        ):
            raise UsageError(
                f"{job.save}: merge reads all that is in the folder of --save, so give it its own"
            )

    def expand(self, stored: beam.PCollection) -> beam.PCollection:
        if not (self._job.output or works_in_launcher(stored.pipeline.options)):
            logging.getLogger("beam_f0").warning(
                "the rows go to the workers' standard output, which a cluster may not keep; give --output"
            )
        return stored | "Write" >> beam.ParDo(_WriteFn(self._job))


def check_remote_folders(job: StreamJob) -> None:
    """This needs the network, which building the pipeline must not."""
    for folder in filter(paths.is_remote, _folders(job)):
        writing.check_writable(f"{folder.rstrip('/')}/.rows")


def _folders(job: StreamJob) -> list[str]:
    return [*filter(None, [job.save, job.bad_rows, None if is_topic(job.output or "") else job.output])]


def _check_folder(folder: str) -> None:
    if is_topic(folder):
        raise UsageError(f"{public_name(folder)}: only --output can be a topic; name a folder")
    if paths.is_remote(folder):
        paths.file_systems(folder)
    elif os.path.isdir(folder):
        writing.check_writable(f"{folder.rstrip('/')}/.rows")
    elif os.path.exists(folder):
        raise UsageError(f"{folder}: this is a file; on a runner, name a folder")


class _WriteFn(beam.DoFn):
    def __init__(self, job: StreamJob) -> None:
        self._job = job
        self._topic: topics.Topic | None = None

    def process(self, stored: bytes) -> None:
        job, result = self._job, Result.from_bytes(stored)
        with errors_to_launcher():
            if result.kind == COUNTS:
                self._write_counts(result)
            elif result.kind == SKETCHES:  # A checkpoint of version 1 may hold one.
                save_sketches(result, job)
            elif job.bad_rows:
                _write_once(job.bad_rows, f"{result.kind}-{_pane_name(result)}", result.table)

    def teardown(self) -> None:
        if self._topic:
            self._topic.close()

    def _write_counts(self, result: Result) -> None:
        job, table = self._job, result.table
        if job.output and is_topic(job.output):
            self._topic = self._topic or topics.open_topic(job.output, job.kafka_config)
            for lines in results.json_lines(table):
                self._topic.publish(lines.encode().splitlines())
        elif job.output:
            for window, rows in [("sessions", table)] if job.session_gap else _by_window(table):
                _write_once(job.output, f"{window}-{_pane_name(result)}-{table['timing'][0]}", rows)
        if job.json or not job.output:
            with _PRINTING:  # Shards on one worker are threads.
                sys.stdout.writelines(results.json_lines(table))
                sys.stdout.flush()


def _pane_name(result: Result) -> str:
    return f"shard{result.shard}-pane{result.number:09}"


def _stamp(seconds: int) -> str:
    return str(np.datetime64(seconds, "s")).replace("-", "").replace(":", "") + "Z"


def _split(table: pa.Table, labels: np.ndarray) -> Iterator[tuple[int, pa.Table]]:
    order = np.argsort(labels, kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(labels[order])) + 1):
        yield labels.item(rows[0]), table.take(rows)


def _by_window(table: pa.Table) -> Iterator[tuple[str, pa.Table]]:
    if table["window_start"].null_count:
        yield "total", table
        return
    for start, rows in _split(table, results.seconds(table["window_start"])):
        yield f"{_stamp(start)}-{_stamp(results.seconds(rows['window_end']).item(0))}", rows


def _place(folder: str, name: str) -> str:
    if not paths.is_remote(folder):
        with restated(OSError, DataError, f"{folder}: cannot be written"):
            os.makedirs(folder, exist_ok=True)
    return f"{folder.rstrip('/')}/{name}"


def _write_once(folder: str, name: str, table: pa.Table) -> None:
    """The name ends in a digest of the content, so a pane that is replayed otherwise gets another file."""
    content = "".join(results.json_lines(table)).encode()
    path = _place(folder, f"{name}-{hashlib.blake2b(content, digest_size=8).hexdigest()}.jsonl")
    with writing.replacing(path) as file:
        file.write(content)


def save_sketches(result: Result, job: EventOptions) -> None:
    """One table for each window and shard, which a fuller pane replaces."""
    assert job.save
    table, rule = result.table, None if job.session_gap else job.window_rule()
    header = Header(job.template(), rule, *for_header(result.kinds), job.normalize or ())
    for window, rows in _by_last_moment(table) if job.session_gap else _by_window(table):
        name = f"{window}-shard{result.shard}.parquet"
        path = _place(job.save, name)
        if _rows_in(path) <= pc.sum(rows["rows"]).as_py():
            write_saved(rows, as_new_run(rows, header, [name]), path)


def _by_last_moment(sessions: pa.Table) -> Iterator[tuple[str, pa.Table]]:
    for span, rows in _split(sessions, (results.seconds(sessions["window_end"]) - 1) // SAVED_SESSIONS_SPAN):
        yield f"sessions-{_stamp(span * SAVED_SESSIONS_SPAN)}", rows


def _rows_in(path: str) -> int:
    """A restored job goes through its panes again, and must not put an early one in place of a later."""
    if not paths.exists(path):
        return 0
    with paths.open_bytes(path) as file:
        return pc.sum(pq.ParquetFile(file).read(["rows"], use_threads=False)["rows"]).as_py()
