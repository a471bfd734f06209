"""The streaming pipeline's counting, for messages from any source."""

import datetime
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import apache_beam as beam
import pyarrow as pa
from apache_beam.transforms.window import GlobalWindows
from apache_beam.utils.timestamp import Timestamp

from beam_f0.jobs.stream.panes.results import COUNTS, Result
from beam_f0.jobs.stream.sources.messages import SketchMessagesFn
from beam_f0.jobs.stream.windowing import CountUpdates
from beam_f0.options.keywords import job_from_keywords
from beam_f0.options.stream import EventOptions
from beam_f0.results.counts import keys_of
from beam_f0.sketches.base import Sketch
from beam_f0.sketches.estimate import DEFAULT_CONFIDENCE, Estimate
from beam_f0.transforms.template import check_template, describe

Length = str | float | datetime.timedelta
Names = Sequence[str] | str

_REJECTED = "rejected"


class WindowCount(NamedTuple):
    """One column's count for one key and window, from `CountMessages`. It replaces earlier ones for the same.

    Example:
        counts, _ = messages | f0.CountMessages("user")
        counts | beam.Filter(lambda count: count.timing != "early")
    """

    column: str
    key: dict[str, Any]
    window_start: Timestamp | None
    window_end: Timestamp | None
    distinct: int
    lower: int
    upper: int
    exact: bool
    rows: int
    nulls: int
    timing: str

    @property
    def estimate(self) -> Estimate:
        return Estimate(self.distinct, self.lower, self.upper, self.exact)


class CountMessages(beam.PTransform):
    """Counts columns of JSON or text messages by key and window, and gives `(counts, rejected)`.

    An element is bytes, a string, a `(key, value)` pair, a row from `ReadFromKafka` or a `PubsubMessage`.
    `counts` holds `WindowCount`s, and `rejected` a dict for each unreadable or too-late event. Both are in
    the global window.

    The watermark is the runner's. With `time`, it is also held `max_disorder` behind the events. So a
    partition that lags by more than the disorder and the lateness has its events rejected. The first events
    of an old window may be marked `on_time` although they are late. In a bounded input nothing is late.

    Args:
        columns, by: The columns to count, and the keys.
        time: The column with the event time. The default is the element's timestamp.
        window, every, session_gap, max_disorder, allowed_lateness, emit_every: Lengths, as text such as
            `"15m"`, seconds or a `timedelta`. Only text, such as `"1d"`, follows the calendar.
        types: As `--type`, such as `{"user": "int"}`.
        where, time_format, timezone, null, normalize, regex, format, encoding, shards: As for `stream`.

    Example:
        counts, rejected = messages | f0.CountMessages("user", time="at", window="1h")
    """

    def __init__(
        self,
        columns: Names,
        sketch: Sketch | None = None,
        *,
        by: Names = (),
        where: str | None = None,
        time: str | None = None,
        time_format: str | None = None,
        window: Length | None = None,
        every: Length | None = None,
        timezone: str | None = None,
        session_gap: Length | None = None,
        max_disorder: Length | None = None,
        allowed_lateness: Length | None = None,
        emit_every: Length | None = None,
        null: Names = (),
        types: Mapping[str, str] | None = None,
        normalize: Names = (),
        regex: str | None = None,
        format: str | None = None,
        encoding: str | None = None,
        confidence: float = DEFAULT_CONFIDENCE,
        shards: int | None = None,
    ) -> None:
        super().__init__()
        if not columns:
            raise ValueError("columns must name at least one column")
        if max_disorder is not None and not time:
            raise ValueError("max_disorder needs time; without it the source's own watermark decides")
        lengths = {"window": window, "every": every, "session_gap": session_gap, "emit_every": emit_every}
        lengths |= {"max_disorder": max_disorder, "allowed_lateness": allowed_lateness}
        given: dict[str, Any] = {name: _spelled(length) for name, length in lengths.items()}
        given |= {"columns": columns, "by": by, "null": null, "types": types, "normalize": normalize or None}
        given |= {"time": time, "time_format": time_format, "timezone": timezone, "confidence": confidence}
        given |= {"where": where, "regex": regex, "format": format, "encoding": encoding, "shards": shards}
        job = job_from_keywords(EventOptions, **given)
        self._job = replace(job, empty_sketch=check_template(sketch), gives_bad_rows=True)

    def default_label(self) -> str:
        return f"CountMessages({', '.join(self._job.column)})"

    def display_data(self) -> dict[str, Any]:
        job = self._job
        return {"columns": ", ".join(job.column), "by": ", ".join(job.by), "sketch": describe(job.template())}

    def expand(self, messages: beam.PCollection) -> Any:
        if isinstance(messages.windowing.windowfn, beam.window.SlidingWindows):
            raise ValueError("sliding windows repeat each message; leave them out, and give window and every")
        outputs = (
            messages
            | "One window" >> beam.WindowInto(GlobalWindows())
            | "Sketch" >> beam.ParDo(SketchMessagesFn(self._job))
            | "Count" >> CountUpdates(self._job)
            | "Rows" >> beam.FlatMap(_rows).with_outputs(_REJECTED, main="counts")
        )
        return outputs.counts, outputs[_REJECTED]


def _spelled(length: Length | None) -> object:
    """In seconds, since a timedelta of one day is 24 hours and not a day of the calendar."""
    seconds = length.total_seconds() if isinstance(length, datetime.timedelta) else length
    if isinstance(seconds, int | float) and not isinstance(seconds, bool) and math.isfinite(seconds):
        return f"{seconds:f}".rstrip("0").rstrip(".") + "s"
    return seconds


def _rows(stored: bytes) -> Iterator[Any]:
    result = Result.from_bytes(stored)
    table = result.table
    columns = {name: _values(table, name) for name in table.column_names}
    for row in zip(*columns.values(), strict=True):
        record = dict(zip(columns, row, strict=True))
        yield WindowCount(**record) if result.kind == COUNTS else beam.pvalue.TaggedOutput(_REJECTED, record)


def _values(table: pa.Table, name: str) -> list[Any]:
    if name == "key":
        return pa.table(keys_of(table)).to_pylist() or [{} for _ in range(table.num_rows)]
    if pa.types.is_timestamp(table[name].type):
        return [
            None if at is None else Timestamp(micros=at) for at in table[name].cast(pa.int64()).to_pylist()
        ]
    return table[name].to_pylist()
