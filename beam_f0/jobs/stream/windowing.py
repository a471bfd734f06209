"""The stateful step of the streaming pipeline, which keeps the windows of each shard."""

import logging
import time
from collections.abc import Callable, Iterator
from typing import Any

import apache_beam as beam
from apache_beam.metrics import Metrics
from apache_beam.transforms import userstate
from apache_beam.transforms.timeutil import TimeDomain
from apache_beam.transforms.window import GlobalWindow
from apache_beam.utils.timestamp import Timestamp

from beam_f0.errors import errors_to_launcher
from beam_f0.jobs.stream.notes import Notes
from beam_f0.jobs.stream.panes.results import SKETCHES
from beam_f0.jobs.stream.panes.shard import Panes
from beam_f0.jobs.stream.rules.watermark import MAX_TIME
from beam_f0.jobs.stream.sinks import save_sketches
from beam_f0.jobs.stream.updates import Update, pack, unpack
from beam_f0.options.stream import EventOptions
from beam_f0.transforms.steps.reading import METRICS

RUNNING_TOTAL_EVERY = 10.0
SAVE_EVERY = 5.0
"""How long changed windows wait to be saved. Cloud Storage takes one write a second to a name."""
_LOG = logging.getLogger("beam_f0")

# A checkpoint finds its state by these names.
_SHARD_STATE = beam.DoFn.StateParam(userstate.ReadModifyWriteStateSpec("ledger", beam.coders.BytesCoder()))
_OPEN = beam.DoFn.StateParam(userstate.BagStateSpec("tallies", beam.coders.BytesCoder()))
_CLOSED = beam.DoFn.StateParam(userstate.BagStateSpec("closed", beam.coders.BytesCoder()))
_DUE = beam.DoFn.TimerParam(userstate.TimerSpec("due", TimeDomain.WATERMARK))
_CATCH_UP = beam.DoFn.TimerParam(userstate.TimerSpec("catch_up", TimeDomain.WATERMARK))
_END = beam.DoFn.TimerParam(userstate.TimerSpec("end", TimeDomain.WATERMARK))
_TICK = beam.DoFn.TimerParam(userstate.TimerSpec("tick", TimeDomain.REAL_TIME))
_SAVE = beam.DoFn.TimerParam(userstate.TimerSpec("save", TimeDomain.REAL_TIME))
_KEY, _TIME = beam.DoFn.KeyParam, beam.DoFn.TimestampParam

_notes = Notes(
    lambda text: _LOG.warning(
        "%s", "".join(each if each.isprintable() else ascii(each)[1:-1] for each in text)
    )
)


class CountUpdates(beam.PTransform):
    """From the elements of `to_elements` to stored `Result`s, which `WriteResults` takes."""

    def __init__(self, job: EventOptions) -> None:
        super().__init__()
        self._job = job

    def expand(self, updates: beam.PCollection) -> beam.PCollection:
        step = beam.ParDo(_PanesFn(self._job, is_live=not updates.is_bounded))
        return (
            updates
            | "One window" >> beam.WindowInto(beam.window.GlobalWindows())
            | "Shards" >> beam.Map(lambda update: update).with_output_types(tuple[int, bytes])
            | "Panes" >> step.with_output_types(bytes)
        )


class _PanesFn(beam.DoFn):
    def __init__(self, job: EventOptions, is_live: bool) -> None:
        """A bounded input has no watermark to follow. Its end closes all the windows at once."""
        self._job, self._is_live = job, is_live
        self._every = job.emit_every or (None if job.has_windows else RUNNING_TOTAL_EVERY)

    def process(
        self,
        element: tuple[int, bytes],
        cell: Any = _SHARD_STATE,
        bag: Any = _OPEN,
        closed: Any = _CLOSED,
        due: Any = _DUE,
        catch_up: Any = _CATCH_UP,
        end: Any = _END,
        tick: Any = _TICK,
        save: Any = _SAVE,
    ) -> Iterator[bytes]:
        def act(panes: Panes, alarms: dict[str, Any]) -> None:
            if not alarms:
                end.set(GlobalWindow().max_timestamp())
                alarms.update(due=None, catch_up=None, is_ticking=False, last_tick=0)
            panes.add(Update.from_bytes(element[1]), time.time())
            if self._is_live and self._every and panes.state.has_news and not alarms["is_ticking"]:
                tick.set(Timestamp.of(max(time.time(), alarms["last_tick"]) + self._every))
                alarms["is_ticking"] = True
            self._plan_save(panes, alarms, save)
            self._follow_runner(panes, alarms, due, catch_up)

        return self._step(element[0], cell, (bag, closed), act)

    @userstate.on_timer(_DUE.timer_spec)
    @userstate.on_timer(_CATCH_UP.timer_spec)
    def on_due(
        self,
        shard: Any = _KEY,
        at: Any = _TIME,
        cell: Any = _SHARD_STATE,
        bag: Any = _OPEN,
        closed: Any = _CLOSED,
        due: Any = _DUE,
        catch_up: Any = _CATCH_UP,
    ) -> Iterator[bytes]:
        def act(panes: Panes, alarms: dict[str, Any]) -> None:
            panes.runner_reached(at.seconds())
            self._follow_runner(panes, alarms, due, catch_up)

        return self._step(shard, cell, (bag, closed), act)

    @userstate.on_timer(_TICK.timer_spec)
    def on_tick(
        self,
        shard: Any = _KEY,
        at: Any = _TIME,
        cell: Any = _SHARD_STATE,
        bag: Any = _OPEN,
        closed: Any = _CLOSED,
        save: Any = _SAVE,
    ) -> Iterator[bytes]:
        def act(panes: Panes, alarms: dict[str, Any]) -> None:
            panes.tick()
            self._plan_save(panes, alarms, save)
            alarms.update(is_ticking=False, last_tick=float(at))

        return self._step(shard, cell, (bag, closed), act)

    @userstate.on_timer(_SAVE.timer_spec)
    def on_save(
        self, shard: Any = _KEY, cell: Any = _SHARD_STATE, bag: Any = _OPEN, closed: Any = _CLOSED
    ) -> Iterator[bytes]:
        def act(panes: Panes, alarms: dict[str, Any]) -> None:
            panes.save()
            alarms["is_saving"] = False

        return self._step(shard, cell, (bag, closed), act)

    @userstate.on_timer(_END.timer_spec)
    def on_end(
        self, shard: Any = _KEY, cell: Any = _SHARD_STATE, bag: Any = _OPEN, closed: Any = _CLOSED
    ) -> Iterator[bytes]:
        return self._step(shard, cell, (bag, closed), lambda panes, _: panes.finish())

    def _plan_save(self, panes: Panes, alarms: dict[str, Any], save: Any) -> None:
        if self._is_live and panes.state.unsaved and not alarms.get("is_saving"):
            save.set(Timestamp.of(time.time() + SAVE_EVERY))
            alarms["is_saving"] = True

    def _follow_runner(self, panes: Panes, alarms: dict[str, Any], due: Any, catch_up: Any) -> None:
        """A DoFn cannot read the runner's watermark. It can only ask to be told when a time has passed.

        The second timer saves a replay of old events from closing its windows one timer at a time.
        """
        tracker, needed = panes.tracker, panes.state.due
        if not self._is_live or tracker.partitions or not tracker.runner_time < needed < MAX_TIME:
            return
        furthest = tracker.of_payloads(self._job.max_disorder)
        for name, timer, moment in (("due", due, needed), ("catch_up", catch_up, furthest)):
            if moment >= needed and moment != alarms[name]:
                timer.set(Timestamp(moment))
                alarms[name] = moment

    def _step(
        self, shard: int, cell: Any, bags: tuple[Any, Any], act: Callable[[Panes, dict[str, Any]], None]
    ) -> Iterator[bytes]:
        with errors_to_launcher():
            alarms, state = unpack(stored) if (stored := cell.read()) else ({}, None)
            panes = Panes(self._job, shard, state, *bags)
            act(panes, alarms)
            cell.write(pack(alarms, panes.to_bytes()))
            for result in panes.outbox.results:
                if result.kind == SKETCHES:  # Saved here, since they may be too large for an element.
                    save_sketches(result, self._job)
        for name, count in (+panes.outbox.counters).items():
            Metrics.counter(METRICS, name).inc(count)
        for topic, text in panes.outbox.warnings:
            _notes.tell(topic, text)
        return (result.to_bytes() for result in panes.outbox.results if result.kind != SKETCHES)
