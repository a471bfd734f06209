"""Draws the manual's pictures of KMV and LSB from real sketches."""

from pathlib import Path

import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure

import beam_f0 as f0
from beam_f0.hashing.hasher import Hasher
from beam_f0.hashing.values import hash_value
from beam_f0.sketches.kmv import HASH_RANGE

IMAGES = Path(__file__).parents[1] / "docs" / "images"
KEPT, DROPPED = "#1f77b4", "#c8c8c8"
SIZE = 16


def users(count: int) -> list[str]:
    return [f"user{number}" for number in range(count)]


def title(sketch: f0.Sketch, count: int) -> str:
    return f"{count:,} users, estimated as {sketch.estimate().value:,}"


def kmv_picture() -> Figure:
    figure = Figure((8, 2.6), layout="constrained")
    for axes, count in zip(figure.subplots(2, sharex=True), (40, 160), strict=True):
        hashes = np.sort([hash_value(user, Hasher()) / HASH_RANGE for user in users(count)])
        theta = hashes[SIZE]
        axes.vlines(hashes, 0, 1, [KEPT if each < theta else DROPPED for each in hashes])
        axes.vlines(theta, -0.2, 1.2, "black")
        axes.text(theta, 1.3, f"θ = {theta:.3f}", ha="center")
        axes.set_title(title(f0.KMV.of(users(count), k=SIZE), count), loc="right", size="medium")
        axes.set(xlim=(0, 1), ylim=(-0.2, 1.3), yticks=[])
        axes.spines[["top", "left", "right"]].set_visible(False)
    axes.set_xlabel(f"hash (the {SIZE} smallest, in blue, are kept)")
    return figure


def lsb_picture() -> Figure:
    figure = Figure((8, 3.2), layout="constrained")
    for axes, count in zip(figure.subplots(1, 3, sharey=True), (100, 3_000, 100_000), strict=True):
        sketch = f0.LSB.of(users(count), rows=SIZE)
        axes.set_title(title(sketch, count).replace(", e", ",\ne"), size="medium")
        cells = np.unpackbits(sketch._dense()[:18], axis=1, bitorder="little")
        axes.pcolormesh(cells.T, cmap=ListedColormap(["#eeeeee", KEPT]), edgecolors="white", linewidth=0.5)
        axes.set_xticks(np.arange(0, 18, 5) + 0.5, map(str, range(0, 18, 5)))
        axes.set(xlabel="level (trailing zero bits)", yticks=[], aspect=1, frame_on=False)
    figure.axes[0].set_ylabel(f"{SIZE} rows (top bits)")
    return figure


if __name__ == "__main__":
    kmv_picture().savefig(IMAGES / "kmv.png", dpi=110)
    lsb_picture().savefig(IMAGES / "lsb.png", dpi=110)
