"""Building the graph that all environments of a program share, at a cost that follows its distinct distributions."""

from collections.abc import Callable, Mapping
from contextlib import nullcontext, suppress
from dataclasses import replace
from functools import cache
from typing import NoReturn

import numpy as np

from memdp_storm.builders.prism import diagnosis
from memdp_storm.builders.prism.choices import ChoiceBuilder, Firings
from memdp_storm.builders.prism.commands import Remark
from memdp_storm.builders.prism.exploration import Exploration, Witness
from memdp_storm.builders.prism.initial_states import InitialStates, Starts, widest_ranges
from memdp_storm.builders.prism.origins import Origins
from memdp_storm.builders.prism.parameter_terms import ParameterTerms, TermCollector
from memdp_storm.builders.prism.pieces import Columns, PieceEvaluator
from memdp_storm.builders.prism.rewards import RewardBuilder
from memdp_storm.builders.prism.state_codes import StateCodes
from memdp_storm.builders.prism.successors import Successors
from memdp_storm.builders.prism.templates import expressions_of, with_expressions
from memdp_storm.builders.source import Request
from memdp_storm.builders.state_table import States, booleans, describe_environment
from memdp_storm.language.semantics.parameters import where
from memdp_storm.language.semantics.program import BUILT_IN_LABELS, Environments, Program, combinations
from memdp_storm.language.syntax.traversal import names_in
from memdp_storm.language.syntax.tree import (
    FALSE,
    Case,
    Cases,
    Chain,
    Command,
    Expression,
    Literal,
    Name,
    Operation,
    Variable,
    joined,
    quoted,
)
from memdp_storm.model.family.family import Factor, Family, TaggedRewards
from memdp_storm.model.family.member_sets import EVERYONE, NOBODY, Member, MemberSet
from memdp_storm.model.memdp import Memdp
from memdp_storm.support.bit_sets import EnvironmentSet, from_flags, to_flags
from memdp_storm.support.budget import Budget
from memdp_storm.support.errors import InputError
from memdp_storm.support.ragged import Ints, owners
from memdp_storm.support.unique import number_rows

_UNDEFINED = Operation("mod", (Literal(0), Literal(0)))


class SharedGraph:
    """One build. A fault is an error only where some member meets it. `warnings` has a text for each topic.

    If it `is_listed`, there is one factor, with a value for each class of environments that the model treats alike.
    """

    def __init__(self, program: Program, request: Request, budget: Budget, *, is_listed: bool) -> None:
        self._program, self._request, self._is_listed = program, request, is_listed
        self._factors = (program.environments,) if is_listed else program.factors
        self.warnings: dict[str, str] = {}
        collector = TermCollector(self._factors, budget)
        plain = collector.without_parameters
        varying = {each.name: each for each in program.variables if names_in(*each.bounds)}
        commands = [_with_range_checks(command, varying) for command in program.commands]
        commands = (
            [with_expressions(each, map(plain, expressions_of(each))) for each in commands]
            if program.parameters
            else commands
        )
        bounds = {each.name: (plain(each.bounds[0]), plain(each.bounds[1])) for each in program.variables}
        self._initial = plain(_initial_condition(program))
        self._within = plain(joined("&", [_in_range(Name(name), each) for name, each in varying.items()]))
        self._stop = plain(request.stop)
        self._labels = {name: plain(expression) for name, expression in request.labels}
        self._priorities = {name: plain(_first_match(program.priorities[name])) for name in request.priorities}
        self._rewards = {
            name: [Case(plain(each.guard), plain(each.value), each.action) for each in program.rewards[name].cases]
            for name in request.rewards
        }
        self.terms = ParameterTerms(collector, merges_alike=is_listed)
        self._evaluator, self._sets = PieceEvaluator(self.terms, budget), self.terms.sets
        self._codes = StateCodes(program.scope.variables, widest_ranges(program, bounds, self._evaluator))
        self._successors = Successors(commands, Origins(program), self._codes, self._evaluator, program.place)
        self._starts = self._initial_states()
        self._explored = self._exploration(self._stop)

    def memdp(self) -> Memdp:
        """The MEMDP with all environments. The build must be one that `is_listed`."""
        classes, count = self.terms.merged[0], self.terms.size

        def environments(members: MemberSet) -> EnvironmentSet:
            mask = self._sets.hull(members)[0]
            return mask if count == len(classes) else from_flags(to_flags(mask, count)[classes])

        family = self.family()
        del self._explored  # or its memory would add to the peak
        return family.listed(self._factors[0].names, cache(environments), self._evaluator.budget)

    def family(self) -> Family:
        explored, program = self._explored, self._program
        explored.run(self._report_fault)
        for remark in (Remark.RESCALED, Remark.ROUNDED):
            if witness := explored.witness(*explored.remarked(remark), is_thorough=False):
                self.warnings[str(remark.name)] = diagnosis.warning(program, remark, self._state(witness))
        states = np.flatnonzero(explored.present)
        valuations = self._valuations(self._codes.decode(explored.codes[states]), len(states))
        order = number_rows(valuations)[1]
        states, valuations = states[order], valuations[order]
        is_chain = program.kind == "dtmc"
        ambiguous = states[:0] if is_chain else self._ambiguous()
        builder = ChoiceBuilder(explored, states, ambiguous, is_chain=is_chain, keeps_labels=program.has_origins)
        choices, firings = builder.build(with_firings=bool(self._rewards))
        self._warn_of_deadlocks(states, choices.stuck)
        starters = np.full(len(explored.codes), NOBODY)
        starters[: len(explored.starters)] = explored.starters
        initial = starters[states]
        columns = self._codes.decode(explored.codes[states]) | {
            quoted("init"): initial,
            quoted("deadlock"): choices.stuck,
        }
        rewards = self._reward_structures(states, columns, owners(choices.first_choice), firings) if firings else {}
        return Family(
            tuple(Factor(each.names, each.columns) for each in self._factors),
            tuple(program.parameters),
            self._sets,
            *choices[:-1],
            actions=builder.actions,
            numbers=tuple(self._successors.pool.numbers),
            initial={state: int(initial[state]) for state in np.flatnonzero(initial != NOBODY).tolist()},
            present=explored.present_sets(states),
            variables=tuple(self._codes.types),
            boolean=tuple(booleans(self._codes.types).values()),
            valuations=valuations,
            labels={name: self._label(name, expression, states, columns) for name, expression in self._request.labels},
            priorities={name: self._priority(name, states, columns) for name in self._priorities},
            rewards=rewards,
        )

    def _initial_states(self) -> Starts:
        condition = _initial_condition(self._program)

        def report(code: int, members: MemberSet) -> NoReturn:
            self._state_with(code, self._sets.first(members)).evaluate(condition)
            raise InputError("this is undefined in some state", condition.place)

        search = InitialStates(self._codes, self._evaluator, self._program.place, report)
        starts = search.satisfying(self._initial, self._within)
        if (missing := self._sets.complement(self._sets.union(np.unique(starts.members).tolist()))) != NOBODY:
            notes = where(self._environment(self._sets.first(missing)), 0)
            raise InputError("there is no initial state: no state satisfies this", condition.place, notes)
        return starts

    def _exploration(self, stop: Expression) -> Exploration:
        return Exploration(self._successors, self._evaluator.plan(stop), *self._starts, self._program.place)

    def _ambiguous(self) -> Ints:
        """The keys of state and label where some member of the whole model has several choices.

        Names must not depend on where a build stops, so in doubt the model is explored to its end.
        """
        explored = self._explored
        state, label, members = explored.clashes
        is_open = explored.present[state] != 0
        key, state, members = (
            (state * len(self._successors.origins.labels) + label)[is_open],
            state[is_open],
            members[is_open],
        )
        is_met = members == EVERYONE
        is_met[~is_met] = explored.some_reaching(state[~is_met], members[~is_met]) != NOBODY
        if explored.stopping.any() and len(doubtful := np.flatnonzero(~np.isin(key, key[is_met]))):
            whole = self._exploration(FALSE)
            whole.run(None)
            same = whole.numbers.find(explored.codes[state[doubtful]])
            is_met[doubtful] = whole.some_reaching(same, members[doubtful]) != NOBODY
        return key[is_met]

    def _label(self, name: str, written: Expression, states: Ints, columns: Columns) -> Ints:
        holding, undefined = self._evaluator.where(self._evaluator.plan(self._labels[name]), columns, len(states))
        if witness := self._explored.witness(states, undefined):
            row, alone = int(np.argmax(states == witness.state)), self._sets.of_member(witness.member)
            flags = {n: np.array([self._sets.intersect(columns[quoted(n)][row], alone)]) for n in BUILT_IN_LABELS}
            replace(self._state(witness), labels=flags).evaluate(written)
        return holding

    def _priority(self, name: str, states: Ints, columns: Columns) -> Ints:
        """A state must have one priority for all members."""
        block, explored = self._program.priorities[name], self._explored
        found = self._evaluator.pieces([self._evaluator.plan(self._priorities[name])], columns, len(states))
        row, members = found.row, found.members
        value = np.where(found.faulty(), -1, found.value()).clip(-1, 2**31).astype(np.int64)
        is_wrong = (value < 0) | (value == 2**31)
        if witness := explored.witness(states[row[is_wrong]], members[is_wrong]):
            diagnosis.priority(block, self._state(witness))
        kept = ~is_wrong & explored.may_reach(states[row], members)
        row, members, value = row[kept], members[kept], value[kept]
        if _changes(row, value).any():
            members = explored.reaching(states[row], members)
            row, members, value = (each[members != NOBODY] for each in (row, members, value))
        for piece in np.flatnonzero(_changes(row, value))[:1].tolist():
            one, other = (Witness(states[row[each]], self._sets.first(members[each])) for each in (piece + 1, piece))
            notes = [
                f"it is {value[piece + 1]} {self._state(one).where(0)},",
                f"but {value[piece]} in {describe_environment(self._environment(other.member), 0)}",
                "a parity objective is one for all environments: only F, G and U may depend on what is hidden",
            ]
            raise InputError(f'the priority "{block.name}" depends on the environment', block.place, notes)
        priority = np.zeros(len(states), np.int64)
        priority[row] = value
        return priority

    def _reward_structures(
        self, states: Ints, columns: Columns, source: Ints, firings: Firings
    ) -> dict[str, TaggedRewards]:
        builder, structures = RewardBuilder(self._explored, states, columns, source, firings), {}
        for name, cases in self._rewards.items():
            block = self._program.rewards[name]
            with nullcontext() if self._request.needs_rewards else suppress(InputError):
                diagnosis.check_rewarded_actions(self._program, block)
                structures[name] = builder.build(cases, block.is_averaged, self._reward_check(block))
                if builder.rounded is not None:
                    place = block.cases[builder.rounded].value.place
                    self.warnings.setdefault(str(Remark.ROUNDED.name), diagnosis.rounding(place, "this reward"))
        return structures

    def _reward_check(self, block: Cases) -> Callable[[int, Ints, Ints], None]:
        def check(line: int, state: Ints, members: Ints) -> None:
            if witness := self._explored.witness(state[members != NOBODY], members[members != NOBODY]):
                self._state(witness).evaluate(block.cases[line].guard)
                self._state(witness).evaluate(block.cases[line].value)

        return check

    def _report_fault(self, witness: Witness) -> NoReturn:
        state = self._state(witness)
        state.evaluate(self._request.stop)
        diagnosis.check_commands(self._program, state)
        raise AssertionError(f"the exploration has met a fault that is none, {state.where(0)}")

    def _warn_of_deadlocks(self, states: Ints, stuck: Ints) -> None:
        """Only for a family. For listed members `Source.build` warns, with a count from the finished MEMDP."""
        if not self._is_listed and (witness := self._explored.witness(states, stuck, is_thorough=False)):
            text = f"deadlock: states without an action get a self-loop, as {self._state(witness).where(0)}"
            self.warnings["deadlock"] = f"{self._program.place.file}: {text}"

    def _state(self, witness: Witness) -> States:
        return self._state_with(self._explored.codes[witness.state], witness.member)

    def _state_with(self, code: int, member: Member) -> States:
        valuations = self._valuations(self._codes.decode(np.array([code], self._codes.dtype)), 1)
        return States(self._codes.types, self._environment(member), np.zeros(1, np.int64), valuations)

    def _environment(self, member: Member) -> Environments:
        values = zip(self._factors, self.terms.listed_values(member), strict=True)
        factors = [factor.subset(np.array([value])) for factor, value in values]
        return combinations(factors, self._program.parameters, self._program.limits, self._program.place)

    @staticmethod
    def _valuations(columns: Columns, rows: int) -> Ints:
        return np.array(list(columns.values()), np.int64).reshape(len(columns), rows).T


def _changes(row: Ints, value: Ints) -> Ints:
    """For each piece but the last, whether the next one is in its row and has another value."""
    return (row[1:] == row[:-1]) & (value[1:] != value[:-1])


def _initial_condition(program: Program) -> Expression:
    settings: list[Expression] = [
        Chain(("=",), (Name(each.name), each.initial), each.place) for each in program.variables if each.initial
    ]
    return program.initial or joined("&", settings)


def _first_match(block: Cases) -> Expression:
    """The priority, or -1 if no line matches."""
    lines = [each for case in block.cases for each in (case.guard, case.value)]
    return Operation("?", (*lines, Literal(-1))) if lines else Literal(-1)


def _in_range(value: Expression, variable: Variable) -> Expression:
    low, high = variable.bounds
    return joined("&", [Chain(("<=",), (low, value)), Chain(("<=",), (value, high))])


def _with_range_checks(command: Command, varying: Mapping[str, Variable]) -> Command:
    """A value outside a range that depends on the member becomes undefined."""
    if not varying:
        return command
    expressions: list[Expression] = [command.guard]
    for update in command.updates:
        expressions.append(update.probability)
        for each in update.assignments:
            is_checked = each.name in varying
            check = is_checked and Operation("?", (_in_range(each.value, varying[each.name]), each.value, _UNDEFINED))
            expressions.append(check or each.value)
    return with_expressions(command, iter(expressions))
