"""The objective for a property's goal. Spot is imported only for the goals that need an automaton."""

from dataclasses import replace

from memdp_storm.model.formula import Formula, Goal, HoaFile, Temporal
from memdp_storm.model.objective import Conjunction, ExpectedReward, Objective, Parity, Until
from memdp_storm.support.budget import Budget
from memdp_storm.support.errors import InputError, Place, UnsupportedError


def objective_of(goal: Goal, place: Place | None, budget: Budget) -> Objective:
    if isinstance(goal, Parity | ExpectedReward):
        return goal
    if isinstance(goal, HoaFile):
        _require_spot("reading an automaton", place)
        from memdp_storm.automata.hoa import read_automaton

        return read_automaton(goal.path, budget)
    if until := as_until(goal):
        return until
    if _bounds_a_reward(goal):
        raise UnsupportedError("a reward bound inside an LTL formula is not supported", place)
    _require_spot("this LTL formula", place)
    from memdp_storm.automata.ltl import translate

    return translate(goal, place, budget)


def as_until(formula: Formula) -> Until | None:
    """The formula as one `Until`, if it is a single temporal operator over labels, negated or not."""
    negated = False
    while isinstance(formula, Temporal) and formula.connective == "!":
        formula, negated = formula.operands[0], not negated
    match formula:
        case str(label):
            return Until(None, label, 0, 0, negated)
        case Temporal("X", (str(label),)):
            return Until(None, label, 1, 1, negated)
        case Temporal("F", (str(goal),)):
            until = Until(None, goal)
        case Temporal("G", (str(safe),)):
            until = Until(None, _neither(safe), negated=True)
        case Temporal("U", (str(safe), str(goal))):
            until = Until(safe, goal)
        case Temporal("W", (str(safe), str(goal))):
            until = Until(Conjunction((safe,), (goal,)), _neither(safe, goal), negated=True)
        case Temporal("R", (str(release), str(safe))):
            until = Until(_neither(release), _neither(safe), negated=True)
        case _:
            return None
    return replace(
        until, first=formula.first, last=formula.last, negated=until.negated != negated, reward=formula.reward
    )


def _bounds_a_reward(formula: Formula) -> bool:
    return isinstance(formula, Temporal) and (
        formula.reward is not None or any(map(_bounds_a_reward, formula.operands))
    )


def _neither(*labels: str) -> Conjunction:
    return Conjunction(failing=labels)


def _require_spot(purpose: str, place: Place | None) -> None:
    try:
        from spot import acd_transform  # noqa: F401  (another package is also called spot)
    except ImportError:
        notes = [
            "F, G and U over state formulas, and parity, work without it",
            "on x86-64 Linux below Python 3.14: pip install spottl (in a clone of the project: pip install '.[ltl]')",
            "elsewhere: conda install -c conda-forge spot, or build it with its Python bindings (spot.lre.epita.fr)",
        ]
        raise InputError(f"{purpose} needs Spot, which is not installed", place, notes) from None
