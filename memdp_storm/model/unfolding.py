"""The environments of an MEMDP side by side, as one ordinary MDP."""

from dataclasses import dataclass

import numpy as np

from memdp_storm.graph.mdp import Mdp
from memdp_storm.model.memdp import Transitions
from memdp_storm.support.bit_sets import scatter
from memdp_storm.support.ragged import Ints, offsets_of, owners, spans


@dataclass(frozen=True, eq=False)
class Unfolding:
    """An MDP whose states are the pairs of a state and an environment that can be in it, in ascending order."""

    mdp: Mdp
    state: Ints  # by pair
    environment: Ints  # by pair
    choice: Ints  # by choice of `mdp`: the MEMDP's choice


def unfold(transitions: Transitions) -> Unfolding:
    distribution, user = scatter(transitions.users)
    width = int(user.max()) + 1
    choice = owners(transitions.first_distribution)[distribution]
    key = transitions.source[choice] * width + user
    order = np.argsort(key, kind="stable")
    key, distribution, user = key[order], distribution[order], user[order]
    first_choice = np.append(np.flatnonzero(np.diff(key, prepend=-1)), len(key))
    pairs = key[first_choice[:-1]]
    row, branch = spans(transitions.first_branch, distribution)
    target = np.searchsorted(pairs, transitions.target[branch] * width + user[row])
    mdp = Mdp(first_choice, offsets_of(row, len(key)), target, transitions.probability[branch], transitions.numbers)
    return Unfolding(mdp, pairs // width, pairs % width, choice[order])
