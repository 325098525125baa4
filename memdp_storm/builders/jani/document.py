"""JSON whose numbers are exact, and whose objects know their place in the file."""

import json
import re
import warnings
from collections import Counter
from collections.abc import Collection, Iterator
from difflib import get_close_matches
from typing import Any, NoReturn, TypeVar

from memdp_storm.language.semantics.values import parse_number
from memdp_storm.support.errors import InputError, MemdpWarning, Place

Entry = TypeVar("Entry")

_STRING_OR_BRACE = re.compile(r'"(?:[^"\\]++|\\.)*+"|[{}]')
_KINDS = {str: "a string", bool: "true or false", int: "an integer", list: "a list"}
_MISSPELT = 0.8  # difflib's similarity from which an unknown key is taken for a known one


class JsonObject(dict[str, Any]):
    """An entry that is `null` counts as absent."""

    __slots__ = ("ignored", "place")
    place: Place
    ignored: set[str]  # the unknown keys that have had their warning, shared by all objects of the file

    def __missing__(self, key: str) -> NoReturn:
        self._check_spelling(key)
        raise InputError(f'this is not a valid JANI model: the entry "{key}" is missing', self.place)

    def entry(self, key: str, kind: type[Entry], default: Entry | None = None) -> Entry:
        value = self[key] if default is None else self.get(key, default)
        if type(value) is not kind:
            raise InputError(f'"{key}" must be {_KINDS.get(kind, "an object")}', self.place)
        return value

    def objects(self, key: str, *, required: bool = False) -> list["JsonObject"]:
        items = self.entry(key, list, None if required else [])
        if not all(isinstance(item, JsonObject) for item in items):
            raise InputError(f'"{key}" must be a list of objects', self.place)
        if required and not items:
            raise InputError(f'"{key}" must not be empty', self.place)
        return items

    def named(self, key: str, *, required: bool = False) -> dict[str, "JsonObject"]:
        """The objects of a list, by their names."""
        found: dict[str, JsonObject] = {}
        for item in self.objects(key, required=required):
            if (first := found.setdefault(item.entry("name", str), item)) is not item:
                raise InputError(f"'{item['name']}' is declared twice", item.place, [f"also at {first.place}"])
        return found

    def check_keys(self, *keys: str, others: Collection[str] = ()) -> None:
        """Tools add entries of their own, so an unknown key is an error only if it resembles one of the absent `keys`.

        Any other gets a warning, unless it is among `others`, or is marked as a comment or an extension.
        """
        self._check_spelling(*keys)
        for key in self:
            is_known = key in keys or key in others or key == "comment" or key.startswith("x-")
            if not is_known and key not in self.ignored:
                self.ignored.add(key)
                known = ", ".join(f'"{each}"' for each in keys)
                text = f'{self.place}: the unknown entry "{key}" is ignored; this object may have {known}'
                warnings.warn(text, MemdpWarning, stacklevel=2)

    def _check_spelling(self, *keys: str) -> None:
        absent = [key for key in keys if key not in self]
        for key in self if absent else ():
            if key not in keys and (near := get_close_matches(key.strip().lower(), absent, 1, _MISSPELT)):
                raise InputError(f'unknown entry "{key}"', self.place, [f'did you mean "{near[0]}"?'])


def parse_document(text: str, file: str) -> JsonObject:
    places, ignored = _object_places(text, file), set[str]()

    def make_object(pairs: list[tuple[str, Any]]) -> JsonObject:
        made = JsonObject(pair for pair in pairs if pair[1] is not None)
        made.place, made.ignored = next(places), ignored
        if len(dict(pairs)) < len(pairs):
            repeated = Counter(key for key, _ in pairs).most_common(1)[0][0]
            raise InputError(f'this object has the entry "{repeated}" twice', made.place)
        return made

    def number(digits: str) -> object:
        return parse_number(digits, Place(file))

    try:
        document = json.loads(text, object_pairs_hook=make_object, parse_float=number, parse_int=number)
    except json.JSONDecodeError as error:
        message = f"a JANI model must be JSON: {error.msg[0].lower()}{error.msg[1:]}"
        raise InputError(message, Place(file, error.lineno, error.colno, text)) from None
    except RecursionError:
        raise InputError("this JSON is nested too deeply", Place(file)) from None
    if not isinstance(document, JsonObject):
        raise InputError("this is not a valid JANI model: it must be a JSON object", Place(file))
    return document


def _object_places(text: str, file: str) -> Iterator[Place]:
    """Where each object starts, in the order in which they end, which is the order in which `json` makes them."""
    opened, line, line_start, counted = [], 1, 0, 0
    for match in _STRING_OR_BRACE.finditer(text):
        if match[0] == "{":
            if breaks := text.count("\n", counted, match.start()):
                line, line_start = line + breaks, text.rindex("\n", counted, match.start()) + 1
            counted = match.start()
            opened.append(Place(file, line, counted - line_start + 1, text))
        elif match[0] == "}":
            yield opened.pop()
