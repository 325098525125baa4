import itertools
import random

import numpy as np

from memdp_storm.builders.formats import from_text
from memdp_storm.builders.prism.bisection import candidates
from memdp_storm.language.semantics.evaluation import evaluate_partly

NUMBERS = ["({}+{})", "({}-{})", "({}*{})", "({}/{})", "(-{})", "min({}, {})", "max({}, {})", "floor({})", "round({})"]
NUMBERS += ["pow({}, 2)", "pow(0.5, floor({}))", "mod(ceil({}), 3)", "(x<y ? {} : {})"]
CONDITIONS = ["({} & {})", "({} | {})", "({} => {})", "({} <=> {})", "(!{})"]


def test_no_state_that_satisfies_a_random_condition_is_lost():
    draw, pruned = random.Random(0), 0

    def number(depth):
        if not depth:
            return draw.choice(["x", "y", "(x/3)", "(y*0.1)", "(x+1)"])
        return draw.choice(NUMBERS).format(number(depth - 1), number(draw.randrange(depth)))

    def comparison():
        return f"({number(2)}{draw.choice(['<', '<=', '=', '!=', '>', '>='])}{number(draw.randrange(2))})"

    states = np.array(list(itertools.product(range(-4, 5), repeat=2)))
    for _ in range(100):
        text = draw.choice(CONDITIONS).format(comparison(), comparison())
        condition = from_text(f"mdp module m x:[-4..4]; y:[-4..4]; endmodule init {text} endinit").program.initial
        holds = evaluate_partly(condition, {"x": states[:, 0], "y": states[:, 1]}, len(states)).astype(bool)
        _, found = candidates(condition, {}, {"x": (-4, 4), "y": (-4, 4)}, 1, lambda count: None)
        assert set(map(tuple, states[holds])) <= set(zip(found["x"], found["y"], strict=True)), text
        pruned += len(states) - len(found["x"])
    assert pruned > 20 * len(states)
