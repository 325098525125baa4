"""Running a strategy step by step."""

from collections.abc import Iterable, Mapping
from numbers import Integral
from random import Random

import numpy as np

from memdp_storm.model.memdp import Observation
from memdp_storm.strategy.action_names import meant_action
from memdp_storm.strategy.graph import ActionNode, Move
from memdp_storm.strategy.posterior import Likelihoods, Posterior
from memdp_storm.strategy.race import Race
from memdp_storm.strategy.rules import NO_NODE, Rules
from memdp_storm.support.errors import InputError, suggestion
from memdp_storm.support.text import listing


class Memory:
    """The memory of a strategy during one run. Call `see` and `act` in turn."""

    def __init__(self, rules: Rules, random: Random) -> None:
        self._rules, self._random = rules, random
        self._started = False
        self._node = NO_NODE
        self._race: Race | None = None
        self._last: tuple[ActionNode, Move] | None = None

    def see(self, seen: int) -> list[int]:
        """Arrive in a state, by the graph's index. Returns the environments that thereby drop out of a race."""
        rules, race = self._rules, self._race
        dropped: list[int] = []
        self._race = None
        if self._last is None:
            self._node = rules.resume(seen) if self._started else rules.begin(seen)
        else:
            play, move = self._last
            self._node, evidence = rules.follow(play, move, seen)
            if race is not None and evidence is not None and play.phase is not None:
                before = set(race.scores)
                race.weigh(evidence)
                contenders = rules.graph.phases[play.phase].contenders
                dropped = [each for contender in before - race.scores.keys() for each in contenders[contender]]
                concluded = rules.conclusion(self._node, race)
                self._node, self._race = (self._node, race) if concluded is None else (concluded, None)
        self._started, self._last = True, None
        return dropped

    def act(self) -> str | None:
        """The action that the strategy wants, if it has a preference."""
        if self._node == NO_NODE:
            return None
        if self._race is None:
            self._node = self._rules.draw(self._node, self._random)
            self._race = self._rules.race(self._rules.action_node(self._node))
        play = self._rules.action_node(self._node)
        move = play.moves[0 if self._race is None else self._race.take_turn(self._node, len(play.moves))]
        self._last = play, move
        return move.action

    def overrule(self) -> None:
        """Another action was played: the next state is met as an unexpected one."""
        self._last = None


class Controller:
    """A strategy in your own loop: show it each state, the initial one first, and play the action that it names."""

    def __init__(
        self, rules: Rules, seed: int | None, likelihoods: Likelihoods | None, prior: Mapping[str, float] | None
    ) -> None:
        self._rules, self._likelihoods, self._prior, self._random = rules, likelihoods, prior, Random()
        self.reset(seed)

    def reset(self, seed: int | None = None) -> None:
        """Forget the run so far.

        Args:
            seed: Fixes the random choices. Without one the random numbers go on, so that the next run is independent.

        Example:
            >>> controller, guesses = strategy.controller(seed=1), set()
            >>> for _ in range(30):
            ...     controller.reset()
            ...     guesses.add(controller.step({"s": 0}))
            >>> sorted(guesses)
            ['heads', 'tails']
        """
        if seed is not None:
            self._random = generator(seed)
        self._memory = Memory(self._rules, self._random)
        self._posterior = None if self._likelihoods is None else Posterior(self._likelihoods, self._prior)
        self._last: tuple[Observation | None, str | None] = None, None  # the state, and the action played there

    def step(self, state: Mapping[str, int | bool | str], enabled: Iterable[str] | None = None) -> str | None:
        """The action to play next. It is None where the strategy has no preference and `enabled` is not given.

        Args:
            state: Each variable's value.
            enabled: The actions that can be played. Where the strategy has no preference, or its action is not among
                them, the result is the first of them by name.

        Example:
            >>> strategy.controller().step({"s": 0}, enabled=["tails"])
            'tails'
        """
        values, actions = self._values(state), self._actions(enabled)
        seen = Observation(values, actions if self._rules.observes_actions else None)
        before, played = self._last
        if self._posterior and (before is None or played is not None):
            self._posterior.observe((before, played, seen))
        self._memory.see(self._rules.locate(*seen))
        action = self._memory.act()
        if actions is not None and (action is None or (action := meant_action(action, actions)) is None):
            self._memory.overrule()
            action = actions[0]
        self._last = seen, action
        return action

    @property
    def posterior(self) -> dict[str, float]:
        """The probability of each environment, given the states that `step` was shown and the actions that it named.

        The prior is the one that the strategy was made for, or else uniform.
        """
        if self._posterior is None:
            notes = [
                "a strategy file has no probabilities; model.controller(strategy) takes them from the model",
                "a large family is not listed; load fewer of its members, with environments=",
            ]
            raise InputError("this controller has no posterior, since it has no listed model", notes=notes)
        return self._posterior.probabilities()

    def _values(self, state: Mapping[str, int | bool | str]) -> tuple[int, ...]:
        variables, known = self._rules.graph.variables, set(self._rules.graph.variables)
        if not isinstance(state, Mapping):
            message = f"a state must map variables to values, and this is of the type {type(state).__name__}"
            raise InputError(message, notes=[f"the variables are {listing(variables)}"])
        for name in state:
            if name not in known:
                notes = [*suggestion(str(name), variables), f"its variables are {listing(variables)}"]
                raise InputError(f"the strategy has no variable {name!r}", notes=notes)
        if len(state) < len(variables):
            raise InputError(f"the state has no value for {listing([name for name in variables if name not in state])}")
        return tuple(self._value(name, state[name]) for name in variables)

    def _value(self, variable: str, value: object) -> int:
        names = self._rules.graph.value_names.get(variable, ())
        if isinstance(value, str) and value in names:
            return names.index(value)
        if not isinstance(value, Integral | np.bool_):
            kind = f"an integer or one of {listing(names)}" if names else "an integer or a Boolean"
            raise InputError(f"the value of '{variable}' must be {kind}, not {value!r}")
        return int(value)

    def _actions(self, enabled: Iterable[str] | None) -> tuple[str, ...] | None:
        if enabled is None:
            if self._rules.observes_actions:
                message = "this strategy must see which actions are enabled"
                raise InputError(message, notes=["pass their names: step(state, enabled=[...])"])
            return None
        actions = list(enabled) if isinstance(enabled, Iterable) and not isinstance(enabled, str) else []
        if not actions or not all(isinstance(action, str) for action in actions):
            raise InputError(f"`enabled` must list the names of one or more actions, not {enabled!r}")
        return tuple(sorted(set(actions)))


def generator(seed: int) -> Random:
    if not isinstance(seed, Integral):
        raise InputError(f"the seed must be an integer, not {seed!r}")
    return Random(int(seed))
