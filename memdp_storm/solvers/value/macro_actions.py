"""The macro-actions of each state and belief support, with their non-terminal successors.

Most macro-actions are single choices. The others are exact shortcuts from the paper's qualitative analysis:

- Where the support wins limit-surely, there is nothing left to decide.
- In a distinguishing maximal common end component (MCEC), sampling reveals the environment's class for free.
- An MCEC that is not distinguishing is collapsed, as by the paper's `purge`: only its exits remain.

So no policy over macro-actions can keep one belief for ever, and iterating from above doesn't stick.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple, TypeAlias

import numpy as np

from memdp_storm.graph.reachability import effort
from memdp_storm.model.problem import LOSE, WIN
from memdp_storm.solvers.qualitative.component_plan import alike
from memdp_storm.solvers.qualitative.graphs import Option, Options, end_components
from memdp_storm.solvers.qualitative.solver import QualitativeSolver
from memdp_storm.solvers.value.columns import Column, Offsets
from memdp_storm.support.bit_sets import EnvironmentSet, to_flags, union
from memdp_storm.support.ragged import Floats

_RARE = 1e-3  # a self-loop that is left more often takes few enough backups to be played step by step


@dataclass(frozen=True, slots=True)
class MakeChoice:
    """Make the choice, after going to its state within `component`."""

    support: EnvironmentSet
    choice: int
    component: Options | None


@dataclass(frozen=True, slots=True)
class WinLimitSurely:
    """Follow the qualitative solver's strategy."""

    support: EnvironmentSet


@dataclass(frozen=True, slots=True)
class LearnClass:
    """Sample in a distinguishing MCEC until the environment's class is all but certain, and come back."""

    support: EnvironmentSet
    component: Options


@dataclass(frozen=True, slots=True)
class AwaitExit:
    """Repeat a self-loop that only some environments can leave, for as long as those may need."""

    support: EnvironmentSet
    option: Option


Kind: TypeAlias = MakeChoice | WinLimitSurely | LearnClass | AwaitExit
Successors: TypeAlias = list[tuple[int, Floats]]  # states, each with its likelihood in every environment


class _MacroAction(NamedTuple):
    kind: Kind
    successors: Successors
    is_statistical: bool = False  # whether it rests on a test that may go wrong


class MacroActions:
    """A ragged table that grows on demand: a group has macro-actions, and a macro-action has successors.

    A group holds the macro-actions of one state and support. A statistical test goes wrong with probability `risk`.
    """

    def __init__(self, solver: QualitativeSolver, risk: float) -> None:
        self.solver, self._transitions, self._risk = solver, solver.problem.transitions, risk
        self.environments = len(solver.problem.model.environments)
        self.scc = np.array(solver.arena.scc)  # by state, in the union of the environments
        self.first_action = Offsets()  # by group
        self.kind: list[Kind] = []  # by macro-action
        self.reward = Column(float, self.environments)  # by macro-action: the probability of winning at once
        self.confidence = Column(float)  # by macro-action: the probability that its test, if any, is right
        self.first_successor = Offsets()  # by macro-action
        self.target = Column(np.int64)  # by successor; never a sink
        self.likelihood = Column(float, self.environments)  # by successor
        self.most_successors = 1  # of one macro-action
        self._group: dict[tuple[int, EnvironmentSet], int] = {}
        self._mcecs: dict[EnvironmentSet, dict[int, Options | None]] = {}  # by support and state
        self._likelihoods = cache(self._likelihoods_without)

    def group(self, state: int, support: EnvironmentSet) -> int:
        """The row of `first_action` for this state and belief support."""
        if (state, support) not in self._group:
            self.solver.tick()
            actions, states = self._actions(state, support)
            self._group |= {(other, support): len(self.first_action) - 1 for other in states}
            self._append(actions)
        return self._group[state, support]

    def _actions(self, state: int, support: EnvironmentSet) -> tuple[list[_MacroAction], Iterable[int]]:
        """The macro-actions, and the states that share them."""
        if self.solver.wins(state, support):
            return [_MacroAction(WinLimitSurely(support), [(WIN, self._flags(support))], self.solver.samples)], [state]
        if (component := self._mcec(state, support)) is None:
            return self._choices(self._transitions.choices(state), support, None), [state]
        if len(classes := alike(self._transitions, component, support)[0]) > 1:
            learnt = [(state, self._flags(some)) for some in classes]
            return [_MacroAction(LearnClass(support, component), learnt, is_statistical=True)], [state]
        inside = {option.choice for some in component.values() for option in some}
        exits = [choice for other in component for choice in self._transitions.choices(other) if choice not in inside]
        staying = _MacroAction(MakeChoice(support, min(inside), component), [])
        return self._choices(exits, support, component) or [staying], component

    def _choices(
        self, choices: Iterable[int], support: EnvironmentSet, component: Options | None
    ) -> list[_MacroAction]:
        """One macro-action for each distinct effect of the choices."""
        # A path through a component is sure to work only for the support; a direct choice works in any environment.
        direct = not component or len(component) == 1
        counted = self.solver.problem.model.everyone if direct else support
        by_effect: dict[object, _MacroAction] = {}
        for choice in choices:
            self.solver.tick()
            successors = self._successors(choice, support, counted)
            effect = tuple((target, likelihood.tobytes()) for target, likelihood in successors)
            by_effect.setdefault(effect, _MacroAction(MakeChoice(support, choice, component), successors))
            if direct and (waiting := self._await_exit(choice, support, successors)):
                by_effect[choice] = waiting
        return list(by_effect.values())

    def _await_exit(self, choice: int, support: EnvironmentSet, step: Successors) -> _MacroAction | None:
        """The macro-action that waits, if the successors of one `step` are a self-loop and rare exits."""
        state = int(self._transitions.source[choice])
        if (loop := dict(step).get(state)) is None or (loop < self._flags(support) - _RARE).any():
            return None
        edges = self._transitions.edges.of(choice)
        exits = [(target, left) for target, having in edges if target != state and (left := having & support)]
        if (leaving := union(left for _, left in exits)) == support:
            return None
        successors = [*self._likelihoods(choice, leaving, state).items(), (state, self._flags(support ^ leaving))]
        option = Option(state, choice, {state: 1}, exits, leaving, 0)
        return _MacroAction(AwaitExit(support, option), successors, is_statistical=True)

    def _append(self, actions: list[_MacroAction]) -> None:
        ongoing = [[successor for successor in action.successors if successor[0] > LOSE] for action in actions]
        never = np.zeros(self.environments)
        self.first_action.add([len(actions)])
        self.kind += [action.kind for action in actions]
        self.reward.extend([dict(action.successors).get(WIN, never) for action in actions])
        self.confidence.extend([1 - self._risk * action.is_statistical for action in actions])
        self.first_successor.add([len(successors) for successors in ongoing])
        self.target.extend([target for successors in ongoing for target, _ in successors])
        self.likelihood.extend([likelihood for successors in ongoing for _, likelihood in successors])
        self.most_successors = max(self.most_successors, *(len(action.successors) for action in actions))

    def _successors(self, choice: int, support: EnvironmentSet, counted: EnvironmentSet) -> Successors:
        """Those that `support` allows, with their likelihoods in the `counted` environments.

        A self-loop that leaves the belief as it is gets divided out: the choice is repeated until the state changes.
        """
        transitions, state = self._transitions, int(self._transitions.source[choice])
        targets = [target for target, having in transitions.edges.of(choice) if having & support]
        possible = (each for each in transitions.distributions(choice) if transitions.users[each] & support)
        if repeats := state in targets and len({transitions.branches(each).get(state) for each in possible}) == 1:
            targets.remove(state)
        likelihood = self._likelihoods(choice, counted, state if repeats else None)
        return [(target, likelihood[target]) for target in targets]

    def _likelihoods_without(self, choice: int, counted: EnvironmentSet, loop: int | None) -> dict[int, Floats]:
        """The likelihood of each target, given that it is not `loop`."""
        likelihood: dict[int, Floats] = {}
        for each in self._transitions.distributions(choice):
            if users := self._transitions.users[each] & counted:
                branches, flags = self._transitions.branches(each), self._flags(users)
                leaving = 1 - branches.pop(loop) if loop in branches else 1
                for target, chance in branches.items():
                    likelihood[target] = likelihood.get(target, 0) + float(chance / leaving) * flags
        return likelihood

    def _flags(self, environments: EnvironmentSet) -> Floats:
        return to_flags(environments, self.environments).astype(float)

    def _mcec(self, state: int, support: EnvironmentSet) -> Options | None:
        """The MCEC of `state` among the choices that have no revealing transition, if it lies in one."""
        mcec = self._mcecs.setdefault(support, {})
        options: Options = {}
        waiting = [state]
        while waiting:
            if (other := waiting.pop()) not in options and other not in mcec:
                self.solver.tick()
                options[other] = self._unrevealing(other, support)
                waiting += (target for option in options[other] for target in option.inner)
        found = list(end_components(options, self.solver.tick))
        mcec |= dict.fromkeys(options) | {other: some for some in found for other in some}
        return mcec[state]

    def _unrevealing(self, state: int, support: EnvironmentSet) -> list[Option]:
        """The choices that stay in the state's SCC and have no revealing transition."""
        edges, scc, options = self._transitions.edges, self.solver.arena.scc, []
        for choice in self._transitions.choices(state):
            rows = [(t, some & support, row) for row, (t, some) in enumerate(edges.of(choice), edges.first[choice])]
            if all(not left or (left == support and scc[t] == scc[state]) for t, left, _ in rows):
                inner = {target: float(effort(edges.least[row])) for target, left, row in rows if left}
                options.append(Option(state, choice, inner, [], 0, 0))
        return options
