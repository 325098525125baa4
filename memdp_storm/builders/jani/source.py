"""A JANI model as a source: it is translated into a program, and built as PRISM's are."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace

from memdp_storm.builders.jani.composition import RewardExpression, compose
from memdp_storm.builders.jani.document import JsonObject, parse_document
from memdp_storm.builders.jani.network import AutomataNetwork, read_network
from memdp_storm.builders.jani.properties import QueryReader
from memdp_storm.builders.jani.typed_terms import Scalar, binary, reporting_violations
from memdp_storm.builders.prism.source import PrismSource
from memdp_storm.builders.source import Request
from memdp_storm.language.properties.property import Entry, check_properties
from memdp_storm.language.semantics.given_environments import Given
from memdp_storm.language.semantics.program import BUILT_IN_LABELS, Scope
from memdp_storm.language.semantics.static_checks import check_model
from memdp_storm.language.syntax.tree import (
    TRUE,
    Definition,
    Expression,
    ModelFile,
    Name,
    PropertyFile,
    Query,
    RefusedProperty,
    Type,
    joined,
)
from memdp_storm.model.family.family import Family
from memdp_storm.model.memdp import Memdp
from memdp_storm.support.budget import Budget, Limits, without_collection
from memdp_storm.support.errors import InputError, Place


class JaniSource(PrismSource):
    @without_collection()
    def __init__(
        self,
        text: str,
        name: str,
        constants: Mapping[str, object] | None,
        environments: Given,
        limits: Limits,
    ) -> None:
        document = parse_document(text, name)
        try:
            network = read_network(document, constants or {})
            reader = QueryReader(network)
            self._queries = tuple(_query(reader, each) for each in document.named("properties").values())
        except RecursionError:
            raise InputError("this JSON is nested too deeply", Place(name)) from None
        with reporting_violations():
            program = check_model(_model(network, reader.rewards, Place(name)), constants, environments, limits)
        super().__init__(replace(program, scope=_with_short_names(program.scope, network)), limits)

    @property
    def default_properties(self) -> list[Entry]:
        tree = PropertyFile(queries=self._queries)
        return check_properties(tree, self.scope, Place(self.name), limits=self.limits) if self._queries else []

    def _build(self, request: Request, budget: Budget) -> Memdp:
        with reporting_violations():
            return super()._build(request, budget)

    def _build_family(self, request: Request, budget: Budget) -> Family:
        with reporting_violations():
            return super()._build_family(request, budget)


def _query(reader: QueryReader, declaration: JsonObject) -> Query | RefusedProperty:
    try:
        return reader.query(declaration)
    except InputError as error:
        return RefusedProperty(
            f"the property in line {declaration.place.line}", declaration["name"], declaration.place, error
        )


def _model(network: AutomataNetwork, rewards: Mapping[str, RewardExpression], place: Place) -> ModelFile:
    """All variables are global. A transient one is a formula for its value in a state, and a label if it is Boolean."""
    variables, transients = tuple(network.variables.state), network.variables.transient.values()
    restrictions = [each for each in (network.restriction, *(i.initial for i in network.instances)) if each != TRUE]
    initial = None
    if restrictions or not network.has_one_initial_state:
        settings = [binary("=", Name(each.name, each.place), each.initial) for each in variables if each.initial]
        initial = joined("&", [*restrictions, *settings])
        variables = tuple(replace(each, initial=None) for each in variables)
    modules, structures = compose(network, rewards)
    labels = [each for each in transients if each.type is Type.BOOL and each.name not in BUILT_IN_LABELS]
    return ModelFile(
        kind=network.kind,
        constants=network.constants,
        formulas=tuple(Definition(each.name, network.state_value(each), each.place) for each in transients),
        globals=variables,
        modules=modules,
        initial=initial,
        labels=tuple(Definition(each.name, Name(each.name, each.place), each.place) for each in labels),
        rewards=structures,
        place=place,
    )


def _with_short_names(scope: Scope, network: AutomataNetwork) -> Scope:
    """A property may leave out the automaton of a local variable whose name is the only one of its kind."""
    owned = [(name, term) for instance in network.instances for name, term in instance.local_names.items()]
    count = Counter(
        [*(name for name, _ in owned), *scope.variables, *scope.constants, *scope.parameters, *scope.formulas]
    )
    short: dict[str, Expression] = {n: t.expression for n, t in owned if count[n] == 1 and isinstance(t, Scalar)}
    return replace(scope, formulas={**scope.formulas, **short})
