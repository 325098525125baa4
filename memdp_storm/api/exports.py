"""Which export a format, a strategy and a property ask for."""

import os
import warnings
from contextlib import suppress
from pathlib import Path
from typing import Literal, TypeAlias

from memdp_storm.api.builder import Builder
from memdp_storm.api.destinations import check_writable
from memdp_storm.api.regions import MODES, winning_states
from memdp_storm.builders.source import Source
from memdp_storm.export import writers
from memdp_storm.export.picture import check_drawable
from memdp_storm.language.properties.property import Property
from memdp_storm.model.transforms.unequal_actions import UnequalActions
from memdp_storm.strategy.graph import DefaultActions
from memdp_storm.strategy.policy import Policy
from memdp_storm.strategy.strategy import Strategy
from memdp_storm.support.budget import Budget
from memdp_storm.support.errors import InputError, LimitError, MemdpWarning, Place, TimeLimitError, option
from memdp_storm.verifier.default_actions import default_actions

Format: TypeAlias = Literal["prism", "drn", "pomdp", "dot", "table"]

_LEGEND_SECONDS = 10  # a picture is of use without its default actions, so it doesn't wait long for a large model


def export(
    builder: Builder,
    format: Format,
    path: str,
    strategy: Strategy | Policy | None,
    asked: Property | None,
    unequal_actions: UnequalActions,
    budget: Budget,
) -> list[Path]:
    source = builder.source
    if asked and (format != "dot" or strategy):
        raise InputError("a property only serves to colour the picture of a model", notes=["leave it out here"])
    if format in ("pomdp", "dot", "table") or os.path.isfile(path):
        check_writable(path, [source.name, strategy.path if strategy else None])
    if format == "pomdp":
        if strategy:
            notes = ["its formats are prism, drn, dot and table"]
            raise InputError("a strategy can't be exported as a POMDP", notes=notes)
        return writers.write_pomdp(source, path, budget)
    if isinstance(strategy, Policy):
        strategy = strategy.on(builder.whole(budget), budget)
    if format == "table":
        if strategy is None:
            raise InputError("a table shows a strategy, and none is given", notes=[f"add {option('--strategy')}"])
        return writers.write_strategy_table(strategy, _defaults_of_table(builder, strategy, budget), path)
    if format == "dot":
        return (
            writers.write_strategy_picture(strategy, _defaults_of_picture(builder, strategy, budget), path)
            if strategy
            else _draw(builder, path, asked, unequal_actions, budget)
        )
    _check_model_survives(source, format, path)
    if strategy:
        return writers.write_chains(strategy, builder.whole(budget), format, path, budget)
    return writers.write_environments(source, format, path, budget)


def _defaults_of_table(builder: Builder, strategy: Strategy, budget: Budget) -> DefaultActions:
    reason = "the strategy's environments are not listed"
    if strategy.family is None:
        try:
            return default_actions(strategy, builder.whole(budget), budget)
        except TimeLimitError:
            raise
        except LimitError as error:
            reason = error.message
    message = f"the table has no rows for the states without a node, which get the first action by name: {reason}"
    warnings.warn(message, MemdpWarning, stacklevel=4)
    return {}


def _defaults_of_picture(builder: Builder, strategy: Strategy, budget: Budget) -> DefaultActions:
    """Empty if the model is too large or is not the strategy's. The legend then only states the rule."""
    if strategy.family is None:
        with suppress(InputError, LimitError):
            short = budget.within(min(_LEGEND_SECONDS, budget.remaining / 2))
            return default_actions(strategy, builder.whole(short), short)
    return {}


def _check_model_survives(source: Source, format: writers.Format, path: str) -> None:
    model, folder = Path(os.path.realpath(source.name)), Path(os.path.realpath(path))
    if model in writers.files_in(folder, source.environments, format) or (format == "drn" and model == folder):
        raise InputError("this export would overwrite the model", Place(path), ["name another folder"])


def _draw(
    builder: Builder, path: str, asked: Property | None, unequal_actions: UnequalActions, budget: Budget
) -> list[Path]:
    """Both regions of the property's objective are coloured, whatever its question."""
    model = builder.whole(budget)
    check_drawable(model)
    if asked is None:
        return writers.write_model_picture(model, path)
    labelled = builder.whole(budget, asked.atoms)
    with builder.placing_errors(asked):
        regions = {
            f"{mode.value} winning": set(winning_states(labelled, asked, mode, unequal_actions, budget))
            for mode in MODES.values()
        }
    return writers.write_model_picture(labelled, path, regions)
