"""Building a model as far as a question needs it, and keeping account of that."""

import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np

from memdp_storm.automata.translation import objective_of
from memdp_storm.builders.source import Source
from memdp_storm.language.properties.property import Property
from memdp_storm.language.syntax.tree import Expression
from memdp_storm.model.family.family import Family
from memdp_storm.model.memdp import Memdp, Transitions
from memdp_storm.model.objective import ExpectedReward, Objective
from memdp_storm.model.problem import Problem
from memdp_storm.model.transforms.reduction import reduce
from memdp_storm.model.transforms.unequal_actions import UnequalActions, UnequalActionsError
from memdp_storm.support.budget import Budget
from memdp_storm.support.errors import InputError, UnsupportedError
from memdp_storm.support.ragged import owners


class Builder:
    """Builds from one source, and records the time spent and the largest build for `statistics`."""

    def __init__(self, source: Source) -> None:
        self.source = source
        self.seconds = 0.0  # spent building
        self._largest: Transitions | Family | None = None

    def whole(self, budget: Budget, atoms: Mapping[str, Expression] | None = None) -> Memdp:
        """Every reachable state, with all the model's labels and priorities."""
        return self._build(atoms or {}, None, budget)

    def needed_for(self, asked: Property, budget: Budget) -> Memdp:
        """The states up to where the property's objective is decided, with the labels and rewards that it names."""
        return self.with_objective(asked, budget)[0]

    def with_objective(self, asked: Property, budget: Budget) -> tuple[Memdp, Objective]:
        objective = objective_of(asked.goal, asked.place, budget)
        return self._build(asked.atoms, objective, budget), objective

    def family(self, asked: Property | None, budget: Budget) -> Family:
        """What `needed_for` gives, or `whole` without a property, with the environments not listed."""
        atoms, objective = (asked.atoms, objective_of(asked.goal, asked.place, budget)) if asked else ({}, None)
        with self._timed():
            family = self.source.family(atoms, objective, budget)
        self._note(family, is_whole=asked is None)
        return family

    def problem(self, asked: Property, budget: Budget, complement: bool, unequal_actions: UnequalActions) -> Problem:
        model, objective = self.with_objective(asked, budget)
        with self.placing_errors(asked):
            return reduce(model, objective, budget, complement=complement, unequal_actions=unequal_actions)

    def require_chain(self, asked: Property, budget: Budget) -> None:
        """Refuse `P=?` and `R=?` if an environment has two choices in one state."""
        model = self.needed_for(asked, budget)
        graph = model.transitions
        # The sets of environments are bit masks, so their sum is their union exactly if they are disjoint.
        sums = np.zeros(graph.states, object)
        np.add.at(sums, graph.source[owners(graph.first_distribution)], graph.users)
        for state in np.flatnonzero(sums != graph.present)[:1].tolist():
            letter, what = ("R", "reward") if isinstance(asked.goal, ExpectedReward) else ("P", "probability")
            notes = [
                f"there is a choice in state {model.describe(state)}",
                f"ask {letter}max=? for the highest {what}, or {letter}min=? for the lowest",
            ]
            message = f"{letter}=? has no meaning for an MDP: the {what} depends on the strategy"
            raise UnsupportedError(message, asked.place, notes)

    @contextmanager
    def placing_errors(self, asked: Property) -> Iterator[None]:
        """A reduction knows no text, so its errors get their place here."""
        try:
            yield
        except InputError as error:
            place = self.source.place_of(error) if isinstance(error, UnequalActionsError) else asked.place
            kind = UnsupportedError if isinstance(error, UnsupportedError) else InputError
            raise kind(error.message, place, error.notes) from None

    def statistics(self) -> dict[str, Any]:
        """The size of the largest build so far, with None for what only a build can tell."""
        graph = self._largest
        return {
            "states": graph and graph.states,
            "choices": graph and len(graph.action),
            "transitions": graph and _count_transitions(graph),
            "environments": self.source.size,
            "seconds": round(self.seconds, 4),
        }

    def _build(self, atoms: Mapping[str, Expression], objective: Objective | None, budget: Budget) -> Memdp:
        with self._timed():
            model = self.source.build(atoms, objective, budget)
        self._note(model.transitions, is_whole=objective is None)
        return model

    @contextmanager
    def _timed(self) -> Iterator[None]:
        start = time.monotonic()
        try:
            yield
        finally:
            self.seconds += time.monotonic() - start

    def _note(self, graph: Transitions | Family, *, is_whole: bool) -> None:
        if is_whole or self._largest is None or graph.states > self._largest.states:
            self._largest = graph


def _count_transitions(graph: Transitions | Family) -> int:
    """The triples of state, action and successor that some environment has. `edges` would cost far more."""
    choice = owners(graph.first_distribution)[owners(graph.first_branch)]
    return int(np.count_nonzero(np.diff(np.sort(choice * graph.states + graph.target)))) + 1
