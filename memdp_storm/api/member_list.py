"""Whether a model's environments are listed, or handled as a family."""

import math
import warnings
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING

from memdp_storm.automata.translation import as_until, objective_of
from memdp_storm.builders.source import Source
from memdp_storm.language.printers.source_text import show
from memdp_storm.language.properties.property import Property
from memdp_storm.language.semantics.values import show_value
from memdp_storm.model.family.family import Family
from memdp_storm.model.formula import Temporal
from memdp_storm.model.objective import ExpectedReward, Objective, Until
from memdp_storm.model.question import Operator
from memdp_storm.solvers.dispatch import qualitative_mode
from memdp_storm.strategy.environments import FamilyDomains
from memdp_storm.support.budget import Budget
from memdp_storm.support.errors import (
    InputError,
    LimitError,
    Place,
    TimeLimitError,
    allow_more,
    option,
)

if TYPE_CHECKING:
    from memdp_storm.strategy.policy import Policy
    from memdp_storm.strategy.strategy import Strategy

_FEW_MEMBERS = 1_000  # fewer are always listed: the value solver then learns far better than the game's policy
_MANY_MEMBERS = 30_000  # the value solver takes seconds for more, however small they are
_LONG_TRY = 10.0  # seconds without the list, before so many go to it: about what it takes for the most of them
_TOO_MANY_MEMBERS = 100_000  # listing more is too slow for any task
_MANY_PAIRS = 2_000_000  # of an environment and one of its states; the value solver needs many seconds for more
_TOO_MANY_PAIRS = 10_000_000  # and for more than these, minutes and gigabytes
_MANY_BITS = 10**10  # one for each distribution and environment: a list with more takes gigabytes


def is_listable(source: Source) -> bool:
    return not source.is_product or source.size <= source.limits.environments


def is_large(source: Source, asked: Property | None, budget: Budget) -> bool:
    """Whether listing is impossible, or so slow that a quick answer without it is worth a try."""
    return (source.is_product and source.size > _MANY_MEMBERS) or _exceeds(_MANY_PAIRS, source, asked, budget)


def is_huge(source: Source, asked: Property | None, budget: Budget) -> bool:
    """Whether listing is impossible, or so slow that any way without it is better."""
    return _exceeds(_TOO_MANY_PAIRS, source, asked, budget)


def seconds_unlisted(source: Source, family: Family, asked: Property, budget: Budget) -> float:
    """How long a question is tried before it goes to the list. Only the list decides every qualitative one."""
    if qualitative_mode(asked.question) and not isinstance(asked.goal, ExpectedReward):
        return 0.0 if is_listable(source) else math.inf
    if source.size <= _MANY_MEMBERS:
        return math.inf if is_huge(source, asked, budget) else 0.0
    is_heavy = len(family.tag) * source.size > _MANY_BITS or _exceeds(_MANY_PAIRS, source, asked, budget)
    return math.inf if is_heavy else _LONG_TRY


def may_be_quicker_unlisted(source: Source, asked: Property) -> bool:
    """Whether a question that the list has left open is worth a try without it."""
    if not source.is_product or source.size < _FEW_MEMBERS or qualitative_mode(asked.question):
        return False
    is_plain = isinstance(asked.goal, ExpectedReward) or (isinstance(asked.goal, Temporal) and as_until(asked.goal))
    return bool(is_plain) and question_needing_list(asked, Budget()) is None


def _exceeds(pairs: int, source: Source, asked: Property | None, budget: Budget) -> bool:
    """Whether the list would have too many members, or more than `pairs` pairs of a member and a state.

    The states are estimated from three members.
    """
    if not is_listable(source) or (source.is_product and source.size > _TOO_MANY_MEMBERS):
        return True
    if not source.is_product or source.size < _FEW_MEMBERS:
        return False
    atoms, objective = (asked.atoms, objective_of(asked.goal, asked.place, budget)) if asked else ({}, None)
    sample = [tuple((len(factor.names) - 1) * half // 2 for factor in source.factors) for half in (1, 0, 2)]
    room = len(sample) * pairs // source.size
    with suppress(InputError), warnings.catch_warnings(action="ignore"):  # the real build reports them
        try:
            for member in sample:
                limited = replace(budget, limits=replace(budget.limits, states=min(room, budget.limits.states)))
                room -= source.part([member]).build(atoms, objective, limited).transitions.states
        except TimeLimitError:
            raise
        except LimitError:
            return True
    return False


def is_unlisted(source: Source, given: "Strategy | Policy", budget: Budget, asked: Property | None = None) -> bool:
    """Whether a strategy is used without the list: where there can be none, or if it was made without one."""
    from memdp_storm.strategy.policy import Policy

    if isinstance(given, Policy):
        require_list(source, "a policy that is given as a function or a table")
        return False
    return not is_listable(source) or (given.family is not None and is_large(source, asked, budget))


def objective_needing_list(objective: Objective) -> str | None:
    """The kind of the objective, in words, if it can only be measured in listed environments."""
    if isinstance(objective, Until):
        return None if objective.reward is None else "a reward bound"
    return None if isinstance(objective, ExpectedReward) else "an LTL, automaton or parity objective"


def question_needing_list(asked: Property, budget: Budget) -> str | None:
    """The kind of the property, in words, if it can only be answered for listed environments."""
    if asked.needs_chain or asked.question.operator is Operator.EVERY:
        return "a question about every strategy"
    return objective_needing_list(objective_of(asked.goal, asked.place, budget))


def require_list(source: Source, what: str, place: Place | None = None) -> None:
    """Refuse `what` if the environments are too many to list."""
    if not is_listable(source):
        limit = f"the limit for listing is {source.limits.environments:,}; {allow_more('--max-environments')[0]}"
        fewer = f"pick fewer environments with {option('--env')}"
        notes = ["without the list, Pmax, Pmin, Rmax and Rmin are answered in the worst case", fewer, limit]
        message = f"{what} needs the list of all environments, and there are {source.size:,}"
        raise LimitError(message, place or Place(source.name), notes)


def domains_of(source: Source) -> FamilyDomains:
    """The environments of a source that `is_product`, as a strategy file describes them."""
    assert source.program
    parameters: dict[str, range | tuple[str, ...]] = {}
    titles: dict[str, None] = {}
    for factor in source.factors:
        spelt = [name.split(",") for name in factor.names]
        for name, column in factor.columns.items():
            shown = [show_value(value) for value in column.tolist()]
            if all(f"{name}={value}" in parts for value, parts in zip(shown, spelt, strict=True)):
                parameters[name] = _domain(tuple(dict.fromkeys(shown)))
        rests = (",".join(part for part in parts if part.partition("=")[0] not in parameters) for parts in spelt)
        titles |= dict.fromkeys(filter(None, rests))
    return FamilyDomains(parameters, source.size, tuple(titles), tuple(map(show, source.program.written.constraints)))


def _domain(values: tuple[str, ...]) -> range | tuple[str, ...]:
    """A range, if the values are one."""
    with suppress(ValueError, IndexError):
        first, second = int(values[0]), int(values[1])
        steps = range(first, first + len(values) * (second - first), second - first)
        if first < second and tuple(map(str, steps)) == values:
            return steps
    return values
