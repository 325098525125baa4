"""Visiting expressions without Python's stack, and each shared node once."""

from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from dataclasses import replace
from operator import is_
from typing import Any, TypeAlias, TypeVar

from memdp_storm.language.syntax.tree import Chain, Expression, Name, Operation, PathOperation

Result = TypeVar("Result")
Recursion: TypeAlias = Generator[Any, Any, Result]


def run(call: Recursion[Result]) -> Result:
    """The result of a recursive generator, which calls itself by `result = yield itself(arguments)`."""
    calls = [call]
    result: Any = None
    while calls:
        try:
            calls.append(calls[-1].send(result))
            result = None
        except StopIteration as stop:
            calls.pop()
            result = stop.value
    return result


def fold(root: Expression, combine: Callable[[Expression, list[Result]], Result]) -> Result:
    """Combine each node with the results for its operands, from the leaves up and from left to right."""
    if not root.operands:
        return combine(root, [])
    results: dict[int, Result] = {}
    stack: list[tuple[Expression, list[Result], Iterator[Expression]]] = [(root, [], iter(root.operands))]
    while True:
        node, done, rest = stack[-1]
        for operand in rest:
            if not operand.operands:
                done.append(combine(operand, []))
            elif id(operand) in results:
                done.append(results[id(operand)])
            else:
                stack.append((operand, [], iter(operand.operands)))
                break
        else:
            stack.pop()
            results[id(node)] = result = combine(node, done)
            if not stack:
                return result
            stack[-1][1].append(result)


def walk(*roots: Expression) -> Iterator[Expression]:
    """Every node once, in the order of the text."""
    stack, seen = list(reversed(roots)), set()
    while stack:
        node = stack.pop()
        if id(node) not in seen:
            seen.add(id(node))
            yield node
            stack.extend(reversed(node.operands))


def names_in(*roots: Expression) -> list[str]:
    """The names that occur, each once."""
    return list(dict.fromkeys(node.name for node in walk(*roots) if isinstance(node, Name)))


def with_operands(node: Expression, operands: Sequence[Expression]) -> Expression:
    """The same operator on other operands."""
    if all(map(is_, operands, node.operands)):
        return node
    if isinstance(node, Chain):
        return Chain(node.operators, tuple(operands), node.place)
    assert isinstance(node, Operation | PathOperation)
    return replace(node, operands=tuple(operands))


def replace_names(root: Expression, replacements: Mapping[str, Expression]) -> Expression:
    """Replace names, all at once, and change nothing else."""
    return fold(
        root,
        lambda node, operands: (
            replacements.get(node.name, node) if isinstance(node, Name) else with_operands(node, operands)
        ),
    )
