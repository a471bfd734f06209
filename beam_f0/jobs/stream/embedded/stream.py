"""The embedded stream: fetch what is new, count it, commit, and only then tell."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from beam_f0.columnar.tally import Tally
from beam_f0.errors import UsageError, counted
from beam_f0.io.brokers import is_topic, public_name
from beam_f0.io.objects import FileChanged, StoreUnavailable
from beam_f0.io.paths import Source
from beam_f0.jobs.stream.clock import EventClock
from beam_f0.jobs.stream.embedded import facts
from beam_f0.jobs.stream.embedded.outputs import Outputs
from beam_f0.jobs.stream.embedded.rounds import Round, count_round
from beam_f0.jobs.stream.feeds.feed import Delivery, Feed
from beam_f0.jobs.stream.feeds.messages import MessageReader
from beam_f0.jobs.stream.notes import Notes
from beam_f0.jobs.stream.rules.watermark import MAX_TIME, MIN_TIME, watermark_of
from beam_f0.jobs.stream.rules.windows import outline, some, windows_of
from beam_f0.jobs.stream.updates import first_names
from beam_f0.options.arguments import flag
from beam_f0.options.stream import StreamJob
from beam_f0.readers import audit
from beam_f0.readers.reader import BadRow, Reader
from beam_f0.results import counts as results
from beam_f0.results.saved.state import State
from beam_f0.results.saved.stored_counts import StoredCounts

Rejects = list[tuple[Source, BadRow]]

_TELLING_BAD_ROWS = 20  # A pattern that fits none of so many rows is probably wrong.


@dataclass
class _Partition:
    clock: EventClock = field(default_factory=EventClock)
    heard_at: float = 0


class EmbeddedStream:
    def __init__(
        self, job: StreamJob, state: State, feed: Feed, outputs: Outputs, tell: Callable[[str], None]
    ) -> None:
        self._job, self._state, self._feed, self._outputs = job, state, feed, outputs
        self._facts, self._counts = state.facts, StoredCounts(state)
        self._partitions: dict[str, _Partition] = {}
        self._windows, self._notes = windows_of(job), Notes(tell)
        self._troubles: set[str] = set()
        self._facts["trouble"] = ""

    def take(self, delivery: Delivery) -> bool:
        """One round. True if it closed a window."""
        for note in delivery.notes:
            self._notes.tell(note, note, every=0)
        new = self._count(delivery)
        passing = (StoreUnavailable, FileChanged)  # The feed delivers these files again.
        failed = {
            source: str(error) for source, error in new.failed.items() if not isinstance(error, passing)
        }
        delivery.is_behind |= len(failed) < len(new.failed)
        moved, watermark = self._feed.advance(new.counted, failed), self._watermark(delivery, new)
        self._report_troubles([*map(str, new.failed.values()), *self._feed.troubles()])
        closes, closed = watermark > self._facts["watermark"], 0
        if new.counted or failed or moved or closes:
            rejects = [
                *audit.bad_rows(new.counted),
                *((source, BadRow(0, why, "")) for source, why in failed.items()),
            ]
            with self._state.transaction():
                self._facts["round"] += bool(new.counted or closes)
                too_late = self._add(new)
                closed = self._counts.close_windows(watermark)
                self._state.move(moved)
                self._outputs.queue_bad_rows(rejects + too_late)
            self._outputs.write_bad_rows()
            self._report(new, too_late)
        self._feed.acknowledge()
        return closed > 0

    def _count(self, delivery: Delivery) -> Round:
        """Raises for what can only be a mistake in the command, before any data is passed over."""
        readers = delivery.readers
        usual_names = self._usual_names(readers) if readers else []
        new = count_round(readers, self._job, usual_names)
        are_messages = any(isinstance(reader, MessageReader) for reader in readers)
        if clashes := facts.learn_value_types(self._facts["header"], new.counted, are_messages):
            failed = new.failed | clashes
            new = count_round([each for each in readers if each.source not in failed], self._job, usual_names)
            new.failed |= failed
        is_first = not self._facts["rows_counted"]
        for reader in readers:
            error = new.failed.get(reader.source)
            is_mistake = isinstance(error, UsageError) and is_first and not new.counted
            # A file can be tried again later; messages would be gone.
            if error and (is_mistake or are_messages):
                raise error
        if is_first:
            self._check_command(new)
        return new

    def _usual_names(self, readers: list[Reader]) -> list[str]:
        job, facts = self._job, self._facts
        if not job.column:
            return facts["columns"] or readers[0].columns
        if not (facts.get("usual_names") or job.source == "-" or is_topic(job.source)):
            facts["usual_names"] = first_names((reader.source for reader in readers), job)
        return facts.get("usual_names", [])

    def _check_command(self, new: Round) -> None:
        if not new.rows_counted:
            for receipt in new.receipts:
                if receipt.doubt:
                    raise UsageError(f"{receipt.source}: {receipt.doubt}")
            self._check_pattern(new)
        try:
            audit.check_names(new.counted, self._job)
        except UsageError as error:
            may_come = any(receipt.is_schemaless for receipt in new.receipts)
            if isinstance(error, audit.MistypedColumn) or not may_come:
                raise
            self._notes.tell("names", f"so far, {error}")

    def _check_pattern(self, new: Round) -> None:
        """Stop if a pattern fits no row, before it has used up a subscription and counted nothing."""
        job, in_all = self._job, self._facts["rows_rejected"] + new.rows_rejected
        given = [flag(name) for name in ("regex", "time_format") if getattr(job, name)]
        if given and new.rows_rejected and in_all >= _TELLING_BAD_ROWS and not job.bad_rows:
            source, first = next(audit.bad_rows(new.counted))
            raise UsageError(
                f"{source}: none of the first {in_all:,} rows can be counted: {first.reason}. "
                f"Check {' and '.join(given)}, or give --bad-rows FILE to keep such rows and go on"
            )

    def _add(self, new: Round) -> Rejects:
        job, windows, columns = self._job, self._windows, self._facts["columns"]
        self._facts["rows_counted"] += new.rows_counted
        self._facts["rows_rejected"] += new.rows_rejected
        if new.counted:
            self._facts["counted_at"] = int(time.time())
        if times := [each for receipt in new.receipts for each in receipt.times]:
            self._facts["newest"] = max(self._facts.get("newest", MIN_TIME), *times)
        if not new.tally:
            return []
        met = job.column or [column for receipt in new.receipts for column in receipt.columns]
        columns += [name for name in dict.fromkeys(met) if name not in columns]
        lateness = job.keep if job.allowed_lateness is None else job.allowed_lateness
        horizon = self._facts.get("freed", MIN_TIME)
        if lateness is not None:
            horizon = max(horizon, self._facts["watermark"] - math.ceil(lateness))
        held = self._counts.overlapping(windows.merge([outline(new.tally)])) if job.session_gap else []
        taken, missed, events_too_late = windows.admit(new.tally, horizon, lambda: held)
        self._facts["rows_too_late"] += events_too_late
        for arrived in taken:
            joined = windows.merge([arrived, *held]) if job.session_gap else arrived
            for changed in some(joined, joined.rows > 0) if held else [joined]:
                for tally in windows.ending(changed, horizon, MAX_TIME):
                    self._counts.add(tally, job.template(), job.confidence, bool(job.session_gap))
        return [reject for tally in missed for reject in self._too_late(tally)]

    def _too_late(self, tally: Tally) -> Rejects:
        table = results.result_table("", tally.keys, {"rows": tally.rows}).drop_columns("column")
        lines = "".join(results.json_lines(table)).splitlines()
        source = Source(public_name(self._job.source), 0)
        return [
            (source, BadRow(0, f"{counted(rows, 'event')} came too late", line))
            for rows, line in zip(tally.rows.tolist(), lines, strict=True)
        ]

    def _watermark(self, delivery: Delivery, new: Round) -> int:
        """It stands still during a backlog, when some partitions may be unread."""
        job, now, old = self._job, time.time(), self._facts["watermark"]
        if delivery.is_last and not job.state:
            return MAX_TIME
        for reader in delivery.readers:
            name = reader.source.label if isinstance(reader, MessageReader) else "files"
            partition = self._partitions.setdefault(name, _Partition())
            partition.heard_at = now
            for receipt in new.counted.get(reader.source, ()):
                partition.clock.observe(np.array(receipt.times, np.int64), now)
        times = [
            (each.clock.time, now - each.heard_at >= job.idle_after) for each in self._partitions.values()
        ]
        return old if delivery.is_behind else max(old, watermark_of(times, job.max_disorder))

    def _report_troubles(self, troubles: list[str]) -> None:
        """Each is told when it begins, and while any lasts there is a reminder every minute."""
        troubles = list(dict.fromkeys(troubles))
        for trouble in troubles:
            if trouble not in self._troubles:
                self._notes.tell("troubles", f"not counted: {trouble}", every=0)
        others = f" (and {len(troubles) - 1:,} more)" * (len(troubles) > 1)
        self._troubles, self._facts["trouble"] = set(troubles), "".join(troubles[:1]) + others
        if troubles:
            self._notes.tell("troubles", f"still not counted: {self._facts['trouble']}")

    def _report(self, new: Round, too_late: Rejects) -> None:
        for receipt in new.receipts:
            for note in sorted(receipt.notes):
                self._notes.tell(note, f"{receipt.source}: {note}", every=math.inf)
        if summary := audit.rejections(new.counted, self._job.bad_rows):
            in_all = self._facts["rows_rejected"]
            self._notes.tell("bad rows", summary + f" ({in_all:,} so far)" * (in_all > new.rows_rejected))
        if too_late:
            self._notes.tell(
                "lateness",
                f"{counted(self._facts['rows_too_late'], 'event')} so far came too late for a window, "
                "and went uncounted there; see --allowed-lateness" + " and --keep" * bool(self._job.keep),
            )
