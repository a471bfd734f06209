"""Counts as a table for people."""

import re
import shutil
import sys
import textwrap
from collections.abc import Iterable, Iterator
from itertools import zip_longest
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray
from rich.cells import cell_len, chop_cells

from beam_f0.cli.display.labels import bounds_label, edge_labels, labels_of_keys, window_labels
from beam_f0.cli.display.largest import by_column, largest
from beam_f0.cli.display.series import has_windows, is_partial
from beam_f0.cli.display.terminal import printable
from beam_f0.results.counts import COMPLETE, LENGTH, TOTAL_FIELD, edges, keys_of, total_depths

Columns = dict[str, list[str]]

FOR_ALL = "For all, use --json or --output FILE."
NOT_COVERED = "* Part of the window is missing from the saved tables."

_GAP = "   "
_NARROWEST_LABEL = 12
_LONG_TABLE = 60  # More than are shown of one, so that a year of weeks stays whole.
_ROWS_SHOWN = 50
_FEWEST_FOR_A_COLUMN = 3
_DATED = re.compile(r"\d+-\d\d-\d\d")


def room() -> int:
    return shutil.get_terminal_size().columns if sys.stdout.isatty() else sys.maxsize


def printable_or(text: str, plain: str) -> str:
    return text if printable(text) == text else plain


def print_table(labels: Columns, numbers: Columns, gap: str = _GAP) -> None:
    """Columns of text, then of numbers. A narrow terminal folds text, but never a number or a date."""
    sys.stdout.writelines(line.rstrip() + "\n" for line in layout(labels, numbers, room(), gap))


def layout(labels: Columns, numbers: Columns, room: int, gap: str = _GAP) -> Iterator[str]:
    """The lines of a table at most `room` wide, or of a list of records if no such table is readable."""
    texts = [[printable(text) for text in (heading, *column)] for heading, column in labels.items()]
    figures = [[heading, *column] for heading, column in numbers.items()]
    text_widths = [max(map(cell_len, column)) for column in texts]
    figure_widths = [max(map(len, column)) for column in figures]
    gaps = len(texts) + len(figures) - 1
    least = [min(width, _narrowest(column)) for width, column in zip(text_widths, texts, strict=True)]
    unbroken = text_widths if any(map(_is_dated, texts)) else least
    if sum(unbroken + figure_widths) + len(gap) * gaps > room:
        gap = gap[:2]
    fixed = sum(figure_widths) + len(gap) * gaps
    while fixed + sum(text_widths) > room:
        foldable = [place for place, width in enumerate(text_widths) if width > least[place]]
        if not foldable:
            yield from _records(texts + figures)
            return
        text_widths[max(foldable, key=text_widths.__getitem__)] -= 1

    for index, row in enumerate(zip(*texts, *figures, strict=True)):
        cells = [_folded(text, width) for text, width in zip(row, text_widths, strict=False)]
        cells += [[cell.rjust(width)] for cell, width in zip(row[len(texts) :], figure_widths, strict=True)]
        for line in zip_longest(*cells):
            widths = text_widths + figure_widths
            yield gap.join(cell or " " * width for cell, width in zip(line, widths, strict=True))
        if index == 0:
            yield printable_or("─", "-") * (fixed + sum(text_widths))


def _is_dated(column: list[str]) -> bool:
    return any(map(_DATED.match, column))


def _narrowest(column: list[str]) -> int:
    words = (word for text in column if _DATED.match(text) for word in text.split())
    return max([_NARROWEST_LABEL, *map(cell_len, words)])


def _folded(text: str, width: int) -> list[str]:
    if cell_len(text) <= width:
        lines = [text]
    elif _DATED.match(text) or (text.startswith(("window (", "up to (")) and text.isascii()):
        start, *end = re.split(" (?=to )", text, maxsplit=1)
        lines = [
            line for part in (start, *end) for line in textwrap.wrap(part, width, break_on_hyphens=False)
        ]
    else:
        lines = chop_cells(text, width)
    return [line + " " * (width - cell_len(line)) for line in lines]


def _records(columns: list[list[str]]) -> Iterator[str]:
    headings, *rows = zip(*columns, strict=True)
    for index, row in enumerate(rows):
        if index:
            yield ""
        yield from (f"{heading}: {cell}" for heading, cell in zip(headings, row, strict=True))


def print_counts(counts: pa.Table, confidence: float, zone: str = "UTC") -> None:
    if LENGTH in counts.column_names:
        _print_trailing(counts, confidence, zone)
        return
    partial = is_partial(counts)
    rows, choice = _chosen_rows(counts, partial)
    labels, numbers = count_columns(counts.take(rows), confidence, zone)
    notes = []
    if partial[rows].any():
        heading = _window_heading(zone)
        labels[heading] = [
            text + " *" * is_marked
            for text, is_marked in zip(labels[heading], partial[rows].tolist(), strict=True)
        ]
        reaches = "* reaches past the data, so it counts only part of its length."
        notes.append(NOT_COVERED if COMPLETE in counts.column_names else reaches)
    elif partial.any() and choice and COMPLETE not in counts.column_names:
        notes.append(f"Left out are {partial.sum():,} whose windows reach past the data.")
    alike = _take_alike(labels, numbers)
    print_table(labels, numbers)
    print_notes(
        alike,
        choice and f"{choice} {len(rows):,} of {len(counts):,} counts{_each(counts)}. {FOR_ALL}",
        *notes,
    )


def _take_alike(labels: Columns, numbers: Columns) -> str:
    """Where a table is too wide, takes out what is the same in every row, and gives a line that says it."""
    taken = []
    for columns, name in (numbers, "nulls"), (labels, "column"):
        widths = [max(map(cell_len, [heading, *cells])) for heading, cells in (labels | numbers).items()]
        cells = columns.get(name, [])
        if sum(widths) + 2 * (len(widths) - 1) > room() and len(cells) > 1 and len(set(cells)) == 1:
            taken.append(f"{name} is {printable(columns.pop(name)[0])}")
    return f"In every row, {' and '.join(reversed(taken))}." if taken else ""


def print_notes(*notes: str) -> None:
    """Lines under a table."""
    if lines := list(filter(None, notes)):
        print("", *(textwrap.fill(line, room()) for line in lines), sep="\n")


def _each(counts: pa.Table) -> str:
    return ", as many for each column" if len(counts["column"].unique()) > 1 else ""


def _window_heading(zone: str) -> str:
    return f"window ({zone})"


def bounds_text(row: dict[str, Any]) -> str:
    return "exact" if row["exact"] else f"{row['lower']:,} to {row['upper']:,}"


def count_columns(shown: pa.Table, confidence: float, zone: str) -> tuple[Columns, Columns]:
    rows = shown.select(["distinct", "lower", "upper", "exact", "rows", "nulls"]).to_pylist()
    numbers = {
        "distinct": [f"{row['distinct']:,}" for row in rows],
        bounds_label(confidence): list(map(bounds_text, rows)),
    }
    for name in ("rows", "nulls"):  # A sketch from another system does not know its rows.
        numbers[name] = ["?" if row[name] is None else f"{row[name]:,}" for row in rows]
    if "at_least" in shown.column_names:
        numbers["at least"] = shown["at_least"].to_pylist()
    windows = {}
    if has_windows(shown):
        starts, ends = edges(shown)
        windows[_window_heading(zone)] = window_labels(starts, ends, zone)
    if windows and "timing" in shown.column_names:
        numbers["timing"] = [timing.replace("_", " ") for timing in shown["timing"].to_pylist()]
    return named_rows(shown, {*windows, *numbers}) | windows, numbers


def named_rows(shown: pa.Table, taken: set[str]) -> Columns:
    """The counted column and the keys, under headings that no other column has."""
    keys = labels_of_keys(shown, lambda text: printable(text) == text)
    if keys.keys() & {"column", *taken}:
        keys = {f"key.{name}": labels for name, labels in keys.items()}
    return {"column": shown["column"].to_pylist()} | keys


def _chosen_rows(counts: pa.Table, partial: NDArray[np.bool_]) -> tuple[NDArray[np.intp], str]:
    """The rows to show, as many for each column, and a word for them if they are not all."""
    parts = by_column(counts) if len(counts) > _LONG_TABLE else []
    share = max(_ROWS_SHOWN // max(len(parts), 1), _FEWEST_FOR_A_COLUMN)
    if all(len(part) <= share for part in parts):
        return np.arange(len(counts)), ""
    chosen, start = [], 0
    is_run = has_windows(counts) and len(counts["window_end"].unique()) > 1
    for part in parts:
        distinct = part["distinct"].to_numpy()
        if is_run:
            rows = _latest(part, partial[start : start + len(part)], share)
        elif TOTAL_FIELD in part.column_names:
            rows = np.sort(
                np.lexsort((-distinct, -(total_depths(part) == len(keys_of(part))).astype(int)))[:share]
            )
        else:
            rows = largest(distinct, share)
        chosen.append(start + rows)
        start += len(part)
    return np.concatenate(chosen), "The latest" if is_run else "The largest"


def _latest(counts: pa.Table, partial: NDArray[np.bool_], most: int) -> NDArray[np.intp]:
    """The last windows, in the table's order. If even one window has too many keys, its largest."""
    starts, ends = edges(counts)
    # Sliding windows that run out past the data would crowd out all the whole ones.
    last = ends[~partial].max() if not partial.all() else ends.max()
    if np.count_nonzero(ends > last) > most // 2:
        ends = np.where(ends > last, starts.min(), ends)
    order = np.lexsort((-counts["distinct"].to_numpy(), -ends))
    rows = order[:most]
    if len(order) > most and ends[order[0]] > (cut := ends[order[most]]):
        rows = rows[ends[rows] > cut]  # No window is shown for only some of its keys.
    return np.sort(rows)


def _print_trailing(counts: pa.Table, confidence: float, zone: str) -> None:
    """A line for each key and step, with its lengths side by side."""
    lengths = counts[LENGTH].unique().to_pylist()
    lines = counts.take(np.arange(0, len(counts), len(lengths)))
    rows, choice = _chosen_rows(lines, np.zeros(len(lines), bool))
    cells = [counts.take(rows * len(lengths) + place) for place in range(len(lengths))]
    values = [each.select(["distinct", "lower", "upper", "exact", COMPLETE]).to_pylist() for each in cells]
    is_marked = not all(row[COMPLETE] for column in values for row in column)
    numbers = {
        length + " " * is_marked: [
            f"{row['distinct']:,}" + (" " * is_marked if row[COMPLETE] else "*") for row in column
        ]
        for length, column in zip(lengths, values, strict=True)
    }
    if len(lengths) > 1:
        numbers[f"{lengths[0]}/{lengths[-1]}"] = [
            f"{min(first['distinct'] / last['distinct'], 1):.1%}" if last["distinct"] else ""
            for first, last in zip(values[0], values[-1], strict=True)
        ]
    numbers[bounds_label(confidence)] = [widest_bounds(line) for line in zip(*values, strict=True)]
    if "at_least" in counts.column_names:
        numbers["at least"] = list(
            map(" ".join, zip(*(each["at_least"].to_pylist() for each in cells), strict=True))
        )
    ends = {f"up to ({zone})": edge_labels(edges(cells[0])[1], zone, are_ends=True)}
    alike = _take_alike(labels := named_rows(cells[0], {*ends, *numbers}) | ends, numbers)
    print_table(labels, numbers)
    print_notes(
        alike,
        NOT_COVERED * is_marked,
        choice and f"{choice} {len(rows):,} of {len(lines):,} rows{_each(counts)}. {FOR_ALL}",
    )


def widest_bounds(rows: Iterable[dict[str, Any]]) -> str:
    """How far from any of some counts its bounds reach."""
    spreads = [
        max(row["upper"] - row["distinct"], row["distinct"] - row["lower"]) / max(row["distinct"], 1)
        for row in rows
        if not row["exact"]
    ]
    return printable_or("±", "+-") + f"{max(spreads):.1%}" if spreads else "exact"
