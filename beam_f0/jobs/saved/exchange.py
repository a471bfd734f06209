"""The export and import jobs."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial

import pyarrow as pa
import pyarrow.compute as pc

from beam_f0.columnar import names
from beam_f0.columnar.time.windows import WindowRule
from beam_f0.errors import DataError, UsageError, quoted, restated
from beam_f0.io import finding, writing
from beam_f0.options.saved import ExportJob, ImportJob
from beam_f0.results import counts as results
from beam_f0.results.counts import SKETCH
from beam_f0.results.outputs import check_outputs, check_targets
from beam_f0.results.saved.bigquery_types import recorded_kinds, value_type
from beam_f0.results.saved.compatibility import open_saved, with_kinds
from beam_f0.results.saved.folders import open_tables
from beam_f0.results.saved.imported import FILE_KEY, BareSketch, open_imported
from beam_f0.results.saved.merging import RollUp
from beam_f0.results.saved.reader import SavedFile, require
from beam_f0.results.saved.rewritten import lost_headers
from beam_f0.results.saved.writer import write_saved
from beam_f0.sketches.base import Sketch
from beam_f0.sketches.estimate import DEFAULT_CONFIDENCE
from beam_f0.sketches.interop.bigquery import to_bigquery
from beam_f0.sketches.interop.datasketches import to_datasketches

_KIND_OF_TYPE = {"int": "numbers", "float": "numbers", "text": "text"}

Converter = Callable[[Sketch], bytes | None]


def export(job: ExportJob) -> tuple[int, list[str]]:
    """Write the output. Returns the number of sketches, and what the other side must know."""
    files = open_saved(job.input)
    check_targets([job.output], [file.source for file in files])
    file, notes = files[0], lost_headers(files)
    if len(files) > 1:
        roll_up = _as_they_are(files, _shared_keys(files), job.column)
        file, notes = roll_up.as_file(", ".join(job.input)), roll_up.notes + _dropped_keys(files)
    columns = [require(name, file.columns, file.source) for name in job.column] or file.columns
    is_table = job.output.lower().endswith(".parquet")
    convert: Converter = partial(to_datasketches, compressed=job.compressed)
    if job.to == "bigquery":
        if job.compressed:
            raise UsageError("--compressed is for --to datasketches; BigQuery's sketches have one form")
        convert = _to_bigquery_or_null if is_table else to_bigquery
    with restated(ValueError, DataError, file.source):
        convert(file.header.template)  # The wrong kind is refused even in a table of no rows.
        tables = list(_converted(file, columns, convert))
    table = pa.concat_tables(tables) if tables else results.no_counts(file.key_names)
    if is_table:
        write_saved(table, replace(file.header, sketch_format=job.to), job.output)
    elif table.num_rows == 1:
        with writing.replacing(job.output) as output:
            output.write(table[SKETCH][0].as_py())
    else:
        raise UsageError(
            f"{job.output}: a .sk file holds one sketch, and there are {table.num_rows:,}. "
            "Write a .parquet table, choose a column with -c, or unite them with `beam-f0 merge --save`."
        )
    return table.num_rows, notes + [note for column in columns for note in _type_notes(file, column)]


def _to_bigquery_or_null(sketch: Sketch) -> bytes | None:
    """NULL for no values, as HLL_COUNT.INIT gives: an empty sketch has no type for a merge to start from."""
    converted = to_bigquery(sketch)
    return converted if value_type(sketch) else None


def _converted(file: SavedFile, columns: list[str], convert: Converter) -> Iterator[pa.Table]:
    for table in file.batches():
        table = table.filter(pc.is_in(table["column"], pa.array(columns, pa.string())))
        stored = pa.array(map(convert, file.sketches(table)), pa.large_binary())
        yield table.set_column(table.column_names.index(SKETCH), SKETCH, stored)


def _type_notes(file: SavedFile, column: str) -> Iterator[str]:
    parts = names.split(column, file.header.kinds)
    kinds = set(file.header.kinds.get(parts[0], ()))
    if len(parts) > 1 or kinds - {"text", "numbers"}:
        yield (
            f"only beam_f0 hashes the values of {quoted(column)} this way, so these sketches merge with "
            "one another, but not with any that the other system builds"
        )
    elif kinds == {"text"}:
        yield (
            f"{quoted(column)} was counted as text. If the other system holds it as integers, "
            f"each id would count twice: count with --type {column}=int."
        )


def plan_import(job: ImportJob) -> RollUp:
    sources = finding.find_sources(job.input)
    if not sources:
        raise UsageError(f"{', '.join(job.input)}: there is no sketch here")
    check_outputs(job, sources)
    files = with_kinds(
        [_described(file, job) for file in open_tables(sources, partial(open_imported, options=job))]
    )
    by = job.by or [
        name for name in _shared_keys(files) if name != FILE_KEY or not isinstance(files[0], BareSketch)
    ]
    return _as_they_are(files, by, job.column, job.window_rule(), job.confidence)


def _shared_keys(files: list[SavedFile]) -> list[str]:
    return [name for name in files[0].key_names if all(name in file.key_names for file in files)]


def _dropped_keys(files: list[SavedFile]) -> list[str]:
    dropped = {name for file in files for name in file.key_names}.difference(_shared_keys(files))
    return [f"not every table has the key {quoted(name)}, so it is merged over" for name in sorted(dropped)]


def _as_they_are(
    files: list[SavedFile],
    by: Sequence[str],
    columns: Sequence[str],
    rule: WindowRule | None = None,
    confidence: float = DEFAULT_CONFIDENCE,
) -> RollUp:
    """The merge that keeps the tables' windows, whether or not they follow a rule."""
    rules = {file.header.rule for file in files}
    if rule or not any(file.has_windows for file in files):
        return RollUp(files, by, columns, rule, confidence)
    if len(rules) > 1 and all(rules):  # The longest may be made of the others.
        return RollUp(
            files,
            by,
            columns,
            max(filter(None, rules), key=lambda each: (each.size.longest, str(each))),
            confidence,
        )
    if odd := next((file for file in files if not file.has_windows), None):
        raise UsageError(f"{odd.source} has no windows and other tables do; unite them with `beam-f0 merge`")
    return RollUp(
        files, by, columns, rules.pop() if len(rules) == 1 else None, confidence, keeps_windows=True
    )


def _described(file: SavedFile, job: ImportJob) -> SavedFile:
    declared = {require(name, file.columns, "--type"): [_KIND_OF_TYPE[kind]] for name, kind in job.type}
    known = recorded_kinds(file) | file.header.kinds
    for column, kinds in declared.items():
        if known.get(column) and known[column] != kinds:
            raise DataError(
                f"{file.source}: --type says that {quoted(column)} holds {kinds[0]}, "
                f"but its sketches are of {' and '.join(known[column])}"
            )
    return replace(file, header=replace(file.header, kinds=known | declared))
