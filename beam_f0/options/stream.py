"""The spec of the streaming job, for the embedded stream and for real runners."""

import re

from beam_f0.columnar.time.windows import Period, WindowRule
from beam_f0.errors import UsageError
from beam_f0.io.brokers import check_registry, is_topic, refuse_secret
from beam_f0.options.declare import one_of, option, whole_number
from beam_f0.options.jobs import ShardOptions, SketchOptions, SubmitOptions
from beam_f0.options.reading import ARRIVAL, ReadOptions, column_name
from beam_f0.options.same_version import SameVersion

_SECONDS_IN = {"ms": 0.001, "s": 1, "m": 60, "h": 3600, "d": 86_400, "w": 604_800}
_EACH_SECOND = Period(1, "second")


def duration(text: str) -> float:
    match = re.fullmatch(r"(\d{1,9}(?:\.\d+)?) ?(ms|s|m|h|d|w)?", text.strip())
    if not match:
        raise ValueError("give a length of time such as 500ms, 2s, 15m, 1h or 7d")
    return float(match[1]) * _SECONDS_IN[match[2] or "s"]


def _some_time(text: str) -> float:
    if not (seconds := duration(text)):
        raise ValueError("it must be more than 0")
    return seconds


def _time_with_unit(text: str) -> float:
    if not text.strip()[-1:].isalpha():  # Taken as seconds, `35` would delete nearly everything.
        raise ValueError("give a length of time with its unit, such as 35d")
    return _some_time(text)


def _whole_seconds(text: str) -> int:
    if not (seconds := _some_time(text)).is_integer():
        raise ValueError("give whole seconds")
    return int(seconds)


class EventOptions(SameVersion, SketchOptions, ShardOptions, ReadOptions):
    """How events are counted, wherever they come from. Lengths of time are in seconds."""

    time: str | None = option(
        None,
        "COLUMN",
        "the column with each event's time (default: the message's own)",
        column_name,
        is_fixed=True,
    )
    session_gap: int | None = option(
        None,
        "LENGTH",
        "count sessions, which end after this long without an event",
        _whole_seconds,
        is_fixed=True,
    )
    max_disorder: float = option(
        60.0, "LENGTH", "how far out of order an event can be and still be on time (default: 1m)", duration
    )
    allowed_lateness: float | None = option(
        None,
        "LENGTH",
        "how long a closed window accepts late events (default: for ever, or --keep; with --runner, 0)",
        duration,
    )
    emit_every: float | None = option(None, "LENGTH", "give results for open windows this often", _some_time)
    snapshot: int | None = option(None, "N", "", whole_number(0))  # Hidden, since it is refused.
    save: str | None = None
    """Where sketches go. Only the command has the option."""

    def _check(self) -> None:
        if self.session_gap and self.window:
            raise UsageError("give --session-gap or --window, not both")
        if self.snapshot is not None:
            raise UsageError("a stream reads files as they arrive; --snapshot is for beam-f0 count")
        if self.on_bad_row == "fail":
            raise UsageError("a stream never stops at a bad row; --bad-rows keeps them")
        if self.reads_messages and self.format not in (None, "json", "jsonl", "text"):
            raise UsageError(f"messages are JSON or lines of text, not {self.format}; --regex splits a line")

    def _check_time_options(self) -> None:
        if self.time_format and not (self.time or self.where):
            raise UsageError("--time-format needs --time")
        has_unused_zone = self.timezone and not self.where  # A condition reads times in the zone too.
        if not self.has_windows and (self.time or has_unused_zone or self.allowed_lateness is not None):
            raise UsageError("--time, --timezone and --allowed-lateness need --window or --session-gap")
        if self.every and not self.window:
            raise UsageError("--every needs --window, such as --window 1d")

    @property
    def reads_messages(self) -> bool:
        return True

    @property
    def has_windows(self) -> bool:
        return bool(self.window or self.session_gap)

    @property
    def joins_slices(self) -> bool:
        return bool(self.session_gap) or super().joins_slices

    @property
    def skips_bad_rows(self) -> bool:
        return True

    @property
    def never_stops(self) -> bool:
        return True

    @property
    def time_column(self) -> str:
        return self.time or ARRIVAL

    def window_rule(self, default_zone: str = "UTC") -> WindowRule | None:
        """For sessions, the rule of the slices that they are made of."""
        if self.session_gap:
            return WindowRule(_EACH_SECOND, _EACH_SECOND, self.zone)
        return super().window_rule(default_zone)


class StreamJob(EventOptions, SubmitOptions):
    """Count the distinct values in an unbounded stream.

    beam-f0 stream incoming/ -c user --time at --window 1h --state state/
    beam-f0 stream kafka://localhost:9092/visits -c user --by country --window 1d --emit-every 10s
    """

    input: tuple[str, ...] = option(
        (), "SOURCE", "a folder, a glob, -, kafka://HOST:PORT/TOPIC or pubsub://projects/P/subscriptions/S"
    )
    output: str | None = option(
        None,
        "PLACE",
        "also send the rows to a folder, kafka://HOST:PORT/TOPIC or pubsub://projects/P/topics/T",
    )
    save: str | None = option(
        None,
        "PLACE",
        "keep the sketches for merge, in a file written on stopping; with --runner, in a folder",
    )
    bad_rows: str | None = option(
        None, "PLACE", "keep unreadable and too-late events in a file; with --runner, in a folder"
    )
    state: str | None = option(
        None, "DIR", "keep sketches and read positions here, for a restart; not with --runner"
    )
    keep: float | None = option(
        None,
        "LENGTH",
        "delete windows that ended this long before the watermark; not with --runner",
        _time_with_unit,
    )
    poll: float = option(2.0, "LENGTH", "how often to look for new data (default: 2s)", _some_time)
    stop_after_idle: float | None = option(
        None, "LENGTH", "stop when nothing has come for this long", _some_time
    )
    start_at: str = option(
        "oldest",
        "WHERE",
        "where a new stream begins: oldest (the default) or newest",
        one_of("oldest", "newest"),
    )
    kafka_config: str | None = option(
        None, "FILE", "Kafka client settings, such as SASL and TLS, as name=value"
    )
    schema_registry: str | None = option(
        None, "URL", "read Kafka messages that are framed for this registry: Avro, Protobuf or JSON"
    )
    kafka_group: str | None = option(
        None, "NAME", "commit the counted offsets to this group, so that Kafka's tools show the lag"
    )
    idle_after: float = option(
        60.0,
        "LENGTH",
        "a partition silent for this long no longer holds windows open (default: 1m)",
        _some_time,
    )
    settle_after: float = option(
        300.0,
        "LENGTH",
        "count an unfinished last line once its file is unchanged for this long (default: 5m)",
        duration,
    )

    def _check(self) -> None:
        if len(self.input) != 1:
            raise UsageError("name one source: a folder, a glob in quotes, -, kafka://... or pubsub://...")
        for place in filter(None, (self.source, self.output, self.save, self.bad_rows, self.state)):
            refuse_secret(place)
        if self.keep and not self.has_windows:
            raise UsageError("--keep needs --window or --session-gap, since a running total never ends")
        if self.keep and (self.allowed_lateness or 0) > self.keep:
            raise UsageError("--allowed-lateness cannot be longer than --keep")
        if (self.schema_registry or self.kafka_group) and not self.source.startswith("kafka://"):
            raise UsageError("--schema-registry and --kafka-group need a kafka:// source")
        if self.skips_old and (self.source == "-" or self.source.startswith("pubsub://")):
            raise UsageError(
                "--start-at newest works with files and Kafka; in Pub/Sub, seek the subscription"
            )
        if self.schema_registry:
            check_registry(self.schema_registry)

    @property
    def source(self) -> str:
        return self.input[0]

    @property
    def skips_old(self) -> bool:
        return self.start_at == "newest"

    @property
    def reads_messages(self) -> bool:
        return is_topic(self.source)

    @property
    def own_places(self) -> list[str]:
        """The files and folders that the stream writes, and so must not read."""
        named = (self.save, self.bad_rows, self.output, self.state, self.plot)
        return [place for place in named if place and not is_topic(place)]
