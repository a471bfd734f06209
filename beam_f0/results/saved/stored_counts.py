"""The counts in a stream's state: adding a round's to them, and reading them as tables."""

import json
import re
from collections.abc import Iterator
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from itertools import takewhile
from typing import Any, Self

import numpy as np
import pyarrow as pa

from beam_f0.columnar import keys as keying
from beam_f0.columnar.tally import Tally
from beam_f0.columnar.tallying import COUNT_FIELDS, group_sketches
from beam_f0.columnar.time.windows import END, START
from beam_f0.errors import DataError, restated
from beam_f0.io.paths import Source
from beam_f0.results import counts as results
from beam_f0.results.saved.header import SKETCH, Header
from beam_f0.results.saved.reader import SavedFile
from beam_f0.results.saved.runs import run_name
from beam_f0.results.saved.state import State, read_state
from beam_f0.sketches.base import Sketch, from_bytes
from beam_f0.sketches.estimate import at_most

TIMING = "timing"
_ALL_TIME = (0, 2**62)
"""The window of a running total."""

_TYPES = dict.fromkeys(COUNT_FIELDS, pa.int64()) | {TIMING: pa.string(), SKETCH: pa.large_binary()}
_BATCH_ROWS = 512


class StoredCounts:
    """A key is stored as the text of its parts, so that 1 and "1" are one key, as they are in a batch."""

    def __init__(self, state: State) -> None:
        self._state, self._database, self._facts = state, state.database, state.facts

    def add(self, tally: Tally, template: Sketch, confidence: float, are_sessions: bool) -> None:
        """Merge in the windows of a merged tally. A session takes in the stored ones that it covers."""
        places = self._places(tally)
        for column in self._facts["columns"]:
            present = tally.columns[column].present if column in tally.columns else 0
            sizes = zip(tally.rows.tolist(), (tally.rows - present).tolist(), strict=True)
            sketches = group_sketches(tally, column, template)
            for (key, start, end), (rows, nulls), sketch in zip(places, sizes, sketches, strict=True):
                for old in self._meeting(column, key, start, end, are_sessions):
                    rows, nulls = rows + old[3], nulls + old[4]
                    sketch.merge(self._sketch(old[5]))
                    self._database.execute("DELETE FROM counts WHERE rowid = ?", old[:1])
                timing = "late" if end <= self._facts["watermark"] else "early"
                numbers = [*at_most(sketch.estimate(confidence), rows - nulls), rows, nulls]
                row = [column, key, start, end, *numbers, timing, self._facts["round"], sketch.to_bytes()]
                self._database.execute(f"INSERT INTO counts VALUES ({', '.join('?' * len(row))})", row)

    def overlapping(self, sessions: Tally) -> list[Tally]:
        """The stored sessions that overlap these, as groups of no rows."""
        found = [
            (group, *old[1:3])
            for group, place in enumerate(self._places(sessions))
            for column in self._facts["columns"][:1]  # The first column has every session.
            for old in self._meeting(column, *place, joins=True)
        ]
        groups, starts, ends = np.array(found, np.int64).reshape(-1, 3).T
        keys = {name: column.take(groups) for name, column in sessions.keys.items()}
        keys |= keying.from_numpy({START: starts, END: ends})
        return [Tally(keys, np.zeros_like(groups), {})] if found else []

    def _places(self, tally: Tally) -> list[tuple[str, int, int]]:
        edges = [tally.keys[name].to_pylist() for name in (START, END) if END in tally.keys]
        edges = edges or [[edge] * len(tally.rows) for edge in _ALL_TIME]
        return list(zip(self._spelled(tally), *edges, strict=True))

    def _meeting(self, column: str, key: str, start: int, end: int, joins: bool) -> list[tuple[Any, ...]]:
        select = (
            "SELECT rowid, window_start, window_end, rows, nulls, sketch FROM counts "
            'WHERE "column" = ? AND key = ? AND '
        )
        if not joins:
            test = "window_start = ? AND window_end = ?"
            return self._database.execute(select + test, [column, key, start, end]).fetchall()
        # A key's sessions are disjoint, so the search can end at the first that lies beyond. SQL's would not.
        later = self._database.execute(select + "window_end > ? ORDER BY window_end", [column, key, start])
        with closing(later):
            return list(takewhile(lambda row: row[1] < end, later))

    def _sketch(self, stored: bytes) -> Sketch:
        with restated(ValueError, DataError, self._state.place):
            return from_bytes(stored)

    def _spelled(self, tally: Tally) -> list[str]:
        keys = (self._in_common_type(name, tally.keys[name]) for name in self._facts["key_types"])
        parts = [keying.as_text(column).to_pylist() for column in keys]
        return [json.dumps(key) for key in zip(*parts, strict=True)] if parts else ["[]"] * len(tally.rows)

    def _in_common_type(self, name: str, keys: pa.Array) -> pa.Array:
        """New keys in the type that they share with the stored ones, since a type decides the spelling."""
        key_types = self._facts["key_types"]
        if keys.null_count == len(keys):
            return keys
        if (known := key_types[name]) not in (None, str(keys.type)):
            joined = keying.concatenate([_typed([], known), keys])
            keys = joined if str(joined.type) == known else self._widen(name, keys)
        key_types[name] = str(keys.type)
        return keys

    def _widen(self, name: str, keys: pa.Array) -> pa.Array:
        """Spell the stored keys anew, as when seconds meet milliseconds. Gives the new keys in that type."""
        key_types = self._facts["key_types"]
        stored = {
            row: json.loads(key) for row, key in self._database.execute("SELECT rowid, key FROM counts")
        }
        index = list(key_types).index(name)
        joined = keying.concatenate([_typed([key[index] for key in stored.values()], key_types[name]), keys])
        texts = keying.as_text(joined[: len(stored)]).to_pylist()
        for (row, key), text in zip(stored.items(), texts, strict=True):
            if text != key[index]:
                key[index] = text
                self._database.execute("UPDATE counts SET key = ? WHERE rowid = ?", [json.dumps(key), row])
        return joined[len(stored) :]

    def close_windows(self, watermark: int) -> int:
        """Gives the number of counts that it closed."""
        self._facts["watermark"] = watermark
        return self._database.execute(
            "UPDATE counts SET timing = 'on_time', round = ? WHERE timing = 'early' AND window_end <= ?",
            [self._facts["round"], watermark],
        ).rowcount

    def free(self, until: int) -> None:
        """Delete the windows that end by `until`. SQLite uses their pages again."""
        self._facts["freed"] = max(until, self._facts.get("freed", until))
        self._database.execute("CREATE INDEX IF NOT EXISTS by_end ON counts (window_end)")
        if self._database.execute("DELETE FROM counts WHERE window_end <= ?", [until]).rowcount:
            self._facts["round"] += 1  # Else `merge` would skip an earlier, fuller snapshot as a duplicate.

    def since(self, round: int, *fields: str) -> pa.Table:
        """The counts that changed after a round, in order. `fields` are those wanted beyond a batch's."""
        return self._table(self._select(fields, "WHERE round > ?", round).fetchall(), fields)

    def latest(self, count: int) -> pa.Table:
        """Those that changed last, and among a round's, those of the newest windows."""
        rows = self._select([TIMING], "ORDER BY round DESC, window_end DESC LIMIT ?", count).fetchall()
        return self._table(rows, (TIMING,))

    def batches(self) -> Iterator[pa.Table]:
        cursor = self._select([SKETCH], "")
        while rows := cursor.fetchmany(_BATCH_ROWS):
            yield self._table(rows, (SKETCH,))

    def _select(self, fields: Any, condition: str, *values: int) -> Any:
        names = ", ".join(
            f'"{name}"' for name in ("column", "key", "window_start", "window_end", *COUNT_FIELDS, *fields)
        )
        return self._database.execute(f"SELECT {names} FROM counts {condition}", values)

    def _table(self, rows: list[tuple[Any, ...]], fields: tuple[str, ...]) -> pa.Table:
        names = [*COUNT_FIELDS, *fields]
        columns, spelled, starts, ends, *numbers = (
            zip(*rows, strict=True) if rows else [()] * (4 + len(names))
        )
        parts = json.loads(f"[{','.join(spelled)}]")
        keys = {
            name: _typed([key[index] for key in parts], kind)
            for index, (name, kind) in enumerate(self._facts["key_types"].items())
        }
        if self._facts["has_windows"]:
            keys |= keying.from_numpy({START: np.array(starts, np.int64), END: np.array(ends, np.int64)})
        arrays = {name: pa.array(each, _TYPES[name]) for name, each in zip(names, numbers, strict=True)}
        arrays["exact"] = arrays["exact"].cast(pa.bool_())
        table = results.result_table(pa.array(columns, pa.string()), keys, arrays)
        return results.in_order([table], self._facts["columns"])

    def header(self) -> Header:
        """Each round gets a new id, or `merge` would skip a later snapshot as a duplicate."""
        name = run_name(self._facts["id"], self._facts["round"])
        return replace(Header.from_json(self._facts["header"]), runs=frozenset([name]))


def _typed(texts: list[str | None], kind: str | None) -> pa.Array:
    """Keys in their common type, where text can be turned back into it."""
    keys = pa.array(texts, pa.string())
    with suppress(ValueError, pa.ArrowException):
        target = _type_named(kind or "string")
        return (keys.cast(pa.int64()) if pa.types.is_duration(target) else keys).cast(target)
    return keys


def _type_named(kind: str) -> pa.DataType:
    if decimal := re.fullmatch(r"(decimal128|decimal256)\((\d+), (-?\d+)\)", kind):
        return getattr(pa, decimal[1])(int(decimal[2]), int(decimal[3]))
    name, is_zoned, _ = kind.partition(", tz=")
    return pa.timestamp(name.partition("[")[2], "UTC") if is_zoned else pa.type_for_alias(name)


@dataclass(frozen=True)
class StateFile(SavedFile):
    """A stream's state folder, read as a saved table."""

    @classmethod
    def of(cls, folder: str) -> Self:
        with read_state(folder) as state:
            facts = state.facts
            if "header" not in facts:
                raise DataError(f"{folder}: this stream has not begun")
            header, keys = StoredCounts(state).header(), list(facts["key_types"])
        return cls(Source(folder, 0), header, keys, facts["columns"], facts["has_windows"], True)

    def outline(self) -> pa.Table:
        with read_state(self.source.path) as state:
            return StoredCounts(state).since(-1)

    def batches(self) -> Iterator[pa.Table]:
        with read_state(self.source.path) as state:
            yield from StoredCounts(state).batches()
