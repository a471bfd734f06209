"""Kafka over months of running: truncated logs, many partitions, and a group that shows the lag."""

import os
import struct
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

from confluent_kafka import Consumer, Producer

from beam_f0.jobs.stream.brokers.kafka.feed import KafkaFeed
from beam_f0.jobs.stream.signals import Signals
from beam_f0.jobs.stream.sources.kafka import FindPartitionsFn, ReadAndCommitFn, ReadPartitionFn
from beam_f0.jobs.stream.sources.polling import Bookmark, Bookmarks, BookmarkTracker
from beam_f0.jobs.stream.updates import Update
from beam_f0.options.stream import StreamJob
from tests.engines.feeds import Run, numbered
from tests.engines.processes import PATIENCE, wait_for
from tests.engines.test_kafka import Topic


class Worker:
    """Calls the steps as a runner does."""

    def __init__(self, url, kind=ReadPartitionFn, column="line", **options):
        job = StreamJob(input=(url,), column=(column,), **options)
        found = FindPartitionsFn(job, Signals(None)).process(b"", Tracker(Bookmark()))
        self.partitions = [each.value for each in found]
        self.new_step = lambda: kind(job, Signals(None))
        self.steps, self.bookmarks, self.updates = [self.new_step()], {}, []

    def read(self, number, step=None, **more):
        tracker = Tracker(self.bookmarks.get(number, Bookmark()))
        elements = (step or self.steps[0]).process(self.partitions[number], tracker=tracker, **more)
        self.updates += [Update.from_bytes(each.value[1]) for each in elements]
        self.bookmarks[number] = tracker.current_restriction()

    def rows(self):
        return sum(update.rows for update in self.updates)

    def close(self):
        for step in self.steps:
            step.teardown()


class Tracker(BookmarkTracker):
    def defer_remainder(self, *_):
        pass


def cut_log(kafka, topic, end):
    """Drops the batches from offset `end` on, as if a replica that lagged had taken over."""
    with (kafka.folder / "data" / f"{topic.name}-0" / f"{0:020}.log").open("r+b") as log:
        while (header := struct.unpack(">qi", log.read(12)))[0] < end:
            log.seek(header[1], os.SEEK_CUR)
        assert header[0] == end
        log.truncate(log.tell() - 12)


def test_a_truncated_log_is_reported_and_every_new_record_counted(kafka):
    topics = {new: Topic(kafka, f"truncated-{new}") for new in (500, 400, 100)}
    runs, workers = {}, {}
    for new, topic in topics.items():
        topic.send(numbered(0, 600))
        topic.send(numbered(600, 1000))
        runs[new], workers[new] = topic.follow().drain(), Worker(topic.url)
        wait_for(lambda new=new: workers[new].read(0) or workers[new].rows() == 1000, "the old records")
    stored = {new: dict(run.positions) for new, run in runs.items()}
    kafka.stop()
    for topic in topics.values():
        cut_log(kafka, topic, 600)
    kafka.start()

    for new, topic in topics.items():
        topic.send(expected := numbered(1000, 1000 + new))
        lost = f"{topic.url}/0: the brokers lost 400 offsets (600 to 999)"
        runs[new].lines.clear()
        for run in runs[new], topic.follow(stored[new]):
            with run:
                assert run.until(lambda _, run=run: run.lines, 30).drain().lines == expected
            assert [note.startswith(lost) for note in run.notes].count(True) == 1, run.notes
        worker = workers[new]
        topic.send(["one more"])  # A worker does not look at a log that ends just where it did.
        wait_for(
            lambda worker=worker, new=new: worker.read(0) or worker.rows() > 1000 + new, "the new records", 30
        )
        worker.close()
        assert worker.rows() == 1001 + new
        assert any(note.startswith(lost) for update in worker.updates for note in update.notes)


def test_a_new_leader_with_the_same_log_gives_no_note(kafka):
    topic, positions = Topic(kafka, "new-leader"), {}
    producer = Producer(topic.settings | {"transactional.id": topic.name})
    producer.init_transactions(PATIENCE)
    producer.begin_transaction()
    topic.send("ab", producer=producer)
    kafka.restart()
    producer.commit_transaction(PATIENCE)  # Its marker is the new leader's, and the records the old one's.
    with topic.follow(positions) as run:
        run.until(lambda _: positions.get("0") == "3")
    assert int(positions["epoch 0"]) > 0
    topic.send("c")
    with topic.follow(positions) as run:
        assert (run.drain().lines, run.notes) == (["c"], [])


def test_128_partitions_share_a_few_clients(kafka):
    topic = Topic(kafka, "wide", 128)
    producer = Producer(topic.settings)
    for number in range(12_800):
        producer.produce(topic.name, str(number), partition=number % 128)
    assert producer.flush(PATIENCE) == 0
    del producer
    worker, most = Worker(topic.url), 0
    worker.steps += [worker.new_step() for _ in range(15)]

    def read_share(share):
        for number in range(share, 128, 16):
            worker.read(number, worker.steps[share])
        return len(os.listdir("/proc/self/task"))

    with ThreadPoolExecutor(16) as pool:
        while worker.rows() < 12_800:
            most = max(most, *pool.map(read_share, range(16)))
    worker.close()
    print(f"{most} threads")
    assert (worker.rows(), most < 250) == (12_800, True)


def test_the_backlog_is_the_lag_times_the_size_of_a_record(kafka, monkeypatch):
    topic = Topic(kafka, "backlog")
    for _ in range(3):
        topic.send(["x" * 20] * 70_000)
    monkeypatch.setattr("beam_f0.jobs.stream.sources.kafka._TURN", 0)
    worker = Worker(topic.url)
    wait_for(lambda: worker.read(0) or worker.rows(), "a first turn")
    worker.close()
    assert Bookmarks().restriction_size(None, worker.bookmarks[0]) == (210_000 - worker.rows()) * 20 > 0


def follow(topic, group):
    job, positions = StreamJob(input=(topic.url,), column=("line",), kafka_group=group), {}
    return Run(KafkaFeed(job, {}), positions)


def test_a_group_gets_only_what_is_stored_and_never_sets_the_start(kafka):
    topic = Topic(kafka, "lag", 2)
    topic.send(numbered(0, 5))
    wait_for(lambda: kafka.committed("lag") is not None, "the coordinator")
    for _ in range(2):
        with follow(topic, "lag") as run:
            assert run.drain().lines[:5] == numbered(0, 5)
            before = kafka.committed("lag")
            assert before == {0: len(run.lines), 1: 0}
            topic.send(["more"])
            wait_for(lambda run=run: run.fetch().readers, "a round that is never stored")
        assert (kafka.committed("lag"), run.notes) == (before, [])


def test_a_group_that_is_in_use_is_left_alone(kafka):
    topic = Topic(kafka, "in-use")
    topic.send(numbered(0, 5))
    member = Consumer(topic.settings | {"group.id": "in-use", "enable.auto.commit": False})
    member.subscribe([topic.name])
    wait_for(lambda: member.poll(0.1) or member.assignment(), "the member to join")
    with follow(topic, "in-use") as run:
        assert run.drain().lines == numbered(0, 5)
    [note] = run.notes
    assert "the group in-use does not show the lag" in note and "a group that no consumer uses" in note
    assert kafka.committed("in-use") == {}
    member.close()


def test_a_worker_commits_once_its_bundle_is_final(kafka):
    topic, callbacks = Topic(kafka, "final"), []
    topic.send(numbered(0, 5))
    worker = Worker(topic.url, ReadAndCommitFn, kafka_group="final")
    worker.read(0, finalizer=SimpleNamespace(register=callbacks.append))
    assert (worker.rows(), kafka.committed("final")) == (5, {})
    callbacks.pop()()
    worker.close()
    assert kafka.committed("final") == {0: 5}
