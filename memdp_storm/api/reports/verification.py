"""What a strategy achieves, as users read it."""

import builtins
import math
import operator
import os
import time
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import Any

from memdp_storm.api.arguments import PathLike
from memdp_storm.api.builder import Builder
from memdp_storm.api.reports.numbers import about, interval
from memdp_storm.api.reports.phrases import bound_in_words, infinity_in_words, objective_in_words, quantity_in_words
from memdp_storm.api.reports.report import MOST_ROWS, Block, Report, abridged, for_json
from memdp_storm.api.selection import Selection, is_minimised, named_property, one_property, own_property
from memdp_storm.builders.source import Source
from memdp_storm.language.properties.property import Property, accepted
from memdp_storm.model.memdp import Memdp
from memdp_storm.model.objective import Automaton, ExpectedReward
from memdp_storm.model.question import Operator, Question
from memdp_storm.model.transforms.unequal_actions import UnequalActions
from memdp_storm.strategy.action_names import label_of
from memdp_storm.strategy.claim import Claim, Enclosure
from memdp_storm.strategy.policy import Policy, strategy_on
from memdp_storm.strategy.strategy import Strategy
from memdp_storm.support.budget import Budget
from memdp_storm.support.errors import InputError, MemdpWarning
from memdp_storm.support.tables import Table, environment_table
from memdp_storm.support.text import counted
from memdp_storm.verifier.initial_states import other_start
from memdp_storm.verifier.verification import Verification, nearest_float, verify, verify_reward

_ROUNDING = 1e-9  # `if_known` is an upper bound, and may exceed the verifier's figure for an optimal strategy by this
_TIGHT = 1e-6  # sound bounds that are this close have met
_METHODS = {"exact": "exact", "sound": "sound bounds"}
_VERDICTS = {True: "holds", False: "does NOT hold", None: "is neither proved nor refuted"}
_RELATIONS = {">=": operator.ge, ">": operator.gt, "<=": operator.le, "<": operator.lt}


@dataclass(frozen=True, kw_only=True)
class VerificationReport(Verification, Report):
    """What `Model.verify` found.

    Attributes:
        property, question: The text of the property whose objective is measured, and the question in words.
        lower, upper: Bounds on the value in the worst environment; for `P=?` and `R=?`, on the lowest value.
        highest: For `P=?` and `R=?`, bounds on the highest value; otherwise None.
        worst_initial_state: Where there are several, the one that has the value of `lower` and `upper`.
        per_environment: The value in each, from its worst initial state; an estimate unless the method is exact.
        intervals: Bounds on each of those.
        average: Their plain mean.
        weighted_average: Their mean by the strategy's prior, or else by the model's weights; None if those are even.
        expected_steps: In each environment, until the objective is decided or the state can't be left; if known.
        method: "exact", "sound" or "statistical".
        claim: The strategy's own `Claim`, if it is about this objective.
        claim_met: Whether it holds; None if there is none for these environments, or if the bounds leave it open.
        uncovered: The environments that the claim was not made for.
        unplanned_state: A state that is reached and offers a choice which the strategy doesn't make, or None.
        confidence, runs, undecided: If statistical: the probability that all the intervals hold together, the number
            of simulated runs, and how many of them were cut off.
        members: None if the environments were listed. Otherwise `lower` and `upper` are still about the worst of
            all, but the mappings and `average` are about these: the worst one found, for `P=?` and `R=?` the
            highest too, and those that the claim names.
        complete, interrupted: Whether the work ended by itself, and whether Ctrl-C ended it. Only without the list
            is there a report after the time limit or Ctrl-C; its bounds are sound.
        minimises, is_reward: As in a `Result`.
        seconds: The time taken, building aside.
    """

    property: str
    question: str
    claim: Claim | None
    minimises: bool
    is_reward: bool
    seconds: float
    weighted_average: float | None = None
    members: tuple[str, ...] | None = None
    complete: bool = True
    interrupted: bool = False
    _checked: int = field(default=0, repr=False)  # the number of environments here that the claim is made for
    _claimed: int = field(default=0, repr=False)  # and of all that it is made for
    _is_covered: bool = field(default=True, repr=False)  # whether the claim is made for all that are not listed
    highest: tuple[float, float] | None = None
    _threshold: Question | None = field(default=None, repr=False)
    _made_for: str = field(default="other environments", repr=False)  # what the claim is about, if not about these
    _start_remark: str | None = field(default=None, repr=False)
    _infinity_remark: str | None = field(default=None, repr=False)

    @builtins.property
    def answer(self) -> bool | None:
        """Whether the property's threshold is met in every environment; None without one, or if that is left open."""
        if not (asked := self._threshold) or not asked.relation or asked.threshold is None:
            return None
        lower, upper = self._extremes[0]
        if self.members:  # the verifier has seen only these, and the others may be worse
            lower, upper = (lower, max(upper, self.upper)) if self.minimises else (min(lower, self.lower), upper)
        verdicts = {_RELATIONS[asked.relation](end, asked.threshold) for end in (lower, upper)}
        return verdicts.pop() if len(verdicts) == 1 else None

    @builtins.property
    def regret(self) -> float | None:
        """For a claim on regret: the largest loss against its `if_known`, in the environments that it covers."""
        return max(self._losses().values(), default=None)

    def _losses(self) -> dict[str, float]:
        known = self.claim.regret.if_known if self.claim and self.claim.regret else {}
        covered = (known.keys() & self.per_environment.keys()) - set(self.uncovered)
        return {name: loss(known[name], self.per_environment[name], self.minimises) for name in covered}

    def to_json(self) -> dict[str, Any]:
        sampling = {"confidence": self.confidence, "runs": self.runs, "undecided": self.undecided}
        facts = {
            "property": self.property,
            "complete": self.complete,
            "lower": self.lower,
            "upper": self.upper,
            **({"answer": self.answer} if self._threshold else {}),
            **({"highest": self.highest} if self.highest else {}),
            **({"worst_initial_state": self.worst_initial_state} if self.worst_initial_state else {}),
            **({} if self.regret is None else {"regret": self.regret}),
            "average": self.average,
            "weighted_average": self.weighted_average,
            "per_environment": self.per_environment,
            "intervals": self.intervals,
            "expected_steps": self.expected_steps,
            "method": self.method,
            "claim": self.claim and self.claim.value,
            "claim_met": self.claim_met,
            "uncovered": self.uncovered,
            "unplanned_state": self.unplanned_state,
            **({"members": self.members} if self.members else {}),
            **(sampling if self.method == "statistical" else {}),
            "seconds": round(self.seconds, 4),
        }
        return for_json(facts)

    def _blocks(self) -> tuple[str, list[Block]]:
        method = _METHODS.get(self.method) or f"statistical, from {self.runs:,} runs, with confidence {self.confidence}"
        blocks: list[Block] = [self.question, f"{self._extent()} ({method})."]
        if self.members and (remark := self._looseness()):
            blocks.append(remark)
        if self._threshold:
            word = {True: "Yes", False: "No", None: "The bounds leave that open"}[self.answer]
            blocks.append(f"Is it {bound_in_words(self._threshold)} in every environment? {word}.")
        if self._infinity_remark and any(
            math.isinf(each) for each in (*self.per_environment.values(), *(self.highest or ())[:1])
        ):
            blocks.append(self._infinity_remark)
        if self._start_remark:
            blocks.append(self._start_remark)
        if self.worst_initial_state:
            blocks.append(several_starts(self.worst_initial_state, "lowest" if self.highest else "worst"))
        if len(self.intervals) > 1 and not self.members:
            blocks.append(self._averages())
        if (regret := self.regret) is not None:
            scope = " in the environments that it was made for" * bool(self.uncovered)
            blocks.append(f"Its regret{scope}: {'about ' * (self.method == 'statistical')}{about(regret)}.")
        if self.undecided:
            blocks.append(f"{self.undecided:,} runs were cut off, and widen the interval.")
        if self.claim:
            blocks.append(self._verdict())
        if self.unplanned_state is not None:
            blocks.append(
                f"Where it has no plan, as in state {self.unplanned_state}, it takes the first enabled action by name."
            )
        if self.members:
            rows = [[self._shown(*self.intervals[name]), name] for name in self.members]
            blocks.append("The bounds cover all environments, which were not listed. These matter most:")
            return self.property, [*blocks, abridged([self._quantity(), "environment"], rows)]
        return self.property, [*blocks, self._table()]

    def _extent(self) -> str:
        shown = self._shown(self.lower, self.upper)
        if not self.highest:
            return f"In its worst environment: {shown}"
        if len(self.intervals) == 1 and not self.members and not self.worst_initial_state:
            return f"The value: {shown}"
        return f"The lowest value: {shown}; the highest: {self._shown(*self.highest)}"

    def _looseness(self) -> str | None:
        """Why bounds that were found without the list are apart, if they are."""
        pairs = (self.lower, self.upper), self.highest or (0, 0)
        is_apart = not all(math.isclose(*pair, rel_tol=_TIGHT, abs_tol=_TIGHT) for pair in pairs)
        cause = "It was interrupted" if self.interrupted else "The time limit was reached"
        if not is_apart:
            return None if self.complete else f"{cause}."
        if self.complete:
            cause = "The search stopped at its limit of steps" if self.claim_met is None else "The claim was decided"
        return f"{cause} with the bounds still apart: there may be a more extreme environment than those below."

    def _quantity(self) -> str:
        return "expected reward" if self.is_reward else "probability"

    def _averages(self) -> str:
        hedge = "about " * (self.method == "statistical")
        weighted = "" if self.weighted_average is None else f"; under the prior: {hedge}{about(self.weighted_average)}"
        return f"On average: {hedge}{about(self.average)}{weighted}."

    def _verdict(self) -> str:
        covered = len(self.intervals) - len(self.uncovered)
        if not covered or (not self._is_covered and self.claim_met is None):
            return f"Its claim, {self.claim}, was made for {self._made_for}, and is not judged."
        scope = f" for the {counted(covered, 'environment')} here that it was made for" if self.uncovered else ""
        if self.claim_met and not self.uncovered and self._checked < self._claimed:
            scope = f" for the {counted(self._checked, 'environment')} here, of {self._claimed:,} that it was made for"
        return f"Its claim, {self.claim}, {_VERDICTS[self.claim_met]}{scope}."

    def _table(self) -> Table:
        """If not all rows fit, the worst come first, by regret if that is claimed.

        The expected steps are left out if they are infinite or unknown in every environment.
        """
        names, lengths, losses = list(self.intervals), self.expected_steps, self._losses()
        if len(names) > MOST_ROWS:
            names.sort(key=self.per_environment.__getitem__, reverse=self.minimises)
            names.sort(key=lambda name: -losses.get(name, 0))
        columns = 1 + any(length not in (None, math.inf) for length in lengths.values())
        header = [self._quantity(), "expected steps"]
        rows = {
            name: [self._shown(*self.intervals[name]), _steps(lengths[name])][:columns] for name in names[:MOST_ROWS]
        }
        if losses:
            rows = {name: [*row, about(losses[name]) if name in losses else ""] for name, row in rows.items()}
        return environment_table(
            list(self.intervals), header[:columns] + ["regret"] * bool(losses), rows, len(names) - len(rows)
        )

    def _shown(self, lower: float, upper: float) -> str:
        return (
            about(lower) if self.method == "exact" else interval(lower, upper, 1e-6 if self.method == "sound" else 1e-3)
        )


def loss(if_known: float, value: float, minimises: bool) -> float:
    """How far a value falls short of what the environment allows. Equal infinities lose nothing."""
    if math.isclose(if_known, value, rel_tol=_ROUNDING, abs_tol=_ROUNDING):
        return 0.0
    return max(0.0, value - if_known if minimises else if_known - value)


def several_starts(state: str, extreme: str) -> str:
    return f"There are several initial states, and each environment's {extreme} counts. The {extreme} of all: {state}."


def _steps(length: float | None) -> str:
    return "?" if length is None else f"{length:,.0f}" if length >= 1000 else f"{length:.4g}"


def verification_report(
    builder: Builder, given: Strategy | Policy, asked: Property, seed: int, budget: Budget
) -> VerificationReport:
    minimises, source, goal = is_minimised(asked), builder.source, asked.goal
    model, objective = builder.with_objective(asked, budget)
    start, strategy = time.monotonic(), strategy_on(model, given, budget)
    is_own = has_objective(strategy, asked, source)
    same_names = not source.has_local_names or os.path.basename(strategy.model) == os.path.basename(source.name)
    if isinstance(goal, ExpectedReward):
        question = f"What is {quantity_in_words(asked)} under this strategy?"
        found = verify_reward(
            strategy, model, goal, minimises, budget, seed=seed, same_objective=is_own, same_names=same_names
        )
    else:
        question = f"With what probability does this strategy {objective_in_words(asked)}?"
        problem = builder.problem(asked, budget, minimises, _unequal_actions(given, model))
        found = verify(
            strategy, problem, budget, seed=seed, complement=minimises, same_objective=is_own, same_names=same_names
        )
    claim, made_for = strategy.claim if is_own else None, _made_for(strategy, found)
    # An automaton may decide a run at once in an initial state, and yet need a plan for a later visit to that state.
    has_all_starts = is_own and not isinstance(objective, Automaton)
    if isinstance(given, Strategy) and (
        moved := other_start(strategy, model, has_all_starts=has_all_starts, same_names=same_names)
    ):
        warnings.warn(moved.description, MemdpWarning, stacklevel=2)
        if claim and (len(found.uncovered) == len(found.intervals) or set(moved.environments) - set(found.uncovered)):
            found, made_for = replace(found, claim_met=None, uncovered=model.environments), "another start"
    is_on_average = claim and claim.prior and asked.text == strategy.property  # and so is its threshold
    return VerificationReport(
        **vars(found),
        property=asked.text,
        question=question,
        claim=claim,
        weighted_average=_weighted_average(found, claim, source),
        minimises=minimises,
        is_reward=isinstance(goal, ExpectedReward),
        seconds=time.monotonic() - start,
        highest=None if asked.has_direction else _floats(found._extremes[1]),
        _threshold=None if is_on_average else _threshold(asked.question),
        _made_for=made_for,
        _checked=len(found.intervals) - len(found.uncovered),
        _claimed=strategy.family.size if strategy.family else len(strategy.graph.environments),
        _start_remark=source.start_remark,
        _infinity_remark=infinity_in_words(asked, strategy.unequal_actions == "lose"),
    )


def _floats(bounds: Enclosure) -> tuple[float, float]:
    return nearest_float(bounds[0]), nearest_float(bounds[1])


def _threshold(question: Question) -> Question | None:
    if question.operator is Operator.ALMOST_SURE:
        return Question(Operator.MAX, ">=", Fraction(1))
    return question if question.relation else None


def _made_for(strategy: Strategy, found: Verification) -> str:
    """An environment that has the name of one of the strategy's, and yet is not covered, differs in another way."""
    if found.uncovered and set(found.uncovered) <= set(strategy.graph.environments):
        origin = f" ({strategy.model})" if strategy.model else ""
        return f"environments of these names in a model{origin} whose text, constants or data differ"
    return "other environments"


def _weighted_average(found: Verification, claim: Claim | None, source: Source) -> float | None:
    values, weights = found.per_environment, [*map(float, source.weights or ())]
    if claim and claim.prior and not found.uncovered and claim.prior.keys() == values.keys():
        weights = [claim.prior[name] for name in values]
    if len(set(weights)) < 2:
        return None
    return sum(weight * value for weight, value in zip(weights, values.values(), strict=True) if weight)


def _unequal_actions(given: Strategy | Policy, model: Memdp) -> UnequalActions:
    """A strategy that names choices by their labels alone may meet commands that differ between the environments.

    That is no error, and observing them changes nothing for a strategy that doesn't look at what is enabled.
    """
    if given.unequal_actions != "error" or isinstance(given, Policy):
        return given.unequal_actions
    return "observe" if any(label_of(name) != name for name in model.transitions.actions) else "error"


def measured_property(
    strategy: Strategy | Policy,
    source: Source,
    text: str | None,
    file: PathLike | None,
    constants: Mapping[str, object] | None,
) -> Property:
    """The one that is given; or else the file's only one, the strategy's own, or the model's only one."""
    if text is not None:
        return one_property(source, text, file, constants)
    if file is None and not strategy.property and len(source.default_properties) == 1:
        return accepted(source.default_properties[0])
    if file is None:
        return own_property(source, strategy.property, strategy.model)
    listed = Selection.of((), file).listed(source, constants)
    return accepted(listed[0]) if len(listed) == 1 else named_property(listed, strategy.property)


def has_objective(strategy: Strategy, asked: Property, source: Source) -> bool:
    """Whether `asked` has the objective that the strategy was made for.

    The direction counts too, since it decides which initial state is the worst, and what a disabled action does.
    """
    if asked.text == strategy.property:
        return True
    try:
        own = own_property(source, strategy.property, strategy.model)
    except InputError:
        return False
    return (own.goal, own.atoms, is_minimised(own)) == (asked.goal, asked.atoms, is_minimised(asked))
