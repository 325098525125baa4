"""Tables for terminals, notebooks and spreadsheets. Users' text stays text."""

import csv
import io
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from html import escape
from itertools import islice

from memdp_storm.support.text import printable

_FORMULA_SIGNS = ("=", "+", "-", "@", "\t", "\r")
_TABLE_ROWS = 40  # about one screen of a notebook


@dataclass(frozen=True)
class Table:
    """Shown as lines in a terminal and as HTML in a notebook."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    omitted: int = 0  # rows that follow these

    def lines(self) -> list[str]:
        rows = [[printable(cell) for cell in row] for row in (self.header, *self.rows)]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
        return lines + [self._rest] * bool(self.omitted)

    def html(self) -> str:
        rows = _html_row("th", self.header) + "".join(_html_row("td", row) for row in self.rows)
        return f"<table>{rows}</table>" + f"<div>{self._rest}</div>" * bool(self.omitted)

    @property
    def _rest(self) -> str:
        return f"... and {self.omitted:,} more"


def _html_row(tag: str, cells: Sequence[str]) -> str:
    return "<tr>" + "".join(f'<{tag} style="text-align:left">{escape(cell)}</{tag}>' for cell in cells) + "</tr>"


def html_table(header: Sequence[str], rows: Iterable[Sequence[str]], count: int) -> str:
    """The first of `count` rows, as HTML."""
    shown = list(islice(rows, _TABLE_ROWS))
    return Table(header, shown, count - len(shown)).html()


def figure(title: str, html: str) -> str:
    return f'<div class="tex2jax_ignore"><div><b>{escape(title)}</b></div>{html}</div>'


def csv_bytes(rows: Iterable[Iterable[object]]) -> bytes:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(_csv_cell, row) for row in rows)
    return text.getvalue().encode()


def _csv_cell(fact: object) -> object:
    """Text that a spreadsheet would run as a formula gets the apostrophe that marks it as text."""
    if isinstance(fact, bool):
        return str(fact).lower()
    if not isinstance(fact, str) or re.fullmatch(r"-(inf|[0-9.]+)", fact):
        return fact
    return "'" * fact.startswith(_FORMULA_SIGNS) + printable(fact)


def environment_table(
    environments: Sequence[str], header: Sequence[str], rows: Mapping[str, Sequence[str]], omitted: int = 0
) -> Table:
    """The `rows` of some of the `environments`, by their names, after a column for each parameter that varies.

    >>> names = ["calm,N=3,odd=1", "calm,N=3,odd=2", "rough,N=3,odd=1"]
    >>> print(*environment_table(names, ["value"], {names[1]: ["0.5"], names[2]: ["1"]}).lines(), sep="\\n")
    environment  odd  value
    calm         2    0.5
    rough        1    1
    """
    titles, cells = environment_columns(environments)
    return Table([*titles, *header], [[*cells[name], *row] for name, row in rows.items()], omitted)


def environment_columns(environments: Sequence[str]) -> tuple[list[str], dict[str, list[str]]]:
    """The titles of the columns that tell the environments apart, and each one's cells in them.

    Names that are not all of one form, such as `calm,odd=2`, stay whole.
    """
    parts = [[part.rpartition("=") for part in name.split(",")] for name in environments]
    forms = {tuple(title + sign for title, sign, _ in each) for each in parts}
    if len(forms) == 1 and "" not in (form := forms.pop())[1:]:
        varying = [column for column in range(len(form)) if len({each[column] for each in parts}) > 1]
        if varying:
            titles = [form[column].removesuffix("=") or "environment" for column in varying]
            cells = ([each[column][-1] for column in varying] for each in parts)
            return titles, dict(zip(environments, cells, strict=True))
    return ["environment"], {name: [name] for name in environments}
