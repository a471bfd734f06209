"""A result as a folder of parts, which is either whole or visibly unfinished.

Workers write drafts, each under a name of its own, where readers do not look. One step then moves the drafts
of the attempts that succeeded into place, and lists them in `_SUCCESS`. Any of it can be done twice.
"""

import json
import os
import re
import shutil
import uuid
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

from beam_f0.errors import DataError, UsageError, restated
from beam_f0.io import finding, paths, stores, writing
from beam_f0.io.paths import Source
from beam_f0.options.jobs import AtLeastOptions, ResultOptions

MANIFEST, UNFINISHED = "_SUCCESS", "UNFINISHED"
"""The second is not hidden, so that any reader of the folder, or of one above it, meets it."""

_DRAFTS = "_drafts/"
_PART = re.compile(r"part-\d{5,}-[0-9a-f]{16}\.(parquet|csv|jsonl|ndjson)")


def is_folder(path: str | None) -> bool:
    return bool(path and path.endswith("/"))


def folders_of(job: ResultOptions) -> list[str]:
    """Of the jobs with these options, only count and merge write their results in parts."""
    named = (job.output, job.save) if isinstance(job, AtLeastOptions) else ()
    return [path for path in named if path and is_folder(path)]


def is_part(name: str) -> bool:
    return _PART.fullmatch(name) is not None


def check_folder(folder: str, inputs: Iterable[Source]) -> None:
    """Fail now if the folder cannot take a result, or holds anything but an earlier one."""
    if paths.is_remote(folder) or os.path.isdir(folder):
        writing.check_writable(folder + MANIFEST)
    elif os.path.lexists(folder.rstrip("/")):
        raise UsageError(f"{folder}: this is a file, not a folder")
    else:
        writing.check_writable(folder.rstrip("/"))
    if any(paths.as_folder(source.path).startswith(paths.as_folder(folder)) for source in inputs):
        raise UsageError(f"{folder}: this holds one of the inputs; write somewhere else")
    if other := next((name for name in _names(folder) if not is_part(name) and name != UNFINISHED), None):
        raise UsageError(f"{folder}: this holds {other}, which is no part of a result; name a new folder")


def _names(folder: str) -> list[str]:
    """What a reader of the folder would find."""
    is_there = paths.is_remote(folder) or os.path.isdir(folder)
    return [source.path.removeprefix(folder) for source in (finding.list_files(folder) if is_there else ())]


def new_draft(folder: str, extension: str) -> str:
    """The path for one part. An earlier result stays whole meanwhile, and a new folder is marked."""
    with restated(OSError, DataError, f"{folder}: cannot be written"):
        if not paths.is_remote(folder):
            os.makedirs(folder + _DRAFTS, exist_ok=True)
        if not (paths.exists(folder + MANIFEST) or paths.exists(folder + UNFINISHED)):
            _mark_unfinished(folder)
    return f"{folder}{_DRAFTS}{uuid.uuid4().hex[:16]}{extension}"


def _mark_unfinished(folder: str) -> None:
    path = folder + UNFINISHED
    with paths.create(path) if paths.is_remote(path) else open(path, "wb") as file:
        file.write(writing.UNFINISHED_TEXT)


def commit(folder: str, drafts: Iterable[str], **facts: Any) -> None:
    """Make these drafts the folder's only parts."""
    parts = {
        draft: f"part-{index:05}-{os.path.basename(draft)}" for index, draft in enumerate(sorted(drafts))
    }
    with restated(OSError, DataError, f"{folder}: cannot be written"):
        before = set(_names(folder))
        moves = {draft: folder + name for draft, name in parts.items() if name not in before}
        _check_present(folder, list(moves), _names(folder + _DRAFTS))
        _mark_unfinished(folder)
        paths.remove(folder + MANIFEST)
        _move(moves)
        for name in filter(is_part, before.difference(parts.values())):
            paths.remove(folder + name)
        if set(filter(is_part, _names(folder))) != set(parts.values()):
            raise OSError("old parts cannot be removed, or another job is writing there")
        with writing.replacing(folder + MANIFEST) as file:
            file.write(json.dumps({"parts": list(parts.values()), **facts}, indent=1).encode())
        _remove_drafts(folder + _DRAFTS)
        paths.remove(folder + UNFINISHED)
        if paths.exists(folder + UNFINISHED):
            raise OSError(f"{UNFINISHED} cannot be removed")


def _check_present(folder: str, drafts: list[str], present: list[str]) -> None:
    if not set(map(os.path.basename, drafts)) <= set(present):
        raise DataError(
            f"{folder}: parts that workers wrote are missing. All workers must see the same folder, "
            "and no other job may write to it meanwhile."
        )


def _move(moves: dict[str, str]) -> None:
    if any(map(paths.is_remote, moves)):
        with stores.plain_errors():
            paths.file_systems(next(iter(moves))).rename(list(moves), list(moves.values()))
    else:
        for draft, part in moves.items():
            os.replace(draft, part)


def _remove_drafts(drafts: str) -> None:
    """Those of attempts that failed, in this run or an earlier one."""
    if paths.is_remote(drafts):
        for name in _names(drafts):
            paths.remove(drafts + name)
    else:
        shutil.rmtree(drafts, ignore_errors=True)


def manifest(folder: str) -> dict[str, Any] | None:
    """What `commit` recorded, or None if the folder is unfinished."""
    with suppress(FileNotFoundError, ValueError):
        facts = json.loads(paths.read_bytes(folder + MANIFEST))
        if isinstance(facts, dict) and isinstance(facts.get("parts"), list):
            return facts
    return None
