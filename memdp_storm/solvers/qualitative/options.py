"""Choices as they look with a given knowledge, and the end components and attractors of their small graphs.

`graph.components` finds MECs too, in arrays. A search has tens of thousands of graphs of a few states, and on eight
states the dictionaries here take 0.03 ms, and the arrays 0.8 ms.
"""

import heapq
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import NamedTuple, TypeAlias

from memdp_storm.graph.components import strong_components
from memdp_storm.support.bit_sets import EnvironmentSet

Subproblem: TypeAlias = tuple[int, EnvironmentSet]  # a state, and the knowledge there


class Option(NamedTuple):
    """A choice, as it looks with a given knowledge."""

    state: int
    choice: int
    inner: dict[int, float]  # the successors that all those environments have, each with its effort
    exits: list[Subproblem]  # the other successors: smaller problems
    leaving: EnvironmentSet  # the environments that have an exit
    largest_exit: int  # the largest knowledge of an exit that is not yet known to win


Options: TypeAlias = dict[int, list[Option]]  # by state
Policy: TypeAlias = dict[int, Option]  # by state


def entrances(options: Options) -> dict[int, list[Option]]:
    """For each state, the options that have it as an inner successor."""
    into: dict[int, list[Option]] = {}
    for some in options.values():
        for option in some:
            for successor in option.inner:
                into.setdefault(successor, []).append(option)
    return into


def closed_part(options: Options) -> Options:
    """The largest part of `options` in which every state has an option and no inner successor lies outside."""
    into = entrances(options)
    left = {state: len(some) for state, some in options.items()}
    outside = [state for state in into if not left.get(state)]
    dropped: set[int] = set()
    while outside:
        for option in into.get(outside.pop(), ()):
            if option.choice not in dropped:
                dropped.add(option.choice)
                left[option.state] -= 1
                if not left[option.state]:
                    outside.append(option.state)
    return {
        state: some if left[state] == len(some) else [option for option in some if option.choice not in dropped]
        for state, some in options.items()
        if left[state]
    }


def end_components(options: Options, tick: Callable[[], None]) -> Iterator[Options]:
    """The maximal end components of the inner successors; exits are ignored."""
    parts = [options]
    while parts:
        tick()
        part = closed_part(parts.pop())
        successors = {state: {t for option in some for t in option.inner} for state, some in part.items()}
        for states in strong_components(part, successors.__getitem__):
            inside = set(states)
            if all(successors[state] <= inside for state in states):
                yield {state: part[state] for state in states}
            elif len(states) > 1 or states[0] in successors[states[0]]:
                parts.append({state: part[state] for state in states})


def winning_cycle(component: Options, priority: Callable[[int], int], tick: Callable[[], None]) -> Policy | None:
    """A policy on an end component within `component` that sees an even least priority again and again."""
    parts = [component]
    while parts:
        part = parts.pop()
        least = min(map(priority, part))
        if least % 2 == 0:
            return attractor(part, [with_smallest_exits(part[state]) for state in part if priority(state) == least])
        parts += end_components({state: some for state, some in part.items() if priority(state) > least}, tick)
    return None


def with_smallest_exits(options: Iterable[Option]) -> Option:
    return min(options, key=lambda option: option.largest_exit)


def attractor(options: Options, seeds: Iterable[Option], settled: Iterable[int] = ()) -> Policy:
    """An option for each state that can reach a seed or a settled state: the smallest exits, then the least effort.

    Under this policy, and within a closed part, a seed is played or a settled state is met with probability 1.
    """
    into = entrances(options)
    done = set(settled)
    queue = [(option.largest_exit, 0.0, option.choice, option) for option in seeds]
    queue += [(o.largest_exit, o.inner[t], o.choice, o) for t in done for o in into.get(t, ()) if o.state not in done]
    heapq.heapify(queue)
    policy: Policy = {}
    while queue:
        largest_exit, distance, _, chosen = heapq.heappop(queue)
        if (state := chosen.state) in done:
            continue
        done.add(state)
        policy[state] = chosen
        for option in into.get(state, ()):
            if option.state not in done:
                entry = (max(largest_exit, option.largest_exit), distance + option.inner[state], option.choice, option)
                heapq.heappush(queue, entry)
    return policy


def choices_of(policy: Mapping[int, Option]) -> dict[int, int]:
    return {state: option.choice for state, option in policy.items()}
