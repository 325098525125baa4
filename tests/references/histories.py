"""The value of an acyclic MEMDP, from a linear programme over its histories (the sequence form)."""

import numpy as np
from scipy.optimize import linprog
from scipy.sparse import dok_array

WIN, LOSE = 0, 1


def history_value(table, start=2, prior=None):
    """The best worst-environment probability of reaching state 0, or the best average under `prior`, within 1e-9.

    There is a variable for each history and action: the product of the strategy's own probabilities along it.
    """
    if start in (WIN, LOSE):
        return float(start == WIN)
    gains, flows = [], []  # by variable: what it wins in each environment; by history: its parent and its variables
    waiting = [(start, None, [1] * len(table.delta))]
    while waiting:
        state, parent, chance = waiting.pop()
        flows.append((parent, range(len(gains), len(gains) + len(table.delta[0][state]))))
        for action, variable in enumerate(flows[-1][1]):
            distributions = [mdp[state][action] for mdp in table.delta]
            after = {
                target: [before * each.get(target, 0) for before, each in zip(chance, distributions, strict=True)]
                for target in {WIN}.union(*distributions)
            }
            gains.append(after[WIN])
            waiting += [(target, variable, each) for target, each in after.items() if target > LOSE and any(each)]

    value = len(gains)
    equations = dok_array((len(flows), value + 1))
    for row, (parent, variables) in enumerate(flows):
        equations[row, list(variables)] = 1
        if parent is not None:
            equations[row, parent] = -1
    wins = np.array(gains, float).T
    if prior is not None:
        wins = np.array([prior], float) @ wins
    result = linprog(
        c=[0] * value + [-1],
        A_ub=np.column_stack([-wins, np.ones(len(wins))]),
        b_ub=np.zeros(len(wins)),
        A_eq=equations.tocsr(),
        b_eq=[parent is None for parent, _ in flows],
        options={"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10},
    )
    assert result.success, result.message
    return -result.fun
