"""The files of an experiment, packed for workers that don't share our disk."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from memdp_storm.api.selection import Selection
from memdp_storm.language.syntax.tree import Query, Reference
from memdp_storm.support.budget import Limits
from memdp_storm.support.input_files import read_text

_PROJECT_SUFFIXES = (".drn", ".props", ".templ")
_BESIDE_A_TABLE = ("initial.csv", "parameters.csv")


@dataclass(frozen=True)
class Parcel:
    """Texts by their absolute paths. Local workers get an empty parcel, and read the files where they are."""

    texts: Mapping[str, str] = field(default_factory=dict)
    working_folder: str = ""

    @staticmethod
    def of(model: str, selection: Selection, limits: Limits) -> "Parcel":
        paths = [*_model_files(Path(model)), *([Path(selection.file)] if selection.file else [])]
        for query in (query for tree in selection.trees(limits) for query in tree.queries if isinstance(query, Query)):
            if isinstance(query.objective, Reference) and query.objective.keyword == "hoa":
                candidates = Path(query.place.file).parent / query.objective.name, Path(query.objective.name)
                paths += filter(os.path.isfile, candidates)
        texts = {os.path.abspath(path): read_text(path, limits) for path in paths}
        return Parcel(texts, os.getcwd())

    def unpacked(self, root: Path) -> "Mirror":
        if not self.texts:
            return Mirror("", "")
        mirror = Mirror(str(root), self.working_folder)
        Path(mirror.path(self.working_folder)).mkdir(parents=True, exist_ok=True)
        for path, text in self.texts.items():
            copy = Path(mirror.path(path))
            copy.parent.mkdir(parents=True, exist_ok=True)
            copy.write_text(text, "utf-8")
        return mirror


@dataclass(frozen=True)
class Mirror:
    """A worker's copy of the user's files, under `root`. That is empty where the worker reads the originals."""

    root: str
    working_folder: str

    def path(self, original: str) -> str:
        return self.root + original if os.path.isabs(original) else original

    def enter(self) -> None:
        """Give relative paths their meaning. This changes the folder of the whole process."""
        if self.root:
            os.chdir(self.path(self.working_folder))

    def restored(self, text: str) -> str:
        """A message with the user's own paths."""
        return text.replace(self.root, "")


def _model_files(model: Path) -> list[Path]:
    if model.is_dir():
        return [path for path in model.iterdir() if path.suffix.lower() in _PROJECT_SUFFIXES]
    if model.suffix.lower() in (".csv", ".tsv"):
        return [model, *(path for path in model.parent.glob("*") if path.name.lower() in _BESIDE_A_TABLE)]
    return [model, *(model.parent.glob("*.props") if model.suffix == ".templ" else [])]
