"""What a stream's sources send across the shuffle: sketched events, and how far they have got."""

import json
import time
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

import numpy as np

from beam_f0.columnar.pieces import packed
from beam_f0.columnar.tally import Tally
from beam_f0.columnar.tallying import Tallier
from beam_f0.columnar.time.windows import START
from beam_f0.errors import DataError, JobError, UsageError, quoted
from beam_f0.io.paths import Source
from beam_f0.jobs.stream.clock import EventClock, abridged
from beam_f0.options.stream import EventOptions
from beam_f0.readers import survey
from beam_f0.readers.reader import WHOLE, BadRow, Reader, Receipt
from beam_f0.readers.selection import Selection

USUAL_SHARDS = 8
"""The fewest that a job chooses by itself, and the number in every checkpoint of version 1."""

_PIECE_CHARACTERS = 1 << 20  # Of rejected rows. JSON spells a character in at most 12 bytes.
_VERSION = b"\x01"
_TELLING_ROWS = 100  # A field that so many rows lack is probably misspelt.

Kinds = dict[str, list[tuple[list[str], bool, str]]]
"""For each column: some kinds of value, whether they came from JSON, and a place that had them."""


class Progress(NamedTuple):
    """How far one partition has got. It travels with the data, to every shard."""

    partition: str
    first: int
    """0 in a partition's first update, wherever reading began; after that, the `next` of the one before."""
    next: int
    """The update covers positions [first, next). A shard uses it only once it has all before `first`."""
    time: int | None
    """`EventClock.time`."""
    is_idle: bool
    """Caught up and silent for --idle-after. The partition then holds no window open."""
    partitions: int
    """How many the source now has, so that one not yet heard from holds windows open."""


class Rejected(NamedTuple):
    """Something that was not counted, and why."""

    file: str
    line: int | None
    reason: str
    text: str


@dataclass
class Sketched:
    tally: Tally | None = None
    rejected: list[Rejected] = field(default_factory=list)
    rows_unlisted: int = 0
    """Rows that were rejected too, but are only counted."""
    notes: list[str] = field(default_factory=list)
    rows_counted: int = 0
    kinds: Kinds = field(default_factory=dict)
    times: list[int] = field(default_factory=list)
    """A few times that move an `EventClock` as all of them would."""


class Update(NamedTuple):
    tally: bytes = b""
    """A piece of the shard's part of a batch, or nothing."""
    earliest: int | None = None
    """With windows, the start of the earliest slice in the batch."""
    kinds: Kinds = {}  # noqa: RUF012
    progress: Progress | None = None
    times: Sequence[int] = ()
    rows: int = 0
    rejected: Sequence[Rejected] = ()
    notes: Sequence[str] = ()
    """`rows`, `rejected` and `notes` go to shard 0 only, so they are reported once."""
    rows_rejected: int | None = None
    """The whole batch's, with its first piece of `rejected`. Version 1 listed them all in one."""
    pieces: int = 1
    """How many updates to this shard carry the batch's `progress` and `times`."""
    shards: int = USUAL_SHARDS

    def to_bytes(self) -> bytes:
        return pack({name: getattr(self, name) for name in self._fields[1:]}, self.tally)

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        fields, tally = unpack(data)
        fields["progress"] = fields["progress"] and Progress(*fields["progress"])
        fields["rejected"] = list(map(Rejected._make, fields["rejected"]))
        return cls(tally, **fields)


def pack(fields: dict[str, Any], body: bytes = b"") -> bytes:
    """The form of all that is shuffled or kept in a checkpoint: a version, a line of JSON, and a body."""
    return b"".join([_VERSION, json.dumps(fields).encode(), b"\n", body])


def unpack(data: bytes) -> tuple[dict[str, Any], bytes]:
    if data[:1] != _VERSION:
        raise DataError("the stream's state was written by a later beam_f0; restore it with that release")
    fields, _, body = data[1:].partition(b"\n")
    return json.loads(fields), body


def first_names(files: Iterable[Source], job: EventOptions) -> list[str]:
    """The columns of a stream's first file. A later file that has any of them may lack others.

    There are none while a name is in no file, so that a mistyped one is not counted as nulls.
    """
    with suppress(JobError):  # Reading meets it again, and reports it.
        return survey.usual_names(list(files), job)
    return []


def sketch_range(reader: Reader, receipt: Receipt, tallier: Tallier, usual_names: list[str]) -> None:
    """Add the rows of the range `receipt.span` to a tallier. Both streams read all their data with this."""
    for rows in () if reader.is_empty() else Selection(reader, usual_names).read(receipt):
        tallier.add(rows.keys, rows.counted, rows.length)
        if rows.times is not None:
            receipt.times = abridged(np.append(np.array(receipt.times, np.int64), rows.times))


def sketch_updates(
    readers: list[Reader], job: EventOptions, clock: EventClock, usual_names: Sequence[str] = ()
) -> Sketched:
    """Read, tally, and advance the clock. Bad data is rejected; only a store's trouble is raised."""
    sketched, tallier = Sketched(), Tallier(job.template())
    for reader in readers:
        receipt, place = Receipt(reader.source, WHOLE), str(reader.source)
        try:
            sketch_range(reader, receipt, tallier, list(usual_names))
        except (DataError, UsageError) as error:
            reason = _stopped(str(error).removeprefix(f"{place}: "), receipt)
            sketched.rejected.append(Rejected(place, None, reason, ""))
        sketched.times = abridged(np.array(sketched.times + receipt.times, np.int64))
        sketched.rows_unlisted += receipt.rows_rejected - len(receipt.bad_rows)
        if failure := receipt.failure:
            receipt.bad_rows.append(BadRow(failure.line, _stopped(failure.reason, receipt), failure.text))
        sketched.rejected += [Rejected(place, *row) for row in sorted(receipt.bad_rows)]
        sketched.notes += [f"{place}: {note}" for note in sorted(receipt.notes)]
        if receipt.rows_counted >= _TELLING_ROWS:
            sketched.notes += [f"{place}: no recent row has {quoted(name)}" for name in receipt.unseen]
        sketched.rows_counted += receipt.rows_counted
        for name, kinds in receipt.kinds.items():
            add_kinds(sketched.kinds, {name: [(sorted(kinds), receipt.is_schemaless, place)]})
    clock.observe(np.array(sketched.times, np.int64), time.time())
    sketched.tally = tallier.take() if sketched.rows_counted else None
    return sketched


def _stopped(reason: str, receipt: Receipt) -> str:
    done = f"with {receipt.rows_counted:,} counted and the rest left out"
    return f"{reason.removesuffix('.')}; reading stopped, {done}"


def add_kinds(known: Kinds, more: Kinds) -> list[str]:
    """Note the kinds that are new, and give the columns that had some."""
    changed = []
    for name, found in more.items():
        for types in found:
            if all(tuple(types[:2]) != tuple(other[:2]) for other in known.setdefault(name, [])):
                known[name].append(types)
                changed.append(name)
    return changed


def to_elements(
    sketched: Sketched, job: EventOptions, progress: Progress | None, shards: int | None = None
) -> Iterator[tuple[int, bytes]]:
    """What `CountUpdates` takes. A source that remembers its number of `shards` overrides the job's."""
    shards, tally = shards or job.shards or USUAL_SHARDS, sketched.tally
    pieces = defaultdict(list)
    for shard, stored in tally.shards(shards, list(job.by)) if tally else ():
        pieces[shard].append(stored)
    earliest = int(tally.keys[START].to_numpy().min()) if tally and job.has_windows else None
    times = sketched.times if job.time and not progress else []
    common = Update(progress=progress if job.has_windows else None, times=times, shards=shards)
    listed = sketched.rejected if job.bad_rows_place else sketched.rejected[:1]
    in_all = sketched.rows_unlisted + len(sketched.rejected)
    packs = packed(listed, lambda row: len(row.file) + len(row.reason) + len(row.text), _PIECE_CHARACTERS)
    for index, rejected in enumerate(packs):
        yield 0, Update(rejected=rejected, rows_rejected=0 if index else in_all, shards=shards).to_bytes()
    for shard in range(shards if job.by else 1):
        updates = [
            common._replace(tally=stored, earliest=earliest, kinds=sketched.kinds, pieces=len(pieces[shard]))
            for stored in pieces[shard]
        ] or [common]
        if shard == 0:
            updates[0] = updates[0]._replace(rows=sketched.rows_counted, notes=sketched.notes)
        for update in updates:
            if update.tally or update.progress or update.times or update.rows or update.notes:
                yield shard, update.to_bytes()
