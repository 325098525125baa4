"""The properties that a call names."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeVar

from memdp_storm.api import arguments
from memdp_storm.api.arguments import PathLike
from memdp_storm.builders.source import Source
from memdp_storm.language.properties.property import Property
from memdp_storm.language.syntax.parser import parse_property_file
from memdp_storm.language.syntax.tree import PropertyFile
from memdp_storm.model.question import Operator
from memdp_storm.support.budget import Limits
from memdp_storm.support.errors import InputError, Place, worded
from memdp_storm.support.text import listing
from memdp_storm.support.text_files import read_text

T = TypeVar("T")


@dataclass(frozen=True)
class Selection:
    """The properties of a file, and then those of some texts."""

    texts: tuple[str, ...]
    file: str | None

    @staticmethod
    def of(texts: str | Iterable[str], file: PathLike | None) -> "Selection":
        path = None if file is None else arguments.path_of("the property file", file)
        if path and path.rstrip().endswith("]") and not os.path.exists(path):
            way_out = worded(command_line="put -p before it", python="pass it as the first argument")
            raise InputError("no such file", Place(path), [f"if this is a property, {way_out}"])
        return Selection(tuple(arguments.texts("a property", texts)), path)

    def properties(self, source: Source, constants: Mapping[str, object] | None) -> list[Property]:
        """If none is selected, those that come with the model. `constants` sets those that they declare."""
        undeclared, constants = self.divided(arguments.settings("constants", constants), source.limits)
        if undeclared:
            notes = ["the model's own constants are set when it is loaded"]
            raise InputError(f"the properties declare no constant '{min(undeclared)}'", notes=notes)
        found = source.read_properties(self.file, constants=constants) if self.file else []
        found += [asked for text in self.texts for asked in source.properties(text, constants=constants)]
        if not (found := found or source.default_properties):
            example = worded(command_line="-p ", python="") + "'almost_sure [F \"win\"]'"
            notes = [f"give a property file, or a property, as in: {example}"]
            raise InputError("there is no property to check", Place(source.name), notes)
        return found

    def trees(self, limits: Limits) -> list[PropertyFile]:
        in_file = [(read_text(self.file, limits), self.file)] if self.file else []
        sources = [*in_file, *((text, "<property>") for text in self.texts)]
        return [parse_property_file(text, file, limits) for text, file in sources]

    def divided(self, constants: Mapping[str, T], limits: Limits) -> tuple[dict[str, T], dict[str, T]]:
        """The constants for the model, and those that the properties declare."""
        declared = {each.name for tree in self.trees(limits) for each in tree.constants} if constants else set()
        own = {name: value for name, value in constants.items() if name in declared}
        return {name: value for name, value in constants.items() if name not in declared}, own


def one_property(
    source: Source, text: str, file: PathLike | None = None, constants: Mapping[str, object] | None = None
) -> Property:
    """The property that `text` spells out, or the one of `file` that it names."""
    text = arguments.instance("the property", text, str, "text")
    if file is not None:
        return named_property(Selection.of((), file).properties(source, constants), text)
    first, *others = Selection.of(text, None).properties(source, constants)
    if others:
        raise InputError("expected one property, and here is a second", others[0].place)
    return first


def named_property(listed: Sequence[Property], wanted: str) -> Property:
    """Among those of a file, the first with this text, or with this name, in quotes or not."""
    for each in listed:
        if wanted == each.text or wanted.strip('"') == each.name:
            return each
    notes = [f"name one of these: {listing([each.name or each.text for each in listed])}"]
    raise InputError(f"the file has no property {wanted}", Place(listed[0].place.file), notes)


def is_minimised(asked: Property) -> bool:
    """Whether the property wants its objective to be improbable."""
    return asked.question.operator is Operator.MIN or asked.question.relation in ("<=", "<")
