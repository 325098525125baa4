"""What can be done in a state with a given support, after the exact shortcuts.

Where the support wins limit-surely there is nothing left to decide. In a distinguishing common end component, learning
is free. One that is not distinguishing is collapsed, as by the paper's purge: only its ways out remain.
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


@dataclass(frozen=True, slots=True)
class Win:
    knowledge: EnvironmentSet


@dataclass(frozen=True, slots=True)
class Learn:
    knowledge: EnvironmentSet
    component: Options


@dataclass(frozen=True, slots=True)
class Act:
    """Make the choice, after going to its state within `component`."""

    knowledge: EnvironmentSet
    choice: int
    component: Options | None


@dataclass(frozen=True, slots=True)
class Wait:
    """Repeat a self-loop that only some environments can leave, for as long as those may need."""

    knowledge: EnvironmentSet
    option: Option


_RARE = 1e-3  # a self-loop that is left more often is as well taken step by step

Deed: TypeAlias = Win | Learn | Act | Wait
Outcomes: TypeAlias = list[tuple[int, Floats]]  # states, each with its likelihood in every environment


class _Offer(NamedTuple):
    deed: Deed
    outcomes: Outcomes
    tested: bool = False  # whether it rests on a statistical test


class Menus:
    """Ragged tables: a menu has offers, and an offer has the outcomes that decide nothing."""

    def __init__(self, solver: QualitativeSolver, risk: float) -> None:
        self.solver, self._transitions, self._risk = solver, solver.problem.transitions, risk
        self.environments = len(solver.problem.model.environments)
        self.stage = np.array(solver.arena.scc)
        self.first_offer, self.first_outcome = Offsets(), Offsets()
        self.deed: list[Deed] = []  # by offer
        self.won = Column(float, self.environments)  # by offer: the probability of winning at once
        self.trust = Column(float)  # by offer: the probability that its statistical test, if any, is right
        self.target = Column(np.int64)  # by outcome
        self.likelihood = Column(float, self.environments)  # by outcome
        self.widest = 1  # outcomes of an offer
        self._menu: dict[tuple[int, EnvironmentSet], int] = {}
        self._component: dict[EnvironmentSet, dict[int, Options | None]] = {}
        self._likelihoods = cache(self._likelihoods_without)

    def at(self, state: int, knowledge: EnvironmentSet) -> int:
        if (state, knowledge) not in self._menu:
            self.solver.tick()
            offers, states = self._offers(state, knowledge)
            self._menu |= {(other, knowledge): len(self.first_offer) - 1 for other in states}
            self._append(offers)
        return self._menu[state, knowledge]

    def _offers(self, state: int, knowledge: EnvironmentSet) -> tuple[list[_Offer], Iterable[int]]:
        """The offers of a situation, and the states that share them."""
        if self.solver.wins(state, knowledge):
            return [_Offer(Win(knowledge), [(WIN, self._flags(knowledge))], tested=self.solver.samples)], [state]
        if (component := self._common_end_component(state, knowledge)) is None:
            return self._acts(self._transitions.choices(state), knowledge, None), [state]
        if len(classes := alike(self._transitions, component, knowledge)[0]) > 1:
            learnt = [(state, self._flags(some)) for some in classes]
            return [_Offer(Learn(knowledge, component), learnt, tested=True)], [state]
        inside = {option.choice for some in component.values() for option in some}
        ways_out = [
            choice for other in component for choice in self._transitions.choices(other) if choice not in inside
        ]
        staying = _Offer(Act(knowledge, min(inside), component), [])
        return self._acts(ways_out, knowledge, component) or [staying], component

    def _acts(self, choices: Iterable[int], knowledge: EnvironmentSet, component: Options | None) -> list[_Offer]:
        # A way through a component is sure to work only for the support; a direct choice works in any environment.
        direct = not component or len(component) == 1
        counted = self.solver.problem.model.everyone if direct else knowledge
        by_effect: dict[object, _Offer] = {}
        for choice in choices:
            self.solver.tick()
            outcomes = self._outcomes(choice, knowledge, counted)
            effect = tuple((target, likelihood.tobytes()) for target, likelihood in outcomes)
            by_effect.setdefault(effect, _Offer(Act(knowledge, choice, component), outcomes))
            if direct and (waiting := self._wait(choice, knowledge, outcomes)):
                by_effect[choice] = waiting
        return list(by_effect.values())

    def _wait(self, choice: int, knowledge: EnvironmentSet, step: Outcomes) -> _Offer | None:
        """The offer to wait, if the outcomes of one `step` are a self-loop and rare exits."""
        state = int(self._transitions.source[choice])
        if (loop := dict(step).get(state)) is None or (loop < self._flags(knowledge) - _RARE).any():
            return None
        edges = self._transitions.edges.of(choice)
        exits = [(target, left) for target, having in edges if target != state and (left := having & knowledge)]
        if (leaving := union(left for _, left in exits)) == knowledge:
            return None
        outcomes = [*self._likelihoods(choice, leaving, state).items(), (state, self._flags(knowledge ^ leaving))]
        return _Offer(Wait(knowledge, Option(state, choice, {state: 1}, exits, leaving, 0)), outcomes, tested=True)

    def _append(self, offers: list[_Offer]) -> None:
        undecided = [[outcome for outcome in offer.outcomes if outcome[0] > LOSE] for offer in offers]
        never = np.zeros(self.environments)
        self.first_offer.add([len(offers)])
        self.deed += [offer.deed for offer in offers]
        self.won.extend([dict(offer.outcomes).get(WIN, never) for offer in offers])
        self.trust.extend([1 - self._risk * offer.tested for offer in offers])
        self.first_outcome.add([len(outcomes) for outcomes in undecided])
        self.target.extend([target for outcomes in undecided for target, _ in outcomes])
        self.likelihood.extend([likelihood for outcomes in undecided for _, likelihood in outcomes])
        self.widest = max(self.widest, *(len(offer.outcomes) for offer in offers))

    def _outcomes(self, choice: int, knowledge: EnvironmentSet, counted: EnvironmentSet) -> Outcomes:
        """Those that `knowledge` allows, with their likelihoods in the `counted` environments.

        A self-loop that teaches nothing is divided out: the choice is repeated until something else happens.
        """
        transitions, state = self._transitions, int(self._transitions.source[choice])
        targets = [target for target, having in transitions.edges.of(choice) if having & knowledge]
        possible = (each for each in transitions.distributions(choice) if transitions.users[each] & knowledge)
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

    def _common_end_component(self, state: int, knowledge: EnvironmentSet) -> Options | None:
        """The maximal one of `state` that has no revealing transition."""
        component = self._component.setdefault(knowledge, {})
        options: Options = {}
        waiting = [state]
        while waiting:
            if (other := waiting.pop()) not in options and other not in component:
                self.solver.tick()
                options[other] = self._unrevealing(other, knowledge)
                waiting += (target for option in options[other] for target in option.inner)
        found = list(end_components(options, self.solver.tick))
        component |= dict.fromkeys(options) | {other: some for some in found for other in some}
        return component[state]

    def _unrevealing(self, state: int, knowledge: EnvironmentSet) -> list[Option]:
        edges, stage, options = self._transitions.edges, self.solver.arena.scc, []
        for choice in self._transitions.choices(state):
            rows = [(t, some & knowledge, row) for row, (t, some) in enumerate(edges.of(choice), edges.first[choice])]
            if all(not left or (left == knowledge and stage[t] == stage[state]) for t, left, _ in rows):
                inner = {target: float(effort(edges.least[row])) for target, left, row in rows if left}
                options.append(Option(state, choice, inner, [], 0, 0))
        return options
