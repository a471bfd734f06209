"""One key's windows as a line, and the time axis under it. A window is drawn at its end."""

from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa
from matplotlib import dates
from matplotlib.axes import Axes
from numpy.typing import NDArray

from beam_f0.cli.display.labels import window_labels
from beam_f0.columnar.time.windows import Period
from beam_f0.columnar.time.zones import DAY, Seconds
from beam_f0.results.counts import edges

_MOST_POINTS = 5_000
_MOST_MARKED = 40
_MOST_NAMED = 4
_STRIPS = 1_000
_LONGEST_STEP = 1.5  # Days and months vary in length by less than this; a missing one doubles the step.
# With room for the margins, which also must lie in the years that matplotlib can name.
_EARLIEST, _LATEST = np.array(["1000", "9000"], "datetime64[s]").astype(np.int64)


def _places(instants: Seconds) -> NDArray[np.float64]:
    return dates.date2num(instants.astype("datetime64[s]"))


def draw_series(axes: Axes, rows: pa.Table, color: str, is_partial: NDArray[np.bool_]) -> None:
    starts, ends = edges(rows)
    places = _places(ends)
    distinct, lower, upper = (rows[name].to_numpy().astype(float) for name in ("distinct", "lower", "upper"))
    if len(rows) > _MOST_POINTS:
        # Many windows to a pixel: each strip of the picture spans the bounds of those in it.
        strips = (ends - ends[0]) * _STRIPS // (np.ptp(ends) + 1)
        firsts = np.flatnonzero(np.diff(strips, prepend=-1))
        alphas = np.where(is_partial[firsts], 0.15, 0.5)
        lows, highs = np.minimum.reduceat(lower, firsts), np.maximum.reduceat(upper, firsts)
        axes.vlines(places[firsts], lows, highs, color=color, alpha=alphas, linewidth=0.6, snap=False)
        axes.plot(np.tile(places[firsts], 2), np.concatenate([lows, highs]), ".", color=color, markersize=1.5)
        return

    steps = np.diff(starts)
    is_gap = (starts[1:] > ends[:-1]) | (steps > _LONGEST_STEP * steps.min(initial=np.iinfo(np.int64).max))
    x, y, low, high, whole = (
        np.insert(values, np.flatnonzero(is_gap) + 1, np.nan)
        for values in (places, distinct, lower, upper, np.where(is_partial, np.nan, distinct))
    )
    axes.fill_between(x, low, high, color=color, alpha=0.22, linewidth=0)
    axes.plot(x, whole, color=color, linewidth=1.3)
    if is_partial.any():
        axes.plot(x, y, ":", color=color, linewidth=1.1, alpha=0.7)
    # A window with no neighbour has neither a line nor a band.
    is_alone = np.append(True, is_gap) & np.append(is_gap, True)
    is_marked = is_alone | (len(rows) <= _MOST_MARKED) & ~is_partial
    axes.vlines(places[is_alone], lower[is_alone], upper[is_alone], color=color, alpha=0.35, linewidth=4)
    axes.plot(places[is_marked], distinct[is_marked], "o", color=color, markersize=3.5, clip_on=False)


def time_axis(axes: Axes, starts: Seconds, ends: Seconds, zone: str, lengths: str = "") -> None:
    lengths = lengths or _length(ends - starts)
    of_length = f" of {lengths}" * bool(lengths)
    ends, firsts = np.unique(ends, return_index=True)
    starts = starts[firsts]
    left, right = _places(ends[[0, -1]])
    if len(ends) <= _MOST_NAMED or ends[0] < _EARLIEST or ends[-1] > _LATEST:
        # Ticks at windows that are far enough apart for their labels.
        named = [0]
        while (following := np.searchsorted(ends, ends[named[-1]] + np.ptp(ends) // 4 + 1)) < len(ends):
            named.append(int(following))
        labels = window_labels(starts[named], ends[named], zone)
        axes.set_xticks(_places(ends[named]), [label.replace(" to ", "\nto ") for label in labels])
        axes.set_xlabel(f"window{of_length} ({zone})")
        margin = 0.12 * (right - left) or 1
    else:
        locator = dates.AutoDateLocator(ZoneInfo(zone), minticks=3, maxticks=9)
        axes.xaxis.set_major_locator(locator)
        # Its own offset is the year of the last tick, which is often past the data.
        axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, ZoneInfo(zone), show_offset=False))
        first, last = window_labels(starts[[0, -1]], ends[[0, -1]], zone)
        axes.set_xlabel(f"end of each window{of_length} ({zone})\nfirst: {first}     last: {last}")
        margin = 0.02 * (right - left)
    axes.set_xlim(left - margin, right + margin)


def _length(seconds: Seconds) -> str:
    """The one length of some windows, give or take the calendar. Sessions have none."""
    shortest, longest = int(seconds.min()), int(seconds.max())
    days, months = round(longest / DAY), round(longest / DAY / 30.4)
    if days and max(longest - days * DAY, days * DAY - shortest) <= 3600 * (longest > shortest):
        return f"{days}d"
    if months and longest - shortest <= 3 * DAY + 3600 and not ((seconds + 3600) % DAY > 7200).any():
        return str(Period(months, "month"))
    return str(Period(longest, "second")) if shortest == longest else ""
