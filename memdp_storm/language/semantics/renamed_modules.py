"""Module renaming, and rewriting the names and expressions of any declaration."""

import warnings
from collections.abc import Callable, Collection, Mapping
from dataclasses import fields, is_dataclass, replace
from functools import cache, reduce
from typing import Any, NamedTuple, TypeVar

from memdp_storm.language.syntax.traversal import Recursion, names_in, replace_names, run
from memdp_storm.language.syntax.tree import Expression, ModelFile, Module, Name, RenamedModule
from memdp_storm.support.errors import InputError, MemdpWarning, Place, UnsupportedError, suggestion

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


class _Copy(NamedTuple):
    """A module whose formulas are not yet written out, and the renamings that made it, from the first on."""

    module: Module
    renamings: tuple[Mapping[str, Name], ...] = ()


def plain_modules(model: ModelFile) -> tuple[Module, ...]:
    """The modules, with each renamed one as a copy of its base.

    The order is Storm's. First the names in the module are replaced, those of formulas included. Then each formula that
    it names is written out in full, and the names in that are replaced. Unless a formula is renamed, which PRISM
    refuses, this is PRISM's meaning too. Labels are not written out: a label means the same in every module.
    """
    formulas = {formula.name: formula.value for formula in model.formulas}
    inline = Inliner(formulas)
    copies = {module.name: _Copy(module) for module in model.modules if isinstance(module, Module)}
    for module in model.modules:
        if isinstance(module, RenamedModule):
            if module.base.name not in copies:
                raise _no_base(module, model)
            copies[module.name] = _renamed(module, copies[module.base.name])
    plain = {name: _written_out(copy, formulas, inline) for name, copy in copies.items()}
    used_by = cache(lambda base: _names_used(plain[base], formulas))
    for module in model.modules:
        if isinstance(module, RenamedModule):
            _warn_of_unused_names(module, used_by(module.base.name), formulas)
    return tuple(plain[module.name] for module in model.modules)


def _renamed(module: RenamedModule, original: _Copy) -> _Copy:
    base = original.module
    new: dict[str, Name] = {}
    for old, replacement in module.renaming:
        if new.setdefault(old.name, replacement) is not replacement:
            raise InputError(f"'{old.name}' is renamed twice", old.place)
    for variable in base.variables:
        if variable.name not in new:
            message = f"the module '{module.name}' must rename the variable '{variable.name}' of '{base.name}'"
            raise InputError(message, module.place)
    names = {old: replacement.name for old, replacement in new.items()}
    copy = rewritten(base, lambda expression: replace_names(expression, new), names)
    pairs = zip(base.variables, copy.variables, strict=True)
    variables = tuple(replace(variable, place=new[old.name].place) for old, variable in pairs)
    return _Copy(Module(module.name, variables, copy.commands, module.place), (*original.renamings, new))


def _written_out(copy: _Copy, formulas: Mapping[str, Expression], inline: Inliner) -> Module:
    if not copy.renamings:
        return copy.module
    if len(copy.renamings) > 1 and any(old in formulas for renaming in copy.renamings for old in renaming):
        notes = ["PRISM renames no formulas, and Storm copies no copies: rename the original module in one step"]
        raise UnsupportedError("renaming a formula in a copy of a copy is not supported", copy.module.place, notes)
    bodies: dict[str, Expression] = {}

    def write_out(expression: Expression) -> Expression:
        for name in names_in(expression):
            if name in formulas and name not in bodies:
                body = inline(Name(name))
                bodies[name] = reduce(replace_names, copy.renamings, body)
                if formulas.keys() & names_in(bodies[name]) and not formulas.keys() & names_in(body):
                    message = f"renaming a name to a formula inside the formula '{name}' is not supported"
                    raise UnsupportedError(message, copy.module.place, ["neither PRISM nor Storm writes it out"])
        return replace_names(expression, bodies)

    module = rewritten(copy.module, write_out)
    _warn_of_inner_formulas(copy, bodies, formulas)
    return module


def _warn_of_inner_formulas(copy: _Copy, used: Collection[str], formulas: Mapping[str, Expression]) -> None:
    renaming = copy.renamings[-1]
    renamed = {old for old, new in renaming.items() if old in formulas and new.name != old}
    waiting = [(name, name) for name in used if renamed]
    seen = set(used)
    for outer, name in waiting:
        for inner in names_in(formulas[name]):
            if inner in renamed:
                text = f"as in Storm, renaming the formula '{inner}' has no effect inside the formula '{outer}'"
                warnings.warn(f"{renaming[inner].place}: {text}", MemdpWarning, stacklevel=2)
                return
            if inner in formulas and inner not in seen:
                seen.add(inner)
                waiting.append((outer, inner))


def _names_used(module: Module, formulas: Mapping[str, Expression]) -> set[str]:
    """Its variables and actions, and the names in its expressions and in the formulas that those lead to."""
    used = {*(variable.name for variable in module.variables), *(command.action for command in module.commands)}

    def collect(expression: Expression) -> Expression:
        used.update(names_in(expression))
        return expression

    rewritten(module, collect)
    latest = set(used)
    while latest := set(names_in(*(formulas[name] for name in latest if name in formulas))) - used:
        used |= latest
    return used


def _warn_of_unused_names(module: RenamedModule, used: set[str], formulas: Collection[str]) -> None:
    """Renaming a name that the base doesn't use is most often a slip, except as part of a permutation."""
    new_names = {new.name for _, new in module.renaming}
    for old, new in module.renaming:
        if not (old.name in used or old.name in formulas or old.name in new_names):
            advice = ["the old name stands on the left"] if new.name in used else suggestion(old.name, used)
            text = f"{old.place}: the module '{module.base.name}' doesn't use '{old.name}'"
            warnings.warn("; ".join([f"{text}, so renaming it has no effect", *advice]), MemdpWarning, stacklevel=2)
            return


def _no_base(module: RenamedModule, model: ModelFile) -> InputError:
    base, names = module.base, [each.name for each in model.modules]
    if base.name in names:
        return InputError(f"'{base.name}' is a renamed module itself, so it must come first", base.place)
    return InputError(f"unknown module '{base.name}'", base.place, suggestion(base.name, names))
