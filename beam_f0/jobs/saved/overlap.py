"""The overlap job: saved tables, or the keys of them, as sets that are compared in pairs. No Beam runs."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations
from typing import Any, NamedTuple

import pyarrow as pa

from beam_f0.columnar import keys as keying
from beam_f0.errors import DataError, UsageError, quoted
from beam_f0.options.saved import OverlapJob
from beam_f0.results import counts as results
from beam_f0.results.outputs import check_targets
from beam_f0.results.saved.compatibility import (
    check_compatible,
    check_value_kinds,
    kind_of,
    open_saved,
    unchecked_types,
)
from beam_f0.results.saved.merging import RollUp
from beam_f0.results.saved.precision import coarsening
from beam_f0.results.saved.reader import SavedFile
from beam_f0.results.saved.rewritten import lost_headers
from beam_f0.results.saved.selecting import Where, where_of
from beam_f0.sketches.base import Sketch
from beam_f0.sketches.comparing import ENOUGH_HASHES, Overlap, overlap_and_evidence
from beam_f0.sketches.estimate import MAX_COUNT, Estimate, at_most
from beam_f0.sketches.kmv import KMV, MAX_K
from beam_f0.sketches.lsb import LSB
from beam_f0.sketches.overlap import Similarity

MAX_SETS = 200
MAX_PLOTTED_SETS = 60


@dataclass(frozen=True)
class Sets:
    columns: list[str]
    parts: dict[str, pa.Array]
    """What tells the sets apart: their keys, or their files."""
    names: list[Any]
    """The same, for JSON."""
    sketches: list[Sketch]
    most: list[int]
    """No set has more values than its rows held."""
    notes: list[str]

    def size(self, index: int, confidence: float) -> Estimate:
        return at_most(self.sketches[index].estimate(confidence), self.most[index])


class Pair(NamedTuple):
    a: int
    b: int
    counts: dict[str, Estimate]
    jaccard: Similarity
    scarce: dict[str, int]
    """The counts that rest on too few hashes, and on how many."""


def read_sets(job: OverlapJob) -> Sets:
    files = open_saved(job.input)
    check_targets([job.plot], [file.source for file in files])
    for file in files:
        if not isinstance(file.header.template, KMV | LSB):
            raise DataError(
                f"{file.source} holds sketches of the kind {kind_of(file)}, which cannot be "
                "intersected. Count again with --sketch kmv or lsb."
            )
    check_compatible(files)
    where = where_of(job.where, files, job.timezone)
    return _keys_as_sets(files, job, where) if job.by else _files_as_sets(files, job, where)


def _files_as_sets(files: list[SavedFile], job: OverlapJob, where: Where | None) -> Sets:
    if len(files) < 2:
        keys = ", ".join(map(quoted, files[0].key_names))
        cure = f", or compare its keys with --by: it has {keys}" if keys else ""
        raise UsageError(f"{files[0].source} is only one table; name another{cure}")
    _check_count(len(files), "tables", job)
    wanted = job.column * len(files) if len(job.column) == 1 else job.column
    if wanted and len(wanted) != len(files):
        raise UsageError(f"give -c once, or once for each of the {len(files)} tables")
    roll_ups = [
        RollUp([file], (), wanted[index : index + 1], where=where) for index, file in enumerate(files)
    ]
    columns = [roll_up.only_column() for roll_up in roll_ups]
    check_value_kinds(columns[0], list(zip(files, columns, strict=True)))
    sketches, most, notes = [], [], lost_headers(files) + unchecked_types(files) + coarsening(files)[1]
    for file, roll_up in zip(files, roll_ups, strict=True):
        table, found = roll_up.sets()
        sketches += found or [file.header.template]
        most += most_values(table) or [0]
        if not found:
            notes.append(f"{file.source} has no saved row that passes --where, so its set is empty")
    names = [str(file.source) for file in files]
    texts = pa.array([name.encode(errors="backslashreplace").decode() for name in names])
    return Sets(list(dict.fromkeys(columns)), {"table": texts}, names, sketches, most, notes)


def _keys_as_sets(files: list[SavedFile], job: OverlapJob, where: Where | None) -> Sets:
    if len(job.column) > 1:
        raise UsageError("with --by, give -c once")
    roll_up = RollUp(files, job.by, job.column, where=where)
    column, what = roll_up.only_column(), f"values of {', '.join(map(quoted, job.by))}"
    for file in roll_up.files:  # Keys are much quicker to count than sketches are to merge.
        if (rows := roll_up.wanted(file, file.outline())).num_rows:
            keys = {name: results.keys_of(rows)[name] for name in roll_up.key_names(file).values()}
            _check_count(int(keying.group(keys, rows.num_rows)[0].max()) + 1, what, job)
    table, sketches = roll_up.sets()
    _check_count(table.num_rows, what, job)
    if table.num_rows < 2:
        raise DataError(f"a comparison needs two {what}, and the saved sketches have {table.num_rows}")
    parts = results.keys_of(table)
    values = zip(*map(results.json_values, parts.values()), strict=True)
    names = [dict(zip(parts, row, strict=True)) for row in values]
    return Sets([column], parts, names, sketches, most_values(table), roll_up.notes)


def _check_count(count: int, what: str, job: OverlapJob) -> None:
    most, action = (MAX_PLOTTED_SETS, "--plot draws") if job.plot else (MAX_SETS, "overlap compares")
    if count > most:
        raise UsageError(
            f"there are at least {count:,} {what}, or {math.comb(count, 2):,} pairs, and {action} at most "
            f"{most} sets. Choose fewer tables or a coarser key."
        )


def most_values(table: pa.Table) -> list[int]:
    sizes = table.select(["rows", "nulls"]).to_pylist()
    return [MAX_COUNT if row["rows"] is None else row["rows"] - row["nulls"] for row in sizes]


def compare(sets: Sets, confidence: float) -> Iterator[Pair]:
    for (i, a), (j, b) in combinations(enumerate(sets.sketches), 2):
        (*found, jaccard), evidence = overlap_and_evidence(a, b, confidence)
        most_a, most_b = sets.most[i], sets.most[j]
        ceilings = [most_a + most_b, min(most_a, most_b), most_a, most_b]
        counts = dict(zip(Overlap._fields, map(at_most, found, ceilings), strict=False))
        hashes = zip(counts.items(), evidence, strict=True)
        scarce = {name: count for (name, each), count in hashes if count < ENOUGH_HASHES and not each.exact}
        yield Pair(i, j, counts, jaccard, scarce)


def as_record(sets: Sets, pair: Pair) -> dict[str, object]:
    """The fields of `--json`."""
    measures = {name: count._asdict() for name, count in pair.counts.items()}
    return {"a": sets.names[pair.a], "b": sets.names[pair.b], **measures, "jaccard": pair.jaccard._asdict()}


def advice(sets: Sets, pairs: list[Pair]) -> str | None:
    """What to do about the results that rest on too few hashes, if there are any."""
    scarce = [(pair, name, count) for pair in pairs for name, count in pair.scarce.items()]
    if not scarce:
        return None
    if isinstance(sets.sketches[0], LSB):
        return (
            f"{len(scarce):,} of the counts {'is' if len(scarce) == 1 else 'are'} small beside the sets, "
            "so go by the bounds. Counting again with half the --error halves their width."
        )
    needed = 0.0
    for pair, name, _ in scarce:
        largest = max(sets.sketches[index].estimate().upper for index in (pair.a, pair.b))
        # A sketch keeps k / n of its set, so this k leaves enough of the result, or else keeps everything.
        needed = max(needed, largest * min(ENOUGH_HASHES / max(pair.counts[name].value, 1), 1))
    error = 2 / math.sqrt(needed)
    digits = 1 - math.floor(math.log10(error))
    error = math.floor(error * 10**digits) / 10**digits
    problem = (
        f"{len(scarce):,} of the counts {'rests' if len(scarce) == 1 else 'rest'} on fewer than "
        f"{ENOUGH_HASHES} hashes (as few as {min(count for *_, count in scarce)}), so go by the bounds."
    )
    if 4 / error**2 > MAX_K:
        return f"{problem} Halving count's --error keeps four times as many, but no sketch could keep enough."
    return (
        f"{problem} Counting again with --error {error:.{digits}f} keeps up to {math.ceil(4 / error**2):,} "
        f"hashes a set, which should leave about {ENOUGH_HASHES} for each or make it exact."
    )
