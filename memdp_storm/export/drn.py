"""Storm's explicit format DRN, with exact probabilities."""

from collections.abc import Iterator, Sequence

import numpy as np

from memdp_storm.builders.explicit.drn import LABELS_ONLY, NO_LABEL
from memdp_storm.export.explicit import ExportedModel
from memdp_storm.export.names import identifiers
from memdp_storm.model.numbers import Numbers
from memdp_storm.support.budget import Budget


def drn_text(explicit: ExportedModel, budget: Budget) -> str:
    spare = _spare_state(explicit)
    head = [
        *explicit.comments(),
        f"@type: {'DTMC' if explicit.actions is None else 'MDP'}",
        "@value_type: rational",
        "@parameters\n",
        f"@reward_models\n{' '.join(explicit.structures())}",
        f"@nr_states\n{explicit.mdp.states + bool(spare)}",
        f"@nr_choices\n{len(explicit.mdp.first_branch) - 1 + bool(spare)}",
        "@model",
    ]
    return "\n".join([*head, *_states(explicit, budget), *spare, ""])


def _states(explicit: ExportedModel, budget: Budget) -> Iterator[str]:
    labels = _labels(explicit)
    actions = identifiers(filter(None, explicit.actions or ())) | {"": NO_LABEL}
    variables = identifiers(explicit.variables)
    columns = list(zip(map(variables.get, explicit.variables), explicit.boolean, strict=True))
    structures = explicit.structures().values()
    state_rewards = _rewards([structure.state for structure in structures])
    choice_rewards = _rewards([structure.choice for structure in structures])
    for state, (row, choices) in enumerate(zip(explicit.valuations.tolist(), explicit.choices(), strict=True)):
        budget.check()
        yield f"state {state}{next(state_rewards, '')}{labels[state]}"
        values = (
            f"{'' if value else '!'}{name}" if boolean else f"{name}={value}"
            for (name, boolean), value in zip(columns, row, strict=True)
        )
        yield f"//[{' & '.join(values)}]"
        for action, branches in choices:
            yield f"\taction {actions[action]}{next(choice_rewards, '')}"
            yield from (f"\t\t{target} : {probability}" for target, probability in branches)


def _spare_state(explicit: ExportedModel) -> list[str]:
    """An unreachable state for the labels that hold nowhere in a chain, since DRN has no other way to declare them."""
    names, state = identifiers(explicit.labels), explicit.mdp.states
    unmet = [names[label] for label, holds in explicit.labels.items() if not holds.any()]
    if explicit.actions is not None or not unmet:
        return []
    zeros = f" [{', '.join('0' * count)}]" if (count := len(explicit.structures())) else ""
    return [f"state {state}{zeros} {' '.join(unmet)}", LABELS_ONLY, f"\taction {NO_LABEL}{zeros}", f"\t\t{state} : 1"]


def _rewards(structures: Sequence[Numbers]) -> Iterator[str]:
    """For each state or choice, its rewards in brackets; nothing if there is no structure."""
    columns = ([str(distinct[index]) for index in position.tolist()] for position, distinct in structures)
    return (f" [{', '.join(row)}]" for row in zip(*columns, strict=True))


def _labels(explicit: ExportedModel) -> list[str]:
    """By state, its labels as they follow its number."""
    written = [""] * explicit.mdp.states
    names = identifiers(explicit.labels)
    holding = {names[label]: np.flatnonzero(holds).tolist() for label, holds in explicit.labels.items()}
    for label, states in {"init": explicit.initial, **holding}.items():
        for state in states:
            written[state] += f" {label}"
    return written
