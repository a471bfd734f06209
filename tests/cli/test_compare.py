import itertools
import sys
from statistics import median
from xml.etree import ElementTree

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from matplotlib.text import Text

import beam_f0 as f0
from beam_f0.cli.main import run
from beam_f0.cli.plots.compare import draw
from beam_f0.cli.plots.figure import picture
from beam_f0.jobs.compare.trials import Comparison, Score
from beam_f0.options.catalog import SKETCHES
from tests.cli.helpers import beam_f0, count, write

USERS = [f"u{each % 3000}" for each in range(4000)]


@pytest.fixture
def visits(tmp_path):
    return write(
        tmp_path / "visits.csv", "user,n\n" + "".join(f"{user},1\n" for user in USERS) + "NA,2\n,3\n"
    )


def compare(*arguments):
    return {row["sketch"]: row for row in beam_f0("compare", "--json", *arguments).rows()}


def test_every_algorithm_is_tried_and_a_fixed_hash_only_once(visits):
    rows = compare(visits, "-c", "user", "--null", "NA", "--error", 0.4, "--trials", 2)
    assert list(rows) == [*SKETCHES, "cvm"]
    for name, row in rows.items():
        trials = 1 if name in ("hll", "bigquery-hll", "exact") else 2
        assert (row["distinct"], row["rows"], row["trials"], row["exact"]) == (
            3000,
            4002,
            trials,
            name == "exact",
        )
        assert row["bytes"] > 0 and row["rows_per_second"] > 0


def test_the_figures_are_those_of_the_sketches_seed_by_seed(visits):
    options = "-c user --null NA --sketch kmv --confidence 0.5 --trials 9 --seed 5"
    (row,) = compare(visits, *options.split()).values()
    sketches = [f0.KMV(error=0.1, seed=seed) for seed in range(5, 14)]
    for sketch in sketches:
        sketch.update(USERS)
    counts = [sketch.estimate(0.5) for sketch in sketches]
    errors = [abs(each.value - 3000) / 3000 for each in counts]
    assert (row["typical_error"], row["worst_error"]) == (median(errors), max(errors))
    assert 0 < row["bounds_held"] == sum(each.lower <= 3000 <= each.upper for each in counts) < 9
    assert row["typical_upper"] == median(each.upper for each in counts) / 3000
    assert row["bytes"] == median(len(sketch.to_bytes()) for sketch in sketches)


def test_a_combination_over_several_files_is_read_as_count_reads_it(visits, tmp_path):
    pq.write_table(
        pa.table({"user": [" U1", "new", None], "n": [1, 1, 1]}), more := tmp_path / "more.parquet"
    )
    options = [visits, more, write(tmp_path / "empty.csv", ""), "-c", "user+n", "--error", 0.2]
    options += ["--type", "n=int", "--normalize", "trim,casefold", "--sketch", "kmv"]
    row = compare(*options, "--trials", 1)["kmv"]
    assert row["distinct"] == 3004
    assert row["typical_error"] == abs(count(*options)["user+n"]["distinct"] - 3004) / 3004


@pytest.mark.parametrize(("seconds", "trials"), [(1e9, 100), (1e-9, 3)])
def test_by_default_trials_fit_a_time(visits, monkeypatch, seconds, trials):
    monkeypatch.setattr("beam_f0.jobs.compare.trials.SECONDS_EACH", seconds)
    assert compare(visits, "-c", "user", "--sketch", "lsb")["lsb"]["trials"] == trials


def test_the_table_tells_of_refusals_and_fixed_hashes(visits):
    out = beam_f0("compare", visits, "-c", "n", "--error", 0.01, "--sketch=minhash", "--sketch=hll").out
    lines = out.splitlines()
    assert lines[0] == "n: exactly 3 distinct values in 4,002 rows"
    assert lines[4].split() == ["minhash", "refused"]
    assert lines[5].split()[:5] == ["hll", "0%", "0%", "exact", "1/1"]
    assert "minhash refused: MinHash would take" in out and "The hash of hll is fixed" in out


def test_the_failure_outcome_of_cvm_is_shown(visits, monkeypatch):
    start = f0.CVM._start

    def with_room_for_two(cvm):  # At its proper size, failure is too rare to be seen.
        start(cvm)
        cvm._capacity = 2

    monkeypatch.setattr(f0.CVM, "_start", with_room_for_two)
    options = visits, "-c", "user", "--sketch", "cvm", "--trials", 20
    row = compare(*options)["cvm"]
    assert row["failures"] > 0 and row["bounds_held"] <= 20 - row["failures"]
    assert f"cvm failed, and gave no count, in {row['failures']} of 20" in beam_f0("compare", *options).out


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("", "give one -c COLUMN"),
        ("-c user -c n", "give one -c COLUMN"),
        ("-c usr", "Did you mean"),
        ("-c user --by n", "unknown option --by"),
        ("-c user --trials 0", "a whole number from 1"),
        ("-c user --trials 99999", "the most is 10,000"),
        ("-c user --plot a.gif", "must end in .png or .svg"),
    ],
)
def test_mistakes(visits, options, message):
    assert message in beam_f0("compare", visits, *options.split()).error(2)


@pytest.mark.parametrize(("limit", "message"), [("MOST_ROWS", "more than 4,001 rows"), ("MOST_BYTES", "MiB")])
def test_a_column_past_the_limit_is_refused_before_the_rest_is_read(visits, monkeypatch, limit, message):
    monkeypatch.setattr(f"beam_f0.jobs.compare.column.{limit}", 4001)
    later = write(visits.with_name("z.parquet"), "PAR1 and no more")
    assert message in beam_f0("compare", visits, later, "-c", "user").error(2)


def test_bad_rows_and_a_column_of_nulls(tmp_path):
    options = write(tmp_path / "a.csv", "a,b\n1,\nx,\n2,\n"), "--sketch", "exact"
    assert "has no values" in beam_f0("compare", *options, "-c", "b").error(1)
    assert "line 3" in beam_f0("compare", *options, "-c", "a", "--type", "a=int").error(1)
    outcome = beam_f0("compare", *options, "-c", "a", "--type", "a=int", "--bad-rows", tmp_path / "bad.jsonl")
    assert "exactly 2 distinct" in outcome.out and "skipped 1 bad row" in outcome.err
    assert '"x' in (tmp_path / "bad.jsonl").read_text()


def test_a_terminal_gets_a_progress_bar(visits, monkeypatch, capsys):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    monkeypatch.setenv("TERM", "xterm")
    assert run(["compare", str(visits), "-c", "user", "--sketch", "kmv", "--trials", "2"]) == 0
    out, err = capsys.readouterr()
    assert "Trying kmv" in err and "Trying" not in out


def test_a_name_stays_text_and_exact_answers_are_drawn(tmp_path):
    name = "$\\frac{<b>$\x1b[2J"
    odd = write(tmp_path / "odd.csv", f"{name},b\n1,1\n2,2\n")
    options = ["--sketch=kmv", "--sketch=minhash", "--error=0.01", "--plot", tmp_path / "p.svg"]
    outcome = beam_f0("compare", odd, "-c", name, *options)
    assert outcome.status == 0 and "\x1b" not in outcome.out
    texts = "\n".join(ElementTree.parse(tmp_path / "p.svg").getroot().itertext())
    assert all(part in texts for part in ("frac{<b>$", "kmv", "No error", "minhash refused"))


def test_labels_do_not_overlap_even_when_the_dots_do(tmp_path):
    scores = [Score(name, 3, typical_error=0.02, worst_error=0.05, bytes=500) for name in SKETCHES]
    with picture(str(tmp_path / "p.svg"), "svg") as canvas:
        draw(canvas, Comparison("user", 10, 10, scores), 0.1)
        canvas.figure.draw_without_rendering()
        boxes = [Text.get_window_extent(label) for label in canvas.figure.axes[0].texts]
    assert len(boxes) == len(scores)
    assert not any(a.overlaps(b) for a, b in itertools.combinations(boxes, 2))
