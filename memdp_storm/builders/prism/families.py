"""Sparing Storm from passing over every command in every state, where a model has a command for each state.

Commands that have one form, and guards like `x=17 & y=3 & ...` with different values, are never enabled together.
Storm gets such a family as one command, each of whose expressions is a binary search for the member that may be.
"""

from bisect import bisect_left, bisect_right
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from operator import itemgetter
from typing import NamedTuple, TypeAlias

from memdp_storm.builders.prism.terms import WIDEST_VARIABLE, whole
from memdp_storm.language.semantics.program import Program
from memdp_storm.language.syntax.tree import Chain, Command, Expression, Literal, Name, Operation, Type

MANY_COMMANDS = 100  # fewer are as quickly tried one by one

Key: TypeAlias = tuple[int, ...]


class Family(NamedTuple):
    module: int
    action: str  # as Storm is to see it
    variables: tuple[str, ...]
    members: dict[Key, int]  # the position in the module, by the values that the guard asks of `variables`; ascending

    def choose(self, texts: Sequence[str], names: Mapping[str, str]) -> str:
        """An expression that equals the text of a member wherever that is enabled. `names` are Storm's."""
        keys = list(self.members)

        def search(first: int, last: int) -> str:
            if last - first == 1:
                return texts[first]
            column = next(column for column, value in enumerate(keys[first]) if value != keys[last - 1][column])
            median = keys[(first + last) // 2][column]
            bisect = bisect_right if median == keys[first][column] else bisect_left
            split = bisect(keys, median, first, last, key=itemgetter(column))
            below, above = search(first, split), search(split, last)
            test = f"{names[self.variables[column]]}<{whole(keys[split][column]).text}"
            return below if below == above else f"({test}?{below}:{above})"

        return texts[0] if len(set(texts)) == 1 else search(0, len(keys))


def find_families(program: Program, *, labelled: bool) -> list[Family]:
    """Each command is in one, maybe alone. Unless they must stay `labelled`, only labels that synchronise count."""
    owners = Counter(action for module in program.modules for action in {each.action for each in module.commands})
    families = []
    for number, module in enumerate(program.modules):
        actions = [each.action if labelled or owners[each.action] > 1 else "" for each in module.commands]
        variables = program.scope.variables if len(module.commands) >= MANY_COMMANDS else {}
        families += _families(number, module.commands, actions, variables)
    return families


def _families(
    module: int, commands: Sequence[Command], actions: Sequence[str], variables: Mapping[str, Type]
) -> list[Family]:
    """Commands that agree in form and in values go to different families."""
    seen: Counter[object] = Counter()
    found: dict[tuple[str, tuple[str, ...], object, int], dict[Key, int]] = defaultdict(dict)
    for position, (command, action) in enumerate(zip(commands, actions, strict=True)):
        names, key = equations(command.guard, variables)
        form = action, names, tuple(tuple(each.name for each in update.assignments) for update in command.updates)
        found[*form, seen[form, key]][key] = position
        seen[form, key] += 1
    return [
        Family(module, action, names, dict(sorted(members.items()))) for (action, names, _, _), members in found.items()
    ]


def equations(guard: Expression, variables: Mapping[str, Type]) -> tuple[tuple[str, ...], Key]:
    """Those of `variables` that the guard fixes by a conjunct like `x=17`, `b` or `!b`, and their values."""
    values, conjuncts = {}, [guard]
    while conjuncts:
        match conjuncts.pop():
            case Chain(("&", *_), operands):
                conjuncts += operands
            case Chain(("=",), (Name(name), Literal(int(value))) | (Literal(int(value)), Name(name))):
                values[name] = int(value)
            case Name(name):
                values[name] = 1
            case Operation("!", (Name(name),)):
                values[name] = 0
    names = tuple(sorted(name for name, value in values.items() if name in variables and abs(value) <= WIDEST_VARIABLE))
    return names, tuple(values[name] for name in names)
