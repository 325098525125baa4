"""The ways to get a model or a strategy."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

from memdp_storm.api.arguments import PathLike, Progress, budget_of, instance, path_of, settings
from memdp_storm.api.environments import EnvironmentsArgument, given_environments
from memdp_storm.api.model import Model
from memdp_storm.builders import formats
from memdp_storm.model.transforms.unequal_actions import UnequalActions
from memdp_storm.support.budget import Limits

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from memdp_storm.strategy.strategy import Strategy


def load(
    path: PathLike,
    constants: Mapping[str, object] | None = None,
    environments: EnvironmentsArgument | None = None,
    *,
    unequal_actions: UnequalActions | None = None,
    limits: Limits | None = None,
    jobs: int | None = None,
    progress: Progress | None = None,
) -> Model:
    """The model in a PRISM, JANI or POMDPX file, a CSV table of transitions, a PAYNT project or a folder of DRN files.

    `constants` gives a value to undefined constants. `environments` gives them several, which makes them hidden
    parameters, or overrides a parameter's own values. It may instead be a table with one environment a row (the path
    of a CSV file, a list of mappings or a data frame), or a list of the names of the environments to keep.
    `unequal_actions` says what holds where environments enable different actions.
    `progress` is called with a line of text now and then during long work.
    """
    budget = budget_of(limits, jobs, progress)
    given = settings("constants", constants), given_environments(environments, budget.limits)
    return Model(formats.open_source(path_of("the model", path), *given, budget.limits), unequal_actions, budget)


def from_text(
    text: str,
    constants: Mapping[str, object] | None = None,
    environments: EnvironmentsArgument | None = None,
    *,
    name: str = "<model>",
    unequal_actions: UnequalActions | None = None,
    limits: Limits | None = None,
    jobs: int | None = None,
    progress: Progress | None = None,
) -> Model:
    """As `load`, for the text of a model in PRISM's language. Messages call it `name`."""
    budget = budget_of(limits, jobs, progress)
    given = settings("constants", constants), given_environments(environments, budget.limits)
    text, name = instance("the model", text, str, "text"), instance("name", name, str, "text")
    return Model(formats.from_text(text, *given, budget.limits, name), unequal_actions, budget)


def from_storm(
    mdps: Sequence[object] | Mapping[str, object],
    *,
    unequal_actions: UnequalActions | None = None,
    limits: Limits | None = None,
    jobs: int | None = None,
    progress: Progress | None = None,
) -> Model:
    """A model with one stormpy MDP for each environment. The keys of a mapping name the environments."""
    budget = budget_of(limits, jobs, progress)
    return Model(formats.from_storm(mdps, budget.limits), unequal_actions, budget)


def from_arrays(
    transitions: "ArrayLike",
    *,
    initial: "ArrayLike" = 0,
    labels: "Mapping[str, ArrayLike] | None" = None,
    priorities: "Mapping[str, ArrayLike] | None" = None,
    rewards: "Mapping[str, ArrayLike] | None" = None,
    environments: Sequence[str] | None = None,
    actions: Sequence[str] | None = None,
    unequal_actions: UnequalActions | None = None,
    limits: Limits | None = None,
    jobs: int | None = None,
    progress: Progress | None = None,
) -> Model:
    """A model with the probabilities `transitions[environment, state, action, successor]`.

    A label is a list of states, a flag for each state, or a flag for each environment and state.
    Priorities are a number for each state. Rewards are by state or by state and action, either with the environment
    first, or by transition. `initial` may be a distribution, in floats or fractions.
    `environments` and `actions` are names.
    """
    budget = budget_of(limits, jobs, progress)
    source = formats.from_arrays(
        transitions,
        initial=initial,
        labels=settings("labels", labels),
        priorities=settings("priorities", priorities),
        rewards=settings("rewards", rewards),
        environments=environments,
        actions=actions,
        limits=budget.limits,
    )
    return Model(source, unequal_actions, budget)


def load_strategy(path: PathLike, *, limits: Limits | None = None) -> "Strategy":
    """The strategy in a file that `Strategy.save` or `check --strategy` wrote."""
    from memdp_storm.strategy.strategy import Strategy

    return Strategy.load(path_of("the strategy", path), budget_of(limits, None, None).limits)
