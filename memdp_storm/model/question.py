"""What a property asks about its objective."""

from dataclasses import dataclass
from enum import Enum
from fractions import Fraction
from typing import Literal, TypeAlias

Relation: TypeAlias = Literal[">=", ">", "<=", "<"]


class Operator(Enum):
    ALMOST_SURE = "almost_sure"
    LIMIT_SURE = "limit_sure"
    MAX = "Pmax"
    MIN = "Pmin"
    EVERY = "P"  # under every strategy, in every environment


@dataclass(frozen=True)
class Question:
    """An operator with a comparison, or with none for `=?` and the two qualitative operators."""

    operator: Operator
    relation: Relation | None = None
    threshold: Fraction | None = None

    @property
    def complements(self) -> bool:
        """Whether the answer comes from maximising the probability of the objective's complement."""
        return self.operator is Operator.MIN or (self.operator is Operator.EVERY and self.relation in (">=", ">"))
