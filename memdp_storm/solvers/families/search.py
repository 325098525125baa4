"""The search that tightens both bounds.

It begins with the policy of the game and with the worst single member, which often meet. Then several kinds of work
share the time: growing subfamilies, proposing policies, and proving what the most promising ones achieve.
"""

import math
import time
from collections.abc import Generator, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import count, islice, zip_longest

import numpy as np

from memdp_storm.model.family.member_sets import Box, Member
from memdp_storm.model.family.problem import FamilyProblem
from memdp_storm.solvers.families.almost_sure import almost_sure_policy
from memdp_storm.solvers.families.candidate import CandidatePolicy
from memdp_storm.solvers.families.completion import completed
from memdp_storm.solvers.families.game import Game, leak_for
from memdp_storm.solvers.families.linear_systems import LinearSystems
from memdp_storm.solvers.families.members import MemberSearch
from memdp_storm.solvers.families.policy import FamilyPolicy
from memdp_storm.solvers.families.proposals import Proposals
from memdp_storm.solvers.families.subfamily import ProblemOf, Subfamilies, Subfamily
from memdp_storm.solvers.value.bounds import precision
from memdp_storm.support.budget import Budget
from memdp_storm.support.errors import LimitError, TimeLimitError
from memdp_storm.support.ragged import Ints

_PATIENCE = 4  # members in a row that are no worse, after which the descent to the worst member ends
_RESTARTS = 4  # of that descent, from random members and with twice the patience
_PERTURBATIONS = 16  # of each member that is the worst so far; each costs about two trials
_FIRST_TRY = 10.0  # seconds for the almost-sure policy; each later try has twice as long and reuses the sets
_CREDIT = 0.6  # multiplies the time charged to a kind of work whenever it closes a fiftieth of the gap
_CANDIDATES = 4  # that are kept beside the best, since each holds a copy of the problem


class FamilySearch:
    """`lower` is what the policy of `best` is proved to achieve, and `upper` is that of the hardest subfamily."""

    def __init__(self, problem: FamilyProblem, problem_of: ProblemOf, epsilon: float, budget: Budget) -> None:
        self._problem, self._epsilon, self._budget = problem, epsilon, budget
        self._leak, self._systems = leak_for(problem, epsilon), LinearSystems(budget)
        self._informed = MemberSearch(problem, self._leak, self._systems)  # each member under its own best policy
        self._candidates: list[CandidatePolicy] = []
        self._turns = count()
        self._perturbed = math.inf  # the value of the last member whose perturbations were tried
        self.best: CandidatePolicy | None = None
        self.subfamilies = Subfamilies(problem_of, epsilon, budget)

    @property
    def lower(self) -> float:
        return max(self.best.lower if self.best else -math.inf, self._problem.payoffs.floor)

    @property
    def upper(self) -> float:
        hardest = self.subfamilies.hardest
        return min(hardest.bounds.upper if hardest else math.inf, self._problem.payoffs.ceiling)

    def steps(self, *, seconds: float = math.inf) -> Iterator[None]:
        """Short steps, until nothing is left to try or, after the first few, the `seconds` have passed.

        The bounds are sound even inside a step.
        """
        began, game = time.monotonic(), Game.of(self._problem, self._leak, self._systems)
        cautious, values = game.solved(np.zeros(self._problem.states))
        first = self._candidate(FamilyPolicy.pure(self._problem, cautious))
        self._prove(first)
        yield
        assert first.proof
        yield from self._worst_member(first.proof.suspect)
        certainty = self._certainty()
        yield from islice(certainty, 1)
        if time.monotonic() - began >= seconds:
            return
        proposals = Proposals(self._problem, game, values)
        growths = self._growth(proposals, alike=True), self._growth(proposals, alike=False)
        kinds = *growths, self._policies(first, proposals), certainty
        head_start = time.monotonic() - began  # for other local minima, which are the cheapest gain
        for _ in self._shared({self._other_minima(): 0.0} | dict.fromkeys(kinds, head_start)):
            yield
            if time.monotonic() - began >= seconds:
                return

    def _shared(self, seconds: dict[Iterator[None], float]) -> Iterator[None]:
        """Share the time: each step goes to the kind of work that has had the fewest `seconds`, or to the proofs."""
        proving = 0.0
        while (candidate := self._to_prove()) or seconds:
            start, least = time.monotonic(), min(seconds.values(), default=math.inf)
            if candidate and proving <= least:
                self._prove(candidate)
                proving += time.monotonic() - start
            else:
                proving = max(proving, least / 2)  # limits the time that the proofs are owed after being idle
                gap = self.upper - self.lower
                try:
                    next(work := min(seconds, key=seconds.__getitem__))
                    seconds[work] += time.monotonic() - start
                    seconds[work] *= _CREDIT if self.upper - self.lower < 0.98 * gap else 1
                except StopIteration:
                    del seconds[work]
            yield

    @property
    def _precision(self) -> float:
        return precision(self._epsilon, self.lower, self.upper)

    def _worst_member(
        self, start: Member, patience: int = _PATIENCE, box: Box | None = None
    ) -> Generator[None, None, Member]:
        """Descend to a member whose own value is low, and make that the upper bound if it is better."""
        member, value = start, math.inf
        for trial in self._informed.descent(start, patience, self._epsilon / 100, box):
            if trial.value < value - self._epsilon / 100:
                member, value = trial.member, trial.value
            if value < self.lower + self._precision / 2:
                break
            yield
        if self.subfamilies.hardest is None or value < self.upper - self._precision / 10:
            self.subfamilies.of([member])
            yield
        return member

    def _certainty(self) -> Iterator[None]:
        """While a probability may be 1, try to prove that. Its sets of members may grow huge, so each try is timed."""
        seconds = _FIRST_TRY
        while self._problem.payoffs.ceiling == self.upper == 1:
            try:
                if policy := almost_sure_policy(self._problem, self._budget.within(seconds)):
                    self._prove(self._candidate(policy), 1.0)
                    yield
                return
            except TimeLimitError:
                self._budget.check()
                seconds *= 2
                yield

    def _other_minima(self) -> Iterator[None]:
        """Iterated local search for the worst member: from random ones, and in turn from the worst so far."""
        for _ in zip_longest(self._restarts(), self._perturbations()):
            yield
        yield from self._perturbations()

    def _restarts(self) -> Iterator[None]:
        for _ in range(_RESTARTS):
            if (start := self._informed.any_member()) not in self._informed.tried:
                yield from self._worst_member(start, 2 * _PATIENCE)

    def _perturbations(self) -> Iterator[None]:
        while self._informed.least < self._perturbed - self._precision / 10:
            self._perturbed = self._informed.least
            for start, box in self._informed.perturbations()[:_PERTURBATIONS]:
                yield from self._worst_member(start, 1, box)
                if self._informed.least < self._perturbed - self._precision / 10:
                    break

    def _growth(self, proposals: Proposals, *, alike: bool) -> Iterator[None]:
        """Solve a few members, take in the one in which their strategy does worst, and so on.

        With `alike`, the members differ in as few factors as possible, so that they are hard to tell apart. The first
        is then found from the worst member for random play, so it is hard even where its own policy doesn't go.
        Otherwise each counterexample is added as it was found.
        """
        assert self.subfamilies.hardest
        members = self.subfamilies.hardest.members
        if alike:
            explorer = self._candidate(FamilyPolicy.of(self._problem, np.ones(len(self._problem.action), np.int64)))
            yield from explorer.descents([self._informed.any_member()], -math.inf)
            members = ((yield from self._worst_member(explorer.worst_members[0])),)
        subfamily = self.subfamilies.of(members)
        while True:
            yield from self.subfamilies.rounds(subfamily)
            hardest, enough = self.subfamilies.hardest, subfamily.bounds.lower - self._precision / 4
            candidate, suspects = self._completed(subfamily, proposals.balanced), list[Member]()
            if hardest and len(hardest.members) == 1 and hardest.bounds.upper < enough:
                suspects += hardest.members
            if candidate:
                yield from self._refutation(candidate, subfamily.members, enough)
                suspects += candidate.worst_members[:1] if candidate.estimate < enough else []
            if not subfamily.is_open and self.best:
                suspects += self.best.worst_members
            if (newcomer := next((each for each in suspects if each not in subfamily.members), None)) is None:
                if not subfamily.is_open:
                    return
            elif alike:
                is_hard = partial(candidate.falls_below, enough) if candidate else lambda _: False
                subfamily = yield from self.subfamilies.joined_by(subfamily, newcomer, is_hard)
            else:
                subfamily = self.subfamilies.of([*subfamily.members, newcomer])

    def _refutation(self, candidate: CandidatePolicy, near: Sequence[Member], payoff: float) -> Iterator[None]:
        """Seek a member in which the candidate gets less than `payoff`: by descents from `near`, then by its proof."""
        for member in reversed(near):
            if candidate.estimate >= payoff:
                yield from candidate.descents([member], -math.inf)
        while candidate.estimate >= payoff and self._is_open(candidate):
            self._prove(candidate)
            yield

    def _completed(self, subfamily: Subfamily, fallback: Ints) -> CandidatePolicy | None:
        """The subfamily's strategy, completed for the family; None if there is none, or if it has too much memory."""
        if not subfamily.bounds.strategy:
            return None
        try:
            graph = subfamily.bounds.strategy.synthesise(replace(self._budget, progress=None))
            return self._candidate(completed(self._problem, graph, fallback, self._budget))
        except TimeLimitError:
            raise
        except LimitError:
            return None

    def _policies(self, first: CandidatePolicy, proposals: Proposals) -> Iterator[None]:
        """Seek the worst member for the game's policy, which is `first`, and then for each proposed policy."""
        assert first.proof and self.subfamilies.hardest
        yield from first.descents([first.proof.suspect, *self.subfamilies.hardest.members], -math.inf)
        if first.worst_members[0] not in self._informed.tried:
            yield from self._worst_member(first.worst_members[0])
        for policy in proposals.policies(first.proof.blame):
            yield
            if policy:
                assert self.best
                candidate = self._candidate(policy)
                self._prove(candidate)
                assert candidate.proof
                yield from candidate.descents([candidate.proof.suspect, *self.best.worst_members[:1]], self.lower)

    def _candidate(self, policy: FamilyPolicy) -> CandidatePolicy:
        self._candidates.sort(key=lambda each: (each is not self.best, -each.estimate))
        del self._candidates[_CANDIDATES:]
        self._candidates.append(CandidatePolicy(policy, self._leak, self._epsilon / 100, self._systems))
        return self._candidates[-1]

    def _is_open(self, candidate: CandidatePolicy) -> bool:
        """Whether going on with its proof may close a fair part of the gap."""
        if candidate.proof and candidate.proof.is_exact:
            return False
        gap = self.upper - self.lower
        return candidate.estimate > self.lower + max(self._precision / 20, gap / 100 if gap < math.inf else 0)

    def _to_prove(self) -> CandidatePolicy | None:
        """The candidate with the best estimate. As its proof may be long, every fourth turn goes to the best bound."""
        candidates = [each for each in self._candidates if each.worst_members and self._is_open(each)]
        is_furthest = next(self._turns) % 4 == 0
        return max(candidates, key=lambda each: each.lower if is_furthest else each.estimate, default=None)

    def _prove(self, candidate: CandidatePolicy, known: float | None = None) -> None:
        candidate.prove(self._problem.payoffs.floor if known is None else known)
        if self.best is None or candidate.lower > self.best.lower:
            self.best = candidate
