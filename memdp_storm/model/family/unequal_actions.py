"""States of a `FamilyProblem` in which members enable different actions."""

from dataclasses import replace

import numpy as np

from memdp_storm.model.family.member_sets import NOBODY, MemberSet
from memdp_storm.model.family.problem import FamilyProblem, Outcomes
from memdp_storm.model.parts import DEADLOCK
from memdp_storm.support.ragged import Ints, offsets, owners, spans


def unequal_members(problem: FamilyProblem, most: int) -> list[MemberSet]:
    """For up to `most` choices that some members disable: the set of those members, and that of each outcome."""
    sets, outcomes, disabling = problem.family.sets, problem.outcomes, _enabling(problem)[1]
    found = []
    for choice in np.flatnonzero(disabling != NOBODY)[:most].tolist():
        rows = slice(*problem.first_outcome[choice : choice + 2])
        present = problem.family.present[problem.origin[problem.source[choice]]]
        found += [int(disabling[choice]), *(sets.meet(tag, present) for tag in outcomes.tag[rows].tolist())]
    return found


def with_losing_actions(problem: FamilyProblem, forfeit: float) -> FamilyProblem:
    """A disabled action ends the run with the reward `forfeit`, except in a deadlock: there any action is the loop."""
    sets, outcomes, source = problem.family.sets, problem.outcomes, problem.source
    disabling = _enabling(problem)[1]
    if (disabling == NOBODY).all():
        return problem
    is_loop = np.isin(problem.action, np.flatnonzero(np.array(problem.family.actions) == DEADLOCK.label))
    is_dropped = is_loop & (np.diff(problem.first_choice)[source] > 1)
    kept, loops = (np.flatnonzero(is_dropped[problem.choice] == each) for each in (False, True))
    owner, other = spans(problem.first_choice, source[problem.choice[loops]])
    loops, other = loops[owner[~is_dropped[other]]], other[~is_dropped[other]]
    looping = outcomes.take(loops)._replace(tag=sets.meets(outcomes.tag[loops], disabling[other]))
    losing = sets.meets(disabling, sets.complements(sets.unions(other, looping.tag, len(source))))
    lost = np.flatnonzero((losing != NOBODY) & ~is_dropped)
    choice = np.concatenate([problem.choice[kept], other, lost])
    outcomes = Outcomes.joined(outcomes.take(kept), looping, Outcomes.final(losing[lost], forfeit))
    payoffs = problem.payoffs._replace(floor=min(problem.payoffs.floor, forfeit))
    return replace(problem.with_outcomes(source[choice], problem.action[choice], outcomes), payoffs=payoffs)


def observing_actions(problem: FamilyProblem) -> FamilyProblem:
    """The problem with a copy of each state for each set of actions that is enabled there."""
    sets, (enabling, disabling) = problem.family.sets, _enabling(problem)
    parts: dict[int, list[MemberSet]] = {}
    for state in np.unique(problem.source[disabling != NOBODY]).tolist():
        tags = enabling[problem.first_choice[state] : problem.first_choice[state + 1]].tolist()
        parts[state] = [sets.union(tags)]
        for tag in tags:
            halves = (sets.meet(part, side) for part in parts[state] for side in (tag, sets.complement(tag)))
            parts[state] = [half for half in halves if half != NOBODY]
    if not parts:
        return problem
    copies = np.zeros(problem.states, np.int64)
    copies[list(parts)] = [len(each) for each in parts.values()]
    first_copy, members = offsets(copies), np.array([part for each in parts.values() for part in each])
    is_divided = np.append(copies > 0, np.zeros(len(members), np.bool_))

    def divided(tag: Ints, state: Ints) -> tuple[Ints, Ints, Ints]:
        """Split each tag among the copies of its state. For each part: its tag's position, its members, its copy."""
        whole, split = np.flatnonzero(~is_divided[state]), np.flatnonzero(is_divided[state])
        owner, copy = spans(first_copy, state[split])
        some = sets.meets(tag[split[owner]], members[copy])
        owner, copy, some = owner[some != NOBODY], copy[some != NOBODY], some[some != NOBODY]
        return np.append(whole, split[owner]), np.append(tag[whole], some), np.append(state[whole], copy + len(copies))

    row, tag, state = divided(problem.outcomes.tag, problem.source[problem.choice])
    action, outcomes = problem.action[problem.choice[row]], problem.outcomes.take(row)._replace(tag=tag)
    while len(pending := np.flatnonzero(is_divided[outcomes.target])):  # one branch of each outcome at a time
        rows, position = np.unique(owners(outcomes.first_branch)[pending], return_index=True)
        owner, tag, target = divided(outcomes.tag[rows], outcomes.target[pending[position]])
        new = outcomes.take(rows[owner])._replace(tag=tag)
        new.target[new.first_branch[:-1] + (pending[position] - outcomes.first_branch[rows])[owner]] = target
        rest = np.setdiff1d(np.arange(len(state)), rows, assume_unique=True)
        outcomes, order = Outcomes.joined(outcomes.take(rest), new), np.append(rest, rows[owner])
        state, action = state[order], action[order]
    _, start_tag, start = divided(problem.start_tag, problem.start)
    origin = np.append(problem.origin, problem.origin[owners(first_copy)])
    problem = replace(problem, origin=origin, start=start, start_tag=start_tag).with_outcomes(state, action, outcomes)
    enabled = (tuple(sorted(problem.action_names(each))) for each in range(problem.states))
    return replace(problem, enabled=np.fromiter(enabled, object, problem.states))


def _enabling(problem: FamilyProblem) -> tuple[Ints, Ints]:
    """By choice, the members that may be in its state and enable it, and those that enable only other choices."""
    sets, source = problem.family.sets, problem.source
    enabling = sets.unions(problem.choice, problem.outcomes.tag, len(source))
    differs = np.isin(source, source[enabling != enabling[problem.first_choice[source]]])
    enabling[differs] = sets.meets(enabling[differs], problem.family.present[problem.origin[source[differs]]])
    disabling, anyone = np.full(len(source), NOBODY), sets.unions(source[differs], enabling[differs], problem.states)
    disabling[differs] = sets.meets(anyone[source[differs]], sets.complements(enabling[differs]))
    return enabling, disabling
