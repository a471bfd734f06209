"""The streaming pipeline's sources and launcher, as far as they can be tried without an engine."""

import os
from copy import deepcopy
from dataclasses import replace
from functools import cache

import apache_beam as beam
import pytest
from apache_beam.runners.sdf_utils import ThreadsafeRestrictionTracker

from beam_f0.errors import JobError
from beam_f0.jobs.stream.monitor import MOST_RESTARTS, PATIENCE, Monitor
from beam_f0.jobs.stream.options import stream_options
from beam_f0.jobs.stream.pipeline import CountStream
from beam_f0.jobs.stream.rules.watermark import MIN_TIME, WatermarkTracker
from beam_f0.jobs.stream.signals import FAILURE, Signals
from beam_f0.jobs.stream.sources.files import FindFilesFn, ReadFilesFn
from beam_f0.jobs.stream.sources.polling import Bookmark, BookmarkTracker
from beam_f0.jobs.stream.sources.reading import check_places
from beam_f0.jobs.stream.updates import Update
from beam_f0.options.arguments import parse_job
from beam_f0.options.stream import StreamJob
from tests.cli.helpers import ROOT, beam_f0, write

FLINK = ["--runner=FlinkRunner", "--flink_job_server_jar=never-opened.jar"]
SUBSCRIPTION = "pubsub://projects/p/subscriptions/s"


class Cell:
    value = None

    def read(self):
        return self.value

    def write(self, value):
        self.value = value


class Folder:
    """Polls as a runner does: nothing but the bookmark goes from one call to the next."""

    def __init__(self, path, *flags):
        self.job, _ = parse_job(StreamJob, [str(path), "-c", "u", *flags])
        self.bookmark, self.lanes = Bookmark(), {}
        self.submitted = cache(lambda job: FindFilesFn(job, Signals(None)))

    def poll(self):
        tracker = ThreadsafeRestrictionTracker(BookmarkTracker(self.bookmark))
        found = list(deepcopy(self.submitted(self.job)).process(b"", tracker))
        tracker.check_done()
        self.bookmark = (tracker.deferred_status() or [None])[0]
        return [each.value for each in found]

    def names(self):
        return [os.path.basename(file.path) for _, task in self.poll() for file in task.files]

    def updates(self):
        step = ReadFilesFn(self.job, Signals(None))
        tasks = self.poll()
        sent = [each for task in tasks for each in step.process(task, self.lanes.setdefault(task[0], Cell()))]
        return [Update.from_bytes(update) for _, update in sent]


def test_the_tracker_splits_only_for_a_checkpoint():
    tracker = BookmarkTracker(Bookmark())
    assert tracker.try_claim(Bookmark(7))
    assert tracker.try_split(0.5) is None
    assert tracker.try_split(0) == (Bookmark(7, is_done=True), Bookmark(7))
    assert not tracker.try_claim(Bookmark(8))
    assert tracker.try_split(0) is None


def test_a_file_is_read_once_when_it_has_stopped_growing(tmp_path):
    folder = Folder(tmp_path, f"--output={tmp_path / 'out'}")
    for name in ("a.csv", ".draft", "_SUCCESS", "out/rows.jsonl"):
        write(tmp_path / name, "u\n1\n")
    assert folder.names() == []
    write(tmp_path / "a.csv", "u\n1\n2\n")
    assert [folder.names() for _ in range(3)] == [[], ["a.csv"], []]
    write(tmp_path / "a.csv", "u\n1\n2\n3\n")
    [(_, task)], [(_, later)] = folder.poll(), folder.poll()
    assert (task.files, later.notes) == ([], [])
    assert "a.csv: it has changed" in task.notes[0]


def test_start_at_newest_skips_what_is_there(tmp_path):
    write(tmp_path / "old.csv", "u\n1\n")
    folder = Folder(tmp_path, "--start-at=newest")
    assert folder.names() == []
    write(tmp_path / "new.csv", "u\n2\n")
    assert [folder.names() for _ in range(2)] == [[], ["new.csv"]]


def test_a_folder_that_goes_missing_is_reported_and_not_read_again(tmp_path):
    write(tmp_path / "in" / "a.csv", "u\n1\n")
    folder = Folder(tmp_path / "in")
    assert folder.names() + folder.names() == ["a.csv"]
    (tmp_path / "in").rename(tmp_path / "away")
    assert "no such file or folder" in folder.poll()[0][1].notes[0]
    (tmp_path / "away").rename(tmp_path / "in")
    assert folder.names() + folder.names() == []


def test_the_source_ends_only_after_its_files(tmp_path):
    write(tmp_path / "a.csv", "u\n1\n")
    folder = Folder(tmp_path, "--stop-after-idle=0.001ms")
    assert [folder.names() for _ in range(3)] == [[], ["a.csv"], []]
    assert folder.bookmark is None


def test_a_restored_job_waits_out_its_own_silence(tmp_path):
    old, new = (Folder(tmp_path, "--stop-after-idle=1h") for _ in range(2))
    old.poll()
    old.bookmark = new.bookmark = Bookmark(replace(old.bookmark.place, changed=0))
    assert old.names() == new.names() == []
    assert (old.bookmark, new.bookmark.place.polls) == (None, 2)


def test_unreadable_files_are_rejected_and_the_rest_is_counted(tmp_path):
    files = {"a.zip": b"PK\x03\x04 cut", "b.csv.gz": b"\x1f\x8b", "c.csv": "other\n1\n", "d.csv": "u\n1\n2\n"}
    for name, content in files.items():
        write(tmp_path / name, content)
    folder = Folder(tmp_path, "--bad-rows=bad")
    [bad, update] = folder.updates() + folder.updates()
    assert sorted(os.path.basename(each[0]) for each in bad.rejected) == ["a.zip", "b.csv.gz", "c.csv"]
    assert update.rows == 2


def test_the_watermark_waits_for_a_file_that_is_still_being_read(tmp_path):
    folder, updates = Folder(tmp_path, "--time=t", "--window=1m"), []
    for number in range(4):  # With one row each, only three files together move the clock.
        write(tmp_path / f"{number}.csv", f"u,t\n1,{1_700_000_000 + 100 * number}\n")
        updates += folder.updates() + folder.updates()
    updates += folder.updates()
    slow, hearsay = updates.pop(1), WatermarkTracker()
    for update in updates:
        hearsay.hear(update, 2e9)
    assert hearsay.watermark(0, True) == MIN_TIME
    hearsay.hear(slow, 2e9)
    assert hearsay.watermark(0, True) == 1_700_000_100


@pytest.mark.parametrize(
    ("arguments", "cure"),
    [
        (["-", *FLINK], "standard input"),
        ([".", "--state=s", *FLINK], "drop --state"),
        ([".", "--plot=a.png", *FLINK], "give --save"),
        ([".", "--shutdown_sources_after_idle_ms=5", *FLINK], "use --stop-after-idle"),
        ([".", "--checkpointing_interval=-1", *FLINK], "above 0"),
        ([".", "--finish_bundle_before_checkpointing=false", *FLINK], "leave it on"),
        ([".", "--runner=DirectRunner"], "use FlinkRunner"),
        ([".", "--runner=SparkRunner"], "use FlinkRunner"),
        (["kafka://127.0.0.1:1/t", "--runner=BundleBasedDirectRunner"], "use FlinkRunner"),
        ([SUBSCRIPTION, *FLINK], "only on DataflowRunner"),
        (["pubsub://projects/123/subscriptions/s", "--runner=BundleBasedDirectRunner"], "not its number"),
        ([".", "--savepoint_path=absent", *FLINK], "no savepoint or checkpoint in absent"),
        ([".", "--savepoint_path=.", "--runner=PrismRunner"], "would start afresh"),
        ([".", "--kafka-group=lag"], "need a kafka:// source"),
        (["kafka://127.0.0.1:1/t", "--schema-registry=127.0.0.1:1"], "as http://HOST:PORT"),
        ([SUBSCRIPTION, "--runner=BundleBasedDirectRunner", "--stop-after-idle=1s"], "never ends"),
        ([".", "--stop-after-idle=1s", *FLINK, "--environment_type=DOCKER"], "--temp_location"),
        (["absent", *FLINK], "no such file or folder"),
    ],
)
def test_what_cannot_work_is_refused_with_the_cure(arguments, cure):
    assert cure in beam_f0("stream", "-c", "u", *arguments).error(2)


def test_flink_gets_checkpoints_unless_they_are_given():
    def options(*arguments):
        return stream_options([*FLINK, *arguments]).get_all_options(retain_unknown_options=True)

    assert options()["streaming"] and options()["finish_bundle_before_checkpointing"]
    assert options()["checkpointing_interval"] == "10000"
    assert options("--checkpointing_interval", "500")["checkpointing_interval"] == "500"


@pytest.mark.parametrize("name", ["stream_folder.toml", "stream_kafka.toml"])
def test_the_job_files_build_their_graphs_with_no_source_there(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    job, arguments = parse_job(StreamJob, ["--config", str(ROOT / "configs" / name)])
    pipeline = beam.Pipeline(options=stream_options(arguments))
    assert not (pipeline | CountStream(job)).is_bounded
    assert any(
        "Panes" in step.unique_name for step in pipeline.to_runner_api().components.transforms.values()
    )


@pytest.mark.parametrize("gives_up", [True, False])
def test_restarts_are_told_with_their_cause(gives_up, tmp_path):
    signals, said = Signals(str(tmp_path)), []
    monitor = Monitor(signals, 1, said.append, gives_up)
    signals.send(FAILURE, "no broker answers")
    for now, polls in enumerate([0, 1, 2, *[1] * (MOST_RESTARTS - 1)]):
        signals.pulse(polls)
        monitor.look(now)
    assert len(said) == MOST_RESTARTS - 1 and all("no broker answers" in each for each in said)
    signals.pulse(1)
    if gives_up:
        with pytest.raises(JobError, match=r"restarted 5 times in a row.*no broker answers"):
            monitor.look(9)
    else:
        monitor.look(9)
        assert len(said) == MOST_RESTARTS


def test_no_pulse_is_written_for_nobody_and_none_too_often_for_gcs(monkeypatch):
    sent = []
    monkeypatch.setattr(Signals, "send", lambda _, name, value: sent.append(value[0]))
    for signals in Signals("gs://bucket/tmp", is_watched=False), Signals("gs://bucket/tmp"):
        for polls in range(3):
            signals.pulse(polls)
    assert sent == [0]


def test_a_job_that_never_polls_is_told_of(tmp_path):
    said = []
    monitor = Monitor(Signals(str(tmp_path)), 1, said.append, gives_up=True)
    for now in (PATIENCE, PATIENCE + 2, PATIENCE + 3):
        monitor.look(now)
    assert len(said) == 1 and "has not been polled" in said[0]


def test_own_outputs_are_not_read_when_the_source_is_named_through_a_link(tmp_path):
    (output := tmp_path / "events" / "out").mkdir(parents=True)
    (tmp_path / "link").symlink_to(output.parent)
    write(output.parent / "a.csv", "u\n1\n")
    write(output / "rows.jsonl", '{"distinct": 1}\n')
    folder = Folder(tmp_path / "link", f"--output={output}")
    assert folder.names() + folder.names() == ["a.csv"]


@pytest.mark.parametrize("source", ["gs://logs/in", "gs://logs/*.csv", "/on/workers/in"])
def test_a_source_that_would_be_ignored_as_the_streams_own_output_is_refused(source):
    job, _ = parse_job(StreamJob, [source, "-c", "u", "--output", source.rpartition("/")[0]])
    with pytest.raises(JobError, match="writes here itself"):
        check_places(job, can_see_workers_files=False)
