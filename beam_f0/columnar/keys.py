"""Grouping rows by key columns, in Arrow. A null is a key like any other."""

import uuid
from collections.abc import Callable, Iterable
from decimal import Decimal
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray
from pyarrow import types

from beam_f0.columnar.names import Column
from beam_f0.columnar.numbering import Numbering
from beam_f0.hashing.columns import hash_rows
from beam_f0.hashing.hasher import Hasher
from beam_f0.kernel.constants import Groups

Keys = dict[str, pa.Array]
Spelling = Callable[[Column], pa.Array]

_BEYOND_INT64 = 2.0**63
_INTEGER_DIGITS = 20
_FLOAT_DIGITS = 15  # Decimals of this many digits are all different floats.
_BEYOND_NANOSECONDS: dict[str, Any] = {"s": 10**10, "ms": 10**13, "us": 10**16}  # Over 292 years.


def contiguous(column: Column) -> pa.Array:
    if not isinstance(column, pa.ChunkedArray):
        return column
    if column.num_chunks > 1 and types.is_dictionary(column.type):  # Narrow codes may not hold all entries.
        column = column.cast(pa.dictionary(pa.int32(), column.type.value_type))
    return column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()


def without_views(column: Column) -> pa.Array:
    """The same values in a type that Arrow can take and filter."""
    column, kind = contiguous(column), _viewless(column.type)
    return column if kind == column.type else column.cast(kind)


def _viewless(kind: pa.DataType) -> pa.DataType:
    if types.is_struct(kind):
        return pa.struct(field.with_type(_viewless(field.type)) for field in kind)
    if types.is_map(kind):
        return pa.map_(_viewless(kind.key_type), _viewless(kind.item_type), kind.keys_sorted)
    if types.is_list(kind) or types.is_large_list(kind):
        item = kind.value_field.with_type(_viewless(kind.value_type))
        return pa.list_(item) if types.is_list(kind) else pa.large_list(item)
    return pa.string() if types.is_string_view(kind) else pa.binary() if types.is_binary_view(kind) else kind


def from_numpy(columns: dict[str, NDArray[np.int64]]) -> Keys:
    return {name: pa.array(column) for name, column in columns.items()}


def plain(column: Column) -> pa.Array:
    """A key column in the one type that stands for its kind, so that equal keys are stored alike."""
    column = contiguous(column)
    kind = column.type
    if types.is_dictionary(kind):
        return plain(column.dictionary).take(column.indices)
    if types.is_run_end_encoded(kind):
        return plain(pc.run_end_decode(column))
    if isinstance(kind, pa.UuidType):
        return pa.array(
            [raw and str(uuid.UUID(bytes=raw)) for raw in column.storage.to_pylist()], pa.string()
        )
    if isinstance(kind, pa.BaseExtensionType):
        return plain(column.storage)
    if types.is_nested(kind):
        raise TypeError(f"a key cannot be of the nested type {kind}; name a field inside it, as in user.id")
    if types.is_integer(kind) and kind != pa.uint64():
        return column.cast(pa.int64())
    if types.is_floating(kind):
        doubles = pc.add(column.cast(pa.float64()), 0.0)  # -0.0 + 0.0 is 0.0.
        return pc.if_else(pc.is_nan(doubles), np.nan, doubles)
    if types.is_large_string(kind) or types.is_string_view(kind):
        return column.cast(pa.string())
    if types.is_large_binary(kind) or types.is_binary_view(kind) or types.is_fixed_size_binary(kind):
        return column.cast(pa.binary())
    if types.is_timestamp(kind) and kind.tz:
        return column.cast(pa.timestamp(kind.unit, "UTC"))
    if types.is_decimal(kind) and kind.byte_width < 16:
        return column.cast(pa.decimal128(kind.precision, kind.scale))
    return column


def as_text(column: Column) -> pa.Array:
    """Each value as a text file would spell it; a whole float is spelled as its integer."""
    column = plain(column)
    if types.is_binary(column.type):
        try:
            return column.cast(pa.string())
        except pa.ArrowInvalid:
            spelled = [raw if raw is None else _spell(raw) for raw in column.to_pylist()]
            return pa.array(spelled, pa.string())
    if types.is_floating(column.type):
        whole = pc.and_(pc.equal(column, pc.trunc(column)), pc.less(pc.abs(column), _BEYOND_INT64))
        integers = pc.if_else(whole, column, 0.0).cast(pa.int64())
        return pc.if_else(whole, integers.cast(pa.string()), column.cast(pa.string()))
    return column.cast(pa.string())


def in_full(column: Column) -> pa.Array:
    """Like `as_text`, but with no exponents. Arrow gives one to a small decimal, even to 0.0000000."""
    text = as_text(column)
    if types.is_integer(column.type):
        return text
    has_exponent = pc.match_substring_regex(text, r"^-?\d(\.\d+)?[eE][-+]\d{1,3}$").fill_null(False)
    spelled = [f"{Decimal(each):f}" for each in text.filter(has_exponent).to_pylist()]
    return pc.replace_with_mask(text, has_exponent, pa.array(spelled)) if spelled else text


def _spell(raw: bytes) -> str:
    is_json = raw.startswith((b"\xff[", b"\xff{"))  # How the JSON readers hand over an array or an object.
    return raw[is_json:].decode(errors="backslashreplace")


def concatenate(columns: list[pa.Array]) -> pa.Array:
    """Join pieces of one key column, in a type in which equal keys are equal and no others. Text always is.

    A piece of nothing but nulls has no say in the type, since its reader could only guess. An empty one has.
    """
    if all(column.type == columns[0].type for column in columns):
        return pa.concat_arrays(columns)
    kinds = {column.type for column in columns if column.null_count < max(len(column), 1)} - {pa.null()}
    try:
        common = _common_type(kinds or {column.type for column in columns} - {pa.null()})
        return pa.concat_arrays([_cast(column, common) for column in columns])
    except (pa.ArrowInvalid, pa.ArrowTypeError):
        return _as_one_text(columns)


def stand_in(column: pa.Array) -> pa.Array:
    """At most one value, the same for many columns, that has this column's say in `concatenate`."""
    kind = column.type
    if column.null_count == len(column):
        return pa.nulls(min(len(column), 1), kind)
    probe, narrow = column, pa.float64()
    if types.is_timestamp(kind) or types.is_duration(kind):
        probe, narrow = column.view(pa.duration(kind.unit)), pa.duration("ns")
        outlier = _BEYOND_NANOSECONDS.get(kind.unit)
    elif types.is_decimal(kind):
        outlier = Decimal((0, (1,) * kind.precision, -kind.scale))
    else:
        outlier = 2**53 + 1 if types.is_integer(kind) else None
    try:
        if outlier:
            _cast(probe, narrow)
    except pa.ArrowInvalid:
        return pa.array([outlier], kind)
    return pa.array([], kind)


def _common_type(kinds: set[pa.DataType]) -> pa.DataType:
    if len(kinds) > 1 and all(types.is_integer(kind) or types.is_decimal(kind) for kind in kinds):
        # Arrow leaves an integer no room for decimal places, and takes uint64 for int64.
        scale = max(getattr(kind, "scale", 0) for kind in kinds)
        digits = scale + max(
            kind.precision - kind.scale if types.is_decimal(kind) else _INTEGER_DIGITS for kind in kinds
        )
        return pa.decimal128(digits, scale) if digits <= 38 else pa.decimal256(min(digits, 76), scale)
    if any(types.is_timestamp(kind) and kind.tz for kind in kinds):  # A time without a zone is in UTC.
        kinds = {pa.timestamp(kind.unit, "UTC") if types.is_timestamp(kind) else kind for kind in kinds}
    schemas = [pa.schema([("key", kind)]) for kind in kinds]
    return pa.unify_schemas(schemas, promote_options="permissive").types[0]


def _cast(column: pa.Array, common: pa.DataType) -> pa.Array:
    if column.null_count == len(column):
        return pa.nulls(len(column), common)
    if types.is_decimal(column.type) and types.is_floating(common):
        text = column.cast(pa.string())  # Arrow's own cast misses the nearest float.
        digits = pc.ascii_trim(pc.replace_substring_regex(text, r"[-.]|E.*", ""), "0")
        if pc.max(pc.binary_length(digits)).as_py() > _FLOAT_DIGITS:
            raise pa.ArrowInvalid("two of these decimals could become one float")
        return text.cast(common)
    return column.cast(common)


def _as_one_text(columns: list[pa.Array]) -> pa.Array:
    """Text stays as it is written. Any other key takes the first spelling that its value has among them."""
    texts = [(in_full if types.is_decimal(column.type) else as_text)(column) for column in columns]
    is_padded = [has_places(column.type) for column in columns]
    spellings = pa.concat_arrays(
        [text for _, text in sorted(zip(is_padded, texts, strict=True), key=lambda pair: pair[0])]
    )
    values = _unpadded(spellings)
    return pa.concat_arrays(
        [
            spellings.take(pc.index_in(_unpadded(text), values)) if may_differ else text
            for may_differ, text in zip(is_padded, texts, strict=True)
        ]
    )


def has_places(kind: pa.DataType) -> bool:
    """Whether the type, and not just the value, decides how a key is spelled."""
    return types.is_decimal(kind) or types.is_timestamp(kind) or types.is_time(kind)


def _unpadded(text: pa.Array) -> pa.Array:
    """12.50 as 12.5, 12.000 as 12, and 12:00:00.000Z as 12:00:00."""
    return pc.replace_substring_regex(text, r"^([-\d :]*\d)(?:(\.\d*[1-9])0*|\.0*)?Z?$", r"\1\2")


def compact(column: Column) -> pa.Array:
    """Like `plain`, but a column that is coded by a dictionary no longer than itself stays coded."""
    column = contiguous(column)
    if types.is_dictionary(column.type) and len(column.dictionary) <= len(column):
        return pa.DictionaryArray.from_arrays(column.indices, plain(column.dictionary), safe=False)
    return plain(column)


def value_type(column: pa.Array) -> pa.DataType:
    return column.type.value_type if types.is_dictionary(column.type) else column.type


class KeyTable:
    """The distinct keys of many batches, each under a lasting number."""

    def __init__(self, names: Iterable[str]) -> None:
        self._pieces: dict[str, list[pa.Array]] = {name: [] for name in names}
        self._numbering = Numbering(len(self._pieces))
        self.count = self._bytes = 0

    def memory(self) -> int:
        return self._numbering.memory() + self._bytes

    def number(self, keys: Keys, length: int) -> Groups:
        """The number of each row's key. The columns are `compact`, each of the same type every time."""
        before, groups = self.count, self._numbering.number([keys[name] for name in self._pieces], length)
        self.count = self._numbering.count
        if self.count > before or not before:
            rows, examples = np.flatnonzero(groups >= before), np.empty(self.count - before, np.int64)
            examples[groups[rows] - before] = rows
            for name, pieces in self._pieces.items():
                pieces.append(plain(keys[name].take(examples)))
                self._bytes += pieces[-1].get_total_buffer_size()
        return groups

    def distinct(self) -> Keys:
        """The key that each number stands for."""
        for pieces in self._pieces.values():
            if len(pieces) > 1:
                pieces[:] = [pa.concat_arrays(pieces)]
        return {name: pieces[0] for name, pieces in self._pieces.items()}

    def close(self) -> None:
        """Free all but the distinct keys."""
        del self._numbering


def group(keys: dict[str, Column], length: int) -> tuple[Groups, Keys]:
    """Number the distinct keys: each row's number, and the key that each number stands for."""
    table = KeyTable(keys)
    return table.number({name: compact(column) for name, column in keys.items()}, length), table.distinct()


def shard(keys: Keys, length: int, shards: int, spell: Spelling = in_full) -> NDArray[np.uint64]:
    """Each key's shard. Keys that `concatenate` could make equal, such as 1, 1.00 and "1", share one."""
    spellings = [pc.ascii_rtrim(spell(column), "0.Z") for column in keys.values()]
    return hash_rows(spellings, length, Hasher()) % shards
