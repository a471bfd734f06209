"""A job from a Flex Template's parameters, which come as --name=value among the launcher's own options."""

import difflib
import json
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import TypeVar

from beam_f0.errors import UsageError, quoted, restated
from beam_f0.options.arguments import parse_job
from beam_f0.options.declare import Option, boolean, options_of
from beam_f0.options.jobs import CountJob
from beam_f0.options.parsers import beam_parser, flags_of, is_switch, switch_flags
from beam_f0.options.stream import StreamJob

Job = TypeVar("Job", CountJob, StreamJob)

_NEED_A_LAUNCHER_THAT_STAYS = ("json", "plot", "state", "keep", "settle_after", "detach", "at_least")


def parameters_of(spec: type) -> dict[str, Option]:
    """The options that a template takes. Those that are `repeated` take a list."""
    options = {
        name: each for name, each in options_of(spec).items() if name not in _NEED_A_LAUNCHER_THAT_STAYS
    }
    if spec is StreamJob:
        options["input"] = replace(options["input"], repeated=False)  # A Kafka URL may hold commas.
        del options["on_bad_row"], options["snapshot"]  # A stream always skips, and reads what arrives.
    return options


def parse_parameters(spec: type[Job], argv: Sequence[str]) -> tuple[Job, list[str]]:
    """The job, which on Dataflow is detached, and Beam's share of the arguments."""
    parameters, parser = parameters_of(spec), beam_parser()
    ours: list[str] = []
    beams: list[str] = []
    for argument in argv:
        flag, has_value, text = argument.partition("=")
        name = flag.removeprefix("--")
        if name == flag or (name in parameters and not has_value):
            raise UsageError(f"{quoted(argument)}: a template takes each parameter as --name=value")
        if (has_value and not text) or argument == "--verbose":  # A form sends the fields left blank too.
            continue
        if name in parameters:
            ours += _flags(flag, parameters[name], text)
        elif has_value and is_switch(parser, name):
            beams += switch_flags(parser, name, _boolean(flag, text))
        else:
            if flag not in flags_of(parser):
                _refuse_if_meant_for_us(name, spec)
            beams.append(argument)
    job, _ = parse_job(spec, ours, beam=False)
    if not (job.output or job.save):
        raise UsageError("a template prints no counts; give output or save, or both")
    runner = parser.parse_known_args(beams)[0].runner or ""
    return replace(job, detach="dataflow" in runner.lower()), beams


def _flags(flag: str, option: Option, text: str) -> list[str]:
    if not option.metavar:
        return [flag] * _boolean(flag, text)
    return [f"{flag}={each}" for each in (_items(flag, text) if option.repeated else [text])]


def _boolean(flag: str, text: str) -> bool:
    with restated(ValueError, UsageError, f"{flag} cannot be {quoted(text)}"):
        return boolean(text)


def _items(flag: str, text: str) -> list[str]:
    """Those of `a,b` or, where an item holds a comma, of a JSON list."""
    if not re.match(r'\[\s*"', text):
        return list(filter(None, map(str.strip, text.split(","))))
    try:
        items = json.loads(text)
    except (ValueError, RecursionError):
        items = [None]
    if not all(isinstance(item, str) for item in items):
        raise UsageError(f'{flag} cannot be {quoted(text)}: write a,b or a JSON list of texts, ["a", "b"]')
    return items


def _refuse_if_meant_for_us(name: str, spec: type) -> None:
    """Other unknown options pass, since the launcher may be newer than this Beam."""
    if name in options_of(spec) or name == "config":
        raise UsageError(f"the template has no parameter {name}; it is for the beam-f0 command")
    if nearest := difflib.get_close_matches(name, parameters_of(spec), n=1, cutoff=0.8):
        raise UsageError(f"unknown parameter {quoted(name)}. Did you mean {nearest[0]}?")
