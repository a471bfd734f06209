"""Delta Lake tables, planned by `deltalake`."""

import base64
import json
import os
import re
import shutil
import tempfile
import uuid
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

import pyarrow as pa

from beam_f0.errors import UsageError
from beam_f0.io import listing, paths
from beam_f0.io.lake_file import FIELD_ID, STORED_NAMES, Deletes, LakeFile
from beam_f0.io.lakes.table import DataFile, Table, packed_schema
from beam_f0.io.paths import Source, read_bytes

LOG = "_delta_log"

_COMMIT = re.compile(r"(\d{20})\.json")
_CHECKPOINT = re.compile(r"(\d{20})\.checkpoint(?:\.\d{10}\.(\d{10})|\.[0-9a-f-]{36})?\.(?:parquet|json)")
_MAPPING = "delta.columnMapping.mode"
_FEATURES = {
    *("columnMapping", "deletionVectors", "timestampNtz", "v2Checkpoint", "vacuumProtocolCheck"),
    *("typeWidening", "typeWidening-preview", "variantType", "variantType-preview"),
}
_Z85_TO_BASE85 = bytes.maketrans(
    b"0123456789abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ.-:+=^!/*?&<>()[]{}@%$#",
    b"0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz!#$%&()*+-;<=>?@^_`{|}~",
)
_UUID_LENGTH = 20  # In Z85.


def from_z85(text: str) -> bytes:
    return base64.b85decode(text.encode().translate(_Z85_TO_BASE85))


class DeltaTable(Table):
    kind, extra = "a Delta", "delta"

    def _plan(self, snapshot: int | None) -> Iterator[DataFile]:
        import deltalake

        versions = [int(match[1]) for match, _ in self._named(_COMMIT)]
        if snapshot is not None and snapshot not in versions:
            known = f"{min(versions, default=0)} to {max(versions, default=0)}"
            raise UsageError(f"{self.root}: the table has no version {snapshot}; its log holds {known}")
        with self._local_log(snapshot) as folder:
            table = deltalake.DeltaTable(folder, version=snapshot)
            if unknown := sorted(set(table.protocol().reader_features or ()) - _FEATURES):
                raise self.refusal(f"uses {', '.join(unknown)}, which cannot be read; export its rows first")
            mapping = table.metadata().configuration.get(_MAPPING, "none")
            schema = packed_schema(
                pa.schema(table.schema().to_arrow()), lambda field: _identity(field, mapping)
            )
            adds = pa.table(table.get_add_actions())
        used = [
            name
            for name in ("path", "size_bytes", "partition", "deletion_vector")
            if name in adds.schema.names
        ]
        for add in adds.select(used).to_pylist():
            deletes = (self._deletes(vector),) if (vector := add.get("deletion_vector")) else ()
            lake = LakeFile(self.root, schema, add.get("partition") or {}, {}, deletes)
            yield self.path_of(add["path"]), add["size_bytes"], lake

    def _deletes(self, vector: dict[str, Any]) -> Deletes:
        storage, text = vector["storageType"], vector["pathOrInlineDv"]
        if storage == "i":
            return Deletes("inline", text)
        if storage == "p":
            return Deletes("vector", self.path_of(text), vector["offset"] or 1)
        name = f"deletion_vector_{uuid.UUID(bytes=from_z85(text[-_UUID_LENGTH:]))}.bin"
        path = "/".join(filter(None, [self.root, text[:-_UUID_LENGTH], name]))
        return Deletes("vector", path, vector["offset"] or 1)

    def _named(self, pattern: re.Pattern[str]) -> list[tuple[re.Match[str], str]]:
        names = ((file.path.removeprefix(f"{self.root}/{LOG}/"), file.path) for file in sorted(self._log))
        return [(match, path) for name, path in names if (match := pattern.fullmatch(name))]

    def _segment(self, snapshot: int | None) -> list[str]:
        """The log's files that make up a version: the last whole checkpoint, and the commits from it on."""
        end = float("inf") if snapshot is None else snapshot
        checkpoints = [(int(match[1]), match[2], path) for match, path in self._named(_CHECKPOINT)]
        parts = Counter((version, count) for version, count, _ in checkpoints)
        whole = [key for key, found in parts.items() if key[0] <= end and found >= int(key[1] or 1)]
        start = max(whole, key=lambda key: key[0], default=(0, ""))
        commits = [path for match, path in self._named(_COMMIT) if start[0] <= int(match[1]) <= end]
        return [path for version, count, path in checkpoints if (version, count) == start] + commits

    @contextmanager
    def _local_log(self, snapshot: int | None) -> Iterator[str]:
        """A folder with a copy of the log. The library reads nothing else, and knows none of our options."""
        with tempfile.TemporaryDirectory(prefix="beam-f0-") as folder, ThreadPoolExecutor(8) as threads:
            os.makedirs(f"{folder}/{LOG}/_sidecars")

            def copy(path: str) -> None:
                with paths.open_bytes(path) as file, open(folder + path.removeprefix(self.root), "wb") as out:
                    shutil.copyfileobj(file, out)

            sidecars = [path for _, path in self._named(re.compile(r"_sidecars/[^/]+\.parquet"))]
            list(threads.map(copy, self._segment(snapshot) + sidecars))
            yield folder

    def _plain_files(self) -> list[Source] | None:
        live: set[str] = set()
        for path in self._segment(None):
            for action in _actions(path):
                added, settings = action.get("add") or {}, (action.get("metaData") or {}).get("configuration")
                if added.get("deletionVector") or dict(settings or {}).get(_MAPPING, "none") != "none":
                    return None
                if added:
                    live.add(self.path_of(added["path"]))
                elif removed := action.get("remove"):
                    live.discard(self.path_of(removed["path"]))
        files = sorted(listing.list_files(self.root))
        return files if {file.path for file in files} == live else None


def _identity(field: pa.Field, mapping: str) -> dict[bytes, bytes]:
    known = (field.metadata or {}) if mapping != "none" else {}
    name = known.get(b"delta.columnMapping.physicalName", field.name.encode()).decode()
    number = known.get(b"delta.columnMapping.id") if mapping == "id" else None
    return {STORED_NAMES: json.dumps([name]).encode(), **({FIELD_ID: number} if number else {})}


def _actions(path: str) -> list[dict[str, Any]]:
    if path.endswith(".json"):
        return [json.loads(line) for line in read_bytes(path).splitlines() if line.strip()]
    import pyarrow.parquet as pq

    return pq.ParquetFile(pa.BufferReader(read_bytes(path))).read(["add", "metaData"]).to_pylist()
