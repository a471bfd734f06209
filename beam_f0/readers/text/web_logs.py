"""Web servers' logs, which need no pattern: the common and combined formats, and the W3C's extended one."""

import re
from collections.abc import Iterator

import pyarrow.compute as pc

from beam_f0.errors import quoted
from beam_f0.options.patterns import group_names
from beam_f0.options.reading import ReadOptions
from beam_f0.readers.cleaning.columns import mark_nulls
from beam_f0.readers.reader import BadRow, Batch, Receipt, Unreadable
from beam_f0.readers.text.blocks import Block
from beam_f0.readers.text.lines import LINE
from beam_f0.readers.text.logs import PatternReader
from beam_f0.readers.text.textfile import TextFile


def _text(ends: str = "") -> str:
    """Text inside quotes, up to one of `ends`. Apache puts a backslash before a quote."""
    return rf'[^"\\{ends}]*(?:\\.[^"\\{ends}]*)*'


_CLIENT = r"^(?:(?P<host>[^\s:]+:\d+) )??(?P<ip>\S+) (?P<identity>\S+) (?P<user>\S+) \[(?P<time>[^\]]+)\] "
_TARGET = rf"(?P<path>{_text(' ?')})(?:\?(?P<query>{_text(' ')}))?"
_REQUEST = rf"(?P<method>[A-Z]+) {_TARGET}(?: (?P<protocol>HTTP/[\d.]+))?"
_RESPONSE = r" (?P<status>\d{3}|-) (?P<bytes>[\d-]+)"
_BROWSER = rf'(?: "(?P<referer>{_text()})" "(?P<agent>{_text()})")?'


def _access_pattern(columns: list[str] | None = None) -> str:
    """A part that any line gets past is left out unless it holds one of these columns."""

    def if_needed(part: str) -> str:
        return part if columns is None or set(columns).intersection(group_names(part)) else ""

    return f'{_CLIENT}"(?P<request>{if_needed(_REQUEST + "|")}{_text()})"{_RESPONSE}{if_needed(_BROWSER)}'


_ACCESS_LINE = re.compile(_access_pattern([]))
_FIELDS = re.compile(r"#Fields:([^\r\n]*)")
_DIRECTIVES = re.compile(r"(?:#[A-Z][\w-]*:[^\r\n]*+\s*+)*+")
_SAMPLED_CHARACTERS, _SAMPLED_LINES = 1 << 14, 5
_DATE_AND_TIME = "date+time"
_NULL = ("-",)


def is_web_log(file: TextFile) -> bool:
    lines = file.sample[:_SAMPLED_CHARACTERS].lstrip().splitlines()[:_SAMPLED_LINES]
    return bool(_declared_fields(file)) or any(_ACCESS_LINE.match(line) for line in lines)


def open_web_log(file: TextFile, options: ReadOptions) -> PatternReader:
    return ExtendedLogReader(file, options) if _declared_fields(file) else AccessLogReader(file, options)


def _declared_fields(file: TextFile) -> list[str]:
    """The names in the `#Fields:` line among the directives at the top, if there is one."""
    directives = _DIRECTIVES.match(file.sample)
    declared = directives and _FIELDS.search(directives[0])
    return declared[1].split() if declared else []


class AccessLogReader(PatternReader):
    """The common and combined formats of Apache and nginx."""

    def __init__(self, file: TextFile, options: ReadOptions) -> None:
        super().__init__(file, options)
        self.columns = group_names(_access_pattern())

    def advice(self) -> str:
        return " The file was read as a web log; --regex can name other columns."

    def parse(self, block: Block, columns: list[str], receipt: Receipt) -> Iterator[Batch]:
        batch = self._groups(block, _access_pattern(columns), columns, receipt)
        batch.columns = {name: mark_nulls(column, _NULL) for name, column in batch.columns.items()}
        yield batch

    def _mismatch(self, line: int, text: str, receipt: Receipt) -> None:
        reason = (
            f"{quoted(text)} is not in the common or combined log format; describe the lines with --regex"
        )
        receipt.reject(BadRow(line, reason, text))


class ExtendedLogReader(PatternReader):
    """The W3C's format, as CloudFront and IIS write it."""

    def __init__(self, file: TextFile, options: ReadOptions) -> None:
        super().__init__(file, options)
        self.columns = _declared_fields(file)
        first_row = next((line for line in file.sample.splitlines() if line[:1] not in ("", "#")), "")
        space, text = ("\t", "[^\t]*") if "\t" in first_row else (" ", '"[^"]*(?:""[^"]*)*"|[^ ]+')
        first, *others = (f"(?P<field_{place}>{text})" for place in range(len(self.columns)))
        first = f"(?P<field_0>[^#{space}][^{space}]*)"  # So that no directive matches.
        self._pattern = f"^{space.join([first, *others])}{space}?$"

    def available(self) -> list[str]:
        return [*super().available(), *[_DATE_AND_TIME] * ({"date", "time"} <= set(self.columns))]

    def parse(self, block: Block, columns: list[str], receipt: Receipt) -> Iterator[Batch]:
        groups = {LINE: LINE} | {name: f"field_{place}" for place, name in enumerate(self.columns)}
        parts = {name: [name] if name in groups else name.split("+") for name in columns}
        wanted = list(dict.fromkeys(groups[part] for each in parts.values() for part in each))
        batch = self._groups(block, self._pattern, wanted, receipt)
        found, batch.columns = batch.columns, {}
        for name, each in parts.items():
            first, *rest = (mark_nulls(found[groups[part]], _NULL).cast("string") for part in each)
            # The format has its times in UTC, whatever zone the windows are in.
            batch.columns[name] = pc.binary_join_element_wise(first, *rest, "UTC", " ") if rest else first
        yield batch

    def _mismatch(self, line: int, text: str, receipt: Receipt) -> None:
        if (declared := _FIELDS.match(text)) and declared[1].split() != self.columns:
            reason = (
                "the log's fields change here; split the file at this line, and count both parts together"
            )
            raise Unreadable(BadRow(line, reason, text))
        if not text.startswith("#"):
            reason = f"the row does not have the {len(self.columns)} fields that #Fields names"
            receipt.reject(BadRow(line, reason, text))
