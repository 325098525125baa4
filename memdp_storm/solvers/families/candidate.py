"""A candidate policy, with an estimate of its worst case and a proved lower bound on it."""

import math
from collections.abc import Iterable, Iterator

from memdp_storm.model.family.member_sets import Member
from memdp_storm.solvers.families.boxes import BoxSearch
from memdp_storm.solvers.families.linear_systems import LinearSystems
from memdp_storm.solvers.families.members import MemberSearch
from memdp_storm.solvers.families.policy import FamilyPolicy

_PATIENCE = 2  # members in a row that are no worse, after which a descent ends


class CandidatePolicy:
    def __init__(self, policy: FamilyPolicy, leak: float, tolerance: float, systems: LinearSystems) -> None:
        self.policy, self._tolerance, self._systems = policy, tolerance, systems
        self._members = MemberSearch(policy.problem, leak, systems, policy.chances)
        self._splits = 0
        self.proof: BoxSearch | None = None

    @property
    def lower(self) -> float:
        """What it is proved to achieve in every member."""
        return self.proof.lower if self.proof else -math.inf

    @property
    def estimate(self) -> float:
        """Its value in the worst member so far, in floating point and without an error bound."""
        return self.lower if self.proof and self.proof.is_exact else min(self._members.tried.values(), default=math.inf)

    @property
    def worst_members(self) -> list[Member]:
        """Those that were tried, the worst first."""
        return sorted(self._members.tried, key=self._members.tried.__getitem__)

    def falls_below(self, payoff: float, member: Member) -> bool:
        """Whether its estimated value in `member` is less than `payoff`."""
        if member not in self._members.tried:
            self._members.trial(member)
        return self._members.tried[member] < payoff

    def descents(self, starts: Iterable[Member], rival: float) -> Iterator[None]:
        """Seek its worst member from each start, in short steps, while it seems to achieve more than `rival`."""
        for start in starts:
            if start not in self._members.tried:
                for _ in self._members.descent(start, _PATIENCE, self._tolerance):
                    yield
                    if self.estimate < rival:
                        return

    def prove(self, known: float) -> None:
        """One step of the proof, from a bound that is `known`. Ever more rarely, the suspected member is tried."""
        if self.proof is None:
            suspect = self.worst_members[0] if self._members.tried else self._members.any_member()
            self.proof = BoxSearch(self.policy, suspect, known, self._tolerance, self._systems)
            return
        self.proof.split()
        self._splits += 1
        is_due = self.proof.is_exact or math.isqrt(self._splits) ** 2 == self._splits
        if is_due and self.proof.suspect not in self._members.tried:
            self._members.trial(self.proof.suspect)
