"""What the commands that end in counts share: running a pipeline quietly, and showing its report."""

import logging
import sys
from collections.abc import Callable
from contextlib import nullcontext
from typing import TYPE_CHECKING, Any

import pyarrow as pa

from beam_f0.cli.display.terminal import children_silenced, note, progress_bar, say
from beam_f0.cli.plots import plot
from beam_f0.options.jobs import AtLeastOptions, ResultOptions
from beam_f0.readers.progress import LocalProgress
from beam_f0.results import at_least
from beam_f0.results.counts import json_lines
from beam_f0.results.report import Report

if TYPE_CHECKING:
    from apache_beam.options.pipeline_options import PipelineOptions


def run_pipeline(
    build: Callable[[LocalProgress], Any], options: "PipelineOptions", detach: bool, reports: bool = True
) -> Report | None:
    from beam_f0.jobs.runners import running

    is_noisy = running.starts_processes(options) and logging.root.manager.disable  # That is, no --verbose.
    with (
        children_silenced() if is_noisy else nullcontext(),
        LocalProgress().listening() as progress,
        nullcontext() if detach else progress_bar(progress),
    ):
        return running.run(build(progress), options, say, detach, reports)


def answer(report: Report, job: AtLeastOptions) -> int:
    """The exit status that --at-least calls for, with a word on whatever left it open."""
    note(*at_least.notes(report.counts, job.at_least, job.confidence))
    return at_least.exit_status(report.counts)


def show(
    report: Report, job: ResultOptions, zone: str, marker: Callable[[pa.Table], pa.Table] | None = None
) -> None:
    """`marker` adds what a table or a plot shows beyond the fields of `--json`."""
    counts = marker(report.counts) if marker else report.counts
    note(*report.notes)
    plot("counts", job.plot, counts, job.confidence, zone)
    if job.json:
        sys.stdout.writelines(json_lines(report.counts))
    else:
        from beam_f0.cli.display.tables import print_counts

        print_counts(counts, job.confidence, zone)
