"""An MEMDP that has no PRISM program, as one POMDP whose first step draws the environment and the initial state."""

from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from memdp_storm.builders.explicit.exact_arrays import concatenate, constant
from memdp_storm.export.explicit import ExportedModel, environments
from memdp_storm.export.prism import prism_text
from memdp_storm.graph.mdp import Mdp
from memdp_storm.language.printers.portable import fresh_name
from memdp_storm.model.memdp import Memdp
from memdp_storm.model.numbers import Numbers
from memdp_storm.model.rewards import PartRewards
from memdp_storm.support.budget import Budget
from memdp_storm.support.errors import InputError
from memdp_storm.support.ragged import offsets


def explicit_pomdp_text(model: Memdp, prior: Sequence[Fraction] | None, budget: Budget) -> str:
    """State 0 draws, uniformly if there is no prior. The states of each environment follow in turn."""
    members = list(environments(model, budget))
    if any(len(each.initial) > 1 and not each.initial_distribution for each in members):
        notes = ["a POMDP has one initial state, or a distribution"]
        raise InputError("a model with several initial states can't be exported as a POMDP", None, notes)
    started = fresh_name("started", [*model.variables, *members[0].labels])
    mdp = _side_by_side(members, prior or [Fraction(1, len(members))] * len(members))
    has_started = np.arange(mdp.states) > 0
    valuations = np.concatenate([members[0].valuations[members[0].initial[:1]], *(each.valuations for each in members)])
    labels = {  # before the start, a label holds if it does in every initial state
        name: np.concatenate(
            [[all(each.labels[name][each.initial].all() for each in members)], *(each.labels[name] for each in members)]
        )
        for name in members[0].labels
    }
    pomdp = ExportedModel(
        mdp,
        ["draw", *(action for each in members for action in each.actions or ())],
        [0],
        (started, *model.variables),
        (True, *model.boolean),
        np.column_stack((has_started, valuations)),
        labels | {started: has_started},
        ["The first step draws the environment. It earns nothing, but counts in step bounds and discounts"],
        {name: _joined([each.rewards[name] for each in members]) for name in model.rewards},
    )
    return prism_text(pomdp, budget, pomdp.variables)


def _side_by_side(members: Sequence[ExportedModel], prior: Sequence[Fraction]) -> Mdp:
    mdps = [each.mdp for each in members]
    bases = (offsets(np.array([mdp.states for mdp in mdps])) + 1)[:-1].tolist()
    draw = {
        base + state: weight * (drawn.distinct[drawn.position[state]] if (drawn := each.initial_distribution) else 1)
        for each, base, weight in zip(members, bases, prior, strict=True)
        for state in each.initial
        if weight
    }
    numbers = mdps[0].numbers  # all environments share them
    return Mdp(
        offsets(np.concatenate([[1], *(np.diff(mdp.first_choice) for mdp in mdps)])),
        offsets(np.concatenate([[len(draw)], *(np.diff(mdp.first_branch) for mdp in mdps)])),
        np.concatenate([list(draw), *(base + mdp.target for mdp, base in zip(mdps, bases, strict=True))]),
        np.concatenate([len(numbers) + np.arange(len(draw)), *(mdp.probability for mdp in mdps)]),
        (*numbers, *draw.values()),
    )


def _joined(structures: Sequence[PartRewards]) -> PartRewards:
    def after_the_draw(blocks: list[Numbers]) -> Numbers:
        return concatenate([constant(Fraction(0), 1), *blocks])

    by_state, by_choice = [each.state for each in structures], [each.choice for each in structures]
    return PartRewards(after_the_draw(by_state), after_the_draw(by_choice), structures[0].is_averaged)
