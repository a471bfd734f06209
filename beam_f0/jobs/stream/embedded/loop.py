"""Running the embedded stream until it ends, is idle for long enough, or is asked to stop."""

import math
import os
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from typing import Protocol, Self

import pyarrow as pa

from beam_f0.errors import UsageError
from beam_f0.io.paths import is_remote
from beam_f0.jobs.stream.brokers.pubsub.feed import PubSubFeed
from beam_f0.jobs.stream.embedded import facts as stream_facts
from beam_f0.jobs.stream.embedded.outputs import Outputs
from beam_f0.jobs.stream.embedded.stream import EmbeddedStream
from beam_f0.jobs.stream.feeds.feed import Delivery, Feed, Positions
from beam_f0.jobs.stream.feeds.following.feed import FolderFeed
from beam_f0.jobs.stream.feeds.standard_input import InputFeed
from beam_f0.jobs.stream.rules.watermark import MAX_TIME
from beam_f0.options.stream import StreamJob
from beam_f0.results.saved.state import State, open_state
from beam_f0.results.saved.stored_counts import TIMING, StoredCounts


class Display(Protocol):
    def tell(self, text: str) -> None: ...

    def show(self, changed: pa.Table, state: State) -> None: ...

    def finish(self, state: State) -> None: ...


def open_feed(job: StreamJob, positions: Positions) -> Feed:
    if job.source.startswith("kafka://"):
        from beam_f0.jobs.stream.brokers.kafka.feed import KafkaFeed  # It is slow to load.

        return KafkaFeed(job, positions)
    if job.source.startswith("pubsub://"):
        return PubSubFeed(job, positions)
    return InputFeed(job) if job.source == "-" else FolderFeed(job, positions)


class _Stop:
    """Ctrl-C ends a wait at once, but lets a round finish. A second ends that too, losing nothing."""

    def __init__(self, feed: Feed) -> None:
        self._feed, self.is_asked, self._is_waiting = feed, False, False

    def _ask(self, *_: object) -> None:
        was_asked, self.is_asked = self.is_asked, True
        if was_asked or (not self._feed.wake() and self._is_waiting):
            raise KeyboardInterrupt

    @contextmanager
    def listening(self) -> Iterator[Self]:
        numbers = (
            (signal.SIGINT, signal.SIGTERM) if threading.current_thread() is threading.main_thread() else ()
        )
        handlers = {number: signal.signal(number, self._ask) for number in numbers}
        try:
            yield self
        finally:
            for number, handler in handlers.items():
                signal.signal(number, handler)

    def fetch(self, wait: float) -> Delivery | None:
        """None once the stream is to stop."""
        with suppress(KeyboardInterrupt):
            try:
                self._is_waiting = True  # Before the test, so that no signal falls between the two.
                return None if self.is_asked else self._feed.fetch(wait)
            finally:
                self._is_waiting = False
        return None


def run_embedded(job: StreamJob, display: Display) -> None:
    if job.shards:
        raise UsageError("--shards is for a real runner; give --runner too")
    if job.state and is_remote(job.state):
        raise UsageError("--state must be a folder on this machine")
    if job.state and os.path.realpath(job.state) == os.path.realpath(job.source):
        raise UsageError(f"{job.state}: this is the source; give --state a folder of its own")
    with open_state(job.state) as state, closing(Outputs(job, state)) as outputs:
        stream_facts.begin(state, job)
        outputs.write_bad_rows()
        with closing(open_feed(job, state.positions())) as feed, _Stop(feed).listening() as stop:
            stream = EmbeddedStream(job, state, feed, outputs, display.tell)
            emitter = _Emitter(job, state, outputs, display)
            emitter.emit()
            for delivery in _deliveries(job, feed, stop):
                has_closed = stream.take(delivery)
                if has_closed or time.monotonic() - emitter.last_time >= (job.emit_every or 0):
                    emitter.emit()
            emitter.emit()
        for warning in outputs.finish(StoredCounts(state)):
            display.tell(warning)
        display.finish(state)


def _deliveries(job: StreamJob, feed: Feed, stop: _Stop) -> Iterator[Delivery]:
    patience = job.stop_after_idle or math.inf
    busy_at = time.monotonic()
    while True:
        left = busy_at + patience - time.monotonic()
        if not (delivery := stop.fetch(max(min(job.poll, left), 0))):
            break
        yield delivery
        if delivery.is_last:
            return
        if delivery.readers or delivery.is_behind:
            busy_at = time.monotonic()
        elif left <= 0:
            break
    if rest := feed.rest():
        yield rest


class _Emitter:
    """Tells of committed changes. The display begins with the whole state; outputs with what they lack."""

    def __init__(self, job: StreamJob, state: State, outputs: Outputs, display: Display) -> None:
        self._keep, self._state, self._outputs, self._display = job.keep, state, outputs, display
        self._shown, self._trouble, self.last_time = -1, "", -math.inf

    def emit(self) -> None:
        facts, counts = self._state.facts, StoredCounts(self._state)
        if (self._shown, self._trouble) == (facts["round"], facts["trouble"]):
            return
        changed = counts.since(self._shown, TIMING)
        self._display.show(changed, self._state)
        unpublished = (
            changed if facts["published"] == self._shown else counts.since(facts["published"], TIMING)
        )
        if unpublished.num_rows:
            self._outputs.publish(unpublished)
            self.last_time = time.monotonic()
        with self._state.transaction():
            if self._keep and facts["watermark"] < MAX_TIME:  # Only now, so that no window goes unreported.
                counts.free(facts["watermark"] - math.ceil(self._keep))
            facts["published"] = facts["round"]
        self._shown, self._trouble = facts["round"], facts["trouble"]
