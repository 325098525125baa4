"""The kinds of flags and operands, as Click's parameters."""

import math
import re
from collections.abc import Callable, Sequence
from typing import Any

import click

_FILE_NAMES = ("FILE", "PATH", "MODEL", "STRATEGY", "PROPERTY_FILE")  # a shell completes these as files


def positive(text: str) -> float:
    try:
        number = float(text)
    except ValueError:
        number = math.nan
    if not number > 0:
        raise ValueError(f"expected a positive number, not {text!r}")
    return number


def natural(text: str) -> int:
    """Digits, which may be grouped by `_` or followed by k, M or G."""
    if not (match := re.fullmatch(r"([0-9]+(?:_[0-9]+)*)([kMG]?)", text[:100].strip())):
        raise ValueError(f"expected a whole number, not {text!r}")
    return int(match[1]) * 1000 ** ["", "k", "M", "G"].index(match[2])


def count(text: str) -> int:
    if not (number := natural(text)):
        raise ValueError("expected a whole number of at least 1, not 0")
    return number


def flag(names: str, metavar: str, help: str, read: Callable[[str], object] = str, **details: Any) -> click.Parameter:
    """A flag with a value. Among its `names`, a word without a dash names the attribute that gets the value."""
    return click.Option(names.split(), type=_ValueType(metavar, read), metavar=metavar, help=help, **details)


def repeatable(names: str, metavar: str, help: str) -> click.Parameter:
    return flag(names, metavar, help, multiple=True)


def switch(names: str, help: str) -> click.Parameter:
    return click.Option(names.split(), is_flag=True, help=help)


def one_of(names: str, choices: Sequence[str], help: str, required: bool = False) -> click.Parameter:
    return click.Option(names.split(), type=_Choice(choices), metavar="|".join(choices), help=help, required=required)


def operand(metavar: str, help: str, required: bool = True, choices: Sequence[str] = ()) -> click.Parameter:
    argument = _Operand([metavar.lower()], required, type=_Choice(choices) if choices else _ValueType(metavar, str))
    argument.help = help
    return argument


class WrongChoice(click.BadParameter):
    def __init__(self, given: str, choices: Sequence[str]) -> None:
        super().__init__(f"can't be {given!r}")
        self.given, self.choices = given, choices


class _Operand(click.Argument):
    def get_help_record(self, ctx: click.Context) -> tuple[str, str]:
        return self.human_readable_name, self.help or ""


class _Choice(click.Choice[str]):
    def convert(self, value: str, param: click.Parameter | None, ctx: click.Context | None) -> str:
        if value not in self.choices:
            raise WrongChoice(value, self.choices)
        return value


class _ValueType(click.ParamType):  # type: ignore[type-arg]  # generic only in recent versions of Click
    def __init__(self, metavar: str, read: Callable[[str], object]) -> None:
        self.name, self._read = metavar, read

    def convert(self, value: object, param: click.Parameter | None, ctx: click.Context | None) -> object:
        if not isinstance(value, str):  # a default
            return value
        if isinstance(param, click.Option) and re.fullmatch(r"--[a-z][-a-z]*(=.*)?|-[a-z]", value):
            self.fail(f"expected a value, not the flag {value!r}")  # Click would take any word that follows
        try:
            return self._read(value)
        except ValueError as error:
            self.fail(str(error))

    def shell_complete(self, ctx: click.Context, param: click.Parameter, incomplete: str) -> list[Any]:
        return click.Path().shell_complete(ctx, param, incomplete) if self.name in _FILE_NAMES else []
