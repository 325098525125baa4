"""The ranges of the variables, and the initial states of each environment."""

from dataclasses import replace

import numpy as np

from memdp_storm.builders.prism.terms import WIDEST_VARIABLE
from memdp_storm.builders.source import check_states
from memdp_storm.builders.state_table import States
from memdp_storm.language.semantics.parameters import in_each_environment, where
from memdp_storm.language.semantics.program import Program
from memdp_storm.language.syntax.traversal import Recursion, names_in, run
from memdp_storm.language.syntax.tree import Chain, Expression, Name, Type
from memdp_storm.support.budget import Budget
from memdp_storm.support.errors import InputError
from memdp_storm.support.ragged import Ints, offsets, owners
from memdp_storm.support.unique import number_rows

_UNBOUNDED = -(2**31), 2**31 - 1  # the range of a variable that is declared as `int`, as in PRISM


class Ranges:
    """`low` and `high` have a row for each environment, and a column for each variable."""

    def __init__(self, program: Program) -> None:
        self.names = [variable.name for variable in program.variables]
        shape = len(program.environments), len(self.names)
        self.low, self.high = np.zeros(shape, np.int64), np.ones(shape, np.int64)
        for column, variable in enumerate(program.variables):
            if variable.low and variable.high:
                ends = [in_each_environment(end, program.environments) for end in (variable.low, variable.high)]
                if max(np.abs(end).max() for end in ends) > WIDEST_VARIABLE:
                    notes = [f"its ends must lie between -{WIDEST_VARIABLE:,} and {WIDEST_VARIABLE:,}"]
                    raise InputError(f"the range of '{variable.name}' is too wide", variable.place, notes)
                self.low[:, column], self.high[:, column] = ends
            elif variable.type is Type.INT:
                self.low[:, column], self.high[:, column] = _UNBOUNDED

    def over(self, environments: Ints) -> dict[str, tuple[int, int]]:
        """For each variable, the narrowest range that serves all these environments."""
        return spanning(self.names, self.low[environments], self.high[environments])

    def contain(self, states: States) -> bool:
        if (self.low == self.low[0]).all() and (self.high == self.high[0]).all():
            return bool(((self.low[0] <= states.valuations) & (states.valuations <= self.high[0])).all())
        low, high = self.low[states.environment], self.high[states.environment]
        return bool(((low <= states.valuations) & (states.valuations <= high)).all())


def spanning(names: list[str], low: Ints, high: Ints) -> dict[str, tuple[int, int]]:
    return dict(zip(names, zip(low.min(axis=0).tolist(), high.max(axis=0).tolist(), strict=True), strict=True))


def initial_states(program: Program, ranges: Ranges, budget: Budget) -> States:
    """In ascending order of their environments, each of which has one."""
    environments = program.environments
    states = States(program.scope.variables, environments, np.arange(len(environments)), ranges.low.copy())
    if program.initial is None:
        for column, variable in enumerate(program.variables):
            assert variable.initial
            states.valuations[:, column] = in_each_environment(variable.initial, environments)
        return states
    states = _Search(program, ranges, budget).solutions(program.initial, states)
    if len(missing := np.setdiff1d(np.arange(len(environments)), states.environment)):
        notes = where(environments, int(missing[0]))
        raise InputError("there is no initial state: no state satisfies this", program.initial.place, notes)
    return states


class _Search:
    """Lists the solutions of `init ... endinit`, giving each variable its values only when a condition needs them."""

    def __init__(self, program: Program, ranges: Ranges, budget: Budget) -> None:
        self.place, self.ranges, self.budget = program.place, ranges, budget
        self.variables = frozenset(ranges.names)

    def solutions(self, condition: Expression, states: States) -> States:
        states, known = run(self._satisfying(condition, states, frozenset()))
        return _distinct([self._spread(states, self.variables - known)])

    def _satisfying(
        self, condition: Expression, states: States, known: frozenset[str]
    ) -> Recursion[tuple[States, frozenset[str]]]:
        """The extensions of `states`, in which the variables `known` have values, and what is known then."""
        self.budget.check()
        needed = self.variables.intersection(names_in(condition)) - known
        symbols = condition.operators if isinstance(condition, Chain) and needed and len(states) else ("",)
        if symbols[0] == "&":
            for operand in sorted(condition.operands, key=lambda each: not _is_setting(each)):
                states, known = yield self._satisfying(operand, states, known)
            return states, known
        if symbols[0] == "|":
            options = []
            for operand in condition.operands:
                option, settled = yield self._satisfying(operand, states, known)
                options.append(self._spread(option, needed - settled))
            return _distinct(options), known | needed
        if (
            symbols == ("=",)
            and needed.isdisjoint(names_in(condition.operands[1]))
            and condition.operands[0].head in needed
        ):
            states = self._set(states, str(condition.operands[0].head), condition.operands[1])
        else:
            states = self._spread(states, needed)
        return states.select(states.holds(condition)), known | needed

    def _set(self, states: States, name: str, value: Expression) -> States:
        """With the value of the variable's range that is nearest to `value`."""
        column = self.ranges.names.index(name)
        ends = (end[states.environment, column] for end in (self.ranges.low, self.ranges.high))
        valuations = states.valuations.copy()
        valuations[:, column] = np.clip(states.evaluate(value), *ends)
        return replace(states, valuations=valuations)

    def _spread(self, states: States, names: frozenset[str]) -> States:
        """Each state with each value of these variables."""
        for column in sorted(map(self.ranges.names.index, names)):
            low, high = (end[states.environment, column] for end in (self.ranges.low, self.ranges.high))
            check_states(int((high - low + 1).sum(dtype=float)), self.budget.limits, self.place)
            first = offsets(high - low + 1)
            row = owners(first)
            states = states.select(row)
            states.valuations[:, column] = np.arange(len(row)) + (low - first[:-1])[row]
        return states


def _is_setting(condition: Expression) -> bool:
    """Whether it is like `x=3`, `b` or `!b`: it has a value everywhere, and narrows the search most."""
    simple = condition.head in (("=",), "!") or isinstance(condition, Name)
    return simple and not any(operand.operands for operand in condition.operands)


def _distinct(options: list[States]) -> States:
    rows = np.concatenate([np.column_stack((option.environment, option.valuations)) for option in options])
    rows = rows[number_rows(rows)[1]] if len(rows) else rows
    return replace(options[0], environment=rows[:, 0], valuations=rows[:, 1:])
