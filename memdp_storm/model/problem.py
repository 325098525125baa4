"""What every objective is reduced to before a solver sees it."""

from dataclasses import dataclass
from typing import NamedTuple

from memdp_storm.model.memdp import Memdp, Transitions
from memdp_storm.support.bit_sets import EnvironmentSet
from memdp_storm.support.ragged import Ints

WIN, LOSE = 0, 1  # the paper's q_win and q_lose


class Start(NamedTuple):
    origin: int  # the initial state of the model
    state: int  # where these environments then are in the problem: a sink, if the objective is decided at once
    environments: EnvironmentSet


@dataclass(frozen=True, eq=False)
class Problem:
    """An MEMDP with a parity objective: the least priority that is seen infinitely often is to be even.

    WIN and LOSE are sinks with the priorities 0 and 1, and one choice that every environment has.
    An environment that is in a state has all its choices, and is in all the successors that it has there.
    The successors of a choice, sinks aside, have distinct origins, so a strategy can follow a run by what it sees.
    """

    model: Memdp
    transitions: Transitions
    priority: Ints  # by state
    origin: Ints  # by state: the state of `model` that it stands for, or -1 for a sink
    starts: tuple[Start, ...]  # an origin has at most one start that is not a sink
