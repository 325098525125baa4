"""A lower bound on what a policy achieves in its worst member, by branch and bound over boxes of members.

In a box, an adversary may pick at each step any outcome that some member of the box has. It can do all that one
member does, so its best is a bound for them all. A box is split where the picks fit no single member, as in the
abstraction refinement of Češka, Jansen, Junges and Katoen (TACAS 2019).
"""

import heapq
from itertools import count
from random import Random
from typing import NamedTuple

import numpy as np

from memdp_storm.model.family.member_sets import Box, Member
from memdp_storm.model.family.reward_mdp import RewardMdp
from memdp_storm.solvers.families.game import stand_in_for_infinity
from memdp_storm.solvers.families.linear_systems import LinearSystems
from memdp_storm.solvers.families.members import Sensitivity, box_of, changed, holding
from memdp_storm.solvers.families.policy import FamilyPolicy
from memdp_storm.solvers.families.total_reward import upper_bounds
from memdp_storm.support.bit_sets import from_flags, members, to_flags
from memdp_storm.support.budget import Budget
from memdp_storm.support.ragged import Floats, Ints, best_of_rows, offsets_of

_LEAK = 1e-6  # keeps the visits finite where the adversary stays for ever
_RANKED_VALUES = 256  # ranking more costs too much, so a factor with more is split in the order of its values


class _Leaf(NamedTuple):
    """A box that is not split yet."""

    lower: float
    order: int  # of equal bounds the newest comes first, which finds single members soon
    box: Box
    suspect: Member  # the member that is most like the adversary's picks
    halves: tuple[Box, ...]  # none if the adversary has no choice


class BoxSearch:
    """The leaves partition the family, so the least of their bounds holds for every member."""

    def __init__(
        self, policy: FamilyPolicy, suspect: Member, known: float, tolerance: float, systems: LinearSystems
    ) -> None:
        """`known` is a lower bound that is already proved."""
        self.policy, self._tolerance, self._systems = policy, tolerance, systems
        self._sets, self._infinity = policy.problem.family.sets, stand_in_for_infinity(policy.problem)
        self._order, self._random = count(0, -1), Random(0)
        self._hint = np.zeros(policy.adversary.states)
        self.blame = np.zeros(len(suspect))  # by factor: what the adversary has gained by changing its value
        self._leaves = [self._leaf(self._sets.everything, suspect, known)]

    @property
    def lower(self) -> float:
        return self._leaves[0].lower

    @property
    def suspect(self) -> Member:
        return self._leaves[0].suspect

    @property
    def is_exact(self) -> bool:
        """Whether no split can raise the bound."""
        return not self._leaves[0].halves

    def split(self) -> None:
        """Split the box with the least bound. If that is interrupted, the boxes still cover the family."""
        worst = self._leaves[0]
        first, second = (self._leaf(half, worst.suspect, worst.lower) for half in worst.halves)
        leaves = self._leaves.copy()
        heapq.heapreplace(leaves, first)
        heapq.heappush(leaves, second)
        self._leaves = leaves

    def in_member(self, member: Member, budget: Budget) -> float:
        """A close lower bound on what the policy achieves in one member."""
        _, start, loss = self._losses(box_of(member), self._systems.within(budget))
        return max(0.0 - float(loss[start].max()), self.lower)

    def _losses(self, box: Box, systems: LinearSystems) -> tuple[RewardMdp, Ints, Floats]:
        """The adversary's MDP for a box, its initial states, and upper bounds on its values."""
        whole, problem = self.policy.adversary, self.policy.problem
        start = problem.start[self._sets.meeting(problem.start_tag, box)]
        mdp = whole.take(whole.reachable(self._sets.meeting(whole.outcomes.tag, box), start))
        loss = upper_bounds(mdp, self._hint, self._tolerance, systems)
        self._hint = np.where(np.isfinite(loss), loss, self._hint)
        return mdp, start, loss

    def _leaf(self, box: Box, suspect: Member, known: float) -> _Leaf:
        """Bound the box, and choose its split: the factor by whose changes of value the adversary gains most."""
        mdp, start, loss = self._losses(box, self._systems)
        lower, worst_start = max(0.0 - float(loss[start].max()), known), int(start[loss[start].argmax()])
        loss, matrix = loss.clip(-self._infinity, self._infinity), mdp.outcomes.matrix(mdp.states)
        gain = mdp.outcomes.reward.clip(-self._infinity, self._infinity) + matrix @ loss
        states, state = np.unique(mdp.source, return_inverse=True)
        pick = best_of_rows(offsets_of(state, len(states)), gain)
        chain = matrix[pick][:, states] * (1 - _LEAK)
        frequency = self._systems.solved(chain, np.zeros(len(states)), (states == worst_start).astype(float))[1].clip(0)
        regret = frequency[state] * (gain[pick[state]] - gain)
        problem, tag = self.policy.problem, mdp.outcomes.tag
        sensitivity = Sensitivity.of(problem, 0.0 - loss, tag, regret)
        suspect = sensitivity.least(suspect, box, self._random)

        blame = self._blame(box, suspect, tag[pick[state]], regret * holding(problem, tag, suspect))
        self.blame += blame
        if not blame.any():  # the picks hide what the adversary gains, as they do in ties and at infinite values
            rivals = tag[np.bincount(state)[state] > 1]
            blame = self._blame(box, None, np.append(rivals, problem.start_tag[: None if len(start) > 1 else 0]))
        halves = self._halves(box, int(blame.argmax()), suspect, sensitivity) if blame.any() else ()
        return _Leaf(lower, next(self._order), box, suspect, halves)

    def _blame(self, box: Box, member: Member | None, tag: Ints, weight: Floats | None = None) -> Floats:
        """By factor, the weight of the tags that need another value than the member's, or else that depend on it."""
        blame, total = np.zeros(len(box)), np.bincount(tag, weight)
        for each in np.flatnonzero(total).tolist():
            hull = self._sets.hull(each)
            factors = [factor for factor in members(self._sets.factors(each)) if box[factor].bit_count() > 1]
            needed = [factor for factor in factors if member and not hull[factor] >> member[factor] & 1]
            blame[needed or factors] += total[each]
        return blame

    def _halves(self, box: Box, factor: int, suspect: Member, sensitivity: Sensitivity) -> tuple[Box, Box]:
        """Halve the values of a factor. Those with the lowest predicted payoffs go into the same half."""
        values = np.flatnonzero(to_flags(box[factor], box[factor].bit_length()))
        if len(values) <= _RANKED_VALUES:
            predicted = sensitivity.predicted([changed(suspect, factor, value) for value in values.tolist()])
            values = values[np.argsort(predicted, kind="stable")]
        half = from_flags(np.bincount(values[: len(values) // 2]) > 0)
        return changed(box, factor, half), changed(box, factor, box[factor] ^ half)
