"""The merge job as a pipeline: tables -> tallies -> merge by shard -> estimate and write parts -> publish."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import apache_beam as beam
from apache_beam.pvalue import AsIter, AsList, AsSingleton, TaggedOutput

from beam_f0.columnar.time.windows import START
from beam_f0.errors import errors_to_launcher
from beam_f0.io.scratch import Scratch
from beam_f0.jobs.runners.running import is_direct
from beam_f0.jobs.saved.merge_job import plan_merge, publish_pieces
from beam_f0.options.saved import MergeJob
from beam_f0.readers.progress import LocalProgress
from beam_f0.results import folders
from beam_f0.results.gathering import Outputs, Piece
from beam_f0.results.report import Report
from beam_f0.results.saved.folders import parts_of
from beam_f0.results.saved.merging import RollUp
from beam_f0.transforms.parallelism import shard_count
from beam_f0.transforms.steps import tallying
from beam_f0.transforms.steps.planning import without_inputs
from beam_f0.transforms.steps.reading import alone

_PLAN = "plan"


class MergeFiles(beam.PTransform):
    """`roll_up` only sizes the job. A worker opens the tables again, so that the graph does not hold them."""

    def __init__(self, job: MergeJob, roll_up: RollUp, progress: LocalProgress | None = None) -> None:
        super().__init__()
        self._job, self._roll_up, self._progress = job, roll_up, progress or LocalProgress()

    def expand(self, begin: beam.pvalue.PBegin) -> beam.PCollection:
        job, roll_up, options = without_inputs(self._job), self._roll_up, begin.pipeline.options
        scratch = self._progress.scratch if is_direct(options) else Scratch()
        shards = job.shards or shard_count(options, sum(file.source.size for file in roll_up.files))
        find = beam.FlatMap(_plan, self._job, roll_up.replaces).with_output_types(Any)
        found = begin | "Start" >> beam.Impulse() | "Find tables" >> find.with_outputs(_PLAN, main="parts")
        plan = alone(found, _PLAN)

        limit, own_limit = tallying.memory_limit(options, scratch), tallying.own_limit(options, scratch)
        read = _ReadFn(roll_up.header.template, shards, roll_up.shard_keys(), limit, own_limit=own_limit)
        partials = found.parts | "Spread" >> beam.Reshuffle() | "Read" >> beam.ParDo(read)
        key_types = AsList(partials | "Key types" >> tallying.KeyTypes()) if folders.folders_of(job) else ()
        estimate = beam.FlatMap(_estimate, job, scratch, AsSingleton(plan), key_types).with_output_types(Any)
        pieces = partials | "Merge" >> tallying.GroupShards(scratch) | "Estimate" >> estimate
        publish = beam.Map(_publish, job, scratch, AsSingleton(plan), AsIter(pieces))
        return begin | "Once" >> beam.Impulse() | "Publish" >> publish.with_output_types(Report)


def _plan(_: bytes, job: MergeJob, version: str | None) -> Iterator[Any]:
    with errors_to_launcher():
        roll_up = plan_merge(job, version)
    yield TaggedOutput(_PLAN, roll_up.without_files())
    reader = roll_up.without_files()
    reader.header, reader.notes = replace(roll_up.header, runs=frozenset()), []
    yield from ((reader, part) for file in roll_up.files for part in parts_of(file))


class _ReadFn(tallying.TallyFn):
    def process(self, task: Any) -> Iterator[tallying.Partial]:
        roll_up, file = task
        with errors_to_launcher():
            for tally in roll_up.read(file):
                self._tallier.merge(tally)
                yield from self._flush_if_full()


def _estimate(
    shard: tuple[int, Any], job: MergeJob, scratch: Scratch, roll_up: RollUp, key_types: Iterable[bytes]
) -> Iterator[Piece]:
    is_whole = bool(roll_up.header.rule) and START not in roll_up.shard_keys()
    tallies = tallying.merged(shard[1], roll_up.header.template, scratch, is_whole)
    tallies = (replace(tally, keys=tallying.unified(tally.keys, key_types)) for tally in tallies)
    with errors_to_launcher():
        tables = (table for tally in tallies for table in roll_up.count(tally, bool(job.save)))
        yield from Outputs(job, roll_up.header, roll_up.finish, scratch=scratch).write(tables)


def _publish(_: bytes, job: MergeJob, scratch: Scratch, roll_up: RollUp, pieces: Iterable[Piece]) -> Report:
    with errors_to_launcher():
        return publish_pieces(pieces, roll_up, Outputs(job, roll_up.header, roll_up.finish, scratch=scratch))
