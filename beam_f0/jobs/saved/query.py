"""The query job: the size of a set expression over selections of saved tables. No Beam runs."""

import operator
from collections.abc import Mapping
from functools import reduce

import pyarrow as pa

from beam_f0.errors import DataError, UsageError, quoted
from beam_f0.jobs.saved.overlap import most_values
from beam_f0.options.expression import Expression, Selection, parse_expression, selections
from beam_f0.options.saved import QueryJob
from beam_f0.results.counts import FEW_HASHES
from beam_f0.results.report import Report
from beam_f0.results.saved.compatibility import check_value_kinds, kind_of, open_saved
from beam_f0.results.saved.merging import RollUp
from beam_f0.results.saved.selecting import where_of
from beam_f0.sketches.base import Sketch
from beam_f0.sketches.comparing import ENOUGH_HASHES, as_sample, overlap_and_evidence
from beam_f0.sketches.estimate import MAX_COUNT, Estimate, at_most
from beam_f0.sketches.kmv import KMV
from beam_f0.sketches.lsb import LSB

_OPERATIONS = {"|": operator.or_, "&": operator.and_, "-": operator.sub}


class _WrongKind(TypeError):
    pass


def run_query(job: QueryJob) -> Report:
    expression, files = parse_expression(job.text), open_saved(job.tables)
    roll_ups = {
        each: RollUp(
            files, (), job.column, where=where_of(each.condition, files, job.timezone, "the expression")
        )
        for each in selections(expression)
    }
    sketches, most, columns, notes = {}, {}, set(), list(next(iter(roll_ups.values())).notes)
    for selection, roll_up in roll_ups.items():
        table, found = roll_up.sets()
        if len(found) > 1:
            raise UsageError(
                f"the expression, at character {selection.place:,}: this selects the columns "
                f"{', '.join(map(quoted, table['column'].to_pylist()))}; "
                "choose one with -c, or with column = 'NAME'"
            )
        if not found:
            notes.append(f"no saved row passes {quoted(f'[{str(selection.condition or str()).strip()}]')}")
        sketches[selection], most[selection] = (
            (found or [roll_up.header.template])[0],
            sum(most_values(table)),
        )
        columns.update(table["column"].to_pylist())
    if holders := [(file, column) for column in sorted(columns) for file in files if column in file.columns]:
        check_value_kinds(holders[0][1], holders)

    try:
        count, hashes = size_of(expression, sketches, job.confidence)
    except _WrongKind as error:
        raise DataError(
            f"{files[0].source} holds sketches of the kind {kind_of(files[0])}, which can {error}. "
            "Count again with --sketch kmv."
        ) from None
    count = at_most(count, min(_ceiling(expression, most), MAX_COUNT))
    row = dict(zip(("distinct", "lower", "upper", "exact"), count, strict=True))
    row[FEW_HASHES] = hashes < ENOUGH_HASHES and not count.exact
    if row[FEW_HASHES]:
        notes.append(
            "the result is small beside the sets that it comes from, so go by the bounds. "
            "Counting again with half the --error halves their width."
        )
    return Report(pa.Table.from_pylist([row]), notes)


def size_of(
    expression: Expression, sketches: Mapping[Selection, Sketch], confidence: float
) -> tuple[Estimate, int]:
    """The estimate, and the number of hashes that it rests on."""
    samples = {selection: sample for selection, sketch in sketches.items() if (sample := as_sample(sketch))}
    if len(samples) == len(sketches):
        result = _evaluate(expression, samples)
        assert isinstance(result, KMV)
        return result.estimate(confidence), len(result._hashes)
    if _is_union(expression):
        return _evaluate(expression, sketches).estimate(confidence), ENOUGH_HASHES
    assert not isinstance(expression, Selection)
    is_pair = expression.operator == "-" or (expression.operator == "&" and len(expression.operands) == 2)
    is_lsb = isinstance(next(iter(sketches.values())), LSB)
    if not (is_lsb and is_pair and all(map(_is_union, expression.operands))):
        raise _WrongKind("take one & or - between unions" if is_lsb else "only be united")
    first, *others = (_evaluate(operand, sketches) for operand in expression.operands)
    found, evidence = overlap_and_evidence(first, reduce(operator.or_, others), confidence)
    return (found.only_a, evidence[2]) if expression.operator == "-" else (found.intersection, evidence[1])


def _is_union(expression: Expression) -> bool:
    if isinstance(expression, Selection):
        return True
    return expression.operator == "|" and all(map(_is_union, expression.operands))


def _evaluate(expression: Expression, sketches: Mapping[Selection, Sketch]) -> Sketch:
    if isinstance(expression, Selection):
        return sketches[expression]
    return reduce(
        _OPERATIONS[expression.operator], (_evaluate(each, sketches) for each in expression.operands)
    )


def _ceiling(expression: Expression, most: Mapping[Selection, int]) -> int:
    """No set has more values than its rows held."""
    if isinstance(expression, Selection):
        return most[expression]
    parts = [_ceiling(operand, most) for operand in expression.operands]
    return {"|": sum(parts), "&": min(parts), "-": parts[0]}[expression.operator]
