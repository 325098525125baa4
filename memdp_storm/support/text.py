"""Phrases that messages and pictures share."""

from collections.abc import Mapping, Sequence


def printable(text: str) -> str:
    """Users' text, on one line and unable to steer a terminal."""
    return "".join(letter if letter.isprintable() else " " for letter in text)


def printable_lines(text: str) -> str:
    return "\n".join(map(printable, text.split("\n")))


def listing(words: Sequence[str], most: int = 8, separator: str = ", ") -> str:
    """The words in a row, and a count in place of the tail of a long list."""
    if len(words) <= most:
        return separator.join(words) or "none"
    return f"{separator.join(words[: most - 1])} and {len(words) - most + 1} more"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def assignments(
    variables: Sequence[str], values: Sequence[int | bool], names: Mapping[str, Sequence[str]] | None = None
) -> list[str]:
    """`x=2` and `lost=false`, with the `names` of enumerated values."""
    return [f"{name}={value_name(names or {}, name, value)}" for name, value in zip(variables, values, strict=True)]


def value_name(names: Mapping[str, Sequence[str]], variable: str, value: int | bool) -> str:
    """`2` or `false`; or `High`, if `names` enumerates the variable's values."""
    return names[variable][value] if 0 <= value < len(names.get(variable, ())) else str(value).lower()


def action_label(action: str) -> str:
    """An action's name, or PRISM's empty brackets if it has none."""
    return action or "[]"


def in_rows(words: Sequence[str]) -> list[str]:
    """The words as a few short lines."""
    width = 1 if len(words) <= 2 else 2 if len(words) <= 8 else 4
    return [", ".join(words[first : first + width]) for first in range(0, len(words), width)]
