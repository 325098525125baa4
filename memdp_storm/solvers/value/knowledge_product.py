"""Where a strategy can incur an infinite cost, the actions that it may play depend on its knowledge.

They never depend on its belief: an environment that is merely unlikely still forbids an action. The search, however,
drops unlikely environments and interpolates across supports. So the knowledge goes into the state, and the product
keeps only the choices after which a finite cost is still possible in all its environments.
"""

from typing import NamedTuple

import numpy as np

from memdp_storm.graph.components import scc_numbers
from memdp_storm.graph.reachability import reaching
from memdp_storm.model.problem import LOSE, WIN, Problem
from memdp_storm.model.transforms.state_copies import SINKS, Routes, Rows, rewrite
from memdp_storm.solvers.qualitative.solver import QualitativeSolver
from memdp_storm.solvers.value.scaled_problem import ScaledProblem
from memdp_storm.support.bit_sets import EnvironmentSet, EnvironmentSets
from memdp_storm.support.budget import Budget
from memdp_storm.support.errors import LimitError, UnsupportedError, allow_more
from memdp_storm.support.ragged import Flags, Ints, owners, spans


class SafeProblem(NamedTuple):
    problem: Problem
    finite_policy: Flags | None  # by choice: drawing evenly among these has a finite cost; None if any own policy ends


class KnowledgeProduct:
    """The pairs of a state and a knowledge that are reached from the starts, in the `wanted` environments.

    Pairs 0 and 1 are the sinks. A *move* is a pair's choice, and a *step* is a move's transition.
    """

    _state: Ints  # by pair
    _knowledge: EnvironmentSets  # by pair
    _source: Ints  # by move: its pair
    _choice: Ints  # by move
    _move: Ints  # by step
    _target: Ints  # by step: a pair
    _having: EnvironmentSets  # by step: the environments of the knowledge that have it

    def __init__(self, scaled: ScaledProblem, solver: QualitativeSolver, wanted: EnvironmentSet, budget: Budget):
        self._problem, self._solver, self._budget = scaled.problem, solver, budget
        self._viable, self._earning = scaled.relevant & wanted, scaled.earning
        payoff = scaled.problem.rewards
        assert payoff
        self._is_total = payoff.objective.goal is None and not payoff.is_transient
        self._ignores_knowledge = (
            np.zeros(len(self._viable), np.bool_) if self._is_total else self._states_that_ignore_knowledge()
        )
        self._pairs = [(WIN, scaled.problem.model.everyone), (LOSE, scaled.problem.model.everyone)]
        self._number: dict[tuple[int, EnvironmentSet], int] = {}
        self._size = 0  # states, summed over the environments
        starts = [start._replace(environments=start.environments & wanted) for start in scaled.problem.starts]
        self._starts = [start for start in starts if start.environments]
        self.lost_start = next((s for s in self._starts if not self._may_be_finite(s.state, s.environments)), None)
        if self.lost_start is None:
            self._explore()
            self._is_safe, self._rests = np.ones(len(self._source), np.bool_), np.zeros(len(self._source), np.bool_)
            if self._is_total:
                self._keep_finite_totals()

    def safe_problem(self) -> SafeProblem:
        """The product, if there is no `lost_start`."""
        old, payoff = self._problem.transitions, self._problem.rewards
        assert payoff
        is_start = np.isin(np.arange(len(self._state)), [WIN, LOSE, *self._start_pairs])
        steps = np.flatnonzero(self._is_safe[self._move])
        is_kept = reaching(self._target[steps], self._source[self._move[steps]], is_start)
        number, moves = np.cumsum(is_kept) - 1, np.flatnonzero(self._is_safe & is_kept[self._source])
        position, distribution = spans(old.first_distribution, self._choice[moves])
        users = old.users[distribution] & self._knowledge[self._source[moves[position]]]
        move, distribution, users = (each[users.astype(bool)] for each in (moves[position], distribution, users))
        rows = Rows(number[self._source[move]], old.action[self._choice[move]], distribution, users)
        keys = self._move * old.states + self._state[self._target]  # ascending

        def arrival(row: Ints, target: Ints) -> Ints:
            return self._target[np.searchsorted(keys, move[row] * old.states + target)]

        new, state = rewrite(old, rows, Routes(number), arrival), self._state[is_kept]
        pairs = zip(self._starts, self._start_pairs, strict=True)
        starts = tuple(start._replace(state=int(number[pair])) for start, pair in pairs)
        rewards = payoff._replace(table=payoff.table.take(self._choice[moves], new.enabling))
        problem = self._problem
        product = Problem(problem.model, new, problem.priority[state], problem.origin[state], starts, rewards)
        can_rest = np.bincount(self._source[self._rests], minlength=len(is_kept)) > 0
        return SafeProblem(product, (self._rests | ~can_rest[self._source])[moves] if self._is_total else None)

    def _may_be_finite(self, state: int, knowledge: EnvironmentSet) -> bool:
        """This is exact, except for a total cost. Limit-sure winning would not be enough."""
        if knowledge & ~self._viable[state]:
            return False
        return self._is_total or bool(self._ignores_knowledge[state]) or self._solver.wins(state, knowledge)

    def _states_that_ignore_knowledge(self) -> Flags:
        """The states from which on the knowledge makes no difference, so that one pair serves for all.

        There each choice is safe for all environments or for none. And no cycle is free for just some of them, since
        the search must find the same end components for a belief support as for the pair's knowledge.
        """
        transitions, edges = self._problem.transitions, self._problem.transitions.edges
        choice, viable = owners(edges.first), self._viable[transitions.source]
        having = edges.knowledge & viable[choice]
        lost = np.bitwise_or.reduceat(having & ~self._viable[edges.target], edges.first[:-1])
        is_usable = lost != viable
        needs_knowledge = is_usable & lost.astype(bool)
        free = np.flatnonzero(is_usable & (viable & ~self._earning).astype(bool))
        reveals = np.logical_or.reduceat(having.astype(bool) & (having != viable[choice]), edges.first[:-1])
        is_uneven = reveals | (viable & self._earning).astype(bool)
        cyclic = self._free_cycles(free)
        needs_knowledge[cyclic] |= is_uneven[cyclic]
        used = np.flatnonzero(is_usable[choice] & having.astype(bool))
        goal = np.bincount(transitions.source[needs_knowledge], minlength=transitions.states) > 0
        return ~reaching(transitions.source[choice[used]], edges.target[used], goal)

    def _free_cycles(self, free: Ints) -> Ints:
        """Those of the `free` choices by which some environment stays in their SCC without a cost."""
        transitions, edges = self._problem.transitions, self._problem.transitions.edges
        owner, edge = spans(edges.first, free)
        source, target = transitions.source[free[owner]], edges.target[edge]
        scc = scc_numbers(source, target, transitions.states)
        leaving = np.zeros(len(free), object)
        np.bitwise_or.at(leaving, owner, np.where(scc[source] == scc[target], 0, edges.knowledge[edge]))
        return free[(self._viable[transitions.source[free]] & ~self._earning[free] & ~leaving).astype(bool)]

    def _pair(self, state: int, knowledge: EnvironmentSet) -> int:
        if state < SINKS:
            return state
        pair = state, self._viable[state] if self._ignores_knowledge[state] else knowledge
        if pair not in self._number:
            self._number[pair] = len(self._pairs)
            self._pairs.append(pair)
            self._size += pair[1].bit_count()
            if self._size > self._budget.limits.states // 4:  # a pair takes several times the memory of a state
                message = "too many sets of environments occur that allow different actions at a finite cost"
                raise LimitError(message, notes=allow_more("--max-states"))
        return self._number[pair]

    def _explore(self) -> None:
        transitions = self._problem.transitions
        self._start_pairs = [self._pair(start.state, start.environments) for start in self._starts]
        moves: list[tuple[int, int]] = []
        steps: list[tuple[int, int, EnvironmentSet]] = []
        for pair, (state, knowledge) in enumerate(self._pairs):  # which grows meanwhile
            if pair % 256 == 0:
                self._budget.report(f"finding the actions that keep the cost finite: {pair:,} states")
            for choice in transitions.choices(state):
                after = [(t, left) for t, having in transitions.edges.of(choice) if (left := having & knowledge)]
                if state < SINKS or all(self._may_be_finite(*each) for each in after):
                    steps += [(len(moves), self._pair(target, left), left) for target, left in after]
                    moves.append((pair, choice))
        self._state = np.array([state for state, _ in self._pairs])
        self._knowledge = np.array([knowledge for _, knowledge in self._pairs], object)
        self._source, self._choice = np.array(moves).T
        self._move, self._target = np.array([step[:2] for step in steps]).T
        self._having = np.array([step[2] for step in steps], object)

    def _keep_finite_totals(self) -> None:
        """A total cost is finite if the run almost surely comes to *rest*: it makes only free moves from then on.

        It is enough to rest on moves that are free for the whole knowledge. It is necessary that each environment rests
        on moves that are free for itself and for those that nothing tells from it. Between the two, a finite cost may
        take infinite memory.
        """
        paying = self._earning[self._choice] & self._knowledge[self._source]
        everyone = range(len(self._problem.model.environments))
        self._is_safe = self._finite_moves([paying == 0] * len(everyone))
        self._rests = self._resting(self._is_safe & (paying == 0))
        is_reached = np.isin(np.arange(len(self._state)), self._start_pairs)
        steps = np.flatnonzero(self._is_safe[self._move])
        is_reached = reaching(self._target[steps], self._source[self._move[steps]], is_reached)
        maybe = self._finite_moves([(paying & self._twins(environment)) == 0 for environment in everyone])
        if (maybe & ~self._is_safe & is_reached[self._source]).any():
            raise UnsupportedError(
                "a total cost is not supported where it depends on the environment which actions are free for ever",
                notes=["it may take infinite memory to keep it finite; ask for F goal, C<=k or Cdiscount=0.99"],
            )
        is_finite = np.bincount(self._source[self._is_safe], minlength=len(self._state)) > 0
        pairs = zip(self._starts, self._start_pairs, strict=True)
        self.lost_start = next((start for start, pair in pairs if not is_finite[pair]), None)

    def _finite_moves(self, is_free: list[Flags]) -> Flags:
        """The largest closed set of moves by which each environment can come to rest on those that are free for it."""
        is_safe, pairs = np.ones(len(self._source), np.bool_), len(self._state)
        while True:
            is_stuck = np.zeros(pairs, np.bool_)
            for environment, free in enumerate(is_free):
                self._budget.check()
                steps = np.flatnonzero(is_safe[self._move] & (self._having >> environment & 1).astype(bool))
                rests = np.bincount(self._source[self._resting(is_safe & free)], minlength=pairs) > 0
                may_rest = reaching(self._source[self._move[steps]], self._target[steps], rests)
                is_stuck |= ~may_rest & (self._knowledge >> environment & 1).astype(bool)
            is_unsafe = is_stuck[self._source]
            is_unsafe[self._move[is_stuck[self._target]]] = True
            if not (is_safe & is_unsafe).any():
                return is_safe
            is_safe &= ~is_unsafe

    def _resting(self, moves: Flags) -> Flags:
        """The largest part of `moves` that can be played for as long as nothing is revealed."""
        moves, stays = moves.copy(), self._having == self._knowledge[self._source[self._move]]
        while True:
            has_move = np.bincount(self._source[moves], minlength=len(self._state)) > 0
            if not len(leaving := self._move[moves[self._move] & stays & ~has_move[self._target]]):
                return moves
            moves[leaving] = False

    def _twins(self, environment: int) -> EnvironmentSet:
        """The environments that have the same distributions as this one, wherever both can be."""
        transitions = self._problem.transitions
        own = np.flatnonzero(transitions.users >> environment & 1)
        others = transitions.enabling[owners(transitions.first_distribution)[own]] & ~transitions.users[own]
        return self._problem.model.everyone & ~np.bitwise_or.reduce(others)
