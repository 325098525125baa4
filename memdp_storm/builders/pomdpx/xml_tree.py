"""XML as a tree whose elements know their places. No entity is expanded, and no other file is read."""

import re
from dataclasses import dataclass, field
from xml.parsers import expat

from memdp_storm.support.budget import without_collection
from memdp_storm.support.errors import InputError, Place, suggestion

# SARSOP's parser is lenient, so working files have ill-formed comments, descriptions and declarations.
_PROSE = re.compile(r"<!--.*?(?:-->|\Z)|<\?xml.*?(?:\?>|\Z)|(?<=<Description>).*?(?=</Description>|\Z)", re.DOTALL)


@dataclass(slots=True, eq=False)
class Element:
    tag: str
    attributes: dict[str, str]
    place: Place
    children: list["Element"] = field(default_factory=list)
    text: list[str] = field(default_factory=list)  # in pieces

    @property
    def words(self) -> list[str]:
        return "".join(self.text).split()

    def only(self, *tags: str) -> list["Element"]:
        """The children, none of which may have another tag."""
        for child in self.children:
            if child.tag not in tags:
                notes = suggestion(child.tag, tags) or [f"it may hold {', '.join(f'<{tag}>' for tag in tags)}"]
                raise InputError(f"<{child.tag}> is not supported in <{self.tag}>", child.place, notes)
        return self.children

    def optional(self, tag: str) -> "Element | None":
        found = [child for child in self.children if child.tag == tag]
        if len(found) > 1:
            raise InputError(f"<{self.tag}> has a second <{tag}>", found[1].place)
        return found[0] if found else None

    def child(self, tag: str) -> "Element":
        if found := self.optional(tag):
            return found
        raise InputError(f"<{self.tag}> has no <{tag}>", self.place)

    def attribute(self, name: str) -> str:
        if value := self.attributes.get(name, "").strip():
            return value
        raise InputError(f"<{self.tag}> has no attribute {name}", self.place)


def parse_xml(text: str, file: str) -> Element:
    parser, open_elements = expat.ParserCreate(), [Element("", {}, Place(file))]

    def here() -> Place:
        return Place(file, parser.CurrentLineNumber, parser.CurrentColumnNumber + 1, text)

    def start(tag: str, attributes: dict[str, str]) -> None:
        element = Element(tag, attributes, here())
        open_elements[-1].children.append(element)
        open_elements.append(element)

    def refuse_entity(name: str, *_: object) -> None:
        raise InputError(f"XML entities, such as '{name}', are not expanded", here(), ["write its text in its place"])

    parser.StartElementHandler = start
    parser.EndElementHandler = lambda _: open_elements.pop()
    parser.CharacterDataHandler = lambda piece: open_elements[-1].text.append(piece)
    parser.EntityDeclHandler = parser.SkippedEntityHandler = refuse_entity
    parser.buffer_text = True
    try:
        with without_collection():
            parser.Parse(_PROSE.sub(lambda prose: re.sub(".", " ", prose[0]), text), True)
    except expat.ExpatError as error:
        place = Place(file, error.lineno, error.offset + 1, text)
        raise InputError(f"this is not well-formed XML: {expat.ErrorString(error.code)}", place) from None
    return open_elements[0].children[0]
