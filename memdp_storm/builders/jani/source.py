"""A JANI model, which Storm parses and builds once for each environment."""

import json
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from memdp_storm.builders.explicit.source import Listed, ListedSource
from memdp_storm.builders.explicit.validation import check_listings
from memdp_storm.builders.jani.faults import may_round, reworded, without_chance
from memdp_storm.builders.source import StateCount
from memdp_storm.language.semantics.given_environments import Given
from memdp_storm.language.semantics.model_check import check_model
from memdp_storm.language.semantics.parameters import where
from memdp_storm.language.semantics.values import exact_value, show_value
from memdp_storm.language.syntax.tree import (
    Chain,
    Constant,
    Expression,
    Literal,
    Model,
    Module,
    Name,
    Type,
    Value,
    quoted,
)
from memdp_storm.model.parts import Listing
from memdp_storm.storm.explicit_models import build_jani, list_model
from memdp_storm.storm.exploration import storm_errors
from memdp_storm.support.budget import Budget, Limits
from memdp_storm.support.errors import InputError, Place
from memdp_storm.support.files import scratch_folder
from memdp_storm.support.processes import CrashError, run_all

_TYPES = {"bool": Type.BOOL, "int": Type.INT, "real": Type.DOUBLE}


class JaniSource(ListedSource):
    def __init__(
        self,
        text: str,
        name: str,
        constants: Mapping[str, object] | None,
        environments: Given,
        limits: Limits,
    ) -> None:
        self._place = Place(name)
        self._listed: Listed | None = None
        document = _parse(text, name)
        try:
            self._outline = _Outline(document, self._place)
        except (KeyError, TypeError, AttributeError, IndexError) as error:
            notes = [f"an entry {error} is missing"] if isinstance(error, KeyError) else []
            raise InputError("this is not a valid JANI model", self._place, notes) from None
        model = Model(constants=self._outline.constants, modules=(Module("", (), ()),), place=self._place)
        self._program = check_model(model, constants, environments, limits)
        scope = replace(
            self._program.scope,
            variables=self._outline.variables,
            formulas={**self._program.scope.formulas, **{each: Name(quoted(each)) for each in self._outline.labels}},
            labels=dict.fromkeys(self._outline.labels),
            dtmc=document["type"] == "dtmc",
        )
        super().__init__(name, self._program.environments.names, scope, limits)

    def _list(self, budget: Budget) -> Listed:
        if self._outline.may_round:
            text = "a guard or an assignment computes with real numbers, which Storm does in floating point for JANI"
            self._warn_once("rounding", f"{self.name}: {text}")
        if self._listed is None:
            count = StateCount(len(self.environments), budget.limits)
            with scratch_folder() as folder:
                tasks = [partial(self._list_one, each, count, folder) for each in range(len(self.environments))]
                try:
                    listings = run_all(tasks, budget, "building the model")
                except CrashError as error:
                    notes = ["a probability may divide by zero"] if "SIGFPE" in error.message else [error.message]
                    raise InputError("Storm can't build this model", self._place, notes) from None
            self._listed = check_listings(listings, self._program.environments, lambda *_: self._place, budget.limits)
        return self._listed

    def _list_one(self, environment: int, count: StateCount, folder: Path) -> Listing:
        environments = self._program.environments
        values = {**self._program.scope.constants, **environments.values(environment)}
        settings = ",".join(
            f"{each.name}={_exact_text(values[each.name])}" for each in self._outline.constants if each.value is None
        )
        model = self._build_one(environment, settings, count.left)
        count.record(environment, count.left + 1 if model is None else model.nr_states, self._place)
        with storm_errors("Storm can't list this model", self._place, where(environments, environment)):
            return list_model(model, folder, self._outline.transients)

    def _build_one(self, environment: int, settings: str, states: int) -> Any | None:
        notes = where(self._program.environments, environment)
        try:
            with storm_errors("Storm can't build this model", self._place, notes):
                return build_jani(self._outline.text, settings, states, self._outline.probe)
        except InputError as error:
            raise reworded(error) from None


def _exact_text(value: Value) -> str:
    return show_value(value) if isinstance(value, bool) else str(value)


def _parse(text: str, file: str) -> Any:
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        message = f"a JANI model must be JSON: {error.msg[0].lower()}{error.msg[1:]}"
        raise InputError(message, Place(file, error.lineno, error.colno, text)) from None
    except (RecursionError, ValueError):
        raise InputError("this JSON is nested too deeply, or has a number that is too long", Place(file)) from None


class _Outline:
    """What we need to know of a model before it is built, and the text for Storm."""

    def __init__(self, document: Any, place: Place) -> None:
        if document["type"] not in ("mdp", "dtmc"):
            raise InputError(f"the model must be an mdp or a dtmc, but its type is {document['type']}", place)
        shared, automata = document.get("variables", []), document["automata"]
        declared = [*shared, *(each for automaton in automata for each in automaton.get("variables", []))]
        if real := [each["name"] for each in declared if not each.get("transient") and _type(each) is Type.DOUBLE]:
            raise InputError(f"the variable '{real[0]}' is real, but a state has only integers and Booleans", place)
        self.constants = _constants(document.get("constants", []), place)
        self.variables = {each["name"]: kind for each in shared if not each.get("transient") and (kind := _type(each))}
        self.labels = [each["name"] for each in shared if each.get("transient") and _type(each) is Type.BOOL]
        self.transients = [each["name"] for each in shared if each.get("transient")]
        self.may_round = may_round(document)
        for automaton in automata:
            own = automaton.get("variables", [])
            self.transients += [f"{automaton['name']}_{each['name']}" for each in own if each.get("transient")]
            automaton["edges"].append(_keeper(automaton["locations"][0]["name"], [*shared, *own]))
        self.text = json.dumps(document | {"properties": []}, ensure_ascii=False)
        self.probe = without_chance(self.text)


def _keeper(location: str, variables: list[Any]) -> dict[str, Any]:
    """An edge that is never taken, but writes these variables: Storm drops those that no edge writes."""
    names = [each["name"] for each in variables if not each.get("transient") and _type(each)]
    destination = {"location": location, "assignments": [{"ref": name, "value": name} for name in names]}
    return {"location": location, "guard": {"exp": False}, "destinations": [destination]}


def _type(declaration: Any) -> Type | None:
    """None for an array."""
    kind = declaration["type"]
    return _TYPES.get(kind if isinstance(kind, str) else kind["base"] if kind["kind"] == "bounded" else "")


def _constants(declarations: list[Any], place: Place) -> tuple[Constant, ...]:
    """The open constants, and for the properties those whose value is plain arithmetic."""
    constants: dict[str, Constant] = {}

    def arithmetic(node: Any) -> Expression | None:
        if isinstance(node, bool | int | float):
            return Literal(exact_value(node, "a constant"), place)
        if isinstance(node, str):
            return Name(node, place) if node in constants else None
        if node.get("op") not in ("+", "-", "*", "/"):
            return None
        left, right = arithmetic(node["left"]), arithmetic(node["right"])
        return left and right and Chain((node["op"],), (left, right), place)

    for each in declarations:
        value = arithmetic(each["value"]) if "value" in each else None
        if (kind := _type(each)) and (value or "value" not in each):
            constants[each["name"]] = Constant(each["name"], kind, value, place)
    return tuple(constants.values())
