"""What an objective on a family is reduced to: an expected total reward, on a graph that is tagged with members."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from memdp_storm.graph.layers import acyclic_layers
from memdp_storm.graph.reachability import reaching
from memdp_storm.model.family.family import Family
from memdp_storm.model.family.member_sets import NOBODY
from memdp_storm.model.memdp import Observation
from memdp_storm.model.transforms.product import check_size
from memdp_storm.support.budget import Budget
from memdp_storm.support.ragged import Flags, Floats, Ints, offsets, offsets_of, owners, spans
from memdp_storm.support.unique import number_keys

NO_ACTION = -1  # of the only choice of a state in which the objective is decided for all members

_STATES_A_LAYER = 100  # on average; with fewer, the calls for each layer cost more than a linear system


class Outcomes(NamedTuple):
    """What may come of a choice: for the members of `tag`, a reward and then a distribution over states.

    The probabilities are the exact ones after at most two roundings. Where they sum to less than 1, the rest ends the
    run. A reward is the exact one after one rounding that keeps its sign, or -∞.
    """

    tag: Ints
    reward: Floats
    may_end: Flags  # whether the exact probabilities sum to less than 1
    is_decided: Flags  # whether the objective is decided for these members, so that their choice is no step
    first_branch: Ints
    target: Ints  # by branch
    probability: Floats  # by branch

    @staticmethod
    def final(tag: Ints, reward: Floats | float) -> "Outcomes":
        """Outcomes that end the run."""
        count = len(tag)
        flags, branches = np.ones(count, np.bool_), np.zeros(count + 1, np.int64)
        return Outcomes(tag, np.zeros(count) + reward, flags, ~flags, branches, tag[:0], np.zeros(0))

    @staticmethod
    def joined(*parts: "Outcomes") -> "Outcomes":
        lengths = [part._replace(first_branch=np.diff(part.first_branch)) for part in parts]
        whole = Outcomes(*map(np.concatenate, zip(*lengths, strict=True)))
        return whole._replace(first_branch=offsets(whole.first_branch))

    def take(self, rows: Ints) -> "Outcomes":
        owner, branch = spans(self.first_branch, rows)
        own = self.tag[rows], self.reward[rows], self.may_end[rows], self.is_decided[rows]
        return Outcomes(*own, offsets_of(owner, len(rows)), self.target[branch], self.probability[branch])

    def matrix(self, states: int) -> Any:
        """The probabilities, in the shape (outcomes, states)."""
        from scipy.sparse import csr_array

        return csr_array((self.probability, self.target, self.first_branch), (len(self.tag), states), copy=True)

    def leading_to(self, states: Flags) -> Flags:
        """Which outcomes have a successor among `states`."""
        return np.diff(offsets(states[self.target].astype(np.int64))[self.first_branch]) > 0


class PayoffRange(NamedTuple):
    """Bounds on the value of every state in every member, and what a run that never ends gets beside its rewards."""

    floor: float
    ceiling: float
    endless: float

    def negated(self) -> "PayoffRange":
        return PayoffRange(-self.ceiling, -self.floor, -self.endless)


@dataclass(frozen=True, eq=False)
class FamilyProblem:
    """The expected total reward is to be maximised, in the worst member and from its worst start.

    A probability is the reward 1 at the end of the runs that win, and a cost is a negative reward. Unless all runs end
    because of a step bound or a discount, all rewards have one sign.

    A state has choices, and a choice has outcomes with disjoint tags. A member that can reach a state has an outcome
    of each of its choices. The successors of a choice differ in their observations.
    """

    family: Family
    origin: Ints  # by state: the family's state that it stands for
    first_choice: Ints  # by state
    action: Ints  # by choice: an index into the family's `actions`, or NO_ACTION
    first_outcome: Ints  # by choice
    outcomes: Outcomes
    start: Ints  # the initial states
    start_tag: Ints  # by initial state: the members that can start there
    payoffs: PayoffRange
    enabled: NDArray[np.object_] | None = None  # by state, if the strategy sees them: the sorted names of its actions

    @property
    def states(self) -> int:
        return len(self.origin)

    @cached_property
    def source(self) -> Ints:
        """The state of each choice."""
        return owners(self.first_choice)

    @cached_property
    def choice(self) -> Ints:
        """The choice of each outcome."""
        return owners(self.first_outcome)

    @cached_property
    def layers(self) -> list[Ints]:
        """The states in groups that lead only to earlier ones, if there are few such groups and no cycles but loops."""
        source = self.source[self.choice][owners(self.outcomes.first_branch)]
        return acyclic_layers(source, self.outcomes.target, self.states, self.states // _STATES_A_LAYER)

    def action_names(self, state: int) -> list[str]:
        actions = self.action[self.first_choice[state] : self.first_choice[state + 1]].tolist()
        return [self.family.actions[action] for action in actions if action != NO_ACTION]

    def observation(self, state: int) -> Observation:
        row = self.family.valuations[self.origin[state]].tolist()
        values = tuple(bool(value) if flag else value for value, flag in zip(row, self.family.boolean, strict=True))
        return Observation(values, None if self.enabled is None else self.enabled[state])

    def with_outcomes(self, state: Ints, action: Ints, outcomes: Outcomes) -> "FamilyProblem":
        """The same states with other outcomes, in any order. Those without members are left out."""
        key = state * (len(self.family.actions) + 1) + action - NO_ACTION
        rows = np.flatnonzero(outcomes.tag != NOBODY)
        rows = rows[np.argsort(key[rows], kind="stable")]
        first_outcome = np.append(np.flatnonzero(np.diff(key[rows], prepend=-1)), len(rows))
        first = rows[first_outcome[:-1]]
        levels = {"first_choice": offsets_of(state[first], self.states), "first_outcome": first_outcome}
        return replace(self, action=action[first], outcomes=outcomes.take(rows), **levels)  # type: ignore[arg-type]

    def trimmed(self) -> tuple["FamilyProblem", Ints, Ints]:
        """The part that runs can reach, with the old numbers of its states and of its choices.

        No member reaches a state without a choice, so none takes an outcome that may lead there.
        """
        outcomes, source = self.outcomes, self.source[self.choice]
        rows = np.flatnonzero(staying_alive(source, outcomes, np.ones(len(source), np.bool_), self.states))
        owner, branch = spans(outcomes.first_branch, rows)
        is_start = np.bincount(self.start, minlength=self.states) > 0
        is_kept = reaching(outcomes.target[branch], source[rows[owner]], is_start)
        rows, number = rows[is_kept[source[rows]]], np.cumsum(is_kept) - 1
        states, counts = np.flatnonzero(is_kept), np.bincount(self.choice[rows], minlength=len(self.action))
        choices, outcomes = np.flatnonzero(counts), outcomes.take(rows)
        part = replace(
            self,
            origin=self.origin[states],
            enabled=None if self.enabled is None else self.enabled[states],
            first_choice=offsets_of(number[self.source[choices]], len(states)),
            action=self.action[choices],
            first_outcome=offsets(counts[choices]),
            outcomes=outcomes._replace(target=number[outcomes.target]),
            start=number[self.start],
        )
        return part, states, choices


def staying_alive(source: Ints, outcomes: Outcomes, allowed: Flags, states: int) -> Flags:
    """The largest set of `allowed` outcomes that lead only to states with one of them. `source` has their states."""
    while True:
        is_dead = np.bincount(source[allowed], minlength=states) == 0
        if not is_dead.any() or not (fatal := allowed & outcomes.leading_to(is_dead)).any():
            return allowed
        allowed = allowed & ~fatal


class MemoryRule(ABC):
    """A finite memory, coded as a natural number, with which `with_memory` takes the product of a problem.

    The arguments of each method are arrays of one length.
    """

    @abstractmethod
    def initial(self) -> Ints:
        """The memory in each of the problem's initial states."""

    @abstractmethod
    def choices(self, state: Ints, memory: Ints) -> tuple[Ints, Ints, Ints]:
        """For each choice on offer: the ascending position of its state, the choice, and the memory once it is made."""

    def allows(self, memory: Ints, outcome: Ints) -> Flags:
        """Whether a member can have the outcome, after a run that has led to this memory."""
        return np.ones(len(outcome), np.bool_)

    @abstractmethod
    def after(self, memory: Ints, branch: Ints) -> Ints:
        """The memory in the branch's target. It must be the same for all branches of a choice that lead there."""


class MemoryProduct(NamedTuple):
    problem: FamilyProblem
    state: Ints  # by state: that of the problem without memory
    memory: Ints  # by state
    choice: Ints  # by choice: that of the problem without memory
    chosen: Ints  # by choice: the memory once it is made


def with_memory(problem: FamilyProblem, rule: MemoryRule, budget: Budget) -> MemoryProduct:
    """The pairs of a state and a memory that the starts lead to, breadth first."""
    numbers: dict[int, int] = {}

    def numbered(state: Ints, memory: Ints) -> tuple[Ints, Ints]:
        """The number of each pair, and the keys of the new ones."""
        known, key = len(numbers), memory * problem.states + state
        position, example = number_keys(key)
        number = np.array([numbers.setdefault(each, len(numbers)) for each in key[example].tolist()], np.int64)
        return number[position], key[example[number >= known]]

    start, frontier = numbered(problem.start, rule.initial())
    levels = []
    while len(frontier):
        check_size(len(numbers), budget)
        budget.check()
        memory, state = np.divmod(frontier, problem.states)
        position, choice, chosen = rule.choices(state, memory)
        owner, row = spans(problem.first_outcome, choice)
        is_allowed = rule.allows(chosen[owner], row)
        owner, row = owner[is_allowed], row[is_allowed]
        taker, branch = spans(problem.outcomes.first_branch, row)
        target, frontier = numbered(problem.outcomes.target[branch], rule.after(chosen[owner[taker]], branch))
        counts = np.bincount(position, minlength=len(state)), np.bincount(owner, minlength=len(choice))
        levels.append((state, memory, choice, chosen, *counts, row, target))
    state, memory, choice, chosen, choices, rows, row, target = map(np.concatenate, zip(*levels, strict=True))
    product = replace(
        problem,
        origin=problem.origin[state],
        enabled=None if problem.enabled is None else problem.enabled[state],
        first_choice=offsets(choices),
        action=problem.action[choice],
        first_outcome=offsets(rows),
        outcomes=problem.outcomes.take(row)._replace(target=target),
        start=start,
    )
    return MemoryProduct(product, state, memory, choice, chosen)
