"""The picture of an experiment."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from memdp_storm.api.reports.result import Result
from memdp_storm.experiments.points import Point, value_if_known
from memdp_storm.language.semantics.values import show_value
from memdp_storm.language.syntax.tree import Value
from memdp_storm.support.charts import caption, save_chart

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Series: TypeAlias = dict[str, dict[Value, Result]]  # by its label: the result at each value of the axis

_MARKS = {True: ("yes", "o", "tab:green"), False: ("no", "X", "tab:red"), None: ("unknown", "$?$", "grey")}
_MOST_TICKS = 12  # up to here each value gets a tick; more labels would overlap
_LEAST_SPAN = 1e-4  # of the vertical axis, relative above 1: a constant value is not magnified down to its rounding


def plot(points: Sequence[Point], path: str) -> None:
    from matplotlib.figure import Figure

    names = points[0].constants if points else {}
    axis = max(names, key=lambda name: len({point.constants[name] for point in points}), default="")
    positions = sorted({point.constants.get(axis, 0) for point in points})
    values, answers = _series(points, axis)
    quantities: dict[str, Series] = {}
    for label, at in values.items():
        quantities.setdefault(_quantity(next(iter(at.values()))), {})[label] = at
    heights = [4.0] * (len(quantities) or not answers) + [min(0.5 + 0.3 * len(answers), 20)] * bool(answers)
    figure = Figure(figsize=(9, sum(heights) + 0.7), layout="constrained")
    panels = figure.subplots(len(heights), sharex=True, squeeze=False, height_ratios=heights)[:, 0]
    for panel, (quantity, series) in zip(panels, quantities.items(), strict=False):
        _draw_bands(panel, series, positions)
        panel.set_ylabel(f"{quantity}\n(lower to upper bound)")
    if answers:
        _draw_answers(panels[-1], answers)
    panels[-1].set_xlabel(axis)
    if len(positions) <= _MOST_TICKS:
        panels[-1].set_xticks([float(each) for each in positions], [show_value(each) for each in positions])
    save_chart(figure, path)


def _series(points: Sequence[Point], axis: str) -> tuple[Series, Series]:
    """The series of values, and the series of yes-or-no answers, whose bounds may be too loose to draw."""
    series: Series = {}
    for point in points:
        others = [f"{name}={show_value(value)}" for name, value in point.constants.items() if name != axis]
        for number, result in enumerate(point.results, 1):
            title = caption(result.name or result.property) + (
                ", least regret" if result.regret else _under_prior(result)
            )
            series.setdefault(", ".join([f"({number}) {title}", *others]), {})[point.constants.get(axis, 0)] = result
    values = {label: at for label, at in series.items() if all(map(_is_value, at.values()))}
    return values, {label: at for label, at in series.items() if label not in values}


def _quantity(result: Result) -> str:
    quantity = "expected reward" if result.is_reward else "probability"
    return f"regret in {quantity}" if result.regret else f"{quantity}{_under_prior(result)}"


def _under_prior(result: Result) -> str:
    return ", averaged under the prior" if result.prior else ""


def _is_value(result: Result) -> bool:
    return result.lower is not None and result.answer is None and not (result.complete and result.stopped)


def _draw_bands(panel: "Axes", series: Series, positions: list[Value]) -> None:
    """The line is the bound that a strategy achieves, and the band reaches to the other.

    A failed point is a gap. So is a stopped one, whose bounds stand apart: they may be far from the value.
    """
    across = np.array(positions, float)
    keys: dict[str, dict[str, Any]] = {}  # the legend's entries for marks that all series share
    for label, results in series.items():
        lower, upper, known = np.array([_figures(results.get(each)) for each in positions]).T
        achieved = upper if any(each.minimises or each.regret for each in results.values()) else lower
        stopped = np.array([each in results and not results[each].complete for each in positions])
        (line,) = panel.plot(across, np.where(stopped, math.nan, achieved), marker="o", markersize=4, label=label)
        colour = line.get_color()
        panel.fill_between(across, lower, upper, where=(~stopped).tolist(), color=colour, alpha=0.2, linewidth=0)
        panel.vlines(across[~stopped], lower[~stopped], upper[~stopped], color=colour, alpha=0.4)
        if stopped.any():
            style = keys["stopped: the bounds so far"] = {"linestyle": ":", "marker": "s", "fillstyle": "none"}
            panel.plot([across[stopped]] * 2, [lower[stopped], upper[stopped]], color=colour, **style)
        if np.isfinite(known).any():
            panel.plot(across, known, color=colour, linestyle="--", linewidth=1, marker="_")
            keys["if the environment were known"] = {"linestyle": "--", "linewidth": 1}
        for meaning, infinite, edge, marker, fill in [
            ("∞", lower == math.inf, 1, "^", "full"),
            ("no upper bound", (lower < upper) & (upper == math.inf), 1, "^", "none"),
            ("−∞", upper == -math.inf, 0, "v", "full"),
            ("no lower bound", (lower < upper) & (lower == -math.inf), 0, "v", "none"),
        ]:
            if infinite.any():
                keys[meaning] = {"linestyle": "", "marker": marker, "fillstyle": fill, "clip_on": False}
                spots = across[infinite], [edge] * infinite.sum()
                panel.plot(*spots, color=colour, transform=panel.get_xaxis_transform(), **keys[meaning])
    for meaning, style in keys.items():
        panel.plot([], [], color="grey", label=meaning, **style)
    low, high = panel.get_ylim()
    if (missing := _LEAST_SPAN * max(abs(low), abs(high), 1) - (high - low)) > 0:
        panel.set_ylim(low - missing / 2, high + missing / 2)
    panel.ticklabel_format(axis="y", useOffset=False)
    panel.grid(alpha=0.3)
    panel.legend(fontsize="small")


def _figures(result: Result | None) -> tuple[float, float, float]:
    """The bounds, and the value for a strategy that knows the environment; NaN where one is missing."""
    if result is None or result.lower is None or result.upper is None:
        return math.nan, math.nan, math.nan
    known = value_if_known(result)
    return result.lower, result.upper, math.nan if known is None else known


def _draw_answers(panel: "Axes", series: Series) -> None:
    for answer, (word, marker, colour) in _MARKS.items():
        rows = enumerate(series.values())
        if spots := [
            (float(at), row) for row, results in rows for at, each in results.items() if each.answer is answer
        ]:
            panel.scatter([at for at, _ in spots], [row for _, row in spots], marker=marker, color=colour, label=word)
    panel.set_yticks(range(len(series)), list(series), fontsize="small")
    panel.set_ylim(len(series) - 0.5, -0.5)
    panel.legend(fontsize="small", loc="center left", bbox_to_anchor=(1, 0.5))
