"""Seeded random MEMDPs. Purely random ones rarely tell limit-sure from almost-sure, so these are made of parts that do.

An action is made for all environments at once, as a list with one distribution for each.
"""

from dataclasses import dataclass
from fractions import Fraction
from random import Random

from tests.helpers.tables import Table

WIN, LOSE, START = 0, 1, 2


def random_table(seed, environments=None):
    """Up to 10 states with cycles, several priorities and revealing transitions."""
    random = Random(f"table {seed}")
    count = environments or random.choice([1, 2, 2, 2, 3, 3, 3, 4, 4, 5])
    inner = list(range(START, START + random.randint(2, 8)))
    kinds = [sample, leak, reveal, costly, step]
    weights = random.choice([[6, 1, 1, 1, 1], [2, 4, 1, 1, 2], [2, 1, 4, 1, 1], [1, 1, 1, 6, 1], [1, 0, 0, 0, 0]])
    rows = [
        [kind(random, count, inner) for kind in random.choices(kinds, weights, k=random.choice([1, 1, 2]))]
        for _ in inner
    ]
    for final in guesses(random, count):
        random.choice(rows).append(final)
    priorities = random.choice([[1], [1], [1, 1, 2, 3], [1, 2, 3, 3, 4, 5], [0, 1, 1, 1, 2, 3]])
    return table_of(rows, [random.choice(priorities) for _ in inner])


def random_acyclic_table(seed, environments=None):
    """Every run ends in a sink within 6 steps."""
    random = Random(f"acyclic {seed}")
    count = environments or random.randint(1, 4)
    end = START + random.randint(2, 6)
    rows = []
    for state in range(START, end):
        later = list(range(state + 1, end))
        kinds = random.choices([sample, sample, reveal, leak, costly], k=random.randint(1, 2)) if later else []
        rows.append([kind(random, count, later) for kind in kinds])
        if not later or random.random() < 0.3:
            rows[-1] += guesses(random, count)
    return table_of(rows, [1] * len(rows))


def random_deck(seed):
    """Draw cards from a deck in which some are missing or duplicated, as often as wanted, and then guess the deck."""
    random = Random(f"deck {seed}")
    count = random.randint(3, 7)
    cards = list(range(START + 1, START + 1 + random.choice([count] * 6 + [3])))
    noise = list(range(cards[-1] + 1, cards[-1] + 1 + random.randint(0, 2)))
    changes = random.choice([[0], [0], [0], [0], [2], [0, 2], [0, 0, 2, 3]])
    owned = random.sample(cards * 3, count) if random.random() < 0.1 else (cards * 3)[:count]
    others = random.choice([[0], [0], [0], [1], [0, 0, 1]])
    decks = []
    for card in owned:
        changed = [card, *random.sample(cards, random.choice(others))]
        decks.append(normalised(dict.fromkeys(cards, 1) | {each: random.choice(changes) for each in changed}))
    rows = [[decks]]
    for _ in cards + noise:
        back = random.choices([step, sample, leak, reveal, costly], [8, 4, 2, 2, 1])[0]
        rows.append([back(random, count, [START, *noise]) if random.random() < 0.3 else [{START: 1}] * count])
    finals = guesses(random, count, sure=0.97)
    if random.random() < 0.7:
        random.choice(rows[:1] * 4 + rows).extend(finals)
    else:
        for final in finals:
            random.choice(rows).append(final)
    return table_of(rows, [1] + [random.choice([1, 2, 3]) for _ in cards + noise])


def random_staged_deck(seed):
    """A draw may lead on for good: to a second deck, or to an exam that shows more and then asks for a guess."""
    random = Random(f"staged {seed}")
    count = random.randint(3, 4)
    second, exam = START + 1 + count, START + 2 + 2 * count

    def stage(first, onward):
        cards, copies = range(first + 1, first + 1 + count), random.choice([0, 0, 0, 2])
        going = [onward if random.random() < 0.7 else {} for _ in cards]
        draw = [dict.fromkeys(cards, 1) | {card: copies} | way for card, way in zip(cards, going, strict=True)]
        finals = guesses(random, count, sure=0.97) if random.random() < 0.8 else []
        return [[draw, *finals], *[[[{first: 1}] * count]] * count]

    hints = [{exam + 1 + (e if random.random() < 0.9 else 0): 1} for e in range(count)]
    rows = stage(START, {random.choice([second, exam]): 1}) + stage(second, random.choice([{}, {exam: 1}]))
    rows += [[hints], *[[[{exam + 1 + count: 1}] * count]] * count, guesses(random, count, sure=0.97)]
    return table_of(rows, [1] * len(rows))


@dataclass(frozen=True)
class QuantifiedFormula:
    """A prefix with one flag for each variable, and clauses of literals (variable, value)."""

    existential: tuple
    clauses: tuple

    def is_true(self, values=()):
        if len(values) == len(self.existential):
            return all(any(values[variable] == value for variable, value in clause) for clause in self.clauses)
        quantifier = any if self.existential[len(values)] else all
        return quantifier(self.is_true((*values, value)) for value in (False, True))

    def table(self):
        """An environment is a clause, won when one of its literals is set. Chance sets the universal variables."""
        count, rows = len(self.clauses), []
        for variable, existential in enumerate(self.existential):
            false, true, after = (START + 3 * variable + offset for offset in (1, 2, 3))
            after = after if variable + 1 < len(self.existential) else LOSE
            options = [{false: 1}, {true: 1}] if existential else [normalised({false: 1, true: 1})]
            rows.append([[option] * count for option in options])
            for value in (False, True):
                rows.append([[{WIN if (variable, value) in clause else after: 1} for clause in self.clauses]])
        return table_of(rows, [1] * len(rows))


def random_formula(seed, variables=None, clauses=None):
    """About half of them are true."""
    random = Random(f"formula {seed}")
    variables = variables or random.randint(3, 7)
    existential = tuple(random.random() < 0.6 for _ in range(variables))

    def clause():
        chosen = random.sample(range(variables), random.randint(2, 3))
        return tuple((variable, random.random() < 0.5) for variable in chosen)

    return QuantifiedFormula(existential, tuple(clause() for _ in range(clauses or random.randint(2, 8))))


def table_of(rows, priorities):
    """The table with the sinks and then, for each row of actions, a state."""
    count = len(rows[0][0])
    rows = [[[{WIN: 1}] * count], [[{LOSE: 1}] * count], *rows]
    delta = [[[normalised(action[e]) for action in row] for row in rows] for e in range(count)]
    return Table(delta, [0, 1, *priorities])


def normalised(weights):
    total = sum(weights.values())
    return {target: Fraction(weight) / total for target, weight in weights.items() if weight}


def weighted(random, support):
    return normalised({target: random.randint(1, 3) for target in support})


def some(random, states, least, most):
    return random.sample(states, min(len(states), random.randint(least, most)))


def step(random, count, states):
    """Says nothing of the environment."""
    return [weighted(random, some(random, states, 1, 2))] * count


def sample(random, count, states):
    """One support, with probabilities that may differ."""
    support = some(random, states, 2, 3)
    return [weighted(random, support) for _ in range(count)]


def reveal(random, count, states):
    """Supports that overlap."""
    support = some(random, states, 2, 3)
    return [weighted(random, some(random, support, 1, 3)) for _ in range(count)]


def leak(random, count, states):
    """Some environments may win on the way."""
    support = some(random, states, 1, 2)
    plain, leaking = weighted(random, support), weighted(random, [*support, WIN])
    return [random.choice([plain, leaking]) for _ in range(count)]


def costly(random, count, states):
    """A sample that may lose."""
    risk = Fraction(1, random.choice([3, 5, 9]))
    return [normalised(each | {LOSE: risk}) for each in sample(random, count, states)]


def guesses(random, count, sure=0.92):
    """Final actions, each right for one group of the environments. Now and then a right guess is not sure to win."""
    order = random.sample(range(count), count)
    groups = random.randint(min(count, 2), count)
    finals = []
    for group in range(groups):
        right = {WIN: 1} if random.random() < sure else weighted(random, [WIN, LOSE])
        wrong = {LOSE: 1} if random.random() < 0.8 else weighted(random, [WIN, LOSE])
        finals.append([right if order[e] % groups == group else wrong for e in range(count)])
    return finals
