"""The checks of modules: their variables, their commands, and who may write what."""

from dataclasses import replace

import numpy as np

from memdp_storm.language.semantics.parameters import in_each_environment, where
from memdp_storm.language.semantics.program import Environments, Program
from memdp_storm.language.semantics.resolver import Resolver, Varies
from memdp_storm.language.semantics.values import show_value
from memdp_storm.language.syntax.traversal import names_in
from memdp_storm.language.syntax.tree import (
    Assignment,
    Command,
    Expression,
    Literal,
    ModelFile,
    Module,
    Type,
    Update,
    Variable,
)
from memdp_storm.language.syntax.unsupported import SYSTEM_REFUSAL
from memdp_storm.support.errors import InputError, suggestion

STAY = Update(Literal(1), ())

_LARGEST_BOUND = 2**61  # so that the difference of two values fits in int64


def resolve_variable(variable: Variable, model: ModelFile, resolver: Resolver) -> Variable:
    def fixed(expression: Expression | None, role: str) -> Expression | None:
        return expression and resolver.resolve(expression, variable.type, role, Varies.WITH_ENVIRONMENT)

    low, high = (fixed(end, f"the range of '{variable.name}'") for end in (variable.low, variable.high))
    initial = fixed(variable.initial, f"the initial value of '{variable.name}'")
    if model.initial is None:
        initial = initial or low or Literal(False if variable.type is Type.BOOL else 0, variable.place)
    elif initial:
        message = f"'{variable.name}' can't have an initial value in a model with an init block"
        raise InputError(message, variable.place, [f"the init block is at {model.initial.place}"])
    return replace(variable, low=low, high=high, initial=initial)


def resolve_module(module: Module, model: ModelFile, resolver: Resolver) -> Module:
    variables = tuple(resolve_variable(variable, model, resolver) for variable in module.variables)
    writable = {variable.name: variable.type for variable in (*model.globals, *module.variables)}

    commands = tuple(_resolve_command(command, module, writable, resolver) for command in module.commands)
    return Module(module.name, variables, commands, module.place)


def check_system(model: ModelFile) -> None:
    if model.system is None:
        return
    names = [module.name for module in model.modules]
    for module in model.system:
        if module.name not in names:
            raise InputError(f"unknown module '{module.name}'", module.place, suggestion(module.name, names))
    if sorted(module.name for module in model.system) != sorted(names):
        raise InputError(SYSTEM_REFUSAL, model.system[0].place)


def check_writes(program: Program) -> None:
    """Modules that move together must not write the same global variable."""
    shared = {variable.name for variable in program.globals}
    writers: dict[tuple[str, str], str] = {}
    for module in program.modules if shared else ():
        for command in module.commands:
            for written in (each for update in command.updates for each in update.assignments):
                if command.action and written.name in shared:
                    other = writers.setdefault((command.action, written.name), module.name)
                    if other != module.name:
                        message = f"'{other}' and '{module.name}' both write '{written.name}' in [{command.action}]"
                        raise InputError(message, written.place, ["modules take a shared action in the same step"])


def check_initial_values(program: Program) -> None:
    for variable in program.variables:
        ends = [each for each in (variable.low, variable.high, variable.initial) if each]
        environments = program.environments_for(*ends) if names_in(*ends) else Environments(("",), {}, {})
        values = [in_each_environment(each, environments) for each in ends]
        if any(np.any(abs(column) > _LARGEST_BOUND) for column in values if variable.type is Type.INT):
            raise InputError(f"the values of '{variable.name}' are too large for an integer", variable.place)
        if variable.low is None:
            continue
        low, high, initial = values[0], values[1], values[-1]
        for row in np.flatnonzero((low > high) | (initial < low) | (initial > high))[:1].tolist():
            bounds = f"[{show_value(low.item(row))}..{show_value(high.item(row))}]"
            message = (
                f"the initial value {show_value(initial.item(row))} of '{variable.name}' is outside its range {bounds}"
            )
            if low[row] > high[row]:
                message = f"the range {bounds} of '{variable.name}' is empty"
            raise InputError(message, variable.place, where(environments, row))


def _resolve_command(command: Command, module: Module, writable: dict[str, Type], resolver: Resolver) -> Command:
    guard = resolver.resolve(command.guard, Type.BOOL, "a guard")
    enabled = not isinstance(guard, Literal) or bool(guard.value)
    # As in `N>0 -> 1/N : ...`, what is never used may be undefined.
    resolve = resolver.resolve if enabled else resolver.check
    updates = []
    for update in command.updates:
        probability = resolve(update.probability, Type.DOUBLE, "a probability")
        assignments: dict[str, Assignment] = {}
        for written in update.assignments:
            name = written.name
            if name not in writable:
                raise _not_writable(written, module, list(writable), resolver)
            if name in assignments:
                raise InputError(f"'{name}' gets two values in one update", written.place)
            value = resolve(written.value, writable[name], f"the new value of '{name}'")
            assignments[name] = Assignment(name, value, written.place)
        updates.append(Update(probability, tuple(assignments.values())))
    return Command(command.action, guard, tuple(updates) if enabled else (STAY,), command.place, command.origin)


def _not_writable(assignment: Assignment, module: Module, writable: list[str], resolver: Resolver) -> InputError:
    name, place = assignment.name, assignment.place
    if name not in resolver:
        return InputError(f"unknown variable '{name}'", place, suggestion(name, writable))
    meaning = resolver.meaning(name)
    if meaning.varies is Varies.WITH_STATE and meaning.expression.head == name:
        notes = ["a module writes its own variables and the global ones"]
        return InputError(
            f"the module '{module.name}' can't write '{name}', a variable of another module", place, notes
        )
    return InputError(f"'{name}' is not a variable, so it can't be written", place)
