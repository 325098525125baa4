"""The public surface is exported and documented, and all examples in docstrings run."""

import doctest
import inspect
import re
import textwrap
from dataclasses import fields, is_dataclass
from functools import cached_property
from importlib import import_module
from pathlib import Path

import pytest

import memdp_storm as ms

PACKAGE = Path(ms.__file__).parent
TEXTS = {
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__"): path.read_text()
    for path in sorted(PACKAGE.rglob("*.py"))
}
PUBLIC = {name: getattr(ms, name) for name in ms.__all__}
FUNCTIONS = {name: each for name, each in PUBLIC.items() if inspect.isfunction(each)} | {
    f"{owner}.{name}": method
    for owner, kind in PUBLIC.items()
    if inspect.isclass(kind) and owner not in ("Claim", "Place")  # records, whose methods are for the package
    for name, method in inspect.getmembers(kind, lambda each: inspect.isfunction(each) or inspect.ismethod(each))
    if not name.startswith("_")
}


def described_in(docstring):
    lines = re.findall(r"^    ([\w, ]+):", docstring, re.M)
    return {each for line in lines for each in line.split(", ")}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_public_function_documents_its_parameters_and_has_an_example(name):
    text = inspect.getdoc(FUNCTIONS[name]) or ""
    assert described_in(text) == inspect.signature(FUNCTIONS[name]).parameters.keys() - {"self"}
    assert ">>>" in text


@pytest.mark.parametrize("name", [name for name, each in PUBLIC.items() if is_dataclass(each)])
def test_a_public_record_documents_its_attributes(name):
    described = described_in(inspect.getdoc(PUBLIC[name]))
    attributes = {field.name for field in fields(PUBLIC[name]) if not field.name.startswith("_")}
    if name in ("Claim", "Place", "Strategy"):  # their other fields are the package's own
        assert described and described <= attributes
    else:
        assert described == attributes


def test_the_types_that_users_are_given_are_exported():
    annotations = [function.__annotations__.get("return") for function in FUNCTIONS.values()]
    for kind in filter(is_dataclass, PUBLIC.values()):
        annotations += [
            each.func.__annotations__["return"]
            for name, each in vars(kind).items()
            if name[0] != "_" and isinstance(each, cached_property)
        ]
        if kind not in (ms.Strategy, ms.Claim):  # their other fields are the package's own
            annotations += [field.type for field in fields(kind) if not field.name.startswith("_")]
    ours = {name for text in TEXTS.values() for name in re.findall(r"^class (\w+)", text, re.M)}
    named = ours & set(re.findall(r"\w+", str(annotations)))
    assert "Result" in named and named - PUBLIC.keys() <= {"Literal"}  # which is typing's here


@pytest.fixture(scope="module")
def names(tmp_path_factory):
    """In the setting that the package's docstring describes."""
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(tmp_path_factory.mktemp("examples"))
        Path("pennies.prism").write_text(textwrap.dedent(re.search(r" *// pennies.prism.*?\n\n", ms.__doc__, re.S)[0]))
        exec(doctest.script_from_examples(ms.__doc__), names := {})
        yield names


@pytest.mark.parametrize("module", [module for module, text in TEXTS.items() if ">>> " in text])
def test_the_examples_run(module, names):
    outcome = doctest.testmod(import_module(module), extraglobs=names, optionflags=doctest.ELLIPSIS)
    assert outcome.attempted and not outcome.failed
