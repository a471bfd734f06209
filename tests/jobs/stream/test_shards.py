"""A new stream's shards follow the runner's parallelism, and a restored one keeps those that it had."""

from unittest.mock import Mock

import apache_beam as beam
import pytest
from apache_beam.options.pipeline_options import PipelineOptions

from beam_f0.errors import DataError
from beam_f0.jobs.stream.brokers.kafka.admin import Extent
from beam_f0.jobs.stream.signals import Signals
from beam_f0.jobs.stream.sources import kafka
from beam_f0.jobs.stream.sources.reading import ReadUpdates
from beam_f0.options.arguments import parse_job
from beam_f0.options.stream import StreamJob
from tests.jobs.stream.panes import Shards, stream_job
from tests.jobs.stream.test_sources import Folder

BY_KEY = ["--by=k", "--window=1h"]


def job_of_the_source(source, flags):
    job, beam_arguments = parse_job(StreamJob, [str(source), "-c", "u", *BY_KEY, *flags.split()])
    updates = beam.Pipeline(options=PipelineOptions(beam_arguments)) | ReadUpdates(job, Signals(None))
    return updates.producer.transform.fn._job


@pytest.mark.parametrize(
    ("flags", "shards"),
    [
        ("--runner=FlinkRunner", 8),
        ("--runner=FlinkRunner --parallelism=20", 40),
        ("--runner=FlinkRunner --parallelism=20 --shards=3", 3),
    ],
)
def test_a_folder_begins_by_the_parallelism_and_keeps_its_shards(tmp_path, flags, shards):
    folder = Folder(tmp_path)
    folder.job = job_of_the_source(tmp_path, flags)
    assert len(folder.updates()) == shards

    folder.job = job_of_the_source(tmp_path, "--runner=FlinkRunner --parallelism=50")
    assert [update.shards for update in folder.updates()] == [shards] * shards


def test_a_new_partition_gets_the_shards_that_its_topic_began_with():
    step = kafka.FindPartitionsFn(stream_job(*BY_KEY, "--shards=50"), Signals(None))
    step._topic = Mock(refresh=lambda: ("id", {0: Extent(0, 0)}))
    after, [partition] = step._survey(kafka._Survey(shards=20))

    assert after.shards == partition.shards == 20


def test_state_refuses_another_number_of_shards():
    shards = Shards(stream_job("-c", "u", "--by", "k"))
    shards.add([(0, "a", "x")])
    shards.job = stream_job("-c", "u", "--by", "k", "--shards", 1000)

    with pytest.raises(DataError, match="restore it with --shards 8"):
        shards.add([(0, "a", "x")])
