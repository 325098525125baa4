"""One run of a strategy in one environment, for people to read."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from random import Random, SystemRandom
from typing import Literal

from memdp_storm.model.memdp import Memdp
from memdp_storm.strategy.controller import Memory, generator
from memdp_storm.strategy.strategy import Strategy
from memdp_storm.support.bit_sets import EnvironmentSet, set_of, union
from memdp_storm.support.budget import Budget
from memdp_storm.support.errors import InputError, suggestion
from memdp_storm.support.text import listing
from memdp_storm.verifier.compatibility import arena_for
from memdp_storm.verifier.dynamics import Dynamics


@dataclass(frozen=True)
class Step:
    state: dict[str, int | bool]
    labels: tuple[str, ...]  # those that hold in the state, in the run's environment
    possible: tuple[str, ...]  # the environments that fit the run so far, less those that the strategy has discarded
    action: str | None  # None in the state where the run stops
    planned: bool = True  # false where the strategy had no action that is enabled


@dataclass(frozen=True)
class Run:
    environment: str
    seed: int
    steps: tuple[Step, ...]
    end: Literal["sink", "limit", "disabled"]  # the last: lost by a disabled action, with --unequal-actions lose


def simulate(
    strategy: Strategy,
    model: Memdp,
    budget: Budget,
    *,
    environment: str | None = None,
    seed: int | None = None,
    steps: int = 100,
) -> Run:
    """A run of at most `steps` actions. A missing seed is drawn, and the seed picks a missing environment."""
    if not isinstance(steps, int) or steps < 0:
        raise InputError(f"the number of steps must be an integer of at least 0, not {steps!r}")
    seed = SystemRandom().randrange(10**6) if seed is None else seed
    random = generator(seed)
    drawn = random.randrange(len(model.environments))  # in any case, so that naming it gives the same run
    chosen = drawn if environment is None else find_environment(model.environments, environment)
    walk = _Walk(Dynamics(arena_for(strategy, model), chosen), random)
    taken = tuple(walk.steps(steps, budget))
    end: Literal["sink", "limit", "disabled"] = "sink" if walk.is_in_sink() else "limit"
    return Run(model.environments[chosen], int(seed), taken, end if taken[-1].action is None else "disabled")


def find_environment(names: Sequence[str], wanted: str) -> int:
    """The environment with that name, or the only one that has all its parts, such as `calm` and `odd=2`."""
    if wanted in names:
        return names.index(wanted)
    parts = set("".join(str(wanted).split()).split(","))
    matches = [number for number, name in enumerate(names) if parts <= set(name.split(","))]
    if len(matches) == 1:
        return matches[0]
    if matches:
        notes = [f"it fits {listing([f'{names[number]!r}' for number in matches])}"]
        raise InputError(f"'{wanted}' names several environments", notes=notes)
    notes = [*suggestion(str(wanted), names[:10_000]), f"its environments are {listing(list(map(repr, names)))}"]
    raise InputError(f"the model has no environment '{wanted}'", notes=notes)


class _Walk:
    def __init__(self, dynamics: Dynamics, random: Random) -> None:
        self._dynamics, self._arena, self._model, self._random = dynamics, dynamics.arena, dynamics.arena.model, random
        self._player = Memory(dynamics.rules, random)
        self._names = cache(self._model.names)
        self._state, _ = random.choice(dynamics.starts())
        self._consistent = self._model.initial[self._state]
        self._discarded = 0

    def steps(self, limit: int, budget: Budget) -> Iterator[Step]:
        for _ in range(limit):
            if self.is_in_sink():
                break
            budget.check()
            self._arrive()
            wanted, enabled = self._player.act(), self._dynamics.enabled(self._state)
            if wanted is None or wanted in enabled:
                action = enabled[0] if wanted is None else wanted
            elif self._arena.disabled_loses:
                yield self._step(wanted)
                return
            else:
                action = enabled[0]
                self._player.overrule()
            yield self._step(action, planned=action == wanted)
            self._move(action)
        self._arrive()
        yield self._step(None)

    def is_in_sink(self) -> bool:
        actions = self._dynamics.enabled(self._state)
        branches = (branch for action in actions for branch in self._dynamics.branches(self._state, action) or ())
        return all(branch.state == self._state for branch in branches)

    def _arrive(self) -> None:
        if self._dynamics.rules.observes_actions:
            self._consistent &= self._with_the_same_actions()
        self._discarded |= set_of(self._player.see(self._dynamics.seen(self._state)))
        if not self._consistent & ~self._discarded:  # the strategy has erred, and the run has shown it
            self._discarded = 0

    def _with_the_same_actions(self) -> EnvironmentSet:
        transitions, alike = self._model.transitions, self._model.everyone
        for choice in transitions.choices(self._state):
            users = union(transitions.users[distribution] for distribution in transitions.distributions(choice))
            alike &= users if users >> self._dynamics.environment & 1 else ~users
        return alike

    def _move(self, action: str) -> None:
        transitions, branches = self._model.transitions, self._dynamics.branches(self._state, action) or []
        weights = [transitions.floats[branch.probability] for branch in branches]
        target = self._random.choices(branches, weights)[0].state
        choice = next(each for each in transitions.choices(self._state) if self._arena.action[each] == action)
        self._consistent &= dict(transitions.edges.of(choice))[target]
        self._state = target

    def _step(self, action: str | None, planned: bool = True) -> Step:
        model, state = self._model, self._state
        values = dict(zip(model.variables, model.observation(state).values, strict=True))
        labels = tuple(name for name, holds in model.labels.items() if holds[state] >> self._dynamics.environment & 1)
        return Step(values, labels, self._names(self._consistent & ~self._discarded), action, planned)
