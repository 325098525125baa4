"""From the syntax tree to text that parses to the same tree."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import TypeAlias

from memdp_storm.language.semantics.values import is_whole_double, show_value
from memdp_storm.language.syntax import tree
from memdp_storm.language.syntax.precedence import INFIX_LEVELS, PREFIX_LEVELS, Level
from memdp_storm.language.syntax.traversal import fold
from memdp_storm.language.syntax.tree import Chain, Expression, Literal, Name, Operation, PathOperation, Value, quoted

Printed: TypeAlias = tuple[str, Level]  # a text, and how tightly it binds


def show(expression: Expression) -> str:
    return fold(expression, print_node)[0]


def show_model(model: tree.ModelFile, show_expression: Callable[[Expression], str] = show) -> str:
    return "\n\n".join(filter(None, map("\n".join, _ModelPrinter(show_expression).blocks(model)))) + "\n"


def print_node(node: Expression, operands: list[Printed]) -> Printed:
    if isinstance(node, Name):
        return node.name, Level.OPERAND
    if isinstance(node, Literal):
        return _print_literal(node.value)
    if isinstance(node, Chain):
        return print_chain(node.operators, operands)
    if isinstance(node, PathOperation):
        return _print_path(node, operands)
    assert isinstance(node, Operation)
    if node.operator in PREFIX_LEVELS:  # `!` gets parentheses that PRISM doesn't need, but Storm and readers do
        return node.operator + enclosed(operands[0], Level.MINUS), PREFIX_LEVELS[node.operator]
    if node.operator == "?":
        texts = [enclosed(operand, Level.CONDITIONAL) for operand in operands]
        cases = (f"{condition} ? {value} : " for condition, value in zip(texts[:-1:2], texts[1::2], strict=True))
        return "".join(cases) + texts[-1], Level.CONDITIONAL
    return f"{node.operator}({', '.join(text for text, _ in operands)})", Level.OPERAND


def print_chain(operators: tuple[str, ...], operands: list[Printed]) -> Printed:
    level = INFIX_LEVELS[operators[0]]
    space = " " if level < Level.NEGATION else ""
    first, *rest = (enclosed(operand, Level.MINUS if level is Level.POWER else level) for operand in operands)
    return first + "".join(f"{space}{symbol}{space}{text}" for symbol, text in zip(operators, rest, strict=True)), level


def enclosed(printed: Printed, level: Level) -> str:
    """In parentheses, unless it binds tighter than `level`."""
    return printed[0] if printed[1] > level else f"({printed[0]})"


def _print_literal(value: Value) -> Printed:
    text = show_value(value)
    if "/" in text:
        return text, Level.PRODUCT
    text += ".0" if is_whole_double(value) else ""
    return text, Level.MINUS if value < 0 else Level.OPERAND


def _print_path(node: PathOperation, operands: list[Printed]) -> Printed:
    limits = ",".join(enclosed(limit, Level.MINUS) for limit in operands[: node.limit_count])
    structure = "" if node.structure is None else f"{{{show(node.structure)}}}"
    operator = node.operator + structure + node.bound + limits + ("]" if node.bound == "[" else "")
    *left, right = (enclosed(operand, Level.MINUS) for operand in operands[node.limit_count :])
    return " ".join([*left, operator, right]), Level.UNTIL if left else Level.TEMPORAL


@dataclass(frozen=True)
class _ModelPrinter:
    show: Callable[[Expression], str]

    def blocks(self, model: tree.ModelFile) -> Iterator[Iterable[str]]:
        yield [model.kind]
        yield map(self._constant, model.constants)
        yield [
            *map(self._parameter, model.parameters),
            *(f"env where {self.show(each)};" for each in model.constraints),
        ]
        if model.environments:
            yield _block("environments", map(self._environment, model.environments))
        yield (f"formula {formula.name} = {self.show(formula.value)};" for formula in model.formulas)
        yield (f"global {self._variable(variable)}" for variable in model.globals)
        yield from map(self._module, model.modules)
        if model.initial is not None:
            yield _block("init", [self.show(model.initial)])
        if model.system is not None:
            yield _block("system", [" || ".join(module.name for module in model.system)])
        yield (f"label {quoted(label.name)} = {self.show(label.value)};" for label in model.labels)
        for keyword, blocks in (("priorities", model.priorities), ("rewards", model.rewards)):
            for block in blocks:
                yield _block(keyword, map(self._case, block.cases), quoted(block.name) if block.name else "")

    def _constant(self, constant: tree.Constant) -> str:
        value = "" if constant.value is None else f" = {self.show(constant.value)}"
        return f"const {constant.type.value} {constant.name}{value};"

    def _parameter(self, parameter: tree.Parameter) -> str:
        values = "" if parameter.values is None else f" in {{{', '.join(map(self._option, parameter.values))}}}"
        return f"{'hole' if parameter.hole else 'env'} {parameter.type.value} {parameter.name}{values};"

    def _option(self, option: Expression | tree.Span) -> str:
        if isinstance(option, Expression):
            return self.show(option)
        step = "" if option.step is None else f":{self.show(option.step)}"
        return f"{self._part(option.low)}..{self._part(option.high)}{step}"

    def _environment(self, environment: tree.NamedEnvironment) -> str:
        settings = ", ".join(f"{setting.name}={self.show(setting.value)}" for setting in environment.settings)
        return f"{environment.name} : {settings};"

    def _module(self, module: tree.Module | tree.RenamedModule) -> list[str]:
        if isinstance(module, tree.RenamedModule):
            renaming = ", ".join(f"{old.name}={new.name}" for old, new in module.renaming)
            return [f"module {module.name} = {module.base.name} [{renaming}] endmodule"]
        members = [*map(self._variable, module.variables), *map(self._command, module.commands)]
        return _block("module", members, module.name)

    def _variable(self, variable: tree.Variable) -> str:
        domain = variable.type.value
        if variable.low is not None and variable.high is not None:
            domain = f"[{self._part(variable.low)}..{self._part(variable.high)}]"
        initial = "" if variable.initial is None else f" init {self.show(variable.initial)}"
        return f"{variable.name} : {domain}{initial};"

    def _command(self, command: tree.Command) -> str:
        if len(command.updates) == 1 and command.updates[0].probability == Literal(1):
            updates = self._assignments(command.updates[0])
        else:
            updates = " + ".join(
                f"{self._part(each.probability)} : {self._assignments(each)}" for each in command.updates
            )
        return f"[{command.action}] {self._part(command.guard)} -> {updates};"

    def _assignments(self, update: tree.Update) -> str:
        return " & ".join(f"({each.name}'={self.show(each.value)})" for each in update.assignments) or "true"

    def _case(self, case: tree.Case) -> str:
        action = "" if case.action is None else f"[{case.action}] "
        return f"{action}{self._part(case.guard)} : {self.show(case.value)};"

    def _part(self, expression: Expression) -> str:
        """An expression that a colon or an arrow may follow."""
        return f"({self.show(expression)})" if expression.head == "?" else self.show(expression)


def _block(keyword: str, lines: Iterable[str], name: str = "") -> list[str]:
    return [f"{keyword} {name}".rstrip(), *(f"  {line}" for line in lines), f"end{keyword}"]
