import pytest
from apache_beam.options.pipeline_options import PipelineOptions

from beam_f0.options.arguments import parse_job
from beam_f0.options.jobs import CountJob
from beam_f0.options.parameters import parse_parameters
from beam_f0.options.parsers import beam_parser, switch_flags

PRIVATE = ["--no_use_public_ips"]


def test_workers_get_no_public_address_from_a_template_or_a_job_file(tmp_path):
    parameters = ["--input=a", "--output=b.csv", "--use_public_ips=false"]
    (file := tmp_path / "job.toml").write_text("input = 'a'\n[beam]\nuse_public_ips = false\n")
    assert parse_parameters(CountJob, parameters)[1] == PRIVATE
    assert parse_job(CountJob, [f"--config={file}"])[1] == PRIVATE


@pytest.mark.parametrize("value", [True, False])
def test_every_switch_of_beams_gets_the_value_that_it_was_given(value):
    """This also fails when Beam changes how it builds its parser."""
    parser = beam_parser()
    names = {action.dest for action in parser._actions if isinstance(action.const, bool) and not action.nargs}
    names.discard("enable_streaming_engine")  # It is deprecated, and cannot be turned off.
    flags = [flag for name in names for flag in switch_flags(parser, name, value)]
    options = PipelineOptions(flags).get_all_options()
    assert len(names) > 20 and {name for name in names if bool(options[name]) != value} == set()
