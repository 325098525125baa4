"""With one environment, an LTL property of a PRISM model has the probability that Storm's own LTL checker gives it."""

from random import Random

import pytest
import stormpy

import memdp_storm as ms
from memdp_storm.model.formula import Temporal
from tests.helpers.generators import random_acyclic_table, random_table
from tests.references.temporal import random_ltl

COUNT, EPSILON = 24, 1e-4


def prism_text(table, random):
    commands = [
        f"[a{action}] q={state} -> " + " + ".join(f"{p}:(q'={target})" for target, p in distribution.items()) + ";"
        for state, row in enumerate(table.delta[0])
        for action, distribution in enumerate(row)
    ]
    labels = [
        f'label "{name}" = ' + " | ".join(f"q={state}" for state in random.sample(table.states, len(table.states) // 2))
        for name in "abc"
    ]
    module = "\n".join(["module m", f"q : [0..{len(table.states) - 1}] init 2;", *commands, "endmodule"])
    return f"mdp\n{module}\n" + "".join(f"{label};\n" for label in labels)


def text_of(formula, core):
    """Storm lacks W, R, => and <=> on paths, so for it they are written out (`core`)."""
    if isinstance(formula, str):
        return f'"{formula}"'
    left, right = (f"({text_of(formula.operands[end], core)})" for end in (0, -1))
    written_out = {
        "=>": f"(!{left}) | {right}",
        "<=>": f"({left} & {right}) | ((!{left}) & (!{right}))",
        "W": f"({left} U {right}) | (G {left})",
        "R": f"!((!{left}) U (!{right}))",
    }
    if core and formula.connective in written_out:
        return written_out[formula.connective]
    return f"{left if len(formula.operands) == 2 else ''} {formula.connective} {right}"


def storms_value(path, operator, formula):
    program = stormpy.parse_prism_program(str(path))
    model = stormpy.build_model(program)
    (asked,) = stormpy.parse_properties(f"{operator}=? [{text_of(formula, core=True)}]", program)
    return stormpy.model_checking(model, asked).get_value(model.initial_states[0])


def chancy_table(seed):
    """Few choices, so that neither extreme is trivial."""
    table = (random_table if seed % 3 else random_acyclic_table)(seed, environments=1)
    table.delta[0] = [row[: 1 + state % 2] for state, row in enumerate(table.delta[0])]
    return table


def test_random_formulas_on_random_models(tmp_path):
    strictly_between = 0
    for seed in range(COUNT):
        random, path = Random(seed), tmp_path / f"{seed}.prism"
        path.write_text(prism_text(chancy_table(seed), random))
        formula = Temporal(random.choice("XXFG"), (random_ltl(random, depth=2 + seed % 2, bounded=False),))
        operator = random.choice(["Pmax", "Pmin"])
        expected = storms_value(path, operator, formula)
        result = ms.load(path).check(f"{operator}=? [{text_of(formula, core=False)}]", epsilon=EPSILON)
        assert [result.lower, result.upper] == pytest.approx([expected] * 2, abs=2 * EPSILON), (seed, formula)
        strictly_between += 0.01 < expected < 0.99
    assert strictly_between >= COUNT // 6
