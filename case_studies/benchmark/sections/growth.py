"""How the cost grows with the states, the members and the size of a file."""

from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise
from math import isqrt
from pathlib import Path

from case_studies.benchmark import large_files
from case_studies.benchmark.bench import Bench
from case_studies.benchmark.instances import GIGABYTE, HERE, Instance, trap
from case_studies.benchmark.report import Table

_Cost = tuple[float, float]  # seconds and megabytes


def scaling(bench: Bench) -> None:
    caption = "A grid with four places for a hidden trap."
    columns = ["Question", "Environments", "States", "Result", "Right", "s", "MB", "Target"]
    with bench.table("Many states", caption, *columns) as table:
        for question in ("almost_sure", "limit_sure"):
            costs: list[_Cost | None] = []
            for states in (10**4, 10**5, 10**6):
                ours = bench.check(_grid(states).asking(question, True))
                cells = [*ours.size_cells(), *ours.result_cells(), *ours.cost.cells(), ours.target_cell()]
                table.row(f"`{question}`", *cells, met=ours.met)
                costs.append((ours.cost.seconds, ours.cost.megabytes) if ours.right else None)
            _judge_linear(table, f"states (`{question}`)", costs)


def members(bench: Bench) -> None:
    fields = [_crossing(east, north) for east, north in ((2, 5), (10, 10), (10, 100), (100, 100))]
    caption = "The value of crossing a field, where longer ranges of four parameters give the same graph."
    _members_table(bench, "Many members", caption, fields[1:])
    caption = "`almost_sure` on the same field. The smallest family is listed."
    qualitative = [each.asking("almost_sure", False) for each in fields[:-1]]
    _members_table(bench, "Many members, almost surely", caption, qualitative)


def parsing(bench: Bench) -> None:
    caption = "The call that parses and checks a generated PRISM file, without building it."
    with bench.table("Parsing", caption, "Commands", "File, MB", "CPU, s", "MB") as table:
        _read_files(bench, table, "parsing", "long.prism", large_files.write_model, largest=50_000)


def tables(bench: Bench) -> None:
    caption = (
        "The call that reads and builds a table with 20 environments. Nearly all its numbers differ and have 17 digits."
    )
    with bench.table("Loading a table", caption, "Transitions", "File, MB", "CPU, s", "MB") as table:
        _read_files(bench, table, "loading", "table.csv", large_files.write_table, largest=1_000_000)


def strategy_files(bench: Bench) -> None:
    caption = "The calls that load a strategy and take its first step. One race has as many contenders as nodes."
    with bench.table("Loading a strategy", caption, "Nodes", "File, MB", "CPU, s", "MB") as table:
        _read_files(bench, table, "starting", "large.json", large_files.write_strategy, largest=300_000)


def _grid(states: int) -> Instance:
    side = isqrt(states // 2) + 1  # a cell has two states
    places = f"{side // 2}:{side // 2 + 1}"
    return replace(trap(side, True, "--env", f"trap_x={places},trap_y={places}"), seconds=15, megabytes=2 * GIGABYTE)


def _crossing(east: int, north: int) -> Instance:
    """Every way across has 78 steps, and in the worst member each succeeds with probability 0.99."""
    constants = ("--const", f"EAST_LEVELS={east},NORTH_LEVELS={north}")
    model = HERE / "models" / "crossing.prism"
    return Instance("crossing", model, constants, 'Pmax=? [F "win"]', str(0.99**78), seconds=10)


def _members_table(bench: Bench, title: str, caption: str, instances: list[Instance]) -> None:
    """Each instance has a hundred times the members of the one before."""
    columns = ["Environments", "States", "Result", "Right", "s", "MB", "Of which building, s"]
    with bench.table(title, caption, *columns) as table:
        outcomes = []
        for instance in instances:
            outcomes.append(ours := bench.check(instance))
            building = f"{ours.size['seconds']:.2f}" if "seconds" in ours.size else ""
            table.row(*ours.size_cells(), *ours.result_cells(), *ours.cost.cells(), building)
        worst = max(large.cost.seconds / small.cost.seconds for small, large in pairwise(outcomes))
        table.target("A hundred times the members in at most twice the time", f"at most {worst:.2f} times", worst <= 2)


def _read_files(
    bench: Bench, table: Table, probe: str, name: str, write: Callable[[Path, int], None], largest: int
) -> None:
    path, costs = bench.scratch / name, list[_Cost | None]()
    for size in (largest // 100, largest // 10, largest):
        write(path, size)
        found = bench.probe(probe, path)
        costs.append((found["seconds"], found["megabytes"]) if found else None)
        cells = [f"{found['seconds']:.2f}", f"{found['megabytes']:.0f}"] if found else ["failed", ""]
        table.row(f"{size:,}", f"{path.stat().st_size / 1e6:.2f}", *cells)
    _judge_linear(table, table.columns[0].lower(), costs)


def _judge_linear(table: Table, what: str, costs: list[_Cost | None]) -> None:
    """Each cost is for ten times the size of the one before, or None after a failure."""
    wording = f"Ten times the {what} in at most 15 times the time and 12 times the memory"
    if None in costs:
        table.target(wording, "a run that failed", met=False)
        return
    time, memory = (max(large / small for small, large in pairwise(series)) for series in zip(*costs, strict=True))
    table.target(wording, f"at most {time:.1f} and {memory:.1f} times", time <= 15 and memory <= 12)
