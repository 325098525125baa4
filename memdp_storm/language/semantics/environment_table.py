"""A table from outside the model, with one environment a row and one parameter a column."""

import math
import warnings
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

from memdp_storm.language.semantics.values import exact_value, show_value, typed_value
from memdp_storm.language.syntax.tree import Type, Value
from memdp_storm.support.budget import Limits
from memdp_storm.support.errors import InputError, MemdpWarning, Place, suggestion
from memdp_storm.support.limits import check_count
from memdp_storm.support.spreadsheets import Spreadsheet, parse_spreadsheet
from memdp_storm.support.text import listing

NAME, WEIGHT = "name", "weight"  # the columns that are no parameters


@dataclass(frozen=True)
class CsvText:
    """The text of a table. It is parsed once the model's names are known, since they tell which row is the header."""

    file: str
    text: str


EnvironmentTable = CsvText | Sequence[Mapping[str, object]]


class TableRow(NamedTuple):
    name: str
    values: dict[str, Value]
    weight: Fraction | None


def table_rows(table: EnvironmentTable, types: Mapping[str, Type], limits: Limits) -> list[TableRow]:
    """The checked rows. `types` has the constants and parameters of the model."""
    if isinstance(table, CsvText):
        sheet = parse_spreadsheet(table.text, table.file, [*types, NAME, WEIGHT])
        columns = {name: sheet.texts(name) if name == NAME else sheet.values(name) for name in sheet.columns}
        cells = _Columns(columns, len(sheet), sheet)
    else:
        names = dict.fromkeys(name for row in table for name in row)
        cells = _Columns({name: [row.get(name) for row in table] for name in names}, len(table), None)
    check_count(cells.rows, limits, cells.place(None, None))
    parameters = cells.parameters(types)
    values = [{name: cells.value(row, name, types[name]) for name in parameters} for row in range(cells.rows)]
    rows = [*map(TableRow, cells.names(values), values, cells.weights())]
    if cells.sheet and _ends_in_totals(rows):
        text = "this row has the sums of the rows above, but counts as an environment; delete it if it is none"
        warnings.warn(f"{cells.place(len(rows) - 1, None)}: {text}", MemdpWarning, stacklevel=2)
    return rows


def _ends_in_totals(rows: Sequence[TableRow]) -> bool:
    """Whether the last row looks like a spreadsheet's totals. In a short column, as in 0, 1, 2, 3, that is chance."""
    numbers = [[*row.values.values(), row.weight] for row in rows]
    columns = [each for each in zip(*numbers, strict=True) if not isinstance(each[0], bool | None) and any(each)]
    is_telling = (len(rows) - 3) * len(columns) > 1 or rows[-1].name.lower().startswith(("total", "sum"))
    return len(rows) > 2 and bool(columns) and is_telling and all(sum(each[:-1]) == each[-1] for each in columns)


@dataclass(frozen=True)
class _Columns:
    """The columns of a file or of a list of mappings, and their errors."""

    columns: Mapping[str, Sequence[object]]
    rows: int
    sheet: Spreadsheet | None

    def place(self, row: int | None, column: str | None) -> Place:
        if self.sheet:
            return self.sheet.place(row, column)
        return Place("<environments>" if row is None else f"<environments[{row}]>")

    def parameters(self, types: Mapping[str, Type]) -> list[str]:
        names = [name for name in self.columns if name not in (NAME, WEIGHT)]
        known = f"the model has {listing(list(types)) or 'none'}"
        for name in names:
            if name not in types:
                notes = suggestion(str(name), [*types, NAME, WEIGHT]) or [known]
                message = f"the column '{name}' is no constant or parameter of the model"
                raise InputError(message, self.place(None, name), notes)
        if not names:
            raise InputError("the table has no column for a constant or parameter", self.place(None, None), [known])
        return names

    def value(self, row: int, column: str, wanted: Type) -> Value:
        cell = self.columns[column][row]
        try:
            if _is_empty(cell):
                raise InputError(f"this row has no value for '{column}'")
            if self.sheet and isinstance(cell, str):
                raise InputError(f"the value of '{column}' must be a number, true or false, not '{cell:.40}'")
            value = exact_value(cell, column)
            return bool(value) if wanted is Type.BOOL and value in (0, 1) else typed_value(value, wanted, column)
        except InputError as error:
            raise InputError(error.message, self.place(row, column), error.notes) from None

    def names(self, values: Sequence[Mapping[str, Value]]) -> list[str]:
        """A row with no name is called by its values. Samples may repeat, so a second such row ends in `#2`."""
        names: dict[str, None] = {}
        repeats: Counter[str] = Counter()
        for row, cell in enumerate(self.columns.get(NAME, [None] * self.rows)):
            if _is_empty(cell):
                name = ",".join(f"{column}={show_value(value)}" for column, value in values[row].items())
                repeats[name] += 1
                name += f"#{repeats[name]}" if repeats[name] > 1 else ""
            else:
                name = " ".join(str(cell).split())
            if name in names:
                raise InputError(f"two environments are called '{name:.60}'", self.place(row, NAME))
            names[name] = None
        return list(names)

    def weights(self) -> Sequence[Fraction | None]:
        if WEIGHT not in self.columns:
            return [None] * self.rows
        weights = [Fraction(self.value(row, WEIGHT, Type.DOUBLE)) for row in range(self.rows)]
        for row, weight in enumerate(weights):
            if weight < 0:
                raise InputError(f"the weight {show_value(weight)} is negative", self.place(row, WEIGHT))
        if not any(weights):
            raise InputError("the weights are all 0", self.place(None, WEIGHT))
        return weights


def _is_empty(cell: object) -> bool:
    """A data frame has NaN in an empty cell."""
    return (
        cell is None or (isinstance(cell, str) and not cell.strip()) or (isinstance(cell, float) and math.isnan(cell))
    )
