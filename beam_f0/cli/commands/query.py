"""`beam-f0 query`"""

import json

from beam_f0.cli.display.labels import bounds_label
from beam_f0.cli.display.tables import bounds_text, print_table
from beam_f0.cli.display.terminal import note
from beam_f0.jobs.saved.query import run_query
from beam_f0.options.saved import QueryJob


def run(job: QueryJob) -> None:
    report = run_query(job)
    note(*report.notes)
    [row] = report.counts.to_pylist()
    if job.json:
        print(json.dumps(row))
    else:
        print_table(
            {}, {"distinct": [f"{row['distinct']:,}"], bounds_label(job.confidence): [bounds_text(row)]}
        )
