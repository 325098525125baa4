"""A counting argument that refutes large knowledge sets without trying their subsets."""

from itertools import groupby

from memdp_storm.model.problem import WIN
from memdp_storm.solvers.qualitative.arena import Arena, Choice
from memdp_storm.support.budget import Budget


def capacities(arena: Arena, budget: Budget) -> list[int]:
    """For each state, a bound on the number of environments that can be won together from it.

    A winning state has a choice after which every successor wins. Where staying in its SCC loses, some state of
    the SCC even has such a choice that is not silent, since silent ones leave the belief as it is.
    """
    capacity = [winners.bit_count() for winners in arena.winners]
    scc_of = arena.scc.__getitem__
    for _, group in groupby(sorted(range(len(capacity)), key=scc_of), scc_of):
        states, eventful = [state for state in group if state != WIN and capacity[state]], 0
        for state in states:
            budget.check()
            loads = [(_carried(arena, choice, capacity), choice) for choice in arena.choices(state)]
            capacity[state] = max(load for load, _ in loads)
            for load, choice in loads:
                if load > eventful and not _is_silent(arena, state, choice):
                    eventful = load
        if all(arena.priority[state] % 2 for state in states):
            for state in states:
                capacity[state] = min(capacity[state], eventful)
    return capacity


def _carried(arena: Arena, choice: Choice, capacity: list[int]) -> int:
    """A bound on the number of environments that can be won together after the choice.

    Those that share a distribution, or just a successor, arrive together, so the successor's capacity limits them.
    If the choice is deterministic in each environment, the two conditions are the same.
    """
    transitions, total = arena.transitions, 0
    distributions = transitions.distributions(choice.number)
    if transitions.first_branch[distributions.stop] - transitions.first_branch[distributions.start] == len(
        distributions
    ):
        return sum([min(capacity[target], (having & choice.able).bit_count()) for target, having, _ in choice.edges])
    for distribution in distributions:
        first, last = transitions.first_branch[distribution : distribution + 2]
        room = min(capacity[target] for target in transitions.target[first:last].tolist())
        total += min(room, (transitions.users[distribution] & choice.able).bit_count())
    return min(total, *(capacity[target] + (choice.able & ~having).bit_count() for target, having, _ in choice.edges))


def _is_silent(arena: Arena, state: int, choice: Choice) -> bool:
    """Whether the choice stays in the SCC, and is the same in all environments."""
    staying = all(arena.scc[target] == arena.scc[state] for target, _, _ in choice.edges)
    return staying and len(arena.transitions.distributions(choice.number)) == 1
