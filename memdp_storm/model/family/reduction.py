"""From a family and an objective to a `FamilyProblem`. The meanings are those of `transforms.reduction`."""

import math
from dataclasses import replace
from fractions import Fraction

import numpy as np

from memdp_storm.model.family.family import Family, TaggedNumbers
from memdp_storm.model.family.member_sets import EVERYONE, NOBODY, MemberSet
from memdp_storm.model.family.presence import TaggedGraph, exact_presence
from memdp_storm.model.family.problem import NO_ACTION, FamilyProblem, MemoryRule, Outcomes, PayoffRange, with_memory
from memdp_storm.model.family.unequal_actions import observing_actions, unequal_members, with_losing_actions
from memdp_storm.model.objective import Condition, ExpectedReward, Objective, Until, conjunction
from memdp_storm.model.transforms.payoffs import check_magnitude
from memdp_storm.model.transforms.reduction import reduce
from memdp_storm.model.transforms.unequal_actions import UnequalActions
from memdp_storm.support.budget import Budget
from memdp_storm.support.ragged import Floats, Ints, owners, spans
from memdp_storm.support.unique import for_each_distinct

_WITNESSES = 8  # faults for which a member is tried, before the exact members of all states are worked out


def reduce_family(
    family: Family,
    objective: Until | ExpectedReward,
    budget: Budget,
    *,
    complement: bool = False,
    unequal_actions: UnequalActions = "error",
) -> FamilyProblem:
    """The problem of achieving `objective` or its complement, which for a reward is to minimise it."""

    def is_suspect(problem: FamilyProblem) -> bool:
        """Whether the tags allow a fault. A few members are listed, and `reduce` raises if one reaches it."""
        faults = unequal_members(problem, _WITNESSES) if unequal_actions == "error" else []
        if faults := faults + _with_negative_rewards(problem, objective, complement):
            witnesses = family.memdp(list(dict.fromkeys(map(family.sets.first, faults))), budget)
            reduce(witnesses, objective, budget, complement=complement, unequal_actions=unequal_actions)
        return bool(faults)

    if isinstance(objective, Until):
        problem = _probability(family, objective, complement, budget).trimmed()[0]
    else:
        problem = _reward(family, objective, -1 if complement else 1, budget).trimmed()[0]
    if is_suspect(problem) and is_suspect(problem := _with_exact_tags(problem, budget)):
        raise AssertionError("members that get to a fault have no error when they are listed")
    if unequal_actions == "observe":
        problem = observing_actions(problem).trimmed()[0]
    if isinstance(objective, ExpectedReward):
        reward = problem.outcomes.reward
        floor, ceiling = -math.inf if (reward < 0).any() else 0.0, math.inf if (reward > 0).any() else 0.0
        endless = problem.payoffs.endless
        problem = replace(problem, payoffs=PayoffRange(min(floor, endless), max(ceiling, endless), endless))
    if unequal_actions == "lose":
        problem = with_losing_actions(problem, forfeit(problem, objective, complement))
    return problem


def forfeit(problem: FamilyProblem, objective: Until | ExpectedReward, complement: bool) -> float:
    """What the rest of a run is worth after a disabled action that loses."""
    return -math.inf if isinstance(objective, ExpectedReward) and complement else problem.payoffs.floor


def _with_negative_rewards(problem: FamilyProblem, objective: Objective, complement: bool) -> list[MemberSet]:
    """The members of a few outcomes that have a negative reward, if the sum may go on for ever."""
    if not isinstance(objective, ExpectedReward) or objective.steps is not None or objective.discount < 1:
        return []
    rows = np.flatnonzero(problem.outcomes.reward * (-1 if complement else 1) < 0)
    present = problem.family.present[problem.origin[problem.source[problem.choice[rows]]]]
    members = problem.family.sets.meets(problem.outcomes.tag[rows], present)
    return members[members != NOBODY][:_WITNESSES].tolist()


def _with_exact_tags(problem: FamilyProblem, budget: Budget) -> FamilyProblem:
    """The problem whose tags hold only members that can get to their states."""
    sets, outcomes, first = problem.family.sets, problem.outcomes, problem.first_outcome[problem.first_choice]
    graph = TaggedGraph(first[:-1], first[1:], outcomes.first_branch, outcomes.target)
    initial = sets.unions(problem.start, problem.start_tag, problem.states)
    state = problem.source[problem.choice]
    tag = sets.meets(outcomes.tag, exact_presence(graph, outcomes.tag, sets, initial, budget)[state])
    return problem.with_outcomes(state, problem.action[problem.choice], outcomes._replace(tag=tag)).trimmed()[0]


def _probability(family: Family, objective: Until, complement: bool, budget: Budget) -> FamilyProblem:
    sets, first, last = family.sets, objective.first, objective.last
    is_negated = objective.negated != complement
    problem = _unrewarded(family, PayoffRange(0.0, 1.0, float(is_negated)))
    problem, count = _counted(problem, first if last is None else max(last, 0), last is None, budget)
    goal, safe = (_holding(family, each)[problem.origin] for each in (objective.goal, objective.safe))
    won = np.where((first <= count) & (last is None or count <= last), goal, NOBODY)
    undecided = sets.meets(np.where(last is None or count < last, safe, NOBODY), sets.complements(won))
    lost = sets.meets(sets.complements(won), sets.complements(undecided))
    states = np.arange(problem.states)
    ends = Outcomes.joined(Outcomes.final(won, float(not is_negated)), Outcomes.final(lost, float(is_negated)))
    return _decided(problem, undecided, np.append(states, states), ends)


def _reward(family: Family, objective: ExpectedReward, sign: int, budget: Budget) -> FamilyProblem:
    sets, rewards, steps, discount = (
        family.sets,
        family.rewards[objective.structure],
        objective.steps,
        objective.discount,
    )
    numbers = (*family.numbers, Fraction(0))
    check_magnitude(objective.structure, (numbers[each] for each in {*rewards.state.number, *rewards.choice.number}))

    def sums(left: Ints, right: Ints) -> Floats:
        def total(pair: int) -> float:
            return _rounded(sign * (numbers[pair // len(numbers)] + numbers[pair % len(numbers)]))

        return for_each_distinct(total, left * len(numbers) + right, float)

    may_miss_goal = objective.goal is not None and steps is None and discount == 1
    problem = _unrewarded(family, PayoffRange(-math.inf, math.inf, sign * math.inf if may_miss_goal else 0.0))
    outcomes, choice = problem.outcomes, problem.choice
    if discount < 1:
        outcomes = outcomes._replace(probability=outcomes.probability * float(discount), may_end=~outcomes.may_end)
    if discount == 0:
        outcomes = Outcomes.final(outcomes.tag, 0.0)
    row = np.arange(len(choice))
    if not objective.instantaneous:
        outer, tag, of_state = _split(family, outcomes.tag, rewards.state, problem.source[choice])
        inner, tag, of_choice = _split(family, tag, rewards.choice, choice[outer])
        row = outer[inner]
        outcomes = outcomes.take(row)._replace(tag=tag, reward=sums(of_state[inner], of_choice))
    problem = problem.with_outcomes(problem.source[choice[row]], problem.action[choice[row]], outcomes)

    problem, count = _counted(problem, steps or 0, steps is None, budget)
    goal = np.full(len(family.present), NOBODY) if objective.goal is None else _holding(family, objective.goal)
    ended, state = np.where(count == steps, EVERYONE, goal[problem.origin]), np.arange(problem.states)
    ends = Outcomes.final(ended, 0.0)
    if objective.instantaneous:
        state, tag, number = _split(family, ended, rewards.state, problem.origin)
        ends = Outcomes.final(tag, sums(number, np.full_like(number, len(family.numbers))))
    return _decided(problem, sets.complements(ended), state, ends)


def _rounded(number: Fraction) -> float:
    """The nearest float of the same sign."""
    return float(number) or ((number > 0) - (number < 0)) * math.ulp(0)


def _split(family: Family, tag: Ints, table: TaggedNumbers, row: Ints) -> tuple[Ints, Ints, Ints]:
    """Divide each tag by the numbers in its `row` of `table`. For each part: its tag's position, its tag, its number.

    The index after the last of the family's `numbers` stands for 0.
    """
    sets, (owner, entry) = family.sets, spans(table.first_entry, row)
    without = sets.complements(sets.unions(owners(table.first_entry), table.tag, len(table.first_entry) - 1))
    position = np.append(owner, np.arange(len(tag)))
    parts = sets.meets(tag[position], np.append(table.tag[entry], without[row]))
    number, is_kept = np.append(table.number[entry], np.full(len(tag), len(family.numbers))), parts != NOBODY
    return position[is_kept], parts[is_kept], number[is_kept]


def _holding(family: Family, condition: Condition | None) -> Ints:
    """By state, the members in which a condition holds."""
    literals, members = conjunction(condition), np.full(len(family.present), EVERYONE)
    for label in literals.holding:
        members = family.sets.meets(members, family.labels[label])
    for label in literals.failing:
        members = family.sets.meets(members, family.sets.complements(family.labels[label]))
    return members


def _unrewarded(family: Family, payoffs: PayoffRange) -> FamilyProblem:
    """The family's own graph, in which no run ends or earns."""
    never, probability = np.zeros(len(family.tag), np.bool_), np.zeros(len(family.numbers))
    used = np.flatnonzero(np.bincount(family.probability))  # the other numbers are rewards, maybe beyond floats
    probability[used] = [float(family.numbers[each]) for each in used.tolist()]
    branches = family.first_branch, family.target.astype(np.int64), probability[family.probability]
    outcomes = Outcomes(family.tag.astype(np.int64), np.zeros(len(never)), never, never, *branches)
    levels = family.first_choice, family.action.astype(np.int64), family.first_distribution, outcomes
    starts = np.array(list(family.initial)), np.array(list(family.initial.values()))
    return FamilyProblem(family, np.arange(len(family.present)), *levels, *starts, payoffs)


class _StepCounter(MemoryRule):
    """Counts the steps up to `most`. Then runs end, unless they go on with that count."""

    def __init__(self, problem: FamilyProblem, most: int, goes_on: bool) -> None:
        self._problem, self._most, self._goes_on = problem, min(most, 2**62), goes_on

    def initial(self) -> Ints:
        return np.zeros_like(self._problem.start)

    def choices(self, state: Ints, memory: Ints) -> tuple[Ints, Ints, Ints]:
        active = np.flatnonzero(self._goes_on | (memory < self._most))
        owner, choice = spans(self._problem.first_choice, state[active])
        return active[owner], choice, memory[active[owner]]

    def after(self, memory: Ints, branch: Ints) -> Ints:
        return np.minimum(memory + 1, self._most)


def _counted(problem: FamilyProblem, most: int, goes_on: bool, budget: Budget) -> tuple[FamilyProblem, Ints]:
    """The product with a `_StepCounter`, and the count of each of its states."""
    if goes_on and not most:
        return problem, np.zeros(problem.states, np.int64)
    product = with_memory(problem, _StepCounter(problem, most, goes_on), budget)
    return product.problem, product.memory


def _decided(problem: FamilyProblem, undecided: Ints, state: Ints, ends: Outcomes) -> FamilyProblem:
    """The members that are `undecided` in a state go on. Whatever is chosen, the others have the state's `ends`."""
    source = problem.source[problem.choice]
    tag = _if_present(problem, problem.family.sets.meets(problem.outcomes.tag, undecided[source]), source)
    problem = problem.with_outcomes(source, problem.action[problem.choice], problem.outcomes._replace(tag=tag))
    rows = np.flatnonzero(_if_present(problem, ends.tag, state) != NOBODY)
    owner, choice = spans(problem.first_choice, state[rows])
    idle = rows[np.diff(problem.first_choice)[state[rows]] == 0]
    return problem.with_outcomes(
        np.concatenate([problem.source[problem.choice], problem.source[choice], state[idle]]),
        np.concatenate([problem.action[problem.choice], problem.action[choice], np.full(len(idle), NO_ACTION)]),
        Outcomes.joined(problem.outcomes, ends._replace(is_decided=ends.may_end).take(np.append(rows[owner], idle))),
    )


def _if_present(problem: FamilyProblem, tag: Ints, state: Ints) -> Ints:
    """Each tag, or NOBODY if none of its members can be in its state."""
    present = problem.family.present[problem.origin[state]]
    return np.where(problem.family.sets.meets(tag, present) == NOBODY, NOBODY, tag)
