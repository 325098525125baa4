"""Signals at bad moments, a full disk, and files that try to steer the terminal."""

import json
import os
import re
import resource
import signal
import subprocess
import sys

import pytest

import memdp_storm as ms
from memdp_storm.api import checker
from memdp_storm.cli import output
from tests.helpers.command_line import (
    COMMAND,
    ENDLESS,
    HUGE,
    PATIENCE,
    VALUE,
    eventually,
    model,
    run,
    started,
    survivors,
    written,
)

ESCAPE = "\x1b]0;title\x07\x9b2J"


def test_sigterm_leaves_no_temporary_folder(tmp_path, monkeypatch):
    (scratch := tmp_path / "scratch").mkdir()
    monkeypatch.setenv("TMPDIR", str(scratch))
    with started("check", written(tmp_path, ENDLESS), "--const", f"N={HUGE}:{HUGE + 1}", "-p", VALUE) as process:
        assert eventually(lambda: list(scratch.glob("memdp-storm-*/memdp-storm-*")))  # that of a running point
        process.terminate()
        assert process.wait(PATIENCE) == -signal.SIGTERM
        assert list(scratch.iterdir()) == [] and eventually(lambda: not survivors(process))


@pytest.fixture
def impatient_user(monkeypatch):
    """Presses Ctrl-C at the first lower bound above 0, and again while the result is made and printed."""

    def after_ctrl_c(function):
        return lambda *given, **named: (signal.raise_signal(signal.SIGINT), function(*given, **named))[1]

    def progress(*given):
        if re.search(r"\[0\.0*[1-9]", given[-1]):
            signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr("time.monotonic", lambda: 0.0)
    monkeypatch.setattr(checker, "in_words", after_ctrl_c(checker.in_words))
    monkeypatch.setattr(output, "_print", after_ctrl_c(output._print))
    monkeypatch.setattr(output.Output, "progress", progress)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield progress
    signal.signal(signal.SIGINT, before)


def test_a_second_ctrl_c_keeps_the_bounds(impatient_user):
    outcome = run("check", model("costly_sampling"), "-p", VALUE, "--epsilon", "1e-8", "--json")
    result = ms.load(model("costly_sampling"), progress=impatient_user).check(VALUE, epsilon=1e-8)
    assert outcome.status == 130 and result.interrupted
    assert outcome.result["lower"] > 0 and result.lower > 0


def on_a_full_disk(*command):
    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))

    environment = os.environ | {"PYTHONDONTWRITEBYTECODE": "1"}
    return subprocess.run(command, capture_output=True, text=True, preexec_fn=limit, env=environment, timeout=PATIENCE)


def test_a_full_disk_keeps_the_answer_and_names_the_file_that_was_not_written(tmp_path):
    done = on_a_full_disk(*COMMAND, "check", model("pennies"), "-p", VALUE, "--strategy", tmp_path / "s.json", "--json")
    facts = json.loads(done.stdout)
    assert facts["results"][0]["complete"] and facts["error"]["file"] == str(tmp_path / "s.json")
    assert list(tmp_path.iterdir()) == []


def test_a_full_disk_is_not_blamed_on_a_model_that_storm_lists_in_a_file(tmp_path):
    files = ms.load(model("pennies")).export("prism", tmp_path)
    build = "stormpy.build_model[float](stormpy.parse_prism_program(sys.argv[1]))"
    done = on_a_full_disk(
        sys.executable, "-c", f"import sys, stormpy, memdp_storm; memdp_storm.from_storm([{build}])", files[0]
    )
    assert "LimitError: error: can't write temporary files" in done.stderr


@pytest.mark.parametrize(
    "addition",
    [
        ESCAPE,
        f'label "{ESCAPE}" = true;',
        f'label "{ESCAPE}" = true; label "{ESCAPE}" = false;',
        f"const x; // {ESCAPE}",
    ],
)
@pytest.mark.parametrize("words", [["info"], ["check", "-p", f'Pmax=? [F "{ESCAPE}"]']])
def test_no_escape_sequence_reaches_the_terminal(tmp_path, addition, words):
    outcome = run(*words, written(tmp_path, model("pennies").read_text() + addition, f"{ESCAPE}.prism"))
    assert "title" in outcome.out + outcome.err and not set(outcome.out + outcome.err) & set("\x1b\x07\x9b")


def test_errors_and_warnings_in_python_hold_no_escape_sequence():
    assert str(ms.InputError(ESCAPE, notes=[ESCAPE])).replace("\n", "").isprintable()
    assert str(ms.MemdpWarning(ESCAPE)).isprintable()
