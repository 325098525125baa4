"""The values of `--const`, `--env` and `--ranges`: for each name, its values in order."""

import re
import warnings
from collections.abc import Callable, Iterable, Sequence
from fractions import Fraction
from typing import TypeAlias

from memdp_storm.language.semantics.given_environments import GivenEnvironments
from memdp_storm.language.semantics.values import IDENTIFIER, parse_value, show_value
from memdp_storm.language.syntax.tree import Value
from memdp_storm.support.budget import Limits
from memdp_storm.support.errors import InputError, LimitError, MemdpWarning, Place
from memdp_storm.support.limits import DEFAULT_LIMITS, check_count

Settings: TypeAlias = dict[str, Sequence[Value]]

_EXAMPLES = {"--const": "N=5,K=2:10", "--env": "X=0:3,Y=0:2:10,p={0.1,0.5}", "--ranges": "0<=X<=3,1<=Y<=2"}
_PIECE = re.compile(r"(?:[^,{]|\{[^}]*+\}?)*+")  # up to a comma outside braces
_SETTING = re.compile(rf"({IDENTIFIER})\s*=(.*)", re.DOTALL)
_WORD_SETTING = re.compile(rf"({IDENTIFIER})\s*=\s*([A-Za-z_][\w-]*)")
_BOUNDS = re.compile(rf"([^<]*)(<=?)\s*({IDENTIFIER})\s*(<=?)([^<]*)")


def parse_constants(texts: str | Iterable[str], limits: Limits = DEFAULT_LIMITS) -> Settings:
    """A name with several values asks for an experiment."""
    return _parse("--const", texts, _setting, limits)


def parse_environments(texts: str | Iterable[str], limits: Limits = DEFAULT_LIMITS) -> GivenEnvironments:
    """A piece with no `=` names an environment. A value may be a word, as those of a POMDPX file are."""
    names: list[str] = []
    words: dict[str, list[str]] = {}
    settings: list[str] = []
    for text in [texts] if isinstance(texts, str) else texts:
        follows_setting = False
        for piece in _pieces(text):
            is_stray_value = follows_setting and parse_value(piece) is not None  # as in X=1,2
            if "=" not in piece and not is_stray_value:
                names.append(piece)
            elif (match := _WORD_SETTING.fullmatch(piece)) and parse_value(match[2]) is None:
                words.setdefault(match[1], []).append(match[2])
            else:
                settings.append(piece)
                follows_setting = True
    values = _parse("--env", settings, _setting, limits)
    if both := values.keys() & words.keys():
        raise InputError(f"malformed --env: '{min(both)}' is given twice")
    return GivenEnvironments({**values, **words}, names=tuple(names))


def parse_ranges(texts: str | Iterable[str], limits: Limits = DEFAULT_LIMITS) -> Settings:
    return _parse("--ranges", texts, _bounds, limits)


def progression(low: Value, step: Value, high: Value, limits: Limits, place: Place | None = None) -> Sequence[Value]:
    """From `low` in steps, as far as `high`."""
    if step == 0:
        raise InputError("the step can't be 0", place)
    count = max((high - low) // step + 1, 0)
    check_count(count, limits, place)
    if isinstance(low, int) and isinstance(step, int):
        return range(low, low + count * step, step)
    return [Fraction(low + index * step) for index in range(count)]


def _parse(
    flag: str, texts: str | Iterable[str], read: Callable[[str, Limits], tuple[str, Sequence[Value]]], limits: Limits
) -> Settings:
    settings: Settings = {}
    for text in [texts] if isinstance(texts, str) else texts:
        for piece in _pieces(text):
            try:
                name, values = read(piece, limits)
                if name in settings:
                    raise InputError(f"'{name}' is given twice")
            except InputError as error:
                notes = [*error.notes, f"for example: {flag} '{_EXAMPLES[flag]}'"]
                raise InputError(f"malformed {flag} {piece[:80]!r}: {error.message}", notes=notes) from None
            except LimitError as error:
                raise LimitError(f"{flag} {piece[:80]!r}: {error.message}", notes=error.notes) from None
            settings[name] = values
    return settings


def _pieces(text: str) -> Iterable[str]:
    return filter(None, map(str.strip, _PIECE.findall(text)))


def _setting(piece: str, limits: Limits) -> tuple[str, Sequence[Value]]:
    if not (match := _SETTING.fullmatch(piece)):
        listed = parse_value(piece) is not None
        raise InputError("expected NAME=VALUES", notes=["several values stand in braces: X={1,2}"] if listed else [])
    name, text = match[1], match[2].strip()
    if not text.startswith("{"):
        return name, _values(text, limits)
    if not text.endswith("}"):
        raise InputError("expected '}' at the end")
    values: list[Value] = []
    for option in text[1:-1].split(","):
        values += _values(option, limits)
        check_count(len(values), limits)
    return name, values


def _values(text: str, limits: Limits) -> Sequence[Value]:
    if ".." in text:
        raise InputError("a range is written low:high, or low:step:high")
    parts = [_value(part) for part in text.split(":")]
    if len(parts) == 1:
        return parts
    if len(parts) > 3 or any(isinstance(part, bool) for part in parts):
        raise InputError("a range is low:high or low:step:high, in numbers")
    values = _nonempty(parts[0], parts[1] if len(parts) == 3 else 1, parts[-1], limits)
    if len(parts) == 2 and values[-1] != parts[-1]:
        fact = f"the range {text.strip()} has steps of 1, so it ends at {show_value(values[-1])}"
        warnings.warn(f"{fact}; for other steps, write low:step:high", MemdpWarning, stacklevel=2)
    elif len(parts) == 3 and len(values) == 1:
        fact = f"the range {text.strip()} has only the value {show_value(values[0])}"
        warnings.warn(f"{fact}; the step stands in the middle, as in low:step:high", MemdpWarning, stacklevel=2)
    return values


def _bounds(piece: str, limits: Limits) -> tuple[str, Sequence[Value]]:
    if not (match := _BOUNDS.fullmatch(piece)):
        raise InputError("expected LOW<=NAME<=HIGH")
    low, high = _value(match[1]), _value(match[5])
    if type(low) is not int or type(high) is not int:
        raise InputError("the bounds must be integers")
    return match[3], _nonempty(low + (match[2] == "<"), 1, high - (match[4] == "<"), limits)


def _nonempty(low: Value, step: Value, high: Value, limits: Limits) -> Sequence[Value]:
    if not (values := progression(low, step, high, limits)):
        raise InputError(f"the range from {show_value(low)} to {show_value(high)} is empty")
    return values


def _value(text: str) -> Value:
    if not text.strip():
        raise InputError("a value is missing")
    if (value := parse_value(text)) is None:
        raise InputError(f"{text.strip()[:40]!r} is not a number, true or false")
    return value
