"""One run of `memdp-storm check`, and whether it is right and within its target."""

import json
import math
from dataclasses import dataclass, field
from fractions import Fraction
from statistics import fmean
from typing import Any

from case_studies.benchmark.instances import GIGABYTE, Instance
from case_studies.benchmark.measurement import Measurement, measure, python
from case_studies.benchmark.report import verdict
from case_studies.findings import difference

_STOPPED = 3  # the exit status at a limit, which may come with bounds


@dataclass(frozen=True)
class Outcome:
    instance: Instance
    cost: Measurement
    fault: str  # why the answer is wrong or missing; empty if it is right
    size: dict[str, Any] = field(default_factory=dict)  # the JSON output's `model`
    answer: bool | None = None
    lower: float = -math.inf
    upper: float = math.inf

    @property
    def right(self) -> bool:
        return not self.fault

    @property
    def width(self) -> float:
        return self.upper - self.lower

    @property
    def met(self) -> bool:
        cost, instance = self.cost, self.instance
        return self.right and cost.seconds <= instance.seconds and cost.megabytes <= instance.megabytes

    def result_cells(self) -> list[str]:
        """The columns Result and Right."""
        shown = interval(self.lower, self.upper) if self.answer is None else "yes" if self.answer else "no"
        return [shown if self.size else "none", f"NO: {self.fault}" if self.fault else "yes"]

    def size_cells(self) -> list[str]:
        """The columns Environments and States."""
        return [f"{count:,}" if (count := self.size.get(key)) else "" for key in ("environments", "states")]

    def target_cell(self) -> str:
        megabytes = self.instance.megabytes
        memory = f"{megabytes:g} MB" if megabytes < GIGABYTE else f"{megabytes / GIGABYTE:g} GB"
        return f"{self.instance.seconds:g} s, {memory}: {verdict(self.met)}"


def interval(lower: float, upper: float) -> str:
    return f"[{lower:.6g}, {upper:.6g}]"


def run(instance: Instance, *flags: object, limit: float) -> Outcome:
    """With `--timeout` among the flags, bounds of any width are right if they meet the expected range."""
    asked = ["-p", instance.property] if instance.property else []
    arguments = [instance.model, *asked, *instance.arguments, *flags, "--json"]
    cost, must_close = measure(*python("memdp_storm"), "check", *arguments, limit=limit), "--timeout" not in flags
    if cost.failure and (must_close or cost.status != _STOPPED):
        return Outcome(instance, cost, cost.failure)
    output = json.loads(cost.output)
    if not output.get("results"):
        return Outcome(instance, cost, cost.failure)
    result = output["results"][0]
    lower, upper = float(result.get("lower", "-inf")), float(result.get("upper", "inf"))
    fault = _answer_fault(instance, result.get("answer"), lower, upper, must_close) or _average_fault(instance, result)
    return Outcome(instance, cost, fault, output.get("model") or {}, result.get("answer"), lower, upper)


def ends(expected: object) -> tuple[float, float]:
    """The two ends of a number or a range `low..high`."""
    numbers = [float(Fraction(end)) for end in str(expected).split("..")]
    return numbers[0], numbers[-1]


def _answer_fault(instance: Instance, answer: bool | None, lower: float, upper: float, must_close: bool) -> str:
    expected = instance.expected
    if expected is None:
        return ""
    if expected == "inf":
        return "" if lower == math.inf else "the value is infinite"
    width = math.inf
    if must_close and isinstance(expected, str):
        width = instance.epsilon() * max(1, *map(abs, ends(expected)))
    return difference(expected, answer, lower, upper, width)


def _average_fault(instance: Instance, result: dict[str, Any]) -> str:
    achieved = [float(value) for value in result.get("per_environment", {}).values()]
    average = fmean(achieved) if achieved else -math.inf
    return f"the strategy's average is {average:.6g}, below {instance.average}" if average < instance.average else ""
