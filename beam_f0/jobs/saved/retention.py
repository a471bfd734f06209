"""The retention job: cohorts, by the window in which a value was first seen, and their returns."""

from itertools import pairwise

import numpy as np
import pyarrow as pa

from beam_f0.columnar import keys as keying
from beam_f0.columnar.time.windows import END, START, WindowRule
from beam_f0.errors import DataError, UsageError, counted
from beam_f0.options.saved import RetentionJob
from beam_f0.results import counts as results
from beam_f0.results.outputs import check_targets
from beam_f0.results.report import Report
from beam_f0.results.saved.compatibility import kind_of, open_saved
from beam_f0.results.saved.merging import RollUp
from beam_f0.results.saved.rewindowing import steps_of
from beam_f0.results.saved.selecting import where_of
from beam_f0.sketches.base import NO_HASHES
from beam_f0.sketches.cohorts import cohorts
from beam_f0.sketches.comparing import ENOUGH_HASHES
from beam_f0.sketches.kmv import HASH_RANGE, KMV
from beam_f0.sketches.overlap import Sample

MOST_CELLS = 1_000_000
COHORT, PERIOD, SHARE = "cohort_start", "period", "share"

_NOBODY = Sample(NO_HASHES, HASH_RANGE, False, 0)


def run_retention(job: RetentionJob) -> tuple[Report, WindowRule]:
    files = open_saved(job.input)
    if job.output:
        results.check_output(job.output)
    check_targets([job.output, job.plot], [file.source for file in files])
    rule, where = (
        steps_of(files, job.window, job.timezone, "retention"),
        where_of(job.where, files, job.timezone),
    )
    roll_up = RollUp(files, job.by, job.column, rule, job.confidence, where)
    if not isinstance(roll_up.header.template, KMV):
        raise DataError(
            f"{files[0].source} holds sketches of the kind {kind_of(files[0])}, which cannot follow a "
            "cohort. Count again with --sketch kmv."
        )
    coverage = roll_up.coverage()[roll_up.only_column()]
    windows = coverage.cells(rule)
    _check_size(1, len(windows))
    sets, sketches = roll_up.sets()
    if not sketches:
        raise DataError("no saved row passes --where")

    keys, places = (
        results.keys_of(sets),
        windows.searchsorted(rule.every.index(results.edges(sets)[0], rule.zone)),
    )
    key_starts = np.flatnonzero(np.diff(keying.group(keys, len(sets))[0], prepend=-1)).tolist()
    _check_size(len(key_starts), len(windows))
    cells = []
    for start, stop in pairwise([*key_starts, len(sets)]):
        samples = [_NOBODY] * len(windows)
        for place, sketch in zip(places[start:stop].tolist(), sketches[start:stop], strict=True):
            assert isinstance(sketch, KMV)
            samples[place] = sketch._sample()
        cells += [(start, *cell[:2], *cell.size, cell.hashes) for cell in cohorts(samples, job.confidence)]

    row, cohort, later, distinct, lower, upper, exact, hashes = np.array(cells, np.int64).reshape(-1, 8).T
    starts, ends = rule.bounds(windows)
    is_whole, sizes = coverage.covers(starts, ends, rule), distinct[np.arange(len(row)) - (later - cohort)]
    fields = {
        PERIOD: windows[later] - windows[cohort],
        "distinct": distinct,
        "lower": lower,
        "upper": upper,
        "exact": exact > 0,
        SHARE: pa.array(distinct / np.maximum(sizes, 1), mask=sizes == 0),
        results.FEW_HASHES: (hashes < ENOUGH_HASHES) & (exact == 0),
        results.COMPLETE: is_whole[cohort] & is_whole[later],
    }
    keys = {name: key.take(row) for name, key in keys.items()}
    keys |= keying.from_numpy({START: starts[later], END: ends[later]})
    table = results.result_table(
        roll_up.columns[0], keys, {name: pa.array(each) for name, each in fields.items()}
    )
    table = table.add_column(2, COHORT, pa.array(starts[cohort] * 10**6, results.INSTANT))
    if job.output:
        results.write_table(table, job.output)
    notes = list(roll_up.notes)
    if missing := int(windows[-1] - windows[0] + 1 - len(windows)):
        notes.append(
            f"the history lacks {counted(missing, 'window')}, whose new values count as new when next seen"
        )
    return Report(table, notes), rule


def _check_size(keys: int, windows: int) -> None:
    if (cells := keys * windows * (windows + 1) // 2) > MOST_CELLS:
        raise UsageError(
            f"{windows:,} windows{f' for each of {keys:,} keys' * (keys > 1)} make {cells:,} counts, "
            f"and the most is {MOST_CELLS:,}. Give a longer --window, or choose fewer rows with --where."
        )
