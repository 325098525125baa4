"""Local search for members with a low value, under their own best policy or under a given one."""

import math
from collections import deque
from collections.abc import Iterator, Sequence
from random import Random
from typing import NamedTuple

import numpy as np

from memdp_storm.model.family.member_sets import Box, Member, MemberSets
from memdp_storm.model.family.problem import FamilyProblem
from memdp_storm.solvers.families.game import Game
from memdp_storm.solvers.families.linear_systems import LinearSystems
from memdp_storm.support.bit_sets import lowest, members, to_flags
from memdp_storm.support.ragged import Flags, Floats, Ints, best_of_rows, totals

_MOST_VALUES = 32  # of one factor, that are tried as neighbours
_NEAR, _REMEMBERED = 64, 16  # the neighbours that are kept to be tried, and the earlier trials that rank them
_NOISE = 1e-9  # of a value: a smaller predicted change is a rounding error
_JUMPS = 8  # tags with the lowest `change` that give a neighbour each, which may differ in several factors


class Sensitivity(NamedTuple):
    """The value of any member to first order: that of its worst start, plus the `change` of each tag that holds it."""

    sets: MemberSets
    tags: Ints  # sets of members
    change: Floats  # by entry of `tags`
    start_tag: Ints  # by start
    start_value: Floats  # by start

    @staticmethod
    def of(problem: FamilyProblem, values: Floats, tag: Ints, change: Floats) -> "Sensitivity":
        """From the values of the states, and the change that each of some outcomes makes."""
        total = totals(tag, change, 0)
        tags = np.flatnonzero(total)
        return Sensitivity(problem.family.sets, tags, total[tags], problem.start_tag, values[problem.start])

    def predicted(self, candidates: Sequence[Member]) -> Floats:
        return predictions([self], candidates)[0]

    def promising(self, member: Member, box: Box, random: Random) -> list[Member]:
        """The members of the box near `member` for which less is predicted, the least first."""
        near = [each for factor, mask in enumerate(box) for each in _neighbours(member, factor, mask, random)]
        targets = [*self.tags[np.argsort(self.change)[:_JUMPS]], self.start_tag[self.start_value.argmin()]]
        near = [*dict.fromkeys([member, *near, *(nearest(member, self.sets.hull(tag), box) for tag in targets)])]
        predicted = self.predicted(near)
        combined, taken = [member], set[int]()  # the best changes together, as far as they are of different factors
        for index in np.argsort(predicted)[: np.count_nonzero(predicted < predicted[0])].tolist():
            changes = {factor: value for factor, value in enumerate(near[index]) if value != member[factor]}
            if taken.isdisjoint(changes):
                combined.append(tuple(changes.get(factor, value) for factor, value in enumerate(combined[-1])))
                taken.update(changes)
        if len(combined) > 2:
            near, predicted = near + combined[2:], np.append(predicted, self.predicted(combined[2:]))
        order = np.argsort(predicted, kind="stable")[: np.count_nonzero(predicted < predicted[0])]
        return list(dict.fromkeys(near[index] for index in order.tolist()))

    def least(self, member: Member, box: Box, random: Random) -> Member:
        """A member of the box with a low prediction, found from `member`."""
        member = nearest(member, box, box)
        for _ in box:
            if not (better := self.promising(member, box, random)):
                break
            member = better[0]
        return member


class Trial(NamedTuple):
    """The evaluation of a policy in one member, in floating point and without an error bound."""

    member: Member
    value: float
    chances: Floats  # by choice
    values: Floats  # by state; where the member can't be, as if it had any outcomes
    sensitivity: Sensitivity


class MemberSearch:
    """Each member is tried once: under the policy with these `chances` by choice, or else under its best one."""

    def __init__(
        self, problem: FamilyProblem, leak: float, systems: LinearSystems, chances: Floats | None = None
    ) -> None:
        self._problem, self._chances = problem, chances
        self._game, self._random = Game.of(problem, leak, systems), Random(0)
        self._values = np.zeros(problem.states)  # of the last trial, as a guess for the next
        self._earlier: deque[Sensitivity] = deque(maxlen=_REMEMBERED)
        self._lowest: tuple[Member, Sensitivity] | None = None
        self.tried: dict[Member, float] = {}
        self.least = math.inf  # of the values in `tried`

    def descent(self, member: Member, patience: int, tolerance: float, box: Box | None = None) -> Iterator[Trial]:
        """The trials of a descent from `member`. It ends once `patience` in a row have gained under `tolerance`."""
        box = box or self._problem.family.sets.everything
        least, failures = math.inf, 0
        near: list[Member] = []
        while failures < patience:
            yield (trial := self.trial(member))
            is_better = trial.value < least - tolerance
            least, failures = (trial.value, 0) if is_better else (least, failures + 1)
            if is_better or self._chances is None:
                promising = trial.sensitivity.promising(member, box, self._random)
                near = [*promising[:_NEAR], *(near if self._chances is None else ())]
            if not (near := [each for each in dict.fromkeys(near) if each not in self.tried]):
                return
            if self._chances is None:  # a member's own policy does as well as any other's, so all of those must fail
                self._earlier.append(trial.sensitivity)
                predicted = np.max(predictions(self._earlier, near), axis=0)
                near = [near[index] for index in np.argsort(predicted, kind="stable")[:_NEAR]]
            member = near[0]

    def perturbations(self) -> list[tuple[Member, Box]]:
        """Neighbours of the lowest member so far, each with the box in which its change is kept.

        A change may pay only with a second one, in states that the first makes reachable. No prediction sees that, but
        a descent in the box does. The factors that matter take turns, each with its least predicted values first.
        """
        assert self._lowest
        (member, sensitivity), everything = self._lowest, self._problem.family.sets.everything
        if sum(mask > 1 for mask in everything) < 2:
            return []
        own, ranked = sensitivity.predicted([member])[0], []
        for factor, mask in enumerate(everything):
            near = _neighbours(member, factor, mask, self._random)
            change = sensitivity.predicted(near) - own
            order = [index for index in np.argsort(change).tolist() if abs(change[index]) > _NOISE * abs(own)]
            ranked += [(turn, -abs(change[index]), factor, near[index]) for turn, index in enumerate(order)]
        return [(each, changed(everything, factor, 1 << each[factor])) for _, _, factor, each in sorted(ranked)]

    def trial(self, member: Member) -> Trial:
        """Evaluate the member, and record its value in `tried`."""
        problem = self._problem
        outcome = best_of_rows(problem.first_outcome, holding(problem, problem.outcomes.tag, member).astype(float))
        own, chances = self._game.restricted(outcome), self._chances
        starts, values = problem.start[holding(problem, problem.start_tag, member)], self._values
        if chances is None:
            policy, values = own.solved(values)
            chances = np.bincount(policy, minlength=len(outcome)).astype(np.float64)
        elif len(starts) > 1:
            [values] = own.systems.solved(*own.chain(chances))
        start = int(starts[values[starts].argmin()])
        values, visits = own.systems.solved(*own.chain(chances), np.eye(1, problem.states, start)[0])
        frequency, by_outcome = visits.clip(0)[problem.source] * chances, self._game.of_outcomes(values)
        change = frequency[problem.choice] * (by_outcome - by_outcome[outcome][problem.choice])
        self._values, self.tried[member] = values, float(values[start])
        sensitivity = Sensitivity.of(problem, values, problem.outcomes.tag, change)
        if self.tried[member] < self.least:
            self.least, self._lowest = self.tried[member], (member, sensitivity)
        return Trial(member, self.tried[member], chances, values, sensitivity)

    def any_member(self) -> Member:
        return tuple(self._random.randrange(len(factor.names)) for factor in self._problem.family.factors)


def predictions(sensitivities: Sequence[Sensitivity], candidates: Sequence[Member]) -> list[Floats]:
    """What each predicts for the members. They are of one problem, and a tag that they share is looked up once."""
    start_tag = sensitivities[0].start_tag
    tags = np.unique(np.concatenate([start_tag, *(each.tags for each in sensitivities)]))
    holds = membership(sensitivities[0].sets, tags, candidates)
    starts = holds[np.searchsorted(tags, start_tag)]
    return [
        each.change @ holds[np.searchsorted(tags, each.tags)]
        + np.where(starts, each.start_value[:, None], np.inf).min(axis=0)
        for each in sensitivities
    ]


def membership(sets: MemberSets, tags: Ints, candidates: Sequence[Member]) -> Flags:
    """Whether each tag holds each member, in the shape (tags, members)."""
    mask = sets.holding(candidates)
    return np.array([to_flags(mask(tag), len(candidates)) for tag in tags.tolist()]).reshape(len(tags), -1)


def holding(problem: FamilyProblem, tags: Ints, member: Member) -> Flags:
    """Whether each of the tags holds the member."""
    return problem.family.sets.meeting(tags, box_of(member))


def box_of(member: Member) -> Box:
    return tuple(1 << value for value in member)


def changed(member: tuple[int, ...], factor: int, value: int) -> tuple[int, ...]:
    """A member or a box with another entry for one factor."""
    return (*member[:factor], value, *member[factor + 1 :])


def nearest(member: Member, wanted: Box, box: Box) -> Member:
    """`member`, changed where that brings it into both boxes."""
    masks = (one & other for one, other in zip(wanted, box, strict=True))
    return tuple(
        lowest(mask) if mask and not mask >> value & 1 else value for value, mask in zip(member, masks, strict=True)
    )


def _neighbours(member: Member, factor: int, mask: int, random: Random) -> list[Member]:
    """`member` with each value of a mask. If those are many: the least, the largest, a sample, and the ones at
    distances of 1, 2, 4 and so on, with which a descent homes in on a value of a numeric parameter."""
    if mask.bit_count() <= _MOST_VALUES:
        return [changed(member, factor, value) for value in members(mask)]
    end = mask.bit_length()
    steps = [member[factor] + sign * 2**power for power in range(end.bit_length()) for sign in (-1, 1)]
    places = [0, end - 1, *steps, *(random.randrange(end) for _ in range(_MOST_VALUES))]
    values = dict.fromkeys(place + lowest(mask >> place) for place in places if 0 <= place < end)
    return [changed(member, factor, value) for value in values]
