"""The step of a simulated run after which nothing counts for an objective."""

from collections.abc import Sequence

from memdp_storm.model.objective import Automaton, Condition, ExpectedReward, Objective, Until, conjunction
from memdp_storm.verifier.simulation import Step

_ROUNDING = 1e-9  # relative; a run's rewards are sums of floats


def objective_end(objective: Objective, steps: Sequence[Step]) -> int | None:
    """The first step at which the objective's bound is reached or its outcome is settled, if the run gets that far.

    The steps must have the labels that the objective names.
    """
    state = objective.initial if isinstance(objective, Automaton) else 0
    for number, step in enumerate(steps):
        match objective:
            case ExpectedReward(goal=goal, steps=last):
                if number == last or (goal is not None and _holds(goal, step)):
                    return number
            case Until():
                if _is_settled(objective, number, step):
                    return number
            case Automaton(labels=labels):
                letter = sum(1 << bit for bit, label in enumerate(labels) if label in step.labels)
                state, _ = objective.step(state, letter)
                if state in objective.accepting or state in objective.rejecting:
                    return number
    return None


def _is_settled(until: Until, number: int, step: Step) -> bool:
    spent = number if until.reward is None else step.rewards.get(until.reward, 0)
    if not _holds(until.safe, step) or (_holds(until.goal, step) and spent * (1 + _ROUNDING) >= until.first):
        return True
    if until.last is None:
        return False
    return number == until.last if until.reward is None else spent > until.last * (1 + _ROUNDING)


def _holds(condition: Condition | None, step: Step) -> bool:
    literals, labels = conjunction(condition), set(step.labels)
    return labels.issuperset(literals.holding) and labels.isdisjoint(literals.failing)
