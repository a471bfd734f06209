"""What the sources that never end share: a splittable DoFn's restriction that is just "where I am"."""

import time
import uuid
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import apache_beam as beam
from apache_beam.io.iobase import RestrictionProgress, RestrictionTracker
from apache_beam.io.watermark_estimators import WalltimeWatermarkEstimator
from apache_beam.transforms.window import TimestampedValue
from apache_beam.utils.timestamp import Duration, Timestamp

from beam_f0.jobs.stream.signals import Signals
from beam_f0.jobs.stream.updates import USUAL_SHARDS
from beam_f0.options.stream import StreamJob


@dataclass(frozen=True)
class Bookmark:
    """The runner checkpoints it with what was sent before it, as a pickle: its classes keep their names."""

    place: Any = None
    """None at the start. It is replaced, never changed: the runner may take it at any moment."""
    is_done: bool = False
    backlog: int = 1
    """The bytes that are known to be waiting, by which Dataflow adds workers."""


def _size(bookmark: Bookmark) -> int:
    return 0 if bookmark.is_done else max(bookmark.backlog, 1)


class BookmarkTracker(RestrictionTracker):
    """A step does its work, claims the bookmark that follows the work, and only then sends the results."""

    def __init__(self, bookmark: Bookmark) -> None:
        self._bookmark = bookmark

    def current_restriction(self) -> Bookmark:
        return self._bookmark

    def try_claim(self, position: Bookmark) -> bool:
        if self._bookmark.is_done:
            return False
        self._bookmark = position
        return True

    def try_split(self, fraction_of_remainder: float) -> tuple[Bookmark, Bookmark] | None:
        # A fraction of an endless remainder means nothing, and Prism loses records to it.
        if fraction_of_remainder or self._bookmark.is_done:
            return None
        rest, self._bookmark = self._bookmark, replace(self._bookmark, is_done=True)
        return self._bookmark, rest

    def check_done(self) -> None:
        if not self._bookmark.is_done:
            raise ValueError("a source returned without ending or deferring the rest")

    def current_progress(self) -> RestrictionProgress:
        return RestrictionProgress(completed=0, remaining=_size(self._bookmark))

    def is_bounded(self) -> bool:
        return False


class Bookmarks(beam.RestrictionProvider):
    def initial_restriction(self, element: Any) -> Bookmark:
        return Bookmark()

    def create_tracker(self, restriction: Bookmark) -> BookmarkTracker:
        return BookmarkTracker(restriction)

    def restriction_size(self, element: Any, restriction: Bookmark) -> int:
        return _size(restriction)


BOOKMARK = beam.DoFn.RestrictionParam(Bookmarks())
WALL_CLOCK = beam.DoFn.WatermarkEstimatorParam(WalltimeWatermarkEstimator.default_provider())
"""Beam's own watermark closes no window here, but a runner takes one that stands still for a stuck job."""


def stamped(value: Any) -> TimestampedValue:
    return TimestampedValue(value, Timestamp.now())


class SourceFn(beam.DoFn):
    def __init__(self, job: StreamJob, signals: Signals) -> None:
        self._job, self._signals = job, signals
        self._launch = uuid.uuid4().hex  # It tells a restored job from one that only restarted.


class PollingFn(SourceFn):
    """Polls a source. Its place is a `_SURVEY`, which has `polls`, `changed`, `shards` and `launch`."""

    _SURVEY: Any

    def _poll(self, before: Any) -> tuple[Any, list[Any], bool]:
        """The next survey, the elements for what is new, and whether --stop-after-idle has run out."""
        raise NotImplementedError

    @beam.DoFn.unbounded_per_element()
    def process(self, _: bytes, tracker: Any = BOOKMARK, clock: Any = WALL_CLOCK) -> Iterator[Any]:
        before = tracker.current_restriction().place or self._SURVEY(shards=self._job.shards or USUAL_SHARDS)
        if before.launch != self._launch:  # A restored job waits out --stop-after-idle anew.
            before = replace(before, changed=time.time(), launch=self._launch)
        self._signals.pulse(before.polls)
        with self._signals.failures():
            after, found, is_over = self._poll(before)
        if tracker.try_claim(Bookmark(replace(after, polls=before.polls + 1), is_over)):
            yield from map(stamped, found)
            tracker.defer_remainder(Duration(self._job.poll))
