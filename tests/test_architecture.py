"""Imports run one way, through the layers of the contributors' page."""

import ast
import re
from collections import Counter
from functools import cache
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent


@cache
def trees():
    paths = (ROOT / "memdp_storm").rglob("*.py")
    return {".".join(path.relative_to(ROOT).with_suffix("").parts): ast.parse(path.read_text()) for path in paths}


@cache
def imports():
    found = {}
    for module, tree in trees().items():
        names = found.setdefault(module, set())
        for node in ast.walk(tree):
            if isinstance(node, ast.Import):
                names |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                names |= {node.module, *(f"{node.module}.{alias.name}" for alias in node.names)}
    return found


def test_each_layer_imports_only_earlier_ones():
    table = (ROOT / "docs/contributing.md").read_text().split("| Part | Job |")[1].split("\n\n")[0]
    rows = [re.findall(r"`(\w+)/?`", line.split("|")[1]) for line in table.splitlines()[2:]]
    layer = {part: number for number, parts in enumerate(rows) for part in parts}
    for module, names in imports().items():
        if not (part := module.split(".")[1]).startswith("__"):
            used = {name.split(".")[1] for name in names if name.startswith("memdp_storm.")} - {part, "__version__"}
            assert {other for other in used if layer[other] >= max(layer[part], 1)} == set(), module


def test_there_is_no_import_cycle():
    modules = imports()
    assert (
        len(list(TopologicalSorter({m: names & modules.keys() for m, names in modules.items()}).static_order())) > 100
    )


@pytest.mark.parametrize(
    ("library", "part"), [("stormpy", "storm"), ("spot", "automata"), ("click", "cli"), ("tempfile", "support")]
)
def test_only_one_part_imports(library, part):
    users = {module for module, names in imports().items() if library in {name.split(".")[0] for name in names}}
    assert {module.split(".")[1] for module in users} == {part}


def test_the_verifier_imports_no_solver_even_indirectly():
    reached = {module for module in imports() if module.startswith("memdp_storm.verifier.")}
    while more := {name for module in reached for name in imports()[module] & imports().keys()} - reached:
        reached |= more
    assert "memdp_storm.model.memdp" in reached
    assert {module for module in reached if re.search(r"\.(solvers|synthesis)\.", module)} == set()


def test_a_class_name_means_one_thing():
    classes = [node for tree in trees().values() for node in tree.body if isinstance(node, ast.ClassDef)]
    assert [name for name, count in Counter(each.name for each in classes).items() if count > 1] == []


def test_the_tests_mirror_the_package():
    folders = {path.parent.relative_to(ROOT / "tests") for path in (ROOT / "tests").rglob("test_*.py")}
    assert {str(folder) for folder in folders if not (ROOT / "memdp_storm" / folder).is_dir()} == {"case_studies"}


def test_no_message_below_the_command_line_spells_a_flag_itself():
    """It would be shown to users of Python too: `errors.option` and its kin choose the spelling."""

    def texts(node):
        is_docstring = isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)
        if is_docstring or (
            isinstance(node, ast.Call) and ast.unparse(node.func) in ("option", "allow_more", "worded")
        ):
            return []
        own = [node.value] if isinstance(node, ast.Constant) and isinstance(node.value, str) else []
        return own + [text for child in ast.iter_child_nodes(node) for text in texts(child)]

    found = [
        (module, text)
        for module, tree in trees().items()
        if not re.search(r"\.(cli|flag_values)\b", module)
        for text in texts(tree)
        if re.search(r"\w:? (--[a-z]|-p )", text) and not re.search("Spot|Storm", text)  # their flags are theirs
    ]
    assert found == []
