"""The syntax tree of models and property files. Trees are equal when they differ in their places alone."""

from dataclasses import dataclass, field
from enum import Enum
from fractions import Fraction
from typing import TypeAlias

from memdp_storm.support.errors import InputError, Place

Value: TypeAlias = bool | int | Fraction

NOWHERE = Place("<generated>")


class Type(Enum):
    BOOL = "bool"
    INT = "int"
    DOUBLE = "double"  # an exact rational


def type_of(value: Value) -> Type:
    return Type.BOOL if isinstance(value, bool) else Type.INT if isinstance(value, int) else Type.DOUBLE


class Expression:
    """A node is its `head` and its `operands`. Nodes may be shared, and may lie deeper than Python's stack allows."""

    __slots__ = ()
    place: Place
    operands: tuple["Expression", ...] = ()

    @property
    def head(self) -> object:
        raise NotImplementedError

    def __eq__(self, other: object) -> bool:
        pairs, seen = [(self, other)], set()
        while pairs:
            left, right = pairs.pop()
            if left is right or (id(left), id(right)) in seen:
                continue
            seen.add((id(left), id(right)))
            if not isinstance(right, type(left)) or left.head != right.head:
                return False
            if len(left.operands) != len(right.operands):
                return False
            pairs.extend(zip(left.operands, right.operands, strict=True))
        return True

    def __hash__(self) -> int:
        return hash((self.head, *(operand.head for operand in self.operands)))


@dataclass(frozen=True, slots=True, eq=False)
class Literal(Expression):
    """An integer, a rational, `true` or `false`."""

    value: Value
    place: Place = field(default=NOWHERE, compare=False, repr=False)

    @property
    def head(self) -> object:
        return type(self.value), self.value


@dataclass(frozen=True, slots=True, eq=False)
class Name(Expression):
    """A variable, constant, parameter or formula; or a label, whose name here keeps its quotes."""

    name: str
    place: Place = field(default=NOWHERE, compare=False, repr=False)

    @property
    def head(self) -> object:
        return self.name


@dataclass(frozen=True, slots=True, eq=False)
class Operation(Expression):
    """A prefix `!` or `-`, a function such as `min`, or `?`.

    The operands of `?` are a condition and its value, any number of times, and then the value if none holds.
    """

    operator: str
    operands: tuple[Expression, ...] = field()
    place: Place = field(default=NOWHERE, compare=False, repr=False)

    @property
    def head(self) -> object:
        return self.operator


@dataclass(frozen=True, slots=True, eq=False)
class Chain(Expression):
    """Operands with infix operators of one precedence between them, applied from the left: `a - b + c`."""

    operators: tuple[str, ...]
    operands: tuple[Expression, ...] = field()
    place: Place = field(default=NOWHERE, compare=False, repr=False)

    @property
    def head(self) -> object:
        return self.operators


@dataclass(frozen=True, slots=True, eq=False)
class PathOperation(Expression):
    """A temporal operator. `bound` is "", a comparison, or "[" for an interval; its limits are the first operands.

    The bound is on the steps, or on the accumulated reward of a `structure`.
    """

    operator: str
    bound: str
    operands: tuple[Expression, ...] = field()
    place: Place = field(default=NOWHERE, compare=False, repr=False)
    structure: Expression | None = None

    @property
    def head(self) -> object:
        return self.operator, self.bound, self.structure

    @property
    def limit_count(self) -> int:
        return {"": 0, "[": 2}.get(self.bound, 1)


TRUE, FALSE = Literal(True), Literal(False)


def quoted(label: str) -> str:
    """The name under which an expression refers to a label."""
    return f'"{label}"'


def joined(operator: str, operands: list[Expression] | tuple[Expression, ...]) -> Expression:
    """The operands with one infix operator between them. Only `&` and `|` may have none."""
    if len(operands) < 2:
        return operands[0] if operands else {"&": TRUE, "|": FALSE}[operator]
    return Chain((operator,) * (len(operands) - 1), tuple(operands), operands[0].place)


@dataclass(frozen=True, slots=True)
class Constant:
    name: str
    type: Type
    value: Expression | None
    place: Place = field(default=NOWHERE, compare=False, repr=False)


@dataclass(frozen=True, slots=True)
class Definition:
    """A formula or a label."""

    name: str
    value: Expression
    place: Place = field(default=NOWHERE, compare=False, repr=False)


@dataclass(frozen=True, slots=True)
class Variable:
    """A Boolean, or an integer that is declared as `int`, has no `low` and `high`."""

    name: str
    type: Type
    low: Expression | None
    high: Expression | None
    initial: Expression | None
    place: Place = field(default=NOWHERE, compare=False, repr=False)

    @property
    def bounds(self) -> tuple[Expression, Expression]:
        """Its least and its greatest value. A Boolean counts as 0 or 1, and `int` has 32 bits, as in PRISM."""
        if self.low and self.high:
            return self.low, self.high
        return (Literal(0), Literal(1)) if self.type is Type.BOOL else (Literal(-(2**31)), Literal(2**31 - 1))


@dataclass(frozen=True, slots=True)
class Assignment:
    name: str
    value: Expression
    place: Place = field(default=NOWHERE, compare=False, repr=False)


@dataclass(frozen=True, slots=True)
class Update:
    probability: Expression
    assignments: tuple[Assignment, ...]


@dataclass(frozen=True, slots=True)
class Origin:
    """The edges of a JANI model that a command comes from.

    A choice then has this label instead of its commands' action, and is told from others by their sorted numbers.
    In a dtmc it keeps the label where it is the only choice.
    """

    label: str
    numbers: tuple[int, ...]


@dataclass(frozen=True, slots=True)
class Command:
    action: str  # "" if it has no label
    guard: Expression
    updates: tuple[Update, ...]
    place: Place = field(default=NOWHERE, compare=False, repr=False)
    origin: Origin | None = None

    @property
    def label(self) -> str:
        """What the user calls its action."""
        return self.origin.label if self.origin else self.action


@dataclass(frozen=True, slots=True)
class Module:
    name: str
    variables: tuple[Variable, ...]
    commands: tuple[Command, ...]
    place: Place = field(default=NOWHERE, compare=False, repr=False)


@dataclass(frozen=True, slots=True)
class RenamedModule:
    name: str
    base: Name
    renaming: tuple[tuple[Name, Name], ...]
    place: Place = field(default=NOWHERE, compare=False, repr=False)


@dataclass(frozen=True, slots=True)
class Case:
    """A line `guard : value` of priorities or rewards. A reward for transitions has an action."""

    guard: Expression
    value: Expression
    action: str | None = None


@dataclass(frozen=True, slots=True)
class Cases:
    """A block of priorities or rewards."""

    name: str
    cases: tuple[Case, ...]
    place: Place = field(default=NOWHERE, compare=False, repr=False)
    is_averaged: bool = False  # whether some reward is the mean of rewards that differ between a choice's successors


@dataclass(frozen=True, slots=True)
class Span:
    low: Expression
    high: Expression
    step: Expression | None = None


@dataclass(frozen=True, slots=True)
class Parameter:
    """Declared by `env`, or by PAYNT's `hole`."""

    name: str
    type: Type
    values: tuple[Expression | Span, ...] | None
    hole: bool = False
    place: Place = field(default=NOWHERE, compare=False, repr=False)


@dataclass(frozen=True, slots=True)
class NamedEnvironment:
    name: str
    settings: tuple[Assignment, ...]
    place: Place = field(default=NOWHERE, compare=False, repr=False)


@dataclass(frozen=True, slots=True)
class ModelFile:
    kind: str = "mdp"  # or "dtmc"
    constants: tuple[Constant, ...] = ()
    parameters: tuple[Parameter, ...] = ()
    environments: tuple[NamedEnvironment, ...] = ()
    constraints: tuple[Expression, ...] = ()  # of `env where`
    formulas: tuple[Definition, ...] = ()
    globals: tuple[Variable, ...] = ()
    modules: tuple[Module | RenamedModule, ...] = ()
    initial: Expression | None = None  # of `init ... endinit`
    system: tuple[Name, ...] | None = None  # the modules that `system ... endsystem` joins by `||`
    labels: tuple[Definition, ...] = ()
    priorities: tuple[Cases, ...] = ()
    rewards: tuple[Cases, ...] = ()
    place: Place = field(default=NOWHERE, compare=False, repr=False)


@dataclass(frozen=True, slots=True)
class Reference:
    """The objective `parity "name"` or `hoa "name"`."""

    keyword: str
    name: str
    place: Place = field(default=NOWHERE, compare=False, repr=False)


@dataclass(frozen=True, slots=True)
class Accumulation:
    """What a reward property adds up, if it has no target: `C`, `C<=k` or `I=k`, perhaps with a discount."""

    operator: str  # "C" or "I"
    bound: str = ""  # the comparison before `steps`
    steps: Expression | None = None
    discount: Expression | None = None
    place: Place = field(default=NOWHERE, compare=False, repr=False)


@dataclass(frozen=True, slots=True)
class Query:
    """A property as it is written. `relation` is "" after a qualitative operator, and "=?" asks for the value."""

    name: str | None
    operator: str
    relation: str
    threshold: Expression | None
    objective: Expression | Reference | Accumulation
    structure: Expression | None = None  # of a reward operator: a name in quotes, or a number
    text: str = field(default="", compare=False)
    place: Place = field(default=NOWHERE, compare=False, repr=False)


@dataclass(frozen=True, slots=True)
class RefusedProperty:
    """A property that is faulty or unsupported. The others of its file can still be answered."""

    text: str
    name: str | None
    place: Place
    error: InputError


@dataclass(frozen=True, slots=True)
class PropertyFile:
    constants: tuple[Constant, ...] = ()
    formulas: tuple[Definition, ...] = ()
    labels: tuple[Definition, ...] = ()
    queries: tuple[Query | RefusedProperty, ...] = ()
