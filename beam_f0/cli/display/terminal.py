"""Writing for a person. Whatever comes from the data is shown, never obeyed."""

import os
import sys
import unicodedata
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stderr
from functools import partial
from threading import Event, Thread
from typing import Any

from beam_f0.readers.progress import LocalProgress

_UNPRINTABLE = ("Cc", "Cs", "Zl", "Zp")
_DIRECTION_CONTROLS = "\u202a\u202b\u202c\u202d\u202e\u2066\u2067\u2068\u2069"
_STDERR = 2
_QUIET_SECONDS = 1.0
_REFRESH_SECONDS = 0.1


def printable(text: str) -> str:
    """`text` with control characters, and any that the terminal's encoding lacks, spelled as escapes."""
    shown = "".join(
        ascii(each)[1:-1]
        if unicodedata.category(each) in _UNPRINTABLE or each in _DIRECTION_CONTROLS
        else each
        for each in text
    )
    encoding = sys.stdout.encoding or "utf-8"
    return shown.encode(encoding, "backslashreplace").decode(encoding)


def say(message: str) -> None:
    """A line on standard error, which leaves standard output to the results."""
    print(f"beam-f0: {printable(message)}", file=sys.stderr)


def note(*notes: str | None) -> None:
    for text in filter(None, notes):
        say(f"note: {text}")


@contextmanager
def children_silenced() -> Iterator[None]:
    """Discards what child processes write to standard error, while `sys.stderr` still reaches it."""
    sys.stderr.flush()
    with (
        open(os.dup(_STDERR), "w", buffering=1, errors="backslashreplace") as original,
        open(os.devnull, "wb") as nowhere,
        redirect_stderr(original),
    ):
        os.dup2(nowhere.fileno(), _STDERR)
        try:
            yield
        finally:
            os.dup2(original.fileno(), _STDERR)


@contextmanager
def progress_bar(progress: LocalProgress) -> Iterator[None]:
    """On a terminal, shows the bytes read once the work has taken more than a moment."""
    finished = Event()
    painter = Thread(target=_paint, args=(progress, finished), daemon=True)
    painter.start()
    try:
        yield
    finally:
        finished.set()
        painter.join()


def _paint(progress: LocalProgress, finished: Event) -> None:
    if not sys.stderr.isatty() or finished.wait(_QUIET_SECONDS):
        return
    from rich.progress import DownloadColumn, TimeRemainingColumn

    with bar("Counting", DownloadColumn(), TimeRemainingColumn()) as update:
        while not finished.wait(_REFRESH_SECONDS):
            if progress.bytes_read:  # Workers in other processes report nothing, and the bar just pulses.
                update(total=progress.total_bytes, completed=min(progress.bytes_read, progress.total_bytes))


@contextmanager
def bar(title: str, *columns: Any) -> Iterator[Callable[..., None]]:
    """A passing bar on standard error, if that is a terminal. It gives what updates the bar's task."""
    if not sys.stderr.isatty():
        yield lambda **_: None
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress

    console = Console(stderr=True)
    with Progress(
        title, BarColumn(), *columns, console=console, transient=True, redirect_stdout=False
    ) as shown:
        yield partial(shown.update, shown.add_task("", total=None))
