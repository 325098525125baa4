"""Building the syntax tree while the parser runs: one method for each rule of the grammar."""

import re
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from memdp_storm.language.semantics.arithmetic import FUNCTIONS
from memdp_storm.language.semantics.values import IDENTIFIER, parse_number
from memdp_storm.language.syntax import tree
from memdp_storm.language.syntax.precedence import PREFIX_LEVELS, Level, OperatorToken, nest
from memdp_storm.language.syntax.tokens import Token
from memdp_storm.language.syntax.tree import Expression, Literal, Name, Type
from memdp_storm.support.errors import InputError, Place, suggestion

Parts = Sequence[Any]
Declaration = tuple[str, Parts]  # a field of the model or the property file, and what is added to it
# Of a property: its first token, operator, relation, threshold and reward structure.
Head = tuple[Token, str, str, Expression | None, Expression | None]

_OLD_KINDS = {"nondeterministic": "mdp", "probabilistic": "dtmc"}


class TreeBuilder:
    """Lark calls the method that is named after a terminal or a rule with its token or its parts."""

    def NAME(self, token: Token) -> Name:
        return Name(token.value, token.place)

    STRING = NAME

    def PRIMED(self, token: Token) -> Name:
        return Name(token.value[:-1].rstrip(), token.place)

    def NUMBER(self, token: Token) -> Literal:
        return Literal(parse_number(token.value, place := token.place), place)

    def TRUE(self, token: Token) -> Literal:
        return Literal(token.value == "true", token.place)

    FALSE = TRUE

    def INFIX(self, token: Token) -> str:
        return str(token.value)

    def model(self, declarations: Sequence[Declaration]) -> tree.ModelFile:
        fields: dict[str, Any] = gathered(declarations)
        for field, what in (("kind", "model type"), ("initial", "init block"), ("system", "system block")):
            if field in fields:
                (fields[field], _), *others = fields[field]
                if others:
                    raise InputError(f"a model can have only one {what}", others[0][1])
        return tree.ModelFile(**fields)

    def kind(self, parts: Parts) -> Declaration:
        return "kind", [(_OLD_KINDS.get(parts[0].value, parts[0].value), parts[0].place)]

    def type(self, parts: Parts) -> Type:
        return Type(parts[0].value)

    def old_type(self, _: Parts) -> Type:
        return Type.DOUBLE

    def constant(self, parts: Parts) -> Declaration:
        declared, (name, *value) = (parts[0], parts[1:]) if isinstance(parts[0], Type) else (Type.INT, parts)
        return "constants", [tree.Constant(name.name, declared, _optional(value), name.place)]

    def formula(self, parts: Parts) -> Declaration:
        return "formulas", [tree.Definition(parts[0].name, parts[1], parts[0].place)]

    def label(self, parts: Parts) -> Declaration:
        return "labels", [tree.Definition(_identifier(parts[0]), parts[1], parts[0].place)]

    def global_variable(self, parts: Parts) -> Declaration:
        return "globals", parts

    def variable(self, parts: Parts) -> tree.Variable:
        name, domain, initial = parts[0], parts[1], _optional(parts[2:])
        if domain is Type.DOUBLE:
            raise InputError(f"the variable '{name.name}' can't be a double", name.place, ["give it a range: [0..9]"])
        if isinstance(domain, Type):
            return tree.Variable(name.name, domain, None, None, initial, name.place)
        return tree.Variable(name.name, Type.INT, domain.low, domain.high, initial, name.place)

    def span(self, parts: Parts) -> tree.Span:
        return tree.Span(*parts)

    progression = span

    def module(self, parts: Parts) -> Declaration:
        name, *members = parts
        variables = tuple(member for member in members if isinstance(member, tree.Variable))
        commands = tuple(member for member in members if isinstance(member, tree.Command))
        return "modules", [tree.Module(name.name, variables, commands, name.place)]

    def command(self, parts: Parts) -> tree.Command:
        action, guard, *updates = parts
        return tree.Command(action.name, guard, tuple(updates), action.place)

    def action(self, parts: Parts) -> Name:
        return Name(parts[1].name if len(parts) == 3 else "", parts[0].place)

    def certain(self, assignments: Parts) -> tree.Update:
        return self.update([Literal(1), *assignments])

    def update(self, parts: Parts) -> tree.Update:
        return tree.Update(parts[0], () if isinstance(parts[1], Literal) else tuple(parts[1:]))

    def assignment(self, parts: Parts) -> tree.Assignment:
        return tree.Assignment(parts[0].name, parts[1], parts[0].place)

    setting = assignment

    def renamed_module(self, parts: Parts) -> Declaration:
        name, base, *renaming = parts
        return "modules", [tree.RenamedModule(name.name, base, tuple(renaming), name.place)]

    def renaming(self, parts: Parts) -> tuple[Any, ...]:
        return tuple(parts)

    values = renaming

    def initial(self, parts: Parts) -> Declaration:
        return "initial", [(parts[0], parts[0].place)]

    def system(self, modules: Parts) -> Declaration:
        return "system", [(tuple(modules), modules[0].place)]

    def rewards(self, parts: Parts) -> Declaration:
        return "rewards", [tree.Cases(_identifier(parts[0]), tuple(parts[1:]), parts[0].place)]

    def unnamed_rewards(self, parts: Parts) -> Declaration:
        return "rewards", [tree.Cases("", tuple(parts))]

    def reward(self, parts: Parts) -> tree.Case:
        *action, guard, value = parts
        return tree.Case(guard, value, action[0].name if action else None)

    def parameter(self, parts: Parts, hole: bool = False) -> Declaration:
        declared, name, *values = parts
        return "parameters", [tree.Parameter(name.name, declared, _optional(values), hole, name.place)]

    def hole(self, parts: Parts) -> Declaration:
        return self.parameter(parts, hole=True)

    def constraint(self, parts: Parts) -> Declaration:
        return "constraints", parts

    def environments(self, parts: Parts) -> Declaration:
        return "environments", parts

    def environment(self, parts: Parts) -> tree.NamedEnvironment:
        return tree.NamedEnvironment(parts[0].name, tuple(parts[1:]), parts[0].place)

    def priorities(self, parts: Parts) -> Declaration:
        return "priorities", [tree.Cases(_identifier(parts[0]), tuple(parts[1:]), parts[0].place)]

    def priority(self, parts: Parts) -> tree.Case:
        return tree.Case(*parts)

    def statement(self, parts: Sequence[Declaration]) -> Declaration:
        return parts[0]

    def query(self, parts: Parts) -> Declaration:
        *name, (first, operator, relation, threshold, structure), objective, end = parts
        place, title = first.place, name[0].name[1:-1] if name else None
        text = place.text[first.offset : end]
        return "queries", [tree.Query(title, operator, relation, threshold, objective, structure, text, place)]

    def close(self, parts: Parts) -> int:
        return parts[0].offset + 1

    def qualitative(self, parts: Parts) -> Head:
        return parts[0], parts[0].value, "", None, None

    def quantitative(self, parts: Parts) -> Head:
        *words, relation, threshold = parts
        structure = _optional([word for word in words if isinstance(word, Expression)])
        spelling = "".join(word.value for word in words if word is not structure)  # `P max` is `Pmax`
        if relation.value == "=":
            return words[0], spelling, "=?", None, structure
        return words[0], spelling, relation.value, threshold, structure

    reward_question = quantitative

    def structure(self, parts: Parts) -> Expression:
        return parts[0]

    def cumulative(self, parts: Parts) -> tree.Accumulation:
        keyword, *rest = parts
        discount = rest.pop() if rest and isinstance(rest[-1], Expression) else None
        limits, bound = rest[0] if rest else ((), "")
        return tree.Accumulation("C", bound, _optional(limits), discount, keyword.place)

    def discounted(self, parts: Parts) -> tree.Accumulation:
        return tree.Accumulation("C", discount=parts[-1], place=parts[0].place)

    def instantaneous(self, parts: Parts) -> tree.Accumulation:
        return tree.Accumulation("I", "=", parts[-1], place=parts[0].place)

    def discount(self, parts: Parts) -> Expression:
        keyword, value = parts
        if keyword.name != "discount":
            raise InputError(f"expected 'discount' or ']', but found '{keyword.name}'", keyword.place)
        return value

    def reference(self, parts: Parts) -> tree.Reference:
        keyword, name = parts
        if keyword.name not in ("parity", "hoa"):
            notes = spacing_hint(keyword.name) or suggestion(keyword.name, ["parity", "hoa", "F", "G", "X"])
            raise InputError(f"expected an operator between '{keyword.name}' and {name.name}", keyword.place, notes)
        return tree.Reference(keyword.name, name.name[1:-1], name.place)

    def expression(self, sequence: Parts) -> Expression:
        return sequence[0] if len(sequence) == 1 else nest(sequence)

    def branch(self, parts: Parts) -> OperatorToken:
        return OperatorToken("?", Level.CONDITIONAL, parts[0].place, tuple(parts))

    def prefix(self, parts: Parts) -> OperatorToken:
        token, *rest = parts
        limits, bound = rest.pop() if rest else ((), "")
        level = PREFIX_LEVELS.get(token.value, Level.UNTIL)
        return OperatorToken(token.value, level, token.place, limits, bound, _optional(rest))

    until = prefix

    def bound(self, parts: Parts) -> tuple[tuple[Expression, ...], str]:
        return tuple(parts[1::2]), parts[0].value

    def call(self, parts: Parts) -> tree.Operation:
        function, *arguments = parts
        name = function.value
        if name == "func":
            first = arguments.pop(0)
            name = first.name if isinstance(first, Name) else ""
        _check_call(name, len(arguments), function.place)
        if len(arguments) == 1 and FUNCTIONS[name] is None:  # for Storm, `min` and `max` need two
            arguments *= 2
        return tree.Operation(name, tuple(arguments), function.place)


def unknown_function(name: str, place: Place) -> InputError:
    instead = {
        "exp": "pow(2.718281828459045, x)",
        "ln": "log(x, 2.718281828459045)",
        "log2": "log(x, 2)",
        "log10": "log(x, 10)",
        "sqrt": "pow(x, 0.5)",
        "abs": "max(x, -x)",
    }.get(name)
    hints = [f"for {name}(x), write {instead}"] if instead else suggestion(name, FUNCTIONS)
    notes = [*hints, f"the functions are {', '.join(FUNCTIONS)}"]
    return InputError(f"unknown function '{name}'" if name else "func starts with a function's name", place, notes)


def spacing_hint(word: str) -> list[str]:
    return [f"write temporal operators apart: {' '.join(word)}"] if len(word) > 1 and set(word) <= set("FGX") else []


def _optional(parts: Parts) -> Any:
    return parts[0] if parts else None


def _check_call(name: str, count: int, place: Place) -> None:
    if name not in FUNCTIONS:
        raise unknown_function(name, place)
    arity = FUNCTIONS[name]
    if count != arity if arity else count < 1:
        wanted = {1: "1 argument", 2: "2 arguments", None: "1 or more arguments"}[arity]
        raise InputError(f"{name} takes {wanted}, not {count}", place)


def gathered(declarations: Sequence[Declaration]) -> dict[str, tuple[Any, ...]]:
    fields: dict[str, list[Any]] = defaultdict(list)
    for field, items in declarations:
        fields[field].extend(items)
    return {field: tuple(items) for field, items in fields.items()}


def _identifier(string: Name) -> str:
    if not re.fullmatch(IDENTIFIER, name := string.name[1:-1]):
        notes = ["use letters, digits and underscores, and don't start with a digit"]
        raise InputError(f"{string.name} can't be a name", string.place, notes)
    return name
