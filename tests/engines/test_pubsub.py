"""The Pub/Sub feed and output, against the emulator."""

import json
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import pytest

from beam_f0.errors import JobError
from beam_f0.jobs.stream.brokers.pubsub import feed as feed_module
from beam_f0.jobs.stream.brokers.pubsub.feed import PubSubFeed
from beam_f0.jobs.stream.brokers.topics import open_topic
from tests.engines import pubsub as emulator
from tests.engines.feeds import (
    DAILY,
    UNTIL_IDLE,
    Run,
    batch_counts,
    beam_f0,
    flight_pieces,
    last_rows,
    lines_of,
    numbered,
)
from tests.engines.processes import HOST, free_port, wait_for
from tests.flights import needs_flights


class Topic:
    def __init__(self, emulator, name):
        self.emulator = emulator
        self.path, self.subscription = emulator.create_topic(name, ack_deadline_seconds=10)
        self.url = f"pubsub://{self.subscription}"

    def send(self, texts):
        self.emulator.publish(self.path, [text.encode() for text in texts], source="test")

    def follow(self, positions):
        return Run(PubSubFeed(lines_of(self.url), dict(positions)), positions)

    def waiting(self):
        """What another client gets."""
        pulled = self.emulator.subscriber.pull(subscription=self.subscription, max_messages=10_000)
        return [each.message.data for each in pulled.received_messages]


@pytest.fixture
def topic(pubsub, request):
    return Topic(pubsub, request.node.name)


def test_messages_have_their_publish_time_and_leave_nothing_behind(topic):
    positions, began = {}, int(time.time())
    topic.send([*numbered(0, 2500), ""])
    with topic.follow(positions) as run:
        run.until(lambda _: len(run.lines) + run.blank > 2500).drain()
    assert (sorted(run.lines), run.blank, run.bad) == (sorted(numbered(0, 2500)), 1, [])
    assert began <= min(run.times) <= max(run.times) <= time.time()
    assert (positions, topic.waiting()) == ({}, [])


def test_a_round_that_was_not_committed_comes_again(topic):
    topic.send("ab")
    with topic.follow({}) as run:
        wait_for(lambda: run.fetch().readers, "a delivery")
    with topic.follow({}) as run:
        assert sorted(run.until(lambda _: len(run.lines) >= 2).lines) == ["a", "b"]


def test_a_round_that_was_committed_but_not_acknowledged_counts_once(topic, monkeypatch):
    positions = {}
    topic.send("ab")
    with topic.follow(positions) as run:
        wait_for(lambda: run.fetch().readers, "a delivery")
        run.commit()
    assert sorted(run.lines) == ["a", "b"]
    topic.send("a")  # The same text in a new message is a new row.
    with topic.follow(positions) as run:
        assert run.until(lambda _: run.lines).drain().lines == ["a"]
        assert len(positions) == 1
        monkeypatch.setattr(feed_module, "_REDELIVERED_WITHIN", 0)
        assert run.drain().positions == {}
    assert topic.waiting() == []


def test_a_slow_round_keeps_its_messages_past_their_deadline(topic):
    topic.send("a")
    with topic.follow({}) as run:
        wait_for(lambda: run.fetch().readers, "a delivery")
        time.sleep(11)
        assert topic.waiting() == []
    assert topic.waiting() == [b"a"]


def test_a_steady_flow_is_no_backlog(topic):
    stopped = threading.Event()

    def flow():
        while not stopped.wait(0.01):
            topic.send("a")

    with ThreadPoolExecutor() as pool, topic.follow({}) as run:
        pool.submit(flow)
        try:
            run.until(lambda delivery: delivery.readers and not delivery.is_behind, seconds=10)
        finally:
            stopped.set()


def test_an_empty_or_fresh_pull_does_not_end_a_backlog(monkeypatch):
    """The emulator delivers in order, so the pulls are scripted."""
    now, pulls = 1e9, []
    monkeypatch.setattr(feed_module, "time", SimpleNamespace(time=lambda: now, monotonic=lambda: now))
    scripted = SimpleNamespace(pull=lambda _: pulls.pop() if pulls else [])
    monkeypatch.setattr(feed_module, "Subscription", lambda _: scripted)
    feed, behind = PubSubFeed(lines_of("pubsub://projects/p/subscriptions/s"), {}), []
    for age in (3600, None, 0, 0, 3600, 0, None, 0, 0):
        if age is not None:
            published = SimpleNamespace(seconds=now - age)
            message = SimpleNamespace(message_id=str(len(behind)), data=b"a", publish_time=published)
            pulls.append([SimpleNamespace(ack_id="", message=message)])
        behind.append(feed.fetch(0).is_behind)
        now += 6
    assert behind == [True] * 8 + [False]


def test_an_outage_costs_one_note_and_is_not_idleness():
    with emulator.pubsub() as doomed:
        run = Topic(doomed, "outage").follow({}).drain()
    with run:
        run.until(lambda _: run.notes)
        assert [run.round().is_behind for _ in range(3)] == [True] * 3
    assert len(run.notes) == 1


def test_unknown_names_are_refused(pubsub):
    with pytest.raises(JobError, match="absent: there is no such subscription"):
        PubSubFeed(lines_of(f"pubsub://projects/{pubsub.project}/subscriptions/absent"), {})
    with pytest.raises(JobError, match="absent: there is no such topic"):
        open_topic(f"pubsub://projects/{pubsub.project}/topics/absent")


def test_a_service_that_does_not_answer_is_told(pubsub, monkeypatch):
    monkeypatch.setenv("PUBSUB_EMULATOR_HOST", f"{HOST}:{free_port()}")
    with pytest.raises(JobError, match="Pub/Sub does not answer"):
        PubSubFeed(lines_of("pubsub://projects/p/subscriptions/s"), {})


def test_missing_credentials_are_told(pubsub, monkeypatch, tmp_path):
    # A named file that is absent ends Google's search for credentials before any request.
    monkeypatch.setenv("GOOGLE_APPLICATION_CREDENTIALS", str(tmp_path / "absent.json"))
    monkeypatch.delenv("PUBSUB_EMULATOR_HOST")
    with pytest.raises(JobError, match=r"no usable Google credentials.*GOOGLE_APPLICATION_CREDENTIALS"):
        PubSubFeed(lines_of("pubsub://projects/p/subscriptions/s"), {})


@needs_flights
def test_the_flights_end_with_the_batch_counts_here_and_in_an_output_topic(pubsub, topic, tmp_path):
    output, pieces, printed = Topic(pubsub, "daily"), flight_pieces(), []
    for half in (pieces[:7], pieces[7:]):
        # The emulator looks through all its messages every few milliseconds, so each holds several lines.
        packed = [b"\n".join(piece[at : at + 50]) for piece in half for at in range(0, len(piece), 50)]
        pubsub.publish(topic.path, packed)
        arguments = [*DAILY, *UNTIL_IDLE, "--state", tmp_path, "--output", f"pubsub://{output.path}"]
        printed += beam_f0("stream", topic.url, *arguments).stdout.splitlines()
    assert last_rows(printed) == batch_counts()
    assert sum(last_rows(printed, "rows").values()) == sum(map(len, pieces))
    assert topic.waiting() == []
    published = [row for rows in iter(output.waiting, []) for row in rows]
    published.sort(key=lambda row: json.loads(row)["rows"])
    assert last_rows(published) == batch_counts()
