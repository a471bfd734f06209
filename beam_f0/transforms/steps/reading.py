"""Reading tasks, and auditing what their receipts say.

tasks -> read -> rows
             \\-> receipts -> by file -> audits, added up in a tree
                                    \\-> bad rows, with the lines that they have in their files
"""

import zlib
from collections.abc import Iterable, Iterator
from itertools import accumulate
from typing import Any, NamedTuple

import apache_beam as beam
import numpy as np
from apache_beam.metrics import Metrics
from apache_beam.pvalue import TaggedOutput

from beam_f0.columnar.pieces import packed
from beam_f0.errors import JobError
from beam_f0.io.paths import Source
from beam_f0.options.jobs import InputOptions
from beam_f0.readers import audit
from beam_f0.readers.audit import Audit
from beam_f0.readers.formats import open_reader
from beam_f0.readers.progress import LocalProgress
from beam_f0.readers.reader import BadRow, Reader, Receipt
from beam_f0.readers.selection import Rows, Selection
from beam_f0.readers.tasks import Part, Task
from beam_f0.transforms.steps.planning import file_of, reporting
from beam_f0.transforms.steps.sizes import stays_on_its_worker

METRICS = "beam_f0"
"""The namespace of the counters."""

_RECEIPTS, _AUDITS, _BAD_ROWS, _FILES = "receipts", "audits", "bad_rows", "files"
_BAD_ROW_CHARACTERS = 1 << 20


class BadRows(NamedTuple):
    """A few megabytes of them at most."""

    source: Source
    start: int
    """That of the range which they lie in."""
    rows: list[BadRow]


stays_on_its_worker(
    Rows, lambda rows: sum(part.get_total_buffer_size() for parts in rows.counted.values() for part in parts)
)


class ReadFn(beam.DoFn):
    output_type: Any = Rows

    def __init__(self, options: InputOptions, usual_names: list[str], progress: LocalProgress) -> None:
        self.options, self.usual_names, self._progress = options, usual_names, progress
        self._bytes_read = Metrics.counter(METRICS, "bytes_read")

    def setup(self) -> None:
        # Once glibc has seen a large allocation freed, it reuses memory instead of faulting in new pages.
        np.empty(31 << 20, np.uint8)

    def process(self, task: Task) -> Iterator[Any]:
        receipts = [Receipt(part.source, part.span) for part in task]
        with reporting(self.options):
            try:
                for part, receipt in zip(task, receipts, strict=True):
                    yield from self._read(part, receipt, file_of(task))
            except JobError as error:
                self._progress.failure = error
                raise
        yield TaggedOutput(_RECEIPTS, (file_of(task), receipts))

    def output(self, rows: Rows, reader: Reader) -> Any:
        return rows

    def fail(self, reader: Reader, receipt: Receipt) -> None:
        """A later range may have begun inside quotes, so only the audit can tell if its failure is real."""
        if receipt.failure and receipt.span.start == 0:
            raise receipt.error(receipt.failure)

    def _read(self, part: Part, receipt: Receipt, key: str) -> Iterator[Any]:
        reader = part.reader or open_reader(part.source, self.options)
        if reader.is_empty():
            return
        reported, first_bad = 0, list[BadRow]()

        def settle() -> Iterator[TaggedOutput]:
            nonlocal reported, first_bad
            self._bytes_read.inc(receipt.bytes_read - reported)
            self._progress.advance(receipt.bytes_read - reported)
            reported, bad, receipt.bad_rows = receipt.bytes_read, sorted(receipt.bad_rows), []
            first_bad = sorted(first_bad + bad[:1])[:1]
            kept = bad if self.options.bad_rows_place else []
            for rows in packed(kept, lambda row: len(row.reason) + len(row.text) + 16, _BAD_ROW_CHARACTERS):
                yield TaggedOutput(_RECEIPTS, (key, BadRows(part.source, part.span.start, rows)))

        for rows in Selection(reader, self.usual_names).read(receipt):
            if rows.length:
                yield self.output(rows, reader)
            yield from settle()
        yield from settle()
        receipt.bad_rows = first_bad
        if receipt.failure:
            self.fail(reader, receipt)


class ReadTasks(beam.PTransform):
    """Tasks to a dict of collections: `rows`, and a few `audits`, which add up in so many `branches`.

    If the options keep bad rows, `bad_rows` has `BadRows`. With `lists_files`, `files` has lists of sources.
    """

    def __init__(self, fn: ReadFn, branches: int | None, lists_files: bool = False) -> None:
        super().__init__()
        self._fn, self._branches = fn, branches
        self._details = [_BAD_ROWS] * bool(fn.options.bad_rows_place) + [_FILES] * lists_files

    def expand(self, tasks: beam.PCollection) -> Any:
        read = tasks | "Read" >> beam.ParDo(self._fn).with_outputs(_RECEIPTS, main="rows")
        audited = (
            typed(read[_RECEIPTS], tuple[str, Any])
            | "By file" >> beam.GroupByKey()
            | "Audit"
            >> beam.FlatMap(_audit, self._fn.options)
            .with_output_types(Any)
            .with_outputs(_BAD_ROWS, _FILES, main=_AUDITS)
        )
        audits = alone(audited, _AUDITS)
        if self._branches:
            audits = (
                audits
                | "Branch" >> beam.Map(_branch, self._branches).with_output_types(tuple[int, Any])
                | "Add up" >> beam.CombinePerKey(Audit.total).with_output_types(tuple[int, Any])
                | "Audits" >> beam.Values()
            )
        details = {tag: alone(audited, tag) for tag in self._details}
        return {"rows": typed(read.rows, self._fn.output_type), _AUDITS: audits, **details}


def typed(output: beam.PCollection, kind: Any) -> beam.PCollection:
    """One of a step's outputs. Under --runtime_type_check, a hint on the step would apply to them all."""
    output.element_type = beam.typehints.typehints.normalize(kind)
    return output


def alone(outputs: Any, tag: str) -> beam.PCollection:
    """One of a step's outputs, fit for a side input. The BundleBasedDirectRunner would mix them up."""
    return outputs[tag] | f"Only {tag}" >> beam.Map(_same)


def _same(element: Any) -> Any:
    return element


def _audit(group: tuple[str, Iterable[Any]], options: InputOptions) -> Iterator[Any]:
    items: Iterable[list[Receipt] | BadRows] = group[1]
    files = audit.by_file(receipt for item in items if isinstance(item, list) for receipt in item)
    with reporting(options):
        yield Audit.of(files)
    yield TaggedOutput(_FILES, list(files))
    lines_before = {
        (source, receipt.span.start): lines
        for source, ranges in files.items()
        for receipt, lines in zip(
            ranges, accumulate((each.lines for each in ranges), initial=0), strict=False
        )
    }
    for item in items:
        if isinstance(item, BadRows):
            lines = lines_before[item.source, item.start]
            rows = [BadRow(lines + line, reason, text) for line, reason, text in item.rows]
            yield TaggedOutput(_BAD_ROWS, item._replace(rows=rows))


def _branch(audited: Audit, branches: int) -> tuple[int, Audit]:
    return zlib.crc32(ascii(list(audited.files)[:1]).encode()) % branches, audited


def in_order(pieces: Iterable[BadRows]) -> Iterator[tuple[Source, BadRow]]:
    for piece in sorted(pieces, key=lambda piece: (piece.source, piece.rows[0].line)):
        yield from ((piece.source, row) for row in piece.rows)


def count_rows(audited: Audit) -> None:
    """Only after the audit is it known which readings count."""
    rejected = sum(receipt.rows_rejected for receipt in audited.receipts)
    Metrics.counter(METRICS, "rows_read").inc(audited.rows + rejected)
    Metrics.counter(METRICS, "rows_counted").inc(audited.rows)
    Metrics.counter(METRICS, "rows_rejected").inc(rejected)
