"""Printing in the part of the language that Storm and PRISM both accept, and read alike."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from fractions import Fraction
from functools import reduce
from typing import Any

from memdp_storm.language.printers.source_text import Printed, enclosed, print_node, show_model
from memdp_storm.language.semantics.arithmetic import FUNCTIONS
from memdp_storm.language.semantics.renamed_modules import rewritten
from memdp_storm.language.semantics.values import show_value
from memdp_storm.language.syntax.precedence import INFIX_LEVELS, Level
from memdp_storm.language.syntax.tokens import RESERVED
from memdp_storm.language.syntax.traversal import fold, replace_names
from memdp_storm.language.syntax.tree import Chain, Expression, Literal, ModelFile, Module, Name

_KEYWORDS = (
    RESERVED
    | {*FUNCTIONS, *"ACEFGIPRSUWX", "Pmax", "Pmin", "Rmax", "Rmin", "filter", "func", "of", "double", "prob", "rate"}
    | {"ctmc", "ctmdp", "dtmc", "ma", "mdp", "pomdp", "popta", "pta", "smg", "lts"}
    | {"nondeterministic", "probabilistic", "stochastic", "atLeastOneOf", "atMostOneOf", "exactlyOneOf"}
    | {"clock", "invariant", "endinvariant", "observable", "observables", "endobservables"}
    | {"player", "endplayer", "system", "endsystem"}
)
_LARGEST_INTEGER = 2**31 - 1  # PRISM's


def portable_text(model: ModelFile, observables: Iterable[str] = ()) -> str:
    """A model with no parameters, priorities, renamed modules or system block, under its `portable_names`."""
    renaming = portable_names(model)
    if renaming:
        names = {old: Name(new) for old, new in renaming.items()}
        model = rewritten(model, lambda expression: replace_names(expression, names), renaming)
    if observed := ", ".join(renaming.get(name, name) for name in observables):
        model = replace(model, kind=f"{model.kind}\n\nobservables\n  {observed}\nendobservables")
    return show_model(model, show_portable)


def portable_names(model: ModelFile) -> Mapping[str, str]:
    """A new name for each one in the model that is a keyword of Storm or PRISM."""
    taken = declared_names(model)
    return {name: fresh_name(name, taken) for name in sorted(taken & _KEYWORDS)}


def show_portable(expression: Expression) -> str:
    """The expression in the syntax that Storm and PRISM share. Its names are printed as they are."""
    return fold(expression, _print_portably)[0]


def declared_names(model: ModelFile) -> set[str]:
    """The names of every kind: variables, constants, modules, actions, labels and so on."""
    modules = [module for module in model.modules if isinstance(module, Module)]
    names = {command.action for module in modules for command in module.commands}
    names |= {variable.name for module in modules for variable in module.variables}
    parts: list[Any] = [*model.constants, *model.parameters, *model.formulas, *model.globals, *modules]
    return names | {part.name for part in (*parts, *model.labels, *model.rewards)}


def fresh_name(wanted: str, taken: Collection[str]) -> str:
    while wanted in taken or wanted in _KEYWORDS:
        wanted += "_"
    return wanted


def _print_portably(node: Expression, operands: list[Printed]) -> Printed:
    if isinstance(node, Literal) and isinstance(node.value, Fraction) and "/" in show_value(node.value):
        parts = node.value.as_integer_ratio()
        return "/".join(show_value(part) + ".0" * (abs(part) > _LARGEST_INTEGER) for part in parts), Level.PRODUCT
    if not isinstance(node, Chain):
        return print_node(node, operands)
    level = INFIX_LEVELS[node.operators[0]]
    if level is Level.POWER:
        return reduce(lambda base, exponent: (f"pow({base[0]}, {exponent[0]})", Level.OPERAND), operands)
    if level not in (Level.IMPLICATION, Level.EQUIVALENCE, Level.EQUALITY):
        return print_node(node, operands)
    result = operands[0]
    for symbol, operand in zip(node.operators, operands[1:], strict=True):
        written = {"=>": " => ", "<=>": "="}.get(symbol, symbol)
        text = enclosed(result, Level.ORDER) + written + enclosed(operand, Level.ORDER)
        result = text, level if level is Level.IMPLICATION else Level.EQUALITY
    return result
