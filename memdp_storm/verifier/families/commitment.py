"""A weaker adversary, which must keep its member for as long as the run stays in a region of the model.

On entering a region it picks one of the classes of members that the region's outcomes tell apart. A member is still
one of its policies: always pick the class that holds it. So the bound is sound whatever the regions are, and it is
exact where no two regions depend on one factor and each is entered once, in one way. Within a region the adversary
can no longer react to the strategy's draws or to its memory.
"""

from collections.abc import Iterator

import numpy as np

from memdp_storm.graph.components import scc_numbers
from memdp_storm.model.family.member_sets import EVERYONE, NOBODY, MemberSet, MemberSets
from memdp_storm.model.family.problem import Outcomes
from memdp_storm.model.family.reward_mdp import RewardMdp
from memdp_storm.support.budget import Budget
from memdp_storm.support.ragged import Ints, offsets, offsets_of, owners, spans
from memdp_storm.verifier.families.adversary import Adversary

_MOST_CLASSES = 64  # of a region, which is copied for each
_GROWTH, _SMALL = 3, 30_000  # the copies' outcomes, as a multiple and beyond that: each box pays for them


def committed(adversary: Adversary, sets: MemberSets, budget: Budget) -> Adversary:
    """The regions are the model's SCCs or, where those have too many classes or copies, its single states."""
    mdp, origin = adversary.mdp, adversary.origin
    source, target = mdp.edges()
    scc = scc_numbers(origin[source], origin[target], int(origin.max()) + 1, few=0)[origin]
    room = _GROWTH * len(mdp.source) + _SMALL
    region, classes = np.zeros(mdp.states, np.int64), [[EVERYONE]]  # region 0 has the states that are left as they are
    for partition in (scc, origin):
        for states, tags in _candidates(mdp, np.where(region == 0, partition, -1)):
            budget.check()
            own = _classes(tags, sets) if len(states) < room else []
            if 1 < len(own) <= _MOST_CLASSES and (size := 2 * len(own) * len(states)) <= room:
                region[states], room = len(classes), room - size
                classes.append(own)
    return adversary if len(classes) == 1 else _with_copies(adversary, sets, region, classes)


def _candidates(mdp: RewardMdp, part: Ints) -> Iterator[tuple[Ints, list[MemberSet]]]:
    """The states and the tags of each part but -1 in which the adversary has a choice in several states."""
    has_choice = np.bincount(mdp.source, minlength=mdp.states) > 1
    states, rows = np.argsort(part, kind="stable"), np.argsort(part[mdp.source], kind="stable")
    of_state, of_row = part[states], part[mdp.source[rows]]
    for each in np.flatnonzero(np.bincount(part[has_choice & (part >= 0)]) > 1).tolist():
        own_rows = rows[slice(*np.searchsorted(of_row, [each, each + 1]))]
        own_states = states[slice(*np.searchsorted(of_state, [each, each + 1]))]
        yield own_states, np.unique(mdp.outcomes.tag[own_rows]).tolist()


def _classes(tags: list[MemberSet], sets: MemberSets) -> list[MemberSet]:
    """The coarsest partition of all members that no tag cuts. It is given up once it has too many classes."""
    classes = [EVERYONE]
    for tag in tags:
        parts = (sets.meet(each, side) for each in classes for side in (tag, sets.complement(tag)))
        if len(classes := [each for each in parts if each != NOBODY]) > _MOST_CLASSES:
            break
    return classes


def _with_copies(adversary: Adversary, sets: MemberSets, region: Ints, classes: list[list[MemberSet]]) -> Adversary:
    """Each state of a region gets a copy for each class, and itself becomes the choice among its copies."""
    mdp, tags = adversary.mdp, np.concatenate(classes)
    state, kind = spans(offsets(np.array([len(each) for each in classes])), region)  # by copy
    is_free = region[state] == 0  # then the only copy is the state itself
    number = np.where(is_free, state, mdp.states + np.cumsum(~is_free) - 1)
    first_copy = offsets_of(state, mdp.states)

    copy, row = spans(offsets_of(mdp.source, mdp.states), state)
    is_kept = sets.meets(mdp.outcomes.tag[row], tags[kind[copy]]) != NOBODY
    copy, steps = copy[is_kept], mdp.outcomes.take(row[is_kept])
    taker = copy[owners(steps.first_branch)]
    stays = region[steps.target] == region[state[taker]]
    same_class = first_copy[steps.target] + stays * (taker - first_copy[state[taker]])
    steps = steps._replace(target=np.where(stays, number[same_class], steps.target))

    bound = np.flatnonzero(~is_free)
    never, ones = np.zeros(len(bound), np.bool_), np.ones(len(bound))
    picks = Outcomes(tags[kind[bound]], 0 * ones, never, never, np.arange(len(bound) + 1), number[bound], ones)
    source = np.append(number[copy], state[bound])
    order = np.argsort(source, kind="stable")
    outcomes = Outcomes.joined(steps, picks).take(order)
    whole = RewardMdp(mdp.states + len(bound), source[order], outcomes, mdp.payoffs)
    whole = whole.take(whole.reachable(np.ones(len(source), np.bool_), adversary.start))
    return adversary._replace(mdp=whole, origin=np.append(adversary.origin, adversary.origin[state[bound]]))
