"""Round-robin exploration: a sufficient condition for winning that skips the knowledge sets on the way.

If all choices of a closed set are played in turn, environment `e` ends in a bottom SCC and sees all its transitions.
What is then `left` of the knowledge is the environments that have all those transitions or, for limit-sure winning,
exactly those distributions. The set wins if `left` is always smaller, and wins from some state of the bottom SCC.
"""

from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass

from memdp_storm.graph.components import strong_components
from memdp_storm.model.problem import WIN
from memdp_storm.solvers.qualitative.arena import Arena, Choice
from memdp_storm.solvers.qualitative.component_plan import alike
from memdp_storm.solvers.qualitative.facts import Facts, Recursion
from memdp_storm.solvers.qualitative.options import Option, Options, Subproblem, closed_part
from memdp_storm.solvers.qualitative.scores import evidence_of, slowest
from memdp_storm.strategy.graph import ActionNode, Conclusion, Evidence, Node
from memdp_storm.strategy.synthesis.draft import Continuation, Draft, Substrategy
from memdp_storm.support.bit_sets import EnvironmentSet, members


class RoundRobin(Substrategy):
    """An attempt to win from `start` in this way and, if it succeeds, the plan."""

    def __init__(
        self, arena: Arena, facts: Facts, start: int, knowledge: EnvironmentSet, tick: Callable[[], None]
    ) -> None:
        self.arena, self.start, self.knowledge = arena, start, knowledge
        self._facts, self._tick = facts, tick
        self.options: Options = {}  # here `inner` holds all successors within the set, revealing or not
        self.conclusions: dict[
            int, set[EnvironmentSet]
        ] = {}  # by state: the knowledge sets with which play leaves the round robin
        self.scored = False  # whether it tells environments apart by their probabilities too
        self._choices: dict[int, Choice] = {}

    def attempt(self, *, learning: bool, onward: bool) -> Recursion:
        """Whether the round robin wins. With `onward` its set extends into later SCCs; otherwise those are exits."""
        yield from self._explore(onward)
        while self.start in (options := closed_part(self.options)):
            self.options, self.conclusions, self.scored = options, {}, False
            failed = yield from self._failing_scc(learning)
            if not failed:
                return True
            self.options = {state: some for state, some in options.items() if state not in failed}
        return False

    def delegate(self, draft: Draft, state: int) -> Substrategy:
        if self not in draft.unfolded:
            draft.unfolded[self] = _rotation(self, draft, self._facts.plan)
        return draft.unfolded[self]

    def _explore(self, onward: bool) -> Generator[Subproblem, None, None]:
        """Find the choices whose successors outside the set are won."""
        scc, waiting = self.arena.scc, [self.start]
        while waiting:
            if (state := waiting.pop()) in self.options:
                continue
            self._tick()
            self.options[state] = []
            here = self.knowledge & self.arena.winners[state]
            for choice in self.arena.choices(state):
                edges = [(target, left) for target, environments, _ in choice.edges if (left := environments & here)]
                inner = {t: 1.0 for t, _ in edges if (t != WIN if onward else scc[t] == scc[state])}
                exits = [edge for edge in edges if edge[0] not in inner]
                if here & choice.able == here and (inner or onward) and (yield from self._facts.all_won(exits)):
                    self._choices[choice.number] = choice
                    self.options[state].append(Option(state, choice.number, inner, exits, 0, 0))
                    waiting += inner

    def _failing_scc(self, learning: bool) -> Generator[Subproblem, None, set[int]]:
        for some in alike(self.arena.transitions, self.options, self.knowledge)[0]:
            for component in self._bottom_sccs(some):
                if (yield from self._wins_after(component, self._having(component, some))):
                    continue
                if not learning or not (yield from self._wins_after(component, self._matching(component, some))):
                    return set(component)
                self.scored = True
        return set()

    def _bottom_sccs(self, some: EnvironmentSet) -> Iterator[list[int]]:
        """The bottom SCCs of the round robin in `some` environments, which agree on all the set's distributions."""
        successors: dict[int, set[int]] = {}

        def step(state: int) -> set[int]:
            self._tick()
            edges = (edge for option in self.options[state] for edge in self._choices[option.choice].edges)
            successors[state] = {target for target, environments, _ in edges if environments & some}
            return successors[state] & self.options.keys()

        for component in strong_components([self.start], step):
            if set(component).issuperset(target for state in component for target in successors[state]):
                yield component

    def _having(self, component: list[int], some: EnvironmentSet) -> EnvironmentSet:
        """The environments that have all the transitions that `some` have there."""
        left = self.knowledge
        for option in (option for state in component for option in self.options[state]):
            for _, environments, _ in self._choices[option.choice].edges:
                if environments & some:
                    left &= environments
        return left

    def _matching(self, component: list[int], some: EnvironmentSet) -> EnvironmentSet:
        """The environments that have the very distributions that `some` have there."""
        classes = alike(self.arena.transitions, {state: self.options[state] for state in component}, self.knowledge)[0]
        return next(each for each in classes if each & some)

    def _wins_after(self, component: list[int], left: EnvironmentSet) -> Recursion:
        """Whether `left` is smaller than the knowledge, and wins from some state of the bottom SCC."""
        if left == self.knowledge:
            return False
        for state in sorted(component, key=lambda state: state != self.start):
            if (yield from self._facts.all_won([(state, left)])):
                self.conclusions.setdefault(state, set()).add(left)
                return True
        return False


@dataclass(eq=False)
class _Rotation(Substrategy):
    """Each state plays its choices in turn, so a state that is seen for ever plays them all for ever."""

    plan: RoundRobin
    phase: int
    contenders: list[EnvironmentSet]
    evidence: dict[int, dict[int, Evidence]]  # by choice and successor
    leave: Continuation

    def node(self, draft: Draft, state: int) -> Node:
        here = self.plan.knowledge & self.plan.arena.winners[state]
        moves = tuple(draft.move(o.choice, here, self._then, self.evidence[o.choice]) for o in self.plan.options[state])
        conclusions = tuple(
            Conclusion(
                frozenset(position for position, some in enumerate(self.contenders) if some & left),
                draft.at(self.leave(state, left), state),
            )
            for left in sorted(self.plan.conclusions.get(state, ()))
        )
        return ActionNode(draft.seen(state), moves, self.phase, conclusions)

    def _then(self, state: int, knowledge: EnvironmentSet) -> Substrategy:
        return self if state in self.plan.options else self.leave(state, knowledge)


def _rotation(plan: RoundRobin, draft: Draft, leave: Continuation) -> _Rotation:
    contenders = [1 << environment for environment in members(plan.knowledge)]
    tests = {
        option.choice: evidence_of(plan.arena.transitions, option.choice, contenders, scored=plan.scored)
        for some in plan.options.values()
        for option in some
    }
    if plan.scored:
        draft.count_test()
    phase = draft.phase(contenders, slowest(rate for _, rate in tests.values()), len(contenders) - 1)
    return _Rotation(plan, phase, contenders, {choice: evidence for choice, (evidence, _) in tests.items()}, leave)
