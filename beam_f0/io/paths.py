"""Naming and opening files, on the local disk or any of Beam's file systems."""

import glob
import hashlib
import os
import platform
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from typing import Any, BinaryIO

from beam_f0.errors import UsageError
from beam_f0.io import archives, stores
from beam_f0.io.lake_file import LakeFile
from beam_f0.io.objects import ABSENT, Entry, FileChanged, ObjectStore

_EXTRA_FOR_SCHEME = {"gs": "gcp", "s3": "aws"}
_END_BYTES = 1 << 12


@dataclass(frozen=True, order=True)
class Source:
    """One file to read, or one member of an archive."""

    path: str
    size: int
    """As stored."""
    member: archives.Member | None = None
    label: str = ""
    """What to call the file, if its path is that of a temporary copy."""
    modified: float = 0
    """In seconds since 1970."""
    inode: str = ""
    """A local file's device and number, which stay the same when it is renamed."""
    seal: str = ""
    """For a file that may grow: only its first `size` bytes count, and this is a digest of their end."""
    version: str = ""
    """Tells the file that was listed from one that later takes its place. Empty where nothing does."""
    lake: LakeFile | None = field(default=None, compare=False, repr=False)
    """For a data file of a Delta or Iceberg table."""
    notes: tuple[str, ...] = field(default=(), compare=False)
    """What to report of the search that found the file."""

    @property
    def name(self) -> str:
        return self.member.name if self.member else self.label or self.path

    def __str__(self) -> str:
        file = self.label or self.path
        return f"{file}, member {self.member.name}" if self.member else file


class Copy(str):
    """The path of a temporary copy of an input."""

    label: str


def is_remote(path: str) -> bool:
    return re.match(r"[A-Za-z][A-Za-z0-9+.-]+://", path) is not None


def absolute(path: str) -> str:
    return path if is_remote(path) else os.path.abspath(path)


def as_folder(path: str) -> str:
    """With links resolved and a final slash, so that it is a prefix of just what lies inside."""
    return (path if is_remote(path) else os.path.realpath(path)).rstrip("/") + "/"


def file_systems(path: str) -> Any:
    from apache_beam.io.filesystems import FileSystems  # Local paths do without Beam's slow import.

    stores.options()
    try:
        FileSystems.get_filesystem(path)
    except ValueError:
        scheme = path.partition("://")[0]
        cure = f"; install beam_f0 with its {extra} extra" if (extra := _EXTRA_FOR_SCHEME.get(scheme)) else ""
        shown = re.sub(r"://.*@", "://", path)  # A mistyped broker's URL may hold a password.
        raise UsageError(f"{shown}: Beam has no file system for {scheme}://{cure}") from None
    return FileSystems


def exists(path: str) -> bool:
    if store := stores.object_store(path):
        return store.find(path) is not None
    return file_systems(path).exists(path) if is_remote(path) else os.path.exists(path)


def list_remote(given: str) -> Iterator[Source]:
    """Once each, the file of this name or else what lies under it. A glob gives both for each match."""
    store, is_glob = stores.object_store(given), glob.has_magic(given)
    is_folder = given.endswith("/") or "/" not in given.partition("://")[2]
    patterns = [given.rstrip("/") + "/**"] if is_folder else [given, given + "/**"]
    found: dict[str, Entry] = {}
    for together in [patterns] if is_glob else [[each] for each in patterns]:
        entries = _match(store, together) if store else _match_in_beam(together)
        found = found or {entry.path: entry for entry in entries if not entry.path.endswith("/")}
    return (
        Source(each.path, each.size, modified=each.modified, version=each.version) for each in found.values()
    )


def _match(store: ObjectStore, patterns: list[str]) -> Iterator[Entry]:
    from apache_beam.io.filesystem import FileSystem

    prefix = re.split(r"[*?[]", patterns[0])[0]
    if prefix != patterns[0]:
        wanted = [re.compile(FileSystem.translate_pattern(each)) for each in patterns]
        yield from (
            entry for entry in store.entries(prefix) if any(each.match(entry.path) for each in wanted)
        )
        return
    try:
        yield from filter(None, [store.find(prefix)])
    except PermissionError:
        # S3 gives no reason for refusing to look at a name, and may refuse one that is only a folder's.
        if not any(store.entries(prefix + "/")):
            raise


def _match_in_beam(patterns: list[str]) -> Iterator[Entry]:
    with stores.plain_errors():
        for match in file_systems(patterns[0]).match(patterns):
            for file in match.metadata_list:
                yield Entry(file.path, file.size_in_bytes, file.last_updated_in_seconds, "")


def version_of(path: str) -> str | None:
    """What to give `create`, so that it fails if somebody writes first. None except on S3 and GCS."""
    if not (store := stores.object_store(path)):
        return None
    return entry.version if (entry := store.find(path)) else ABSENT


def open_bytes(path: str) -> BinaryIO:
    """The file as it is stored, seekable."""
    if store := stores.object_store(path):
        return store.open(path)
    if is_remote(path):
        with stores.plain_errors():
            return file_systems(path).open(path, compression_type="uncompressed")
    return open(path, "rb")


def read_bytes(path: str) -> bytes:
    with open_bytes(path) as file:
        return file.read()


@contextmanager
def open_listed(source: Source) -> Iterator[BinaryIO]:
    """Raises `FileChanged` rather than let one count take ranges from two versions of a file."""
    if store := stores.object_store(source.path):
        with store.open(source.path, "" if source.seal else source.version) as file:
            yield file
    else:
        with unchanged(source), open_bytes(source.path) as file:
            yield file


def pinned(source: Source, file: BinaryIO) -> Source:
    """A local file that was just listed, with its `version`."""
    if not source.inode:
        return source
    facts = (_ends(file, source.size), source.size, source.modified, source.inode, platform.node())
    return replace(source, version=" ".join(map(str, facts)))


def _ends(file: BinaryIO, size: int) -> str:
    digest = hashlib.blake2b(digest_size=8)
    for start in (0, max(size - _END_BYTES, 0)):
        file.seek(start)
        digest.update(file.read(min(size, _END_BYTES)))
    return digest.hexdigest()


@contextmanager
def unchanged(source: Source) -> Iterator[None]:
    """Checks a local file before and after it is read. A log may grow meanwhile."""
    _check_version(source)
    try:
        yield
    except Exception:
        _check_version(source)  # A change is the better reason for what looks like damage.
        raise
    _check_version(source)


def _check_version(source: Source) -> None:
    if source.seal or not (source.inode and source.version):
        return
    ends, size, modified, inode, machine = source.version.split(" ", 4)
    status = os.stat(source.path)
    is_same_file = inode == f"{status.st_dev}:{status.st_ino}"
    if is_same_file and (status.st_size, status.st_mtime) == (int(size), float(modified)):
        return
    # Another machine numbers a shared disk's files in its own way, or has a copy.
    if (is_same_file and status.st_size > int(size)) or machine != platform.node():
        with open(source.path, "rb") as file:
            if _ends(file, int(size)) == ends:
                return
    raise FileChanged(source)


def create(path: str, if_version: str | None = None) -> BinaryIO:
    """A new file. A local one is private to its owner, since it may lie in a shared temporary folder.

    On S3 and GCS it appears whole or not at all, and `if_version` makes a lost race a `WriteConflict`.
    """
    if store := stores.object_store(path):
        return store.create(path, if_version)
    if is_remote(path):
        with stores.plain_errors():
            return file_systems(path).create(path, compression_type="uncompressed")
    os.makedirs(os.path.dirname(path), exist_ok=True)
    return open(path, "wb", opener=lambda name, flags: os.open(name, flags, 0o600))


def remove(path: str) -> None:
    """Delete a scratch file, if it is there."""
    with suppress(OSError):
        if store := stores.object_store(path):
            store.remove(path)
        else:
            file_systems(path).delete([path]) if is_remote(path) else os.remove(path)
