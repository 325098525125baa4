"""What a user says about the environments from outside the model, and choosing environments by their names."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from typing import TypeAlias

import numpy as np

from memdp_storm.language.semantics.environment_table import EnvironmentTable
from memdp_storm.language.semantics.values import exact_value, show_value
from memdp_storm.support.errors import InputError, Place, option, suggestion
from memdp_storm.support.ragged import Ints
from memdp_storm.support.text import listing


@dataclass(frozen=True)
class GivenEnvironments:
    values: Mapping[str, object] = field(default_factory=dict)  # for a constant or parameter: one, or a collection
    table: EnvironmentTable | None = None
    names: tuple[str, ...] = ()  # if there are any, only these environments are kept
    row_labels: tuple[Hashable, ...] = ()  # the index of the data frame that the table came from

    @staticmethod
    def of(given: "Given") -> "GivenEnvironments":
        return given if isinstance(given, GivenEnvironments) else GivenEnvironments(given or {})


Given: TypeAlias = GivenEnvironments | Mapping[str, object] | None


def named_environments(environments: Sequence[str], wanted: Sequence[str], place: Place) -> Ints:
    """The indices of those that have one of these names; all, if none is wanted.

    `calm` also names `calm,odd=2`, and `3` names `idoutcome=3`.
    """
    if not wanted:
        return np.arange(len(environments))
    indices: dict[str, list[int]] = {}
    for index, name in enumerate(environments):
        first, comma, _ = name.partition(",")
        for spelling in {name, first if comma else name.rpartition("=")[2]}:
            indices.setdefault(spelling, []).append(index)
    for name in wanted:
        if name not in indices:
            raise _unknown(name, environments, place)
    return np.unique(np.concatenate([indices[name] for name in wanted]))


def environments_with(environments: Sequence[str], values: Mapping[str, object], place: Place) -> Ints:
    """The indices of those whose names show one of the given values for each parameter, as in `idoutcome=3`."""
    settings = [set(name.split(",")) for name in environments]
    known, kept = set().union(*settings), np.ones(len(environments), bool)
    for parameter, given in values.items():
        wanted = set()
        for value in given if isinstance(given, Iterable) and not isinstance(given, str) else [given]:
            setting = f"{parameter}={value if isinstance(value, str) else show_value(exact_value(value, parameter))}"
            if setting not in known:
                raise _unknown(setting, environments, place)
            wanted.add(setting)
        kept &= [not wanted.isdisjoint(each) for each in settings]
    return np.flatnonzero(kept)


def normalised(weights: Sequence[Fraction] | None, kept: Ints) -> tuple[Fraction, ...] | None:
    """The weights of the kept environments, scaled to sum to 1. If they are all 0, there are none."""
    own = [weights[index] for index in kept.tolist()] if weights else []
    total = sum(own)
    return tuple(weight / total for weight in own) if total else None


def _unknown(name: str, environments: Sequence[str], place: Place) -> InputError:
    titles = list(
        dict.fromkeys(each if "=" in each.partition(",")[0] else each.partition(",")[0] for each in environments)
    )
    notes = [*suggestion(name, titles[:1000]), f"the environments are {listing(titles)}"]
    return InputError(f"{option('--env')} names '{name:.60}', but the model has no such environment", place, notes)
