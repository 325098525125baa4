"""The MDP of an adversary that picks the outcomes against a randomised policy, and gains what the player loses.

A member can't depend on the policy's draw. So where there is one, the adversary first picks a *cell*: a set of members
that agree on the outcome of as many of the state's choices as is cheap to arrange. The draw then leads to a further
state, with the cell's outcome of the drawn choice or, if it has no single one, with all of them.
"""

from typing import NamedTuple

import numpy as np

from memdp_storm.model.family.member_sets import NOBODY
from memdp_storm.model.family.problem import FamilyProblem, Outcomes
from memdp_storm.model.family.reward_mdp import RewardMdp
from memdp_storm.support.ragged import Flags, Floats, Ints, best_of_rows, offsets, offsets_of, spans

_MOST_PAIRS = 32  # of a state's cells and a choice's outcomes, for the choice to split the cells


class _Cells(NamedTuple):
    """The cells of a state cover the members that can reach it."""

    state: Ints
    tag: Ints
    rank: Ints  # the position of the outcome that contains the cell, in the state's choice with the most outcomes


def adversary_of(problem: FamilyProblem, chances: Floats) -> RewardMdp:
    """Its first states are the problem's. `chances` has the probability of each choice."""
    choice, first, sizes = problem.choice, problem.first_outcome, np.diff(problem.first_outcome)
    outcomes = problem.outcomes.take(np.lexsort((problem.outcomes.tag, choice)))
    tag, rank = outcomes.tag, np.arange(len(choice)) - first[choice]
    is_drawing = np.diff(problem.first_choice) > 1
    drawing, is_drawn = np.flatnonzero(is_drawing), is_drawing[problem.source]

    finest = best_of_rows(problem.first_choice, sizes.astype(np.float64))
    differs = tag != tag[first[finest[problem.source[choice]]] + rank]
    is_alike = (np.bincount(choice, differs) == 0) & (sizes == sizes[finest[problem.source]])
    owner, row = spans(first, finest[drawing])
    cells = _Cells(drawing[owner], tag[row], rank[row])
    cells, has_split = _split(problem, tag, cells, is_drawn & ~is_alike & (sizes > 1))

    cell, drawn = spans(problem.first_choice, cells.state)
    picked, unknown = is_alike[drawn] * cells.rank[cell], np.flatnonzero(has_split[drawn])
    pair, row, _ = _overlaps(problem, tag, cells.tag[cell[unknown]], drawn[unknown])
    picked[unknown[pair]] = rank[row]

    is_bound = is_alike | has_split
    further = problem.states + offsets(np.where(is_drawn, np.where(is_bound, sizes, 1), 0))  # by choice: its first
    never, branches = np.zeros(len(cells.tag), np.bool_), (further[drawn] + picked, chances[drawn])
    draws = Outcomes(cells.tag, np.zeros(len(never)), never, never, offsets_of(cell, len(never)), *branches)
    source = np.where(is_drawn[choice], further[choice] + is_bound[choice] * rank, problem.source[choice])
    source = np.append(source, cells.state)
    outcomes = Outcomes.joined(outcomes._replace(reward=0.0 - outcomes.reward), draws)
    order = np.argsort(source, kind="stable")
    return RewardMdp(int(further[-1]), source[order], outcomes.take(order), problem.payoffs.negated())


def _split(problem: FamilyProblem, tag: Ints, cells: _Cells, waiting: Flags) -> tuple[_Cells, Flags]:
    """The cells, split by the tags of those `waiting` choices for which that is cheap, and which choices these are."""
    has_split, sizes, choices = np.zeros_like(waiting), np.diff(problem.first_outcome), np.flatnonzero(waiting)
    while True:
        counts = np.bincount(cells.state, minlength=problem.states)
        choices = choices[~has_split[choices] & (counts[problem.source[choices]] * sizes[choices] <= _MOST_PAIRS)]
        if not len(choices):
            return cells, has_split
        states, first = np.unique(problem.source[choices], return_index=True)
        splitting = np.full(problem.states, -1)
        splitting[states], has_split[choices[first]] = choices[first], True
        kept, split = np.flatnonzero(splitting[cells.state] < 0), np.flatnonzero(splitting[cells.state] >= 0)
        owner, _, common = _overlaps(problem, tag, cells.tag[split], splitting[cells.state[split]])
        parent = np.append(kept, split[owner])
        cells = _Cells(cells.state[parent], np.append(cells.tag[kept], common), cells.rank[parent])


def _overlaps(problem: FamilyProblem, tag: Ints, members: Ints, choices: Ints) -> tuple[Ints, Ints, Ints]:
    """Three parallel arrays: an index i, an outcome of `choices[i]`, and the non-empty part of `members[i]` with it."""
    owner, row = spans(problem.first_outcome, choices)
    common = problem.family.sets.meets(members[owner], tag[row])
    return owner[common != NOBODY], row[common != NOBODY], common[common != NOBODY]
