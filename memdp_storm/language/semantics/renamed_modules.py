"""Module renaming, and rewriting the names and expressions of any declaration."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import fields, is_dataclass, replace
from typing import Any, TypeVar

from memdp_storm.language.syntax.traversal import Recursion, names_in, replace_names, run
from memdp_storm.language.syntax.tree import Expression, Model, Module, Name, RenamedModule
from memdp_storm.support.errors import InputError, MemdpWarning, Place, suggestion

Part = TypeVar("Part")


def rewritten(part: Part, rewrite: Callable[[Expression], Expression], names: Mapping[str, str] | None = None) -> Part:
    """A part of a model, with each expression rewritten and the names of declarations and actions replaced."""

    def visit(item: Any) -> Any:
        if isinstance(item, Expression):
            return rewrite(item)
        if isinstance(item, tuple):
            return tuple(map(visit, item))
        if isinstance(item, Place) or not is_dataclass(item) or isinstance(item, type):
            return item
        changes = {field.name: visit(getattr(item, field.name)) for field in fields(item)}
        for key in changes.keys() & {"name", "action"} if names else ():
            changes[key] = (names or {}).get(changes[key], changes[key])
        return replace(item, **changes)

    return visit(part)


class Inliner:
    """Writes out definitions wherever they are used."""

    def __init__(self, definitions: Mapping[str, Expression]) -> None:
        self._waiting = dict(definitions)
        self._inlined: dict[str, Expression] = {}

    def __call__(self, expression: Expression) -> Expression:
        return run(self._inline(expression))

    def _inline(self, expression: Expression) -> Recursion[Expression]:
        for name in names_in(expression):
            if name in self._waiting:  # the name of a cyclic definition stays, for the checks to find
                self._inlined[name] = yield self._inline(self._waiting.pop(name))
        return replace_names(expression, self._inlined)


def plain_modules(model: Model) -> tuple[Module, ...]:
    """The modules, with each renamed one as a copy of its base.

    As in PRISM, formulas are written out first, and labels are not: a label means the same in every module.
    """
    formulas = {formula.name: formula.value for formula in model.formulas}
    inline = Inliner(formulas)
    plain = {module.name: module for module in model.modules if isinstance(module, Module)}
    for module in model.modules:
        if isinstance(module, RenamedModule):
            if module.base.name not in plain:
                raise _no_base(module, model)
            for old, _ in module.renaming:
                if old.name in formulas:
                    text = f"{old.place}: renaming the formula '{old.name}' has no effect: it is written out first"
                    warnings.warn(text, MemdpWarning, stacklevel=2)
            plain[module.name] = _renamed(module, plain[module.base.name], inline)
    return tuple(plain[module.name] for module in model.modules)


def _renamed(module: RenamedModule, base: Module, inline: Inliner) -> Module:
    new: dict[str, Name] = {}
    for old, replacement in module.renaming:
        if new.setdefault(old.name, replacement) is not replacement:
            raise InputError(f"'{old.name}' is renamed twice", old.place)
    for variable in base.variables:
        if variable.name not in new:
            message = f"the module '{module.name}' must rename the variable '{variable.name}' of '{base.name}'"
            raise InputError(message, module.place)
    names = {old: replacement.name for old, replacement in new.items()}
    copy = rewritten(base, lambda expression: replace_names(inline(expression), new), names)
    pairs = zip(base.variables, copy.variables, strict=True)
    variables = tuple(replace(variable, place=new[old.name].place) for old, variable in pairs)
    return Module(module.name, variables, copy.commands, module.place)


def _no_base(module: RenamedModule, model: Model) -> InputError:
    base, names = module.base, [each.name for each in model.modules]
    if base.name in names:
        return InputError(f"'{base.name}' is a renamed module itself, so it must come first", base.place)
    return InputError(f"unknown module '{base.name}'", base.place, suggestion(base.name, names))
