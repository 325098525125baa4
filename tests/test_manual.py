"""The commands and the code of the README and the tutorial run, and print what the pages say."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
NUMBER = re.compile(r"\d+\.\d+")


def run(command, folder):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(command, cwd=folder, env=os.environ | {"PATH": path}, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout


def assert_alike(printed, shown, epsilon):
    """Where a search ends depends on the platform's rounding. Bounds agree to ε; the worst prior is no bound."""
    assert NUMBER.sub("#", printed).split() == NUMBER.sub("#", shown).split()
    prior_column = None
    for line, expected in zip(printed.splitlines(), shown.splitlines(), strict=True):
        cells, wanted = (re.split(r"\s{2,}", text.strip()) for text in (line, expected))
        prior_column = wanted.index("worst prior") if "worst prior" in wanted else prior_column if wanted[1:] else None
        for column, pair in enumerate(zip(cells, wanted, strict=True)):
            numbers, others = ([float(number) for number in NUMBER.findall(cell)] for cell in pair)
            tolerance = 0.1 if column == prior_column else epsilon
            assert numbers == pytest.approx(others, abs=tolerance, rel=epsilon)


@pytest.mark.parametrize("page", ["README.md", "docs/tutorial.md"])
def test_the_page_runs(page, tmp_path):
    blocks = re.findall(r"^```(\w+)\n(.*?)^```", (ROOT / page).read_text(), re.S | re.M)
    assert {"prism", "console", "python"} <= {kind for kind, _ in blocks}
    for kind, text in blocks:
        if kind == "prism":
            (tmp_path / re.match(r"// (\S+):", text)[1]).write_text(text)
        elif kind == "console":
            command, shown = text.removeprefix("$ ").split("\n", 1)
            epsilon = re.search(r"--epsilon (\S+)", command)
            assert_alike(run(["sh", "-c", command], tmp_path), shown, float(epsilon[1]) if epsilon else 1e-3)
        elif kind == "python":
            run([sys.executable, "-c", text], tmp_path)
        elif not text.startswith("make "):
            assert run(["sh", "-c", text], tmp_path)


def test_the_links_lead_to_files():
    pages = [ROOT / "README.md", *ROOT.glob("docs/*.md"), *ROOT.glob("case_studies/**/*.md")]
    prose = {page: re.sub(r"```.*?```", "", page.read_text(), flags=re.DOTALL) for page in pages}
    links = [(page, link) for page in pages for link in re.findall(r"\]\(([^)#:]+)(?:#[^)]*)?\)", prose[page])]
    assert len(links) > 20
    assert [(page.name, link) for page, link in links if not (page.parent / link).exists()] == []
