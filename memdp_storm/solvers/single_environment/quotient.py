"""The undecided states, with each MEC without rewards as one state (de Alfaro, CONCUR 1999).

The Bellman equations of this MDP have one solution: a policy that never ends pays for it with an infinite cost.
"""

from fractions import Fraction
from functools import cached_property

import numpy as np

from memdp_storm.graph.components import maximal_end_components
from memdp_storm.graph.mdp import Mdp
from memdp_storm.graph.reachability import reaching, toward
from memdp_storm.model.numbers import Numbers
from memdp_storm.solvers.bellman import Equations, matrix_of, rounding
from memdp_storm.solvers.single_environment.graph_analysis import GraphAnalysis
from memdp_storm.support.budget import Budget
from memdp_storm.support.ragged import Ints, offsets, offsets_of, owners, spans

ONE, ZERO = 0, 1  # the sinks, named after their values
SINKS = 2
_STAY = -1  # in place of a choice: stay in the MEC for ever


class Quotient:
    """A row is a choice of `mdp` that is not a sink's; a policy has a row for each state that is not a sink."""

    def __init__(self, whole: Mdp, analysis: GraphAnalysis, reward: Numbers | None, budget: Budget) -> None:
        self._whole, self._analysis = whole, analysis
        free = analysis.allowed
        if reward:
            free = free & np.array([number == 0 for number in reward.distinct])[reward.position]
        mec, self._inside = maximal_end_components(whole, free, budget)
        self.undecided = np.isnan(analysis.value)
        name = np.where(mec >= 0, whole.states + mec, np.arange(whole.states))
        self.image: Ints = np.where(analysis.value == 1, ONE, ZERO)  # by state of the whole MDP
        self.image[self.undecided] = SINKS + np.unique(name[self.undecided], return_inverse=True)[1]

        leaving = np.flatnonzero(analysis.allowed & ~self._inside)
        stays = np.unique(self.image[mec >= 0]) if analysis.may_stay else leaving[:0]
        source = np.concatenate([[ONE, ZERO], self.image[whole.source[leaving]], stays])
        order = np.argsort(source, kind="stable")
        self._choice = np.append(leaving, np.full(len(stays), _STAY))[order[SINKS:] - SINKS]  # by row

        # Two more choices, which lead to ONE and to ZERO, serve the sinks and staying.
        to_one = len(whole.source)
        copied = np.append([to_one, to_one + 1], np.where(self._choice == _STAY, to_one + 1, self._choice))
        first = np.append(whole.first_branch, len(whole.target) + np.array([1, 2]))
        branch = spans(first, copied)[1]
        self.mdp = Mdp(
            offsets_of(source, 0),
            offsets(np.diff(first)[copied]),
            np.append(self.image[whole.target], [ONE, ZERO])[branch],
            np.append(whole.probability, [len(whole.numbers)] * 2)[branch],
            (*whole.numbers, Fraction(1)),
        )
        self.reward = reward and Numbers(  # by choice of `mdp`
            np.append(reward.position, [len(reward.distinct)] * 2)[copied], (*reward.distinct, Fraction(0))
        )

    @cached_property
    def equations(self) -> Equations:
        mdp = self.mdp
        matrix = matrix_of(owners(mdp.first_branch), mdp.target, mdp.floats, len(mdp.source), mdp.states)[SINKS:]
        constant = self.reward.floats[SINKS:] if self.reward else matrix @ (np.arange(mdp.states) == ONE).astype(float)
        error = rounding(int(np.diff(mdp.first_branch).max()))
        return Equations(mdp.first_choice[SINKS:] - SINKS, matrix[:, SINKS:], constant, error)

    def proper(self, policy: Ints) -> Ints:
        """`policy`, changed where it can't reach a sink. It then reaches one almost surely."""
        mdp = self.mdp
        state, branch = spans(mdp.first_branch, policy + SINKS)
        ends = reaching(state + SINKS, mdp.target[branch], np.arange(mdp.states) < SINKS)
        if ends.all():
            return policy
        return np.where(ends[SINKS:], policy, toward(mdp, np.ones(len(mdp.source), np.bool_), ends)[SINKS:] - SINKS)

    def lifted(self, policy: Ints) -> Ints:
        """A choice for each state of the whole MDP. In a MEC it heads for the one chosen way out, if there is one."""
        whole, chosen = self._whole, self._choice[policy]
        chosen = chosen[chosen != _STAY]
        exits = np.bincount(whole.source[chosen], minlength=whole.states) > 0
        lifted = self._analysis.policy.copy()
        lifted[whole.source[self._inside]] = np.flatnonzero(self._inside)
        way = toward(whole, self._inside, exits)
        lifted[way >= 0] = way[way >= 0]
        lifted[whole.source[chosen]] = chosen
        return lifted
