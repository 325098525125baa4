"""Random LTL formulas, and their meaning on ultimately periodic words, straight from the definitions."""

import numpy as np

from memdp_storm.model.formula import Temporal
from memdp_storm.model.transforms.reduction import reduce
from memdp_storm.support.budget import Budget
from tests.helpers.runs import memdp_of


def random_ltl(random, depth, bounded=True, labels="abc"):
    if depth == 0 or random.random() < 0.1:
        return random.choice(labels)
    connective = random.choice(["!", "&", "|", "=>", "<=>", "X", "F", "F", "G", "G", "U", "U", "W", "R"])
    operands = tuple(random_ltl(random, depth - 1, bounded, labels) for _ in range(1 if connective in "!XFG" else 2))
    if bounded and connective in "FGUWR" and random.random() < 0.3:
        return Temporal(connective, operands, *random.choice([(0, 0), (0, 2), (1, 2), (2, None), (2, 2), (2, 1)]))
    return Temporal(connective, operands)


def random_lasso(random, labels="abc"):
    """A list of sets of labels, and the position that follows the last."""
    word = [{label for label in labels if random.random() < 0.5} for _ in range(random.randint(1, 6))]
    return word, random.randrange(len(word))


def satisfies(lasso, formula, position=0):
    word, loop = lasso
    position = position if position < len(word) else loop + (position - loop) % (len(word) - loop)
    if isinstance(formula, str):
        return formula in word[position]

    def left(step=0):
        return satisfies(lasso, formula.operands[0], position + step)

    def right(step=0):
        return satisfies(lasso, formula.operands[-1], position + step)

    def first_failure(step):
        """PRISM defines `a W b` as `!(a & !b U !a & !b)`, with the step bound on the `U`."""
        return not left(step) and all(map(left, range(step))) and not any(map(right, range(step + 1)))

    steps = range(formula.first, formula.first + len(word) if formula.last is None else formula.last + 1)
    return {
        "!": lambda: not right(),
        "&": lambda: left() and right(),
        "|": lambda: left() or right(),
        "=>": lambda: not left() or right(),
        "<=>": lambda: left() == right(),
        "X": lambda: right(1),
        "F": lambda: any(map(right, steps)),
        "G": lambda: all(map(right, steps)),
        "U": lambda: any(right(step) and all(map(left, range(step))) for step in steps),
        "W": lambda: not any(map(first_failure, steps)),
        "R": lambda: all(right(step) or any(map(left, range(step))) for step in steps),
    }[formula.connective]()


def accepts(lasso, objective):
    """Whether the one run of the lasso, as a model, wins the problem that the objective is reduced to."""
    word, loop = lasso
    mdp = {state: {"next": {state + 1 if state + 1 < len(word) else loop: 1}} for state in range(len(word))}
    labels = {label: np.array([int(label in letter) for letter in word], object) for label in "abc"}
    problem = reduce(memdp_of([mdp], {0: 1}, labels=labels), objective, Budget())
    state, run = problem.starts[0].state, []
    while state not in run:
        run.append(state)
        (state,) = problem.transitions.delta(0, problem.transitions.first_choice[state])
    return problem.priority[run[run.index(state) :]].min() % 2 == 0
