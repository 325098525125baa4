"""Splitting a path formula into its temporal skeleton and its maximal state formulas."""

from typing import cast

from memdp_storm.language.printers.source_text import show
from memdp_storm.language.semantics.evaluation import LAZY
from memdp_storm.language.semantics.resolver import Resolver
from memdp_storm.language.syntax.traversal import fold
from memdp_storm.language.syntax.tree import Chain, Expression, Name, PathOperation, Type, joined
from memdp_storm.model.formula import Connective, Formula, Temporal
from memdp_storm.support.errors import InputError
from memdp_storm.support.limits import too_deep

_LARGEST_BOUND = 2**31 - 1


def path_formula(expression: Expression, resolver: Resolver) -> tuple[Formula, dict[str, Expression]]:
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
            return Temporal(cast(Connective, node.operator), operands, *_steps(node, resolver))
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


def _steps(node: PathOperation, resolver: Resolver) -> tuple[int, int | None]:
    """The first and the last step that a bound allows."""
    if not node.bound:
        return 0, None
    limits = [int(resolver.value(limit, Type.INT, "a step bound")) for limit in node.operands[: node.limit_count]]
    if not all(0 <= limit <= _LARGEST_BOUND for limit in limits):
        raise InputError(f"a step bound must lie between 0 and {_LARGEST_BOUND:,}", node.operands[0].place)
    low, high = limits[0], limits[-1]
    steps = {"<=": (0, high), "<": (0, high - 1), ">=": (low, None), ">": (low + 1, None)}
    first, last = steps.get(node.bound, (low, high))
    if last is not None and last < first:
        raise InputError("no step lies within this bound", node.operands[0].place)
    return first, last
