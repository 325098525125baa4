"""The shape of a strategy file, from which msgspec checks it and makes its JSON Schema.

What a schema can't say, such as that an index is in range, is checked by the decoder.
"""

from typing import Annotated, Any, Final, Literal, TypeAlias

import msgspec
from msgspec import Meta, Struct

FORMAT: Final = "memdp-storm-strategy"
NEWEST_VERSION = 2

Natural: TypeAlias = Annotated[int, Meta(ge=0)]
Probability: TypeAlias = Annotated[float, Meta(ge=0, le=1)]
Reward: TypeAlias = float | Literal["inf", "-inf"]
Values: TypeAlias = list[int | bool]

# The keys that each kind of node needs beside `state`, and those that it may have.
NODE_KEYS = {
    "random": (("mix", "weights"), ()),
    "in a phase": (("phase", "moves"), ("conclusions",)),
    "plain": (("action",), ("next",)),
}

# The keys that version 1 doesn't have: at the top level, and in the claim.
NEW_KEYS, NEW_CLAIM_KEYS = ("fingerprints", "family", "value_names"), ("reward", "regret")


class Record(Struct, forbid_unknown_fields=True, omit_defaults=True, gc=False):
    """A JSON object with known keys. An optional key that is null counts as left out."""


class RegretRecord(Record):
    """In no environment does the strategy fall short of `if_known` by more than `at_most`."""

    at_most: Annotated[float, Meta(ge=0)] | Literal["inf"]
    if_known: dict[str, Reward]


class ClaimRecord(Record):
    """The probability or the expected reward that is achieved in every environment, or on average under the prior."""

    bound: Literal["at_least", "at_most"]
    probability: Probability | None = None
    reward: Reward | None = None
    per_environment: dict[str, Reward] | None = None
    prior: dict[str, Probability] | None = None
    regret: RegretRecord | None = None


class RangeRecord(Record):
    """The integers from `first` up to `last`, `step` apart."""

    first: int
    last: int
    step: Annotated[int, Meta(ge=1)] = 1


class FamilyRecord(Record):
    """Environments that are described by the domains of their parameters."""

    parameters: dict[str, list[str] | RangeRecord]
    size: Annotated[int, Meta(ge=1)]
    names: list[str] | None = None
    constraints: list[str] | None = None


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
    value_names: dict[str, list[str]] | None = None
    environments: list[str]
    fingerprints: list[str] | None = None
    family: FamilyRecord | None = None
    states: list[Values | StateRecord]
    phases: list[PhaseRecord]
    start: list[Natural]
    nodes: list[NodeRecord]


def keys_of_version_2(document: StrategyFile) -> list[str]:
    """The keys of the document that version 1 doesn't allow."""
    keys = [key for key in NEW_KEYS if getattr(document, key) is not None]
    return keys + [key for key in NEW_CLAIM_KEYS if getattr(document.claim, key, None) is not None]


def json_schema() -> dict[str, Any]:
    """The content of docs/strategy.schema.json."""
    schema = msgspec.json.schema(StrategyFile)
    schema["$defs"]["NodeRecord"]["oneOf"] = [
        {"title": kind, "required": list(needed), "propertyNames": {"enum": ["state", *needed, *optional]}}
        for kind, (needed, optional) in NODE_KEYS.items()
    ]
    schema["$defs"]["ClaimRecord"]["oneOf"] = [{"required": ["probability"]}, {"required": ["reward"]}]
    schema["$defs"]["StrategyFile"] |= {
        "if": {"properties": {"version": {"const": 1}}},
        "then": {"properties": {"claim": _without(NEW_CLAIM_KEYS)}, **_without(NEW_KEYS)},
    }
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **schema}


def _without(keys: tuple[str, ...]) -> dict[str, Any]:
    return {"propertyNames": {"not": {"enum": list(keys)}}}
