"""From the words of a command line to options, or to an error that names the nearest right word."""

import re
from argparse import ArgumentParser, Namespace
from collections.abc import Sequence
from typing import NoReturn

from memdp_storm import __version__
from memdp_storm.cli.arguments import COMMANDS, HELP, PROGRAM
from memdp_storm.support.errors import InputError, suggestion


def parse(words: Sequence[str]) -> Namespace | str:
    """The options of a command, or the help or version that is asked for."""
    name, *rest = words or ["--help"]
    if name == "--json" and rest:
        name, *rest = *rest, name
    if name == "--version":
        return f"{PROGRAM} {__version__}"
    if name in ("help", *HELP.names):
        return _Parser(rest[0]).format_help().rstrip() if rest and rest[0] in COMMANDS else _overview()
    if name not in COMMANDS:
        notes = [*suggestion(name, [*COMMANDS, "--version", "--help"]), f"begin with one of: {', '.join(COMMANDS)}"]
        raise InputError(f"unknown command {name!r}", notes=notes)
    parser = _Parser(name)
    return parser.format_help().rstrip() if set(rest) & set(HELP.names) else parser.options(rest)


def _overview() -> str:
    commands = "\n".join(f"  {name:<12}{command.summary}" for name, command in COMMANDS.items())
    return (
        f"usage: {PROGRAM} COMMAND ...\n\n"
        "A model checker for multiple-environment MDPs: one strategy, for every environment.\n\n"
        f"commands:\n{commands}\n\n"
        f"for example:\n  {PROGRAM} check cards.prism -p 'limit_sure [F \"win\"]'\n\n"
        f"'{PROGRAM} COMMAND --help' lists a command's flags, and '{PROGRAM} --version' gives the version."
    )


class _Parser(ArgumentParser):
    """The parser of one command, which fails with our own errors."""

    def __init__(self, name: str) -> None:
        command = COMMANDS[name]
        usage, description = f"{PROGRAM} {name} {command.example} [FLAGS]", f"{command.summary.capitalize()}."
        super().__init__(f"{PROGRAM} {name}", usage, description, add_help=False, allow_abbrev=False)
        self.set_defaults(command=name)
        self._flags = {name: flag for flag in command.flags for name in flag.names}
        for title, arguments in command.groups.items():
            group = self.add_argument_group(title)
            for argument in arguments:
                group.add_argument(*argument.names, help=argument.help, **argument.details)

    def options(self, words: Sequence[str]) -> Namespace:
        words = self._with_signed_values(words)
        for word in words[: words.index("--")] if "--" in words else words:
            if re.match(r"--?[A-Za-z]", word) and self._flags.keys().isdisjoint([word.partition("=")[0], word[:2]]):
                self._refuse(f"unknown flag {word.partition('=')[0]!r}", self._nearest(word.partition("=")[0]))
        options, extra = self.parse_known_intermixed_args(words)
        if extra:
            self._refuse(f"unexpected argument {extra[0]!r}", ["a value with spaces or brackets needs quotes"])
        return options

    def error(self, message: str) -> NoReturn:
        if match := re.fullmatch(r"argument (\S+): invalid choice: '(.*)' \(choose from (.*)\)", message):
            choices = match[3].replace("'", "")
            self._refuse(
                f"{match[1]} can't be {match[2]!r}",
                [*suggestion(match[2], choices.split(", ")), f"choose from: {choices}"],
            )
        self._refuse(message.removeprefix("argument ").replace("the following arguments are required", "missing"))

    def _with_signed_values(self, words: Sequence[str]) -> list[str]:
        """Joins `--ranges -1<=X<=1` with `=`, or argparse would take the value for a flag."""
        joined: list[str] = []
        for word in words:
            if (
                joined
                and joined[-1] in self._flags
                and self._flags[joined[-1]].takes_value
                and re.match(r"-[0-9.]", word)
            ):
                joined[-1] += f"={word}"
            else:
                joined.append(word)
        return joined

    def _nearest(self, flag: str) -> list[str]:
        users = [name for name, command in COMMANDS.items() if any(flag in each.names for each in command.flags)]
        return [f"it belongs to: {', '.join(users)}"] if users else suggestion(flag, self._flags)

    def _refuse(self, message: str, notes: Sequence[str] = ()) -> NoReturn:
        raise InputError(message, notes=[*notes, f"see '{self.prog} --help'"])
