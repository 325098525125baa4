"""A strategy as users hold it."""

import builtins
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

from memdp_storm.model.memdp import Memdp
from memdp_storm.strategy.claim import Claim
from memdp_storm.strategy.controller import Controller
from memdp_storm.strategy.environments import FamilyDomains, fingerprints
from memdp_storm.strategy.file.damage import reporting_damage
from memdp_storm.strategy.file.decoder import check_header, decode_claim, decode_family, decode_graph
from memdp_storm.strategy.file.document import encodable, read_document, write_document
from memdp_storm.strategy.file.encoder import encode_claim, encode_family, encode_graph
from memdp_storm.strategy.file.schema import FORMAT, StrategyFile, keys_of_version_2
from memdp_storm.strategy.graph import StrategyGraph
from memdp_storm.strategy.picture import graph_html
from memdp_storm.strategy.posterior import Likelihoods
from memdp_storm.strategy.rules import Rules
from memdp_storm.support.budget import Limits, without_collection
from memdp_storm.support.limits import DEFAULT_LIMITS
from memdp_storm.support.text import counted


@dataclass(frozen=True, repr=False)
class Strategy:
    """A finite-memory strategy, with what it was made for. It is also a controller: see `reset` and `step`.

    Attributes:
        property: The one that it was made for, as the user wrote it.
        claim: The `Claim` of what it achieves, or None.
        model: The name of the model that it was made for.
        unequal_actions: How that model treated actions that only some environments enable.
    """

    graph: StrategyGraph
    property: str = ""
    claim: Claim | None = None
    model: str = ""
    unequal_actions: Literal["error", "observe", "lose"] = "error"
    path: str | None = field(default=None, compare=False)  # of the file that it was loaded from
    family: FamilyDomains | None = None  # the environments of the claim, if the graph doesn't list them all
    memdp: Memdp | None = field(default=None, compare=False)  # what it was made on; a file doesn't keep that
    stored_fingerprints: tuple[str, ...] | None = field(default=None, compare=False)
    loss: float | None = field(default=None, compare=False)  # of a small controller; a file doesn't keep that

    @classmethod
    def load(cls, path: str | os.PathLike[str], limits: Limits = DEFAULT_LIMITS) -> "Strategy":
        """Read a file that `save` or `check --strategy` wrote. No code in it is run.

        Args:
            path, limits: As for `load_strategy`.

        Example:
            >>> strategy.save("guess.json")
            >>> ms.Strategy.load("guess.json").property
            'Pmax=? [F "win"]'
        """
        with reporting_damage(os.fspath(path)), without_collection():
            document = read_document(path, limits)
            check_header(document)
            return cls(
                decode_graph(document),
                document.property,
                None if document.claim is None else decode_claim(document.claim),
                document.model,
                document.unequal_actions,
                os.fspath(path),
                None if document.family is None else decode_family(document.family),
                stored_fingerprints=None if document.fingerprints is None else tuple(document.fingerprints),
            )

    @without_collection()
    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the strategy as JSON, in the oldest version that can hold its claim. A failure leaves the old file.

        Args:
            path: The file to write.

        Example:
            >>> strategy.save("guess.json")
            >>> model.verify("guess.json").claim_met
            True
        """
        document = StrategyFile(
            format=FORMAT,
            version=1,
            model=encodable(self.model),
            property=encodable(self.property),
            claim=None if self.claim is None else encode_claim(self.claim),
            unequal_actions=self.unequal_actions,
            family=None if self.family is None else encode_family(self.family),
            **encode_graph(self.graph),
        )
        if keys_of_version_2(document) or self.stored_fingerprints:
            document.version = 2
            document.fingerprints = list(self.fingerprints) if self.fingerprints else None
            document.value_names = {name: list(names) for name, names in self.graph.value_names.items()} or None
        write_document(path, document)

    @cached_property
    def fingerprints(self) -> tuple[str, ...] | None:
        """A hash of each environment that the graph lists, if that is known."""
        if self.memdp is None or self.memdp.environments != self.graph.environments:
            return self.stored_fingerprints
        return fingerprints(self.memdp)

    def controller(self, seed: int | None = None) -> Controller:
        """A controller with a memory of its own.

        Args:
            seed: Fixes its random choices.

        Example:
            >>> strategy.controller(seed=1).step({"s": 0}) == strategy.controller(seed=1).step({"s": 0})
            True
        """
        return Controller(self._rules, seed, self._likelihoods, self.claim.prior if self.claim else None)

    def reset(self, seed: int | None = None) -> None:
        """Start a new run of the strategy's built-in controller.

        Args:
            seed: As for `Controller.reset`.

        Example:
            >>> strategy.reset(seed=1)
        """
        self._controller.reset(seed)

    def step(self, state: Mapping[str, int | bool | str], enabled: Iterable[str] | None = None) -> str | None:
        """The action that the built-in controller plays next.

        Args:
            state, enabled: As for `Controller.step`.

        Example:
            >>> strategy.reset()
            >>> strategy.step({"s": 0}) in ("heads", "tails")
            True
        """
        return self._controller.step(state, enabled)

    @builtins.property
    def posterior(self) -> dict[str, float]:
        """That of the built-in controller, as `Controller.posterior` gives it."""
        return self._controller.posterior

    @cached_property
    def _likelihoods(self) -> Likelihoods | None:
        return None if self.memdp is None else Likelihoods(self.memdp, self.graph.variables)

    @cached_property
    def _rules(self) -> Rules:
        return Rules(self.graph)

    @cached_property
    def _controller(self) -> Controller:
        return self.controller()

    def __str__(self) -> str:
        subject = f"Strategy for {self.property}" if self.property else "Strategy"
        size = f"{counted(len(self.graph.nodes), 'node')} over {counted(len(self.graph.states), 'state')}"
        return f"{subject}: {size}, {self.claim}" if self.claim else f"{subject}: {size}"

    def __repr__(self) -> str:
        return f"<{self}>"

    def _repr_html_(self) -> str:
        return graph_html(self.graph, str(self))
