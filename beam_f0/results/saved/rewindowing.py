"""Fitting the windows of a saved table into the slices of new ones."""

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from beam_f0.columnar.time.windows import Period, WindowRule
from beam_f0.columnar.time.zones import Seconds
from beam_f0.errors import UsageError
from beam_f0.results.counts import INSTANT, edges, spelled
from beam_f0.results.saved.reader import SavedFile, zone_of

_CURE = (
    "Windows are built from whole saved ones, so save shorter ones that do not overlap, such as --window 1h."
)


def check_rule(file: SavedFile, wanted: WindowRule | None) -> None:
    """Refuse at once what the header alone rules out."""
    saved = file.header.rule
    if wanted and not file.has_windows:
        raise UsageError(f"{file.source} was saved without windows, so it cannot give windows of {wanted}")
    if saved and saved.is_sliding:
        _tiles(file, saved, wanted)


def steps_of(files: list[SavedFile], length: Period | None, zone: str | None, purpose: str) -> WindowRule:
    """Windows that lie end to end: of the length given, or else the saved ones."""
    for file in files:
        if not file.has_windows or (file.header.rule and file.header.rule.is_sliding):
            had = f"with overlapping windows of {file.header.rule}" if file.has_windows else "without windows"
            raise UsageError(
                f"{file.source} was saved {had}, and {purpose} needs ones that lie end to end. "
                "Count with --time COLUMN --window 1d."
            )
    saved = {file.header.rule.size if file.header.rule else None for file in files}
    if not (length := length or (saved.pop() if len(saved) == 1 else None)):
        raise UsageError(f"the saved windows have no one length; give {purpose} one, such as --window 1d")
    return WindowRule(length, length, zone_of(files, zone))


def _tiles(file: SavedFile, saved: WindowRule, wanted: WindowRule | None) -> Period:
    """The grid of those overlapping windows that lie end to end, and so hold each row once."""
    size, every = saved.size, saved.every
    first_day = wanted.slice.first_day if wanted and size.unit == "day" else every.first_day
    if size.unit != every.unit or size.count % every.count or (first_day - every.first_day) % every.count:
        raise UsageError(f"{file.source}: its windows of {saved} never lie end to end. {_CURE}")
    return Period(size.count, size.unit, first_day)


def disjoint_rows(file: SavedFile, table: pa.Table, wanted: WindowRule | None) -> NDArray[np.bool_]:
    """Which saved rows to use, so that no row of the data is in two of them."""
    saved = file.header.rule
    if not saved or not saved.is_sliding:
        return np.ones(table.num_rows, bool)
    tiles, starts = _tiles(file, saved, wanted), edges(table)[0]
    return tiles.start(tiles.index(starts, saved.zone), saved.zone) == starts


def slices_of(file: SavedFile, table: pa.Table, wanted: WindowRule) -> Seconds:
    """The start of the slice that holds each saved window, which must lie within it."""
    starts, ends = edges(table)
    slices = wanted.slice_starts(starts)
    if (straddles := slices != wanted.slice_starts(ends - 1)).any():
        row, saved = straddles.argmax(), f" of {file.header.rule}" if file.header.rule else ""
        start, end = spelled(
            pa.array([starts.item(row) * 10**6, ends.item(row) * 10**6], INSTANT)
        ).to_pylist()
        raise UsageError(
            f"{file.source}: windows of {wanted} cannot be built from its windows{saved}, "
            f"since one would begin or end between {start} and {end}. {_CURE}"
        )
    return slices
