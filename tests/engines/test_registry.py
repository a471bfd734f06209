"""Framed messages, written by Confluent's serializers to the real broker, with Apicurio as the registry."""

import io
import json
import threading
import uuid
from base64 import b64encode
from contextlib import contextmanager
from datetime import UTC, datetime
from decimal import Decimal
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import fastavro
import pytest
from confluent_kafka.schema_registry import SchemaRegistryClient, topic_subject_name_strategy
from confluent_kafka.schema_registry.avro import AvroSerializer
from confluent_kafka.schema_registry.json_schema import JSONSerializer
from confluent_kafka.schema_registry.protobuf import ProtobufSerializer
from confluent_kafka.serialization import MessageField, SerializationContext
from google.protobuf import descriptor_pb2, descriptor_pool, message_factory, text_format, timestamp_pb2

from beam_f0.jobs.stream.brokers.kafka.feed import KafkaFeed
from beam_f0.jobs.stream.brokers.kafka.framing import Unframer
from beam_f0.jobs.stream.brokers.kafka.registry import RegistryAway
from beam_f0.jobs.stream.feeds.messages import Messages
from beam_f0.options.stream import StreamJob
from tests.cli.helpers import beam_f0, write
from tests.engines.processes import HOST, wait_for
from tests.engines.test_kafka import Topic
from tests.engines.test_kafka_faults import Worker

UNTIL_IDLE = ["--poll=100ms", "--stop-after-idle=500ms", "--json"]
DAY = datetime(2013, 1, 1, tzinfo=UTC)
BY_TOPIC = {"subject.name.strategy": topic_subject_name_strategy}


def avro(**fields):
    return {"type": "record", "name": "Visit", "fields": [{"name": k, "type": v} for k, v in fields.items()]}


def proto_visit(more="", outside=""):
    """The second type of its file, so that messages must name it."""
    pool = descriptor_pool.DescriptorPool()
    pool.AddSerializedFile(timestamp_pb2.DESCRIPTOR.serialized_pb)
    imports = "dependency: 'google/protobuf/timestamp.proto'"
    if outside:
        pool.Add(text_format.Parse(outside, descriptor_pb2.FileDescriptorProto()))
        imports += " dependency: 'place.proto'"
    text = f"""name: 'visit.proto' package: 'shop' syntax: 'proto3' {imports}
        message_type {{ name: 'Other' field {{ name: 'user' number: 1 type: TYPE_INT32 }} }}
        message_type {{ name: 'Visit' field {{ name: 'user' number: 1 type: TYPE_STRING }}
            field {{ name: 'at' number: 2 type: TYPE_MESSAGE type_name: '.google.protobuf.Timestamp' }}
            {more} }}"""
    pool.Add(text_format.Parse(text, descriptor_pb2.FileDescriptorProto()))
    return message_factory.GetMessageClass(pool.FindMessageTypeByName("shop.Visit"))


def writers(kind, client):
    """For two versions of a schema, of which the second adds `page`, what makes a message of a visit."""
    if kind == "avro":
        first = {"user": "string", "at": {"type": "long", "logicalType": "timestamp-millis"}}
        schemas = avro(**first), avro(page=["null", "string"], **first)
        return [AvroSerializer(client, json.dumps(each), conf=BY_TOPIC) for each in schemas]
    if kind == "json":
        draft = {"$schema": "http://json-schema.org/draft-07/schema#", "title": "Visit", "type": "object"}
        schemas = (draft | {"description": each} for each in "12")
        as_text = lambda visit, _: visit | {"at": visit["at"].isoformat()}  # noqa: E731
        return [JSONSerializer(json.dumps(each), client, as_text, BY_TOPIC) for each in schemas]

    def writer(visit_type):
        serialize = ProtobufSerializer(visit_type, client, BY_TOPIC)
        return lambda visit, context: serialize(visit_type(**visit), context)

    return [writer(proto_visit()), writer(proto_visit("field { name: 'page' number: 3 type: TYPE_STRING }"))]


def stream(topic, url, *more):
    rows = beam_f0("stream", topic.url, f"--schema-registry={url}", *UNTIL_IDLE, *more).rows()
    return {
        (row["column"], row["window_start"]): (row["distinct"], row["rows"], row["nulls"]) for row in rows
    }


@pytest.mark.parametrize("kind", ["avro", "protobuf", "json"])
def test_each_kind_counts_rightly_while_its_schema_evolves(kafka, registry, kind, tmp_path):
    topic, (old, new) = Topic(kafka, f"framed-{kind}"), writers(kind, SchemaRegistryClient({"url": registry}))
    context, messages = SerializationContext(topic.name, MessageField.VALUE), []
    for number in range(600):
        visit = {"user": f"u{number % 250}", "at": DAY.replace(day=1 + number // 400)}
        messages.append(
            new(visit | {"page": f"p{number % 7}"}, context) if number % 2 else old(visit, context)
        )
    topic.send([*messages, None, messages[0][:-2], b"\0\0\0\x7f\x7funknown"])

    columns = ["-c", "user", "-c", "page", "--time=at", "--window=1d", f"--bad-rows={tmp_path / 'bad'}"]
    first, second = "2013-01-01T00:00:00Z", "2013-01-02T00:00:00Z"
    assert stream(topic, registry, *columns) == {
        ("user", first): (250, 400, 0),
        ("user", second): (200, 200, 0),
        ("page", first): (7, 400, 200),
        ("page", second): (7, 200, 100),
    }
    bad = {row["line"]: row["reason"] for row in map(json.loads, (tmp_path / "bad").read_text().splitlines())}
    assert sorted(bad) == [601, 602] and "has no schema 32639" in bad[602]

    worker = Worker(topic.url, column="user", schema_registry=registry)
    wait_for(lambda: worker.read(0) or worker.rows(), "a runner's step to read them")
    worker.close()
    assert worker.rows() == 600

    nowhere = ["--runner=FlinkRunner", "--flink_job_server_jar=never-opened.jar"]
    for runner in ([], nowhere):
        assert "give --schema-registry" in beam_f0("stream", topic.url, *UNTIL_IDLE, *runner).error(2)


class StandIn(ThreadingHTTPServer):
    """For what this Apicurio lacks or cannot be made to do: logins, outages, references and GUIDs."""

    def __init__(self, answers):
        super().__init__((HOST, 0), Handler)
        self.answers, self.status, self.login = answers | {"/subjects": []}, 200, None
        self.url = f"http://{HOST}:{self.server_port}"


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        if self.server.status == 404:
            self.send_error(404)  # A page of HTML, as from a proxy.
            return
        answer = self.server.answers.get(self.path.partition("?")[0])
        status = 404 if answer is None else self.server.status
        if (login := self.server.login) and self.headers[
            "Authorization"
        ] != f"Basic {b64encode(login).decode()}":
            status = 401
        self.send_response(status)
        self.end_headers()
        self.wfile.write(
            json.dumps(answer if status == 200 else {"error_code": status, "message": "no"}).encode()
        )

    def log_message(self, *_):
        pass


@contextmanager
def stand_in(answers):
    with StandIn(answers) as server:
        threading.Thread(target=server.serve_forever, args=[0.05], daemon=True).start()
        yield server
        server.shutdown()


def framed(schema, record, frame=b"\0\0\0\0\1"):
    fastavro.schemaless_writer(body := io.BytesIO(), schema, record)
    return frame + body.getvalue()


USER = avro(user="string")
ONE_SCHEMA = {"/schemas/ids/1": {"schema": json.dumps(USER)}}


def test_a_referenced_type_and_a_guid_give_the_sketches_of_a_file(kafka, tmp_path):
    price = {"type": "bytes", "logicalType": "decimal", "precision": 9, "scale": 2}
    item = {"type": "record", "name": "Item", "fields": [{"name": "price", "type": price}]}
    fields = {"id": {"type": "string", "logicalType": "uuid"}, "raw": "bytes"}
    whole = avro(**fields, best=item, all={"type": "array", "items": "Item"})
    referring = avro(**fields, best="Item", all={"type": "array", "items": "Item"})
    records = [
        {
            "id": uuid.UUID(int=n),
            "raw": bytes([n]),
            "best": {"price": Decimal(n) / 4},
            "all": [{"price": Decimal(n)}] * (n % 3),
        }
        for n in range(200)
    ]
    with (tmp_path / "visits.avro").open("wb") as file:
        fastavro.writer(file, whole, records)
    guid, topic = uuid.UUID(int=7), Topic(kafka, "references")
    answer = {
        "schema": json.dumps(referring),
        "references": [{"name": "Item", "subject": "item", "version": 1}],
    }
    answers = {"/schemas/ids/1": answer, f"/schemas/guids/{guid}": answer}
    answers["/subjects/item/versions/1"] = {
        "subject": "item",
        "version": 1,
        "id": 2,
        "schema": json.dumps(item),
    }
    topic.send(framed(whole, each) for each in records[:100])
    topic.send(
        (framed(whole, each, b"") for each in records[100:]),
        headers={"__value_schema_id": b"\1" + guid.bytes},
    )

    for columns in (["-c", "id", "-c", "raw", "-c", "best.price"], ["-c", "all[].price"]):
        with stand_in(answers) as server:
            streamed = stream(topic, server.url, *columns, "--save", tmp_path / "stream.parquet")
        counted = beam_f0(
            "count", tmp_path / "visits.avro", *columns, "--json", "--save", tmp_path / "file.parquet"
        ).rows()
        assert streamed == {
            (row["column"], None): (row["distinct"], row["rows"], row["nulls"]) for row in counted
        }
        merged = beam_f0("merge", tmp_path / "stream.parquet", tmp_path / "file.parquet", "--json").rows()
        assert [row["distinct"] for row in merged] == [row["distinct"] for row in counted]


def test_protobufs_imports_enums_maps_and_lists(kafka):
    place = """name: 'place.proto' package: 'geo' syntax: 'proto3'
        enum_type { name: 'Kind' value { name: 'TOWN' number: 0 } value { name: 'PORT' number: 1 } }
        message_type { name: 'Place' field { name: 'kind' number: 1 type: TYPE_ENUM type_name: '.geo.Kind' }
            field { name: 'id' number: 2 type: TYPE_UINT64 }
            field { name: 'within' number: 3 type: TYPE_MESSAGE type_name: '.geo.Place' } }"""
    more = """field { name: 'place' number: 3 type: TYPE_MESSAGE type_name: '.geo.Place' }
        field { name: 'tags' number: 4 type: TYPE_STRING label: LABEL_REPEATED }
        field { name: 'notes' number: 5 type: TYPE_MESSAGE label: LABEL_REPEATED
            type_name: '.shop.Visit.NotesEntry' }
        nested_type { name: 'NotesEntry' options { map_entry: true }
            field { name: 'key' number: 1 type: TYPE_STRING }
            field { name: 'value' number: 2 type: TYPE_INT32 } }"""
    visit = proto_visit(more, place)
    own, imported = visit.DESCRIPTOR.file, visit.DESCRIPTOR.file.pool.FindFileByName("place.proto")
    described = [
        {"schemaType": "PROTOBUF", "schema": b64encode(each.serialized_pb).decode()}
        for each in (own, imported)
    ]
    answers = {
        "/schemas/ids/1": described[0]
        | {"references": [{"name": "place.proto", "subject": "place", "version": 1}]},
        "/subjects/place/versions/1": described[1] | {"subject": "place", "version": 1, "id": 2},
    }
    visits = [
        visit(
            place={"kind": 1, "id": 2**64 - 1, "within": {"id": 1}}, tags=["a", "b"], notes={"x": 1, "y": 2}
        ),
        visit(place={"id": 2**63}, tags=["b", "c"], notes={"y": 2, "x": 1}),
        visit(),
    ]
    topic = Topic(kafka, "imports")
    topic.send(b"\0\0\0\0\1\2\2" + each.SerializeToString() for each in visits)
    with stand_in(answers) as server:
        assert {column: counts for (column, _), counts in stream(topic, server.url).items()} == {
            "user": (1, 3, 0),
            "at": (0, 3, 3),
            "place.kind": (2, 3, 1),
            "place.id": (2, 3, 1),
            "place.within": (1, 3, 2),
            "tags": (3, 3, 0),
            "notes": (2, 3, 0),
        }
        ports = stream(topic, server.url, "-c", "tags[]", "--where", "place.kind = 'PORT'")
    assert ports == {("tags[]", None): (2, 2, 0)}


def test_a_login_is_used_but_never_shown_or_stored(kafka, tmp_path):
    topic = Topic(kafka, "login")
    topic.send([framed(USER, {"user": "a"}), b'{"user": "plain"}'])
    with stand_in(ONE_SCHEMA) as server:
        server.login = b"me:hush-1"
        command = [
            "stream",
            topic.url,
            *UNTIL_IDLE,
            f"--schema-registry={server.url}",
            f"--state={tmp_path / 'state'}",
        ]
        outcomes = [
            beam_f0(*command, "--kafka-config", write(tmp_path / "login", f"{name}=me:{password}\n"))
            for name, password in [
                ("basic.auth.user.info", "hush-2"),
                ("schema.registry.basic.auth.user.info", "hush-1"),
            ]
        ]
        outcomes.append(
            beam_f0("stream", topic.url, f"--schema-registry=http://me:hush-1@{HOST}:{server.server_port}")
        )
    assert "refuses the login" in outcomes[0].error(1) and "--kafka-config" in outcomes[2].error(2)
    assert outcomes[1].rows()[-1]["distinct"] == 2
    assert "hush" not in str(outcomes)
    assert not [file for file in (tmp_path / "state").iterdir() if b"hush" in file.read_bytes()]


def test_a_proxy_s_404_is_an_outage_and_not_an_unknown_schema():
    messages = Messages("t", [framed(USER, {"user": "a"})], [0], [0])
    with stand_in(ONE_SCHEMA) as server:
        unframer = Unframer(StreamJob(input=(f"kafka://{HOST}:1/t",), schema_registry=server.url))
        server.status = 404
        with pytest.raises(RegistryAway, match="HTTP 404"):
            unframer.readers(messages)
        server.status = 200
        assert [reader.columns for reader in unframer.readers(messages)] == [["user"]]


def test_an_outage_or_a_wrong_registry_loses_no_message(kafka):
    topic = Topic(kafka, "outage")
    topic.send([framed(USER, {"user": "a"})])
    with stand_in({}) as empty:
        outcome = beam_f0("stream", topic.url, *UNTIL_IDLE, f"--schema-registry={empty.url}")
    assert "has no schema 1; check --schema-registry" in outcome.error(1)
    with stand_in(ONE_SCHEMA) as server:
        feed = KafkaFeed(StreamJob(input=(topic.url,), schema_registry=server.url), {})

        def next_round():
            return feed.fetch(0.1), feed.advance({}, {})

        next_round()
        server.status = 503
        rounds = [next_round() for _ in range(3)]
        assert [(each.readers, each.is_behind, moved) for each, moved in rounds] == [([], True, {})] * 3
        [note] = [note for each, _ in rounds for note in each.notes]
        assert "the registry does not answer (HTTP 503)" in note
        server.status = 200
        delivery, moved = next_round()
        feed.close()
    assert (len(delivery.readers), moved["0"]) == (1, "1")
