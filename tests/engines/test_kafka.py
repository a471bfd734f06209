"""The Kafka feed and output, against a real broker."""

import json
import random

import pytest
from confluent_kafka import Consumer, Producer, TopicPartition
from confluent_kafka.admin import AdminClient, NewPartitions

from beam_f0.errors import JobError
from beam_f0.jobs.stream.brokers.kafka.client import Position, TopicReader
from beam_f0.jobs.stream.brokers.kafka.feed import KafkaFeed
from beam_f0.jobs.stream.brokers.topics import open_topic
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
from tests.engines.kafka import Broker
from tests.engines.killing import PIECES, final_sketches, kill_at_work
from tests.engines.processes import PATIENCE, site, wait_for
from tests.flights import needs_flights

PASSWORD = "correct-horse-4711"
SASL = {"security.protocol": "SASL_PLAINTEXT", "sasl.mechanism": "PLAIN", "sasl.username": "counter"}


class Topic:
    def __init__(self, broker, name, partitions=1, settings=None, **config):
        self.broker, self.name = broker, broker.create_topic(name, partitions, **config)
        self.url, self.admin = f"kafka://{broker.address}/{name}", broker.admin()
        self.settings = {"bootstrap.servers": broker.address, "log_level": 0, **(settings or {})}

    def send(self, values, partition=0, producer=None, **details):
        producer = producer or Producer(self.settings | {"enable.idempotence": True})
        for value in values:
            producer.produce(self.name, value, partition=partition, **details)
        assert producer.flush(PATIENCE) == 0

    def follow(self, positions=None, **options):
        positions = {} if positions is None else positions
        return Run(KafkaFeed(lines_of(self.url, **options), dict(positions)), positions)

    def recreate(self, partitions=1):
        self.admin.delete_topics([self.name])[self.name].result(PATIENCE)
        wait_for(lambda: self.name not in self.admin.list_topics(timeout=5).topics, "the deletion")
        self.broker.create_topic(self.name, partitions)

    def records(self):
        """As another client sees them."""
        consumer, records = Consumer(self.settings | {"group.id": "test", "enable.partition.eof": True}), []
        for partition in self.admin.list_topics(timeout=PATIENCE).topics[self.name].partitions:
            consumer.assign([TopicPartition(self.name, partition, 0)])
            while not (record := consumer.poll(PATIENCE)).error():
                records.append(record)
        consumer.close()
        return records


@pytest.fixture
def topic(kafka, request):
    return Topic(kafka, request.node.name.replace("[", "-").rstrip("]"), 2)


def test_a_restart_goes_on_from_what_was_committed(topic):
    positions = {}
    topic.send(numbered(0, 5), timestamp=1_357_000_000_999)
    with topic.follow(positions) as run:
        assert (run.drain().lines, run.times) == (numbered(0, 5), [1_357_000_000] * 5)
        topic.send(numbered(5, 8), partition=1)
        wait_for(lambda: run.fetch().readers, "a round that is never committed")
    with topic.follow(positions) as run:
        assert (run.drain().lines, run.notes) == (numbered(5, 8), [])
    # The broker is shared, and other tests read their results through groups of their own.
    groups = topic.admin.list_consumer_groups().result(PATIENCE).valid
    assert "beam-f0" not in [group.group_id for group in groups]


def test_the_newest_offsets_are_stored_in_the_first_round(topic):
    positions = {}
    topic.send(["old"])
    with topic.follow(positions, start_at="newest") as run:
        run.round()
    topic.send(["new"])
    with topic.follow(positions, start_at="newest") as run:
        assert run.drain().lines == ["new"]


def test_a_backlog_comes_in_bounded_rounds_and_is_behind_until_its_end(topic):
    for start in range(0, 450_000, 90_000):
        topic.send([f"{number:040}" for number in range(start, start + 90_000)], start // 90_000 % 2)
    with topic.follow() as run:
        while True:
            before, delivery = len(run.lines), run.round()
            assert len(run.lines) - before <= 200_000
            assert all(reader.source.size < 5 << 20 for reader in delivery.readers)
            assert len({reader.source for reader in delivery.readers}) == len(delivery.readers)
            if not delivery.is_behind:
                break
        assert sorted(map(int, run.lines)) == list(range(450_000))


def test_an_added_partition_is_read_from_its_beginning(topic):
    with topic.follow(start_at="newest") as run:
        run.drain()
        topic.admin.create_partitions([NewPartitions(topic.name, 3)])[topic.name].result(PATIENCE)
        wait_for(lambda: len(topic.admin.list_topics(timeout=5).topics[topic.name].partitions) == 3, "three")
        topic.send(["a", "b"], partition=2)
        assert run.until(lambda _: run.lines).drain().lines == ["a", "b"]
        assert f"{topic.url}: found 1 new partition" in run.notes


def test_only_committed_records_count_and_markers_leave_no_backlog(topic):
    producer = Producer(topic.settings | {"transactional.id": topic.name})
    producer.init_transactions(PATIENCE)
    with topic.follow() as run:
        for values, is_kept in [("ab", True), ("xy", False), ("c", True), ("z", False)]:
            before = list(run.lines)
            producer.begin_transaction()
            topic.send(values, producer=producer)
            assert run.drain().lines == before
            (producer.commit_transaction if is_kept else producer.abort_transaction)(PATIENCE)
            end = int(run.positions["0"]) + len(values) + 1
            run.until(lambda delivery, end=end: run.positions["0"] == str(end) and not delivery.is_behind)
        assert (run.lines, run.notes) == (["a", "b", "c"], [])
    with topic.follow() as run:
        assert run.drain().lines == ["a", "b", "c"]
    reader = TopicReader(lines_of(topic.url))
    assert reader.read({0: Position(0, reader.layout.topic_id)}, 5)[0].messages.numbers == [0, 1, 6]
    assert reader.read({0: Position(1, reader.layout.topic_id)}, 5)[0].messages.numbers == [1, 6]
    reader.close()


def test_null_and_empty_messages_are_blank(topic):
    topic.send(["a", None, "", "b"])
    with topic.follow() as run:
        assert (run.drain().lines, run.blank, run.bad) == (["a", "b"], 2, [])


def test_expired_offsets_are_reported_once_and_only_if_unread(topic):
    positions = {}
    topic.send(numbered(0, 3))
    with topic.follow(positions) as run:
        run.drain()
    topic.send(numbered(3, 12))
    for deleted in topic.admin.delete_records([TopicPartition(topic.name, 0, 10)]).values():
        deleted.result(PATIENCE)
    with topic.follow(positions) as run:
        [note] = run.drain().notes
        assert "/0: 7 offsets expired unread (3 to 9)" in note
        assert run.lines == numbered(10, 12)
    with topic.follow() as run:
        assert (run.drain().lines, run.notes) == (numbered(10, 12), [])


@pytest.mark.parametrize("is_running", [False, True])
def test_a_recreated_topic_is_read_anew_even_if_it_is_longer(topic, is_running):
    topic.send(["old"] * 3)
    topic.send(["old"], partition=1)
    with topic.follow() as first:
        first.drain().lines.clear()
        topic.recreate()
        topic.send(numbered(0, 5))
        with first if is_running else topic.follow(first.positions) as run:
            assert run.drain().lines == numbered(0, 5)
    assert run.notes and all("recreated" in note for note in run.notes)
    with topic.follow(run.positions) as run:
        assert (run.drain().lines, run.notes) == ([], [])


def test_a_broker_restart_costs_one_note_and_no_record(kafka, topic, capfd):
    topic.send(numbered(0, 5))
    with topic.follow() as run:
        run.drain()
        kafka.stop()
        try:
            assert [run.round().is_behind for _ in range(2)] == [True, True]
        finally:
            kafka.start()
        topic.send(numbered(5, 9))
        assert run.drain().lines == numbered(0, 9)
    [note] = run.notes
    assert "no broker answers" in note
    assert "beam-f0" not in capfd.readouterr().err


@pytest.mark.parametrize("use", [lambda url: TopicReader(lines_of(url)), open_topic])
def test_an_unknown_topic_is_refused_and_not_created(kafka, use):
    with pytest.raises(JobError, match="/absent: there is no such topic"):
        use(f"kafka://{kafka.address}/absent")


def test_a_row_that_the_broker_refuses_is_an_error(kafka):
    output = open_topic(Topic(kafka, "small", max_message_bytes=200).url)
    with pytest.raises(JobError, match=r"not delivered.*too large"):
        output.publish([b"x" * 1000])
    output.close()


@needs_flights
def test_the_flights_end_with_the_batch_counts_here_and_in_an_output_topic(kafka, topic, tmp_path):
    output, pieces, printed = Topic(kafka, "daily", 3), flight_pieces(), []
    for half in (pieces[:7], pieces[7:]):
        for index, piece in enumerate(half):
            topic.send(piece, index % 2)
        done = beam_f0("stream", topic.url, *DAILY, *UNTIL_IDLE, "--state", tmp_path, "--output", output.url)
        printed += done.stdout.splitlines()
    assert last_rows(printed) == batch_counts()
    assert sum(last_rows(printed, "rows").values()) == sum(map(len, pieces))
    records = output.records()
    assert last_rows(record.value() for record in records) == batch_counts()
    assert len({record.key() for record in records}) == len(batch_counts())


def test_twenty_kills_change_neither_sketches_nor_rows(topic, tmp_path):
    arguments = [topic.url, "-c", "user", "--time", "at", "--window", "1d", "--error", "0.1"]
    chance, producer = random.Random(6), Producer(topic.settings | {"enable.idempotence": True})

    def deliveries():
        for _ in range(PIECES):
            events = [{"user": chance.randrange(10**4), "at": f"2013-01-0{day}"} for day in [1, 2, 3] * 100]
            topic.send(map(json.dumps, events), chance.randrange(2), producer)
            yield len(events)

    sent = kill_at_work(arguments, tmp_path / "killed", deliveries())
    table = final_sketches(arguments, tmp_path / "killed")
    assert table == final_sketches(arguments, tmp_path / "calm")
    assert sum(row["rows"] for row in table) == sent


class GuardedBroker(Broker):
    def admin(self):
        login = SASL | {"sasl.password": PASSWORD}
        return AdminClient({"bootstrap.servers": self.address, "log_level": 0, **login})


@pytest.fixture(scope="module")
def guarded():
    users = f'username="counter" password="{PASSWORD}" user_counter="{PASSWORD}"'
    settings = {
        "listener.security.protocol.map": "PLAINTEXT:SASL_PLAINTEXT,CONTROLLER:PLAINTEXT",
        "inter.broker.listener.name": "PLAINTEXT",
        "sasl.enabled.mechanisms": "PLAIN",
        "sasl.mechanism.inter.broker.protocol": "PLAIN",
        "listener.name.plaintext.plain.sasl.jaas.config": (
            f"org.apache.kafka.common.security.plain.PlainLoginModule required {users};"
        ),
    }
    with site("kafka-sasl") as here:
        broker = GuardedBroker(here, settings)
        broker.start()
        yield broker


def write_login(path, password):
    settings = SASL | {"sasl.password": password, "debug": "all"}
    path.write_text("".join(f"{name}={value}\n" for name, value in settings.items()))
    return path


def test_a_password_is_used_but_never_shown_or_stored(guarded, tmp_path):
    source, output = (Topic(guarded, name, 1, SASL | {"sasl.password": PASSWORD}) for name in ("in", "out"))
    source.send(['{"user": 1}', '{"user": 2}', "{broken"])
    kept = tmp_path / "kept"
    kept.mkdir()
    done = beam_f0(
        *["stream", source.url, "-c", "user", "--json", *UNTIL_IDLE, "--output", output.url],
        *["--kafka-config", write_login(tmp_path / "login", PASSWORD), "--state", kept / "state"],
        *["--bad-rows", kept / "bad.jsonl", "--save", kept / "saved.parquet"],
    )
    assert json.loads(output.records()[-1].value())["distinct"] == 2
    assert json.loads((kept / "bad.jsonl").read_text())["line"] == 2
    assert PASSWORD not in done.stdout + done.stderr
    assert not [file for file in kept.rglob("*") if file.is_file() and PASSWORD.encode() in file.read_bytes()]


def test_a_wrong_password_is_told_without_being_shown(guarded, tmp_path):
    login = write_login(tmp_path / "login", "wrong-horse")
    done = beam_f0("stream", f"kafka://{guarded.address}/in", "--kafka-config", login, status=1)
    assert "authentication failed" in done.stderr
    assert "horse" not in done.stdout + done.stderr
    assert len(done.stderr.splitlines()) == 1


def test_a_missing_login_is_told(guarded):
    with pytest.raises(JobError, match="--kafka-config"):
        TopicReader(lines_of(f"kafka://{guarded.address}/in"))
