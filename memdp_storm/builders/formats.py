"""Choosing the source for what the user has. The readers of other files than PRISM's are imported on use."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import TypeAlias

import numpy as np

from memdp_storm.builders.explicit.arrays import from_arrays
from memdp_storm.builders.explicit.source import ExplicitMemdp, ExplicitSource
from memdp_storm.builders.explicit.stormpy_mdps import from_storm
from memdp_storm.builders.prism.source import PrismSource
from memdp_storm.builders.source import Source
from memdp_storm.builders.unsupported_formats import refuse_by_content, refuse_by_suffix
from memdp_storm.language.semantics.given_environments import (
    Given,
    GivenEnvironments,
    environments_with,
    named_environments,
)
from memdp_storm.language.semantics.program import Program
from memdp_storm.language.semantics.static_checks import check_model
from memdp_storm.language.syntax.parser import parse_model
from memdp_storm.support.budget import Limits
from memdp_storm.support.errors import InputError, Place, option
from memdp_storm.support.input_files import read_text, with_plain_newlines
from memdp_storm.support.limits import DEFAULT_LIMITS

__all__ = ["from_arrays", "from_storm", "from_text", "open_source"]

Settings: TypeAlias = Mapping[str, object] | None

_SKETCH, _SKETCH_PROPERTIES = "sketch.templ", "sketch.props"


def open_source(
    path: str | os.PathLike[str],
    constants: Settings = None,
    environments: Given = None,
    limits: Limits = DEFAULT_LIMITS,
) -> Source:
    """A PRISM, JANI or POMDPX file, a table of transitions, a PAYNT project, or one or a folder of DRN files."""
    file = os.fspath(path)
    if os.path.isfile(sketch := os.path.join(file, _SKETCH)):
        file = sketch
    if os.path.isdir(file) or file.lower().endswith(".drn"):
        from memdp_storm.builders.explicit.drn import read_drn

        return _explicit(file, read_drn(file, _drn_files(file), limits), constants, environments, limits)
    if file.lower().endswith((".csv", ".tsv")):
        from memdp_storm.builders.explicit.transition_table import read_table

        return _explicit(file, read_table(file, limits), constants, environments, limits)
    refuse_by_suffix(file)
    text = read_text(file, limits)
    properties = Path(file).with_name(_SKETCH_PROPERTIES) if Path(file).name == _SKETCH else None
    if properties and properties.exists():
        source = PrismSource(_program(text, file, constants, environments, limits), limits, properties)
        return _with_row_labels(source, environments)
    return from_text(text, constants, environments, limits, file)


def from_text(
    text: str,
    constants: Settings = None,
    environments: Given = None,
    limits: Limits = DEFAULT_LIMITS,
    name: str = "<model>",
) -> Source:
    """A model in PRISM's language, in JANI or in POMDPX."""
    if text.lstrip("\ufeff \t\r\n").startswith("<") or name.lower().endswith(".pomdpx"):
        from memdp_storm.builders.pomdpx.memdp import read_pomdpx

        return _explicit(name, read_pomdpx(with_plain_newlines(text), name, limits), constants, environments, limits)
    if text.lstrip("\ufeff \t\r\n").startswith("{") or name.lower().endswith(".jani"):
        from memdp_storm.builders.jani.source import JaniSource

        source = JaniSource(with_plain_newlines(text), name, constants, environments, limits)
        return _with_row_labels(source, environments)
    refuse_by_content(text, name)
    return _with_row_labels(PrismSource(_program(text, name, constants, environments, limits), limits), environments)


def _with_row_labels(source: Source, environments: Given) -> Source:
    source.row_labels = GivenEnvironments.of(environments).row_labels
    return source


def _program(text: str, name: str, constants: Settings, environments: Given, limits: Limits) -> Program:
    return check_model(parse_model(text, name, limits), constants, environments, limits)


def _drn_files(name: str) -> list[Path]:
    try:
        listed = Path(name).iterdir() if os.path.isdir(name) else [Path(name)]
        files = [file for file in listed if file.suffix.lower() == ".drn" and not file.name.startswith("._")]
    except OSError as error:
        raise InputError(f"can't read the folder: {error.strerror}", Place(name)) from None
    if not files:
        notes = [f"a folder must hold a PAYNT project ({_SKETCH}), or one .drn file for each environment"]
        raise InputError("this folder holds no model", Place(name), notes)
    return files


def _explicit(name: str, model: ExplicitMemdp, constants: Settings, environments: Given, limits: Limits) -> Source:
    """Such a model has no constants, so the user can only select among its environments."""
    given, names, place = GivenEnvironments.of(environments), model.environments.names, Place(name)
    if constants or given.table:
        setting = option("--const" if constants else "--env-file")
        raise InputError(f"this model lists its probabilities, and has no constants to set with {setting}", place)
    if given.names or given.values:
        kept = np.intersect1d(
            named_environments(names, given.names, place), environments_with(names, given.values, place)
        )
        if not len(kept):
            raise InputError(f"no environment fits all that {option('--env')} says", place)
        model = model.subset(kept)
    return ExplicitSource(name, model, limits)
