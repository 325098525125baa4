"""Whether a model starts elsewhere than the one that a strategy was made for.

A strategy file has no initial distribution, and its `start` may leave out the initial states that need no plan. So
only what is evident counts as a difference.
"""

from collections.abc import Iterable
from fractions import Fraction
from typing import NamedTuple, TypeAlias

from memdp_storm.model.memdp import Memdp
from memdp_storm.strategy.strategy import Strategy
from memdp_storm.support.bit_sets import EnvironmentSet, members, union
from memdp_storm.support.text import listing, value_name

Values: TypeAlias = tuple[int, ...]  # of the variables, in the strategy's order


class OtherStart(NamedTuple):
    environments: tuple[str, ...]  # those of the model that it concerns
    description: str


def other_start(strategy: Strategy, model: Memdp, *, has_all_starts: bool, same_names: bool) -> OtherStart | None:
    """The difference, if there is one. The model has the strategy's variables.

    With `has_all_starts`, each of the strategy's own initial states that has a node is known to be in its `start`.
    """
    graph, found = strategy.graph, _initial(strategy, model)
    planned = {tuple(graph.states[state].values) for state in graph.start}
    own, here = set(graph.environments), set(model.environments)
    # The initial states may depend on the environment, so some of the environments need not have them all.
    is_part = strategy.family is not None or (same_names and not own <= here and not own.isdisjoint(here))
    if planned - found.keys() and not is_part:
        moved = model.everyone
    else:
        known = (
            {tuple(graph.states[node.state].values) for node in graph.nodes} if has_all_starts and planned else set()
        )
        moved = union(found[values] for values in (found.keys() & known) - planned)
    if moved:
        there, now = (_described(strategy, model, states) for states in (planned, found))
        return OtherStart(
            model.names(moved), f"the strategy was made to start in {there}, but this model starts in {now}"
        )
    if strategy.memdp and strategy.memdp.initial_distribution and model.initial_distribution:
        made_for = set(_distributions(strategy, strategy.memdp))
        pairs = zip(model.environments, _distributions(strategy, model), strict=True)
        if names := tuple(name for name, distribution in pairs if distribution not in made_for):
            return OtherStart(names, "the strategy was made for another initial distribution than this model's")
    return None


def _values(strategy: Strategy, model: Memdp, state: int) -> Values:
    return tuple(int(model.valuations[state, model.variables.index(name)]) for name in strategy.graph.variables)


def _initial(strategy: Strategy, model: Memdp) -> dict[Values, EnvironmentSet]:
    found: dict[Values, EnvironmentSet] = {}
    for state, environments in model.initial.items():
        values = _values(strategy, model, state)
        found[values] = found.get(values, 0) | environments
    return found


def _distributions(strategy: Strategy, model: Memdp) -> list[frozenset[tuple[Values, Fraction]]]:
    """The initial distribution of each environment."""
    assert model.initial_distribution
    found: list[set[tuple[Values, Fraction]]] = [set() for _ in model.environments]
    for state, environments in model.initial.items():
        values = _values(strategy, model, state)
        for environment in members(environments):
            found[environment].add((values, model.initial_distribution.at(state, environment)))
    return [*map(frozenset, found)]


def _described(strategy: Strategy, model: Memdp, states: Iterable[Values]) -> str:
    is_boolean = dict(zip(model.variables, model.boolean, strict=True))

    def described(values: Values) -> str:
        pairs = zip(strategy.graph.variables, values, strict=True)
        typed = ((name, bool(value) if is_boolean[name] else value) for name, value in pairs)
        return f"({', '.join(f'{name}={value_name(model.value_names, name, value)}' for name, value in typed)})"

    return listing([*map(described, sorted(states))], 4)
