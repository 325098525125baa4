"""The ranges of the variables, and the initial states with the members that start in each."""

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from memdp_storm.builders.prism.bisection import Interval, candidates
from memdp_storm.builders.prism.partitions import everyone
from memdp_storm.builders.prism.pieces import PieceEvaluator, term_number
from memdp_storm.builders.prism.state_codes import Codes, StateCodes
from memdp_storm.builders.source import check_states
from memdp_storm.language.semantics.evaluation import Column, is_faulty
from memdp_storm.language.semantics.program import Program
from memdp_storm.language.syntax.traversal import Recursion, names_in, run
from memdp_storm.language.syntax.tree import TRUE, Chain, Expression, Name
from memdp_storm.model.family.member_sets import NOBODY, MemberSet
from memdp_storm.support.errors import InputError, Place
from memdp_storm.support.ragged import Flags, Ints
from memdp_storm.support.unique import number_columns

_WIDEST_VARIABLE = 2**40  # so that values and their differences are exact in int64 and in floats
_FEW_CANDIDATES = 2**16  # up to so many states, trying all beats bisection, and the limit on states is not applied


class Starts(NamedTuple):
    """`members[i]` start in the state `codes[i]`. While they are being found, some variables have no value yet."""

    codes: Codes
    members: Ints

    def where(self, kept: Flags | Ints) -> "Starts":
        return Starts(self.codes[kept], self.members[kept])


def widest_ranges(
    program: Program, bounds: Mapping[str, tuple[Expression, Expression]], evaluator: PieceEvaluator
) -> dict[str, tuple[int, int]]:
    """For each variable, the narrowest range that serves all members. `bounds` are without parameters."""
    ranges = {}
    for variable in program.variables:
        lows, highs = (evaluator.pieces([evaluator.plan(end)], {}, 1).value() for end in bounds[variable.name])
        low, high = ranges[variable.name] = int(lows.min()), int(highs.max())
        if max(-low, high) > _WIDEST_VARIABLE:
            notes = [f"its ends must lie between -{_WIDEST_VARIABLE:,} and {_WIDEST_VARIABLE:,}"]
            raise InputError(f"the range of '{variable.name}' is too wide", variable.place, notes)
    return ranges


class InitialStates:
    """Solves a condition without parameters, giving each variable its values only when a part of it needs them."""

    def __init__(
        self, codes: StateCodes, evaluator: PieceEvaluator, place: Place, report: Callable[[int, MemberSet], None]
    ) -> None:
        """`report` gets the code of a state in which the condition is undefined for some members."""
        self._codes, self._evaluator, self._place, self._report = codes, evaluator, place, report
        self._variables = frozenset(codes.ranges)
        self._whole: Expression = TRUE  # the condition that is being solved

    def satisfying(self, condition: Expression, within: Expression) -> Starts:
        """The distinct states that satisfy both. Only `condition` guides the search; `within` filters its result."""
        self._whole = condition
        starts, known = run(
            self._satisfying(condition, Starts(np.zeros(1, self._codes.dtype), everyone(1)), frozenset())
        )
        return self._distinct([self._filtered(self._extended(starts, known, self._variables), within)])

    def _satisfying(
        self, condition: Expression, starts: Starts, known: frozenset[str]
    ) -> Recursion[tuple[Starts, frozenset[str]]]:
        """Extend `starts`, which set the variables `known`, to satisfy the condition; with the variables set then."""
        self._evaluator.budget.check()
        needed = self._variables.intersection(names_in(condition)) - known
        symbols = condition.operators if isinstance(condition, Chain) and needed and len(starts.codes) else ("",)
        if symbols[0] == "&":
            for operand in sorted(condition.operands, key=lambda each: not _is_setting(each)):
                starts, known = yield self._satisfying(operand, starts, known)
            return starts, known
        if symbols[0] == "|":
            options = []
            for operand in condition.operands:
                option, settled = yield self._satisfying(operand, starts, known)
                options.append(self._extended(option, settled, needed))
            return self._distinct(options), known | needed
        if (
            symbols == ("=",)
            and {condition.operands[0].head} == needed - set(names_in(condition.operands[1])) == needed
        ):
            starts = self._assigned(starts, str(condition.operands[0].head), condition.operands[1])
        else:
            starts = self._extended(starts, known, needed)
        return self._filtered(starts, condition), known | needed

    def _filtered(self, starts: Starts, condition: Expression) -> Starts:
        if not len(starts.codes):
            return starts
        evaluator, plan = self._evaluator, self._evaluator.plan(condition)
        holding, undefined = evaluator.where(plan, self._codes.decode(starts.codes, plan.reads), len(starts.codes))
        holding, undefined = (evaluator.sets.meets(each, starts.members) for each in (holding, undefined))
        for row in np.flatnonzero(undefined != NOBODY)[:1].tolist():
            self._report(starts.codes[row], undefined[row])
        return Starts(starts.codes, holding).where(holding != NOBODY)

    def _assigned(self, starts: Starts, name: str, value: Expression) -> Starts:
        """Each state with the variable set to `value`, or to the nearest value in its range."""
        evaluator, (low, high) = self._evaluator, self._codes.ranges[name]
        plan = evaluator.plan(value)
        found = evaluator.pieces([plan], self._codes.decode(starts.codes, plan.reads), len(starts.codes))
        values: Column = np.where(is_faulty(found.value()), low, found.value()).clip(low, high).astype(np.int64)
        members = evaluator.sets.meets(found.members, starts.members[found.row])
        starts = Starts(starts.codes[found.row] + self._codes.shift(name, values - low), members)
        self._check(int(np.count_nonzero(members)))
        return starts.where(members != NOBODY)

    def _extended(self, starts: Starts, known: frozenset[str], wanted: frozenset[str]) -> Starts:
        """Each state with all values of the `wanted` variables. Some that lead to no initial state may be left out."""
        names = sorted(wanted - known)
        if names and len(starts.codes) * math.prod(self._codes.sizes[name] for name in names) > _FEW_CANDIDATES:
            return self._bisected(starts, known, names)
        for name in names if len(starts.codes) else ():
            row, digit = np.divmod(np.arange(len(starts.codes) * self._codes.sizes[name]), self._codes.sizes[name])
            starts = Starts(starts.codes[row] + self._codes.shift(name, digit), starts.members[row])
        return starts

    def _bisected(self, starts: Starts, known: frozenset[str], names: list[str]) -> Starts:
        """`_extended` where there are too many combinations: interval arithmetic on the whole condition prunes them."""
        codes, reads = self._codes, frozenset(names_in(self._whole))
        inputs = {name: Interval(*[each * 1.0] * 2) for name, each in codes.decode(starts.codes, known & reads).items()}
        for term in reads - self._variables:
            inputs[term] = Interval.around(self._evaluator.terms.terms[term_number(term)].values.tolist())
        ranges = {name: ends for name, ends in codes.ranges.items() if name in names or name in reads - known}
        row, values = candidates(self._whole, inputs, ranges, len(starts.codes), self._check)
        distinct = number_columns([row, *(values[name] for name in names)], len(row))[1]
        return Starts(starts.codes[row] + codes.encode(values, names, len(row)), starts.members[row]).where(distinct)

    def _check(self, count: int) -> None:
        self._evaluator.budget.check()
        if count > _FEW_CANDIDATES:
            check_states(count, self._evaluator.budget.limits, self._place)

    def _distinct(self, options: list[Starts]) -> Starts:
        codes, members = map(np.concatenate, zip(*options, strict=True))
        codes, number = np.unique(codes, return_inverse=True)
        return Starts(codes, self._evaluator.sets.unions(number, members, len(codes)))


def _is_setting(condition: Expression) -> bool:
    """Whether it is like `x=3`, `b` or `!b`: it has a value everywhere, and narrows the search most."""
    simple = condition.head in (("=",), "!") or isinstance(condition, Name)
    return simple and not any(operand.operands for operand in condition.operands)
