"""What the two kinds of table have in common."""

import os
import re
import zlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import replace
from urllib.parse import unquote

import pyarrow as pa

from beam_f0.errors import DataError, JobError, UsageError, first_line
from beam_f0.io import listing, paths
from beam_f0.io.lake_file import LakeFile
from beam_f0.io.paths import Source

DataFile = tuple[str, int, LakeFile]
"""Its path, its size, and how to read it."""


class Table(ABC):
    kind: str
    extra: str

    def __init__(self, root: str, log: list[Source]) -> None:
        self.root, self._log = root, log

    @abstractmethod
    def _plan(self, snapshot: int | None) -> Iterator[DataFile]:
        """The live files, by the table's library. It raises `ImportError` if that is missing."""

    @abstractmethod
    def _plain_files(self) -> list[Source] | None:
        """Without the library: the data files, if each is live and can be read as it is."""

    def live_files(self, snapshot: int | None) -> list[Source]:
        try:
            try:
                return [
                    self._source(*file) for file in sorted(self._plan(snapshot), key=lambda file: file[0])
                ]
            except ImportError:
                if snapshot is None and (files := self._plain_files()) is not None:
                    return files
            raise UsageError(
                f"{self.root}: this is {self.kind} table, whose files cannot be counted as they lie. "
                f"Install beam_f0 with its {self.extra} extra: pip install '.[{self.extra}]'"
            )
        except JobError:
            raise
        except Exception as error:  # The libraries pass on whatever their parsers raise.
            raise self.refusal(f"cannot be read: {first_line(error)}") from None

    def refusal(self, reason: str) -> DataError:
        return DataError(f"{self.root}: this is {self.kind} table that {reason}")

    def reachable(self, uri: str) -> str:
        """A path that the table's metadata gives, which must not lead to another kind of store."""
        path = re.sub(r"^file:/+", "/", re.sub(r"^s3[an]://", "s3://", uri))
        if _scheme(path) != _scheme(self.root):
            raise self.refusal(f"keeps a file in another store, {uri}; count the table where it was written")
        return path

    def path_of(self, uri: str) -> str:
        """Of a percent-encoded URI, which may be relative to the table."""
        is_absolute = re.match(r"/|[A-Za-z][A-Za-z0-9+.-]*:/", uri)
        return self.reachable(unquote(uri)) if is_absolute else f"{self.root}/{unquote(uri)}"

    def _source(self, path: str, size: int, lake: LakeFile) -> Source:
        if paths.is_remote(path):
            return Source(path, size, lake=lake)
        if not os.path.exists(path):
            raise self.refusal(f"has lost its file {path}; a vacuum removes the files of old snapshots")
        return replace(listing.local_source(path), lake=lake)


def _scheme(path: str) -> str:
    return path.partition("://")[0] if paths.is_remote(path) else ""


def packed_schema(schema: pa.Schema, identify: Callable[[pa.Field], dict[bytes, bytes]]) -> bytes:
    """For a `LakeFile`, with what `identify` says of each field, at any depth, as its only metadata."""

    def marked(field: pa.Field) -> pa.Field:
        kind = field.type
        if pa.types.is_struct(kind):
            kind = pa.struct(map(marked, kind))
        elif pa.types.is_map(kind):
            kind = pa.map_(marked(kind.key_field).with_nullable(False), marked(kind.item_field))
        elif pa.types.is_list(kind) or pa.types.is_large_list(kind):
            kind = pa.list_(marked(kind.value_field))
        return pa.field(field.name, kind, metadata=identify(field))

    return zlib.compress(pa.schema(map(marked, schema)).serialize())
