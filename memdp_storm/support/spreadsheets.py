"""Reading CSV tables as spreadsheets save them, in any locale. What could be read in two ways is an error."""

import csv
import os
import re
import unicodedata
from array import array
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import islice
from typing import NamedTuple

import numpy as np

from memdp_storm.support.budget import Limits, without_collection
from memdp_storm.support.errors import InputError, Place, suggestion
from memdp_storm.support.input_files import read_text
from memdp_storm.support.limits import DEFAULT_LIMITS
from memdp_storm.support.numerals import ambiguous_mark, decimal_marks, read_numeral
from memdp_storm.support.ragged import Ints
from memdp_storm.support.text import listing

_SEPARATORS = ";,\t|"  # the first wins a tie, so that a single column may have decimal commas
_HEADER_ROWS = 100  # how far down the header is sought: more than any title takes
_BLOCK = 4_096  # rows that are held as lists of strings at one time
_LINE = re.compile(r".*\n|.+")


class TextColumn(NamedTuple):
    """A column: row `i` has the text `distinct[position[i]]`. The texts come in the order of their first rows."""

    position: Ints
    distinct: tuple[str, ...]

    def first_row(self, index: int) -> int:
        return int(np.argmax(self.position == index))


class _Header(NamedTuple):
    separator: str
    line: int
    cells: list[str]


@dataclass(frozen=True, eq=False)
class Spreadsheet:
    """The rows below the header, counted from 0, without empty ones. Cells have no space around them."""

    file: str
    text: str
    separator: str
    header_line: int
    header: tuple[str, ...]  # with "" for a column that has no name
    columns: Mapping[str, TextColumn]
    lines: Ints  # by row: its line in the file

    def __len__(self) -> int:
        return len(self.lines)

    def place(self, row: int | None = None, column: str | None = None) -> Place:
        """The place of a cell; of the header if there is no `row`."""
        line = self.header_line if row is None else int(self.lines[row])
        cell = rf'(?:"[^"]*"|[^"{self.separator}])*[{self.separator}]'
        text = next(islice(_LINE.finditer(self.text), line - 1, None))[0]
        before = re.match(f"(?:{cell}){{{self.header.index(column) if column else 0}}}", text)
        return Place(self.file, line, before.end() + 1 if before else 1, self.text)

    def require(self, names: Collection[str]) -> None:
        """Fail unless there are these columns."""
        for name in names:
            if name not in self.columns:
                near = [each for each in self.columns if each not in names and suggestion(each, [name])]
                notes = [f"is '{near[0]}' meant to be it?"] if near else []
                notes.append(f"it needs {listing(list(names))}, and has {listing(list(self.columns))}")
                raise InputError(f"the table has no column '{name}'", self.place(), notes)

    def texts(self, column: str) -> list[str]:
        """The text of each row."""
        position, distinct = self.columns[column]
        return [distinct[index] for index in position.tolist()]

    def values(self, column: str) -> list[Fraction | bool | str]:
        """For each row an exact number, a Boolean, or else the text, which may be empty."""
        position, texts = self.columns[column]
        words: dict[str, bool] = {"true": True, "false": False}
        distinct = [
            words.get(text.lower(), text) if number is None else number
            for text, number in zip(texts, self._numerals(column), strict=True)
        ]
        return [distinct[index] for index in position.tolist()]

    def numbers(self, column: str) -> tuple[Ints, tuple[Fraction, ...]]:
        """For each row an index into some exact numbers, and those. Any other cell is an error."""
        cells, numbers = self.columns[column], []
        for index, number in enumerate(self._numerals(column)):
            if number is None:
                found = f"'{text:.40}'" if (text := cells.distinct[index]) else "an empty cell"
                place = self.place(cells.first_row(index), column)
                raise InputError(f"the column '{column}' needs a number in each row, not {found}", place)
            numbers.append(number)
        return cells.position, tuple(numbers)

    def _numerals(self, column: str) -> list[Fraction | None]:
        """The number that each distinct text stands for."""
        texts = self.columns[column].distinct
        first = next((index for index, text in enumerate(texts) if ambiguous_mark(text)), None)
        decimal_mark = "." if first is None else self._decimal_mark(column, first)
        with without_collection():
            return [read_numeral(text, decimal_mark) for text in texts]

    def _decimal_mark(self, column: str, ambiguous: int) -> str:
        """What the other numbers tell about one like 1,234. Only its own column can make it a thousand."""
        cells = self.columns[column]
        if len(shown := decimal_marks(cells.distinct)) == 1:
            return shown.pop()
        shown = shown or decimal_marks(text for each in self.columns.values() for text in each.distinct)
        shown = shown or ({"."} if self.separator != ";" or len(self.header) == 1 else set())
        if shown == set(map(ambiguous_mark, cells.distinct)) - {""} and len(shown) == 1:
            return shown.pop()
        text = cells.distinct[ambiguous]
        message = f"'{text}' is ambiguous: its '{text[-4]}' may be a decimal mark or may separate thousands"
        notes = [f"write {text}0 for the one, or {text[:-4]}{text[-3:]} for the other"]
        raise InputError(message, self.place(cells.first_row(ambiguous), column), notes)


def read_spreadsheet(
    path: str | os.PathLike[str], known: Collection[str], limits: Limits = DEFAULT_LIMITS
) -> Spreadsheet:
    """The table whose header is the row with the most `known` names. It has at least one row.

    A column that differs from a known name only in letter case, spaces, hyphens and underscores gets that name.
    Others keep theirs, for the caller to ignore or to refuse.
    """
    return parse_spreadsheet(read_text(path, limits), os.fspath(path), known)


def parse_spreadsheet(text: str, file: str, known: Collection[str]) -> Spreadsheet:
    """As `read_spreadsheet`, for the text of the file."""
    text = unicodedata.normalize("NFC", text)  # an accent may be saved with its letter, or after it
    header = _find_header(file, text, known)
    names = tuple(_known_name(cell, known) or cell.strip() for cell in header.cells)
    with without_collection():
        columns, lines = _read_columns(file, text, header)
    named = {name: cells for name, cells in zip(names, columns, strict=True) if name}
    sheet = Spreadsheet(file, text, header.separator, header.line, names, named, lines)
    if repeated := [name for index, name in enumerate(names) if name and name in names[:index]]:
        raise InputError(f"two columns are called '{repeated[0]}'", sheet.place())
    if not len(sheet):
        raise InputError("the table has no rows below its header", sheet.place())
    return sheet


def _known_name(cell: str, known: Collection[str]) -> str | None:
    if cell.strip() in known:
        return cell.strip()
    folded = _folded(cell)
    alike = {name for name in known if _folded(name) == folded}
    return alike.pop() if len(alike) == 1 and folded else None


def _folded(name: str) -> str:
    return re.sub(r"[\s_#-]", "", name).casefold()


def _rows(file: str, text: str, separator: str) -> Iterator[tuple[int, list[str]]]:
    """The rows that are not empty, each with its first line."""
    lines = (match[0] for match in _LINE.finditer(text))
    reader, line = csv.reader(lines, delimiter=separator, skipinitialspace=True), 1
    try:
        for row in reader:
            if "".join(row).strip():
                yield line, row
            line = reader.line_num + 1
    except csv.Error:
        raise _unclosed(Place(file, line, 1, text)) from None


def _unclosed(place: Place) -> InputError:
    return InputError("a quotation mark in this row is not closed", place)


def _find_header(file: str, text: str, known: Collection[str]) -> _Header:
    """Without a known name it is the first of the widest rows, so that a message can list what it has."""
    wanted, candidates = set(map(_folded, known)), []
    for number, match in enumerate(islice(_LINE.finditer(text), _HEADER_ROWS), 1):
        for separator in _SEPARATORS:
            candidates += [_Header(separator, number, row) for _, row in _rows(file, match[0], separator)]
    if not candidates:
        raise InputError("the table is empty", Place(file))

    def score(header: _Header) -> tuple[int, int]:
        cells = set(map(_folded, header.cells)) - {""}
        return (matches, -len(cells)) if (matches := len(cells & wanted)) else (0, len(header.cells))

    return max(candidates, key=score)


def _read_columns(file: str, text: str, header: _Header) -> tuple[list[TextColumn], Ints]:
    indices: list[dict[str, int]] = [{} for _ in header.cells]
    positions, lines, rows = [array("q") for _ in header.cells], array("q"), _body(file, text, header)
    while block := list(islice(rows, _BLOCK)):
        lines.extend([line for line, _ in block])
        for index, position, cells in zip(
            indices, positions, zip(*(row for _, row in block), strict=True), strict=True
        ):
            position.extend([index.setdefault(cell.strip(), len(index)) for cell in cells])
    columns = [
        TextColumn(np.array(each, np.int64), tuple(index)) for each, index in zip(positions, indices, strict=True)
    ]
    return columns, np.array(lines, np.int64)


def _body(file: str, text: str, header: _Header) -> Iterator[tuple[int, Sequence[str]]]:
    """The rows, as wide as the header. Comments and repetitions of the header are skipped."""
    width, start = len(header.cells), next(islice(_LINE.finditer(text), header.line - 1, None)).end()
    # Column 0 may number the rows, and then has no name.
    unnamed = [index for index, cell in enumerate(header.cells) if index and not cell.strip()]
    for line, row in _rows(file, "\n" * header.line + text[start:] + "\n", header.separator):
        if row[-1].endswith("\n"):  # an open quotation has swallowed the rows below
            raise _unclosed(Place(file, line, 1, text))
        if row == header.cells or (row[0][:1] == "#" and (row[0][1:2] in ("", " ") or len(row) != width)):
            continue
        if len(row) != width or unnamed:
            row += [""] * (width - len(row))
            if stray := [cell for cell in (*(row[index] for index in unnamed), *row[width:]) if cell.strip()]:
                notes = ["with commas between the cells, a number with a decimal comma must be in quotation marks"]
                message = f"the cell '{stray[0]:.40}' is in no column of the header"
                raise InputError(message, Place(file, line, 1, text), notes * (header.separator == ","))
            del row[width:]
        yield line, row
