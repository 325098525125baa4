"""Which environments a strategy was made for, where a list of their names is too long or says too little."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from fractions import Fraction
from hashlib import blake2b

import numpy as np
from numpy.typing import NDArray

from memdp_storm.model.memdp import Memdp
from memdp_storm.model.numbers import NumberTable
from memdp_storm.support.bit_sets import EnvironmentSet, EnvironmentSets, to_flags
from memdp_storm.support.ragged import owners

Hashes = NDArray[np.uint64]


@dataclass(frozen=True)
class FamilyDomains:
    """Environments that are not listed: each of the `names`, if any, with each combination of parameter values."""

    parameters: Mapping[str, range | tuple[str, ...]]  # the values, as the environments' names spell them
    size: int  # the number of members
    names: tuple[str, ...] = ()  # of named environments, with the values that they set, as in `calm,stay=0.9`
    constraints: tuple[str, ...] = ()  # the text of each `env where`

    def includes(self, environment: str) -> bool:
        """Whether a name such as `calm,odd=2` lies within the domains. The constraints are left to the model."""
        parts = [part.partition("=") for part in environment.split(",")]
        values = {name: value for name, _, value in parts if name in self.parameters}
        rest = ",".join("".join(part) for part in parts if part[0] not in values)
        return rest in (self.names or ("",)) and all(
            _is_in(values.get(name, ""), domain) for name, domain in self.parameters.items()
        )

    def covers(self, other: "FamilyDomains") -> bool:
        """Whether each member of `other` is seen to be one of these."""
        if self.parameters.keys() != other.parameters.keys() or not set(self.constraints) <= set(other.constraints):
            return False
        return set(other.names or ("",)) <= set(self.names or ("",)) and all(
            domain == self.parameters[name] or all(_is_in(str(value), self.parameters[name]) for value in domain)
            for name, domain in other.parameters.items()
        )


def _is_in(value: str, domain: range | tuple[str, ...]) -> bool:
    if isinstance(domain, range):
        return re.fullmatch(r"-?\d+", value) is not None and int(value) in domain
    return value in domain


def fingerprints(model: Memdp) -> tuple[str, ...]:
    """For each environment, a 64-bit hash of its initial states, transitions, labels, priorities and rewards.

    It is a sum over those facts, so it depends neither on the other environments nor on how states are numbered.
    It tells different environments with one name apart; it is no protection against forgery.
    """
    transitions = model.transitions
    state = np.zeros(transitions.states, np.uint64)
    for column in [*model.valuations.T, *model.priorities.values()]:
        state = _joined(state, column.astype(np.uint64))
    choice = _joined(state[transitions.source], _hashes(transitions.actions)[transitions.action])
    branch = _joined(state[transitions.target], _hashes(transitions.numbers)[transitions.probability])
    distribution = _joined(
        choice[owners(transitions.first_distribution)], np.add.reduceat(branch, transitions.first_branch[:-1])
    )

    def entries(table: NumberTable, row: Hashes) -> tuple[Hashes, EnvironmentSets]:
        return _joined(row[owners(table.first_entry)], _hashes(table.numbers)[table.number]), table.users

    facts = {
        "transitions": (distribution, transitions.users),
        "initial": (state[list(model.initial)], np.array(list(model.initial.values()), object)),
        **{f"label {name}": (state, holders) for name, holders in model.labels.items()},
        **{f"state reward {name}": entries(each.state, state) for name, each in model.rewards.items()},
        **{f"choice reward {name}": entries(each.choice, choice) for name, each in model.rewards.items()},
        **({"distribution": entries(model.initial_distribution, state)} if model.initial_distribution else {}),
    }
    sums: dict[EnvironmentSet, int] = defaultdict(int)
    for kind, (hashes, users) in facts.items():
        for fact, environments in zip(_joined(hashes, _hashes([kind])).tolist(), users.tolist(), strict=True):
            sums[environments] += fact
    total = np.zeros(len(model.environments), np.uint64)
    for environments, fact in sums.items():
        total[to_flags(environments, len(total))] += np.uint64(fact % 2**64)
    return tuple(f"{each:016x}" for each in total.tolist())


def _hashes(things: Iterable[str | Fraction]) -> Hashes:
    texts = (ascii(each) if isinstance(each, str) else f"{each.numerator:x}/{each.denominator:x}" for each in things)
    digests = (blake2b(text.encode(), digest_size=8).digest() for text in texts)
    return np.frombuffer(b"".join(digests), "<u8")


def _joined(first: Hashes, second: Hashes) -> Hashes:
    """A hash of each pair, by MurmurHash3's finaliser. Files keep the results, so no other code shares it."""
    mixed = (first + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15) + second
    for multiplier in (0xFF51AFD7ED558CCD, 0xC4CEB9FE1A85EC53):
        mixed = (mixed ^ mixed >> np.uint64(33)) * np.uint64(multiplier)
    return mixed ^ mixed >> np.uint64(33)
