"""Iceberg tables, planned by `pyiceberg` from a metadata file, with no catalog."""

import gzip
import io
import json
import os
import re
from collections.abc import Iterator
from types import SimpleNamespace
from typing import Any

import pyarrow as pa

from beam_f0.errors import UsageError
from beam_f0.io import listing
from beam_f0.io.lake_file import FIELD_ID, STORED_NAMES, Deletes, LakeFile
from beam_f0.io.lakes.table import DataFile, Table, packed_schema
from beam_f0.io.paths import Source, read_bytes

LOG = "metadata"
METADATA = re.compile(r"(?:v(\d+)|(?:(\d+)-)?[0-9a-f-]{36})(?:\.gz)?\.metadata\.json(?:\.gz)?")

_MOST_LISTED = 5


class IcebergTable(Table):
    kind, extra = "an Iceberg", "iceberg"

    def _metadata(self) -> bytes:
        """That with the highest number. Only a catalog knows which of two with one number it took."""
        numbered = sorted(
            (int(match[1] or match[2] or 0), file.path)
            for file in self._log
            if (match := METADATA.fullmatch(os.path.basename(file.path)))
        )
        # Two first versions mean that a table was dropped and another made in its place.
        if len(numbered) > 1 and (numbered[0][0] == numbered[1][0] or numbered[-1][0] == numbered[-2][0]):
            raise self.refusal(
                "has several metadata files of one version; "
                "give the one that its catalog names, in place of the folder"
            )
        data = read_bytes(numbered[-1][1])
        return gzip.decompress(data) if data.startswith(b"\x1f\x8b") else data

    def _plan(self, snapshot: int | None) -> Iterator[DataFile]:
        from pyiceberg.io.pyarrow import schema_to_pyarrow
        from pyiceberg.table import DataScan
        from pyiceberg.table.metadata import TableMetadataUtil

        metadata = TableMetadataUtil.parse_raw(self._metadata().decode())
        if snapshot is not None and not metadata.snapshot_by_id(snapshot):
            newest = sorted(metadata.snapshots, key=lambda each: -each.timestamp_ms)[:_MOST_LISTED]
            known = ", ".join(str(each.snapshot_id) for each in newest) or "none"
            raise UsageError(f"{self.root}: the table has no snapshot {snapshot}; its newest are {known}")
        files: Any = _Files(self, metadata.location)
        scan = DataScan(metadata, files, snapshot_id=snapshot)
        schema = scan.projection()
        names = dict(_mapped_names(json.loads(metadata.properties.get("schema.name-mapping.default", "[]"))))
        packed = packed_schema(schema_to_pyarrow(schema), lambda field: _identity(field, names))
        fields = {number: schema.find_field(number) for number in schema.field_ids}
        columns = {number: str(schema.find_column_name(number)) for number in fields}
        defaults = {
            columns[n]: each.initial_default for n, each in fields.items() if each.initial_default is not None
        }
        try:
            tasks = list(scan.plan_files())
        except ValueError as error:
            if "equality" not in str(error).lower():
                raise
            raise self.refusal("has equality deletes; compact it first, as rewrite_data_files does") from None
        specs = metadata.specs()
        for task in tasks:
            file = task.file
            deletes = tuple(
                Deletes(each.file_format.value.lower(), files.path(each.file_path), 0, file.file_path)
                for each in task.delete_files
            )
            if others := {file.file_format.value.lower(), *(each.form for each in deletes)} - {
                "parquet",
                "puffin",
            }:
                raise self.refusal(f"has {min(others).upper()} files; rewrite them as Parquet first")
            partition = {
                columns[field.source_id]: file.partition[place]
                for place, field in enumerate(specs[file.spec_id].fields)
                if str(field.transform) == "identity" and field.source_id in columns
            }
            lake = LakeFile(self.root, packed, partition, defaults, deletes)
            yield files.path(file.file_path), file.file_size_in_bytes, lake

    def _plain_files(self) -> list[Source] | None:
        metadata = json.loads(self._metadata())
        snapshots = {each["snapshot-id"]: each.get("summary", {}) for each in metadata.get("snapshots", ())}
        totals = snapshots.get(metadata.get("current-snapshot-id"), {})
        schemas = [each["fields"] for each in metadata.get("schemas", ())]
        files = sorted(listing.files_in(f"{self.root}/data"))
        files = [file for file in files if listing.is_data(os.path.basename(file.path))]
        is_plain = (
            totals.get("total-data-files") == str(len(files))
            and totals.get("total-files-size") in (None, str(sum(file.size for file in files)))
            and totals.get("total-delete-files", "0") == "0"
            and all(field in schemas[-1] for fields in schemas for field in fields)
            and not any("initial-default" in field for fields in schemas for field in fields)
        )
        return files if is_plain else None


class _Files:
    """As much of pyiceberg's `FileIO` as planning needs."""

    def __init__(self, table: Table, location: str) -> None:
        self._table, self._location = table, location.rstrip("/") + "/"

    def path(self, uri: str) -> str:
        """Iceberg records whole paths, so those of a table that was copied still lead to the original."""
        if uri.startswith(self._location):
            return f"{self._table.root}/{uri.removeprefix(self._location)}"
        return self._table.reachable(uri)

    def new_input(self, location: str) -> Any:
        return SimpleNamespace(
            location=location, open=lambda **_: io.BytesIO(read_bytes(self.path(location)))
        )


def _identity(field: pa.Field, names: dict[int, list[str]]) -> dict[bytes, bytes]:
    number = field.metadata[FIELD_ID]
    return {FIELD_ID: number, STORED_NAMES: json.dumps(names.get(int(number), [field.name])).encode()}


def _mapped_names(mapping: list[dict[str, Any]]) -> Iterator[tuple[int, list[str]]]:
    """What each field is called in files that were written without ids."""
    for field in mapping:
        yield field.get("field-id", -1), field["names"]
        yield from _mapped_names(field.get("fields", []))
