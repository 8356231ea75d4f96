"""What happens when the search is cut short, fails or cannot start."""

import itertools
import math
import subprocess
import sys
import time
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.sparse as sp

import cvxpy_symmetry as cs
from cvxpy_symmetry.conic.program import Cone, ConicProgram, Kind
from cvxpy_symmetry.reduction.detection import backtracking, bliss, budget, detect, generators, search
from cvxpy_symmetry.reduction.detection.graph import SimpleGraph


def rings(*sizes):
    """The largest eigenvalue of a union of cycles."""
    adjacent = sp.block_diag([np.roll(np.eye(size), 1, axis=0) for size in sizes]).toarray()
    cone = Cone(Kind.PSD, len(adjacent))
    rows = cone.packing.pack(np.array([adjacent + adjacent.T, np.eye(len(adjacent))])).T
    return ConicProgram(np.array([0.0, 1.0]), sp.csr_array(rows), (cone,))


def assert_group(graph, order):
    found = search.search(graph, float("inf"))
    assert found.order == order
    for moved, targets in found.generators:
        images = np.arange(len(graph.colours))
        images[moved] = targets
        assert set(map(frozenset, images[graph.edges].T)) == set(map(frozenset, graph.edges.T))


@pytest.fixture
def worker(monkeypatch, tmp_path, bliss_only):
    """Replace the searching process by a script."""

    def install(source):
        (tmp_path / "worker.py").write_text(source)
        monkeypatch.setattr(bliss, "__file__", str(tmp_path / "worker.py"))
        monkeypatch.setattr(budget, "_LARGEST_SAFE_GRAPH", 0)

    return install


def test_own_process_gives_the_same_group(monkeypatch, bliss_only):
    here = detect(rings(5, 7, 5))
    monkeypatch.setattr(budget, "_LARGEST_SAFE_GRAPH", 0)
    apart = detect(rings(5, 7, 5), budget=float("inf"))
    assert apart.order == here.order == 10 * 14 * 10 * 2
    assert np.array_equal(apart.actions[0,], here.actions[0,])


def test_no_budget_still_finds_the_blocks():
    found = detect(rings(5, 7), budget=0)
    assert (found.complete, found.trivial, found.order) == (False, False, 1)
    assert found.actions[0,][1].tolist() == [[1] * 5 + [-1] * 7]


def test_a_search_cut_short_keeps_its_subgroup(monkeypatch, backtracking_only):
    """The clock stands still for some rounds of refinement, and then the time is over."""
    program, orders = rings(*[4] * 5), []
    monkeypatch.setattr(generators, "_MANY", 100)
    for rounds in (0, 50, 90, 130, 170, 10_000):
        clock = itertools.chain([0] * rounds, itertools.repeat(math.inf))
        monkeypatch.setattr(backtracking, "time", SimpleNamespace(monotonic=clock.__next__))
        found = detect(program)
        (images, signs), orders = found.actions[0,], [*orders, found.order]
        assert found.complete == (rounds == 10_000)
        assert cs.SignedPermutationGroup([*images, range(20)], [*signs, [-1] * 20]).order == found.order * 2**5
    assert orders == sorted(orders) and len(set(orders)) > 3
    assert orders[-1] == 8**5 * math.factorial(5)


def test_backtracking_goes_on_if_bliss_runs_out(monkeypatch, bliss_only):
    monkeypatch.setattr(search, "run_bliss", lambda jobs, deadline: [None] * len(jobs))
    found = detect(rings(7))
    assert (found.complete, found.order) == (True, 14)


def test_isomorphic_components_are_matched():
    """Two hexagons with a chord, numbered differently, and one whose chord is shorter."""
    hexagon = np.array([range(6), np.roll(range(6), 1)])
    edges = [np.column_stack([hexagon, chord]) + 6 * k for k, chord in enumerate([(0, 3), (1, 4), (0, 2)])]
    graph = SimpleGraph(np.zeros(18, np.uint64), np.hstack(edges))
    assert_group(graph, 4 * 4 * 2 * 2)


def test_endless_search_is_stopped(worker):
    worker("import time; time.sleep(1000)")
    assert budget.run_bliss([(b"0000", b"", None)], time.monotonic() + 0.2) == [None]


def test_interrupt_ends_the_process(worker, monkeypatch):
    worker("import time; time.sleep(1000)")
    started = []

    def interrupt(process, *arguments, **options):
        started.append(process)
        raise KeyboardInterrupt

    monkeypatch.setattr(subprocess.Popen, "communicate", interrupt)
    with pytest.raises(KeyboardInterrupt):
        detect(rings(7))
    assert started[0].returncode not in (None, 0)


def test_failed_process_is_reported(worker):
    worker("raise MemoryError('no room')")
    with pytest.raises(RuntimeError, match="no room"):
        detect(rings(7))


def test_false_automorphism_is_caught(monkeypatch, bliss_only):
    monkeypatch.setattr(search, "run_bliss", lambda *_: [(0, list(range(7)), 2, [([0, 1], [1, 0])])])
    with pytest.raises(RuntimeError, match="fails on the problem's data"):
        detect(rings(7))


def test_missing_igraph_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "igraph", None)
    with pytest.raises(ImportError, match="'auto'"):
        detect(rings(7))


@pytest.mark.parametrize("seconds", [-1, float("nan"), None, "60"])
def test_bad_budget(seconds):
    with pytest.raises(ValueError, match="number of seconds"):
        detect(rings(7), seconds)


def test_own_process_matches_isomorphic_components(monkeypatch):
    """It loads only igraph's core. A path of five vertices is numbered in two ways."""
    monkeypatch.setattr(budget, "_LARGEST_SAFE_GRAPH", 0)
    paths = np.array([[0, 1, 2, 3, 4], [7, 5, 9, 6, 8]])
    graph = SimpleGraph(np.zeros(10, np.uint64), np.array([paths[:, :-1].ravel(), paths[:, 1:].ravel()]))
    assert_group(graph, 2 * 2 * 2)
