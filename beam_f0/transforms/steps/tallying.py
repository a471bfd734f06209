"""Workers tally their rows, only tallies cross the shuffle, and one worker merges each shard of the keys."""

import math
import random
import uuid
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import Any
from weakref import WeakValueDictionary

import apache_beam as beam
import pyarrow as pa
from apache_beam.options.pipeline_options import DirectOptions, PipelineOptions
from apache_beam.transforms.window import GlobalWindows

from beam_f0.columnar import keys as keying
from beam_f0.columnar.keys import Keys
from beam_f0.columnar.tally import Tally, from_ipc, to_ipc
from beam_f0.columnar.tallying import Tallier
from beam_f0.columnar.time.sliding import into_windows
from beam_f0.columnar.time.windows import WindowRule
from beam_f0.io.scratch import Scratch
from beam_f0.results.totals import with_totals
from beam_f0.sketches.base import Sketch
from beam_f0.transforms.combine_fns import MergeTalliesFn
from beam_f0.transforms.parallelism import is_local, worker_count

_THREADS_BYTES, _PROCESS_BYTES, _CLUSTER_BYTES = 1 << 30, 96 << 20, 256 << 20
_ALL_OWN_BYTES, _LEAST_OWN_BYTES = 128 << 20, 16 << 20
_MOST_COMBINED_COLUMNS = 32

Partial = tuple[int, bytes]
"""A shard's number, and a stored piece of a tally."""

_common_talliers: WeakValueDictionary[str, Tallier] = WeakValueDictionary()


def memory_limit(options: PipelineOptions, scratch: Scratch) -> float:
    """The bytes that a worker's tally may take before it is sent on."""
    if not is_local(options):
        return _CLUSTER_BYTES
    if not scratch.folder:  # The shuffle is in memory too, and would hold each key again and again.
        return math.inf
    if options.view_as(DirectOptions).direct_running_mode == "multi_processing":
        return _PROCESS_BYTES
    return _THREADS_BYTES


def own_limit(options: PipelineOptions, scratch: Scratch) -> float:
    """The bytes that a thread's tally may take before it joins one that all share, which holds a value once.

    One bundle may then send another's rows, so this too suits only runners that never retry.
    """
    return max(_ALL_OWN_BYTES // worker_count(options), _LEAST_OWN_BYTES) if scratch.folder else math.inf


@beam.typehints.with_output_types(Partial)
class TallyFn(beam.DoFn):
    """Folds all the `Rows` of a bundle into one tally. It is for the global window.

    `by` names the keys that choose a shard, by default all. `totals` are the keys to add totals over.
    """

    def __init__(
        self,
        template: Sketch,
        shards: int,
        by: list[str] | None,
        limit: float,
        totals: Sequence[str] = (),
        own_limit: float = math.inf,
    ) -> None:
        self._template, self._limit, self._own_limit = template, limit, own_limit
        self._shards, self._by, self._totals = shards, by, totals
        self._name = uuid.uuid4().hex

    def start_bundle(self) -> None:
        self._tallier = Tallier(self._template)

    def process(self, rows: Any) -> Iterator[Partial]:
        self._tallier.add(rows.keys, rows.counted, rows.length)
        return self._flush_if_full()

    def finish_bundle(self) -> Iterator[Any]:
        # Beam's --runtime_type_check uses up any iterator but a generator, and then nothing is counted.
        yield from map(GlobalWindows.windowed_value, self._flush())

    def _flush_if_full(self) -> Iterator[Partial]:
        if self._tallier.memory() > self._own_limit:
            common = _common_talliers.setdefault(self._name, Tallier(self._template))
            if common is not self._tallier:
                common.take_over(self._tallier)
                self._tallier = common
        if self._tallier.memory() > self._limit:
            yield from self._flush()

    def _flush(self) -> Iterator[Partial]:
        if not self._totals:
            yield from self._tallier.take_shards(self._shards, self._by)
        else:
            for piece in self._tallier.take_partials():
                tally = with_totals(piece, self._totals, self._template)
                by = list(tally.keys) if self._by is None else self._by
                yield from tally.shards(self._shards, by, keying.in_full)


class GroupShards(beam.PTransform):
    """Partials to `(shard, pieces)`, for `merged`.

    `merged` calls `MergeTalliesFn`. Under `CombinePerKey` that would make one element of a whole shard, and
    hold all that a bundle sends once more, which nearly doubles the memory.
    """

    def __init__(self, scratch: Scratch) -> None:
        super().__init__()
        self._scratch = scratch

    def expand(self, partials: beam.PCollection) -> beam.PCollection:
        if self._scratch.folder:
            partials |= "Set aside" >> beam.Map(_set_aside, self._scratch).with_output_types(Partial)
        return partials | beam.GroupByKey()


class CombineInTree(beam.PTransform):
    """Partials without keys to one `(0, pieces)`, by way of `branches` merges that run side by side."""

    def __init__(self, template: Sketch, branches: int | None) -> None:
        super().__init__()
        self._fn, self._branches = MergeTalliesFn(template), branches

    def expand(self, partials: beam.PCollection) -> beam.PCollection:
        if self._branches:
            partials = (
                partials
                | "Branch" >> beam.Map(_to_branch, self._branches).with_output_types(Partial)
                | "Merge branches" >> beam.CombinePerKey(self._fn)
                | "Root" >> beam.Map(_to_branch, 1).with_output_types(Partial)
            )
        return partials | "Merge" >> beam.CombinePerKey(self._fn)


def merging(
    template: Sketch, is_keyed: bool, columns: int, branches: int | None, scratch: Scratch
) -> beam.PTransform:
    """The way from partials to what `merged` takes. Combined, many columns would make a large element."""
    is_small = not is_keyed and columns <= _MOST_COMBINED_COLUMNS and template._TAKES_HASHES
    return CombineInTree(template, branches) if is_small else GroupShards(scratch)


def _set_aside(partial: Partial, scratch: Scratch) -> Partial:
    return partial[0], scratch.put(partial[1])


def _to_branch(partial: Partial, branches: int) -> Partial:
    return random.randrange(branches), partial[1]


def merged(
    pieces: Iterable[bytes] | bytes, template: Sketch, scratch: Scratch, is_whole: bool = False
) -> Iterator[Tally]:
    """A shard's merged tallies, a few megabytes each, or one if it must be whole."""
    stored = filter(None, [pieces] if isinstance(pieces, bytes) else pieces)
    if tallier := MergeTalliesFn(template).fold(map(scratch.take, stored)):
        yield from [tallier.take()] if is_whole else tallier.take_pieces()


def windows(
    pieces: Iterable[bytes] | bytes, template: Sketch, rule: WindowRule | None, scratch: Scratch
) -> Iterator[Tally]:
    """The same, with slices of time gathered into the rule's windows."""
    for tally in merged(pieces, template, scratch, is_whole=bool(rule and rule.is_sliding)):
        yield from into_windows(tally, rule, template) if rule else [tally]


class KeyTypes(beam.PTransform):
    """Partials to each form that their keys have, for `unified`."""

    def expand(self, partials: beam.PCollection) -> beam.PCollection:
        return partials | "Types" >> beam.MapTuple(_key_types).with_output_types(bytes) | beam.Distinct()


def _key_types(_: int, piece: bytes) -> bytes:
    return types_of(Tally.from_arrow(from_ipc(piece), with_values=False).keys)


def types_of(keys: Keys) -> bytes:
    """A table of one row, in which each key is a list that holds its `stand_in`."""
    stand_ins = {name: keying.stand_in(column) for name, column in keys.items()}
    return to_ipc(
        pa.table({name: pa.ListArray.from_arrays([0, len(each)], each) for name, each in stand_ins.items()})
    )


def unified(keys: Keys, key_types: Iterable[bytes]) -> Keys:
    """The keys in the types that they would have in one table with those of every other shard."""
    others = defaultdict(list)
    for table in map(from_ipc, key_types):
        for name in table.column_names:
            others[name].append(table[name][0].values)
    return {name: keying.concatenate([column, *others[name]])[: len(column)] for name, column in keys.items()}
