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
    """Read and check a model. Its states are built when a question needs them.

    Args:
        path: A PRISM, JANI or POMDPX file, a CSV table of transitions, a PAYNT project or a folder of DRN files.
        constants: A value for each undefined constant. A float stands for its shortest decimal.
        environments: Several values for undefined constants, which makes them hidden parameters, or in place of a
            parameter's own. Or a table with one environment a row: the path of a CSV file, a list of mappings or a
            data frame. Or a list of the names of the environments to keep.
        unequal_actions: What holds where environments enable different actions: "error", "observe" or "lose".
        limits: The sizes beyond which an input is refused.
        jobs: The number of processes. The default is one for each core that the process may use.
        progress: A function that is given a line of text now and then during long work.

    Example:
        >>> ms.load("pennies.prism").environments
        ('side=0', 'side=1')
        >>> ms.load("pennies.prism", environments={"side": [1]}).environments
        ('side=1',)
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
    """Read and check the text of a model, in PRISM's language, JANI or POMDPX.

    Args:
        text: The model.
        name: What messages call it.
        constants, environments, unequal_actions, limits, jobs, progress: As for `load`.

    Example:
        >>> text = "mdp const double p; module m won : bool; [try] true -> p:(won'=true) + 1-p:true; endmodule"
        >>> ms.from_text(text, environments={"p": [0.1, 0.5]}).check("almost_sure [F won]").answer
        True
    """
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
    """Make a model of one stormpy MDP for each environment.

    Args:
        mdps: A list, or a mapping from the environments' names. Build them with choice labels and state valuations,
            by which actions and states are matched.
        unequal_actions, limits, jobs, progress: As for `load`.

    Example:
        >>> import stormpy
        >>> options = stormpy.BuilderOptions()
        >>> _ = options.set_build_choice_labels(), options.set_build_state_valuations()
        >>> programs = [stormpy.parse_prism_program(file) for file in model.export("prism", "sides")]
        >>> mdps = [stormpy.build_model[float](program, options=options) for program in programs]
        >>> ms.from_storm(mdps).environments
        ('e0', 'e1')
    """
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
    """Make a model of arrays. Its one variable is `state`.

    Args:
        transitions: The probabilities, with shape (environments, states, actions, states).
        initial: A state, a list of states, or a distribution in floats or fractions.
        labels: By name: a list of states, a flag for each state, or a flag for each environment and state.
        priorities: By name: a number for each state.
        rewards: By name: a number for each state or for each state and action, either with the environment first;
            or one for each transition.
        environments: Their names.
        actions: Their names.
        unequal_actions, limits, jobs, progress: As for `load`.

    Example:
        >>> transitions = [[[[1 - p, p]], [[0, 1]]] for p in (0.25, 0.5)]
        >>> result = ms.from_arrays(transitions, labels={"goal": [1]}).check('Pmax=? [F<=1 "goal"]')
        >>> round(result.lower, 2)
        0.25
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
    """Read a saved strategy. No code in the file is run.

    Args:
        path: A file that `Strategy.save` or `check --strategy` wrote.
        limits: Of these, the size of the file applies.

    Example:
        >>> strategy.save("guess.json")
        >>> ms.load_strategy("guess.json").property
        'Pmax=? [F "win"]'
    """
    from memdp_storm.strategy.strategy import Strategy

    return Strategy.load(path_of("the strategy", path), budget_of(limits, None, None).limits)
