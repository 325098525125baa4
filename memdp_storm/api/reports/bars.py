"""The chart of a comparison."""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from memdp_storm.api.reports.report import MOST_ROWS
from memdp_storm.support.charts import caption
from memdp_storm.support.ragged import Floats
from memdp_storm.support.tables import environment_columns

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_GROUP_WIDTH = 0.84  # of the distance between two groups of bars
_INCHES_A_BAR = 0.22  # room for an upright number
_HEIGHT_A_DIGIT = 0.022  # of a panel's height, which a character of an upright label takes
_KEYS_A_ROW = 6  # of the legend, which then fits the narrowest chart


class Figures(NamedTuple):
    """One column of the comparison."""

    values: Mapping[str, float]  # by environment
    summary: Mapping[str, float]  # by title


def bar_chart(columns: Mapping[str, Figures], title: str, axis: str, *, worst_is_largest: bool) -> "Figure":
    """The environments on the left and the summaries on the right. The first column is the reference, in grey."""
    from matplotlib.figure import Figure
    from matplotlib.patches import Patch

    reference = next(iter(columns.values()))
    names, summaries = list(reference.values), list(reference.summary)
    groups = [max(len(names), 2) if len(names) <= MOST_ROWS else len(summaries) + 1, len(summaries)]
    figure = Figure(figsize=(max(8, 1.5 + _INCHES_A_BAR * len(columns) * sum(groups)), 4.6), layout="constrained")
    left, right = figure.subplots(1, 2, sharey=True, width_ratios=groups)
    heights = [[each.values[name] for name in names] for each in columns.values()]
    summarised = [list(each.summary.values()) for each in columns.values()]
    if len(names) <= MOST_ROWS:
        titles, cells = environment_columns(names)
        ticks = ["\n".join(caption(cell, 16) for cell in cells[name]) for name in names]
        _draw_bars(left, ticks, heights)
        left.set_xlabel(caption(", ".join(titles)))
    else:
        for number, row in enumerate(heights):
            ranked = sorted(row, reverse=worst_is_largest)
            width = 1 + 0.9 * (len(columns) - 1 - number)  # so that a curve shows beneath later ones that equal it
            left.plot(range(1, len(names) + 1), ranked, color=_colour(number), linewidth=width, drawstyle="steps-mid")
        left.set_xlabel("environments, from each strategy's worst to its best")
        left.xaxis.get_major_locator().set_params(integer=True)
    _draw_bars(right, summaries, summarised)
    left.set_ylabel(axis)
    for panel in left, right:
        panel.spines[["top", "right"]].set_visible(False)
        panel.grid(axis="y", color="0.92")
        panel.set_axisbelow(True)
    left.set_ylim(_limits([height for row in (*heights, *summarised) for height in row]))
    if len(names) <= MOST_ROWS:
        _draw_infinities(left, heights)
    _draw_infinities(right, summarised)
    labels = [caption(name, 30) for name in columns]
    keys = [Patch(color=_colour(number)) for number in range(len(columns))]
    across = math.ceil(len(columns) / math.ceil(len(columns) / _KEYS_A_ROW))
    figure.legend(keys, labels, loc="outside lower center", ncols=across, frameon=False)
    figure.suptitle(caption(title, 100))
    return figure


def _limits(heights: Sequence[float]) -> tuple[float, float]:
    """The range of the vertical axis, with room for the labels beyond the bars. An infinity's label starts at 0."""
    finite = [0, *filter(math.isfinite, heights)]
    low, high = min(finite), max(finite)
    below = [height for height in heights if -math.inf < height < 0]
    above = [height for height in heights if not -math.inf < height < 0]
    under, over = (
        _HEIGHT_A_DIGIT * max((len(_label(each)) + 2 for each in side), default=0) for side in (below, above)
    )
    under = max(under, 0.1 * (-math.inf in heights))  # its bar needs some height too
    span = (high - low or 1) / (1 - under - over)
    return low - under * span, low + (1 - under) * span


def _draw_bars(panel: "Axes", ticks: Sequence[str], heights: Sequence[Sequence[float]]) -> None:
    """`heights` has shape (columns, ticks). An infinite value gets only its label here."""
    width = _GROUP_WIDTH / len(heights)
    for number, row in enumerate(heights):
        finite = [height if math.isfinite(height) else 0 for height in row]
        bars = panel.bar(_places(heights, number), finite, width, color=_colour(number))
        panel.bar_label(bars, [_label(height) for height in row], fontsize=8, rotation=90, padding=3)
    panel.set_xticks(range(len(ticks)), ticks)


def _draw_infinities(panel: "Axes", heights: Sequence[Sequence[float]]) -> None:
    """A pale bar to the edge of the panel for each infinite value, so that none is taken for 0."""
    for number, row in enumerate(heights):
        edges = np.where(np.isinf(row), np.clip(row, *panel.get_ylim()), 0)
        panel.bar(_places(heights, number), edges, _GROUP_WIDTH / len(heights), color=_colour(number), alpha=0.35)


def _places(heights: Sequence[Sequence[float]], column: int) -> Floats:
    """The middles of one column's bars."""
    return np.arange(len(heights[column]), dtype=float) + _GROUP_WIDTH * ((column + 0.5) / len(heights) - 0.5)


def _label(height: float) -> str:
    if math.isinf(height):
        return "infinite" if height > 0 else "−infinite"
    return f"{height:,.0f}" if 100 <= abs(height) < 1e7 else f"{round(height, 3) + 0.0:.3g}"


def _colour(column: int) -> str:
    return f"C{column - 1}" if column else "0.75"
