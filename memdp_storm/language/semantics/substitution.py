"""Substitution and constant folding. The result has the same value wherever the original has one."""

from collections.abc import Mapping, Sequence
from contextlib import suppress

from memdp_storm.language.semantics.evaluation import LAZY, EvaluationError, evaluate
from memdp_storm.language.syntax.traversal import fold, with_operands
from memdp_storm.language.syntax.tree import Chain, Expression, Literal, Name, Operation, Value, joined

_LARGEST_UNFOLDED = 100  # nodes that `_is_closed` visits at most, so that folding stays linear


def substitute(expression: Expression, replacements: Mapping[str, Expression | Value]) -> Expression:
    """Replace names, all at once, and fold what becomes constant. What is undefined or infinite stays as it is."""

    def combine(node: Expression, operands: list[Expression]) -> Expression:
        if not isinstance(node, Name):
            return folded(node, operands)
        replacement = replacements.get(node.name, node)
        return replacement if isinstance(replacement, Expression) else Literal(replacement, node.place)

    return fold(expression, combine)


def folded(node: Expression, operands: Sequence[Expression]) -> Expression:
    """The node on other operands, which are folded already."""
    node = with_operands(node, operands)
    if operands and isinstance(operands[0], Name) and isinstance(node, Chain) and node.operators[0] not in LAZY:
        return node  # by far the most common case
    if all(map(_is_closed, operands)):
        with suppress(EvaluationError):
            return Literal(evaluate(node, {}), node.place)
    if isinstance(node, Chain) and node.operators[0] in LAZY:
        return _folded_implication(node) if node.operators[0] == "=>" else _folded_junction(node)
    return _folded_conditional(node) if isinstance(node, Operation) and node.operator == "?" else node


def _is_closed(expression: Expression) -> bool:
    """Whether it has no names and is small. A folded expression like this is a literal, or infinite or undefined."""
    if not expression.operands:
        return isinstance(expression, Literal)
    nodes = [expression]
    for count, node in enumerate(nodes):
        if isinstance(node, Name) or count + len(node.operands) > _LARGEST_UNFOLDED:
            return False
        nodes += node.operands
    return True


def _folded_junction(node: Chain) -> Expression:
    deciding, decided = LAZY[node.operators[0]]
    if any(isinstance(operand, Literal) and operand.value == deciding for operand in node.operands):
        return Literal(decided, node.place)
    kept = [operand for operand in node.operands if not isinstance(operand, Literal)]
    return node if len(kept) == len(node.operands) else joined(node.operators[0], kept)


def _folded_implication(node: Chain) -> Expression:
    premise, conclusion = node.operands
    if not isinstance(premise, Literal):
        return node
    return conclusion if premise.value else Literal(True, node.place)


def _folded_conditional(node: Operation) -> Expression:
    kept: list[Expression] = []
    otherwise = node.operands[-1]
    for condition, branch in zip(node.operands[:-1:2], node.operands[1::2], strict=True):
        if not isinstance(condition, Literal):
            kept += condition, branch
        elif condition.value:
            otherwise = branch
            break
    return Operation("?", (*kept, otherwise), node.place) if kept else otherwise
