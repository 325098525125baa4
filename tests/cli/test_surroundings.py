"""Signals at bad moments, a full disk, and files that try to steer the terminal."""

import json
import os
import re
import resource
import signal
import subprocess

import pytest

import memdp_storm as ms
from memdp_storm.api import checker
from memdp_storm.cli import output
from tests.helpers.command_line import (
    ALMOST_SURE,
    COMMAND,
    DOORS,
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


@pytest.mark.parametrize("sizes", [HUGE, f"{HUGE}:{HUGE + 1}"], ids=["check", "experiment"])
def test_sigterm_leaves_no_temporary_folder(tmp_path, monkeypatch, sizes):
    (scratch := tmp_path / "scratch").mkdir()
    monkeypatch.setenv("TMPDIR", str(scratch))
    with started("check", written(tmp_path, ENDLESS), "--const", f"N={sizes}", "-p", VALUE) as process:
        assert eventually(lambda: any(name.endswith(".prism") for *_, names in os.walk(scratch) for name in names))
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


@pytest.mark.parametrize("room", [100, 6000])  # for none of the files, and for the program but not Storm's archive
def test_a_full_disk_is_not_blamed_on_the_model(tmp_path, room):
    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (room, room))

    command = [*COMMAND, "check", written(tmp_path, DOORS), "--const", "N=50,K=4", "-p", ALMOST_SURE, "--json"]
    environment = os.environ | {"PYTHONDONTWRITEBYTECODE": "1"}
    done = subprocess.run(command, capture_output=True, preexec_fn=limit, env=environment, timeout=PATIENCE)
    error = json.loads(done.stdout)["error"]
    assert (done.returncode, "file" in error) == (3, False) and "temporary files" in error["message"]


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
