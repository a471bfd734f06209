"""From a stream's source, whichever it is, to the updates that the windows take."""

from contextlib import closing
from dataclasses import replace
from typing import Any

import apache_beam as beam
from apache_beam.options.pipeline_options import FlinkRunnerOptions, PipelineOptions

from beam_f0.io.brokers import is_topic, kafka_address, pubsub_path
from beam_f0.jobs.runners.workers import may_be_flink
from beam_f0.jobs.stream.brokers.kafka.client import Position, TopicReader
from beam_f0.jobs.stream.brokers.kafka.framing import Unframer
from beam_f0.jobs.stream.brokers.pubsub import client as pubsub_client
from beam_f0.jobs.stream.brokers.pubsub.leases import Subscription
from beam_f0.jobs.stream.brokers.topics import open_topic
from beam_f0.jobs.stream.feeds.following.listing import Listing
from beam_f0.jobs.stream.feeds.messages import Messages
from beam_f0.jobs.stream.signals import Signals
from beam_f0.jobs.stream.sources.files import FindFilesFn, ReadFilesFn
from beam_f0.jobs.stream.sources.kafka import FindPartitionsFn, ReadAndCommitFn, ReadPartitionFn
from beam_f0.jobs.stream.sources.messages import SketchMessagesFn
from beam_f0.jobs.stream.updates import USUAL_SHARDS
from beam_f0.options.jobs import MOST_SHARDS
from beam_f0.options.stream import StreamJob
from beam_f0.transforms.parallelism import worker_count

_SAMPLED = 100


class ReadUpdates(beam.PTransform):
    """Building it needs no network."""

    def __init__(self, job: StreamJob, signals: Signals) -> None:
        super().__init__()
        self._job, self._signals = job, signals

    def expand(self, begin: beam.pvalue.PBegin) -> beam.PCollection:
        job, signals = self._job, self._signals
        # Beam's Pub/Sub reader has no place to remember the number in, so a new parallelism would change it.
        if not (job.shards or job.source.startswith("pubsub://")):
            job = replace(job, shards=_first_shards(begin.pipeline.options))
        if job.source.startswith("pubsub://"):
            pubsub_client.library()
            found = begin | beam.io.ReadFromPubSub(subscription=pubsub_path(job.source, "subscriptions"))
            read: beam.DoFn = SketchMessagesFn(job)
        elif job.source.startswith("kafka://"):
            kafka_address(job.source)
            find = beam.ParDo(FindPartitionsFn(job, signals)).with_output_types(Any)
            found = begin | beam.Impulse() | "Find partitions" >> find
            read = (ReadAndCommitFn if job.kafka_group else ReadPartitionFn)(job, signals)
        else:
            find = beam.ParDo(FindFilesFn(job, signals)).with_output_types(tuple[int, Any])
            found, read = begin | beam.Impulse() | "Find files" >> find, ReadFilesFn(job, signals)
        return found | "Sketch" >> beam.ParDo(read).with_output_types(tuple[int, bytes])


def _first_shards(options: PipelineOptions) -> int:
    """Two for each worker, since a runner deals them out by their hashes, and so unevenly."""
    workers = (
        options.view_as(FlinkRunnerOptions).parallelism if may_be_flink(options) else worker_count(options)
    )
    return min(max(2 * workers, USUAL_SHARDS), MOST_SHARDS)


def check_places(job: StreamJob, can_see_workers_files: bool) -> None:
    """Ask now for what a worker would otherwise fail on, again and again."""
    if job.source.startswith("kafka://"):
        _check_topic(job)
    elif job.source.startswith("pubsub://"):
        Subscription(job.source).close()
    elif can_see_workers_files:
        Listing(job).check(has_had_files=False)
    else:
        Listing(job).check_apart(job.source)
    if job.output and is_topic(job.output):
        open_topic(job.output, job.kafka_config).close()


def _check_topic(job: StreamJob) -> None:
    """A look at some messages tells whether the options can read them."""
    unframer = Unframer(job)
    with closing(TopicReader(job)) as reader:
        unframer.check()
        topic_id, extents = reader.layout
        # The latest, since a job that is restored, or starts at the newest, reads none of the oldest.
        starts = {
            key: Position(max(first, end - _SAMPLED), topic_id) for key, (first, end) in extents.items()
        }
        portions = reader.read(starts, 0, most=10 * _SAMPLED).values()
    sampled = [payload for portion in portions for payload in portion.messages.payloads]
    unframer.readers(Messages(str(reader.address), sampled, [0] * len(sampled), range(len(sampled))))
