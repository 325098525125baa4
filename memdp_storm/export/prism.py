"""Plain PRISM for an explicit MDP, chain or POMDP: a variable numbers the states, and each choice is a command."""

from collections.abc import Iterator, Sequence
from fractions import Fraction
from functools import cache

import numpy as np

from memdp_storm.export.explicit import ExportedModel
from memdp_storm.export.names import identifiers
from memdp_storm.language.printers.portable import fresh_name, show_portable
from memdp_storm.language.semantics.program import BUILT_IN_LABELS
from memdp_storm.language.syntax.tree import Literal
from memdp_storm.model.numbers import Numbers
from memdp_storm.model.rewards import PartRewards
from memdp_storm.support.budget import Budget
from memdp_storm.support.ragged import Ints

_WIDEST_DISJUNCTION = 32  # longer ones are nested, as parsers recurse on them


def prism_text(explicit: ExportedModel, budget: Budget, observables: Sequence[str] = ()) -> str:
    """The model as a PRISM program, which is a POMDP if `observables` are given."""
    return _Printer(explicit).text(budget, observables)


class _Printer:
    def __init__(self, explicit: ExportedModel) -> None:
        self._explicit = explicit
        names = identifiers(explicit.variables)
        self._variables = [names[variable] for variable in explicit.variables]
        self._state = fresh_name("state", self._variables)
        self._actions = identifiers(filter(None, explicit.actions or ())) | {"": ""}
        self._values = [
            [
                str(bool(value)).lower() if flag else str(value)
                for value, flag in zip(row, explicit.boolean, strict=True)
            ]
            for row in explicit.valuations.tolist()
        ]
        self._number = cache(_number)

    def text(self, budget: Budget, observables: Sequence[str]) -> str:
        explicit = self._explicit
        lines = [*explicit.comments(), "dtmc" if explicit.actions is None else "pomdp" if observables else "mdp", ""]
        if observables:
            names = (self._variables[explicit.variables.index(name)] for name in observables)
            lines += [f"observables {', '.join(names)} endobservables", ""]
        lines += [f"module {fresh_name('explicit', [self._state, *self._variables])}", *self._declarations(), ""]
        for state, choices in enumerate(explicit.choices()):
            budget.check()
            lines += (self._command(state, action, branches) for action, branches in choices)
        lines += ["endmodule", ""]
        if len(explicit.initial) > 1:
            lines += [f"init {_any_of([self._exactly(state) for state in explicit.initial])} endinit", ""]
        for label, name in identifiers(explicit.labels, BUILT_IN_LABELS).items():
            lines.append(f'label "{name}" = {self._among(np.flatnonzero(explicit.labels[label]))};')
        for name, structure in explicit.structures().items():
            lines += ["", f'rewards "{name}"', *(list(self._rewards(structure)) or ["  true : 0;"]), "endrewards"]
        return "\n".join([*lines, ""])

    def _rewards(self, structure: PartRewards) -> Iterator[str]:
        actions, source = self._explicit.actions, self._explicit.mdp.source
        for state, reward in _not_zero(structure.state):
            yield f"  {self._state}={state} : {self._number(reward)};"
        for choice, reward in _not_zero(structure.choice):
            action = self._actions[actions[choice] if actions else ""]
            yield f"  [{action}] {self._state}={source[choice]} : {self._number(reward)};"

    def _declarations(self) -> list[str]:
        explicit, start = self._explicit, self._explicit.initial[0]
        types = [
            "bool" if flag else f"[{column.min()}..{max(column.max(), column.min() + 1)}]"
            for column, flag in zip(explicit.valuations.T, explicit.boolean, strict=True)
        ]
        declared = [(self._state, f"[0..{max(explicit.mdp.states - 1, 1)}]", str(start))]
        declared += zip(self._variables, types, self._values[start], strict=True)
        if len(explicit.initial) > 1:
            return [f"  {name} : {kind};" for name, kind, _ in declared]
        return [f"  {name} : {kind} init {value};" for name, kind, value in declared]

    def _command(self, state: int, action: str, branches: list[tuple[int, Fraction]]) -> str:
        updates = " + ".join(f"{self._number(chance)}:{self._update(state, target)}" for target, chance in branches)
        return f"  [{self._actions[action]}] {self._state}={state} -> {updates};"

    def _update(self, state: int, target: int) -> str:
        columns = zip(self._variables, self._values[state], self._values[target], strict=True)
        return f"({self._state}'={target})" + "".join(f"&({name}'={new})" for name, old, new in columns if old != new)

    def _exactly(self, state: int) -> str:
        pairs = [(self._state, str(state)), *zip(self._variables, self._values[state], strict=True)]
        return " & ".join(f"{name}={value}" for name, value in pairs)

    def _among(self, states: Ints) -> str:
        stretches = np.split(states, np.flatnonzero(np.diff(states) > 1) + 1) if len(states) else []
        name = self._state
        return _any_of(
            [f"{name}={run[0]}" if len(run) == 1 else f"{name}>={run[0]} & {name}<={run[-1]}" for run in stretches]
        )


def _not_zero(numbers: Numbers) -> Iterator[tuple[int, Fraction]]:
    return ((row, number) for row, index in enumerate(numbers.position.tolist()) if (number := numbers.distinct[index]))


def _number(number: Fraction) -> str:
    if number < 0:
        return f"-{_number(-number)}"
    return show_portable(Literal(1 if number == 1 else number))


def _any_of(conditions: list[str]) -> str:
    while len(conditions) > _WIDEST_DISJUNCTION:
        firsts = range(0, len(conditions), _WIDEST_DISJUNCTION)
        conditions = [f"({' | '.join(conditions[first : first + _WIDEST_DISJUNCTION])})" for first in firsts]
    return " | ".join(conditions) or "false"
