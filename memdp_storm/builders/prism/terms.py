"""Expressions for Storm that compute with whole numbers alone, and bounds on their values.

Storm evaluates guards and updates in floating point, even in an exact build. That is exact as long as every
intermediate value is a whole number of at most EXACT, which the bounds prove.

No operation on constants is left to Storm, which would fold it in 64 bits and overflow silently.
"""

import math
from collections.abc import Callable, Sequence
from decimal import Decimal
from functools import lru_cache, reduce
from typing import NamedTuple

from memdp_storm.language.semantics.arithmetic import COMPARISONS, LARGEST_BITS

EXACT = 2**50  # leaves a margin for the one division, in `quotient`
WIDEST_VARIABLE = 2**40
_HUGE = 2**1000  # a bound of this size stands for infinity
_LONGEST = 20_000_000  # characters
_LONGEST_CASCADE = 16  # conditions


class Term(NamedTuple):
    """A whole number between `low` and `high`, or a Boolean between 0 and 1."""

    text: str
    low: int
    high: int
    peak: float = 0  # bounds all values on the way; infinite if the text doesn't stand for the value at all
    partial: bool = False  # whether the user's expression may have no value; the text always has one

    @property
    def fixed(self) -> bool:
        return self.low == self.high


@lru_cache(maxsize=1024)
def whole(value: int) -> Term:
    digits = f"{abs(value)}" if abs(value) < 2**62 else f"{Decimal(abs(value)):f}.0"  # Storm's integers have 64 bits
    return Term(digits if value >= 0 else f"(-{digits})", value, value, min(abs(value), _HUGE))


def truth(value: bool) -> Term:
    return Term("true" if value else "false", value, value)


def variable(name: str, low: int, high: int) -> Term:
    return _number(name, low, high, ())


ZERO, ONE = whole(0), whole(1)
INEXPRESSIBLE = Term("0", -_HUGE, _HUGE, math.inf, True)


def _derived(term: Term, operands: Sequence[Term]) -> Term:
    if len(term.text) > _LONGEST:
        return INEXPRESSIBLE
    peak = max([term.peak, *(operand.peak for operand in operands)])
    return Term(term.text, term.low, term.high, peak, any(operand.partial for operand in operands))


def _number(text: str, low: int, high: int, operands: Sequence[Term]) -> Term:
    if low == high and all(operand.fixed or operand.peak < _HUGE for operand in operands):
        return _derived(whole(low), operands)
    if max(-low, high) >= _HUGE:
        low, high = min(low, 1) if low >= 0 else -_HUGE, _HUGE
    return _derived(Term(text, low, high, max(-low, high)), operands)


def _balanced(combine: Callable[[Term, Term], Term], terms: Sequence[Term]) -> Term:
    """An associative operation on many terms, nested as little as can be."""
    if len(terms) <= 3:
        return reduce(combine, terms)
    middle = len(terms) // 2
    return combine(_balanced(combine, terms[:middle]), _balanced(combine, terms[middle:]))


def total(terms: Sequence[Term]) -> Term:
    def plus(a: Term, b: Term) -> Term:
        low, high = a.low + b.low, a.high + b.high
        if any(not term.fixed and term.peak >= _HUGE for term in (a, b)):  # nothing cancels an infinite bound
            low, high = low if min(a.low, b.low) >= 0 else -_HUGE, _HUGE
        return _number(f"({a.text}+{b.text})", low, high, (a, b))

    return _balanced(plus, terms)


def negative(term: Term) -> Term:
    return _number(f"(-{term.text})", -term.high, -term.low, (term,))


def product(terms: Sequence[Term]) -> Term:
    def times(a: Term, b: Term) -> Term:
        corners = a.low * b.low, a.low * b.high, a.high * b.low, a.high * b.high
        return _number(f"({a.text}*{b.text})", min(corners), max(corners), (a, b))

    return _balanced(times, [term for term in terms if term != ONE] or [ONE])


def extremum(name: str, terms: Sequence[Term]) -> Term:
    """`min` or `max`."""
    pick = min if name == "min" else max
    return _balanced(
        lambda a, b: _number(f"{name}({a.text},{b.text})", pick(a.low, b.low), pick(a.high, b.high), (a, b)), terms
    )


def at_least(term: Term, least: int) -> Term:
    """A term that the user's expression needs to be at least `least`, made so."""
    return term if term.low >= least else extremum("max", (term, whole(least)))._replace(partial=True)


def power(base: Term, exponent: Term) -> Term:
    """For an exponent that is not negative. Storm takes `pow(-a, b)` for `-pow(a, b)`, so no minus may come first."""
    if base.fixed and exponent.fixed:
        too_long = (abs(base.low).bit_length() - 1) * exponent.low > LARGEST_BITS
        return INEXPRESSIBLE if too_long else _derived(whole(base.low**exponent.low), (base, exponent))
    if base.fixed and base.low < 0:
        sign = total((ONE, product((whole(-2), remainder_by_division(exponent, whole(2))))))
        return product((sign, power(negative(base), exponent)))
    size = max(-base.low, base.high, 1)
    high = size**exponent.high if (size.bit_length() - 1) * exponent.high < _HUGE.bit_length() else _HUGE
    low = -high if base.low < 0 else min(base.low, 1)
    text = f"max({base.text},{base.text})" if base.text.startswith("(") else base.text
    return _number(f"pow({text},{exponent.text})", low, high, (base, exponent))


def quotient(dividend: Term, divisor: Term) -> Term:
    """Rounded down, for a positive divisor. Adding a half keeps the result away from where `floor` jumps."""
    if divisor.fixed and divisor.low == 1:
        return _derived(dividend, (dividend, divisor))
    above, below = total((product((whole(2), dividend)), ONE)), product((whole(2), divisor))
    corners = [top // bottom for top in (dividend.low, dividend.high) for bottom in (divisor.low, divisor.high)]
    return _number(f"floor({above.text}/{below.text})", min(corners), max(corners), (above, below))


def remainder(dividend: Term, modulus: Term) -> Term:
    """Storm's `%` keeps the dividend's sign, and its `mod` is wrong for negative multiples."""
    modulus = at_least(modulus, 1)
    if dividend.fixed and modulus.fixed:
        return _derived(whole(dividend.low % modulus.low), (dividend, modulus))
    text = f"({dividend.text}%{modulus.text})"
    if dividend.low < 0:
        text = f"(({text}+{modulus.text})%{modulus.text})"
    return _number(text, 0, modulus.high - 1, (dividend, modulus))


def remainder_by_division(dividend: Term, modulus: Term) -> Term:
    """For weights, where an exact build has neither `%` nor `mod`."""
    modulus = at_least(modulus, 1)
    rest = total((dividend, negative(product((modulus, quotient(dividend, modulus))))))
    return rest if rest.fixed else _number(rest.text, 0, modulus.high - 1, (rest,))


def comparison(symbol: str, left: Term, right: Term) -> Term:
    if left.fixed and right.fixed:
        return _derived(truth(COMPARISONS[symbol](left.low, right.low)), (left, right))
    return _derived(Term(f"({left.text}{symbol}{right.text})", 0, 1), (left, right))


def negation(term: Term) -> Term:
    return _derived(truth(not term.low) if term.fixed else Term(f"(!{term.text})", 0, 1), (term,))


def junction(symbol: str, terms: Sequence[Term]) -> Term:
    """`&` or `|`."""
    deciding = symbol == "|"
    if any(term.fixed and term.low == deciding for term in terms):
        return _derived(truth(deciding), terms)
    open_terms = [term for term in terms if not term.fixed] or [truth(not deciding)]
    return _derived(_balanced(lambda a, b: Term(f"({a.text}{symbol}{b.text})", 0, 1), open_terms), terms)


def conditional(conditions: Sequence[Term], values: Sequence[Term]) -> Term:
    """The value of the first condition that holds, or else the last value."""
    if len(conditions) > _LONGEST_CASCADE:
        middle = len(conditions) // 2
        early = conditional(conditions[: middle - 1], values[:middle])
        late = conditional(conditions[middle:], values[middle:])
        return conditional([junction("|", conditions[:middle])], [early, late])
    result = values[-1]
    for condition, value in zip(conditions[::-1], values[-2::-1], strict=True):
        if condition.fixed:
            chosen = value if condition.low else result
            result = _derived(chosen, (condition, chosen))
        else:
            bounds = min(value.low, result.low), max(value.high, result.high)
            term = Term(f"({condition.text}?{value.text}:{result.text})", *bounds)
            result = _derived(term, (condition, value, result))
    return result


def lookup(values: Sequence[int], key: str) -> Term:
    """The value at the position `key`: a binary search among the stretches on which the values rise evenly."""
    starts = [0]
    for position in range(2, len(values)):
        rise = values[position] - values[position - 1]
        if position - starts[-1] >= 2 and rise != values[position - 1] - values[position - 2]:
            starts.append(position)

    rises = [values[start + 1] - values[start] if start + 1 < len(values) else 0 for start in starts]
    bases = [values[start] - rise * start for start, rise in zip(starts, rises, strict=True)]

    def search(first: int, last: int) -> str:
        if last - first > 1:
            middle = (first + last) // 2
            return f"({key}<{starts[middle]}?{search(first, middle)}:{search(middle, last)})"
        rise, base = whole(rises[first]).text, whole(bases[first]).text
        return f"({rise}*{key}+{base})" if rises[first] else base

    low, high = min(values), max(values)
    peak = max(-low, high) + max(map(abs, bases))
    return whole(low) if low == high else Term(search(0, len(starts)), low, high, min(peak, _HUGE))
