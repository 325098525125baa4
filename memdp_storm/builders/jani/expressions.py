"""JANI's expressions in terms of PRISM's operators, so that one evaluator gives both their exact meaning."""

import warnings
from collections import ChainMap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import Any, NamedTuple

from memdp_storm.builders.jani.document import JsonObject
from memdp_storm.builders.jani.typed_terms import (
    Array,
    Scalar,
    TypedTerm,
    applied,
    binary,
    conditional,
    depth_of,
    infixed,
    scalar,
    undefined,
)
from memdp_storm.language.semantics.substitution import substitute
from memdp_storm.language.semantics.type_rules import require
from memdp_storm.language.syntax.traversal import Recursion, run
from memdp_storm.language.syntax.tree import Expression, Literal, Name, Operation, Type, Value, type_of
from memdp_storm.support.errors import InputError, MemdpWarning, Place, UnsupportedError, option, suggestion

_INFIX = {"∨": "|", "∧": "&", "⇒": "=>", "≠": "!=", "≤": "<=", "≥": ">="} | {each: each for each in "=<>+-*/"}
_UNARY = ("¬", "-", "floor", "ceil", "abs", "sgn", "trc", "exp")
_BINARY = ("min", "max", "log", "pow", "%")
_BASE_TYPES = {"bool": Type.BOOL, "int": Type.INT, "real": Type.DOUBLE}
_TRANSCENDENTAL = {
    "e": Fraction("2.7182818284590452353602874713526624977572"),
    "π": Fraction("3.1415926535897932384626433832795028841972"),
}
_LONGEST_ARRAY = 100_000  # each element becomes an expression, so a longer one takes minutes to check
_ZERO = Scalar(Literal(0), Type.INT)


class DeclaredType(NamedTuple):
    base: Type
    low: Expression | None = None
    high: Expression | None = None
    depth: int = 0  # of arrays


@dataclass(frozen=True, eq=False)
class Namespace:
    """What the names mean at some point of a JANI model. Calls of functions are written out."""

    terms: ChainMap[str, TypedTerm]
    values: Mapping[str, Value]  # of the constants that are the same in all environments
    functions: ChainMap[str, tuple[JsonObject, "Namespace"]] = field(default_factory=ChainMap)  # each with its scope
    witness: Expression | None = None  # some integer variable, where expressions may depend on the state
    callers: tuple[str, ...] = ()
    calls: dict[object, TypedTerm] = field(default_factory=dict)  # the results so far, by function and arguments

    def extended(
        self, terms: Mapping[str, TypedTerm], functions: Mapping[str, JsonObject] | None = None
    ) -> "Namespace":
        own: dict[str, tuple[JsonObject, Namespace]] = {}
        inner = replace(self, terms=self.terms.new_child(dict(terms)), functions=self.functions.new_child(own))
        own |= {name: (definition, inner) for name, definition in (functions or {}).items()}
        return inner

    def term(self, owner: JsonObject, key: str) -> TypedTerm:
        return run(self._term(owner[key], owner.place))

    def expression(self, owner: JsonObject, key: str, wanted: Type, role: str) -> Expression:
        return self.converted(scalar(self.term(owner, key), owner.place), wanted, role, owner.place).expression

    def wrapped(self, owner: JsonObject, key: str, absent: Value, role: str) -> Expression:
        """An optional entry of the form `{"exp": ...}`, which has the type of its default."""
        if key not in owner:
            return Literal(absent, owner.place)
        return self.expression(owner.entry(key, JsonObject), "exp", type_of(absent), role)

    def declared_type(self, owner: JsonObject, key: str = "type") -> DeclaredType:
        written, depth = owner[key], 0
        while isinstance(written, JsonObject) and written["kind"] == "array":
            written, depth = written["base"], depth + 1
        is_bounded = isinstance(written, JsonObject) and written["kind"] == "bounded"
        name = written["base"] if is_bounded else written["kind"] if isinstance(written, JsonObject) else written
        if str(name) not in _BASE_TYPES or (is_bounded and name == "bool"):
            notes = ["the types are bool, int, real, bounded int and real, and arrays"]
            raise UnsupportedError(f"the type '{name}' is not supported", owner.place, notes)
        base, ends = _BASE_TYPES[name], ("lower-bound", "upper-bound")
        if not is_bounded:
            return DeclaredType(base, depth=depth)
        written.check_keys(*ends, others=("kind", "base"))
        low, high = (self.expression(written, end, base, "a bound") if end in written else None for end in ends)
        return DeclaredType(base, low, high, depth)

    def converted(self, term: Scalar, wanted: Type, role: str, place: Place) -> Scalar:
        """A real may stand for an integer wherever it is whole: Storm writes `pow(2, n)` and `n/2` for integers."""
        value = term.expression
        if term.type is Type.DOUBLE and wanted is Type.INT:
            whole = Operation("floor", (value,), place)
            otherwise = undefined(wanted, f"{role} must be an integer, but is not whole", place, self.witness or whole)
            return Scalar(conditional(binary("=", whole, value), whole, otherwise), wanted)
        require(Literal(0, place), term.type, wanted, role)
        return Scalar(value, wanted)

    def conformed(self, term: TypedTerm, declared: DeclaredType, role: str, place: Place) -> TypedTerm:
        """The term as a value of a type. It is undefined where it is out of the type's bounds."""
        if depth_of(term) != declared.depth and (isinstance(term, Scalar) or term.items or not declared.depth):
            wanted = f"an array of depth {declared.depth}" if declared.depth else "no array"
            raise InputError(f"{role} must be {wanted}", place)
        if isinstance(term, Array):
            inner = declared._replace(depth=declared.depth - 1)
            items = tuple(self.conformed(item, inner, role, place) for item in term.items)
            return Array(items, declared.base, declared.depth)
        value = result = self.converted(term, declared.base, role, place).expression
        for symbol, end in (("<", declared.low), (">", declared.high)):
            if end is not None:
                witness = self.witness or Operation("floor", (binary("-", value, end),))
                outside = undefined(declared.base, f"{role} is outside the bounds of its type", place, witness)
                result = conditional(binary(symbol, value, end), outside, result)
        return Scalar(result, declared.base)

    def fixed(self, expression: Expression) -> Value | None:
        """The value, if it depends on neither the state nor the environment."""
        folded = substitute(expression, self.values)
        return folded.value if isinstance(folded, Literal) else None

    def out_of_range(self, wanted: Type, index: Expression, place: Place) -> Scalar:
        return Scalar(undefined(wanted, "this index is outside its array", place, self.witness or index), wanted)

    def _term(self, written: Any, place: Place) -> Recursion[TypedTerm]:
        if isinstance(written, bool | int | Fraction):
            return Scalar(Literal(written, place), type_of(written))
        if isinstance(written, str):
            return self._look_up(written, place)
        if not isinstance(written, JsonObject):
            raise InputError(f"expected an expression, but found {str(written)[:40]}", place)
        if "constant" in written:
            return _transcendental(written.entry("constant", str), written.place)
        if "distribution" in written:
            raise UnsupportedError("sampling from a distribution is not supported", written.place)
        return (yield self._operation(written.entry("op", str), written))

    def _look_up(self, name: str, place: Place) -> TypedTerm:
        if name not in self.terms:
            notes = suggestion(name, self.terms) or ["only constants can stand here"] * (self.witness is None)
            raise InputError(f"unknown name '{name}'", place, notes)
        term = self.terms[name]
        if isinstance(term, Scalar) and isinstance(term.expression, Name):
            return Scalar(Name(term.expression.name, place), term.type)
        return term

    def _operation(self, operator: str, node: JsonObject) -> Recursion[TypedTerm]:
        place = node.place
        if operator in _UNARY and "left" not in node:
            return _unary(operator, (yield self._scalar(node, "exp")), place)
        if operator in _INFIX or operator in _BINARY:
            return self._binary(
                operator, (yield self._scalar(node, "left")), (yield self._scalar(node, "right")), place
            )
        match operator:
            case "ite":
                condition = self.converted((yield self._scalar(node, "if")), Type.BOOL, "a condition", place)
                then, otherwise = (yield self._term(node["then"], place)), (yield self._term(node["else"], place))
                return self._selected([condition.expression], [then, otherwise], Literal(0), place)
            case "call":
                return (yield self._call(node))
            case "aa":
                return self._element((yield self._term(node["exp"], place)), self.index(node), place)
            case "av":
                items = []
                for element in node.entry("elements", list):
                    items.append((yield self._term(element, place)))
                return _array(items, place)
            case "ac":
                return self._constructed(node)
        notes = ["its values are irrational"] if operator.lstrip("a")[:3] in ("sin", "cos", "tan", "cot") else []
        notes += [f"JANI writes it as {own}" for own, symbol in _INFIX.items() if operator in (symbol, 2 * symbol)]
        raise UnsupportedError(f"the operator '{operator}' is not supported here", place, notes)

    def _scalar(self, node: JsonObject, key: str) -> Recursion[Scalar]:
        return scalar((yield self._term(node[key], node.place)), node.place)

    def _binary(self, operator: str, left: Scalar, right: Scalar, place: Place) -> Scalar:
        if operator in _INFIX:
            return infixed(_INFIX[operator], left, right, place)
        if operator == "%":
            return self._remainder(left, right, place)
        if operator == "pow" and left.type is not Type.BOOL and not self._is_at_least(right, 0):
            left = infixed("*", Scalar(Literal(Fraction(1)), Type.DOUBLE), left, place)  # PRISM's 2^-1 has no value
        return applied(operator, (left, right), place)

    def _is_at_least(self, term: Scalar, least: int) -> bool:
        return (value := self.fixed(term.expression)) is not None and value >= least

    def _remainder(self, number: Scalar, divisor: Scalar, place: Place) -> Scalar:
        """JANI's `%` is the remainder of Euclidean division, so it is never negative."""
        size = divisor if self._is_at_least(divisor, 1) else _unary("abs", divisor, place)
        if number.type is size.type is Type.INT:
            return applied("mod", (number, size), place)
        quotient = applied("floor", [infixed("/", number, size, place)], place)
        return infixed("-", number, infixed("*", size, quotient, place), place)

    def _call(self, node: JsonObject) -> Recursion[TypedTerm]:
        name, written = node.entry("function", str), node.entry("args", list, [])
        if name not in self.functions:
            raise InputError(f"unknown function '{name}'", node.place, suggestion(name, self.functions))
        if name in self.callers:
            raise UnsupportedError(f"recursive functions are not supported, and '{name}' is one", node.place)
        definition, home = self.functions[name]
        parameters = definition.named("parameters")
        if len(parameters) != len(written):
            raise InputError(f"'{name}' takes {len(parameters)} arguments, not {len(written)}", node.place)
        arguments = {}
        for (parameter, declaration), argument in zip(parameters.items(), written, strict=True):
            term, role = (yield self._term(argument, node.place)), f"the argument '{parameter}' of '{name}'"
            arguments[parameter] = self.conformed(term, home._unbounded_type(declaration), role, node.place)
        if (key := (name, home, *arguments.values())) not in self.calls:
            inner = replace(home.extended(arguments), callers=(*self.callers, name))
            body = yield inner._term(definition["body"], definition.place)
            result = home._unbounded_type(definition)
            self.calls[key] = self.conformed(body, result, f"the value of '{name}'", definition.place)
        return self.calls[key]

    def _unbounded_type(self, owner: JsonObject) -> DeclaredType:
        return self.declared_type(owner)._replace(low=None, high=None)

    def index(self, access: JsonObject) -> Expression:
        """The index of an array access; a literal if it is fixed."""
        index = self.expression(access, "index", Type.INT, "an index")
        return index if (value := self.fixed(index)) is None else Literal(value, access.place)

    def _element(self, array: TypedTerm, index: Expression, place: Place) -> TypedTerm:
        if not isinstance(array, Array):
            raise InputError("this is not an array, so it takes no index", place)
        if isinstance(index, Literal):
            return self._item(array, int(index.value), index, place)
        conditions = [binary("=", index, Literal(position)) for position in range(len(array.items))]
        return self._selected(conditions, [*array.items, self._item(array, -1, index, place)], index, place)

    def _item(self, array: Array, position: int, index: Expression, place: Place) -> TypedTerm:
        if 0 <= position < len(array.items):
            return array.items[position]
        return (
            Array((), array.type, array.depth - 1) if array.depth > 1 else self.out_of_range(array.type, index, place)
        )

    def _selected(
        self, conditions: Sequence[Expression], options: Sequence[TypedTerm], index: Expression, place: Place
    ) -> TypedTerm:
        """The first option whose condition holds, or else the last. Arrays are selected element by element."""
        if not conditions:
            return options[0]
        arrays = [option for option in options if isinstance(option, Array)]
        if len(arrays) < len(options):
            values = [scalar(option, place) for option in options]
            pairs = zip((Scalar(each, Type.BOOL) for each in conditions), values, strict=False)
            return applied("?", [*(each for pair in pairs for each in pair), values[-1]], place)
        items = [
            self._selected(conditions, [self._item(array, position, index, place) for array in arrays], index, place)
            for position in range(max(len(array.items) for array in arrays))
        ]
        return _array(items, place) if items else arrays[0]

    def _constructed(self, node: JsonObject) -> Array:
        length = self.fixed(self.expression(node, "length", Type.INT, "the length of an array"))
        if length is None:
            message = "arrays whose length depends on the state or the environment are not supported"
            raise UnsupportedError(message, node.place, [f"fix the constants in it with {option('--const')}"])
        if not 0 <= length <= _LONGEST_ARRAY:
            raise InputError(f"the length of an array must lie between 0 and {_LONGEST_ARRAY:,}", node.place)
        positions = (Scalar(Literal(position, node.place), Type.INT) for position in range(int(length)))
        return _array(
            [self.extended({node.entry("var", str): each}).term(node, "exp") for each in positions], node.place
        )


def _unary(operator: str, operand: Scalar, place: Place) -> Scalar:
    match operator:
        case "abs":
            return applied("max", (operand, applied("-", [operand], place)), place)
        case "sgn":
            positive, negative = (infixed(symbol, operand, _ZERO, place) for symbol in "><")
            one, minus_one = (Scalar(Literal(value, place), Type.INT) for value in (1, -1))
            return applied("?", (positive, one, negative, minus_one, _ZERO), place)
        case "trc":
            up, down = (applied(rounding, [operand], place) for rounding in ("ceil", "floor"))
            return applied("?", (infixed("<", operand, _ZERO, place), up, down), place)
        case "exp":
            return applied("pow", (_transcendental("e", place), operand), place)
    return applied("!" if operator == "¬" else operator, [operand], place)


def _transcendental(name: str, place: Place) -> Scalar:
    if name not in _TRANSCENDENTAL:
        raise InputError(f"unknown constant '{name}'", place, ["JANI has e and π"])
    warnings.warn(f"{place.file}: {name} is irrational, and is rounded to 40 decimals", MemdpWarning, stacklevel=1)
    return Scalar(Literal(_TRANSCENDENTAL[name], place), Type.DOUBLE)


def _array(items: Sequence[TypedTerm], place: Place) -> Array:
    if len({(depth_of(item), item.type is Type.BOOL) for item in items if isinstance(item, Scalar) or item.items}) > 1:
        raise InputError("the elements of an array must have one type", place)
    types = {item.type for item in items}
    widest = next((each for each in (Type.BOOL, Type.DOUBLE) if each in types), Type.INT)
    return Array(tuple(items), widest, 1 + max(map(depth_of, items), default=0))
