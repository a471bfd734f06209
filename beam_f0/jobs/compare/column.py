"""Reading one column into memory, as `count` would read it, so that it can be counted many times."""

from typing import NamedTuple

import pyarrow as pa

from beam_f0.columnar.keys import without_views
from beam_f0.columnar.names import Column
from beam_f0.errors import DataError, UsageError, quoted
from beam_f0.io import finding
from beam_f0.options.compare import CompareJob
from beam_f0.readers import audit, survey
from beam_f0.readers.formats import open_reader
from beam_f0.readers.reader import WHOLE, Receipt
from beam_f0.readers.selection import Selection
from beam_f0.results import counts as results
from beam_f0.results.outputs import check_targets

MOST_ROWS = 2_000_000
MOST_BYTES = 256 << 20


class HeldColumn(NamedTuple):
    name: str
    batches: list[pa.Array]
    """Their types may differ from file to file."""
    rows: int
    notes: list[str]


def read_column(job: CompareJob) -> HeldColumn:
    (name,), sources = job.column, finding.find_sources(job.input, job.snapshot)
    check_targets([job.plot, job.bad_rows], sources)
    if job.bad_rows:
        results.check_output(job.bad_rows)
    usual_names = survey.usual_names(sources, job)
    sources = [source for source in sources if not survey.is_ruled_out(source, job, usual_names)]
    receipts, batches, rows, size = [Receipt(source, WHOLE) for source in sources], [], 0, 0
    for receipt in receipts:
        reader = open_reader(receipt.source, job)
        for selected in () if reader.is_empty() else Selection(reader, usual_names).read(receipt):
            batches.append(_joined(selected.counted[name]))
            rows, size = rows + selected.length, size + batches[-1].nbytes
            _check_room(rows, size)
        if receipt.failure:
            raise receipt.error(receipt.failure)

    files = audit.by_file(receipts)
    (audited := audit.Audit.of(files)).check(job)
    if job.bad_rows:
        results.write_table(results.bad_row_table(audit.bad_rows(files)), job.bad_rows)
    if not any(receipt.kinds for receipt in receipts):
        raise DataError(f"{quoted(name)} has no values, so there is nothing to compare")
    return HeldColumn(name, batches, rows, audited.notes(job.bad_rows))


def _joined(parts: list[Column]) -> pa.Array:
    arrays = list(map(without_views, parts))
    return arrays[0] if len(arrays) == 1 else pa.StructArray.from_arrays(arrays, map(str, range(len(arrays))))


def _check_room(rows: int, size: int) -> None:
    if rows > MOST_ROWS or size > MOST_BYTES:
        limit = f"{MOST_ROWS:,} rows" if rows > MOST_ROWS else f"{MOST_BYTES >> 20} MiB"
        raise UsageError(
            f"compare holds the column in memory, and this one has more than {limit}; "
            "name fewer files, or pipe in a part: head -n 1000000 FILE | beam-f0 compare - -c COLUMN"
        )
