"""Which strategy is returned among those that have the value: the best average, the soonest end, always the same."""

import os
import subprocess
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import memdp_storm as ms
from memdp_storm.solvers.value import search
from memdp_storm.solvers.value.portfolio import Portfolio
from tests.helpers.command_line import COMMAND, MODELS
from tests.helpers.generators import random_acyclic_table
from tests.helpers.tasks import (
    BOUNDED,
    assert_closed,
    assert_verified,
    at_most,
    model_of,
    payoff_bounds,
    property_of,
    random_task,
)
from tests.references.histories import HistoryProgramme
from tests.references.task import Task

UNIFORM = np.full(3, 1 / 3)


@cache
def tasks_with_a_choice(regret):
    """The first tasks in which strategies with the best worst case, or regret, differ clearly in their average."""
    found = []
    for seed in range(200):
        task = random_task([*BOUNDED][seed % len(BOUNDED)], seed, 3)
        programme = HistoryProgramme(task)
        baseline = programme.if_known() * regret
        least = baseline + programme.worst_case(baseline) - 1e-8
        if programme.average(UNIFORM, least) + programme.average(-UNIFORM, least) > 0.02:
            found.append((task, programme, baseline))
        if len(found) == 6:
            return found
    raise AssertionError("too few of the random tasks leave a choice")


@pytest.mark.usefixtures("each_method")
@pytest.mark.parametrize("regret", [False, True])
def test_the_average_is_the_programmes_best_at_the_reported_bound(regret):
    for task, programme, baseline in tasks_with_a_choice(regret):
        result = (model := model_of(task)).check(property_of(task), regret=regret)
        assert_closed(task, result, [programme.worst_case(baseline) * (-1 if regret else 1)] * 2)
        assert_verified(task, model, result)
        least = baseline + (-result.upper if regret else payoff_bounds(task, result)[0])
        mean = task.sign * np.mean(list(result.per_environment.values()))
        assert at_most(mean, programme.average(UNIFORM, least - 1e-7))
        assert at_most(programme.average(UNIFORM, least), mean + result.average_gap)
        assert at_most(mean + result.average_gap, mean, 1.1 * result.epsilon)


def test_a_hopeless_environment_is_no_reason_to_give_up_in_the_others():
    model = ms.from_text("""mdp env int e in [0..2];
        module m s : [0..4];
          [look]  s=0 -> (s'=e=1 ? 1 : 2);
          [left]  s<3 -> (e=0 ? 0.1 : e=1 ? 0.9 : 0.2):(s'=3) + (e=0 ? 0.9 : e=1 ? 0.1 : 0.8):(s'=4);
          [right] s<3 -> (e=0 ? 0.1 : e=1 ? 0.2 : 0.9):(s'=3) + (e=0 ? 0.9 : e=1 ? 0.8 : 0.1):(s'=4);
          [end]   s>2 -> true;
        endmodule""")
    for text in ("Pmax=? [F s=3]", "Pmax>=0.05 [F s=3]"):
        result = model.check(text)
        assert list(result.per_environment.values()) == pytest.approx([0.1, 0.9, 0.9], abs=1e-3)
        assert result.decided_by == "e=0"


@pytest.mark.usefixtures("each_method")
def test_the_second_phase_ends_within_its_work(monkeypatch):
    """One fault can hardly be repaired. So the value is soon known, and the best average is the hard part."""

    def recorded(self, root, width):
        one_round(self, root, width)
        work["second" if isinstance(root.criterion, search.BestAverage) else "first"] = self.work

    one_round, work, allowance = Portfolio.round, {"first": 0}, 100_000
    monkeypatch.setattr(Portfolio, "round", recorded)
    monkeypatch.setattr(search, "_SECOND_PHASE", allowance)
    text = (
        (MODELS / "diagnosis_8.prism")
        .read_text()
        .replace("-> (outcome'=(fault=0", "-> 0.9:(outcome'=2) + 0.1:(outcome'=(fault=0")
    )
    result = ms.from_text(text.replace("0.99*", "0.9*").replace("0.01:", "0.1:")).check(
        'Pmax>=0.01 [F "win"]', epsilon=1e-6
    )
    assert result.answer
    assert result.average_gap > result.epsilon
    assert work["first"] < work["second"] <= work["first"] + max(work["first"], allowance)


def test_a_command_gives_the_same_strategy_in_every_process(tmp_path):
    model, text = MODELS / "diagnosis_8.prism", 'Pmax=? [F "win"]'
    ms.load(model, jobs=1).check(text, epsilon=0.05).strategy.save(tmp_path / "here.json")
    arguments = ["check", model, "-p", text, "--epsilon", "0.05", "--jobs", "2", "--strategy", tmp_path / "there.json"]
    subprocess.run([*COMMAND, *arguments], env=os.environ | {"PYTHONHASHSEED": "7"}, check=True, capture_output=True)
    assert (tmp_path / "here.json").read_bytes() == (tmp_path / "there.json").read_bytes()


def with_detours(task, first):
    """Each state gets one more action, which leads to a copy of it and does nothing else. Only that is counted."""
    states, detour = len(task.initial), 0 if first else -1
    delta = np.pad(np.concatenate([task.delta, task.delta], 1), [(0, 0), (0, 0), (first, not first), (0, states)])
    delta[:, range(2, states), detour, range(states + 2, 2 * states)] = 1
    reward = np.zeros(delta.shape[:3])
    reward[:, 2:states, detour] = 1
    return replace(task, delta=delta, reward=reward, initial=np.pad(task.initial, (0, states)), priority=None)


@pytest.mark.usefixtures("each_method")
def test_a_detour_that_changes_nothing_is_seldom_taken():
    """Ending sooner is a preference among ties, and no optimum. Ties broken blindly give about one detour a run."""
    for seed in range(16):
        model = model_of(with_detours(Task.of(random_acyclic_table(seed, 1 + seed % 3)), seed % 2))
        result = model.check('Pmax=? [F "goal"]')
        if result.lower > 0:
            assert max(model.verify(result.strategy, "Rmax=? [C]").per_environment.values()) < 0.1, seed


@pytest.mark.usefixtures("each_method")
def test_steps_to_spare_are_not_spent_waiting():
    doors = " ".join(f"[open{door}] s=0 -> 0.9:(s'=prize={door} ? 1 : 0) + 0.1:(s'=2);" for door in range(3))
    model = ms.from_text(f"""mdp env int prize in [0..2];
        module m s : [0..2]; [await] s=0 -> true; {doors} [end] s>0 -> true; endmodule""")
    steps = model.verify(model.check("Pmax=? [F<=12 s=1]").strategy).expected_steps
    assert list(steps.values()) == pytest.approx([(1 + 1.9 + 2.71) / 3] * 3, abs=0.01)
