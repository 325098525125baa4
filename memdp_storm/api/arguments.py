"""Checking what callers pass, so that a slip ends in one of our errors and not deep in a solver."""

import math
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import asdict
from numbers import Integral, Real
from typing import Any, TypeAlias, TypeVar, get_args

from memdp_storm.model.transforms.unequal_actions import UnequalActions
from memdp_storm.support.budget import Budget, Limits
from memdp_storm.support.errors import InputError, suggestion
from memdp_storm.support.labelled_data import by_name
from memdp_storm.support.quotas import available_cores

T = TypeVar("T")
_Word = TypeVar("_Word", bound=str)

PathLike: TypeAlias = str | os.PathLike[str]
Progress: TypeAlias = Callable[[str], None]


def wrong(name: str, expected: str, given: object, notes: Iterable[str] = ()) -> InputError:
    if not hasattr(given, "columns"):
        return InputError(f"{name} must be {expected}, not {given!r:.60}", notes=notes)
    way_out = ["write it to a file first, as with .to_csv(path, index=False)"] * ("path" in expected)
    return InputError(f"{name} must be {expected}, not a {type(given).__name__}", notes=[*notes, *way_out])


def instance(name: str, given: object, kind: type[T], expected: str) -> T:
    if not isinstance(given, kind):
        raise wrong(name, expected, given)
    return given


def positive(name: str, given: Any) -> float:
    if isinstance(given, bool) or not isinstance(given, Real) or not float(given) > 0:
        raise wrong(name, "a positive number", given)
    return float(given)


def whole(name: str, given: Any, least: int = 1) -> int:
    if isinstance(given, bool) or not isinstance(given, Integral) or int(given) < least:
        raise wrong(name, f"a whole number of at least {least}", given)
    return int(given)


def one_of(name: str, given: object, choices: Sequence[_Word]) -> _Word:
    for choice in choices:
        if isinstance(given, str) and given == choice:
            return choice
    raise wrong(name, f"{', '.join(choices[:-1])} or {choices[-1]}", given, suggestion(str(given), choices))


def unequal_actions(given: object) -> UnequalActions | None:
    return None if given is None else one_of("unequal_actions", given, get_args(UnequalActions))


def function(name: str, given: object) -> None:
    if given is not None and not callable(given):
        raise wrong(name, "a function of one argument", given)


def precision(given: object) -> float:
    if not (epsilon := positive("epsilon", given)) < 1:
        raise wrong("epsilon", "less than 1", given)
    return epsilon


def path_of(name: str, given: object) -> str:
    path = os.fspath(given) if isinstance(given, str | os.PathLike) else None
    if not isinstance(path, str) or not path or "\0" in path:
        raise wrong(name, "a path", given)
    return path


def settings(name: str, given: object) -> dict[str, Any]:
    if given is None:
        return {}
    given = by_name(given, name)
    if not isinstance(given, Mapping) or not all(isinstance(key, str) for key in given):
        raise wrong(name, "a mapping from names to values", given)
    return dict(given)


def texts(name: str, given: object) -> list[str]:
    """One text, or any number of them."""
    listed = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    return [instance(name, each, str, "text") for each in listed]


def budget_of(limits: Limits | None, jobs: int | None, progress: Progress | None) -> Budget:
    """A budget with no deadline."""
    limits = Limits() if limits is None else instance("limits", limits, Limits, "a memdp_storm.Limits")
    for name, limit in asdict(limits).items():
        whole(f"the limit on {name.replace('_', ' ')}", limit)
    function("progress", progress)
    return Budget(math.inf, available_cores() if jobs is None else whole("jobs", jobs), limits, progress)


def timed(budget: Budget, timeout: float | None, jobs: int | None = None) -> Budget:
    """The budget of one call, which starts now."""
    own = budget if jobs is None else budget_of(budget.limits, jobs, budget.progress)
    return own.within(None if timeout is None else positive("the timeout", timeout))
