"""memdp-storm beside SARSOP, with the same time, on discounted rewards under a prior."""

import math
import re
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from statistics import geometric_mean
from tempfile import TemporaryDirectory

from case_studies.benchmark.bench import Bench
from case_studies.benchmark.instances import Instance
from case_studies.benchmark.measurement import measure
from case_studies.benchmark.outcome import Outcome, ends, interval
from case_studies.benchmark.report import verdict
from case_studies.benchmark.table_as_pomdpx import table_as_pomdpx

_PRECISION = 0.001  # SARSOP's default, an absolute width
_EPSILON = 0.00001  # ours is relative: at a value of 100 this equals SARSOP's precision
_BEHIND = 0.001  # how far our lower bound may trail, relative to the value: the default ε
_PRINTED = 0.00001  # the relative error of the six digits that SARSOP prints
_LOADING = 60  # the seconds for reading the model and writing the policy, which SARSOP's time-out doesn't count
# A row of its progress: time, trials, backups, lower bound, upper bound, width, alpha vectors, beliefs.
_PROGRESS = re.compile(r"^ *[\d.e+-]+ +\d+ +\d+ +(\S+) +(\S+) +(\S+) +\d+ +\d+ *$", re.MULTILINE)


@dataclass(frozen=True)
class SarsopBounds:
    lower: float
    upper: float
    width: float  # printed apart, and so more precise than the difference

    @property
    def magnitude(self) -> float:
        return max(1, abs(self.lower))

    def meet(self, lower: float, upper: float) -> bool:
        return self.lower <= upper + _PRINTED * self.magnitude and lower - _PRINTED * self.magnitude <= self.upper


def sarsop(bench: Bench) -> None:
    instances = bench.external_rows("sarsop")
    caption = (
        f"{bench.peer_limit('SARSOP', instances[0].seconds)} memdp-storm has as long, with "
        f"`--epsilon {_EPSILON:.5f}` so that it keeps searching. A file that SARSOP closes to its default width of "
        f"{_PRECISION} is left out of the comparison. The target for each other file is an interval at most a third as "
        f"wide, a lower bound at most {_BEHIND} of the value behind, and 4 GB."
    )
    columns = ["Model", "Environments", "SARSOP", "Width", "memdp-storm", "Right", "Width", "s", "MB"]
    with bench.table("Beside SARSOP", caption, *columns, "Times narrower", "Target") as table:
        factors = []
        for instance, theirs in zip(instances, bench.run_peer(partial(_solve, bench), instances), strict=True):
            if theirs is None or not theirs.meet(*ends(instance.expected)):
                shown = f"{interval(theirs.lower, theirs.upper)}, which misses the value" if theirs else "failed"
                table.row(instance.name, "", shown, *[""] * 7, "not measured", met=False)
                continue
            their_cells = [interval(theirs.lower, theirs.upper), f"{theirs.width:.3g}"]
            if theirs.width <= _PRECISION:
                table.row(instance.name, "", *their_cells, *[""] * 7)
                continue
            ours = bench.search(instance, "--epsilon", _EPSILON)
            factors.append(factor := theirs.width / max(ours.width, math.ulp(theirs.magnitude)) if ours.right else 0)
            met = meets_target(ours, theirs)
            cells = [*ours.result_cells(), f"{ours.width:.3g}", *ours.cost.cells(), f"{factor:.1f}", verdict(met)]
            table.row(instance.name, ours.size_cells()[0], *their_cells, *cells, met=met)
        mean = geometric_mean(factors) if factors and all(factors) else 0
        measured = f"{mean:.1f} times on {len(factors)} files"
        table.target("15 times narrower in the geometric mean", measured, mean >= 15)


def meets_target(ours: Outcome, theirs: SarsopBounds) -> bool:
    level = ours.lower >= theirs.lower - _BEHIND * theirs.magnitude
    sound = ours.right and theirs.meet(ours.lower, ours.upper)
    return sound and level and 3 * ours.width <= theirs.width and ours.cost.megabytes <= ours.instance.megabytes


def last_bounds(output: str) -> SarsopBounds | None:
    rows = _PROGRESS.findall(output)
    return SarsopBounds(*map(float, rows[-1])) if rows else None


def _solve(bench: Bench, instance: Instance) -> SarsopBounds | None:
    with TemporaryDirectory() as folder:
        model, seconds = instance.model, bench.scale * instance.seconds
        if model.suffix == ".csv":
            model = Path(folder) / "table.pomdpx"
            model.write_text(table_as_pomdpx(instance.model), encoding="ascii")
        flags = ["--timeout", seconds, "--precision", _PRECISION, "--output", Path(folder) / "policy"]
        run = measure(bench.sarsop, model, *flags, limit=seconds + _LOADING)
        return None if run.failure else last_bounds(run.output)
