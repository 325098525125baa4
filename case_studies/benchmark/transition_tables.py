"""The section that measures loading a table of transitions."""

from itertools import pairwise, product
from pathlib import Path
from random import Random

from case_studies.benchmark.measuring import measure
from case_studies.benchmark.report import Bench, row, table

_ENVIRONMENTS, _ACTIONS, _SUCCESSORS = 20, 2, 5


def write_table(path: Path, transitions: int) -> None:
    """Like posterior samples, nearly all its numbers differ and have all the digits of a double."""
    random, states = Random(0), transitions // (_ENVIRONMENTS * _ACTIONS * _SUCCESSORS)
    with path.open("w") as file:
        file.write("idstatefrom,idaction,idstateto,idoutcome,probability,reward\n")
        for state, action, environment in product(range(states), range(_ACTIONS), range(_ENVIRONMENTS)):
            weights = [random.random() for _ in range(_SUCCESSORS)]
            for step, weight in enumerate(weights):
                numbers = f"{weight / sum(weights)},{random.uniform(-100, 100)}"
                file.write(f"{state},{action},{(state + step) % states},{environment},{numbers}\n")


def loading(bench: Bench) -> None:
    table("Loading and building a table of transitions", "Transitions", "File, MB", "CPU, s", "MB")
    path, costs = bench.scratch / "table.csv", []
    for transitions in (10**4, 10**5, 10**6):
        write_table(path, transitions)
        measured = measure("case_studies.benchmark.probes", "loading", path, limit=300)
        if measured.failure:
            raise SystemExit(f"loading a table failed: {measured.failure}")
        costs.append((measured.last_report()["seconds"], measured.megabytes))
        row(f"{transitions:,}", f"{path.stat().st_size / 1e6:.1f}", f"{costs[-1][0]:.2f}", f"{costs[-1][1]:.0f}")
    time, memory = (max(large / small for small, large in pairwise(series)) for series in zip(*costs, strict=True))
    bench.target(
        "Ten times the transitions, at most 15 times the time and 12 times the memory",
        f"at most {time:.1f} and {memory:.1f} times",
        time <= 15 and memory <= 12,
    )
