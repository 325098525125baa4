"""Winning regions."""

from dataclasses import replace

from memdp_storm.api.selection import is_minimised
from memdp_storm.automata.translation import objective_of
from memdp_storm.language.properties.property import Property
from memdp_storm.model.memdp import Memdp
from memdp_storm.model.question import Operator
from memdp_storm.model.transforms.reduction import reduce
from memdp_storm.model.transforms.unequal_actions import UnequalActions
from memdp_storm.solvers.qualitative.solver import Mode, QualitativeSolver
from memdp_storm.support.budget import Budget
from memdp_storm.support.errors import InputError

MODES = {Operator.ALMOST_SURE: Mode.ALMOST_SURE, Operator.LIMIT_SURE: Mode.LIMIT_SURE}


def mode_of(asked: Property) -> Mode:
    if asked.question.operator not in MODES:
        notes = ["ask almost_sure [...] or limit_sure [...]"]
        raise InputError("only a qualitative property has a winning region", asked.place, notes)
    return MODES[asked.question.operator]


def winning_states(
    model: Memdp, asked: Property, mode: Mode, unequal_actions: UnequalActions, budget: Budget
) -> list[int]:
    """The states from which, were they initial, one strategy wins in all the environments that can be there."""
    anywhere = replace(model, initial=dict(enumerate(model.transitions.present.tolist())), initial_distribution=None)
    objective = objective_of(asked.goal, asked.place, budget)
    problem = reduce(anywhere, objective, budget, complement=is_minimised(asked), unequal_actions=unequal_actions)
    solver, lost = QualitativeSolver(problem, mode, budget), set()
    for done, start in enumerate(problem.starts):
        budget.report(f"finding the winning region ({done:,} of {len(problem.starts):,} states done)")
        if not solver.wins(start.state, start.environments):
            lost.add(problem.model.valuations[start.origin].tobytes())  # where actions are seen, states have copies
    return [state for state, values in enumerate(model.valuations) if values.tobytes() not in lost]
