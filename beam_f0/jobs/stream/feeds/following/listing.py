"""The files that a stream follows: those that its source matches, and their rotations beside them."""

import glob
import math
import os
from collections.abc import Collection, Iterator
from contextlib import suppress
from fnmatch import fnmatchcase
from itertools import takewhile

from beam_f0.errors import DataError, UsageError, first_line, restated
from beam_f0.io import finding, paths
from beam_f0.io.paths import Source
from beam_f0.jobs.stream.feeds.following.names import earlier_names, own_name, rotated_from
from beam_f0.jobs.stream.feeds.following.places import Place
from beam_f0.options.stream import StreamJob


class SourceGone(DataError):
    """The source has vanished, as an unmounted folder does. It may come back with the same files."""


class Listing:
    def __init__(self, job: StreamJob, began: float = math.inf) -> None:
        """A rotation beside the source is counted if it was written after the stream `began`."""
        self._is_remote = paths.is_remote(source := job.source)
        self._source = source if self._is_remote or os.path.exists(source) else os.path.expanduser(source)
        self._ignored = tuple(paths.as_folder(path) for path in job.own_places)
        self._began = began
        self.troubles: list[str] = []
        """What the last look could not list."""

    def check(self, has_had_files: bool) -> None:
        """Refuse a source that is not there. A file that was followed may be in the middle of a rotation."""
        if self._is_remote:
            self.check_apart(self._source)
            return
        root = self._root()
        if has_had_files and not glob.has_magic(self._source):
            root = os.path.dirname(root.rstrip("/")) or "."
        if not os.path.exists(root):
            raise UsageError(f"{root}: no such file or folder")
        if os.path.exists(self._source) and not (os.path.isdir(self._source) or os.path.isfile(self._source)):
            raise UsageError(f"{self._source}: this is a pipe or a device; pipe it into the source -")
        self.check_apart(root)

    def _root(self) -> str:
        """The source, or the folder in which its glob begins."""
        plain = takewhile(lambda part: not glob.has_magic(part), self._source.split("/"))
        return self._source if os.path.exists(self._source) else "/".join(plain) or "."

    def check_apart(self, root: str) -> None:
        """Refuse a source whose every file would be passed over as the stream's own."""
        if paths.as_folder(root).startswith(self._ignored):
            raise UsageError(f"{root}: the stream writes here itself; keep its state and outputs elsewhere")

    def look(self, places: Collection[Place]) -> tuple[dict[str, Source], dict[str, Source]]:
        """The files to count, by path, and others beside them, which count only if they continue one."""
        self.troubles = []
        with restated(OSError, DataError, f"{self._source}: cannot be listed"):
            matched = list(finding.list_files(self._source, self._note))
        spare: list[Source] = []
        if not self._is_remote and not os.path.isdir(self._source):
            pattern = os.path.basename(self._source)
            for file in self._neighbours({file.path for file in matched}, places):
                origin = rotated_from(file.path)
                is_rotation = origin and (origin == pattern or fnmatchcase(origin, pattern))
                (matched if is_rotation and file.modified >= self._began else spare).append(file)
        if not (matched or spare or self._is_remote or os.path.exists(root := self._root())):
            raise SourceGone(f"{root}: no such file or folder")
        seen: set[str] = set()
        return self._once_each(matched, seen), self._once_each(spare, seen)

    def _neighbours(self, matched: set[str], places: Collection[Place]) -> Iterator[Source]:
        known = matched | {place.path for place in places}
        names = set(map(own_name, known))
        numbers = {place.inode.partition(":")[2] for place in places}
        for folder in set(map(os.path.dirname, known)):
            with suppress(OSError), os.scandir(folder or ".") as entries:
                for entry in entries:
                    path = os.path.join(folder, entry.name)
                    if path not in matched and (str(entry.inode()) in numbers or earlier_names(path) & names):
                        with suppress(OSError, UsageError):
                            yield finding.local_source(path)

    def _once_each(self, files: list[Source], seen: set[str]) -> dict[str, Source]:
        """Without the stream's own files, nor further links to a file."""
        kept = {}
        folders = {
            folder: paths.as_folder(folder) for folder in {os.path.dirname(file.path) for file in files}
        }
        for file in sorted(files, key=lambda file: file.path):
            folder, name = os.path.split(file.path)
            identity = file.inode or file.path
            if identity not in seen and not f"{folders[folder]}{name}/".startswith(self._ignored):
                seen.add(identity)
                kept[file.path] = file
        return kept

    def _note(self, error: OSError | UsageError) -> None:
        if isinstance(error, UsageError):
            self.troubles.append(str(error))
        elif not isinstance(error, FileNotFoundError):
            self.troubles.append(f"{error.filename}: cannot be listed: {first_line(error)}")
