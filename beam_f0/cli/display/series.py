"""A table of counts as series over time: one for each column and key, and for each trailing length."""

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from beam_f0.columnar import keys as keying
from beam_f0.results.counts import COMPLETE, edges, keys_of, total_depths


def has_windows(counts: pa.Table) -> bool:
    return counts["window_start"].null_count < len(counts)


def series_of(counts: pa.Table, *fields: str) -> NDArray[np.intp]:
    """A number for each row's column, key and `fields`, in the order in which they first occur."""
    parts = [
        *keys_of(counts).values(),
        pa.array(total_depths(counts)),
        *(counts[name] for name in ("column", *fields)),
    ]
    groups, _ = keying.group({str(place): part for place, part in enumerate(parts)}, len(counts))
    _, firsts, numbers = np.unique(groups, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(firsts))[numbers]


def is_partial(counts: pa.Table) -> NDArray[np.bool_]:
    """Which windows reach past the data, or past what was saved of it. A stream's rounds cannot tell.

    Of sliding windows, the first ends with the first step of the data, and the last begins with its last.
    """
    if COMPLETE in counts.column_names:
        return ~counts[COMPLETE].to_numpy()
    if not has_windows(counts) or "timing" in counts.column_names:
        return np.zeros(len(counts), bool)
    starts, ends = edges(counts)
    overlaps = (np.diff(series_of(counts)) == 0) & (starts[1:] < ends[:-1]) & (starts[1:] > starts[:-1])
    if not overlaps.any():
        return np.zeros(len(counts), bool)
    step = np.diff(starts)[overlaps].min() * 3 // 2  # Days and months vary in length.
    is_early, is_late = starts < ends.min() - step, ends > starts.max() + step
    # Where the data begins, each window holds all the rows of the one before. Where a table was cut, not.
    growth = np.diff(counts["rows"].fill_null(0).to_numpy()) * overlaps
    return is_early & (growth[is_early[1:]] >= 0).all() | is_late & (growth[is_late[:-1]] <= 0).all()
