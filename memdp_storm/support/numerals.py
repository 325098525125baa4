"""Exact numbers as spreadsheets write them: `0.25`, `0,25`, `1 234,5`, `2.5E-3`, `25%` and `1/4`."""

import re
from collections.abc import Iterable
from fractions import Fraction

_LONGEST = 400  # characters; with an exponent of three digits, this bounds the work for one number
_PLAIN = re.compile(r"([-+]?)(?=\.?[0-9])([0-9]*)(?:\.([0-9]*))?(?:[eE]([-+]?[0-9]{1,3}))?")
_QUOTIENT = re.compile(r"([-+]?[0-9]+) */ *(0*[1-9][0-9]*)")
_AMBIGUOUS = re.compile(r"[-+\u2212]?[1-9][0-9]{0,2}([.,])[0-9]{3}")
_GROUPED = re.compile(r"([-+]?[1-9][0-9]{0,2}([., '])[0-9]{3}(?:\2[0-9]{3})*)(?!\2)([.,][0-9]*)?")
_TYPOGRAPHY = str.maketrans("\u2212\u00a0\u202f\u2009\u2019", "-   '")


def ambiguous_mark(text: str) -> str:
    """The mark in a numeral like `1,234`, which may be a decimal mark or may separate thousands; otherwise nothing."""
    return match[1] if len(text) < 9 and (match := _AMBIGUOUS.fullmatch(text)) else ""


def decimal_marks(texts: Iterable[str]) -> set[str]:
    """The decimal marks of those texts that are numerals and can be read in one way only."""
    marks: set[str] = set()
    for text in texts:
        mark = max(".,", key=text.rfind)
        is_news = mark not in marks and text.count(mark) == 1 and not ambiguous_mark(text)
        if is_news and read_numeral(text, mark) is not None:
            marks.add(mark)
    return marks


def read_numeral(text: str, decimal_mark: str = ".") -> Fraction | None:
    """The number, or None if the text is none. `decimal_mark` matters only where the text is ambiguous."""
    if len(text) > _LONGEST:
        return None
    if mark := ambiguous_mark(text):
        return _plain(text.translate(_TYPOGRAPHY).replace(mark, "." if mark == decimal_mark else ""))
    if (number := _plain(text)) is not None:
        return number
    text = text.translate(_TYPOGRAPHY)
    if match := _QUOTIENT.fullmatch(text):
        return Fraction(int(match[1]), int(match[2]))
    text, scale = (text[:-1].rstrip(), 100) if text.endswith("%") else (text, 1)
    if (match := _GROUPED.fullmatch(text)) and not ambiguous_mark(text):
        text = match[1].replace(match[2], "") + (match[3] or "")
    number = _plain(text.replace(",", "."))
    return None if number is None else number / scale


def _plain(text: str) -> Fraction | None:
    if not (match := _PLAIN.fullmatch(text)):
        return None
    sign, whole, decimals, exponent = match.groups("")
    digits, shift = int(sign + whole + decimals), int(exponent or 0) - len(decimals)
    return Fraction(digits * 10**shift) if shift >= 0 else Fraction(digits, 10**-shift)
