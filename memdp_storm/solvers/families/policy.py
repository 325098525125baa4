"""A strategy for a family: a randomised memoryless policy on a problem whose states may hold a memory."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from memdp_storm.model.family.problem import NO_ACTION, FamilyProblem
from memdp_storm.model.family.reward_mdp import RewardMdp
from memdp_storm.model.memdp import Observation
from memdp_storm.solvers.families.adversary import adversary_of
from memdp_storm.strategy.graph import ActionNode, Move, Node, RandomNode, StrategyGraph
from memdp_storm.support.budget import without_collection
from memdp_storm.support.ragged import Floats, Ints, offsets_of, owners, spans


@dataclass(frozen=True, eq=False)
class FamilyPolicy:
    """Each state's choices are made in proportion to their `odds`, whose sum floats can hold exactly."""

    problem: FamilyProblem  # with only the choices that are made, and the states that they lead to
    odds: Ints  # by choice

    @staticmethod
    def of(problem: FamilyProblem, odds: Ints) -> "FamilyPolicy":
        """The policy with these odds, some of which may be 0."""
        made = np.flatnonzero(odds)
        owner, row = spans(problem.first_outcome, made)
        part, _, choices = replace(
            problem,
            first_choice=offsets_of(problem.source[made], problem.states),
            action=problem.action[made],
            first_outcome=offsets_of(owner, len(made)),
            outcomes=problem.outcomes.take(row),
        ).trimmed()
        return FamilyPolicy(part, odds[made[choices]])

    @staticmethod
    def pure(problem: FamilyProblem, choices: Ints) -> "FamilyPolicy":
        return FamilyPolicy.of(problem, np.bincount(choices, minlength=len(problem.action)))

    @cached_property
    def chances(self) -> Floats:
        """The probability of each choice."""
        return self.odds / np.add.reduceat(self.odds, self.problem.first_choice[:-1])[self.problem.source]

    @cached_property
    def adversary(self) -> RewardMdp:
        return adversary_of(self.problem, self.chances)

    @without_collection()
    def graph(self) -> StrategyGraph:
        """A node for each state with an action. Links to a state's first node are left out: play resumes there."""
        problem, index = self.problem, dict[Observation, int]()
        states = np.flatnonzero(problem.action[problem.first_choice[:-1]] != NO_ACTION)
        seen = [index.setdefault(problem.observation(state), len(index)) for state in states.tolist()]
        node, is_linked = np.full(problem.states, -1), np.zeros(problem.states, np.bool_)
        node[states], is_linked[states] = np.arange(len(states)), True
        is_linked[states[np.unique(seen, return_index=True)[1]]] = False
        links: dict[int, dict[int, int]] = {}  # by choice
        branches = np.flatnonzero(is_linked[problem.outcomes.target])
        choices = problem.choice[owners(problem.outcomes.first_branch)[branches]]
        for choice, child in zip(choices.tolist(), node[problem.outcomes.target[branches]].tolist(), strict=True):
            links.setdefault(choice, {})[seen[child]] = child

        def acting(observed: int, choice: int) -> ActionNode:
            return ActionNode(observed, (Move(problem.family.actions[problem.action[choice]], links.get(choice, {})),))

        nodes: list[Node] = []
        drawn: list[Node] = []
        for observed, first, end in zip(seen, *problem.first_choice[[states, states + 1]].tolist(), strict=True):
            if end - first == 1:
                nodes.append(acting(observed, first))
                continue
            odds, offset = self.odds[first:end].tolist(), len(states) + len(drawn)
            weights = tuple(each // math.gcd(*odds) for each in odds)
            nodes.append(RandomNode(observed, tuple(range(offset, offset + len(odds))), weights))
            drawn += [acting(observed, choice) for choice in range(first, end)]
        start = {seen[each]: each for each in node[problem.start].tolist() if each >= 0}
        return StrategyGraph(problem.family.variables, (), tuple(index), (*nodes, *drawn), (), start)
