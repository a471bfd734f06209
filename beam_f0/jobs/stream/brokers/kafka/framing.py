"""Messages framed for a Schema Registry: a byte for the kind of id, the schema's id, and then the record."""

from collections import defaultdict
from collections.abc import Sequence

from beam_f0.errors import DataError, UsageError, first_line
from beam_f0.io.brokers import kafka_address
from beam_f0.jobs.stream.brokers.kafka.protobuf import ProtobufFile
from beam_f0.jobs.stream.brokers.kafka.records import AvroSchema, NoSchema, RecordReader, Schema
from beam_f0.jobs.stream.brokers.kafka.registry import Registry, UnknownSchema
from beam_f0.jobs.stream.brokers.kafka.settings import Settings
from beam_f0.jobs.stream.feeds.messages import Messages, looks_framed, message_readers
from beam_f0.options.stream import StreamJob
from beam_f0.readers.avro.reader import BAD_SCHEMA
from beam_f0.readers.reader import Reader

_FRAME_BYTES = {b"\0": 5, b"\1": 17}
_MOST_SCHEMAS = 1000
_MOST_STRAYS = 100


class Unframer:
    """Gives the readers of a partition's messages. Each message is read by the schema that wrote it."""

    def __init__(self, job: StreamJob) -> None:
        self._options, url = job, job.schema_registry
        self._registry = Registry(url, Settings(kafka_address(job.source), job.kafka_config)) if url else None
        self._schemas: dict[bytes, Schema | ProtobufFile | None] = {}  # None for JSON.
        self._has_read, self._strays = False, 0

    def check(self) -> None:
        if self._registry:
            self._registry.check()

    def readers(self, messages: Messages) -> list[Reader]:
        """Raises `RegistryAway`, or a JobError where the options are to blame. Neither may be skipped."""
        if not self._registry:
            self._refuse_if_framed(messages)
            return message_readers(messages, self._options)
        rows: dict[bytes, list[int]] = defaultdict(list)
        for row, payload in enumerate(messages.payloads):
            size = _FRAME_BYTES.get(payload[:1], 0)
            rows[payload[:size] if len(payload) >= size else b""].append(row)
        schemas = {frame: self._schema(frame, self._registry) for frame in rows if frame}
        unusable = [schema for schema in schemas.values() if isinstance(schema, NoSchema)]
        self._has_read |= len(unusable) < len(schemas)
        if unusable and not self._has_read and _mostly_framed(messages.payloads, rows):
            raise DataError(f"{messages.origin}: {unusable[0].reason}; check --schema-registry")
        readers: list[Reader] = []
        for frame, chosen in rows.items():
            part = messages.part(chosen, [messages.payloads[row][len(frame) :] for row in chosen])
            if (schema := schemas.get(frame)) is None:
                readers += message_readers(part, self._options)
            else:
                typed = schema.by_type(part) if isinstance(schema, ProtobufFile) else [(part, schema)]
                readers += [RecordReader(*each, self._options) for each in typed]
        return readers

    def _refuse_if_framed(self, messages: Messages) -> None:
        """A stray binary message is only a bad row. A topic of them would count nothing."""
        payloads = messages.payloads
        sample = [each for each in payloads[:: len(payloads) // 64 + 1] if each]
        if self._options.encoding or not sample:
            return
        if 2 * sum(map(looks_framed, sample)) <= len(sample):
            self._has_read, self._strays = True, 0
            return
        self._strays += len(payloads)
        if not self._has_read or self._strays > _MOST_STRAYS:
            raise UsageError(
                f"{messages.origin}: its messages are framed for a registry; give --schema-registry URL"
            )

    def _schema(self, frame: bytes, registry: Registry) -> Schema | ProtobufFile | None:
        if frame not in self._schemas:
            name = frame[1:].hex() if frame[0] else int.from_bytes(frame)
            try:
                schema = _parsed(*registry.texts(frame[1:]))
            except UnknownSchema:  # It is not kept, since it may yet be registered.
                return NoSchema(f"{registry.url} has no schema {name}")
            except BAD_SCHEMA as error:
                schema = NoSchema(f"the schema {name} cannot be read: {first_line(error)}")
            if len(self._schemas) >= _MOST_SCHEMAS:
                self._schemas = {}
            self._schemas[frame] = schema
        return self._schemas[frame]


def _mostly_framed(payloads: Sequence[bytes], rows: dict[bytes, list[int]]) -> bool:
    return 2 * sum(bool(payloads[row]) for row in rows.get(b"", ())) < sum(map(bool, payloads))


def _parsed(kind: str, texts: dict[str, str]) -> Schema | ProtobufFile | None:
    if kind == "PROTOBUF":
        return ProtobufFile(texts)
    return None if kind == "JSON" else AvroSchema(list(texts.values()))
