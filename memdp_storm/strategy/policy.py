"""A user's own memoryless policy, as a table or a function, and the strategy that it is on a model."""

import os
import re
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from fractions import Fraction
from itertools import accumulate
from math import isfinite, lcm
from numbers import Integral, Real
from typing import TypeAlias

from memdp_storm.model.memdp import Memdp
from memdp_storm.model.parts import DEADLOCK, DECIDED
from memdp_storm.model.transforms.unequal_actions import UnequalActions
from memdp_storm.strategy.action_names import enabled_actions, label_of, may_mean, meant_actions
from memdp_storm.strategy.graph import ActionNode, Move, Node, RandomNode, StrategyGraph
from memdp_storm.strategy.strategy import Strategy
from memdp_storm.support.bit_sets import EnvironmentSet
from memdp_storm.support.budget import Budget, Limits
from memdp_storm.support.errors import InputError, MemdpWarning, Place, suggestion
from memdp_storm.support.spreadsheets import Spreadsheet, read_spreadsheet
from memdp_storm.support.text import listing

PolicyFunction: TypeAlias = Callable[[dict[str, int | bool]], str | Mapping[str, float] | None]

_TABLE_SUFFIXES = (".csv", ".tsv")
ACTION, COMMENT = "action", "comment"  # the columns of a table that are no variables
_SUM_TOLERANCE = 1e-5  # as for a model's probabilities


@dataclass(frozen=True)
class Decision:
    weights: Mapping[str, int]  # by action; positive, in proportion to the probabilities
    place: Callable[[], Place | None] = lambda: None


class Policy(ABC):
    """A memoryless policy. It has no claim, and becomes a strategy over the states that it reaches in a model."""

    property = model = ""  # as in `Strategy`
    path: str | None = None

    def __init__(self, unequal_actions: UnequalActions) -> None:
        self.unequal_actions = unequal_actions

    @abstractmethod
    def _decider(self, model: Memdp) -> Callable[[int], Decision | None]:
        """What the policy plays in each state of the model."""

    def on(self, model: Memdp, budget: Budget) -> Strategy:
        decisions = self._decisions(model, budget)
        chosen = {state: decision.weights for state, decision in decisions.items() if decision}
        seen = {state: index for index, state in enumerate(chosen)}
        sizes = (len(weights) + (len(weights) > 1) for weights in chosen.values())  # several actions need a random node
        first, transitions = list(accumulate(sizes, initial=0)), model.transitions

        def first_nodes(states: Iterable[int]) -> dict[int, int]:
            return {seen[state]: first[seen[state]] for state in states if state in seen}

        nodes: list[Node] = []
        for state, weights in chosen.items():
            if len(weights) > 1:
                following = range(len(nodes) + 1, len(nodes) + 1 + len(weights))
                nodes.append(RandomNode(seen[state], tuple(following), tuple(weights.values())))
            enabled = enabled_actions(transitions, state)
            for action in weights:
                edges = (transitions.edges.of(enabled[name][0]) for name in meant_actions(action, enabled))
                successors = first_nodes(target for each in edges for target, _ in each)
                nodes.append(ActionNode(seen[state], (Move(action, successors),)))
        states, start = tuple(map(model.observation, chosen)), first_nodes(model.initial)
        graph = StrategyGraph(model.variables, model.environments, states, tuple(nodes), (), start, model.value_names)
        return Strategy(graph, unequal_actions=self.unequal_actions, path=self.path)

    def _decisions(self, model: Memdp, budget: Budget) -> dict[int, Decision | None]:
        """For the states that some environment reaches under the policy. It is asked about each of them once."""
        transitions, decide = model.transitions, self._decider(model)
        labels = set(map(label_of, transitions.actions))
        decisions: dict[int, Decision | None] = {}
        reached, waiting, silent = dict(model.initial), dict(model.initial), []
        while waiting:
            budget.check()
            state, arrived = waiting.popitem()
            enabled = enabled_actions(transitions, state)
            if not (offered := [name for name in enabled if name not in (DEADLOCK.label, DECIDED.label)]):
                continue
            if state not in decisions:
                decision = decide(state) or (Decision({offered[0]: 1}) if len(offered) == 1 else None)
                decisions[state] = decision and _checked(decision, offered, labels, model, state)
                silent += [] if decision else [state]
            for choice, users in self._choices(decisions[state], enabled, arrived):
                for distribution in transitions.distributions(choice):
                    moving = transitions.users[distribution] & users
                    for target in transitions.branches(distribution) if moving else ():
                        if new := moving & ~reached.get(target, 0):
                            reached[target] = reached.get(target, 0) | new
                            waiting[target] = waiting.get(target, 0) | new
        if silent:
            where = f"in state {model.describe(silent[0])}" + f" and {len(silent) - 1:,} more" * (len(silent) > 1)
            text = f"{self.path or 'the policy'} names no action {where}; the first enabled one by name is taken"
            warnings.warn(text, MemdpWarning, stacklevel=2)
        return decisions

    def _choices(
        self, decision: Decision | None, enabled: dict[str, tuple[int, EnvironmentSet]], arrived: EnvironmentSet
    ) -> list[tuple[int, EnvironmentSet]]:
        """The choices that follow from a decision, each with the environments that make it."""
        choices, unplanned = [], 0 if decision else arrived
        for action in decision.weights if decision else ():
            meant = meant_actions(action, enabled)
            choices += [(enabled[name][0], users & arrived) for name, users in meant.items()]
            unplanned |= 0 if self.unequal_actions == "lose" else arrived & ~sum(meant.values())
        for choice, users in map(enabled.__getitem__, sorted(enabled)):
            choices.append((choice, users & unplanned))
            unplanned &= ~users
        return choices


def strategy_on(model: Memdp, given: Strategy | Policy, budget: Budget) -> Strategy:
    return given if isinstance(given, Strategy) else given.on(model, budget)


def _checked(decision: Decision, offered: list[str], labels: set[str], model: Memdp, state: int) -> Decision:
    """The decision, or an error if it plays an action that is not enabled.

    A state with only one action takes that action, so a row that matches every state need not exclude such states.
    """
    enabled = enabled_actions(model.transitions, state)
    for action in decision.weights:
        if meant_actions(action, enabled):
            continue
        if len(offered) == 1 and label_of(action) in labels:
            return Decision({offered[0]: 1})
        fault = "is not enabled there" if label_of(action) in labels else "the model doesn't have"
        fault = "may mean several choices" if any(may_mean(action, name) for name in offered) else fault
        notes = [*suggestion(action, offered), f"the enabled actions are {listing([f'[{each}]' for each in offered])}"]
        message = f"in state {model.describe(state)} the policy plays [{action}], which {fault}"
        raise InputError(message, decision.place(), notes)
    return decision


class EnumeratedValue(int):
    """The number of a named value. It also equals the name, so that `state["pest"] == "High"` is not always false."""

    name: str

    def __eq__(self, other: object) -> bool:
        return self.name == other if isinstance(other, str) else int(self) == other

    def __ne__(self, other: object) -> bool:
        return not self == other

    __hash__ = int.__hash__


def _shown_state(model: Memdp, state: int) -> dict[str, int | bool]:
    values = dict(zip(model.variables, model.observation(state).values, strict=True))
    for variable, names in model.value_names.items():
        if 0 <= values[variable] < len(names):
            values[variable] = value = EnumeratedValue(values[variable])
            value.name = names[value]
    return values


class FunctionPolicy(Policy):
    """A function from a state to an action's name, to a mapping from names to probabilities, or to None."""

    def __init__(self, function: PolicyFunction, unequal_actions: UnequalActions) -> None:
        super().__init__(unequal_actions)
        self._function = function

    def _decider(self, model: Memdp) -> Callable[[int], Decision | None]:
        def decide(state: int) -> Decision | None:
            try:
                result = self._function(_shown_state(model, state))
            except Exception as error:
                raise InputError(f"the policy raised {error!r} in state {model.describe(state)}") from error
            if result is None:
                return None
            if weights := _weights(result):
                return Decision(weights)
            notes = ["it must give an action's name, a mapping from names to probabilities with the sum 1, or None"]
            raise InputError(f"the policy gave {result!r:.80} in state {model.describe(state)}", notes=notes)

        return decide


def _weights(result: object) -> dict[str, int]:
    """Empty if `result` is no decision. A number stands for the action that has it as its name."""
    chances = result if isinstance(result, Mapping) else {result: 1} if isinstance(result, str | Integral) else {}
    for action, chance in chances.items():
        if not (
            isinstance(action, str | Integral) and isinstance(chance, Real) and isfinite(chance) and float(chance) >= 0
        ):
            return {}
    exact = {str(action): Fraction(str(chance)) for action, chance in chances.items() if chance}
    scale = lcm(*(chance.denominator for chance in exact.values()))
    is_distribution = abs(float(sum(exact.values())) - 1) <= _SUM_TOLERANCE
    return {action: int(chance * scale) for action, chance in exact.items()} if is_distribution else {}


def is_table(path: str) -> bool:
    """By its name, unless it is a strategy file that was saved under such a name. A pipe is not looked into."""
    if not path.lower().endswith(_TABLE_SUFFIXES):
        return False
    with suppress(OSError):
        if os.path.isfile(path):
            with open(path, "rb") as file:
                return file.read(1) != b"{"
    return True


class TablePolicy(Policy):
    """A CSV table from variables' values to actions. An empty cell matches anything; the first matching row wins."""

    def __init__(self, path: str | os.PathLike[str], unequal_actions: UnequalActions, limits: Limits) -> None:
        super().__init__(unequal_actions)
        self.path, self._limits = os.fspath(path), limits

    def _decider(self, model: Memdp) -> Callable[[int], Decision | None]:
        sheet = read_spreadsheet(self.path or "", [*model.variables, ACTION, COMMENT], self._limits)
        sheet.require([ACTION])
        columns = _variable_columns(sheet, model)
        cells = [_values(sheet, model, name) for name in columns]
        actions = _actions(sheet, model)

        # Rows that fill the same columns form one dictionary, so a state costs one look-up for each such pattern.
        first_rows: dict[tuple[int, ...], dict[tuple[int | None, ...], int]] = {}

        def first_match(values: Mapping[int, int | None] | Sequence[int]) -> int | None:
            found = (rows.get(tuple(values[column] for column in pattern)) for pattern, rows in first_rows.items())
            return min((row for row in found if row is not None), default=None)

        has_warned = False
        for row in range(len(sheet)):
            filled = {column: each[row] for column, each in zip(columns.values(), cells, strict=True)}
            if not has_warned and (earlier := first_match(filled)) is not None and actions[earlier] != actions[row]:
                cause = f"line {sheet.lines[earlier]} matches all its states, and the first matching row wins"
                warnings.warn(f"{sheet.place(row)}: this row never counts: {cause}", MemdpWarning, stacklevel=2)
                has_warned = True
            pattern = tuple(column for column, value in filled.items() if value is not None)
            first_rows.setdefault(pattern, {}).setdefault(tuple(filled[column] for column in pattern), row)

        def decide(state: int) -> Decision | None:
            row = first_match(model.valuations[state].tolist())
            return None if row is None else Decision({actions[row]: 1}, lambda: sheet.place(row, ACTION))

        return decide


def _variable_columns(sheet: Spreadsheet, model: Memdp) -> dict[str, int]:
    """For each column that is a variable, its position among the model's."""
    names = [name for name in sheet.columns if name != ACTION and (name != COMMENT or name in model.variables)]
    if {"node", "entered", "next"} <= set(names) - set(model.variables):
        notes = [
            "such a table is for reading; give the JSON file that it was exported from",
            "a table is read as a policy only if it has one action for each state, and no nodes",
        ]
        raise InputError("this table shows a strategy with memory or coin flips", sheet.place(None, "node"), notes)
    for name in names:
        if name not in model.variables:
            notes = [
                *suggestion(name, model.variables),
                f"a policy sees only the variables: {listing(model.variables)}",
            ]
            raise InputError(f"the column '{name}' is no variable of the model", sheet.place(None, name), notes)
    return {name: model.variables.index(name) for name in names}


def _values(sheet: Spreadsheet, model: Memdp, variable: str) -> list[int | None]:
    """By row, the value that the variable must have, or None for any."""
    is_boolean, names = model.boolean[model.variables.index(variable)], model.value_names.get(variable, ())
    by_name = {name: value for value, name in enumerate(names)}
    values: list[int | None] = []
    for row, (text, cell) in enumerate(zip(sheet.texts(variable), sheet.values(variable), strict=True)):
        if not text or text in by_name:
            values.append(by_name.get(text))
        elif cell in (0, 1) if is_boolean else isinstance(cell, Fraction) and cell.denominator == 1:
            values.append(int(cell))
        else:
            kind = "true or false" if is_boolean else f"one of {listing(names)}" if names else "an integer"
            message = f"'{variable}' must be {kind}, not '{text:.40}'"
            raise InputError(message, sheet.place(row, variable), ["an empty cell matches any value"])
    return values


def _actions(sheet: Spreadsheet, model: Memdp) -> list[str]:
    """By row. A name may stand in PRISM's brackets, and a spreadsheet may have turned the name 1 into 1.0."""
    known, actions = set(model.transitions.actions), sheet.texts(ACTION)
    for row, text in enumerate(actions):
        if not text:
            notes = ["the action without a label is written []"]
            raise InputError("this row has no action", sheet.place(row, ACTION), notes)
        if text not in known and (match := re.fullmatch(r"\[\s*(.*?)\s*\]|(\d+)[.,]0+", text)):
            actions[row] = match[2] or match[1]
    return actions
