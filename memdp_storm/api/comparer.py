"""Planning a strategy by each criterion, and measuring all of them with the verifier."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import partial
from os import PathLike, fspath
from pathlib import Path
from typing import Any, NamedTuple

from memdp_storm.api import arguments
from memdp_storm.api.checker import Checker, Options
from memdp_storm.api.reports.comparison import Comparison, Performance, measured
from memdp_storm.api.reports.phrases import infinity_in_words, quantity_in_words
from memdp_storm.api.reports.result import Result
from memdp_storm.api.reports.verification import VerificationReport
from memdp_storm.api.selection import is_minimised
from memdp_storm.language.properties.property import Property
from memdp_storm.model.objective import ExpectedReward
from memdp_storm.model.question import Operator, Question
from memdp_storm.model.transforms.average import averaged
from memdp_storm.solvers.dispatch import solve
from memdp_storm.strategy.minimisation import minimised
from memdp_storm.strategy.strategy import Strategy
from memdp_storm.support.errors import InputError, LimitError, with_remedy
from memdp_storm.support.interrupts import Stopper
from memdp_storm.support.labelled_data import by_name

WORST_CASE, REGRET, BAYESIAN, AVERAGED = _COLUMNS = "worst-case", "minimax regret", "Bayesian", "averaged model"

_PLANNING_SHARE = 0.7  # of a strategy's time; making and verifying it take the rest
_UNREACHABLE = Fraction(10**30)  # as a threshold, which each environment's own value refutes without a search


class Testbed(NamedTuple):
    """The environments in which the strategies are measured: those that they were planned for, or held-out ones."""

    checker: Checker
    asked: Property
    verify: Callable[[Any], VerificationReport]
    weights: tuple[Fraction, ...]  # for the average
    is_held_out: bool


class _Plan(NamedTuple):
    strategy: Strategy | None
    stopped: str | None  # why it may not be the best by its criterion
    interrupted: bool


@dataclass(frozen=True)
class Comparer:
    checker: Checker
    asked: Property
    options: Options  # with the prior of the Bayesian strategy and of the averaged model
    testbed: Testbed

    def compare(self, own: Mapping[str, object]) -> Comparison:
        """The strategies share the time evenly. A limit or Ctrl-C leaves out those that are not begun by then."""
        plain, testbed = replace(self.options, prior=None), self.testbed
        planners: dict[str, Callable[[Checker], _Plan]] = {  # the quick ones first, so that they leave their time
            AVERAGED: self._for_the_average,
            BAYESIAN: partial(self._best, self.options),
            WORST_CASE: partial(self._best, plain),
            REGRET: partial(self._best, replace(plain, regret=True)),
        }
        if taken := own.keys() & {*planners, "if known"}:
            raise InputError(f"'{min(taken)}' names a column of the comparison already", notes=["rename your strategy"])
        asked, environments = testbed.asked, testbed.checker.builder.source.environments
        own_values = self._own_values(plain)
        assert own_values.if_known
        comparison = Comparison(
            property=asked.text,
            quantity=quantity_in_words(asked, "a run"),
            minimises=is_minimised(asked),
            is_reward=isinstance(asked.goal, ExpectedReward),
            if_known=own_values.if_known,
            weights=dict(zip(environments, map(float, testbed.weights), strict=True)),
            held_out=testbed.is_held_out,
            _start_remark=testbed.checker.builder.source.start_remark,
            _infinity_remark=infinity_in_words(asked, testbed.checker.unequal_actions == "lose"),
        )
        # The user's own come first, so that a fault in one of them is found before the long work.
        given = {name: measured(testbed.verify(strategy), comparison) for name, strategy in own.items()}
        planned: dict[str, Performance] = {}
        left_out: dict[str, str] = {}
        complete, interrupted = True, False
        with Stopper():
            for done, (name, planner) in enumerate(planners.items()):
                budget = self.checker.budget
                share = budget.within(_PLANNING_SHARE * budget.remaining / (len(planners) - done))
                if budget.progress:
                    share = replace(share, progress=partial(_report, budget.progress, name))
                try:
                    if interrupted:
                        raise KeyboardInterrupt
                    strategy, stopped, interrupted = planner(replace(self.checker, budget=share))
                    if strategy is None:
                        left_out[name] = stopped or "no strategy has a finite value"
                    else:
                        planned[name] = replace(
                            measured(testbed.verify(strategy), comparison), strategy=strategy, stopped=stopped
                        )
                    complete &= stopped is None and not interrupted
                except InputError as refusal:
                    if name == WORST_CASE:  # the others add conditions of their own, which the model may not meet
                        raise
                    left_out[name] = refusal.message
                except LimitError as limit:
                    left_out[name], complete = with_remedy(limit), False
                except KeyboardInterrupt:
                    left_out[name], complete, interrupted = "interrupted", False, True
        planned = {name: planned[name] for name in _COLUMNS if name in planned}
        return replace(
            comparison, strategies=planned | given, left_out=left_out, complete=complete, interrupted=interrupted
        )

    def _own_values(self, options: Options) -> Result:
        """A result with `if_known` for the environments of the testbed."""
        checker, asked = self.testbed.checker, self.testbed.asked
        least = is_minimised(asked)
        question = Question(Operator.MIN, "<=", -_UNREACHABLE) if least else Question(Operator.MAX, ">=", _UNREACHABLE)
        if (result := _result(checker, asked, question, options)).interrupted:
            raise KeyboardInterrupt
        if not result.if_known:
            checker.budget.check()
            raise LimitError(f"the environments' own values were not found: {result.stopped}")
        return result

    def _best(self, options: Options, checker: Checker) -> _Plan:
        result = _result(checker, self.asked, self._question, options)
        return _Plan(result.strategy, result.stopped, result.interrupted)

    def _for_the_average(self, checker: Checker) -> _Plan:
        assert self.options.prior
        budget, mode = checker.budget, checker.unequal_actions
        problem = checker.builder.problem(self.asked, budget, self._question.complements, mode)
        mean = averaged(problem, self.options.prior, budget)
        answer = solve(mean, self._question, budget, epsilon=self.options.epsilon)
        name = checker.builder.source.name
        strategy = (
            Strategy(minimised(answer.synthesise()), self.asked.text, None, name, mode) if answer.synthesise else None
        )
        return _Plan(strategy, answer.stopped, answer.interrupted)

    @property
    def _question(self) -> Question:
        """The best value of the property's objective, whatever the property asks about it."""
        return Question(Operator.MIN if is_minimised(self.asked) else Operator.MAX)


def _report(progress: arguments.Progress, strategy: str, line: str) -> None:
    progress(f"the {strategy} strategy: {line}")


def _result(checker: Checker, asked: Property, question: Question, options: Options) -> Result:
    return checker.results([replace(asked, question=question)], options)[0]


def named_strategies(given: object) -> dict[str, object]:
    """By the keys of a mapping; or else by their files' or functions' names, numbered where those don't suffice."""
    if isinstance(given := by_name(given, "strategies"), Mapping):
        return arguments.settings("strategies", given)
    listed = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    names = [*map(_name, listed)]
    return {
        f"{name} ({number})" if names.count(name) > 1 else name: each
        for number, (name, each) in enumerate(zip(names, listed, strict=True), 1)
    }


def _name(strategy: object) -> str:
    if isinstance(strategy, str | PathLike):
        return Path(fspath(strategy)).name
    name = str(getattr(strategy, "__name__", ""))
    return name if name.isidentifier() else "own"
