"""A Pub/Sub subscription as the source of the embedded stream.

Pub/Sub has no offsets. So the ids of a round's messages are stored with its counts until the round is known
to be acknowledged, and a message that comes again under one of them is not counted again.
"""

import time
from collections import deque
from typing import Any

from beam_f0.errors import first_line
from beam_f0.io.paths import Source
from beam_f0.jobs.stream.brokers.pubsub import client
from beam_f0.jobs.stream.brokers.pubsub.leases import Subscription
from beam_f0.jobs.stream.feeds.feed import Delivery, Feed, Positions
from beam_f0.jobs.stream.feeds.messages import Messages, message_readers
from beam_f0.options.stream import StreamJob
from beam_f0.readers.reader import Receipt

_MOST, _MOST_BYTES, _MOST_SECONDS = 100_000, 32 << 20, 2.0
_PAUSE = 0.2
"""A round ends when no more has come for this long."""
_SLOW_ANSWER = 5.0
"""An empty subscription keeps a pull waiting. So may a backlog or a new connection, for up to this long."""
_FRESH = 10
"""Messages that are older than this when they come are taken for part of a backlog."""
_BACKLOG_ENDS_AFTER = 20.0
"""Without an old message. In the midst of a backlog, a pull may be empty or bring only fresh ones."""
_REDELIVERED_WITHIN = 1800
"""The longest deadline is ten minutes, and so is the longest delay of a retry policy."""
_LONGEST_RETENTION = 31 * 86_400


class PubSubFeed(Feed):
    """Its positions are the ids of each round in doubt, under the round's time in nanoseconds."""

    def __init__(self, job: StreamJob, positions: Positions) -> None:
        self._url, self._options, self._subscription = job.source, job, Subscription(job.source)
        self._in_doubt = {name: set(ids.split()) for name, ids in positions.items()}
        self._recent: deque[set[str]] = deque(maxlen=3)
        """Acknowledged, which Pub/Sub does not promise to have heard in time."""
        self._settled: list[str] = []
        self._round, self._count = "", 0
        self._new: dict[str, Any] = {}
        self._ack_ids: list[str] = []
        self._doubted, self._is_away = time.monotonic(), False
        self._behind_until = time.monotonic() + _SLOW_ANSWER

    def fetch(self, wait: float) -> Delivery:
        delivery, self._new = Delivery(), {}
        with client.explained(self._url):
            try:
                delivery.is_behind = self._gather(wait)
            except client.passing_errors() as error:
                if not self._is_away:
                    delivery.notes.append(f"{self._url}: {first_line(error)}. Waiting for it to come back.")
                time.sleep(wait)
                delivery.is_behind = self._is_away = True
                self._stay_behind(_SLOW_ANSWER)
        delivery.readers = message_readers(self._messages(), self._options)
        if not delivery.is_behind:
            self._forget_old_doubts()
        return delivery

    def _gather(self, wait: float) -> bool:
        """Pull a round's messages, and say whether more may be waiting."""
        size, began = 0, None
        while received := self._subscription.pull(_PAUSE if began else wait):
            if min(each.message.publish_time.seconds for each in received) < time.time() - _FRESH:
                self._stay_behind(_BACKLOG_ENDS_AFTER)
            self._is_away, began = False, began or time.monotonic()
            self._ack_ids += [each.ack_id for each in received]
            messages = {each.message.message_id: each.message for each in received}
            for known in (*self._in_doubt.values(), *self._recent):
                for repeated in known.intersection(messages):
                    del messages[repeated]
            self._new |= messages
            size += sum(len(message.data) for message in messages.values())
            if len(self._new) >= _MOST or size >= _MOST_BYTES:
                return True
            if time.monotonic() > began + _MOST_SECONDS:
                break
        self._is_away &= received is None and time.monotonic() < self._behind_until
        return time.monotonic() < self._behind_until

    def _stay_behind(self, seconds: float) -> None:
        self._behind_until = max(self._behind_until, time.monotonic() + seconds)

    def _messages(self) -> Messages:
        """Numbered by their ids where those are numbers, as Google's are."""
        first, self._count = self._count + 1, self._count + len(self._new)
        has_numbers = all(map(str.isdecimal, self._new))
        return Messages(
            self._url,
            [message.data for message in self._new.values()],
            [message.publish_time.seconds for message in self._new.values()],
            list(map(int, self._new)) if has_numbers else range(first, self._count + 1),
        )

    def _forget_old_doubts(self) -> None:
        have_all_come = time.monotonic() > self._doubted + _REDELIVERED_WITHIN
        for name in list(self._in_doubt):
            if have_all_come or int(name) / 1e9 < time.time() - _LONGEST_RETENTION:
                del self._in_doubt[name]
                self._settled.append(name)

    def advance(
        self, counted: dict[Source, list[Receipt]], failed: dict[Source, str]
    ) -> dict[str, str | None]:
        changes: dict[str, str | None] = dict.fromkeys(self._settled)
        self._settled, self._round = [], str(time.time_ns())
        if self._new:
            self._in_doubt[self._round] = set(self._new)
            changes[self._round] = " ".join(self._new)
        return changes

    def acknowledge(self) -> None:
        ack_ids, self._ack_ids = self._ack_ids, []
        with client.explained(self._url):
            try:
                self._subscription.acknowledge(ack_ids)
            # A subscription with exactly-once delivery calls an ack id invalid once it has expired.
            except (*client.passing_errors(), client.api_errors().InvalidArgument):
                self._doubted = time.monotonic()
                return
        if self._round in self._in_doubt:
            self._recent.append(self._in_doubt.pop(self._round))
            self._settled.append(self._round)

    def close(self) -> None:
        self._subscription.close()
