"""One run of a strategy in one environment, for people to read."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from random import Random, SystemRandom
from typing import Literal

import numpy as np

from memdp_storm.model.memdp import Memdp, Observation
from memdp_storm.strategy.controller import Memory, generator
from memdp_storm.strategy.posterior import Likelihoods, Posterior
from memdp_storm.strategy.strategy import Strategy
from memdp_storm.support.bit_sets import from_flags, set_of
from memdp_storm.support.budget import Budget
from memdp_storm.support.errors import InputError, suggestion
from memdp_storm.support.text import listing
from memdp_storm.verifier.closed_loop import FORFEIT, ClosedLoop
from memdp_storm.verifier.compatibility import closed_loop


@dataclass(frozen=True)
class Step:
    """A state of a run, what is known on arriving there, and the action that is played.

    Attributes:
        state: The variables' values.
        labels: Those that hold in the state, in the run's environment.
        possible: The environments that fit the run so far, less those that the strategy has discarded.
        action: None in the state where the run stops.
        planned: False where the strategy had no action that is enabled.
        posterior: Each environment's probability given the run so far, from the strategy's prior or a uniform one.
        rewards: For each reward structure, the sum over the steps before this one.
    """

    state: dict[str, int | bool]
    labels: tuple[str, ...]
    possible: tuple[str, ...]
    action: str | None
    planned: bool = True
    posterior: dict[str, float] = field(default_factory=dict)
    rewards: dict[str, float] = field(default_factory=dict)


@dataclass(frozen=True)
class Run:
    environment: str
    seed: int
    steps: tuple[Step, ...]
    end: Literal["sink", "limit", "disabled"]  # "disabled": the run was lost by playing a disabled action


def simulate(
    strategy: Strategy,
    model: Memdp,
    budget: Budget,
    *,
    environment: str | None = None,
    seed: int | None = None,
    steps: int = 100,
    discounts: Mapping[str, Fraction] | None = None,
) -> Run:
    """A run of at most `steps` actions. A missing seed is drawn, and the seed picks a missing environment.

    The rewards of a structure that is among the `discounts` are discounted.
    """
    if not isinstance(steps, int) or steps < 0:
        raise InputError(f"the number of steps must be an integer of at least 0, not {steps!r}")
    seed = SystemRandom().randrange(10**6) if seed is None else seed
    random = generator(seed)
    drawn = random.randrange(len(model.environments))  # in any case, so that naming it gives the same run
    chosen = drawn if environment is None else find_environment(model.environments, environment)
    loop = closed_loop(strategy, model, budget)
    posterior = Posterior(Likelihoods(loop.model, model.variables), strategy.claim.prior if strategy.claim else None)
    simulator = _Simulator(loop, chosen, posterior, discounts or {}, random)
    taken = tuple(simulator.steps(steps, budget))
    end: Literal["sink", "limit", "disabled"] = "sink" if simulator.is_in_sink() else "limit"
    return Run(model.environments[chosen], int(seed), taken, end if taken[-1].action is None else "disabled")


def find_environment(names: Sequence[str], wanted: str) -> int:
    """The environment with that name, or the only one that has all its parts, such as `calm`, `odd=2` or just `2`.

    Failing that, a part may be words of a name such as `calm sea`, in any letter case.
    """
    if wanted in names:
        return names.index(wanted)
    parts = set("".join(str(wanted).split()).split(","))
    matches = [number for number, name in enumerate(names) if parts <= set(name.split(","))]
    matches = matches or [
        number for number, name in enumerate(names) if parts <= set(re.sub("[^,]*=", "", name).split(","))
    ]
    matches = matches or [
        number for number, name in enumerate(names) if all(_has_part(name, part) for part in str(wanted).split(","))
    ]
    if len(matches) == 1:
        return matches[0]
    if matches:
        notes = [f"it fits {listing([f'{names[number]!r}' for number in matches])}"]
        raise InputError(f"'{wanted}' names several environments", notes=notes)
    notes = [*suggestion(str(wanted), names[:10_000]), f"its environments are {listing(list(map(repr, names)))}"]
    raise InputError(f"the model has no environment '{wanted}'", notes=notes)


def _has_part(name: str, wanted: str) -> bool:
    def words(text: str) -> str:
        return f" {' '.join(text.casefold().replace('_', ' ').split())} "

    setting = "".join(wanted.split())
    return any(
        setting in (part, part.partition("=")[2]) if "=" in part else words(wanted) in words(part)
        for part in name.split(",")
    )


class _Simulator:
    """Plays in one environment of a closed loop over a model."""

    def __init__(
        self,
        loop: ClosedLoop,
        environment: int,
        posterior: Posterior,
        discounts: Mapping[str, Fraction],
        random: Random,
    ) -> None:
        self._loop, self._model, self._environment, self._random = loop, loop.model, environment, random
        self._memory, self._posterior, self._discounts = Memory(loop.rules, random), posterior, discounts
        self._rewards = dict.fromkeys(loop.model.rewards, 0.0)
        self._discarded = 0
        start = random.choice(loop.starts(environment))
        self._state = next(iter(start)) if len(start) == 1 else self._draw(start)
        self._arrive(None, None)

    def steps(self, limit: int, budget: Budget) -> Iterator[Step]:
        for number in range(limit):
            if self.is_in_sink():
                break
            budget.check()
            wanted = self._memory.act()
            responses = self._loop.responses(self._state, wanted)
            choice, _, obeys = next(each for each in responses if each.users >> self._environment & 1)
            if choice == FORFEIT:
                yield self._step(wanted)
                return
            if not obeys:
                self._memory.overrule()
            action, before = self._model.transitions.action_name(choice), self._observation()
            yield self._step(action, planned=obeys)
            self._earn(choice, number)
            self._state = self._draw(self._model.transitions.delta(self._environment, choice))
            self._arrive(before, action)
        yield self._step(None)

    def is_in_sink(self) -> bool:
        """Whether nothing more can happen: the state can't be left, and no reward is earned there."""
        if self._loop.leaving[self._state] >> self._environment & 1:
            return False
        choices = self._model.transitions.choices(self._state)
        return not any(self._reward(name, choice) for name in self._discounts for choice in choices)

    def _draw(self, distribution: Mapping[int, Fraction]) -> int:
        return self._random.choices(list(distribution), list(map(float, distribution.values())))[0]

    def _reward(self, structure: str, choice: int) -> Fraction:
        rewards = self._model.rewards[structure]
        return rewards.state.at(self._state, self._environment) + rewards.choice.at(choice, self._environment)

    def _earn(self, choice: int, step: int) -> None:
        for name in self._rewards:
            self._rewards[name] += float(self._discounts.get(name, 1)) ** step * float(self._reward(name, choice))

    def _observation(self) -> Observation:
        return Observation(self._model.observation(self._state).values, self._loop.visible_actions(self._state))

    def _arrive(self, before: Observation | None, action: str | None) -> None:
        self._posterior.observe((before, action, self._observation()))
        self._discarded |= set_of(self._memory.see(self._loop.seen(self._state)))

    def _step(self, action: str | None, planned: bool = True) -> Step:
        model, state = self._model, self._state
        values = dict(zip(model.variables, model.observation(state).values, strict=True))
        labels = tuple(name for name, holds in model.labels.items() if holds[state] >> self._environment & 1)
        consistent = from_flags(np.isfinite(self._posterior.log_likelihoods()))
        if not consistent & ~self._discarded:  # the strategy has erred, and the run has shown it
            self._discarded = 0
        possible = model.names(consistent & ~self._discarded)
        return Step(values, labels, possible, action, planned, self._posterior.probabilities(), dict(self._rewards))
