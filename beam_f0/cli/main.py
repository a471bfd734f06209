"""The entry point: picks the command, and turns every failure into a message and an exit status."""

import gc
import logging
import os
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from importlib import import_module
from keyword import iskeyword
from typing import NoReturn

from beam_f0 import kernel
from beam_f0._version import __version__
from beam_f0.cli import plots
from beam_f0.cli.display.terminal import say
from beam_f0.errors import UsageError, quoted, recover
from beam_f0.options.arguments import parse_job
from beam_f0.options.declare import Options, suggestion

COMMANDS = {
    "count": "count the distinct values in files",
    "stream": "count files as they arrive, Kafka, Pub/Sub or standard input",
    "merge": "roll saved sketches up, without reading the data again",
    "overlap": "compare saved sets: union, common values, differences, Jaccard",
    "query": "count a set expression over saved sketches, such as [a] & [b] - [c]",
    "retention": "follow cohorts: how many came back in each later window",
    "info": "describe saved sketches or a stream's state",
    "export": "convert saved sketches for DataSketches or BigQuery",
    "import": "save the sketches of DataSketches or BigQuery as a table for merge",
    "compare": "try every algorithm on a column, against its exact count",
}

_INTERRUPTED, _PIPE_CLOSED = 130, 141
_M_ARENA_MAX = -8
_WITH_BEAM = ("count", "stream", "merge")
_ON_SAVED_SKETCHES = {"merge", "overlap", "query", "retention", "info", "export", "import"}

Command = Callable[[list[str]], int | None]

_signalled = threading.Event()


def _help() -> str:
    commands = "".join(f"  {name:11}{summary}\n" for name, summary in COMMANDS.items())
    return (
        "usage: beam-f0 COMMAND ...\n\nApproximate distinct counting on Apache Beam.\n\n"
        f"commands:\n{commands}\n"
        "For example: beam-f0 count visits.csv -c user\n"
        "`beam-f0 COMMAND --help` lists a command's options, and `beam-f0 --version` names the kernel in use."
    )


def _dispatch(argv: list[str]) -> int:
    if not argv:
        print(_help(), file=sys.stderr)
        return UsageError.exit_status
    if argv[0] in ("-h", "--help", "help"):
        print(_help())
    elif argv[0] == "--version":
        print(f"beam-f0 {__version__} (kernel: {kernel.active.describe()})")
    elif argv[0] in COMMANDS:
        return _run_command(argv[0], argv[1:]) or 0
    else:
        cure = suggestion(argv[0], COMMANDS) or f" The commands are: {', '.join(COMMANDS)}."
        raise UsageError(f"unknown command {quoted(argv[0])}.{cure}")
    return 0


def spec_of(command: str) -> type[Options]:
    """The specs load Arrow, whose threads must not start before `main` has set the process up."""
    module = "saved" if command in _ON_SAVED_SKETCHES else "jobs" if command == "count" else command
    return getattr(import_module(f"beam_f0.options.{module}"), f"{command.title()}Job")


def _run_command(name: str, argv: list[str]) -> int | None:
    job, beam_arguments = parse_job(spec_of(name), argv, f"beam-f0 {name}", beam=name in _WITH_BEAM)
    plots.check_plot(getattr(job, "plot", None))
    # Only now, since Beam and the readers are slow to import, which --help should not wait for.
    command = import_module(f"beam_f0.cli.commands.{name}{'_' * iskeyword(name)}")
    return command.run(job, beam_arguments) if name in _WITH_BEAM else command.run(job)


@contextmanager
def _beam_log(shown: bool) -> Iterator[None]:
    if shown:
        logging.basicConfig(level=logging.INFO)
    logging.disable(logging.NOTSET if shown else logging.CRITICAL)
    try:
        with warnings.catch_warnings(action=None if shown else "ignore"):
            yield
    finally:
        logging.disable(logging.NOTSET)


def run(argv: list[str]) -> int:
    """Run one command line and return its exit status."""
    return guarded(_dispatch, argv)


def guarded(command: Command, argv: list[str]) -> int:
    """The exit status of `command`, whose failure is told in a line, without Beam's log or a traceback."""
    verbose = "--verbose" in argv
    try:
        with _beam_log(shown=verbose):
            status = command(argv) or 0
        sys.stdout.flush()
    except SystemExit as stop:  # From argparse, after --help.
        return int(stop.code or 0)
    except BrokenPipeError:
        return _PIPE_CLOSED
    except (Exception, KeyboardInterrupt) as error:
        # Beam reports an interrupt that lands inside a step as that step's failure.
        if isinstance(error, KeyboardInterrupt) or _signalled.is_set():
            say("interrupted")
            return _INTERRUPTED
        if verbose:
            logging.exception("The command failed")
        failure = recover(error)
        say(f"error: {failure}")
        return failure.exit_status
    return status


def _interrupt(*_: object) -> NoReturn:
    _signalled.set()
    raise KeyboardInterrupt


def _fit_address_limit() -> None:
    """glibc reserves 64 MiB of addresses for each thread's heap, which alone can exceed `ulimit -v`."""
    with suppress(ImportError, OSError, AttributeError):
        import resource

        if resource.getrlimit(resource.RLIMIT_AS)[0] != resource.RLIM_INFINITY:
            import ctypes

            ctypes.CDLL(None).mallopt(_M_ARENA_MAX, 1)


class _NoPandas:
    def find_spec(self, name: str, path: object, target: object = None) -> None:
        if name == "pandas":
            raise ModuleNotFoundError(name)


def _keep_arrow_from_pandas() -> None:
    """Arrow's first array imports pandas, if it can, which takes longer than a small merge. It tries once."""
    import pyarrow as pa

    sys.meta_path.insert(0, finder := _NoPandas())
    try:
        pa.array([])
    finally:
        sys.meta_path.remove(finder)


def main(command: Command = _dispatch) -> NoReturn:
    """Run `command` as the whole of this process."""
    for number in (signal.SIGINT, signal.SIGTERM):  # Unwinding removes drafts and scratch files.
        if signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, _interrupt)
    if "--verbose" not in sys.argv:
        threading.excepthook = lambda _: None  # When a job stops, Beam's threads fail in its wake.
    # Importing Beam makes many objects and no garbage, so searching them for cycles only costs time.
    gc.set_threshold(200_000, 10, 100)
    _fit_address_limit()
    if _ON_SAVED_SKETCHES.intersection(sys.argv[1:2]):
        _keep_arrow_from_pandas()
    status = guarded(command, sys.argv[1:])
    for stream in (sys.stdout, sys.stderr):
        with suppress(OSError):
            stream.flush()
    if status in (_INTERRUPTED, _PIPE_CLOSED):
        os._exit(status)  # An orderly exit would wait for the workers, or write to the closed pipe.
    gc.freeze()  # Spares the exit a search of everything that Beam imported.
    sys.exit(status)
