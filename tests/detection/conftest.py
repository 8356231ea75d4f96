import math

import igraph  # noqa: F401 (once it is loaded, small graphs need no process of their own)
import pytest

from cvxpy_symmetry.reduction.detection import budget, core_search


@pytest.fixture
def bliss_only(monkeypatch):
    monkeypatch.setattr(core_search, "_ROUND", math.inf)
    monkeypatch.setattr(budget, "_LARGEST_SAFE_GRAPH", 10_000)


@pytest.fixture
def backtracking_only(monkeypatch):
    monkeypatch.setattr(core_search, "_PROCESS", math.inf)


@pytest.fixture(params=["bliss_only", "backtracking_only"])
def each_search(request):
    request.getfixturevalue(request.param)
