"""What a strategy achieves, as users read it."""

import time
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from memdp_storm.api.arguments import PathLike
from memdp_storm.api.builder import Builder
from memdp_storm.api.reports.numbers import about, interval
from memdp_storm.api.reports.phrases import objective_in_words
from memdp_storm.api.reports.report import MOST_ROWS, Block, Report, abridged
from memdp_storm.api.selection import Selection, is_minimised, named_property, one_property
from memdp_storm.builders.source import Source
from memdp_storm.language.properties.property import Property, accepted
from memdp_storm.strategy.claim import Claim
from memdp_storm.strategy.strategy import Strategy
from memdp_storm.support.budget import Budget
from memdp_storm.support.errors import InputError, option
from memdp_storm.verifier.verification import Verification, verify

_METHODS = {"exact": "exact", "sound": "sound bounds, by Storm"}
_VERDICTS = {True: "holds", False: "does NOT hold", None: "is neither proved nor refuted"}


@dataclass(frozen=True, kw_only=True)
class VerificationReport(Verification, Report):
    property: str
    question: str  # in words
    claim: Claim | None  # the strategy's own, if it is about this objective
    minimises: bool  # whether the worst environment is the one with the largest probability
    seconds: float

    def to_json(self) -> dict[str, Any]:
        sampling = {"confidence": self.confidence, "runs": self.runs, "undecided": self.undecided}
        return {
            "property": self.property,
            "complete": True,
            "lower": self.lower,
            "upper": self.upper,
            "per_environment": self.per_environment,
            "intervals": {name: list(bounds) for name, bounds in self.intervals.items()},
            "method": self.method,
            "claim": self.claim and self.claim.value,
            "claim_met": self.claim_met,
            **(sampling if self.method == "statistical" else {}),
            "seconds": round(self.seconds, 4),
        }

    def _blocks(self) -> tuple[str, list[Block]]:
        method = _METHODS.get(self.method) or f"statistical, from {self.runs:,} runs, with confidence {self.confidence}"
        blocks: list[Block] = [
            self.question,
            f"In its worst environment: {self._shown(self.lower, self.upper)} ({method}).",
        ]
        if self.undecided:
            blocks.append(f"{self.undecided:,} runs were cut off, and widen the interval.")
        if self.claim:
            blocks.append(f"Its claim, {self.claim}, {_VERDICTS[self.claim_met]}.")
        names = list(self.intervals)
        if len(names) > MOST_ROWS:
            names.sort(key=self.per_environment.__getitem__, reverse=self.minimises)
        blocks.append(
            abridged(["environment", "probability"], [[name, self._shown(*self.intervals[name])] for name in names])
        )
        return self.property, blocks

    def _shown(self, lower: float, upper: float) -> str:
        return (
            about(lower) if self.method == "exact" else interval(lower, upper, 1e-6 if self.method == "sound" else 1e-3)
        )


def verification_report(
    builder: Builder, strategy: Strategy, asked: Property, seed: int, budget: Budget
) -> VerificationReport:
    minimises = is_minimised(asked)
    problem = builder.problem(asked, budget, minimises, strategy.unequal_actions)
    start, own = time.monotonic(), _has_objective(strategy, asked, builder.source)
    found = verify(strategy, problem, budget, seed=seed, complement=minimises, same_objective=own)
    return VerificationReport(
        **vars(found),
        property=asked.text,
        question=f"With what probability does this strategy {objective_in_words(asked)}?",
        claim=strategy.claim if own else None,
        minimises=minimises,
        seconds=time.monotonic() - start,
    )


def measured_property(
    strategy: Strategy, source: Source, text: str | None, file: PathLike | None, constants: Mapping[str, object] | None
) -> Property:
    """The one that is given; or else the file's only one, or the strategy's own."""
    if text is not None:
        return one_property(source, text, file, constants)
    if file is None:
        return _own_property(strategy, source)
    listed = Selection.of((), file).listed(source, constants)
    return accepted(listed[0]) if len(listed) == 1 else named_property(listed, strategy.property)


def _own_property(strategy: Strategy, source: Source) -> Property:
    way_out = f"give the property with {option('-p')}, or the property file that defines its names"
    if not strategy.property:
        raise InputError("the strategy doesn't say what it is for", notes=[way_out])
    try:
        return source.properties(strategy.property, "<the strategy's property>")[0]
    except InputError as error:
        notes = [*error.notes, f"it was made for {strategy.model or 'another model'}; if that is this model, {way_out}"]
        raise InputError(
            f"the strategy's property doesn't fit this model: {error.message}", error.place, notes
        ) from None


def _has_objective(strategy: Strategy, asked: Property, source: Source) -> bool:
    """The direction counts too, since it decides which initial state is the worst, and what a disabled action does."""
    if asked.text == strategy.property:
        return True
    try:
        own = _own_property(strategy, source)
    except InputError:
        return False
    return (own.goal, own.atoms, is_minimised(own)) == (asked.goal, asked.atoms, is_minimised(asked))
