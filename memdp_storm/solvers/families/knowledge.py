"""A memory of the parameter values that the transitions so far leave possible.

In the product with it, the adversary of the game can no longer contradict what it has shown, so the game's policy
learns. The memory is a box that holds the true member. It forgets a factor once nothing ahead depends on it.
"""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from memdp_storm.graph.reachability import reaching
from memdp_storm.model.family.member_sets import NOBODY, MemberSet
from memdp_storm.model.family.problem import FamilyProblem, MemoryRule, with_memory
from memdp_storm.support.budget import Budget
from memdp_storm.support.errors import LimitError, TimeLimitError
from memdp_storm.support.ragged import Flags, Ints, owners, spans
from memdp_storm.support.unique import for_each_distinct, number_columns, number_keys

_STATES_A_BOX = 10  # a box takes about as much time and space as so many states


class KnowledgeProducts:
    """The products of one problem, for any choice of the factors that are remembered."""

    def __init__(self, problem: FamilyProblem) -> None:
        sets, outcomes = problem.family.sets, problem.outcomes
        row = owners(outcomes.first_branch)
        source = problem.source[problem.choice]
        edge, example = number_keys(problem.choice[row] * problem.states + outcomes.target)
        self.problem = problem
        self.witnesses = sets.unions(edge, outcomes.tag[row], len(example))[edge]  # by branch: members with that edge
        factors = for_each_distinct(sets.factors, outcomes.tag, object)
        shown = np.bitwise_or.reduce([sets.factors(tag) for tag in np.unique(self.witnesses).tolist()], dtype=object)
        shown |= np.bitwise_or.reduce([sets.factors(tag) for tag in problem.start_tag.tolist()], dtype=object)
        self.matters: dict[int, Flags] = {}  # by factor that transitions may reveal, and by state
        for factor in range(int(shown).bit_length()):
            if shown >> factor & 1:
                users = source[(factors >> factor & 1).astype(np.bool_)]
                is_used = np.bincount(users, minlength=problem.states) > 0
                self.matters[factor] = reaching(source[row], outcomes.target, is_used)

    def product(self, factors: Collection[int], most: int, budget: Budget) -> FamilyProblem | None:
        """None if it has more than `most` states."""
        limited = replace(budget, limits=replace(budget.limits, states=most))
        try:
            return with_memory(
                self.problem, _Knowledge(self, factors, most // _STATES_A_BOX), limited
            ).problem.trimmed()[0]
        except TimeLimitError:
            raise
        except LimitError:
            return None


class _Knowledge(MemoryRule):
    """A memory is the number of a box among the family's sets."""

    def __init__(self, products: KnowledgeProducts, factors: Collection[int], most: int) -> None:
        self._problem, self._witnesses, self._most = products.problem, products.witnesses, most
        self._sets, self._matters = products.problem.family.sets, {each: products.matters[each] for each in factors}
        self._kind = number_columns([1 * each for each in self._matters.values()], self._problem.states)[0]
        self._known: dict[tuple[MemberSet, int], MemberSet] = {}

    def initial(self) -> Ints:
        return self._remembered(self._problem.start_tag, self._problem.start)

    def choices(self, state: Ints, memory: Ints) -> tuple[Ints, Ints, Ints]:
        owner, choice = spans(self._problem.first_choice, state)
        return owner, choice, memory[owner]

    def allows(self, memory: Ints, outcome: Ints) -> Flags:
        return self._sets.meets(memory, self._problem.outcomes.tag[outcome]) != NOBODY

    def after(self, memory: Ints, branch: Ints) -> Ints:
        return self._remembered(
            self._sets.meets(memory, self._witnesses[branch]), self._problem.outcomes.target[branch]
        )

    def _remembered(self, possible: Ints, state: Ints) -> Ints:
        if not len(state):
            return possible
        pair, example = number_columns((possible, self._kind[state]), len(state))
        return np.array(list(map(self._box, possible[example].tolist(), state[example].tolist())))[pair]

    def _box(self, possible: MemberSet, state: int) -> MemberSet:
        if (key := (possible, int(self._kind[state]))) not in self._known:
            if len(self._known) > self._most:
                raise LimitError("there are too many boxes to remember")
            box, hull = list(self._sets.everything), self._sets.hull(possible)
            for factor, matters in self._matters.items():
                box[factor] = hull[factor] if matters[state] else box[factor]
            self._known[key] = self._sets.of_box(tuple(box))
        return self._known[key]
