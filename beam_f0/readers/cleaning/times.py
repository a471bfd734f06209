"""A column of times, however they are written, as seconds since 1970."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import cached_property, partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import types

from beam_f0.columnar.keys import as_text, plain
from beam_f0.columnar.names import Column
from beam_f0.columnar.time import spellings, zones
from beam_f0.columnar.time.spellings import DAY_FORMATS, EPOCH_FORMATS, Times, read_times
from beam_f0.columnar.time.zones import DAY, Seconds
from beam_f0.errors import DataError, quoted
from beam_f0.readers.cleaning import day_order, epochs
from beam_f0.readers.cleaning.columns import Complaints, kind_of
from beam_f0.readers.cleaning.epochs import (
    EARLIEST_GUESS,
    FIRST_SECOND,
    LAST_SECOND,
    NUMBER,
    SMALL_NUMBERS,
    other_meanings,
)


class AmbiguousDates(Exception):
    """Skipping such rows would drop most of a file, so this stops any job but a stream."""

    def __init__(self, row: int, reason: str) -> None:
        self.row, self.reason = row, reason


class TimeParser:
    """Reads one file's times. `from_the_top` gives its time column afresh, to tell days from months."""

    def __init__(
        self,
        time_format: str | None,
        zone: str,
        notes: set[str],
        from_the_top: Callable[[], Iterable[Column]],
        never_stops: bool = False,
    ) -> None:
        self._format, self._zone, self._notes, self._from_the_top = time_format, zone, notes, from_the_top
        self._never_stops = never_stops
        self.doubts: dict[str, str] = {}
        """The last column's times that only `--time-format` can settle, each with its complaint."""

    def parse_all(self, column: Column, name: str) -> Seconds:
        """For where no row can be skipped."""
        complaints: Complaints = {}
        try:
            instants = self.parse(column, name, complaints)
        except AmbiguousDates as error:
            raise DataError(error.reason) from None
        if complaints:
            raise DataError(complaints[min(complaints)])
        return instants

    def parse(self, column: Column, name: str, complaints: Complaints) -> Seconds:
        """The instant of each row. Rows that have none get a complaint."""
        column, self.doubts = column if types.is_nested(column.type) else plain(column), {}
        times = self._typed(column) or self._usual(column) or self._as_iso(column) or self._spelled(column)
        seconds, is_valid = times.seconds, times.is_valid
        if column.null_count:
            is_valid &= column.is_valid().to_numpy(zero_copy_only=False)
        if seconds.min(initial=LAST_SECOND) < EARLIEST_GUESS or seconds.max(initial=0) > LAST_SECOND:
            is_valid &= (seconds >= FIRST_SECOND) & (seconds <= LAST_SECOND)
            self._doubt_small_numbers(column, name, times)
        if not is_valid.all():
            seconds, bad = np.where(is_valid, seconds, 0), np.flatnonzero(~is_valid)
            for row, value in zip(bad.tolist(), _shown(column.take(bad)), strict=True):
                complaints.setdefault(row, self._complaint(value, name))
        if self._zone == zones.UTC or times.has_zone.all():
            return seconds
        return np.where(times.has_zone, seconds, zones.to_instants(seconds, self._zone))

    def _complaint(self, value: str | None, name: str) -> str:
        if value is None:
            return f"{quoted(name)} is null, so the row is in no window"
        if value in self.doubts:
            return self.doubts[value]
        if self._format:
            return f"{quoted(value)} in {quoted(name)} is not a time of the form {self._format}"
        return (
            f"{quoted(value)} in {quoted(name)} is not a time in a known form; describe it with --time-format"
        )

    def _doubt_small_numbers(self, column: pa.Array, name: str, times: Times) -> None:
        """Take back the reading as seconds where all of the file's numbers so far look like dates."""
        is_small = times.is_valid & (times.seconds > 0) & (times.seconds < EARLIEST_GUESS)
        if self._format or not is_small.any():
            return
        texts = as_text(column.filter(is_small))
        meanings = other_meanings(texts)
        if meanings and (meanings := [each for each in meanings if each in self._meanings_at_the_top]):
            is_number = pc.match_substring_regex(texts, NUMBER)
            times.is_valid[is_small] = ~is_number.to_numpy(zero_copy_only=False)
            cure = f"give --time-format {', '.join(meanings)}, or epoch_s for seconds since 1970"
            self.doubts |= {
                text: f"{quoted(text)} in {quoted(name)} is too small for a likely time; {cure}"
                for text in texts.filter(is_number).unique().to_pylist()
            }

    @cached_property
    def _meanings_at_the_top(self) -> list[str]:
        """So that no range of seconds from 0 upwards is judged by its own few."""
        column = next(iter(self._from_the_top()), pa.nulls(0))
        meanings = other_meanings(as_text(column))
        return list(SMALL_NUMBERS.values()) if meanings is None else meanings

    def _typed(self, column: pa.Array) -> Times | None:
        kind = column.type
        if types.is_timestamp(kind):
            return Times.read(
                _integers(column) // EPOCH_FORMATS[f"epoch_{kind.unit}"], has_zone=bool(kind.tz)
            )
        if types.is_date(kind):
            return Times.read(
                _integers(column) * DAY if types.is_date32(kind) else _integers(column) // 1000, False
            )
        if kind == pa.int64() and (
            self._format in EPOCH_FORMATS or not (self._format or epochs.may_be_compact(_integers(column)))
        ):
            return epochs.from_epoch(_integers(column), self._format, self._notes)
        if kind_of(kind) not in ("text", "numbers") or types.is_boolean(kind) or types.is_null(kind):
            return Times.unread(len(column))
        return None

    def _usual(self, column: pa.Array) -> Times | None:
        """The kernel's reading, with the patterns' of whatever it leaves."""
        times = None if self._format or column.type != pa.string() else spellings.read_usual_times(column)
        if times is None or not times.is_valid.any():
            return None
        if not times.is_valid.all():
            _read_rest(times, column, self._spelled)
        return times

    def _as_iso(self, column: pa.Array) -> Times | None:
        """Arrow's own parsers, which are far quicker than a pattern but take a column whole or not at all."""
        if self._format in (None, *EPOCH_FORMATS) and types.is_string(column.type):
            kinds = [
                pa.timestamp("us", "UTC"),
                pa.timestamp("us"),
                pa.timestamp("ns", "UTC"),
                pa.timestamp("ns"),
            ]
            for kind in [pa.int64()] if self._format else [*kinds, pa.int64()]:
                if kind == pa.int64() and not pc.all(pc.ascii_is_decimal(column)).as_py():
                    break  # Arrow would take 0x1f for a number.
                with suppress(pa.ArrowInvalid):
                    column.slice(0, 16).cast(kind)  # Failing on a whole column is slow.
                    return self._typed(column.cast(kind))
        return None

    def _spelled(self, column: pa.Array) -> Times:
        encoded = as_text(column).fill_null("").dictionary_encode()
        texts, codes = encoded.dictionary, encoded.indices.to_numpy()
        times = Times.unread(len(texts))
        for read in self._readings():
            if times.is_valid.all():
                break
            try:
                _read_rest(times, texts, read)
            except AmbiguousDates as error:
                raise AmbiguousDates(int(np.argmax(codes == error.row)), error.reason) from None
        return Times(*(field[codes] for field in times))

    def _readings(self) -> Iterator[Callable[[pa.Array], Times]]:
        from_epoch = partial(epochs.from_epoch_text, time_format=self._format, notes=self._notes)
        if self._format in EPOCH_FORMATS:
            yield from_epoch
            return
        if self._format in DAY_FORMATS:
            yield lambda texts: epochs.from_days(texts, DAY_FORMATS[str(self._format)])
            return
        patterns = (
            [spellings.from_strftime(self._format)]
            if self._format
            else [*spellings.UNAMBIGUOUS, spellings.COMPACT]
        )
        for pattern in patterns:
            yield partial(read_times, pattern=pattern)
        if not self._format:
            yield from_epoch
            yield self._from_day_and_month

    def _from_day_and_month(self, texts: pa.Array) -> Times:
        either = day_order.fit_either(texts)
        if not either.any():
            return Times.unread(len(texts))
        if self._day_and_month is None:
            if not self._never_stops:
                row = int(np.argmax(either))
                raise AmbiguousDates(row, day_order.either_way(texts[row].as_py()))
            self.doubts = {text: day_order.either_way(text) for text in texts.filter(either).to_pylist()}
            return Times.unread(len(texts))
        order = "day" if self._day_and_month == spellings.DAY_FIRST else "month"
        self._notes.add(f"dates are read with the {order} first; give --time-format if that is wrong")
        return read_times(texts, self._day_and_month)

    @cached_property
    def _day_and_month(self) -> str | None:
        """The order that the start of the file shows, so that every range of it comes to the same one."""
        return day_order.shown_by(self._from_the_top())


def _read_rest(times: Times, texts: pa.Array, read: Callable[[pa.Array], Times]) -> None:
    """Fill in the times that are still unread."""
    unread = np.flatnonzero(~times.is_valid)
    try:
        for field, values in zip(times, read(texts.take(unread)), strict=True):
            field[unread] = values
    except AmbiguousDates as error:
        raise AmbiguousDates(int(unread[error.row]), error.reason) from None


def joined(parts: list[Column]) -> Column:
    """One column of times from its parts, such as a date and a time of day."""
    return parts[0] if len(parts) == 1 else pc.binary_join_element_wise(*map(as_text, parts), " ")


def _integers(column: pa.Array) -> Seconds:
    integers = column.view(pa.int32() if column.type.byte_width == 4 else pa.int64())
    return (
        (integers.fill_null(0) if integers.null_count else integers).to_numpy().astype(np.int64, copy=False)
    )


def _shown(column: pa.Array) -> list[str | None]:
    try:
        return as_text(column).to_pylist()
    except (pa.ArrowException, TypeError):
        return [f"a value of type {column.type}"] * len(column)
