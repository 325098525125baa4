"""The answer to a property, as users read it."""

import math
from collections.abc import Callable
from dataclasses import asdict, dataclass, field
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

from memdp_storm.api.reports.numbers import about, at_least, at_most, interval, loss_at_most, roughly_at_most
from memdp_storm.api.reports.report import MOST_ROWS, Block, Report, abridged, environments_text, error_facts, for_json
from memdp_storm.model.question import Operator, Question
from memdp_storm.solvers.answer import Reason, SmallController
from memdp_storm.support.errors import InputError, option
from memdp_storm.support.tables import Table, environment_table
from memdp_storm.support.text import counted

if TYPE_CHECKING:
    from memdp_storm.strategy.strategy import Strategy

EPSILON = 1e-3  # the default


@dataclass(frozen=True)
class Result(Report):
    """What `Model.check` found. A field that doesn't apply to the question is None.

    Attributes:
        property, name, question: Its text, its name in a property file, and the question in words.
        complete: Whether the work ended by itself. If not, the bounds are those reached so far.
        answer: True or False; None for `=?`, and where it is unknown. `if result:` tests it, and refuses None.
        lower, upper: Sound bounds on the value. A reward may be `math.inf`.
        within_epsilon: Whether a threshold is met only by the slack of `epsilon`.
        reason: The `Reason` for a qualitative "no".
        per_environment: What the strategy achieves in each environment, to within `epsilon` and on the safe side.
        prior: The weights that were asked for.
        worst_prior: The distribution over the environments under which least was found to be achievable.
        if_known: What each environment would allow if it were known.
        is_reward: Whether the numbers are expected rewards, or probabilities.
        minimises: Whether less is better, as for `Pmin` and `Rmin`.
        regret: Whether the bounds are on the regret.
        worst_initial_state: Where there are several, the one whose value counts.
        decided_by: The environment whose own value is the value, if the others allow more.
        average_gap: How much better, at most, the average of a strategy with the same worst case or regret can be.
        average_stopped: What cut the improvement of the average short, after the answer was complete.
        small_controller: What the `SmallController` that `max_nodes` asked for achieves.
        members: Where the environments were not listed, those that matter most.
        stopped: Why there is no answer.
        error: Why the property is not supported, where `check_all` answered others.
        interrupted: Whether Ctrl-C ended the work. A loop over checks should stop then.
        epsilon: The precision that was asked for.
        seconds: The time taken, building aside.
    """

    property: str
    complete: bool
    answer: bool | None = None
    lower: float | None = None
    upper: float | None = None
    within_epsilon: bool = field(default=False, repr=False)
    reason: Reason | None = field(default=None, repr=False)
    per_environment: dict[str, float] | None = field(default=None, repr=False)
    prior: dict[str, float] | None = field(default=None, repr=False)
    worst_prior: dict[str, float] | None = field(default=None, repr=False)
    if_known: dict[str, float] | None = field(default=None, repr=False)
    is_reward: bool = field(default=False, repr=False)
    minimises: bool = field(default=False, repr=False)
    regret: bool = field(default=False, repr=False)
    worst_initial_state: str | None = field(default=None, repr=False)
    decided_by: str | None = field(default=None, repr=False)
    average_gap: float | None = field(default=None, repr=False)
    small_controller: SmallController | None = field(default=None, repr=False)
    members: tuple[str, ...] | None = field(default=None, repr=False)
    stopped: str | None = field(default=None, repr=False)
    error: InputError | None = field(default=None, repr=False, compare=False)
    interrupted: bool = field(default=False, repr=False)
    name: str | None = field(default=None, repr=False)
    question: str = field(default="", repr=False)
    epsilon: float = field(default=EPSILON, repr=False)
    seconds: float = field(default=0.0, repr=False, compare=False)
    average_stopped: str | None = field(default=None, repr=False)
    _exact_value: float | None = field(default=None, repr=False)
    _asked: Question = field(default=Question(Operator.MAX), repr=False)
    _has_direction: bool = field(default=True, repr=False)
    _suggests_unlisted: bool = field(default=False, repr=False)
    _start_remark: str | None = field(default=None, repr=False)
    _infinity_remark: str | None = field(default=None, repr=False)
    _finished: "Result | None" = field(default=None, repr=False, compare=False)  # as in `Answer`
    _synthesise: "Callable[[], Strategy] | None" = field(default=None, repr=False, compare=False)

    @cached_property
    def strategy(self) -> "Strategy | None":
        """The strategy behind a "yes" or a bound, or None. It is made on first use, whatever the `timeout` was."""
        return self._synthesise() if self._synthesise else None

    def __bool__(self) -> bool:
        """The answer, so that `if model.check(...)` never takes a "no" or a number for a "yes"."""
        if self.answer is None:
            raise InputError(f"{self.property} has no yes or no", notes=["read answer, lower and upper instead"])
        return self.answer

    def to_json(self) -> dict[str, Any]:
        always = {"property": self.property, "question": self.question, "complete": self.complete}
        is_value = self.complete and self.lower is not None and not self._asked.relation
        facts = {
            "name": self.name,
            "lower": self.lower,
            "upper": self.upper,
            "within_epsilon": self.within_epsilon if self._asked.relation else None,
            "reason": self.reason and asdict(self.reason) | {"environments": list(self.reason.environments)},
            "members": self.members,
            "per_environment": self.per_environment,
            "prior": self.prior,
            "worst_prior": self.worst_prior,
            "if_known": self.if_known,
            "regret": self.regret or None,
            "worst_initial_state": self.worst_initial_state,
            "decided_by": self.decided_by,
            "average_gap": self.average_gap,
            "average_stopped": self.average_stopped,
            "small_controller": self.small_controller and asdict(self.small_controller),
            "stopped": self.stopped,
            "error": self.error and {"kind": "bad_input", **error_facts(self.error)},
            "seconds": round(self.seconds, 4),
        }
        answer = {} if is_value else {"answer": self.answer}
        return for_json(always | answer | {key: fact for key, fact in facts.items() if fact is not None})

    def _blocks(self) -> tuple[str, list[Block]]:
        title = self.property if self.name is None else f'"{self.name}": {self.property}'
        if self.error:
            return title, [f"Not answered: {self.error.message}."]
        blocks: list[Block] = [self.question, self._verdict()]
        if self._exact_value is not None:
            blocks.append(f"The answer rests on the exact value, which is about {about(self._exact_value)}.")
        if self.average_stopped:
            cause = "interrupted" if self.interrupted else f"cut short: {self.average_stopped}"
            blocks.append(f"The answer stands, but the improvement of the strategy's average was {cause}.")
        elif self.complete and self.interrupted:
            blocks.append("The answer stands, but measuring the strategy was interrupted: it may do better than shown.")
        if self._suggests_unlisted:
            blocks.append(f"Where few environments matter, {option('--method', 'unlisted')} is often quicker.")
        if self.reason:
            blocks += _explanation(self.reason)
        if self._is_lowest():
            blocks.append(self._highest())
        if self._infinity_remark and self._has_infinity():
            blocks.append(self._infinity_remark)
        if self._start_remark:
            blocks.append(self._start_remark)
        if self.worst_initial_state:
            extreme = "worst" if self._has_direction else "lowest"
            blocks.append(f"There are several initial states, and the {extreme} counts: {self.worst_initial_state}.")
        if self.small_controller:
            blocks += self._size_and_loss(self.small_controller)
        if self.members:
            blocks += self._members()
        elif table := self._environments():
            blocks += [table, *(self._advice() if self._has_direction else ())]
        return title, blocks

    def _is_lowest(self) -> bool:
        """Whether the value is merely the lowest of several, of which none is better or worse."""
        has_several = bool(self.members or self.worst_initial_state) or len(self.if_known or ()) > 1
        return has_several and not (self._has_direction or self.prior or self.regret)

    def _highest(self) -> str:
        """A sentence on a chain's highest value, or on how to ask for it where `if_known` doesn't show it.

        `if_known` has only each environment's lowest initial state, and of a family only some members.
        """
        if self.per_environment and self.if_known and not (self.worst_initial_state or self.members):
            shown = interval(max(self.per_environment.values()), max(self.if_known.values()), self.epsilon)
            return f"The highest {'lies in' if shown.startswith('[') else 'is'} {shown}."
        return f"For the highest, ask {'R' if self.is_reward else 'P'}min=?: in a chain, that is the largest value."

    def _has_infinity(self) -> bool:
        known = self.if_known.values() if self.if_known and self.complete else ()
        return self.lower == math.inf or self.upper == -math.inf or any(map(math.isinf, known))

    def _verdict(self) -> str:
        if self._finished is not None and self.stopped:
            return f"{self._finished._verdict()} {self.stopped[0].upper()}{self.stopped[1:]}."
        bounds = self._bounds()
        if self.answer is not None:
            word = "Yes, within epsilon" if self.within_epsilon else "Yes" if self.answer else "No"
            return f"{word}: the {bounds}." if bounds else f"{word}."
        if self.stopped:
            return f"Unknown: {self.stopped}." + (f" The {bounds}." if bounds and not self.complete else "")
        return f"The {bounds}."

    def _bounds(self) -> str | None:
        if self.lower is None or self.upper is None:
            return None
        quantity = "least regret" if self.regret else "lowest value" if self._is_lowest() else "value"
        if self._asked.operator is Operator.EVERY:
            extreme = "least" if self._asked.complements else "largest"
            quantity = f"{extreme} {'expected reward' if self.is_reward else 'probability'}"
        if math.isfinite(self.lower) and self.upper == math.inf:
            return f"{quantity} is at least {at_least(self.lower)}"
        if math.isfinite(self.upper) and self.lower == -math.inf:
            return f"{quantity} is at most {at_most(self.upper)}"
        shown = interval(self.lower, self.upper, self.epsilon, self._asked.threshold)
        return f"{quantity} {'lies in' if shown.startswith('[') else 'is'} {shown}"

    def _size_and_loss(self, small: SmallController) -> list[str]:
        criterion = "a regret" if self.regret else "an average" if self.prior else "a worst case"
        figure = (at_most if self.regret or self._asked.complements else at_least)(small.achieves)
        lines = [
            f"The best controller found has {counted(small.nodes, 'node')} and {criterion} of {figure}, as verified. "
            f"It loses at most {loss_at_most(small.loss, self.epsilon)}."
        ]
        if (threshold := self._asked.threshold) is not None and self._asked.relation:
            margin = (-1 if self._asked.complements else 1) * (small.achieves - float(threshold))
            if margin < 0 or (margin == 0 and "=" not in self._asked.relation):
                lines.append("This controller misses the threshold.")
        if small.unplanned_state:
            lines.append(f"Where it has no node, as in {small.unplanned_state}, it takes the first action by name.")
        return lines

    def _advice(self) -> list[str]:
        """What the worst case leaves open."""
        lines = []
        if self.average_gap is not None and math.isfinite(self.average_gap):
            rivals = f"Of the strategies with this {'regret' if self.regret else 'worst case'}"
            margin = f" by over {roughly_at_most(self.average_gap)}" * (self.average_gap > 0)
            lines.append(f"{rivals}, none has an average that is better{margin}.")
        if self.decided_by:
            others = option("--regret", True)
            if not self.worst_initial_state:  # a prior needs one initial state for each environment
                others += f" or {option('--prior', 'uniform')}"
            others += " with =? in place of the threshold" * bool(self._asked.relation)
            lines.append(
                f"The environment {self.decided_by} alone decides the value. To weigh the others, try {others}."
            )
        return lines

    def _columns(self) -> list[tuple[str, dict[str, float], Callable[[float], str]]]:
        columns: list[tuple[str, dict[str, float] | None, Callable[[float], str]]] = [
            ("strategy achieves", self.per_environment, at_most if self._asked.complements else at_least),
            ("prior", self.prior, about),
            ("worst prior", self.worst_prior if self._has_direction and not self.prior else None, about),
            ("if known", self.if_known, about),
            ("regret", self._losses(), partial(loss_at_most, precision=self.epsilon)),
        ]
        if not (self._has_direction or self.regret):  # in a chain, the two figures enclose the environment's value
            columns = [
                ("at least", self.per_environment, at_least),
                ("at most", self.if_known, at_most),
                ("prior", self.prior, about),
            ]
        return [(title, numbers, show) for title, numbers, show in columns if numbers]

    def _losses(self) -> dict[str, float] | None:
        if not (self.regret and self.if_known and self.per_environment):
            return None
        pairs = {name: (known, self.per_environment[name]) for name, known in self.if_known.items()}
        return {name: 0.0 if known == got else abs(known - got) for name, (known, got) in pairs.items()}

    def _members(self) -> list[Block]:
        """The table of `members`, with their full names, since the other environments may differ in any parameter."""
        columns = self._columns()
        rows = [
            [*(show(numbers[name]) if name in numbers else "" for _, numbers, show in columns), name]
            for name in self.members or ()
        ]
        return [
            "The bounds cover all environments, which were not listed. These matter most:",
            abridged([*(title for title, _, _ in columns), "environment"], rows),
            *[f"The environment {self.decided_by} alone decides the value."] * bool(self.decided_by),
        ]

    def _environments(self) -> Table | None:
        """If there are too many to show, those that matter most come first."""
        shown = self._columns()
        if not (self.per_environment or self.if_known) or len(names := list(shown[0][1])) == 1:
            return None
        listed = names
        if len(names) > MOST_ROWS:
            weight, achieved = self.prior or self.worst_prior or {}, self.per_environment or self.if_known or {}
            sign = -1 if self._asked.complements else 1
            if losses := self._losses():
                achieved, sign = losses, -1
            listed = sorted(names, key=lambda name: (-weight.get(name, 0), sign * achieved.get(name, 0)))[:MOST_ROWS]
        rows = {name: [show(numbers.get(name, 0)) for _, numbers, show in shown] for name in listed}
        return environment_table(names, [title for title, _, _ in shown], rows, len(names) - len(listed))


def _explanation(reason: Reason) -> list[Block]:
    start = f" from the initial state {reason.initial_state}" if reason.initial_state else ""
    if len(reason.environments) == 1:
        return [f"The environment {reason.environments[0]} can't be won{start}, even if it is known."]
    return [
        f"These environments can't be won together{start}: {environments_text(reason.environments)}.",
        "The set is minimal: without any one of them, the others can."
        if reason.minimal
        else f"The set may not be minimal; {option('--explain', True)} shrinks it until it is.",
    ]
