"""Saying what is wrong with a model: mostly in one state of one environment, once the exploration has found it."""

from collections.abc import Iterator
from fractions import Fraction

from memdp_storm.builders.prism.commands import Remark, rescaled
from memdp_storm.builders.state_table import States
from memdp_storm.builders.sums import rescaling, wrong_sum
from memdp_storm.language.semantics.program import Program
from memdp_storm.language.semantics.rounded_numbers import Rounded
from memdp_storm.language.semantics.values import show_value
from memdp_storm.language.syntax.tree import Assignment, Cases, Command, Expression, Value
from memdp_storm.support.errors import InputError, Place, suggestion


def check_commands(program: Program, state: States) -> None:
    """Raise the error of the first command that has one."""
    for command in _firing(program, state):
        probabilities = _probabilities(command, state)
        for update, probability in zip(command.updates, probabilities, strict=True):
            if probability < 0:
                message = f"a probability of {_title(command)} is negative: {show_value(probability)}"
                raise InputError(message, command.place, [state.where(0)])
            for assignment in update.assignments if probability else ():
                _check_range(program, command, assignment, state)
        if rescaled(probabilities)[1] & Remark.FAULT:
            raise InputError(wrong_sum(_title(command), _total(probabilities)), command.place, [state.where(0)])


def check_rewarded_actions(program: Program, block: Cases) -> None:
    """As in PRISM and Storm, some command must have the action of each line. A misspelt one would earn nothing."""
    actions = {command.action for command in program.commands}
    for case in () if program.has_origins else block.cases:
        if case.action and case.action not in actions:
            message = f"this reward is for the action [{case.action}], which no command has"
            raise InputError(message, case.guard.place, suggestion(case.action, actions))


def warning(program: Program, remark: Remark, state: States) -> str:
    """The warning about the first firing command that has this remark."""
    command = next(each for each in _firing(program, state) if rescaled(_probabilities(each, state))[1] & remark)
    probabilities = _probabilities(command, state)
    if remark is Remark.RESCALED:
        return rescaling(command.place, _title(command), _total(probabilities))
    return rounding(command.place, f"a probability of {_title(command)}")


def rounding(place: Place, what: str) -> str:
    return f"{place}: {what} is irrational or very long, so it is rounded to 60 digits, as are all other such numbers"


def priority(block: Cases, state: States) -> int:
    """The priority from the first line that matches. It is an error if none does, or if it is out of range."""
    for case in block.cases:
        if value_in(state, case.guard):
            if not 0 <= (value := int(value_in(state, case.value))) < 2**31:
                message = f"a priority must lie between 0 and 2^31 - 1, but this one is {show_value(value)}"
                raise InputError(message, case.value.place, [state.where(0)])
            return value
    notes = [state.where(0), "end the block with a line such as 'true : 1;'"]
    raise InputError(f'no line of the priorities "{block.name}" matches', block.place, notes)


def value_in(state: States, expression: Expression) -> Value:
    return state.evaluate(expression).item(0)


def _firing(program: Program, state: States) -> Iterator[Command]:
    """The enabled commands whose action all its modules offer."""
    enabled = [[each for each in module.commands if value_in(state, each.guard)] for module in program.modules]
    blocked = set()
    for module, commands in zip(program.modules, enabled, strict=True):
        blocked |= {each.action for each in module.commands} - {each.action for each in commands}
    return (each for commands in enabled for each in commands if not each.action or each.action not in blocked)


def _probabilities(command: Command, state: States) -> list[Value]:
    return [value_in(state, update.probability) for update in command.updates]


def _total(probabilities: list[Value]) -> Fraction:
    """The sum; to 20 decimals if a probability is rounded, since its last digits then mean nothing."""
    total = Fraction(sum(probabilities))
    return round(total, 20) if Rounded in map(type, probabilities) else total


def _check_range(program: Program, command: Command, assignment: Assignment, state: States) -> None:
    variable = next(each for each in program.variables if each.name == assignment.name)
    value, low, high = (value_in(state, each) for each in (assignment.value, *variable.bounds))
    if not low <= value <= high:
        message = f"{_title(command)} sets '{variable.name}' to {show_value(value)}, outside its range [{low}..{high}]"
        raise InputError(message, assignment.place, [state.where(0)])


def _title(command: Command) -> str:
    return f"[{command.label}]" if command.action else "this command"
