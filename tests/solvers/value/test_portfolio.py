"""The turns of the methods, with stand-ins whose gaps and limits are given."""

from types import SimpleNamespace

import pytest

from memdp_storm.solvers.value import portfolio
from memdp_storm.support.errors import LimitError


class StandIn:
    def __init__(self, speed, rounds=10**9):
        self.speed, self.rounds, self.size, self.work = speed, rounds, 0, 0

    def round(self, master, width):
        if self.size == self.rounds:
            raise LimitError("full")
        self.size, self.work = self.size + 1, self.work + 100_000
        return 1 / (self.speed * self.size)


def run(monkeypatch, methods, rounds):
    monkeypatch.setattr(portfolio, "methods_for", lambda workspace: methods)
    turns = portfolio.Portfolio(SimpleNamespace(epsilon=1e-9))
    for _ in range(rounds):
        turns.round(None, 0)


@pytest.mark.parametrize(("speed", "share"), [(1, 1 / 9), (3, 8 / 9)])
def test_the_second_method_leads_only_if_it_is_clearly_better(speed, share, monkeypatch):
    second = StandIn(speed)
    run(monkeypatch, [StandIn(1), second], 900)
    assert second.size / 900 == pytest.approx(share, abs=0.01)


def test_the_search_ends_some_time_after_its_leader_is_full(monkeypatch):
    second = StandIn(1)
    with pytest.raises(LimitError, match="full"):
        run(monkeypatch, [StandIn(1, rounds=800), second], 10_000)
    assert 800 < second.size < 1200


def test_the_leader_goes_on_when_the_other_is_full(monkeypatch):
    first = StandIn(1)
    run(monkeypatch, [first, StandIn(1, rounds=5)], 2000)
    assert first.size == 2000 - 6
