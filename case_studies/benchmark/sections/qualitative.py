"""Almost-sure and limit-sure winning, and the cost of the strategies."""

from dataclasses import replace
from itertools import product

from case_studies.benchmark import instances
from case_studies.benchmark.bench import Bench
from case_studies.benchmark.outcome import Outcome
from case_studies.benchmark.report import Table, verdict

_DECKS = ("missing", "duplicate")


def qualitative(bench: Bench) -> None:
    caption = "The question is `almost_sure`. The last two columns ask `limit_sure`."
    columns = ["Instance", "Environments", "States", "Result", "Right", "s", "MB", "Target", "Limit-sure", "s"]
    for suite in bench.suites:
        with bench.table(suite.title, caption, *columns) as table:
            pairs = []
            for instance in suite.instances:
                sure, limit = bench.check(instance), bench.check(instance.limit_sure())
                cells = [*sure.size_cells(), *sure.result_cells(), *sure.cost.cells(), sure.target_cell()]
                table.row(instance.name, *cells, limit.result_cells()[0], limit.cost.cells()[0], met=sure.met)
                pairs.append((sure, limit))
            _at_most_double(table, "Limit-sure in at most twice the time of almost-sure", pairs)


def puzzles(bench: Bench) -> None:
    caption = "Codes of four pegs. `knuth` has six colours: five guesses are enough, and four are not."
    columns = ["Instance", "Property", "Environments", "States", "Result", "Right", "s", "MB", "Target"]
    with bench.table("Mastermind", caption, *columns) as table:
        for instance in bench.external_rows("puzzles"):
            ours = bench.check(instance)
            cells = [*ours.size_cells(), *ours.result_cells(), *ours.cost.cells(), ours.target_cell()]
            table.row(instance.model.stem, f"`{instance.property}`", *cells, met=ours.met)


def cards(bench: Bench) -> None:
    caption = "Medians of 3 runs. With 3 cards, nearly all the time is the program's start."
    with bench.table("The decks", caption, "Deck", "Question", "Cards", "Result", "Right", "s", "Target") as table:
        for kind, question, (size, seconds) in product(_DECKS, ("almost_sure", "limit_sure"), ((3, 0.7), (52, 3))):
            deck = instances.cards(kind, size, bench.scratch)
            asked = deck.asking(question, kind == "missing" or question == "limit_sure")
            ours = bench.median(replace(asked, seconds=seconds), runs=3)
            cells = [*ours.result_cells(), ours.cost.cells()[0], ours.target_cell()]
            table.row(kind, f"`{question}`", size, *cells, met=ours.met)


def strategy(bench: Bench) -> None:
    path, caption = bench.scratch / "strategy.json", "The winning instances again, with `--strategy`."
    for suite in bench.suites:
        if not (winning := [instance for instance in suite.instances if instance.expected]):
            continue
        with bench.table(f"{suite.title}, with strategies", caption, "Instance", "Right", "s", "File, kB") as table:
            pairs = []
            for instance in winning:
                plain, saving = bench.check(instance), bench.median(instance, 1, "--strategy", path)
                size = f"{path.stat().st_size / 1000:,.0f}" if path.exists() else "none"
                path.unlink(missing_ok=True)
                table.row(instance.name, saving.result_cells()[1], saving.cost.cells()[0], size)
                pairs.append((plain, saving))
            _at_most_double(table, "At most twice the time without a strategy", pairs)


def controller(bench: Bench) -> None:
    caption = "Single calls of `step`, in games against random decks of 52 cards."
    columns = ["Deck", "Steps", "Mean, ms", "99th percentile, ms", "Target"]
    with bench.table("A controller's step", caption, *columns) as table:
        for kind in _DECKS:
            found = bench.probe("steps", kind, instances.cards(kind, 52, bench.scratch).model)
            met, cells = False, ["failed", "", ""]
            if found:
                met = found["slow"] < 0.001
                cells = [f"{found['steps']:,}", f"{found['mean'] * 1000:.3f}", f"{found['slow'] * 1000:.3f}"]
            table.row(kind, *cells, f"1 ms: {verdict(met)}", met=met)


def _at_most_double(table: Table, wording: str, pairs: list[tuple[Outcome, Outcome]]) -> None:
    worst, name = max((other.cost.seconds / base.cost.seconds, base.instance.name) for base, other in pairs)
    table.target(wording, f"at most {worst:.2f} times ({name})", worst <= 2)
