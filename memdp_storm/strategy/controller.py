"""Running a strategy step by step."""

from collections.abc import Iterable, Mapping
from numbers import Integral
from random import Random

import numpy as np

from memdp_storm.strategy.graph import ActionNode, Move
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
            self._race = self._rules.race(self._rules.play(self._node))
        play = self._rules.play(self._node)
        move = play.moves[0 if self._race is None else self._race.take_turn(self._node, len(play.moves))]
        self._last = play, move
        return move.action

    def overrule(self) -> None:
        """Another action was played: the next state is met as an unexpected one."""
        self._last = None


class Controller:
    """A strategy in your own loop: show it each state, the initial one first, and play the action that it names."""

    def __init__(self, rules: Rules, seed: int | None = None) -> None:
        self._rules, self._random = rules, Random() if seed is None else generator(seed)
        self._memory = Memory(rules, self._random)

    def reset(self, seed: int | None = None) -> None:
        """Forget the run so far. Without a seed the random numbers go on, so that the next run is independent."""
        if seed is not None:
            self._random = generator(seed)
        self._memory = Memory(self._rules, self._random)

    def step(self, state: Mapping[str, int | bool], enabled: Iterable[str] | None = None) -> str | None:
        """The action to play in `state`, which gives each variable its value.

        Where the strategy has no preference, or its action is not among the `enabled` ones, the result is the first
        of those by name. It is None where the strategy has no preference and `enabled` is not given.
        """
        values, actions = self._values(state), self._actions(enabled)
        self._memory.see(self._rules.locate(values, actions))
        action = self._memory.act()
        if actions is None or action in actions:
            return action
        self._memory.overrule()
        return actions[0]

    def _values(self, state: Mapping[str, int | bool]) -> tuple[int, ...]:
        variables, known = self._rules.graph.variables, set(self._rules.graph.variables)
        if not isinstance(state, Mapping):
            message = f"a state must map variables to values, and this is of the type {type(state).__name__}"
            raise InputError(message, notes=[f"the variables are {listing(variables)}"])
        for name, value in state.items():
            if name not in known:
                notes = [*suggestion(str(name), variables), f"its variables are {listing(variables)}"]
                raise InputError(f"the strategy has no variable {name!r}", notes=notes)
            if not isinstance(value, Integral | np.bool_):
                raise InputError(f"the value of '{name}' must be an integer or a Boolean, not {value!r}")
        if len(state) < len(variables):
            raise InputError(f"the state has no value for {listing([name for name in variables if name not in state])}")
        return tuple(int(state[name]) for name in variables)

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
