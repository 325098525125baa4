"""Replacing an answer's strategy by a small controller, whose reported values all come from the verifier."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from memdp_storm.model.problem import Problem
from memdp_storm.model.question import Question
from memdp_storm.model.transforms.unequal_actions import UnequalActions
from memdp_storm.solvers.answer import Answer, SmallController
from memdp_storm.solvers.scale import Extended, Scale
from memdp_storm.solvers.small_controllers.score import Target
from memdp_storm.solvers.small_controllers.search import best_controller
from memdp_storm.strategy.claim import Claim
from memdp_storm.strategy.graph import StrategyGraph
from memdp_storm.strategy.minimisation import minimised
from memdp_storm.strategy.strategy import Strategy
from memdp_storm.support.budget import Budget
from memdp_storm.support.errors import LimitError, with_remedy
from memdp_storm.support.text import counted
from memdp_storm.verifier.verification import verify

_SEARCH_SHARE = 0.8  # of the time that is left; the verifier gets the rest
_ROUNDING = 1e-7  # the tolerance in place of ε, where the unrestricted strategy wins almost surely


@dataclass(frozen=True)
class SizeLimit:
    """At most `nodes` nodes, for the question that `solve` has answered with this `epsilon` and `prior`."""

    nodes: int
    problem: Problem
    question: Question
    epsilon: float
    prior: Sequence[Fraction] | None
    unequal_actions: UnequalActions

    def applied_to(self, answer: Answer, budget: Budget) -> Answer:
        """The bounds stay those on the value. The strategy is the small controller, or there is none."""
        bare = replace(answer, per_environment=None, average_gap=None, synthesise=None, guarantee=None)
        if answer.synthesise is None or answer.interrupted:
            return bare
        try:
            large, target = minimised(answer.synthesise()), self._target(answer)
            share, loses = budget.within(_SEARCH_SHARE * budget.remaining), self.unequal_actions == "lose"
            found, stop = best_controller(self.problem, large, self.nodes, target, share, disabled_loses=loses)
            small = self._with_controller(bare, minimised(found), budget) if found else None
            if not large.phases and len(large.nodes) <= self.nodes and _loss(small) > target.tolerance:
                whole = self._with_controller(bare, large, budget)  # it may flip coins where the search doesn't
                small = whole if small is None or _loss(whole) < _loss(small) else small
            if small is None:
                raise stop or LimitError(f"no controller with at most {counted(self.nodes, 'node')} was found")
            return _stopped(small, stop) if stop else small
        except (LimitError, KeyboardInterrupt) as stop:
            return _stopped(bare, stop)

    @property
    def _scale(self) -> Scale:
        return Scale(self.problem, self.question)

    def _bound(self, answer: Answer) -> Extended:
        """No strategy is better by the criterion than this, in payoffs."""
        if answer.lower is None or answer.upper is None:
            return Fraction(1)
        if answer.regret:
            return -_exact(answer.lower)
        return self._scale.exact(answer.lower if self.question.complements else answer.upper)

    def _baseline(self, answer: Answer) -> list[Extended]:
        if answer.regret and answer.if_known:
            return list(map(self._scale.exact, answer.if_known.values()))
        return [Fraction(0)] * len(self.problem.model.environments)

    def _target(self, answer: Answer) -> Target:
        bound = float(self._bound(answer))
        is_certain = not self.problem.rewards and answer.guarantee == float(not self.question.complements)
        epsilon = _ROUNDING if is_certain else self.epsilon
        tolerance = epsilon * (max(1.0, abs(bound)) if math.isfinite(bound) else 1.0)
        prior = None if self.prior is None else np.array(self.prior, float)
        payoffs = [float(self._scale.exact(each)) for each in (answer.per_environment or {}).values()]
        average = sum(payoffs) / len(payoffs) if payoffs else bound
        return Target(bound, average, tolerance, np.array(self._baseline(answer), float), prior)

    def _with_controller(self, answer: Answer, graph: StrategyGraph, budget: Budget) -> Answer:
        scale = self._scale
        per_environment, unplanned_state = self._verified(graph, budget)
        payoffs = list(map(scale.exact, per_environment.values()))
        if self.prior is None:
            value = min(map(_excess, payoffs, self._baseline(answer)))
        else:
            terms = [weight * payoff for weight, payoff in zip(self.prior, payoffs, strict=True) if weight]
            value = -math.inf if -math.inf in terms else sum(terms)
        achieves = _rounded_up(max(-value, Fraction(0))) if answer.regret else scale.guarantee(value)
        loss = _rounded_up(max(_excess(self._bound(answer), value), Fraction(0)))
        return replace(
            answer,
            per_environment=per_environment,
            guarantee=scale.guarantee(min(payoffs)) if answer.regret else achieves,
            small_controller=SmallController(len(graph.nodes), achieves, loss, unplanned_state),
            synthesise=lambda: graph,
        )

    def _verified(self, graph: StrategyGraph, budget: Budget) -> tuple[dict[str, float], str | None]:
        """The safe ends of the verifier's bounds, and a state in which the controller leaves a choice open."""
        strategy, at_most = Strategy(graph, unequal_actions=self.unequal_actions), self.question.complements
        found = verify(strategy, self.problem, budget, complement=at_most)
        if found.method == "statistical":
            raise LimitError("the small controller's Markov chains are too large to verify")
        figures = {name: bounds[at_most] for name, bounds in found.intervals.items()}
        certainty = float(not at_most)
        if not self.problem.rewards and certainty in figures.values() and not self._holds(strategy, figures, budget):
            nearly = math.nextafter(certainty, 0.5)  # it was only rounded to 0 or 1, and a claim of those is exact
            figures = {name: nearly if figure == certainty else figure for name, figure in figures.items()}
        return figures, found.unplanned_state

    def _holds(self, strategy: Strategy, figures: Mapping[str, float], budget: Budget) -> bool | None:
        at_most = self.question.complements
        claim = Claim(float(at_most), at_most, figures)
        return verify(replace(strategy, claim=claim), self.problem, budget).claim_met


def _stopped(answer: Answer, stop: LimitError | KeyboardInterrupt) -> Answer:
    interrupted = isinstance(stop, KeyboardInterrupt)
    reason = with_remedy(stop) if isinstance(stop, LimitError) else "interrupted"
    stopped = replace(answer, complete=False, answer=None, within_epsilon=False, interrupted=interrupted)
    if not answer.complete:
        return replace(stopped, stopped=reason)
    return replace(stopped, stopped=f"the search for a small controller was cut short: {reason}", finished=answer)


def _loss(answer: Answer | None) -> float:
    return answer.small_controller.loss if answer and answer.small_controller else math.inf


def _excess(payoff: Extended, baseline: Extended) -> Extended:
    """The difference, which is 0 between equal infinities."""
    return Fraction(0) if payoff == baseline else payoff - baseline


def _exact(number: float) -> Extended:
    return Fraction(number) if math.isfinite(number) else number


def _rounded_up(number: Extended) -> float:
    nearest = float(number)
    return nearest if nearest >= number else math.nextafter(nearest, math.inf)
