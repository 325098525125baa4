"""Guessing the states that lie ahead, so that a deep and narrow model need not be expanded one thin layer at a time.

The commands are compiled to Python, and followed state by state for one member. This is in floating point and ignores
faults, which is harmless: a guess only decides which states are expanded together, and never what the model is.
"""

from collections import defaultdict, deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from fractions import Fraction
from functools import reduce
from itertools import islice, product
from math import ceil, floor
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from memdp_storm.builders.prism.pieces import term_number
from memdp_storm.builders.prism.state_codes import Codes, StateNumbers
from memdp_storm.builders.prism.successors import Successors
from memdp_storm.builders.prism.templates import equations
from memdp_storm.language.semantics.arithmetic import UndefinedError, apply
from memdp_storm.language.syntax.traversal import fold
from memdp_storm.language.syntax.tree import Chain, Expression, Literal, Name
from memdp_storm.model.family.member_sets import Member

# Takes a code and the values of the terms. It adds the codes of successors to the first list, and for each module
# that has to synchronise, the shifts of the code to its slot of the second.
_Step: TypeAlias = Callable[[int, list[Any], list[int], list[tuple[int, ...]]], None]

WIDE = 2_000  # states in a layer: from here on, expanding a layer costs less than guessing it

_MANY_COMMANDS = 200  # from here on they are compiled when a state needs them, and looked up by their equations
_FIRST_STRIDE = 512  # states, before the first look at how many of them are new
_LONGEST_STRIDE = 2**15  # states, between two looks at the clock
_LEAST_YIELD = 1 / 8  # the search stops when no more than this share of a stride's states is new
_DEEPEST = 40  # levels of nesting, which Python's compiler takes with ease
_FAILURES = (ArithmeticError, TypeError, ValueError, UndefinedError, RecursionError)
_INFIX = {"=": "==", "<=>": "==", "&": "and", "|": "or"}


class _Source(NamedTuple):
    text: str
    depth: int = 0


class Lookahead:
    """A breadth-first search of one member's states, by compiled commands."""

    def __init__(self, successors: Successors) -> None:
        self._successors, self._codes = successors, successors.codes
        origins, commands = successors.origins, successors.commands
        self._first_slot = np.cumsum(np.append(0, np.where(origins.parties > 1, origins.parties, 0))).tolist()
        self._joint = [slice(*ends) for ends in zip(self._first_slot, self._first_slot[1:], strict=False)]
        self._joint = [each for each in self._joint if each.start < each.stop]
        self._waiting: dict[tuple[str, ...], dict[tuple[int, ...], list[int]]] = defaultdict(lambda: defaultdict(list))
        for number, command in enumerate(commands):
            wanted = equations(command.guard, self._codes.ranges) if len(commands) > _MANY_COMMANDS else {}
            self._waiting[tuple(wanted)][tuple(wanted.values())].append(number)
        self._common = self._compiled(self._waiting.pop((), {}).get((), []))
        self._steps: dict[tuple[tuple[str, ...], tuple[int, ...]], _Step] = {}
        self._member: Member | None = None
        self._terms: list[Any] = []
        self._seen: set[int] = set()

    def ahead(self, starts: Codes, member: Member, known: StateNumbers, most: int) -> Codes:
        """Up to about `most` new states that the member seems to reach from `starts`, nearer ones first."""
        if member != self._member:
            terms = self._successors.evaluator.terms.terms
            self._terms = [_plain(term.values.item(term.position[member[term.factor]])) for term in terms]
            self._member, self._seen = member, set()
        queue, found, stride = deque(starts.tolist()), [starts[:0]], _FIRST_STRIDE
        self._seen.update(queue)
        while queue and len(queue) < WIDE and (room := most - sum(map(len, found))) > 0:
            self._successors.evaluator.budget.check()
            met = np.array(self._search(queue, min(stride, room)), starts.dtype)
            found.append(met[known.find(met) < 0])
            if len(found[-1]) <= _LEAST_YIELD * stride:
                break
            stride = min(2 * stride, _LONGEST_STRIDE)
        return np.concatenate(found)

    def _search(self, queue: deque[int], steps: int) -> list[int]:
        """Go on with a breadth-first search, and return the states that it meets."""
        seen, terms, total, met = self._seen, self._terms, self._codes.total, []
        for _ in range(steps):
            if not 0 < len(queue) < 2 * WIDE:
                break
            code = queue.popleft()
            slots: list[tuple[int, ...]] = [()] * self._first_slot[-1]
            targets: list[int] = []
            try:
                self._common(code, terms, targets, slots)
                for names in self._waiting:
                    self._step(names, code)(code, terms, targets, slots)
            except _FAILURES:
                pass  # the expansion of this state will tell what comes of it
            for action in self._joint:
                if all(parties := slots[action]):
                    targets += [code + sum(shifts) for shifts in islice(product(*map(set, parties)), WIDE)]
            for target in targets:
                if target not in seen and type(target) is int and 0 <= target < total:
                    seen.add(target)
                    queue.append(target)
                    met.append(target)
        return met

    def _step(self, names: tuple[str, ...], code: int) -> _Step:
        """The compiled commands whose guards have equations on these variables that hold in the state `code`."""
        codes = self._codes
        values = tuple([code // codes.strides[name] % codes.sizes[name] + codes.ranges[name][0] for name in names])
        if values not in self._waiting[names]:
            return _no_step
        if (names, values) not in self._steps:
            self._steps[names, values] = self._compiled(self._waiting[names][values])
        return self._steps[names, values]

    def _compiled(self, numbers: Sequence[int]) -> _Step:
        origins, compiler = self._successors.origins, _Compiler(self._successors)
        for number in numbers:
            action = origins.action(np.array([number])).item()
            compiler.add(
                number, self._first_slot[action] + origins.turn[number] if origins.parties[action] > 1 else None
            )
        return compiler.step()


class _Compiler:
    """Writes a `_Step`. No text of the user's enters it: names and numbers are replaced by names of its own."""

    def __init__(self, successors: Successors) -> None:
        self._commands, self._codes = successors.commands, successors.codes
        self._variables: dict[str, str] = {}
        self._lines: list[str] = []
        self._globals: dict[str, Any] = {"floor": floor, "ceil": ceil, "power": _power, "applied": _applied}

    def add(self, number: int, slot: int | None) -> None:
        command, body = self._commands[number], []
        for update in command.updates:
            shifts = [self._shift(each.name, each.value) for each in update.assignments]
            shift = f"sum(({', '.join(shifts)}))" if len(shifts) > _DEEPEST else " + ".join(shifts) or "0"
            effect = f"targets.append(code + {shift})" if slot is None else f"slots[{slot}] += ({shift},)"
            body.append(f"  if {self._text(update.probability)}: {effect}")
        guard = self._text(command.guard)
        self._lines += [f" if {guard}:", *body]

    def step(self) -> _Step:
        codes, head = self._codes, ["def step(code, terms, targets, slots):"]
        for name, short in self._variables.items():
            stride, size, low = map(self._constant, (codes.strides[name], codes.sizes[name], codes.ranges[name][0]))
            head.append(f" {short} = code // {stride} % {size} + {low}")
        exec("\n".join([*head, *self._lines, " pass"]), self._globals)
        return self._globals["step"]

    def _shift(self, name: str, value: Expression) -> str:
        return f"({self._text(value)} - {self._variable(name)}) * {self._constant(self._codes.strides[name])}"

    def _variable(self, name: str) -> str:
        return self._variables.setdefault(name, f"v{len(self._variables)}")

    def _constant(self, value: object) -> str:
        if isinstance(value, int) and abs(value) < 2**64:
            return f"({value})"
        self._globals[name := f"c{len(self._globals)}"] = value
        return name

    def _text(self, expression: Expression) -> str:
        return fold(expression, self._combine).text

    def _combine(self, node: Expression, operands: list[_Source]) -> _Source:
        if isinstance(node, Literal):
            return _Source(self._constant(_plain(node.value)))
        if isinstance(node, Name):
            is_variable = node.name in self._codes.ranges
            return _Source(self._variable(node.name) if is_variable else f"terms[{term_number(node.name)}]")
        if isinstance(node, Chain):
            steps = zip(node.operators, operands[1:], strict=True)
            return reduce(lambda left, step: self._infix(step[0], left, step[1]), steps, operands[0])
        if node.head == "?":
            cases = zip(operands[-2::-2], operands[-3::-2], strict=True)
            return reduce(lambda rest, case: self._nested("({} if {} else {})", *case, rest), cases, operands[-1])
        forms = {"!": "(not {})", "-": "(-{})", "mod": "({} % {})", "pow": "power({}, {})"}
        arguments = "{}, " * len(operands)
        is_plain = node.head in ("floor", "ceil") or (node.head in ("min", "max") and len(operands) > 1)
        call = f"{node.head}({arguments})" if is_plain else f"applied({self._constant(node.head)}, {arguments})"
        return self._nested(forms.get(str(node.head), call), *operands)

    def _infix(self, symbol: str, left: _Source, right: _Source) -> _Source:
        forms = {"=>": "(not {} or {})", "^": "power({}, {})"}
        return self._nested(forms.get(symbol, f"({{}} {_INFIX.get(symbol, symbol)} {{}})"), left, right)

    def _nested(self, form: str, *operands: _Source) -> _Source:
        """What would be nested too deeply becomes a function of its own."""
        text, depth = form.format(*(each.text for each in operands)), max(each.depth for each in operands) + 1
        if depth < _DEEPEST:
            return _Source(text, depth)
        self._lines.append(f" f{len(self._lines)} = lambda: {text}")
        return _Source(f"f{len(self._lines) - 1}()")


def _no_step(*_: object) -> None:
    pass


def _plain(value: object) -> object:
    """A float for a fraction, unless that would be 0 or too large."""
    with suppress(OverflowError):
        return (float(value) or value) if isinstance(value, Fraction) else value
    return value


def _power(base: Any, exponent: Any) -> Any:
    return apply("pow", (base, exponent)) if isinstance(base, int) and isinstance(exponent, int) else base**exponent


def _applied(function: str, *arguments: float) -> object:
    return _plain(apply(function, [Fraction(each) if isinstance(each, float) else each for each in arguments]))
