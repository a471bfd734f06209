"""Every public name, argument, flag and template parameter of version 0.1.0 is still there.

A line may be added to released_names.txt, but never changed or taken away.
"""

import inspect
import json
from functools import cache
from pathlib import Path

import pytest

import beam_f0 as f0
import beam_f0.yaml
from beam_f0.cli.main import spec_of
from beam_f0.options import arguments
from beam_f0.options.declare import options_of
from tests.cli.helpers import ROOT

LINES = Path(__file__).with_name("released_names.txt").read_text().splitlines()


def lines(start):
    found = [line for line in LINES if line.startswith(start)]
    assert found
    return found


def takes_every_call(new, old):
    """Whether a call that fits the signature `old` means the same under `new`."""

    def by_position(signature):
        return [each.name for each in signature.parameters.values() if each.kind != each.KEYWORD_ONLY]

    added = [each for name, each in new.parameters.items() if name not in old.parameters]
    return (
        by_position(new)[: len(by_position(old))] == by_position(old)
        and old.parameters.keys() <= new.parameters.keys()
        and all(
            each.default in (each.empty, new.parameters[name].default)
            for name, each in old.parameters.items()
        )
        and all(each.default is not each.empty or each.kind == each.VAR_KEYWORD for each in added)
    )


def is_kept(line):
    if "==" in line:
        return eval(line)
    name, _, parameters = line.partition("(")
    thing = eval(name)
    return not parameters or takes_every_call(
        inspect.signature(thing), inspect.signature(eval(f"lambda {parameters[:-1]}: 0"))
    )


def test_names_and_signatures():
    assert [line for line in lines("f0.") if not is_kept(line)] == []
    names = {line.split(".")[1].partition("(")[0] for line in lines("f0.")}
    assert names - {"yaml", "__version__"} <= set(f0.__all__)


@pytest.mark.parametrize(
    "line",
    ["f0.KMV(*, size=None)", "f0.KMV(k=None)", "f0.KMV(*, seed=1)", "f0.union()", "f0.Bitmap(universe=8)"],
)
def test_a_changed_signature_is_noticed(line):
    assert not is_kept(line)


@cache
def flags_of(command):
    spec = spec_of(command)
    repeated = {name for name, option in options_of(spec).items() if option.repeated}
    return {
        f"beam-f0 {command} {flag}" + " VALUE" * (action.nargs != 0) + "..." * (action.dest in repeated)
        for flag, action in arguments._parser(spec, command, beam=False)._option_string_actions.items()
    }


def test_flags():
    assert [line for line in lines("beam-f0 ") if line not in flags_of(line.split()[1])] == []


@pytest.mark.parametrize("template", ["batch", "stream"])
def test_template_parameters(template):
    metadata = json.loads((ROOT / "pipelines" / "dataflow" / template / "metadata.json").read_text())
    offered = {f"template {template} {each['name']}" for each in metadata["parameters"]}
    assert set(lines(f"template {template} ")) <= offered
