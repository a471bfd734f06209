import pickle
import sys

import pytest

from beam_f0.errors import UsageError
from beam_f0.io.brokers import kafka_address, public_name, pubsub_path
from beam_f0.io.paths import open_bytes
from beam_f0.jobs.stream.brokers.kafka.framing import Unframer
from beam_f0.jobs.stream.brokers.kafka.settings import Settings, read_settings
from beam_f0.jobs.stream.brokers.topics import open_topic
from beam_f0.jobs.stream.feeds.messages import Messages
from beam_f0.options.stream import StreamJob

UNUSED = kafka_address("kafka://127.0.0.1:1/t")  # Every test with it fails before connecting.


@pytest.fixture
def file_of(tmp_path):
    def write(text):
        (tmp_path / "kafka.properties").write_bytes(text.encode())
        return str(tmp_path / "kafka.properties")

    return write


@pytest.mark.parametrize("servers", ["a:9092", "a", "a.b-c:1,10.0.0.1:65535", "[::1]:9092"])
def test_a_kafka_url_names_brokers_and_a_topic(servers):
    url = f"kafka://{servers}/page.views_1-a"
    assert kafka_address(url) == (servers, "page.views_1-a")
    assert str(kafka_address(url)) == public_name(url) == url


@pytest.mark.parametrize(
    "rest", ["", "a:9092", "a:9092/", "/t", "a:x/t", "a:70000/t", "a,/t", "a/t/u", "a/t\n"]
)
def test_other_kafka_urls_are_refused(rest):
    with pytest.raises(UsageError, match="kafka://HOST:PORT/TOPIC"):
        kafka_address(f"kafka://{rest}")


@pytest.mark.parametrize(
    "rest", ["me:hush@a/t", "me:x@/hush@a/t", "me:hush?x@a/t", "a/t?password=hush", "a/t?password=x@hush"]
)
def test_a_secret_in_a_url_is_refused_and_not_repeated(rest):
    with pytest.raises(UsageError, match="--kafka-config") as refusal:
        kafka_address(f"kafka://{rest}")
    assert "hush" not in str(refusal.value) + public_name(f"kafka://{rest}")


def test_a_mistyped_scheme_does_not_show_a_password():
    with pytest.raises(UsageError, match=r"^kafka\+ssl://a/t: Beam has no file system"):
        open_bytes("kafka+ssl://me:hush@a/t")


def test_pubsub_is_read_from_subscriptions_and_written_to_topics():
    assert pubsub_path("pubsub://projects/a.com:p/topics/t", "topics") == "projects/a.com:p/topics/t"
    with pytest.raises(UsageError, match="read from a subscription"):
        pubsub_path("pubsub://projects/p/topics/t", "subscriptions")


def test_settings_are_names_and_values(file_of):
    text = "\ufeff# note\r\n\r\n sasl.password = a=b#c\\d \r\nssl.key.pem=one\\n\\\n  two\nlog_level=3"
    expected = {"sasl.password": "a=b#c\\d", "ssl.key.pem": "one\ntwo", "log_level": "3"}
    assert read_settings(file_of(text)) == expected


@pytest.mark.parametrize("line", ["hush", "hush==", "sasl.password hush", "sasl.password: hush=1"])
def test_a_line_that_is_no_setting_is_named_by_number(file_of, line):
    with pytest.raises(UsageError, match="line 2: write name=value") as refusal:
        read_settings(file_of(f"acks=all\n{line}\n"))
    assert "hush" not in str(refusal.value)


def test_a_missing_file_of_settings_is_told(tmp_path):
    with pytest.raises(UsageError, match="absent: cannot be read"):
        read_settings(str(tmp_path / "absent"))


def test_only_the_path_of_the_settings_travels(file_of):
    assert b"hush" not in pickle.dumps(Settings(UNUSED, file_of("sasl.password=hush")))


@pytest.mark.parametrize(
    ("url", "module", "extra"),
    [
        (str(UNUSED), "confluent_kafka", "kafka"),
        ("pubsub://projects/p/topics/t", "google.cloud.pubsub_v1", "gcp"),
    ],
)
def test_a_missing_client_names_its_extra(monkeypatch, url, module, extra):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(UsageError, match=f"its {extra} extra"):
        open_topic(url)


def test_a_stray_framed_message_does_not_stop_a_stream_but_a_topic_of_them_does():
    def read(unframer, payloads):
        return unframer.readers(Messages("t", payloads, [0] * len(payloads), range(len(payloads))))

    framed, plain = b"\0\0\0\0\1\2a", b'{"user": "a"}'
    new, running = (Unframer(StreamJob(input=(str(UNUSED),))) for _ in range(2))
    assert all(read(running, each) for each in ([plain], [framed] * 60, [plain], [framed] * 60))
    for unframer, count in (new, 1), (running, 60):
        with pytest.raises(UsageError, match="give --schema-registry"):
            read(unframer, [framed] * count)
