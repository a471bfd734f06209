"""The options that say which columns to read and how."""

import codecs
import re
import zoneinfo

from beam_f0.columnar.time.windows import Period, WindowRule
from beam_f0.columnar.time.zones import UTC
from beam_f0.errors import UsageError, restated
from beam_f0.options.condition import Condition
from beam_f0.options.declare import Options, byte_size, one_of, option, suggestion, switch, whole_number

FORMATS = ("csv", "tsv", "parquet", "jsonl", "json", "avro", "orc", "arrow", "log", "text")
TYPES = ("int", "float", "text")
NORMALIZATIONS = ("trim", "casefold", "nfc")

ARRIVAL = "\x01arrival"
"""The column that holds a message's own time, or when a file was written. No user's column has this name."""

_LONGEST_RECORD = 1 << 30  # Arrow parses at most 2 GiB at once.


def column_name(text: str) -> str:
    if not text:
        raise ValueError("name a column")
    return text


def typed_column(text: str) -> tuple[str, str]:
    column, _, kind = text.rpartition("=")
    if not column or kind not in TYPES:
        raise ValueError("write COLUMN=int, COLUMN=float or COLUMN=text")
    return column, kind


def _delimiter(text: str) -> str:
    character = {"\\t": "\t", "tab": "\t", "space": " "}.get(text.lower(), text)
    if code := re.fullmatch(r"\\(?:([0-7]{1,3})|(?:x|u00)([0-9a-fA-F]{2}))", text):
        character = chr(int(code[1], 8) if code[1] else int(code[2], 16))
    if len(character) != 1 or not character.isascii() or character in '"\r\n\0':
        raise ValueError(
            "give one ASCII character other than a quote or a line end, tab, or a code such as \\001"
        )
    return character


def _escape(text: str) -> str:
    character = "\\" if text in ("\\\\", "backslash") else text
    if len(character) != 1 or not character.isascii() or character.isalnum() or character in " \r\n\0":
        raise ValueError("give one ASCII sign, such as a backslash, or a quote for standard CSV")
    return character


def _encoding(text: str) -> str:
    try:
        "".encode(text)
    except LookupError:
        raise ValueError("name an encoding, such as utf-8, utf-16, cp1252, latin-1 or shift_jis") from None
    return codecs.lookup(text).name


def _record_size(text: str) -> int:
    if (size := byte_size(text)) > _LONGEST_RECORD:
        raise ValueError("the most is 1GiB")
    return size


def _zone(text: str) -> str:
    if text.upper() in ("UTC", "Z", "GMT", "ETC/UTC"):
        return UTC
    known = {name.lower(): name for name in zoneinfo.available_timezones()}
    if text.lower() not in known:
        cure = suggestion(text, known.values())
        raise ValueError(f"name a zone of the tz database, such as Europe/Paris.{cure}".rstrip("."))
    return known[text.lower()]


def _normalizations(text: str) -> tuple[str, ...]:
    steps = {one_of(*NORMALIZATIONS)(step.strip()) for step in text.split(",")}
    return tuple(step for step in NORMALIZATIONS if step in steps)


def _time_format(text: str) -> str:
    from beam_f0.columnar.time import spellings  # It loads Arrow, which --help does without.

    if text not in spellings.NUMBER_FORMATS:
        spellings.from_strftime(text)
    return text


def _pattern(text: str) -> str:
    from beam_f0.options.patterns import check_pattern

    return check_pattern(text)


def condition(text: str) -> Condition:
    from beam_f0.options.sql import parse_condition  # sqlglot takes a tenth of a second to import.

    return parse_condition(text)


class GroupOptions(Options):
    column: tuple[str, ...] = option(
        (),
        "COLUMN",
        "a column to count, or a combination such as carrier+flight (default: all)",
        column_name,
        "-c",
        is_fixed=True,
    )
    by: tuple[str, ...] = option(
        (), "COLUMN", "count separately for each value of this column", column_name, is_fixed=True
    )
    window: Period | None = option(
        None,
        "LENGTH",
        "count in windows of this length: 15m, 1h, 1d, 1w, 1mo, 1y or the like",
        Period.parse,
        is_fixed=True,
    )
    every: Period | None = option(
        None, "LENGTH", "slide the windows: start one this often", Period.parse, is_fixed=True
    )
    timezone: str | None = option(
        None,
        "ZONE",
        "the time zone of windows, and of times that have none (default: UTC)",
        _zone,
        is_fixed=True,
    )

    def _check(self) -> None:
        self._check_time_options()
        self.window_rule()

    def _check_time_options(self) -> None:
        if not self.window and (self.every or self.timezone):
            raise UsageError("--every and --timezone need --window, such as --window 1d")

    @property
    def zone(self) -> str:
        return self.timezone or UTC

    @property
    def joins_slices(self) -> bool:
        """Whether a window can span several slices, which must then meet on one worker."""
        return bool((rule := self.window_rule()) and rule.is_sliding)

    def window_rule(self, default_zone: str = UTC) -> WindowRule | None:
        if not self.window:
            return None
        with restated(ValueError, UsageError):
            return WindowRule(self.window, self.every or self.window, self.timezone or default_zone)


class TimeOptions(GroupOptions):
    time: str | None = option(
        None, "COLUMN", "the column that puts each row in a window", column_name, is_fixed=True
    )
    time_format: str | None = option(
        None,
        "FORMAT",
        "how times are written: a pattern such as '%d/%m/%Y %H:%M', "
        "epoch_s, epoch_ms, epoch_us, epoch_ns, epoch_d or excel (default: detected)",
        _time_format,
        is_fixed=True,
    )

    def _check_time_options(self) -> None:
        super()._check_time_options()
        if self.window and not self.time:
            raise UsageError("--window needs --time, the column that holds each row's time")
        if not self.window and (self.time or self.time_format):
            raise UsageError("--time and --time-format need --window, such as --window 1d")


class ReadOptions(TimeOptions):
    where: Condition | None = option(
        None,
        "CONDITION",
        'only the rows that pass a SQL condition, such as "price > 10"',
        condition,
        is_fixed=True,
    )
    null: tuple[str, ...] = option(
        (), "TEXT", "a value that means null, besides the empty cell", is_fixed=True
    )
    type: tuple[tuple[str, str], ...] = option(
        (), "COLUMN=TYPE", "read a column as int, float or text", typed_column, is_fixed=True
    )
    normalize: tuple[str, ...] | None = option(
        None,
        "STEPS",
        f"clean text before counting, with any of {','.join(NORMALIZATIONS)}",
        _normalizations,
        is_fixed=True,
    )
    regex: str | None = option(
        None, "PATTERN", "read lines of text; the named groups are columns", _pattern, is_fixed=True
    )
    format: str | None = option(
        None, "FORMAT", f"{', '.join(FORMATS)} (default: detected)", one_of(*FORMATS), is_fixed=True
    )
    delimiter: str | None = option(
        None, "CHAR", "what separates CSV fields (default: detected)", _delimiter, is_fixed=True
    )
    encoding: str | None = option(
        None, "NAME", "the encoding of text files (default: detected)", _encoding, is_fixed=True
    )
    no_header: bool = switch(
        "the first row is data; columns are named column_1, column_2, ...", is_fixed=True
    )
    header_line: int | None = option(
        None, "N", "the line that holds the column names (default: detected)", whole_number(1), is_fixed=True
    )
    no_quotes: bool = switch("a quote in a CSV or TSV file is an ordinary character", is_fixed=True)
    snapshot: int | None = option(
        None, "N", "read this Delta version or Iceberg snapshot (default: the latest)", whole_number(0)
    )
    escape: str | None = option(
        None,
        "CHAR",
        "the CSV escape character, such as a backslash (default: detected)",
        _escape,
        is_fixed=True,
    )
    max_record_size: int = option(64 << 20, "SIZE", "the longest row accepted (default: 64MiB)", _record_size)
    on_bad_row: str | None = option(
        None,
        "ACTION",
        "fail, or skip bad rows and report how many (default: fail; a stream always skips)",
        one_of("fail", "skip"),
    )
    bad_rows: str | None = option(None, "FILE", "skip bad rows, and keep each here with its place and reason")
    gives_bad_rows: bool = False
    """Whether a transform gives them as its second output."""

    def _check(self) -> None:
        if self.no_header and self.header_line:
            raise UsageError("give --no-header or --header-line, not both")
        if self.bad_rows and self.on_bad_row == "fail":
            raise UsageError("--bad-rows keeps the rows that are skipped, so it needs --on-bad-row skip")
        if self.regex and self.format not in (None, "text"):
            raise UsageError(f"--regex reads lines of text, so it cannot go with --format {self.format}")

    def _check_time_options(self) -> None:
        is_for_where = self.where and not (self.window or self.time or self.every)
        if not is_for_where:  # A condition reads times in the zone and the format too.
            super()._check_time_options()

    @property
    def skips_bad_rows(self) -> bool:
        return self.on_bad_row == "skip" or bool(self.bad_rows_place)

    @property
    def never_stops(self) -> bool:
        """Whether a fault that may affect most rows, and so stops a count, only makes bad rows."""
        return False

    @property
    def bad_rows_place(self) -> str | None:
        """Where bad rows are kept, if anywhere, as a message would say it."""
        return self.bad_rows or ("the second output" if self.gives_bad_rows else None)

    @property
    def time_column(self) -> str:
        assert self.time
        return self.time

    def named_columns(self) -> list[str]:
        """Every column that an option names, apart from the counted ones."""
        compared = self.where.names() if self.where else ()
        return [*self.by, *filter(None, [self.time]), *(column for column, _ in self.type), *compared]
