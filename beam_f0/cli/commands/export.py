"""`beam-f0 export`"""

from beam_f0.cli.display.terminal import note, say
from beam_f0.jobs.saved.exchange import export
from beam_f0.options.saved import ExportJob


def run(job: ExportJob) -> None:
    count, notes = export(job)
    note(*notes)
    say(f"wrote {count:,} {'sketch' if count == 1 else 'sketches'} to {job.output}")
