"""The courier's search as a matrix game, for an independent computation of its value."""

from itertools import pairwise, permutations

import numpy as np
from scipy.optimize import linprog

_LANDINGS, _DEPOT = range(1, 6), 3
_STRETCH = 1 / (1 - 0.5)  # expected minutes, where the road is at its worst


def value(start: int) -> float:
    """The least worst-case time of a random order in which to try the landings."""
    times = np.array([[_time(start, order, ferry) for order in permutations(_LANDINGS)] for ferry in _LANDINGS])
    orders, worst = times.shape[1], -np.ones((len(times), 1))
    mixture = linprog([0] * orders + [1], np.hstack([times, worst]), np.zeros(len(times)), [[1] * orders + [0]], [1])
    return float(mixture.fun)


def _time(start: int, order: tuple[int, ...], ferry: int) -> float:
    tried = order[: order.index(ferry) + 1]
    return len(tried) + _STRETCH * sum(abs(here - there) for here, there in pairwise([start, *tried, _DEPOT]))
