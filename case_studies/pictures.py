"""The picture of a study, of the kind that its expected.toml names."""

import shutil
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

import memdp_storm as ms
from case_studies.findings import Finding
from case_studies.studies import Study


def save_picture(study: Study, findings: Sequence[Finding], path: Path) -> None:
    settings = dict(study.picture)
    kind = settings.pop("kind")
    if kind == "model":
        _save_drawing(ms.load(study.folder / settings["model"]), path, property=study.property(settings["property"]))
        return
    if kind == "comparison":
        check = next(each for each in study.checks if each.property == settings["property"])
        model = ms.load(study.folder / check.model, check.constants, check.environments)
        model.compare(study.property(check.property), epsilon=check.epsilon).save_plot(path, settings["title"])
        return
    figure = Figure(figsize=(6.8, 4.2), layout="constrained")
    axes = figure.subplots()
    axes.spines[["top", "right"]].set_visible(False)
    (_curves if kind == "curves" else study.function(kind))(axes, findings)
    axes.set(**settings)
    figure.savefig(path, dpi=100, metadata={"Software": None})


def save_controller(study: Study, findings: Sequence[Finding], path: Path) -> None:
    """The first small controller among the findings, if there is one."""
    if found := next((each for each in findings if each.controller), None):
        model = ms.load(study.folder / found.check.model, found.check.constants, found.check.environments)
        _save_drawing(model, path, strategy=found.controller)


def _save_drawing(model: ms.Model, path: Path, **subject: Any) -> None:
    if not shutil.which("dot"):
        print(f"{path} is left out: it needs Graphviz", file=sys.stderr)
        return
    with tempfile.TemporaryDirectory() as folder:
        drawing = Path(folder, "model.dot")
        model.export("dot", drawing, **subject)
        subprocess.run(["dot", "-Tpng", "-Gdpi=80", "-o", path, drawing], check=True)


def _curves(axes: Axes, findings: Sequence[Finding]) -> None:
    plotted = [each for each in findings if each.check.series]
    for series in dict.fromkeys(each.check.series for each in plotted):
        points = [(each.check.at, each.lower) for each in plotted if each.check.series == series]
        axes.plot(*zip(*points, strict=True), marker="o", label=series)
    axes.set_xticks(sorted({each.check.at for each in plotted}))
    axes.grid(color="0.92")
    axes.legend()
