"""Handing arrays to Storm, and reading its answers back in bulk."""

import sys
from collections.abc import Mapping
from decimal import Decimal
from fractions import Fraction
from typing import Any

import numpy as np
import stormpy

from memdp_storm.graph.mdp import Mdp
from memdp_storm.model.numbers import Numbers
from memdp_storm.support.ragged import Flags, owners


def storm_model(
    mdp: Mdp, labels: Mapping[str, Flags], *, reward: Numbers | None = None, exact: bool = False, chain: bool = False
) -> Any:
    """Storm's MDP or Markov chain for `mdp`, whose branches may come in any order and share targets.

    `reward` is by choice.
    """
    value_type = stormpy.Rational if exact else float
    row, target, probability = owners(mdp.first_branch), mdp.target, mdp.probability
    if ((np.diff(row) == 0) & (np.diff(target) < 0)).any():
        order = np.lexsort((target, row))
        target, probability = target[order], probability[order]
    if exact:
        numbers = [stormpy.Rational(str(number)) for number in mdp.numbers]
    else:
        numbers = [max(float(number), sys.float_info.min) for number in mdp.numbers]  # no transition may vanish
    builder = stormpy.datastructures.SparseMatrixBuilder[value_type](has_custom_row_grouping=not chain)
    values = np.array(numbers, object)[probability].tolist()
    builder.add_next_values(row.tolist(), target.tolist(), values, [] if chain else mdp.first_choice[:-1].tolist())
    labeling = stormpy.models.StateLabeling(mdp.states)
    for name, states in labels.items():
        labeling.add_label(name)
        labeling.set_states(name, to_bits(states))
    matrix = builder.build(overridden_column_count=mdp.states)
    structures = {}
    if reward:
        amounts = [stormpy.Rational(str(number)) if exact else float(number) for number in reward.distinct]
        by_choice = np.array(amounts, object)[reward.position].tolist()
        structures[""] = stormpy.models.SparseRewardModel[value_type](optional_state_action_reward_vector=by_choice)
    components = stormpy.models.SparseModelComponents[value_type](matrix, labeling, structures)
    return (stormpy.models.SparseDtmc if chain else stormpy.models.SparseMdp)[value_type](components)


def to_bits(flags: Flags) -> Any:
    return stormpy.datastructures.BitVector(len(flags), np.flatnonzero(flags).tolist())


def from_bits(bits: Any) -> Flags:
    size, *words = map(int, bits.store_as_string().split())
    return np.unpackbits(np.array(words, ">u8").view(np.uint8), count=size).view(np.bool_)


def to_fraction(number: Any) -> Fraction:
    """By way of Decimal, which reads any number of digits."""
    numerator, _, denominator = str(number).partition("/")
    return Fraction(int(Decimal(numerator)), int(Decimal(denominator or 1)))
