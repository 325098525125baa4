"""One description of a report, shown as text in a terminal and as HTML in Jupyter."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from html import escape
from typing import Any, TypeAlias

from memdp_storm.support.errors import MemdpError
from memdp_storm.support.tables import Table, figure
from memdp_storm.support.text import assignments, counted, listing, printable

MOST_ROWS = 12


def abridged(header: Sequence[str], rows: Sequence[Sequence[str]]) -> Table:
    return Table(header, rows[:MOST_ROWS], max(len(rows) - MOST_ROWS, 0))


Block: TypeAlias = str | Table


class Report(ABC):
    """A title, with lines and tables under it."""

    @abstractmethod
    def _blocks(self) -> tuple[str, list[Block]]: ...

    @abstractmethod
    def to_json(self) -> dict[str, Any]:
        """The facts as plain data, as `--json` prints them. An infinite number is the text "inf" or "-inf".

        Example:
            >>> model.check('almost_sure [F "win"]').to_json()["answer"]
            False
        """

    def __str__(self) -> str:
        title, blocks = self._blocks()
        parts = [block.lines() if isinstance(block, Table) else [printable(block)] for block in blocks]
        return "\n".join([printable(title), *(f"  {line}".rstrip() for part in parts for line in part)])

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))

    def _repr_html_(self) -> str:
        title, blocks = self._blocks()
        parts = (block.html() if isinstance(block, Table) else f"<div>{escape(block)}</div>" for block in blocks)
        return figure(title, "".join(parts))


def for_json(facts: Any) -> Any:
    """The same data with "inf" and "-inf" for the numbers that JSON lacks."""
    if isinstance(facts, dict):
        return {key: for_json(fact) for key, fact in facts.items()}
    if isinstance(facts, list | tuple):
        return [for_json(fact) for fact in facts]
    return str(facts) if isinstance(facts, float) and math.isinf(facts) else facts


def error_facts(error: MemdpError) -> dict[str, Any]:
    facts: dict[str, Any] = {"message": error.message, "notes": list(error.notes)}
    if place := error.place:
        facts |= {"file": place.file} | ({"line": place.line, "column": place.column} if place.line else {})
    return facts


def environments_text(names: Sequence[str], most: int = MOST_ROWS) -> str:
    """A name that holds commas itself stands in parentheses."""
    return listing([f"({name})" if "," in name else name for name in names], most)


def state_text(state: Mapping[str, int | bool], value_names: Mapping[str, Sequence[str]]) -> str:
    return ", ".join(assignments(list(state), list(state.values()), value_names))


def model_title(name: str, statistics: Mapping[str, Any]) -> str:
    nouns = [noun for noun in ("environment", "state", "choice", "transition") if statistics[f"{noun}s"] is not None]
    return f"{name}: " + ", ".join(counted(statistics[f"{noun}s"], noun) for noun in nouns)
