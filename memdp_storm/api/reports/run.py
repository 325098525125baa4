"""A simulated run, as users read it."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from fractions import Fraction
from heapq import nlargest
from random import Random, SystemRandom
from typing import Any

from memdp_storm.api import arguments
from memdp_storm.api.builder import Builder
from memdp_storm.api.member_list import is_unlisted
from memdp_storm.api.reports.numbers import about
from memdp_storm.api.reports.report import Block, Report, environments_text, for_json, state_text
from memdp_storm.api.selection import own_property
from memdp_storm.automata.translation import objective_of
from memdp_storm.builders.source import Source
from memdp_storm.language.semantics.program import BUILT_IN_LABELS
from memdp_storm.language.syntax.tree import Expression
from memdp_storm.model.family.member_names import member_named
from memdp_storm.model.objective import ExpectedReward, Objective
from memdp_storm.strategy.policy import Policy, strategy_on
from memdp_storm.strategy.strategy import Strategy
from memdp_storm.support.budget import Budget
from memdp_storm.support.errors import InputError, option
from memdp_storm.support.tables import Table
from memdp_storm.verifier.objective_end import objective_end
from memdp_storm.verifier.simulation import Run, Step, simulate

_LIKELIEST = 4  # environments in a row of the table, which then still fits a terminal's line


@dataclass(frozen=True)
class RunReport(Run, Report):
    """What `Model.simulate` played.

    Attributes:
        environment: The one that the run is in.
        seed: Repeats the run.
        steps: A `Step` for each state. In a family that is not listed, it has no posterior.
        end: "sink" if the run stays in its last state, "limit" if it goes on, "disabled" if a disabled action lost it.
        discounts: The discount of the reward structure that the strategy's property discounts, by its name.
        objective_end: The step at which the strategy's property reaches its bound or is decided, if the run shows it.
    """

    discounts: dict[str, float] = field(default_factory=dict)
    objective_end: int | None = None
    _has_averaged_rewards: bool = field(default=False, repr=False)
    _value_names: Mapping[str, Sequence[str]] = field(default_factory=dict, repr=False)

    def to_json(self) -> dict[str, Any]:
        facts = {"environment": self.environment, "seed": self.seed, "end": self.end, "discounts": self.discounts}
        return for_json(facts | {"objective_end": self.objective_end, "steps": [vars(step) for step in self.steps]})

    def _blocks(self) -> tuple[str, list[Block]]:
        rewards = ["reward" if name == "#1" else name for name in self.steps[0].rewards]
        header = ["step", "state", "labels", "action", *rewards]
        header += ["posterior of those still possible"] * bool(self.steps[0].posterior)
        rows = [self._row(number, step)[: len(header)] for number, step in enumerate(self.steps)]
        blocks: list[Block] = [Table(header, rows)]
        if rewards:
            discounted = "".join(f', for "{name}" with discount {each:g}' for name, each in self.discounts.items())
            blocks.append(f"A reward is the sum so far, before the row's action{discounted}.")
        if self._has_averaged_rewards:
            blocks.append("Where a reward depends on the next state, the action earns its mean over all next states.")
        if self._outlasts_objective():
            later = "that step's action and all that follows don't count for it"
            blocks.append(f"The strategy's objective ends at step {self.objective_end}: {later}.")
        if not all(step.planned for step in self.steps):
            blocks.append("*: the strategy had no plan here, so the first enabled action was taken.")
        ending = {
            "sink": "The run stays in this state for ever.",
            "limit": f"The run goes on; {option('--steps')} shows more of it.",
            "disabled": "This action is disabled here, so the run is lost.",
        }
        return f"A run in environment {self.environment}, with seed {self.seed}", [*blocks, ending[self.end]]

    def _outlasts_objective(self) -> bool:
        return self.objective_end is not None and (self.objective_end < len(self.steps) - 1 or self.end != "sink")

    def _row(self, number: int, step: Step) -> list[str]:
        state = state_text(step.state, self._value_names)
        action = "" if step.action is None else f"[{step.action}]{'' if step.planned else '*'}"
        labels = " ".join(label for label in step.labels if label != "init")
        mark = " (end)" * (number == self.objective_end and self._outlasts_objective())
        return [f"{number}{mark}", state, labels, action, *map(about, step.rewards.values()), _posterior(step)]


def _posterior(step: Step) -> str:
    """The likeliest environments that are still possible, in the model's order."""
    shown = set(nlargest(_LIKELIEST, step.possible, key=step.posterior.__getitem__))
    cells = [f"{environments_text([name])}: {step.posterior[name]:.3g}" for name in step.possible if name in shown]
    rest = len(step.possible) - len(shown)
    return ", ".join(cells) + f" and {rest:,} more" * bool(rest)


def run_report(
    builder: Builder, given: Strategy | Policy, environment: str | None, seed: int | None, steps: int, budget: Budget
) -> RunReport:
    environment = None if environment is None else arguments.instance("the environment", environment, str, "a name")
    seed, steps = None if seed is None else arguments.whole("the seed", seed, 0), arguments.whole("steps", steps, 0)
    if unlisted := is_unlisted(builder.source, given, budget):
        seed, factors = SystemRandom().randrange(10**6) if seed is None else seed, builder.source.factors
        random = Random(seed)
        drawn = tuple(random.randrange(len(factor.names)) for factor in factors)
        builder = Builder(builder.source.part([drawn if environment is None else member_named(factors, environment)]))
        environment = None
    objective, atoms = _own_objective(given, builder.source, budget)
    try:
        model = builder.whole(budget, atoms)
    except InputError:  # a formula may be undefined in states that lie beyond the objective
        model, objective = builder.whole(budget), None
    strategy = strategy_on(model, given, budget)
    followed = {name: each for name, each in _own_reward(objective).items() if name in model.rewards}
    run = simulate(strategy, model, budget, environment=environment, seed=seed, steps=steps, discounts=followed)
    end = None if objective is None else objective_end(objective, run.steps)
    formulas = atoms.keys() - {*builder.source.scope.labels, *BUILT_IN_LABELS}
    shown = (replace(step, labels=tuple(each for each in step.labels if each not in formulas)) for step in run.steps)
    run = replace(run, steps=tuple(shown))
    if unlisted:
        run = replace(run, steps=tuple(replace(step, possible=(), posterior={}) for step in run.steps))
    discounts = {name: float(discount) for name, discount in followed.items() if discount < 1}
    is_averaged = any(structure.is_averaged for structure in model.rewards.values())
    return RunReport(
        **vars(run),
        discounts=discounts,
        objective_end=end,
        _has_averaged_rewards=is_averaged,
        _value_names=model.value_names,
    )


def _own_objective(
    given: Strategy | Policy, source: Source, budget: Budget
) -> tuple[Objective | None, Mapping[str, Expression]]:
    """That of the strategy's property, if it fits the model, and the definitions of its labels."""
    with suppress(InputError):
        asked = own_property(source, given.property, given.model)
        return objective_of(asked.goal, asked.place, budget), asked.atoms
    return None, {}


def _own_reward(objective: Objective | None) -> dict[str, Fraction]:
    """The structure that the objective sums up without a goal, with its discount."""
    if isinstance(objective, ExpectedReward) and objective.goal is None and not objective.instantaneous:
        return {objective.structure: objective.discount}
    return {}
