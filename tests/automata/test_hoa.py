from itertools import product
from random import Random

import pytest

from memdp_storm.automata.translation import objective_of
from memdp_storm.model.formula import HoaFile, Temporal
from memdp_storm.support.budget import Budget
from memdp_storm.support.errors import InputError
from tests.references.temporal import accepts, random_lasso, satisfies


def hoa(acceptance, body, header="Start: 0"):
    return f'HOA: v1\n{header}\nAP: 3 "a" "b" "c"\nAcceptance: {acceptance}\n--BODY--\n{body}\n--END--\n'


def colouring(colours, state_based):
    """The body of an automaton that gives each letter the colours `colours(a, b, c)`."""
    letters = list(product([False, True], repeat=3))
    guards = ["&".join("!" * (not value) + str(bit) for bit, value in enumerate(letter)) for letter in letters]
    marks = ["{" + " ".join(map(str, colours(*letter))) + "}" for letter in letters]
    if not state_based:
        return "State: 0\n" + "\n".join(f"[{guard}] 0 {mark}" for guard, mark in zip(guards, marks, strict=True))
    edges = "\n".join(f"[{guard}] {target}" for target, guard in enumerate(guards))
    return "\n".join(f"State: {state} {mark}\n{edges}" for state, mark in enumerate(marks))


def each_label(*letter):
    return [colour for colour, holds in enumerate(letter) if holds]


def ranked(*colours):
    """The colour of the first label that holds, or the last if none does."""
    return lambda *letter: [colours[[*letter, True].index(True)]]


def often(label):
    return Temporal("G", (Temporal("F", (label,)),))


def rarely(label):
    return Temporal("!", (often(label),))


def both(*operands):
    return Temporal("&", operands)


def either(*operands):
    return Temporal("|", operands)


PARITY = either(often("a"), both(rarely("b"), often("c")))
CONDITIONS = {
    "min even": ("4 Inf(0) | (Fin(1) & (Inf(2) | Fin(3)))", ranked(0, 1, 2, 3), PARITY),
    "min odd": ("5 Fin(0) & (Inf(1) | (Fin(2) & (Inf(3) | Fin(4))))", ranked(1, 2, 3, 4), PARITY),
    "max even": ("5 Inf(4) | (Fin(3) & (Inf(2) | (Fin(1) & Inf(0))))", ranked(4, 3, 2, 1), PARITY),
    "max odd": ("4 Inf(3) | (Fin(2) & (Inf(1) | Fin(0)))", ranked(3, 2, 1, 0), PARITY),
    "Büchi": ("3 Inf(0)", each_label, often("a")),
    "co-Büchi": ("3 Fin(1)", each_label, rarely("b")),
    "generalised Büchi": ("3 Inf(0) & Inf(1) & Inf(2)", each_label, both(often("a"), both(often("b"), often("c")))),
    "Rabin": (
        "3 (Fin(0) & Inf(1)) | (Fin(1) & Inf(2))",
        each_label,
        either(both(rarely("a"), often("b")), both(rarely("b"), often("c"))),
    ),
    "Streett": (
        "3 (Fin(0) | Inf(1)) & (Fin(1) | Inf(2))",
        each_label,
        both(either(rarely("a"), often("b")), either(rarely("b"), often("c"))),
    ),
    "Emerson-Lei": (
        "3 (Inf(0) & Inf(1)) | (Fin(0) & Fin(!2))",
        each_label,
        either(both(often("a"), often("b")), both(rarely("a"), rarely(Temporal("!", ("c",))))),
    ),
    "all": ("3 t", each_label, either(often("a"), rarely("a"))),
    "none": ("3 f", each_label, both(often("a"), rarely("a"))),
}


def read(text, folder, name="automaton.hoa", encoding="utf-8"):
    (folder / name).write_bytes(text.encode(encoding))
    return objective_of(HoaFile(folder / name), None, Budget())


def check_language(objective, formula):
    random = Random(1)
    for lasso in (random_lasso(random) for _ in range(40)):
        assert accepts(lasso, objective) == satisfies(lasso, formula), lasso


@pytest.mark.parametrize("state_based", [False, True])
@pytest.mark.parametrize("name", CONDITIONS)
def test_every_acceptance_condition_agrees_with_its_formula(name, state_based, tmp_path):
    acceptance, colours, formula = CONDITIONS[name]
    check_language(read(hoa(acceptance, colouring(colours, state_based)), tmp_path), formula)


@pytest.mark.parametrize("acceptance", ["0 t", "1 Fin(0)"])
def test_a_missing_edge_rejects(acceptance, tmp_path):
    text = hoa(acceptance, "State: 0\n[t] 0\nState: 1\n[0&!1] 1\n[1] 0", "Start: 1")
    check_language(read(text, tmp_path), Temporal("W", ("a", "b")))


def test_aliases_implicit_labels_and_windows_files(tmp_path):
    aliased = hoa("1 Inf(0)", "State: 0 /* é */\n[@x] 0 {0}\n[!@x] 0").replace("Acceptance", "Alias: @x 0\nAcceptance")
    check_language(read(aliased.replace("\n", "\r\n"), tmp_path, encoding="utf-16"), often("a"))
    check_language(read(hoa("1 Inf(0)", "State: 0\n" + "0 0 {0} " * 4), tmp_path), often("a"))


def test_a_name_that_ends_in_a_bar_is_just_a_name(tmp_path):
    check_language(read(hoa("1 Inf(0)", "State: 0\n[0] 0 {0}\n[!0] 0"), tmp_path, "odd name|"), often("a"))


GOOD = hoa("1 Inf(0)", "State: 0\n[t] 0 {0}")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (hoa("1 Inf(0)", "State: 0\n[t] 0\n[0] 1\nState: 1\n[0] 1 {0}"), r":6:1: .*state 0 has two edges for a"),
        (hoa("1 Inf(0)", "State: 0\n[t] 0\n[0] 0 {0}", "Start: 0\nproperties: deterministic"), "deterministic"),
        (hoa("0 t", "State: 0\n[0] 0\nState: 1\n[1] 1", "Start: 0\nStart: 1"), "several initial states"),
        (hoa("0 t", "State: 0\n[0] 0&1\nState: 1\n[1] 1"), "alternating"),
        (hoa("0 t", "State: 0\n[t] 0", "States: 1"), "no initial state"),
        (GOOD.replace("[t]", "[7]"), r":7:2: error: the automaton is damaged"),
        (GOOD.replace("{0}", "{4}"), r":7:\d+: error: the automaton is damaged"),
        (GOOD.replace("--END--", ""), "damaged"),
        (GOOD.replace("--END--", "--ABORT--"), "no complete automaton"),
        (GOOD * 2, "more than one automaton"),
        ("", "not an automaton in the HOA format"),
        ("mdp\nmodule m endmodule", "not an automaton in the HOA format"),
    ],
)
def test_unusable_files_are_refused(text, message, tmp_path):
    with pytest.raises(InputError, match=message):
        read(text, tmp_path)


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(InputError, match=r"absent\.hoa: error: no such file"):
        objective_of(HoaFile(tmp_path / "absent.hoa"), None, Budget())


def test_damage_ends_in_an_automaton_or_an_input_error(tmp_path):
    text, random, refused = hoa(CONDITIONS["Rabin"][0], colouring(each_label, False)), Random(0), 0
    for _ in range(60):
        position = random.randrange(len(text))
        try:
            read(text[:position] + random.choice(["", "9", "&", '"', "é", "\n", "/*"]) + text[position + 1 :], tmp_path)
        except InputError:
            refused += 1
    assert refused > 30
