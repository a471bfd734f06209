"""A Kafka topic read in batches from given offsets, for the embedded stream and for workers alike."""

import re
import time
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from beam_f0.errors import JobError, counted
from beam_f0.io.brokers import kafka_address
from beam_f0.jobs.stream.brokers.kafka.admin import PATIENCE, Extent, Layout, TopicAdmin
from beam_f0.jobs.stream.brokers.kafka.settings import Settings, library
from beam_f0.jobs.stream.feeds.messages import Messages
from beam_f0.options.stream import StreamJob

NO_EPOCH = -1

_AT_ONCE = 10_000
_ID_HEADER = "__value_schema_id"
_PATIENCE_WHILE_RUNNING = 3.0
_FETCH_TIME = 0.5
"""How long to wait, at least, for records that are known to be there."""

_DEFAULTS = {
    "group.id": "beam-f0",  # The client insists on one. The group is never joined.
    "fetch.queue.backoff.ms": 10,  # The default is to rest for a second whenever the queue has filled.
    "fetch.wait.max.ms": 100,
}
_FIXED = {
    "enable.auto.commit": False,
    "enable.auto.offset.store": False,
    "enable.partition.eof": True,  # Only this event tells of markers and aborted records at the end.
    "isolation.level": "read_committed",
    "auto.offset.reset": "error",
}


class Position(NamedTuple):
    offset: int
    topic_id: str
    epoch: int = NO_EPOCH
    """That of the leader which wrote the record before. Brokers tell from it whether that record was lost."""


@dataclass
class Portion:
    """What one partition gave."""

    messages: Messages
    next: int
    """Where to go on. It is less than the offset asked for only if the topic was recreated or cut short."""
    topic_id: str
    epoch: int
    is_caught_up: bool = False
    """Whether everything was read that had been committed when the brokers were last asked."""
    notes: list[str] = field(default_factory=list)

    @property
    def position(self) -> Position:
        return Position(self.next, self.topic_id, self.epoch)


class TopicReader:
    """Connects at once, or raises a JobError. Later outages are noted and waited out.

    With a registry, a schema's id that came in a header is put before the value, where others have it.
    """

    def __init__(self, job: StreamJob) -> None:
        self.address, self._frames = kafka_address(job.source), bool(job.schema_registry)
        self._kafka, self._settings = library(), Settings(self.address, job.kafka_config)
        self.admin = TopicAdmin(self.address, self._settings)
        self.layout: Layout = self.admin.layout()
        """The topic's id, and each partition's first and end offsets, as of the last `read` or `refresh`."""
        self.assigned: dict[int, Position] = {}
        """Where reading goes on at no cost."""
        self._consumer: Any = None
        self._asked, self._is_away = time.monotonic(), False
        self._told: set[int] = set()

    def refresh(self) -> Layout:
        """Ask the brokers again. Raises a JobError if they do not answer."""
        asked, layout = time.monotonic(), self.admin.layout(_PATIENCE_WHILE_RUNNING)
        if layout.topic_id != self.layout.topic_id:
            self.close()  # The consumer remembers the old topic's leaders, and may hold its records.
        self.layout, self._asked = layout, asked
        return layout

    def read(
        self,
        positions: Mapping[int, Position],
        wait: float,
        most: int = 200_000,
        most_bytes: int = 32 << 20,
        layout_age: float = 0,
    ) -> dict[int, Portion]:
        """A portion for each of these partitions. With nothing at hand, it takes up to `wait` seconds.

        The limits are rough, and for all partitions together. The layout may be `layout_age` seconds old.
        """
        deadline = time.monotonic() + wait
        portions = {
            partition: Portion(Messages(f"{self.address}/{partition}", [], [], [], "offset"), *position)
            for partition, position in positions.items()
        }
        try:
            if time.monotonic() >= self._asked + layout_age or not all(map(self._fits, positions.items())):
                self.refresh()
        except JobError as error:
            if portions and not self._is_away:
                next(iter(portions.values())).notes.append(f"{error}. Waiting for it to come back.")
                self._is_away = True
            time.sleep(max(deadline - time.monotonic(), 0))
            return portions
        self._is_away = False
        for partition, portion in portions.items():
            self._find_place(portion, self._extent(partition))
        present = {partition: portions[partition] for partition in portions.keys() & self.layout.extents}
        if present and (wait or self._behind(present)):
            self._fill(present, deadline, most, most_bytes)
        else:
            time.sleep(max(deadline - time.monotonic(), 0))
        for partition in portions.keys() - self._behind(portions):
            portions[partition].is_caught_up = True
        return portions

    def _extent(self, partition: int) -> Extent:
        return self.layout.extents.get(partition, Extent(0, 0))

    def _fits(self, place: tuple[int, Position]) -> bool:
        """A position may be newer than the layout, which would then seem to have lost records."""
        return place[1].topic_id == self.layout.topic_id and place[1].offset <= self._extent(place[0]).end

    def _behind(self, portions: dict[int, Portion]) -> set[int]:
        """The partitions with more to read, and those that end too soon and have yet to say why."""
        return {
            partition
            for partition, portion in portions.items()
            if portion.next < (end := self._extent(partition).end)
            or (portion.next > end and not portion.messages.payloads)
        }

    def close(self) -> None:
        if self._consumer is not None:
            self._consumer.close()
        self._consumer, self.assigned = None, {}

    def _find_place(self, portion: Portion, extent: Extent) -> None:
        origin, before = portion.messages.origin, portion.next
        if portion.next and portion.topic_id != self.layout.topic_id:
            portion.notes.append(f"{origin}: the topic was recreated, so it is read from its beginning")
            portion.next = 0
        elif portion.next > extent.end and portion.epoch == NO_EPOCH:
            portion.notes.append(
                f"{origin}: the partition ends at offset {extent.end:,}, before {portion.next:,}. It was "
                "recreated or cut short, so it is read from its beginning, and rows may be counted twice"
            )
            portion.next = extent.first
        if portion.next < extent.first:
            portion.notes.append(
                f"{origin}: {counted(extent.first - portion.next, 'offset')} expired unread "
                f"({portion.next:,} to {extent.first - 1:,}), so counts may be too low; "
                "a longer retention prevents this"
            )
            portion.next = extent.first
        portion.topic_id = self.layout.topic_id
        portion.epoch = portion.epoch if portion.next == before else NO_EPOCH

    def _fill(self, portions: dict[int, Portion], deadline: float, most: int, most_bytes: int) -> None:
        self._assign({partition: portion.position for partition, portion in portions.items()})
        self.assigned, count, size, is_in_place = {}, 0, 0, True
        while count < most and size < most_bytes and is_in_place:
            events = self._consumer.consume(min(_AT_ONCE, most - count), 0)
            if not events:
                left = 0 if count else deadline - time.monotonic()
                event = self._consumer.poll(max(left, _FETCH_TIME if self._behind(portions) else 0))
                if event is None:
                    break
                events = [event]
            errors = list(map(self._kafka.Message.error, events))
            records, signals = events, []
            if set(map(type, errors)) != {type(None)}:  # A KafkaError cannot be compared with None.
                records = [event for event, error in zip(events, errors, strict=True) if error is None]
                signals = [event for event, error in zip(events, errors, strict=True) if error is not None]
            count, size = count + len(records), size + self._take(records, portions)
            is_in_place = all([self._heed(signal, portions) for signal in signals])  # noqa: C419
        if is_in_place:
            self.assigned = {partition: portion.position for partition, portion in portions.items()}

    def _assign(self, positions: dict[int, Position]) -> None:
        if self._consumer is None:
            self._consumer = self._settings.client(self._kafka.Consumer, _DEFAULTS, _FIXED)
        if positions == self.assigned:
            return
        place = partial(self._kafka.TopicPartition, self.address.topic)
        self._consumer.assign(
            [place(key, min(at.offset, self._extent(key).end)) for key, at in positions.items()]
        )
        for partition, position in positions.items():
            if position.epoch != NO_EPOCH:  # Only a seek has the brokers check the epoch.
                self._seek(place(partition, position.offset, leader_epoch=position.epoch))

    def _seek(self, place: Any) -> None:
        deadline = time.monotonic() + PATIENCE
        while True:
            try:
                return self._consumer.seek(place)
            except self._kafka.KafkaException as error:  # The client is still taking up its partitions.
                if time.monotonic() > deadline:
                    raise JobError(f"{self.address}: {self._settings.explain(error)}") from None
                time.sleep(0.005)

    def _take(self, records: list[Any], portions: dict[int, Portion]) -> int:
        """Add records to their partitions' portions, with no Python code run for each. Gives their size."""
        if not records:
            return 0
        message = self._kafka.Message
        payloads = list(map(message.value, records))
        if not all(payloads):
            payloads = [payload or b"" for payload in payloads]
        if self._frames and any(headers := list(map(message.headers, records))):
            ids = (dict(each or ()).get(_ID_HEADER) or b"" for each in headers)
            payloads = [payload and frame + payload for frame, payload in zip(ids, payloads, strict=True)]
        offsets = list(map(message.offset, records))
        stamps = np.fromiter(map(itemgetter(1), map(message.timestamp, records)), np.int64, len(records))
        times = np.where(stamps < 0, int(time.time()), stamps // 1000).tolist()
        partitions = np.fromiter(map(message.partition, records), np.int32, len(records))
        starts = [0, *(np.flatnonzero(np.diff(partitions)) + 1).tolist()]
        for start, end in zip(starts, [*starts[1:], len(records)], strict=True):
            portion = portions[int(partitions[start])]
            messages: Any = portion.messages
            messages.payloads += payloads[start:end]
            messages.times += times[start:end]
            messages.numbers += offsets[start:end]
            portion.next, portion.epoch = offsets[end - 1] + 1, _epoch(records[end - 1].leader_epoch())
        return sum(map(len, payloads))

    def _heed(self, signal: Any, portions: dict[int, Portion]) -> bool:
        """Act on an event that is not a record. Says whether the consumer is still where it should be."""
        error, codes = signal.error(), self._kafka.KafkaError
        portion = portions.get(signal.partition()) or next(iter(portions.values()))
        if error.code() == codes._PARTITION_EOF:
            # Markers and aborted records may lie between, perhaps of a later leader.
            if signal.offset() > portion.next:
                partition = self._kafka.TopicPartition(signal.topic(), signal.partition())
                [place] = self._consumer.position([partition])
                portion.next = signal.offset()
                portion.epoch = _epoch(place.leader_epoch) if place.offset == portion.next else NO_EPOCH
            return True
        if error.code() in (codes._AUTO_OFFSET_RESET, codes._LOG_TRUNCATION):
            _go_back(portion, error.str())
            return False
        if error.code() in (codes.UNKNOWN_TOPIC_OR_PART, codes._UNKNOWN_PARTITION):
            return False  # The next look at the layout finds out why.
        if error.code() == codes.GROUP_AUTHORIZATION_FAILED:
            return True
        unreadable = (codes._BAD_COMPRESSION, codes._BAD_MSG, codes._NOT_IMPLEMENTED)
        words = f"{portion.messages.origin}: {self._settings.explain(error)}"
        if error.fatal() or error.code() in (codes.TOPIC_AUTHORIZATION_FAILED, *unreadable):
            raise JobError(words)
        if error.code() not in self._told:
            self._told.add(error.code())
            portion.notes.append(words)
        return True


def _epoch(given: int | None) -> int:
    return NO_EPOCH if given is None else given


def _go_back(portion: Portion, report: str) -> None:
    """librdkafka gives the offset of a truncation only in its text. The layout explains other resets."""
    parting = re.search(r"truncation detected.*broker end offset is (\d+)", report)
    if not parting:
        portion.epoch = NO_EPOCH
    elif (offset := int(parting[1])) < portion.next:
        portion.notes.append(
            f"{portion.messages.origin}: the brokers lost {counted(portion.next - offset, 'offset')} "
            f"({offset:,} to {portion.next - 1:,}), as after an unclean election. "
            f"What was read of them stays counted, and reading goes on at {offset:,}"
        )
        portion.next = offset
