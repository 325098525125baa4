"""The paper's constraints for N-memory strategies, over three families of tables.

x[e, q, i] is at most what the table yields in one step. That makes it a lower bound on the probability of winning,
provided that it is 0 in the losing bottom SCCs. The paper enumerates supports and sets Q^no to know those.
Here they are added as solutions are found to have them, which ends because they are finitely many.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from fractions import Fraction
from itertools import product

import z3

from memdp_storm.model.problem import LOSE, WIN, Problem
from memdp_storm.solvers.bounded_memory.strategy_table import (
    ChoiceAndMemory,
    Position,
    StrategyTable,
    starts_of,
    successors,
)
from memdp_storm.support.bit_sets import members


class Constraints(ABC):
    """Each subclass is a family of tables; `used` says of each decision whether it has positive probability."""

    logic = "QF_LRA"

    def __init__(self, problem: Problem, memory: int) -> None:
        self.problem, self.solver = problem, z3.SolverFor(self.logic)
        self.used: dict[Position, dict[ChoiceAndMemory, z3.BoolRef]] = {}
        transitions, states = problem.transitions, range(LOSE + 1, problem.transitions.states)
        positions = [Position(*each) for each in product(states, range(memory))]
        self._x = {(e, each): z3.FreshReal() for each in positions for e in members(transitions.present[each.state])}
        self.solver.add([z3.And(x >= 0, x <= 1) for x in self._x.values()])
        for position in positions:
            decisions = [ChoiceAndMemory(*each) for each in product(transitions.choices(position.state), range(memory))]
            self.used[position] = dict(zip(decisions, self.choose(position, len(decisions)), strict=True))
            for environment in members(transitions.present[position.state]):
                outcomes = [self._outcome(environment, decision) for decision in decisions]
                x = self._x[environment, position]
                self.solver.add(x == outcomes[0] if len(outcomes) == 1 else self.step(position, x, outcomes))

    @abstractmethod
    def choose(self, position: Position, decisions: int) -> list[z3.BoolRef]:
        """Declare the unknowns of a position, and return whether each decision is used."""

    @abstractmethod
    def step(self, position: Position, x: z3.ArithRef, outcomes: list[z3.ArithRef]) -> z3.BoolRef:
        """That `x` is at most the average of the decisions' outcomes."""

    @abstractmethod
    def weights(self, position: Position, solution: z3.ModelRef, digits: int) -> list[Fraction]:
        """A weight for each decision that is positive just if it is used, and has about so many digits."""

    def require(self, threshold: Fraction, strict: bool) -> None:
        for environment, starts in starts_of(self.problem).items():
            for x in (self._value(environment, start) for start in starts):
                self.solver.add(x > _real(threshold) if strict else x >= _real(threshold))

    def overrates(self, bottoms: list[tuple[int, set[Position]]]) -> bool:
        """Whether the last solution has a positive x in one of these losing bottom SCCs of environments."""
        positive = [self._x[environment, position] > 0 for environment, bottom in bottoms for position in bottom]
        return z3.is_true(self.solver.model().eval(z3.Or(positive), model_completion=True))

    def forbid(self, environment: int, bottom: set[Position], table: StrategyTable) -> None:
        """Require x = 0 in a losing bottom SCC of `table`, unless the new table can leave it.

        If the SCC has an even priority, dropping one of its decisions lifts the requirement too: a part of it may win.
        """
        all_odd = all(self.problem.priority[position.state] % 2 for position in bottom)
        changes = []
        for position in bottom:
            for decision, used in self.used[position].items():
                if not successors(self.problem, environment, decision).keys() <= bottom:
                    changes.append(used)
                elif not all_odd and decision in table[position]:
                    changes.append(z3.Not(used))
        self.solver.add(z3.Or(*changes, z3.And([self._x[environment, position] == 0 for position in bottom])))

    def tables(self) -> Iterator[StrategyTable]:
        """The last solution in rationals, ever more precisely. They all have its support."""
        solution, previous = self.solver.model(), None
        for digits in (1, 2, 3, 4, 6, 9, 15, 30, 60, 300):
            table = {position: self._row(position, solution, digits) for position in self.used}
            if table != previous:
                yield (previous := table)

    def _row(self, position: Position, solution: z3.ModelRef, digits: int) -> dict[ChoiceAndMemory, Fraction]:
        weights = self.weights(position, solution, digits)
        return {
            each: weight / sum(weights) for each, weight in zip(self.used[position], weights, strict=True) if weight
        }

    def _outcome(self, environment: int, decision: ChoiceAndMemory) -> z3.ArithRef:
        row = successors(self.problem, environment, decision)
        return z3.Sum([_real(p) * self._value(environment, target) for target, p in row.items()])

    def _value(self, environment: int, position: Position) -> z3.ArithRef:
        return self._x[environment, position] if position.state > LOSE else _real(Fraction(position.state == WIN))


class Supports(Constraints):
    """Only the support is chosen, and each of its decisions must be good enough: all that probability 1 needs."""

    def choose(self, position: Position, decisions: int) -> list[z3.BoolRef]:
        used = [z3.FreshBool() for _ in range(decisions)]
        self.solver.add(z3.Or(used))
        return used

    def step(self, position: Position, x: z3.ArithRef, outcomes: list[z3.ArithRef]) -> z3.BoolRef:
        pairs = zip(self.used[position].values(), outcomes, strict=True)
        return z3.And([z3.Implies(used, x <= outcome) for used, outcome in pairs])

    def weights(self, position: Position, solution: z3.ModelRef, digits: int) -> list[Fraction]:
        chosen = (solution.eval(used, model_completion=True) for used in self.used[position].values())
        return [Fraction(z3.is_true(each)) for each in chosen]


class Pure(Supports):
    """One decision for each position."""

    def choose(self, position: Position, decisions: int) -> list[z3.BoolRef]:
        used = super().choose(position, decisions)
        self.solver.add(z3.AtMost(*used, 1))
        return used


class Polynomials(Constraints):
    """All tables: the probabilities are unknowns too, so the constraints are of degree 2."""

    logic = "QF_NRA"

    def __init__(self, problem: Problem, memory: int) -> None:
        self._p: dict[Position, list[z3.ArithRef]] = {}
        super().__init__(problem, memory)

    def choose(self, position: Position, decisions: int) -> list[z3.BoolRef]:
        free = [z3.FreshReal() for _ in range(decisions - 1)]
        self._p[position] = [*free, _real(Fraction(1)) - z3.Sum(free)]
        self.solver.add([p >= 0 for p in self._p[position]])
        return [p > 0 for p in self._p[position]]

    def step(self, position: Position, x: z3.ArithRef, outcomes: list[z3.ArithRef]) -> z3.BoolRef:
        return x == z3.Sum([p * outcome for p, outcome in zip(self._p[position], outcomes, strict=True)])

    def weights(self, position: Position, solution: z3.ModelRef, digits: int) -> list[Fraction]:
        return [_rounded(solution.eval(p, model_completion=True), digits) for p in self._p[position]]


def _real(number: Fraction) -> z3.ArithRef:
    return z3.Q(number.numerator, number.denominator)


def _rounded(number: z3.ArithRef, digits: int) -> Fraction:
    """A fraction near a rational or algebraic number, which is 0 only if that is."""
    if z3.is_rational_value(number) and number.as_fraction() == 0:
        return Fraction(0)
    near = (number.approx(2 * digits + 2) if z3.is_algebraic_value(number) else number).as_fraction()
    return max(near.limit_denominator(10**digits), Fraction(1, 10**digits))
