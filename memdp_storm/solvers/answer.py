"""The answer to one property."""

from collections.abc import Callable
from dataclasses import dataclass, field

from memdp_storm.strategy.graph import StrategyGraph


@dataclass(frozen=True)
class Reason:
    """Why a qualitative property fails.

    Attributes:
        environments: Some that can't be won together.
        minimal: Whether it is known that, with any one of them left out, the rest can be won.
        initial_state: The one from which they are lost, where the model has several.
    """

    environments: tuple[str, ...]
    minimal: bool
    initial_state: str | None = None


@dataclass(frozen=True)
class SmallController:
    """The controller that `max_nodes` asked for. Its figures are verified, and on the safe side.

    Attributes:
        nodes: How many it has.
        achieves: Its worst case, its average under the prior, or its regret.
        loss: The most by which a strategy of any size can improve on `achieves`.
        unplanned_state: A state in which it has no node, and so takes the first action by name; or None.
    """

    nodes: int
    achieves: float
    loss: float
    unplanned_state: str | None = None


@dataclass(frozen=True)
class Answer:
    """What a solver found. Probabilities and rewards are those of the objective as the user wrote it."""

    complete: bool
    answer: bool | None = None
    lower: float | None = None
    upper: float | None = None
    within_epsilon: bool = False  # true only by the ε of slack
    reason: Reason | None = None  # for a qualitative "no"
    per_environment: dict[str, float] | None = None  # what the strategy guarantees
    worst_prior: dict[str, float] | None = None
    if_known: dict[str, float] | None = None  # what each environment would allow if it were known
    worst_initial_state: str | None = None  # where an environment has several
    decided_by: str | None = None  # the environment whose `if_known` alone is the value
    average_gap: float | None = None  # how far the mean of `per_environment` may be from the best at this bound
    average_stopped: str | None = None  # what cut the improvement of that mean short, in words
    exact_value: float | None = None  # the nearest float, if it took the exact value to decide the threshold
    members: tuple[str, ...] | None = None  # if the environments are not listed: those that the mappings are about
    regret: bool = False  # whether `lower` and `upper` bound the regret
    small_controller: SmallController | None = None  # if the strategy's size was limited
    stopped: str | None = None  # why it is not complete, in words
    interrupted: bool = False
    finished: "Answer | None" = None  # the complete answer, if only the search for a small controller was stopped
    synthesise: Callable[[], StrategyGraph] | None = field(default=None, repr=False, compare=False)
    guarantee: float | None = None  # what that strategy achieves in the worst environment, or under the prior
