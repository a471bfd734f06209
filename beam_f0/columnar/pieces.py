"""Cutting rows and tables into pieces that are small enough to be a runner's elements."""

from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

import pyarrow as pa

from beam_f0.columnar.tally import PIECE_BYTES

Item = TypeVar("Item")


def packed(items: Iterable[Item], size_of: Callable[[Item], int], limit: int) -> Iterator[list[Item]]:
    """Runs of items whose sizes add up to at most `limit`, and each larger item alone."""
    run: list[Item] = []
    total = 0
    for item in items:
        if (total := total + (size := size_of(item))) > limit and run:
            yield run
            run, total = [], size
        run.append(item)
    if run:
        yield run


def sliced(table: pa.Table) -> list[pa.Table]:
    if len(table) < 2 or table.nbytes <= PIECE_BYTES:
        return [table]
    return sliced(table[: len(table) // 2]) + sliced(table[len(table) // 2 :])
