"""The public transform that reads files as Arrow tables, as `beam-f0 count` reads them."""

import copy
import json
import logging
import os
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple, Self

import apache_beam as beam
import pyarrow as pa
from apache_beam.pvalue import AsIter

from beam_f0.columnar import names
from beam_f0.columnar.time.windows import START
from beam_f0.options.jobs import TableOptions
from beam_f0.options.keywords import KeywordError, for_keywords, job_from_keywords, keyword_errors
from beam_f0.readers import audit, survey
from beam_f0.readers.audit import Audit
from beam_f0.readers.progress import LocalProgress
from beam_f0.readers.reader import Reader, Receipt, Span
from beam_f0.readers.selection import Rows, Selection
from beam_f0.results import counts as results
from beam_f0.results.outputs import check_targets
from beam_f0.transforms import lineage
from beam_f0.transforms.parallelism import branch_count, options_of
from beam_f0.transforms.steps.planning import PlanTasks, Preview, ProveTasks, reporting, without_inputs
from beam_f0.transforms.steps.reading import BadRows, ReadFn, ReadTasks, count_rows, in_order

_METADATA_KEY = b"beam_f0"


class BadRow(NamedTuple):
    """A row that could not be read. In a file that has no lines, `line` counts rows.

    Example:
        tables, bad_rows = p | f0.ReadTables("visits/").with_bad_rows()
        bad_rows | beam.Map(lambda row: f"{row.file}, line {row.line}: {row.reason}")
    """

    file: str
    line: int
    reason: str
    text: str


beam.coders.registry.register_coder(BadRow, beam.coders.RowCoder)


class TablesRead(NamedTuple):
    """What `ReadTables` tells later transforms."""

    options: TableOptions
    preview: Preview
    checked: beam.PCollection
    """It has an element once all the files have been found to agree."""

    def require(self, wanted: list[str]) -> None:
        """Refuse a column or combination that the tables plainly lack."""
        options = self.options
        if not options.column:
            with keyword_errors(TableOptions):
                survey.usual_names(self.preview.sources, replace(options, column=tuple(wanted)))
            return
        asked = [*options.column, *options.by, *filter(None, [options.time])]
        read = list(dict.fromkeys(part for name in asked for part in (name, *name.split("+"))))
        for part in (part for name in wanted for part in names.split(name, read)):
            if not any(part.startswith(f"{column}.") for column in read):
                names.require(part, read)


class ReadTables(beam.PTransform):
    """Reads files as Arrow tables of a few megabytes, in which every row comes exactly once.

        tables = p | f0.ReadTables("visits/", columns=["user", "country", "at"], null=["NA"])

    Args:
        input: A file, folder, glob, Beam path, or Delta or Iceberg table. `more` are others.
        columns: Those to read, by default all. `user.id` reaches into nested data.
        **options: The reading options of `beam-f0 count`, such as `where`, `null`, `type`, `normalize`,
            `format`, `regex` and `on_bad_row`. The column that `time` names comes as UTC timestamps in whole
            seconds, read with `time_format` and `timezone`, and a row without a time is then a bad row.

    A column's Arrow type follows its file, and text may come dictionary-encoded. A column that only some
    files or records have is null in the others if `columns` names it, and otherwise absent from their tables.
    """

    def __init__(
        self,
        input: str | os.PathLike[str] | Iterable[str | os.PathLike[str]],
        *more: str | os.PathLike[str],
        columns: Iterable[str] | str | None = None,
        **options: Any,
    ) -> None:
        super().__init__()
        inputs = [input, *more] if isinstance(input, str | os.PathLike) else [*input, *more]
        self._options = job_from_keywords(TableOptions, input=inputs, columns=columns, **options)
        with keyword_errors(TableOptions):
            self._preview = Preview.of(self._options)
            if self._options.bad_rows:
                check_targets([self._options.bad_rows], self._preview.inputs)

    def with_bad_rows(self) -> Self:
        """The same transform, which skips bad rows and gives a pair: the tables, and a `BadRow` for each."""
        if self._options.on_bad_row == "fail":
            raise KeywordError("with_bad_rows() skips bad rows, so it cannot go with on_bad_row='fail'")
        twin = copy.copy(self)
        twin._options = replace(self._options, gives_bad_rows=True)
        return twin

    def display_data(self) -> dict[str, Any]:
        return {"input": self._options.input[0], "columns": ", ".join(self._options.column)}

    def expand(self, begin: beam.pvalue.PBegin) -> Any:
        options, preview, beam_options = (
            without_inputs(self._options),
            self._preview,
            options_of(begin.pipeline),
        )
        plan = PlanTasks(self._options, preview, beam_options)
        tasks = begin | "Plan" >> plan
        if plan.is_guess:
            tasks |= "Prove" >> ProveTasks()
        fn = _ReadTablesFn(options, preview.usual_names, LocalProgress())
        read = tasks | "Read" >> ReadTasks(fn, branch_count(beam_options, preview.total_bytes))
        kept = [AsIter(read["bad_rows"])] if options.bad_rows else []
        check = beam.Map(_check, options, AsIter(read["audits"]), *kept)
        checked = begin | "Once" >> beam.Impulse() | "Check" >> check
        tables = lineage.tell(read["rows"], TablesRead(options, preview, checked))
        if not options.gives_bad_rows:
            return tables
        return tables, read["bad_rows"] | "Bad rows" >> beam.FlatMap(_bad_rows).with_output_types(BadRow)


class _ReadTablesFn(ReadFn):
    output_type = pa.Table

    def output(self, rows: Rows, reader: Reader) -> pa.Table:
        columns: dict[str, names.Column] = {}
        for name, parts in rows.counted.items():
            part_names = names.split(name, reader.available()) if len(parts) > 1 else [name]
            columns.update(zip(part_names, parts, strict=True))
        columns |= {name: column for name, column in rows.keys.items() if name != START}
        if (time := self.options.time) and rows.times is not None:
            columns[names.find(time, columns) or time] = pa.array(rows.times, pa.timestamp("s", "UTC"))
        facts = json.dumps({"normalize": self.options.normalize or (), "schemaless": reader.is_schemaless})
        return pa.table(columns, metadata={_METADATA_KEY: facts})

    def fail(self, reader: Reader, receipt: Receipt) -> None:
        """No later step may take these tables for all. What lies before the range gives the row its line."""
        super().fail(reader, receipt)
        before = Receipt(receipt.source, Span(0, receipt.span.start))
        deque(Selection(reader, self.usual_names).read(before), maxlen=0)
        Audit.of(audit.by_file([before, receipt])).check(self.options)


def how_read(schema: pa.Schema, usual_steps: tuple[str, ...]) -> tuple[tuple[str, ...], bool]:
    """The `normalize` steps that a table from `ReadTables` went through, and whether it came from JSON."""
    facts = json.loads((schema.metadata or {}).get(_METADATA_KEY, "{}"))
    return tuple(facts.get("normalize", usual_steps)), bool(facts.get("schemaless"))


def normalize_steps(batches: beam.PCollection) -> tuple[str, ...]:
    """Those of every `ReadTables` upstream, if they agree. A pandas frame has lost its table's metadata."""
    steps = {read.options.normalize or () for read in lineage.told_upstream(batches, TablesRead)}
    return steps.pop() if len(steps) == 1 else ()


def _check(
    _: bytes, options: TableOptions, audits: Iterable[Audit], bad_rows: Iterable[BadRows] = ()
) -> bool:
    audited = Audit.total(audits)
    with reporting(options):
        audited.check(options)
        if options.bad_rows:
            results.write_table(results.bad_row_table(in_order(bad_rows)), options.bad_rows)
    for note in audited.notes(options.bad_rows_place):
        logging.getLogger("beam_f0").warning("%s", for_keywords(note, TableOptions))
    count_rows(audited)
    return True


def _bad_rows(piece: BadRows) -> Iterator[BadRow]:
    return (BadRow(**row) for row in results.bad_row_table(in_order([piece])).to_pylist())
