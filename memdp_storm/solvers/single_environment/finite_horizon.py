"""A step bound in a model with one environment, by backward induction (Puterman 1994, section 4.5).

The product with a step counter is never built: one vector of values is kept, as Storm does. A Bellman backup
doesn't magnify errors, so the rounding errors of the steps add up to a bound on the error of the result.
Many steps on a small model are left to Storm, whose backups round in the same way.
"""

import math
from collections.abc import Callable, Iterator
from enum import Enum
from fractions import Fraction
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from memdp_storm.graph.mdp import Mdp
from memdp_storm.model.memdp import Memdp
from memdp_storm.model.objective import ExpectedReward, Objective, Until, holds
from memdp_storm.model.transforms.payoffs import step_rewards
from memdp_storm.solvers.bellman import matrix_of, rounding
from memdp_storm.strategy.graph import ActionNode, Move, Node, StrategyGraph
from memdp_storm.support.budget import Budget, without_collection
from memdp_storm.support.errors import LimitError, allow_more
from memdp_storm.support.ragged import Flags, Floats, Ints, best_of_rows, owners, spans

_MOST_BITS = 200_000  # fractions of this length still take no noticeable time
_STATES_A_NODE = 10  # a node of a strategy takes as much memory as so many states of a model
_FEW_BRANCHES = 5_000  # up to here Python's overhead dominates: at 250 branches, Storm's backup is 30 times as fast
_OWN_STEPS = 2048  # backups made here first, since so many take less time than handing the model to Storm
_STORMS_ERRORS = 16  # times a backup's: 6 for the gains and their sums, and the rest for values that count as settled


class Expectation(Enum):
    """How a backup weighs the successors."""

    MEAN = "mean"
    LEAST = "least"  # of values that are 0 or 1: the result is 1 where the probability is 1
    MOST = "most"  # the result is 1 where the probability is positive


class _Period(NamedTuple):
    """Consecutive steps in which the same states are decided."""

    steps: int
    decided: Flags  # by state
    value: Floats  # by state: that of the decided ones


class _InductionStep(NamedTuple):
    steps: int  # 1, or more if Storm took them; once the values have settled, the rest of the period
    values: Floats  # by state
    rows: Floats  # by row of the matrix: the value of its choice
    decided: Flags  # by state
    drift: float  # how far the values within these steps may be from those before them


class HorizonValue(NamedTuple):
    lower: Fraction
    upper: Fraction
    state: int  # the initial state that counts
    expectation: Expectation  # whose strategy achieves `lower`


class FiniteHorizon:
    """Values are those that `reduce` would have maximised: of the complement, or of negated costs, if `complement`."""

    def __init__(self, model: Memdp, objective: Objective, *, complement: bool) -> None:
        self._model, self._is_probability, transitions = model, isinstance(objective, Until), model.transitions
        self._reward, self._discount = np.zeros(len(transitions.action)), 1.0  # the reward is by choice
        everywhere = np.ones(transitions.states, np.bool_)
        labels = {name: holders.astype(bool) for name, holders in model.labels.items()}
        if isinstance(objective, Until):
            assert objective.last is not None
            safe, goal = holds(objective.safe, labels, everywhere), holds(objective.goal, labels, everywhere)
            flipped = objective.negated != complement
            self._final = (goal != flipped).astype(float)
            late = _Period(objective.last - objective.first, goal | ~safe, self._final)
            early = _Period(objective.first, ~safe, np.full(len(safe), float(flipped)))
            self._periods = [late, early]
        else:
            assert isinstance(objective, ExpectedReward) and objective.steps is not None
            sign, self._discount = -1 if complement else 1, float(objective.discount)
            self._final, by_step = np.zeros(transitions.states), step_rewards(model, objective.structure)
            if objective.instantaneous:
                self._final = sign * model.rewards[objective.structure].state.dense(1)[:, 0]
            else:
                self._reward = sign * by_step.dense(1)[:, 0]
            goal = ~everywhere if objective.goal is None else holds(objective.goal, labels, everywhere)
            self._periods = [_Period(objective.steps, goal, np.zeros(transitions.states))]
        self._steps = sum(period.steps for period in self._periods)
        self._error = rounding(int(np.diff(transitions.first_branch).max()))
        is_small = len(transitions.target) <= _FEW_BRANCHES
        self._suits_storm = is_small and self._steps > 8 * _OWN_STEPS and self._discount == 1

        # With one environment a choice has one distribution. Where repeating last choices pads the states to one
        # width at little cost, the rows get the shape (width, states), whose maxima are several times faster to find.
        choices = np.diff(transitions.first_choice)
        self._is_padded = choices.max() * transitions.states <= 2 * len(transitions.action)
        self._choice = np.arange(len(transitions.action))  # by row
        if self._is_padded:
            position = np.minimum(np.arange(choices.max())[:, None], choices - 1)
            self._choice = (transitions.first_choice[:-1] + position).ravel()
        entries = self._discount * transitions.floats[transitions.probability]
        shape = len(transitions.action), transitions.states
        self._matrix = matrix_of(owners(transitions.first_branch), transitions.target, entries, *shape)[self._choice]

    def value(self, budget: Budget, *, best_start: bool = False) -> HorizonValue:
        """Bounds from the worst initial state or the best. They are exact where a probability is 0 or 1."""
        value, state, error = self.initially(Expectation.MEAN, budget, best_start=best_start)
        found = HorizonValue(value - Fraction(error), value + Fraction(error), state, Expectation.MEAN)
        if not self._is_probability:
            signs = np.sign(np.append(self._reward, self._final))
            lower = max(found.lower, Fraction(0)) if signs.min() >= 0 else found.lower
            return found._replace(lower=lower, upper=min(found.upper, Fraction(0)) if signs.max() <= 0 else found.upper)
        if found.upper >= 1:
            if self.initially(Expectation.LEAST, budget, best_start=best_start)[0] == 1:
                return HorizonValue(Fraction(1), Fraction(1), state, Expectation.LEAST)
            found = found._replace(upper=1 - self._least_probability())
        if found.lower <= 0:
            if self.initially(Expectation.MOST, budget, best_start=best_start)[0] == 0:
                return found._replace(lower=Fraction(0), upper=Fraction(0))
            found = found._replace(lower=self._least_probability(), expectation=Expectation.MOST)
        return found

    def initially(
        self, expectation: Expectation, budget: Budget, *, best_start: bool = False
    ) -> tuple[Fraction, int, float]:
        """The value at step 0, the worst initial state or the best, and a bound on the rounding error."""
        values, earns = self._final, self._reward.any()
        largest = 1.0 if self._is_probability else float(np.abs(values).max())
        for backup in self._backups(expectation, budget, may_leap=True):
            values = backup.values
            if earns:
                largest = max(largest, float(np.abs(values).max()) + 2 * backup.drift)
        # The discount shrinks the errors of later steps. Each bound has room for the rounding of this line.
        counted = min(self._steps, 1.01 / (1 - self._discount) if self._discount < 1 - 1e-12 else 1e300)
        error = (counted + 1) * self._error * max(largest + float(np.abs(self._reward).max()), 1e-290)
        error *= _STORMS_ERRORS if self._suits_storm else 1
        state = (max if best_start else min)(self._model.initial, key=values.__getitem__)
        if (drawn := self._model.initial_distribution) is None:
            return Fraction(values[state]), state, error
        return (
            sum((drawn.at(each, 0) * Fraction(values[each]) for each in self._model.initial), Fraction(0)),
            state,
            error,
        )

    def _least_probability(self) -> Fraction:
        """A positive number that is at most the probability of every run, if that is cheap to write down; or else 0."""
        drawn = self._model.initial_distribution
        least = min(
            number for number in (*self._model.transitions.numbers, *(drawn.numbers if drawn else ())) if number
        )
        bits = (self._steps + 1) * math.ceil(1 / least).bit_length()
        return Fraction(1, 1 << bits) if bits < _MOST_BITS else Fraction(0)

    @without_collection()
    def strategy(self, expectation: Expectation, budget: Budget) -> StrategyGraph:
        """A strategy that is optimal for `expectation`, with a node for each state and step that it meets."""
        model, transitions = self._model, self._model.transitions
        layers = list(self._layers(expectation, budget))
        seen, first = np.unique(np.concatenate([[], *(states for states, _ in layers)]).astype(np.int64)), 0
        position = dict(zip(seen.tolist(), range(len(seen)), strict=True))
        successors: Callable[[int], list[int]] = cache(lambda choice: list(transitions.branches(choice)))
        nodes: list[Node] = []
        for step, (states, choices) in enumerate(layers):
            budget.report(f"writing the strategy: {len(nodes):,} nodes")
            first += len(states)
            following = layers[step + 1][0].tolist() if step + 1 < len(layers) else []
            node = {state: index for index, state in enumerate(following, first)}
            for state, choice in zip(states.tolist(), choices.tolist(), strict=True):
                onward = {position[target]: node[target] for target in successors(choice) if target in node}
                nodes.append(ActionNode(position[state], (Move(transitions.action_name(choice), onward),)))
        start = {position[state]: index for index, state in enumerate(layers[0][0].tolist())} if layers else {}
        observations = tuple(map(model.observation, position))
        return StrategyGraph(model.variables, model.environments, observations, tuple(nodes), (), start)

    def _layers(self, expectation: Expectation, budget: Budget) -> Iterator[tuple[Ints, Ints]]:
        """For each step, the undecided states that the optimal policy meets, and its choices there."""
        transitions, room = self._model.transitions, budget.limits.states // _STATES_A_NODE
        first = transitions.first_choice
        policies: list[tuple[int, NDArray[np.integer]]] = []  # with their steps; by state, a position or -1 if decided
        for steps, _, rows, decided, _ in self._backups(expectation, budget):
            position = np.where(decided, -1, best_of_rows(first, self._by_choice(rows)) - first[:-1])
            policies.append((steps, position.astype(np.min_scalar_type(-int(position.max()) - 2))))
            if len(policies) * transitions.states > 100 * budget.limits.states:
                raise _too_large(room)
        states, nodes = np.array(sorted(self._model.initial)), 0
        for position in (position for steps, position in reversed(policies) for _ in range(steps)):
            budget.check()
            if not len(states := states[position[states] >= 0]):
                return
            if (nodes := nodes + len(states)) > room:
                raise _too_large(room)
            yield states, (choices := first[states] + position[states])
            states = np.unique(transitions.target[spans(transitions.first_branch, choices)[1]])

    def _backups(self, expectation: Expectation, budget: Budget, *, may_leap: bool = False) -> Iterator[_InductionStep]:
        """From the last step to the first. If it `may_leap`, the steps that Storm takes have no rows of their own."""
        matrix, values, transitions = self._matrix, self._final, self._model.transitions
        if expectation is not Expectation.MEAN:
            matrix, may_leap = matrix.copy(), False
            matrix.data[:] = 1
        reward = self._reward[self._choice] if self._reward.any() else None
        for period in self._periods:
            decided, done = np.flatnonzero(period.decided), 0
            fixed = period.value[decided]
            while done < period.steps:
                if expectation is Expectation.MEAN:
                    rows = matrix @ values if reward is None else matrix @ values + reward
                elif expectation is Expectation.MOST:
                    rows = 1.0 * (matrix @ values > 0)
                else:
                    rows = 1.0 * (matrix @ (1 - values) == 0)
                before, steps, drift = values, 1, 0.0
                if self._is_padded:
                    values = rows.reshape(-1, transitions.states).max(0)
                else:
                    values = np.maximum.reduceat(rows, transitions.first_choice[:-1])
                values[decided] = fixed
                if done % 16 == 0:
                    budget.report(f"backward induction: {done:,} of {period.steps:,} steps")
                    change = float(np.abs(values - before).max())  # no later backup changes more
                    if change <= (self._error * np.abs(before).max() if self._suits_storm else 0):
                        steps = period.steps - done
                    elif may_leap and self._suits_storm and done >= _OWN_STEPS:
                        steps = min(period.steps - done, 7 * done)  # then see again whether the values have settled
                        values, drift = self._leap(before, rows, period.decided, steps, budget), steps * change
                done += steps
                yield _InductionStep(steps, values, rows, period.decided, drift)

    def _leap(self, values: Floats, rows: Floats, decided: Flags, steps: int, budget: Budget) -> Floats:
        """`values`, whose next backup has these `rows`, after so many backups by Storm.

        Storm starts from zeros, so it sums up what each choice gains over `values` (Ng, Harada and Russell, ICML 1999).
        """
        from memdp_storm.storm.analysis import cumulative_rewards

        transitions = self._model.transitions
        source = transitions.source[owners(transitions.first_branch)]
        target = np.where(decided[source], source, transitions.target)
        mdp = Mdp(
            transitions.first_choice, transitions.first_branch, target, transitions.probability, transitions.numbers
        )
        gain = np.where(decided[transitions.source], 0, self._by_choice(rows) - values[transitions.source])
        return values + cumulative_rewards(mdp, gain, steps, budget)

    def _by_choice(self, rows: Floats) -> Floats:
        by_choice = np.empty(len(self._reward))
        by_choice[self._choice] = rows
        return by_choice


def _too_large(nodes: int) -> LimitError:
    notes = ["it has a node for each state and step; use a smaller step bound", *allow_more("--max-states")]
    return LimitError(f"the strategy would have more than {nodes:,} nodes", notes=notes)
