"""`count --output FOLDER/` and `--save FOLDER/`."""

import csv
import json
from decimal import Decimal
from pathlib import Path

import duckdb
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import beam_f0 as f0
from beam_f0.errors import DataError
from tests.cli.helpers import beam_f0, write

COUNT = ["count", "visits.csv", "-c", "user", "--by", "land", "--by", "shop", "--error", "0.2"]


@pytest.fixture(autouse=True)
def visits(tmp_path, monkeypatch):
    """One shop has more users than are counted exactly, and one land is null."""
    monkeypatch.chdir(tmp_path)
    rows = (f"{n % 701},{['no', 'se', ''][n % 3]},{n % 40 if n % 2 else 0}\n" for n in range(3000))
    write(tmp_path / "visits.csv", "user,land,shop\n" + "".join(rows))


def parts(folder):
    listed = json.loads(Path(folder, "_SUCCESS").read_text())["parts"]
    assert sorted(path.name for path in Path(folder).iterdir()) == ["_SUCCESS", *listed]
    return [Path(folder, name) for name in listed]


def rows(*paths):
    read = {
        ".parquet": lambda path: pq.read_table(path).to_pylist(),
        ".csv": lambda path: csv.DictReader(path.read_text().splitlines()),
        ".jsonl": lambda path: map(json.loads, path.read_text().splitlines()),
    }
    return sorted((row for path in map(Path, paths) for row in read[path.suffix](path)), key=str)


@pytest.mark.parametrize("form", ["parquet", "csv", "jsonl"])
def test_folders_hold_the_rows_of_single_files_with_totals_too(form):
    whole = beam_f0(*COUNT, "--totals", "--output", f"one.{form}", "--save", "sketches.parquet")
    sharded = beam_f0(*COUNT, "--totals", "--output", f"many.{form}/", "--save", "sketches/", "--shards=5")
    assert (whole.status, sharded.status) == (0, 0)
    assert len(parts(f"many.{form}")) == 5
    assert rows(*parts(f"many.{form}")) == rows(f"one.{form}")
    assert rows(*parts("sketches")) == rows("sketches.parquet")
    assert (len(rows(f"one.{form}")), len(rows("sketches.parquet"))) == (63 + 3 + 1, 63)
    assert "50 of 67 counts, which are all in" in sharded.err


def test_totals_agree_with_duckdb_and_differ_from_null_keys():
    found = beam_f0(*COUNT[:-2], "--totals", "--json", "--shards=3", "--split-size=4000").rows()
    truth = duckdb.sql("""
        select land, shop, grouping(land) + grouping(shop), count(distinct "user"), count(*)
        from read_csv('visits.csv', all_varchar = true) group by rollup (land, shop)
    """).fetchall()
    assert sorted(map(str, truth)) == sorted(
        str(
            (
                row["key"].get("land"),
                row["key"].get("shop"),
                2 - len(row["key"]),
                row["distinct"],
                row["rows"],
            )
        )
        for row in found
    )


def test_the_same_count_in_other_shards_is_a_repeat():
    for shards in 1, 4:
        assert beam_f0(*COUNT, "--save", f"in{shards}/", "--shards", shards).status == 0
    merged = beam_f0("merge", "in1", "in4", "--json")
    assert [row["rows"] for row in merged.rows()] == [3000] and "is left out" in merged.err


def test_a_failed_run_leaves_a_folder_unfinished_or_as_it_was(monkeypatch):
    def count_and_fail():
        with monkeypatch.context() as patch:
            patch.setattr("beam_f0.jobs.batch.publishing.Publisher._check_rows", fail)
            assert "on purpose" in beam_f0(*COUNT, "--save", "out/", "--shards=3").error(1)

    def fail(*_):
        raise DataError("on purpose")

    count_and_fail()
    assert "unfinished" in beam_f0("merge", "out").error(1)
    assert "unfinished" in beam_f0("count", "out").error(1)
    assert beam_f0(*COUNT, "--save", "out/", "--shards=2").status == 0
    before = parts("out")
    assert len(before) == 2
    count_and_fail()
    assert sorted(Path("out").glob("part-*")) == before
    assert [row["rows"] for row in beam_f0("merge", "out", "--json").rows()] == [3000]


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        (["--save", "mine/"], "this holds notes.txt, which is no part of a result"),
        (["--save", "mine"], "give mine/ to write parts there"),
        (["--bad-rows", "bad/"], "this is a folder; name a file"),
        (["--save", "./"], "this holds one of the inputs"),
        (["--save", "visits.csv/"], "this is a file, not a folder"),
        (["--save", "new/", "--output", "new/"], "give each a place of its own"),
    ],
)
def test_a_folder_that_holds_something_else_is_refused(flags, said):
    write(Path("mine/notes.txt"), "mine")
    assert said in beam_f0(*COUNT, *flags).error(2)


@pytest.mark.parametrize(("shops", "guess"), [([2**63, 2**63 + 1], pa.float64()), ([7, 10], pa.string())])
def test_a_file_without_keys_has_no_say_in_their_type(tmp_path, shops, guess):
    (given := tmp_path / "given").mkdir()
    pq.write_table(pa.table({"shop": pa.array(shops, pa.uint64()), "user": [1, 2]}), given / "a.parquet")
    pq.write_table(pa.table({"shop": pa.nulls(1, guess), "user": [1]}), given / "b.parquet")
    f0.count(str(given), "user", by="shop", output=f"{tmp_path}/counts/", shards=4)
    parts = (pq.read_table(part) for part in (tmp_path / "counts").glob("*.parquet"))
    assert {key["shop"] for key in pa.concat_tables(parts)["key"].to_pylist()} == {*shops, None}


@pytest.mark.parametrize("has_outlier", [False, True])
@pytest.mark.parametrize(
    ("kind", "outlier", "other"),
    [
        (pa.int64(), -(2**53) - 1, pa.float64()),
        (pa.uint64(), 2**63 + 1, pa.float32()),
        (pa.decimal128(20, 2), Decimal("1234567890123456.78"), pa.float64()),
        (pa.timestamp("ms"), 10**14, pa.timestamp("ns")),
        (pa.duration("ms"), 10**14, pa.duration("ns")),
    ],
)
def test_a_key_that_the_common_type_cannot_hold_makes_it_text_in_every_part(
    kind, outlier, other, has_outlier
):
    Path("given").mkdir()
    for name, shops in (
        ("a", pa.array([*range(9), *[outlier] * has_outlier], kind)),
        ("b", pa.array([20], other)),
    ):
        pq.write_table(pa.table({"shop": shops, "user": range(len(shops))}), f"given/{name}.parquet")
    f0.count("given", "user", by="shop", save="one.parquet")
    f0.count("given", "user", by="shop", save="many/", shards=6, split_size=1)
    key = pq.read_schema("one.parquet").field("key").type
    assert (key.field("shop").type == pa.string()) == has_outlier
    assert {pq.read_schema(part).field("key").type for part in parts("many")} == {key}
    assert f0.info("many")["distinct_keys"].to_pylist() == [10 + has_outlier]
