"""The names that Beam YAML pipelines and provider listings use. Those in `__all__` are public."""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, Self

import apache_beam as beam
from apache_beam.typehints import with_output_types

from beam_f0.errors import restated
from beam_f0.hashing.hasher import DEFAULT_SEED
from beam_f0.options.catalog import SKETCHES, make_sketch
from beam_f0.options.declare import fraction, one_of, whole_number
from beam_f0.options.reading import condition
from beam_f0.sketches.base import Sketch
from beam_f0.sketches.estimate import DEFAULT_CONFIDENCE
from beam_f0.transforms import elements
from beam_f0.transforms.accumulator import Accumulator, SketchUnion
from beam_f0.transforms.combine_fns import AccumulatingFn, CountDistinctFn
from beam_f0.transforms.rows import (
    COLUMN,
    COUNT,
    Schema,
    as_rows,
    keyed_columns,
    keyed_field,
    passing_rows,
    without_null,
)

__all__ = [
    "PROVIDERS",
    "BuildSketch",
    "CountDistinct",
    "MergeSketches",
    "build_sketch",
    "count_distinct",
    "merge_sketches",
]

PROVIDERS = str(Path(__file__).with_name("providers.yaml"))
"""The path of the provider listing, for a pipeline's `include`."""

_SKETCH = [("sketch", bytes)]


class CountDistinct(beam.PTransform):
    """Counts distinct values, without nulls.

    Gives a row for each column, key and window: the keys, `column`, `distinct`, `lower`, `upper`, `exact`.

    Args:
        columns: The fields to count. `user.id` reaches into a row, and `carrier+flight` is a combination.
        group_by: The fields to count separately for.
        where: A SQL condition that a row must meet.
        sketch: The kind of sketch, by default kmv.
        error: The relative error at 95% confidence, by default 0.01.
        confidence: How often the bounds hold, by default 0.95.
        seed: The hash seed, by default 9001.
    """

    def __init__(
        self,
        *,
        columns: Iterable[str],
        group_by: Iterable[str] | None = None,
        where: str | None = None,
        sketch: str | None = None,
        error: float | None = None,
        confidence: float | None = None,
        seed: int | None = None,
    ) -> None:
        super().__init__()
        self._columns, self._group_by = _columns(columns), _names("group_by", group_by)
        self._where = _setting("where", where, condition, None)
        self._confidence = _confidence(confidence)
        self._template = _template(sketch, error, seed, self._confidence)

    def expand(self, rows: beam.PCollection) -> beam.PCollection:
        pairs = keyed_columns(passing_rows(rows, self._where), self._columns, self._group_by, self._template)
        return as_rows(pairs | elements.CountDistinct.PerKey(self._template, self._confidence), COUNT, tuple)


class BuildSketch(beam.PTransform):
    """Makes sketches to keep and merge later.

    Gives a row for each column, key and window: the keys, `column`, and the bytes of the `sketch`.

    Args:
        columns: The fields to sketch. `user.id` reaches into a row, and `carrier+flight` is a combination.
        group_by: The fields to sketch separately for.
        where: A SQL condition that a row must meet.
        sketch: The kind of sketch, by default kmv.
        error: The relative error at 95% confidence, by default 0.01.
        seed: The hash seed, by default 9001.
    """

    def __init__(
        self,
        *,
        columns: Iterable[str],
        group_by: Iterable[str] | None = None,
        where: str | None = None,
        sketch: str | None = None,
        error: float | None = None,
        seed: int | None = None,
    ) -> None:
        super().__init__()
        self._columns, self._group_by = _columns(columns), _names("group_by", group_by)
        self._where = _setting("where", where, condition, None)
        self._template = _template(sketch, error, seed)

    def expand(self, rows: beam.PCollection) -> beam.PCollection:
        pairs = keyed_columns(passing_rows(rows, self._where), self._columns, self._group_by, self._template)
        sketches = pairs | elements.BuildSketch.PerKey(self._template)
        return as_rows(sketches, _SKETCH, lambda sketch: [sketch.to_bytes()])


class MergeSketches(beam.PTransform):
    """Merges sketches and counts their union. Where rows have a `column`, each column is kept apart.

    Gives a row for each key and window: the keys, `column`, `distinct`, `lower`, `upper`, `exact`, `sketch`.

    Args:
        group_by: The keys to keep. Sketches are merged over the rest.
        field: The field with the bytes of the sketches, by default `sketch`.
        confidence: How often the bounds hold, by default 0.95.
    """

    def __init__(
        self,
        *,
        group_by: Iterable[str] | None = None,
        field: str | None = None,
        confidence: float | None = None,
    ) -> None:
        super().__init__()
        self._group_by, self._field = _names("group_by", group_by), _setting("field", field, str, "sketch")
        self._confidence = _confidence(confidence)

    def expand(self, rows: beam.PCollection) -> beam.PCollection:
        schema, confidence = Schema(rows), self._confidence
        stored = schema.field(self._field)
        if without_null(stored.type) not in (bytes, Any):
            raise TypeError(f"the field {self._field!r} does not hold bytes; BuildSketch makes sketches")
        kept = dict.fromkeys(self._group_by + [COLUMN] * (COLUMN in schema.fields))
        unions = keyed_field(rows, stored, list(map(schema.field, kept))) | elements.MergeSketches.PerKey()
        return as_rows(unions, COUNT + _SKETCH, lambda one: [*one.estimate(confidence), one.to_bytes()])


# YAML's Combine calls an `fn` that has a config, and takes one that has none as it is. These serve both ways.


class _CountDistinctFn(CountDistinctFn):
    def __call__(
        self, *, sketch: Any = None, error: Any = None, confidence: Any = None, seed: Any = None
    ) -> Self:
        return type(self)(_template(sketch, error, seed, _confidence(confidence)), _confidence(confidence))


@with_output_types(bytes)
class _BuildSketchFn(AccumulatingFn):
    def __call__(self, *, sketch: Any = None, error: Any = None, seed: Any = None) -> Self:
        return type(self)(_template(sketch, error, seed))

    def extract_output(self, accumulator: Accumulator) -> bytes:
        return accumulator.to_sketch(self._template).to_bytes()


@with_output_types(bytes | None)
class _MergeSketchesFn(AccumulatingFn):
    _kind = SketchUnion

    def __call__(self) -> Self:
        return self

    def extract_output(self, accumulator: SketchUnion) -> bytes | None:
        union = accumulator.union()
        return None if union is None else union.to_bytes()


count_distinct, build_sketch, merge_sketches = _CountDistinctFn(), _BuildSketchFn(), _MergeSketchesFn()


def _setting(name: str, value: Any, parse: Callable[[str], Any], default: Any) -> Any:
    """Parsed as text, like a flag: to YAML, 1e-2 is not a number."""
    with restated(ValueError, ValueError, f"{name} cannot be {value!r}"):
        return default if value is None else parse(str(value))


def _confidence(value: Any) -> float:
    return _setting("confidence", value, fraction, DEFAULT_CONFIDENCE)


def _template(sketch: Any, error: Any, seed: Any, confidence: float = DEFAULT_CONFIDENCE) -> Sketch:
    kind = _setting("sketch", sketch, one_of(*SKETCHES), "kmv")
    error = _setting("error", error, fraction, None)
    seed = _setting("seed", seed, whole_number(0), DEFAULT_SEED)
    try:
        return make_sketch(kind, error, confidence, seed)
    except ValueError as refusal:
        raise ValueError(str(refusal).replace("--", "")) from None


def _names(setting: str, given: Any) -> list[str]:
    listed = [] if given is None else given if isinstance(given, list | tuple) else [given]
    if not all(isinstance(name, str) for name in listed):
        raise ValueError(f"{setting} takes names of fields, not {given!r}; quote a name such as 'on' or '7'")
    return list(dict.fromkeys(listed))


def _columns(given: Any) -> list[str]:
    if not (columns := _names("columns", given)):
        raise ValueError("columns must name at least one field")
    return columns
