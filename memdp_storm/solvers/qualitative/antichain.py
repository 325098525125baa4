"""A family of sets that can say quickly whether one of them contains a given set."""

from typing import Generic, TypeVar

from memdp_storm.support.bit_sets import EnvironmentSet, lowest, members

T = TypeVar("T")

_SCANNED = 32  # up to so many sets, a scan beats the index


class Antichain(Generic[T]):
    """Sets with a value each. A new set must lie within no earlier one. Earlier sets within it may remain."""

    __slots__ = ("_entries", "_holders")

    def __init__(self) -> None:
        self._entries: list[tuple[EnvironmentSet, T]] = []
        self._holders: dict[int, int] | None = None  # by environment: a bit for each entry that holds it

    def add(self, environments: EnvironmentSet, value: T) -> None:
        if self._holders is None:
            self._entries = [entry for entry in self._entries if entry[0] & ~environments]
        self._entries.append((environments, value))
        if self._holders is not None:
            self._index(self._holders, len(self._entries) - 1)
        elif len(self._entries) > _SCANNED:
            self._holders = {}
            for position in range(len(self._entries)):
                self._index(self._holders, position)

    def above(self, environments: EnvironmentSet) -> T | None:
        """The value of a set that contains `environments`."""
        if self._holders is None:
            for larger, value in self._entries:
                if not environments & ~larger:
                    return value
            return None
        candidates = -1
        while environments and candidates:
            environment = environments.bit_length() - 1
            environments ^= 1 << environment
            candidates &= self._holders.get(environment, 0)
        return self._entries[lowest(candidates)][1] if candidates else None

    def _index(self, holders: dict[int, int], position: int) -> None:
        bit = 1 << position
        for environment in members(self._entries[position][0]):
            holders[environment] = holders.get(environment, 0) | bit
