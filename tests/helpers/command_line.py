"""Models for the tests of what users touch, and two ways to run the command."""

import io
import json
import os
import pty
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, redirect_stderr, redirect_stdout, suppress
from pathlib import Path
from typing import NamedTuple

from memdp_storm.cli import main

MODELS = Path(__file__).parent.parent / "models"
COMMAND = [sys.executable, "-m", "memdp_storm"]
PATIENCE = 120  # seconds, after which a test that waits for a process gives up

ALMOST_SURE, LIMIT_SURE, VALUE = 'almost_sure [F "win"]', 'limit_sure [F "win"]', 'Pmax=? [F "win"]'

# One of K doors wins, and each of N tries opens one: the value is min(N/K, 1).
DOORS = """mdp
const int N;
const int K;
env int prize in [1..K];
module doors
  tries : [0..N];
  found : bool;
  [one]   !found & tries<N -> (tries'=tries+1) & (found'=(prize=1));
  [two]   !found & tries<N -> (tries'=tries+1) & (found'=(prize=2));
  [three] !found & tries<N -> (tries'=tries+1) & (found'=(prize=3));
  [four]  !found & tries<N -> (tries'=tries+1) & (found'=(prize=4));
  [done]  found | tries=N -> true;
endmodule
label "win" = found;
"""

# With a large N it is never built to the end, unless the objective is decided early. Storm is slow on its guard.
ENDLESS = f"""mdp
const int N;
env int e in [1..2];
module counter
  x : [0..N];
  [up]   x<N & {" + ".join(f"mod(x+{term}, 7)" for term in range(100))} > 0 -> e/4:(x'=x+1) + (1-e/4):true;
  [done] x=N -> true;
endmodule
label "win" = x=N;
"""
HUGE = 10**9

UNEQUAL = """mdp
env bool left;
module fork
  s : [0..1];
  [l] s=0 & left -> (s'=1);
  [r] s=0 & !left -> (s'=1);
  [done] s=1 -> true;
endmodule
label "win" = s=1;
"""


class Outcome(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)

    @property
    def result(self):
        (result,) = self.json["results"]
        return result


def model(name):
    return MODELS / f"{name}.prism"


def written(folder, text, name="model.prism"):
    (folder / name).write_text(text)
    return folder / name


def run(*words):
    """In this process."""
    with redirect_stdout(io.StringIO()) as out, redirect_stderr(io.StringIO()) as err:
        status = main([str(word) for word in words])
    return Outcome(status, out.getvalue(), err.getvalue())


@contextmanager
def started(*words, stderr=subprocess.PIPE):
    """In a process group of its own, which is ended afterwards."""
    with subprocess.Popen(
        [*COMMAND, *map(str, words)],
        stdout=subprocess.PIPE,
        stderr=stderr,
        text=True,
        start_new_session=True,
        env=os.environ | {"TERM": "xterm"},
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        try:
            yield process
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)


@contextmanager
def on_a_terminal(*words):
    """The process, and the screen that its standard error goes to."""
    screen, terminal = pty.openpty()
    with open(screen, "rb", 0) as shown, started(*words, stderr=terminal) as process:
        os.close(terminal)
        yield process, shown


def survivors(process):
    """The living processes of its group."""
    found = []
    for status in Path("/proc").glob("[0-9]*/stat"):
        with suppress(OSError):
            state, _, group = status.read_text().rpartition(")")[2].split()[:3]
            found += [status.parent.name] * (int(group) == process.pid and state != "Z")
    return found


def eventually(condition):
    deadline = time.monotonic() + PATIENCE
    while not condition() and time.monotonic() < deadline:
        time.sleep(0.05)
    return bool(condition())
