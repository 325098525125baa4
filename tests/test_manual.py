"""The commands and the code of the README, the tutorial and the how-to pages run, and print what the pages say."""

import os
import re
import subprocess
import sys
from pathlib import Path

import nbclient
import nbformat
import pytest

import memdp_storm as ms

ROOT = Path(__file__).parent.parent
HOW_TO = sorted(str(page.relative_to(ROOT)) for page in ROOT.glob("docs/how-to/*.md"))
NO_BOUNDS = ("worst prior", "expected steps")
NUMBER = re.compile(r"\d+\.\d+")


def run(command, folder):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(command, cwd=folder, env=os.environ | {"PATH": path}, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout


def assert_alike(printed, shown, epsilon):
    """Where a search ends depends on the platform's rounding. Bounds agree to ε; the columns in NO_BOUNDS need not."""
    assert NUMBER.sub("#", printed).split() == NUMBER.sub("#", shown).split()
    rough = set()
    for line, expected in zip(printed.splitlines(), shown.splitlines(), strict=True):
        cells, wanted = (re.split(r"\s{2,}", text.strip()) for text in (line, expected))
        rough = (rough if wanted[1:] else set()) | {column for column, cell in enumerate(wanted) if cell in NO_BOUNDS}
        for column, pair in enumerate(zip(cells, wanted, strict=True)):
            numbers, others = ([float(number) for number in NUMBER.findall(cell)] for cell in pair)
            tolerance = 0.1 if column in rough else epsilon
            assert numbers == pytest.approx(others, abs=tolerance, rel=tolerance)


@pytest.mark.parametrize("page", ["README.md", "docs/tutorial.md", *HOW_TO])
def test_the_page_runs(page, tmp_path):
    blocks = re.findall(r"(.*?)^```(\w+)\n(.*?)^```", (ROOT / page).read_text(), re.S | re.M)
    assert {"console", "sh", "python"} & {kind for _, kind, _ in blocks}
    for prose, kind, text in blocks:
        if kind in ("prism", "csv"):
            (tmp_path / re.findall(rf"`(\w+\.{kind})`", prose)[-1]).write_text(text)
        elif kind == "console":
            command, shown = re.split(r"(?<!\\)\n", text.removeprefix("$ "), maxsplit=1)
            epsilon = re.search(r"--epsilon (\S+)", command)
            assert_alike(run(["sh", "-c", command], tmp_path), shown, float(epsilon[1]) if epsilon else 1e-3)
        elif kind == "python":
            run([sys.executable, "-c", text], tmp_path)
        elif not text.startswith("make "):
            assert run(["sh", "-ec", text], tmp_path)


def test_the_notebook_runs(tmp_path):
    notebook = nbformat.read(ROOT / "docs/notebook.ipynb", as_version=4)
    nbclient.execute(notebook, cwd=tmp_path)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert sum("image/png" in output.get("data", {}) for output in outputs) == 3
    assert len(ms.load_strategy(tmp_path / "pump.json").graph.nodes) <= 4


def test_the_version_is_cited_and_has_its_changes():
    assert f"\nversion: {ms.__version__}\n" in (ROOT / "CITATION.cff").read_text()
    assert re.search(r"^## (.*)", (ROOT / "CHANGELOG.md").read_text(), re.M)[1] == ms.__version__


def test_the_api_reference_has_every_public_name():
    names = re.findall(r"^\.\. auto(?:function|class|exception):: (\w+)", (ROOT / "docs/api.rst").read_text(), re.M)
    assert sorted(names) == sorted(ms.__all__)


def test_the_links_lead_to_files():
    pages = [*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md"), *ROOT.glob("case_studies/**/*.md")]
    prose = {page: re.sub(r"```.*?```", "", page.read_text(), flags=re.DOTALL) for page in pages}
    links = [(page, link) for page in pages for link in re.findall(r"\]\(([^)#:]+)(?:#[^)]*)?\)", prose[page])]
    assert len(links) > 20
    assert [(page.name, link) for page, link in links if not (page.parent / link).exists()] == []
