"""The type of each operation, given the types of its operands."""

from collections.abc import Sequence

from memdp_storm.language.semantics.arithmetic import COMPARISONS, ROUNDINGS
from memdp_storm.language.semantics.evaluation import LAZY
from memdp_storm.language.semantics.values import ARTICLES
from memdp_storm.language.syntax.traversal import walk
from memdp_storm.language.syntax.tree import Chain, Expression, Operation, PathOperation, Type
from memdp_storm.support.errors import InputError

_WANTED = {**ARTICLES, Type.DOUBLE: "a number"}


def require(node: Expression, found: Type, wanted: Type, role: str) -> None:
    """An integer may stand for a double, and nothing else for another type."""
    if found is wanted or (found is Type.INT and wanted is Type.DOUBLE):
        return
    notes = []
    if found is Type.DOUBLE and wanted is Type.INT:
        divides = any(isinstance(part, Chain) and "/" in part.operators for part in walk(node))
        notes = ["'/' always gives a double; " * divides + "floor, ceil and round give integers"]
    raise InputError(f"{role} must be {_WANTED[wanted]}, but this is {ARTICLES[found]}", node.place, notes)


def result_type(node: Expression, types: Sequence[Type]) -> Type:
    if isinstance(node, PathOperation):
        notes = ["only !, &, |, => and <=> apply to temporal formulas"]
        raise InputError(f"the temporal operator '{node.operator}' can't stand here", node.place, notes)
    if isinstance(node, Chain):
        return _chain_type(node, types)
    assert isinstance(node, Operation)
    name = node.operator
    if name == "?":
        return _conditional_type(node, types)
    _require_all(node.operands, types, {"!": Type.BOOL, "mod": Type.INT}.get(name, Type.DOUBLE), name)
    return Type.INT if name in ROUNDINGS else Type.DOUBLE if name == "log" else _widest(types)


def _chain_type(node: Chain, types: Sequence[Type]) -> Type:
    first = node.operators[0]
    if first in LAZY or first == "<=>":
        _require_all(node.operands, types, Type.BOOL, first)
        return Type.BOOL
    if first not in COMPARISONS:
        _require_all(node.operands, types, Type.DOUBLE, first)
        return Type.DOUBLE if "/" in node.operators else _widest(types)
    if first not in ("=", "!="):
        _require_all(node.operands, types, Type.DOUBLE, first)
    left = types[0]
    for symbol, operand, right in zip(node.operators, node.operands[1:], types[1:], strict=True):
        if (left is Type.BOOL) != (right is Type.BOOL):
            notes = ["comparisons don't chain: write a<b & b<c"] if len(types) > 2 else []
            raise InputError(f"'{symbol}' can't compare {ARTICLES[left]} with {ARTICLES[right]}", operand.place, notes)
        left = Type.BOOL
    return Type.BOOL


def _conditional_type(node: Operation, types: Sequence[Type]) -> Type:
    for condition, found in zip(node.operands[:-1:2], types[:-1:2], strict=True):
        require(condition, found, Type.BOOL, "the condition before '?'")
    values, value_types = [*node.operands[1::2], node.operands[-1]], [*types[1::2], types[-1]]
    for value, found in zip(values, value_types, strict=True):
        require(value, found, Type.BOOL if types[1] is Type.BOOL else Type.DOUBLE, "like the first value of '?', each")
    return _widest(value_types)


def _require_all(operands: Sequence[Expression], types: Sequence[Type], wanted: Type, symbol: str) -> None:
    for operand, found in zip(operands, types, strict=True):
        if found is not wanted:
            require(operand, found, wanted, f"an operand of '{symbol}'")


def _widest(types: Sequence[Type]) -> Type:
    return Type.DOUBLE if Type.DOUBLE in types else types[0]
