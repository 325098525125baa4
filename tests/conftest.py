"""Spot can't be installed everywhere. Without it, the tests that turn out to need it are skipped."""

from importlib.util import find_spec

import pytest


@pytest.fixture(autouse=find_spec("spot") is None)
def skip_if_spot_is_needed(request, monkeypatch):
    if "without_spot" not in request.node.name:
        monkeypatch.setattr("memdp_storm.automata.translation._require_spot", lambda *_: pytest.skip("needs Spot"))
