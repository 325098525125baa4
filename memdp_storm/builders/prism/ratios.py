"""Rational expressions, as quotients of whole ones."""

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

from memdp_storm.builders.prism import terms
from memdp_storm.builders.prism.terms import INEXPRESSIBLE, ONE, Term, whole


class Ratio(NamedTuple):
    """The denominator is positive. That of an integer or a Boolean is ONE."""

    numerator: Term
    denominator: Term = ONE

    @property
    def peak(self) -> float:
        return max(self.numerator.peak, self.denominator.peak)

    @property
    def partial(self) -> bool:
        return self.numerator.partial or self.denominator.partial


def constant(value: int | Fraction) -> Ratio:
    return Ratio(whole(value.numerator), whole(value.denominator))


def common(ratios: Sequence[Ratio]) -> tuple[list[Term], Term]:
    """The numerators over one denominator, and that."""
    denominators = dict.fromkeys(ratio.denominator for ratio in ratios)
    if len(denominators) == 1:
        return [ratio.numerator for ratio in ratios], ratios[0].denominator
    varying = [term for term in denominators if not term.fixed or term != whole(term.low)]
    scale = math.lcm(*(term.low for term in denominators if term not in varying))

    def widened(ratio: Ratio) -> Term:
        factor = scale if ratio.denominator in varying else scale // ratio.denominator.low
        return terms.product([whole(factor), ratio.numerator, *(term for term in varying if term != ratio.denominator)])

    return [widened(ratio) for ratio in ratios], terms.product([whole(scale), *varying])


def total(ratios: Sequence[Ratio]) -> Ratio:
    numerators, denominator = common(ratios)
    return Ratio(terms.total(numerators), denominator)


def negative(ratio: Ratio) -> Ratio:
    return Ratio(terms.negative(ratio.numerator), ratio.denominator)


def product(ratios: Sequence[Ratio]) -> Ratio:
    numerators, denominators = zip(*ratios, strict=True)
    return Ratio(terms.product(numerators), terms.product(denominators))


def reciprocal(ratio: Ratio) -> Ratio:
    top, bottom = ratio
    if top.low >= 0:
        return Ratio(bottom, terms.at_least(top, 1))
    if top.high <= 0:
        return negative(reciprocal(negative(ratio)))
    # Not by a condition: even in an exact build, Storm evaluates those in floating point.
    sign = terms.extremum("max", (terms.extremum("min", (top, ONE)), whole(-1)))
    return Ratio(terms.product((sign, bottom)), terms.at_least(terms.product((sign, top)), 1))


def power(base: Ratio, exponent: Ratio) -> Ratio:
    if exponent.denominator != ONE:
        return Ratio(INEXPRESSIBLE)

    def raised(times: Term) -> Ratio:
        denominator = ONE if base.denominator == ONE else terms.power(base.denominator, times)
        return Ratio(terms.power(base.numerator, times), denominator)

    times = exponent.numerator
    if times.low >= 0:
        return raised(times)
    return product((raised(terms.at_least(times, 0)), reciprocal(raised(terms.at_least(terms.negative(times), 0)))))


def rounded(ratio: Ratio, how: str = "floor") -> Term:
    """`floor`, `ceil` or `round`."""
    if how == "ceil":
        return terms.negative(rounded(negative(ratio)))
    return terms.quotient(*(total((ratio, constant(Fraction(1, 2)))) if how == "round" else ratio))


def extremum(name: str, ratios: Sequence[Ratio]) -> Ratio:
    numerators, denominator = common(ratios)
    return Ratio(terms.extremum(name, numerators), denominator)


def comparison(symbol: str, left: Ratio, right: Ratio) -> Term:
    numerators, denominator = common((left, right))
    result = terms.comparison(symbol, *numerators)
    peak = math.inf if denominator.peak == math.inf else result.peak
    return result._replace(peak=peak, partial=result.partial or denominator.partial)


def conditional(conditions: Sequence[Term], values: Sequence[Ratio]) -> Ratio:
    if all(value.denominator.fixed for value in values):
        numerators, denominator = common(values)
        return Ratio(terms.conditional(conditions, numerators), denominator)
    return Ratio(*(terms.conditional(conditions, side) for side in zip(*values, strict=True)))
