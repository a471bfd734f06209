import gc
import logging
import signal
import sys
import uuid
from concurrent.futures import ThreadPoolExecutor
from datetime import date, datetime

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from apache_beam.io.filesystems import FileSystems
from apache_beam.options.value_provider import RuntimeValueProvider
from apache_beam.runners.worker import statesampler

import beam_f0 as f0
from tests.cli.helpers import beam_f0, spawn, write
from tests.flights import FLIGHTS


def counts(table):
    return {(row["column"], *(row["key"] or {}).values()): row["distinct"] for row in table.to_pylist()}


def test_a_path_and_every_frame_save_the_sketches_that_the_command_saves(tmp_path):
    def sketches(name):
        return pq.read_table(tmp_path / name).select(["key", "window_start", "rows", "nulls", "sketch"])

    flags = ["-c", "tailnum", "--by", "origin", "--time", "time_hour", "--window", "1mo", "--null", "NA"]
    assert beam_f0("count", FLIGHTS, *flags, "--save", tmp_path / "command.parquet").status == 0
    used = ["tailnum", "origin", "time_hour"]
    sources = {
        "path": FLIGHTS,
        "pandas": pd.read_csv(FLIGHTS, usecols=used, engine="pyarrow"),
        "polars": pl.read_csv(FLIGHTS, columns=used),
        "duckdb": duckdb.read_csv(str(FLIGHTS), all_varchar=True).select(*used),
    }
    how = {"by": "origin", "time": "time_hour", "window": "1mo", "null": "NA"}
    for name, source in sources.items():
        table = f0.count(source, "tailnum", **how, save=tmp_path / f"{name}.parquet")
        assert table.num_rows == 39
        assert sketches(f"{name}.parquet") == sketches("command.parquet"), name
    exact = sources["pandas"].groupby("origin")["tailnum"].nunique()
    merged = f0.merge(tmp_path / "polars.parquet", by="origin")
    assert counts(merged) == {("tailnum", origin): count for origin, count in exact.items()}


def test_the_columns_of_pandas():
    frame = pd.DataFrame(
        {
            "text": ["a", np.nan, "b", None],
            "gaps": [1, np.nan, 1, 2],
            "mixed": [1, "1", date(2025, 1, 1), datetime(2025, 1, 1)],
            "huge": [2**70, 2**70 + 1, 1, None],
            "uuid": [uuid.UUID(int=i % 2) for i in range(4)],
            "user": [{"id": 1}, {"id": 2}, {"id": 2}, None],
            "month": pd.PeriodIndex(["2025-01", "2025-01", "2025-02", None], freq="M"),
            "band": pd.cut([1, 2, 7, 8], [0, 5, 10]),
            "sets": [{1, 9}, {9, 1}, {1}, None],
            "nanos": pd.array([pd.Timestamp(n) for n in (1, 2, 2, 3)], dtype=object),
            "odd": [object()] * 4,
            7: [1, 2, 3, 3],
        },
        index=pd.Index(list("wxyz"), name="id"),
    )
    expected = {"text": 2, "gaps": 2, "mixed": 4, "huge": 3, "uuid": 2, "user.id": 2, "7": 3, "id": 4}
    expected |= {"sets": 2, "nanos": 3}
    assert counts(f0.count(frame, list(expected))) == {(name,): count for name, count in expected.items()}
    assert counts(f0.count(frame, "id", by="month")) == {
        ("id", "2025-01"): 2,
        ("id", "2025-02"): 1,
        ("id", None): 1,
    }
    assert counts(f0.count(frame, "text", by="band")) == {("text", "(0, 5]"): 1, ("text", "(5, 10]"): 1}
    with pytest.raises(f0.Error, match="column 'odd' cannot be counted"):
        f0.count(frame, "odd")


def test_the_columns_of_polars():
    frame = pl.DataFrame(
        [
            pl.Series("uuid", [uuid.UUID(int=i % 10) for i in range(1000)], dtype=pl.Object),
            pl.Series("wide", [2**100 + i % 7 for i in range(1000)], dtype=pl.Int128),
            pl.Series("n", range(1000)),
        ]
    )
    assert counts(f0.count(frame)) == {("uuid",): 10, ("wide",): 7, ("n",): 1000}
    assert counts(f0.count(frame.lazy(), "wide", where="n < 3")) == {("wide",): 3}
    assert counts(f0.count(frame.clear(), "n")) == {("n",): 0}


def test_a_stream_of_batches_is_read_once_and_whole():
    table = pa.table({"user": [{"id": n} for n in range(9)], "day": ["13/01/2025"] + ["01/02/2025"] * 8})
    with pytest.warns(UserWarning, match="day first; give time_format="):
        found = f0.count(table.to_reader(2), "user.id", time="day", window="1mo")
    assert found["distinct"].to_pylist() == [1, 8]


def test_any_empty_sketch_describes_the_count(tmp_path):
    ids = write(tmp_path / "ids.csv", "id\n" + "".join(f"u{n}\n" for n in range(100)))
    for data in ids, pd.read_csv(ids):
        f0.count(data, sketch=f0.KMV(k=16, seed=1), save=tmp_path / "ids.parquet")
        [stored] = pq.read_table(tmp_path / "ids.parquet")["sketch"].to_pylist()
        assert stored == f0.KMV.of([f"u{n}" for n in range(100)], k=16, seed=1).to_bytes()


def test_beams_options_are_checked(tmp_path):
    with pytest.raises(f0.Error, match=r"unknown option --runer\. Did you mean --runner"):
        f0.count(write(tmp_path / "ids.csv", "id\n1\n"), beam_options="--runer=FlinkRunner")


def test_the_questions_on_saved_tables(tmp_path):
    visits = {"user": list("abcbcd"), "shop": list("xxyxyy"), "at": ["2025-01-01"] * 3 + ["2025-01-02"] * 3}
    days, plot = tmp_path / "days.parquet", tmp_path / "overlap.svg"
    f0.count(pa.table(visits), "user", by="shop", time="at", window="1d", save=days)
    assert f0.merge(days, trailing=["1d", "2d"])["distinct"].to_pylist() == [3, 3, 3, 4]
    assert f0.merge(days, by="shop", totals=True, where="shop = 'x'")["distinct"].to_pylist() == [2, 2]
    assert f0.query(days, "[shop = 'y'] - [window_start < '2025-01-02']")["distinct"].to_pylist() == [1]
    assert f0.retention(days)["distinct"].to_pylist() == [3, 2, 1]
    assert f0.info(days).select(["keys", "windows"]).to_pylist() == [{"keys": ["shop"], "windows": 2}]
    [pair] = f0.overlap(days, by="shop", plot=plot).to_pylist()
    assert (pair["a"], pair["union"]["value"], pair["intersection"]["value"]) == ({"shop": "x"}, 4, 0)
    assert "<svg" in plot.read_text()


def test_a_bad_row_is_placed_or_skipped_with_a_warning():
    table = pa.table({"id": ["1", "2", "x"]})
    with pytest.raises(f0.Error, match=r"the frame, row 3: .*on_bad_row='skip'"):
        f0.count(table.to_reader(2), type={"id": int})
    with pytest.warns(UserWarning, match="1 bad row") as caught:
        assert counts(f0.count(table, type={"id": int}, on_bad_row="skip")) == {("id",): 2}
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    ("data", "keywords", "message"),
    [
        (pa.table({"user": [1]}), {"columns": "usr"}, "Did you mean 'user'"),
        (pa.table({"user": [1]}), {"window": "1d"}, "window= needs time="),
        (pa.table({"user": [1]}), {"delimiter": ";"}, "delimiter= is for files"),
        (pd.DataFrame([[1, 2]], columns=["a", "a"]), {}, "two columns named 'a'"),
        (pl.Series([1]), {}, "Series is not a table"),
        (pd.DataFrame({"a": [1, "1"]}), {"by": "a"}, "'a' .* mixes int and str"),
        (pd.DataFrame({"a": [1, "NA"]}), {"null": "NA"}, "'a' .* mixes int and str"),
        (pd.DataFrame({"a": [1, "A", "a"]}), {"normalize": "casefold"}, "'a' .* mixes int and str"),
        (pd.DataFrame({"a": [1, "1"]}), {"type": {"a": str}}, "'a' .* mixes int and str"),
        (pa.table({"user": [1]}), {"sketch": f0.KMV(), "error": 0.1}, "its own error"),
        ([1, 2], {}, "but got int"),
        ("nowhere.csv", {}, "nowhere.csv"),
    ],
)
def test_a_mistake_is_a_short_error(data, keywords, message):
    with pytest.raises(f0.Error, match=message) as raised:
        f0.count(data, **keywords)
    assert "--" not in str(raised.value)


def test_files_are_counted_again_and_from_threads_and_the_process_is_left_as_it_was(
    tmp_path, monkeypatch, capfd
):
    def state():
        return [
            [signal.getsignal(each) for each in (signal.SIGINT, signal.SIGTERM)],
            (list(logging.root.handlers), logging.root.level, logging.root.manager.disable),
            (gc.get_threshold(), gc.isenabled(), gc.get_freeze_count()),
            statesampler.StateSampler.__init__.__defaults__,
            (FileSystems._pipeline_options, RuntimeValueProvider.runtime_options),
        ]

    gc.unfreeze()  # Objects that another test froze would leave the count as they die.
    monkeypatch.setattr(logging.root, "handlers", [])
    monkeypatch.setattr(RuntimeValueProvider, "runtime_options", None)
    ids, before = write(tmp_path / "ids.csv", "id\n1\n2\n2\nx\n"), state()
    with ThreadPoolExecutor() as pool:
        assert list(map(counts, pool.map(f0.count, [ids, [ids]]))) == [{("id",): 3}] * 2
    with pytest.raises(f0.Error, match=r"ids.csv, line 5: .*on_bad_row='skip'"):
        f0.count(ids, type={"id": int})
    assert state() == before
    assert capfd.readouterr() == ("", "")


def test_frames_and_saved_tables_need_no_beam(tmp_path):
    code = f"""import sys, pyarrow as pa, beam_f0 as f0
f0.count(pa.table({{"id": [1, 2]}}), save={str(tmp_path / "ids.parquet")!r})
print(f0.merge({str(tmp_path)!r})["distinct"][0], "apache_beam" in sys.modules)"""
    assert spawn("-c", code, program=[sys.executable]) == (0, "2 False\n", "")


def test_a_numpy_scalar_is_the_same_key_as_python_s():
    frame = pd.DataFrame({"v": [1, 2], "k": pd.Series([np.int64(7), 7], dtype=object)})
    assert counts(f0.count(frame, "v", by="k")) == {("v", 7): 2}


def test_a_mistake_leaves_a_duckdb_connection_usable():
    connection = duckdb.connect()
    with pytest.raises(f0.Error, match="Did you mean") as _kept:  # A notebook keeps the traceback too.
        f0.count(connection.sql("from range(3000000) rows(user)"), "usr")
    assert counts(f0.count(connection.sql("select 1 as user"))) == {("user",): 1}


def test_totals_of_no_rows_have_the_usual_fields():
    frame = pa.table({"v": [1], "k": ["a"]})
    full, empty = (f0.count(each, "v", by="k", totals=True) for each in (frame, frame[:0]))
    assert empty.schema == full.schema
