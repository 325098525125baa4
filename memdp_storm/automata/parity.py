"""Spot's deterministic automata, as complete min-even parity automata in plain data."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import spot
from spot import buddy

from memdp_storm.model.objective import Automaton
from memdp_storm.support.budget import Budget
from memdp_storm.support.errors import LimitError, Place
from memdp_storm.support.processes import CrashError, run_isolated

_FALSE, _TRUE = 0, 1  # BuDDy's numbers for the two leaves


class _Test(NamedTuple):
    """A node of a decision diagram: which node comes next, by one bit of the letter."""

    bit: int
    unset: int
    set: int


class _Edge(NamedTuple):
    condition: int  # a node of the decision diagram
    target: int
    priority: int


@dataclass
class _Steps:
    """The transition function. Conditions stay decision diagrams, since the letters may be too many to list."""

    edges: list[list[_Edge]] = field(default_factory=list)  # by state
    tests: dict[int, _Test] = field(default_factory=dict)

    def __call__(self, state: int, letter: int) -> tuple[int, int]:
        (edge,) = (edge for edge in self.edges[state] if self._holds(edge.condition, letter))
        return edge.target, edge.priority

    def _holds(self, node: int, letter: int) -> bool:
        while node not in (_FALSE, _TRUE):
            test = self.tests[node]
            node = test.set if letter >> test.bit & 1 else test.unset
        return node == _TRUE


def isolated_automaton(deterministic: Callable[[], spot.twa_graph], place: Place | None, budget: Budget) -> Automaton:
    """The parity automaton for what `deterministic` returns. All the work is done in a process that can be stopped."""
    try:
        return run_isolated(lambda: _as_parity(deterministic()), budget)
    except (RuntimeError, CrashError) as error:
        fact = error.message if isinstance(error, CrashError) else str(error).partition("\n")[0]
        notes = [fact, "simplify the objective, or keep track of a part of it in a variable of the model"]
        raise LimitError("the objective is too large for Spot to make an automaton of it", place, notes) from None


def _as_parity(deterministic: spot.twa_graph) -> Automaton:
    """The alternating cycle decomposition gives a parity automaton in which the least colour decides."""
    automaton = spot.acd_transform(spot.complete(deterministic))
    colours, acceptance = automaton.num_sets(), automaton.get_acceptance()
    shift = [spot.acc_code.parity(False, odd, colours) == acceptance for odd in (False, True)].index(True)
    names = {automaton.register_ap(proposition): proposition.ap_name() for proposition in automaton.ap()}
    steps, bits = _Steps(), dict[int, int]()
    for state in range(automaton.num_states()):
        steps.edges.append([])
        for edge in automaton.out(state):
            _copy_diagram(edge.cond, steps.tests, bits)
            steps.edges[state].append(_Edge(edge.cond.id(), edge.dst, min(edge.acc.sets(), default=colours) + shift))
    rejecting = _hopeless_states(automaton)
    automaton.set_acceptance(colours, acceptance.complement())
    labels = tuple(names[variable] for variable in bits)
    return Automaton(labels, automaton.get_init_state_number(), steps, _hopeless_states(automaton), rejecting)


def _copy_diagram(root: buddy.bdd, tests: dict[int, _Test], bits: dict[int, int]) -> None:
    """Add the nodes below `root` to `tests`, and give each variable that they test a bit."""
    waiting = [root]
    while waiting:
        node = waiting.pop()
        if node.id() not in (_FALSE, _TRUE) and node.id() not in tests:
            unset, set_ = buddy.bdd_low(node), buddy.bdd_high(node)
            tests[node.id()] = _Test(bits.setdefault(buddy.bdd_var(node), len(bits)), unset.id(), set_.id())
            waiting += [unset, set_]


def _hopeless_states(automaton: spot.twa_graph) -> frozenset[int]:
    """The states from which no word is accepted."""
    components = spot.scc_info(automaton)
    components.determine_unknown_acceptance()
    return frozenset(state for state in range(automaton.num_states()) if not components.is_useful_state(state))
