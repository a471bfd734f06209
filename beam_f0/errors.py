"""Errors that a person can act on, and their way from a worker to the launcher.

Their messages are printed as they are, with no traceback.
"""

import base64
import re
from collections.abc import Iterator
from contextlib import contextmanager

_LONGEST_QUOTE = 60
_MARK = re.compile(r"\[beam-f0:(\d):([\w=-]*)\]")


class JobError(Exception):
    """A mistake in a request, or data that cannot be counted. The message gives the cause and a cure.

    Example:
        try:
            f0.count("visits/", "usr")
        except f0.Error as error:
            print(error)
    """

    exit_status = 1


class DataError(JobError):
    """The input is damaged, or cannot be counted rightly as it is."""


class UsageError(JobError):
    """The command asks for something that is not there or makes no sense."""

    exit_status = 2


def quoted(value: object) -> str:
    """A user's value, short and safe to print."""
    text = value if isinstance(value, str) else str(value)
    return repr(text if len(text) <= _LONGEST_QUOTE else text[:_LONGEST_QUOTE] + "…")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"


def first_line(error: BaseException) -> str:
    """The gist of a library's error."""
    if isinstance(error, OSError) and error.strerror:
        return error.strerror
    return (str(error).strip().splitlines() or [type(error).__name__])[0][:300]


@contextmanager
def restated(caught: type[Exception], kind: type[Exception], lead: object = None) -> Iterator[None]:
    """A `caught` error leaves this block as a `kind`, with the `lead` before its message."""
    try:
        yield
    except caught as error:
        reason = first_line(error) if isinstance(error, OSError) else str(error)
        raise kind(reason if lead is None else f"{lead}: {reason}") from None


@contextmanager
def errors_to_launcher() -> Iterator[None]:
    """Marks a step's error, so that the launcher can find it in the text that a runner passes on."""
    try:
        yield
    except JobError as error:
        packed = base64.urlsafe_b64encode(str(error).encode(errors="backslashreplace")).decode()
        raise RuntimeError(f"[beam-f0:{error.exit_status}:{packed}] {error}") from None


def recover(failure: BaseException) -> JobError:
    """The error that stopped a pipeline, or else the gist of what the runner said."""
    if isinstance(failure, JobError):
        return failure
    text = str(failure)
    if mark := _MARK.search(text):
        kind = UsageError if int(mark[1]) == UsageError.exit_status else DataError
        return kind(base64.urlsafe_b64decode(mark[2]).decode())
    if missing := re.search(r"No module named '(beam_f0[\w.]*)'", text):
        return JobError(f"the workers lack {missing[1]}; install this version of beam_f0 where they run")
    causes = re.findall(r"^(?:Caused by: )?[\w.]*(?:Error|Exception)\b.*", text, re.MULTILINE)
    gist = causes[-1] if causes else f"{type(failure).__name__}: {text.strip().partition(chr(10))[0]}"
    return JobError(f"the job failed: {gist[:500]} (--verbose shows more)")
