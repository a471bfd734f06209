"""`beam-f0 count`"""

from beam_f0.cli.commands import showing
from beam_f0.jobs.launching import count_files
from beam_f0.jobs.runners.running import pipeline_options
from beam_f0.options.jobs import CountJob


def run(job: CountJob, beam_arguments: list[str], prints: bool = True) -> int:
    options = pipeline_options(beam_arguments)
    with count_files(job, options) as build:
        report = showing.run_pipeline(build, options, job.detach, prints or bool(job.at_least))
    if report and prints:
        showing.show(report, job, job.zone)
    return showing.answer(report, job) if report else 0
