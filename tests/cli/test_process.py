"""What only a real process shows: signals, terminals, pipes and shells."""

import json
import os
import re
import shlex
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from memdp_storm import __version__
from memdp_storm.cli.arguments import COMMANDS
from tests.helpers.command_line import (
    ALMOST_SURE,
    ENDLESS,
    HUGE,
    MODELS,
    PATIENCE,
    VALUE,
    model,
    on_a_terminal,
    run,
    started,
    survivors,
    written,
)

MANUAL = Path(__file__).parents[2] / "docs" / "command-line.md"


def test_a_time_out_while_building(tmp_path):
    with started(
        "check", written(tmp_path, ENDLESS), "--const", f"N={HUGE}", "-p", VALUE, "--timeout", 2, "--json"
    ) as process:
        out, err = process.communicate(timeout=PATIENCE)
        assert (process.returncode, err, survivors(process)) == (3, "", [])
    (result,) = json.loads(out)["results"]
    assert (result["complete"], result["answer"], result["lower"], result["upper"]) == (False, None, 0, 1)


def test_a_time_out_ends_work_that_does_not_watch_the_clock(tmp_path):
    os.mkfifo(tmp_path / "silent.prism")
    with started("check", tmp_path / "silent.prism", "-p", VALUE, "--timeout", 0.1) as process:
        assert process.wait(PATIENCE) == 3 and "time limit" in process.stderr.read()


def test_ctrl_c_keeps_the_finished_results_and_leaves_no_process(tmp_path):
    words = ["--const", f"N={HUGE}", "-p", "almost_sure [F x=0]", "-p", VALUE]
    with on_a_terminal("check", written(tmp_path, ENDLESS), *words) as (process, screen):
        assert any("Yes." in line for line in iter(process.stdout.readline, ""))
        assert b"\r" in screen.read(100)  # progress
        os.killpg(process.pid, signal.SIGINT)
        assert (process.wait(PATIENCE), survivors(process)) == (130, [])
        assert "Unknown: interrupted" in process.stdout.read()


def test_a_closed_pipe_is_no_error():
    with started("check", model("pennies"), "-p", ALMOST_SURE) as process:
        process.stdout.close()
        assert (process.stderr.read(), process.wait(PATIENCE)) == ("", 0)


def test_the_examples_of_the_manual_print_what_it_shows(tmp_path, monkeypatch):
    examples = re.findall(r"```console\n\$ memdp-storm (.*?)\n(.*?)```", MANUAL.read_text(), re.S)
    written(tmp_path, MANUAL.read_text().split("```prism\n")[1].split("```")[0], "doors.prism")
    (tmp_path / "tests").symlink_to(MODELS.parent)
    monkeypatch.chdir(tmp_path)
    assert examples and [(line, run(*shlex.split(line)).out) for line, _ in examples] == examples


def test_version_and_help():
    assert run("--version") == (0, f"memdp-storm {__version__}\n", "")
    manual = MANUAL.read_text()
    for name, command in COMMANDS.items():
        assert name in run("--help").out
        for flag in command.flags:
            assert flag in run(name, "--help").out and flag in manual


def in_shell(*command):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    return subprocess.run(command, env=os.environ | {"PATH": path}, cwd=MODELS, capture_output=True, text=True).stdout


@pytest.mark.parametrize(
    ("line", "offers"), [("ch", "check"), ("check m --ep", "--epsilon"), ("export m --format d", "drn dot")]
)
def test_completion_in_bash(line, offers):
    words = f"COMP_WORDS=(memdp-storm {line}); COMP_CWORD={len(line.split())}"
    asking = f"{words}; _memdp_storm_completion memdp-storm; echo ${{COMPREPLY[*]}}"
    assert in_shell("bash", "-c", f"{run('completion', 'bash').out}\n{asking}").strip() == offers


@pytest.mark.skipif(not shutil.which("fish"), reason="fish is not installed")
@pytest.mark.parametrize(("line", "offer"), [("--ver", "--version"), ("check pennies.p", "pennies.prism")])
def test_completion_in_fish(line, offer):
    script = f"{run('completion', 'fish').out}\ncomplete -C 'memdp-storm {line}'"
    assert in_shell("fish", "--no-config", "-c", script).split()[0] == offer
