"""From a model's reward structure to what each choice of a problem earns."""

import math
from collections.abc import Iterable
from dataclasses import replace
from fractions import Fraction

import numpy as np

from memdp_storm.graph.mdp import Mdp
from memdp_storm.model.memdp import Memdp, Transitions
from memdp_storm.model.numbers import Numbers, NumberTable
from memdp_storm.model.objective import ExpectedReward
from memdp_storm.model.parts import DEADLOCK, totals
from memdp_storm.model.problem import Payoff, Problem
from memdp_storm.model.transforms.state_copies import copied_choices
from memdp_storm.support.bit_sets import EnvironmentSets, lowest, scatter
from memdp_storm.support.errors import UnsupportedError
from memdp_storm.support.ragged import Flags, Ints, offsets_of, owners, spans
from memdp_storm.support.unique import number_keys

_DIGITS = 100  # sums and squares of such rewards are still far from overflowing


def step_rewards(model: Memdp, structure: str) -> NumberTable:
    """For each choice of the model, its own reward plus its state's."""
    rewards, transitions = model.rewards[structure], model.transitions
    check_magnitude(structure, (*rewards.state.numbers, *rewards.choice.numbers))
    return rewards.state.take(transitions.source, transitions.enabling).plus(rewards.choice)


def check_magnitude(structure: str, rewards: Iterable[Fraction]) -> None:
    if any(abs(number) > 10**_DIGITS for number in rewards):
        notes = ["bounds are computed in floating point; give the rewards in larger units"]
        raise UnsupportedError(f'the rewards "{structure}" exceed 1e{_DIGITS}', notes=notes)


def with_payoff(problem: Problem, objective: ExpectedReward, is_last: Flags, *, negated: bool) -> Problem:
    """The problem with the rewards of `objective`. `is_last` has the states whose step is the last within the bound."""
    model, transitions = problem.model, problem.transitions
    choice = copied_choices(model.transitions, transitions, problem.origin)
    by_step = step_rewards(model, objective.structure)
    if not objective.instantaneous:
        table = by_step.take(choice, transitions.enabling)
    elif objective.steps == 0:
        table = model.rewards[objective.structure].state.take(problem.origin[transitions.source], transitions.enabling)
    else:
        choice[~is_last[transitions.source]] = -1
        after = _expected_after(
            model.transitions, np.unique(choice[choice >= 0]), model.rewards[objective.structure].state
        )
        table = after.take(choice, transitions.enabling).times(objective.discount)
    return replace(problem, rewards=Payoff(table.times(Fraction(-1)) if negated else table, objective, negated))


def _expected_after(transitions: Transitions, choices: Ints, by_state: NumberTable) -> NumberTable:
    """For each of `choices`, the expected number of the next state; 0 for the other choices."""
    owner, distribution = spans(transitions.first_distribution, choices)
    position, environment = scatter(transitions.users[distribution])
    if not len(position):
        return NumberTable.zeros(len(transitions.action))
    row, branch = spans(transitions.first_branch, distribution[position])
    reward, probability = by_state.lookup(transitions.target[branch], environment[row]), transitions.probability[branch]
    term, example = number_keys(probability * len(reward.distinct) + reward.position)
    least = min(reward.distinct)  # subtracted from each reward, and added to each mean
    factors = zip(probability[example].tolist(), reward.position[example].tolist(), strict=True)
    terms = tuple(transitions.numbers[p] * (reward.distinct[r] - least) for p, r in factors)
    total, sums = totals(Mdp(np.array([0, len(position)]), offsets_of(row, 0), row, term, terms))
    expected = Numbers(total, tuple(each + least for each in sums))
    return NumberTable.of(len(transitions.action), choices[owner[position]], environment, [expected])


def negative_reward(problem: Problem) -> UnsupportedError | None:
    """The refusal of a negative reward in a sum that may go on for ever, and so need not have a value."""
    if (payoff := problem.rewards) is None or payoff.is_transient:
        return None
    table = payoff.table.times(Fraction(-1)) if payoff.negated else payoff.table
    if (entry := _first_entry(table, [number < 0 for number in table.numbers])) is None:
        return None
    return UnsupportedError(
        "negative rewards need a step bound or a discount",
        notes=[
            _fact(problem.model, problem.transitions, problem.origin, payoff.objective.structure, table, entry),
            "ask for C<=k or Cdiscount=0.9; or, if these are costs, write them as positive numbers and ask for Rmin",
        ],
    )


def whole_rewards(model: Memdp, structure: str, undecided: EnvironmentSets, most: int, *, losing: bool) -> Ints:
    """For each choice its reward, or `most` if that is less, as a counter that the strategy can keep by itself.

    Only the environments count that are `undecided` in the choice's state. If disabled actions are `losing`, every
    action is a deadlock's self-loop too, so it must earn what that does.
    """
    transitions = model.transitions
    counted = transitions.enabling & undecided[transitions.source]
    table = step_rewards(model, structure).take(np.arange(len(counted)), counted)
    choice = owners(table.first_entry)
    if model.rewards[structure].is_averaged:
        raise UnsupportedError(
            "a reward bound needs rewards that don't depend on the next state",
            notes=[f'of the rewards "{structure}", only the average over the successors of each choice is kept'],
        )
    gain = np.zeros(len(counted), np.int64)
    gain[choice] = np.array([max(min(int(number), most), 0) for number in table.numbers], np.int64)[table.number]
    hidden = table.users != counted[choice]
    if losing and DEADLOCK.label in transitions.actions:
        loops = np.flatnonzero((transitions.action == transitions.actions.index(DEADLOCK.label)) & counted.astype(bool))
        loop = np.full(transitions.states, -1)
        loop[transitions.source[loops]] = loops
        hidden |= (loop[transitions.source[choice]] >= 0) & (gain[choice] != gain[loop[transitions.source[choice]]])
    faults = {
        "whole rewards, not fractional ones": _first_entry(table, [each.denominator > 1 for each in table.numbers]),
        "rewards that are not negative": _first_entry(table, [each < 0 for each in table.numbers]),
        "rewards that don't depend on the environment": int(hidden.argmax()) if hidden.any() else None,
    }
    for need, entry in faults.items():
        if entry is not None:
            fact = _fact(model, transitions, np.arange(transitions.states), structure, table, entry)
            notes = [fact, "the strategy must be able to count the reward so far from what it sees and does"]
            if table.numbers[table.number[entry]].denominator > 1:
                factor = math.lcm(*(table.numbers[each].denominator for each in np.unique(table.number).tolist()))
                how = f"multiply the rewards and the bound by {factor}" if factor <= 10**6 else "round the rewards"
                notes.append(f"count in whole units, such as cents: {how}")
            raise UnsupportedError(f"a reward bound needs {need}", notes=notes)
    return gain


def _first_entry(table: NumberTable, wanted: list[bool]) -> int | None:
    """The first entry whose number is wanted."""
    found = np.flatnonzero(np.array(wanted, bool)[table.number])
    return int(found[0]) if len(found) else None


def _fact(model: Memdp, transitions: Transitions, origin: Ints, structure: str, table: NumberTable, entry: int) -> str:
    choice = int(owners(table.first_entry)[entry])
    where = f" of environment {model.environments[lowest(table.users[entry])]}" if len(model.environments) > 1 else ""
    return (
        f"in state {model.describe(int(origin[transitions.source[choice]]))}{where}, a step by "
        f'[{transitions.action_name(choice)}] earns {table.floats[table.number[entry]]:g} of "{structure}"'
    )
