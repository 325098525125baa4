"""What every objective is reduced to before a solver sees it."""

from dataclasses import dataclass
from typing import NamedTuple

from memdp_storm.model.memdp import Memdp, Transitions
from memdp_storm.model.numbers import NumberTable
from memdp_storm.model.objective import ExpectedReward
from memdp_storm.support.bit_sets import EnvironmentSet
from memdp_storm.support.ragged import Ints

WIN, LOSE = 0, 1  # the paper's q_win and q_lose


class Start(NamedTuple):
    origin: int  # the initial state of the model, or -1 where that is drawn from a distribution
    state: int  # where these environments then are in the problem: a sink, if the objective is decided at once
    environments: EnvironmentSet


class Payoff(NamedTuple):
    """The one form of all reward objectives: the expected total reward is to be maximised.

    The sum ends in WIN. A discount is already in the transitions, as a chance of going there at each step, and a step
    bound is already in the states. A run that loses the problem's parity objective is worth -∞.

    Unless `is_transient`, all rewards have one sign: none is negative or, if `negated`, none is positive.
    """

    table: NumberTable  # by choice, for the environments that have it; the sinks earn nothing
    objective: ExpectedReward  # what was reduced to this form
    negated: bool  # whether the rewards are the user's costs, with the opposite sign

    @property
    def is_transient(self) -> bool:
        """Whether all strategies reach a sink almost surely, because of a discount or a step bound."""
        return self.objective.steps is not None or self.objective.discount < 1

    @property
    def missing_goal_pays(self) -> bool:
        """Whether a run that never reaches WIN is worth +∞, as it is for `Rmax [F goal]`."""
        return self.objective.goal is not None and not self.is_transient and not self.negated


@dataclass(frozen=True, eq=False)
class Problem:
    """An MEMDP with a parity objective: the least priority that is seen infinitely often is to be even.

    Without `rewards`, the probability of that is to be maximised.

    WIN and LOSE are sinks with the priorities 0 and 1, and one choice that every environment has.
    An environment that is in a state has all its choices, and is in all the successors that it has there.
    The successors of a choice, sinks aside, have distinct origins, so a strategy can follow a run by what it sees.
    """

    model: Memdp
    transitions: Transitions
    priority: Ints  # by state
    origin: Ints  # by state: the state of `model` that it stands for, or -1 for a sink and for `draw`
    starts: tuple[Start, ...]  # an origin has at most one start that is not a sink
    rewards: Payoff | None = None

    @property
    def draw(self) -> int | None:
        """The state whose one choice is the initial distribution, if there is one. It is then the only start.

        Nothing leads to it, and its choice is no step: it earns nothing, and strategies begin after it.
        """
        return self.starts[0].state if self.starts[0].origin < 0 else None
