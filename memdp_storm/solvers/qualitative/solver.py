"""Almost-sure and limit-sure winning, by proving one witness and recursing on the knowledge sets that it meets."""

from collections import Counter
from dataclasses import dataclass
from enum import Enum
from operator import attrgetter

from memdp_storm.model.problem import Problem
from memdp_storm.solvers.qualitative.arena import Arena
from memdp_storm.solvers.qualitative.capacity import capacities
from memdp_storm.solvers.qualitative.facts import Facts, Recursion
from memdp_storm.solvers.qualitative.frontier import Frontier, GuidedFrontier
from memdp_storm.solvers.qualitative.options import Option, Subproblem, choices_of
from memdp_storm.solvers.qualitative.plans import WitnessPolicy
from memdp_storm.solvers.qualitative.region import Candidate, Region, options_of
from memdp_storm.solvers.qualitative.round_robin import RoundRobin
from memdp_storm.solvers.single_environment.almost_sure import AlmostSureRegions
from memdp_storm.strategy.graph import StrategyGraph
from memdp_storm.strategy.synthesis.draft import Draft, Substrategy
from memdp_storm.support.bit_sets import EnvironmentSet
from memdp_storm.support.budget import Budget, without_collection

_LARGEST_EXIT = attrgetter("largest_exit")


class Mode(Enum):
    ALMOST_SURE = "almost-sure"
    LIMIT_SURE = "limit-sure"


@dataclass(frozen=True)
class Tuning:
    """When the shortcuts set in. No answer depends on it."""

    first_region: int = 8  # states explored before a witness is first sought
    guide_from: int = 2048  # states of one region; from then on all regions head for a win
    round_robin_from: int = 7  # environments; fewer have few subsets
    decide_ahead_from: int = 128  # states
    many_choices: int = 64  # of one state
    count_after: int = 50  # subproblems, besides one for each state, before `capacities` is computed


class QualitativeSolver:
    def __init__(self, problem: Problem, mode: Mode, budget: Budget, tuning: Tuning | None = None) -> None:
        self.problem, self.budget = problem, budget
        self.regions = AlmostSureRegions(problem, budget)
        self.facts = Facts(self.regions)
        self.arena = Arena(problem, self.facts.winners)
        self.tally: Counter[str] = Counter()  # how often each step of the method was taken
        self.samples = False  # whether some plan so far relies on statistics, and so wins only in the limit
        self._learning = mode is Mode.LIMIT_SURE
        self._tuning = tuning or Tuning()
        self.ticks = self._wasted = 0
        self._guided = False

    def wins(self, state: int, knowledge: EnvironmentSet) -> bool:
        """Whether one strategy wins from `state` in all environments of `knowledge`, which must be able to be there."""
        stack = [self.facts.all_won([(state, knowledge)])]  # explicit, since each environment may add a level
        with without_collection():
            while stack:
                if subproblem := next(stack[-1], None):
                    stack.append(self._solve(*subproblem))
                else:
                    stack.pop()
        return not self.facts.is_lost(state, knowledge)

    def wins_initially(self, knowledge: EnvironmentSet) -> bool:
        return all(self.wins(start.state, start.environments & knowledge) for start in self.problem.starts)

    def strategy(self, epsilon: float, budget: Budget) -> StrategyGraph:
        """A pure strategy that wins from the starts, which must be won, with probability at least 1 - ε."""
        starts = {start.state: self.facts.plan(start.state, start.environments) for start in self.problem.starts}
        return Draft(self.problem, epsilon, budget).finish(starts, self.regions.default_choices())

    def tick(self) -> None:
        self.ticks += 1
        if self.ticks % 256 == 0:
            self.budget.report(f"{self.tally['subproblem']:,} subproblems solved or begun")
        else:
            self.budget.check()

    def _solve(self, state: int, knowledge: EnvironmentSet) -> Recursion:
        """Record whether the subproblem is won. The choices that leave it at once are tried first."""
        self._begin_subproblem()
        options = self._options(state, knowledge)
        for option in (option for option in options if not option.inner):
            if (yield from self._round_robin(state, knowledge, option.exits)):
                return True
            if (yield from self.facts.all_won(option.exits)):
                self.facts.win(
                    [state], knowledge, WitnessPolicy(knowledge, {state: option.choice}, {}, self.facts.plan)
                )
                return True
        if any(option.inner for option in options):
            return (yield from self._solve_region(state, knowledge))
        self.facts.lose([state], knowledge)
        return False

    def _options(self, state: int, knowledge: EnvironmentSet) -> list[Option]:
        """The best split of the knowledge first: that whose largest part is smallest, as Knuth plays Mastermind.

        Among many choices, ties go to the most parts, and the first that tells all environments apart will do.
        """
        found = options_of(self.arena, state, knowledge)
        if len(self.arena.choices(state)) < self._tuning.many_choices:
            return sorted(found, key=_LARGEST_EXIT)
        options = []
        for option in found:
            if option.largest_exit <= 1 and not option.inner:
                return [option]
            options.append(option)
        return sorted(options, key=lambda option: (option.largest_exit, -len(option.exits)))

    def _solve_region(self, state: int, knowledge: EnvironmentSet) -> Recursion:
        """Take the unknown exits as won, pick a witness, and check its exits; pick again when one is lost."""
        region = self._region(state, knowledge)
        while True:
            candidate = region.candidate(learning=self._learning)
            if not region.frontier:
                self.facts.lose((other for other in region.options if other not in candidate), knowledge)
            if state not in candidate:
                if not region.frontier:
                    return False
                self.tally["growth"] += 1
                if self._guided or len(region.options) < self._tuning.guide_from:
                    region.grow(4 * len(region.options))
                else:
                    self._guided = True
                    region = self._region(state, knowledge)
                continue
            obligations = [subproblem for subproblem in set(candidate.obligations(state)) if self._unproven(subproblem)]
            if (yield from self._round_robin(state, knowledge, obligations)):
                return True
            if (yield from self.facts.all_won(obligations)):
                self._record(candidate.proven(lambda subproblem: not self._unproven(subproblem)), knowledge)
                return True
            self.tally["refuted witness"] += 1
            yield from self._decide_ahead(region, knowledge)
            region.update()

    def _region(self, state: int, knowledge: EnvironmentSet) -> Region:
        self.tally.update(["guided region"] * self._guided)
        frontier = GuidedFrontier(state, self.regions.distance_to_win) if self._guided else Frontier(state)
        region = Region(self.arena, self.facts, frontier, knowledge, self.tick)
        region.grow(self._tuning.first_region)
        return region

    def _decide_ahead(self, region: Region, knowledge: EnvironmentSet) -> Recursion:
        """With few environments all exits are cheap, and picking again after each of them would be quadratic."""
        if (
            knowledge.bit_count() < self._tuning.round_robin_from
            and len(region.options) >= self._tuning.decide_ahead_from
        ):
            self.tally["exits decided ahead"] += 1
            for option in (option for some in region.options.values() for option in some):
                yield from self.facts.all_won(option.exits)
        return True

    def _round_robin(self, state: int, knowledge: EnvironmentSet, exits: list[Subproblem]) -> Recursion:
        """Try a round robin where the exits' knowledge sets overlap and can recur, so that their subsets multiply.

        No attempt is begun while failed ones account for more than half of the work so far.
        """
        size, scc = knowledge.bit_count(), self.arena.scc
        if size < self._tuning.round_robin_from or 2 * self._wasted > self.ticks:
            return False
        if state == self.problem.draw:  # a strategy can collect no evidence there
            return False
        for onward, earliest in (True, self.arena.last_cycle), (False, scc[state]):
            if sum(map(int.bit_count, {left for target, left in exits if scc[target] >= earliest})) <= size:
                continue
            before, plan = self.ticks, RoundRobin(self.arena, self.facts, state, knowledge, self.tick)
            if (yield from plan.attempt(learning=self._learning, onward=onward)):
                self.tally["round robin" if onward else "round robin in one SCC"] += 1
                self.samples |= plan.scored
                self.facts.win([state], knowledge, plan)
                return True
            self._wasted += self.ticks - before
        return False

    def _begin_subproblem(self) -> None:
        self.tick()
        self.tally["subproblem"] += 1
        if not self.facts.capacity and self.tally["subproblem"] > self._tuning.count_after + len(self.arena.scc):
            self.facts.capacity = capacities(self.arena, self.budget)

    def _unproven(self, subproblem: Subproblem) -> bool:
        return not isinstance(self.facts.status(*subproblem), Substrategy)

    def _record(self, proven: Candidate, knowledge: EnvironmentSet) -> None:
        self.samples |= any(plan.classes for plan in proven.components.values())
        plan = WitnessPolicy(knowledge, choices_of(proven.policy), proven.components, self.facts.plan)
        self.facts.win([*proven.policy, *proven.components], knowledge, plan)
