"""Kafka on a runner: one step finds the partitions, and the next reads and sketches each of them."""

import logging
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from copy import deepcopy
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, ClassVar, NamedTuple
from weakref import WeakValueDictionary

import apache_beam as beam
from apache_beam.utils.timestamp import Duration

from beam_f0.errors import JobError, UsageError
from beam_f0.jobs.stream.brokers.kafka.admin import Extent, Layout
from beam_f0.jobs.stream.brokers.kafka.client import NO_EPOCH, Portion, Position, TopicReader
from beam_f0.jobs.stream.brokers.kafka.framing import Unframer
from beam_f0.jobs.stream.brokers.kafka.group import Group
from beam_f0.jobs.stream.brokers.kafka.pool import ReaderPool
from beam_f0.jobs.stream.brokers.kafka.registry import RegistryAway
from beam_f0.jobs.stream.clock import EventClock
from beam_f0.jobs.stream.signals import SILENCE
from beam_f0.jobs.stream.sources.polling import BOOKMARK, WALL_CLOCK, Bookmark, PollingFn, SourceFn, stamped
from beam_f0.jobs.stream.updates import USUAL_SHARDS, Progress, Sketched, sketch_updates, to_elements
from beam_f0.options.stream import StreamJob
from beam_f0.readers.reader import Reader

_LOG = logging.getLogger("beam_f0")
_TURN = 2.0
"""Seconds for which a busy partition is read before checkpoints and other partitions get their turn."""
_LAYOUT_AGE = 0.5
"""Seconds for which one look at the brokers serves all partitions."""
_COMMIT_EVERY = 5.0


class Partition(NamedTuple):
    number: int
    start: int
    topic_id: str
    shards: int = USUAL_SHARDS


@dataclass(frozen=True)
class _Survey:
    polls: int = 0
    ends: dict[int, int] = field(default_factory=dict)
    found: int = 0
    changed: float = 0
    shards: int = USUAL_SHARDS
    """As the job began, whatever the parallelism that it is restored with."""
    launch: str = ""


class FindPartitionsFn(PollingFn):
    """Gives each partition once, and decides when the topic has been silent for --stop-after-idle."""

    _SURVEY = _Survey
    _topic: TopicReader | None = None

    def _poll(self, before: _Survey) -> tuple[_Survey, list[Partition], bool]:
        (after, new), idle = self._survey(before), self._job.stop_after_idle
        # After a restart, the partitions may have obeyed the signal already.
        if is_over := bool(idle and (time.time() - after.changed >= idle or self._signals.read(SILENCE))):
            self._signals.send(SILENCE, after.ends)
        return after, new, is_over

    def _survey(self, before: _Survey) -> tuple[_Survey, list[Partition]]:
        try:
            self._topic = self._topic or TopicReader(self._job)
            topic_id, extents = self._topic.refresh()
        except JobError as error:
            if not before.found or isinstance(error, UsageError):
                raise
            # The partitions' readers report an outage. It is not silence.
            return replace(before, changed=time.time()), []
        # A partition that is added later is read from its beginning.
        new = [
            Partition(
                number, 0 if before.found else end if self._job.skips_old else first, topic_id, before.shards
            )
            for number, (first, end) in extents.items()
            if number >= before.found
        ]
        ends = {number: extent.end for number, extent in extents.items()}
        changed = before.changed if ends == before.ends else time.time()
        found = before.found + len(new)
        return replace(before, ends=ends, found=found, changed=changed), new


@dataclass(frozen=True)
class _Place:
    offset: int
    topic_id: str
    heard: float
    updates: int = 0
    """The positions of `Progress`. Offsets would not do: they have gaps, and stand still while idle."""
    clock: EventClock = field(default_factory=EventClock)
    epoch: int = NO_EPOCH
    record_bytes: int = 1
    """The mean size of the last records."""


class _Clients:
    """What all partitions of a job share in one process."""

    _known: ClassVar["WeakValueDictionary[str, _Clients]"] = WeakValueDictionary()
    _lock = threading.Lock()

    def __init__(self, job: StreamJob) -> None:
        self.readers, self.unframer, self.group = ReaderPool(job), Unframer(job), Group(job.kafka_group or "")
        self.offered: dict[int, float] = {}
        """For each partition, the period in which its offset was last put up for the group."""

    @classmethod
    def of(cls, job: StreamJob) -> "_Clients":
        with cls._lock:
            return cls._known.get(repr(job)) or cls._known.setdefault(repr(job), cls(job))


class ReadPartitionFn(SourceFn):
    _clients: _Clients | None = None

    @beam.DoFn.unbounded_per_element()
    def process(
        self, partition: Partition, tracker: Any = BOOKMARK, clock: Any = WALL_CLOCK
    ) -> Iterator[Any]:
        job, deadline = self._job, time.monotonic() + _TURN
        place = tracker.current_restriction().place or _Place(
            partition.start, partition.topic_id, time.time()
        )
        last_offsets = self._signals.read(SILENCE) if job.stop_after_idle else None
        while True:
            with self._signals.failures():
                if not (read := self._read(partition.number, place, is_last=last_offsets is not None)):
                    break
                portion, readers, layout = read
                place, sketched, progress = self._sketch(portion, readers, place, len(layout.extents))
            is_over = last_offsets is not None and (
                portion.is_caught_up or place.offset >= last_offsets.get(str(partition.number), 0)
            )
            lag = layout.extents.get(partition.number, Extent(0, 0)).end - place.offset
            if not tracker.try_claim(Bookmark(place, is_over, lag * place.record_bytes)):
                return
            yield from map(stamped, to_elements(sketched, job, progress, partition.shards))
            if is_over or portion.is_caught_up or not portion.messages.payloads:
                break
            if time.monotonic() > deadline:
                tracker.defer_remainder()
                return
        tracker.defer_remainder(Duration(job.poll))

    def teardown(self) -> None:
        if self._clients:
            self._clients.readers.close()

    def _read(self, number: int, place: _Place, is_last: bool) -> tuple[Portion, list[Reader], Layout] | None:
        """None while the brokers or the registry are away."""
        clients = self._clients = self._clients or _Clients.of(self._job)
        position = Position(place.offset, place.topic_id, place.epoch)
        with ExitStack() as loan:
            try:
                reader = loan.enter_context(clients.readers.lend(number))
            except UsageError:
                raise
            except JobError as error:
                _LOG.warning("%s", error)
                return None
            portion = reader.read({number: position}, 0, layout_age=0 if is_last else _LAYOUT_AGE)[number]
            layout = reader.layout
        try:
            return portion, clients.unframer.readers(portion.messages), layout
        except RegistryAway as error:
            _LOG.warning("%s", error)
            return None

    def _sketch(
        self, portion: Portion, readers: list[Reader], place: _Place, partitions: int
    ) -> tuple[_Place, Sketched, Progress]:
        clock, messages, now = deepcopy(place.clock), portion.messages, time.time()
        sketched = sketch_updates(readers, self._job, clock)
        sketched.notes += portion.notes
        heard = place.heard if portion.is_caught_up and not readers else now
        size = sum(each.source.size for each in readers) // len(messages.payloads) if readers else 0
        after = _Place(
            portion.next,
            portion.topic_id,
            heard,
            place.updates + 1,
            clock,
            portion.epoch,
            size or place.record_bytes,
        )
        is_idle = now - heard >= self._job.idle_after
        progress = Progress(messages.origin, place.updates, after.updates, clock.time, is_idle, partitions)
        return after, sketched, progress


class ReadAndCommitFn(ReadPartitionFn):
    """For --kafka-group. A runner finalizes a bundle once it has stored the bundle's results."""

    @beam.DoFn.unbounded_per_element()
    def process(
        self,
        partition: Partition,
        finalizer: Any = beam.DoFn.BundleFinalizerParam,  # Beam passes it by position, and the rest by name.
        tracker: Any = BOOKMARK,
        clock: Any = WALL_CLOCK,
    ) -> Iterator[Any]:
        yield from super().process(partition, tracker, clock)
        place, clients = tracker.current_restriction().place, self._clients
        # A bundle that waits to be finalized holds on to its steps, so few may.
        period = time.time() // _COMMIT_EVERY
        if not (place and clients) or clients.offered.get(partition.number) == period:
            return
        if offsets := clients.group.news({partition.number: place.offset}):
            clients.offered[partition.number] = period
            finalizer.register(partial(_commit, clients, offsets))


def _commit(clients: _Clients, offsets: dict[int, int]) -> None:
    # The partition's reader reports an outage.
    with suppress(JobError), clients.readers.lend() as reader:
        for note in clients.group.commit(reader.admin, offsets):
            _LOG.warning("%s", note)
