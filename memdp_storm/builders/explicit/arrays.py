"""An MEMDP from NumPy arrays."""

from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from memdp_storm.builders.explicit.exact_arrays import constant
from memdp_storm.builders.explicit.rewards import mean_rewards
from memdp_storm.builders.explicit.source import ExplicitSource
from memdp_storm.builders.explicit.validation import check_parts, named
from memdp_storm.builders.source import Source, check_states
from memdp_storm.builders.sums import initial_distribution
from memdp_storm.graph.mdp import Mdp
from memdp_storm.language.semantics.program import BUILT_IN_LABELS
from memdp_storm.language.semantics.values import exact_value
from memdp_storm.model.numbers import Numbers
from memdp_storm.model.parts import Action, Part, UncheckedPart, fraction_of, intern, intern_floats
from memdp_storm.model.rewards import PartRewards
from memdp_storm.support.budget import Limits
from memdp_storm.support.errors import InputError, Place
from memdp_storm.support.labelled_data import aligned
from memdp_storm.support.limits import DEFAULT_LIMITS, check_count
from memdp_storm.support.ragged import Flags, Ints, offsets_of, owners

_NAME = "<arrays>"


def from_arrays(
    transitions: ArrayLike,
    *,
    initial: ArrayLike = 0,
    labels: Mapping[str, ArrayLike] | None = None,
    priorities: Mapping[str, ArrayLike] | None = None,
    rewards: Mapping[str, ArrayLike] | None = None,
    environments: Sequence[str] | None = None,
    actions: Sequence[str] | None = None,
    limits: Limits = DEFAULT_LIMITS,
) -> Source:
    """`transitions[e, q, a, r]` is the probability of going from `q` to `r`; a row of zeros disables the action.

    `initial` and each label are numbers of states, or flags by state, or flags by environment and state.
    `initial` may also be probabilities in place of flags.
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
    environments, actions = _names(environments, "environments", count), _names(actions, "actions", width)
    axes = [environments], [actions]  # what a frame's rows and columns may be, beside states
    starts, drawn = _initial(aligned(initial, *axes), count, states)
    if not starts.reshape(count, states).any(axis=1).all():
        raise InputError("each environment needs an initial state")
    mdp, enabled = _sparse(table)
    part = Part(
        mdp=mdp,
        environment=np.arange(count).repeat(states),
        valuations=np.tile(np.arange(states), count).reshape(-1, 1),
        initial=starts,
        action=enabled % width,
        actions=tuple(map(Action, actions)),
        labels={
            name: _flags(aligned(given, *axes), f'the label "{name}"', count, states)
            for name, given in _mapping(labels, "labels").items()
        },
        priorities={
            name: np.tile(_priorities(aligned(given, *axes), name, states), count)
            for name, given in _mapping(priorities, "priorities").items()
        },
        rewards={
            name: _rewards(aligned(given, *axes), f'the rewards "{name}"', table.shape, mdp, enabled)
            for name, given in _mapping(rewards, "rewards").items()
        },
        initial_distribution=drawn,
    )
    names = named(environments)
    return ExplicitSource(_NAME, check_parts([UncheckedPart(part, {})], names, lambda *_: Place(_NAME), limits), limits)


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
    """The environments side by side, and each choice's row: its index among all (environment, state, action)."""
    count, states, width, _ = table.shape
    rows = table.reshape(-1, states)
    row, target = np.nonzero(rows != 0)
    probability, numbers = _numbers(rows[row, target], "transitions")
    enabled, choice = np.unique(row, return_inverse=True)
    first_choice, first_branch = offsets_of(enabled // width, count * states), offsets_of(choice, len(enabled))
    target += row // width // states * states
    return Mdp(first_choice, first_branch, target, probability, numbers), enabled


def _numbers(values: NDArray[Any], role: str) -> Numbers:
    if values.dtype.kind == "f":
        if len(infinite := values[~np.isfinite(values)]):
            raise InputError(f"each of the {role} must be a finite number, not {infinite[0]}")
        return Numbers(*intern_floats(values))
    return Numbers(*intern(_number(value, role) for value in values.tolist()))


def _number(value: object, role: str) -> Fraction:
    if isinstance(value, float | np.floating) and np.isfinite(value):
        return fraction_of(np.float64(value) if isinstance(value, float) else value)
    return Fraction(exact_value(value, role))


def _initial(given: ArrayLike, count: int, states: int) -> tuple[Flags, Numbers | None]:
    """The initial states; and their probabilities, if the array has floats or fractions."""
    array = _array(given, "the initial states")
    if array.dtype.kind not in "fO" or array.shape not in ((states,), (count, states)):
        return _flags(given, "the initial states", count, states), None
    position, numbers = _numbers(array.ravel(), "initial probabilities")
    rows = [[numbers[index] for index in row] for row in position.reshape(-1, states).tolist()]
    position, numbers = intern(each for row in rows for each in initial_distribution(row, Place(_NAME)))
    position = np.tile(position, count // len(rows))
    return np.array(numbers, bool)[position], Numbers(position, numbers)


def _rewards(given: ArrayLike, role: str, shape: tuple[int, ...], mdp: Mdp, enabled: Ints) -> PartRewards:
    """The entries of disabled actions and of impossible transitions don't count."""
    array, (_, states, width, _) = _with_environments(_array(given, role), role, shape), shape
    no_state_rewards = constant(Fraction(0), mdp.states)
    if array.ndim == 2:
        by_state = np.broadcast_to(array, shape[:2]).ravel()
        return PartRewards(_numbers(by_state, "rewards"), constant(Fraction(0), len(enabled)))
    if array.ndim == 3:
        return PartRewards(no_state_rewards, _numbers(np.broadcast_to(array, shape[:3]).ravel()[enabled], "rewards"))
    row = enabled[owners(mdp.first_branch)]
    by_branch = np.broadcast_to(array, shape)[
        row // width // states, row // width % states, row % width, mdp.target % states
    ]
    probability = Numbers(mdp.probability, mdp.numbers)
    return PartRewards(no_state_rewards, *mean_rewards(mdp.first_branch, probability, _numbers(by_branch, "rewards")))


def _with_environments(array: NDArray[Any], role: str, shape: tuple[int, ...]) -> NDArray[Any]:
    """The rewards with the first 2, 3 or 4 axes of the transitions; the first has length 1 if environments agree."""
    count, states, width, _ = shape
    if array.shape == (states, width) == (count, states) and array.size > 1:
        notes = ["for rewards by state and action give array[None]; by environment and state, array[:, :, None]"]
        raise InputError(f"{role} could be by state and action, or by environment and state", None, notes)
    if array.shape in ((states,), (states, width)):
        return array[None]
    if array.ndim > 1 and len(array) in (1, count):
        if array.shape[1:] == shape[1 : array.ndim]:
            return array
        if array.shape[1:] == (states, 1):
            return array[:, :, 0]
    shapes = [(states,), (states, width), shape[:2], shape[:3], shape]
    notes = ["these are by state, by state and action, either with the environment first, and by transition"]
    raise InputError(
        f"{role} must have one of the shapes {', '.join(map(str, shapes))}, not {array.shape}", None, notes
    )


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
