"""LTL formulas, through Spot, to deterministic parity automata."""

import sys

import spot

from memdp_storm.automata.parity import isolated_automaton
from memdp_storm.model.formula import Formula
from memdp_storm.model.objective import Automaton
from memdp_storm.support.budget import Budget
from memdp_storm.support.errors import LimitError, Place, option

_SPOT = spot.formula


def translate(formula: Formula, place: Place | None, budget: Budget) -> Automaton:
    def deterministic() -> spot.twa_graph:
        sys.setrecursionlimit(1_000_000)  # for this process alone; the parser has limited the nesting
        bound = _largest_step_bound(formula)
        _check_step_bound(bound, place, budget.limits.nesting)
        rewrites = bound == 0  # Spot's rewriting would undo the flat form of step bounds
        simplifier = spot.tl_simplifier(spot.tl_simplifier_options(rewrites, rewrites, rewrites))
        translator = spot.translator(simplifier)
        translator.set_type(spot.postprocessor.Parity)
        translator.set_pref(spot.postprocessor.Deterministic)
        return translator.run(_in_spot(formula))

    budget.report("translating the formula to an automaton")
    return isolated_automaton(deterministic, place, budget)


def _largest_step_bound(formula: Formula) -> int:
    if isinstance(formula, str):
        return 0
    return max([formula.first, formula.last or 0] + [_largest_step_bound(operand) for operand in formula.operands])


def _check_step_bound(bound: int, place: Place | None, limit: int) -> None:
    if bound > limit:
        notes = [
            f"inside a larger formula each step is a level of nesting, of which {limit:,} are allowed",
            f"count the steps in a variable of the model, or raise the limit with {option('--max-nesting')}",
        ]
        raise LimitError(f"the step bound {bound:,} is too large for an automaton", place, notes)


def _in_spot(formula: Formula) -> spot.formula:
    """Step bounds mean what they do in PRISM, which defines G, W and R by a negated U."""
    if isinstance(formula, str):
        return _SPOT.ap(formula)
    operands = [_in_spot(operand) for operand in formula.operands]
    left, right, bounds = operands[0], operands[-1], (formula.first, formula.last)
    match formula.connective:
        case "!":
            return _SPOT.Not(right)
        case "&":
            return _SPOT.And(operands)
        case "|":
            return _SPOT.Or(operands)
        case "=>":
            return _SPOT.Implies(left, right)
        case "<=>":
            return _SPOT.Equiv(left, right)
        case "X":
            return _SPOT.X(right)
        case "F":
            return _until(_SPOT.tt(), right, *bounds)
        case "G":
            return _SPOT.Not(_until(_SPOT.tt(), _SPOT.Not(right), *bounds))
        case "U":
            return _until(left, right, *bounds)
        case "W":
            waiting = _SPOT.And([left, _SPOT.Not(right)])
            return _SPOT.Not(_until(waiting, _SPOT.Not(_SPOT.Or(operands)), *bounds))
        case "R":
            return _SPOT.Not(_until(_SPOT.Not(left), _SPOT.Not(right), *bounds))


def _until(safe: spot.formula, goal: spot.formula, first: int, last: int | None) -> spot.formula:
    """A flat disjunction over the step of the goal.

    In this form Spot sees that an earlier deadline implies a later one. With nested X it would take a state for each
    set of pending deadlines.
    """
    if last is None:
        goal, last = _SPOT.U(safe, goal), first
    ways, so_far = [], _SPOT.tt()
    for step in range(last + 1):
        if step >= first:
            ways.append(_SPOT.And([so_far, goal]))
        so_far, safe, goal = _SPOT.And([so_far, safe]), _SPOT.X(safe), _SPOT.X(goal)
    return _SPOT.Or(ways)
