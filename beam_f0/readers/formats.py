"""Choosing the reader for a file, by its content and then by its name."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pkgutil import resolve_name

import pyarrow as pa

from beam_f0.errors import DataError, UsageError, first_line
from beam_f0.io import archives, packing, writing
from beam_f0.io.paths import Source
from beam_f0.options.reading import ReadOptions
from beam_f0.readers.csv.dialect import DELIMITERS, SEP_LINE
from beam_f0.readers.csv.reader import CsvReader
from beam_f0.readers.json.documents import JsonArrayReader
from beam_f0.readers.json.lines import JsonLinesReader, guess_json
from beam_f0.readers.reader import Reader
from beam_f0.readers.text.lines import LINE, LineReader
from beam_f0.readers.text.logs import RegexReader
from beam_f0.readers.text.textfile import SAMPLE_BYTES, TextFile
from beam_f0.readers.text.web_logs import is_web_log, open_web_log

_BY_EXTENSION = {
    ".csv": "csv",
    ".tsv": "tsv",
    ".tab": "tsv",
    ".parquet": "parquet",
    ".pq": "parquet",
    ".avro": "avro",
    ".orc": "orc",
    **dict.fromkeys((".arrow", ".arrows", ".feather", ".ipc"), "arrow"),
    ".json": "json",
    ".jsonl": "jsonl",
    ".ndjson": "jsonl",
}
_SAMPLED_LINES = 50
# A format's name, how its files begin, and its reader, which is slow to import.
# Hive's text, which is parted by \x01, may begin with ORC too.
_BINARY = {
    "parquet": ("Parquet", rb"PAR[1E](?:[^\t\r\n -~]|(?s:..)\0)", "parquet.reader:ParquetReader"),
    "avro": ("Avro", rb"Obj\x01", "avro.reader:AvroReader"),
    "orc": ("ORC", rb"ORC(?s:.){0,8}[\0\x02-\x08]", "arrow_formats:OrcReader"),
    "arrow": ("Arrow IPC", rb"ARROW1\0\0|\xff{4}(?s:...)\0", "arrow_formats:IpcReader"),
}
_OLD_WORKBOOK = b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1"
_OLD_FEATHER = b"FEA1\0\0\0\0"
_OTHER_PACKING = {
    b"7z\xbc\xaf\x27\x1c": "7-Zip",
    b"Rar!\x1a\x07": "RAR",
    b"\x02\x21\x4c\x18": "LZ4's legacy format",
    b"\xff\x06\x00\x00sNaPpY": "Snappy",
    b"\x1f\x9d": "compress (.Z)",
}
_SIGNATURE_STARTS = (
    b"\x1f\x8b",
    b"BZh",
    b"\xfd7zXZ",
    b"\x28\xb5\x2f\xfd",
    b"\x04\x22\x4d\x18",
    b"PK\x03\x04",
)
_CUT_BZIP2 = re.compile(rb"BZh[1-9][^\n]{0,14}")


@contextmanager
def reading(source: Source) -> Iterator[None]:
    """Turns whatever a library makes of a damaged file into one kind of error."""
    try:
        yield
    except (OSError, EOFError, UnicodeError, pa.ArrowException) as error:
        is_system_error = isinstance(error, OSError) and error.errno
        trouble = "cannot be read" if is_system_error else "the file is damaged or cut short"
        raise DataError(f"{source}: {trouble}: {first_line(error)}") from None


def open_reader(source: Source, options: ReadOptions) -> Reader:
    reader = _open(source, options)
    reader.notes.update(source.notes)
    return reader


def _open(source: Source, options: ReadOptions) -> Reader:
    with reading(source):
        if source.lake and not options.regex:
            from beam_f0.readers.lake.reader import LakeReader

            return LakeReader(source, options)
        with packing.open_source(source) as stream:
            start = stream.read(SAMPLE_BYTES)
            if not packing.is_unpacked(stream) and _is_cut_signature(start, source):
                raise EOFError("the compressed data ends early")
            if refusal := _refusal(start):
                raise DataError(f"{source}: {refusal}")
            kind = _binary_format(start) or options.format or _BY_EXTENSION.get(packing.extension(source))
            if kind not in _BINARY:
                return text_reader(TextFile.from_stream(source, stream, start, options), kind, options)
        name, _, reader = _BINARY[kind]
        if options.regex:
            raise UsageError(f"{source}: --regex reads lines of text, but this is {name}")
        return resolve_name(f"{__package__}.{reader}")(source, options)


def _binary_format(start: bytes) -> str | None:
    return next((kind for kind, (_, signature, _) in _BINARY.items() if re.match(signature, start)), None)


def _is_cut_signature(start: bytes, source: Source) -> bool:
    """Whether this is a compressed file with too little left of it to be known by anything but its name."""
    is_part = any(signature.startswith(start) for signature in _SIGNATURE_STARTS) or _CUT_BZIP2.fullmatch(
        start
    )
    return bool(is_part) and source.name.lower().endswith(packing.SUFFIXES)


def _refusal(start: bytes) -> str | None:
    """What to do with a file of a kind that is known but is not read."""
    if start == writing.UNFINISHED_TEXT:
        return "this table is unfinished. If the job that writes it has failed, run that again."
    if start.startswith(_OLD_WORKBOOK):
        return archives.WORKBOOK_ADVICE
    if start.startswith(_OLD_FEATHER):
        return "this is Feather 1, which cannot be read. Save it as Feather 2 or as Parquet."
    if start.startswith(archives.SIGNATURES):
        return (
            "this is a zip archive or a workbook, inside another or under a name other than .zip. "
            "Unpack it, or save the sheet as CSV, and count that."
        )
    if archives.is_tar(start):
        return (
            "this is a tar archive, inside another or under a name without .tar. "
            "Unpack it (tar -xf) and count the folder."
        )
    for signature, name in _OTHER_PACKING.items():
        if start.startswith(signature):
            return f"this is packed with {name}, which cannot be read. Unpack it and count the result."
    return None


def text_reader(file: TextFile, kind: str | None, options: ReadOptions) -> Reader:
    if options.regex:
        return RegexReader(file, options)
    if kind in ("json", "jsonl"):
        kind = guess_json(file) or kind
    kind = kind or guess_text_format(file, options)
    if kind == "json":
        return JsonArrayReader(file, options)
    if kind == "jsonl":
        return JsonLinesReader(file, options)
    if kind == "log":
        return open_web_log(file, options)
    if kind == "text":
        return LineReader(file, options)
    return CsvReader(file, options, "\t" if kind == "tsv" else ",")


def guess_text_format(file: TextFile, options: ReadOptions) -> str:
    """For a file whose name does not say. Lines with commas are often just lines, so a table needs a sign."""
    if options.delimiter or options.no_header or options.header_line or SEP_LINE.match(file.sample):
        return "csv"
    # The folders above a file may supply a column, which says nothing about the file.
    named = {name.lower() for name in (*options.column, *options.named_columns())}
    named -= {
        folder.partition("=")[0].lower() for folder in str(file.source).split("/")[:-1] if "=" in folder
    }
    if named == {LINE}:
        return "text"
    if layout := guess_json(file):
        return layout
    if named:
        return "log" if is_web_log(file) else "csv"
    lines = [line for line in file.sample.splitlines()[:_SAMPLED_LINES] if line.strip()]
    is_named_text = packing.extension(file.source) in (".txt", ".log")
    for delimiter in "\t\x01" if is_named_text else "\t" + DELIMITERS.replace("\t", ""):
        counts = {line.count(delimiter) for line in lines if '"' not in line} or {0}
        if (
            len(lines) > 1
            and delimiter in lines[0]
            and ((len(counts) == 1 and counts != {0}) or lines[0].startswith('"'))
        ):
            file.notes.add("read as a table; give --format text to count whole lines")
            return "tsv" if delimiter == "\t" else "csv"
    return "text"
