"""A simulated run, as users read it."""

from dataclasses import dataclass
from typing import Any

from memdp_storm.api import arguments
from memdp_storm.api.builder import Builder
from memdp_storm.api.reports.report import Block, Report, environments_text
from memdp_storm.api.structure import state_text
from memdp_storm.strategy.strategy import Strategy
from memdp_storm.support.budget import Budget
from memdp_storm.support.errors import option
from memdp_storm.support.tables import Table
from memdp_storm.verifier.simulation import Run, Step, simulate

_ENDINGS = {
    "sink": "The run stays in this state for ever.",
    "limit": "The run goes on; {steps} shows more of it.",
    "disabled": "This action is disabled here, so the run is lost.",
}


@dataclass(frozen=True)
class RunReport(Run, Report):
    def to_json(self) -> dict[str, Any]:
        steps = [vars(step) | {"labels": list(step.labels), "possible": list(step.possible)} for step in self.steps]
        return vars(self) | {"steps": steps}

    def _blocks(self) -> tuple[str, list[Block]]:
        rows = [_row(number, step) for number, step in enumerate(self.steps)]
        blocks: list[Block] = [Table(["step", "state", "labels", "action", "still possible"], rows)]
        if not all(step.planned for step in self.steps):
            blocks.append("*: the strategy had no plan here, so the first enabled action was taken.")
        ending = _ENDINGS[self.end].format(steps=option("--steps"))
        return f"A run in environment {self.environment}, with seed {self.seed}", [*blocks, ending]


def run_report(
    builder: Builder, strategy: Strategy, environment: str | None, seed: int | None, steps: int, budget: Budget
) -> RunReport:
    environment = None if environment is None else arguments.instance("the environment", environment, str, "a name")
    seed, steps = None if seed is None else arguments.whole("the seed", seed, 0), arguments.whole("steps", steps, 0)
    run = simulate(strategy, builder.whole(budget), budget, environment=environment, seed=seed, steps=steps)
    return RunReport(**vars(run))


def _row(number: int, step: Step) -> list[str]:
    action = "" if step.action is None else f"[{step.action}]{'' if step.planned else '*'}"
    labels = " ".join(label for label in step.labels if label != "init")
    return [str(number), state_text(step.state), labels, action, environments_text(step.possible, 5)]
