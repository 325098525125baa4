"""The size of the paper's bound N on the memory that comes within ε of any strategy.

N = (2|Q|)^(n(|E|+1)) |A| ⌈8 (log(8/ε) / η²)²⌉, where n = ⌈2 p^(-2|Q|) max(8 (|Q||A|)³ / (ε η²), log(16/ε))⌉.
Even its number of digits overflows a float, so all is done in logarithms.
"""

import math
from fractions import Fraction

import numpy as np

from memdp_storm.model.memdp import Memdp, Transitions
from memdp_storm.model.numbers import indices_in, intern_fractions, positions_by_ratio, sort_key
from memdp_storm.support.errors import InputError
from memdp_storm.support.ragged import Ints, owners
from memdp_storm.support.unique import number_keys


def memory_bound(model: Memdp, epsilon: float) -> float:
    """log10 log10 N."""
    if not 0 < epsilon < 1:
        raise InputError(f"epsilon must lie strictly between 0 and 1, but is {epsilon}")
    transitions = model.transitions
    states, actions = transitions.states, len(_distinct(transitions.action))
    log_p = _log(min(transitions.numbers[index] for index in _distinct(transitions.probability)))
    log_eta, log_epsilon = _log(least_difference(transitions)), math.log(epsilon)

    log_visits = math.log(8 * (states * actions) ** 3) - log_epsilon - 2 * log_eta  # always above log(16/ε)
    log_n = _log_ceiling(math.log(2) - 2 * states * log_p + log_visits)
    log_samples = _log_ceiling(math.log(8) + 2 * (math.log(math.log(8) - log_epsilon) - 2 * log_eta))
    log_log_power = log_n + math.log((len(model.environments) + 1) * math.log(2 * states))
    log_log_bound = float(np.logaddexp(log_log_power, math.log(math.log(actions) + log_samples)))
    return (log_log_bound - math.log(math.log(10))) / math.log(10)


def least_difference(transitions: Transitions) -> Fraction:
    """The paper's η: the least gap between two environments' probabilities of one transition, or 1 if there is none."""
    ascending = sorted(intern_fractions([Fraction(0), *transitions.numbers]).distinct, key=sort_key)
    ranks = positions_by_ratio(ascending)
    choice = owners(transitions.first_distribution)[owners(transitions.first_branch)]
    edge, example = number_keys(choice * transitions.states + transitions.target)
    lacking = np.flatnonzero(np.bincount(edge) < np.diff(transitions.first_distribution)[choice[example]])
    rank = indices_in(ranks, transitions.numbers)[transitions.probability]
    edge, rank = np.divmod(_distinct(np.append(edge * len(ranks) + rank, lacking * len(ranks))), len(ranks))
    neighbours = _distinct((rank[:-1] * len(ranks) + rank[1:])[edge[:-1] == edge[1:]]).tolist()
    gaps = (ascending[pair % len(ranks)] - ascending[pair // len(ranks)] for pair in neighbours)
    return min(gaps, key=sort_key, default=Fraction(1))


def _distinct(keys: Ints) -> Ints:
    return keys[number_keys(keys)[1]]


def _log(number: Fraction) -> float:
    return math.log(number.numerator) - math.log(number.denominator)


def _log_ceiling(logarithm: float) -> float:
    """log ⌈x⌉ from log x. Beyond the precision of a float, rounding up changes nothing."""
    return math.log(math.ceil(math.exp(logarithm))) if logarithm < 36 else logarithm
