"""Checking what the user has listed, and making parts of one MEMDP of it."""

import warnings
from collections import Counter
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import partial
from typing import TypeAlias

import numpy as np

from memdp_storm.builders.explicit.exact_arrays import insert_zeros
from memdp_storm.builders.explicit.source import ExplicitMemdp
from memdp_storm.builders.source import check_states
from memdp_storm.builders.state_table import States, types
from memdp_storm.builders.sums import ROUNDING, TOLERANCE, rescaling, wrong_sum
from memdp_storm.graph.mdp import Mdp
from memdp_storm.language.semantics.program import Environments
from memdp_storm.language.semantics.values import show_value
from memdp_storm.model.parts import (
    DEADLOCK,
    Action,
    Part,
    UncheckedPart,
    add_loops,
    intern,
    merge_branches,
    normalise,
    totals,
)
from memdp_storm.support.budget import Limits
from memdp_storm.support.errors import InputError, MemdpWarning, Place
from memdp_storm.support.ragged import Ints, offsets_of, owners
from memdp_storm.support.unique import number_keys, number_rows, ranks_within

Locate: TypeAlias = Callable[[int, int | None], Place]  # the place of a part, or of one of its choices

INDEX = "state"  # the one variable of a model that has none of its own


def named(names: Sequence[str]) -> Environments:
    """Environments that have no parameters."""
    if not names:
        raise InputError("there is no environment")
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(f"two environments are called '{repeated[0]}'")
    return Environments(tuple(names), {}, {})


def check_parts(
    unchecked: Sequence[UncheckedPart], environments: Environments, locate: Locate, limits: Limits
) -> ExplicitMemdp:
    """The parts, checked and completed, as one model. The environments of part `i` are numbered from `i` on."""
    check_states(sum(given.part.mdp.states for given in unchecked), limits, None)
    model = ExplicitMemdp(environments, types(unchecked[0].variables or {INDEX: False}), [])
    labels = dict.fromkeys(name for given in unchecked for name in given.part.labels)
    rewards = _shared_rewards(unchecked, environments, locate)
    is_drawn = _is_drawn(unchecked, environments, locate)
    parts, rescaled = [], None
    for number, given in enumerate(unchecked):
        valuations = _aligned(given, unchecked[0], environments.names[0], locate(number, None))
        part = replace(given.part, environment=given.part.environment + number, valuations=valuations)
        checker = _PartChecker(part, model.states(part), partial(locate, number))
        checker.check_states()
        mdp, warning = checker.distributions()
        part = replace(part, mdp=mdp, initial_distribution=part.initial_distribution if is_drawn else None)
        parts.append(_completed(part, labels, rewards))
        rescaled = rescaled or warning
    is_ordered = all(given.has_ordered_rewards for given in unchecked)
    return replace(model, parts=parts, rescaled=rescaled, has_ordered_rewards=is_ordered)


def warn_if_matched_by_index(name: str, unchecked: Sequence[UncheckedPart]) -> None:
    """Storm numbers states as it finds them, so one index may stand for different states, and nothing need show it."""
    if len(unchecked) > 1 and not unchecked[0].variables:
        text = (
            f"{name}: states have no valuations and are matched by index, so the answers are wrong if the environments "
            "number them differently, as Storm may; build them with stormpy's set_build_state_valuations() "
            "or export them with storm --buildstateval --buildchoicelab --exportbuild FILE.drn"
        )
        warnings.warn(text, MemdpWarning, stacklevel=2)


def _shared_rewards(unchecked: Sequence[UncheckedPart], environments: Environments, locate: Locate) -> list[str]:
    """The reward structures that all parts have."""
    shared = dict.fromkeys(name for given in unchecked for name in given.part.rewards)
    for number, given in enumerate(unchecked):
        for name in [name for name in shared if name not in given.part.rewards]:
            del shared[name]
            text = f'environment {environments.names[number]} has no rewards "{name}", so they are left out of all'
            warnings.warn(f"{locate(number, None).file}: {text}", MemdpWarning, stacklevel=2)
    return list(shared)


def _is_drawn(unchecked: Sequence[UncheckedPart], environments: Environments, locate: Locate) -> bool:
    """Whether the initial state is drawn from a distribution, and that is not trivial."""
    has_one = [each.part.initial_distribution is not None for each in unchecked]
    if any(has_one) and not all(has_one):
        message = f"there is no initial distribution, but environment {environments.names[has_one.index(True)]} has one"
        raise InputError(message, locate(has_one.index(False), None))
    return all(has_one) and sum(int(each.part.initial.sum()) for each in unchecked) > len(environments)


def _aligned(given: UncheckedPart, first: UncheckedPart, name: str, place: Place) -> Ints:
    """The valuations, with their columns in the order of the first part, whose environment is `name`."""
    if given.variables != first.variables:
        own, other = (", ".join(each.variables) or "none" for each in (given, first))
        notes = [
            f"it has {own}, and environment {name} has {other}",
            "Storm drops variables that are never written, unless it parses with simplify=False",
        ]
        raise InputError("the environments must have the same variables, of the same types", place, notes)
    if first.variables:
        return given.part.valuations[:, [list(given.variables).index(each) for each in first.variables]]
    if given.part.mdp.states != first.part.mdp.states:
        notes = [
            f"it has {given.part.mdp.states:,}, and environment {name} has {first.part.mdp.states:,}",
            "states are matched by their index unless they have valuations: build them with state valuations",
        ]
        raise InputError("environments without valuations must have the same number of states", place, notes)
    return given.part.valuations


@dataclass(frozen=True)
class _PartChecker:
    part: Part
    states: States
    locate: Callable[[int | None], Place]

    def check_states(self) -> None:
        if not self.part.initial.any():
            raise InputError("there is no initial state", self.locate(None), ["give a state the label init"])
        state, example = number_rows(np.column_stack((self.part.environment, self.part.valuations)))
        if len(example) < len(state):
            notes = [self.states.where(int(np.argmax(np.bincount(state)[state] > 1)))]
            raise InputError("two states have the same values", self.locate(None), notes)

    def distributions(self) -> tuple[Mdp, str | None]:
        """The MDP with true distributions, and a warning if one had to be rescaled."""
        mdp = self.part.mdp
        choice = owners(mdp.first_branch)
        sign = np.array([(each.numerator > 0) - (each.numerator < 0) for each in mdp.numbers], np.int64)[
            mdp.probability
        ]
        if len(negative := np.flatnonzero(sign < 0)):
            value, culprit = show_value(mdp.numbers[mdp.probability[negative[0]]]), choice[negative[0]]
            raise self._error(culprit, f"a probability of {self._name(culprit)} is negative: {value}")
        first_branch = offsets_of(choice[sign > 0], len(self.part.action))
        if len(empty := np.flatnonzero(np.diff(first_branch) == 0)):
            raise self._error(empty[0], wrong_sum(self._name(empty[0]), Fraction(0)))
        if not len(choice):
            return mdp, None
        mdp = replace(
            mdp, first_branch=first_branch, target=mdp.target[sign > 0], probability=mdp.probability[sign > 0]
        )
        index, sums = totals(mdp)
        if len(wrong := np.flatnonzero(np.array([abs(total - 1) > TOLERANCE for total in sums])[index])):
            raise self._error(wrong[0], wrong_sum(self._name(wrong[0]), sums[index[wrong[0]]]))
        near = np.flatnonzero(np.array([abs(total - 1) > ROUNDING for total in sums])[index])
        warning = rescaling(self.locate(near[0]), self._name(near[0]), sums[index[near[0]]]) if len(near) else None
        return normalise(merge_branches(mdp)), warning

    def _name(self, choice: int) -> str:
        label = self.part.actions[self.part.action[choice]].label
        return f"[{label}]" if label else "a choice"

    def _error(self, choice: int, message: str) -> InputError:
        return InputError(message, self.locate(choice), [self.states.where(self.part.mdp.source[choice])])


def _completed(part: Part, labels: Collection[str], structures: Sequence[str]) -> Part:
    """With loops that earn nothing in the deadlocks, an origin for each choice, and all the labels."""
    mdp, action = add_loops(part.mdp, part.action, len(part.actions))
    nowhere, first = np.zeros(mdp.states, np.bool_), mdp.first_choice[:-1]
    looped = part.labels.get("deadlock", nowhere) & (np.diff(mdp.first_choice) == 1)  # Storm has added the loop
    action[first[looped]] = len(part.actions)
    built_in = {"init": part.initial, "deadlock": action[first] == len(part.actions)}
    flags = {name: part.labels.get(name, nowhere) for name in labels} | built_in
    loops = part.mdp.first_choice[np.flatnonzero(np.diff(part.mdp.first_choice) == 0)]
    rewards = {
        name: part.rewards[name]._replace(choice=insert_zeros(part.rewards[name].choice, loops)) for name in structures
    }
    part = replace(part, mdp=mdp, action=action, actions=(*part.actions, DEADLOCK), labels=flags, rewards=rewards)
    return _with_positions(part)


def _with_positions(part: Part) -> Part:
    """A choice without an origin is told from its state's others with the same label by its position among them."""
    index, distinct = intern(part.actions)
    group, _ = number_keys(part.mdp.source * len(distinct) + index[part.action])
    position = ranks_within(group)
    action, examples = number_keys(position * len(distinct) + index[part.action])
    pairs = zip(part.action[examples].tolist(), position[examples].tolist(), strict=True)
    actions = (Action(part.actions[each].label, part.actions[each].origin or str(place + 1)) for each, place in pairs)
    return replace(part, action=action, actions=tuple(actions))
