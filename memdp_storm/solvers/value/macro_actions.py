"""The macro-actions of each state and belief support, with their rewards and non-terminal successors.

Most macro-actions are single choices. The others are exact shortcuts from the paper's qualitative analysis:

- Where the support wins limit-surely, there is nothing left to decide about a probability.
- In a distinguishing maximal common end component (MCEC), sampling reveals the environment's class for free.
- An MCEC that is not distinguishing is collapsed, as by the paper's `purge`: only its exits remain.

Only choices without rewards make up these MCECs. So no policy over macro-actions can keep one belief for ever at no
cost, and iterating from above doesn't stick. Unlike the paper's, they have no revealing transitions either: such a
transition changes the belief for good, so it can't keep an iteration stuck, and is played as an ordinary choice.

Sinks and staying for ever count as 0. Where they would cost infinitely much, `KnowledgeProduct` has removed the choices
that lead to LOSE, and has left every MCEC an exit.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from fractions import Fraction
from functools import cache
from typing import NamedTuple, TypeAlias

import numpy as np

from memdp_storm.graph.reachability import effort
from memdp_storm.model.problem import LOSE, WIN
from memdp_storm.solvers.qualitative.component_plan import alike
from memdp_storm.solvers.qualitative.options import Option, Options, end_components
from memdp_storm.solvers.qualitative.solver import QualitativeSolver
from memdp_storm.solvers.value.growing_arrays import GrowingArray, Offsets
from memdp_storm.solvers.value.policies import MemorylessPolicies
from memdp_storm.solvers.value.scaled_problem import must_end
from memdp_storm.support.bit_sets import EnvironmentSet, to_flags
from memdp_storm.support.ragged import Floats

_RARE = 1e-3  # a self-loop that is left more often takes few enough backups to be played step by step


@dataclass(frozen=True, slots=True)
class MakeChoice:
    """Make one of several choices with the same effect, after going to the nearest of them within `component`."""

    choices: Mapping[int, int]  # by state
    repeated: frozenset[int]  # those that are made again after a self-loop
    component: Options | None


@dataclass(frozen=True, slots=True)
class StayForEver:
    component: Options


@dataclass(frozen=True, slots=True)
class WinLimitSurely:
    """Follow the qualitative solver's strategy."""


@dataclass(frozen=True, slots=True)
class LearnClass:
    """Sample in a distinguishing MCEC until the environment's class is all but certain, and come back."""

    component: Options


@dataclass(frozen=True, slots=True)
class AwaitExit:
    """Repeat a self-loop that only some environments can leave, for as long as those may need."""

    option: Option


Kind: TypeAlias = MakeChoice | StayForEver | WinLimitSurely | LearnClass | AwaitExit


class _Effect(NamedTuple):
    """What a macro-action does in the environments that it `covers`, which include the support. Elsewhere all is 0."""

    covers: EnvironmentSet
    reward: Floats  # (environments,)
    successors: list[tuple[int, Floats, EnvironmentSet]]  # a state, its likelihoods, and where they are positive


class _MacroAction(NamedTuple):
    kind: Kind
    effect: _Effect
    is_statistical: bool = False  # whether it rests on a test that may go wrong


class MacroActions:
    """A ragged table that grows on demand: a group has macro-actions, and a macro-action has successors.

    A group holds the macro-actions of one state and support. For the environments of the support, `reward` and
    `likelihood` are exact. A node that is made for one support may be played in other environments too, so lower bounds
    use `least_reward` in place of `reward`. It adds the default policy's payoff after the successors that the support
    rules out, is the floor where the macro-action's effect is unknown, and charges `penalty` for a statistical test.
    """

    def __init__(self, solver: QualitativeSolver, policies: MemorylessPolicies, penalty: float) -> None:
        self.solver, self.scaled, self.penalty = solver, policies.scaled, penalty
        self._transitions, self._default = solver.problem.transitions, policies.payoff[0]
        self.environments, self.floor = self.scaled.environments, self.scaled.floor
        self.scc = np.array(solver.arena.scc)  # by state, in the union of the environments
        self.first_action = Offsets()  # by group
        self.kind: list[Kind] = []  # by macro-action
        self.covers: list[EnvironmentSet] = []  # by macro-action: the environments in which its effect is known
        self.reward = GrowingArray(
            float, self.environments
        )  # by macro-action; a probability is the reward 1 on winning
        self.least_reward = GrowingArray(float, self.environments)  # by macro-action; it may be -∞
        self.is_statistical = GrowingArray(np.bool_)  # by macro-action: whether it rests on a test that may go wrong
        self.first_successor = Offsets()  # by macro-action
        self.target = GrowingArray(np.int64)  # by successor; never a sink
        self.likelihood = GrowingArray(float, self.environments)  # by successor
        self.most_successors = 1  # of one macro-action
        self.has_tests = False
        self._group: dict[tuple[int, EnvironmentSet], int] = {}
        self._mcecs: dict[EnvironmentSet, dict[int, Options | None]] = {}  # by support and state
        self._effect, self._self_loops = cache(self._effect_of), cache(self._self_loops_of)

    def group(self, state: int, support: EnvironmentSet) -> int:
        """The row of `first_action` for this state and belief support."""
        if (state, support) not in self._group:
            self.solver.tick()
            actions, states = self._actions(state, support)
            self._group |= {(other, support): len(self.first_action) - 1 for other in states}
            self._append(actions, state, support)
        return self._group[state, support]

    def _actions(self, state: int, support: EnvironmentSet) -> tuple[list[_MacroAction], Iterable[int]]:
        """The macro-actions, and the states that share them."""
        problem, relevant, nothing = self.solver.problem, self.scaled.relevant[state], np.zeros(self.environments)
        if not problem.rewards and self.solver.wins(state, support):
            winning = _Effect(support, self._flags(support), [])
            return [_MacroAction(WinLimitSurely(), winning, self.solver.samples)], [state]
        if (component := self._mcec(state, support)) is None:
            return self._choices(self._transitions.choices(state), support, relevant, None), [state]
        sharing = self._sharing(component, support, relevant)
        staying = _MacroAction(StayForEver(component), _Effect(sharing, nothing, []))
        if self.floor < 0 and not must_end(problem):
            # For a total cost, staying is free and so optimal. Other choices serve the environments in which it is not.
            others = self._choices(self._transitions.choices(state), support, relevant, None)
            return [staying, *(others if sharing != relevant else [])], [state]
        if len(alike(self._transitions, component, support)[0]) > 1:
            learnt = [(state, self._flags(some), some) for some in alike(self._transitions, component, sharing)[0]]
            return [_MacroAction(LearnClass(component), _Effect(sharing, nothing, learnt), True)], [state]
        internal = {option.choice for some in component.values() for option in some}
        exits = [choice for other in component for choice in self._transitions.choices(other) if choice not in internal]
        if len(component) == 1:
            return self._choices(exits, support, relevant, None) or [staying], component
        return self._choices(exits, support, sharing, component) or [staying], component

    def _choices(
        self, choices: Iterable[int], support: EnvironmentSet, covers: EnvironmentSet, component: Options | None
    ) -> list[_MacroAction]:
        """One macro-action for each distinct effect of the choices. Of equal ones, the quickest is played.

        A self-loop that leaves the belief as it is gets divided out: the choice is repeated until the state changes.
        """
        equal: dict[object, list[tuple[Fraction, int, _Effect]]] = {}
        actions = []
        for choice in choices:
            self.solver.tick()
            if (loop := self._divided_loop(choice, support, covers)) == 1:
                continue  # it only costs
            effect = self._effect(choice, covers, bool(loop))
            likelihoods = tuple((target, likelihood.tobytes()) for target, likelihood, _ in effect.successors)
            equal.setdefault((effect.reward.tobytes(), likelihoods), []).append((loop, choice, effect))
            if component is None and (waiting := self._await_exit(choice, support)):
                actions.append(waiting)
        for same in reversed(equal.values()):
            same.sort(key=lambda each: each[:2], reverse=True)
            by_state = {int(self._transitions.source[choice]): choice for _, choice, _ in same}
            repeated = frozenset(choice for loop, choice, _ in same if loop)
            actions.append(_MacroAction(MakeChoice(by_state, repeated, component), same[-1][2]))
        return actions[::-1]

    def _divided_loop(self, choice: int, support: EnvironmentSet, covers: EnvironmentSet) -> Fraction:
        """The probability of the choice's self-loop if it is to be divided out, or else 0."""
        loops = self._self_loops(choice)
        loop = next((chance for chance, users in loops.items() if users & support == support), Fraction(0))
        return Fraction(0) if loop < 1 and loops.get(Fraction(1), 0) & covers else loop

    def _await_exit(self, choice: int, support: EnvironmentSet) -> _MacroAction | None:
        """The macro-action that waits, if the choice is a free self-loop with rare exits in some environments."""
        loops, state = self._self_loops(choice), int(self._transitions.source[choice])
        staying = loops.get(Fraction(1), 0) & support
        if staying in (0, support) or self.scaled.earning[choice] & support:
            return None
        if any(users & support and chance < 1 - _RARE for chance, users in loops.items()):
            return None
        leaving = support ^ staying
        _, reward, successors = self._effect(choice, leaving, True)
        edges = self._transitions.edges.of(choice)
        exits = [(target, left) for target, having in edges if target != state and (left := having & support)]
        effect = _Effect(support, reward, [*successors, (state, self._flags(staying), staying)])
        return _MacroAction(AwaitExit(Option(state, choice, {state: 1}, exits, leaving, 0)), effect, True)

    def _append(self, actions: list[_MacroAction], state: int, support: EnvironmentSet) -> None:
        relevant, least_reward, planned = self.scaled.relevant[state], [], []
        for _, (covers, reward, successors), is_statistical in actions:
            unplanned = (likelihood * self._default[t] for t, likelihood, having in successors if not having & support)
            least_reward.append(sum(unplanned, reward) - is_statistical * self.penalty * self._flags(covers))
            least_reward[-1][to_flags(relevant & ~covers, self.environments)] = self.floor
            planned.append([(target, likelihood) for target, likelihood, having in successors if having & support])
        self.first_action.add([len(actions)])
        self.kind += [action.kind for action in actions]
        self.covers += [action.effect.covers for action in actions]
        self.reward.extend([action.effect.reward for action in actions])
        self.least_reward.extend(least_reward)
        self.is_statistical.extend([action.is_statistical for action in actions])
        self.first_successor.add([len(successors) for successors in planned])
        self.target.extend([target for successors in planned for target, _ in successors])
        self.likelihood.extend([likelihood for successors in planned for _, likelihood in successors])
        self.most_successors = max(self.most_successors, *(len(action.effect.successors) + 1 for action in actions))
        self.has_tests |= any(action.is_statistical for action in actions)

    def _effect_of(self, choice: int, covers: EnvironmentSet, is_repeated: bool) -> _Effect:
        """That of one step or, if the choice `is_repeated`, of all steps until the state changes."""
        transitions, state = self._transitions, int(self._transitions.source[choice])
        steps = np.zeros(self.environments)  # expected
        likelihood: dict[int, Floats] = {}
        having: dict[int, EnvironmentSet] = {}
        for each in transitions.distributions(choice):
            if users := transitions.users[each] & covers:
                branches, flags = transitions.branches(each), self._flags(users)
                leaving = 1 - branches.pop(state) if is_repeated and state in branches else 1
                if self.scaled.earning[choice] & users:
                    steps += float(1 / leaving) * flags
                for target, chance in branches.items():
                    likelihood[target] = likelihood.get(target, 0) + float(chance / leaving) * flags
                    having[target] = having.get(target, 0) | users
        if self.solver.problem.rewards:
            reward = steps * self.scaled.reward(choice)
        else:
            reward = likelihood.get(WIN, np.zeros(self.environments))
        return _Effect(covers, reward, [(t, likelihood[t], having[t]) for t in sorted(likelihood) if t > LOSE])

    def _self_loops_of(self, choice: int) -> dict[Fraction, EnvironmentSet]:
        """The environments, by the probability with which the choice stays in its state."""
        transitions, state = self._transitions, int(self._transitions.source[choice])
        if all(target != state for target, _ in transitions.edges.of(choice)):
            return {}
        loops: dict[Fraction, EnvironmentSet] = {}
        for each in transitions.distributions(choice):
            chance = transitions.branches(each).get(state, Fraction(0))
            loops[chance] = loops.get(chance, 0) | transitions.users[each]
        return loops

    def _flags(self, environments: EnvironmentSet) -> Floats:
        return to_flags(environments, self.environments).astype(float)

    def _sharing(self, component: Options, support: EnvironmentSet, environments: EnvironmentSet) -> EnvironmentSet:
        """Those of `environments` in which the component has the transitions that it has in `support`, for free."""
        for option in (option for some in component.values() for option in some) if environments != support else ():
            environments &= ~self.scaled.earning[option.choice]
            for _, having in self._transitions.edges.of(option.choice):
                environments &= having if having & support else ~having
        return environments

    def _mcec(self, state: int, support: EnvironmentSet) -> Options | None:
        """The MCEC of `state` among the choices without a reward or a revealing transition, if it lies in one."""
        if (payoff := self.solver.problem.rewards) and payoff.is_transient:
            return None
        mcec = self._mcecs.setdefault(support, {})
        options: Options = {}
        waiting = [state]
        while waiting:
            if (other := waiting.pop()) not in options and other not in mcec:
                self.solver.tick()
                options[other] = self._free_options(other, support)
                waiting += (target for option in options[other] for target in option.inner)
        found = list(end_components(options, self.solver.tick))
        mcec |= dict.fromkeys(options) | {other: some for some in found for other in some}
        return mcec[state]

    def _free_options(self, state: int, support: EnvironmentSet) -> list[Option]:
        """The choices that stay in the state's SCC, and have neither a reward nor a revealing transition."""
        edges, scc, options = self._transitions.edges, self.solver.arena.scc, []
        for choice in self._transitions.choices(state):
            rows = [(t, some & support, row) for row, (t, some) in enumerate(edges.of(choice), edges.first[choice])]
            stays = all(not left or (left == support and scc[t] == scc[state]) for t, left, _ in rows)
            if stays and not self.scaled.earning[choice] & support:
                inner = {target: float(effort(edges.least[row])) for target, left, row in rows if left}
                options.append(Option(state, choice, inner, [], 0, 0))
        return options
