import re
import shlex

import pytest

from beam_f0.cli.main import COMMANDS, spec_of
from beam_f0.options.arguments import parse_job
from beam_f0.options.jobs import CountJob
from tests.cli.helpers import beam_f0


@pytest.mark.parametrize("command", COMMANDS)
def test_help_starts_with_examples_that_parse(command):
    before_options = beam_f0(command, "--help").out.partition("\n  -")[0]
    examples = re.findall(rf"^  beam-f0 {command} (.*)", before_options, re.MULTILINE)
    assert examples
    for example in examples:
        parse_job(spec_of(command), shlex.split(example), beam=False)


def test_help_groups_options():
    sections = dict(re.findall(r"^([a-z ]+):\n((?:  .*\n)+)", beam_f0("count", "--help").out, re.MULTILINE))
    places = {"--by": "what to count", "--time ": "windows", "--delimiter": "reading", "--save": "results"}
    for flag, title in places.items():
        assert f"  {flag}" in sections[title]


def test_an_option_given_twice_gets_a_note(capsys):
    parse_job(CountJob, ["a.csv", "-c", "a", "-c", "b", "--json", "--json"], beam=False)
    assert capsys.readouterr().err == ""
    job, _ = parse_job(
        CountJob, ["a.csv", "--error=0.1", "--error", "0.2", "--where=a>1", "--where=b>1"], beam=False
    )
    assert job.error == 0.2
    assert capsys.readouterr().err.splitlines() == [
        "beam-f0: note: --error takes one value and was given 2, so only '0.2' counts",
        "beam-f0: note: --where takes one value and was given 2, so only 'b>1' counts; "
        "join conditions with and",
    ]
