"""The chart of a comparison."""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from memdp_storm.api.reports.report import MOST_ROWS
from memdp_storm.support.charts import caption
from memdp_storm.support.tables import environment_columns

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_GROUP_WIDTH = 0.84  # of the distance between two groups of bars
_INCHES_A_BAR = 0.22  # room for an upright number


class Figures(NamedTuple):
    """One column of the comparison."""

    values: Mapping[str, float]  # by environment
    summary: Mapping[str, float]  # by title


def bar_chart(columns: Mapping[str, Figures], title: str, axis: str, *, worst_is_largest: bool) -> "Figure":
    """The environments on the left and the summaries on the right. The first column is the reference, in grey."""
    from matplotlib.figure import Figure

    reference = next(iter(columns.values()))
    names, summaries = list(reference.values), list(reference.summary)
    groups = [max(len(names), 2) if len(names) <= MOST_ROWS else len(summaries) + 1, len(summaries)]
    figure = Figure(figsize=(max(8, 1.5 + _INCHES_A_BAR * len(columns) * sum(groups)), 4.6), layout="constrained")
    left, right = figure.subplots(1, 2, sharey=True, width_ratios=groups)
    if len(names) <= MOST_ROWS:
        titles, cells = environment_columns(names)
        ticks = ["\n".join(caption(cell, 16) for cell in cells[name]) for name in names]
        _draw_bars(left, ticks, [[each.values[name] for name in names] for each in columns.values()])
        left.set_xlabel(caption(", ".join(titles)))
    else:
        for number, each in enumerate(columns.values()):
            ranked = sorted(each.values.values(), reverse=worst_is_largest)
            width = 1 + 0.9 * (len(columns) - 1 - number)  # so that a curve shows beneath later ones that equal it
            left.plot(range(1, len(names) + 1), ranked, color=_colour(number), linewidth=width, drawstyle="steps-mid")
        left.set_xlabel("environments, from each strategy's worst to its best")
        left.xaxis.get_major_locator().set_params(integer=True)
    _draw_bars(right, summaries, [list(each.summary.values()) for each in columns.values()])
    left.set_ylabel(axis)
    for panel in left, right:
        panel.spines[["top", "right"]].set_visible(False)
        panel.grid(axis="y", color="0.92")
        panel.set_axisbelow(True)
        panel.margins(y=0.14)
    labels = [caption(name, 30) for name in columns]
    figure.legend(right.containers, labels, loc="outside lower center", ncols=min(len(columns), 6), frameon=False)
    figure.suptitle(caption(title, 100))
    return figure


def _draw_bars(panel: "Axes", ticks: Sequence[str], heights: Sequence[Sequence[float]]) -> None:
    """`heights` has shape (columns, ticks). An infinite value gets its label and no bar."""
    width, places = _GROUP_WIDTH / len(heights), np.arange(len(ticks))
    for number, row in enumerate(heights):
        finite = [height if math.isfinite(height) else 0 for height in row]
        bars = panel.bar(places + (number + 0.5) * width - _GROUP_WIDTH / 2, finite, width, color=_colour(number))
        panel.bar_label(bars, [_label(height) for height in row], fontsize=8, rotation=90, padding=3)
    panel.set_xticks(places, ticks)


def _label(height: float) -> str:
    if math.isinf(height):
        return "infinite" if height > 0 else "−infinite"
    return f"{height:,.0f}" if 100 <= abs(height) < 1e7 else f"{round(height, 3) + 0.0:.3g}"


def _colour(column: int) -> str:
    return f"C{column - 1}" if column else "0.75"
