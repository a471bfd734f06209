"""The runner's options for a stream: what a right count needs is set, and what would spoil it is refused."""

import os
from itertools import pairwise

from apache_beam.options.pipeline_options import PipelineOptions, PortableOptions

from beam_f0.errors import UsageError
from beam_f0.io.brokers import pubsub_path
from beam_f0.jobs.runners import checkpoints
from beam_f0.jobs.runners.internals import given
from beam_f0.jobs.runners.workers import is_flink, may_be_flink, runner_name, shared_folder, starts_own_engine
from beam_f0.options.stream import StreamJob

_FLINK_DEFAULTS = {
    # Without checkpoints, Flink ends the job as done while data still comes.
    "checkpointing_interval": "10000",
    # Without this, the first checkpoint can catch the source's first bundle open, and nothing is ever read.
    "finish_bundle_before_checkpointing": None,
    # A source resumes only when its bundle has ended, which by default takes a second.
    "max_bundle_time_mills": "200",
}
_KEEP_CHECKPOINTS = ("externalized_checkpoints_enabled", "retain_externalized_checkpoints_on_cancellation")
_SWITCHES = ("finish_bundle_before_checkpointing", "allow_non_restored_state", *_KEEP_CHECKPOINTS)
_NEVER_LIVE = ("fnapi", "interactive", "spark")  # And every kind of DirectRunner.
_EMBEDDED_CURE = "leave --runner out for the embedded stream"


def stream_options(beam_arguments: list[str], scratch: str | None = None) -> PipelineOptions:
    """Embedded Flink keeps its checkpoints in the folder `scratch`, unless the user names one."""
    options = PipelineOptions(beam_arguments)
    defaults: dict[str, str | None] = {"streaming": None}
    if may_be_flink(options):
        _check_flink(options)
        defaults |= _FLINK_DEFAULTS
    is_embedded = is_flink(options) and starts_own_engine(options)
    if may_be_flink(options) and given(options, "state_backend_storage_path"):
        defaults |= {"state_backend": "filesystem"} | dict.fromkeys(_KEEP_CHECKPOINTS)
    elif scratch and is_embedded and given(options, "state_backend") is None:
        # It would keep them in memory, and restart for ever once one passed 5 MB.
        defaults |= {"state_backend": "filesystem", "state_backend_storage_path": f"file://{scratch}"}
    added = [
        f"--{name}={value}" if value else f"--{name}"
        for name, value in defaults.items()
        if given(options, name) is None
    ]
    if savepoint := given(options, "savepoint_path"):
        if not may_be_flink(options):
            raise UsageError("only Flink goes on from a --savepoint_path; this runner would start afresh")
        added.append(f"--savepoint_path={checkpoints.choose(savepoint, is_embedded)}")
        beam_arguments = _without(beam_arguments, "--savepoint_path")
    storage = given(options, "state_backend_storage_path")
    if storage and is_embedded and ":/" not in storage:  # Flink takes only URLs.
        added.append(f"--state_backend_storage_path=file://{os.path.abspath(os.path.expanduser(storage))}")
        beam_arguments = _without(beam_arguments, "--state_backend_storage_path")
    # A job file spells a switch as `=true`, which the job server's own options do not take.
    spelled = {f"--{name}=true": f"--{name}" for name in _SWITCHES}
    return PipelineOptions([spelled.get(each, each) for each in beam_arguments] + added)


def _without(arguments: list[str], flag: str) -> list[str]:
    """The job server takes an option that is given twice for a list."""
    pairs = pairwise(["", *arguments])
    return [each for before, each in pairs if flag not in (before, each.partition("=")[0])]


def _check_flink(options: PipelineOptions) -> None:
    if given(options, "shutdown_sources_after_idle_ms") is not None:
        raise UsageError(
            "--shutdown_sources_after_idle_ms makes Flink end the job while data still comes; "
            "use --stop-after-idle"
        )
    interval = given(options, "checkpointing_interval")
    if interval is not None and not (interval.isdecimal() and int(interval)):
        raise UsageError(
            "without checkpoints Flink ends the job while data still comes; "
            "give --checkpointing_interval in milliseconds above 0, or leave it out"
        )
    if given(options, "finish_bundle_before_checkpointing") not in (None, "", "true"):
        raise UsageError("without --finish_bundle_before_checkpointing the job may never read; leave it on")


def check_job(job: StreamJob, options: PipelineOptions) -> None:
    """Refuses what cannot work on this runner. It needs no network."""
    if job.source == "-":
        raise UsageError(f"a runner's workers cannot read standard input; {_EMBEDDED_CURE}")
    if job.state:
        raise UsageError(
            f"a runner keeps the state in its own checkpoints; drop --state, or {_EMBEDDED_CURE}"
        )
    if job.keep:
        raise UsageError("a runner frees each window when its --allowed-lateness runs out; drop --keep")
    if job.plot:
        raise UsageError("a runner draws no --plot; give --save, and plot the sketches with beam-f0 merge")
    if job.settle_after != StreamJob.settle_after:
        raise UsageError(f"a runner reads each file once, whole; drop --settle-after, or {_EMBEDDED_CURE}")
    runner = runner_name(options)
    if job.source.startswith("pubsub://"):
        _check_pubsub(job, runner)
        return
    is_embed = options.view_as(PortableOptions).job_endpoint == "embed"
    if runner in _NEVER_LIVE or runner.endswith("direct") or is_embed:
        raise UsageError(
            "this runner gives no results while a folder or a Kafka topic is live; "
            f"use FlinkRunner, PrismRunner or DataflowRunner, or {_EMBEDDED_CURE}"
        )
    needs_signals = may_be_flink(options) or job.source.startswith("kafka://")
    if job.stop_after_idle and needs_signals and not shared_folder(options):
        raise UsageError(
            "--stop-after-idle needs a --temp_location that this machine and the workers can reach"
        )


def _check_pubsub(job: StreamJob, runner: str) -> None:
    if runner not in ("dataflow", "testdataflow", "bundlebaseddirect"):
        raise UsageError(
            "Beam reads Pub/Sub only on DataflowRunner and BundleBasedDirectRunner; "
            f"name one of them, or {_EMBEDDED_CURE}"
        )
    if pubsub_path(job.source, "subscriptions").split("/")[1].isdecimal():
        raise UsageError(
            "Beam's Pub/Sub reader takes a project's id, not its number; write the id in the URL"
        )
    if job.stop_after_idle:
        raise UsageError(f"Beam's Pub/Sub reader never ends; drop --stop-after-idle, or {_EMBEDDED_CURE}")
