"""What an embedded stream remembers besides counts: its options, and the kinds of value that it has met."""

import uuid
from typing import Any

from beam_f0.errors import DataError, UsageError
from beam_f0.io import paths
from beam_f0.io.brokers import public_name
from beam_f0.io.paths import Source
from beam_f0.jobs.stream.rules.fixed import changes, fixed_options
from beam_f0.jobs.stream.rules.watermark import MIN_TIME
from beam_f0.options.stream import StreamJob
from beam_f0.readers import audit
from beam_f0.readers.reader import Receipt
from beam_f0.readers.value_types import ColumnTypes, check_types
from beam_f0.results.saved.header import Header
from beam_f0.results.saved.state import State


def begin(state: State, job: StreamJob) -> None:
    """Set a new state up, or refuse a job that an old one was not made for."""
    source = "-" if job.source == "-" else public_name(paths.absolute(job.source))
    options = fixed_options(job) | {"the source": source}
    changed = changes(state.facts.get("options", options), options)
    if changed and state.facts["rows_counted"]:  # The options may change until a row has been counted.
        raise UsageError(
            f"{state.place}: the state was made with other options: {changed}. Use a new --state."
        )
    if "options" in state.facts and not changed:
        return
    with state.transaction():
        state.database.execute("DELETE FROM counts")
        state.move(dict.fromkeys(state.positions()))
        state.facts |= {
            "id": uuid.uuid4().hex[:12],
            "options": options,
            "header": Header(
                job.template(), job.window_rule() if job.window else None, {}, True, job.normalize or ()
            ).to_json(),
            "has_windows": job.has_windows,
            "columns": list(job.column),
            "usual_names": [],
            "key_types": dict.fromkeys(job.by),
            "watermark": MIN_TIME,
            **dict.fromkeys(("round", "published", "rows_counted", "rows_rejected", "rows_too_late"), 0),
        }


def learn_value_types(
    header: dict[str, Any], counted: dict[Source, list[Receipt]], are_messages: bool
) -> dict[Source, DataError]:
    """Record the kinds of value in the header, and give the files that would count an id twice."""
    clashes = {}
    for source, ranges in counted.items():
        found = {column: types for column, (types,) in audit.column_types({source: ranges}).items()}
        try:
            for column, types in found.items():
                # In JSON, 1 and "1" within one field are simply two values.
                if not (are_messages or (types.is_schemaless and header["schemaless"])):
                    earlier = ColumnTypes(
                        frozenset(header["value_types"].get(column, ())), False, "earlier data"
                    )
                    check_types(column, [earlier, types], "Begin a new state with")
        except DataError as error:
            clashes[source] = error
            continue
        for column, types in found.items():
            header["value_types"][column] = sorted({*header["value_types"].get(column, ()), *types.kinds})
            header["schemaless"] &= types.is_schemaless
    return clashes
