import subprocess
import sys
import tomllib
import zipfile
from pathlib import Path

import pytest
from packaging.requirements import Requirement

import memdp_storm as ms
from tests.helpers.command_line import ALMOST_SURE, DOORS, model, written

MANUAL = Path(__file__).parents[2] / "docs" / "python.md"
HEAVY = {"scipy", "spot", "z3", "matplotlib", "highspy", "distributed"}


def python(*words, **options):
    return subprocess.run(
        [sys.executable, *map(str, words)], capture_output=True, text=True, check=True, **options
    ).stdout


def imported_by(*words):
    program = "import sys; from memdp_storm.cli import main; assert not main(sys.argv[1:]); print(*sys.modules)"
    return set(python("-c", program, *words).splitlines()[-1].split())


def test_the_public_names_exist_and_are_documented():
    manual = MANUAL.read_text()
    for name in ms.__all__:
        assert getattr(ms, name).__doc__ and name in manual
    assert all(f"{name}(" in manual for name, each in vars(ms.Model).items() if callable(each) and name[0] != "_")


def test_the_examples_in_the_manual_run(tmp_path, monkeypatch):
    monkeypatch.chdir(written(tmp_path, DOORS, "doors.prism").parent)
    names = {}
    for block in MANUAL.read_text().split("```python")[1:]:
        exec(block.split("```")[0], names)
    assert names["result"].complete and len(names["outcome"].points) == 4


def test_help_needs_no_numerical_library():
    assert not imported_by("check", "--help") & {"numpy", "stormpy", "lark", *HEAVY}


def test_a_small_check_needs_no_heavy_library():
    assert not imported_by("check", model("missing_card_3"), "-p", ALMOST_SURE) & HEAVY


def test_the_wheel_works_outside_the_checkout(tmp_path):
    python("-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path, cwd=Path(__file__).parents[2])
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        assert any(name.startswith("memdp_storm/grammar/") and name.endswith(".lark") for name in wheel.namelist())
        wheel.extractall(tmp_path / "installed")
    program = "import sys, memdp_storm as ms; print(ms.__file__, ms.load(sys.argv[1]).check(sys.argv[2]).answer)"
    printed = python("-c", program, model("missing_card_3"), ALMOST_SURE, cwd=tmp_path / "installed")
    assert printed == f"{tmp_path / 'installed' / 'memdp_storm' / '__init__.py'} True\n"


@pytest.mark.parametrize(
    ("other", "has_wheel"),
    [
        ({}, True),
        ({"platform_machine": "aarch64"}, False),
        ({"sys_platform": "darwin"}, False),
        ({"python_version": "3.14"}, False),
    ],
)
def test_spottl_is_asked_for_only_where_it_installs(other, has_wheel):
    project = tomllib.loads((MANUAL.parents[1] / "pyproject.toml").read_text())["project"]
    (spottl,) = map(Requirement, project["optional-dependencies"]["ltl"])
    platform = {"sys_platform": "linux", "platform_machine": "x86_64", "python_version": "3.13"}
    assert spottl.marker.evaluate(platform | other) is has_wheel
