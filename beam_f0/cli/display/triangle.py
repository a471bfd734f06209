"""Retention as a triangle: a line for each cohort, and a column for each number of windows since."""

from typing import Any

import numpy as np
import pyarrow as pa
from rich.cells import cell_len

from beam_f0.cli.display.labels import bounds_label, edge_labels, share_label
from beam_f0.cli.display.series import series_of
from beam_f0.cli.display.tables import (
    FOR_ALL,
    NOT_COVERED,
    named_rows,
    print_notes,
    print_table,
    room,
    widest_bounds,
)
from beam_f0.cli.display.terminal import printable
from beam_f0.columnar.time.windows import WindowRule
from beam_f0.jobs.saved.retention import COHORT, PERIOD, SHARE
from beam_f0.results.counts import COMPLETE, FEW_HASHES, seconds

_MOST_COHORTS = 60
_MOST_PERIODS = 24


def _marked(text: str, cell: dict[str, Any]) -> str:
    return "~" * cell[FEW_HASHES] + text + "*" * (not cell[COMPLETE])


def cell_label(cell: dict[str, Any]) -> str:
    """A cohort's size, or the share of it that came back."""
    if not cell[PERIOD]:
        return _marked(f"{cell['distinct']:,}", cell)
    share = cell[SHARE]
    return _marked("?" if share is None else f"{share:.0%}" if cell[FEW_HASHES] else share_label(share), cell)


def legend(cells: list[dict[str, Any]], confidence: float) -> list[str]:
    """What the marks mean, and how good the other estimates are."""
    firm = [cell for cell in cells if not (cell["exact"] or cell[FEW_HASHES])]
    lines = [
        firm and f"Unmarked counts have {bounds_label(confidence)} of at most {widest_bounds(firm)}.",
        any(cell[FEW_HASHES] for cell in cells) and "~ The cell rests on few hashes; --json has its bounds.",
        not all(cell[COMPLETE] for cell in cells) and NOT_COVERED,
    ]
    return [line for line in lines if isinstance(line, str)]


def print_triangle(cells: pa.Table, rule: WindowRule, confidence: float) -> None:
    periods, starts = cells[PERIOD].to_numpy(), seconds(cells[COHORT])
    heads = np.flatnonzero(periods == 0)
    latest = np.lexsort((series_of(cells)[heads], -starts[heads]))[:_MOST_COHORTS]
    shown = np.sort(latest)
    stops = np.append(heads[1:], len(cells))
    labels = named_rows(cells.take(heads[shown]), {"cohort", "new"})
    column = labels.pop("column")
    labels["cohort"] = edge_labels(starts[heads[shown]], rule.zone)
    fields = cells.select([PERIOD, "distinct", "lower", "upper", "exact", SHARE, FEW_HASHES, COMPLETE])
    lines = [
        {
            cell[PERIOD]: cell
            for cell in fields[head : min(stop, head + _MOST_PERIODS + 1)].to_pylist()
            if cell[PERIOD] <= _MOST_PERIODS
        }
        for head, stop in zip(heads[shown].tolist(), stops[shown].tolist(), strict=True)
    ]

    def text(cell: dict[str, Any] | None) -> str:
        return cell_label(cell) + " " * cell[COMPLETE] if cell else ""

    last = max((max(line) for line in lines), default=0)
    numbers = {
        f"+{period} " if period else "new ": [text(line.get(period)) for line in lines]
        for period in range(last + 1)
    }
    while (
        last > 1
        and sum(max(map(cell_len, [name, *texts])) + 1 for name, texts in (labels | numbers).items())
        > room() + 1
    ):
        numbers.popitem()
        last -= 1
    print_table(labels, numbers, gap=" ")
    cuts = [f"the latest {len(shown)} of {len(heads):,} cohorts"] * (len(shown) < len(heads))
    cuts += [f"{last} of {periods.max(initial=0):,} later windows"] * bool(last < periods.max(initial=0))
    print_notes(
        *(
            f"+N: the share of the new {printable(name)} values seen N windows later ({rule})."
            for name in column[:1]
        ),
        *legend([cell for line in lines for period, cell in line.items() if period <= last], confidence),
        f"Shown are {' and '.join(cuts)}. {FOR_ALL}" * bool(cuts),
    )
