"""The wall time and peak memory of a command with all its child processes. Linux only."""

import json
import os
import signal
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

_SAMPLING_PERIOD = 0.1
PROJECT = Path(__file__).parents[2]


@dataclass(frozen=True)
class Measurement:
    seconds: float
    megabytes: float
    output: str
    failure: str  # empty after exit status 0
    status: int

    def cells(self) -> list[str]:
        return [f"{self.seconds:.2f}", f"{self.megabytes:.0f}"]

    def last_report(self) -> dict[str, Any]:
        """The last line of the output that holds a JSON object, or an empty one."""
        return json.loads(next((line for line in reversed(self.output.splitlines()) if line.startswith("{")), "{}"))


def python(module: str) -> list[str]:
    """The command that runs a module."""
    return [sys.executable, "-m", module]


def measure(*words: object, limit: float) -> Measurement:
    """Runs a command, and kills it after `limit` seconds.

    The memory is the largest sampled sum over the processes, with shared pages counted once, or the exact peak of
    one process if that is more.
    """
    command = list(map(str, words))
    with tempfile.TemporaryFile("w+") as output, tempfile.TemporaryFile("w+") as errors:
        start = time.monotonic()
        process = subprocess.Popen(command, stdout=output, stderr=errors, cwd=PROJECT, start_new_session=True)
        try:
            sampled = _watch(process.pid, start + limit)
            seconds = time.monotonic() - start
        finally:
            os.killpg(process.pid, signal.SIGKILL)
            _, status, usage = os.wait4(process.pid, 0)
            process.returncode = os.waitstatus_to_exitcode(status)
        output.seek(0)
        errors.seek(0)
        failure = "time-out" if seconds >= limit else _failure(process.returncode, errors.read())
        return Measurement(seconds, max(sampled, usage.ru_maxrss) / 1024, output.read(), failure, process.returncode)


def _failure(status: int, errors: str) -> str:
    if status == -signal.SIGALRM:
        return "time-out"
    return f"exit {status} {errors.strip().rpartition(chr(10))[2][:80]}".strip() if status else ""


def _watch(process: int, deadline: float) -> int:
    """Waits for the process or the deadline, and gives the most kilobytes seen."""
    peak, ended = 0, threading.Event()

    def wait() -> None:
        with suppress(ChildProcessError):  # the caller has killed and reaped it
            os.waitid(os.P_PID, process, os.WEXITED | os.WNOWAIT)
        ended.set()

    threading.Thread(target=wait, daemon=True).start()
    while time.monotonic() < deadline and not ended.wait(_SAMPLING_PERIOD):
        if len(family := _family(process)) > 1:
            peak = max(peak, sum(map(_proportional_size, family)))
    return peak


def _family(process: int) -> list[int]:
    """The process and its descendants, which share its session."""
    members = []
    for other in map(int, filter(str.isdigit, os.listdir("/proc"))):
        with suppress(OSError):
            if os.getsid(other) == process:
                members.append(other)
    return members


def _proportional_size(process: int) -> int:
    with suppress(OSError, IndexError):
        return int(Path(f"/proc/{process}/smaps_rollup").read_text().split("Pss:")[1].split()[0])
    return 0
