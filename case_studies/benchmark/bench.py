"""What the sections share: the options, the runs and the report."""

import os
import platform
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, field
from importlib.metadata import version
from pathlib import Path
from typing import TypeVar

from case_studies.benchmark.instances import HERE, Instance, Suite, listed
from case_studies.benchmark.measurement import measure, python
from case_studies.benchmark.outcome import Outcome, run
from case_studies.benchmark.report import Report, Table

_GRACE = 10  # the seconds beyond a target or a time-out, so that a near miss still has a figure
_Result = TypeVar("_Result")


@dataclass
class Bench:
    scratch: Path
    report: Report
    suites: list[Suite] = field(default_factory=list)
    external: Path = Path()  # the folder of other people's models
    sarsop: Path | None = None
    paynt: Path | None = None
    peers: int = 1  # how many runs of other tools go on at once
    scale: float = 1  # of all time limits
    section: str = ""  # the one that is running
    failed: bool = False  # whether an answer was wrong or missing
    _right: list[bool] = field(default_factory=list)  # for each answer of the present table
    _outcomes: dict[Instance, Outcome] = field(default_factory=dict)

    @contextmanager
    def table(self, title: str, caption: str, *columns: str) -> Iterator[Table]:
        """A table that goes into the report when it is complete, with the answers checked in the meantime."""
        table, start = Table(self.section, title, caption, columns, _machine(), self.scale), time.monotonic()
        self._right = table.right
        print(f"\n{table.head()}", flush=True)
        yield table
        table.seconds = time.monotonic() - start
        print("", *table.targets, sep="\n", flush=True)
        self.report.add(table)

    def external_rows(self, group: str) -> list[Instance]:
        return listed(HERE / "external.csv", self.external, [group])

    def check(self, instance: Instance) -> Outcome:
        """Sections that ask the same share one run."""
        if instance not in self._outcomes:
            self._outcomes[instance] = run(instance, limit=self._limit(instance))
        return self._noted(self._outcomes[instance])

    def median(self, instance: Instance, runs: int, *flags: object) -> Outcome:
        """The run of median time, or one that went wrong."""
        outcomes = [run(instance, *flags, limit=self._limit(instance)) for _ in range(runs)]
        middle = sorted(outcomes, key=lambda each: each.cost.seconds)[runs // 2]
        return self._noted(next((each for each in outcomes if not each.right), middle))

    def search(self, instance: Instance, *flags: object) -> Outcome:
        """The bounds when the instance's time is over."""
        seconds = self.scale * instance.seconds
        return self._noted(run(instance, *flags, "--timeout", seconds, limit=seconds + _GRACE))

    def probe(self, name: str, *arguments: object, limit: float = 120) -> dict[str, float] | None:
        """What a function of `probes` reports, and its process's `megabytes`. None if it fails."""
        cost = measure(*python("case_studies.benchmark.probes"), name, *arguments, limit=self.scale * limit)
        if cost.failure:
            print(f"The probe {name} failed: {cost.failure}")
            self.failed = True
            return None
        return cost.last_report() | {"megabytes": cost.megabytes}

    def run_peer(self, tool: Callable[[Instance], _Result], instances: Iterable[Instance]) -> list[_Result]:
        """Runs another tool on each instance. No run of memdp-storm is measured in the meantime."""
        if self.peers == 1:  # in this thread, an interrupt ends the tool at once
            return list(map(tool, instances))
        with ThreadPoolExecutor(self.peers) as pool:
            return list(pool.map(tool, instances))

    def peer_limit(self, tool: str, seconds: float) -> str:
        """A sentence for a caption."""
        together = f", and {self.peers} of its runs go on at once" if self.peers > 1 else ""
        return f"{tool} has {seconds:g} s{together}."

    def _limit(self, instance: Instance) -> float:
        return self.scale * (1.5 * instance.seconds + _GRACE)

    def _noted(self, outcome: Outcome) -> Outcome:
        self._right.append(outcome.right)
        self.failed |= not outcome.right
        return outcome


def _machine() -> str:
    lines = Path("/proc/cpuinfo").read_text().splitlines()
    processor = next((line.partition(": ")[2] for line in lines if line.startswith("model name")), platform.machine())
    gigabytes = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / 2**30
    software = f"Python {platform.python_version()}, stormpy {version('stormpy')}, memdp-storm {version('memdp-storm')}"
    return f"{processor}, {len(os.sched_getaffinity(0))} cores, {gigabytes:.0f} GB; {software}."
