"""What a property asks to achieve, with its state formulas replaced by names of labels."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal, TypeAlias

from memdp_storm.model.objective import ExpectedReward, Parity

Connective: TypeAlias = Literal["!", "&", "|", "=>", "<=>", "X", "F", "G", "U", "W", "R"]


@dataclass(frozen=True)
class Temporal:
    """An LTL operator. Each maximal state formula among its operands is one label; `first` and `last` bound steps."""

    connective: Connective
    operands: tuple["Formula", ...]
    first: int = 0
    last: int | None = None
    reward: str | None = None  # if given, they bound this structure's accumulated reward instead


Formula: TypeAlias = Temporal | str


@dataclass(frozen=True)
class HoaFile:
    """A deterministic automaton whose atomic propositions are labels of the model."""

    path: Path


Goal: TypeAlias = Formula | Parity | HoaFile | ExpectedReward
