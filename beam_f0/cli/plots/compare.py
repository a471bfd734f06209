"""Error against bytes. A log axis has no zero, so those without error get rows of their own below it."""

from itertools import count

from matplotlib.axes import Axes
from matplotlib.ticker import EngFormatter, FuncFormatter, NullFormatter
from matplotlib.transforms import Bbox

from beam_f0.cli.plots.figure import MUTED, Canvas
from beam_f0.errors import counted
from beam_f0.jobs.compare.trials import Comparison, Score

_COLOUR = "C0"
_SCATTER_INCHES, _ROW_INCHES = 4.2, 0.26
_NEAR, _LINE = 7, 11  # In points.


def draw(canvas: Canvas, result: Comparison, error: float) -> None:
    figure = canvas.figure
    erring = [score for score in result.scores if score.typical_error]
    right = sorted((score for score in result.scores if score.typical_error == 0), key=_bytes)
    heights = [_SCATTER_INCHES] * bool(erring) + [_ROW_INCHES * (len(right) + 0.5)] * bool(right) or [1]
    figure.set_size_inches(9, sum(heights) + 1.7)
    panels = figure.subplots(len(heights), sharex=True, height_ratios=heights, squeeze=False)[:, 0]
    sizes = f"{counted(result.distinct, 'distinct value')} in {counted(result.rows, 'row')}"
    figure.suptitle(f"{canvas.names(result.column)}: {sizes}", x=0.02, ha="left")

    bottom, stored = panels[-1], list(map(_bytes, erring + right)) or [100]
    bottom.set(xscale="log", xlim=(min(stored) / 4, max(stored) * 5))
    bottom.xaxis.set(major_formatter=EngFormatter("B"), minor_formatter=NullFormatter())
    bottom.set_xlabel("size")
    if absent := [
        f"{score.sketch} refused"
        if score.refusal
        else f"{score.sketch} failed {counted(score.failures, 'time')}"
        for score in result.scores
        if score.refusal or score.failures
    ]:
        figure.supxlabel(f"Not drawn: {', '.join(absent)}.", color=MUTED, fontsize=9)
    for axes in panels:
        axes.grid(True)
    if right:
        bottom.plot(list(map(_bytes, right)), range(len(right)), "D", color="C2")
        bottom.set_yticks(range(len(right)), [score.sketch for score in right])
        bottom.set_ylim(len(right) - 0.4, -0.6)
        bottom.set_title("No error in the typical trial", fontsize=9, color=MUTED)
    if erring:
        _scatter(panels[0], erring, error)
        figure.draw_without_rendering()
        figure.set_layout_engine("none")  # Labels are placed for the layout as it is now.
        _label(panels[0], erring)


def _bytes(score: Score) -> int:
    return score.bytes or 0


def _errors(score: Score) -> tuple[float, float]:
    return score.typical_error or 0, score.worst_error or 0


def _scatter(axes: Axes, scores: list[Score], error: float) -> None:
    for score in scores:
        face = "white" if score.trials == 1 else _COLOUR
        axes.plot([_bytes(score)] * 2, _errors(score), color=_COLOUR, alpha=0.5, linewidth=1.2)
        axes.plot(_bytes(score), _errors(score)[0], "o", color=_COLOUR, markerfacecolor=face)
    axes.axhline(error, color=MUTED, linestyle="--", linewidth=0.8)
    shown = [error, *(each for score in scores for each in _errors(score))]
    axes.set(yscale="log", ylim=(min(shown) / 4, max(shown) * 3), ylabel="relative error")
    axes.yaxis.set_major_formatter(FuncFormatter(lambda share, _: f"{100 * share:,g}%"))
    axes.yaxis.set_minor_formatter(NullFormatter())
    key = "A dot is the median error, and its line rises to the worst. Dashed: the error asked for."
    is_any_hollow = any(score.trials == 1 for score in scores)
    axes.set_title(key + " Hollow: one trial." * is_any_hollow, fontsize=9, color=MUTED)


def _label(axes: Axes, scores: list[Score]) -> None:
    """Each name takes the nearest free place: right or left of its dot, and then higher or lower."""
    places = [[(_bytes(score), each) for each in _errors(score)] for score in scores]
    taken = [Bbox(axes.transData.transform(ends)).padded(5) for ends in places]
    for score, (dot, _) in zip(scores, places, strict=True):
        for attempt in count():
            side, lines = (1, -1)[attempt % 2], (attempt + 2) // 4 * (1, -1)[attempt // 2 % 2]
            offset, align = (
                (side * _NEAR * (2 if lines else 1), lines * _LINE),
                "left" if side > 0 else "right",
            )
            label = axes.annotate(
                score.sketch, dot, offset, textcoords="offset points", ha=align, va="center"
            )
            box = label.get_window_extent()
            label.remove()
            if not any(box.overlaps(other) for other in taken):
                break
        taken.append(box)
        leader = {
            "arrowstyle": "-",
            "color": MUTED,
            "linewidth": 0.5,
            "relpos": (side < 0, 0.5),
            "shrinkB": 4,
        }
        axes.annotate(
            score.sketch,
            dot,
            offset,
            textcoords="offset points",
            ha=align,
            va="center",
            arrowprops=leader if lines else None,
        )
