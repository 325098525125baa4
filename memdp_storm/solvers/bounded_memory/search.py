"""The paper's procedure: is there a randomised strategy with N memory values that reaches a threshold everywhere?

Its polynomial constraints decide this, but slowly. So they take turns with quicker searches that can only say yes.
"""

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto
from fractions import Fraction
from functools import partial
from itertools import count
from typing import NamedTuple, TypeAlias

import z3

from memdp_storm.model.problem import Problem
from memdp_storm.model.transforms.restriction import trimmed
from memdp_storm.solvers.bounded_memory.constraints import Constraints, Polynomials, Pure, Supports
from memdp_storm.solvers.bounded_memory.gradient_ascent import GradientAscent
from memdp_storm.solvers.bounded_memory.strategy_table import StrategyTable, chains_of, graph_of, worst_origin
from memdp_storm.solvers.single_environment.almost_sure import AlmostSureRegions
from memdp_storm.solvers.single_environment.values import EnvironmentValues
from memdp_storm.strategy.graph import StrategyGraph
from memdp_storm.support.bit_sets import members
from memdp_storm.support.budget import Budget
from memdp_storm.support.errors import InputError, LimitError, TimeLimitError, option
from memdp_storm.support.processes import run_isolated
from memdp_storm.support.ragged import owners

_FIRST_TURN = 0.5  # seconds; each round's turns are three times as long as the last's
_TERM_COST = 20  # a term in Z3 takes about the memory of so many states


@dataclass(frozen=True)
class Found:
    graph: StrategyGraph
    per_environment: list[Fraction]  # exact, and from the worst initial state
    worst_origin: int | None = None  # the worst of all those, if there is a choice among them


class _Failure(Enum):
    NONE_EXISTS = auto()
    UNKNOWN = auto()
    IRRATIONAL = auto()  # Z3's solution is right, but none of its roundings is


class _Witness(NamedTuple):
    table: StrategyTable
    per_environment: list[Fraction]


_Outcome: TypeAlias = _Witness | _Failure


@dataclass(frozen=True)
class _Task:
    problem: Problem
    memory: int
    threshold: Fraction
    strict: bool

    def is_reached_by(self, probability: Fraction) -> bool:
        return probability > self.threshold if self.strict else probability >= self.threshold

    def witness(self, table: StrategyTable) -> _Witness | None:
        probabilities = []
        for chain in chains_of(self.problem, table):
            probabilities.append(chain.probability())
            if not self.is_reached_by(probabilities[-1]):
                return None
        return _Witness(table, probabilities)


def search(problem: Problem, memory: int, threshold: Fraction, budget: Budget, *, strict: bool = False) -> Found | None:
    """A strategy that reaches the threshold (exceeds it, if `strict`), or None if none with this memory does.

    The memory comes on top of the problem's state. None says nothing of strategies with more.
    """
    if memory < 1:
        raise InputError(f"the memory must be at least 1, but is {memory}", notes=["1 means memoryless"])
    task = _Task(trimmed(problem, budget), memory, threshold, strict)
    if not task.is_reached_by(_ceiling(task.problem, budget)):
        return None
    _check_size(task, budget)
    outcome = _take_turns(task, budget)
    if isinstance(outcome, _Witness):
        worst = worst_origin(task.problem, outcome.table) if len(task.problem.starts) > 1 else None
        return Found(graph_of(task.problem, outcome.table, budget), outcome.per_environment, worst)
    if outcome is _Failure.NONE_EXISTS:
        return None
    if outcome is _Failure.IRRATIONAL:
        message = "a strategy with this memory just reaches the threshold, but the one found is irrational"
        raise LimitError(message, notes=["lower the threshold a little to get one that can be written down"])
    raise LimitError("Z3 gave up on the constraints", notes=["try less memory, or the default method"])


def _ceiling(problem: Problem, budget: Budget) -> Fraction:
    """An upper bound on the value: the least of the values that the environments have when they are known."""
    values = EnvironmentValues(AlmostSureRegions(problem, budget), 1e-6, budget)
    upper = values.table(values.upper)
    bounds = (upper[start.state, list(members(start.environments))].min() for start in problem.starts)
    return Fraction(min(1.0, *bounds))


def _check_size(task: _Task, budget: Budget) -> None:
    transitions = task.problem.transitions
    branches = sum(users.bit_count() for users in transitions.users[owners(transitions.first_branch)])
    terms, limit = branches * task.memory**2, budget.limits.states // _TERM_COST
    if terms > limit:
        notes = [f"try less memory, or the default method; the limit grows with {option('--max-states')}"]
        raise LimitError(f"the constraints would have {terms:,} terms, and {limit:,} are allowed", notes=notes)


def _take_turns(task: _Task, budget: Budget) -> _Outcome:
    """The first witness of any search, or the failure of the one that is complete."""
    searches: dict[str, Callable[[int], _Outcome]] = {
        "pure strategies": lambda _: _solve(task, Pure),
        "supports": lambda _: _solve(task, Supports),
        "gradient ascent": partial(_ascend, task),
        "polynomial constraints": lambda _: _solve(task, Polynomials),
    }
    if task.threshold == 1:  # then only the support matters
        del searches["polynomial constraints"]
    complete = "supports" if task.threshold == 1 else "polynomial constraints"
    for turn in count():
        for name, attempt in list(searches.items()):
            budget.report(f"looking for a strategy with memory {task.memory}: {name}, round {turn + 1}")
            try:
                outcome = run_isolated(partial(attempt, turn), budget.within(_FIRST_TURN * 3**turn))
            except TimeLimitError:
                continue
            if isinstance(outcome, _Witness) or name == complete:
                return outcome
            del searches[name]
    raise AssertionError("the rounds never run out")


def _ascend(task: _Task, seed: int) -> _Witness:
    guesses = GradientAscent(task.problem, task.memory).guesses(float(task.threshold), seed)
    return next(filter(None, map(task.witness, guesses)))


def _solve(task: _Task, family: type[Constraints]) -> _Outcome:
    constraints = family(task.problem, task.memory)
    constraints.require(task.threshold, task.strict)
    outcome = _refine(task, constraints)
    if outcome is _Failure.IRRATIONAL:  # a solution with room to spare survives rounding
        constraints.require(task.threshold, strict=True)
        roomy = _refine(task, constraints)
        return roomy if isinstance(roomy, _Witness) else outcome
    return outcome


def _refine(task: _Task, constraints: Constraints) -> _Outcome:
    """Solve, and tell Z3 of the losing bottom SCCs of its solution, until it has none that are new."""
    while (verdict := constraints.solver.check()) == z3.sat:
        tables = list(constraints.tables())
        if witness := next(filter(None, map(task.witness, tables)), None):
            return witness
        chains = enumerate(chains_of(task.problem, tables[0]))
        bottoms = [(environment, bottom) for environment, chain in chains for bottom in chain.losing_bottoms()]
        if not constraints.overrates(bottoms):
            return _Failure.IRRATIONAL
        for environment, bottom in bottoms:
            constraints.forbid(environment, bottom, tables[0])
    return _Failure.NONE_EXISTS if verdict == z3.unsat else _Failure.UNKNOWN
