"""Branch and bound over boxes of members.

An adversary that may pick, at each step, the outcome of any member of a box can do all that one member does. So its
optimum bounds the strategy's payoff in the whole box, and for a box of one member it is that payoff.
"""

import heapq
import math
from collections.abc import Iterator
from itertools import count
from typing import NamedTuple

import numpy as np

from memdp_storm.model.family.member_sets import NOBODY, Box, Member, MemberSets
from memdp_storm.model.family.reachability import members_reaching
from memdp_storm.model.family.reward_mdp import RewardMdp
from memdp_storm.support.bit_sets import lowest, members, set_of, union
from memdp_storm.support.budget import Budget
from memdp_storm.support.ragged import Floats, Ints, best_of_rows, offsets_of
from memdp_storm.verifier.families.adversary import Adversary
from memdp_storm.verifier.families.optimum import most_gained, total_of

_PRECISION = 5e-8  # times max(1, |payoff|): finer than what `Claim` forgives
_SPARE_SPLITS = 32  # further splits in search of the worst member, once the claim is decided
_SPLITS_WITHOUT_CLAIM = 500  # with no claim to decide, this ends a search that could visit every member
_GROUPS = 16  # of neighbouring values of a factor, that are weighed separately
_HUGE = 1e6  # times the largest reward, in place of an infinite value where a split is chosen
_LEAK = 1e-6  # keeps the visits finite where the adversary stays for ever


class WorstMember(NamedTuple):
    lower: float  # on the payoff in every member
    member: Member  # the worst that was found
    payoff: float  # about that member's


def worst_members(
    adversary: Adversary, sets: MemberSets, claimed: float | None, budget: Budget
) -> Iterator[WorstMember]:
    """Ever better bounds, until they are tight, or the `claimed` payoff is proved, or some member falls short of it."""
    boxes = _Boxes(adversary, sets, budget)
    leaves = [boxes.leaf(sets.everything, -adversary.mdp.payoffs.ceiling)]
    payoffs: dict[Member, float] = {}
    spare = _SPLITS_WITHOUT_CLAIM if claimed is None else _SPARE_SPLITS
    for splits in count():
        worst = leaves[0]
        if worst.suspect not in payoffs and (not worst.halves or math.isqrt(splits) ** 2 == splits):
            payoffs[worst.suspect] = boxes.payoff(worst.suspect)
        least = min(payoffs.values())
        yield WorstMember(worst.lower, min(payoffs, key=payoffs.__getitem__), least)
        spare -= claimed is None or not _is_below(worst.lower, claimed) or _is_below(least, claimed)
        if not worst.halves or spare < 0 or not _is_below(worst.lower, least, 0.5):
            break
        budget.report(f"checking boxes of environments ({len(leaves):,} so far)")
        heapq.heappop(leaves)
        for half in worst.halves:
            heapq.heappush(leaves, boxes.leaf(half, worst.lower))


def uncertain_member(adversary: Adversary, sets: MemberSets, budget: Budget) -> Member | None:
    """For a probability: a member in which it is below 1, if there is one. The graph decides that exactly."""
    mdp, outcomes = adversary.mdp, adversary.mdp.outcomes

    def ending(is_won: bool) -> Ints:
        rows = outcomes.may_end & ((outcomes.reward < 0) == is_won)
        return sets.unions(mdp.source[rows], outcomes.tag[rows], mdp.states)

    doomed = ending(False)
    if not mdp.payoffs.endless:
        doomed = sets.complements(members_reaching(sets, mdp.source, outcomes, ending(True), budget))
    at_risk = members_reaching(sets, mdp.source, outcomes, doomed, budget)[adversary.start]
    failing = sets.meets(at_risk, adversary.start_tag)
    return None if (failing == NOBODY).all() else sets.first(int(failing.max()))


def _is_below(payoff: float, bound: float, share: float = 1) -> bool:
    return payoff < bound - (share * _PRECISION * max(1, abs(bound)) if math.isfinite(bound) else 0)


class _OpenBox(NamedTuple):
    lower: float
    order: int  # of equal bounds the newest comes first, which soon leads to single members
    suspect: Member
    halves: tuple[Box, ...]  # none if the adversary has no choice


class _Boxes:
    def __init__(self, adversary: Adversary, sets: MemberSets, budget: Budget) -> None:
        self._adversary, self._sets, self._budget = adversary, sets, budget
        self._hint, self._order = np.zeros(adversary.mdp.states), count(0, -1)
        reward = adversary.mdp.outcomes.reward
        self._huge = _HUGE * (np.abs(reward[np.isfinite(reward)]).max(initial=0) or 1)

    def payoff(self, member: Member) -> float:
        _, starts, gain = self._solved(tuple(1 << value for value in member))
        return 0.0 - float(gain[self._adversary.start[starts]].max())

    def leaf(self, box: Box, known: float) -> _OpenBox:
        """The factor to split is the one whose best single value would cost the adversary most."""
        mdp, starts, gain = self._solved(box)
        start = self._adversary.start[starts]
        lower = max(known, 0.0 - float(gain[start].max()))
        state, tag, shortfall = self._rivals(mdp, starts, gain.clip(-self._huge, self._huge))
        if not len(tag):
            return _OpenBox(lower, next(self._order), tuple(map(lowest, box)), ())
        tags, kind = np.unique(tag, return_inverse=True)
        hulls, first = [self._sets.hull(each) for each in tags.tolist()], np.flatnonzero(np.diff(state, prepend=-2))
        ranked: dict[int, list[tuple[float, int]]] = {}  # by factor: its groups of values with their costs, least first
        for factor in members(union(map(self._sets.factors, tags.tolist()))):
            if box[factor].bit_count() > 1:
                values = np.array(list(members(box[factor])))
                costs = []
                for group in (set_of(each.tolist()) for each in np.array_split(values, min(len(values), _GROUPS))):
                    fits = np.array([bool(hull[factor] & group) for hull in hulls])[kind]
                    least = np.minimum.reduceat(np.where(fits, shortfall, math.inf), first)
                    costs.append((float(least[np.isfinite(least)].sum()), group))
                ranked[factor] = sorted(costs)
        suspect = tuple(lowest(ranked[factor][0][1] if factor in ranked else mask) for factor, mask in enumerate(box))
        factor = max(ranked, key=lambda each: (ranked[each][0][0], ranked[each][-1][0]))
        half = union(group for _, group in ranked[factor][: len(ranked[factor]) // 2])
        halves = tuple((*box[:factor], mask, *box[factor + 1 :]) for mask in (box[factor] ^ half, half))
        return _OpenBox(lower, next(self._order), suspect, halves)

    def _solved(self, box: Box) -> tuple[RewardMdp, Ints, Floats]:
        """The adversary's MDP for a box, the positions of its initial states, and upper bounds on its values."""
        whole, starts = self._adversary.mdp, np.flatnonzero(self._sets.meeting(self._adversary.start_tag, box))
        mdp = whole.take(whole.reachable(self._sets.meeting(whole.outcomes.tag, box), self._adversary.start[starts]))
        gain = most_gained(mdp, self._hint, self._budget)
        self._hint = np.where(np.isfinite(gain), gain, self._hint)
        return mdp, starts, gain

    def _rivals(self, mdp: RewardMdp, starts: Ints, gain: Floats) -> tuple[Ints, Ints, Floats]:
        """The outcomes among which members differ: their states, their tags, and what picking them would cost.

        The cost is taken to first order, as the visits to the state times the shortfall against the best outcome.
        The initial states are the outcomes of one more state, -1.
        """
        start, start_tag = self._adversary.start[starts], self._adversary.start_tag[starts]
        states, state = np.unique(mdp.source, return_inverse=True)
        matrix = mdp.outcomes.matrix(mdp.states)
        rows = mdp.outcomes.reward.clip(-self._huge, self._huge) + matrix @ gain
        best = best_of_rows(offsets_of(state, len(states)), rows)
        initial = (states == start[gain[start].argmax()]).astype(float)
        visits = total_of(matrix[best][:, states].T * (1 - _LEAK), initial).clip(0)
        is_rival = np.append(np.full(len(start), len(set(start_tag.tolist())) > 1), np.bincount(state)[state] > 1)
        shortfall = np.append(gain[start].max() - gain[start], visits[state] * (rows[best[state]] - rows))
        rivals = np.append(np.full(len(start), -1), state), np.append(start_tag, mdp.outcomes.tag), shortfall
        return rivals[0][is_rival], rivals[1][is_rival], rivals[2][is_rival]
