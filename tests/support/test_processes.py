import multiprocessing
import os
import signal
import subprocess
import sys
import threading

import pytest

from memdp_storm.support import processes
from memdp_storm.support.budget import Budget
from memdp_storm.support.processes import CrashError, run_all, run_isolated
from tests.helpers.command_line import PATIENCE


@pytest.fixture
def ignoring_sigchld():
    before = signal.signal(signal.SIGCHLD, signal.SIG_IGN)
    yield
    signal.signal(signal.SIGCHLD, before)


def test_results_and_crashes_come_back_where_sigchld_is_ignored(ignoring_sigchld):
    assert run_all([lambda: 1, lambda: run_isolated(lambda: 2, Budget())], Budget()) == [1, 2]
    with pytest.raises(CrashError):
        run_all([signal.pause, lambda: os._exit(1)], Budget(jobs=2))


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_a_fork_while_another_thread_starts_a_child_can_start_its_own():
    holding, forked = threading.Event(), threading.Event()

    def hold():
        with processes._FORKING:
            holding.set()
            forked.wait(0.2)  # in vain, since the fork waits for the lock

    threading.Thread(target=hold).start()
    holding.wait()
    child = multiprocessing.get_context("fork").Process(target=run_isolated, args=(int, Budget()), daemon=True)
    child.start()
    forked.set()
    child.join(PATIENCE)
    assert child.exitcode == 0


def test_a_ctrl_c_during_a_fork_is_not_lost():
    program = """
import os, signal
from memdp_storm.support.processes import Budget, run_isolated
signal.signal(signal.SIGINT, signal.default_int_handler)
os.register_at_fork(after_in_parent=lambda: signal.raise_signal(signal.SIGINT))
run_isolated(int, Budget())
"""
    assert subprocess.run([sys.executable, "-c", program], capture_output=True).returncode == -signal.SIGINT
