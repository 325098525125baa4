"""The contracts of Transitions and Problem, checked entry by entry."""

from memdp_storm.model.problem import LOSE, WIN
from memdp_storm.support.ragged import owners


def check_transitions(transitions):
    assert len(set(transitions.numbers)) == len(transitions.numbers)
    assert all(type(users) is int for users in transitions.users)
    for state in range(transitions.states):
        names = [transitions.action_name(choice) for choice in transitions.choices(state)]
        assert len(set(names)) == len(names) > 0
        for choice in transitions.choices(state):
            seen, having = [], 0
            for distribution in transitions.distributions(choice):
                branches, users = transitions.branches(distribution), transitions.users[distribution]
                assert users > 0 and not users & having and branches not in seen
                assert list(branches) == sorted(branches) and sum(branches.values()) == 1
                assert all(p > 0 and not users & ~transitions.present[target] for target, p in branches.items())
                seen.append(branches)
                having |= users
            assert having


def check_problem(problem):
    transitions = problem.transitions
    check_transitions(transitions)
    assert len(problem.priority) == len(problem.origin) == transitions.states
    for sink in WIN, LOSE:
        (choice,) = transitions.choices(sink)
        assert transitions.edges.of(choice) == [(sink, problem.model.everyone)]
        assert (problem.priority[sink], problem.origin[sink]) == (sink, -1)
    for choice, state in enumerate(transitions.source):
        assert sum(transitions.users[each] for each in transitions.distributions(choice)) == transitions.present[state]
        origins = [problem.origin[target] for target, _ in transitions.edges.of(choice) if target > LOSE]
        assert len(set(origins)) == len(origins)
    if problem.rewards:
        table = problem.rewards.table
        assert table.rows == len(transitions.action) and table.first_entry[2] == 0
        assert sorted(set(table.number)) == list(range(len(set(table.numbers)))) and 0 not in table.numbers
        assert not (table.users & ~transitions.enabling[owners(table.first_entry)]).any()
    if problem.draw is not None:
        assert (
            problem.starts == ((-1, problem.draw, problem.model.everyone),) and problem.draw not in transitions.target
        )
        return
    for origin, environments in problem.model.initial.items():
        starts = [start for start in problem.starts if start.origin == origin]
        assert sum(start.environments for start in starts) == environments
        assert [problem.origin[start.state] for start in starts if start.state > LOSE] in ([], [origin])
        assert all(
            start.environments and not start.environments & ~transitions.present[start.state] for start in starts
        )
