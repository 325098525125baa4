"""A sparse model of Storm's as a part of an MEMDP, with all that Storm knows of its states and choices."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from memdp_storm.model.numbers import Numbers
from memdp_storm.model.parts import Action, Part, UncheckedPart, intern, intern_floats
from memdp_storm.model.rewards import PartRewards
from memdp_storm.storm.matrices import from_bits, to_fraction
from memdp_storm.storm.model_arrays import read_column, read_labels, read_matrix, read_variables
from memdp_storm.support.errors import InputError
from memdp_storm.support.ragged import Ints
from memdp_storm.support.unique import number_keys


def count_states(model: Any, name: str) -> int:
    """Raises an error for anything that `read_part` can't take."""
    if not getattr(model, "is_sparse_model", False):
        raise InputError(f"{name} must be a sparse model of stormpy, but is of type {type(model).__name__}")
    if model.model_type.name not in ("MDP", "DTMC"):
        raise InputError(f"{name} must be an MDP or a DTMC, but its type is {model.model_type.name}")
    if model.supports_parameters or model.supports_uncertainty:
        notes = ["give one MDP for each value that you want as an environment"]
        raise InputError(f"the probabilities of {name} are parametric or intervals, not numbers", None, notes)
    return model.nr_states


def read_part(model: Any, folder: Path) -> UncheckedPart:
    """Variables that are neither integers nor Booleans are no part of a state."""
    matrix, labels = read_matrix(model, folder), read_labels(model)
    variables = {
        name: variable
        for name, variable in read_variables(model).items()
        if variable.has_integer_type() or variable.has_boolean_type()
    }
    columns = [read_column(model, variable) for variable in variables.values()] or [np.arange(model.nr_states)]
    action, actions = _actions(model, matrix.tag)
    initial = np.isin(np.arange(model.nr_states), model.initial_states)
    environment = np.zeros(model.nr_states, np.int64)
    part = Part(
        matrix.mdp, environment, np.stack(columns, axis=1), initial, action, actions, labels, rewards=_rewards(model)
    )
    booleans = {name: variable.has_boolean_type() for name, variable in variables.items()}
    return UncheckedPart(part, booleans, has_ordered_rewards=_program(model) is not None)


def _rewards(model: Any) -> dict[str, PartRewards]:
    """In the order of the PRISM program if the model knows it, and otherwise by name: Storm itself keeps no order."""
    structures = model.reward_models
    declared = [each.name for each in program.reward_models] if (program := _program(model)) else []
    rewards = {}
    for position, name in enumerate(dict.fromkeys([*declared, *sorted(structures)]), 1):
        if (structure := structures.get(name)) is None:
            continue
        if is_averaged := structure.has_transition_rewards:  # this runs in a child process, on a copy of the model
            structure.reduce_to_state_based_rewards(model.transition_matrix, False)
        by_state = structure.state_rewards if structure.has_state_rewards else [0] * model.nr_states
        by_choice = structure.state_action_rewards if structure.has_state_action_rewards else [0] * model.nr_choices
        rewards[name or f"#{position}"] = PartRewards(_exact(by_state, model), _exact(by_choice, model), is_averaged)
    return rewards


def _exact(values: Iterable[Any], model: Any) -> Numbers:
    if not model.is_exact:
        return Numbers(*intern_floats(np.fromiter(values, np.float64)))
    position, texts = intern(map(str, values))
    return Numbers(position, tuple(map(to_fraction, texts)))


def _program(model: Any) -> Any | None:
    is_known = model.has_choice_origins() and model.choice_origins.is_prism_choice_origins()
    return model.choice_origins.program if is_known else None


def _actions(model: Any, tag: Ints) -> tuple[Ints, tuple[Action, ...]]:
    """Choices with equal tags have the same commands, or if those are unknown the same labels."""
    kind, examples = number_keys(tag if model.has_choice_origins() else _label_sets(model))
    labels = _command_labels(model)

    def action_of(choice: int) -> Action:
        commands = _commands(model, choice)
        known = model.has_choice_labeling()
        names = model.choice_labeling.get_labels_of_choice(choice) if known else {labels.get(c, "") for c in commands}
        return Action("+".join(sorted(names)), ".".join(str(command + 1) for command in commands))

    index, actions = intern(map(action_of, examples.tolist()))
    return index[kind], actions


def _label_sets(model: Any) -> Ints:
    kind = np.zeros(model.nr_choices, np.int64)
    for label in sorted(model.choice_labeling.get_labels()) if model.has_choice_labeling() else ():
        kind, _ = number_keys(2 * kind + from_bits(model.choice_labeling.get_choices(label)))
    return kind


def _commands(model: Any, choice: int) -> list[int]:
    if not model.has_choice_origins():
        return []
    origins = model.choice_origins
    return list(
        origins.get_command_set(choice) if origins.is_prism_choice_origins() else origins.get_edge_index_set(choice)
    )


def _command_labels(model: Any) -> dict[int, str]:
    modules = program.modules if (program := _program(model)) else ()
    return {command.global_index: command.action_name for module in modules for command in module.commands}
