"""From Python keywords to a job spec, and from messages about flags to messages about keywords."""

import os
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import fields
from datetime import timedelta
from typing import Any, TypeVar

from beam_f0.errors import JobError, UsageError, quoted, restated
from beam_f0.options.declare import Option, options_of, suggestion

Spec = TypeVar("Spec")

_FOR_A_TERMINAL = ("json", "detach")
_QUOTED = r"'[^'\n]*'|\"[^\"\n]*\""
# Quoted text is the user's own, and is matched first so that it stays as it is.
_FLAG = re.compile(
    rf"(?<!\w)(?:{_QUOTED})|(?<![\w/.-])(?P<flag>--[a-z][a-z-]*|-[a-z])(?![\w/-])"
    rf"(?:[ =](?P<word>{_QUOTED}|[^\s'\"(-](?:\S*[^\s,;:.)?])?))?"
)


class KeywordError(UsageError, ValueError):
    """A keyword is unknown, or has a value that makes no sense."""


def job_from_keywords(spec: type[Spec], /, **keywords: Any) -> Spec:
    """The job whose options have these values. None leaves the default, and a plural names its singular.

    A value is what follows the flag, or its like in Python: a number, a path, a `timedelta`, a `ZoneInfo`,
    a list for an option that repeats, a dict for `type`.
    """
    options = {name: each for name, each in options_of(spec).items() if name not in _FOR_A_TERMINAL}
    values = {}
    for keyword, value in keywords.items():
        name = keyword if keyword in options else keyword.removesuffix("s")
        if name not in options:
            raise KeywordError(f"unknown keyword {quoted(keyword)}.{suggestion(keyword, options)}")
        if value is not None and name in values:
            raise KeywordError(f"give {name}= or {name}s=, not both")
        if value is not None:
            values[name] = _parse(spec, keyword, name, value)
    with keyword_errors(spec):
        return spec(**values)


def _parse(spec: Any, keyword: str, name: str, value: Any) -> Any:
    option, texts = options_of(spec)[name], _texts(value)
    if not option.repeated and len(texts) != 1:
        if not any(field.name == name and "tuple" in str(field.type) for field in fields(spec)):
            raise KeywordError(f"{keyword}= takes one value, not {len(texts)}")
        texts = [",".join(texts)]
    with keyword_errors(spec):
        return option.value_of(texts, f"{keyword}=")


def _texts(value: Any) -> list[str]:
    if isinstance(value, Mapping):
        return [f"{name}={_text(each)}" for name, each in value.items()]
    if isinstance(value, Iterable) and not isinstance(value, str | bytes | os.PathLike):
        return list(map(_text, value))
    return [_text(value)]


def _text(value: Any) -> str:
    if isinstance(value, bytes | os.PathLike):
        return os.fsdecode(value)
    if isinstance(value, timedelta):
        units = {"d": timedelta(days=1), "h": timedelta(hours=1), "m": timedelta(minutes=1)}
        whole = (f"{value // size}{unit}" for unit, size in units.items() if not value % size)
        return next(whole, f"{value.total_seconds():.15g}s")
    if isinstance(value, type):
        return "text" if value is str else value.__name__
    return str(value)


@contextmanager
def worded_for_keywords(spec: type) -> Iterator[None]:
    """An error that leaves this block names keywords where it named the flags of `spec`."""
    try:
        yield
    except JobError as error:
        error.args = (for_keywords(str(error), spec),)
        raise


@contextmanager
def keyword_errors(spec: type) -> Iterator[None]:
    """The same for a check of arguments, whose errors are `ValueError`s too."""
    with restated(JobError, KeywordError), worded_for_keywords(spec):
        yield


def for_keywords(message: str, spec: type) -> str:
    """`--window 1d` becomes `window='1d'`, `--by` becomes `by=`, and `--no-header` `no_header=True`."""
    options = options_of(spec)
    short = {option.short: name for name, option in options.items()}

    def reword(match: re.Match[str]) -> str:
        flag, word = match["flag"] or "", match["word"] or ""
        name = short.get(flag) or flag[2:].replace("-", "_")
        if name not in options:
            return match[0]
        option = options[name]
        if not option.metavar or not _is_value(word, option):
            return f"{name}={'' if option.metavar else True}{match[0].removeprefix(flag)}"
        text = word.strip("'\"")
        if "=" in option.metavar and "=" in text:
            return f"{name}={dict([text.rsplit('=', 1)])}"
        return f"{name}={text if re.fullmatch(r'[0-9.]+', word) else repr(text)}"

    return _FLAG.sub(reword, message)


def _is_value(word: str, option: Option) -> bool:
    """Whether the word after a flag is its value, and not the next word of the sentence."""
    if not re.fullmatch(r"[a-z]*", word):
        return True
    return _accepts(option, word) and not _accepts(option, "anything")


def _accepts(option: Option, text: str) -> bool:
    try:
        option.parse(text)
    except (ValueError, JobError):
        return False
    return True
