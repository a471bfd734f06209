"""Retention as a heat map: a line for each cohort, shaded by the share that came back."""

import math

import numpy as np
import pyarrow as pa
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.image import AxesImage
from matplotlib.ticker import MaxNLocator, PercentFormatter

from beam_f0.cli.display.labels import edge_labels
from beam_f0.cli.display.largest import largest
from beam_f0.cli.display.series import series_of
from beam_f0.cli.display.triangle import cell_label, legend
from beam_f0.cli.plots.figure import MUTED, Canvas
from beam_f0.columnar.time.windows import WindowRule
from beam_f0.jobs.saved.retention import COHORT, PERIOD, SHARE
from beam_f0.results.counts import COMPLETE, FEW_HASHES, keys_of, seconds

_MOST_PANELS = 6
_MOST_LABELLED = 26
_MOST_NAMED = 27
_LABEL_FIELDS = [PERIOD, "distinct", SHARE, FEW_HASHES, COMPLETE]


def draw(canvas: Canvas, cells: pa.Table, rule: WindowRule, confidence: float) -> None:
    if not len(cells):
        canvas.nothing("No values were counted")
        return
    keys, is_head = series_of(cells), cells[PERIOD].to_numpy() == 0
    sizes = np.bincount(keys[is_head], cells["distinct"].to_numpy()[is_head]).astype(np.int64)
    parts = [cells.filter(keys == key) for key in np.sort(largest(sizes, _MOST_PANELS))]
    periods = int(cells[PERIOD].to_numpy().max())
    is_labelled = periods <= _MOST_LABELLED
    returns = pa.concat_tables(part.filter(part[PERIOD].to_numpy() > 0) for part in parts)
    shares, is_firm = returns[SHARE].fill_null(0).to_numpy(), ~returns[FEW_HASHES].to_numpy()
    darkest = shares[is_firm].max(initial=0) or shares.max(initial=0) or 1
    height, more_width = (max(2 + 0.3 * periods, 3.8), max(0.5 * periods - 6, 1)) if is_labelled else (7, 1)
    panels = canvas.panels(len(parts), height, more_width)
    for axes, part in zip(panels, parts, strict=True):
        image = _draw_cohorts(axes, part, rule, max(periods, 1), darkest, is_labelled)
        canvas.figure.colorbar(
            image, label="share of the cohort seen again", format=PercentFormatter(1), shrink=0.8
        )
        title = f"Retention of {canvas.names(part['column'][0].as_py())}"
        names = keys_of(part[:1])
        axes.set_title(
            f"{title}, {canvas.names(*names)}: {canvas.labels(*names.values())[0]}" if names else title
        )
    if len(parts) < len(sizes):
        canvas.figure.suptitle(f"The largest {len(parts)} of {len(sizes):,} keys")
    fields = ["distinct", "lower", "upper", "exact", FEW_HASHES, COMPLETE]
    notes = "\n".join(legend(pa.concat_tables(parts).select(fields).to_pylist(), confidence))
    if notes:
        canvas.figure.supxlabel(
            notes if is_labelled else notes.replace("~", "Dot:").replace("*", "Dash or *:"),
            color=MUTED,
            fontsize=9,
        )


def _draw_cohorts(
    axes: Axes, cells: pa.Table, rule: WindowRule, periods: int, darkest: float, is_labelled: bool
) -> AxesImage:
    columns = cells[PERIOD].to_numpy()
    lines, is_head = np.cumsum(columns == 0) - 1, columns == 0
    shares = np.full((lines[-1] + 1, periods + 1), np.nan)
    shares[lines, columns] = cells[SHARE].to_numpy()
    colours, extent = (
        colormaps["Blues"].with_extremes(bad="white"),
        (0.5, periods + 0.5, len(shares) - 0.5, -0.5),
    )
    image = axes.imshow(
        shares[:, 1:], colours, vmin=0, vmax=darkest, aspect="auto", extent=extent, interpolation="nearest"
    )

    heads, step = cells.filter(is_head), math.ceil(len(shares) / _MOST_NAMED)
    sizes = map(cell_label, heads.select(_LABEL_FIELDS).to_pylist())
    names = [
        f"{start}  ({size})"
        for start, size in zip(edge_labels(seconds(heads[COHORT]), rule.zone), sizes, strict=True)
    ]
    axes.set_yticks(range(0, len(names), step), names[::step], fontsize=9)
    axes.xaxis.set_major_locator(
        MaxNLocator(_MOST_LABELLED + 1, integer=True, steps=[1, 2, 5, 10], min_n_ticks=1)
    )
    axes.set(xlabel=f"windows later ({rule})", ylabel="first seen (new values)")
    axes.spines[:].set_visible(False)
    axes.tick_params(length=0)
    if is_labelled:
        for line, cell in zip(lines.tolist(), cells.select(_LABEL_FIELDS).to_pylist(), strict=True):
            if cell[PERIOD] and cell[SHARE] is not None:
                colour = "white" if cell[SHARE] > 0.6 * darkest else "black"
                text = cell_label(cell)
                axes.text(cell[PERIOD], line, text, ha="center", va="center", color=colour, fontsize=8)
    else:
        for is_marked, marker in (cells[FEW_HASHES].to_numpy(), "."), (~cells[COMPLETE].to_numpy(), "_"):
            where = is_marked & ~is_head
            axes.plot(
                columns[where],
                lines[where],
                marker,
                color="#d95f02",
                markersize=min(150 / periods, 5),
                scalex=False,
                scaley=False,
            )
    return image
