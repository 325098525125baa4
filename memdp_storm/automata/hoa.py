"""Deterministic automata in the Hanoi Omega-Automata format."""

import re
from pathlib import Path

import spot
from spot import buddy

from memdp_storm.automata.parity import isolated_automaton
from memdp_storm.model.objective import Automaton
from memdp_storm.support.budget import Budget
from memdp_storm.support.errors import InputError, Place
from memdp_storm.support.input_files import read_text

_NAME = "automaton"  # what Spot is told in place of the file's name
_COMPLAINT = re.compile(rf"{_NAME}:(\d+)\.(\d+)[-.\d]*: (.*)")
_WAY_OUT = "give the LTL formula instead, or determinise it with Spot: autfilt --deterministic --generic"


def read_automaton(path: Path, budget: Budget) -> Automaton:
    """The automaton may have any acceptance condition. It rejects a word for which it lacks an edge."""
    file = Place(str(path), text=read_text(path, budget.limits))
    return isolated_automaton(lambda: _deterministic(_parse(file), file), file, budget)


def _parse(file: Place) -> spot.twa_graph:
    """Spot gets the text and never the name, since it runs a name that ends in `|` as a command."""
    if "HOA:" not in file.text:
        raise InputError("this is not an automaton in the HOA format", file, ["such a file starts with HOA: v1"])
    options = spot.automaton_parser_options()
    options.raise_errors, options.trust_hoa = True, False
    parser = spot.automaton_stream_parser(file.text, _NAME, options)
    try:
        first, second = (parser.parse(spot.make_bdd_dict()) for _ in range(2))
    except SyntaxError as error:
        raise _damage(str(error), file) from None
    if first.aborted or not first.aut:
        raise InputError("the file holds no complete automaton", file, ["an automaton ends with --END--"])
    if second.aut:
        raise InputError("the file holds more than one automaton", file, ["give each a file of its own"])
    if "Start:" not in file.text:
        raise InputError("the automaton has no initial state", file, ["name one in the header, as in Start: 0"])
    return first.aut


def _damage(complaints: str, file: Place) -> InputError:
    found = _COMPLAINT.search(complaints)
    if not found:
        return InputError("the automaton is damaged", file, ["it doesn't follow the HOA format"])
    place = Place(file.file, int(found[1]), int(found[2]), file.text)
    return InputError(f"the automaton is damaged: {found[3].removeprefix('syntax error, ')}", place)


def _deterministic(automaton: spot.twa_graph, file: Place) -> spot.twa_graph:
    if not automaton.is_existential():
        raise InputError("the automaton is alternating, and only deterministic ones can be used", file, [_WAY_OUT])
    automaton.merge_edges()
    for state in range(automaton.num_states()):
        covered = buddy.bddfalse
        for edge in automaton.out(state):
            if (overlap := covered & edge.cond) != buddy.bddfalse:
                letter = spot.bdd_format_formula(automaton.get_dict(), buddy.bdd_satone(overlap))
                raise _ambiguity(state, "every letter" if overlap == buddy.bddtrue else letter, file)
            covered |= edge.cond
    return automaton


def _ambiguity(state: int, letter: str, file: Place) -> InputError:
    """Spot joins several initial states into one of its own, which the file then doesn't declare."""
    declaration = re.search(rf"State:\s*(\[[^]]*\]\s*)?{state}\b", file.text)
    if len(re.findall(r"\bStart:", file.text)) > 1 or not declaration:
        fact, place = "it has several initial states", file
    else:
        line = file.text.count("\n", 0, declaration.start()) + 1
        column = declaration.start() - file.text.rfind("\n", 0, declaration.start())
        fact, place = f"state {state} has two edges for {letter}", Place(file.file, line, column, file.text)
    return InputError(f"the automaton is not deterministic: {fact}", place, [_WAY_OUT])
