"""From a user's Arrow or pandas batches to the rows that a tally takes."""

import sys
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import apache_beam as beam
import pyarrow as pa
from apache_beam.typehints.typehints import is_consistent_with

from beam_f0.columnar import names
from beam_f0.columnar.names import Column
from beam_f0.columnar.time.windows import START, WindowRule
from beam_f0.columnar.time.zones import Seconds
from beam_f0.options.keywords import worded_for_keywords
from beam_f0.options.reading import TimeOptions
from beam_f0.readers.cleaning.columns import kind_of
from beam_f0.readers.cleaning.times import TimeParser, joined
from beam_f0.readers.frames import as_column
from beam_f0.readers.selection import Rows
from beam_f0.transforms import lineage
from beam_f0.transforms.tables import TablesRead, how_read


class Values(NamedTuple):
    """What a saved table must record of the values in a batch."""

    kinds: tuple[tuple[str, str], ...]
    normalize: tuple[str, ...]
    is_schemaless: bool


def _batch_types() -> Any:
    pandas = sys.modules.get("pandas")  # Without it there can be no frame.
    return pa.Table, pa.RecordBatch, *([pandas.DataFrame] if pandas else [])


def _wrong_type(kind: Any) -> TypeError:
    return TypeError(
        f"Columns takes Arrow tables or batches, or pandas frames, not {getattr(kind, '__name__', kind)}; "
        "for schema rows use CountDistinct.Fields, and for single values .Globally or .PerKey"
    )


@dataclass(frozen=True)
class BatchColumns:
    """The columns of a batch that a transform names."""

    columns: list[str]
    by: list[str]
    times: TimeOptions
    normalize: tuple[str, ...]
    """The steps to record for a batch that does not say."""

    def _named(self, available: Iterable[str]) -> list[str]:
        known = list(available)
        combined = [*self.columns, *filter(None, [self.times.time])]
        return [*(part for name in combined for part in names.split(name, known)), *self.by]

    def check(self, batches: beam.PCollection) -> None:
        """Refuse what can be seen to be wrong while the pipeline is built."""
        kind = batches.element_type
        alternatives = getattr(kind, "union_types", [kind])
        is_open = kind in (None, object) or any(
            is_consistent_with(each, batch) for each in alternatives for batch in _batch_types()
        )
        if not is_open:
            raise _wrong_type(kind)
        if read := lineage.told(batches, TablesRead):
            read.require([*self.columns, *self.by, *filter(None, [self.times.time])])

    def select(self, batch: Any, rule: WindowRule | None) -> tuple[Rows, Values] | None:
        if not isinstance(batch, _batch_types()):
            raise _wrong_type(type(batch))
        if not len(batch):
            return None
        table = batch if isinstance(batch, pa.Table | pa.RecordBatch) else self._from_pandas(batch)
        available = names.with_nested(dict(zip(table.column_names, table.columns, strict=True)))

        def parts(name: str) -> dict[str, Column]:
            return {part: available[names.require(part, available)] for part in names.split(name, available)}

        keys = {name: available[names.require(name, available)] for name in self.by}
        if rule and self.times.time:
            column = joined(list(parts(self.times.time).values()))
            keys[START] = pa.array(rule.slice_starts(self._instants(column, self.times.time)))
        found = {part: column for name in self.columns for part, column in parts(name).items()}
        counted = {name: [found[part] for part in names.split(name, available)] for name in self.columns}
        kinds = tuple(
            (name, kind_of(each.type)) for name, each in found.items() if each.null_count < len(each)
        )
        return Rows(keys, counted, len(table)), Values(kinds, *how_read(table.schema, self.normalize))

    def _from_pandas(self, frame: Any) -> pa.Table:
        """Only the columns in use are converted. A named level of the index is a column too."""
        index = frame.index
        levels = {name: index.get_level_values(name).to_series() for name in index.names if name is not None}
        series = {str(name): each for name, each in (*levels.items(), *frame.items())}
        named = [names.find(name, series) or name for name in self._named(series)]
        columns = dict.fromkeys(series, pa.nulls(len(frame)))
        for name, each in series.items():
            if any(f"{wanted}.".startswith(f"{name}.") for wanted in named):
                columns[name] = as_column(each, name)
        return pa.table(columns)

    def _instants(self, column: Column, name: str) -> Seconds:
        parser = TimeParser(self.times.time_format, self.times.zone, set(), lambda: [column])
        with worded_for_keywords(TimeOptions):
            return parser.parse_all(column, name)
