"""Staying in an end component of the inner successors, until an exit is taken or the environment is learnt."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cache

from memdp_storm.model.memdp import Transitions
from memdp_storm.solvers.qualitative.options import Option, Options, Policy, Subproblem, attractor, choices_of
from memdp_storm.solvers.qualitative.plans import Travel
from memdp_storm.solvers.qualitative.scores import evidence_of, slowest
from memdp_storm.strategy.graph import ActionNode, Conclusion, Evidence, Node
from memdp_storm.strategy.synthesis.draft import Continuation, Draft, Substrategy
from memdp_storm.support.bit_sets import EnvironmentSet, union

_PAIRWISE = 16  # up to so many classes race in pairs, which keeps the memory small; more race at once, which is quicker


def alike(
    transitions: Transitions, component: Options, environments: EnvironmentSet
) -> tuple[list[EnvironmentSet], list[Option]]:
    """The classes of `environments` that no sampling in `component` splits, and options that distinguish them."""
    classes, distinguishing = [environments], []
    for option in _smallest_exits_first(component):
        if len(classes) == environments.bit_count():
            break
        if (groups := transitions.classes(option.choice, environments)) != [environments]:
            groups.append(environments & ~union(groups))  # those that can't be there
            finer = [common for some in classes for group in groups if (common := some & group)]
            if len(finer) > len(classes):
                classes = finer
                distinguishing.append(option)
    return classes, distinguishing


def _smallest_exits_first(component: Options) -> list[Option]:
    return sorted((option for some in component.values() for option in some), key=lambda option: option.largest_exit)


class ComponentPlan(Substrategy):
    """First play the options with exits, long enough for the environments that have one to take it.

    Then learn the class of the others by sampling, go to `anchor`, and leave with that class as the knowledge.
    """

    def __init__(
        self, transitions: Transitions, component: Options, knowledge: EnvironmentSet, anchor: int, leave: Continuation
    ) -> None:
        self._transitions = transitions
        self.component, self.knowledge, self.anchor, self.leave = component, knowledge, anchor, leave
        self.staying = knowledge
        self._waits: list[Option] = []
        for option in _smallest_exits_first(component):
            if option.leaving & self.staying:
                self._waits.append(option)
                self.staying &= ~option.leaving
        self.classes, self._distinguishing = alike(transitions, component, self.staying) if self.staying else ([], [])
        self._ways: dict[int, Policy] = {}

    def obligations(self) -> Iterator[Subproblem]:
        """The subproblems that must be won for the plan to win."""
        yield from ((self.anchor, some) for some in self.classes)
        if any(option.exits for some in self.component.values() for option in some):
            goals = [*self._waits, *self._distinguishing, *(self.component[self.anchor][:1] if self.classes else [])]
            yield from {
                subproblem for goal in goals for option in self._way(goal).values() for subproblem in option.exits
            }

    def delegate(self, draft: Draft, state: int) -> Substrategy:
        if self not in draft.unfolded:
            draft.unfolded[self] = self._wait(draft) if self._waits else self._learn(draft)
        return draft.unfolded[self]

    def _way(self, goal: Option) -> Policy:
        if goal.choice not in self._ways:
            self._ways[goal.choice] = attractor(self.component, [goal])
        return self._ways[goal.choice]

    def _wait(self, draft: Draft) -> Substrategy:
        if not self.staying:
            return self._circuit(self._waits, [{} for _ in self._waits], None, {})
        draft.count_test()
        leaks = (
            sum((p for t, p in self._transitions.branches(distribution).items() if t not in option.inner), Fraction(0))
            for option in self._waits
            for distribution in self._transitions.distributions(option.choice)
            if self._transitions.users[distribution] & option.leaving
        )
        phase = draft.phase([self.knowledge ^ self.staying, self.staying], min(leaks), 1)
        one_round = dict.fromkeys(self._waits[-1].inner, Evidence({1: 1}))
        return self._circuit(self._waits, [*({} for _ in self._waits[1:]), one_round], phase, {1: self._learn(draft)})

    def _learn(self, draft: Draft) -> Substrategy:
        home = choices_of(self._way(self.component[self.anchor][0]))
        ends: list[Substrategy] = [
            Travel(self.knowledge, home, self.anchor, _Leave(self.leave, some), self.leave) for some in self.classes
        ]
        if len(ends) == 1:
            return ends[0]
        draft.count_test()
        if len(ends) > _PAIRWISE:
            return self._race(draft, self.classes, ends)

        @cache
        def knockout(leader: int, challenger: int) -> Substrategy:
            if challenger == len(ends):
                return ends[leader]
            after = [knockout(leader, challenger + 1), knockout(challenger, challenger + 1)]
            return self._race(draft, [self.classes[leader], self.classes[challenger]], after)

        return knockout(0, 1)

    def _race(self, draft: Draft, contenders: Sequence[EnvironmentSet], after: Sequence[Substrategy]) -> Substrategy:
        tests = [
            (goal, *evidence_of(self._transitions, goal.choice, contenders, scored=True))
            for goal in self._distinguishing
        ]
        tests = [test for test in tests if test[2] is not None]
        if len(contenders) == 2:
            tests = [max(tests, key=lambda test: test[2] or 0)]
        goals, evidence, rates = zip(*tests, strict=True)
        phase = draft.phase(contenders, slowest(rates), len(self.classes) - 1)
        return self._circuit(goals, evidence, phase, dict(enumerate(after)))

    def _circuit(
        self,
        goals: Sequence[Option],
        evidence: Sequence[Mapping[int, Evidence]],
        phase: int | None,
        after: Mapping[int, Substrategy],
    ) -> Substrategy:
        """Play the goals in turn, until a contender that has a behaviour in `after` is the only one left."""
        legs = [
            _Leg(self, self._way(goal), goal.state, shown, phase, after)
            for goal, shown in zip(goals, evidence, strict=True)
        ]
        for leg, following in zip(legs, [*legs[1:], legs[0]], strict=True):
            leg.following = following
        return legs[0]


@dataclass(eq=False)
class _Leg(Substrategy):
    """One part of a circuit: go to the state `goal`, and play its option."""

    plan: ComponentPlan
    way: Policy
    goal: int
    evidence: Mapping[int, Evidence]
    phase: int | None
    after: Mapping[int, Substrategy]
    following: Substrategy = field(init=False)

    def node(self, draft: Draft, state: int) -> Node:
        option, arrived = self.way[state], state == self.goal
        onward = self.following if arrived else self

        def then(target: int, knowledge: EnvironmentSet) -> Substrategy:
            return onward if target in option.inner else self.plan.leave(target, knowledge)

        move = draft.move(option.choice, self.plan.knowledge, then, self.evidence if arrived else None)
        ends = self.after.items() if arrived else ()
        conclusions = tuple(Conclusion(frozenset([winner]), draft.at(after, state)) for winner, after in ends)
        return ActionNode(draft.seen(state), (move,), self.phase, conclusions)


@dataclass(eq=False)
class _Leave(Substrategy):
    leave: Continuation
    knowledge: EnvironmentSet

    def delegate(self, draft: Draft, state: int) -> Substrategy:
        return self.leave(state, self.knowledge)
