"""Some environments side by side, as the sources deliver them, before their states and actions are matched."""

import math
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field, replace
from decimal import Decimal
from fractions import Fraction
from typing import Any, NamedTuple, TypeVar

import numpy as np

from memdp_storm.graph.mdp import Mdp
from memdp_storm.model.numbers import Numbers, intern_fractions
from memdp_storm.model.rewards import PartRewards
from memdp_storm.support.errors import InputError
from memdp_storm.support.ragged import Flags, Floats, Ints, offsets, offsets_of, owners, spans
from memdp_storm.support.unique import number_keys

T = TypeVar("T", bound=Hashable)

LARGEST_SCALE = 10**60  # of a common denominator: decimals of doubles fit, and far beyond it fractions are faster


class Action(NamedTuple):
    label: str
    origin: str = ""  # what tells it from another choice with the same label


DEADLOCK, DECIDED = Action("(deadlock)"), Action("(decided)")  # of the self-loops that we add


@dataclass(frozen=True, eq=False)
class Part:
    """An MDP each of whose states belongs to one environment. Its branches have distinct targets."""

    mdp: Mdp
    environment: Ints  # by state
    valuations: Ints  # a row for each state; the rows of one environment are distinct
    initial: Flags  # by state
    action: Ints  # by choice: an index into `actions`
    actions: tuple[Action, ...]
    labels: dict[str, Flags] = field(default_factory=dict)  # by state
    priorities: dict[str, Ints] = field(default_factory=dict)  # by state
    rewards: dict[str, PartRewards] = field(default_factory=dict)
    initial_distribution: Numbers | None = None  # by state: positive just in the initial states


class UncheckedPart(NamedTuple):
    """A part as the user has listed it: its numbers are unchecked, and a state may have no choice."""

    part: Part
    variables: dict[str, bool]  # whether each is Boolean; if there are none, the one column is the state's index
    has_ordered_rewards: bool = True


def intern(values: Iterable[T]) -> tuple[Ints, tuple[T, ...]]:
    """The index of each value among the distinct ones, and those."""
    indices: dict[T, int] = {}
    index = np.array([indices.setdefault(value, len(indices)) for value in values], np.int64)
    return index, tuple(indices)


def intern_floats(values: Floats) -> tuple[Ints, tuple[Fraction, ...]]:
    """The same for floats, which become the fractions that they most likely stand for."""
    distinct = np.unique(values)
    return np.searchsorted(distinct, values), tuple(map(fraction_of, distinct))


def fraction_of(number: np.floating[Any]) -> Fraction:
    """A short decimal as it prints, or else a simple fraction or a shorter decimal within two rounding errors.

    So `1 - 0.7` is 3/10 and `1 - 1/3` is 2/3: rounding must not make equal distributions look different.
    """
    if not np.isfinite(number):
        raise InputError(f"a probability must be a finite number, not {number}")
    if number.is_integer():
        return Fraction(int(number))
    printed, kind = Decimal(str(number)), np.finfo(number.dtype)
    value, digits = Fraction(printed), int(kind.precision)
    if len(printed.as_tuple().digits) < digits - 2:
        return value
    candidates = value.limit_denominator(10 ** (digits // 2)), round(value, digits - 3)
    return next((each for each in candidates if each and abs(each - value) <= 2 * float(kind.eps)), value)


def totals(mdp: Mdp) -> tuple[Ints, tuple[Fraction, ...]]:
    """The sum of each choice's numbers, as an index into the distinct sums. No choice may be empty."""
    if not (scale := common_denominator(mdp.numbers, LARGEST_SCALE)):
        return intern_fractions(np.add.reduceat(np.array(mdp.numbers, object)[mdp.probability], mdp.first_branch[:-1]))
    scaled = [number.numerator * (scale // number.denominator) for number in mdp.numbers]
    if max(map(abs, scaled)) * int(np.diff(mdp.first_branch).max()) < 2**62:
        sums = np.add.reduceat(np.array(scaled, np.int64)[mdp.probability], mdp.first_branch[:-1])
        index, example = number_keys(sums)
        return index, tuple(Fraction(total, scale) for total in sums[example].tolist())
    index, distinct = intern(np.add.reduceat(np.array(scaled, object)[mdp.probability], mdp.first_branch[:-1]))
    return index, tuple(Fraction(total, scale) for total in distinct)


def common_denominator(numbers: Iterable[Fraction | int], limit: int) -> int | None:
    """The least one, if it is below `limit`."""
    scale = 1
    for number in numbers:
        scale = math.lcm(scale, number.denominator)
        if scale >= limit:
            return None
    return scale


def normalise(mdp: Mdp) -> Mdp:
    """The MDP whose probabilities are proportional to the given positive weights."""
    index, sums = totals(mdp)
    if sums == (Fraction(1),):
        return mdp
    return _divide(mdp, np.repeat(index, np.diff(mdp.first_branch)), sums)


def _divide(mdp: Mdp, index: Ints, divisors: tuple[Fraction, ...]) -> Mdp:
    pair, example = number_keys(mdp.probability * len(divisors) + index)
    pairs = zip(mdp.probability[example].tolist(), index[example].tolist(), strict=True)
    quotient, numbers = intern_fractions(mdp.numbers[weight] / divisors[divisor] for weight, divisor in pairs)
    return replace(mdp, probability=quotient[pair], numbers=numbers)


def merge_branches(mdp: Mdp) -> Mdp:
    """The same MDP with one branch for each target of a choice."""
    key = owners(mdp.first_branch) * mdp.states + mdp.target
    merged, example = number_keys(key)
    if len(example) == len(key):
        return mdp
    # Each merged branch is a row of numbers to add up.
    rows = offsets_of(merged, len(example))
    addends = replace(mdp, first_branch=rows, probability=mdp.probability[np.argsort(merged, kind="stable")])
    first_branch = offsets_of(key[example] // mdp.states, len(mdp.first_branch) - 1)
    return Mdp(mdp.first_choice, first_branch, mdp.target[example], *totals(addends))


def ambiguous_choices(part: Part) -> Flags:
    """The choices whose label another choice of their state has too."""
    label, labels = intern(action.label for action in part.actions)
    kind, _ = number_keys(owners(part.mdp.first_choice) * len(labels) + label[part.action])
    return np.bincount(kind)[kind] > 1


def add_loops(mdp: Mdp, action: Ints, loop: int) -> tuple[Mdp, Ints]:
    """The MDP and its actions after each state without a choice has got a self-loop with the action `loop`."""
    stuck = np.flatnonzero(np.diff(mdp.first_choice) == 0)
    choice = mdp.first_choice[stuck]
    branch = mdp.first_branch[choice]
    looping = Mdp(
        offsets(np.maximum(np.diff(mdp.first_choice), 1)),
        offsets(np.insert(np.diff(mdp.first_branch), choice, 1)),
        np.insert(mdp.target, branch, stuck),
        np.insert(mdp.probability, branch, len(mdp.numbers)),
        (*mdp.numbers, Fraction(1)),
    )
    return looping, np.insert(action, choice, loop)


def restrict(mdp: Mdp, kept: Flags) -> tuple[Mdp, Ints]:
    """The MDP on a set of states that no branch leaves, and the former index of each of its choices."""
    states = np.flatnonzero(kept)
    _, choices = spans(mdp.first_choice, states)
    _, branches = spans(mdp.first_branch, choices)
    smaller = Mdp(
        offsets(np.diff(mdp.first_choice)[states]),
        offsets(np.diff(mdp.first_branch)[choices]),
        (np.cumsum(kept) - 1)[mdp.target[branches]],
        mdp.probability[branches],
        mdp.numbers,
    )
    return smaller, choices
