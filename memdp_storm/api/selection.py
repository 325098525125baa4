"""The properties that a call names."""

import os
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeVar

from memdp_storm.api import arguments
from memdp_storm.api.arguments import PathLike
from memdp_storm.api.priors import Prior
from memdp_storm.builders.source import Source
from memdp_storm.language.properties.property import Entry, Property, accepted, parse_entries, read_entries
from memdp_storm.language.syntax.parser import parse_property_file
from memdp_storm.language.syntax.tree import PropertyFile, RefusedProperty
from memdp_storm.model.question import Operator
from memdp_storm.support.budget import Limits
from memdp_storm.support.errors import InputError, Place, UnsupportedError, option, suggestion, worded
from memdp_storm.support.input_files import read_text
from memdp_storm.support.text import listing

T = TypeVar("T")

_NAME = re.compile(r'\s*"[^"]*"\s*|[^"=;\[\]]+')  # of a property, as opposed to its text


@dataclass(frozen=True)
class Selection:
    """The properties of a file, and then those of some texts; or, with neither, those that come with the model.

    A text may be the name of a property. Then only those that are named are taken from the file, or from the model.
    """

    texts: tuple[str, ...]
    file: str | None

    @staticmethod
    def of(texts: str | Iterable[str], file: PathLike | None) -> "Selection":
        path = None if file is None else arguments.path_of("the property file", file)
        if path and path.rstrip().endswith("]") and not os.path.exists(path):
            way_out = worded(command_line="put -p before it", python="pass it as the first argument")
            raise InputError("no such file", Place(path), [f"if this is a property, {way_out}"])
        return Selection(tuple(arguments.texts("a property", texts)), path)

    def properties(self, source: Source, constants: Mapping[str, object] | None) -> list[Entry]:
        """A mistake in one of them is raised. One that is merely unsupported stays, unless it is the only one."""
        entries = self._entries(source, self._own_constants(constants, source.limits))
        for entry in entries:
            if isinstance(entry, RefusedProperty) and not (isinstance(entry.error, UnsupportedError) and entries[1:]):
                raise entry.error
        return entries

    def prior(self, source: Source, given: Prior | None, regret: object) -> Prior | None:
        """A model's own question comes with its own prior, unless the user asks for another criterion."""
        is_own = not self.file and all(map(_NAME.fullmatch, self.texts))
        return source.default_prior if is_own and given is None and not regret else given

    def listed(self, source: Source, constants: Mapping[str, object] | None) -> list[Entry]:
        """The properties of the file, including the refused ones."""
        assert self.file
        own = self._own_constants(constants, source.limits)
        return read_entries(self.file, source.scope, constants=own, limits=source.limits)

    def _entries(self, source: Source, constants: Mapping[str, object]) -> list[Entry]:
        def parsed(text: str) -> list[Entry]:
            return parse_entries(text, source.scope, constants=constants, limits=source.limits)

        spelled = {text: parsed(text) for text in self.texts if not _NAME.fullmatch(text)}
        in_texts = [entry for text in self.texts for entry in spelled.get(text, ())]
        in_file = self.listed(source, constants) if self.file else []
        if not (names := [text for text in self.texts if text not in spelled]):
            if found := in_file + in_texts or list(source.default_properties):
                return found
            example = worded(command_line="-p ", python="") + "'almost_sure [F \"win\"]'"
            notes = [f"give a property file, or a property, as in: {example}"]
            raise InputError("there is no property to check", Place(source.name), notes)
        if not self.file and any(entry.name for entry in in_texts):  # a file that came through a pipe
            return [_named(in_texts, name) for name in names]
        known = in_file or source.default_properties
        return [
            entry
            for text in self.texts
            for entry in spelled.get(text) or ([_named(known, text)] if known else parsed(text))
        ]

    def _own_constants(self, constants: Mapping[str, object] | None, limits: Limits) -> dict[str, object]:
        undeclared, own = self.divided(arguments.settings("constants", constants), limits)
        if undeclared:
            notes = ["the model's own constants are set when it is loaded"]
            raise InputError(f"the properties declare no constant '{min(undeclared)}'", notes=notes)
        return own

    def trees(self, limits: Limits) -> list[PropertyFile]:
        """The syntax trees of the file and of the texts that are not names."""
        in_file = [(read_text(self.file, limits), self.file)] if self.file else []
        sources = [*in_file, *((text, "<property>") for text in self.texts if not _NAME.fullmatch(text))]
        return [parse_property_file(text, file, limits) for text, file in sources]

    def divided(self, constants: Mapping[str, T], limits: Limits) -> tuple[dict[str, T], dict[str, T]]:
        """The constants for the model, and those that the properties declare."""
        declared = {each.name for tree in self.trees(limits) for each in tree.constants} if constants else set()
        own = {name: value for name, value in constants.items() if name in declared}
        return {name: value for name, value in constants.items() if name not in declared}, own


def one_property(
    source: Source, text: str, file: PathLike | None = None, constants: Mapping[str, object] | None = None
) -> Property:
    """The property that `text` spells out, or the one that it names: of `file`, or else of the model."""
    text = arguments.instance("the property", text, str, "text")
    if file is not None:
        return named_property(Selection.of((), file).listed(source, constants), text)
    first, *others = Selection.of(text, None).properties(source, constants)
    if others:
        raise InputError("expected one property, and here is a second", others[0].place)
    return accepted(first)


def only_property(source: Source, file: PathLike | None, constants: Mapping[str, object] | None) -> str:
    """What `one_property` takes for the only property of the file, or else of the model."""
    first, *others = Selection.of((), file).properties(source, constants)
    if others:
        notes = [
            f"name one of these with {option('-p')}: {listing([each.name or each.text for each in (first, *others)])}"
        ]
        raise InputError("expected one property, and here is a second", others[0].place, notes)
    return first.name or "1"  # its number


def same_question(asked: Property, other: Source) -> str:
    """What `one_property` takes for the same question of another model, whose own question may be a different one."""
    for number, entry in enumerate(other.default_properties, 1):
        if isinstance(entry, Property) and (entry.text, entry.question, entry.goal) == (
            asked.text,
            asked.question,
            asked.goal,
        ):
            return str(number)  # it may use names that only the model's own properties know
    return asked.text


def own_property(source: Source, text: str, model: str) -> Property:
    """The property with this `text`, which a strategy for `model` was made for."""
    way_out = f"give the property with {option('-p')}, or the property file that defines its names"
    if not text:
        raise InputError("the strategy doesn't say what it is for", notes=[way_out])
    try:
        return source.properties(text, "<the strategy's property>")[0]
    except InputError as error:
        notes = [*error.notes, f"it was made for {model or 'another model'}; if that is this model, {way_out}"]
        raise InputError(
            f"the strategy's property doesn't fit this model: {error.message}", error.place, notes
        ) from None


def named_property(listed: Sequence[Entry], wanted: str) -> Property:
    return accepted(_named(listed, wanted))


def _named(listed: Sequence[Entry], wanted: str) -> Entry:
    """The first with this text, or with this name, in quotes or not; or else the one with this number, from 1."""
    name = wanted.strip().strip('"')
    for each in listed:
        if wanted == each.text or name == each.name:
            return each
    if numbered := {str(number): each for number, each in enumerate(listed, 1)}.get(wanted):
        return numbered
    names = [each.name or each.text for each in listed]
    notes = [*suggestion(name, names), f"name one of these: {listing(names)}"]
    raise InputError(f"the file has no property {wanted}", Place(listed[0].place.file), notes)


def is_minimised(asked: Property) -> bool:
    """Whether the property wants its probability or its reward to be low."""
    return asked.question.operator is Operator.MIN or asked.question.relation in ("<=", "<")
