"""Checked properties."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from pathlib import Path
from typing import cast

from memdp_storm.language.properties.expected_rewards import expected_reward
from memdp_storm.language.properties.path_formulas import path_formula
from memdp_storm.language.semantics.program import BUILT_IN_LABELS, Scope
from memdp_storm.language.semantics.resolver import Resolver, Varies, declared_twice, with_values
from memdp_storm.language.semantics.values import show_value
from memdp_storm.language.syntax.parser import parse_property_file
from memdp_storm.language.syntax.tree import (
    Constant,
    Definition,
    Expression,
    Literal,
    PropertyFile,
    Query,
    Reference,
    Type,
    quoted,
)
from memdp_storm.model.formula import Goal, HoaFile
from memdp_storm.model.objective import Parity
from memdp_storm.model.question import Operator, Question, Relation
from memdp_storm.support.budget import Limits
from memdp_storm.support.errors import InputError, Place, UnsupportedError, suggestion
from memdp_storm.support.limits import DEFAULT_LIMITS
from memdp_storm.support.text_files import read_text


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


def read_properties(
    path: str | os.PathLike[str],
    scope: Scope,
    *,
    constants: Mapping[str, object] | None = None,
    limits: Limits = DEFAULT_LIMITS,
) -> list[Property]:
    text = read_text(path, limits)
    return parse_properties(
        text, scope, file=os.fspath(path), folder=Path(path).parent, constants=constants, limits=limits
    )


def parse_properties(
    text: str,
    scope: Scope,
    *,
    file: str = "<property>",
    folder: Path | None = None,
    constants: Mapping[str, object] | None = None,
    limits: Limits = DEFAULT_LIMITS,
) -> list[Property]:
    """The properties of a text. Automata are sought in `folder` first, and `constants` may name others than its own."""
    tree = parse_property_file(text, file, limits)
    if not tree.queries:
        raise InputError("there is no property", Place(file), ['for example: almost_sure [F "win"]'])
    _check_names(tree)
    resolver = _resolver(scope, tree, constants or {}, limits)
    labels = [*dict.fromkeys([*scope.labels, *BUILT_IN_LABELS]), *(label.name for label in tree.labels)]
    properties = []
    for query in tree.queries:
        question = _question(query, scope, resolver)
        goal: Goal
        if query.operator.startswith("R"):
            goal, atoms = expected_reward(query, resolver, scope.rewards)
        elif not isinstance(query.objective, Reference):
            assert isinstance(query.objective, Expression)
            goal, atoms = path_formula(query.objective, resolver, scope.rewards)
        elif query.objective.keyword == "parity":
            goal, atoms = _parity(query.objective, scope), {}
        else:
            goal = _automaton(query.objective, folder)
            atoms = {label: resolver.meaning(quoted(label)).expression for label in labels}
        properties.append(Property(query.text, query.name, query.place, question, goal, atoms))
    return properties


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
        if operator is Operator.EVERY and not scope.dtmc:
            what = "reward" if letter == "R" else "probability"
            notes = [f"ask {letter}max=? for the highest {what}, or {letter}min=? for the lowest"]
            message = f"{letter}=? has no meaning for an MDP: the {what} depends on the strategy"
            raise InputError(message, query.place, notes)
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
