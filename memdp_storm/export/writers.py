"""Each export as one call that writes files and returns their paths."""

import os
import textwrap
import warnings
from collections.abc import Iterable, Sequence
from decimal import ROUND_CEILING, Context
from pathlib import Path
from typing import Literal, TypeAlias

from memdp_storm.builders.source import Source
from memdp_storm.export.drn import drn_text
from memdp_storm.export.explicit import environments, induced_chains
from memdp_storm.export.names import file_names
from memdp_storm.export.picture import Regions, model_dot
from memdp_storm.export.pomdp import explicit_pomdp_text
from memdp_storm.export.prism import prism_text
from memdp_storm.export.table import strategy_table
from memdp_storm.language.printers.environment import environment_text
from memdp_storm.language.printers.pomdp import pomdp_text
from memdp_storm.model.memdp import Memdp
from memdp_storm.strategy.graph import DefaultActions
from memdp_storm.strategy.picture import graph_dot
from memdp_storm.strategy.strategy import Strategy
from memdp_storm.support.budget import Budget
from memdp_storm.support.errors import InputError, MemdpWarning, Place
from memdp_storm.support.output_files import write_atomically
from memdp_storm.support.text import counted, listing

FilePath: TypeAlias = str | os.PathLike[str]
Format: TypeAlias = Literal["prism", "drn"]

_PRINTERS = {"prism": prism_text, "drn": drn_text}


def write_environments(source: Source, format: Format, path: FilePath, budget: Budget) -> list[Path]:
    """A file for each environment in the folder `path`. A PRISM model keeps its modules and its rewards."""
    if format == "prism" and (program := source.program) and not program.has_origins:
        texts = (environment_text(program, environment) for environment in range(len(source.environments)))
    else:
        texts = (_PRINTERS[format](each, budget) for each in environments(source.build({}, None, budget), budget))
    return _write_each(source.environments, texts, format, path, budget)


def write_chains(strategy: Strategy, model: Memdp, format: Format, path: FilePath, budget: Budget) -> list[Path]:
    """The chain that `strategy` induces in each environment of the whole `model`, in the folder `path`."""
    texts = (_PRINTERS[format](chain, budget) for chain in induced_chains(strategy, model, budget))
    return _write_each(model.environments, texts, format, path, budget)


def write_pomdp(source: Source, path: FilePath, budget: Budget) -> list[Path]:
    """The environment is drawn by the model's own prior, or else uniformly."""
    if source.program is None or source.program.has_origins:
        return _write_one(explicit_pomdp_text(source.build({}, None, budget), source.weights, budget), path)
    return _write_one(pomdp_text(source.program, source.weights), path)


def write_model_picture(model: Memdp, path: FilePath, regions: Regions | None = None) -> list[Path]:
    return _write_one(model_dot(model, regions), path)


def write_strategy_picture(strategy: Strategy, defaults: DefaultActions, path: FilePath) -> list[Path]:
    return _write_one(graph_dot(strategy.graph, _heading(strategy), defaults), path)


def write_strategy_table(strategy: Strategy, defaults: DefaultActions, path: FilePath) -> list[Path]:
    return _write_one(strategy_table(strategy.graph, defaults), path)


def files_in(folder: Path, names: Sequence[str], format: Format) -> list[Path]:
    """Where the environments with these names go."""
    return [folder / f"{name}.{format}" for name in file_names(names)]


def _heading(strategy: Strategy) -> list[str]:
    size = counted(len(strategy.graph.nodes), "node")
    if strategy.loss is not None:
        size += f", and a loss of at most {float(Context(3, ROUND_CEILING).create_decimal(repr(strategy.loss))):g}"
    return [strategy.property, size, *textwrap.wrap(str(strategy.claim), 60)] if strategy.claim else []


def _write_one(text: str | bytes, path: FilePath) -> list[Path]:
    write_atomically(path, text)
    return [Path(path)]


def _write_each(
    names: Sequence[str], texts: Iterable[str], format: Format, path: FilePath, budget: Budget
) -> list[Path]:
    """With one environment, a path with the format's suffix names the file itself."""
    folder, suffix = Path(path), f".{format}"
    if len(names) == 1 and folder.suffix == suffix and not os.path.isdir(folder):
        return _write_one("".join(texts), path)
    files = files_in(folder, names, format)
    for number, (file, text) in enumerate(zip(files, texts, strict=True)):
        if number == 0:  # not earlier, so that a refusal leaves nothing behind
            _make_folder(folder)
        write_atomically(file, text)
        budget.report(f"exporting ({number + 1} of {len(files)} environments done)")
    if strays := sorted({file.name for file in folder.glob(f"*{suffix}")} - {file.name for file in files}):
        warnings.warn(
            f"{folder} also holds files that this export didn't write: {listing(strays, 4)}", MemdpWarning, stacklevel=3
        )
    return files


def _make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except FileExistsError:
        notes = ["this export writes a file for each environment: name a folder"]
        raise InputError("this is a file, not a folder", Place(str(folder)), notes) from None
    except OSError as error:
        raise InputError(f"can't make the folder: {error.strerror}", Place(str(folder))) from None
