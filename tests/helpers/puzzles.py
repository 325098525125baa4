"""Mastermind, made directly as a model: an environment and an action for each code."""

from fractions import Fraction
from itertools import product

import numpy as np

from memdp_storm.model.memdp import Memdp, Transitions
from memdp_storm.support.bit_sets import from_flags
from memdp_storm.support.ragged import offsets


def answers(colours, pegs):
    """The answer to each guess for each code, as a number; the greatest is "all right"."""
    codes = np.array(list(product(range(colours), repeat=pegs)))
    counts = (codes[:, :, None] == np.arange(colours)).sum(1)
    black, hits = (codes[:, None] == codes).sum(2), np.minimum(counts[:, None], counts).sum(2)
    return np.unique(black * (pegs + 1) + hits, return_inverse=True)[1].reshape(black.shape)


def mastermind(colours, pegs, guesses):
    """A state has the number of guesses so far and the last answer. The label "win" is a right guess."""
    answer = answers(colours, pegs)
    codes, kinds = len(answer), answer.max() + 1
    splits = [[(kind, from_flags(row == kind)) for kind in np.unique(row).tolist()] for row in answer]
    everyone, states = (1 << codes) - 1, list(product(range(guesses + 1), range(kinds)))
    rows = [
        [[(state, everyone)]]
        if made == guesses or last == kinds - 1
        else [[((made + 1) * kinds + kind, users) for kind, users in split] for split in splits]
        for state, (made, last) in enumerate(states)
    ]
    target, users = zip(*(outcome for row in rows for choice in row for outcome in choice), strict=True)
    transitions = Transitions(
        offsets(np.array([len(row) for row in rows])),
        np.array([action for row in rows for action in range(len(row))]),
        offsets(np.array([len(choice) for row in rows for choice in row])),
        np.array(users, object),
        np.arange(len(users) + 1),
        np.array(target),
        np.zeros(len(target), np.int64),
        tuple(f"g{code}" for code in range(codes)),
        (Fraction(1),),
    )
    names, won = tuple(f"e{code}" for code in range(codes)), [everyone * int(last == kinds - 1) for _, last in states]
    labels = {"win": np.array(won, object)}
    return Memdp(names, transitions, {0: everyone}, ("made", "last"), (False, False), np.array(states), labels)
