"""`beam-f0 stream`"""

import os
import sys
from contextlib import closing

from beam_f0.cli.display.terminal import note, say
from beam_f0.errors import UsageError
from beam_f0.io import stores
from beam_f0.options.stream import StreamJob


def run(job: StreamJob, beam_arguments: list[str]) -> None:
    note(*job.notes)
    if any(argument.partition("=")[0] == "--runner" for argument in beam_arguments):
        from beam_f0.jobs.stream.launching import run_stream

        run_stream(job, beam_arguments, say=say)
        return
    if job.detach:
        raise UsageError("--detach is for a cluster or Dataflow; give --runner too")
    if others := stores.other_options(beam_arguments):
        raise UsageError(f"{others[0]} is for a real runner; give --runner too")

    from beam_f0.cli.commands import stream_display
    from beam_f0.jobs.stream.embedded.loop import run_embedded

    is_watched = sys.stdout.isatty() and not job.json and os.environ.get("TERM") not in ("dumb", "unknown")
    with closing((stream_display.Redrawn if is_watched else stream_display.Scrolling)(job)) as display:
        run_embedded(job, display)
