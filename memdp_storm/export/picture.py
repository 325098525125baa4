"""A small MEMDP, drawn or tabulated."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import suppress
from fractions import Fraction
from itertools import cycle
from typing import TypeAlias

from memdp_storm.language.semantics.program import BUILT_IN_LABELS
from memdp_storm.model.memdp import Memdp
from memdp_storm.model.numbers import NumberTable
from memdp_storm.support import drawings, tables
from memdp_storm.support.bit_sets import EnvironmentSet, lowest, members, union
from memdp_storm.support.drawings import BLUE, GREEN, GREY, INK, ORANGE, PAPER, Drawing, Markup, line, stacked
from memdp_storm.support.errors import LimitError, option
from memdp_storm.support.text import action_label, in_rows, listing, value_name

Regions: TypeAlias = Mapping[str, Collection[int]]  # sets of states by name; the first that has a state colours it
Chances: TypeAlias = dict[Fraction, EnvironmentSet]  # the probabilities of one transition, each with its environments

_FILLS = ("#bfe6c9", "#fbf0b8", "#cfe3f7", "#e6d7f3", "#f8d9d4")
_REWARD_COLOUR = "#7b3fa0"
_MOST_LINES = 3  # different numbers in one label; more would crowd the picture, so their range is shown


def model_dot(model: Memdp, regions: Regions | None = None) -> str:
    """The MEMDP in Graphviz's language, with revealing and distinguishing transitions marked."""
    check_drawable(model)
    return _Artist(model).draw(regions or {}).dot()


def check_drawable(model: Memdp) -> None:
    transitions = model.transitions
    if transitions.states > drawings.MOST_NODES:
        size = f"{transitions.states:,} states"
    elif len(transitions.edges.target) > drawings.MOST_EDGES:
        size = f"{len(transitions.edges.target):,} transitions"
    else:
        return
    notes = [
        f"a picture may have {drawings.MOST_NODES} states and {drawings.MOST_EDGES} transitions",
        f"draw a smaller instance, with {option('--const')} or {option('--env')}",
    ]
    raise LimitError(f"the model is too large to draw: it has {size}", notes=notes)


def model_html(model: Memdp, title: str) -> str:
    """A picture if the model is small and Graphviz is installed; or else a table of its first distributions."""
    with suppress(LimitError):
        if picture := drawings.svg(model_dot(model)):
            return tables.figure(title, picture)
    head = ["state", "action", "environments", "successors"]
    return tables.figure(title, tables.html_table(head, _rows(model), len(model.transitions.users)))


def _rows(model: Memdp) -> Iterator[list[str]]:
    transitions = model.transitions
    for choice, state in enumerate(transitions.source):
        for distribution in transitions.distributions(choice):
            branches = transitions.branches(distribution).items()
            yield [
                model.describe(state),
                action_label(transitions.action_name(choice)),
                _names(model, transitions.users[distribution]),
                listing([f"{_number(chance)}: {model.describe(target)}" for target, chance in branches], 4, "; "),
            ]


def _names(model: Memdp, environments: EnvironmentSet) -> str:
    missing = model.everyone & ~environments
    if not missing:
        return "all"
    if missing.bit_count() < environments.bit_count() > 2:
        return f"all but {_names(model, missing)}"
    return listing([model.environments[each] for each in members(environments)], 3, " | ")


def _assignments(model: Memdp, state: int) -> list[str]:
    pairs = zip(model.variables, model.observation(state).values, strict=True)
    return [f"{name}={value_name(model.value_names, name, value)}" for name, value in pairs]


def _facts(model: Memdp, numbers: Chances, everyone: EnvironmentSet) -> list[str]:
    """Each number with its environments, unless those are `everyone`; or the range, if there are many numbers."""
    if len(numbers) > _MOST_LINES:
        return [f"{_number(min(numbers))} to {_number(max(numbers))}"]
    return [_number(number) + f" in {_names(model, each)}" * (each != everyone) for number, each in numbers.items()]


def _entries(table: NumberTable, row: int, everyone: EnvironmentSet) -> Chances:
    """The numbers of a row, with 0 among them only if there are others."""
    entries = range(table.first_entry[row], table.first_entry[row + 1])
    numbers = {table.numbers[table.number[entry]]: table.users[entry] for entry in entries}
    rest = everyone & ~union(numbers.values())
    return numbers | {Fraction(0): rest} if numbers and rest else numbers


def _number(number: Fraction) -> str:
    """A short decimal or a short fraction if one is exact."""
    decimal = f"{float(number):.4g}"
    if Fraction(decimal) == number:
        return decimal
    return str(number) if number.denominator < 10_000 else f"≈{decimal}"


def _reward_lines(facts: Iterable[str]) -> list[Markup]:
    return [line(fact, _REWARD_COLOUR, 9) for fact in facts]


class _Artist:
    def __init__(self, model: Memdp) -> None:
        self._model, self._transitions, self._drawing = model, model.transitions, Drawing()

    def draw(self, regions: Regions) -> Drawing:
        fills = dict(zip(regions, cycle(_FILLS)))
        shown = [
            next((fills[name] for name, states in regions.items() if state in states), PAPER)
            for state in range(self._transitions.states)
        ]
        for name, fill in fills.items():
            if fill in shown:
                self._drawing.explain_fill(name, fill)
        for state, fill in enumerate(shown):
            self._drawing.node(f"q{state}", label=stacked(self._captions(state)), fillcolor=fill)
            self._draw_choices(state)
        for state, environments in self._model.initial.items():
            self._drawing.entrance(f"q{state}", label=stacked(self._entrance(state, environments)))
        return self._drawing

    def _entrance(self, state: int, environments: EnvironmentSet) -> list[Markup]:
        model = self._model
        if model.initial_distribution is None:
            return self._unless_all(environments, model.everyone)
        chances = _entries(model.initial_distribution, state, environments)
        return [line(fact, size=10) for fact in _facts(model, chances, model.everyone)]

    def _rewards(self, row: int, everyone: EnvironmentSet, of_state: bool) -> Iterator[str]:
        for name, structure in self._model.rewards.items():
            numbers = _entries(structure.state if of_state else structure.choice, row, everyone)
            yield from (f"{name}: {fact}" for fact in _facts(self._model, numbers, everyone))

    def _captions(self, state: int) -> Iterator[Markup]:
        model = self._model
        yield from map(line, in_rows(_assignments(model, state)))
        for name, holding in model.labels.items():
            if holding[state] and name not in BUILT_IN_LABELS:
                everywhere = holding[state] == self._transitions.present[state]
                yield line(
                    f'"{name}"' + ("" if everywhere else f" in {_names(model, holding[state])}"), GREEN, 10, True
                )
        for name, priority in model.priorities.items():
            yield line(f"{'priority' if len(model.priorities) == 1 else name} {priority[state]}", GREY, 9)
        yield from _reward_lines(self._rewards(state, self._transitions.present[state], of_state=True))

    def _draw_choices(self, state: int) -> None:
        """Actions with one successor are arrows, shared where they agree. The others branch at a dot."""
        present = self._transitions.present[state]
        certain: dict[tuple[int, EnvironmentSet], dict[tuple[str, ...], list[str]]] = {}  # the actions by rewards
        for choice in self._transitions.choices(state):
            action, targets = action_label(self._transitions.action_name(choice)), self._chances(choice)
            users = union(each for chances in targets.values() for each in chances.values())
            rewards = tuple(self._rewards(choice, users, of_state=False))
            if len(targets) == 1:
                certain.setdefault((min(targets), users), {}).setdefault(rewards, []).append(action)
                continue
            self._drawing.node(f"a{choice}", shape="point", width=0.07, color=INK, fillcolor=INK)
            label = stacked([line(action, bold=True), *self._unless_all(users, present), *_reward_lines(rewards)])
            self._drawing.edge(f"q{state}", f"a{choice}", label=label, arrowhead="none", color=INK, weight=4)
            for target, chances in targets.items():
                self._draw_branch(f"a{choice}", f"q{target}", chances, users)
        for (target, users), groups in certain.items():
            lines = []
            for rewards, actions in groups.items():
                lines += [line(listing(actions, 4), bold=True), *_reward_lines(rewards)]
            label = stacked([*lines, *self._unless_all(users, present)])
            self._drawing.edge(f"q{state}", f"q{target}", label=label, color=INK)

    def _draw_branch(self, tail: str, head: str, chances: Chances, users: EnvironmentSet) -> None:
        revealing = union(chances.values()) != users
        if not revealing and len(chances) == 1:
            self._drawing.edge(tail, head, label=stacked([line(_number(*chances), size=10)]))
            return
        if revealing:
            colour, meaning = ORANGE, "revealing: impossible in some environments"
        else:
            colour, meaning = BLUE, "distinguishing: its probability differs between environments"
        self._drawing.explain_stroke(meaning, colour, dashed=revealing)
        label = stacked(line(fact, colour, 10) for fact in _facts(self._model, chances, self._model.everyone))
        self._drawing.edge(
            tail, head, label=label, color=colour, penwidth=1.4, style="dashed" if revealing else "solid"
        )

    def _chances(self, choice: int) -> dict[int, Chances]:
        targets: dict[int, Chances] = {}
        distributions = {int(self._transitions.users[each]): each for each in self._transitions.distributions(choice)}
        for users in sorted(distributions, key=lowest):
            for target, probability in self._transitions.branches(distributions[users]).items():
                chances = targets.setdefault(target, {})
                chances[probability] = chances.get(probability, 0) | users
        return targets

    def _unless_all(self, some: EnvironmentSet, everyone: EnvironmentSet) -> list[Markup]:
        return [] if some == everyone else [line(f"in {_names(self._model, some)}", GREY, 9)]
