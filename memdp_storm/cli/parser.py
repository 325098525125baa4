"""From the words of a command line to options, or to an error that names the nearest right word."""

import os
import re
from collections.abc import Sequence
from itertools import takewhile
from types import SimpleNamespace

import click

from memdp_storm import __version__
from memdp_storm.cli.arguments import COMMANDS, HELP, PROGRAM, Subcommand
from memdp_storm.cli.parameters import WrongChoice, switch
from memdp_storm.support.errors import InputError, suggestion

_COMPLETING = "_MEMDP_STORM_COMPLETE"  # the variable by which Click's scripts ask for completions
_HELP_WIDTH = 110
_PRISM_FLAGS = dict.fromkeys(("-pf", "-pctl", "-prop"), "--property")


def parse(words: Sequence[str]) -> SimpleNamespace | str:
    """The options of a command, or the text that is asked for: help, the version or completions."""
    if request := os.environ.get(_COMPLETING):
        return _completion(*request.partition("_")[::2])
    name, *rest = words or ["--help"]
    if name == "--json" and rest:
        name, *rest = *rest, name
    if name == "--version":
        return f"{PROGRAM} {__version__}"
    if name in ("help", *HELP):
        return _help(COMMANDS[rest[0]]) if rest and rest[0] in COMMANDS else _overview()
    if name not in COMMANDS:
        notes = [*suggestion(name, [*COMMANDS, "--version", "--help"]), f"begin with one of: {', '.join(COMMANDS)}"]
        raise InputError(f"unknown command {name!r}", notes=notes)
    if set(rest) & set(HELP):
        return _help(COMMANDS[name])
    options = _options(COMMANDS[name], rest)
    return _completion(options.shell, "source") if name == "completion" else options


def _options(command: Subcommand, words: Sequence[str]) -> SimpleNamespace:
    words = [part for word in words for part in (word.split("=", 1) if re.match("-[a-z]=", word) else [word])]  # -j=2
    _refuse_single_dashes(command, words)
    try:
        context = command.make_context(command.name, words)
    except click.UsageError as error:
        message, notes = _complaint(command, error)
    else:
        if not context.args:
            return SimpleNamespace(command=command.name, **context.params)
        message, notes = f"unexpected argument {context.args[0]!r}", ["a value with spaces or brackets needs quotes"]
    raise InputError(message, notes=[*notes, f"see '{PROGRAM} {command.name} --help'"])


def _refuse_single_dashes(command: Subcommand, words: Sequence[str]) -> None:
    """PRISM's long flags have one dash. Click would read `-const` as `-c`, and `-pf` as `-p f`."""
    for word in takewhile("--".__ne__, words):
        flag = word.partition("=")[0]
        if (meant := _PRISM_FLAGS.get(flag, f"-{flag}")) in command.flags and meant.startswith("--"):
            raise InputError(f"unknown flag {flag!r}", notes=[f"did you mean '{meant}'?"])


def _complaint(command: Subcommand, error: click.UsageError) -> tuple[str, list[str]]:
    """A message and its notes."""
    match error:
        case click.NoSuchOption(option_name=flag):
            owners = [name for name, each in COMMANDS.items() if flag in each.flags]
            notes = [f"it belongs to: {', '.join(owners)}"] if owners else suggestion(flag, command.flags)
            return f"unknown flag {flag!r}", notes
        case click.MissingParameter(param=click.Parameter() as parameter):
            return f"missing: {_name(parameter)}", []
        case WrongChoice(param=click.Parameter() as parameter):
            notes = [*suggestion(error.given, error.choices), f"choose from: {', '.join(error.choices)}"]
            return f"{_name(parameter)} {error.message}", notes
        case click.BadParameter(param=click.Parameter() as parameter):
            return f"{_name(parameter)}: {error.message}", []
        case click.BadOptionUsage(option_name=flag):
            is_switch = any(flag in each.opts and getattr(each, "is_flag", False) for each in command.params)
            return f"{flag} {'takes no' if is_switch else 'needs a'} value", []
    return error.format_message(), []


def _name(parameter: click.Parameter) -> str:
    return "/".join(parameter.opts) if isinstance(parameter, click.Option) else parameter.human_readable_name


def _help(command: Subcommand) -> str:
    return click.Context(command, info_name=f"{PROGRAM} {command.name}", max_content_width=_HELP_WIDTH).get_help()


def _overview() -> str:
    commands = "\n".join(f"  {name:<12}{command.short_help}" for name, command in COMMANDS.items())
    return (
        f"Usage: {PROGRAM} COMMAND ...\n\n"
        "A model checker for multiple-environment MDPs: one strategy, for every environment.\n\n"
        f"Commands:\n{commands}\n\n"
        f"For example:\n  {PROGRAM} check cards.prism -p 'limit_sure [F \"win\"]'\n\n"
        f"'{PROGRAM} COMMAND --help' lists a command's flags, and '{PROGRAM} --version' gives the version."
    )


def _completion(shell: str, instruction: str) -> str:
    """The script that a shell loads (`source`), or the answer to that script's question."""
    from click.shell_completion import get_completion_class

    if not (completion := get_completion_class(shell)):
        raise InputError(f"{_COMPLETING} names the unknown shell {shell!r}")
    program = click.Group(PROGRAM, list(COMMANDS.values()), params=[switch("--version", "show the version")])
    completer = completion(program, {}, PROGRAM, _COMPLETING)
    return completer.source() if instruction == "source" else completer.complete()
