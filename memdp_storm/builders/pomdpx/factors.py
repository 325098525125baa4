"""The tables of a POMDPX file: conditional probabilities (`<CondProb>`) and rewards (`<Func>`)."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from memdp_storm.builders.pomdpx.xml_tree import Element
from memdp_storm.builders.sums import TOLERANCE, wrong_sum
from memdp_storm.graph.mdp import Mdp
from memdp_storm.model.numbers import Numbers
from memdp_storm.model.parts import normalise, totals
from memdp_storm.support.budget import Limits
from memdp_storm.support.errors import InputError, LimitError, Place, allow_more, suggestion
from memdp_storm.support.numerals import read_numeral
from memdp_storm.support.ragged import Ints, offsets_of
from memdp_storm.support.text import counted, listing

Domains: TypeAlias = Mapping[str, Mapping[str, int]]  # for each variable, the position of each of its values
Assignments: TypeAlias = Mapping[str, Ints]  # for each variable, the position of its value in each row

_CELLS_A_STATE = 10  # a table's cells for each state that the limits allow: a cell takes 4 bytes, a state far more


class Conditional(NamedTuple):
    """The rows of a table of probabilities that are not all zero. A row is a combination of the parents' values."""

    rows: Ints  # ascending
    distributions: Mdp  # a choice for each of `rows`, rescaled to sum to 1; its targets are the variable's values
    sums: Numbers  # by choice, as written


@dataclass(frozen=True, eq=False)
class Potential:
    """A factor of the network: a table over a variable and its parents."""

    variable: str
    parents: tuple[str, ...]
    domains: Domains
    cells: NDArray[np.int32]  # indices into `numbers`; an axis for each parent, and for the variable unless a reward
    numbers: tuple[Fraction, ...]  # the first is 0
    entries: Sequence[Element]
    place: Place

    def lookup(self, assignments: Assignments, count: int) -> Numbers:
        """The reward of each of `count` assignments."""
        row = combination(assignments, self.parents, self.domains, count)
        return Numbers(self.cells.ravel()[row].astype(np.int64), self.numbers)

    @cached_property
    def conditional(self) -> Conditional:
        table = self.cells.reshape(-1, self.cells.shape[-1])
        row, value = np.nonzero(table)
        rows, choice = np.unique(row, return_inverse=True)
        first, probability = offsets_of(choice, len(rows)), table[row, value].astype(np.int64)
        if not len(rows):
            raise InputError(wrong_sum(f"'{self.variable}'", Fraction(0)), self.place)
        mdp = Mdp(np.arange(len(rows) + 1), first, value, probability, self.numbers)
        return Conditional(rows, normalise(mdp), Numbers(*totals(mdp)))

    def distribution(self, assignments: Assignments, count: int) -> Ints:
        """For each assignment, a choice of `conditional`. Only the rows that are asked for must sum to 1."""
        rows, _, (total, sums) = self.conditional
        row = combination(assignments, self.parents, self.domains, count)
        choice = np.searchsorted(rows, row).clip(max=len(rows) - 1)
        is_listed = rows[choice] == row
        if len(wrong := np.flatnonzero(~is_listed | self._is_wrong[total[choice]])):
            found = sums[total[choice[wrong[0]]]] if is_listed[wrong[0]] else Fraction(0)
            raise self.error(wrong_sum(f"'{self.variable}'", found), assignments, int(wrong[0]))
        return choice

    @cached_property
    def _is_wrong(self) -> NDArray[np.bool_]:
        return np.array([abs(total - 1) > TOLERANCE for total in self.conditional.sums.distinct])

    def error(self, message: str, assignments: Assignments, row: int, *notes: str) -> InputError:
        """An error about one of the assignments, placed at the last `<Entry>` that covers its values."""
        names = [name for name in (*self.parents, self.variable) if name in assignments]
        values = [list(self.domains[name])[assignments[name][row]] for name in names]
        covering = (
            entry.place
            for entry in reversed(self.entries)
            if all(
                word in (value, "*", "-") for word, value in zip(entry.child("Instance").words, values, strict=False)
            )
        )
        where = [f"where {', '.join(map('='.join, zip(names, values, strict=True)))}"] if names else []
        return InputError(message, next(covering, self.place), [*where, *notes])


def combination(assignments: Assignments, variables: Sequence[str], domains: Domains, count: int) -> Ints:
    """The values of some variables as one number for each row, with the first variable as the leading digit."""
    number = np.zeros(count, np.int64)
    for name in variables:
        number = number * len(domains[name]) + assignments[name]
    return number


def read_number(word: str, element: Element) -> Fraction:
    if "," in word or (number := read_numeral(word)) is None:
        raise InputError(f"<{element.tag}> needs a number such as 0.25, not '{word:.40}'", element.place)
    return number


def read_factor(
    element: Element, variables: Sequence[str], parents: Sequence[str], domains: Domains, limits: Limits
) -> Potential:
    """The table of one of `variables`, which may depend on `parents`. What no entry sets is 0; later entries win."""
    element.only("Var", "Parent", "Parameter")
    own, given = _names(element.child("Var"), variables), _names(element.child("Parent"), parents)
    if len(own) != 1:
        raise InputError("<Var> must name one variable: joint tables are not supported", element.child("Var").place)
    parameter = element.child("Parameter")
    if (kind := parameter.attributes.get("type", "TBL").strip()) != "TBL":
        notes = ['as in SARSOP, only tables are: type="TBL"']
        raise InputError(
            f"decision diagrams and other parameters of type {kind} are not supported", parameter.place, notes
        )
    axes = given + own if element.tag == "CondProb" else given
    shape = [len(domains[name]) for name in axes]
    if math.prod(shape) > _CELLS_A_STATE * limits.states or len(shape) > 32:  # NumPy indexes no more axes
        raise LimitError(f"this table has {math.prod(shape):,} cells", element.place, allow_more("--max-states"))
    table = _PartialTable(axes, domains, np.zeros(shape, np.int32), is_reward=element.tag == "Func")
    for entry in parameter.only("Entry"):
        table.enter(entry)
    return Potential(
        own[0], tuple(given), domains, table.cells, tuple(table.numbers), parameter.children, element.place
    )


def _names(element: Element, allowed: Sequence[str]) -> list[str]:
    names = [] if element.words == ["null"] else element.words
    for position, name in enumerate(names):
        if name not in allowed:
            notes = [f"here it may name {listing(allowed)}"]
            raise InputError(f"<{element.tag}> can't name '{name:.40}'", element.place, notes)
        if name in names[:position]:
            raise InputError(f"<{element.tag}> names '{name}' twice", element.place)
    return names


class _PartialTable:
    """A table while its entries are read."""

    def __init__(self, axes: Sequence[str], domains: Domains, cells: NDArray[np.int32], is_reward: bool) -> None:
        self._axes, self._domains, self._is_reward = axes, domains, is_reward
        self.cells = cells
        self.numbers = {Fraction(0): 0}  # the index of each

    def enter(self, entry: Element) -> None:
        """In an instance, `*` gives all values the same numbers, and `-` gives each value its own."""
        instance = entry.child("Instance")
        words = instance.words if self._axes else []
        if len(words) != len(self._axes):
            message = f"this instance has {counted(len(words), 'value')}, not {len(self._axes)}"
            raise InputError(message, instance.place, [f"it needs one for each of {listing(self._axes)}"])
        selection = tuple(self._select(word, name, instance) for word, name in zip(words, self._axes, strict=True))
        sizes = zip(words, self.cells.shape, strict=True)
        shape = [size if word == "-" else 1 for word, size in sizes if word in ("*", "-")]
        listed = [size for word, size in zip(words, self.cells.shape, strict=True) if word == "-"]
        block = self._block(entry.child("ValueTable" if self._is_reward else "ProbTable"), listed)
        self.cells[selection] = block.reshape(shape if block.size > 1 else ())

    def _select(self, word: str, variable: str, instance: Element) -> int | slice:
        if word in ("*", "-"):
            return slice(None)
        if word not in (values := self._domains[variable]):
            notes = [*suggestion(word, list(values)[:1000]), f"its values are {listing(list(values))}"]
            raise InputError(f"'{variable}' has no value '{word:.40}'", instance.place, notes)
        return values[word]

    def _block(self, table: Element, sizes: Sequence[int]) -> NDArray[np.int32]:
        """The numbers for the axes that have a `-`, which have these sizes."""
        words = table.words
        if words == ["uniform"] and not self._is_reward:
            return np.array(self._index(Fraction(1, self.cells.shape[-1])), np.int32)
        if words == ["identity"] and not self._is_reward:
            if len(sizes) < 2 or sizes[-1] != sizes[-2]:
                raise InputError("identity needs a '-' for two variables with equally many values", table.place)
            return np.broadcast_to(np.eye(sizes[-1], dtype=np.int32) * self._index(Fraction(1)), sizes)
        if len(words) != math.prod(sizes):
            message = f"this table has {counted(len(words), 'number')}, but its instance needs {math.prod(sizes):,}"
            raise InputError(message, table.place)
        numbers = {word: read_number(word, table) for word in dict.fromkeys(words)}
        if not self._is_reward and (negative := [word for word, number in numbers.items() if number < 0]):
            raise InputError(f"a probability is negative: {negative[0]}", table.place)
        indices = {word: self._index(number) for word, number in numbers.items()}
        return np.array([indices[word] for word in words], np.int32)

    def _index(self, number: Fraction) -> int:
        return self.numbers.setdefault(number, len(self.numbers))
