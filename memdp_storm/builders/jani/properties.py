"""The properties in a JANI file, as queries of our property language."""

from collections.abc import Iterator
from dataclasses import replace

from memdp_storm.builders.jani.composition import RewardExpression
from memdp_storm.builders.jani.document import JsonObject
from memdp_storm.builders.jani.network import AutomataNetwork
from memdp_storm.builders.jani.typed_terms import binary
from memdp_storm.language.printers.source_text import show
from memdp_storm.language.syntax.tree import (
    TRUE,
    Accumulation,
    Expression,
    Literal,
    Name,
    Operation,
    PathOperation,
    Query,
    Type,
    quoted,
)
from memdp_storm.support.errors import InputError, UnsupportedError

_OPERATORS = {"Pmax": "Pmax", "Pmin": "Pmin", "Emax": "Rmax", "Emin": "Rmin"}
_RELATIONS = {"<": "<", "≤": "<=", ">": ">", "≥": ">=", "=": "="}
_MIRRORED = {"<": ">", "<=": ">=", ">": "<", ">=": "<=", "=": "="}
_CONNECTIVES = {"∧": "&", "∨": "|", "⇒": "=>"}
_LABELS = {"initial": "init", "deadlock": "deadlock"}
_TEMPORAL = ("F", "G", "U", "W", "R")
_REFUSED = {
    **dict.fromkeys(("Smax", "Smin"), "steady-state properties (Smin, Smax) are not supported"),
    **dict.fromkeys("∀∃", "the path quantifiers ∀ and ∃ are not supported"),
    **dict.fromkeys(_OPERATORS, "operators around Pmin, Pmax, Emin and Emax are not supported, except a comparison"),
    "filter": "nested filters are not supported",
    "Multi": "multi-objective properties are not supported",
}


class QueryReader:
    """`rewards` has each numeric transient variable, and whatever else the queries read so far accumulate."""

    def __init__(self, network: AutomataNetwork) -> None:
        self._network, self._namespace = network, network.namespace
        self.rewards = {
            name: RewardExpression(Name(name, variable.place), on_steps=True, on_exit=True)
            for name, variable in network.variables.transient.items()
            if variable.type is not Type.BOOL
        }

    def query(self, declaration: JsonObject) -> Query:
        node, function = declaration.entry("expression", JsonObject), "values"
        if _operator(node) == "filter":
            if _operator(node["states"]) != "initial":
                raise UnsupportedError("filters over other states than the initial ones are not supported", node.place)
            function, values = node.entry("fun", str), node["values"]
            node = values if isinstance(values, JsonObject) else node
        if not any(_operator(each) in _REFUSED.keys() - {"filter"} for each in _objects_in(node)):
            raise UnsupportedError("properties without Pmin, Pmax, Emin or Emax are not supported", node.place)
        query = self._filtered(self._comparison(node) if _operator(node) in _RELATIONS else self._value(node), function)
        return replace(query, name=declaration["name"], text=_text(query), place=declaration.place)

    def _filtered(self, query: Query, function: str) -> Query:
        """Our answer is the worst over the initial states: the least of maxima, or the greatest of minima."""
        alike: tuple[str, ...]
        if query.threshold is None:
            fitting, alike = "min" if query.operator.endswith("max") else "max", ("min", "max", "avg", "sum")
        else:
            fitting, alike = "∀", ("∃",)
        if function in ("values", fitting) or (function in alike and self._network.has_one_initial_state):
            return query
        if self._network.kind == "dtmc" and query.threshold is None and function in ("min", "max"):
            return replace(query, operator=query.operator[0] + fitting)  # in a chain, minima and maxima are the same
        several = " over several initial states" * (function in alike)
        notes = [f"the filters 'values' and '{fitting}' are"]
        raise UnsupportedError(f"the filter '{function}'{several} is not supported", query.place, notes)

    def _comparison(self, node: JsonObject) -> Query:
        """A minimum that is large enough, or a maximum that is small enough, is so under every strategy."""
        relation, (asked, other) = _RELATIONS[node["op"]], ("left", "right")
        if _operator(node["right"]) in _OPERATORS:
            relation, asked, other = _MIRRORED[relation], other, asked
        _refuse_operators(node[other])
        query = self._value(node.entry(asked, JsonObject))
        threshold = self._namespace.expression(node, other, Type.DOUBLE, "a threshold")
        if relation == "=":
            value = self._namespace.fixed(threshold)
            if query.structure is not None or value not in (0, 1):
                raise UnsupportedError("equations are not supported, except that a probability is 0 or 1", node.place)
            relation = ">=" if value else "<="
        for_some = query.operator.endswith("max") == relation.startswith(">")
        operator = query.operator if for_some else query.operator[0]
        return replace(query, operator=operator, relation=relation, threshold=threshold)

    def _value(self, node: JsonObject) -> Query:
        if (operator := _operator(node)) not in _OPERATORS:
            raise UnsupportedError(_REFUSED.get(operator, _REFUSED["Pmax"]), node.place)
        if operator.startswith("P"):
            return Query(None, operator, "=?", None, self._path(node, "exp"), place=node.place)
        node.check_keys("accumulate", "reach", "step-instant", "time-instant", "reward-instants", others=("op", "exp"))
        for key in ("time-instant", "reward-instants", *["step-instant"] * ("reach" in node)):
            if key in node:
                raise UnsupportedError(f'"{key}" is not supported here', node.place)
        objective: Expression | Accumulation = Accumulation("C", place=node.place)
        accumulated = node.entry("accumulate", list, [])
        if "reach" in node:
            objective = PathOperation("F", "", (self._path(node, "reach"),), node.place)
        elif "step-instant" in node:
            steps = self._namespace.expression(node, "step-instant", Type.INT, "a step bound")
            objective = Accumulation("C" if accumulated else "I", "<=" if accumulated else "=", steps, place=node.place)
            accumulated = accumulated or ["exit"]  # an instant sees the values in a state
        return Query(
            None, _OPERATORS[operator], "=?", None, objective, self._reward(node, accumulated), place=node.place
        )

    def _reward(self, node: JsonObject, accumulated: list[object]) -> Name:
        """The structure that accumulates the expression of `node`. No time passes in an mdp or a dtmc."""
        if strange := [each for each in accumulated if each not in ("steps", "exit", "time")]:
            raise InputError(f'"accumulate" can have "steps", "exit" and "time", but not {strange[0]!r}', node.place)
        if not (moments := [each for each in ("steps", "exit") if each in accumulated]):
            raise UnsupportedError('rewards that accumulate neither "steps" nor "exit" are not supported', node.place)
        _refuse_operators(node["exp"])
        expression = self._namespace.expression(node, "exp", Type.DOUBLE, "a reward")
        reward, name = RewardExpression(expression, "steps" in moments, "exit" in moments), show(expression)
        if not self._is_whole_variable(reward):
            name = f"{name} on {' and '.join(moments)}"
            self.rewards[name] = reward
        return Name(quoted(name), node.place)

    def _is_whole_variable(self, reward: RewardExpression) -> bool:
        """Whether it is a transient variable that is 0 wherever it is not accumulated."""
        if not isinstance(reward.expression, Name) or reward.expression.name not in self.rewards:
            return False
        name, instances = reward.expression.name, self._network.instances
        ignored = [write for each in instances for write in each.location_values if not reward.on_exit]
        ignored += [write for each in instances for edge in each.edges for write in edge.writes if not reward.on_steps]
        initial = self._network.variables.transient[name].initial
        assert initial
        return self._namespace.fixed(initial) == 0 and all(write.name != name for write in ignored)

    def _path(self, owner: JsonObject, key: str) -> Expression:
        node = owner[key]
        _refuse_operators(node)
        operator = _operator(node)
        if operator in _LABELS:
            return Name(quoted(_LABELS[operator]), node.place)
        if operator in _TEMPORAL:
            operands = [self._path(node, side) for side in (("exp",) if operator in "FG" else ("left", "right"))]
            if operator == "U" and operands[0] == TRUE:
                operator, operands = "F", operands[1:]
            bound, limits, structure = self._bound(node)
            return PathOperation(operator, bound, (*limits, *operands), node.place, structure)
        if any(_operator(each) in (*_TEMPORAL, *_LABELS) for each in _objects_in(node)):
            if operator == "¬":
                return Operation("!", (self._path(node, "exp"),), node.place)
            if operator in _CONNECTIVES:
                return binary(_CONNECTIVES[operator], self._path(node, "left"), self._path(node, "right"))
        return self._namespace.expression(owner, key, Type.BOOL, "a state formula")

    def _bound(self, node: JsonObject) -> tuple[str, list[Expression], Name | None]:
        """The comparison, its limits, and the reward structure that they bound, if it is not the steps."""
        node.check_keys("step-bounds", "time-bounds", "reward-bounds", others=("op", "exp", "left", "right"))
        if "time-bounds" in node:
            raise UnsupportedError("time bounds are not supported: no time passes in an mdp or a dtmc", node.place)
        rewards = node.objects("reward-bounds")
        if len(rewards) + ("step-bounds" in node) > 1:
            raise UnsupportedError("several bounds on one operator are not supported", node.place)
        if not rewards and "step-bounds" not in node:
            return "", [], None
        structure = self._reward(rewards[0], rewards[0].entry("accumulate", list)) if rewards else None
        interval = rewards[0].entry("bounds", JsonObject) if rewards else node.entry("step-bounds", JsonObject)
        interval.check_keys("lower", "upper", "lower-exclusive", "upper-exclusive")
        ends = [
            (symbol + "=" * (not interval.entry(f"{end}-exclusive", bool, False)), limit)
            for end, symbol in (("lower", ">"), ("upper", "<"))
            if end in interval
            for limit in [self._namespace.expression(interval, end, Type.INT, "a bound")]
        ]
        if not ends:
            raise InputError('an interval needs "lower" or "upper"', interval.place)
        if len(ends) == 1:
            return ends[0][0], [ends[0][1]], structure
        inward = {">": "+", "<": "-"}
        return "[", [binary(inward[s], limit, Literal(1)) if s in inward else limit for s, limit in ends], structure


def _operator(node: object) -> str:
    return str(node.get("op", "")) if isinstance(node, JsonObject) else ""


def _objects_in(root: object) -> Iterator[JsonObject]:
    waiting = [root]
    while waiting:
        if isinstance(node := waiting.pop(), JsonObject):
            yield node
            waiting += node.values()
        elif isinstance(node, list):
            waiting += node


def _refuse_operators(root: object) -> None:
    for node in _objects_in(root):
        if message := _REFUSED.get(_operator(node)):
            raise UnsupportedError(message, node.place)


def _text(query: Query) -> str:
    """The query as a user would write it."""
    objective = query.objective
    if isinstance(objective, Accumulation):
        inside = objective.operator + objective.bound + (_enclosed(objective.steps) if objective.steps else "")
    else:
        assert isinstance(objective, Expression)
        inside = show(objective)
    structure = f"{{{show(query.structure)}}}" if query.structure else ""
    threshold = _enclosed(query.threshold) if query.threshold else ""
    return f"{query.operator[0]}{structure}{query.operator[1:]}{query.relation}{threshold} [{inside}]"


def _enclosed(expression: Expression) -> str:
    return f"({show(expression)})" if expression.operands else show(expression)
