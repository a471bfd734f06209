"""`beam-f0 info`"""

import json
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from beam_f0.cli.display.labels import time_labels, window_labels
from beam_f0.cli.display.tables import printable_or
from beam_f0.cli.display.terminal import note, printable
from beam_f0.errors import counted
from beam_f0.jobs.saved.info import FIELDS, describe
from beam_f0.options.saved import InfoJob

_MOST_GAPS = 5


def run(job: InfoJob) -> None:
    rows, notes = describe(job)
    note(*notes)
    for index, row in enumerate(rows):
        if job.json:
            print(json.dumps({field.name: _json(row.get(field.name), field.type) for field in FIELDS}))
        else:
            print("\n" * bool(index) + printable(row["input"]))
            print("\n".join(printable(f"  {name:14}{text}") for name, text in _lines(row)))


def _json(value: Any, kind: pa.DataType) -> Any:
    if value is None or pa.types.is_map(kind):
        return value
    if pa.types.is_list(kind):
        return [_json(each, kind.value_type) for each in value]
    if pa.types.is_struct(kind):
        return {field.name: _json(value[field.name], field.type) for field in kind}
    return f"{np.datetime64(value, 's')}Z" if pa.types.is_timestamp(kind) else value


def _lines(row: dict[str, Any]) -> Iterator[tuple[str, str]]:
    zone, kinds, is_stream = row["zone"] or "UTC", row["value_types"], "last_round" in row

    def spans(*found: dict[str, int]) -> list[str]:
        starts, ends = (np.array([span[edge] for span in found]) for edge in ("start", "end"))
        return window_labels(starts, ends, zone)

    def time(name: str) -> str:
        return "none" if row[name] is None else f"{time_labels(np.array([row[name]]), zone)[0]} {zone}"

    typed = (name + f" ({', '.join(kinds.get(name, ()))})" * bool(kinds.get(name)) for name in row["columns"])
    yield "columns", ", ".join(typed) or "none"
    if row["normalize"]:
        yield "normalized", ", ".join(row["normalize"])
    yield (
        "keys",
        f"{', '.join(row['keys'])} ({counted(row['distinct_keys'], 'value')})" if row["keys"] else "none",
    )
    error = f", {printable_or('±', '+-')}{100 * row['error']:.2g}% at 95% confidence" if row["error"] else ""
    yield "sketch", f"{row['sketch']}{error}, seed {row['seed']}"
    every = f" every {row['every']}" * (row["every"] != row["window"])
    rule = f" of {row['window']}{every} in {zone}" if row["window"] else ", which follow no known rule"
    yield "windows", f"{row['windows']:,}{rule}" if row["windows"] or row["window"] else "none"
    if row["windows"]:
        yield from zip(("first", "last"), spans(row["first_window"], row["last_window"]), strict=True)
    if row["windows"] and row["window"]:
        gaps = row["gaps"]
        texts = spans(*gaps[-_MOST_GAPS:]) if gaps else ["none"]
        texts = [f"{len(gaps):,}, of which the last are"] * (len(gaps) > _MOST_GAPS) + texts
        yield from (("" if place else "gaps", text) for place, text in enumerate(texts))
    sketches = f"{row['sketches']:,} {'sketch' if row['sketches'] == 1 else 'sketches'}"
    yield (
        "size",
        f"{_size(row['bytes'])}: {sketches}" + f" in {counted(row['tables'], 'table')}" * (not is_stream),
    )
    if is_stream:
        if row["windows"]:
            yield "watermark", time("watermark")
            yield "newest event", time("newest_event")
        yield (
            "last round",
            f"{row['last_round']:,}" + (f", at {time('last_round_at')}" if row["last_round_at"] else ""),
        )
        if row["trouble"]:
            yield "trouble", row["trouble"]


def _size(size: int) -> str:
    power = min((len(str(size)) - 1) // 3, 4)
    return f"{size / 1000**power:.1f} {' KMGT'[power]}B" if power else f"{size} bytes"
