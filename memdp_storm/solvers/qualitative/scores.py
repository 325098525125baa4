"""Whole-number scores that tell distributions apart, so that a race needs only finite memory.

If E_p[exp(rate (score_q - score_p))] <= 1, then that exponential of the summed scores is a supermartingale under p,
and by Ville's inequality q ever gets n ahead of the true p with probability at most exp(-rate n).
"""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from fractions import Fraction
from itertools import permutations
from typing import TypeAlias

import numpy as np

from memdp_storm.model.memdp import Transitions
from memdp_storm.strategy.graph import Evidence
from memdp_storm.support.bit_sets import EnvironmentSet

Distribution: TypeAlias = dict[int, Fraction]
Steps: TypeAlias = frozenset[tuple[int, Fraction]]  # how far a rival gains on the truth, and with what probability


def evidence_of(
    transitions: Transitions, choice: int, contenders: Sequence[EnvironmentSet], *, scored: bool
) -> tuple[dict[int, Evidence], Fraction | None]:
    """What each successor of `choice` says of contenders that have one distribution each, and the scores' rate."""
    holders = {
        distribution: positions
        for distribution in transitions.distributions(choice)
        if (positions := [i for i, some in enumerate(contenders) if some & transitions.users[distribution]])
    }
    distributions = [transitions.branches(distribution) for distribution in holders]
    scores, rate = _scores(distributions) if scored and len(holders) > 1 else ([{} for _ in holders], None)
    evidence = {}
    for target in {target for distribution in distributions for target in distribution}:
        rows = list(zip(holders.values(), distributions, scores, strict=True))
        refuted = frozenset(i for some, distribution, _ in rows if target not in distribution for i in some)
        gains = {i: score.get(target, 0) for some, _, score in rows for i in some if i not in refuted}
        usual = Counter(gains.values()).most_common(1)[0][0]
        gains = {i: gain - usual for i, gain in gains.items() if gain != usual}
        if gains or refuted:
            evidence[target] = Evidence(gains, refuted)
    return evidence, rate


def slowest(rates: Iterable[Fraction | None]) -> Fraction | None:
    return min((rate for rate in rates if rate is not None), default=None)


def _scores(distributions: Sequence[Distribution]) -> tuple[list[dict[int, int]], Fraction]:
    """The quadratic scoring rule, rounded as coarsely as keeps half of every truth's expected lead over every rival."""
    targets = sorted({target for distribution in distributions for target in distribution})
    norms = [sum((p * p for p in distribution.values()), Fraction(0)) for distribution in distributions]
    exact: list[dict[int, Fraction]] = [
        {t: 2 * (distribution.get(t, 0) - distributions[0].get(t, 0)) - (norm - norms[0]) for t in targets}
        for distribution, norm in zip(distributions, norms, strict=True)
    ]
    largest = max(abs(score) for row in exact for score in row.values())
    precise = [[float(row[t] / largest) for t in targets] for row in exact]
    size = 1
    while True:
        rounded = [{t: round(score * size / largest) for t, score in row.items()} for row in exact]
        kinds = _kinds_of_steps(distributions, rounded)
        if all(_drift(steps) < 0 for steps in kinds) and _faithful(distributions, targets, precise, rounded, size):
            return rounded, min(map(_rate, kinds))
        size += 1 + size // 4


def _faithful(
    distributions: Sequence[Distribution],
    targets: Sequence[int],
    precise: Sequence[Sequence[float]],
    rounded: Sequence[dict[int, int]],
    size: int,
) -> bool:
    """Whether rounding has kept half of each drift. This decides only how quick the race is, so floats will do."""
    chance = np.array([[float(distribution.get(t, 0)) for t in targets] for distribution in distributions])
    before = chance @ np.array(precise).T
    after = chance @ np.array([[row[t] / size for t in targets] for row in rounded]).T
    return bool((after.diagonal()[:, None] - after >= (before.diagonal()[:, None] - before) / 2 - 1e-12).all())


def _kinds_of_steps(distributions: Sequence[Distribution], scores: Sequence[dict[int, int]]) -> set[Steps]:
    kinds = set()
    for truth, rival in permutations(range(len(distributions)), 2):
        steps: dict[int, Fraction] = {}
        for target, probability in distributions[truth].items():
            if gain := scores[rival][target] - scores[truth][target]:
                steps[gain] = steps.get(gain, 0) + probability
        kinds.add(frozenset(steps.items()))
    return kinds


def _drift(steps: Steps) -> Fraction:
    return sum((gain * probability for gain, probability in steps), Fraction(0))


def _rate(steps: Steps) -> Fraction:
    """A rate for steps that drift downwards: Hoeffding's lemma gives one, and bisection a better one if floats can."""
    gains = [0, *(gain for gain, _ in steps)]
    width = max(gains) - min(gains)
    hoeffding = -8 * _drift(steps) / width**2
    low, high = 0.0, 30.0  # times 1 / width
    for _ in range(50):
        middle = (low + high) / 2
        terms = [float(probability) * math.expm1(middle * (gain / width)) for gain, probability in steps]
        if math.fsum(terms) < -1e-12 * math.fsum(map(abs, terms)) - 1e-280:
            low = middle
        else:
            high = middle
    return max(hoeffding, Fraction(low) / width)
