"""Choosing the runner and its options, and running a pipeline that ends in a report."""

import os
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from functools import lru_cache

import apache_beam as beam
from apache_beam.options.pipeline_options import DirectOptions, PipelineOptions, StandardOptions

from beam_f0.errors import JobError, UsageError, errors_to_launcher, first_line
from beam_f0.io import paths
from beam_f0.jobs.runners.submitting import Say, new_pipeline, submit, submitted
from beam_f0.jobs.runners.workers import cores, is_dry_run, temp_location
from beam_f0.results.report import Report

LOCAL_RUNNER = "FnApiRunner"
"""The DirectRunner's in-process engine. Left to choose, the DirectRunner would download Prism."""


class _Options(PipelineOptions):
    """Beam makes a new parser for each view, and asks for hundreds while it builds a job."""

    view_as = lru_cache(PipelineOptions.view_as)


def pipeline_options(beam_arguments: list[str]) -> PipelineOptions:
    options = _Options(beam_arguments)
    standard = options.view_as(StandardOptions)
    if (standard.runner or "direct").lower() in ("direct", "directrunner", LOCAL_RUNNER.lower()):
        standard.runner = LOCAL_RUNNER
        # Its workers are threads, which is enough: Arrow and the kernel release the GIL.
        direct = options.view_as(DirectOptions)
        if direct.direct_num_workers < 0:
            raise UsageError("--direct_num_workers cannot be negative; 0 means one for each core")
        is_given = any(each.startswith("--direct_num_workers") for each in beam_arguments)
        if not (is_given and direct.direct_num_workers):
            direct.direct_num_workers = cores()
    return options


def starts_processes(options: PipelineOptions) -> bool:
    return is_direct(options) and options.view_as(DirectOptions).direct_running_mode == "multi_processing"


def is_direct(options: PipelineOptions) -> bool:
    return options.view_as(StandardOptions).runner == LOCAL_RUNNER


def run(
    job: beam.PTransform, options: PipelineOptions, say: Say, detach: bool = False, reports: bool = True
) -> Report | None:
    """A detached job and a dry run have no report. Without one, the workers need share no folder with us."""
    pipeline = new_pipeline(options)
    report = pipeline | job
    if detach or is_dry_run(options):
        submit(pipeline, say)
        return None
    with _scratch_file(options) if reports else nullcontext() as path:
        if path:
            report | "Hand over" >> beam.Map(_hand_over, path)
        with submitted(pipeline, say) as result:
            state = result.wait_until_finish()
        if state != "DONE":
            raise JobError(f"the job ended as {state}")
        try:
            return Report.read(path) if path else None
        except FileNotFoundError:
            raise JobError(
                "the job ran, but its counts are on a worker's own disk; "
                "give a --temp_location that both this machine and the workers can reach"
            ) from None


def _hand_over(report: Report, path: str) -> None:
    with errors_to_launcher():
        report.write(path)


@contextmanager
def _scratch_file(options: PipelineOptions) -> Iterator[str]:
    """A path that both the workers and the launcher can reach."""
    shared = temp_location(options)
    path = f"{(shared or tempfile.gettempdir()).rstrip('/')}/beam-f0-{uuid.uuid4().hex}.arrow"
    try:
        paths.create(path).close()  # Fail now, rather than after the work.
    except OSError as error:
        raise UsageError(
            f"{os.path.dirname(path)}: cannot be written to: {first_line(error)}; "
            "give another --temp_location"
        ) from None
    paths.remove(path)
    try:
        yield path
    finally:
        paths.remove(path)
