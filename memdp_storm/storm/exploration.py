"""Having Storm explore a model. Call this in a child process: Storm prints, and can't be interrupted."""

import os
import resource
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import stormpy

from memdp_storm.graph.mdp import Mdp
from memdp_storm.storm.model_arrays import read_column, read_labels, read_matrix, read_variables
from memdp_storm.support.errors import InputError, Place
from memdp_storm.support.ragged import Flags, Ints
from memdp_storm.support.unique import number_keys

STOP, OUT_OF_BOUNDS, UNEXPLORED = "stop", "out_of_bounds", "unexplored"  # labels
_STACK = 120 << 20  # bytes: Storm walks expressions recursively


@dataclass(frozen=True, eq=False)
class Exploration:
    """States come in breadth-first order. Those that are not expanded have a self-loop, without label or commands."""

    mdp: Mdp  # with weights for probabilities, as the program has them
    columns: dict[str, Ints]
    labels: dict[str, Flags]
    origin: Ints  # by choice: an index into the two below
    actions: tuple[str, ...]  # if commands were not asked for
    commands: tuple[tuple[int, ...], ...]  # if they were: their positions in the program

    def label(self, name: str) -> Flags:
        return self.labels.get(name, np.zeros(self.mdp.states, np.bool_))


@contextmanager
def storm_errors(failure: str, place: Place | None, notes: Sequence[str] = ()) -> Iterator[None]:
    """Storm's exceptions become our errors."""
    try:
        yield
    except (RuntimeError, stormpy.exceptions.StormError) as error:
        reason = " ".join(str(error).split("Exception: ", 1)[-1].split())
        if "bad_alloc" in reason:
            raise MemoryError from None
        raise InputError(failure, place, [f"the reason: {reason[:300]}", *notes]) from None


def build_floats(description: Any, options: Any, states: int) -> Any:
    """The model in floating point. If it has more than `states` states, some have the label UNEXPLORED."""
    exploration = stormpy.developer.ExplicitModelBuilderOptions[float]()
    exploration.exploration_state_limit = min(states + 1, 2**32 - 1)
    description = stormpy.io.SymbolicModelDescription(description)
    return stormpy.developer.make_explicit_model_builder[float](description, options, None, exploration).build()


def explore(
    text: str, columns: Sequence[str], folder: Path, *, states: int, exact: bool, commands: bool
) -> Exploration:
    """Explore a PRISM program, but not beyond its label STOP, nor much beyond `states` states."""
    with suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_STACK, (_STACK, resource.getrlimit(resource.RLIMIT_STACK)[1]))
    path = folder / f"{os.getpid()}.prism"
    path.write_text(text)
    if not exact or _exceeds(path, states):
        model = build_floats(*_prepare(path, commands), states)
    else:
        program, options = _prepare(path, commands)
        model = stormpy.build_model[stormpy.Rational](program, options=options)
    path.unlink()
    return _read(model, columns, folder)


def _exceeds(path: Path, states: int) -> bool:
    """An exact build takes no limit, so one in floating point goes ahead, unless it can't read the numbers."""
    with suppress(RuntimeError):
        return build_floats(*_prepare(path, commands=False), states).nr_states > states
    return False


def _prepare(path: Path, commands: bool) -> tuple[Any, Any]:
    """A program and its options, which serve for one build."""
    program = stormpy.parse_prism_program(path, simplify=False)
    options = stormpy.BuilderOptions(stormpy.parse_properties(f'Pmax=? [F "{STOP}"]', program))
    options.set_build_state_valuations()
    options.set_add_out_of_bounds_state()
    options.set_build_choice_origins(commands)
    options.set_build_choice_labels(not commands)
    return program, options


def _read(model: Any, columns: Sequence[str], folder: Path) -> Exploration:
    matrix, variables = read_matrix(model, folder), read_variables(model)
    values = {name: read_column(model, variables[name]) for name in columns}
    if not model.has_choice_origins():
        return Exploration(matrix.mdp, values, read_labels(model), matrix.tag, matrix.tags, ())
    origin, examples = number_keys(matrix.tag)
    commands = tuple(tuple(model.choice_origins.get_command_set(choice)) for choice in examples.tolist())
    return Exploration(matrix.mdp, values, read_labels(model), origin, (), commands)
