"""The program that Storm explores for a chunk of environments.

The environment is one more variable. A prelude counts through the initial states and enters each; after it the
variable PRELUDE is 0. Probabilities are whole weights, to be divided by their sum.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import NamedTuple

import numpy as np

from memdp_storm.builders.prism import ratios, terms
from memdp_storm.builders.prism.families import Family
from memdp_storm.builders.prism.integer_encoder import ENVIRONMENT, Bounds, Lowering
from memdp_storm.builders.prism.terms import EXACT, ONE, Term
from memdp_storm.builders.state_table import States
from memdp_storm.language.semantics.program import Program
from memdp_storm.language.syntax.tree import Assignment, Command, Expression, Literal, Type, Update
from memdp_storm.storm.exploration import STOP
from memdp_storm.support.errors import LimitError
from memdp_storm.support.ragged import Ints

PRELUDE = "k"


@dataclass(frozen=True, eq=False)
class Translation:
    text: str
    names: Mapping[str, str]  # Storm's name for each variable
    labels: Mapping[str, str]  # the user's action for each of Storm's
    families: Sequence[Family]  # by Storm's index of a command
    exact: bool  # whether the weights are too large for floating point
    suspects: list[Command]  # those that may be wrong, without Storm noticing
    unproven: list[Expression]  # those whose values, by the variables' ranges, may be too large for floating point


def translate(
    program: Program,
    families: Sequence[Family],
    starts: States,
    stop: Expression,
    declared: Bounds,
    reached: Bounds | None = None,
) -> Translation:
    """The environments of `starts` are numbered from 0, and Storm's first commands are the families, in order."""
    chunk, position = np.unique(starts.environment, return_inverse=True)
    writer = _Writer(Lowering(program, chunk, declared, reached))
    modules = [
        writer.module(number, program.modules[number].commands, owned)
        for number, owned in groupby(families, key=lambda family: family.module)
    ]
    label = f'label "{STOP}" = {PRELUDE}=0 & {writer.lowering.term(stop).text};'
    declarations, prelude = _prelude(writer.lowering, position, starts.valuations)
    return Translation(
        text="\n".join(["mdp", *declarations, *modules, prelude, label, ""]),
        names=writer.lowering.names,
        labels={name: action for action, name in writer.labels.items()},
        families=families,
        exact=writer.exact,
        suspects=writer.suspects,
        unproven=writer.lowering.unproven,
    )


def _prelude(lowering: Lowering, environment: Ints, valuations: Ints) -> tuple[list[str], str]:
    """The declarations of all variables, and the module that gives them their initial values."""
    settings = [(ENVIRONMENT, (0, lowering.count - 1), environment)]
    settings += [
        (term.text, (term.low, term.high), np.array(row)[environment]) for row, term in lowering.tables.items()
    ]
    settings += zip(lowering.names.values(), lowering.ranges.values(), valuations.T, strict=True)
    declarations = [f"global {name} : [{low}..{high}];" for name, (low, high), _ in settings]
    entering = "&".join(
        f"({name}'={terms.lookup(values.tolist(), f'({PRELUDE}-1)').text})" for name, _, values in settings
    )
    module = f"""module prelude
{PRELUDE} : [0..{len(environment)}] init 1;
[] {PRELUDE}>0 & {PRELUDE}<{len(environment)} -> ({PRELUDE}'={PRELUDE}+1);
[] {PRELUDE}>0 -> ({PRELUDE}'=0)&{entering};
endmodule"""
    return declarations, module


class _Texts(NamedTuple):
    """The expressions of a command, for Storm."""

    guard: str
    weights: list[str]  # by update
    values: list[str]  # by assignment, through all updates


class _Writer:
    def __init__(self, lowering: Lowering) -> None:
        self.lowering = lowering
        self.labels = {"": ""}
        self.suspects: list[Command] = []
        self._heaviest: dict[str, dict[int, float]] = defaultdict(dict)  # by action and module: bounds a sum of weights

    @property
    def exact(self) -> bool:
        """Synchronising commands multiply their weights."""
        joint = (math.prod(each.values()) if action else max(each.values()) for action, each in self._heaviest.items())
        return max(joint, default=0) > EXACT

    def module(self, number: int, commands: Sequence[Command], families: Iterable[Family]) -> str:
        texts = [self._texts(number, command) for command in commands]
        return "\n".join(
            [f"module m{number}", *(self._command(each, commands, texts) for each in families), "endmodule"]
        )

    def _command(self, family: Family, commands: Sequence[Command], texts: Sequence[_Texts]) -> str:
        names, positions = self.lowering.names, list(family.members.values())
        guards, weights, values = zip(*(texts[position] for position in positions), strict=True)
        chosen = (family.choose(column, names) for column in zip(*values, strict=True))
        branches = [
            f"{family.choose(column, names)}:"
            + ("&".join(f"({names[each.name]}'={next(chosen)})" for each in update.assignments) or "true")
            for column, update in zip(zip(*weights, strict=True), commands[positions[0]].updates, strict=True)
        ]
        label = self.labels.setdefault(family.action, f"a{len(self.labels)}")
        return f"[{label}] {family.choose(guards, names)} & {PRELUDE}=0 -> {' + '.join(branches)};"

    def _texts(self, module: int, command: Command) -> _Texts:
        guard = self.lowering.term(command.guard)
        weights, sound = self._weights(command.updates)
        values = [self._value(assignment) for update in command.updates for assignment in update.assignments]
        if guard.partial or not sound or any(value.partial for value in values):
            self.suspects.append(command)
        heaviest = self._heaviest[command.action]
        load = max(sum(weight.high for weight in weights), *(weight.peak for weight in weights))
        if load == math.inf:
            raise LimitError("these probabilities are too long once their formulas are written out", command.place)
        heaviest[module] = max(heaviest.get(module, 1), min(load, EXACT + 1))
        return _Texts(guard.text, [weight.text for weight in weights], [value.text for value in values])

    def _weights(self, updates: tuple[Update, ...]) -> tuple[list[Term], bool]:
        """The weights, and whether the probabilities are sure to be a distribution."""
        probabilities = [update.probability for update in updates]
        if len(updates) == 1 and isinstance(probabilities[0], Literal):
            return [ONE], probabilities[0].value == 1
        lowered = [self.lowering.probability(probability) for probability in probabilities]
        weights = [terms.at_least(weight, 0) for weight in ratios.common(lowered)[0]]
        partial = any(ratio.partial for ratio in lowered) or any(weight.partial for weight in weights)
        return weights, not partial and self.lowering.add_up_to_one(probabilities)

    def _value(self, assignment: Assignment) -> Term:
        value = self.lowering.term(assignment.value)
        return (
            value._replace(text=f"({value.text}?1:0)") if self.lowering.types[assignment.name] is Type.BOOL else value
        )
