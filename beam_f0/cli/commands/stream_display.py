"""Showing the embedded stream: JSON Lines, a table for each round, or on a terminal one that is redrawn."""

import shutil
import sys
import textwrap

import numpy as np
import pyarrow as pa
from rich.live import Live
from rich.text import Text

from beam_f0.cli.display.tables import count_columns, layout, print_counts
from beam_f0.cli.display.terminal import note, printable
from beam_f0.cli.plots import plot
from beam_f0.columnar.time.zones import to_clock
from beam_f0.errors import counted
from beam_f0.jobs.stream.rules.watermark import MAX_TIME
from beam_f0.options.stream import StreamJob
from beam_f0.results.counts import json_lines
from beam_f0.results.saved.state import State
from beam_f0.results.saved.stored_counts import StoredCounts

_SPARE_LINES, _HEADING_LINES = 3, 2
_TEN_THOUSAND_YEARS = 10_000 * 366 * 86_400


def _left_out(rejected: int, too_late: int) -> list[str]:
    bad, late = f"{counted(rejected, 'bad row')} skipped", f"{too_late:,} too late for a window"
    return [bad] * bool(rejected) + [late] * bool(too_late)


def _totals(state: State) -> str:
    facts = state.facts
    read = f"{counted(facts['rows_counted'], 'row')} read"
    return ", ".join([read, *_left_out(facts["rows_rejected"], facts["rows_too_late"])])


def _status(state: State, zone: str) -> list[str]:
    """Lines on how far event time has got, and on what cannot be counted."""
    times = [
        f"{name} {str(np.datetime64(to_clock(np.array([at]), zone).item(), 's')).replace('T', ' ')}"
        for name, fact in (("watermark", "watermark"), ("newest event", "newest"))
        if abs(at := state.facts.get(fact, MAX_TIME)) < _TEN_THOUSAND_YEARS
    ]
    lines = [f"{', '.join(times).capitalize()} ({zone})."] if times else []
    trouble = state.facts.get("trouble")
    return [*lines, f"Not counted: {printable(trouble)}"] if trouble else lines


class Scrolling:
    def __init__(self, job: StreamJob) -> None:
        self._job = job
        self._left_out: tuple[int, int] | None = None

    def tell(self, text: str) -> None:
        note(text)

    def show(self, changed: pa.Table, state: State) -> None:
        totals = state.facts["rows_rejected"], state.facts["rows_too_late"]
        before, self._left_out = self._left_out or totals, totals
        left_out = ", ".join(_left_out(totals[0] - before[0], totals[1] - before[1]))
        if self._job.json:
            sys.stdout.writelines(json_lines(changed))
            if left_out:
                self.tell(f"this round, {left_out}")
        elif changed.num_rows or left_out:
            if changed.num_rows:
                print_counts(changed, self._job.confidence, self._job.zone)
            print(
                *[f"This round, {left_out}."] * bool(left_out), *_status(state, self._job.zone), "", sep="\n"
            )
        sys.stdout.flush()

    def finish(self, state: State) -> None:
        if self._job.plot:
            plot("counts", self._job.plot, StoredCounts(state).since(0), self._job.confidence, self._job.zone)
        trouble = state.facts.get("trouble")
        if state.facts["rows_rejected"] or state.facts["rows_too_late"] or trouble:
            self.tell(f"in all, {_totals(state)}" + (f"; not counted: {trouble}" if trouble else ""))

    def close(self) -> None:
        pass


class Redrawn(Scrolling):
    """The counts that changed last, as many as fit."""

    def __init__(self, job: StreamJob) -> None:
        super().__init__(job)
        # Notes go above the table, unless they are wanted elsewhere.
        self._live = Live(auto_refresh=False, redirect_stdout=False, redirect_stderr=sys.stderr.isatty())

    def show(self, changed: pa.Table, state: State) -> None:
        self._draw(state, f"{_totals(state) if state.facts['round'] else 'Waiting for data'}. Ctrl-C stops.")

    def finish(self, state: State) -> None:
        self._draw(state, f"{_totals(state)}.")
        self._live.stop()
        super().finish(state)

    def _table(self, counts: StoredCounts, width: int, room: int) -> list[str]:
        count = max(room - _HEADING_LINES, 1)
        while (latest := counts.latest(count)).num_rows:
            lines = list(layout(*count_columns(latest, self._job.confidence, self._job.zone), width))
            if len(lines) <= room or count == 1:
                return [*lines[: max(room, 1)], ""]
            count = max(
                latest.num_rows * room // len(lines), 1
            )  # On a narrow screen a count takes many lines.
        return []

    def _draw(self, state: State, totals: str) -> None:
        width, height = shutil.get_terminal_size()
        lines = [*_status(state, self._job.zone), totals]
        footer = [part for line in lines for part in textwrap.wrap(line, width, max_lines=3)]
        table = self._table(StoredCounts(state), width, height - _SPARE_LINES - len(footer))
        self._live.start()
        self._live.update(Text("\n".join([*table, *footer])), refresh=True)

    def close(self) -> None:
        self._live.stop()
