"""Splitting a path formula into its temporal skeleton and its maximal state formulas."""

import math
from collections.abc import Sequence
from typing import cast

from memdp_storm.language.printers.source_text import show
from memdp_storm.language.semantics.evaluation import LAZY
from memdp_storm.language.semantics.program import UnorderedNames
from memdp_storm.language.semantics.resolver import Resolver
from memdp_storm.language.syntax.traversal import fold
from memdp_storm.language.syntax.tree import Chain, Expression, Name, PathOperation, Type, joined, quoted
from memdp_storm.model.formula import Connective, Formula, Temporal
from memdp_storm.support.errors import InputError, Place, suggestion
from memdp_storm.support.limits import too_deep
from memdp_storm.support.text import counted

_LARGEST_BOUND = 2**31 - 1


def path_formula(
    expression: Expression, resolver: Resolver, structures: Sequence[str]
) -> tuple[Formula, dict[str, Expression]]:
    """The formula over names of atoms, and what each atom means. A label keeps its name."""
    atoms: dict[str, Expression] = {}

    def formula(part: Temporal | Expression) -> Formula:
        if isinstance(part, Temporal):
            return part
        name = part.name[1:-1] if isinstance(part, Name) and part.name.startswith('"') else f"({show(part)})"
        atoms[name] = resolver.resolve(part, Type.BOOL, "a state formula")
        return name

    def combine(node: Expression, parts: list[Temporal | Expression]) -> Temporal | Expression:
        if isinstance(node, PathOperation):
            operands = tuple(map(formula, parts[node.limit_count :]))
            connective = cast(Connective, node.operator)
            reward = structure_name(node.structure, structures, resolver, node.place) if node.structure else None
            limits = node.operands[: node.limit_count]
            return Temporal(connective, operands, *bounded_range(node.bound, limits, resolver, reward), reward)
        symbol = node.operators[0] if isinstance(node, Chain) else node.head
        states = [part for part in parts if isinstance(part, Expression)]
        if len(states) == len(parts) or symbol not in ("!", "<=>", *LAZY):
            return node  # a temporal operator inside it fails the type check
        if symbol in ("&", "|") and len(states) > 1:
            parts = [joined(str(symbol), states), *(part for part in parts if isinstance(part, Temporal))]
        connective, (first, *rest) = cast(Connective, symbol), map(formula, parts)
        while symbol == "<=>" and len(rest) > 1:
            first = Temporal(connective, (first, rest.pop(0)))
        return Temporal(connective, (first, *rest))

    if fold(expression, _depth) > resolver.limits.nesting:
        raise too_deep(expression.place, resolver.limits)
    return formula(fold(expression, combine)), atoms


def _depth(node: Expression, depths: list[int]) -> int:
    binary = isinstance(node, Chain) and node.operators[0] == "<=>"
    return max(depths, default=-1) + (len(depths) - 1 if binary else 1)


def bounded_range(
    bound: str, limits: Sequence[Expression], resolver: Resolver, reward: str | None = None
) -> tuple[int, int | None]:
    """The first and the last step that a bound allows, or the least and the greatest whole amount of a `reward`."""
    if not bound:
        return 0, None
    kind, role = (Type.INT, "a step bound") if reward is None else (Type.DOUBLE, "a reward bound")
    values = [resolver.value(limit, kind, role) for limit in limits]
    if not all(0 <= value <= _LARGEST_BOUND for value in values):
        raise InputError(f"{role} must lie between 0 and {_LARGEST_BOUND:,}", limits[0].place)
    up, down = math.ceil(values[0]), math.floor(values[-1])
    ranges = {"<=": (0, down), "<": (0, up - 1), ">=": (up, None), ">": (down + 1, None)}
    first, last = ranges.get(bound, (up, down))
    if last is not None and last < first:
        raise InputError(f"no {'step' if reward is None else 'whole reward'} lies within this bound", limits[0].place)
    return first, last


def structure_name(written: Expression | None, structures: Sequence[str], resolver: Resolver, place: Place) -> str:
    """The reward structure with this name in quotes or this number. As in PRISM, the default is the first."""
    if not structures:
        raise InputError("the model has no reward structure", place)
    if isinstance(structures, UnorderedNames) and structures[1:] and not isinstance(written, Name):
        notes = [
            f"write R{{{quoted(structures[0])}}}, for instance; the model has {', '.join(map(quoted, structures))}"
        ]
        raise InputError("Storm keeps no order of reward structures, so name the one that you mean", place, notes)
    if written is None:
        return structures[0]
    if isinstance(written, Name) and written.name.startswith('"'):
        if (name := written.name[1:-1]) not in structures:
            notes = suggestion(name, structures) or [f"the model has {', '.join(map(quoted, structures))}"]
            raise InputError(f"unknown reward structure {written.name}", written.place, notes)
        return name
    if isinstance(written, Name) and written.name in structures and written.name not in resolver:
        notes = [f"write {{{quoted(written.name)}}}; in a shell, put the property in single quotes"]
        raise InputError("the name of a reward structure stands in double quotes", written.place, notes)
    number = int(resolver.value(written, Type.INT, "the number of a reward structure"))
    if not 1 <= number <= len(structures):
        notes = [f"the model has {counted(len(structures), 'reward structure')}, counted from 1"]
        raise InputError(f"there is no reward structure {number}", written.place, notes)
    return structures[number - 1]
