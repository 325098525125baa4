"""A program that was written against version 0.1.0 keeps working."""

import inspect
from operator import attrgetter

import pytest

import memdp_storm as ms
from memdp_storm.cli.arguments import COMMANDS

LOADING = "unequal_actions limits jobs progress"
SOLVING = "file constants epsilon timeout prior method memory explain jobs"

# The parameters that could be given by position, and those that only had keywords.
SIGNATURES = {
    "Limits": ("file_size nesting environments states", ""),
    "experiment": ("path properties", f"environments csv plot scheduler {SOLVING} {LOADING}"),
    "from_arrays": ("transitions", f"initial labels priorities environments actions {LOADING}"),
    "from_storm": ("mdps", LOADING),
    "from_text": ("text constants environments", f"name {LOADING}"),
    "load": ("path constants environments", LOADING),
    "load_strategy": ("path", "limits"),
    "Model.check": ("self property", SOLVING),
    "Model.check_all": ("self properties", f"on_result {SOLVING}"),
    "Model.common_end_components": ("self", "timeout"),
    "Model.export": ("self format path", "strategy property timeout"),
    "Model.info": ("self", "epsilon timeout"),
    "Model.properties": ("self properties", "file constants"),
    "Model.purge": ("self priorities", "timeout"),
    "Model.revealing_transitions": ("self", "timeout"),
    "Model.simulate": ("self strategy environment", "seed steps timeout"),
    "Model.statistics": ("self", ""),
    "Model.verify": ("self strategy property", "file constants seed timeout"),
    "Model.winning_region": ("self property", "timeout"),
    "Result.to_json": ("self", ""),
    "Strategy.controller": ("self seed", ""),
    "Strategy.load": ("path limits", ""),
    "Strategy.reset": ("self seed", ""),
    "Strategy.save": ("self path", ""),
    "Strategy.step": ("self state enabled", ""),
}
COMMON_FLAGS = """--const --env --ranges --unequal-actions --json --timeout -j --jobs
    --max-file-size --max-nesting --max-environments --max-states"""
FLAGS = {
    "check": "-p --property --epsilon --strategy --explain --prior --method --memory --csv --plot --scheduler",
    "info": "--epsilon",
    "verify": "-p --property --seed",
    "simulate": "--in --seed --steps",
    "export": "--format -o --output --strategy -p --property",
}


@pytest.mark.parametrize("name", SIGNATURES)
def test_a_released_call_still_binds(name):
    signature = inspect.signature(attrgetter(name)(ms))
    positional, keywords = (names.split() for names in SIGNATURES[name])
    by_keyword = {each: each for each in keywords}
    assert signature.bind(*positional, **by_keyword).arguments == {each: each for each in positional + keywords}


def test_the_released_errors_keep_their_bases():
    assert issubclass(ms.TimeLimitError, ms.LimitError) and issubclass(ms.MemdpWarning, Warning)
    assert issubclass(ms.LimitError, ms.MemdpError) and issubclass(ms.InputError, ms.MemdpError)


@pytest.mark.parametrize("command", FLAGS)
def test_the_released_flags_stay(command):
    assert set(f"{FLAGS[command]} {COMMON_FLAGS}".split()) <= set(COMMANDS[command].flags)
