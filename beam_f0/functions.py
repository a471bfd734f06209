"""The commands as functions, for scripts and notebooks."""

import logging
import os
import shlex
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from typing import Any, overload

import pyarrow as pa

from beam_f0.cli.plots import check_plot, plot
from beam_f0.columnar.tallying import Tallier
from beam_f0.errors import JobError, UsageError, recover
from beam_f0.io import stores
from beam_f0.jobs.batch.publishing import report_of
from beam_f0.jobs.saved import overlap as pairing
from beam_f0.jobs.saved.info import run_info
from beam_f0.jobs.saved.merge_job import merge_here, merging
from beam_f0.jobs.saved.query import run_query
from beam_f0.jobs.saved.retention import run_retention
from beam_f0.options.arguments import separate
from beam_f0.options.jobs import CountJob
from beam_f0.options.keywords import KeywordError, for_keywords, job_from_keywords, worded_for_keywords
from beam_f0.options.saved import InfoJob, MergeJob, OverlapJob, QueryJob, RetentionJob
from beam_f0.readers.frames import FrameReader, is_frame
from beam_f0.readers.progress import LocalProgress
from beam_f0.readers.reader import WHOLE, Receipt
from beam_f0.readers.selection import Selection
from beam_f0.results import at_least
from beam_f0.results.outputs import check_outputs
from beam_f0.results.report import Report
from beam_f0.sketches import comparing
from beam_f0.sketches.base import Sketch
from beam_f0.sketches.estimate import DEFAULT_CONFIDENCE
from beam_f0.transforms.template import choose_template

Path = str | os.PathLike[str]
Paths = Path | Sequence[Path]

_FOR_FILES = (
    "format regex delimiter encoding no_header header_line no_quotes escape snapshot split_size beam_options"
)
_one_pipeline = threading.Lock()  # Each uses every core, and Beam keeps some of its options for the process.


def count(
    data: Any,
    columns: Sequence[str] | str | None = None,
    *,
    beam_options: Sequence[str] | str = (),
    **options: Any,
) -> pa.Table:
    """Counts distinct values, and gives an Arrow table with a row for each column, key and window.

    The fields are those of `--json`. `key` is a struct, which the table's `flatten()` spreads into columns.
    A mistake or bad data raises `f0.Error`. The command's notes become warnings.

    Args:
        data: A file, folder or glob, or a list of them. Or a frame: pandas, Polars, Arrow, a DuckDB
            relation, or whatever else has `__arrow_c_stream__`. A frame is counted without Beam.
        columns: What to count, by default every column.
        beam_options: For files, flags for Beam, such as `["--direct_num_workers=4"]`.
        **options: Those of `beam-f0 count`, such as `by`, `time`, `window`, `where`, `error` and `save`.
            `sketch` is the name of a kind, or an empty sketch.

    Example:
        f0.count("visits/", "user", by="country", time="at", window="1d", save="days.parquet")
    """
    given = options | {"beam_options": beam_options}
    if is_frame(data) and (name := next(filter(given.get, _FOR_FILES.split()), None)):
        raise KeywordError(f"{name}= is for files, and this is a frame")
    sketch = None
    if isinstance(options.get("sketch"), Sketch):
        sketch = choose_template(options.pop("sketch"), options.get("error"), options.get("seed"))
    with _job(CountJob, "frame" if is_frame(data) else data, columns=columns, **options) as job:
        job = replace(job, empty_sketch=sketch)
        report = _count_frame(job, data) if is_frame(data) else _count_files(job, beam_options)
        plot("counts", job.plot, report.counts, job.confidence, job.zone)
        return _finish(report, job)


def merge(tables: Paths, columns: Sequence[str] | str | None = None, **options: Any) -> pa.Table:
    """Rolls saved sketches up, without Beam and without reading the data again. It gives what `count` gives.

    Args:
        tables: A table that `save` wrote, a folder or glob of them, or a list of those.
        columns: The counted columns to merge, by default all.
        **options: Those of `beam-f0 merge`, such as `by`, `window`, `trailing`, `where` and `save`.

    Example:
        f0.merge("days.parquet", by="country", window="1w")
    """
    with _job(MergeJob, tables, columns=columns, **options) as job:
        with merging(job) as roll_up:
            marker = roll_up.marker() if job.plot else None
            report = merge_here(roll_up, job)
        plot(
            "counts",
            job.plot,
            marker(report.counts) if marker else report.counts,
            job.confidence,
            roll_up.zone,
        )
        return _finish(report, job)


@overload
def overlap(a: Sketch, b: Sketch, confidence: float = ...) -> comparing.Overlap: ...
@overload
def overlap(a: Paths, b: Paths | None = None, confidence: float = ..., **options: Any) -> pa.Table: ...
def overlap(a: Any, b: Any = None, confidence: float = DEFAULT_CONFIDENCE, **options: Any) -> Any:
    """Compares two `KMV`s or two `LSB`s, giving an `Overlap`, or saved sets, giving a row for each pair.

    Args:
        a, b: Two sketches, or saved tables. One table is enough with `by`.
        **options: For tables, those of `beam-f0 overlap`, such as `by`, `where` and `plot`.

    Example:
        >>> f0.overlap(a, b).intersection.value
        50
        >>> pairs = f0.overlap("days.parquet", by="country")
    """
    if isinstance(a, Sketch):
        return comparing.overlap(a, b, confidence, **options)
    tables = [*_listed(a), *_listed([] if b is None else b)]
    with _job(OverlapJob, tables, confidence=confidence, **options) as job:
        sets = pairing.read_sets(job)
        pairs = list(pairing.compare(sets, job.confidence))
        plot("overlap", job.plot, sets, pairs, job.confidence)
        table = pa.Table.from_pylist([pairing.as_record(sets, pair) for pair in pairs])
        return _finish(Report(table, [*sets.notes, *filter(None, [pairing.advice(sets, pairs)])]), job)


def query(tables: Paths, expression: str, **options: Any) -> pa.Table:
    """Counts a set expression over saved tables: one row, with the fields of `--json`.

    Args:
        tables: As for `merge`.
        expression: Conditions in square brackets, joined by `|`, `&`, `-` and parentheses.
        **options: Those of `beam-f0 query`, such as `column` and `confidence`.

    Example:
        f0.query("days.parquet", "[country = 'no'] & [country = 'se']")
    """
    with _job(QueryJob, tables, expression=expression, **options) as job:
        return _finish(run_query(job), job)


def retention(tables: Paths, **options: Any) -> pa.Table:
    """For the values first seen in each window, counts how many came back in each later one.

    Args:
        tables: As for `merge`.
        **options: Those of `beam-f0 retention`, such as `window`, `by`, `where` and `plot`.

    Example:
        f0.retention("days.parquet", window="1w")
    """
    with _job(RetentionJob, tables, **options) as job:
        report, rule = run_retention(job)
        plot("retention", job.plot, report.counts, rule, job.confidence)
        return _finish(report, job)


def info(tables: Paths) -> pa.Table:
    """Describes saved sketches, in a row for each input with the fields of `beam-f0 info --json`.

    Args:
        tables: As for `merge`, or a stream's state.

    Example:
        f0.info("days.parquet")
    """
    with _job(InfoJob, tables) as job:
        return _finish(run_info(job), job)


def _listed(given: Any) -> list[Any]:
    return list(given) if isinstance(given, list | tuple | set | Iterator) else [given]


@contextmanager
def _job(spec: Any, given: Any, /, **options: Any) -> Iterator[Any]:
    paths = _listed(given)
    if wrong := [each for each in paths if not isinstance(each, str | os.PathLike)]:
        expected = "a path or a list of paths" + ", or a data frame" * issubclass(spec, CountJob)
        raise KeywordError(f"expected {expected}, but got {type(wrong[0]).__name__}")
    job = job_from_keywords(spec, input=paths, **options)
    with worded_for_keywords(spec):
        try:
            check_plot(getattr(job, "plot", None))
            yield replace(job, json=True)  # All the counts are wanted here, and not only the largest.
        except (JobError, Warning):
            raise
        except Exception as failure:
            error = recover(failure)
            error.args = (str(error).removesuffix(" (--verbose shows more)"),)
            raise error from (failure if type(error) is JobError else None)


def _count_frame(job: CountJob, frame: Any) -> Report:
    if job.sketch == "cvm":
        raise UsageError("--sketch cvm is for files; for a frame's column use CVM().update")
    check_outputs(job, [], job.bad_rows)
    reader, tallier = FrameReader(frame, job), Tallier(job.template())
    receipt = Receipt(reader.source, WHOLE)
    with closing(reader):
        for rows in Selection(reader, []).read(receipt):
            tallier.add(rows.keys, rows.counted, rows.length)
    if receipt.failure:
        raise receipt.error(receipt.failure)
    return report_of(job, tallier.take() if tallier else None, [receipt])


def _count_files(job: CountJob, beam_options: Sequence[str] | str) -> Report:
    with _one_pipeline, _beam_put_back():
        from beam_f0.jobs.launching import count_files
        from beam_f0.jobs.runners import running

        flags = shlex.split(beam_options) if isinstance(beam_options, str) else list(beam_options)
        stray, beam_arguments = separate(flags, {}, beam=True)
        if stray:
            raise KeywordError(f"beam_options= takes flags, such as --runner=FlinkRunner; got {stray[0]!r}")
        options, said = running.pipeline_options(beam_arguments), list[str]()
        with count_files(job, options) as build, LocalProgress().listening() as progress:
            report = running.run(build(progress), options, said.append)
    if report is None:
        raise UsageError("the job is valid, but a dry run gives no counts")
    return replace(report, notes=[note.removeprefix("note: ") for note in said] + report.notes)


@contextmanager
def _beam_put_back() -> Iterator[None]:
    # Where the root logger has no handler, Beam would give it one for good, and then log to it.
    logging.root.addHandler(handler := logging.NullHandler())
    try:
        from apache_beam.options.value_provider import RuntimeValueProvider

        before = RuntimeValueProvider.runtime_options  # A run sets them, which changes how templates build.
        with stores.restored(), ExitStack() as stack:
            stack.callback(RuntimeValueProvider.set_runtime_options, before)
            yield
    finally:
        logging.root.removeHandler(handler)


def _finish(report: Report, job: Any) -> pa.Table:
    unsure = at_least.notes(report.counts, job.at_least, job.confidence) if hasattr(job, "at_least") else []
    for note in report.notes + unsure:
        warnings.warn(for_keywords(note, type(job)), stacklevel=3)
    return report.counts
