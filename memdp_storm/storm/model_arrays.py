"""Reading Storm's sparse models into arrays."""

import tarfile
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import stormpy

from memdp_storm.graph.mdp import Mdp
from memdp_storm.model.parts import intern, intern_floats
from memdp_storm.storm.matrices import from_bits, to_fraction
from memdp_storm.support.output_files import scratch_folder
from memdp_storm.support.ragged import Flags, Ints


class Matrix(NamedTuple):
    """A model's transitions, and what Storm knows of each choice: its origin, or else its label."""

    mdp: Mdp
    tag: Ints  # by choice: an index into `tags`
    tags: tuple[str, ...]


def read_matrix(model: Any, folder: Path) -> Matrix:
    """A float stands for its shortest decimal, or for a simple fraction that rounds to it."""
    arrays = _export(model, folder)

    def integers(name: str, kind: str, default: Ints) -> Ints:
        return np.frombuffer(arrays[name], kind).astype(np.int64, copy=False) if name in arrays else default

    if model.is_exact:
        probability, texts = intern(str(entry.value) for entry in model.transition_matrix)
        numbers = tuple(map(to_fraction, texts))
    else:
        probability, numbers = intern_floats(np.frombuffer(arrays["branch-to-probability.bin"], "<f8"))
    mdp = Mdp(
        integers("state-to-choices.bin", "<i8", np.arange(model.nr_states + 1)),
        np.frombuffer(arrays["choice-to-branches.bin"], "<i8"),
        np.frombuffer(arrays["branch-to-target.bin"], "<i8"),
        probability,
        numbers,
    )
    ends = integers("actions/choices/string-mapping.bin", "<i8", np.zeros(2, np.int64)).tolist()
    strings = arrays.get("actions/choices/strings.bin", b"")
    tags = tuple(strings[start:end].decode() for start, end in pairwise(ends))
    return Matrix(mdp, integers("actions/choices/values.bin", "<u4", np.zeros(model.nr_choices, np.int64)), tags)


def _export(model: Any, folder: Path) -> dict[str, bytes]:
    """The raw arrays of the model's UMB archive, which is many times faster than asking entry by entry."""
    options = stormpy.io.UmbExportOptions()
    options.compression = stormpy.io.CompressionMode.NO_COMPRESSION
    options.value_type = stormpy.io.UmbExportValueType.DOUBLE
    options.allow_choice_labeling_as_actions = options.allow_choice_origins_as_actions = True
    with scratch_folder(folder) as scratch:
        path = scratch / "model.umb"
        stormpy.io.export_to_umb(model, path, options=options)
        with tarfile.open(path, "r:") as archive:
            return {member.name: file.read() for member in archive if (file := archive.extractfile(member))}


def read_labels(model: Any) -> dict[str, Flags]:
    labeling = model.labeling
    return {name: from_bits(labeling.get_states(name)) for name in sorted(labeling.get_labels())}


def read_variables(model: Any) -> dict[str, Any]:
    """Storm's objects for the variables that the states have values of, by name."""
    variables = model.state_valuations.get_all_variables() if model.has_state_valuations() else ()
    return {variable.name: variable for variable in sorted(variables, key=lambda variable: variable.index)}


def read_column(model: Any, variable: Any) -> Ints:
    """The value of an integer or a Boolean variable in each state."""
    if variable.has_boolean_type():
        return from_bits(model.state_valuations.get_boolean_values(variable)).astype(np.int64)
    return np.fromiter(model.state_valuations.get_int64_values(variable), np.int64, model.nr_states)
