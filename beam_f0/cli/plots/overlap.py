"""The overlaps of several sets as a matrix: shaded by Jaccard's index, and labelled with what they share."""

import numpy as np
from matplotlib import colormaps

from beam_f0.cli.display.labels import bounds_label
from beam_f0.cli.plots.figure import MUTED, Canvas
from beam_f0.jobs.saved.overlap import Pair, Sets
from beam_f0.sketches.estimate import Estimate

_MOST_LABELLED = 12


def draw(canvas: Canvas, sets: Sets, pairs: list[Pair], confidence: float) -> None:
    labels = canvas.labels(*sets.parts.values())
    count, places = len(labels), range(len(labels))
    shares = np.full((count, count), np.nan)  # A set's likeness to itself would use up the scale.
    cells = {(index, index): _text(sets.size(index, confidence)) for index in places}
    for pair in pairs:
        for cell in (pair.a, pair.b), (pair.b, pair.a):
            shares[cell] = pair.jaccard.value
            cells[cell] = _text(pair.counts["intersection"], "intersection" in pair.scarce)

    is_labelled = count <= _MOST_LABELLED
    inches = max(4, count * (1.1 if is_labelled else 0.22)) + 0.08 * max(map(len, labels))
    canvas.figure.set_size_inches(inches + 2, inches + 1)
    # Up to the bounds, or mere noise between sets that share nothing would fill the scale.
    axes, darkest = canvas.figure.add_subplot(), max(pair.jaccard.upper for pair in pairs) or 1
    colours = colormaps["Blues"].with_extremes(bad="#eeeeee")
    image = axes.imshow(shares, cmap=colours, vmin=0, vmax=darkest, interpolation="nearest")
    canvas.figure.colorbar(image, label="Jaccard index", shrink=0.7)
    axes.set_xticks(places, labels, rotation=45, ha="right", rotation_mode="anchor")
    axes.set_yticks(places, labels)
    axes.spines[:].set_visible(False)
    axes.tick_params(length=0)
    axes.set_title(f"Overlap of {canvas.names(*sets.columns[:3])} by {canvas.names(*sets.parts)}")
    if is_labelled:
        for (row, column), text in cells.items():
            colour = "white" if shares[row, column] > 0.6 * darkest else "black"
            value, _, bounds = text.partition("\n")
            axes.text(column, row, value, ha="center", va="bottom" if bounds else "center", color=colour)
            axes.text(column, row + 0.04, bounds, ha="center", va="top", color=colour, fontsize=7)
        key = "Values in both; on the diagonal, in the set."
        if any("\n" in text for text in cells.values()):
            key += f"\nUnder an estimate, its {bounds_label(confidence)}."
        if any("*" in text for text in cells.values()):
            key += " * rests on few hashes."
        axes.set_xlabel(key, color=MUTED, fontsize=9)


def _text(count: Estimate, is_scarce: bool = False) -> str:
    bounds = "" if count.exact else f"\n{count.lower:,} to\n{count.upper:,}"
    return f"{count.value:,}{'*' * is_scarce}{bounds}"
