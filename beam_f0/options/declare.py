"""Declaring an option once, for flags, job files and template parameters alike."""

import dataclasses
import difflib
import re
from collections.abc import Callable, Collection
from typing import Any, dataclass_transform

from beam_f0.errors import UsageError, quoted


@dataclasses.dataclass(frozen=True)
class Option:
    help: str
    """Empty for an option that is taken only to be refused with advice."""
    metavar: str
    parse: Callable[[str], Any]
    """Turns the option's text into its value, or raises a ValueError that says what was expected."""
    short: str | None
    repeated: bool
    is_positional: bool = False
    """Whether each value goes with one input, so that a repeat is not dropped."""
    is_fixed: bool = False
    """Whether it decides what a stream's stored counts mean, so that a restart may not change it."""
    if_missing: str = ""
    """For an option that must be given, the error without it."""

    def value_of(self, texts: list[str], name: str) -> Any:
        """The option's value, given all of its texts. An error calls it `name`."""
        values = []
        for text in texts:
            try:
                values.append(self.parse(text))
            except ValueError as error:
                raise UsageError(f"{name} cannot be {quoted(text)}: {error}") from None
        if not self.repeated:
            return values[-1]
        return tuple(values if self.is_positional else dict.fromkeys(values))


def option(
    default: Any,
    metavar: str,
    help: str,
    parse: Callable[[str], Any] = str,
    short: str | None = None,
    is_positional: bool = False,
    is_fixed: bool = False,
    if_missing: str = "",
) -> Any:
    """A dataclass field that is an option. With a default of `()` it can be repeated."""
    declared = Option(help, metavar, parse, short, default == (), is_positional, is_fixed, if_missing)
    return dataclasses.field(default=default, metadata={"option": declared})


def switch(help: str, is_fixed: bool = False) -> Any:
    return option(False, "", help, boolean, is_fixed=is_fixed)


def options_of(spec: type) -> dict[str, Option]:
    return {field.name: field.metadata["option"] for field in dataclasses.fields(spec) if field.metadata}


@dataclass_transform(kw_only_default=True, frozen_default=True)
class Options:
    """A group of options, as a dataclass. A spec is composed of groups, and runs the `_check` of each."""

    def __init_subclass__(cls) -> None:
        dataclasses.dataclass(frozen=True, kw_only=True)(cls)

    def __post_init__(self) -> None:
        for name, declared in options_of(type(self)).items():
            if declared.if_missing and not getattr(self, name):
                raise UsageError(declared.if_missing)
        for group in type(self).__mro__:
            if check := vars(group).get("_check"):
                check(self)


def suggestion(given: str, known: Collection[str]) -> str:
    nearest = difflib.get_close_matches(given, known, n=1)
    return f" Did you mean {nearest[0]}?" if nearest else ""


def one_of(*choices: str) -> Callable[[str], str]:
    def parse(text: str) -> str:
        if text.lower() not in choices:
            raise ValueError(f"choose from {', '.join(choices)}")
        return text.lower()

    return parse


def boolean(text: str) -> bool:
    return one_of("true", "false")(text) == "true"


def whole_number(least: int) -> Callable[[str], int]:
    def parse(text: str) -> int:
        if not text.isdecimal() or int(text) < least:
            raise ValueError(f"give a whole number from {least}")
        return int(text)

    return parse


def fraction(text: str) -> float:
    try:
        number = float(text)
    except ValueError:
        number = -1
    if not 0 < number < 1:
        raise ValueError("give a number between 0 and 1, where 0.01 is 1%")
    return number


def byte_size(text: str) -> int:
    match = re.fullmatch(r"([1-9]\d*) ?(?:([kmg])i?)?b?", text.lower())
    if not match:
        raise ValueError("give a size in bytes, or one such as 512KiB, 128MiB or 1GiB")
    return int(match[1]) * 1024 ** " kmg".index(match[2] or " ")
