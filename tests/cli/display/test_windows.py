import re

import numpy as np
import pyarrow as pa
import pytest
from matplotlib.figure import Figure

from beam_f0.cli.display.series import is_partial
from beam_f0.cli.display.tables import count_columns, layout, print_counts
from beam_f0.cli.plots.counts import draw
from beam_f0.cli.plots.figure import Canvas
from tests.cli.counts import DAY, HOUR, counts, instant

ARCH = counts([1, 2, 3, 3, 3, 2, 1], starts=np.arange(7) * DAY, length=3 * DAY)


@pytest.mark.parametrize("length", [DAY, 7 * DAY, 5 * HOUR])
def test_no_date_or_time_breaks_across_lines_at_80_columns(length):
    starts = instant("2024-03-01") + np.arange(6) * length
    table = counts([1_500_000] * 6, {"country": ["United Kingdom"] * 6}, starts, length, error=0.01)
    labels, numbers = count_columns(table, 0.95, "UTC")
    lines = list(layout(labels, numbers, 80))
    stamps = re.compile(r"\d{4}-\d\d-\d\d|\d\d:\d\d")
    assert max(map(len, lines)) <= 80
    assert stamps.findall(" ".join(lines)) == stamps.findall(" ".join(labels["window (UTC)"]))


def test_the_latest_windows_are_shown_for_every_key(capsys):
    print_counts(counts(range(300), {"k": np.repeat([1, 2, 3], 100)}, np.tile(np.arange(100), 3) * DAY), 0.95)
    shown = [int(line.split()[3]) for line in capsys.readouterr().out.splitlines()[2:-2]]
    assert shown == [100 * key + day for key in range(3) for day in range(84, 100)]


def test_sliding_windows_that_reach_past_the_data_are_marked(capsys):
    print_counts(ARCH, 0.95)
    lines = capsys.readouterr().out.splitlines()
    assert ["*" in line for line in lines[2:9]] == [True, True, False, False, False, True, True]


def test_fixed_windows_and_a_table_that_was_cut_are_not_marked():
    cut = counts([5, 4, 5, 4, 5, 4, 5], starts=np.arange(7) * DAY, length=3 * DAY)
    assert not is_partial(cut).any() and not is_partial(counts([1, 2, 1], starts=np.arange(3) * DAY)).any()


def test_a_plot_draws_a_window_at_its_end_names_its_length_and_dots_what_is_partial():
    canvas = Canvas(Figure(), str.isascii)
    draw(canvas, pa.concat_tables([ARCH]), 0.95, "UTC")
    [axes] = canvas.figure.axes
    solid, dotted = axes.lines[:2]
    assert [(x, y) for x, y in solid.get_xydata().tolist() if y > 0] == [(5, 3), (6, 3), (7, 3)]
    assert dotted.get_linestyle() == ":" and axes.get_xlabel().startswith("end of each window of 3d")
