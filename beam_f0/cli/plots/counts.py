"""Counts as a picture: windows as lines, and keys or columns as bars, each with its bounds."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from beam_f0.cli.display.labels import bounds_label
from beam_f0.cli.display.largest import by_column, largest
from beam_f0.cli.display.series import is_partial, series_of
from beam_f0.cli.plots.figure import MUTED, Canvas, count_axis
from beam_f0.cli.plots.windows import draw_series, time_axis
from beam_f0.results.counts import LENGTH, edges, keys_of

_MOST_PANELS = 20
_MOST_BARS = 25
_MOST_LINES = 6
_INCHES_FOR_A_KEY = 2


def draw(canvas: Canvas, counts: pa.Table, confidence: float, zone: str) -> None:
    if not len(counts):
        canvas.nothing("No rows were counted")
        return
    has_windows = counts["window_start"].null_count == 0
    if not has_windows and not pa.types.is_struct(counts["key"].type):
        [axes] = canvas.panels(1, _bars_height(counts))
        shown = _draw_bars(canvas, axes, counts)
        _title(axes, "Distinct values by column", shown, len(counts), "columns")
        axes.set_xlabel(_measure(counts, confidence))
        return

    parts = by_column(counts)
    if len(parts) > _MOST_PANELS:
        canvas.figure.suptitle(f"The first {_MOST_PANELS} of {len(parts):,} columns")
        parts = parts[:_MOST_PANELS]
    height = 3.8 if has_windows else max(map(_bars_height, parts))
    panels = canvas.panels(len(parts), height, _INCHES_FOR_A_KEY * max(len(keys_of(counts[:1])) - 1, 0))
    for axes, part in zip(panels, parts, strict=True):
        keys = keys_of(part)
        title = f"Distinct {canvas.names(part['column'][0].as_py())}"
        title += f" by {canvas.names(*keys)}" if keys else ""
        if has_windows:
            _title(axes, title, *_draw_lines(canvas, axes, part, zone), "keys, by peak")
            axes.set_ylabel(_measure(part, confidence))
        else:
            _title(axes, title, _draw_bars(canvas, axes, part), len(part), "keys")
            axes.set_xlabel(_measure(part, confidence))


def _title(axes: Axes, title: str, shown: int, total: int, things: str) -> None:
    axes.set_title(title if shown == total else f"{title}\nThe largest {shown} of {total:,} {things}")


def _measure(counts: pa.Table, confidence: float) -> str:
    is_exact = pc.all(counts["exact"]).as_py()
    return "distinct (exact)" if is_exact else f"distinct, with {bounds_label(confidence)}"


def _bars_height(counts: pa.Table) -> float:
    return 1.35 + 0.26 * min(len(counts), _MOST_BARS)


def _draw_bars(canvas: Canvas, axes: Axes, counts: pa.Table) -> int:
    """Draws the largest rows, and returns how many those are."""
    rows = largest(counts["distinct"].to_numpy(), _MOST_BARS)
    distinct, lower, upper = (counts[name].take(rows).to_numpy() for name in ("distinct", "lower", "upper"))
    places, is_rough = np.arange(len(rows)), lower < upper
    axes.barh(places, distinct, height=0.7, color="#7fb1d8")
    spans = np.array([distinct - lower, upper - distinct])[:, is_rough]
    axes.errorbar(distinct[is_rough], places[is_rough], xerr=spans, fmt="none", color="black", capsize=3)
    for place, value, end in zip(places, distinct, upper, strict=True):
        axes.annotate(
            f"{value:,}", (end, place), (5, 0), textcoords="offset points", va="center", color=MUTED
        )
    shown = counts.take(rows)
    axes.set_yticks(places, canvas.key_labels(shown) or canvas.labels(shown["column"]))
    axes.set(xlim=(0, max(1.18 * upper.max(), 1)), ylim=(len(rows) - 0.4, -0.6))
    axes.tick_params(axis="y", length=0)
    count_axis(axes.xaxis)
    return len(rows)


def _draw_lines(canvas: Canvas, axes: Axes, counts: pa.Table, zone: str) -> tuple[int, int]:
    """Draws the keys with the highest peaks, and returns how many those are, of how many."""
    keys, distinct, partial = series_of(counts), counts["distinct"].to_numpy(), is_partial(counts)
    firsts = np.flatnonzero(np.diff(keys, prepend=-1))
    lengths = counts[LENGTH].unique().to_pylist() if LENGTH in counts.column_names else [""]
    # In the order of the keys, so that panels with the same keys give them the same colours.
    chosen = np.sort(largest(np.maximum.reduceat(distinct, firsts), max(_MOST_LINES // len(lengths), 1)))
    names = canvas.key_labels(counts.take(firsts[chosen])) or [""]
    handles, labels, highest = list[Line2D](), list[str](), 1
    for key, name in zip(chosen, names, strict=True):
        for place, length in enumerate(lengths):
            rows, color = np.flatnonzero(keys == key)[place :: len(lengths)], f"C{len(handles)}"
            draw_series(axes, counts.take(rows), color, partial[rows])
            handles.append(Line2D([], [], color=color, linewidth=3))
            labels.append(", ".join(filter(None, [name, length])))
            highest = max(highest, pc.max(counts["upper"].take(rows)).as_py())
    if not any(labels):
        handles, labels = [], []
    if partial.any():
        handles.append(Line2D([], [], color=MUTED, linestyle=":"))
        labels.append("window only\npartly covered")
    if labels:
        legend = axes.legend(handles, ["key"] * len(labels), loc="upper left", bbox_to_anchor=(1, 1))
        for text, label in zip(legend.get_texts(), labels, strict=True):
            text.set_text(label)  # Set afterwards, since a legend may drop a label that starts with _.
    starts, ends = edges(counts)
    time_axis(axes, starts, ends, zone, ", ".join(lengths))
    axes.set_ylim(0, 1.08 * highest)
    count_axis(axes.yaxis)
    return len(chosen), len(firsts)
