"""Strategies side by side, as users read them."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

from memdp_storm.api.arguments import PathLike, path_of
from memdp_storm.api.reports.bars import Figures, bar_chart
from memdp_storm.api.reports.numbers import about
from memdp_storm.api.reports.report import MOST_ROWS, Block, Report, for_json
from memdp_storm.api.reports.verification import VerificationReport, loss, several_starts
from memdp_storm.strategy.strategy import Strategy
from memdp_storm.support.charts import save_chart
from memdp_storm.support.output_files import write_atomically
from memdp_storm.support.tables import Table, csv_bytes, environment_columns, environment_table

_SUMMARY = ("worst case", "average", "regret")


@dataclass(frozen=True)
class Performance:
    """What one strategy of a `Comparison` achieves, by the verifier.

    Attributes:
        per_environment: Its value in each environment.
        worst_case: The worst of those.
        average: Their mean, by the comparison's `weights`.
        regret: The largest loss, over the environments, against the comparison's `if_known`.
        method: The verifier's: "exact", "sound" or "statistical".
        stopped: Why its search ended early, so that it may not be the best by its criterion; or None.
        strategy: The strategy, if the comparison made it.
        worst_initial_state: Where there are several, the one that has the worst case.
    """

    per_environment: dict[str, float]
    worst_case: float
    average: float
    regret: float
    method: str = "exact"
    stopped: str | None = None
    strategy: Strategy | None = field(default=None, repr=False, compare=False)
    worst_initial_state: str | None = None


@dataclass(frozen=True, kw_only=True)
class Comparison(Report):
    """What `Model.compare` found.

    Attributes:
        property: The property whose objective is measured.
        quantity: What the figures are, in words.
        minimises: Whether less is better.
        is_reward: Whether the figures are expected rewards, which may be infinite.
        if_known: What each environment would allow if it were known.
        weights: Each environment's weight in the averages.
        held_out: Whether the strategies were planned for other environments than these.
        strategies: The `Performance` of each, by its name.
        left_out: For each strategy that is missing, why.
        complete: Whether no limit, nor Ctrl-C, stopped a search or left a strategy out.
        interrupted: Whether Ctrl-C did.
    """

    property: str
    quantity: str = field(repr=False)
    minimises: bool = field(repr=False)
    is_reward: bool = field(repr=False)
    if_known: dict[str, float] = field(repr=False)
    weights: dict[str, float] = field(repr=False)
    held_out: bool = False
    strategies: dict[str, Performance] = field(default_factory=dict)
    left_out: dict[str, str] = field(default_factory=dict)
    complete: bool = True
    interrupted: bool = False
    _start_remark: str | None = field(default=None, repr=False)
    _infinity_remark: str | None = field(default=None, repr=False)

    def to_json(self) -> dict[str, Any]:
        facts = ("property", "complete", "held_out", "if_known", "weights", "left_out")
        strategies = [
            {"name": name} | {key: fact for key, fact in vars(each).items() if key != "strategy" and fact is not None}
            for name, each in self.strategies.items()
        ]
        return for_json({key: getattr(self, key) for key in facts} | {"strategies": strategies})

    def save_csv(self, path: PathLike) -> None:
        """Write the table: a column for each strategy, and a row for each environment and for each summary.

        Args:
            path: The file to write.

        Example:
            >>> model.compare('Pmax=? [F "win"]').save_csv("comparison.csv")
        """
        columns, (titles, cells) = self._columns(), environment_columns(list(self.if_known))
        rows: list[list[object]] = [[*titles, *columns]]
        rows += ([*cells[name], *(each.values[name] for each in columns.values())] for name in self.if_known)
        rows += (
            [title, *[""] * (len(titles) - 1), *(each.summary[title] for each in columns.values())]
            for title in _SUMMARY
        )
        write_atomically(path_of("the CSV file", path), csv_bytes(rows))

    def save_plot(self, path: PathLike, title: str | None = None) -> None:
        """Draw the table as bars; with more than 12 environments, their values are drawn as a curve for each strategy.

        Args:
            path: The file to write, which ends in .png, .svg or .pdf.
            title: The heading. The default says what is measured.

        Example:
            >>> model.compare('Pmax=? [F "win"]').save_plot("comparison.png")
        """
        axis = "expected reward" if self.is_reward else "probability"
        axis += " (less is better)" * self.minimises
        figure = bar_chart(self._columns(), title or self._heading(), axis, worst_is_largest=self.minimises)
        save_chart(figure, path_of("the plot", path))

    def _columns(self) -> dict[str, Figures]:
        """What knowing the environment would allow, and then the strategies."""
        columns = {"if known": _performance(self.if_known, self), **self.strategies}
        return {
            name: Figures(
                each.per_environment, dict(zip(_SUMMARY, (each.worst_case, each.average, each.regret), strict=True))
            )
            for name, each in columns.items()
        }

    def _heading(self) -> str:
        return f"{self.quantity[0].upper()}{self.quantity[1:]}" + ", in held-out environments" * self.held_out

    def _blocks(self) -> tuple[str, list[Block]]:
        columns, names = self._columns(), list(self.if_known)
        listed = self._most_telling(columns) if len(names) > MOST_ROWS else names
        rows = {name: [about(each.values[name]) for each in columns.values()] for name in listed}
        table = environment_table(names, list(columns), rows)
        padding = [""] * (len(table.header) - len(columns) - 1)
        rest = [[f"... {len(names) - len(rows):,} more", *padding, *[""] * len(columns)]] * (len(names) > len(rows))
        summary = [[title, *padding, *(about(each.summary[title]) for each in columns.values())] for title in _SUMMARY]
        return self.property, [
            f"{self._heading()}, under each strategy:",
            Table(table.header, [*table.rows, *rest, [""] * len(table.header), *summary]),
            *self._remarks(),
        ]

    def _most_telling(self, columns: dict[str, Figures]) -> list[str]:
        """The environments behind each column's worst case and regret, and as many of the next worst as fit."""
        sign = -1 if self.minimises else 1
        ranked = sorted(self.if_known, key=lambda name: min(sign * each.values[name] for each in columns.values()))
        shown = set()
        for values, _ in columns.values():
            shown.add(min((sign * values[name], rank) for rank, name in enumerate(ranked))[1])
            losses = [loss(self.if_known[name], values[name], self.minimises) for name in ranked]
            shown.add(losses.index(max(losses)))
        spare = [rank for rank in range(len(ranked)) if rank not in shown][: max(MOST_ROWS - len(shown), 0)]
        return [ranked[rank] for rank in sorted([*shown, *spare])]

    def _remarks(self) -> list[str]:
        remarks = ["The average is weighted by the prior."] * (len(set(self.weights.values())) > 1)
        values = (value for each in self._columns().values() for value in each.values.values())
        remarks += filter(None, [self._infinity_remark if any(map(math.isinf, values)) else None, self._start_remark])
        starts = {name: each.worst_initial_state for name, each in self.strategies.items() if each.worst_initial_state}
        if len(distinct := set(starts.values())) == 1:
            remarks.append(several_starts(distinct.pop(), "worst"))
        elif starts:
            remarks.append(several_starts("; ".join(f"{state} for {name}" for name, state in starts.items()), "worst"))
        for name, each in self.strategies.items():
            if each.stopped:
                remarks.append(f"{name}: the search was stopped, so there may be a better one: {each.stopped}.")
            if each.method == "statistical":
                remarks.append(f"{name}: the figures are estimates from simulation.")
        return remarks + [f"{name}: left out: {reason}." for name, reason in self.left_out.items()]


def measured(report: VerificationReport, comparison: Comparison) -> Performance:
    performance = _performance(report.per_environment, comparison, report.method)
    return replace(performance, worst_initial_state=report.worst_initial_state)


def _performance(values: dict[str, float], comparison: Comparison, method: str = "exact") -> Performance:
    regret = max(loss(known, values[name], comparison.minimises) for name, known in comparison.if_known.items())
    # An environment without weight doesn't count, even if its value is infinite.
    average = sum(weight * values[name] for name, weight in comparison.weights.items() if weight)
    return Performance(values, (max if comparison.minimises else min)(values.values()), average, regret, method)
