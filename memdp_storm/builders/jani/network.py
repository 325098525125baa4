"""The network of automata that a JANI file declares, with its expressions translated.

Variables and edges are named and numbered as Storm does it, since stored strategies refer to them.
"""

from collections import ChainMap, Counter, defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import NamedTuple

from memdp_storm.builders.jani.document import JsonObject
from memdp_storm.builders.jani.expressions import Namespace
from memdp_storm.builders.jani.typed_terms import Scalar, TypedTerm, binary, operands_of, scalar
from memdp_storm.builders.jani.variables import VariableTable, Write, value_after
from memdp_storm.language.semantics.values import typed_value
from memdp_storm.language.syntax.tree import (
    TRUE,
    Constant,
    Expression,
    Literal,
    Name,
    Operation,
    Type,
    Value,
    Variable,
    joined,
)
from memdp_storm.support.errors import InputError, Place, UnsupportedError, suggestion

SILENT = ""

_HEADER = ("jani-version", "name", "metadata", "type", "features", "automata", "system")
_STABLY_SORTED = 16  # up to this many edges of one location, C++'s `std::sort` keeps equal ones in their order


class Destination(NamedTuple):
    probability: Expression
    writes: tuple[Write, ...]  # with the write to the location, if that changes


class Edge(NamedTuple):
    action: str
    number: int  # in the names of choices
    guard: Expression  # with the test of the location
    destinations: tuple[Destination, ...]
    place: Place

    @property
    def writes(self) -> list[Write]:
        return [write for destination in self.destinations for write in destination.writes]


class Instance(NamedTuple):
    """An element of the system: an automaton, with a copy of its own of the local variables."""

    name: str
    edges: tuple[Edge, ...]
    location_values: tuple[Write, ...]  # at most one for each transient variable
    initial: Expression  # what restricts the initial states, besides the initial values
    local_names: Mapping[str, TypedTerm]
    place: Place


class SyncVector(NamedTuple):
    inputs: tuple[tuple[int, str], ...]  # the instances that take part, each with its action
    result: str
    place: Place


@dataclass(frozen=True, eq=False)
class AutomataNetwork:
    kind: str
    constants: tuple[Constant, ...]
    variables: VariableTable
    instances: tuple[Instance, ...]
    vectors: tuple[SyncVector, ...]  # an instance's silent edges have one too
    restriction: Expression
    namespace: Namespace  # the global one
    witness: Name  # a location, for `undefined`

    @property
    def has_one_initial_state(self) -> bool:
        return all(variable.initial for variable in self.variables.state)

    def state_value(self, transient: Variable) -> Expression:
        """The value of a transient variable in a state: what a location gives it, or else its initial value."""
        assert transient.initial
        writes = [write for each in self.instances for write in each.location_values if write.name == transient.name]
        return value_after(writes, transient.initial, self.witness)


def read_network(document: JsonObject, given: Mapping[str, object]) -> AutomataNetwork:
    """`given` has the values of open constants, on which the lengths of arrays may depend."""
    document.check_keys(
        "constants", "variables", "functions", "restrict-initial", "properties", "actions", others=_HEADER
    )
    if (kind := document.entry("type", str)) not in ("mdp", "dtmc"):
        raise UnsupportedError(f"the model must be an mdp or a dtmc, but its type is {kind}", document.place)
    constants, namespace = _constants(document, given)
    lengths: dict[str, int] = {}
    while True:
        assumed, network = dict(lengths), _network(document, constants, VariableTable(namespace, lengths))
        if lengths == assumed:
            return network


def _constants(document: JsonObject, given: Mapping[str, object]) -> tuple[tuple[Constant, ...], Namespace]:
    """The constants, and the namespace that has them, which grows with each."""
    values: dict[str, Value] = {}
    namespace = Namespace(ChainMap(), values).extended({}, document.named("functions"))
    terms, constants = namespace.terms, []
    for name, declaration in document.named("constants").items():
        declared, place, role = namespace.declared_type(declaration), declaration.place, f"the constant '{name}'"
        if declared.depth:
            terms[name] = namespace.conformed(namespace.term(declaration, "value"), declared, role, place)
            continue
        value = None
        if "value" in declaration:
            value = scalar(namespace.conformed(namespace.term(declaration, "value"), declared, role, place), place)
            if (fixed := namespace.fixed(value.expression)) is not None:
                values[name] = fixed
        elif name in given:
            values[name] = typed_value(given[name], declared.base, name, place)
        constants.append(Constant(name, declared.base, value.expression if value else None, place))
        term = Scalar(Name(name, place), declared.base)
        terms[name] = term if value else namespace.conformed(term, declared, role, place)
    return tuple(constants), namespace


def _network(document: JsonObject, constants: tuple[Constant, ...], variables: VariableTable) -> AutomataNetwork:
    system, automata = document.entry("system", JsonObject), document.named("automata", required=True)
    system.check_keys("elements", "syncs", others=("automaton", "input-enable"))
    elements = [system] if "automaton" in system else system.objects("elements", required=True)
    names = [_known(element, "automaton", automata, "automaton") for element in elements]
    if enabling := [element for element in elements if element.get("input-enable")]:
        raise UnsupportedError('"input-enable" is not supported', enabling[0].place)
    witness, shared = Name(f"_loc_{names[0]}"), variables.declare(document, "")
    namespace = replace(variables.constants, witness=witness).extended(shared, document.named("functions"))
    actions = {action: rank for rank, action in enumerate([SILENT, *document.named("actions")])}
    copies = [(name, copy) for name, count in sorted(Counter(names).items()) for copy in range(1, count)]
    numbers = {key: number for number, key in enumerate([*((name, 0) for name in automata), *copies])}
    instances = []
    for position, name in enumerate(names):
        copy = names[:position].count(name)
        reader = _InstanceReader(automata[name], f"Copy__{copy}_Of" if copy else "", variables, namespace)
        instances.append(reader.instance(numbers[name, copy], actions))
    vectors = _vectors(system, instances, actions)
    restriction = namespace.wrapped(document, "restrict-initial", True, "a restriction")
    return AutomataNetwork(
        document["type"], constants, variables, tuple(instances), vectors, restriction, namespace, witness
    )


def _known(owner: JsonObject, key: str, known: Collection[str], what: str) -> str:
    return _among(owner.entry(key, str), known, what, owner.place)


def _among(name: object, known: Collection[str], what: str, place: Place) -> str:
    if not isinstance(name, str) or name not in known:
        raise InputError(f"unknown {what} '{name}'", place, suggestion(str(name), known))
    return name


def _vectors(system: JsonObject, instances: Sequence[Instance], actions: Collection[str]) -> tuple[SyncVector, ...]:
    """An edge with an action needs a vector, except in a system of one automaton that has no "syncs"."""
    alone = actions if len(instances) == 1 and "syncs" not in system else [SILENT]
    vectors = [
        SyncVector(((each, action),), action, system.place) for each in range(len(instances)) for action in alone
    ]
    for sync in system.objects("syncs"):
        sync.check_keys("synchronise", "result")
        written = sync.entry("synchronise", list)
        if len(written) != len(instances) or not any(written):
            message = f'"synchronise" must have an entry for each of the {len(instances)} elements, and some action'
            raise InputError(message, sync.place)
        inputs = [(each, _among(name, actions, "action", sync.place)) for each, name in enumerate(written) if name]
        result = _known(sync, "result", actions, "action") if "result" in sync else SILENT
        vectors.append(SyncVector(tuple(inputs), result, sync.place))
    return tuple({(vector.inputs, vector.result): vector for vector in vectors}.values())


class _InstanceReader:
    def __init__(self, automaton: JsonObject, prefix: str, variables: VariableTable, outer: Namespace) -> None:
        automaton.check_keys(
            "variables", "functions", "restrict-initial", "initial-locations", "locations", others=("name", "edges")
        )
        self.automaton, self.variables, self.name = automaton, variables, prefix + automaton["name"]
        self.location = Name(f"{prefix}_loc_{automaton['name']}", automaton.place)
        self.locations = {name: number for number, name in enumerate(automaton.named("locations", required=True))}
        self.local_names = variables.declare(automaton, f"{self.name}_")
        self.namespace = outer.extended(self.local_names, automaton.named("functions"))

    def instance(self, number: int, actions: Mapping[str, int]) -> Instance:
        """`number` is the automaton's among all, and `actions` has the rank of each action."""
        place, written = self.automaton.place, self.automaton.objects("edges")
        starts = {_among(each, self.locations, "location", place): None for each in self._initial_locations()}
        only = Literal(self.locations[next(iter(starts))]) if len(starts) == 1 else None
        last = Literal(len(self.locations) - 1)
        self.variables.state.append(Variable(self.location.name, Type.INT, Literal(0), last, only, place))
        restriction = self.namespace.wrapped(self.automaton, "restrict-initial", True, "a restriction")
        initial = restriction if only else binary("&", joined("|", [self._at(each) for each in starts]), restriction)
        edges = [self._edge(each, actions) for each in written]
        keys = [(self.locations[each["location"]], actions[each.get("action", SILENT)]) for each in written]
        numbered = (
            edge._replace(number=(number << 32 | at) + 1) for edge, at in zip(edges, _ranks(keys), strict=False)
        )
        return Instance(self.name, tuple(numbered), self._location_values(), initial, self.local_names, place)

    def _initial_locations(self) -> list[object]:
        if not (written := self.automaton.entry("initial-locations", list)):
            raise InputError('"initial-locations" must not be empty', self.automaton.place)
        return written

    def _at(self, location: str) -> Expression:
        return binary("=", self.location, Literal(self.locations[location])) if len(self.locations) > 1 else TRUE

    def _edge(self, edge: JsonObject, actions: Collection[str]) -> Edge:
        edge.check_keys("location", "action", "guard", "destinations", "assignments", others=("rate",))
        if "rate" in edge:
            raise UnsupportedError("rates are not supported: only mdp and dtmc models are", edge.place)
        action = _known(edge, "action", actions, "action") if "action" in edge else SILENT
        source = _known(edge, "location", self.locations, "location")
        guard = self.namespace.wrapped(edge, "guard", True, "a guard")
        common = self._writes(edge, "assignments")  # Storm writes rewards here
        destinations = tuple(
            self._destination(each, source, common) for each in edge.objects("destinations", required=True)
        )
        return Edge(action, 0, joined("&", (self._at(source), *operands_of("&", guard))), destinations, edge.place)

    def _destination(self, destination: JsonObject, source: str, common: list[Write]) -> Destination:
        destination.check_keys("location", "probability", "assignments")
        writes, place = [*common, *self._writes(destination, "assignments")], destination.place
        if (target := _known(destination, "location", self.locations, "location")) != source:
            writes.append(Write(0, self.location.name, Type.INT, TRUE, Literal(self.locations[target], place), place))
        return Destination(
            self.namespace.wrapped(destination, "probability", Fraction(1), "a probability"), tuple(writes)
        )

    def _writes(self, owner: JsonObject, key: str) -> list[Write]:
        return [write for each in owner.objects(key) for write in self.variables.writes(each, self.namespace)]

    def _location_values(self) -> tuple[Write, ...]:
        found: dict[str, dict[str, list[Write]]] = defaultdict(lambda: defaultdict(list))  # by variable and location
        for name, location in self.automaton.named("locations").items():
            location.check_keys("transient-values", others=("name", "time-progress"))
            if "time-progress" in location:
                raise UnsupportedError("clocks are not supported: only mdp and dtmc models are", location.place)
            for write in self._writes(location, "transient-values"):
                if write.name not in self.variables.transient:
                    raise InputError(f"'{write.name}' is not transient, so a location can't set it", write.place)
                found[write.name][name].append(write)
        return tuple(self._location_value(self.variables.transient[name], writes) for name, writes in found.items())

    def _location_value(self, variable: Variable, writes: Mapping[str, list[Write]]) -> Write:
        assert variable.initial
        place = next(iter(writes.values()))[0].place
        tests = [self._at(location) for location in writes]
        values = [value_after(each, variable.initial, self.location) for each in writes.values()]
        cases = [each for pair in zip(tests[:-1], values, strict=False) for each in pair]
        value = Operation("?", (*cases, values[-1]), place) if cases else values[0]
        return Write(0, variable.name, variable.type, joined("|", tests), value, place)


def _ranks(keys: Sequence[tuple[int, int]]) -> list[int]:
    """The index that Storm gives each edge, from its location and its action: it sorts the edges by these.

    The numbers in stored strategies are those after a silent edge is added to the first location, so one is added here.
    """
    keys = [*keys, (0, 0)]
    order = sorted(range(len(keys)), key=keys.__getitem__)
    if max(Counter(location for location, _ in keys).values()) > _STABLY_SORTED:
        from memdp_storm.storm.edge_order import sorted_edges

        order = sorted_edges(keys)
    return sorted(range(len(keys)), key=order.__getitem__)
