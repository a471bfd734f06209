"""A Kafka topic as the source of the embedded stream."""

import time

from beam_f0.errors import counted
from beam_f0.io.paths import Source
from beam_f0.jobs.stream.brokers.kafka.client import NO_EPOCH, Position, TopicReader
from beam_f0.jobs.stream.brokers.kafka.framing import Unframer
from beam_f0.jobs.stream.brokers.kafka.group import Group
from beam_f0.jobs.stream.brokers.kafka.registry import RegistryAway
from beam_f0.jobs.stream.feeds.feed import Delivery, Feed, Positions
from beam_f0.options.stream import StreamJob
from beam_f0.readers.reader import Receipt

_TOPIC_ID = "topic id"


class KafkaFeed(Feed):
    """Its positions are the topic's id, each partition's next offset under its number, and their epochs."""

    def __init__(self, job: StreamJob, positions: Positions) -> None:
        self._stored, self._reached = dict(positions), dict(positions)
        self._topic, self._unframer = TopicReader(job), Unframer(job)
        self._unframer.check()
        self._group = Group(job.kafka_group) if job.kafka_group else None
        self._notes: list[str] = []
        self._is_registry_away = False
        if not positions:
            topic_id, extents = self._topic.layout
            starts = {key: each.end if job.skips_old else each.first for key, each in extents.items()}
            self._reached = _stored({key: Position(start, topic_id) for key, start in starts.items()})

    def fetch(self, wait: float) -> Delivery:
        if not self._stored:  # The start is stored before anything else, so that a crash cannot move it.
            return Delivery(is_behind=True)
        delivery, places = Delivery(notes=self._notes), _places(self._stored)
        self._notes, self._reached = [], self._stored
        added = self._topic.layout.extents.keys() - places.keys()
        portions = self._topic.read(dict.fromkeys(added, Position(0, self._stored[_TOPIC_ID])) | places, wait)
        try:
            for portion in portions.values():
                delivery.readers += self._unframer.readers(portion.messages)
        except RegistryAway as error:
            delivery.notes += [] if self._is_registry_away else [f"{error}. Waiting for it to come back."]
            self._is_registry_away = True
            time.sleep(wait)
            return Delivery(notes=delivery.notes, is_behind=True)
        self._is_registry_away = False
        if added:
            delivery.notes.append(f"{self._topic.address}: found {counted(len(added), 'new partition')}")
        delivery.notes += [note for portion in portions.values() for note in portion.notes]
        present = self._topic.layout.extents
        delivery.is_behind = not all(key in portions and portions[key].is_caught_up for key in present)
        # A topic that was recreated may have fewer partitions.
        self._reached = _stored(
            {key: portion.position for key, portion in portions.items() if key in present}
        )
        return delivery

    def advance(
        self, counted: dict[Source, list[Receipt]], failed: dict[Source, str]
    ) -> dict[str, str | None]:
        before, self._stored = self._stored, self._reached
        return {
            name: self._stored.get(name)
            for name in before | self._stored
            if before.get(name) != self._stored.get(name)
        }

    def acknowledge(self) -> None:
        if self._group:
            offsets = {partition: place.offset for partition, place in _places(self._stored).items()}
            self._notes += self._group.commit(self._topic.admin, offsets)

    def close(self) -> None:
        self._topic.close()


def _stored(places: dict[int, Position]) -> Positions:
    positions = {_TOPIC_ID: next(iter(places.values())).topic_id}
    for partition, place in places.items():
        positions |= {str(partition): str(place.offset), f"epoch {partition}": str(place.epoch)}
    return positions


def _places(stored: Positions) -> dict[int, Position]:
    return {
        int(name): Position(int(offset), stored[_TOPIC_ID], int(stored.get(f"epoch {name}", NO_EPOCH)))
        for name, offset in stored.items()
        if name.isdecimal()
    }
