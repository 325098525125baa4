import pytest

from memdp_storm.solvers.value import portfolio
from memdp_storm.solvers.value.interpolation.method import InterpolationMethod
from memdp_storm.solvers.value.lattice.method import LatticeMethod

METHODS = {"interpolation": InterpolationMethod, "lattice": LatticeMethod}


@pytest.fixture(params=METHODS)
def each_method(request, monkeypatch):
    """Runs the test with each method alone, so that neither hides the other's faults."""
    monkeypatch.setattr(portfolio, "methods_for", lambda workspace: [METHODS[request.param](workspace)])
