"""From a command line and a job file to a job spec, and the options that are left for Beam."""

import argparse
import inspect
import json
import os
import sys
import textwrap
import tomllib
from collections.abc import Sequence
from typing import Any, TypeVar

from beam_f0.errors import UsageError, first_line, quoted
from beam_f0.io import paths, stores
from beam_f0.options.declare import Option, options_of, suggestion
from beam_f0.options.help import GENERAL, OWN, TITLES, title_of
from beam_f0.options.parsers import Parser, beam_parser, flags_of, is_switch, switch_flags

Spec = TypeVar("Spec")

_JOB_SERVER_RUNNERS = ("flink", "spark", "portable", "prism")


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _parser(spec: type, command: str, beam: bool) -> argparse.ArgumentParser:
    inputs = options_of(spec)["input"]
    parser = Parser(
        prog=command,
        usage=f"%(prog)s {inputs.metavar}{'...' * (inputs.metavar == 'INPUT')} [options]"
        + " [Beam options]" * beam,
        description=_description(spec, inputs),
        add_help=False,
        epilog="Options marked [+] can be repeated." + " Beam's own, such as --runner, pass through." * beam,
        allow_abbrev=False,
        argument_default=argparse.SUPPRESS,
        formatter_class=lambda prog: argparse.RawDescriptionHelpFormatter(prog, max_help_position=30),
    )
    groups = {title: parser.add_argument_group(title) for title in [OWN, *TITLES, GENERAL]}
    for name, option in options_of(spec).items():
        text = option.help.replace("%", "%%") + " [+]" * option.repeated
        is_shown = name != "input" and option.help
        settings: dict[str, Any] = {"dest": name, "help": text if is_shown else argparse.SUPPRESS}
        if option.metavar:
            settings |= {"metavar": option.metavar, "action": "append"}
        else:
            settings |= {"action": "append_const", "const": "true"}
        groups[title_of(spec, name)].add_argument(*filter(None, [option.short, flag(name)]), **settings)
        if "_" in name:  # Beam and its templates spell options with underscores.
            settings["help"] = argparse.SUPPRESS
            parser.add_argument(f"--{name}", **settings)
    add = groups[GENERAL].add_argument
    add(
        "--config",
        action="append",
        metavar="FILE",
        help="a .toml, .yaml or .json job file; flags override it",
    )
    add("--verbose", action="store_true", help="show Beam's log, and tracebacks")
    add("-h", "--help", action="help", help="show this help")
    return parser


def _description(spec: type, inputs: Option) -> str:
    summary, _, examples = inspect.cleandoc(spec.__doc__ or "").partition("\n\n")
    text = textwrap.fill(f"{summary} {inputs.metavar} is {inputs.help}.", 78)
    return text + f"\n\nexamples:\n{textwrap.indent(examples, '  ')}" * bool(examples)


def _note_repeats(texts: dict[str, list[str]], options: dict[str, Option]) -> None:
    for name, given in texts.items():
        if len(given) > 1 and (name not in options or (options[name].metavar and not options[name].repeated)):
            cure = "; join conditions with and" * (name == "where")
            note = (
                f"{flag(name)} takes one value and was given {len(given)}, so only {quoted(given[-1])} counts"
            )
            print(f"beam-f0: note: {note}{cure}", file=sys.stderr)


def parse_job(
    spec: type[Spec], argv: Sequence[str], command: str | None = None, beam: bool = True
) -> tuple[Spec, list[str]]:
    """The job that `argv` describes, and Beam's share of the arguments."""
    options = options_of(spec)
    given, rest = _parser(spec, command or spec.__name__, beam).parse_known_args(argv)
    texts: dict[str, list[str]] = vars(given)
    texts.pop("verbose", None)  # It acts before any parsing, so that it covers the parsing too.
    _note_repeats(texts, options)
    job_file = texts.pop("config")[-1] if "config" in texts else None
    stores.use(rest)  # The job file may lie in a store too.
    from_file, file_rest = ({}, []) if job_file is None else _read_job_file(job_file, options)
    inputs, beam_arguments = separate(file_rest + rest, options, beam)
    stores.use(beam_arguments)
    if inputs:
        texts["input"] = texts.get("input", []) + inputs
    values = {name: options[name].value_of(each, flag(name)) for name, each in (from_file | texts).items()}
    return spec(**values), beam_arguments


def separate(arguments: list[str], options: dict[str, Option], beam: bool) -> tuple[list[str], list[str]]:
    """Tell inputs from Beam's options, and refuse an option that nobody knows."""
    cut = arguments.index("--") if "--" in arguments else len(arguments)
    arguments, literal = arguments[:cut], arguments[cut + 1 :]
    if not any(map(_is_option, arguments)):
        return arguments + literal, []

    ours = [*map(flag, options), "--config", "--verbose"]
    others = [each for each in arguments if _is_option(each) and not stores.is_option(each)]
    if others and not beam:
        name = others[0].partition("=")[0]
        raise UsageError(f"unknown option {name}.{suggestion(name, ours)}")

    parser = beam_parser()
    marked = [_Argument(argument) for argument in arguments]
    known, rest = parser.parse_known_args(marked)
    has_job_server = (known.runner or "").rpartition(".")[2].lower().startswith(_JOB_SERVER_RUNNERS)
    inputs = []
    for before, argument in zip(["", *rest], rest, strict=False):
        if not _is_option(argument):
            # A job server's own option may have its value after a space.
            if (
                not _is_option(before)
                or "=" in before
                or paths.is_remote(argument)
                or os.path.exists(argument)
            ):
                inputs.append(argument)
            continue
        name = argument.partition("=")[0]
        if not has_job_server or "_" not in name:
            raise UsageError(f"unknown option {name}.{suggestion(name, [*ours, *flags_of(parser)])}")
    return [*map(str, inputs), *literal], [
        str(each) for each in marked if not any(each is it for it in inputs)
    ]


class _Argument(str):
    """An argument with an identity, since an input may be spelled like the value of an option."""


def _is_option(argument: str) -> bool:
    return argument.startswith("-") and argument != "-"


def _read_job_file(path: str, options: dict[str, Option]) -> tuple[dict[str, list[str]], list[str]]:
    """The texts of our options in a job file, and its `beam` section as arguments."""
    texts, beam_arguments = {}, []
    for key, value in _load(path).items():
        name = str(key).replace("-", "_")
        name = name.removesuffix("s") if name.removesuffix("s") in options else name
        if name == "beam" and isinstance(value, dict):
            for setting, each in value.items():
                beam_arguments += _beam_arguments(setting, _texts(path, setting, each))
        elif name not in options:
            known = [flag(each)[2:] for each in options]
            cure = suggestion(name, known) or " Beam's options go in a section named beam."
            raise UsageError(f"{path}: unknown option {quoted(key)}.{cure}")
        elif each := _texts(path, key, value):
            if len(each) > 1 and not options[name].repeated:
                raise UsageError(f"{path}: {key} takes one value, not a list")
            texts[name] = each
    return texts, beam_arguments


def _beam_arguments(name: str, texts: list[str]) -> list[str]:
    if is_switch(parser := beam_parser(), name):
        return switch_flags(parser, name, texts == ["true"]) if texts else []
    return [f"--{name}={text}" for text in texts]


def _texts(path: str, key: str, value: Any) -> list[str]:
    if isinstance(value, dict):
        value = [f"{name}={each}" for name, each in value.items()]
    values = [] if value is None else value if isinstance(value, list) else [value]
    if any(isinstance(each, list | dict) for each in values):
        raise UsageError(f"{path}: {key} takes a value or a plain list of values")
    return [str(each).lower() if isinstance(each, bool) else str(each) for each in values]


def _load(path: str) -> dict[str, Any]:
    import yaml

    try:
        content = paths.read_bytes(path)
        text = content.decode(json.detect_encoding(content))
        if path.lower().endswith((".yaml", ".yml")):
            loaded = yaml.load(text, yaml.BaseLoader)  # All text: `null: NO` names an option and a country.
        else:
            loaded = json.loads(text) if path.lower().endswith(".json") else tomllib.loads(text)
    except OSError as error:
        raise UsageError(f"{path}: cannot be read: {first_line(error)}") from None
    except (ValueError, RecursionError, yaml.YAMLError) as error:
        raise UsageError(
            f"{path}: this is not a valid job file: {' '.join(str(error).split())[:300]}"
        ) from None
    if not isinstance(loaded, dict):
        raise UsageError(f"{path}: a job file maps the names of options to their values")
    return loaded
