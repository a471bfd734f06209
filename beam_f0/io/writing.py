"""Writing a result: checking its place before the work, and replacing the file in one step after it."""

import os
import re
import shutil
import time
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import lru_cache
from typing import BinaryIO

from beam_f0.errors import DataError, UsageError, first_line, restated
from beam_f0.io import stores
from beam_f0.io.objects import ABSENT, WriteConflict
from beam_f0.io.paths import create, file_systems, is_remote, remove, version_of

UNFINISHED_TEXT = b"A job is writing this folder, or failed before it had finished.\n"

_DRAFT = re.compile(r"\..*\.[0-9a-f]{12}\.tmp", re.DOTALL)
_LONGEST_WAIT = 3600
_NEW_DRAFT_SECONDS = 60


def check_writable(path: str) -> None:
    """Fail now, rather than after the work, if a result plainly cannot go here."""
    if is_remote(path):
        file_systems(path)
        if path.startswith("s3://"):  # On GCS, often only the workers' account may write.
            _try_writing(path)
        return
    folder = os.path.dirname(path) or "."
    if os.path.isdir(path):
        raise UsageError(f"{path}: this is a folder; name a file")
    if os.path.exists(path) and not os.path.isfile(path):
        raise UsageError(f"{path}: this is not an ordinary file, so it cannot be replaced")
    if not os.path.isdir(folder):
        raise UsageError(f"{path}: the folder {folder} does not exist")
    if not os.access(folder, os.W_OK):
        raise UsageError(f"{path}: the folder {folder} cannot be written to")


def _try_writing(path: str) -> None:
    if "/" not in path.partition("://")[2]:
        path += "/"
    trial = f"{path.rpartition('/')[0]}/.beam-f0-{uuid.uuid4().hex[:12]}.tmp"
    with restated(OSError, UsageError, f"{path}: cannot be written"):
        create(trial).close()
    remove(trial)


@contextmanager
def reserved(path: str) -> Iterator[str | None]:
    """The version to give `replacing`, for a file that is to be read first. Others who reserve it wait.

    In a store nobody waits, and the later of two writers fails.
    """
    if is_remote(path):
        yield version_of(path)
    elif not os.path.isfile(path):
        yield ABSENT
    else:
        import filelock  # It is slow to import.

        check_writable(path)
        folder, name = os.path.split(target := os.path.realpath(path))
        with ExitStack() as stack:
            try:
                stack.enter_context(filelock.FileLock(lock := f"{folder}/.{name[:100]}.lock", _LONGEST_WAIT))
                stack.callback(remove, lock)  # While it is held: filelock does not accept a removed file.
            except filelock.Timeout:
                raise DataError(f"{path}: another merge has been saving here for an hour") from None
            except OSError as error:
                raise DataError(f"{path}: cannot be locked: {first_line(error)}") from None
            yield _local_version(target)


def _local_version(path: str) -> str:
    with suppress(FileNotFoundError):
        status = os.stat(path)
        return f"{status.st_ino} {status.st_size} {status.st_mtime_ns}"
    return ABSENT


@contextmanager
def replacing(path: str, if_version: str | None = None) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` when the block ends well, and is never seen half written.

    With `if_version`, from `reserved`, it is a `WriteConflict` if somebody else has written there since.
    """
    target = path if is_remote(path) else os.path.realpath(path)
    folder, name = os.path.split(target)
    draft = f"{folder}/.{name[:100]}.{uuid.uuid4().hex[:12]}.tmp"
    with restated(OSError, DataError, f"{path}: cannot be written"):
        if stores.object_store(path):
            with create(path, if_version) as file:
                yield file
        elif is_remote(path):
            yield from _replace_remote(draft, target)
        else:
            _remove_dead_drafts(folder)
            yield from _replace_local(draft, target, if_version)


def _replace_local(draft: str, target: str, if_version: str | None) -> Iterator[BinaryIO]:
    try:
        with ExitStack() as in_use:
            with open(draft, "wb") as file:
                with suppress(OSError):
                    in_use.enter_context(_held(draft))
                yield file
                file.flush()
                os.fsync(file.fileno())
            with suppress(FileNotFoundError):
                shutil.copymode(target, draft)
            if if_version == ABSENT:
                with suppress(OSError):  # Unlike a rename, a link fails if the name is taken.
                    os.link(draft, target)
                    return
            if if_version not in (None, _local_version(target)):
                raise WriteConflict(
                    f"{target}: somebody else wrote this while the merge ran, so nothing was saved; "
                    "merge again"
                )
            os.replace(draft, target)
    finally:
        remove(draft)


@contextmanager
def _held(draft: str) -> Iterator[None]:
    """A lock that the system frees however its holder ends. Windows needs none: an open file stays."""
    if os.name == "nt":
        yield
        return
    import fcntl

    with open(draft, "r+b") as file:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        yield


@lru_cache(64)  # A stream writes many files to one folder, and one look is enough.
def _remove_dead_drafts(folder: str) -> None:
    names: list[str] = []
    with suppress(OSError):
        names = os.listdir(folder)
    for draft in (os.path.join(folder, name) for name in names if _DRAFT.fullmatch(name)):
        with suppress(OSError):
            status = os.stat(draft)  # An empty one may be so new that its writer has yet to lock it.
            if status.st_size or time.time() - status.st_mtime > _NEW_DRAFT_SECONDS:
                with _held(draft):
                    os.remove(draft)


def _replace_remote(draft: str, target: str) -> Iterator[BinaryIO]:
    try:
        with create(draft) as file:
            yield file
        with stores.plain_errors():
            file_systems(target).rename([draft], [target])
    except BaseException:
        remove(draft)
        raise
