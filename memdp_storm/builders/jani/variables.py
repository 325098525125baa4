"""JANI's variables as scalars, and its assignments as conditional writes to them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import zip_longest
from typing import NamedTuple

from memdp_storm.builders.jani.document import JsonObject
from memdp_storm.builders.jani.expressions import DeclaredType, Namespace
from memdp_storm.builders.jani.typed_terms import Array, Scalar, TypedTerm, binary, conditional, scalars, undefined
from memdp_storm.language.syntax.tree import TRUE, Expression, Literal, Name, Type, Variable, joined
from memdp_storm.support.errors import InputError, Place, UnsupportedError, suggestion

_LARGEST_INT = 2**31 - 1  # a side without a bound ends where PRISM's `int` does


class Write(NamedTuple):
    """`name` gets `value` if `condition` holds. Writes of a higher `level`, JANI's "index", see its result."""

    level: int
    name: str
    type: Type
    condition: Expression
    value: Expression
    place: Place


def value_after(writes: Sequence[Write], before: Expression, witness: Expression) -> Expression:
    """The value of a scalar after simultaneous writes to it, which is undefined where two of them disagree."""
    result = before
    for position, write in reversed(list(enumerate(writes))):
        value = write.value
        for other in writes[position + 1 :]:
            clash = joined("&", (other.condition, binary("!=", write.value, other.value)))
            message = f"'{write.name}' gets two different values at once, here and at {other.place}"
            value = conditional(clash, undefined(write.type, message, write.place, witness), value)
        result = conditional(write.condition, value, result)
    return result


@dataclass
class VariableTable:
    """The scalars that are declared so far. The elements of the array `a` are called `a_at_0`, `a_at_1`, and so on.

    An array is as long as the longest value that it is given. `lengths` has what assignments have shown so far: if it
    grows, the model must be read again.
    """

    constants: Namespace
    lengths: dict[str, int]
    state: list[Variable] = field(default_factory=list)
    transient: dict[str, Variable] = field(default_factory=dict)
    _types: dict[str, DeclaredType] = field(default_factory=dict)  # of the scalars and the arrays

    def declare(self, owner: JsonObject, prefix: str) -> dict[str, TypedTerm]:
        """The variables of a model or an automaton, by the names that it uses for them."""
        return {name: self._declare(prefix + name, each) for name, each in owner.named("variables").items()}

    def writes(self, assignment: JsonObject, namespace: Namespace) -> Iterator[Write]:
        assignment.check_keys("ref", "value", "index")
        level, place = assignment.entry("index", int, 0), assignment.place
        given = namespace.term(assignment, "value")
        for condition, target, is_outside in self._targets(assignment["ref"], namespace, place):
            if is_outside:
                for cell in list(scalars(target))[:1]:
                    value = namespace.out_of_range(cell.type, condition, place).expression
                    yield Write(level, _name_of(cell), cell.type, condition, value, place)
                continue
            declared = self._types[_name_of(target)]
            if not any(_name_of(cell) in self.transient for cell in scalars(target)):
                declared = declared._replace(low=None, high=None)  # the builder checks the ranges of the state
            term = namespace.conformed(given, declared, f"the new value of '{_name_of(target)}'", place)
            for cell, value in self._paired(target, term):
                yield Write(level, _name_of(cell), cell.type, condition, value, place)

    def _declare(self, name: str, declaration: JsonObject) -> TypedTerm:
        declaration.check_keys("name", "type", "transient", "initial-value")
        declared, is_transient = self.constants.declared_type(declaration), declaration.entry("transient", bool, False)
        if declared.base is Type.DOUBLE and not is_transient:
            message = f"the variable '{name}' is real, but a state has only integers and Booleans"
            raise UnsupportedError(message, declaration.place)
        initial = None
        if is_transient or "initial-value" in declaration:
            checked = declared if is_transient else declared._replace(low=None, high=None)
            initial = self.constants.term(declaration, "initial-value")
            initial = self.constants.conformed(initial, checked, f"the initial value of '{name}'", declaration.place)
        term = self._cells(name, declared, initial)
        low, high = declared.low, declared.high
        if low or high:
            low, high = low or Literal(-_LARGEST_INT - 1), high or Literal(_LARGEST_INT)
        for cell, value in self._paired(term, initial):
            variable = Variable(_name_of(cell), declared.base, low, high, value if initial else None, declaration.place)
            if is_transient:
                self.transient[variable.name] = variable
            else:
                self.state.append(variable)
        return term

    def _cells(self, name: str, declared: DeclaredType, initial: TypedTerm | None) -> TypedTerm:
        self._types[name] = declared
        if not declared.depth:
            return Scalar(Name(name), declared.base)
        inner, given = declared._replace(depth=declared.depth - 1), initial.items if isinstance(initial, Array) else ()
        positions = range(max(len(given), self.lengths.get(name, 0)))
        items = (self._cells(f"{name}_at_{position}", inner, item) for position, item in zip_longest(positions, given))
        return Array(tuple(items), declared.base, declared.depth, name)

    def _paired(self, target: TypedTerm, value: TypedTerm | None) -> Iterator[tuple[Scalar, Expression]]:
        """Each scalar with its part of the value. As in Storm, a short array is filled up with a bound, 0 or false."""
        if isinstance(target, Scalar):
            declared = self._types[_name_of(target)]
            filling = declared.low or declared.high or Literal(False if declared.base is Type.BOOL else 0)
            yield target, value.expression if isinstance(value, Scalar) else filling
            return
        items = value.items if isinstance(value, Array) else ()
        if len(items) > len(target.items):
            self.lengths[target.name] = max(len(items), self.lengths.get(target.name, 0))
        for cell, item in zip_longest(target.items, items[: len(target.items)]):
            yield from self._paired(cell, item)

    def _targets(self, ref: object, namespace: Namespace, place: Place) -> list[tuple[Expression, TypedTerm, bool]]:
        """What a left-hand side may stand for, as triples of a condition, a target and whether an index is outside.

        Where an index is outside its array, the target is that array.
        """
        if isinstance(ref, str):
            term = namespace.terms.get(ref)
            if term is None:
                raise InputError(f"unknown variable '{ref}'", place, suggestion(ref, namespace.terms))
            if _name_of(term) not in self._types:
                raise InputError(f"'{ref}' is not a variable, so it can't be written", place)
            return [(TRUE, term, False)]
        if not isinstance(ref, JsonObject) or ref["op"] != "aa":
            raise InputError('"ref" must be a variable, or an element of an array', place)
        index = namespace.index(ref)
        targets: list[tuple[Expression, TypedTerm, bool]] = []
        for condition, array, is_outside in self._targets(ref["exp"], namespace, place):
            if not isinstance(array, Array):
                raise InputError("this is not an array, so it takes no index", ref.place)
            if is_outside or isinstance(index, Literal):
                position = int(index.value) if isinstance(index, Literal) and not is_outside else -1
                is_inside = 0 <= position < len(array.items)
                targets.append((condition, array.items[position] if is_inside else array, not is_inside))
                continue
            for position, item in enumerate(array.items):
                targets.append((joined("&", (condition, binary("=", index, Literal(position)))), item, False))
            outside = joined("|", (binary("<", index, Literal(0)), binary(">=", index, Literal(len(array.items)))))
            targets.append((joined("&", (condition, outside)), array, True))
        return targets


def _name_of(term: TypedTerm) -> str:
    return term.name if isinstance(term, Array) else term.expression.name if isinstance(term.expression, Name) else ""
