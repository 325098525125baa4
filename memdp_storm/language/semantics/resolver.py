"""Giving names their meaning: each expression is type-checked, its definitions substituted and its constants folded."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from enum import IntEnum
from fractions import Fraction
from typing import NamedTuple

from memdp_storm.language.semantics.evaluation import NotFiniteError, evaluate
from memdp_storm.language.semantics.substitution import folded
from memdp_storm.language.semantics.type_rules import require, result_type
from memdp_storm.language.semantics.values import is_whole_double, typed_value
from memdp_storm.language.syntax.traversal import Recursion, fold, names_in, run, walk
from memdp_storm.language.syntax.tree import Constant, Definition, Expression, Literal, Name, Type, Value, type_of
from memdp_storm.support.budget import Limits
from memdp_storm.support.errors import InputError, Place, option, suggestion, worded
from memdp_storm.support.limits import too_deep, too_large
from memdp_storm.support.text import listing

_BYTES_PER_NODE = 16  # turns the limit on a file's size into one on what formulas may add to it
_BYTES_PER_UNFOLDED_NODE = 64_000  # likewise for a constant that stays infinite, which is evaluated at each use


class Varies(IntEnum):
    NEVER = 0
    WITH_ENVIRONMENT = 1
    WITH_STATE = 2


class Meaning(NamedTuple):
    expression: Expression
    type: Type
    varies: Varies
    depth: int = 0
    size: int = 1  # in nodes, with shared ones counted each time


class Resolver:
    """The names of a model or a property file. Labels are among them, in quotes."""

    def __init__(self, limits: Limits) -> None:
        self.limits = limits
        self.meanings: dict[str, Meaning] = {}  # each definition after those that it uses
        self._pending: dict[str, Constant | Definition] = {}
        self._places: dict[str, Place | None] = {}
        self._unfolded: dict[int, Expression] = {}  # constant, but undefined or infinite
        self._room = limits.file_size // _BYTES_PER_NODE

    def __contains__(self, name: str) -> bool:
        return name in self._places

    def declare(self, name: str, declared: Type, varies: Varies, place: Place | None = None) -> None:
        """A variable or a parameter: a name that stands for itself."""
        self._claim(name, place)
        self.meanings[name] = Meaning(Name(name), declared, varies)

    def define(self, definition: Constant | Definition) -> None:
        """Add a constant, formula or label. It is checked when it is first used."""
        self._claim(definition.name, definition.place)
        self._pending[definition.name] = definition

    def meaning(self, name: str) -> Meaning:
        if name in self._pending:
            run(self._settle(name, {}))
        return self.meanings[name]

    def resolve(self, expression: Expression, wanted: Type, role: str, most: Varies = Varies.WITH_STATE) -> Expression:
        """The expression over variables and parameters. `role` says in errors what it is, as in "a guard"."""
        meaning = self._checked(expression, wanted, role, most)
        self._room -= meaning.size
        if self._room < 0:
            raise too_large(expression.place)
        self._refuse_undefined(meaning.expression)
        return meaning.expression

    def check(self, expression: Expression, wanted: Type, role: str) -> Expression:
        """Like `resolve`, for an expression that will never be evaluated."""
        return self._checked(expression, wanted, role).expression

    def value(self, expression: Expression, wanted: Type, role: str) -> Value:
        return evaluate(self.resolve(expression, wanted, role, Varies.NEVER), {})

    def _claim(self, name: str, place: Place | None) -> None:
        if name in self._places:
            raise declared_twice(_described(name), place, self._places[name])
        self._places[name] = place

    def _settle(self, name: str, path: dict[str, None]) -> Recursion[None]:
        """Give a definition its meaning, after those that it uses. `path` holds the definitions that wait for it."""
        definition = self._pending[name]
        if name in path:
            cycle = [*list(path)[list(path).index(name) :], name]
            shown = " -> ".join(cycle if len(cycle) < 12 else [*cycle[:8], "...", *cycle[-2:]])
            raise InputError(f"the definition of {_described(name)} is cyclic: {shown}", definition.place)
        if definition.value is None:
            setting = worded(command_line=f"--const {name}=...", python=f'constants={{"{name}": ...}}')
            raise InputError(f"the constant '{name}' has no value", definition.place, [f"set it with {setting}"])
        path[name] = None
        for used in names_in(definition.value):
            if used in self._pending:
                yield self._settle(used, path)
        del path[name], self._pending[name]
        self.meanings[name] = self._meaning_of(definition, definition.value)

    def _meaning_of(self, definition: Constant | Definition, value: Expression) -> Meaning:
        if isinstance(definition, Definition):
            is_label = definition.name.startswith('"')
            return self._checked(value, Type.BOOL, "a label") if is_label else fold(value, self._combine)
        meaning = self._checked(value, definition.type, f"the constant '{definition.name}'", Varies.WITH_ENVIRONMENT)
        self._refuse_undefined(meaning.expression)
        return meaning._replace(expression=_as_type(meaning.expression, definition.type), type=definition.type)

    def _checked(self, expression: Expression, wanted: Type, role: str, most: Varies = Varies.WITH_STATE) -> Meaning:
        meaning = fold(expression, self._combine)
        if meaning.varies > most:
            name = next(n for n in walk(expression) if isinstance(n, Name) and self.meanings[n.name].varies > most)
            what = "the state" if self.meanings[name.name].varies is Varies.WITH_STATE else "the environment"
            raise InputError(f"{role} can't depend on {what}, as {_described(name.name)} does", name.place)
        known = meaning.expression
        if wanted is Type.INT and isinstance(known, Literal) and is_whole_double(known.value):  # as in [0..N/2]
            return Meaning(Literal(int(known.value), known.place), wanted, meaning.varies)
        require(expression, meaning.type, wanted, role)
        return meaning

    def _combine(self, node: Expression, operands: list[Meaning]) -> Meaning:
        self._room += 1
        if isinstance(node, Literal):
            return Meaning(node, type_of(node.value), Varies.NEVER)
        if isinstance(node, Name):
            return self._look_up(node)
        expressions, types, variation, depths, sizes = zip(*operands, strict=True)
        found, varies, depth, size = result_type(node, types), max(variation), max(depths) + 1, sum(sizes) + 1
        if depth > self.limits.nesting:
            raise too_deep(node.place, self.limits)
        result = folded(node, expressions)
        if isinstance(result, Literal):
            return Meaning(_as_type(result, found), found, varies)
        if not varies:
            if size > len(operands) + self.limits.file_size // _BYTES_PER_UNFOLDED_NODE:
                raise too_large(node.place)
            self._unfolded[id(result)] = result
        return Meaning(result, found, varies, depth, size)

    def _look_up(self, node: Name) -> Meaning:
        if node.name not in self._places:
            raise self._unknown(node)
        meaning = self.meaning(node.name)
        known = meaning.expression
        if isinstance(known, Name) and known.name == node.name:
            return Meaning(node, meaning.type, meaning.varies)
        if isinstance(known, Literal):
            return Meaning(Literal(known.value, node.place), meaning.type, meaning.varies)
        return meaning

    def _unknown(self, node: Name) -> InputError:
        labels = [name for name in self._places if name.startswith('"')]
        if node.name.startswith('"'):
            notes = [f"did you mean '{node.name[1:-1]}', without quotes?"] if node.name[1:-1] in self else []
            notes = notes or [note.replace("'", '"') for note in suggestion(node.name[1:-1], (n[1:-1] for n in labels))]
            listed = f"the labels are {', '.join(labels[:12])}{', ...' * (len(labels) > 12)}"
            return InputError(f"unknown label {node.name}", node.place, notes or [listed] * bool(labels))
        if f'"{node.name}"' in self:
            notes = [f'did you mean the label "{node.name}"? In a shell, put the property in single quotes']
        # JANI's local variables carry their automaton's name.
        elif owned := sorted(name for name in self._places if name.endswith(f"_{node.name}")):
            notes = [f"did you mean one of {listing(owned, 12)}?" if owned[1:] else f"did you mean '{owned[0]}'?"]
        else:
            notes = suggestion(node.name, self._places.keys() - labels)
        return InputError(f"unknown name '{node.name}'", node.place, notes)

    def _refuse_undefined(self, expression: Expression) -> None:
        """Fail if a constant part that folding did not discard has no value."""
        for node in walk(expression) if self._unfolded else ():
            if id(node) in self._unfolded:
                with suppress(NotFiniteError):
                    evaluate(node, {})


def declared_twice(what: str, place: Place | None, first: Place | None) -> InputError:
    return InputError(f"{what} is declared twice", place, [f"also at {first}"] if first and first.line else [])


def with_values(constants: Iterable[Constant], given: Mapping[str, object]) -> list[Constant]:
    """The constants, with the values of `--const` for those that it names."""
    result = []
    for constant in constants:
        name, place = constant.name, constant.place
        if name in given and constant.value is not None:
            notes = [f"declare it as 'const {constant.type.value} {name};' to set it from outside"]
            message = f"the constant '{name}' has a value already, so {option('--const')} can't set it"
            raise InputError(message, place, notes)
        value = (
            Literal(typed_value(given[name], constant.type, name, place), place) if name in given else constant.value
        )
        result.append(replace(constant, value=value))
    return result


def _as_type(expression: Expression, wanted: Type) -> Expression:
    if wanted is Type.DOUBLE and isinstance(expression, Literal) and isinstance(expression.value, int):
        return Literal(Fraction(expression.value), expression.place)
    return expression


def _described(name: str) -> str:
    return f"the label {name}" if name.startswith('"') else f"'{name}'"
