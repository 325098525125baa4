"""One of stormpy's MDPs for each environment."""

from collections.abc import Iterable, Mapping

from memdp_storm.builders.explicit.source import ExplicitSource
from memdp_storm.builders.explicit.validation import check_parts, named, warn_if_matched_by_index
from memdp_storm.builders.source import Source, check_states
from memdp_storm.storm.errors import storm_errors
from memdp_storm.storm.explicit_models import count_states, read_part
from memdp_storm.support.budget import Budget, Limits
from memdp_storm.support.errors import InputError, Place
from memdp_storm.support.labelled_data import by_name
from memdp_storm.support.limits import DEFAULT_LIMITS, check_count
from memdp_storm.support.output_files import scratch_folder
from memdp_storm.support.processes import run_isolated

_NAME = "<stormpy>"


def from_storm(mdps: Iterable[object] | Mapping[str, object], limits: Limits = DEFAULT_LIMITS) -> Source:
    """A mapping's keys name the environments; otherwise they are called `e0`, `e1`, and so on."""
    if isinstance(mdps, str) or not isinstance(mdps, Iterable):
        raise InputError("give a list or a dictionary of MDPs, with one for each environment")
    mdps = by_name(mdps, "the MDPs")
    pairs = list(mdps.items() if isinstance(mdps, Mapping) else ((f"e{n}", mdp) for n, mdp in enumerate(mdps)))
    check_count(len(pairs), limits, None)
    environments = named([str(name) for name, _ in pairs])
    check_states(sum(count_states(mdp, f"environment {name}") for name, mdp in pairs), limits, None)
    with (
        scratch_folder() as folder,
        storm_errors("Storm can't list these MDPs", None),
    ):
        unchecked = run_isolated(lambda: [read_part(mdp, folder) for _, mdp in pairs], Budget())
    model = check_parts(unchecked, environments, lambda number, _: Place(f"<{environments.names[number]}>"), limits)
    warn_if_matched_by_index(_NAME, unchecked)
    return ExplicitSource(_NAME, model, limits)
