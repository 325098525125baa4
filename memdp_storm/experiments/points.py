"""One point of an experiment: the work that a worker does, and what it sends back."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from importlib import import_module
from pathlib import Path
from typing import Any

from memdp_storm.api.arguments import timed
from memdp_storm.api.builder import Builder
from memdp_storm.api.checker import Checker, Options
from memdp_storm.api.reports.result import Result
from memdp_storm.api.selection import Selection
from memdp_storm.builders.formats import open_source
from memdp_storm.experiments.cluster import check_still_wanted
from memdp_storm.experiments.parcel import Mirror, Parcel
from memdp_storm.language.semantics.given_environments import GivenEnvironments
from memdp_storm.language.syntax.tree import Value
from memdp_storm.model.transforms.unequal_actions import UnequalActions
from memdp_storm.support.budget import Budget
from memdp_storm.support.errors import MemdpError, MemdpWarning, names_flags, naming_flags
from memdp_storm.support.output_files import keep_scratch_in, scratch_folder
from memdp_storm.support.processes import run_all

_GRACE = 1.5  # seconds after the time limit, in which a point may still report its bounds


def load_solvers() -> None:
    """Import the solvers before forking, and not in each fork, since that is slow."""
    import_module("memdp_storm.solvers.value.answers")


@dataclass(frozen=True)
class Point:
    """One combination of the constants' values in an `Experiment`, with what was found for it.

    Attributes:
        constants: The values of those that the experiment varies.
        results: A `Result` for each property, without its strategy.
        error: What ended the point before its last result, or None.
        statistics: As `Model.statistics` gives them.
        warnings: The texts of its warnings.
    """

    constants: dict[str, Value]
    results: tuple[Result, ...] = ()
    error: MemdpError | None = None
    statistics: dict[str, Any] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()


def value_if_known(result: Result) -> float | None:
    """The worst case, or the average under the prior, of a strategy that knows the environment."""
    if not result.if_known or len(result.if_known) == 1 or result.regret:
        return None
    if result.prior:
        return sum(weight * result.if_known[name] for name, weight in result.prior.items() if weight)
    return (max if result.minimises else min)(result.if_known.values())


@dataclass(frozen=True)
class Task:
    """What all the points share. It travels to the workers."""

    model: str
    constants: Mapping[str, Value]
    environments: GivenEnvironments
    selection: Selection
    options: Mapping[str, Any]  # for `Options.checked`
    unequal_actions: UnequalActions
    timeout: float | None
    budget: Budget
    parcel: Parcel = field(default_factory=Parcel)
    names_flags: bool = field(default_factory=names_flags)  # a worker words its messages for the same user

    def run(self, varied: dict[str, Value], parent_folder: Path | None = None) -> Point:
        """In a process of its own, so that neither a crash nor a hang harms the worker."""
        load_solvers()
        budget = timed(self.budget, self.timeout)
        patience = replace(budget, deadline=budget.deadline + _GRACE, progress=lambda _: check_still_wanted())
        with naming_flags(self.names_flags):
            try:
                with scratch_folder(parent_folder) as folder:
                    return run_all([lambda: self._in_child(varied, folder, budget)], patience, "checking")[0]
            except MemdpError as error:
                return Point(varied, error=error)

    def _in_child(self, varied: dict[str, Value], folder: Path, budget: Budget) -> Point:
        keep_scratch_in(folder)  # this process may be killed before it can remove its own
        mirror = self.parcel.unpacked(folder)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("ignore")
            warnings.simplefilter("always", MemdpWarning)
            point = self._check(varied, mirror, budget)
        return replace(point, warnings=tuple(mirror.restored(str(each.message)) for each in caught))

    def _check(self, varied: dict[str, Value], mirror: Mirror, budget: Budget) -> Point:
        results: list[Result] = []
        try:
            mirror.enter()
            selection = replace(self.selection, file=self.selection.file and mirror.path(self.selection.file))
            of_model, of_properties = selection.divided({**self.constants, **varied}, budget.limits)
            source = open_source(mirror.path(self.model), of_model, self.environments, budget.limits)
            properties = selection.properties(source, of_properties)
            prior = selection.prior(source, self.options["prior"], self.options["regret"])
            builder, options = Builder(source), Options.checked(source, **{**self.options, "prior": prior})
            checker = Checker(builder, self.unequal_actions, budget)
            checker.results(properties, options, lambda result: results.append(replace(result, _synthesise=None)))
        except MemdpError as error:
            place = error.place and replace(error.place, file=mirror.restored(error.place.file))
            return Point(varied, tuple(results), type(error)(error.message, place, error.notes))
        return Point(varied, tuple(results), None, builder.statistics())
