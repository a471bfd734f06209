"""`beam-f0 merge`"""

from contextlib import ExitStack

from beam_f0.cli.commands import showing
from beam_f0.io import stores
from beam_f0.jobs.saved.merge_job import merge_here, merging
from beam_f0.options.saved import MergeJob
from beam_f0.results.report import Report


def run(job: MergeJob, beam_arguments: list[str]) -> int:
    with ExitStack() as stack:
        options = None
        if stores.other_options(beam_arguments) or job.detach:
            from beam_f0.jobs.runners import preparing, running
            from beam_f0.jobs.saved.merge_pipeline import MergeFiles

            options = running.pipeline_options(beam_arguments)
            job = stack.enter_context(preparing.prepared(job, options))
        roll_up = stack.enter_context(merging(job))
        marker = roll_up.marker() if job.plot or not job.json else None
        if options is None:
            report: Report | None = merge_here(roll_up, job)
        else:
            report = showing.run_pipeline(
                lambda progress: MergeFiles(job, roll_up, progress), options, job.detach
            )
    if not report:
        return 0
    showing.show(report, job, roll_up.zone, marker)
    return showing.answer(report, job)
