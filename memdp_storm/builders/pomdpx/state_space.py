"""The reachable states of a network, with the hidden variables as the environment."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from memdp_storm.builders.explicit.exact_arrays import add, concatenate, constant, multiply, row_sums, take
from memdp_storm.builders.explicit.rewards import mean_rewards
from memdp_storm.builders.pomdpx.factors import Assignments, Potential, combination
from memdp_storm.builders.pomdpx.network import Network
from memdp_storm.builders.source import check_states
from memdp_storm.graph.mdp import Mdp
from memdp_storm.model.numbers import Numbers
from memdp_storm.model.parts import Action, Part
from memdp_storm.model.rewards import PartRewards
from memdp_storm.support.budget import Limits
from memdp_storm.support.errors import LimitError, Place, allow_more
from memdp_storm.support.ragged import Ints, offsets_of, spans
from memdp_storm.support.unique import number_lists, number_rows

_NO_MEMDP = "so this POMDP is no MEMDP"
TOTAL = "total"  # the structure that adds up several reward variables


@dataclass(frozen=True, eq=False)
class _Outcomes:
    """Ways to give values to some more variables. Each row extends one of the assignments that there were at first."""

    origin: Ints  # ascending
    values: Assignments
    probability: Numbers

    @staticmethod
    def certain(values: Assignments, count: int) -> "_Outcomes":
        return _Outcomes(np.arange(count), values, constant(Fraction(1), count))

    def __len__(self) -> int:
        return len(self.origin)

    def extended(self, factors: Sequence[Potential], limits: Limits) -> "_Outcomes":
        outcomes = self
        for factor in factors:
            mdp, choice = factor.conditional.distributions, factor.distribution(outcomes.values, len(outcomes))
            _check_transitions(int(np.diff(mdp.first_branch)[choice].sum()), limits, factor.place)
            row, branch = spans(mdp.first_branch, choice)
            values = {name: column[row] for name, column in outcomes.values.items()}
            values[factor.variable] = _narrow(mdp.target[branch])
            probability = multiply(take(outcomes.probability, row), Numbers(mdp.probability[branch], mdp.numbers))
            outcomes = _Outcomes(outcomes.origin[row], values, probability)
        return outcomes


class StateSpace:
    """Explores a network. A state's key has the values of all state variables as digits, the hidden ones first."""

    def __init__(self, network: Network, limits: Limits, place: Place) -> None:
        self._network, self._limits, self._place = network, limits, place
        self._before = [variable.before for variable in (*network.hidden, *network.visible)]
        self._after = [variable.after for variable in (*network.hidden, *network.visible)]
        self._visible_count = network.size([variable.before for variable in network.visible])
        self._action_count = network.size(network.actions)
        if network.size([*self._before, *network.actions]) >= 2**62:
            raise LimitError("the variables have more than 2^62 combinations of values", place)

    def explore(self) -> tuple[Part, tuple[Fraction, ...]]:
        """All environments side by side, and the prior over them."""
        network = self._network
        starts, initial, prior = self._initial_belief()
        keys = self._reachable(starts)
        steps = self._steps(keys)
        target = np.searchsorted(keys, self._key(steps, self._after))
        choices = len(keys) * self._action_count
        self._check_observations(steps)
        first_choice = np.arange(0, choices + 1, self._action_count)
        values = self._values(keys, self._before)
        columns = [values[variable.before] for variable in network.visible] or [np.zeros(len(keys), np.int64)]
        position = np.full(len(keys), len(initial.distinct))
        position[np.searchsorted(keys, starts)] = initial.position
        part = Part(
            Mdp(first_choice, offsets_of(steps.origin, choices), target, *steps.probability),
            environment=keys // self._visible_count,
            valuations=np.stack(columns, axis=1).astype(np.int64),
            initial=np.isin(keys, starts),
            action=np.arange(choices) % self._action_count,
            actions=tuple(Action("+".join(names)) for names in network.combinations(network.actions)),
            rewards=self._rewards(values, len(keys), steps),
            initial_distribution=Numbers(position, (*initial.distinct, Fraction(0))),
        )
        return part, prior

    def _initial_belief(self) -> tuple[Ints, Numbers, tuple[Fraction, ...]]:
        """The initial states, the probability of each within its environment, and the prior."""
        network, hidden = self._network, self._before[: len(self._network.hidden)]
        joint = _Outcomes.certain({}, 1).extended(network.belief, self._limits)
        keys = self._key(joint, self._before)
        weights = _sums_by(keys // self._visible_count, joint.probability, network.size(hidden))
        # An environment that the prior rules out still counts in the worst case.
        others = np.flatnonzero([not weight for weight in weights])
        visible = [factor for factor in network.belief if factor.variable not in hidden]
        rest = _Outcomes.certain(self._values(others, hidden), len(others)).extended(visible, self._limits)
        scale = Numbers(keys // self._visible_count, tuple(1 / (weight or Fraction(1)) for weight in weights))
        probability = concatenate([multiply(joint.probability, scale), rest.probability])
        return np.concatenate([keys, self._key(rest, self._before)]), probability, weights

    def _reachable(self, starts: Ints) -> Ints:
        """The keys of the states that `starts` lead to, ascending."""
        seen, frontier = set(starts.tolist()), starts
        while len(frontier):
            found = set(np.unique(self._key(self._steps(frontier), self._after)).tolist()) - seen
            seen |= found
            check_states(len(seen), self._limits, self._place)
            frontier = np.array(sorted(found), np.int64)
        return np.array(sorted(seen), np.int64)

    def _steps(self, keys: Ints) -> _Outcomes:
        """The successors of each of these states under each action."""
        network, count = self._network, len(keys) * self._action_count
        _check_transitions(count, self._limits, self._place)
        choices = (keys[:, None] * self._action_count + np.arange(self._action_count)).ravel()
        values = self._values(choices, [*self._before, *network.actions])
        steps = _Outcomes.certain(values, count).extended(network.transitions, self._limits)
        for variable in network.hidden:
            if len(changes := np.flatnonzero(steps.values[variable.before] != steps.values[variable.after])):
                factor = next(each for each in network.transitions if each.variable == variable.after)
                message = f"the hidden variable '{variable.name}' changes, {_NO_MEMDP}"
                note = 'a hidden variable must keep its value; if the strategy sees this one, give it fullyObs="true"'
                raise factor.error(message, steps.values, int(changes[0]), note)
        return steps

    def _check_observations(self, steps: _Outcomes) -> None:
        """Environments that share a transition must share the distribution of its observations."""
        network, count = self._network, len(steps)
        seen = [*network.actions, *(name for each in network.visible for name in (each.before, each.after))]
        for factor in network.observations:
            mdp, choice = factor.conditional.distributions, factor.distribution(steps.values, count)
            if set(factor.parents) <= set(seen):
                continue
            branches = mdp.target * len(mdp.numbers) + mdp.probability
            distribution = number_lists(np.zeros(mdp.states, np.int64), mdp.first_branch, branches)[0][choice]
            transition, example = number_rows(np.stack([steps.values[name] for name in seen], axis=1).astype(np.int64))
            if len(telling := np.flatnonzero(distribution != distribution[example[transition]])):
                message = f"the observation '{factor.variable}' tells of the hidden variables, {_NO_MEMDP}"
                note = 'make the observation a <StateVar> with fullyObs="true"'
                raise factor.error(message, steps.values, int(telling[0]), note)

    def _rewards(self, states: Assignments, count: int, steps: _Outcomes) -> dict[str, PartRewards]:
        """The first structure is the sum of all tables. With several reward variables, each has one of its own too."""
        factors = self._network.rewards
        variables = {
            name: [each for each in factors if each.variable == name] for name in (f.variable for f in factors)
        }
        if len(variables) > 1:
            variables = {TOTAL + "_" * (TOTAL in variables): list(factors), **variables}
        return {name: self._structure(own, states, count, steps) for name, own in variables.items()}

    def _structure(
        self, factors: Sequence[Potential], states: Assignments, count: int, steps: _Outcomes
    ) -> PartRewards:
        """A table over the state alone gives state rewards; any other gives each choice its expectation."""
        parents = {name for factor in factors for name in factor.parents}
        observations = [each for each in self._network.observations if each.variable in parents]
        steps = steps.extended(observations, self._limits)
        by_state, by_step = constant(Fraction(0), count), constant(Fraction(0), len(steps))
        for factor in factors:
            if set(factor.parents) <= set(states):
                by_state = add(by_state, factor.lookup(states, count))
            else:
                by_step = add(by_step, factor.lookup(steps.values, len(steps)))
        first = offsets_of(steps.origin, count * self._action_count)
        return PartRewards(by_state, *mean_rewards(first, steps.probability, by_step))

    def _key(self, outcomes: _Outcomes, variables: Sequence[str]) -> Ints:
        return combination(outcomes.values, variables, self._network.domains, len(outcomes))

    def _values(self, keys: Ints, variables: Sequence[str]) -> Assignments:
        """The inverse of `_key`."""
        values = {}
        for name in reversed(variables):
            keys, digit = np.divmod(keys, len(self._network.domains[name]))
            values[name] = _narrow(digit)
        return values


def _narrow(values: Ints) -> Ints:
    """Each transition holds a value of each variable, so these take as few bytes as they can."""
    return values.astype(np.min_scalar_type(values.max(initial=0)))


def _sums_by(group: Ints, numbers: Numbers, groups: int) -> tuple[Fraction, ...]:
    position, distinct = row_sums(offsets_of(group, groups), take(numbers, np.argsort(group)))
    return tuple(distinct[index] for index in position.tolist())


def _check_transitions(count: int, limits: Limits, place: Place) -> None:
    if count > limits.states:
        message = f"the model has more than {limits.states:,} transitions, summed over its environments"
        raise LimitError(message, place, allow_more("--max-states"))
