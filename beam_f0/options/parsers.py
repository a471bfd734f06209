"""Parsers of flags. All that parsing uses of the internals of Beam and argparse is here."""

import argparse
import re
from typing import NoReturn

from beam_f0.errors import UsageError


class Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        if missing := re.fullmatch(r"argument (?:-\w/)?(\S+): expected one argument", message):
            message = f"{missing[1]} needs a value; if that begins with a dash, write {missing[1]}=VALUE"
        raise UsageError(message)


def beam_parser() -> argparse.ArgumentParser:
    from apache_beam.options.pipeline_options import PipelineOptions, _BeamArgumentParser

    class BeamParser(Parser, _BeamArgumentParser):
        pass

    parser = BeamParser(add_help=False, allow_abbrev=False, conflict_handler="resolve")
    for group in PipelineOptions.__subclasses__():
        group._add_argparse_args(parser)
    return parser


def flags_of(parser: argparse.ArgumentParser) -> list[str]:
    return list(parser._option_string_actions)


def is_switch(parser: argparse.ArgumentParser, name: str) -> bool:
    """Job files and templates give every option a value, which a switch does not take."""
    return bool(switch_flags(parser, name, True) or switch_flags(parser, name, False))


def switch_flags(parser: argparse.ArgumentParser, name: str, value: bool) -> list[str]:
    """What says `name=value` to Beam. Some switches are turned off by a flag of another name."""
    switches = [action for action in parser._actions if action.nargs == 0]
    if named := [action for action in switches if f"--{name}" in action.option_strings]:
        name, value = named[0].dest, named[0].const == value
    return [action.option_strings[0] for action in switches if (action.dest, action.const) == (name, value)][
        :1
    ]
