"""Results as pictures. matplotlib is imported only when one is drawn."""

import os
from importlib import import_module
from importlib.util import find_spec
from typing import Any

from beam_f0.errors import UsageError
from beam_f0.io import writing


def _format(path: str) -> str:
    return os.path.splitext(path)[1].lower().removeprefix(".")


def check_plot(path: str | None) -> None:
    """Fail now, rather than after the work, if no picture can be written here."""
    if not path:
        return
    if _format(path) not in ("png", "svg"):
        raise UsageError(f"{path}: the name of a plot must end in .png or .svg")
    writing.check_writable(path)
    if find_spec("matplotlib") is None:
        raise UsageError(
            "--plot needs matplotlib; install beam_f0 with its plot extra: pip install '.[plot]'"
        )


def plot(kind: str, path: str | None, *arguments: Any) -> None:
    """If there is a path, saves there what `draw` makes of the arguments, in the module named `kind`."""
    if path:
        from beam_f0.cli.plots.figure import picture

        with picture(path, _format(path)) as canvas:
            import_module(f"{__name__}.{kind}").draw(canvas, *arguments)
