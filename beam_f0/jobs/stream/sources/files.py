"""Files that arrive in a folder: one step finds and numbers them, and the next reads them in parallel."""

import math
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from hashlib import blake2b
from typing import Any, NamedTuple

import apache_beam as beam
from apache_beam.transforms.userstate import ReadModifyWriteStateSpec

from beam_f0.errors import DataError, UsageError
from beam_f0.io import finding, lakes
from beam_f0.io.paths import Source
from beam_f0.jobs.stream.clock import EventClock
from beam_f0.jobs.stream.feeds.following.listing import Listing, SourceGone
from beam_f0.jobs.stream.sources.polling import PollingFn, SourceFn
from beam_f0.jobs.stream.updates import (
    USUAL_SHARDS,
    Progress,
    Rejected,
    first_names,
    sketch_updates,
    to_elements,
)
from beam_f0.readers import tasks
from beam_f0.readers.formats import open_reader

_LANES = 64
_TASK_BYTES = 4 << 20
_TINY_BYTES = 16 << 10
_SAMPLED = 10  # Of the newest files, which are the likeliest to have a new column.
_REPORTED = 0
"""In place of a version, for a file that changed after it was read."""


class Task(NamedTuple):
    """Files to read. With none, it only tells the windows that the source is alive."""

    number: int
    files: list[Source]
    notes: list[str]
    is_idle: bool
    shards: int = USUAL_SHARDS
    usual_names: tuple[str, ...] = ()


@dataclass(frozen=True)
class _Survey:
    polls: int = 0
    tasks: int = 0
    changed: float = 0
    waiting: dict[int, int] = field(default_factory=dict)
    """Digests of the path and of the size and time of each file that may still be being written."""
    taken: dict[int, int] = field(default_factory=dict)
    """The same, of the files that were read and are still there."""
    troubles: frozenset[str] = frozenset()
    shards: int = USUAL_SHARDS
    """As the job began, whatever the parallelism that it is restored with."""
    launch: str = ""
    usual_names: tuple[str, ...] = ()


class FindFilesFn(PollingFn):
    _SURVEY = _Survey

    def _poll(self, before: _Survey) -> tuple[_Survey, list[tuple[int, Task]], bool]:
        job = self._job
        after, ready, notes = self._survey(before)
        if ready and not after.usual_names:
            members = (
                member for file in ready[:1] + ready[1:][-_SAMPLED:] for member in finding.members(file)
            )
            after = replace(after, usual_names=tuple(first_names(members, job)))
        silence = 0 if after.waiting or ready else time.time() - after.changed
        found, is_idle = [], silence >= job.idle_after
        for number, files in enumerate(list(tasks.pack(ready, _TASK_BYTES)) or [[]], before.tasks):
            # Files of a row or two move a clock only together, so they share a lane.
            lane = number % _LANES if any(file.size > _TINY_BYTES for file in files) else 0
            found.append((lane, Task(number, files, notes, is_idle, after.shards, after.usual_names)))
            notes = []
        return (
            replace(after, tasks=before.tasks + len(found)),
            found,
            silence >= (job.stop_after_idle or math.inf),
        )

    def _survey(self, before: _Survey) -> tuple[_Survey, list[Source], list[str]]:
        listed, troubles = self._list(is_first=not before.polls)
        notes = [f"{trouble}; trying again" for trouble in sorted(troubles - before.troubles)]
        skips_old = self._job.skips_old and not before.polls
        # A folder that looks empty may only be unmounted, so then no file is forgotten.
        taken = {} if listed and not troubles else dict(before.taken)
        waiting, ready = {}, []
        for file in listed:
            name, version = _digest(file.path), _digest(f"{file.size} {file.modified}")
            if name in before.taken:
                taken[name] = version if before.taken[name] == version else _REPORTED
                if taken[name] != before.taken[name]:
                    notes.append(f"{file}: it has changed, but a runner reads each file only once")
            elif skips_old:
                taken[name] = version
            elif before.waiting.get(name) == version:
                taken[name] = version
                ready.append(file)
            else:
                waiting[name] = version
        if ready and not before.taken and (warning := lakes.stream_warning(ready[0].path)):
            notes.append(warning)
        changed = time.time() if waiting or ready else before.changed
        return replace(before, changed=changed, waiting=waiting, taken=taken, troubles=troubles), ready, notes

    def _list(self, is_first: bool) -> tuple[list[Source], frozenset[str]]:
        """The files, oldest first, and what could not be listed. An empty file is one yet to be written."""
        listing = Listing(self._job)  # A worker has links of its own.
        try:
            files = [file for file in listing.look([])[0].values() if file.size]
        except DataError as error:
            if is_first and not isinstance(error, SourceGone):
                raise
            return [], frozenset([str(error)])
        return sorted(files, key=lambda file: (file.modified, file.path)), frozenset(listing.troubles)


def _digest(text: str) -> int:
    return int.from_bytes(blake2b(os.fsencode(text), digest_size=12).digest())


@contextmanager
def _rejecting(file: Source, rejected: list[Rejected]) -> Iterator[None]:
    try:
        yield
    except (DataError, UsageError) as error:
        rejected.append(Rejected(str(file), None, str(error).removeprefix(f"{file}: "), ""))


class ReadFilesFn(SourceFn):
    """All files are one partition: a task's time moves the watermark only after all earlier tasks."""

    _RECENT = beam.DoFn.StateParam(ReadModifyWriteStateSpec("recent", beam.coders.FastPrimitivesCoder()))

    def process(self, element: tuple[int, Task], recent: Any = _RECENT) -> Iterator[Any]:
        task, readers, rejected = element[1], [], list[Rejected]()
        # A store's trouble is raised, so that the runner tries the task again.
        with self._signals.failures():
            for file in task.files:
                with _rejecting(file, rejected):
                    for member in finding.members(file):
                        with _rejecting(member, rejected):
                            readers.append(open_reader(member, self._job))
            clock = EventClock(recent=list(recent.read() or []))
            sketched = sketch_updates(readers, self._job, clock, task.usual_names)
        recent.write(clock.recent)
        sketched.rejected += rejected
        sketched.notes += task.notes
        progress = Progress(self._job.source, task.number, task.number + 1, clock.time, task.is_idle, 1)
        yield from to_elements(sketched, self._job, progress, task.shards)
