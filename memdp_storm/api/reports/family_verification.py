"""Verifying a strategy on a family that is not listed."""

import math
import time
import warnings
from contextlib import suppress
from dataclasses import replace

from memdp_storm.api.builder import Builder
from memdp_storm.api.member_list import domains_of, is_unlisted, objective_needing_list, require_list
from memdp_storm.api.reports.verification import VerificationReport, has_objective, verification_report
from memdp_storm.api.selection import is_minimised
from memdp_storm.automata.translation import objective_of
from memdp_storm.builders.source import Source
from memdp_storm.language.properties.property import Property
from memdp_storm.model.family.member_names import member_named
from memdp_storm.model.family.member_sets import Member
from memdp_storm.model.objective import ExpectedReward, Until
from memdp_storm.strategy.policy import Policy
from memdp_storm.strategy.strategy import Strategy
from memdp_storm.support.budget import Budget
from memdp_storm.support.errors import InputError, MemdpWarning, TimeLimitError
from memdp_storm.verifier.compatibility import check_fit

_SHARE_OF_THE_SEARCH = 0.8  # of the time; the rest is for the chains of the members that it names


def unlisted_report(
    builder: Builder, strategy: Strategy | Policy, asked: Property, seed: int, budget: Budget
) -> VerificationReport | None:
    """The bound for all members, beside the report on the worst and on those that the claim names.

    None where the environments are to be listed.
    """
    source = builder.source
    if not is_unlisted(source, strategy, budget, asked) or isinstance(strategy, Policy):
        return None
    objective, minimises = objective_of(asked.goal, asked.place, budget), is_minimised(asked)
    if need := objective_needing_list(objective):
        require_list(source, need, asked.place)
        return None
    from memdp_storm.verifier.families.guarantee import guarantee_in

    assert isinstance(objective, Until | ExpectedReward)
    family, start = builder.family(asked, budget), time.monotonic()
    claim = strategy.claim if has_objective(strategy, asked, source) else None
    whole = claim if strategy.family and strategy.family.covers(domains_of(source)) else None
    first = (0,) * len(family.factors)

    def report_on(members: list[Member]) -> VerificationReport:
        return verification_report(Builder(source.part(list(dict.fromkeys(members)))), strategy, asked, seed, budget)

    with warnings.catch_warnings(action="ignore", category=MemdpWarning):  # those about a few members would mislead
        check_fit(strategy, family.memdp([first], budget))
        named = _named(source, list(claim.per_environment or ()) if claim else [])
        # Under a time limit one member goes first, so that there is a report whatever happens later.
        report = report_on(named[:1] or [first]) if math.isfinite(budget.deadline) else None
        search = budget.within(_SHARE_OF_THE_SEARCH * budget.remaining)
        with builder.placing_errors(asked):
            share = search if asked.has_direction else search.within(search.remaining / 2)
            found = [guarantee_in(family, strategy, objective, minimises, whole.value if whole else None, share)]
            if not asked.has_direction:  # then the highest value is asked for too
                share = replace(search, deadline=-math.inf) if found[0].stop is KeyboardInterrupt else search
                found.append(guarantee_in(family, strategy, objective, True, None, share))
        bound, stops = found[0].bound, {each.stop for each in found if each.stop}
        try:
            report = report_on([*(each.worst for each in found), *named])
        except TimeLimitError:
            if report is None:
                raise
            report = replace(report, claim_met=report.claim_met and None)  # the other named members are not checked
            stops.add(TimeLimitError)
    is_proved = whole and whole.is_met({"": (-math.inf, bound) if minimises else (bound, math.inf)})
    return replace(
        report,
        lower=min(report.lower, float(bound)) if minimises else float(bound),
        upper=float(bound) if minimises else max(report.upper, float(bound)),
        method="sound" if report.method == "exact" else report.method,
        claim_met=report.claim_met if is_proved or report.claim_met is False else None,
        members=tuple(report.intervals),
        weighted_average=None,
        highest=report.highest and (report.highest[0], max(report.highest[1], float(found[-1].bound))),
        complete=not stops,
        interrupted=KeyboardInterrupt in stops,
        seconds=time.monotonic() - start,
        _is_covered=whole is not None,
        _checked=source.size,
    )


def _named(source: Source, names: list[str]) -> list[Member]:
    """Those of the environments that the model has."""
    members = []
    for name in names:
        with suppress(InputError):
            members.append(member_named(source.factors, name))
    return members
