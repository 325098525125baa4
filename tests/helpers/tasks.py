"""Seeded random tasks for the references, and the same tasks as the product takes them."""

from dataclasses import replace
from random import Random

import numpy as np

import memdp_storm as ms
from tests.helpers.generators import LOSE, START, WIN, random_table
from tests.references.belief_grid import BeliefGrid
from tests.references.histories import HistoryProgramme
from tests.references.task import Task

SLACK = 1e-6  # of the references' linear programmes and of the verifier, relative to the value

CRITERIA = ("worst case", "regret", "prior")
CYCLIC = {
    "parity": {},
    "discounted reward": {"discount": 0.8},
    "discounted cost": {"discount": 0.75, "sign": -1},
    "reward until": {"until_goal": True},
    "cost until": {"until_goal": True, "sign": -1},
    "total reward": {},
    "total cost": {"sign": -1},
}
BOUNDED = {
    "bounded probability": {"steps": 4},
    "bounded reward": {"steps": 4},
    "bounded cost": {"steps": 3, "sign": -1, "discount": 0.5},
    "instantaneous": {"steps": 3, "instantaneous": True},
}


def random_task(kind, seed, environments=None):
    """A random table with an objective of this kind. Many actions are free, in all environments or in some."""
    random, objective = Random(f"{kind} {seed}"), (CYCLIC | BOUNDED)[kind]
    task = replace(Task.of(random_table(seed, environments or 2 + seed % 2)), **objective)
    if kind in ("parity", "bounded probability"):
        return task
    count, delta, reward = len(task.delta), task.delta.copy(), task.reward.copy()
    is_transient = task.steps or task.discount < 1
    numbers = random.choice([[0, 1], [1, 2, 5], [0, 0, 3, 20], [-2, 0, 1, 3] if is_transient else [0, 0.25]])
    free = random.choice([0, 0.3, 0.7])
    for state in range(START, len(task.initial)):
        for action in task.actions[state]:
            ends = delta[:, state, action, :START].any(1).all()
            if ends or random.random() > (0.95 if kind == "total reward" else free):
                reward[:, state, action] = random.choices(numbers, k=count if ends or random.random() < 0.4 else 1)
        if kind == "reward until" and random.random() < 0.9:  # or else a run could nearly always miss the goal
            delta[:, state] = (
                0.75 * delta[:, state] + 0.25 * np.eye(len(task.initial))[WIN] * delta[0, state].any(1)[:, None]
            )
    if task.instantaneous:
        reward[:, :, 1:] = reward[:, :, :1]
    if random.random() < 0.85:  # a loss is no longer the end: it costs, and the run begins anew
        delta[:, LOSE, 0] = task.initial if kind != "total reward" else delta[:, WIN, 0]
        reward[:, LOSE] = random.choice(numbers) * (kind != "total cost" or random.random() < 0.8)
    return replace(task, delta=delta, reward=reward, priority=None)


def model_of(task, **options):
    reward = task.reward[:, :, :1] if task.instantaneous else task.reward
    starts = np.flatnonzero(task.initial)
    return ms.from_arrays(
        task.delta,
        initial=task.initial if len(starts) > 1 else int(starts[0]),
        labels={"goal": [WIN]},
        priorities={"p": task.priority} if task.priority else None,
        rewards={"r": reward},
        jobs=1,
        **options,
    )


def property_of(task):
    if task.priority:
        return 'Pmax=? [parity "p"]' if task.steps is None else f'Pmax=? [F<={task.steps} "goal"]'
    if task.steps is None:
        path = 'F "goal"' if task.until_goal else "C" if task.discount == 1 else f"Cdiscount={task.discount}"
    else:
        path = f"I={task.steps}" if task.instantaneous else f"C<={task.steps} discount={task.discount}"
    return f"R{'max' if task.sign == 1 else 'min'}=? [{path}]"


def random_prior(seed, environments):
    """Now and then a weight is 0."""
    weights = np.array([(seed + 2 * environment) % 5 for environment in range(environments)]) + np.eye(environments)[0]
    return weights / weights.sum()


def options_for(criterion, prior):
    return {"worst case": {}, "regret": {"regret": True}, "prior": {"prior": list(prior)}}[criterion]


def reference_for(task, criterion, prior):
    """An interval that holds the payoff, or the regret."""
    return (by_grid if task.steps is None else by_programme)(task, criterion, prior)


def by_programme(task, criterion, prior):
    """The exact value twice, as an interval."""
    programme = HistoryProgramme(task)
    if criterion == "prior":
        return [programme.average(prior)] * 2
    return [programme.regret() if criterion == "regret" else programme.worst_case()] * 2


def by_grid(task, criterion, prior):
    """An environment whose own reward is infinite can be given that at no loss to the others."""
    counts = prior > 0 if criterion == "prior" else task.if_known < np.inf
    if not counts.any():
        return [0 if criterion == "regret" else np.inf] * 2
    if np.isinf(task.if_known[counts]).any():
        return [task.sign * np.inf] * 2
    grid = BeliefGrid(task.within(counts), {2: 96, 3: 18, 4: 8}.get(counts.sum(), 2))
    if criterion == "prior":
        return grid.average(prior[counts])
    return grid.regret() if criterion == "regret" else grid.worst_case()


def payoff_bounds(task, result):
    """The bounds of a result on the payoff that the references maximise, or on the regret."""
    return (
        (result.lower, result.upper) if result.regret else sorted([task.sign * result.lower, task.sign * result.upper])
    )


def at_most(left, right, tolerance=SLACK):
    """Up to a tolerance that is relative where the numbers are large. Infinite numbers are compared exactly."""
    return bool(np.all(left <= right + tolerance * np.maximum(1, np.abs(np.nan_to_num(right, posinf=0, neginf=0)))))


def assert_sound(task, result, reference):
    """The bounds meet the interval `reference` and, if the result is complete, are as close as was asked."""
    lower, upper = payoff_bounds(task, result)
    assert lower <= upper
    assert not result.complete or at_most(upper, lower, result.epsilon * (1 + result.epsilon))
    assert at_most(reference[0], upper), f"the upper bound {upper} is below {reference[0]}"
    assert at_most(lower, reference[1]), f"the lower bound {lower} is above {reference[1]}"


def assert_closed(task, result, reference):
    assert result.complete, result.stopped
    assert_sound(task, result, reference)


def assert_verified(task, model, result):
    """The strategy achieves the bound, and in each environment what the result says, to ε and on the safe side."""
    report = model.verify(result.strategy)
    assert report.method != "statistical"
    assert report.claim_met is not False
    claimed = task.sign * np.array(list(result.per_environment.values()))
    least, most = np.sort(task.sign * np.array(list(report.intervals.values()))).T
    assert at_most(claimed, most), f"{claimed} is claimed, but only {most} achieved"
    assert not result.complete or at_most(least, claimed, result.epsilon), f"{claimed} understates {least}"
    lower, upper = payoff_bounds(task, result)
    if result.regret:
        if_known = task.sign * np.array(list(result.if_known.values()))
        assert at_most(if_known - upper, most, result.epsilon / 50)
    elif result.prior:
        prior = np.array(list(result.prior.values()))
        assert at_most(lower, prior[prior > 0] @ most[prior > 0])
    else:
        assert at_most(lower, most)
