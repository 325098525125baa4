"""A CSV table with a transition in each row, as data sets of multi-model MDPs have it."""

import os
import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction

import numpy as np

from memdp_storm.builders.explicit.exact_arrays import constant, take
from memdp_storm.builders.explicit.rewards import mean_rewards
from memdp_storm.builders.explicit.source import ExplicitMemdp
from memdp_storm.builders.explicit.validation import check_parts, named
from memdp_storm.builders.source import check_states
from memdp_storm.builders.sums import initial_distribution
from memdp_storm.graph.mdp import Mdp
from memdp_storm.language.semantics.parameters import ONLY_ENVIRONMENT
from memdp_storm.language.semantics.program import Environments
from memdp_storm.language.semantics.values import show_value
from memdp_storm.language.syntax.tree import Type
from memdp_storm.model.numbers import Numbers
from memdp_storm.model.parts import Action, Part, UncheckedPart
from memdp_storm.model.rewards import PartRewards
from memdp_storm.support.budget import Limits, without_collection
from memdp_storm.support.errors import InputError, MemdpWarning, Place, suggestion
from memdp_storm.support.limits import check_count
from memdp_storm.support.numerals import read_numeral
from memdp_storm.support.ragged import Ints, offsets_of
from memdp_storm.support.spreadsheets import Spreadsheet, read_spreadsheet
from memdp_storm.support.text import listing
from memdp_storm.support.unique import number_keys

SOURCE, ACTION, TARGET, OUTCOME = "idstatefrom", "idaction", "idstateto", "idoutcome"
PROBABILITY, REWARD, STATE = "probability", "reward", "idstate"


def read_table(file: str, limits: Limits) -> ExplicitMemdp:
    with without_collection():
        sheet = _read(file, [SOURCE, ACTION, TARGET, PROBABILITY], [OUTCOME, REWARD], limits)
        environment, environments = _environments(sheet)
        check_count(len(environments), limits, Place(file))
        part, first_rows = _part(sheet, environment, len(environments), limits)

        def locate(_: int, choice: int | None) -> Place:
            return Place(file) if choice is None else sheet.place(first_rows[choice], PROBABILITY)

        model = check_parts([UncheckedPart(part, {})], environments, locate, limits)
    return replace(
        model, discount=_discount(file, limits), has_local_names=True, start_remark=_start_remark(file, part)
    )


def _start_remark(table: str, part: Part) -> str:
    if not (file := _beside(table, "initial.csv")):
        return f"A run starts in state 0, since there is no initial.csv beside {table}."
    states = [*map(str, np.unique(part.valuations[part.initial]).tolist())]
    where = f"state {states[0]}" if len(states) == 1 else f"one of the states {listing(states)}"
    return f"A run starts in {where}, as {file} says."


def _discount(table: str, limits: Limits) -> Fraction | None:
    """The discount in a `parameters.csv` beside the table. A file of that name in any other form is ignored."""
    if file := _beside(table, "parameters.csv"):
        with suppress(InputError):
            sheet = read_spreadsheet(file, ["parameter", "value"], limits)
            sheet.require(["parameter", "value"])
            values = dict(zip(map(str.lower, sheet.texts("parameter")), sheet.values("value"), strict=True))
            if isinstance(discount := values.get("discount"), Fraction):
                return discount
    return None


def _read(file: str, required: Sequence[str], optional: Sequence[str], limits: Limits) -> Spreadsheet:
    sheet = read_spreadsheet(file, [*required, *optional], limits)
    sheet.require(required)
    for name in sheet.columns:
        if name not in (*required, *optional):
            missing = [each for each in optional if each not in sheet.columns]
            hint = "".join(f"; {note}" for note in suggestion(name, missing) or _uses(sheet, name, missing))
            text = f"{sheet.place(None, name)}: the column '{name}' is ignored{hint}"
            warnings.warn(text, MemdpWarning, stacklevel=2)
    return sheet


def _uses(sheet: Spreadsheet, column: str, missing: Sequence[str]) -> list[str]:
    """Which of the missing columns an unknown one could be, by its cells."""
    texts, uses = sheet.columns[column][1], []
    if OUTCOME in missing and "" not in texts and len(texts) > 1:
        uses.append(f"if it names the environments, call it '{OUTCOME}'")
    if REWARD in missing and all(any(map(str.isdigit, text)) for text in texts):
        uses.append(f"if it has rewards or costs, call it '{REWARD}'")
    return uses


def _beside(file: str, name: str) -> str | None:
    """The file of this name, in any letter case, in the same folder."""
    folder = os.path.dirname(file)
    try:
        found = sorted(each for each in os.listdir(folder or ".") if each.lower() == name)
    except OSError as error:
        raise InputError(f"can't look for {name} in this folder: {error.strerror}", Place(folder)) from None
    return os.path.join(folder, found[-1]) if found else None


def _states(sheet: Spreadsheet, column: str) -> Ints:
    position, numbers = sheet.numbers(column)
    for index, number in enumerate(numbers):
        if number.denominator != 1 or abs(number) > 2**40:
            place = sheet.place(sheet.columns[column].first_row(index), column)
            raise InputError(f"a state must be an integer within ±2^40, not {show_value(number):.40}", place)
    return np.array([int(number) for number in numbers], np.int64)[position]


def _identifiers(sheet: Spreadsheet, column: str) -> tuple[Ints, list[int | str]]:
    """Each row's index among the distinct ones: first the integers, ascending, and then the names."""
    position, texts = cells = sheet.columns[column]
    if "" in texts:
        place = sheet.place(cells.first_row(texts.index("")), column)
        raise InputError(f"the column '{column}' needs a number or a name in each row, not an empty cell", place)
    spellings: dict[str, str] = {}
    for text in texts:
        if (other := spellings.setdefault(text.casefold(), text)) != text:
            place = sheet.place(cells.first_row(texts.index(text)), column)
            warnings.warn(f"{place}: '{text}' is not the same as '{other}'", MemdpWarning, stacklevel=2)
            break
    numbers = map(read_numeral, texts)
    found: list[int | str] = [
        text if number is None or number.denominator != 1 else int(number)
        for text, number in zip(texts, numbers, strict=True)
    ]
    distinct = sorted(dict.fromkeys(found), key=lambda each: (1, 0) if isinstance(each, str) else (0, each))
    index = {each: rank for rank, each in enumerate(distinct)}
    return np.array([index[each] for each in found], np.int64)[position], distinct


def _environments(sheet: Spreadsheet) -> tuple[Ints, Environments]:
    """The environment of each row, and all environments. Where they are numbered, the number is a parameter."""
    if OUTCOME not in sheet.columns:
        return np.zeros(len(sheet), np.int64), named([ONLY_ENVIRONMENT])
    environment, outcomes = _identifiers(sheet, OUTCOME)
    if any(isinstance(each, str) or abs(each) > 2**40 for each in outcomes):
        return environment, named([str(each) for each in outcomes])
    names = tuple(f"{OUTCOME}={each}" for each in outcomes)
    return environment, Environments(names, {OUTCOME: Type.INT}, {OUTCOME: np.array(outcomes, np.int64)})


def _part(sheet: Spreadsheet, environment: Ints, environments: int, limits: Limits) -> tuple[Part, Ints]:
    """The environments side by side, each with the states that its rows name; and the first row of each choice."""
    values, state = np.unique(np.concatenate([_states(sheet, SOURCE), _states(sheet, TARGET)]), return_inverse=True)
    starts, weights = _initial_distribution(sheet.file, values, limits)
    check_states(environments * len(starts), limits, Place(sheet.file))
    start_keys = (np.arange(environments)[:, None] * len(values) + starts).ravel()
    keys = np.concatenate([np.tile(environment, 2) * len(values) + state, start_keys])
    pair, example = number_keys(keys)  # of an environment and a state
    source, target, initial = np.split(pair, [len(sheet), 2 * len(sheet)])
    action, actions = _identifiers(sheet, ACTION)
    choice, row_of_choice = number_keys(source * len(actions) + action)
    order, first_branch = np.argsort(choice, kind="stable"), offsets_of(choice, len(row_of_choice))
    probability = take(Numbers(*sheet.numbers(PROBABILITY)), order)
    weight = np.full(len(example), len(weights))
    weight[initial] = np.tile(np.arange(len(weights)), environments)
    part = Part(
        Mdp(offsets_of(source[row_of_choice], len(example)), first_branch, target[order], *probability),
        environment=keys[example] // len(values),
        valuations=values[keys[example] % len(values)].reshape(-1, 1),
        initial=weight < len(weights),
        action=action[row_of_choice],
        actions=tuple(Action(str(each)) for each in actions),
        initial_distribution=Numbers(weight, (*weights, Fraction(0))),
    )
    if REWARD in sheet.columns:
        means = mean_rewards(first_branch, probability, take(Numbers(*sheet.numbers(REWARD)), order))
        part = replace(part, rewards={REWARD: PartRewards(constant(Fraction(0), len(example)), *means)})
    return part, order[first_branch[:-1]]


def _initial_distribution(table: str, values: Ints, limits: Limits) -> tuple[Ints, tuple[Fraction, ...]]:
    """The initial states, as positions in `values`, and their probabilities."""
    if not (file := _beside(table, "initial.csv")):
        if 0 not in values:
            notes = [
                f"name the initial states in a file initial.csv beside it, with the columns {STATE}, {PROBABILITY}"
            ]
            raise InputError("the table has no state 0 to start in", Place(table), notes)
        return np.flatnonzero(values == 0), (Fraction(1),)
    sheet = _read(file, [STATE, PROBABILITY], [], limits)
    states, (position, numbers), known = _states(sheet, STATE), sheet.numbers(PROBABILITY), set(values.tolist())
    weights: dict[int, Fraction] = {}
    for row, (state, weight) in enumerate(zip(states.tolist(), (numbers[each] for each in position), strict=True)):
        if weight < 0:
            raise InputError(f"a probability is negative: {show_value(weight)}", sheet.place(row, PROBABILITY))
        if state in weights:
            raise InputError(f"state {state} is listed twice", sheet.place(row, STATE))
        if weight and state not in known:
            raise InputError(f"{os.path.basename(table)} has no state {state}", sheet.place(row, STATE))
        weights[state] = weight
    positive = {state: weight for state, weight in weights.items() if weight}
    return np.searchsorted(values, list(positive)), initial_distribution(list(positive.values()), sheet.place())
