"""Commands that differ only in their numbers and terms, to be evaluated together.

Generated models have thousands of commands, but few forms of them.
"""

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from memdp_storm.builders.prism.parameter_terms import TERM
from memdp_storm.builders.prism.pieces import TERM_SLOT, term_number
from memdp_storm.language.semantics.evaluation import Column, column_of
from memdp_storm.language.syntax.traversal import Recursion, fold, run, with_operands
from memdp_storm.language.syntax.tree import Chain, Command, Expression, Literal, Name, Operation, Update
from memdp_storm.support.budget import Budget
from memdp_storm.support.ragged import Ints

_NUMBER_SLOT = "\0number slot "


class Template(NamedTuple):
    """A command with slots, and the commands that it stands for."""

    command: Command
    numbers: Ints  # the positions of those commands
    slots: dict[str, Column]  # by name and command


def templates(commands: Sequence[Command], budget: Budget) -> Iterator[Template]:
    """One template for each group of commands of the same form."""
    forms: dict[tuple[object, ...], int] = {}

    def form(node: Expression, operands: list[int]) -> int:
        head = type(node.value) if isinstance(node, Literal) else TERM if _is_term(node) else node.head
        return forms.setdefault((head, *operands), len(forms))

    groups: dict[object, list[int]] = defaultdict(list)
    for number, command in enumerate(commands):
        budget.check()
        written = tuple(tuple(each.name for each in update.assignments) for update in command.updates)
        groups[written, *(fold(each, form) for each in expressions_of(command))].append(number)
    for numbers in groups.values():
        slots: dict[str, Column] = {}
        columns = zip(*(expressions_of(commands[number]) for number in numbers), strict=True)
        command = with_expressions(commands[numbers[0]], iter([run(_common(each, slots)) for each in columns]))
        yield Template(command, np.array(numbers), slots)


def expressions_of(command: Command) -> Iterator[Expression]:
    yield command.guard
    for update in command.updates:
        yield update.probability
        yield from (assignment.value for assignment in update.assignments)


def with_expressions(command: Command, expressions: Iterator[Expression]) -> Command:
    """The command with other expressions, given in the order of `expressions_of`."""
    guard = next(expressions)
    updates = [
        Update(next(expressions), tuple([replace(each, value=next(expressions)) for each in update.assignments]))
        for update in command.updates
    ]
    return replace(command, guard=guard, updates=tuple(updates))


def equations(guard: Expression, variables: Collection[str]) -> dict[str, int]:
    """The values of those of `variables` that the guard fixes by a conjunct like `x=17`, `b` or `!b`."""
    values, conjuncts = {}, [guard]
    while conjuncts:
        match conjuncts.pop():
            case Chain(("&", *_), operands):
                conjuncts += operands
            case Chain(("=",), (Name(name), Literal(int(value))) | (Literal(int(value)), Name(name))):
                values[name] = int(value)
            case Name(name):
                values[name] = 1
            case Operation("!", (Name(name),)):
                values[name] = 0
    return {name: values[name] for name in sorted(values) if name in variables}


def _common(nodes: Sequence[Expression], slots: dict[str, Column]) -> Recursion[Expression]:
    """One expression for some of the same form, with a new slot wherever they differ."""
    first = nodes[0]
    if all(node is first for node in nodes):
        return first
    if first.operands:
        operands = []
        for column in zip(*(node.operands for node in nodes), strict=True):
            operands.append((yield _common(column, slots)))
        return with_operands(first, operands)
    if all(node.head == first.head for node in nodes):
        return first
    name = f"{TERM_SLOT if _is_term(first) else _NUMBER_SLOT}{len(slots)}"
    slots[name] = column_of(
        [node.value if isinstance(node, Literal) else term_number(str(node.head)) for node in nodes]
    )
    return Name(name)


def _is_term(node: Expression) -> bool:
    return isinstance(node, Name) and node.name.startswith(TERM)
