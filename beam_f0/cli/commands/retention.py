"""`beam-f0 retention`"""

import sys

from beam_f0.cli.display.terminal import note
from beam_f0.cli.display.triangle import print_triangle
from beam_f0.cli.plots import plot
from beam_f0.jobs.saved.retention import run_retention
from beam_f0.options.saved import RetentionJob
from beam_f0.results.counts import json_lines


def run(job: RetentionJob) -> None:
    report, rule = run_retention(job)
    note(*report.notes)
    plot("retention", job.plot, report.counts, rule, job.confidence)
    if job.json:
        sys.stdout.writelines(json_lines(report.counts))
    else:
        print_triangle(report.counts, rule, job.confidence)
