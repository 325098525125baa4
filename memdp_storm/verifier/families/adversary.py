"""A strategy played on a family, as the MDP of an adversary that picks the outcome of each action.

With the outcomes of one member it is that member's induced chain. The adversary gains what the strategy loses.
"""

from typing import NamedTuple

import numpy as np

from memdp_storm.model.family.member_sets import EVERYONE
from memdp_storm.model.family.problem import FamilyProblem, Outcomes
from memdp_storm.model.family.reward_mdp import RewardMdp
from memdp_storm.model.parts import DEADLOCK
from memdp_storm.model.transforms.product import check_size
from memdp_storm.strategy.action_names import meant_action
from memdp_storm.strategy.graph import ActionNode, Move
from memdp_storm.strategy.race import Race, Standings
from memdp_storm.strategy.rules import NO_NODE, Rules
from memdp_storm.support.budget import Budget, without_collection
from memdp_storm.support.ragged import Ints, offsets, owners, spans


class Adversary(NamedTuple):
    mdp: RewardMdp
    start: Ints
    start_tag: Ints  # by initial state: the members that can start there
    origin: Ints  # by state: the family's state that it stands for


class _Configuration(NamedTuple):
    state: int
    node: int
    standings: Standings | None = None  # None where the node is entered afresh


@without_collection()
def adversary_of(problem: FamilyProblem, rules: Rules, forfeit: float | None, budget: Budget) -> Adversary:
    """For a problem whose states show the enabled actions. `forfeit` is the payoff of a disabled action that loses."""
    return _Product(problem, rules, forfeit).adversary(budget)


class _Product:
    def __init__(self, problem: FamilyProblem, rules: Rules, forfeit: float | None) -> None:
        self._problem, self._rules, self._forfeit = problem, rules, forfeit
        self._columns = [problem.family.variables.index(name) for name in rules.graph.variables]
        self._seen: dict[int, int] = {}
        self._numbers: dict[_Configuration, int] = {}
        self._found: list[_Configuration] = []
        self._draws: list[tuple[int, int, float]] = []  # from a configuration to one, with a probability
        self._plays: list[tuple[int, int, bool]] = []  # a configuration, its choice, and whether that is a forfeit
        self._steps: list[tuple[int, int]] = []  # a key of a configuration and a next state, and where that leads

    def adversary(self, budget: Budget) -> Adversary:
        problem, rules = self._problem, self._rules
        start = [self._number(_Configuration(state, rules.begin(self._see(state)))) for state in problem.start.tolist()]
        for number, configuration in enumerate(self._found):  # which grows meanwhile
            check_size(len(self._found), budget)
            budget.check()
            self._expand(number, configuration)
        parts = self._played(), self._drawn()
        source, outcomes = np.concatenate([each[0] for each in parts]), Outcomes.joined(*(each[1] for each in parts))
        order, payoffs = np.argsort(source, kind="stable"), problem.payoffs
        if self._forfeit is not None:
            payoffs = payoffs._replace(floor=min(payoffs.floor, self._forfeit))
        outcomes = outcomes._replace(reward=0.0 - outcomes.reward).take(order)
        mdp = RewardMdp(len(self._found), source[order], outcomes, payoffs.negated())
        origin = problem.origin[[each.state for each in self._found]]
        return Adversary(mdp, np.array(start), problem.start_tag, origin)

    def _expand(self, number: int, configuration: _Configuration) -> None:
        problem, rules, (state, node, standings) = self._problem, self._rules, configuration
        first, enabled = int(problem.first_choice[state]), problem.action_names(state)
        if not enabled or node == NO_NODE:
            self._play(number, first + (enabled.index(min(enabled)) if enabled else 0), None, None)
            return
        if standings is None and node not in (acting := rules.acting_nodes(node)):
            self._draws += [(number, self._number(_Configuration(state, n)), float(p)) for n, p in acting.items()]
            return
        play = rules.action_node(node)
        race = rules.race(play)
        if standings and play.phase is not None:
            race = Race.resume(rules.graph.phases[play.phase], standings)
        move = play.moves[race.take_turn(node, len(play.moves)) if race else 0]
        if (name := meant_action(move.action, enabled)) is not None:
            self._play(number, first + enabled.index(name), (play, move), race)
        elif self._forfeit is None:
            self._play(number, first + enabled.index(min(enabled)), None, None)
        elif DEADLOCK.label in enabled:
            self._play(number, first + enabled.index(DEADLOCK.label), (play, move), race)
        else:
            self._plays.append((number, first, True))

    def _play(self, number: int, choice: int, made: tuple[ActionNode, Move] | None, race: Race | None) -> None:
        """Without a move that was `made`, each next state is met as an unexpected one."""
        problem, rules = self._problem, self._rules
        self._plays.append((number, choice, False))
        first, end = problem.outcomes.first_branch[problem.first_outcome[choice : choice + 2]].tolist()
        for target in set(problem.outcomes.target[first:end].tolist()):
            seen, standings = self._see(target), None
            node, evidence = rules.follow(*made, seen) if made else (rules.resume(seen), None)
            if race and evidence is not None:
                (after := race.copy()).weigh(evidence)
                concluded = rules.conclusion(node, after)
                node, standings = (node, after.standings()) if concluded is None else (concluded, None)
            following = self._number(_Configuration(target, node, standings))
            self._steps.append((number * problem.states + target, following))

    def _played(self) -> tuple[Ints, Outcomes]:
        problem = self._problem
        number, choice, is_forfeit = np.array(self._plays, np.int64).T
        owner, row = spans(problem.first_outcome, choice)
        forfeits, ends = is_forfeit[owner] > 0, problem.outcomes.is_decided[row]
        source, lost = number[owner], forfeits & ~ends
        outcomes = problem.outcomes.take(row[~lost])
        key, following = np.array(sorted(self._steps), np.int64).reshape(-1, 2).T
        wanted = source[~lost][owners(outcomes.first_branch)] * problem.states + outcomes.target
        outcomes = outcomes._replace(target=following[np.searchsorted(key, wanted)])
        losses = Outcomes.final(problem.outcomes.tag[row[lost]], self._forfeit or 0.0)
        return np.append(source[~lost], source[lost]), Outcomes.joined(outcomes, losses)

    def _drawn(self) -> tuple[Ints, Outcomes]:
        number, target = (np.array([each[column] for each in self._draws], np.int64) for column in (0, 1))
        source, counts = np.unique(number, return_counts=True)
        never, chance = np.zeros(len(source), np.bool_), np.array([each[2] for each in self._draws])
        everyone = np.full(len(source), EVERYONE)
        return source, Outcomes(everyone, np.zeros(len(source)), never, never, offsets(counts), target, chance)

    def _see(self, state: int) -> int:
        if state not in self._seen:
            problem = self._problem
            values = problem.family.valuations[problem.origin[state], self._columns].tolist()
            enabled = tuple(sorted(problem.action_names(state))) if self._rules.observes_actions else None
            self._seen[state] = self._rules.locate(values, enabled)
        return self._seen[state]

    def _number(self, configuration: _Configuration) -> int:
        if self._numbers.setdefault(configuration, len(self._found)) == len(self._found):
            self._found.append(configuration)
        return self._numbers[configuration]
