"""memdp-storm beside Storm: its engines on the equivalent POMDP, and its checker on a plain MDP."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from statistics import geometric_mean
from tempfile import TemporaryDirectory

from case_studies.benchmark.bench import Bench
from case_studies.benchmark.instances import GIGABYTE, HERE, TEST_MODELS, Instance, Suite
from case_studies.benchmark.measurement import Measurement, measure, python
from case_studies.benchmark.outcome import Outcome
from case_studies.benchmark.report import Table

_TIME_OUT = 30
_HARD = 5  # the seconds that Storm must need for an instance to count in the mean
_CROSSWIND = Instance(
    "crosswind_20",
    TEST_MODELS / "crosswind_20.prism",
    (),
    'Pmax=? [F "win"]',
    "0.606187..0.607201",
    seconds=60,
    megabytes=2 * GIGABYTE,
)
_HORIZON = Instance(
    "long_horizon", HERE / "models" / "long_horizon.prism", (), 'Pmax=? [F<=2500 "far"]', "0.574978..0.57498"
)


def storm(bench: Bench) -> None:
    limit = bench.peer_limit("Storm's belief exploration", _TIME_OUT)
    caption = f"{limit} Running out of time or memory counts as {_TIME_OUT} s, so such a speed-up is a lower bound."
    columns = ["Instance", "Environments", "Storm's value", "Storm, s", "Storm, MB", "Speed-up"]
    for suite in bench.suites:
        with bench.table(f"{suite.title}, beside Storm", caption, *columns) as table:
            outcomes = [bench.check(instance) for instance in suite.instances]
            runs = bench.run_peer(partial(_on_pomdp, "decide", bench.scale * _TIME_OUT), suite.instances)
            times = []
            for ours, theirs in zip(outcomes, runs, strict=True):
                shown, seconds = _decision(theirs)
                costs = ["", "", ""]
                if seconds is not None:
                    times.append((ours, seconds))
                    speed_up = f"{seconds / ours.cost.seconds:.1f}" if ours.right else "none"
                    costs = [f"{seconds:.2f}", theirs.cells()[1], speed_up]
                table.row(ours.instance.name, ours.size_cells()[0], shown, *costs)
            _judge(table, suite, times)


def crosswind(bench: Bench) -> None:
    seconds = _CROSSWIND.seconds
    caption = (
        f"`crosswind_20` has 4 environments, and ε is 0.005. Storm's engines answer the easier question of one prior. "
        f"Its unfolding explores for {seconds} s and then solves, and its discretisation is refined for {seconds} s."
    )
    columns = ["Engine", "Question", "Result", "Right", "s", "MB", "Target"]
    with bench.table("A value beside Storm", caption, *columns) as table:
        ours = bench.check(replace(_CROSSWIND, arguments=("--epsilon", "0.005")))
        cells = [*ours.result_cells(), *ours.cost.cells(), ours.target_cell()]
        table.row("memdp-storm", "the worst environment", *cells, met=ours.met)
        for engine, relation in (("unfolding", "at least"), ("discretisation", "at most")):
            theirs = _on_pomdp(engine, bench.scale * seconds, _CROSSWIND)
            last = theirs.last_report()
            shown = f"{relation} {last['value']:.5f} ({last['setting']})" if last else theirs.failure
            table.row(f"Storm's {engine}", "the uniform prior", shown, "", *theirs.cells(), "")


def horizon(bench: Bench) -> None:
    caption = f"`{_HORIZON.property}` on a grid of 10,000 states with one environment. Medians of 3 runs."
    with bench.table("A long step bound", caption, "Tool", "Result", "Right", "s", "MB") as table:
        ours = bench.median(_HORIZON, runs=3)
        table.row("memdp-storm", *ours.result_cells(), *ours.cost.cells())
        runs = [_run_storm("check", _HORIZON.model, _HORIZON.property, bench.scale * _TIME_OUT) for _ in range(3)]
        theirs = sorted(runs, key=lambda run: run.seconds)[1]
        table.row("Storm", theirs.failure or f"{theirs.last_report()['value']:.6g}", "", *theirs.cells())
        ratio = ours.cost.seconds / theirs.seconds
        table.target("At most three times Storm's time", f"{ratio:.1f} times", not theirs.failure and ratio <= 3)


def _on_pomdp(engine: str, seconds: float, instance: Instance) -> Measurement:
    """The export is not charged to Storm. Parsing and building it are. A failed export is returned as the failure."""
    with TemporaryDirectory() as folder:
        pomdp = Path(folder) / "pomdp.prism"
        arguments = [instance.model, *instance.arguments, "--format", "pomdp", "-o", pomdp]
        export = measure(*python("memdp_storm"), "export", *arguments, limit=120)
        if export.failure:
            return replace(export, failure=f"not exported: {export.failure}")
        return _run_storm(engine, pomdp, instance.asking("Pmax=?", None).property, seconds)


def _run_storm(engine: str, model: Path, question: str, seconds: float) -> Measurement:
    command = python("case_studies.benchmark.storm_side")
    return measure(*command, engine, model, question, seconds, limit=3 * seconds + 5)


def _decision(theirs: Measurement) -> tuple[str, float | None]:
    """What Storm found, and its time. Running out of memory counts as a time-out; any other failure has no time."""
    if not theirs.failure:
        found = theirs.last_report()
        return f"{found['value']:.6g}", theirs.seconds - found["wasted"]
    if "MemoryError" in theirs.failure:
        return "out of memory", _TIME_OUT
    return theirs.failure, _TIME_OUT if theirs.failure == "time-out" else None


def _judge(table: Table, suite: Suite, times: list[tuple[Outcome, float]]) -> None:
    """`times` pairs our outcomes with Storm's seconds."""
    if hard := [theirs / ours.cost.seconds for ours, theirs in times if theirs > _HARD]:
        mean = geometric_mean(hard)
        wording = f"{suite.speed_up:g} times Storm's speed in the geometric mean, where it needs more than {_HARD} s"
        table.target(wording, f"{mean:.1f} times on {len(hard)} instances", mean >= suite.speed_up)
    if times:
        loss, name = max((ours.cost.seconds - theirs, ours.instance.name) for ours, theirs in times)
        table.target("Nowhere over 1 s slower than Storm", f"at worst {loss:+.2f} s ({name})", loss <= 1)
