"""Dividing files into tasks of about equal size: large files are split, and small ones packed together."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple, TypeGuard

from beam_f0.columnar.pieces import packed
from beam_f0.io.paths import Source
from beam_f0.options.reading import ReadOptions
from beam_f0.readers.audit import joins_up
from beam_f0.readers.formats import open_reader, reading
from beam_f0.readers.reader import WHOLE, Reader, Receipt, Span
from beam_f0.readers.text.reader import TextReader

_SMALLEST_TASK, _LARGEST_TASK = 4 << 20, 128 << 20
_TASKS_PER_WORKER = 8
_COST_OF_A_FILE = 256 << 10  # Opening one takes about as long as reading this many bytes.


class Part(NamedTuple):
    source: Source
    span: Span = WHOLE
    reader: Reader | None = None
    """Shared by the parts of a split file, so that whatever is guessed about it is guessed once."""


Task = list[Part]


def task_size(sources: list[Source], workers: int) -> int:
    """A size that gives the workers as many tasks each, since a runner may deal them out in advance."""
    total = sum(source.size + _COST_OF_A_FILE for source in sources)
    tasks_each = max(_TASKS_PER_WORKER, -(-total // (workers * _LARGEST_TASK)))
    return max(-(-total // (workers * tasks_each)), _SMALLEST_TASK)


def pack(sources: list[Source], size: int) -> Iterator[list[Source]]:
    """Lists of files that together are at most `size`, and each larger file alone."""
    return packed(sources, lambda source: source.size + _COST_OF_A_FILE, size + _COST_OF_A_FILE)


def plan(sources: list[Source], options: ReadOptions, size: int) -> list[Task]:
    """The tasks for one list from `pack`."""
    if sources[0].size <= size:
        return [[Part(source) for source in sources]]
    reader = open_reader(sources[0], options)
    return [[Part(reader.source, span, reader)] for span in reader.split(size)]


def guesses_ranges(reader: Reader | None) -> TypeGuard[TextReader]:
    """Whether a range may mistake a line end inside quotes for the start of its first record."""
    return isinstance(reader, TextReader) and reader.framing.separators is not None


def located(task: Task) -> Receipt | None:
    """Where a task's records begin and end, if that is in doubt."""
    source, span, reader = task[0]
    if span == WHOLE or not guesses_ranges(reader):
        return None
    with reading(source):
        return reader.locate(span)


def proved(ranges: Iterable[tuple[Task, Receipt | None]]) -> list[Task]:
    """The `located` tasks of one file if they join up, or else a task that reads it whole."""
    tasks, receipts = zip(*sorted(ranges, key=lambda pair: pair[0][0].span.start), strict=True)
    return list(tasks) if joins_up(list(filter(None, receipts))) else [[tasks[0][0]._replace(span=WHOLE)]]
