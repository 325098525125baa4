"""Rewriting the expressions of an exported model that Storm or PRISM would reject, crash at or miscompute."""

from collections.abc import Mapping
from dataclasses import replace
from fractions import Fraction

from memdp_storm.language.semantics.modules import STAY
from memdp_storm.language.semantics.renamed_modules import rewritten
from memdp_storm.language.semantics.substitution import folded, substitute
from memdp_storm.language.semantics.values import is_whole_double
from memdp_storm.language.syntax.precedence import INFIX_LEVELS, Level
from memdp_storm.language.syntax.traversal import fold, replace_names, with_operands
from memdp_storm.language.syntax.tree import (
    FALSE,
    TRUE,
    Case,
    Chain,
    Command,
    Expression,
    Literal,
    ModelFile,
    Module,
    Name,
    Operation,
    Type,
    Value,
    Variable,
)

_LARGEST_UNFOLDED = 10_000  # nodes; written out in a renamed module, constant formulas may be any size


def without_quirks(model: ModelFile) -> ModelFile:
    """The same model, given with plain modules, values for its constants, and each formula after those it uses."""
    known = {each.name: each.value.value for each in model.constants if isinstance(each.value, Literal)}
    modules = [module for module in model.modules if isinstance(module, Module)]
    variables = [*model.globals, *(variable for module in modules for variable in module.variables)]
    signs = _Signs(variables, known)
    formulas = []
    for formula in model.formulas:
        value, natural = fold(_computable(formula.value, known), signs.combine)
        formulas.append(replace(formula, value=value))
        if natural:
            signs.natural.add(formula.name)
        if isinstance(value := substitute(value, known), Literal):
            known[formula.name] = value.value

    def rewrite(expression: Expression) -> Expression:
        value = substitute(expression, known)
        if isinstance(value, Literal) and is_whole_double(value.value):  # PRISM takes no `N/2` for an integer
            return Literal(int(value.value))
        return fold(_computable(expression, known), signs.combine)[0]

    values = {formula.name: Literal(known[formula.name]) for formula in formulas if formula.name in known}

    def declarable(variables: tuple[Variable, ...]) -> tuple[Variable, ...]:  # Storm takes no formula in a range
        return rewritten(variables, lambda expression: replace_names(expression, values))

    modules = [replace(each, variables=declarable(each.variables), commands=_commands(each, known)) for each in modules]
    rewards = tuple(replace(block, cases=block.cases or (Case(TRUE, Literal(0)),)) for block in model.rewards)
    rest = replace(model, globals=declarable(model.globals), modules=tuple(modules), rewards=rewards)
    rest = rewritten(replace(rest, constants=(), formulas=()), rewrite)
    return replace(rest, constants=model.constants, formulas=tuple(formulas))


def _commands(module: Module, known: Mapping[str, Value]) -> tuple[Command, ...]:
    """The commands, without the updates of those that are never enabled, which may be undefined."""
    return tuple(
        replace(command, updates=(STAY,)) if substitute(command.guard, known) == FALSE else command
        for command in module.commands
    )


def _computable(expression: Expression, known: Mapping[str, Value]) -> Expression:
    """The expression itself, or folded if it is huge or a constant part of it is undefined, a logarithm or a root.

    Storm crashes at `N>0 ? 1/N : 0` for N=0, and has no exact logarithms and roots.
    """
    hard = fold(expression, lambda _, sizes: sum(sizes) + 1) > _LARGEST_UNFOLDED

    def combine(node: Expression, operands: list[Expression]) -> Expression:
        nonlocal hard
        result = folded(node, operands) if operands else substitute(node, known)
        if operands and len(values := [each.value for each in operands if isinstance(each, Literal)]) == len(operands):
            root = _is_power(node) and any(isinstance(value, Fraction) for value in values[1:])
            hard = hard or root or node.head == "log" or not isinstance(result, Literal)
        return result

    result = fold(expression, combine)
    return result if hard else expression


class _Signs:
    """For Storm, mod(-4, 2) is 2, and pow(-2, x) is -pow(2, x). `natural` holds the names that are never negative."""

    def __init__(self, variables: list[Variable], known: Mapping[str, Value]) -> None:
        self.variables = {variable.name for variable in variables}
        self.natural = {name for name, value in known.items() if value >= 0}
        for variable in variables:
            low = variable.low and substitute(variable.low, known)
            if variable.type is Type.BOOL or (isinstance(low, Literal) and low.value >= 0):
                self.natural.add(variable.name)

    def combine(self, node: Expression, operands: list[tuple[Expression, bool]]) -> tuple[Expression, bool]:
        """The node in a form that Storm computes rightly, and whether it is never negative."""
        if not operands:
            return node, node.value >= 0 if isinstance(node, Literal) else node.head in self.natural
        parts, natural = [part for part, _ in operands], [natural for _, natural in operands]
        if _is_power(node) and not natural[0] and not self._stays_enclosed(parts[0]):
            parts[0] = Operation("min", (parts[0], parts[0]))
        node = with_operands(node, parts)
        if node.head == "mod":
            return node if natural[0] else Operation("mod", (node, parts[1])), True
        if isinstance(node, Chain):
            return node, INFIX_LEVELS[node.operators[0]] < Level.SUM or (all(natural) and "-" not in node.operators)
        return node, any(natural) if node.head == "max" else all(natural) and node.head not in ("-", "log")

    def _stays_enclosed(self, base: Expression) -> bool:
        """Whether Storm keeps it in parentheses, as it does with `x-1`."""
        return isinstance(base, Chain) and any(
            isinstance(each, Name) and each.name in self.variables for each in base.operands
        )


def _is_power(node: Expression) -> bool:
    return node.operators[0] == "^" if isinstance(node, Chain) else node.head == "pow"
