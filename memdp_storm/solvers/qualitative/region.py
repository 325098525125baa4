"""The states that can be reached without learning anything, and which of them win if the undecided exits do."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

from memdp_storm.model.problem import WIN
from memdp_storm.solvers.qualitative.arena import Arena
from memdp_storm.solvers.qualitative.component_plan import ComponentPlan
from memdp_storm.solvers.qualitative.facts import LOST, Facts
from memdp_storm.solvers.qualitative.frontier import Frontier
from memdp_storm.solvers.qualitative.options import (
    Option,
    Options,
    Policy,
    Subproblem,
    attractor,
    closed_part,
    end_components,
    winning_cycle,
)
from memdp_storm.support.bit_sets import EnvironmentSet


def options_of(arena: Arena, state: int, knowledge: EnvironmentSet) -> Iterator[Option]:
    """The choices of `state` that no single environment refutes. Going on to a later SCC counts as an exit."""
    scc, here = arena.scc, arena.scc[state]
    for choice, able, edges in arena.choices(state):
        if knowledge & able != knowledge:
            continue
        inner, exits, leaving, largest_exit = {}, [], 0, 0
        for target, environments, effort in edges:
            if not (left := environments & knowledge):
                continue
            if left == knowledge and scc[target] == here:
                inner[target] = effort
                continue
            exits.append((target, left))
            leaving |= left
            if target != WIN and (size := left.bit_count()) > largest_exit:
                largest_exit = size
        if exits or len(inner) > 1 or state not in inner or arena.priority[state] % 2 == 0:
            yield Option(state, choice, inner, exits, leaving, largest_exit)


@dataclass
class Candidate:
    """A way to win from each of its states, provided that its obligations are won."""

    policy: Policy
    components: dict[int, ComponentPlan]

    def __contains__(self, state: int) -> bool:
        return state in self.policy or state in self.components

    def obligations(self, start: int) -> Iterator[Subproblem]:
        """The exits that play from `start` can take."""
        seen, waiting, entered = {start}, [start], set()
        while waiting:
            state = waiting.pop()
            if plan := self.components.get(state):
                if plan not in entered:
                    entered.add(plan)
                    yield from plan.obligations()
                continue
            yield from self.policy[state].exits
            fresh = self.policy[state].inner.keys() - seen
            seen |= fresh
            waiting += fresh

    def proven(self, won: Callable[[Subproblem], bool]) -> "Candidate":
        """The part from which play takes only exits that are known to be won."""
        sound = {plan: all(map(won, plan.obligations())) for plan in set(self.components.values())}
        components = {state: plan for state, plan in self.components.items() if sound[plan]}
        options = {state: [option] for state, option in self.policy.items() if all(map(won, option.exits))}
        options |= {state: plan.component[state][:1] for state, plan in components.items()}
        return Candidate(
            {state: some[0] for state, some in closed_part(options).items() if state not in components}, components
        )


class Region:
    """It grows outwards from one state, so that a win nearby is found without seeing the rest."""

    def __init__(
        self, arena: Arena, facts: Facts, frontier: Frontier, knowledge: EnvironmentSet, tick: Callable[[], None]
    ) -> None:
        self._arena, self._facts, self._knowledge, self._tick = arena, facts, knowledge, tick
        self.options: Options = {}
        self.frontier = frontier

    def grow(self, states: int) -> None:
        """Explore until the region has so many states, or all. It ends at the states that are decided."""
        while self.frontier and len(self.options) < states:
            self._tick()
            state = self.frontier.pop()
            self.options[state] = self._informed(options_of(self._arena, state, self._knowledge))
            self.frontier.extend(self.options[state])

    def update(self) -> None:
        """Take in what has become known since the states were explored."""
        for state, options in self.options.items():
            self._tick()
            self.options[state] = [] if self._facts.is_lost(state, self._knowledge) else self._informed(options)

    def candidate(self, *, learning: bool) -> Candidate:
        """The largest candidate: drop the states that can't reach a sure exit or a good end component, and repeat."""
        options = self.options
        while True:
            self._tick()
            options = closed_part(options)
            sure = (option for some in options.values() for option in some if option.leaving == self._knowledge)
            found = Candidate(attractor(options, sure), {})
            rest = {state: some for state, some in options.items() if state not in found.policy}
            for component in end_components(rest, self._tick):
                self._settle(component, found, learning)
            found.policy |= attractor(rest, [], [state for state in rest if state in found])
            if all(state in found for state in rest):
                return found
            options = {state: some for state, some in options.items() if state in found}

    def _settle(self, component: Options, found: Candidate, learning: bool) -> None:
        """Add the component to `found` if it is good."""
        if cycle := winning_cycle(component, self._arena.priority.__getitem__, self._tick):
            found.policy |= cycle
            return
        plan = ComponentPlan(
            self._arena.transitions, component, self._knowledge, next(iter(component)), self._facts.plan
        )
        if not plan.classes or (learning and plan.classes != [self._knowledge] and not self._refuted(plan)):
            found.components |= dict.fromkeys(component, plan)

    def _refuted(self, plan: ComponentPlan) -> bool:
        return any(self._facts.is_lost(state, some) for some in plan.classes for state in plan.component)

    def _informed(self, options: Iterable[Option]) -> list[Option]:
        """The options without a lost successor. An inner successor that is already won becomes an exit."""
        status, knowledge, kept = self._facts.status, self._knowledge, []
        for option in options:
            if decided := [t for t in option.inner if t not in self.options and status(t, knowledge)]:
                inner = {t: effort for t, effort in option.inner.items() if t not in decided}
                exits = option.exits + [(t, knowledge) for t in decided]
                option = option._replace(inner=inner, exits=exits, leaving=knowledge)
            largest_exit = 0
            for subproblem in option.exits:
                if (known := status(*subproblem)) is LOST:
                    break
                if known is None:
                    largest_exit = max(largest_exit, subproblem[1].bit_count())
            else:
                kept.append(
                    option if largest_exit == option.largest_exit else option._replace(largest_exit=largest_exit)
                )
        return kept
