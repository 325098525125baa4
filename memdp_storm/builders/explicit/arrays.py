"""An MEMDP from NumPy arrays."""

from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from memdp_storm.builders.explicit.source import KnownSource
from memdp_storm.builders.explicit.validation import check_listings, named
from memdp_storm.builders.source import Source, check_states
from memdp_storm.graph.mdp import Mdp
from memdp_storm.language.semantics.program import BUILT_IN_LABELS
from memdp_storm.language.semantics.values import exact_value
from memdp_storm.model.parts import Action, Listing, Part, fraction_of, intern, intern_floats
from memdp_storm.support.budget import Limits
from memdp_storm.support.errors import InputError, Place
from memdp_storm.support.limits import DEFAULT_LIMITS, check_count
from memdp_storm.support.ragged import Flags, Ints, offsets_of

_NAME = "<arrays>"


def from_arrays(
    transitions: ArrayLike,
    *,
    initial: ArrayLike = 0,
    labels: Mapping[str, ArrayLike] | None = None,
    priorities: Mapping[str, ArrayLike] | None = None,
    environments: Sequence[str] | None = None,
    actions: Sequence[str] | None = None,
    limits: Limits = DEFAULT_LIMITS,
) -> Source:
    """`transitions[e, q, a, r]` is the probability of going from `q` to `r`; a row of zeros disables the action.

    `initial` and each label are numbers of states, or flags by state, or flags by environment and state.
    """
    table = _array(transitions, "the transitions")
    if table.ndim != 4 or table.shape[1] != table.shape[3] or not table.size:
        message = f"the transitions must have the shape (environments, states, actions, states), not {table.shape}"
        raise InputError(message)
    count, states, width, _ = table.shape
    check_count(count, limits, None)
    check_states(count * states, limits, None)
    if taken := [name for name in _mapping(labels, "labels") if name in BUILT_IN_LABELS]:
        raise InputError(f'the label "{taken[0]}" is built in: choose another name')
    starts = _flags(initial, "the initial states", count, states)
    if not starts.reshape(count, states).any(axis=1).all():
        raise InputError("each environment needs an initial state")
    mdp, action = _sparse(table)
    part = Part(
        mdp=mdp,
        environment=np.arange(count).repeat(states),
        valuations=np.tile(np.arange(states), count).reshape(-1, 1),
        initial=starts,
        action=action,
        actions=tuple(map(Action, _names(actions, "actions", width))),
        labels={
            name: _flags(given, f'the label "{name}"', count, states)
            for name, given in _mapping(labels, "labels").items()
        },
        priorities={
            name: np.tile(_priorities(given, name, states), count)
            for name, given in _mapping(priorities, "priorities").items()
        },
    )
    names = named(_names(environments, "environments", count))
    return KnownSource(_NAME, check_listings([Listing(part, {})], names, lambda *_: Place(_NAME), limits), limits)


def _array(given: ArrayLike, role: str) -> NDArray[Any]:
    try:
        return np.asarray(given)
    except ValueError:
        raise InputError(f"{role} must be an array, with rows of equal lengths") from None


def _mapping(given: Mapping[str, ArrayLike] | None, role: str) -> Mapping[str, ArrayLike]:
    if given is not None and not (isinstance(given, Mapping) and all(isinstance(name, str) for name in given)):
        raise InputError(f"the {role} must be a dictionary from names to arrays")
    return given or {}


def _sparse(table: NDArray[Any]) -> tuple[Mdp, Ints]:
    """The environments side by side, and the action of each choice."""
    count, states, width, _ = table.shape
    rows = table.reshape(-1, states)
    row, target = np.nonzero(rows != 0)
    probability, numbers = _numbers(rows[row, target])
    enabled, choice = np.unique(row, return_inverse=True)
    first_choice, first_branch = offsets_of(enabled // width, count * states), offsets_of(choice, len(enabled))
    return Mdp(
        first_choice, first_branch, row // width // states * states + target, probability, numbers
    ), enabled % width


def _numbers(values: NDArray[Any]) -> tuple[Ints, tuple[Fraction, ...]]:
    if values.dtype.kind == "f":
        return intern_floats(values)
    return intern(map(_number, values.tolist()))


def _number(value: object) -> Fraction:
    if isinstance(value, float | np.floating):
        return fraction_of(np.float64(value) if isinstance(value, float) else value)
    return Fraction(exact_value(value, "transitions"))


def _flags(given: ArrayLike, role: str, count: int, states: int) -> Flags:
    """A flag for each environment and state."""
    array = _array(sorted(given) if isinstance(given, set | frozenset) else given, role)
    if array.dtype == np.bool_ and array.shape in ((states,), (count, states)):
        return np.broadcast_to(array, (count, states)).flatten()
    if array.ndim > 1 or (array.size and array.dtype.kind not in "iu"):
        shapes = f"({states},) or ({count}, {states})"
        raise InputError(f"{role} must be given as numbers of states, or as Booleans of the shape {shapes}")
    if len(outside := array[(array < 0) | (array >= states)]):
        raise InputError(f"{role}: there is no state {outside[0]}", None, [f"the states are 0 to {states - 1}"])
    if array.size == states > 2 and array.max() <= 1:
        raise InputError(
            f"{role}: these zeros and ones would be numbers of states", None, ["for flags, use dtype=bool"]
        )
    return np.tile(np.isin(np.arange(states), array), count)


def _priorities(given: ArrayLike, name: str, states: int) -> Ints:
    array = _array(given, f'the priorities "{name}"')
    if array.shape != (states,) or array.dtype.kind not in "iu" or array.min() < 0 or array.max() >= 2**31:
        raise InputError(f'the priorities "{name}" must be {states} integers from 0 to 2^31 - 1, one for each state')
    return array.astype(np.int64)


def _names(given: Sequence[str] | None, role: str, count: int) -> list[str]:
    """The default names are like `a0` for actions and `e0` for environments."""
    if given is None:
        return [f"{role[0]}{number}" for number in range(count)]
    names = [str(name) for name in given] if isinstance(given, Iterable) and not isinstance(given, str) else []
    if len(set(names)) != count or len(names) != count:
        raise InputError(f"the transitions have {count} {role}, so give a list of {count} different names")
    return names
