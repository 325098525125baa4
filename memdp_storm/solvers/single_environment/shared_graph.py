"""Almost-sure winning in each environment alone, for all environments at once on the graph that they share.

These are the usual fixed points (Baier and Katoen, Principles of Model Checking, sections 10.6.1 and 10.6.3), with a
set of environments in place of each truth value. Storm would have to visit each pair of a transition and an
environment: 60 million for Mastermind with 1,296 codes, whose shared graph has 0.8 million transitions.
"""

from collections import defaultdict
from collections.abc import Iterator
from functools import cached_property, reduce
from heapq import heappop, heappush
from itertools import count
from operator import or_
from typing import NamedTuple

import numpy as np

from memdp_storm.graph.reachability import effort
from memdp_storm.model.problem import Problem
from memdp_storm.support.bit_sets import EnvironmentSet
from memdp_storm.support.budget import Budget, without_collection
from memdp_storm.support.ragged import offsets_of, owners

_VISIT = 8  # visiting a state takes as long as so many transitions


class WorkExceededError(Exception):
    """The fixed points need more rounds than sharing the graph saves."""


class _BuchiRegion(NamedTuple):
    """Where accepting states can be visited infinitely often, almost surely."""

    winners: list[EnvironmentSet]  # by state
    accepting: list[EnvironmentSet]  # by state
    safe: list[EnvironmentSet]  # by choice: the environments in which it has no successor outside `winners`


class SharedRegions:
    """It visits at most about `work` transitions."""

    def __init__(self, problem: Problem, work: int, budget: Budget) -> None:
        transitions, edges = problem.transitions, problem.transitions.edges
        self._transitions, self._work, self._budget = transitions, work, budget
        self._present: list[EnvironmentSet] = transitions.present.tolist()
        self._source: list[int] = transitions.source.tolist()
        self._first_choice: list[int] = transitions.first_choice.tolist()
        self._by_target = np.argsort(edges.target, kind="stable")
        self._first_entering: list[int] = offsets_of(edges.target, transitions.states).tolist()
        self._choice: list[int] = owners(edges.first)[self._by_target].tolist()
        self._knowledge: list[EnvironmentSet] = edges.knowledge[self._by_target].tolist()

        # For each even priority, it recurs and no lower one is seen. Then one of those regions is to be reached.
        priority, present = problem.priority, transitions.present
        evens = np.unique(priority[priority % 2 == 0])
        self._regions = [
            self._buchi((present * (priority >= p)).tolist(), (present * (priority == p)).tolist()) for p in evens
        ]
        inside = [reduce(or_, each) for each in zip(*(region.winners for region in self._regions), strict=True)]
        if len(evens) > 1:
            self._regions.append(self._buchi(self._present.copy(), inside))
        self.winners = self._regions[-1].winners

    def winning_choice(self, state: int, environment: int) -> int:
        """A choice of a memoryless policy that wins wherever the environment can. It takes quick ways."""
        return next(choice for choice, users in self.policy[state] if users >> environment & 1)

    @cached_property
    def policy(self) -> list[list[tuple[int, EnvironmentSet]]]:
        """For each state, choices with the environments that make them. The first that has an environment counts."""
        policy: list[list[tuple[int, EnvironmentSet]]] = [[] for _ in self._present]
        for region in self._regions:
            self._add_shortest_ways(region, policy)
        return policy

    @without_collection()
    def _buchi(self, winners: list[EnvironmentSet], accepting: list[EnvironmentSet]) -> _BuchiRegion:
        """Shrink `winners` until safe choices lead from everywhere in it to `accepting`."""
        region = _BuchiRegion(winners, accepting, [self._present[state] for state in self._source])
        lost = [present ^ winning for present, winning in zip(self._present, winners, strict=True)]
        while True:
            self._remove(region, {state: some for state, some in enumerate(lost) if some})
            if not any(lost := self._cut_off(region)):
                return region

    def _remove(self, region: _BuchiRegion, lost: dict[int, EnvironmentSet]) -> None:
        """Take `lost` out of the region, and then whatever has no safe choice left."""
        winners, _, safe = region
        while lost:
            touched = set()
            for target, environments in lost.items():
                winners[target] &= ~environments
                for choice, knowledge in self._entering(target):
                    if unsafe := knowledge & environments & safe[choice]:
                        safe[choice] ^= unsafe
                        touched.add(self._source[choice])
            lost = {}
            for state in touched:
                choices = safe[self._first_choice[state] : self._first_choice[state + 1]]
                if stuck := winners[state] & ~reduce(or_, choices):
                    lost[state] = stuck

    def _cut_off(self, region: _BuchiRegion) -> list[EnvironmentSet]:
        """For each state, the environments of the region that have no way to `accepting` by safe choices."""
        winners, accepting, safe = region
        self._work -= len(winners)
        missing = [winning & ~some for winning, some in zip(winners, accepting, strict=True)]
        arrived = {state: some for state, winning in enumerate(winners) if (some := winning ^ missing[state])}
        while arrived:
            before, arrived = arrived, defaultdict(int)
            for target, environments in before.items():
                for choice, knowledge in self._entering(target):
                    state = self._source[choice]
                    if missing[state] and (found := missing[state] & environments & knowledge & safe[choice]):
                        missing[state] ^= found
                        arrived[state] |= found
        return missing

    def _entering(self, target: int) -> Iterator[tuple[int, EnvironmentSet]]:
        """The transitions into `target`: each one's choice, and the environments that have it."""
        first, last = self._first_entering[target : target + 2]
        self._budget.check()
        self._work -= last - first + _VISIT
        if self._work < 0:
            raise WorkExceededError
        return zip(self._choice[first:last], self._knowledge[first:last], strict=True)

    def _add_shortest_ways(self, region: _BuchiRegion, policy: list[list[tuple[int, EnvironmentSet]]]) -> None:
        """Dijkstra's algorithm backwards from the accepting states, where any safe choice will do."""
        winners, accepting, safe = region
        length: list[float] = effort(self._transitions.edges.least)[self._by_target].tolist()
        missing, order = winners.copy(), count()
        seeds = (choice for choice, state in enumerate(self._source) if accepting[state])
        queue = [(0.0, next(order), choice, safe[choice] & accepting[self._source[choice]]) for choice in seeds]
        while queue:
            distance, arrived = queue[0][0], defaultdict[int, EnvironmentSet](int)
            while queue and queue[0][0] == distance:
                _, _, choice, environments = heappop(queue)
                if found := environments & missing[state := self._source[choice]]:
                    missing[state] ^= found
                    arrived[state] |= found
                    policy[state].append((choice, found))
            for state, found in arrived.items():
                for edge in range(*self._first_entering[state : state + 2]):
                    before = self._choice[edge]
                    if onward := missing[self._source[before]] & found & self._knowledge[edge] & safe[before]:
                        heappush(queue, (distance + length[edge], next(order), before, onward))
