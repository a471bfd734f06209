"""The streaming pipeline on Beam's test stream, with exact panes."""

import json
import time
from collections import namedtuple
from datetime import datetime, timedelta

import apache_beam as beam
import pytest
from apache_beam.io.gcp.pubsub import PubsubMessage
from apache_beam.metrics import MetricsFilter
from apache_beam.options.pipeline_options import PipelineOptions
from apache_beam.testing import test_stream
from apache_beam.transforms.window import TimestampedValue

import beam_f0 as f0
from beam_f0.jobs.stream import windowing
from beam_f0.jobs.stream.panes.results import Result
from beam_f0.jobs.stream.updates import Progress
from beam_f0.jobs.stream.windowing import CountUpdates
from tests.jobs.stream.panes import elements, records, stream_job
from tests.transforms import running

TICK = "tick"
EVERY = 10_000
KafkaRecord = namedtuple("KafkaRecord", "topic offset key value")


def script(*steps):
    """A number moves the watermark, a list holds (time, user, key) events, and `TICK` lets `EVERY` pass."""
    stream = test_stream.TestStream().advance_processing_time(int(time.time()) + EVERY // 2)
    for step in steps:
        if step == TICK:
            stream.advance_processing_time(EVERY)
        elif isinstance(step, int):
            stream.advance_watermark_to(step)
        else:
            messages = [(json.dumps(dict(zip("tuk", event, strict=False))), event[0]) for event in step]
            stream.add_elements([TimestampedValue(*message) for message in messages])
    return stream.advance_watermark_to_infinity()


def both(transform):
    return beam.ptransform_fn(lambda messages: messages | transform | beam.Flatten())()


def panes(steps, transform=None, **how):
    """(start, end, distinct, rows, timing) in order of arrival, and (start, end, events) of the too late."""
    transform = transform or f0.CountMessages("u", emit_every=EVERY, **how)
    found = [value for value, *_ in running.stream(script(*steps), both(transform))]
    counts = [row for row in found if isinstance(row, f0.WindowCount)]
    return (
        [(row.window_start, row.window_end, row.distinct, row.rows, row.timing) for row in counts],
        [(row["window_start"], row["window_end"], row["events"]) for row in found if isinstance(row, dict)],
    )


def test_a_condition_picks_the_events():
    steps = [[(1, "a", 5), (2, "b", 20), (3, "c", 30), (4, "d")]]
    assert panes(steps, window="1m", where="k > 10") == ([(0, 60, 2, 2, "on_time")], [])
    with pytest.raises(ValueError, match="where="):
        f0.CountMessages("u", where="k >")


def test_fixed_windows():
    steps = [
        [(1, "a"), (2, "a")],
        TICK,
        [(3, "b"), (61, "a")],
        60,
        [(4, "c")],
        90,
        [(5, "d"), (6, "d")],
        TICK,
    ]
    assert panes(steps, window="1m", allowed_lateness=30) == (
        [(0, 60, 1, 2, "early"), (0, 60, 2, 3, "on_time"), (0, 60, 3, 4, "late"),
         (60, 120, 1, 1, "early"), (60, 120, 1, 1, "on_time")],
        [(0, 60, 2)],
    )  # fmt: skip


def test_sliding_windows_take_an_event_that_is_too_late_for_some():
    steps = [[(70, "a")], TICK, 120, [(71, "b")], 150, [(72, "c")]]
    assert panes(steps, window="2m", every="1m", allowed_lateness=30) == (
        [(0, 120, 1, 1, "early"), (60, 180, 1, 1, "early"), (0, 120, 1, 1, "on_time"),
         (0, 120, 2, 2, "late"), (60, 180, 3, 3, "on_time")],
        [(0, 120, 1)],
    )  # fmt: skip


def test_a_calendar_day_of_25_hours():
    start = int(datetime.fromisoformat("2013-11-03T00:00-04:00").timestamp())
    end = start + 25 * 3600
    steps = [[(start, "a")], TICK, end - 1, [(end - 1, "b")], end, [(start, "c")], end + 3600, [(start, "d")]]
    assert panes(steps, window="1d", timezone="America/New_York", allowed_lateness=timedelta(hours=1)) == (
        [(start, end, 1, 1, "early"), (start, end, 2, 2, "on_time"), (start, end, 3, 3, "late")],
        [(start, end, 1)],
    )


def test_sessions_merge_and_a_part_never_replaces_the_whole():
    steps = [[(0, "a"), (15, "b")], TICK, [(8, "a")], 30, [(1, "c")], 45, [(20, "d")], [(50, "e")]]
    assert panes(steps, session_gap=10, allowed_lateness=20) == (
        [(0, 10, 1, 1, "early"), (15, 25, 1, 1, "early"), (0, 25, 2, 3, "on_time"),
         (0, 25, 3, 4, "late"), (50, 60, 1, 1, "on_time")],
        [(20, 30, 1)],
    )  # fmt: skip


def test_a_running_total_is_never_late():
    assert panes([[(5, "a")], TICK, 1000, [(1, "a"), (2, "b")], TICK, [(3, "c")]]) == (
        [(None, None, 1, 1, "early"), (None, None, 2, 3, "early"), (None, None, 3, 4, "on_time")],
        [],
    )


def test_a_hot_key_keeps_its_late_events_and_only_it_is_corrected():
    sketch, hot = f0.KMV(error=0.2), [(1, user, "hot") for user in range(900)]
    steps = [[*hot[:300], (1, 0, "cold")], hot[300:600], 60, hot[500:], 90, hot[:7]]
    transform = f0.CountMessages("u", sketch, by="k", window=60, allowed_lateness=30)
    found = [value for value, *_ in running.stream(script(*steps), both(transform))]
    first, second = (running.sketch_of(sketch, range(count)).estimate() for count in (600, 900))
    assert not first.exact
    assert sorted(
        (r.key["k"], r.rows, r.timing, r.distinct, r.lower) for r in found if isinstance(r, tuple)
    ) == [
        ("cold", 1, "on_time", 1, 1),
        ("hot", 600, "on_time", min(first[0], 600), first[1]),
        ("hot", 1000, "late", *second[:2]),
    ]
    assert [(r["key"], r["events"]) for r in found if isinstance(r, dict)] == [({"k": "hot"}, 7)]


def test_a_time_column_holds_back_the_runner_and_one_event_years_ahead_closes_nothing():
    now, far = 1_700_000_040, 2_000_000_000
    steps = [[(now, "a")], now + 10**6, [(far, "z")], [(now + 1, "b")], [(now + 2, "c")]]
    steps += [[(now + 70, "d")]] * 3 + [[(now + 3, "e")]]
    assert panes(steps, time="t", window="1m", max_disorder=10) == (
        [(now, now + 60, 3, 3, "on_time"), (now + 60, now + 120, 1, 3, "on_time"),
         (far - 20, far + 40, 1, 1, "on_time")],
        [(now, now + 60, 1)],
    )  # fmt: skip


def updates_of_two_partitions(job):
    return [
        elements(job, events, progress)
        for events, progress in [
            ([(1, "a"), (200, "b")], Progress("fast", 0, 2, 200, False, 2)),
            ([(2, "b")], Progress("slow", 0, 1, 2, False, 2)),
            ([(3, "c"), b"{oops"], Progress("slow", 1, 3, 3, False, 2)),
            ([], Progress("slow", 3, 3, 3, True, 2)),
            ([(4, "d"), (5, "d")], Progress("slow", 3, 5, 5, False, 2)),
        ]
    ]


def test_our_own_sources_follow_their_partitions_and_not_the_runner():
    job = stream_job("-c", "u", "--window", "1m", "--max-disorder", 0)
    stream = test_stream.TestStream().advance_watermark_to(10**6)
    for updates in updates_of_two_partitions(job):
        stream.add_elements(updates)
    found = running.stream(stream.advance_watermark_to_infinity(), CountUpdates(job))
    results = [Result.from_bytes(value) for value, *_ in found]
    assert [(each.kind, row.get("distinct")) for each in results for row in records(each)] == [
        ("unreadable", None), ("counts", 3), ("too_late", None), ("counts", 1),
    ]  # fmt: skip


def test_what_is_not_counted_shows_in_counters_and_in_one_warning_a_minute(caplog, monkeypatch):
    """The runner of test streams loses counts, so this is on another."""
    monkeypatch.setattr(windowing._notes, "_told_at", {})
    job = stream_job("-c", "u", "--window", "1m", "--max-disorder", 0)
    updates = [update for batch in updates_of_two_partitions(job) for update in batch]
    pipeline = beam.Pipeline("FnApiRunner", options=PipelineOptions([]))
    pipeline | beam.Impulse() | beam.FlatMap(lambda _: [*updates, updates[-1]]) | CountUpdates(job)
    counters = pipeline.run().metrics().query(MetricsFilter().with_namespace("beam_f0"))["counters"]
    assert {each.key.metric.name: each.result for each in counters} == {
        "rows_read": 9, "rows_rejected": 1, "rows_too_late": 4,
    }  # fmt: skip
    assert caplog.text.count("2 events came too late") == caplog.text.count("skipped 1 bad row") == 1


def test_every_form_of_message_on_a_bounded_input():
    messages = [b'{"u": "a"}', '{"u": "b"}', (b"key", b'{"u": "c"}'), (None, None), b"{oops"]
    messages += [KafkaRecord("t", 0, None, b'{"u": "d"}'), PubsubMessage(b'{"u": "a"}\n{"u": null}', {})]
    found = running.run_generated(lambda _: messages, both(f0.CountMessages("u")))
    assert [row for row in found if isinstance(row, tuple)] == [
        f0.WindowCount("u", {}, None, None, 4, 4, 4, True, 6, 1, "on_time")
    ]
    assert [row["text"] for row in found if isinstance(row, dict)] == ["{oops"]


@pytest.mark.parametrize(
    ("messages", "how", "error"), [([3], {}, "takes bytes"), ([b"{}"], {"window": "1h"}, "no timestamp")]
)
def test_elements_that_cannot_be_counted_stop_the_job(messages, how, error):
    with pytest.raises(Exception, match=error):
        running.run(messages, both(f0.CountMessages("u", **how)))


@pytest.mark.parametrize(
    ("how", "error"),
    [
        ({"columns": []}, "at least one"),
        ({"columns": [""]}, "columns= cannot be"),
        ({"window": "soon"}, "window= cannot be"),
        ({"window": 0.5}, "window= cannot be"),
        ({"window": 60, "allowed_lateness": -1}, "allowed_lateness= cannot be"),
        ({"emit_every": float("nan")}, "emit_every= cannot be"),
        ({"window": "1h", "session_gap": 60}, "session_gap= or window="),
        ({"window": "1h", "every": "2h"}, "in no window"),
        ({"every": "1h"}, "every= needs window="),
        ({"window": "1h", "max_disorder": 5}, "needs time"),
        ({"window": "1d", "timezone": "Mars"}, "tz database"),
        ({"types": {"u": "date"}}, "types= cannot be"),
        ({"format": "parquet"}, "JSON or lines"),
        ({"confidence": 95}, "between 0 and 1"),
    ],
)
def test_bad_parameters_are_refused_at_once(how, error):
    with pytest.raises(ValueError, match=error):
        f0.CountMessages(**{"columns": "u"} | how)


def test_a_warning_points_to_the_second_output(caplog, monkeypatch):
    monkeypatch.setattr(windowing._notes, "_told_at", {})
    with beam.Pipeline("FnApiRunner", options=PipelineOptions([])) as pipeline:
        pipeline | beam.Create([b'{"u": 1}', b"{"]) | f0.CountMessages("u")
    assert "skipped 1 bad row" in caplog.text and "(they are in the second output)" in caplog.text
