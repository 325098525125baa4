"""The forms that the argument `environments` may have."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, Protocol, TypeAlias

from memdp_storm.api.arguments import PathLike, path_of, settings, wrong
from memdp_storm.language.semantics.environment_table import NAME, CsvText
from memdp_storm.language.semantics.given_environments import GivenEnvironments
from memdp_storm.support.budget import Limits
from memdp_storm.support.errors import InputError, Place, worded
from memdp_storm.support.input_files import read_text


class DataFrame(Protocol):
    """One of pandas or Polars."""

    @property
    def columns(self) -> Any: ...

    def __getitem__(self, column: Any, /) -> Any: ...


EnvironmentsArgument: TypeAlias = (
    Mapping[str, object] | PathLike | Iterable[Mapping[str, object]] | DataFrame | Iterable[str] | GivenEnvironments
)

_FORMS = "a mapping from names to values, the path of a CSV file, a list of mappings, a data frame or a list of names"


def given_environments(given: Any, limits: Limits) -> GivenEnvironments:
    if isinstance(given, GivenEnvironments):
        return given
    if given is None or isinstance(given, Mapping):
        return GivenEnvironments(settings("environments", given))
    if isinstance(given, str | os.PathLike):
        return with_file(GivenEnvironments(), given, limits)
    row_labels = tuple(given.index) if hasattr(given, "axes") else ()
    if hasattr(given, "columns"):
        given = _rows_of(given)
    if not isinstance(given, Iterable):
        raise wrong("environments", _FORMS, given)
    if not (listed := list(given)):
        raise InputError("there is no environment: the list of environments is empty")
    if all(isinstance(each, str) for each in listed):
        return GivenEnvironments(names=tuple(listed))
    if all(isinstance(each, Mapping) for each in listed):
        return GivenEnvironments(table=tuple(map(dict, listed)), row_labels=row_labels)
    raise wrong("environments", _FORMS, listed)


def with_file(given: GivenEnvironments, path: PathLike, limits: Limits) -> GivenEnvironments:
    """The file is read at once, so that its text can travel to the workers of an experiment."""
    file = path_of("the file of environments", path)
    if not os.path.exists(file) and not os.path.splitext(file)[1]:
        selecting = worded(command_line=f"--env {file}", python=f"environments=[{file!r}]")
        raise InputError("no such file", Place(file), [f"to select an environment by its name, write {selecting}"])
    return replace(given, table=CsvText(file, read_text(file, limits)))


def _rows_of(frame: DataFrame) -> list[dict[Any, object]]:
    """An index of texts names the rows. Any other is a column if it has a title, as after pandas' `set_index`."""
    names = list(frame.columns)
    if len(set(names)) < len(names):
        raise InputError("two columns of the data frame have the same name")
    columns = {name: frame[name] for name in names}
    if (index := getattr(frame, "index", None)) is not None:
        for level, title in enumerate(index.names):
            labels = list(index.get_level_values(level))
            if NAME not in (*columns, *index.names) and all(isinstance(label, str) for label in labels):
                columns[NAME] = labels
            elif title is not None:
                columns.setdefault(title, labels)
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
