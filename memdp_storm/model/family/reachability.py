"""From which states each member of a family can reach a goal."""

import heapq
from itertools import count

import numpy as np

from memdp_storm.graph.components import scc_numbers
from memdp_storm.model.family.member_sets import NOBODY, MemberSets
from memdp_storm.model.family.problem import Outcomes
from memdp_storm.support.budget import Budget
from memdp_storm.support.ragged import Ints, offsets_of, owners


def members_reaching(sets: MemberSets, source: Ints, outcomes: Outcomes, goal: Ints, budget: Budget) -> Ints:
    """By state, the members with a path of `outcomes` to a state whose `goal` holds them. `source` is by outcome.

    An SCC is finished before those that lead to it. The members that can get there at all have a far smaller diagram
    than those that can within some number of steps.
    """
    order = np.argsort(outcomes.target, kind="stable")
    row, first = owners(outcomes.first_branch)[order], offsets_of(outcomes.target, len(goal)).tolist()
    scc = scc_numbers(source[row], outcomes.target[order], len(goal)).tolist()
    edges, reaching = list(zip(source[row].tolist(), outcomes.tag[row].tolist(), strict=True)), goal.tolist()
    queued, arrival = set(np.flatnonzero(goal != NOBODY).tolist()), count(1)
    queue = sorted((scc[state], 0, state) for state in queued)
    while queue:
        budget.check()
        queued.remove(state := heapq.heappop(queue)[2])
        for before, tag in edges[first[state] : first[state + 1]]:
            if (new := sets.meet(sets.meet(tag, reaching[state]), sets.complement(reaching[before]))) != NOBODY:
                reaching[before] = sets.union([reaching[before], new])
                if before not in queued:
                    queued.add(before)
                    heapq.heappush(queue, (scc[before], next(arrival), before))
    return np.array(reaching, np.int64)
