import sys
from xml.etree import ElementTree

import numpy as np
import pyarrow as pa
import pytest
from matplotlib.figure import Figure
from matplotlib.image import imread

from beam_f0.cli.plots import check_plot, plot
from beam_f0.cli.plots.counts import draw
from beam_f0.cli.plots.figure import Canvas
from beam_f0.errors import UsageError
from tests.cli.counts import DAY, HOSTILE, counts, instant

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def panels(*tables):
    canvas = Canvas(Figure(), str.isascii)
    draw(canvas, pa.concat_tables(tables), 0.95, "UTC")
    return canvas.figure.axes


def svg_texts(table, folder, zone="UTC"):
    plot("counts", str(folder / "plot.svg"), table, 0.95, zone)
    return {text.text for text in ElementTree.parse(folder / "plot.svg").findall(".//{*}text")}


@pytest.mark.parametrize(("name", "cause"), [("a.pdf", ".png or .svg"), ("no/a.png", "does not exist")])
def test_a_bad_path_is_refused(name, cause, tmp_path):
    with pytest.raises(UsageError, match=cause):
        check_plot(str(tmp_path / name))


def test_without_matplotlib_the_extra_is_named(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(UsageError, match="plot extra"):
        check_plot(str(tmp_path / "a.PNG"))


def test_each_column_has_bars_for_its_largest_keys():
    keys = {"k": np.arange(4000)}
    rising, falling = panels(counts(keys["k"], keys, error=0.1), counts(keys["k"][::-1], keys, column="b"))
    assert [bar.get_width() for bar in rising.patches] == list(range(3999, 3974, -1))
    assert rising.collections[0].get_segments()[0].tolist() == [[3600, 0], [4398, 0]]
    assert [label.get_text() for label in falling.get_yticklabels()] == [str(key) for key in range(25)]
    assert "largest 25 of 4,000 keys" in falling.get_title()


@pytest.mark.parametrize(
    ("days", "length", "line"),
    [
        ([0, 1, 3], 1, [10, 20, np.nan, 30]),
        ([0, 2, 4], 1, [10, np.nan, 20, np.nan, 30]),
        ([0, 31, 59], 31, [10, 20, 30]),
    ],
)
def test_a_line_breaks_at_a_missing_window(days, length, line):
    [axes] = panels(counts([10, 20, 30], starts=np.array(days) * DAY, length=length * DAY))
    np.testing.assert_array_equal(axes.lines[0].get_ydata(), line)


def test_a_single_window_is_a_point_with_bounds():
    [axes] = panels(counts([100], starts=[0], error=0.1))
    assert axes.lines[-1].get_xydata().tolist() == [[1, 100]]
    assert axes.collections[-1].get_segments()[0].tolist() == [[1, 90], [1, 110]]


def test_very_many_windows_keep_their_extremes():
    distinct = np.full(100_000, 50)
    distinct[[123, 77_777]] = 1, 900
    [axes] = panels(counts(distinct, starts=np.arange(100_000), length=1))
    drawn = axes.lines[0].get_ydata()
    assert (set(drawn), len(drawn)) == ({1, 50, 900}, 2000)


def test_keys_stay_text(tmp_path):
    table = counts([12_345] * len(HOSTILE), {"$k$": HOSTILE}, column="$c$")
    expected = {"$x$", "$\\bad{$", "<b>&", "東京", "(null)", "12,345", "Distinct $c$ by $k$"}
    assert svg_texts(table, tmp_path) >= expected


def test_the_legend_names_the_highest_keys(tmp_path):
    keys = ["small", "_a", "$x$", "東京", "a|b", "", None]
    texts = svg_texts(counts(range(7), {"k": keys}, np.arange(7) * DAY), tmp_path, "Asia/Tokyo")
    assert texts >= {"_a", "$x$", "東京", '"a|b"', '""', "(null)", "The largest 6 of 7 keys, by peak"}
    assert "small" not in texts


@pytest.mark.parametrize(
    ("table", "text"),
    [
        (counts([], {"k": []}), "No rows were counted"),
        (counts([0]), "user"),
        (
            counts([1, 2], starts=[instant("0001-01-01"), instant("9999-12-31")], length=2 * DAY),
            "to 10000-01-01",
        ),
    ],
)
def test_edge_cases_are_drawn(table, text, tmp_path):
    assert text in svg_texts(table, tmp_path)


def test_a_png_has_room_for_many_long_keys_that_its_font_lacks(tmp_path):
    plot(
        "counts", str(tmp_path / "a.png"), counts([5], {name: ["東京" * 40] for name in "abcde"}), 0.95, "UTC"
    )
    assert imread(tmp_path / "a.png").std() > 0
    assert [path.name for path in tmp_path.iterdir()] == ["a.png"]
