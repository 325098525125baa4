"""Parity on a Markov chain: almost every run ends in a bottom component and sees all its priorities for ever."""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from memdp_storm.graph.mdp import Mdp
from memdp_storm.support.ragged import Flags, Ints, owners


def bottom_states(chain: Mdp, priority: Ints) -> tuple[Flags, Flags]:
    """The states of the bottom components whose least priority is even, and those of the other bottom components."""
    source = owners(chain.first_branch)
    edges = csr_array((np.ones(len(source), np.bool_), (source, chain.target)), shape=(chain.states, chain.states))
    count, component = connected_components(edges, connection="strong")
    bottom = np.ones(count, np.bool_)
    bottom[component[source[component[source] != component[chain.target]]]] = False
    least = np.full(count, priority.max())
    np.minimum.at(least, component, priority)
    even = least % 2 == 0
    return (bottom & even)[component], (bottom & ~even)[component]
