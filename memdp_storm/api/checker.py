"""From a property to its result: build, reduce, solve."""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import partial
from typing import TYPE_CHECKING, Literal, TypeAlias, get_args

from memdp_storm.api import arguments
from memdp_storm.api.builder import Builder
from memdp_storm.api.member_list import (
    domains_of,
    is_large,
    is_listable,
    may_be_quicker_unlisted,
    question_needing_list,
    require_list,
    seconds_unlisted,
)
from memdp_storm.api.priors import Prior, weights_of
from memdp_storm.api.reports.phrases import in_words, infinity_in_words
from memdp_storm.api.reports.report import MOST_ROWS
from memdp_storm.api.reports.result import Result
from memdp_storm.api.selection import is_minimised
from memdp_storm.api.slack import warn_of_slack
from memdp_storm.automata.translation import objective_of
from memdp_storm.builders.source import Source
from memdp_storm.language.properties.property import Entry, Property, accepted
from memdp_storm.model.family.family import Family
from memdp_storm.model.memdp import Memdp
from memdp_storm.model.objective import ExpectedReward, Until
from memdp_storm.model.problem import Problem
from memdp_storm.model.question import Operator, Question
from memdp_storm.model.transforms.reduction import reduce
from memdp_storm.model.transforms.unequal_actions import UnequalActions
from memdp_storm.solvers.answer import Answer
from memdp_storm.solvers.dispatch import check_options, solve
from memdp_storm.solvers.single_environment.horizon_answers import answer_by_induction
from memdp_storm.strategy.claim import Claim
from memdp_storm.strategy.graph import StrategyGraph
from memdp_storm.support.budget import TIME_LIMIT_REACHED, Budget
from memdp_storm.support.errors import (
    InputError,
    LimitError,
    TimeLimitError,
    UnsupportedError,
    option,
    with_remedy,
    worded,
)
from memdp_storm.support.interrupts import Stopper
from memdp_storm.support.text import listing

if TYPE_CHECKING:
    from memdp_storm.strategy.strategy import Strategy

Method: TypeAlias = Literal["bounds", "bounded-memory", "listed", "unlisted"]

_NOT_REPORTED = ("synthesise", "guarantee", "finished", "exact_value")  # an `Answer` has them, a `Result` doesn't
_SHARE_OF_THE_BOUNDS = 0.5  # of the time, if a small controller is to be found after them


@dataclass(frozen=True)
class Options:
    epsilon: float
    prior: tuple[Fraction, ...] | None
    memory: int | None  # selects the bounded-memory method
    explain: bool
    regret: bool = False
    max_nodes: int | None = None
    method: Method | None = None

    @staticmethod
    def checked(
        source: Source,
        epsilon: float,
        prior: Prior | None,
        method: Method | None,
        memory: int | None,
        explain: bool,
        regret: bool = False,
        max_nodes: int | None = None,
    ) -> "Options":
        if method is not None:
            bounded = arguments.one_of("the method", method, get_args(Method)) == "bounded-memory"
            if bounded and memory is None:
                notes = [f"add {worded(command_line='--memory N', python='memory=N')}"]
                raise InputError("the bounded-memory method needs a number of memory values", notes=notes)
            if not bounded and memory is not None:
                raise InputError(f"{option('--memory')} belongs to {option('--method', 'bounded-memory')}")
        if prior is not None:
            require_list(source, "a prior")
        return Options(
            arguments.precision(epsilon),
            None if prior is None else weights_of(prior, source.environments, source.weights, source.row_labels),
            None if memory is None else arguments.whole("memory", memory),
            arguments.instance("explain", explain, bool, "True or False"),
            arguments.instance("regret", regret, bool, "True or False"),
            None if max_nodes is None else arguments.whole("max_nodes", max_nodes, 1),
            method,
        )

    def for_each(self, questions: Sequence[Question]) -> list["Options"]:
        """The prior, regret and memory go to the questions that they fit. If they fit none, that is an error."""
        plain = replace(self, prior=None, regret=False, memory=None)
        refusals = [self._refusal(question) for question in questions]
        if all(refusals) and refusals[0]:
            raise refusals[0]
        if self.max_nodes and self.memory:
            raise InputError(f"{option('--max-nodes')} and {option('--memory')} exclude each other")
        if self.max_nodes and all(question.operator is Operator.EVERY for question in questions):
            notes = ["a question about every strategy has no strategy as its answer; ask for Pmax, Pmin, Rmax or Rmin"]
            raise InputError(f"{option('--max-nodes')} doesn't apply to P and R", notes=notes)
        return [plain if refusal else self for refusal in refusals]

    def needing_list(self) -> str | None:
        """The option, in words, that can't do without the list of all environments."""
        needs = {
            "a prior": self.prior is not None,
            "the regret": self.regret,
            "the bounded-memory method": self.memory is not None,
            option("--max-nodes"): self.max_nodes is not None,
            option("--method", "listed"): self.method == "listed",
        }
        return next((name for name, applies in needs.items() if applies), None)

    def _refusal(self, question: Question) -> InputError | None:
        try:
            check_options(
                question, self.epsilon, has_prior=self.prior is not None, regret=self.regret, memory=self.memory
            )
        except InputError as refusal:
            return refusal
        return None


@dataclass(frozen=True)
class Checker:
    builder: Builder
    unequal_actions: UnequalActions
    budget: Budget

    def results(
        self, entries: Sequence[Entry], options: Options, on_result: Callable[[Result], object] | None = None
    ) -> list[Result]:
        """One result a property. After Ctrl-C, as after the deadline, the remaining ones are not tried.

        A property that is not supported gets a result with the error, which is raised only if there is no other.
        One whose model or product is beyond a limit gets a stopped result, and that error is raised in the end.
        So is a Ctrl-C that comes between two properties, where no result can record it.
        """
        questions = [asked.question for asked in entries if isinstance(asked, Property)]
        own = iter(options.for_each(questions) if questions else ())
        tasks = [(asked, next(own) if isinstance(asked, Property) else options) for asked in entries]
        results: list[Result] = []
        beyond: list[tuple[Property, LimitError]] = []

        def answer_the_rest(interrupted: bool) -> None:
            for asked, own_options in tasks[len(results) :]:
                results.append(self._result_or_refusal(asked, own_options, interrupted, beyond, len(entries) == 1))
                interrupted |= results[-1].interrupted
                if on_result:
                    on_result(results[-1])

        try:
            answer_the_rest(interrupted=False)
        except KeyboardInterrupt:
            answer_the_rest(interrupted=True)
            raise
        if beyond:
            raise _not_answered(beyond)
        return results

    def _result_or_refusal(
        self,
        entry: Entry,
        options: Options,
        interrupted: bool,
        beyond: list[tuple[Property, LimitError]],
        is_alone: bool,
    ) -> Result:
        """A property that is beyond a limit is added to `beyond`. If it `is_alone`, any refusal is raised at once."""
        try:
            asked = accepted(entry)
            return self._timed_result(asked, options, interrupted)
        except TimeLimitError:
            raise
        except LimitError as limit:
            # A copy, since the traceback would keep the memory of the work that was given up.
            beyond.append((asked, LimitError(limit.message, limit.place, limit.notes)))
        except UnsupportedError as error:
            if is_alone:
                raise
            return Result(entry.text, complete=False, name=entry.name, error=error)
        if is_alone:
            raise _not_answered(beyond)
        stopped = replace(_stopped(asked, options, interrupted=False), stopped=with_remedy(beyond[-1][1]))
        return self._result(asked, options, stopped, None, 0.0)

    def _timed_result(self, asked: Property, options: Options, interrupted: bool) -> Result:
        start, building = time.monotonic(), self.builder.seconds
        with Stopper():
            answer, memdp = (
                (_stopped(asked, options, interrupted), None) if interrupted else self._answer(asked, options)
            )
            seconds = time.monotonic() - start - (self.builder.seconds - building)
            result = self._result(asked, options, answer, memdp, seconds)
            warn_of_slack(result._finished if result._finished is not None else result, asked.question.threshold)
            return result

    def _answer(self, asked: Property, options: Options) -> tuple[Answer, Memdp | None]:
        """The answer, and the listed model as far as it was built for the question, if it was."""
        question, budget = asked.question, self.budget
        try:
            budget.check()
            if (family := self._family(asked, options)) and (answer := self._answer_unlisted(family, asked, options)):
                return answer, None
            if asked.needs_chain:
                self.builder.require_chain(asked, budget)
            model, objective = self.builder.with_objective(asked, budget)
            with self.builder.placing_errors(asked):
                if options.memory is None and options.max_nodes is None and not options.regret:
                    has_prior = options.prior is not None
                    if answer := answer_by_induction(model, objective, question, options.epsilon, has_prior, budget):
                        return answer, model
                mode = self._mode(asked)
                problem = reduce(model, objective, budget, complement=question.complements, unequal_actions=mode)
            return _solved(problem, question, options, self._mode(asked), budget), problem.model
        except (TimeLimitError, KeyboardInterrupt) as stop:
            return _stopped(asked, options, isinstance(stop, KeyboardInterrupt)), None

    def _family(self, asked: Property, options: Options) -> Family | None:
        """The family to answer on, or None where the environments are to be listed."""
        source, budget = self.builder.source, self.budget
        is_forced = options.method == "unlisted"
        if not is_forced and not source.is_product:
            return None
        if need := options.needing_list() or question_needing_list(asked, budget):
            if is_forced:
                notes = [f"leave {option('--method', 'unlisted')} out"]
                raise UnsupportedError(f"{need} needs the list of all environments", asked.place, notes)
            require_list(source, need, asked.place)
            return None
        try:
            return self.builder.family(asked, budget) if is_forced or is_large(source, asked, budget) else None
        except LimitError as limit:  # perhaps of states that only a change of environment reaches
            if is_forced or isinstance(limit, TimeLimitError) or not is_listable(source):
                raise
            return None

    def _answer_unlisted(self, family: Family, asked: Property, options: Options) -> Answer | None:
        """None if a quick attempt leaves the question open and the environments can be listed instead."""
        from memdp_storm.solvers.families.answers import answer_for_family

        objective = objective_of(asked.goal, asked.place, self.budget)
        assert isinstance(objective, Until | ExpectedReward)
        source, is_forced = self.builder.source, options.method == "unlisted"
        with self.builder.placing_errors(asked):
            return answer_for_family(
                family,
                objective,
                asked.question,
                self._mode(asked),
                self.budget,
                epsilon=options.epsilon,
                explain=options.explain,
                seconds=math.inf if is_forced else seconds_unlisted(source, family, asked, self.budget),
            )

    def _mode(self, asked: Property) -> UnequalActions:
        """How unequal actions are treated. "Every strategy" includes those that see which actions are enabled."""
        return "observe" if asked.question.operator is Operator.EVERY or asked.needs_chain else self.unequal_actions

    def _result(self, asked: Property, options: Options, answer: Answer, memdp: Memdp | None, seconds: float) -> Result:
        question, source = asked.question, self.builder.source
        prior = dict(zip(source.environments, map(float, options.prior), strict=True)) if options.prior else None
        synthesise = None
        if answer.synthesise:
            purpose = asked.text, _claim(asked, answer, prior), source.name, self._mode(asked)
            unlisted = None if answer.members is None else source
            loss = answer.small_controller.loss if answer.small_controller else None
            synthesise = partial(_strategy, answer.synthesise, *purpose, memdp, unlisted, loss)
        is_left_open = memdp is not None and not answer.complete and not options.needing_list()
        return Result(
            **{name: fact for name, fact in vars(answer).items() if name not in _NOT_REPORTED},
            property=asked.text,
            name=asked.name,
            question=in_words(asked, with_prior=prior is not None, memory=options.memory, regret=options.regret),
            prior=prior,
            minimises=is_minimised(asked),
            is_reward=isinstance(asked.goal, ExpectedReward),
            epsilon=options.epsilon,
            seconds=max(seconds, 0.0),
            _exact_value=answer.exact_value,
            _asked=question,
            _finished=self._result(asked, options, answer.finished, memdp, seconds) if answer.finished else None,
            _has_direction=asked.has_direction,
            _suggests_unlisted=is_left_open and may_be_quicker_unlisted(source, asked),
            _start_remark=source.start_remark,
            _infinity_remark=infinity_in_words(asked, self._mode(asked) == "lose"),
            _synthesise=synthesise,
        )


def _solved(problem: Problem, question: Question, options: Options, mode: UnequalActions, budget: Budget) -> Answer:
    settings = {name: setting for name, setting in vars(options).items() if name not in ("max_nodes", "method")}
    if options.max_nodes is None or question.operator is Operator.EVERY:
        return solve(problem, question, budget, **settings)
    from memdp_storm.solvers.small_controllers.answers import SizeLimit

    answer = solve(problem, question, budget.within(_SHARE_OF_THE_BOUNDS * budget.remaining), **settings)
    limit = SizeLimit(options.max_nodes, problem, question, options.epsilon, options.prior, mode)
    return limit.applied_to(answer, budget)


def _not_answered(beyond: Sequence[tuple[Property, LimitError]]) -> LimitError:
    first = beyond[0][1]
    names = listing([each.text if each.name is None else f'"{each.name}"' for each, _ in beyond], MOST_ROWS)
    return LimitError(first.message, first.place, [f"not answered: {names}", *first.notes])


def _stopped(asked: Property, options: Options, interrupted: bool) -> Answer:
    stopped = "interrupted" if interrupted else TIME_LIMIT_REACHED
    answer = Answer(complete=False, stopped=stopped, interrupted=interrupted, regret=options.regret)
    if isinstance(asked.goal, ExpectedReward):
        return replace(answer, lower=0.0 if options.regret else asked.goal.floor, upper=math.inf)
    is_qualitative = asked.question.operator in (Operator.ALMOST_SURE, Operator.LIMIT_SURE)
    return answer if is_qualitative else replace(answer, lower=0.0, upper=1.0)


def _claim(asked: Property, answer: Answer, prior: dict[str, float] | None) -> Claim | None:
    if answer.guarantee is None:
        return None
    is_reward = isinstance(asked.goal, ExpectedReward)
    if answer.regret and answer.upper is not None and answer.if_known and answer.per_environment:
        at_most = asked.question.complements
        regret = answer.small_controller.achieves if answer.small_controller else answer.upper
        return Claim.of_regret(regret, answer.if_known, answer.per_environment, at_most=at_most, is_reward=is_reward)
    return Claim(answer.guarantee, asked.question.complements, answer.per_environment, prior, is_reward)


def _strategy(
    synthesise: Callable[[], StrategyGraph],
    text: str,
    claim: Claim | None,
    name: str,
    unequal_actions: UnequalActions,
    memdp: Memdp | None,
    unlisted: Source | None,
    loss: float | None,
) -> "Strategy":
    from memdp_storm.strategy.minimisation import minimised
    from memdp_storm.strategy.strategy import Strategy

    family = domains_of(unlisted) if unlisted else None
    return Strategy(minimised(synthesise()), text, claim, name, unequal_actions, family=family, memdp=memdp, loss=loss)
