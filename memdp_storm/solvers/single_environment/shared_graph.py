"""Almost-sure winning in each environment alone, for 64 environments at once on the graph that they share.

These are the usual fixed points (Baier and Katoen, Principles of Model Checking, section 10.6), with a machine word
in place of each truth value. Storm would have to visit each pair of a transition and an environment: 60 million for
Mastermind with 1,296 codes, whose shared graph has 0.8 million transitions.
"""

from collections import defaultdict
from functools import cached_property
from heapq import heappop, heappush
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from memdp_storm.graph.reachability import effort
from memdp_storm.model.problem import Problem
from memdp_storm.support.bit_sets import EnvironmentClasses, EnvironmentSet, EnvironmentSets
from memdp_storm.support.budget import Budget, without_collection
from memdp_storm.support.ragged import Ints, offsets_of, owners, spans

Words: TypeAlias = NDArray[np.uint64]  # a bit for each of 64 environments, or classes of equal ones
Policy: TypeAlias = list[list[tuple[int, EnvironmentSet]]]  # by state: choices, each with its environments

_LAYER = 1_000  # the fixed cost of one layer of a search, in transitions


class WorkExceededError(Exception):
    """The fixed points need more rounds than sharing the graph saves."""


class _BuchiRegion(NamedTuple):
    """Where accepting states can be visited infinitely often, almost surely. Each array has a row for each word."""

    winners: Words  # by state
    accepting: Words  # by state
    safe: Words  # by choice: the environments in which it has no successor outside `winners`


class SharedRegions:
    """The winning regions of all environments. After `work` visits to transitions it raises `WorkExceededError`."""

    def __init__(self, problem: Problem, work: int, budget: Budget) -> None:
        transitions, edges = problem.transitions, problem.transitions.edges
        self._transitions, self._work, self._budget = transitions, work, budget
        self._by_target = np.argsort(edges.target, kind="stable")  # the order of the transitions here
        self._first_entering = offsets_of(edges.target, transitions.states)
        self._choice = owners(edges.first)[self._by_target]
        self._source = transitions.source[self._choice]
        self._classes = EnvironmentClasses(transitions.users, len(problem.model.environments))
        words = -(-self._classes.count // 64)
        self._present = present = _to_words(self._classes.merged(transitions.present), words)
        knowledge = _to_words(self._classes.merged(edges.knowledge[self._by_target]), words)

        # For each even priority, it recurs and no lower one is seen. Then one of those regions is to be reached.
        priority = problem.priority
        self._regions = [
            self._buchi(present * (priority >= least), present * (priority == least), knowledge)
            for least in np.unique(priority[priority % 2 == 0])
        ]
        if len(self._regions) > 1:
            inside = np.bitwise_or.reduce([region.winners for region in self._regions])
            self._regions.append(self._buchi(present.copy(), inside, knowledge))
        self.winners = self._classes.expanded(_from_words(self._regions[-1].winners))  # by state

    def winning_choice(self, state: int, environment: int) -> int:
        """A choice of a memoryless policy that wins wherever the environment can."""
        return next(choice for choice, users in self.policy[state] if users >> environment & 1)

    @cached_property
    def policy(self) -> Policy:
        """In each state, an environment makes the first of the choices whose set contains it."""
        policy: Policy = [[] for _ in self.winners]
        for region in self._regions:
            self._add_shortest_ways(region, policy)
        return policy

    def _buchi(self, winners: Words, accepting: Words, knowledge: Words) -> _BuchiRegion:
        """Shrink `winners` until safe choices lead from everywhere in it to `accepting`."""
        safe = self._present[:, self._transitions.source].copy(order="C")
        for word, present in enumerate(self._present):
            having = np.ascontiguousarray(knowledge[word])
            self._remove(present & ~winners[word], winners[word], safe[word], having)
            while (lost := self._cut_off(winners[word], accepting[word], having & safe[word][self._choice])).any():
                self._remove(lost, winners[word], safe[word], having)
        return _BuchiRegion(winners, accepting, safe)

    def _remove(self, lost: Words, winners: Words, safe: Words, having: Words) -> None:
        """Take `lost` out of `winners`, and then whatever has no `safe` choice left. `having` is by transition."""
        states = np.flatnonzero(lost)
        lost = lost[states]
        while len(states):
            winners[states] &= ~lost
            owner, edge = self._entering(states)
            np.bitwise_and.at(safe, self._choice[edge], ~(having[edge] & lost[owner]))
            states = np.unique(self._source[edge])
            owner, choice = spans(self._transitions.first_choice, states)
            lost = winners[states] & ~np.bitwise_or.reduceat(safe[choice], offsets_of(owner, 0)[:-1])
            states, lost = states[lost > 0], lost[lost > 0]

    def _cut_off(self, winners: Words, accepting: Words, usable: Words) -> Words:
        """For each state, those of `winners` that have no way to `accepting` along `usable` transitions."""
        self._work -= len(usable)
        missing = winners & ~accepting
        states = np.flatnonzero(winners & accepting)
        arrived = (winners & accepting)[states]
        while len(states):
            owner, edge = self._entering(states)
            source = self._source[edge]
            found = usable[edge] & arrived[owner] & missing[source]
            some = np.flatnonzero(found)
            states, position = np.unique(source[some], return_inverse=True)
            arrived = np.zeros(len(states), np.uint64)
            np.bitwise_or.at(arrived, position, found[some])
            missing[states] ^= arrived
        return missing

    def _entering(self, states: Ints) -> tuple[Ints, Ints]:
        """The transitions into `states`, as `spans` gives them."""
        self._budget.check()
        owner, edge = spans(self._first_entering, states)
        self._work -= len(edge) + _LAYER
        if self._work < 0:
            raise WorkExceededError
        return owner, edge

    @without_collection()
    def _add_shortest_ways(self, region: _BuchiRegion, policy: Policy) -> None:
        """Dijkstra's algorithm backwards from the accepting states, where any safe choice will do."""
        missing, accepting, safe = (self._classes.expanded(_from_words(each)).tolist() for each in region)
        edges, source = self._transitions.edges, self._transitions.source.tolist()
        length, having = effort(edges.least)[self._by_target].tolist(), edges.knowledge[self._by_target].tolist()
        entering = list(zip(self._source.tolist(), self._choice.tolist(), having, length, strict=True))
        first = self._first_entering.tolist()
        # Many ways are equally long, so the heap has each distance once, and `waiting` has its choices.
        seeds = [(choice, safe[choice] & accepting[state]) for choice, state in enumerate(source) if accepting[state]]
        distances, waiting = [0.0], {0.0: seeds}
        while distances:
            distance, arrived = heappop(distances), defaultdict[int, EnvironmentSet](int)
            for choice, environments in waiting.pop(distance):
                if found := environments & missing[state := source[choice]]:
                    missing[state] ^= found
                    arrived[state] |= found
                    policy[state].append((choice, found))
            for state, found in arrived.items():
                for before, choice, users, step in entering[first[state] : first[state + 1]]:
                    if (onward := missing[before] & found) and (onward := onward & users & safe[choice]):
                        if (further := distance + step) not in waiting:
                            heappush(distances, further)
                            waiting[further] = []
                        waiting[further].append((choice, onward))


def _to_words(sets: EnvironmentSets, words: int) -> Words:
    """In the shape (words, sets)."""
    if words == 1:
        return sets.astype(np.uint64)[None]
    packed = bytearray()
    for each in sets.tolist():
        packed += each.to_bytes(8 * words, "little")
    return np.frombuffer(packed, "<u8").reshape(-1, words).T


def _from_words(words: Words) -> EnvironmentSets:
    if len(words) == 1:
        return words[0].astype(object)
    packed, size = words.T.astype("<u8").tobytes(), 8 * len(words)
    return np.array([int.from_bytes(packed[at : at + size], "little") for at in range(0, len(packed), size)], object)
