"""The picture of an experiment."""

import io
import math
from collections.abc import Sequence
from pathlib import Path
from textwrap import shorten
from typing import TYPE_CHECKING, TypeAlias

from memdp_storm.api.reports.result import Result
from memdp_storm.experiments.points import Point
from memdp_storm.language.semantics.values import show_value
from memdp_storm.language.syntax.tree import Value
from memdp_storm.support.errors import InputError, Place
from memdp_storm.support.files import write_atomically

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Series: TypeAlias = dict[str, dict[Value, Result]]  # by its label: the result at each value of the axis

_FORMATS = ("png", "svg", "pdf")
_MARKS = {True: ("yes", "o", "tab:green"), False: ("no", "X", "tab:red"), None: ("unknown", "$?$", "grey")}
_MOST_TICKS = 12


def picture_format(path: str) -> str:
    if (suffix := Path(path).suffix[1:].lower()) not in _FORMATS:
        raise InputError("the name of a plot must end in .png, .svg or .pdf", Place(path))
    return suffix


def plot(points: Sequence[Point], path: str) -> None:
    from matplotlib.figure import Figure

    names = points[0].constants if points else {}
    axis = max(names, key=lambda name: len({point.constants[name] for point in points}), default="")
    positions = sorted({point.constants.get(axis, 0) for point in points})
    values, answers = _series(points, axis)
    heights = [4.0] * bool(values or not answers) + [min(0.5 + 0.3 * len(answers), 20)] * bool(answers)
    figure = Figure(figsize=(9, sum(heights) + 0.7), layout="constrained")
    panels = figure.subplots(len(heights), sharex=True, squeeze=False, height_ratios=heights)[:, 0]
    if values:
        _draw_bands(panels[0], values, positions)
    if answers:
        _draw_answers(panels[-1], answers)
    panels[-1].set_xlabel(axis)
    if len(positions) <= _MOST_TICKS:
        panels[-1].set_xticks([float(each) for each in positions], [show_value(each) for each in positions])
    picture = io.BytesIO()
    figure.savefig(picture, format=picture_format(path), dpi=130)
    write_atomically(path, picture.getvalue())


def _series(points: Sequence[Point], axis: str) -> tuple[Series, Series]:
    """Those of values, and those of answers. A threshold's bounds are only as tight as its answer needed."""
    series: Series = {}
    for point in points:
        others = [f"{name}={show_value(value)}" for name, value in point.constants.items() if name != axis]
        for number, result in enumerate(point.results, 1):
            title = shorten(result.name or result.property, 50, placeholder="...").replace("$", r"\$")
            series.setdefault(", ".join([f"({number}) {title}", *others]), {})[point.constants.get(axis, 0)] = result
    values = {label: at for label, at in series.items() if all(map(_is_value, at.values()))}
    return values, {label: at for label, at in series.items() if label not in values}


def _is_value(result: Result) -> bool:
    return result.lower is not None and result.answer is None and not (result.complete and result.stopped)


def _draw_bands(panel: "Axes", series: Series, positions: list[Value]) -> None:
    """The line is the lower bound, and the band reaches to the upper. A failed point leaves a gap."""
    across = [float(each) for each in positions]
    for label, results in series.items():
        lower, upper = ([_bound(results.get(each), side) for each in positions] for side in ("lower", "upper"))
        (line,) = panel.plot(across, lower, marker="o", markersize=4, label=label)
        panel.fill_between(across, lower, upper, color=line.get_color(), alpha=0.2, linewidth=0)
        panel.vlines(across, lower, upper, color=line.get_color(), alpha=0.4)
    panel.set_ylabel("probability (lower to upper bound)")
    panel.grid(alpha=0.3)
    panel.legend(fontsize="small")


def _bound(result: Result | None, side: str) -> float:
    return math.nan if (bound := getattr(result, side, None)) is None else bound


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
