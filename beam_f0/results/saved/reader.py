"""Reading a table of saved sketches."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Self

import pyarrow as pa
import pyarrow.parquet as pq

from beam_f0.columnar import keys as keying
from beam_f0.columnar import names
from beam_f0.columnar.keys import Keys
from beam_f0.columnar.time.zones import UTC
from beam_f0.columnar.values import Counts, Values
from beam_f0.errors import DataError, UsageError, restated
from beam_f0.io import paths
from beam_f0.io.paths import Source
from beam_f0.readers.formats import reading
from beam_f0.readers.parquet.reader import open_parquet
from beam_f0.results.counts import INSTANT, SKETCH, WINDOW_FIELDS
from beam_f0.results.saved.header import OUR_FORMAT, SEAL_KEY, Header, header_of
from beam_f0.sketches.base import Sketch, from_bytes
from beam_f0.sketches.union import union

_TYPES = {"column": pa.string(), "rows": pa.int64(), "nulls": pa.int64(), SKETCH: pa.large_binary()}
_TYPES |= dict.fromkeys(WINDOW_FIELDS.values(), INSTANT)


class NotSaved(DataError):
    """A Parquet file lacks the header, the keys or a column of a saved table."""


@dataclass(frozen=True)
class SavedFile:
    source: Source
    header: Header
    key_names: list[str]
    columns: list[str]
    """What was counted."""
    has_windows: bool
    """Some windows, such as sessions, follow no rule that the header could give."""
    knows_rows: bool
    lost_header: bool = field(default=False, kw_only=True)
    """Whether the header is made up from the rows."""

    @classmethod
    def open(cls, source: Source, sketch_format: str = OUR_FORMAT) -> Self:
        with opened(source) as file:
            header, schema = header_of(file, source), file.schema_arrow
            # Arrow keeps the header when it turns the keys into columns or folders.
            has_keys_in_place = "key" in schema.names or SEAL_KEY in (file.metadata.metadata or {})
            if header is None or not (has_keys_in_place and set(_TYPES) <= set(schema.names)):
                cure = (
                    "`beam-f0 import` reads other tables"
                    if SKETCH in schema.names
                    else "`count --save` writes one"
                )
                raise NotSaved(f"{source}: this is not a table of saved sketches; {cure}")
            if header.sketch_format != sketch_format:
                raise DataError(
                    f"{source}: this was exported for {header.sketch_format}; `beam-f0 import` it first"
                )
            key_names = schema.field("key").type.names if "key" in schema.names else []
            rows = file.read(["column", "window_start", "rows"], use_threads=False)
        has_windows = bool(header.rule) or rows["window_start"].null_count < rows.num_rows
        columns = rows["column"].unique().to_pylist()
        return cls(source, header, key_names, columns, has_windows, not rows["rows"].null_count)

    def outline(self) -> pa.Table:
        """All the rows, with only `column`, `key` and the windows."""
        with opened(self.source) as file:
            wanted = [
                name for name in file.schema_arrow.names if name in ("column", "key", *WINDOW_FIELDS.values())
            ]
            return _typed(file.read(wanted, use_threads=False))

    def batches(self) -> Iterator[pa.Table]:
        """The rows, a few megabytes at a time."""
        with opened(self.source) as file:
            for group in range(file.num_row_groups):
                yield _typed(file.read_row_group(group, use_threads=False))

    def sketches(self, table: pa.Table) -> list[Sketch]:
        """The sketches of one of the `batches`."""
        if not self.header.knows_kind:
            return [self.header.template._empty() for _ in range(table.num_rows)]
        return self._checked(map(self._sketch, table[SKETCH].to_pylist()))

    def values(self, table: pa.Table, keys: Keys, present: Counts, template: Sketch) -> Values:
        """The sketches of one of the `batches`, where those of rows with equal `keys` may be united."""
        if not self.header.knows_kind or type(self)._sketch is not SavedFile._sketch:
            return Values.of_sketches(present, dict(enumerate(self.sketches(table))))
        values, rest = Values.of_stored(present, table[SKETCH], template)
        if not len(rest):
            return values
        groups = keying.group({name: key.take(rest) for name, key in keys.items()}, len(rest))[0].tolist()
        unread = table[SKETCH] if len(rest) == table.num_rows else table[SKETCH].take(rest)
        members: dict[int, tuple[int, list[bytes]]] = {}
        for row, group, stored in zip(rest.tolist(), groups, unread.to_pylist(), strict=True):
            members.setdefault(group, (row, []))[1].append(stored)
        sketches = self._checked(union(stored) for _, stored in members.values())
        values.sketches = {row: sketch for (row, _), sketch in zip(members.values(), sketches, strict=True)}
        return values

    def _checked(self, unread: Iterable[Sketch]) -> list[Sketch]:
        try:
            sketches = list(unread)
            for sketch in sketches:
                self.header.template._check_compatible(sketch)
        except (ValueError, TypeError) as error:
            raise DataError(f"{self.source}: {error}") from None
        return sketches

    def _sketch(self, stored: bytes) -> Sketch:
        return from_bytes(stored)


def _typed(table: pa.Table) -> pa.Table:
    return table.cast(pa.schema((each.name, _TYPES.get(each.name, each.type)) for each in table.schema))


@contextmanager
def opened(source: Source) -> Iterator[pq.ParquetFile]:
    with reading(source):
        with paths.open_bytes(source.path) as stream:
            if stream.read(4) != b"PAR1":
                raise DataError(
                    f"{source}: this is not a table of saved sketches. `count --save` writes one from data, "
                    "and `beam-f0 import` from bare sketches."
                )
        with open_parquet(source) as file:
            yield file


def require(name: str, available: list[str], place: object) -> str:
    """The column or key that a user's name stands for."""
    with restated(names.UnknownColumn, UsageError, place):
        return names.require(name, available)


def zone_of(files: list[SavedFile], given: str | None = None) -> str:
    zones = sorted({file.header.rule.zone for file in files if file.header.rule})
    if not given and len(zones) > 1:
        raise UsageError(
            f"the tables were saved in the zones {' and '.join(zones)}; choose one with --timezone"
        )
    return given or (zones[0] if zones else UTC)
