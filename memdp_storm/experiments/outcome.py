"""The results of an experiment, as a table for people and for programs."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from fractions import Fraction
from itertools import zip_longest
from typing import Any

from memdp_storm.api.arguments import PathLike, path_of
from memdp_storm.api.reports.numbers import interval
from memdp_storm.api.reports.report import Block, Report, error_facts
from memdp_storm.api.reports.result import Result
from memdp_storm.experiments.plot import plot
from memdp_storm.experiments.points import Point, value_if_known
from memdp_storm.language.semantics.values import show_value
from memdp_storm.support.budget import TIME_LIMIT_REACHED
from memdp_storm.support.output_files import write_atomically
from memdp_storm.support.tables import Table, csv_bytes
from memdp_storm.support.text import counted

_COLUMNS = ("property", "complete", "answer", "lower", "upper", "within_epsilon", "seconds", "states", "environments")


@dataclass(frozen=True)
class Experiment(Report):
    """What `experiment` found.

    Attributes:
        points: The finished ones, in the order of their constants' values.
        planned: How many there were to be.
        interrupted: Whether Ctrl-C ended it.
    """

    points: tuple[Point, ...]
    planned: int
    interrupted: bool = False

    def to_json(self) -> dict[str, Any]:
        records = [record for record, _ in self._records()]
        return {"points": self.planned, "finished": len(self.points), "results": records}

    def save_csv(self, path: PathLike) -> None:
        """Write a row for each point and property, and one for each error.

        Args:
            path: The file to write.

        Example:
            >>> outcome = ms.experiment("pennies.prism", 'const int k; Pmax=? [F<=k "win"]', constants={"k": [0, 1]})
            >>> outcome.save_csv("steps.csv")
        """
        names, own = self.points[0].constants if self.points else (), [*_COLUMNS, "note", "if_known"]
        rows: list[list[object]] = [[*(f"const {name}" if name in own else name for name in names), *own]]
        for record, result in self._records():
            facts, note = record["model"] | record, record.get("error", {}).get("message") or record.get("stopped")
            known = None if result is None else value_if_known(result)
            rows.append([*record["constants"].values(), *map(facts.get, _COLUMNS), note, known])
        write_atomically(path_of("the CSV file", path), csv_bytes(rows))

    def save_plot(self, path: PathLike) -> None:
        """Draw bounds as bands and answers as marks, against the constant with the most values.

        Args:
            path: The file to write, which ends in .png, .svg or .pdf.

        Example:
            >>> outcome = ms.experiment("pennies.prism", 'const int k; Pmax=? [F<=k "win"]', constants={"k": [0, 1]})
            >>> outcome.save_plot("steps.svg")
        """
        plot(self.points, path_of("the plot", path))

    def _records(self) -> Iterator[tuple[dict[str, Any], Result | None]]:
        for point in self.points:
            values = {
                name: float(each) if isinstance(each, Fraction) else each for name, each in point.constants.items()
            }
            common = {"constants": values, "model": point.statistics}
            yield from ((common | result.to_json(), result) for result in point.results)
            if point.error:
                failure = {"property": None, "complete": False, "answer": None, "error": error_facts(point.error)}
                yield common | failure, None

    def _blocks(self) -> tuple[str, list[Block]]:
        title = f"An experiment with {counted(self.planned, 'point')}"
        if self.interrupted:
            title += f", interrupted after {len(self.points):,}"
        if not self.points:
            return title, []
        columns = list(zip_longest(*(point.results for point in self.points)))
        legend = [f"({number}) {_heading(column)}" for number, column in enumerate(columns, 1)]
        header = [*self.points[0].constants, "states", *(f"({number + 1})" for number in range(len(columns)))]
        failures = [f"{_name(each)}: {each.error.message}" for each in self.points if each.error]
        if not self.interrupted and any(_has_two_stops(point) for point in self.points):
            failures.append("A point's properties share its time limit, so a slow one leaves none for those after it.")
        return title, [*legend, Table(header, [_row(point, len(columns)) for point in self.points]), *failures]


def _heading(column: Iterable[Result | None]) -> str:
    """The property, with its question in words unless these hold a constant that varies."""
    first, *others = (result for result in column if result is not None)
    is_shared = all(each.question == first.question for each in others)
    return f"{first.property}: {first.question}" if is_shared else first.property


def _has_two_stops(point: Point) -> bool:
    return sum(TIME_LIMIT_REACHED in (result.stopped or "") for result in point.results) > 1


def _name(point: Point) -> str:
    return ", ".join(f"{name}={show_value(value)}" for name, value in point.constants.items())


def _row(point: Point, properties: int) -> list[str]:
    states = point.statistics.get("states")
    answers = [*map(_brief, point.results), *["failed"] * (properties - len(point.results))]
    return [*map(show_value, point.constants.values()), f"{states:,}" if states else "", *answers]


def _brief(result: Result) -> str:
    if result.error:
        return "not supported"
    if result.answer is not None:
        return "yes, within epsilon" if result.within_epsilon else "yes" if result.answer else "no"
    if result.complete and result.stopped:  # the bounded-memory method found nothing
        return "unknown"
    if result.lower is None or result.upper is None:
        return "unknown (stopped)"
    bounds = "lowest " * result._is_lowest() + interval(result.lower, result.upper, result.epsilon)
    return f"{bounds} (stopped)" if result.stopped else bounds
