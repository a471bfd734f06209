"""Which columns of a file the names in a job's options stand for."""

from collections.abc import Iterator
from urllib.parse import unquote

import numpy as np
import pyarrow as pa

from beam_f0.columnar import names
from beam_f0.columnar.names import Column
from beam_f0.errors import UsageError, restated
from beam_f0.io.paths import Source
from beam_f0.options.reading import ReadOptions
from beam_f0.readers.arrays import EACH, unnested
from beam_f0.readers.reader import Batch, Reader, Receipt

_HIVE_NULL = "__HIVE_DEFAULT_PARTITION__"


def folder_columns(source: Source) -> dict[str, str | None]:
    """The values that Hive-style `key=value` folders give to every row of a file."""
    folders = [] if source.label else source.path.split("/")[:-1]
    folders += source.member.name.split("/")[:-1] if source.member else []
    pairs = (folder.partition("=") for folder in folders)
    return {
        unquote(key): None if value in (_HIVE_NULL, "") else unquote(value)
        for key, is_pair, value in pairs
        if key and is_pair
    }


def unknown_column(
    name: str, available: list[str], source: Source, options: ReadOptions, advice: str = ""
) -> UsageError:
    error = names.unknown(name, available)
    if place := options.where and options.where.names().get(name):
        advice = f" It is at character {place:,} of --where, in which text goes in single quotes.{advice}"
    return UsageError(f"{source}: {error}{'' if error.has_suggestion and not place else advice}")


class NamedColumns:
    """The columns of one file, under the names that the options use."""

    def __init__(self, reader: Reader, usual_names: list[str]) -> None:
        """`usual_names` are the columns of the job's first file. One that shares any of them may lack others.

        With no column named, each is counted under its usual spelling, if it has one.
        """
        self.reader, self._usual_names, options = reader, usual_names, reader.options
        self._folders = {
            name: value
            for name, value in folder_columns(reader.source).items()
            if not names.find(name, reader.available())
        }
        self.available = [*reader.available(), *self._folders]
        self.counted = {name: names.split(name, self.available) for name in options.column}
        """The parts of each counted column."""
        self.time_parts = names.split(options.time, self.available) if options.time else []
        others = [name for name in options.named_columns() if name != options.time]
        self.found = {name: self._find(name) for name in [*self.parts(), *self.time_parts, *others]}
        """The file's own name for each name in use."""
        self.unseen = [name for name, found in self.found.items() if not self._is_available(found)]
        """The names that the beginning of the file does not have."""
        self._paths = [name for name in self.found.values() if EACH in name and name not in self.available]
        if not options.column:
            self.count_also([*reader.columns, *self._folders])

    def _find(self, name: str) -> str:
        if (found := names.find(name, self.available)) is not None:
            return found
        array, each, rest = name.partition(EACH)
        if each and (found := names.find(array, self.available)) is not None:
            return found + each + rest
        reader = self.reader
        # The column may first occur further on, or in another file.
        if reader.is_schemaless or any(names.find(usual, reader.columns) for usual in self._usual_names):
            return name
        raise unknown_column(name, self.available, reader.source, reader.options, reader.advice())

    def _is_available(self, found: str) -> bool:
        is_typed_path = not self.reader.is_schemaless and found.partition(EACH)[0] in self.available
        return found in self.available or is_typed_path

    def parts(self) -> list[str]:
        return [part for parts in self.counted.values() for part in parts]

    def count_also(self, columns: list[str]) -> None:
        counted = {self.found[name] for name in self.counted}
        for column in columns:
            if column not in counted:
                usual = names.find(column, self._usual_names)
                name = column if usual is None or usual in columns or usual in self.counted else usual
                self.counted[name], self.found[name] = [name], column

    def batches(self, receipt: Receipt) -> Iterator[Batch]:
        """The columns in use, from the range `receipt.span`."""
        needed = [column for column in dict.fromkeys(self.found.values()) if column not in self._folders]
        if self.reader.is_schemaless:  # JSON's readers follow paths themselves, as elements vary in type.
            yield from self.reader.read(needed, receipt)
            return
        needed = list(filter(self._is_available, needed))
        paths = [path for path in self._paths if path in needed]
        stored = (name.partition(EACH)[0] if name in paths else name for name in needed)
        for batch in self.reader.read(list(dict.fromkeys(stored)), receipt):
            with restated(names.UnknownColumn, UsageError, receipt.source):
                yield from unnested(batch, paths, needed) if paths else [batch]

    def column(self, name: str, batch: Batch) -> Column:
        found = self.found[name]
        if found in self._folders:
            value = pa.array([self._folders[found]], pa.string()).dictionary_encode()
            return value.take(np.zeros(batch.length, np.int8))
        return batch.columns[found] if found in batch.columns else pa.nulls(batch.length)

    def after_condition(self, batch: Batch) -> list[str]:
        """The batch's columns, but for those that only `--where` needs."""
        options = self.reader.options
        compared = options.where.names() if options.where and options.column else ()
        used = {self.found.get(name) for name in (*self.parts(), *options.by, *self.time_parts)}
        dropped = {self.found[name] for name in compared} - used
        return [name for name in batch.columns if name not in dropped]
