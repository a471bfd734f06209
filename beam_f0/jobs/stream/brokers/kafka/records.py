"""Messages that hold one binary record each, read with the types that a file of them would have."""

import io
import json
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from functools import partial, reduce
from typing import Any

import fastavro
import numpy as np
import pyarrow as pa

from beam_f0.columnar import names
from beam_f0.columnar.time.zones import Seconds
from beam_f0.errors import UsageError, first_line, restated
from beam_f0.jobs.stream.feeds.messages import MessageReader, Messages
from beam_f0.options.reading import ReadOptions
from beam_f0.readers.arrays import EACH, unnested
from beam_f0.readers.avro import arrays as avro_arrays
from beam_f0.readers.avro import schema as avro_schema
from beam_f0.readers.reader import BadRow, Batch, Receipt

_DAMAGE = (ValueError, EOFError, OverflowError, LookupError, pa.ArrowException)
_AT_ONCE = 1 << 13

Columns = Iterable[tuple[Sequence[int], dict[str, pa.Array]]]
"""Groups of rows, and their columns."""


class Schema(ABC):
    fields: dict[str, bool]
    """The dotted name of each field, and whether it is a leaf."""

    @abstractmethod
    def decode(self, payload: bytes) -> Any:
        """Damage is a ValueError."""

    def columns(self, records: list[Any], wanted: list[str]) -> Columns:
        return [(range(len(records)), {})]


class NoSchema(Schema):
    def __init__(self, reason: str) -> None:
        self.reason, self.fields = reason, {}

    def decode(self, payload: bytes) -> Any:
        raise ValueError(self.reason)


class AvroSchema(Schema):
    def __init__(self, texts: list[str]) -> None:
        """Each text may use the types that those before it define. The last is the record's."""
        parts = [{"name": f"part{number}", "type": json.loads(text)} for number, text in enumerate(texts)]
        whole = avro_schema.parse(json.dumps({"type": "record", "name": "_parts", "fields": parts}).encode())
        root = whole.parts[parts[-1]["name"]]
        if root.without_null().kind != "record":
            root = avro_schema.Type("record", parts={"value": root})
        self._decoding = avro_schema.decoding_schema(root)
        found = list(avro_schema.fields(root.without_null()))
        self._kinds = {".".join(path): (path, kind) for path, kind, _ in found}
        self.fields = {".".join(path): is_leaf for path, _, is_leaf in found}

    def decode(self, payload: bytes) -> Any:
        stream = io.BytesIO(b"\2" + payload + b"\0")  # As an array of one.
        try:
            block: Any = fastavro.schemaless_reader(stream, self._decoding)
        except (EOFError, IndexError):
            block = None
        if not block or len(block["rows"]) != 1 or stream.tell() != len(payload) + 2:
            raise ValueError("the message does not fit its Avro schema")
        return block["rows"][0]

    def columns(self, records: list[Any], wanted: list[str]) -> Columns:
        values = {
            name: (kind, reduce(avro_arrays.inside, path, records))
            for name, (path, kind) in zip(wanted, map(self._kinds.__getitem__, wanted), strict=True)
        }
        return avro_arrays.by_branch(values, len(records))


class RecordReader(MessageReader):
    """Schemas evolve, so a field that this one lacks is null, as in JSON."""

    is_schemaless = True

    def __init__(self, messages: Messages, schema: Schema, options: ReadOptions) -> None:
        self._schema = schema
        super().__init__(messages, options)

    def _find_columns(self, messages: Messages, options: ReadOptions) -> None:
        self._available = list(self._schema.fields)
        self.columns = [name for name, is_leaf in self._schema.fields.items() if is_leaf]

    def _read(self, columns: list[str], receipt: Receipt) -> Iterator[Batch]:
        stored = {name: name if name in self._schema.fields else name.partition(EACH)[0] for name in columns}
        wanted = [name for name in dict.fromkeys(stored.values()) if name in self._schema.fields]
        paths = [name for name in columns if stored[name] in wanted and stored[name] != name]
        kept = np.flatnonzero(self._sizes <= self.options.max_record_size).tolist()
        for start in range(0, len(kept), _AT_ONCE):
            for rows, arrays in self._decoded(kept[start : start + _AT_ONCE], wanted, receipt):
                arrays |= {name: pa.nulls(len(rows)) for name in columns if stored[name] not in wanted}
                batch = Batch(arrays, len(rows), partial(self._place, rows))
                with restated(names.UnknownColumn, UsageError, self.source):
                    yield from unnested(batch, paths, columns) if paths else [batch]

    def _decoded(self, rows: list[int], wanted: list[str], receipt: Receipt) -> Columns:
        records = {}
        for row in rows:
            try:
                records[row] = self._schema.decode(self._messages.payloads[row])
            except _DAMAGE as error:
                receipt.reject(BadRow(self._number(row), first_line(error), ""))
        return self._typed(list(records), list(records.values()), wanted, receipt)

    def _typed(self, rows: list[int], records: list[Any], wanted: list[str], receipt: Receipt) -> Columns:
        """A value that its type cannot hold, such as a wrong UUID, costs only its own message."""
        try:
            groups = list(self._schema.columns(records, wanted)) if rows else []
        except _DAMAGE as error:
            if len(rows) == 1:
                receipt.reject(BadRow(self._number(rows[0]), first_line(error), ""))
                return []
            halves = (slice(len(rows) // 2), slice(len(rows) // 2, None))
            return [
                each for half in halves for each in self._typed(rows[half], records[half], wanted, receipt)
            ]
        return [([rows[place] for place in places], arrays) for places, arrays in groups]

    def _place(self, rows: Sequence[int], row: int) -> tuple[int, str]:
        return self._number(rows[row]), ""

    def arrivals(self, batch: Batch) -> Seconds:
        times = dict(zip(self._messages.numbers, self._messages.times, strict=True))
        return np.array([times[batch.locate(row)[0]] for row in range(batch.length)], np.int64)
