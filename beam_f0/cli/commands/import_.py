"""`beam-f0 import`"""

from beam_f0.cli.commands import showing
from beam_f0.jobs.saved.exchange import plan_import
from beam_f0.jobs.saved.merge_job import merge_here
from beam_f0.options.saved import ImportJob


def run(job: ImportJob) -> None:
    roll_up = plan_import(job)
    showing.show(merge_here(roll_up, job), job, roll_up.zone)
