"""The few clients that all partitions on a worker share, since each client has threads of its own."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

from beam_f0.jobs.stream.brokers.kafka.client import TopicReader
from beam_f0.options.stream import StreamJob

_MOST_READERS = 8


class ReaderPool:
    def __init__(self, job: StreamJob) -> None:
        self._job = job
        self._idle: list[TopicReader] = []  # The longest idle first.
        self._turns, self._lock = threading.Semaphore(_MOST_READERS), threading.Lock()
        self._lent = 0

    @contextmanager
    def lend(self, partition: int | None = None) -> Iterator[TopicReader]:
        """If possible, the reader that has fetched ahead for the partition. It may raise a JobError."""
        with self._turns:
            reader = self._take(partition)
            try:
                yield (reader := reader or TopicReader(self._job))
            finally:
                with self._lock:
                    self._lent -= 1
                    self._idle += filter(None, [reader])

    def _take(self, partition: int | None) -> TopicReader | None:
        with self._lock:
            fitting = [each for each in self._idle if partition is None or partition in each.assigned]
            fitting += [each for each in self._idle if not each.assigned]
            if self._lent + len(self._idle) >= _MOST_READERS:
                fitting += self._idle
            self._lent += 1
            return self._idle.pop(self._idle.index(fitting[0])) if fitting else None

    def close(self) -> None:
        """Closes the readers that nobody is using."""
        with self._lock:
            idle, self._idle = self._idle, []
        for reader in idle:
            reader.close()
