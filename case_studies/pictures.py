"""The picture of a study, of the kind that its expected.toml names."""

import shutil
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure

import memdp_storm as ms
from case_studies.findings import Finding
from case_studies.studies import Study


def save_picture(study: Study, findings: Sequence[Finding], path: Path) -> None:
    settings = dict(study.picture)
    kind = settings.pop("kind")
    if kind == "model":
        _save_model(study.folder / settings["model"], study.property(settings["property"]), path)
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


def _save_model(model: Path, question: str, path: Path) -> None:
    if not shutil.which("dot"):
        print(f"{path} is left out: it needs Graphviz", file=sys.stderr)
        return
    with tempfile.TemporaryDirectory() as folder:
        drawing = Path(folder, "model.dot")
        ms.load(model).export("dot", drawing, property=question)
        subprocess.run(["dot", "-Tpng", "-Gdpi=80", "-o", path, drawing], check=True)


def _curves(axes: Axes, findings: Sequence[Finding]) -> None:
    plotted = [each for each in findings if each.check.series]
    for series in dict.fromkeys(each.check.series for each in plotted):
        points = [(each.check.at, each.lower) for each in plotted if each.check.series == series]
        axes.plot(*zip(*points, strict=True), marker="o", label=series)
    axes.set_xticks(sorted({each.check.at for each in plotted}))
    axes.grid(color="0.92")
    axes.legend()
