"""The count job, from the steps of `ReadTables`, `Columns` and `WriteSketches`.

inputs -> tasks -> read -> sketch -> merge by shard -> estimate, and write parts -> publish
                       \\-> receipts -> audit ----------/

`ReadTables` proves that ranges join up before it reads them. A count can take its rows back, and saves that
scan: it proves them afterwards, and in the rare case that one was wrong it drops all and counts again.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain
from typing import Any

import apache_beam as beam
from apache_beam.pvalue import AsIter, AsList

from beam_f0.errors import errors_to_launcher
from beam_f0.io.scratch import Scratch
from beam_f0.jobs.batch import cvm
from beam_f0.jobs.batch.publishing import Publisher
from beam_f0.jobs.runners.running import is_direct
from beam_f0.options.jobs import CountJob
from beam_f0.readers.audit import Audit
from beam_f0.readers.progress import LocalProgress
from beam_f0.readers.tasks import Task
from beam_f0.results import counts as results
from beam_f0.results import folders
from beam_f0.results.gathering import Piece
from beam_f0.results.outputs import check_outputs
from beam_f0.results.report import Report
from beam_f0.transforms.parallelism import branch_count, shard_count
from beam_f0.transforms.steps import planning, tallying
from beam_f0.transforms.steps.planning import PlanTasks, Preview
from beam_f0.transforms.steps.reading import ReadFn, ReadTasks, count_rows, in_order
from beam_f0.transforms.steps.sizes import stays_on_its_worker

stays_on_its_worker(Report, lambda report: report.counts.nbytes)


class CountFiles(beam.PTransform):
    """Runs a `CountJob` and writes its outputs. Mistakes in the job are raised here, before any work."""

    def __init__(self, job: CountJob, progress: LocalProgress | None = None, dry_run: bool = False) -> None:
        super().__init__()
        self._job, self._progress, self._preview = job, progress or LocalProgress(), Preview.of(job, dry_run)
        self._progress.total_bytes = self._preview.total_bytes
        if not dry_run:
            check_outputs(job, self._preview.inputs, job.bad_rows)
        elif job.output and not folders.is_folder(job.output):
            results.check_format(job.output)

    def expand(self, begin: beam.pvalue.PBegin) -> beam.PCollection:
        job, options = planning.without_inputs(self._job), begin.pipeline.options
        scratch = self._progress.scratch if is_direct(options) else Scratch()
        plan = PlanTasks(self._job, self._preview, options)
        tasks = begin | "Plan" >> plan
        counts = [tasks | "Count" >> _CountTasks(job, self._preview, self._progress, scratch)]
        if plan.is_guess:
            again = tasks | "Plan again" >> beam.FlatMap(_if_unproved, AsList(counts[0]["audits"]))
            counts.append(again | "Count again" >> _CountTasks(job, self._preview, self._progress, scratch))
        outcomes = [AsIter(each) for count in counts for each in count.values()]
        publish = beam.Map(_publish, job, scratch, list(counts[0]), *outcomes).with_output_types(Report)
        return begin | "Once" >> beam.Impulse() | "Publish" >> publish


class _CountTasks(beam.PTransform):
    def __init__(self, job: CountJob, preview: Preview, progress: LocalProgress, scratch: Scratch) -> None:
        super().__init__()
        self._job, self._preview, self._progress, self._scratch = job, preview, progress, scratch

    def expand(self, tasks: beam.PCollection) -> Any:
        job, preview, scratch, options = self._job, self._preview, self._scratch, tasks.pipeline.options
        shards = job.shards or shard_count(options, preview.total_bytes)
        branches = branch_count(options, preview.total_bytes, job.shards)
        reading = ReadTasks(ReadFn(job, preview.usual_names, self._progress), branches, bool(job.save))
        read = tasks | "Read" >> reading

        by, limit = list(job.by) if job.joins_slices else None, tallying.memory_limit(options, scratch)
        totals, own_limit = job.by if job.totals else (), tallying.own_limit(options, scratch)
        sketch = tallying.TallyFn(job.template(), shards, by, limit, totals, own_limit)
        partials = read.pop("rows") | "Sketch" >> beam.ParDo(sketch)
        sides: dict[str, Any] = {"audits": AsIter(read["audits"])}
        if job.sketch == "cvm" or folders.folders_of(job):
            sides["key_types"] = AsList(partials | "Key types" >> tallying.KeyTypes())
        if job.sketch == "cvm":
            partials, sides["samples"] = cvm.sampled(partials, job, sides["key_types"])

        columns = len(job.column or preview.usual_names)
        merging = tallying.merging(job.template(), bool(job.by or job.window), columns, branches, scratch)
        estimate = beam.FlatMap(_estimate, job, scratch, **sides).with_output_types(Any)
        if isinstance(merging, tallying.GroupShards):
            return read | {"pieces": partials | "Shuffle" >> merging | "MergeTalliesFn, Estimate" >> estimate}
        return read | {"pieces": partials | "MergeTalliesFn" >> merging | "Estimate" >> estimate}


def _if_unproved(task: Task, audits: list[Audit]) -> Iterator[Task]:
    if unproved := [source for audit in audits for source in audit.unproved]:
        yield from planning.again(task, unproved)


def _estimate(
    shard: tuple[int, Any],
    job: CountJob,
    scratch: Scratch,
    audits: Iterable[Audit],
    key_types: Iterable[bytes] = (),
    samples: cvm.Samples | None = None,
) -> Iterator[Piece]:
    if (audited := Audit.total(audits)).unproved:
        return
    with errors_to_launcher():
        publisher = Publisher(job, audited, scratch)
        tallies = tallying.windows(shard[1], job.template(), job.window_rule(), scratch)
        tallies = (replace(tally, keys=tallying.unified(tally.keys, key_types)) for tally in tallies)
        yield from publisher.outputs.write(
            publisher.count(tally) if samples is None else cvm.counts(publisher.count(tally), tally, samples)
            for tally in tallies
        )


def _publish(_: bytes, job: CountJob, scratch: Scratch, names: list[str], *outcomes: Any) -> Report:
    """`outcomes` are the first count's collections of these `names`, and the second's if there may be one."""
    count = dict(zip(names, outcomes, strict=False))
    if (audited := Audit.total(count["audits"])).unproved:
        count = dict(zip(names, outcomes[-len(names) :], strict=True))
        audited = Audit.total(count["audits"])
    sources, bad_rows = chain.from_iterable(count.get("files", ())), in_order(count.get("bad_rows", ()))
    with errors_to_launcher():
        report = Publisher(job, audited, scratch).publish(list(count["pieces"]), sources, bad_rows)
    count_rows(audited)
    return report
