"""A problem in floating point, arranged by what a controller sees."""

import numpy as np

from memdp_storm.model.problem import LOSE, WIN, Problem
from memdp_storm.model.transforms.unequal_actions import unequal_states
from memdp_storm.support.bit_sets import scatter, to_flags
from memdp_storm.support.errors import LimitError
from memdp_storm.support.ragged import Flags, Floats, Ints, offsets_of, owners, spans

ROOT = 0  # the observation before the first state
MOST_NUMBERS = 20_000_000  # in one array: 160 MB
LEAK = 1e-10  # the chance that a run stops at each step, which keeps the equations regular whatever cycles there are
_INFINITE = 1e6  # times the payoffs that matter; it stands for ∞, and leaves ten digits for the rest


class ObservedProblem:
    """An *observation* is a state of the model. Its *copies* are the problem's states that stand for it.

    Copies differ in a step count or an automaton's state, which a controller doesn't see. ROOT has a copy for each
    start, whose one action leads there. The sinks are left out: what reaching them is worth is in `reward`.

    An observation has *actions*, of which the first is the one that a strategy takes without a preference. An action
    has a *row* for each copy, a *slot* for each observation that may follow, and a *step* for each transition of a
    row. All these are ragged, with offsets named `first_...`, and the steps of an action are sorted by slot.
    """

    def __init__(self, problem: Problem, scale: float, *, disabled_loses: bool) -> None:
        """`scale` is about the size of the payoffs that matter."""
        self.problem, self.environments, self.infinite = problem, len(problem.model.environments), _INFINITE * scale
        transitions = problem.transitions
        if len(transitions.edges.target) * self.environments > MOST_NUMBERS:
            raise LimitError("the model has too many transitions and environments to search for a small controller")
        starts = problem.starts if problem.draw is None else ()

        # A further state and choice stand before each start, unless the problem has its initial draw there.
        origin = np.append(problem.origin, np.full(len(starts), -1))
        self.origin, observation = np.unique(origin, return_inverse=True)  # by observation: the model's state
        self.state: Ints = 2 + np.argsort(observation[2:], kind="stable")  # by copy
        self.observation: Ints = observation[self.state]  # by copy
        self.first_copy = offsets_of(self.observation, len(self.origin))
        self.copies: Ints = np.diff(self.first_copy)  # by observation
        self.rank: Ints = np.arange(len(self.state)) - self.first_copy[self.observation]  # by copy
        self.copy: Ints = np.full(len(origin), -1)  # by state
        self.copy[self.state] = np.arange(len(self.state))

        source = np.append(transitions.source, transitions.states + np.arange(len(starts)))
        choice = np.append(owners(transitions.edges.first), len(transitions.action) + np.arange(len(starts)))
        target = np.append(transitions.edges.target, np.array([start.state for start in starts], np.int64))
        entering = [to_flags(start.environments, self.environments) for start in starts]
        likelihood = np.vstack([self._likelihoods(), *entering])
        self.is_start: Flags = np.array(entering or [np.ones(self.environments, np.bool_)])  # (ROOT's copies, envs)

        reward, exits = np.zeros((2, len(source), self.environments))
        if problem.rewards:
            reward[: len(transitions.action)] = problem.rewards.table.dense(self.environments)
        for sink, worth in ((WIN, 0), (LOSE, -self.infinite)) if problem.rewards else ((WIN, 1), (LOSE, 0)):
            reward[choice[target == sink]] += worth * likelihood[target == sink]
            exits[choice[target == sink]] += likelihood[target == sink]
        if not problem.rewards:  # a run that stops counts as one that stays in its state
            reward[: len(transitions.action)] += LEAK * (problem.priority[transitions.source, None] % 2 == 0)
        row_choice = self._arrange_actions(self.copy[source])
        self.reward: Floats = reward[row_choice]  # (rows, environments)
        self.exits: Flags = exits[row_choice] > 0  # (rows, environments): whether a sink may follow
        goes_on = target > LOSE
        first_edge = offsets_of(choice[goes_on], len(source))
        self._arrange_steps(*spans(first_edge, row_choice), self.copy[target[goes_on]], likelihood[goes_on])

        # Without a preference a strategy takes an enabled action, and so would evade the rule that others lose.
        unequal = unequal_states(problem.model.transitions) if disabled_loses else np.zeros(0, np.int64)
        self.needs_node: Flags = np.isin(self.origin, unequal)  # by observation

    def _likelihoods(self) -> Floats:
        """The probability of each edge of the problem, with shape (edges, environments)."""
        transitions, edges = self.problem.transitions, self.problem.transitions.edges
        distribution, environment = scatter(transitions.users)
        user, branch = spans(transitions.first_branch, distribution)
        choice = owners(transitions.first_distribution)[distribution[user]]
        keys = owners(edges.first) * transitions.states + edges.target
        edge = np.searchsorted(keys, choice * transitions.states + transitions.target[branch])
        likelihood = np.zeros((len(keys), self.environments))
        likelihood[edge, environment[user]] = transitions.floats[transitions.probability[branch]]
        return likelihood

    def _arrange_actions(self, copy: Ints) -> Ints:
        """From the copy of each choice to the choice of each row. A copy that lacks an action takes its first."""
        transitions, names = self.problem.transitions, sorted(self.problem.transitions.actions)
        position = {name: index for index, name in enumerate(names)}
        name = np.zeros(len(copy), np.int64)
        name[: len(transitions.action)] = np.array([position[each] for each in transitions.actions])[transitions.action]
        choice = np.flatnonzero(copy >= 0)
        choice = choice[np.lexsort((name[choice], copy[choice]))]
        copy, name = copy[choice], name[choice]
        keys, action = np.unique(self.observation[copy] * len(names) + name, return_inverse=True)
        self.action_observation: Ints = keys // len(names)
        self.action_name = [names[index] for index in (keys % len(names)).tolist()]
        self.first_action = offsets_of(self.action_observation, len(self.origin))
        self.row_action, self.row_copy = spans(self.first_copy, self.action_observation)
        self.first_row = offsets_of(self.row_action, len(keys))
        row_choice = choice[np.searchsorted(copy, self.row_copy)]
        row_choice[self.first_row[action] + self.rank[copy]] = choice
        return row_choice

    def _arrange_steps(self, row: Ints, edge: Ints, target: Ints, likelihood: Floats) -> None:
        """`row` and `edge` are by step. `target`, which is a copy, and `likelihood` are by edge."""
        observations, actions = len(self.origin), len(self.action_name)
        key = self.row_action[row] * observations + self.observation[target[edge]]
        order = np.argsort(key, kind="stable")
        row, edge = row[order], edge[order]
        keys, slot = np.unique(key[order], return_inverse=True)
        self.first_slot = offsets_of(keys // observations, actions)
        self.slot_observation: Ints = keys % observations
        self.first_step = offsets_of(self.row_action[row], actions)
        self.step_slot: Ints = slot - self.first_slot[self.row_action[row]]  # counted within the action
        self.step_source: Ints = self.rank[self.row_copy[row]]  # the rank of the copy
        self.step_target: Ints = target[edge]  # the copy
        self.likelihood: Floats = likelihood[edge]  # (steps, environments)
