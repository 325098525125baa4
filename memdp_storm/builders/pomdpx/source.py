"""A POMDPX file as a source: its names, its environments and SARSOP's question."""

import re
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from fractions import Fraction

import numpy as np

from memdp_storm.builders.explicit.source import KnownSource, Listed
from memdp_storm.builders.explicit.validation import check_listings
from memdp_storm.builders.pomdpx.network import Network, StateVariable, read_network
from memdp_storm.builders.pomdpx.state_space import StateSpace
from memdp_storm.builders.pomdpx.xml_tree import parse_xml
from memdp_storm.builders.source import Source
from memdp_storm.builders.sums import ROUNDING, TOLERANCE, rescaling
from memdp_storm.language.properties.property import Property
from memdp_storm.language.semantics.parameters import ONLY_ENVIRONMENT
from memdp_storm.language.semantics.program import Environments
from memdp_storm.language.semantics.values import show_value
from memdp_storm.language.syntax.tree import Type
from memdp_storm.model.parts import Listing
from memdp_storm.support.budget import Limits
from memdp_storm.support.errors import Place
from memdp_storm.support.limits import check_count
from memdp_storm.support.ragged import Ints


class PomdpxSource(KnownSource):
    def __init__(self, name: str, listed: Listed, limits: Limits, discount: Fraction | None) -> None:
        super().__init__(name, listed, limits)
        self._discount = discount

    @property
    def default_properties(self) -> list[Property]:
        if self._discount is None or not self.scope.rewards:
            return []
        total = "C" if self._discount == 1 else f"Cdiscount={show_value(self._discount)}"
        return self.properties(f"Rmax=? [{total}]")


def open_pomdpx(text: str, file: str, limits: Limits) -> Source:
    network, place = read_network(parse_xml(text, file), limits), Place(file)
    check_count(network.size([variable.before for variable in network.hidden]), limits, place)
    part, prior = StateSpace(network, limits, place).explore()
    for column, variable in zip(part.valuations.T, network.visible, strict=False):
        column[:] = _integers(network, variable)[column]
    listing = Listing(part, dict.fromkeys((variable.name for variable in network.visible), False))
    enumerations = {
        each.name: tuple(network.domains[each.before]) for each in network.states if not _is_numeric(network, each)
    }
    listed = replace(
        check_listings([listing], _environments(network), lambda *_: place, limits),
        rescaled=_rescaling(network),
        constants=_constants(enumerations, {variable.name for variable in network.states}),
        value_names={name: values for name, values in enumerations.items() if name in listing.variables},
    )
    source = PomdpxSource(file, listed, limits, network.discount)
    source.weights = source.default_prior = prior
    return source


def _is_numeric(network: Network, variable: StateVariable) -> bool:
    return all(re.fullmatch("0|-?[1-9][0-9]{0,11}", value) for value in network.domains[variable.before])


def _integers(network: Network, variable: StateVariable) -> Ints:
    """What properties see of each value: the value itself if all are integers, and otherwise its position."""
    values = network.domains[variable.before]
    return np.array([int(value) for value in values]) if _is_numeric(network, variable) else np.arange(len(values))


def _environments(network: Network) -> Environments:
    names = [variable.name for variable in network.hidden]
    combinations = network.combinations([variable.before for variable in network.hidden])
    grids = np.meshgrid(*(_integers(network, variable) for variable in network.hidden), indexing="ij")
    return Environments(
        tuple(",".join(map("=".join, zip(names, values, strict=True))) or ONLY_ENVIRONMENT for values in combinations),
        dict.fromkeys(names, Type.INT),
        {name: grid.ravel() for name, grid in zip(names, grids, strict=True)},
    )


def _constants(enumerations: Mapping[str, tuple[str, ...]], taken: set[str]) -> dict[str, int]:
    """`High` and `fox_High` for each value, as far as such a name has one meaning."""
    meanings = defaultdict(set)
    for variable, values in enumerations.items():
        for position, value in enumerate(values):
            meanings[value].add(position)
            meanings[re.sub(r"\W", "_", f"{variable}_{value}", flags=re.ASCII)].add(position)
    return {
        name: min(positions)
        for name, positions in meanings.items()
        if len(positions) == 1 and name.isidentifier() and name not in taken
    }


def _rescaling(network: Network) -> str | None:
    for factor in (*network.belief, *network.transitions):
        for total in factor.conditional.sums.distinct:
            if ROUNDING < abs(total - 1) <= TOLERANCE:
                return rescaling(factor.place, f"'{factor.variable}'", total)
    return None
