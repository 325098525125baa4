"""A POMDPX file as an MEMDP: its environments, and the names that properties may use."""

import re
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from fractions import Fraction

import numpy as np

from memdp_storm.builders.explicit.source import ExplicitMemdp
from memdp_storm.builders.explicit.validation import check_parts
from memdp_storm.builders.pomdpx.network import Network, StateVariable, read_network
from memdp_storm.builders.pomdpx.state_space import StateSpace
from memdp_storm.builders.pomdpx.xml_tree import parse_xml
from memdp_storm.builders.sums import ROUNDING, TOLERANCE, rescaling
from memdp_storm.language.semantics.parameters import ONLY_ENVIRONMENT
from memdp_storm.language.semantics.program import Environments
from memdp_storm.language.syntax.tree import Type
from memdp_storm.model.parts import UncheckedPart
from memdp_storm.support.budget import Limits
from memdp_storm.support.errors import Place
from memdp_storm.support.limits import check_count
from memdp_storm.support.ragged import Ints


def read_pomdpx(text: str, file: str, limits: Limits) -> ExplicitMemdp:
    network, place = read_network(parse_xml(text, file), limits), Place(file)
    check_count(network.size([variable.before for variable in network.hidden]), limits, place)
    part, prior = StateSpace(network, limits, place).explore()
    for column, variable in zip(part.valuations.T, network.visible, strict=False):
        column[:] = _integers(network, variable)[column]
    given = UncheckedPart(part, dict.fromkeys((variable.name for variable in network.visible), False))
    enumerations = {
        each.name: tuple(network.domains[each.before]) for each in network.states if not _is_numeric(network, each)
    }
    return replace(
        check_parts([given], _environments(network, prior), lambda *_: place, limits),
        discount=network.discount,
        rescaled=_rescaling(network),
        constants=_constants(enumerations, {variable.name for variable in network.states}),
        value_names={name: values for name, values in enumerations.items() if name in given.variables},
    )


def _is_numeric(network: Network, variable: StateVariable) -> bool:
    return all(re.fullmatch("0|-?[1-9][0-9]{0,11}", value) for value in network.domains[variable.before])


def _integers(network: Network, variable: StateVariable) -> Ints:
    """What properties see of each value: the value itself if all are integers, and otherwise its position."""
    values = network.domains[variable.before]
    return np.array([int(value) for value in values]) if _is_numeric(network, variable) else np.arange(len(values))


def _environments(network: Network, prior: tuple[Fraction, ...]) -> Environments:
    names = [variable.name for variable in network.hidden]
    combinations = network.combinations([variable.before for variable in network.hidden])
    grids = np.meshgrid(*(_integers(network, variable) for variable in network.hidden), indexing="ij")
    return Environments(
        tuple(",".join(map("=".join, zip(names, values, strict=True))) or ONLY_ENVIRONMENT for values in combinations),
        dict.fromkeys(names, Type.INT),
        {name: grid.ravel() for name, grid in zip(names, grids, strict=True)},
        prior,
    )


def _constants(enumerations: Mapping[str, tuple[str, ...]], taken: set[str]) -> dict[str, int]:
    """Constants for the values of enumerations, such as `High` and `fox_High`, where a name has one meaning."""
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
