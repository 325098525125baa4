"""JANI's values as expressions of our tree: scalars, arrays, and what a modelling error leaves undefined."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

from memdp_storm.language.semantics.type_rules import result_type
from memdp_storm.language.syntax.tree import TRUE, Chain, Expression, Literal, Operation, Type
from memdp_storm.support.errors import InputError, Place


class Scalar(NamedTuple):
    expression: Expression
    type: Type


@dataclass(frozen=True)
class Array:
    """An array, written out. `type` is that of the scalars, which lie `depth` levels down."""

    items: tuple["TypedTerm", ...]
    type: Type
    depth: int
    name: str = ""  # if it is a variable, or a row of one


TypedTerm: TypeAlias = Scalar | Array


@dataclass(frozen=True)
class _Violation(Place):
    """The place of an undefined value, with the rule of JANI that is broken if the value is needed."""

    message: str = ""


def undefined(wanted: Type, message: str, place: Place, witness: Expression) -> Expression:
    """An expression whose evaluation is an error, which `reporting_violations` gives this message.

    It is `mod(0, 0 * witness)`. Without the integer `witness` it would be a constant, and fail even where it is unused.
    """
    place = _Violation(place.file, place.line, place.column, place.text, message)
    remainder = Operation("mod", (Literal(0, place), binary("*", Literal(0, place), witness)), place)
    return binary("=", remainder, Literal(0)) if wanted is Type.BOOL else remainder


@contextmanager
def reporting_violations() -> Iterator[None]:
    try:
        yield
    except InputError as error:
        if isinstance(error.place, _Violation):
            raise InputError(error.place.message, error.place, error.notes) from None
        raise


def binary(symbol: str, left: Expression, right: Expression) -> Expression:
    return Chain((symbol,), (left, right), left.place)


def conditional(condition: Expression, then: Expression, otherwise: Expression) -> Expression:
    if condition is TRUE:
        return then
    rest = otherwise.operands if otherwise.head == "?" and otherwise.operands else (otherwise,)
    return Operation("?", (condition, then, *rest), then.place)


def applied(operator: str, operands: Sequence[Scalar], place: Place) -> Scalar:
    """A function, a prefix operator or `?`, on operands whose types must fit."""
    node = Operation(operator, tuple(each.expression for each in operands), place)
    return Scalar(node, result_type(node, [each.type for each in operands]))


def infixed(symbol: str, left: Scalar, right: Scalar, place: Place) -> Scalar:
    """The same for an infix operator. Nested conjunctions, disjunctions, sums and products become one chain."""
    node = Chain((symbol,), (left.expression, right.expression), place)
    found = result_type(node, (left.type, right.type))
    if symbol in ("&", "|", "+", "*"):
        operands = (*operands_of(symbol, left.expression), *operands_of(symbol, right.expression))
        node = Chain((symbol,) * (len(operands) - 1), operands, place)
    return Scalar(node, found)


def operands_of(symbol: str, expression: Expression) -> tuple[Expression, ...]:
    """What the operator joins in the expression; the expression itself, if it has another."""
    is_chain = isinstance(expression, Chain) and set(expression.operators) == {symbol}
    return expression.operands if is_chain else (expression,)


def depth_of(term: TypedTerm) -> int:
    return term.depth if isinstance(term, Array) else 0


def scalar(term: TypedTerm, place: Place) -> Scalar:
    if isinstance(term, Array):
        raise InputError("an array can't stand here", place)
    return term


def scalars(term: TypedTerm) -> Iterator[Scalar]:
    if isinstance(term, Scalar):
        yield term
    else:
        for item in term.items:
            yield from scalars(item)
