"""The distributions of many states at once, for all members: PRISM's parallel composition of the modules."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from memdp_storm.builders.prism.commands import CommandGroup, Enabled, Remark
from memdp_storm.builders.prism.distributions import Distributions, NumberPool, concatenated
from memdp_storm.builders.prism.origins import Origins
from memdp_storm.builders.prism.partitions import overlaps
from memdp_storm.builders.prism.pieces import Columns, PieceEvaluator
from memdp_storm.builders.prism.state_codes import Codes, StateCodes
from memdp_storm.builders.prism.templates import templates
from memdp_storm.builders.source import check_states
from memdp_storm.language.syntax.tree import Command
from memdp_storm.support.errors import Place
from memdp_storm.support.ragged import Ints, offsets, spans
from memdp_storm.support.unique import number_columns, number_keys

_FEW_PARTIES = 4  # modules of one action: with more, equal targets are merged before the product is taken
_FEW_SUCCESSORS = 2**16  # so many are computed whatever the limit on states, since no member may reach their state


class Remarks(NamedTuple):
    """In `state[i]`, `members[i]` have a distribution with the remarks `remark[i]`."""

    state: Ints
    members: Ints
    remark: Ints


class Successors:
    """The transition function of a program, on the codes of states."""

    def __init__(
        self, commands: Sequence[Command], origins: Origins, codes: StateCodes, evaluator: PieceEvaluator, place: Place
    ) -> None:
        """`commands` are those of the program, without their parameters."""
        self.commands, self.origins, self.codes, self.evaluator = commands, origins, codes, evaluator
        self.pool, self._place = NumberPool(), place
        self._groups = [
            CommandGroup(each, commands, codes, evaluator) for each in templates(commands, evaluator.budget)
        ]
        self.load = max(sum(group.load for group in self._groups), 1)  # the guards that are evaluated in a state

    def of(self, codes: Codes) -> tuple[Distributions, list[Remarks]]:
        """A state is a position in `codes`, and a target is a code. Distributions with a fault are left out."""
        states = self.codes.decode(codes)
        guards = [group.enabled(states, len(codes)) for group in self._groups]
        remarks = [
            Remarks(each.state, each.members, np.full(len(each.state), Remark.FAULT))
            for _, each in guards
            if len(each.state)
        ]
        single, remark = self._single([enabled for enabled, _ in guards], states)
        joint = self._synchronised(single)
        if len(marked := np.flatnonzero(remark)):  # a remark counts only where the other modules take part
            one, _, members = overlaps(
                self.evaluator.sets, self._key(single)[marked], single.members[marked], self._key(joint), joint.members
            )
            remarks.append(Remarks(single.state[marked[one]], members, remark[marked[one]]))
            joint = joint.where(np.diff(joint.first_branch) > 0)
        return joint._replace(target=joint.target + np.repeat(codes[joint.state], np.diff(joint.first_branch))), remarks

    def _key(self, rows: Distributions) -> Ints:
        """The pair of state and action."""
        return rows.state * len(self.origins.actions) + self.origins.action(rows.origin)

    def _single(self, enabled: list[Enabled], states: Columns) -> tuple[Distributions, Ints]:
        """The distributions of the single commands, and the remarks on them."""
        if self.origins.parties.max(initial=1) > 1:
            enabled = self._offered(enabled)
        found = []
        for group, each in zip(self._groups, enabled, strict=True):
            if len(each.state):
                self.evaluator.budget.check()
                found.append(group.distributions(each, states, self.pool))
        remarks = np.concatenate([np.zeros(0, np.int64), *(each for _, each in found)])
        return concatenated([each for each, _ in found]), remarks

    def _offered(self, enabled: list[Enabled]) -> list[Enabled]:
        """Without the commands whose action some other module doesn't offer in their state."""
        origins, most = self.origins, self.origins.parties.max()
        command = np.concatenate(
            [group.numbers[each.command] for group, each in zip(self._groups, enabled, strict=True)]
        )
        action = origins.action(command)
        key, _ = number_keys(np.concatenate([each.state for each in enabled]) * len(origins.actions) + action)
        modules = np.bincount(key[number_keys(key * most + origins.turn[command])[1]])
        kept = np.split(modules[key] == origins.parties[action], np.cumsum([len(each.state) for each in enabled])[:-1])
        return [each.where(flags) for each, flags in zip(enabled, kept, strict=True)]

    def _synchronised(self, single: Distributions) -> Distributions:
        """The product, for each state and action, of the distributions of its modules, which join one at a time."""
        origins = self.origins
        if origins.parties.max(initial=1) > _FEW_PARTIES:
            single = single.with_distinct_targets(np.unique(single.target, return_inverse=True)[1], self.pool)
        turn = origins.turn[single.origin]
        finished, partial = [], single.where(turn == 0)
        for joined in range(1, origins.parties.max(initial=1)):
            is_whole = origins.parties[origins.action(partial.origin)] == joined
            finished.append(partial.where(is_whole))
            partial = self._product(partial.where(~is_whole), single.where(turn == joined))
            self._check_size(partial)
        return concatenated([*finished, partial])

    def _check_size(self, partial: Distributions) -> None:
        """Each module may double the successors of a state, so the limits can't wait until all have joined."""
        budget = self.evaluator.budget
        budget.check()
        if len(partial.target) > max(budget.limits.states, _FEW_SUCCESSORS):
            state = np.repeat(partial.state, np.diff(partial.first_branch))
            distinct = number_columns((state, np.unique(partial.target, return_inverse=True)[1]), len(state))[1]
            if (most := int(np.bincount(state[distinct]).max())) > _FEW_SUCCESSORS:
                check_states(most, budget.limits, self._place)

    def _product(self, one: Distributions, other: Distributions) -> Distributions:
        """Modules write different variables, so their shifts of the code add up."""
        left, right, members = overlaps(
            self.evaluator.sets, self._key(one), one.members, self._key(other), other.members
        )
        row, early = spans(one.first_branch, left)
        branch, late = spans(other.first_branch, right[row])
        early = early[branch]
        return Distributions(
            state=one.state[left],
            origin=self.origins.extended(one.origin[left], other.origin[right]),
            members=members,
            first_branch=offsets(np.diff(one.first_branch)[left] * np.diff(other.first_branch)[right]),
            target=one.target[early] + other.target[late],
            probability=self.pool.products(one.probability[early], other.probability[late]),
        )
