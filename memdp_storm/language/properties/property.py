"""Checked properties."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from pathlib import Path
from typing import TypeAlias, cast

from memdp_storm.language.properties.expected_rewards import expected_reward
from memdp_storm.language.properties.path_formulas import path_formula
from memdp_storm.language.semantics.program import BUILT_IN_LABELS, Scope
from memdp_storm.language.semantics.resolver import Resolver, Varies, declared_twice, with_values
from memdp_storm.language.semantics.values import show_value
from memdp_storm.language.syntax.parser import parse_property_file
from memdp_storm.language.syntax.traversal import walk
from memdp_storm.language.syntax.tree import (
    Constant,
    Definition,
    Expression,
    Literal,
    Name,
    PropertyFile,
    Query,
    Reference,
    RefusedProperty,
    Type,
    quoted,
)
from memdp_storm.model.formula import Goal, HoaFile
from memdp_storm.model.objective import Parity
from memdp_storm.model.question import Operator, Question, Relation
from memdp_storm.support.budget import Limits
from memdp_storm.support.errors import InputError, Place, UnsupportedError, suggestion
from memdp_storm.support.input_files import read_text
from memdp_storm.support.limits import DEFAULT_LIMITS


@dataclass(frozen=True)
class Property:
    """`atoms` defines the labels that `goal` names; for an automaton, which names them itself, all labels.

    An atom is over variables, parameters, and those labels that only the built model knows, such as "init".
    """

    text: str
    name: str | None
    place: Place
    question: Question
    goal: Goal
    atoms: dict[str, Expression]
    needs_chain: bool = False  # `P=?` or `R=?`, of a model that only its build can show to have no choices
    has_direction: bool = True  # false for `P=?` and `R=?`, which say neither that more is better nor that less is


Entry: TypeAlias = Property | RefusedProperty


def accepted(entry: Entry) -> Property:
    if isinstance(entry, RefusedProperty):
        raise entry.error
    return entry


def read_entries(
    path: str | os.PathLike[str],
    scope: Scope,
    *,
    constants: Mapping[str, object] | None = None,
    limits: Limits = DEFAULT_LIMITS,
) -> list[Entry]:
    text = read_text(path, limits)
    return parse_entries(
        text, scope, file=os.fspath(path), folder=Path(path).parent, constants=constants, limits=limits
    )


def parse_entries(
    text: str,
    scope: Scope,
    *,
    file: str = "<property>",
    folder: Path | None = None,
    constants: Mapping[str, object] | None = None,
    limits: Limits = DEFAULT_LIMITS,
) -> list[Entry]:
    """The properties of a text. Automata are sought in `folder` first, and `constants` may name others than its own."""
    tree = parse_property_file(text, file, limits)
    return check_properties(tree, scope, Place(file), folder=folder, constants=constants, limits=limits)


def check_properties(
    tree: PropertyFile,
    scope: Scope,
    place: Place,
    *,
    folder: Path | None = None,
    constants: Mapping[str, object] | None = None,
    limits: Limits = DEFAULT_LIMITS,
) -> list[Entry]:
    """A fault in a declaration is raised. One in a property refuses that property alone."""
    if not tree.queries:
        raise InputError("there is no property", place, ['for example: almost_sure [F "win"]'])
    _check_names(tree)
    resolver = _resolver(scope, tree, constants or {}, limits)
    labels = [*dict.fromkeys([*scope.labels, *BUILT_IN_LABELS]), *(label.name for label in tree.labels)]
    names = {quoted(query.name) for query in tree.queries if query.name is not None and query.name not in labels}

    def entry(query: Query) -> Entry:
        try:
            _refuse_references(query, names)
            question = _question(query, scope, resolver)
            goal, atoms = _goal(query, scope, resolver, labels, folder)
        except InputError as error:
            return RefusedProperty(query.text, query.name, query.place, error)
        has_direction = query.operator not in ("P", "R") or query.threshold is not None
        needs_chain = not has_direction and not scope.dtmc
        return Property(query.text, query.name, query.place, question, goal, atoms, needs_chain, has_direction)

    return [query if isinstance(query, RefusedProperty) else entry(query) for query in tree.queries]


def _goal(
    query: Query, scope: Scope, resolver: Resolver, labels: list[str], folder: Path | None
) -> tuple[Goal, dict[str, Expression]]:
    written = query.objective
    if query.operator.startswith("R"):
        return expected_reward(query, resolver, scope.rewards)
    if isinstance(written, Expression):
        return path_formula(written, resolver, scope.rewards)
    assert isinstance(written, Reference)
    if written.keyword == "parity":
        return _parity(written, scope), {}
    return _automaton(written, folder), {label: resolver.meaning(quoted(label)).expression for label in labels}


def _refuse_references(query: Query, properties: set[str]) -> None:
    """In PRISM, a name in quotes may stand for another property."""
    for node in walk(*(part for part in (query.threshold, query.objective) if isinstance(part, Expression))):
        if isinstance(node, Name) and node.name in properties and node.name != quoted(query.name or ""):
            raise UnsupportedError(
                f"references to other properties, such as {node.name}, are not supported", node.place
            )


def _check_names(tree: PropertyFile) -> None:
    places: dict[str, Place] = {}
    for query in tree.queries:
        if query.name is not None and places.setdefault(query.name, query.place) is not query.place:
            raise declared_twice(f"the property {quoted(query.name)}", query.place, places[query.name])


def _resolver(scope: Scope, tree: PropertyFile, constants: Mapping[str, object], limits: Limits) -> Resolver:
    resolver = Resolver(limits)
    for names, varies in ((scope.variables, Varies.WITH_STATE), (scope.parameters, Varies.WITH_ENVIRONMENT)):
        for name, declared in names.items():
            resolver.declare(name, declared, varies)
    for name, value in scope.constants.items():
        resolver.define(Definition(name, Literal(value)))
    for name, formula in scope.formulas.items():
        resolver.define(Definition(name, formula))
    for name, label in (dict.fromkeys(BUILT_IN_LABELS) | dict(scope.labels)).items():
        if label is None:
            resolver.declare(quoted(name), Type.BOOL, Varies.WITH_STATE)
        else:
            resolver.define(Definition(quoted(name), label))
    own: list[Constant | Definition] = [*with_values(tree.constants, constants), *tree.formulas]
    own += (replace(label, name=quoted(label.name)) for label in tree.labels)
    for definition in own:
        resolver.define(definition)
    for definition in own:
        if definition.value is not None:
            resolver.meaning(definition.name)
    return resolver


def _question(query: Query, scope: Scope, resolver: Resolver) -> Question:
    letter = "R" if query.operator.startswith("R") else "P"
    operator = Operator(query.operator.replace("R", "P"))
    if query.threshold is None:
        return Question(Operator.MAX if operator is Operator.EVERY else operator)
    threshold = Fraction(resolver.value(query.threshold, Type.DOUBLE, "a threshold"))
    if letter == "P" and not 0 <= threshold <= 1:
        raise InputError(f"the threshold {show_value(threshold)} is outside [0, 1]", query.threshold.place)
    relation = cast(Relation, query.relation)
    fitting = Operator.MAX if relation in (">=", ">") else Operator.MIN
    if operator not in (fitting, Operator.EVERY):
        some = fitting.value.replace("P", letter)
        notes = [f"ask {some}{relation} for some strategy, or {letter}{relation} for every strategy"]
        raise UnsupportedError(f"{query.operator} can't be compared by {relation}", query.place, notes)
    operator = fitting if scope.paynt else operator
    if letter == "P" and operator is Operator.MAX and relation == ">=" and threshold == 1:
        return Question(Operator.ALMOST_SURE)
    return Question(operator, relation, threshold)


def _parity(reference: Reference, scope: Scope) -> Parity:
    if reference.name not in scope.priorities:
        known = f"the model has {', '.join(map(quoted, scope.priorities)) or 'no priorities block'}"
        notes = suggestion(reference.name, scope.priorities) or [known]
        raise InputError(f"unknown priorities {quoted(reference.name)}", reference.place, notes)
    return Parity(reference.name)


def _automaton(reference: Reference, folder: Path | None) -> HoaFile:
    for base in (folder or Path(), Path()):
        if os.path.isfile(base / reference.name):
            return HoaFile(base / reference.name)
    raise InputError(f"no such file: {quoted(reference.name)}", reference.place)
