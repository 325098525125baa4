"""A network of automata as PRISM's modules, with its rewards.

Each instance becomes a module, and each synchronisation vector an action of its own, so that the product is left to
the builder. Only where modules can't say what happens are edges multiplied out: if several instances write one
variable, if one reads what another has written at a lower index, or if they write what a reward depends on.
"""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import groupby, product
from operator import attrgetter
from typing import NamedTuple

from memdp_storm.builders.jani.network import SILENT, AutomataNetwork, Edge, SyncVector
from memdp_storm.builders.jani.typed_terms import binary, conditional, undefined
from memdp_storm.builders.jani.variables import Write, value_after
from memdp_storm.builders.sums import TOLERANCE
from memdp_storm.language.semantics.substitution import substitute
from memdp_storm.language.syntax.traversal import names_in
from memdp_storm.language.syntax.tree import (
    TRUE,
    Assignment,
    Case,
    Cases,
    Command,
    Expression,
    Literal,
    Module,
    Name,
    Origin,
    Type,
    Update,
    joined,
)
from memdp_storm.support.errors import LimitError

_MOST_UPDATES = 200_000  # in the product of one vector's edges; checking so many takes about a minute
_ZERO = Literal(0)


class RewardExpression(NamedTuple):
    """It is accumulated on each step, after the assignments, or on each exit from a state, or both."""

    expression: Expression
    on_steps: bool
    on_exit: bool


class _JointEdge(NamedTuple):
    command: Command  # still without its action
    rewards: tuple[Expression, ...]  # the mean over the destinations, for each reward that is accumulated on steps


def compose(
    network: AutomataNetwork, rewards: Mapping[str, RewardExpression]
) -> tuple[tuple[Module, ...], tuple[Cases, ...]]:
    composer = _Composer(network, {name: each.expression for name, each in rewards.items() if each.on_steps})
    for vector in network.vectors:
        composer.add(vector)
    pairs = zip(network.instances, composer.commands, strict=True)
    modules = (Module(instance.name, (), tuple(commands), instance.place) for instance, commands in pairs)
    structures = []
    for name, reward in rewards.items():
        cases = (*[Case(TRUE, reward.expression)] * reward.on_exit, *composer.cases[name])
        structures.append(Cases(name, cases, reward.expression.place, is_averaged=name in composer.averaged))
    return tuple(modules), tuple(structures)


class _Composer:
    def __init__(self, network: AutomataNetwork, rewards: Mapping[str, Expression]) -> None:
        self.network, self.rewards = network, rewards
        self.commands: list[list[Command]] = [[] for _ in network.instances]
        self.cases: dict[str, list[Case]] = defaultdict(list)
        self.averaged: set[str] = set()
        self._rewarded = frozenset(names_in(*rewards.values()))
        self._reset = {name: each.initial for name, each in network.variables.transient.items() if each.initial}
        self._actions = 0

    def add(self, vector: SyncVector) -> None:
        """Edges with different rewards get different actions, since PRISM gives a reward to an action."""
        edges = {
            instance: [edge for edge in self.network.instances[instance].edges if edge.action == action]
            for instance, action in vector.inputs
        }
        if not all(edges.values()):
            return
        merged = self._entangled(edges) or [next(iter(edges))]
        if len(merged) > 1 and math.prod(sum(len(e.destinations) for e in edges[m]) for m in merged) > _MOST_UPDATES:
            message = f"the edges that share variables in this step combine in more than {_MOST_UPDATES:,} ways"
            raise LimitError(message, vector.place)
        by_rewards: dict[tuple[Expression, ...], list[Command]] = defaultdict(list)
        for combination in product(*(edges[instance] for instance in merged)):
            joint = self._joint(combination, vector.result, self.rewards)
            by_rewards[joint.rewards].append(joint.command)
        others = {
            instance: [self._joint([edge], vector.result, {}).command for edge in own]
            for instance, own in edges.items()
            if instance not in merged
        }
        for values, commands in by_rewards.items():
            earned = {name: value for name, value in zip(self.rewards, values, strict=True) if not _is_zero(value)}
            self._actions += 1
            is_plain = vector.result == SILENT and not others and not earned
            action = "" if is_plain else f"{vector.result}:{self._actions}"
            for instance, own in ((merged[0], commands), *others.items()):
                self.commands[instance] += (replace(command, action=action) for command in own)
            for name, value in earned.items():
                self.cases[name].append(Case(TRUE, value, action))

    def _entangled(self, edges: Mapping[int, Sequence[Edge]]) -> list[int]:
        """The instances whose edges must be multiplied out."""
        writes = {instance: [write for edge in own for write in edge.writes] for instance, own in edges.items()}
        first_written: dict[str, dict[int, int]] = defaultdict(dict)  # by name and instance, the lowest level
        for instance, own in writes.items():
            for write in sorted(own, key=attrgetter("level")):
                first_written[write.name].setdefault(instance, write.level)
        found: set[int] = set()
        for name, writers in first_written.items():
            if name in self._rewarded or (len(writers) > 1 and name not in self._reset):
                found.update(writers)
        has_levels = len({write.level for own in writes.values() for write in own}) > 1
        for reader, own in writes.items() if has_levels else ():
            for write in own:
                for name in names_in(write.condition, write.value):
                    earlier = {writer for writer, level in first_written[name].items() if level < write.level}
                    found |= earlier | {reader} if earlier - {reader} else set()
        return sorted(found)

    def _joint(self, edges: Sequence[Edge], label: str, rewards: Mapping[str, Expression]) -> _JointEdge:
        """The edges of different instances, taken together."""
        place = edges[0].place
        chances = [self._probabilities(edge, checked=len(edges) > 1) for edge in edges]
        updates, outcomes = [], []
        for factors, parts in zip(product(*chances), product(*(edge.destinations for edge in edges)), strict=True):
            writes = [write for destination in parts for write in destination.writes]
            values = self._executed(writes)
            places = {write.name: write.place for write in writes if write.name not in self._reset}
            assignments = (Assignment(name, values[name], where) for name, where in places.items())
            updates.append(Update(joined("*", factors), tuple(assignments)))
            outcomes.append([substitute(reward, values) for reward in rewards.values()])
        means = []
        for name, earned in zip(rewards, zip(*outcomes, strict=True), strict=True):
            if differ := len(set(earned)) > 1:
                self.averaged.add(name)
            means.append(_mean(earned, [update.probability for update in updates]) if differ else earned[0])
        guard, origin = joined("&", [edge.guard for edge in edges]), Origin(label, tuple(e.number for e in edges))
        return _JointEdge(Command("", guard, tuple(updates), place, origin), tuple(means))

    def _probabilities(self, edge: Edge, *, checked: bool) -> list[Expression]:
        """The probabilities of an edge's destinations.

        If `checked`, the first is undefined unless they are a distribution: in a product, two faults could cancel.
        """
        first, *rest = probabilities = [destination.probability for destination in edge.destinations]
        if not checked:
            return probabilities
        total = joined("+", probabilities)
        negative = joined("|", [binary("<", each, _ZERO) for each in probabilities])
        wrong = joined("|", (binary("<", total, Literal(1 - TOLERANCE)), binary(">", total, Literal(1 + TOLERANCE))))
        for fault, message in ((wrong, "don't add up to 1"), (negative, "include a negative one")):
            text = f"the probabilities of this edge {message}"
            first = conditional(fault, undefined(Type.DOUBLE, text, edge.place, self.network.witness), first)
        return [first, *rest]

    def _executed(self, writes: Sequence[Write]) -> dict[str, Expression]:
        """The values after a step, in terms of those before it. Transient variables start from their initial values."""
        values, witness = dict(self._reset), self.network.witness
        for _, together in groupby(sorted(writes, key=attrgetter("level")), attrgetter("level")):
            by_name: dict[str, list[Write]] = defaultdict(list)
            for write in together:
                by_name[write.name].append(write)
            before = {name: value for name, value in values.items() if name != witness.name}  # it must stay a variable
            values |= {
                name: substitute(value_after(own, Name(name, own[0].place), witness), before)
                for name, own in by_name.items()
            }
        return values


def _is_zero(value: Expression) -> bool:
    return isinstance(value, Literal) and value.value == 0


def _mean(values: Sequence[Expression], probabilities: list[Expression]) -> Expression:
    """A value with probability 0 is not evaluated, and a sum of probabilities that is only nearly 1 is rescaled."""
    shares = [
        conditional(binary("=", probability, _ZERO), _ZERO, binary("*", probability, value))
        for probability, value in zip(probabilities, values, strict=True)
    ]
    return substitute(binary("/", joined("+", shares), joined("+", probabilities)), {})
