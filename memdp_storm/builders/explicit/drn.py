"""Storm's explicit format DRN, with one file for each environment. Numbers are exact, as they are written."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

import numpy as np

from memdp_storm.builders.explicit.source import ExplicitMemdp
from memdp_storm.builders.explicit.validation import check_parts, named, warn_if_matched_by_index
from memdp_storm.builders.source import check_states
from memdp_storm.builders.sums import INITIAL_PROBABILITY, initial_distribution
from memdp_storm.graph.mdp import Mdp
from memdp_storm.language.semantics.values import parse_value
from memdp_storm.model.numbers import Numbers
from memdp_storm.model.parts import Action, Part, UncheckedPart, intern
from memdp_storm.model.rewards import PartRewards
from memdp_storm.support.budget import Limits
from memdp_storm.support.errors import InputError, Place, UnsupportedError
from memdp_storm.support.input_files import read_text
from memdp_storm.support.limits import check_count
from memdp_storm.support.ragged import Flags, Ints
from memdp_storm.support.text import counted
from memdp_storm.support.unique import number_rows, ranks_within

_STATE = re.compile(r"state\s+([0-9]{1,18})(?:\s*\[(.*?)\]|\b)(.*)")  # rewards stand in brackets
_ACTION = re.compile(r"action\b\s*([^\[]*)(?:\[(.*)\])?")
_BRANCH = re.compile(r"([0-9]{1,18})\s*:\s*(.+)")
_LABEL = re.compile(r'"([^"]*)"|(\S+)')
_SETTING = re.compile(r"(!?)([^\s=!]*)(?:\s*=\s*(true|false|-?[0-9]{1,18}))?")
_BY_STORM = "// Exported by storm"
NO_LABEL = "__NOLABEL__"
LABELS_ONLY = "// unreachable"  # marks a last state that we export only to declare the labels that no other has


def read_drn(name: str, paths: Sequence[Path], limits: Limits) -> ExplicitMemdp:
    """Each environment is named after its file, and they come in the natural order: `e2` before `e10`."""
    check_count(len(paths), limits, Place(name))
    paths = sorted(paths, key=lambda path: re.sub("[0-9]+", lambda digits: digits[0].zfill(20), path.stem))
    files, states = [], 0
    for path in paths:
        files.append(_DrnFile(str(path), read_text(path, limits)))
        states += len(files[-1].first_choice)
        check_states(states, limits, Place(name))
    names = {position: each for file in files for position, each in file.names.items()}
    unchecked = _with_distinct_states([file.part(names) for file in files])

    def locate(number: int, choice: int | None) -> Place:
        return files[number].place(0 if choice is None else files[number].choice_lines[choice])

    model = check_parts(unchecked, named([path.stem for path in paths]), locate, limits)
    warn_if_matched_by_index(name, unchecked)
    return model


def _with_distinct_states(unchecked: list[UncheckedPart]) -> list[UncheckedPart]:
    """The chain of a strategy has a state for each content of its memory, so one more variable numbers those.

    Without choices there is nothing for a strategy to learn from that variable.
    """
    if not all(each.variables and np.diff(each.part.mdp.first_choice).max() <= 1 for each in unchecked):
        return unchecked
    copies = [ranks_within(number_rows(each.part.valuations)[0]) for each in unchecked]
    if not any(each.any() for each in copies):
        return unchecked
    name = "_copy"
    while name in unchecked[0].variables:
        name += "_"
    return [
        UncheckedPart(
            replace(part, valuations=np.column_stack((part.valuations, copy))), variables | {name: False}, is_ordered
        )
        for (part, variables, is_ordered), copy in zip(unchecked, copies, strict=True)
    ]


class _DrnFile:
    def __init__(self, file: str, text: str) -> None:
        self.file, self.text, self.line = file, text, 0
        self.first_choice: list[int] = []
        self.labels: dict[str, list[int]] = defaultdict(list)  # the states of each
        self.valuations: list[list[int]] = []
        self.names: dict[int, tuple[str, bool]] = {}  # by position: a variable, and whether it is Boolean
        self.actions: list[Action] = []
        self.choice_lines: list[int] = []
        self.first_branch: list[int] = []
        self.targets: list[int] = []
        self.probabilities: list[int] = []  # indices into `numbers`
        self.numbers: list[Fraction] = []
        self._number_of: dict[str, int] = {}
        self.structures: list[str] = []
        self.state_rewards: list[list[int]] = []  # by state and structure: indices into `numbers`
        self.choice_rewards: list[list[int]] = []
        self.labels_only: int | None = None  # a state that is to be dropped
        lines = self._lines()
        self.declared_states = self._read_header(lines)
        for line in lines:
            self._read(line)

    def place(self, line: int) -> Place:
        return Place(self.file, line, 1, self.text)

    def _error(self, message: str, *notes: str) -> InputError:
        return InputError(message, self.place(self.line), notes)

    def _lines(self) -> Iterator[str]:
        for self.line, line in enumerate(self.text.split("\n"), 1):  # noqa: B020
            if line := line.strip():
                yield line

    def _read_header(self, lines: Iterator[str]) -> int | None:
        section, states = "", None
        for line in lines:
            if line == "@model":
                return states
            if line.startswith("@"):
                section, _, line = (part.strip() for part in line.partition(":"))
            if not line or line.startswith("//"):
                continue
            if not section:
                raise self._error("this is not a DRN file", "it would start with '@type: MDP'")
            if section == "@type" and line.upper() not in ("MDP", "DTMC"):
                raise self._error(f"the model must be an MDP or a DTMC, but its type is {line}")
            if section == "@value_type" and "interval" in line.lower():
                raise self._interval_error()
            if section == "@reward_models":
                self.structures = self._structure_names(line)
            if section == "@parameters" or (section == "@value_type" and line.lower() == "parametric"):
                raise self._error(
                    "the model is parametric", "give one file for each value that you want as an environment"
                )
            if section == "@placeholders":
                placeholder, _, value = line.partition(":")
                self._number_of[placeholder.strip()] = self._number(value.strip())
            if section == "@nr_states":
                states = int(line) if re.fullmatch("[0-9]{1,18}", line) else None
        raise InputError("the file has no line '@model'", Place(self.file))

    def _interval_error(self) -> InputError:
        note = "give one file for each choice of probabilities that you want as an environment"
        return UnsupportedError("interval models are not supported", self.place(self.line), [note])

    def _structure_names(self, line: str) -> list[str]:
        if len(set(names := line.split())) < len(names):
            raise self._error("two reward structures have the same name")
        return names

    def _rewards(self, text: str | None) -> list[int]:
        if text and "[" in text:
            raise self._interval_error()
        rewards = [self._number(each.strip(), "reward") for each in text.split(",")] if text else []
        while len(rewards) > len(self.structures) and not any(self.state_rewards + self.choice_rewards):
            self._add_unnamed_structure()
        if rewards and len(rewards) != len(self.structures):
            declared = counted(len(self.structures), "reward structure")
            raise self._error(f"there are {counted(len(rewards), 'reward')} here, but the file has {declared}")
        return rewards

    def _add_unnamed_structure(self) -> None:
        """Storm writes a space after each name, so the place of an empty one shows only in the spaces."""
        written = re.search(r"@reward_models.*\n(.*)", self.text)
        names = written[1].split(" ")[: len(self.structures)] if written else []
        is_hinted = "" in names and not any(name.startswith("#") for name in self.structures)
        position = names.index("") if is_hinted else len(self.structures)
        self.structures.insert(position, f"#{position + 1}")

    def _read(self, line: str) -> None:
        if match := _BRANCH.fullmatch(line):
            if not self.first_choice or len(self.actions) == self.first_choice[-1]:
                raise self._error("a transition must follow a line 'action NAME'")
            self.targets.append(int(match[1]))
            self.probabilities.append(self._number(match[2]))
        elif (match := _ACTION.fullmatch(line)) and self.first_choice:
            self.actions.append(Action(match[1].strip().replace(NO_LABEL, "")))
            self.choice_rewards.append(self._rewards(match[2]))
            self.choice_lines.append(self.line)
            self.first_branch.append(len(self.targets))
        elif match := _STATE.fullmatch(line):
            if int(match[1]) != len(self.first_choice):
                raise self._error(f"state {len(self.first_choice)} must come next")
            self.state_rewards.append(self._rewards(match[2]))
            for quoted, plain in _LABEL.findall(match[3]):
                self.labels[quoted or plain].append(len(self.first_choice))
            self.first_choice.append(len(self.actions))
        elif line.startswith("//[") and line.endswith("]") and len(self.valuations) == len(self.first_choice) - 1:
            self.valuations.append([self._value(*each) for each in enumerate(line[3:-1].split("&"))])
            if len(self.valuations[-1]) != len(self.valuations[0]):
                raise self._error("all states must have the same variables")
        elif line == LABELS_ONLY and len(self.valuations) == len(self.first_choice) - 1 > 0:
            self.labels_only = len(self.valuations)
        elif not line.startswith("//"):
            raise self._error("expected 'state NUMBER', 'action NAME' or 'TARGET : PROBABILITY'")

    def _number(self, text: str, role: str = "probability") -> int:
        if text not in self._number_of:
            if text.startswith("["):
                raise self._interval_error()
            value = parse_value(text)
            if value is None or isinstance(value, bool):
                raise self._error(f"a {role} must be a number such as 0.25 or 1/3, not '{text:.40}'")
            self._number_of[text] = len(self.numbers)
            self.numbers.append(Fraction(value))
        return self._number_of[text]

    def _value(self, position: int, setting: str) -> int:
        """Storm writes a Boolean as `!b` if it is false, and as `b` or as nothing at all if it is true."""
        if not (match := _SETTING.fullmatch(setting.strip())):
            raise self._error(f"a variable must have an integer or a Boolean value, unlike '{setting.strip():.40}'")
        negated, name, value = match.groups()
        variable = name, value in (None, "true", "false")
        if name and self.names.setdefault(position, variable) != variable:
            raise self._error("all states must have the same variables, in the same order")
        return int(not negated and value != "false") if variable[1] else int(value)

    def part(self, names: dict[int, tuple[str, bool]]) -> UncheckedPart:
        """`names` has the variables that this file doesn't name, since they are always true."""
        count = len(self.first_choice)
        mdp = self._mdp(count)
        if self.labels_only == count - 1 and count - 1 not in self.labels["init"]:
            mdp = _without_last_state(mdp)
        count, choices = mdp.states, len(mdp.first_branch) - 1
        if len(self.valuations) not in (0, count):
            message = f"state {len(self.valuations)} has no valuation, though others have one"
            raise InputError(message, Place(self.file))
        valuations = np.array(self.valuations or [[state] for state in range(count)], np.int64).reshape(count, -1)
        known = names | self.names
        variables = dict(known.get(each, (f"_{each}", True)) for each in range(valuations.shape[1]))
        labels = {name: np.isin(np.arange(count), self.labels[name]) for name in ("init", *self.labels)}
        part = Part(mdp, np.zeros(count, np.int64), valuations, labels["init"], *intern(self.actions[:choices]), labels)
        columns = self._reward_columns(self.state_rewards[:count]), self._reward_columns(self.choice_rewards[:choices])
        rewards = {
            name: PartRewards(state, choice) for name, state, choice in zip(self.structures, *columns, strict=True)
        }
        drawn = (
            self._distribution(rewards.pop(INITIAL_PROBABILITY).state, part.initial)
            if INITIAL_PROBABILITY in rewards
            else None
        )
        part = replace(part, rewards=rewards, initial_distribution=drawn)
        return UncheckedPart(part, variables if self.valuations else {}, not self.text.startswith(_BY_STORM))

    def _reward_columns(self, rows: Sequence[list[int]]) -> list[Numbers]:
        numbers, zeros = (*self.numbers, Fraction(0)), [len(self.numbers)] * len(self.structures)
        table: Ints = np.array([row or zeros for row in rows], np.int64).reshape(len(rows), len(zeros))
        return [Numbers(column, numbers) for column in table.T]

    def _distribution(self, weights: Numbers, initial: Flags) -> Numbers:
        if not np.array_equal(np.array(weights.distinct, bool)[weights.position], initial):
            message = f'the rewards "{INITIAL_PROBABILITY}" must be 0 in just those states that are not initial'
            raise InputError(message, Place(self.file))
        drawn = initial_distribution([weights.distinct[each] for each in weights.position[initial]], Place(self.file))
        return Numbers(np.where(initial, np.cumsum(initial), 0), (Fraction(0), *drawn))

    def _mdp(self, count: int) -> Mdp:
        if not count or self.declared_states not in (None, count):
            announced = "" if self.declared_states is None else f", but announces {self.declared_states:,}"
            raise InputError(f"the file lists {count:,} states{announced}", Place(self.file))
        first_branch, targets = np.array([*self.first_branch, len(self.targets)]), np.array(self.targets, np.int64)
        if len(outside := np.flatnonzero(targets >= count)):
            place = self.place(self.choice_lines[np.searchsorted(first_branch, outside[0], "right") - 1])
            raise InputError(f"this action leads to state {targets[outside[0]]}, which doesn't exist", place)
        first_choice = np.array([*self.first_choice, len(self.actions)])
        return Mdp(first_choice, first_branch, targets, np.array(self.probabilities, np.int64), tuple(self.numbers))


def _without_last_state(mdp: Mdp) -> Mdp:
    """The MDP stays as it is if another state leads there."""
    choices = mdp.first_choice[-2]
    target, probability = mdp.target[: mdp.first_branch[choices]], mdp.probability[: mdp.first_branch[choices]]
    if mdp.states - 1 in target:
        return mdp
    return Mdp(mdp.first_choice[:-1], mdp.first_branch[: choices + 1], target, probability, mdp.numbers)
