"""A source's content, whatever it is compressed with or packed in."""

import hashlib
import io
import os
import re
import tempfile
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from typing import BinaryIO, cast

from beam_f0.errors import DataError, restated
from beam_f0.io import archives, compression, paths
from beam_f0.io.objects import FileChanged
from beam_f0.io.paths import Source

SUFFIXES = (".gz", ".gzip", ".bgz", ".bz2", ".bzip2", ".xz", ".zst", ".zstd", ".lz4", ".zip")
DIGESTED_BYTES = 1 << 12

_SIGNATURE_BYTES = 32
_MOST_LAYERS = 3
_TAR_BLOCK = 512
_ARCHIVE_NAME = re.compile(r"\.(zip|tar(\.\w+)?|tgz|tbz2?|txz|tzst)$", re.IGNORECASE)


class _Unpacked(io.BufferedReader):
    stored: BinaryIO
    origin: int


class _Beginning(io.RawIOBase):
    """A file as it was when it had `size` bytes."""

    def __init__(self, file: BinaryIO, size: int) -> None:
        self._file, self._size = file, size

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        return (
            self._file.seek(self._size + offset) if whence == os.SEEK_END else self._file.seek(offset, whence)
        )

    def readinto(self, buffer: object) -> int:
        room = cast(memoryview, buffer)[: max(self._size - self._file.tell(), 0)]
        return cast(io.BufferedReader, self._file).readinto(room)


def digest(data: bytes) -> str:
    return hashlib.blake2b(data, digest_size=8).hexdigest()


def bytes_before(stream: BinaryIO, end: int) -> bytes:
    """What a seal is the digest of. It leaves the stream at `end`."""
    start = max(end - DIGESTED_BYTES, 0)
    skip_to(stream, start)
    return stream.read(end - start)


def skip_to(stream: BinaryIO, position: int) -> None:
    """Seek, or if the stream cannot, read on from its beginning."""
    if stream.seekable():
        stream.seek(position)
        return
    while position and (passed := stream.read(min(position, 1 << 20))):
        position -= len(passed)


@contextmanager
def _open_stored(source: Source) -> Iterator[BinaryIO]:
    with paths.open_listed(source) as file:
        if not source.seal:
            yield file
            return
        _check_seal(file, source)
        yield io.BufferedReader(_Beginning(file, source.size))
        _check_seal(file, source)


def _check_seal(file: BinaryIO, source: Source) -> None:
    if digest(bytes_before(file, source.size)) != source.seal:
        raise FileChanged(source)
    file.seek(0)


@contextmanager
def open_source(source: Source) -> Iterator[BinaryIO]:
    """The decompressed bytes. Damage is raised as `OSError` or `EOFError`, at the latest at the end."""
    with _open_stored(source) as stored:
        if source.member is None:
            is_plain = compression.codec_of(stored.read(_SIGNATURE_BYTES)) is None
            stored.seek(0)
            if is_plain:
                yield stored
                return
            chunks = compression.as_chunks(stored)
        elif refusal := source.member.refusal():
            raise DataError(f"{source}: {refusal}")
        elif source.member.method == archives.TAR and compression.codec_of(stored.read(_SIGNATURE_BYTES)):
            chunks = _packed_tar.member(source, source.member)
        else:
            chunks = archives.read_member(cast(io.BufferedReader, stored), source.member)
        with restated(compression.WindowTooLarge, DataError, source):
            unpacked = _Unpacked(_decompressed(chunks, source).detach())
            unpacked.stored, unpacked.origin = stored, source.member.offset if source.member else 0
            yield unpacked


def _decompressed(chunks: compression.Chunks, source: Source) -> io.BufferedReader:
    for _ in range(_MOST_LAYERS + 1):
        head, chunks = compression.peek(chunks, _SIGNATURE_BYTES)
        stream = compression.as_stream(chunks)
        if not (codec := compression.codec_of(head)):
            return stream
        chunks = compression.decompress(codec, stream)
    raise DataError(f"{source}: this is compressed more than {_MOST_LAYERS} times over; decompress it first")


class _PackedTar(threading.local):
    """A thread's place in a compressed tar, so that it is not decompressed anew for each member."""

    _archive: object = None
    _member: archives.Member

    def member(self, source: Source, member: archives.Member) -> compression.Chunks:
        archive = (source.path, source.modified, source.inode, source.version)
        if archive != self._archive or member != self._member:
            is_ahead = archive == self._archive and member.offset >= self._member.offset + self._member.size
            passed = self._member.offset + self._member.size if is_ahead else 0
            self._archive = None  # Until the member is copied whole.
            if not is_ahead:
                self._open = ExitStack()
                self._stream = self._open.enter_context(open_source(replace(source, member=None)))
            skip_to(self._stream, member.offset - passed)
            # A reader opens its file more than once.
            self._copy = tempfile.SpooledTemporaryFile(16 << 20)  # noqa: SIM115
            for chunk in compression.take(cast(io.BufferedReader, self._stream), member.size):
                self._copy.write(chunk)
            self._archive, self._member = archive, member
        copy = self._copy
        for position in range(0, member.size, 1 << 20):
            copy.seek(position)
            yield copy.read(1 << 20)


_packed_tar = _PackedTar()


def list_members(source: Source) -> tuple[Source, list[archives.Member] | None]:
    """The source, pinned to the version that was looked at, and its members if it is an archive."""
    # A request for each remote file, or decompressing each local one, would hold up the start.
    has_hint = source.label or _ARCHIVE_NAME.search(source.path)
    if paths.is_remote(source.path) and not has_hint:
        return source, None
    with paths.open_bytes(source.path) as stored:
        start, source = stored.read(_TAR_BLOCK), paths.pinned(source, stored)
        if start.startswith(archives.SIGNATURES):
            return source, sorted(archives.list_zip(stored, str(source)))
    if has_hint and compression.codec_of(start):
        with open_source(source) as stream:
            start = stream.read(_TAR_BLOCK)
    if not archives.is_tar(start):
        return source, None
    with open_source(source) as stream:
        return source, archives.list_tar(stream, str(source))


def is_seekable(source: Source) -> bool:
    """False for what is compressed or lies in an archive, which can only be read from its start."""
    if source.member:
        return False
    with paths.open_bytes(source.path) as stored:
        return compression.codec_of(stored.read(_SIGNATURE_BYTES)) is None


def is_unpacked(stream: BinaryIO) -> bool:
    return isinstance(stream, _Unpacked)


def stored_position(stream: BinaryIO, source: Source) -> int:
    """How many of the source's stored bytes a stream from `open_source` has got through."""
    position = stream.stored.tell() - stream.origin if isinstance(stream, _Unpacked) else stream.tell()
    return min(max(position, 0), source.size)


def extension(source: Source) -> str:
    """What the name says of the content: `.csv` for `A.CSV.gz`."""
    stem, suffix = os.path.splitext(source.name.lower())
    while suffix in SUFFIXES:
        stem, suffix = os.path.splitext(stem)
    return suffix
