"""The dynamic Bayesian network that a POMDPX file describes: variables, and a table for each.

The format is that of Ong, Png, Hsu and Lee, "Planning under uncertainty for robotic tasks with mixed observability"
(IJRR 2010).
"""

import math
import re
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from graphlib import CycleError, TopologicalSorter
from itertools import product
from typing import NamedTuple

from memdp_storm.builders.pomdpx.factors import Domains, Potential, read_factor, read_number
from memdp_storm.builders.pomdpx.xml_tree import Element
from memdp_storm.support.budget import Limits
from memdp_storm.support.errors import InputError, LimitError, allow_more

_SECTIONS = "InitialStateBelief", "StateTransitionFunction", "ObsFunction", "RewardFunction"
_VALUE_PREFIXES = {"StateVar": "s", "ActionVar": "a", "ObsVar": "o"}  # of the values that <NumValues> declares


class StateVariable(NamedTuple):
    name: str  # in properties and strategies
    before: str  # in the file, before a step
    after: str
    is_visible: bool


@dataclass(frozen=True, eq=False)
class Network:
    """Each list of conditional probabilities has a variable's parents before the variable."""

    domains: Domains
    states: Sequence[StateVariable]
    actions: Sequence[str]
    discount: Fraction | None
    belief: Sequence[Potential]
    transitions: Sequence[Potential]
    observations: Sequence[Potential]
    rewards: Sequence[Potential]

    @property
    def hidden(self) -> list[StateVariable]:
        return [variable for variable in self.states if not variable.is_visible]

    @property
    def visible(self) -> list[StateVariable]:
        return [variable for variable in self.states if variable.is_visible]

    def size(self, variables: Collection[str]) -> int:
        """The number of combinations of values."""
        return math.prod(len(self.domains[name]) for name in variables)

    def combinations(self, variables: Sequence[str]) -> list[tuple[str, ...]]:
        """The combinations of values, with the last variable changing fastest."""
        return list(product(*(self.domains[name] for name in variables)))


def read_network(root: Element, limits: Limits) -> Network:
    if root.tag != "pomdpx":
        raise InputError(f"this is no POMDPX file: it starts with <{root.tag}>, not <pomdpx>", root.place)
    declarations = root.child("Variable")
    declarations.only(*_VALUE_PREFIXES, "RewardVar")
    root.only("Description", "Discount", "Variable", *_SECTIONS)
    domains = _domains(declarations, limits)
    states = _state_variables([each for each in declarations.children if each.tag == "StateVar"])
    actions, observations, rewards = (
        [each.attribute("vname") for each in declarations.children if each.tag == tag]
        for tag in ("ActionVar", "ObsVar", "RewardVar")
    )
    if not states or not actions:
        raise InputError(f"there is no <{'ActionVar' if states else 'StateVar'}>", declarations.place)
    before, after = [each.before for each in states], [each.after for each in states]
    step = [*actions, *before, *after]

    def section(tag: str, variables: Sequence[str], parents: Sequence[str]) -> list[Potential]:
        element = root.child(tag) if variables else root.optional(tag)
        children = element.only("Func" if tag == "RewardFunction" else "CondProb") if element else []
        factors = [read_factor(each, variables, parents, domains, limits) for each in children]
        return _ordered(factors, variables, element) if element and tag != "RewardFunction" else factors

    return Network(
        domains,
        states,
        actions,
        _discount(root.optional("Discount")),
        belief=section("InitialStateBelief", before, before),
        transitions=section("StateTransitionFunction", after, step),
        observations=section("ObsFunction", observations, step),
        rewards=section("RewardFunction", rewards, [*step, *observations]),
    )


def _discount(element: Element | None) -> Fraction | None:
    if element is None:
        return None
    if not 0 < (discount := read_number(" ".join(element.words), element)) <= 1:
        raise InputError("the discount must be above 0 and at most 1", element.place)
    return discount


def _domains(declarations: Element, limits: Limits) -> Domains:
    domains: dict[str, Mapping[str, int]] = {}
    for element in declarations.children:
        values = {} if element.tag == "RewardVar" else _values(element, limits)
        for name in map(element.attribute, ("vnamePrev", "vnameCurr") if element.tag == "StateVar" else ("vname",)):
            if name in domains:
                raise InputError(f"the variable '{name}' is declared twice", element.place)
            domains[name] = values
    return domains


def _values(variable: Element, limits: Limits) -> dict[str, int]:
    if len(variable.only("ValueEnum", "NumValues")) != 1 or not variable.children[0].words:
        raise InputError(f"<{variable.tag}> needs its values, in <ValueEnum> or <NumValues>", variable.place)
    element = variable.children[0]
    names = element.words
    if element.tag == "NumValues":
        if (count := read_number(" ".join(names), element)) < 1 or count.denominator != 1:
            raise InputError("<NumValues> needs a positive integer", element.place)
        if count > limits.states:
            message = f"this variable has more than {limits.states:,} values"
            raise LimitError(message, element.place, allow_more("--max-states"))
        names = [f"{_VALUE_PREFIXES[variable.tag]}{number}" for number in range(int(count))]
    if repeated := [name for name, times in Counter(names).items() if times > 1]:
        raise InputError(f"the value '{repeated[0]}' is declared twice", element.place)
    return {name: position for position, name in enumerate(names)}


def _state_variables(elements: Sequence[Element]) -> list[StateVariable]:
    """`fox_0` and `fox_1` are called `fox`. If such stems don't tell all variables apart, each keeps its vnamePrev."""
    variables = []
    for element in elements:
        before, after = element.attribute("vnamePrev"), element.attribute("vnameCurr")
        if (visible := element.attributes.get("fullyObs", "false").strip().lower()) not in ("true", "false", "1", "0"):
            raise InputError(f"fullyObs must be true or false, not '{visible:.40}'", element.place)
        stem, other = (re.sub(r"(?<=.)(_[^_]*|[0-9])$", "", name) for name in (before, after))
        variables.append(StateVariable(stem if stem == other else before, before, after, visible in ("true", "1")))
    if len({each.name for each in variables}) == len(variables):
        return variables
    return [each._replace(name=each.before) for each in variables]


def _ordered(factors: Sequence[Potential], variables: Sequence[str], section: Element) -> list[Potential]:
    by_variable: dict[str, Potential] = {}
    for factor in factors:
        if by_variable.setdefault(factor.variable, factor) is not factor:
            raise InputError(f"'{factor.variable}' has a second <CondProb>", factor.place)
    if missing := [name for name in variables if name not in by_variable]:
        raise InputError(f"<{section.tag}> has no <CondProb> for '{missing[0]}'", section.place)
    try:
        order = list(TopologicalSorter({each.variable: each.parents for each in factors}).static_order())
    except CycleError as error:
        cycle = error.args[1]
        raise InputError(f"these parents form a cycle: {' -> '.join(cycle)}", by_variable[cycle[0]].place) from None
    return [by_variable[name] for name in order if name in by_variable]
