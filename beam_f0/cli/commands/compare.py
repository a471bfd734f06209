"""`beam-f0 compare`"""

import json
import sys
from dataclasses import asdict, replace

from beam_f0.cli.display.compare_table import print_comparison
from beam_f0.cli.display.terminal import bar, note
from beam_f0.cli.plots import plot
from beam_f0.io.spool import spooled
from beam_f0.jobs.compare.column import read_column
from beam_f0.jobs.compare.trials import compare
from beam_f0.options.compare import CompareJob


def run(job: CompareJob) -> None:
    with spooled(job.input, None, job.max_record_size) as inputs:
        column = read_column(replace(job, input=inputs))
    note(*column.notes)
    with bar("Trying {task.description:12}") as update:
        result = compare(job, column, lambda name, share: update(description=name, completed=share, total=1))
    plot("compare", job.plot, result, job.error)
    if job.json:
        about = {"column": result.column, "rows": result.rows, "distinct": result.distinct}
        sys.stdout.writelines(json.dumps(about | asdict(score)) + "\n" for score in result.scores)
    else:
        print_comparison(result, job.confidence)
