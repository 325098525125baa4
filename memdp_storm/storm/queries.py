"""Asking one of Storm's models a quantitative question."""

from fractions import Fraction
from functools import cache
from typing import Any

import numpy as np
import stormpy

from memdp_storm.storm.matrices import to_fraction
from memdp_storm.support.ragged import Floats


def float_values(model: Any, query: str, environment: Any) -> Floats:
    """The answer in every state, as the solvers of Storm's `environment` give it."""
    return np.array(stormpy.model_checking(model, _parsed(query), environment=environment).get_value_vector())


def exact_values(model: Any, query: str, states: int) -> list[Fraction]:
    """The answer in the first `states` states of an exact model."""
    result = stormpy.model_checking(model, _parsed(query))
    return [to_fraction(result.get_value(state)) for state in range(states)]


@cache
def _parsed(query: str) -> Any:
    return stormpy.parse_properties(query)[0]
