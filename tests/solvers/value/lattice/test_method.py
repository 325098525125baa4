"""The lattice method alone, with its parts spoiled, on a model whose value has a closed form."""

from itertools import product

import numpy as np
import pytest

import memdp_storm as ms
from memdp_storm.solvers.value import portfolio
from memdp_storm.solvers.value.lattice import belief_lattice, method, quadratic_forms
from memdp_storm.solvers.value.lattice.hash_index import HashIndex
from memdp_storm.solvers.value.lattice.method import LatticeMethod

RIGHT, KEEP = 0.7, 0.95
DIAGNOSIS = f"""mdp env bool a; env bool b;
    module m reading : bool; end : [0..2];
      [test_a] end=0 -> {KEEP}*{RIGHT}:(reading'=a) + {KEEP}*(1-{RIGHT}):(reading'=!a) + 1-{KEEP}:(end'=2);
      [test_b] end=0 -> {KEEP}*{RIGHT}:(reading'=b) + {KEEP}*(1-{RIGHT}):(reading'=!b) + 1-{KEEP}:(end'=2);
      [none] end=0 -> (end'=!a & !b ? 1 : 2);
      [only_a] end=0 -> (end'=a & !b ? 1 : 2);
      [only_b] end=0 -> (end'=!a & b ? 1 : 2);
      [both] end=0 -> (end'=a & b ? 1 : 2);
      [done] end>0 -> true;
    endmodule"""


def diagnosis_value():
    """The two bits are independent, and waiting for a lead of n readings on one is a ruin problem."""
    root = (1 - 4 * KEEP**2 * RIGHT * (1 - RIGHT)) ** 0.5
    up, down = (1 + root) / (2 * KEEP * RIGHT), (1 - root) / (2 * KEEP * RIGHT)
    return max((up**n - down**n) / (up ** (2 * n) - down ** (2 * n)) for n in range(1, 50)) ** 2


@pytest.fixture(autouse=True)
def lattice_alone(monkeypatch):
    monkeypatch.setattr(portfolio, "methods_for", lambda workspace: [LatticeMethod(workspace)])


@pytest.fixture
def forms_early(monkeypatch):
    """Fits the forms while the frontier is still at the root, so that the upper bound rests on them."""
    monkeypatch.setattr(method, "_FIRST_FIT", 0)
    monkeypatch.setattr(method, "_LEAST_GROWTH", 3)
    monkeypatch.setattr(method, "_LARGEST_FIT", 100_000)
    monkeypatch.setattr(method.LatticeMethod, "work", property(lambda self: int(self._values.work) + 100_000))


def holds_the_value():
    result = ms.from_text(DIAGNOSIS).check("Pmax=? [F end=1]", prior="uniform")
    return result.lower - 1e-9 <= diagnosis_value() <= result.upper + 1e-9 and result.complete


def spoil_the_solver(monkeypatch):
    solve = quadratic_forms.least_upper_bound

    def too_low(first, matrices, moment):
        solution = solve(first, matrices, moment)
        return solution._replace(primal=solution.primal - 0.1 * np.eye(moment.shape[1]))

    monkeypatch.setattr(quadratic_forms, "least_upper_bound", too_low)


def test_the_forms_bound_the_value_at_every_belief(monkeypatch, forms_early):
    fitted, fit = [], quadratic_forms.QuadraticForms.fit
    monkeypatch.setattr(quadratic_forms.QuadraticForms, "fit", lambda *call: (fitted.append(call[0]), fit(*call)))
    assert holds_the_value()
    forms, odds = fitted[0], RIGHT / (1 - RIGHT)
    bit = bit_values(odds)
    for lead_a, lead_b in product(range(-5, 6), repeat=2):
        mass = np.outer([1, odds**lead_a], [1, odds**lead_b]).ravel()
        [excess] = forms.excess(forms.support[:1], mass[None] / mass.sum())
        assert bit[lead_a] * bit[lead_b] <= 1 + excess
    assert 1 + forms.excess(forms.support[:1], np.full((1, 4), 0.25))[0] < 0.7


def bit_values(odds):
    """What can be had of one bit after each lead of readings, by value iteration from below."""
    lead = np.arange(-20, 21)
    belief = 1 / (1 + odds**-lead)
    up, value = belief * RIGHT + (1 - belief) * (1 - RIGHT), np.maximum(belief, 1 - belief)
    for _ in range(200):
        value[1:-1] = np.maximum(value[1:-1], KEEP * (up[1:-1] * value[2:] + (1 - up[1:-1]) * value[:-2]))
    return dict(zip(lead, value, strict=True))


def test_a_spoiled_semidefinite_solution_is_caught(monkeypatch, forms_early):
    spoil_the_solver(monkeypatch)
    assert holds_the_value()
    monkeypatch.setattr(quadratic_forms, "certified", lambda first, matrices, guess, scale: guess)
    assert not holds_the_value()


def test_colliding_hashes_merge_no_different_beliefs(monkeypatch):
    number = HashIndex.number
    monkeypatch.setattr(HashIndex, "number", lambda index, major, *rest: number(index, major % 16, *rest))
    assert holds_the_value()


def test_a_search_that_fills_its_memory_ends_with_its_bounds(monkeypatch):
    monkeypatch.setattr(method, "_LEAST_GROWTH", 5)
    model = ms.from_text(DIAGNOSIS, limits=ms.Limits(states=30))
    result = model.check("Pmax=? [F end=1]", epsilon=1e-6)
    assert not result.complete and "beliefs" in result.stopped
    assert 0 < result.lower <= diagnosis_value() <= result.upper < 1


def test_the_strategy_does_not_depend_on_the_number_of_cores(monkeypatch, tmp_path, forms_early):
    monkeypatch.setattr(belief_lattice, "_CELLS", 64)
    for jobs in (1, 2):
        ms.from_text(DIAGNOSIS, jobs=jobs).check("Pmax=? [F end=1]").strategy.save(tmp_path / f"{jobs}.json")
    assert (tmp_path / "1.json").read_bytes() == (tmp_path / "2.json").read_bytes()


def test_the_hash_index_numbers_pairs_as_a_dictionary_does():
    random, index, known = np.random.default_rng(0), HashIndex(), {}
    for _ in range(10):
        major, minor = random.integers(-40, 40, (2, 500))
        before = len(known)
        number, first = index.number(major, minor, before)
        assert number.tolist() == [known.setdefault(pair, len(known)) for pair in zip(major, minor, strict=True)]
        assert number[first].tolist() == list(range(before, len(known)))
