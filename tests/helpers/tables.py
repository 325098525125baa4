"""Small MEMDPs written as plain tables, and their translation to the product's arrays."""

from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from memdp_storm.model.memdp import Memdp, Transitions
from memdp_storm.model.problem import Problem, Start
from memdp_storm.support.ragged import offsets


@dataclass
class Table:
    """`delta[e][q][a]` maps successors to fractions. State 0 is the winning sink, 1 the losing one, 2 the start."""

    delta: list
    priority: list

    @property
    def environments(self):
        return range(len(self.delta))

    @property
    def states(self):
        return range(len(self.priority))


def to_transitions(delta):
    numbers, choices, actions, distributions, users, branches, targets, probabilities = {}, [], [], [], [], [], [], []
    for state, row in enumerate(delta[0]):
        choices.append(len(row))
        for action in range(len(row)):
            distinct = {}
            for environment, mdp in enumerate(delta):
                key = tuple(sorted((target, Fraction(p)) for target, p in mdp[state][action].items() if p))
                distinct[key] = distinct.get(key, 0) | 1 << environment
            actions.append(action)
            distributions.append(len(distinct))
            for key, environments in distinct.items():
                users.append(environments)
                branches.append(len(key))
                targets += [target for target, _ in key]
                probabilities += [numbers.setdefault(p, len(numbers)) for _, p in key]
    return Transitions(
        offsets(np.array(choices)),
        np.array(actions),
        offsets(np.array(distributions)),
        np.array(users, object),
        offsets(np.array(branches)),
        np.array(targets),
        np.array(probabilities),
        tuple(f"a{action}" for action in range(max(choices))),
        tuple(numbers),
    )


def to_memdp(table, start=2):
    """The table as a model with the variable `q`, the label "win" and the priorities "p"."""
    everyone = (1 << len(table.delta)) - 1
    return Memdp(
        environments=tuple(f"e{environment}" for environment in table.environments),
        transitions=to_transitions(table.delta),
        initial={start: everyone},
        variables=("q",),
        boolean=(False,),
        valuations=np.array(table.states).reshape(-1, 1),
        labels={"win": np.array([everyone * (state == 0) for state in table.states], object)},
        priorities={"p": np.array(table.priority)},
    )


def to_problem(table, start=2):
    model = to_memdp(table, start)
    origin = np.array([-1, -1, *table.states[2:]])
    return Problem(model, model.transitions, np.array(table.priority), origin, (Start(start, start, model.everyone),))
