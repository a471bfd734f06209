import gzip
import io
import json
import os
import random
import shutil
import time
import zipfile
from types import SimpleNamespace

import fastavro
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from beam_f0.errors import UsageError
from beam_f0.io import paths
from beam_f0.jobs.stream.feeds.following import feed, tracker
from beam_f0.jobs.stream.feeds.following.feed import FolderFeed
from tests.jobs.stream.feeds.helpers import Driver, options

SCHEMA = {"type": "record", "name": "r", "fields": [{"name": "id", "type": "string"}]}


@pytest.fixture(autouse=True)
def _in_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(feed, "ROTATED_SECONDS", 0)
    os.mkdir("in")


def follow(source="in", *, split=1 << 30, **given):
    return Driver(lambda positions: FolderFeed(options(source, **given), positions), split)


def add(name, data):
    with open(f"in/{name}", "ab") as file:
        file.write(data.encode() if isinstance(data, str) else data)


def lines(values):
    return "".join(f"{value}\n" for value in values)


def compress(name):
    with open(f"in/{name}", "rb") as file:
        add(f"{name}.gz", gzip.compress(file.read()))


def parquet(values):
    pq.write_table(pa.table({"id": values}), stored := io.BytesIO())
    return stored.getvalue()


def add_avro(name, values):
    with open(f"in/{name}", "a+b") as file:
        fastavro.writer(file, SCHEMA, [{"id": value} for value in values])


def add_member(name, values):
    with zipfile.ZipFile(f"in/{name}", "a") as archive:
        archive.writestr(f"{values[0]}.csv", lines(["id", *values]))


def table(name, values):
    return lines(values if os.path.exists(f"in/{name}") else ["id", *values])


GROWING = {
    "a.csv": lambda name, values: add(name, table(name, values)),
    "crlf.csv": lambda name, values: add(name, table(name, values).replace("\n", "\r\n")),
    "marked.csv": lambda name, values: add(name, table(name, values).replace("id", "\ufeffid")),
    "wide.csv": lambda name, values: add(
        name, table(name, values).replace("id", "\ufeffid").encode("utf-16-le")
    ),
    "a.csv.gz": lambda name, values: add(name, gzip.compress(table(name, values).encode())),
    "a.jsonl": lambda name, values: add(name, lines(json.dumps({"id": value}) for value in values)),
    "a.json": lambda name, values: add(name, lines(json.dumps({"id": value}) for value in values)),
    "pretty.json": lambda name, values: add(name, "".join(json.dumps({"id": v}, indent=1) for v in values)),
    "a.avro": add_avro,
    "a.zip": add_member,
}


@pytest.mark.parametrize("name", GROWING)
def test_a_growing_file_gives_each_row_once(name):
    stream = follow(column=("id",), split=16)
    for values in (["a"], list("bcdefghijklmnopqrstuvw"), ["x", "y"]):
        GROWING[name](name, values)
        assert stream.round() == values
        assert stream.round() == []
        stream.restart()
    assert (stream.told, stream.bad_rows, stream.blank_rows) == ([], [], 0)


@pytest.mark.parametrize("name", GROWING)
def test_starting_at_the_newest_passes_over_what_is_there(name):
    GROWING[name](name, ["a", "b"])
    stream = follow(column=("id",), start_at="newest")
    assert stream.round() == []
    GROWING[name](name, ["c"])
    add("new.parquet", parquet(["d"]))
    stream.restart()
    assert sorted(stream.round()) == ["c", "d"]


def test_a_stream_that_began_at_the_newest_in_an_empty_folder_does_not_begin_again():
    stream = follow(start_at="newest")
    stream.round()
    add("a.log", "a\n")
    stream.restart()
    assert stream.round() == ["a"]


def test_a_source_may_be_empty_but_not_missing():
    assert follow("in/*.csv").round() == []
    for source in ("out", "out/*.csv", "in/a.csv"):
        with pytest.raises(UsageError, match="no such file or folder"):
            follow(source)


def test_old_files_are_not_opened(monkeypatch):
    add("a.log", "a\n")
    stream = follow()
    assert stream.round() == ["a"]
    monkeypatch.delattr(paths, "open_bytes")
    stream.restart()
    assert stream.round() == []


def test_own_files_links_and_pipes_are_left_out():
    os.mkdir("in/state")
    for name in ("a.log", "state/b.log", "bad.jsonl", ".c.tmp", "statement.log"):
        add(name, f"{name}\n")
    os.symlink("a.log", "in/current.log")
    os.symlink("gone.log", "in/dangling.log")
    os.mkfifo("in/pipe")
    stream = follow(state=os.path.abspath("in/state"), bad_rows="in/bad.jsonl")
    assert sorted(stream.round() + stream.round()) == ["a.log", "statement.log"]
    assert len(stream.told) == 1 and "in/pipe" in stream.told[0]


def test_bad_rows_keep_their_line_numbers():
    stream = follow(column=("id",), split=8)
    for text in ("id,n\na,1\nbad\n", 'b,"1\n2"\nc,1\nd,1\nworse\n', "e,1\nworst\n"):
        add("a.csv", text)
        stream.round()
    assert [(row.line, row.text) for row in stream.bad_rows] == [(3, "bad"), (8, "worse"), (10, "worst")]


@pytest.mark.parametrize(
    "name, text",
    [("a.csv", 'id,n\r\n"é\n1",2\r\nb,3\r\n'), ("a.json", '{"id": "é\\n1"}\n{"id": "b", "n": {}}\n')],
)
def test_a_file_written_byte_by_byte_gives_whole_records(name, text):
    stream, values = follow(column=("id",)), []
    for byte in text.encode():
        add(name, bytes([byte]))
        values += stream.round()
    assert values == ["é\n1", "b"]
    assert (len(stream.told), stream.bad_rows, stream.blank_rows) == (1, [], 0)


def test_an_unfinished_line_counts_once_the_file_has_settled():
    add("a.log", "a\nb")
    stream = follow(settle_after=60)
    assert (stream.round(), stream.round()) == (["a"], [])
    os.utime("in/a.log", (time.time() - 61,) * 2)
    assert stream.round() == ["b"]
    add("a.log", "\nc\n")
    assert stream.round() == ["c"]
    assert len(stream.told) == 1 and "held back" in stream.told[0]


def test_a_whole_json_object_needs_no_line_end():
    stream = follow(column=("id",))
    for text, values in [('{"id": "a"}', ["a"]), ('\n{"id": "b"}', ["b"]), ("\nbad\n", [])]:
        add("a.json", text)
        assert stream.round() == values
    assert ([row.line for row in stream.bad_rows], stream.told) == ([3], [])


@pytest.mark.parametrize("name", ["a.csv.gz", "a.parquet"])
def test_a_half_written_file_is_reported_once_and_counted_when_whole(name):
    values = [f"v{number}" for number in range(60_000)]
    data = parquet(values) if name == "a.parquet" else gzip.compress(table(name, values).encode(), 1)
    stream = follow(column=("id",))
    for part in (data[:-30], data[-30:-20], data[-20:-10]):
        add(name, part)
        assert stream.round() == []
    add(name, data[-10:])
    assert stream.round() + stream.round() + stream.round() == values
    assert len(stream.told) == 1 and name in stream.told[0]


def rename():
    os.rename("in/app.log", "in/app.log.1")


def copy_and_truncate():
    shutil.copy("in/app.log", "in/app.log.1")
    os.truncate("in/app.log", 0)


def rename_and_compress():
    rename()
    compress("app.log.1")
    os.remove("in/app.log.1")


@pytest.mark.parametrize("source", ["in", "in/*.log", "in/app.log"])
@pytest.mark.parametrize("seed", range(4))
def test_rotation_loses_no_line_and_counts_none_twice(source, seed):
    rng, written, counted = random.Random(seed), [], []
    add("app.log", "")
    stream = follow(source, split=2000)
    for _ in range(40):
        new = [f"line {len(written) + number}" for number in range(rng.choice([1, 3, 700]))]
        written += new
        add("app.log", lines(new))
        if rng.random() < 0.4:
            for name in sorted(os.listdir("in"), key=lambda name: -int([*name.split("."), 0][2]))[:-1]:
                parts = name.split(".")
                os.rename(f"in/{name}", "in/" + ".".join([*parts[:2], str(int(parts[2]) + 1), *parts[3:]]))
            if os.path.exists("in/app.log.2"):
                compress("app.log.2")
                counted += stream.round() if rng.random() < 0.5 else []
                os.remove("in/app.log.2")
            rng.choice([rename, copy_and_truncate, rename_and_compress])()
        if rng.random() < 0.3 and stream.positions and (counted or source != "in/app.log"):
            stream.restart()
        if rng.random() < 0.5:
            counted += stream.round()
    assert sorted(counted + stream.round()) == sorted(written)
    assert stream.told == []


@pytest.mark.parametrize("new_name", ["app.old", "app-2024-01-31.log.gz", "app.log.zip"])
def test_a_file_that_leaves_the_glob_is_drained(new_name):
    add("app.log", "a\nb")
    add("app-2.log", "never\n")
    stream = follow("in/app.log")
    assert stream.round() == ["a"]
    add("app.log", "b\nc")
    os.rename("in/app.log", "in/app.old")
    if new_name.endswith(".gz"):
        add(new_name, gzip.compress(b"a\nbb\nc"))
    elif new_name.endswith(".zip"):
        with zipfile.ZipFile(f"in/{new_name}", "w") as archive:
            archive.write("in/app.old", "app.log")
    if new_name != "app.old":
        os.remove("in/app.old")
    assert stream.round() + stream.round() == ["bb", "c"]


def test_lines_counted_between_copying_and_truncating_do_not_make_the_copy_new():
    add("app.log", lines(range(2000)))
    stream = follow()
    stream.round()
    shutil.copy("in/app.log", "in/app.log.1")
    add("app.log", "late\n")
    assert stream.round() == ["late"] and stream.delivery.is_behind
    os.truncate("in/app.log", 0)
    assert stream.round() == []
    compress("app.log.1")
    os.remove("in/app.log.1")
    assert stream.round() == [] and not stream.delivery.is_behind


def test_a_rotation_between_looking_and_reading_counts_nothing_wrong():
    values = [f"old {number}" for number in range(40_000)]
    add("app.log", lines(values))
    stream = follow()
    delivery = stream.feed.fetch(0)
    rename()
    add("app.log", "new\n")
    assert stream.count(delivery) == []
    assert sorted(stream.round() + stream.round()) == sorted([*values, "new"])


def test_other_files_with_the_same_content_are_counted():
    stream = follow()
    for name in ("part-1.log", "part-2.log", "day=2/part-2.log"):
        shutil.rmtree("in")
        os.makedirs("in/day=2")
        add(name, "a\n")
        os.utime(f"in/{name}", (len(stream.positions),) * 2)
        assert stream.round() == ["a"]


def test_a_file_replaced_by_a_longer_version_continues_and_by_another_begins_again():
    stream = follow()
    for text, values in [("a\n", ["a"]), ("a\nb\n", ["b"]), ("c\nb\nd\n", ["c", "b", "d"])]:
        add(".draft", text)
        os.replace("in/.draft", "in/a.log")
        assert stream.round() == values


def test_a_backlog_comes_in_bounded_rounds(monkeypatch):
    monkeypatch.setattr(feed, "MOST_BYTES", 400)
    monkeypatch.setattr(feed, "MOST_FILES", 3)
    values = [f"{number}\n\n\nx" for number in range(200)]
    add("a.csv", lines(["id", *(f'"{value}"' for value in values)]))
    for number in range(7):
        add(f"b{number}.csv", "id\nsmall\n")
    stream = follow(column=("id",))
    rounds = [stream.round()]
    while stream.delivery.is_behind:
        assert len(stream.delivery.readers) <= 3
        rounds.append(stream.round())
    assert sorted(value for each in rounds for value in each) == sorted(values + ["small"] * 7)
    assert max(map(len, rounds)) <= 50 and stream.told == []


def test_a_vanished_file_is_remembered_for_a_while(monkeypatch):
    add("a.log", "a\n")
    stream = follow()
    stream.round()
    os.rename("in/a.log", "away")
    stream.round()
    os.rename("away", "in/a.log")
    assert stream.round() == []
    monkeypatch.setattr(tracker, "REMEMBERED_SECONDS", -1)
    os.remove("in/a.log")
    stream.round()
    assert list(stream.positions) == ["began"]


def test_objects_in_a_bucket_count_whole(monkeypatch):
    objects = {}

    def match(patterns):
        listed = [
            SimpleNamespace(path=path, size_in_bytes=len(data), last_updated_in_seconds=len(data))
            for path, data in objects.items()
        ]
        return [SimpleNamespace(metadata_list=listed if patterns[0].endswith("**") else [])]

    bucket = SimpleNamespace(match=match, open=lambda path, **_: io.BytesIO(objects[path]))
    monkeypatch.setattr(paths, "file_systems", lambda _: bucket)
    stream = follow("mock://bucket/in", column=("id",))
    assert stream.round() == []
    objects["mock://bucket/in/a.csv"] = b"id\na\nb"
    assert stream.round() == ["a", "b"]
    stream.restart()
    assert (stream.round(), stream.told) == ([], [])
    objects["mock://bucket/in/a.csv"] += b"\nc\n"
    assert (stream.round(), stream.round()) == (["a", "b", "c"], [])
    assert len(stream.told) == 1 and "replaced" in stream.told[0]
