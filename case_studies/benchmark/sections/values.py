"""Values and thresholds whose answers are known."""

from case_studies.benchmark.bench import Bench
from case_studies.benchmark.instances import HERE, TEST_MODELS, Instance, listed


def value(bench: Bench) -> None:
    _table(bench, "Probabilities", "Small models, each with a difficulty of its own.", _own_rows("value"))


def rewards(bench: Bench) -> None:
    _table(bench, "Rewards", "Each kind of reward property.", _own_rows("rewards"))


def criteria(bench: Bench) -> None:
    caption = "Without `--regret`, an answer is right only if the strategy has nearly the best possible average too."
    _table(bench, "Criteria", caption, _own_rows("criteria"))


def many(bench: Bench) -> None:
    _table(bench, "Many environments", "Noisy evidence about 6 to 27 environments that all matter.", _own_rows("many"))


def applied(bench: Bench) -> None:
    caption = "The own question of a POMDPX file is the discounted reward under its prior."
    _table(bench, "Applied models", caption, bench.external_rows("applied"))


def _own_rows(group: str) -> list[Instance]:
    return listed(HERE / "values.csv", TEST_MODELS, [group])


def _table(bench: Bench, title: str, caption: str, instances: list[Instance]) -> None:
    with bench.table(title, caption, "Model", "Question", "Result", "Right", "s", "MB", "Target") as table:
        for instance in instances:
            ours = bench.check(instance)
            cells = [*ours.result_cells(), *ours.cost.cells(), ours.target_cell()]
            table.row(instance.name, instance.question(), *cells, met=ours.met)
