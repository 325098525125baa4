"""The order in which a region is explored. It decides only how soon a witness is found."""

from collections import deque
from collections.abc import Sequence
from heapq import heappop, heappush

from memdp_storm.solvers.qualitative.options import Option


class Frontier:
    """Breadth first."""

    def __init__(self, start: int) -> None:
        self._waiting = {start}
        self._taken: set[int] = set()
        self._queue = deque([start])

    def __bool__(self) -> bool:
        return bool(self._waiting)

    def pop(self) -> int:
        while (state := self._next()) in self._taken:
            pass
        self._waiting.remove(state)
        self._taken.add(state)
        return state

    def extend(self, options: Sequence[Option]) -> None:
        """Take in the successors of a state that was just explored."""
        fresh = {target for option in options for target in option.inner} - self._taken - self._waiting
        self._waiting |= fresh
        self._schedule(options, fresh)

    def _next(self) -> int:
        return self._queue.popleft()

    def _schedule(self, options: Sequence[Option], fresh: set[int]) -> None:
        self._queue += fresh


class GuidedFrontier(Frontier):
    """First all successors of each state's most promising option, then the states nearest to a win."""

    def __init__(self, start: int, distance: Sequence[float]) -> None:
        super().__init__(start)
        self._distance = distance
        self._others: list[tuple[float, int]] = []

    def _next(self) -> int:
        return self._queue.popleft() if self._queue else heappop(self._others)[1]

    def _schedule(self, options: Sequence[Option], fresh: set[int]) -> None:
        for state in fresh:
            heappush(self._others, (self._distance[state], state))
        if options:
            self._queue += min(options, key=self._prospect).inner.keys() - self._taken

    def _prospect(self, option: Option) -> float:
        return -1 if option.exits else sum(self._distance[target] / effort for target, effort in option.inner.items())
