"""The embedded stream's feed of files: those that arrive in a folder or glob, and those that grow there."""

import math
import os
import time
from contextlib import suppress
from typing import NamedTuple

from beam_f0.errors import DataError, JobError
from beam_f0.io import lakes, paths
from beam_f0.io.objects import FileChanged, StoreUnavailable
from beam_f0.io.paths import Source
from beam_f0.jobs.stream.feeds.feed import Delivery, Feed, Positions
from beam_f0.jobs.stream.feeds.following.listing import Listing, SourceGone
from beam_f0.jobs.stream.feeds.following.names import rotated_from
from beam_f0.jobs.stream.feeds.following.pieces import Piece, next_piece, passed_over
from beam_f0.jobs.stream.feeds.following.tracker import Tracker
from beam_f0.options.stream import StreamJob
from beam_f0.readers.reader import Receipt

MOST_BYTES, MOST_FILES = 1 << 30, 2000
COPY_SECONDS = 30.0
"""How long a rotation may take from finishing its copy to emptying or deleting the original."""
ROTATED_SECONDS = 2.0
"""How long a writer may take to finish its line in a file that was rotated away under it."""

_OPENING_SECONDS = 2.0
_RETRY_SECONDS = 60.0
_BEGAN = "began"


class _Pause(NamedTuple):
    """A file is left alone until `until`, or until it changes."""

    file: Source
    until: float
    is_brief: bool = False
    """Whether the stream should wait for it rather than be idle."""
    failed_at: float | None = None
    troubles: tuple[str, ...] = ()


class FolderFeed(Feed):
    def __init__(self, job: StreamJob, positions: Positions) -> None:
        self._options = job
        # Files are dated by a coarser clock, which lags a little.
        began = positions.get(_BEGAN, repr(time.time() - 0.02))
        self._unsaved: dict[str, str | None] = {} if _BEGAN in positions else {_BEGAN: began}
        self._listing, self._tracker = Listing(job, float(began)), Tracker(positions)
        self._listing.check(has_had_files=bool(self._tracker.places))
        self._pieces: list[Piece] = []
        self._pauses: dict[str, _Pause] = {}
        self._unlisted: list[str] = []
        self._held: set[str] = set()
        """The files whose unfinished last line has been noted."""
        self._has_listed, self._has_had_files, self._looked_at = False, False, -math.inf
        if job.skips_old and not positions:
            for file in self._look():
                with suppress(OSError, JobError):
                    self._tracker.record(passed_over(file))

    def fetch(self, wait: float) -> Delivery:
        time.sleep(max(self._looked_at + wait - time.monotonic(), 0))
        self._looked_at = time.monotonic()
        delivery = self._gather()
        if delivery.readers and delivery.is_behind:
            self._looked_at = -math.inf
        return delivery

    def advance(
        self, counted: dict[Source, list[Receipt]], failed: dict[Source, str]
    ) -> dict[str, str | None]:
        for piece in self._pieces:
            self._tracker.record(piece.place_after(counted))
            if errors := [failed[reader.source] for reader in piece.readers if reader.source in failed]:
                self._fail(piece.file, [*piece.errors, *errors], math.inf)
        changes, self._unsaved, self._pieces = self._unsaved | self._tracker.take_changes(), {}, []
        return changes

    def troubles(self) -> list[str]:
        return [*self._unlisted, *(trouble for pause in self._pauses.values() for trouble in pause.troubles)]

    def _look(self) -> list[Source]:
        listed = self._listing.look(self._tracker.places.values())
        self._has_listed, self._unlisted = True, self._listing.troubles
        self._held &= {*listed[0], *listed[1]}
        return sorted(self._tracker.update(*listed), key=lambda file: (file.modified, file.path))

    def _gather(self) -> Delivery:
        delivery, self._pieces, room = Delivery(), [], MOST_BYTES
        try:
            files = self._look()
        except DataError as error:
            is_gone, self._unlisted = isinstance(error, SourceGone), [str(error)]
            if not (self._has_listed or is_gone):
                raise
            return Delivery(is_behind=not is_gone)
        self._pauses = {file.path: self._pauses[file.path] for file in files if file.path in self._pauses}
        if files and not self._has_had_files:
            self._has_had_files = True
            delivery.notes += filter(None, [lakes.stream_warning(files[0].path)])
        deadline = time.monotonic() + _OPENING_SECONDS
        for file in files:
            if self._pieces and (room <= 0 or len(self._pieces) >= MOST_FILES or time.monotonic() > deadline):
                delivery.is_behind = True
                break
            if self._must_wait(file, delivery):
                continue
            if piece := self._open(file, max(room, MOST_BYTES // 16), delivery):
                room -= max(piece.after.length - piece.before.length, 0)
                delivery.readers += piece.readers
                delivery.is_behind |= piece.is_cut
                if piece.readers:
                    self._pieces.append(piece)
                else:
                    self._tracker.record(piece.place_after({}))
        return delivery

    def _must_wait(self, file: Source, delivery: Delivery) -> bool:
        now = time.time()
        if (pause := self._pauses.get(file.path)) and pause.file == file and now < pause.until:
            delivery.is_behind |= pause.is_brief
            return True
        if pause and pause.file != file and pause.failed_at and now < pause.failed_at + _RETRY_SECONDS:
            # While it is still being written it would only fail again, so it must stay the same for one look.
            self._pauses[file.path] = pause._replace(file=file, until=0)
            delivery.is_behind = True
            return True
        with suppress(OSError):
            is_fresh = file.inode and abs(now - os.stat(file.path).st_ctime) < COPY_SECONDS
            if is_fresh and file.size and self._tracker.may_be_copy(file):
                delivery.is_behind = True
                return True
        return False

    def _open(self, file: Source, room: int, delivery: Delivery) -> Piece | None:
        place, now = self._tracker.place_of(file), time.time()
        is_rotated = place.is_moved or rotated_from(file.path) is not None
        settle_after = self._options.settle_after
        patience = min(settle_after, ROTATED_SECONDS) if is_rotated else settle_after
        pause = self._pauses.pop(file.path, None)
        is_due = pause is not None and pause.file == file and not pause.failed_at
        settles = min(file.modified, now) + patience
        try:
            piece = next_piece(file, place, self._options, room, is_due or settles <= now)
        except JobError as error:
            if isinstance(error, StoreUnavailable):
                self._pauses[file.path] = _Pause(file, 0, failed_at=now, troubles=(str(error),))
                delivery.is_behind = True
            elif isinstance(error, FileChanged) or not (
                paths.is_remote(file.path) or os.path.exists(file.path)
            ):
                delivery.is_behind = True
            else:
                self._fail(file, [str(error)], now + _RETRY_SECONDS)
            return None
        if piece.errors:
            self._fail(file, piece.errors, now + _RETRY_SECONDS)
        elif piece.is_held:
            self._pauses[file.path] = _Pause(file, settles, is_brief=is_rotated)
            delivery.is_behind |= is_rotated
            if file.path not in self._held:
                self._held.add(file.path)
                delivery.notes.append(
                    f"{file}: the last line is unfinished, and is held back until it ends "
                    "or the file has been unchanged for --settle-after"
                )
        elif not piece.readers and not piece.after.length:
            self._pauses[file.path] = _Pause(file, math.inf)
        if piece.readers and paths.is_remote(file.path) and self._tracker.is_replacement(file):
            delivery.notes.append(f"{file}: the object was replaced, so all of it is counted as new")
        return piece

    def _fail(self, file: Source, errors: list[str], until: float) -> None:
        self._pauses[file.path] = _Pause(file, until, failed_at=time.time(), troubles=tuple(errors))
