"""Keys and windows as short text for tables and plots. Different values get different labels."""

import os
import unicodedata
from collections import defaultdict
from collections.abc import Callable

import numpy as np
import pyarrow as pa
from rich.cells import cell_len, chop_cells

from beam_f0.columnar.time import zones
from beam_f0.columnar.time.zones import DAY, Seconds
from beam_f0.results.counts import keys_of, spelled, total_depths

CanShow = Callable[[str], bool]
"""Whether the terminal's encoding, or the picture's font, has every character of a text."""

_NULL = "(null)"
_ALL = "(all)"
_CUT = "..."


def key_labels(column: pa.Array, can_show: CanShow, width: int = 40) -> list[str]:
    texts = [_unmistakable(text, can_show) for text in spelled(column).to_pylist()]
    labels = _shortened(list(dict.fromkeys(texts)), width)
    return [labels[text] for text in texts]


def labels_of_keys(counts: pa.Table, can_show: CanShow, width: int = 40) -> dict[str, list[str]]:
    """The labels of each key column, with a word of its own where a row is a total over it."""
    keys, depths = keys_of(counts), total_depths(counts).tolist()
    return {
        name: [
            _ALL if place + depth >= len(keys) else label
            for label, depth in zip(key_labels(key, can_show, width), depths, strict=True)
        ]
        for place, (name, key) in enumerate(keys.items())
    }


def _unmistakable(text: str | None, can_show: CanShow) -> str:
    """Text that could be taken for something else is quoted. Only inside quotes is a backslash an escape."""
    if text is None:
        return _NULL
    is_composed = unicodedata.is_normalized("NFC", text)  # Otherwise it looks just like the text that is.

    def is_legible(part: str) -> bool:
        return part.isprintable() and can_show(part) and (is_composed or part.isascii())

    if is_legible(text) and text == text.strip() and text not in ("", "null", _NULL, _ALL) and text[0] != '"':
        return text
    escapes = {ord(each): ascii(each)[1:-1] for each in set(text) if not is_legible(each)}
    return '"' + text.translate(escapes | {ord("\\"): "\\\\", ord('"'): '\\"'}) + '"'


def _shortened(texts: list[str], width: int) -> dict[str, str]:
    """Long texts keep their ends; failing that, the place where they differ; failing that, get a number."""
    labels = {text: text for text in texts if cell_len(text) <= width}
    part = (width - len(_CUT)) // 2
    alike = defaultdict(list)
    for text in texts:
        if text not in labels:
            alike[_head(text, part) + _CUT + _head(text[::-1], part)[::-1]].append(text)
    taken = set(labels)
    for ends, group in alike.items():
        start = max(len(os.path.commonprefix(group)) - part // 3, 0)  # noqa: RUF071 (text, not paths)
        for text in group:
            middle = _head(text[start:], part - len(_CUT))
            label = stem = ends if len(group) == 1 else _head(text, part) + _CUT + middle + _CUT
            number = 1
            while label in taken:
                number += 1
                label = f"{stem} #{number}"
            taken.add(label)
            labels[text] = label
    return labels


def _head(text: str, width: int) -> str:
    return "".join(chop_cells(text[:width], width)[:1])


def window_labels(starts: Seconds, ends: Seconds, zone: str) -> list[str]:
    """Whole days are dates, of which the last is inside the window. Others run from one time to another."""
    edges = np.concatenate([starts, ends])
    days, days_before = (zones.to_clock(edges - back, zone) // DAY for back in (0, 1))
    count = len(starts)
    if (days > days_before).all():  # Not "is midnight", which some days lack.
        firsts, lasts = (part.astype("datetime64[D]") for part in (days[:count], days_before[count:]))
        return [f"{a}" if a == b else f"{a} to {b}" for a, b in zip(firsts, lasts, strict=True)]
    times = time_labels(edges, zone)
    return [
        f"{start} to {end.removeprefix(start.split()[0] + ' ')}"
        for start, end in zip(times[:count], times[count:], strict=True)
    ]


def edge_labels(edges: Seconds, zone: str, are_ends: bool = False) -> list[str]:
    """The first or last day of windows of whole days, or else the time at which they begin or end."""
    days, days_before = (zones.to_clock(edges - back, zone) // DAY for back in (0, 1))
    if (days > days_before).all():
        return list(map(str, (days_before if are_ends else days).astype("datetime64[D]")))
    return time_labels(edges, zone)


def time_labels(instants: Seconds, zone: str) -> list[str]:
    """Dates and times on the zone's clocks, with the offset where the clocks show that time twice."""
    clock = zones.to_clock(instants, zone)
    is_repeated = np.zeros(len(instants), bool)
    for nearby in (instants - DAY, instants + DAY):
        twins = clock - (zones.to_clock(nearby, zone) - nearby)
        is_repeated |= (twins != instants) & (zones.to_clock(twins, zone) == clock)
    texts = np.datetime_as_string(clock.astype("datetime64[s]"), "s" if (clock % 60).any() else "m")
    return [
        text.replace("T", " ") + (_offset(offset) if repeated else "")
        for text, offset, repeated in zip(texts, clock - instants, is_repeated, strict=True)
    ]


def _offset(offset: int) -> str:
    hours, minutes = divmod(abs(offset) // 60, 60)
    return f"{'-' if offset < 0 else '+'}{hours:02}:{minutes:02}"


def bounds_label(confidence: float) -> str:
    return f"{100 * confidence:.10g}% bounds"


def share_label(share: float) -> str:
    """In whole percent, but so that only none looks like none, and only all like all."""
    return "<1%" if 0 < share < 0.01 else ">99%" if 0.99 < share < 1 else f"{share:.0%}"
