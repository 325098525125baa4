"""Small MDPs with rewards: as ours, in PRISM's language, and with Storm's values."""

import math
import re
from fractions import Fraction
from random import Random

import numpy as np
import stormpy

from memdp_storm.model.rewards import RewardStructure
from tests.helpers.runs import memdp_of, table_of


class RewardModel:
    """An MDP whose last state is the goal. Rewards are by state, and by state and action."""

    def __init__(self, mdp, by_state, by_choice):
        self.mdp, self.by_state, self.by_choice = mdp, by_state, by_choice

    @staticmethod
    def random(seed, numbers):
        random, states = Random(seed), range(5)

        def distribution(state):
            one, other = random.sample(states, 2)
            return random.choice([{one: 1}, {max(one, state): 1}, {one: Fraction(1, 3), other: Fraction(2, 3)}])

        mdp = {state: {action: distribution(state) for action in "ab"[: random.choice([1, 2, 2])]} for state in states}
        mdp[4] = {"a": {4: 1}} if seed % 3 else mdp[4]
        by_state = [random.choice(numbers) * (random.random() < 0.3) for _ in states]
        return RewardModel(mdp, by_state, {(q, a): random.choice(numbers) for q in states for a in mdp[q]})

    def model(self):
        states, choices = len(self.mdp), [self.by_choice.get((q, a), 0) for q in self.mdp for a in sorted(self.mdp[q])]
        tables = (table_of(len(each), {(i, 0): r for i, r in enumerate(each)}) for each in (self.by_state, choices))
        labels = {"goal": np.array([0] * (states - 1) + [1], object)}
        return memdp_of([self.mdp], {0: 1}, labels=labels, rewards={"r": RewardStructure(*tables)})

    def stopping(self, chance, shift):
        """The model that goes to state 5 with this chance at each step, and until then earns `shift` more a step."""
        mdp = {
            state: {action: {q: p * (1 - chance) for q, p in row[action].items()} | {5: chance} for action in row}
            for state, row in self.mdp.items()
        }
        return RewardModel(mdp | {5: {"a": {5: 1}}}, [reward + shift for reward in self.by_state], self.by_choice)

    def text(self):
        lines = ["mdp module m q : [0..5];"]
        for state, row in self.mdp.items():
            for action, branches in row.items():
                lines.append(f"[{action}] q={state} -> " + "+".join(f"{p}:(q'={q})" for q, p in branches.items()) + ";")
        lines += ['endmodule label "goal" = q=4; label "stopped" = q=5; rewards "r"']
        lines += [f"q={state} : {r};" for state, r in enumerate(self.by_state)]
        lines += [f"[{action}] q={state} : {r};" for (state, action), r in self.by_choice.items()]
        return "\n".join([*lines, "endrewards"])

    def by_storm(self, query, folder):
        if always := re.fullmatch(r"P(max|min)=\? \[G(<=\d+) (.*)\]", query):  # Storm has no bounded G
            opposite = "min" if always[1] == "max" else "max"
            return 1 - self.by_storm(f"P{opposite}=? [F{always[2]} !({always[3]})]", folder)
        (path := folder / "model.prism").write_text(self.text())
        program = stormpy.parse_prism_program(path)
        (formula,) = stormpy.parse_properties(query, program)
        exact = "discount" not in query  # which Storm answers only by iteration
        model = stormpy.build_model[stormpy.Rational if exact else float](program, [formula])
        value = stormpy.model_checking(model, formula, only_initial_states=True).get_value(model.initial_states[0])
        return math.inf if float(value) > 1e10 else Fraction(str(value))
