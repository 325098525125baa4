"""What a study expects, what the tool found, and whether the two agree."""

from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

import memdp_storm as ms

ROUNDING = 1e-7  # expected values are written with seven decimals


@dataclass(frozen=True, kw_only=True)
class Check:
    """An entry of a study's expected.toml. README.md explains the keys."""

    model: str
    property: str
    expected: bool | str
    source: str
    constants: dict[str, Any] = field(default_factory=dict)
    environments: dict[str, Any] = field(default_factory=dict)
    epsilon: float = 0.001
    prior: str | None = None
    max_nodes: int | None = None
    verify: bool = False
    planned_for: dict[str, Any] = field(default_factory=dict)
    measure: str = ""
    recompute: list[Any] = field(default_factory=list)
    series: str = ""
    at: float = 0


@dataclass(frozen=True)
class Finding:
    check: Check
    answer: bool | None = None
    lower: float | None = None
    upper: float | None = None
    failure: str = ""  # why there is no result to compare
    controller: ms.Strategy | None = None  # the small one, if the check asks for it

    def __str__(self) -> str:
        if self.answer is not None:
            return str(self.answer).lower()
        if self.lower is None or self.upper is None:
            return "nothing"
        ends = dict.fromkeys(f"{end:.6g}" for end in (self.lower, self.upper))
        return " to ".join(ends)

    def difference(self) -> str:
        """How it differs from what is expected, or the empty text."""
        return self.failure or difference(self.check.expected, self.answer, self.lower, self.upper, self.check.epsilon)


def difference(
    expected: bool | str, answer: bool | None, lower: float | None, upper: float | None, width: float
) -> str:
    """Empty if the answer is the expected one, or if bounds at most `width` apart meet the expected `low..high`.

    As in the tool, the width is relative above 1.
    """
    if isinstance(expected, bool):
        return "" if answer is expected else f"the answer is {answer}, not {expected}"
    if lower is None or upper is None:
        return "there are no bounds"
    ends = [float(Fraction(end)) for end in expected.split("..")]
    if not (lower <= upper and lower <= ends[-1] + ROUNDING and ends[0] - ROUNDING <= upper):
        return f"[{lower}, {upper}] misses {expected}"
    width *= max(1, abs(lower), abs(upper))
    return f"[{lower}, {upper}] is wider than {width}" if upper - lower > width + ROUNDING else ""
