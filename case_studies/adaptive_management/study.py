"""The model once more, in Python, with bounds on its value that use neither memdp-storm nor Storm.

The value is convex in the belief, so value iteration on a grid of beliefs, with linear interpolation, bounds it from
above. Read as a controller that moves between the grid's points at random, its policy bounds the value from below.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import linprog

from case_studies.histories import Floats

_GOOD_YEAR = np.array([[0.85, 0.2, 0.2], [0.2, 0.75, 0.2], [0.35, 0.35, 0.8], [0.2, 0.2, 0.2]])  # (actions, threats)
_CHANCE = np.stack([_GOOD_YEAR, 1 - _GOOD_YEAR], 1)  # (actions, outcomes, threats)
_NEXT = np.array([[1, 0], [2, 0], [2, 1]])  # (levels, outcomes)
_REWARD = 5.0 * np.arange(3)[:, None] - [2, 1, 2, 0]  # (levels, actions)
_DISCOUNT, _START = 0.9, 1
_MESH = 90  # a multiple of 3, so that the uniform prior is a point of the grid
_SWEEPS = 170  # the rest of a run is then worth less than 2e-6


class _Solution(NamedTuple):
    beliefs: Floats  # (points, threats)
    upper: Floats  # by point, at the start
    alpha: Floats  # (points, threats): what the controller earns from each point, at the start


def worst_case() -> tuple[float, float]:
    """The lower bound is that of the best mixture of the controller's starting points."""
    _, upper, alpha = _solution()
    rows = np.column_stack([-alpha.T, np.ones(3)])
    mixture = linprog([0] * len(alpha) + [-1], rows, np.zeros(3), [[1] * len(alpha) + [0]], [1])
    return -float(mixture.fun), float(upper.min())


def average() -> tuple[float, float]:
    beliefs, upper, alpha = _solution()
    return float(alpha.mean(1).max()), float(upper[beliefs.min(1).argmax()])


def if_known(threat: int) -> float:
    beliefs, upper, _ = _solution()
    return float(upper[beliefs[:, threat].argmax()])


@cache
def _solution() -> _Solution:
    first, second = np.tril_indices(_MESH + 1)
    beliefs = np.column_stack([_MESH - first, first - second, second]) / _MESH
    joint = beliefs[:, None, None] * _CHANCE  # (points, actions, outcomes, threats)
    chance = joint.sum(-1)
    corners, shares = _triangle(joint / chance[..., None])

    upper = np.zeros((3, len(beliefs)))  # (levels, points)
    for _ in range(_SWEEPS):
        after = (upper[:, corners] * shares).sum(-1) * chance  # (next levels, points, actions, outcomes)
        worth = _REWARD[:, None] + _DISCOUNT * (after[_NEXT[:, 0], ..., 0] + after[_NEXT[:, 1], ..., 1])
        upper = worth.max(-1)

    action, point = worth.argmax(-1), np.arange(len(beliefs))  # (levels, points)
    reward = np.take_along_axis(_REWARD, action, 1)[..., None]
    moves = shares[point, action][..., None] * _CHANCE[action][..., None, :]  # (levels, points, outcomes, 3, threats)
    following = _NEXT[:, None, :, None], corners[point, action]
    alpha = np.zeros((3, len(beliefs), 3))
    for _ in range(_SWEEPS):
        alpha = reward + _DISCOUNT * (moves * alpha[following]).sum((2, 3))
    return _Solution(beliefs, upper[_START], alpha[_START])


def _triangle(beliefs: Floats) -> tuple[NDArray[np.intp], Floats]:
    """The three points of the grid around each belief, and their shares in it: Freudenthal's triangulation."""
    x = _MESH * (1 - beliefs[..., 0])
    y = np.minimum(_MESH * beliefs[..., 2], x)
    row = np.minimum(x.astype(np.intp), _MESH - 1)
    column = np.minimum(y.astype(np.intp), row)
    x, y = x - row, y - column
    rows = np.stack([row, row + (x >= y), row + 1], -1)
    columns = np.stack([column, column + (x < y), column + 1], -1)
    shares = np.stack([1 - np.maximum(x, y), np.abs(x - y), np.minimum(x, y)], -1)
    return rows * (rows + 1) // 2 + columns, shares
