"""The shape of a strategy file, from which msgspec checks it and makes its JSON Schema.

What a schema can't say, such as that an index is in range, is checked by the decoder.
"""

from typing import Annotated, Any, Final, Literal, TypeAlias

import msgspec
from msgspec import Meta, Struct

FORMAT: Final = "memdp-storm-strategy"
NEWEST_VERSION = 1

Natural: TypeAlias = Annotated[int, Meta(ge=0)]
Probability: TypeAlias = Annotated[float, Meta(ge=0, le=1)]
Values: TypeAlias = list[int | bool]

# The keys that each kind of node needs beside `state`, and those that it may have.
NODE_KEYS = {
    "random": (("mix", "weights"), ()),
    "in a phase": (("phase", "moves"), ("conclusions",)),
    "plain": (("action",), ("next",)),
}


class Record(Struct, forbid_unknown_fields=True, omit_defaults=True, gc=False):
    """A JSON object with known keys. An optional key that is null counts as left out."""


class ClaimRecord(Record):
    """What the strategy achieves in every environment, or on average under the prior."""

    bound: Literal["at_least", "at_most"]
    probability: Probability
    per_environment: dict[str, Probability] | None = None
    prior: dict[str, Probability] | None = None


class StateRecord(Record):
    """A state in which the strategy sees which actions are enabled."""

    values: Values
    enabled: list[str]


class PhaseRecord(Record):
    """A race between contenders, each of which is a list of environments."""

    contenders: Annotated[list[list[Natural]], Meta(min_length=1)]
    lead: Annotated[int, Meta(ge=1)] | None = None


class EvidenceRecord(Record):
    """What seeing a state next says of the contenders. A score is a pair of a contender and its gain."""

    state: Natural
    scores: list[tuple[Natural, int]] | None = None
    refutes: list[Natural] | None = None


class MoveRecord(Record):
    """An action, and the nodes among which play goes on."""

    action: str
    next: list[Natural] | None = None
    evidence: list[EvidenceRecord] | None = None


class ConclusionRecord(Record):
    """The node to go to once no contender is left outside `within`."""

    within: list[Natural]
    node: Natural


class NodeRecord(Record):
    """A plain node, a random one, or one in a phase."""

    state: Natural
    action: str | None = None
    next: list[Natural] | None = None
    mix: list[Natural] | None = None
    weights: list[Natural] | None = None
    phase: Natural | None = None
    moves: Annotated[list[MoveRecord], Meta(min_length=1)] | None = None
    conclusions: list[ConclusionRecord] | None = None


class StrategyFile(Record, kw_only=True):
    """A finite-memory strategy for a multiple-environment MDP."""

    format: Literal["memdp-storm-strategy"]
    version: Annotated[int, Meta(ge=1, le=NEWEST_VERSION)]
    model: str
    property: str
    claim: ClaimRecord | None = None
    unequal_actions: Literal["error", "observe", "lose"]
    variables: list[str]
    environments: list[str]
    states: list[Values | StateRecord]
    phases: list[PhaseRecord]
    start: list[Natural]
    nodes: list[NodeRecord]


def json_schema() -> dict[str, Any]:
    """The content of docs/strategy.schema.json."""
    schema = msgspec.json.schema(StrategyFile)
    schema["$defs"]["NodeRecord"]["oneOf"] = [
        {"title": kind, "required": list(needed), "propertyNames": {"enum": ["state", *needed, *optional]}}
        for kind, (needed, optional) in NODE_KEYS.items()
    ]
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **schema}
