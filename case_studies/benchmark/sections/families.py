"""PAYNT's published families, which have too many members to list."""

import re
from functools import partial

from case_studies.benchmark.bench import Bench
from case_studies.benchmark.instances import Instance
from case_studies.benchmark.measurement import measure
from case_studies.benchmark.outcome import Outcome, ends, interval
from case_studies.benchmark.report import verdict

_TIME_OUT = 20  # PAYNT's: our target on most of these rows


def paynt(bench: Bench) -> None:
    instances, caption = bench.external_rows("paynt"), "A project's own question is its threshold."
    columns = ["Project", "Question", "Members", "Result", "Right", "s", "MB", "Target"]
    if bench.paynt:
        caption += (
            " PAYNT's question differs: it finds the members that meet the threshold, with a policy for each part of "
            f"the family, where we ask for one strategy for all. {bench.peer_limit('It', _TIME_OUT)}"
        )
        columns += ["PAYNT, s", "PAYNT, members satisfied"]
    with bench.table("Large families", caption, *columns) as table:
        theirs = bench.run_peer(partial(_paynt_cells, bench), instances)
        for instance, their_cells in zip(instances, theirs, strict=True):
            ours = bench.check(instance)
            cells = [ours.size_cells()[0], *ours.result_cells(), *ours.cost.cells(), ours.target_cell()]
            table.row(instance.model.name, instance.question(), *cells, *their_cells, met=ours.met)


def learning(bench: Bench) -> None:
    instances = bench.external_rows("learning")
    caption = (
        f"The value after {instances[0].seconds:g} s. Without learning, the game bounds it from below and the worst "
        "member from above, and the target is to be no wider. The last column is what the bounds say about the "
        "project's threshold."
    )
    columns = ["Project", "Members", "Without learning", "Result", "Right", "s", "MB", "Share of the width", "Target"]
    with bench.table("Families where the strategy must learn", caption, *columns, "Threshold") as table:
        halved = 0
        for instance in instances:
            ours, (game, worst_member) = bench.search(instance), ends(instance.expected)
            share = ours.width / (worst_member - game)
            met = ours.right and share <= 1
            halved += ours.right and share <= 0.5
            cells = [interval(game, worst_member), *ours.result_cells(), *ours.cost.cells(), f"{share:.2f}"]
            table.row(instance.model.name, ours.size_cells()[0], *cells, verdict(met), _threshold_cell(ours), met=met)
        table.target("Half as wide on at least two", f"{halved} of {len(instances)}", halved >= 2)


def _paynt_cells(bench: Bench, instance: Instance) -> list[str]:
    """PAYNT is asked a project's own question only."""
    if not bench.paynt:
        return []
    if instance.property:
        return ["", ""]
    run = measure(bench.paynt, instance.model, limit=bench.scale * _TIME_OUT)
    satisfied = re.search(r"satisfied (\d+)/\d+ members", run.output)
    return [run.failure or run.cells()[0], f"{int(satisfied[1]):,}" if satisfied else ""]


def _threshold_cell(ours: Outcome) -> str:
    """These projects' properties all read `P>x [...]` or `P>=x [...]`."""
    own = (ours.instance.model / "sketch.props").read_text(encoding="utf-8")
    threshold = float(own.partition("[")[0].strip("P>= \n"))
    return f"{threshold:g}: {'yes' if ours.lower > threshold else 'no' if ours.upper < threshold else 'open'}"
