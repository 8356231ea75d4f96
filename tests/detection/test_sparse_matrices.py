"""A sparse matrix costs its nonzeros, in detection and in the decomposition of its signs."""

import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp

import cvxpy_symmetry as cs
from cvxpy_symmetry.conic.program import Cone, ConicProgram, Kind
from cvxpy_symmetry.decomposition import coordinate_blocks
from cvxpy_symmetry.reduction.detection import core_search, detect, refinement


def max_cut(side, first, second, weights):
    """Minimise sum(y) with Diag(y) + W >> 0."""
    cone, steps = Cone(Kind.PSD, side), np.arange(side)
    rows = cone.packing.real_index(np.append(first, steps), np.append(second, steps))
    data = np.append(weights, np.ones(side)), (rows, np.append(np.zeros_like(first), 1 + steps))
    return ConicProgram(np.append(0.0, np.ones(side)), sp.csr_array(data, (cone.length, 1 + side)), (cone,))


def torus(length):
    sites = np.arange(length**2).reshape(length, length)
    return np.tile(sites.ravel(), 2), np.append(np.roll(sites, 1, axis=0), np.roll(sites, 1, axis=1))


def test_isolated_vertices_are_split_off_and_not_permuted():
    first, second = torus(54)
    program = max_cut(54**2 + 4, first, second, np.random.default_rng(0).random(len(first)))
    tracemalloc.start()
    found = detect(program)
    group = cs.SignedPermutationGroup(*found.actions[0,])
    multiplicities = cs.decompose(group).multiplicities
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 3 * program.rows.shape[0]
    assert found.order == 24 and multiplicities == (1, 1, 1, 1, 54**2)
    assert [indices[0] for indices in coordinate_blocks(group.natural)] == [*range(54**2, 54**2 + 4), 0]


def test_spin_glass_needs_no_search(monkeypatch):
    monkeypatch.setattr(core_search, "_search", None)
    first, second = torus(20)
    assert detect(max_cut(400, first, second, np.random.default_rng(0).choice([1, -1], 800))).trivial


@pytest.mark.parametrize("seed", range(4))
def test_closed_walks_keep_every_symmetry(seed, monkeypatch):
    """The couplings have period 4, which random signs on the sites hide."""
    rng, (first, second) = np.random.default_rng(seed), torus(12)
    signs = rng.choice([1, -1], 144)
    weights = np.tile(rng.choice([1, -1], (2, 4, 4)), (1, 3, 3)).ravel() * signs[first] * signs[second]
    program = max_cut(144, first, second, weights)
    found = detect(program)
    monkeypatch.setattr(refinement, "_WALKS_PER_INDEX", 0)
    assert found.order == detect(program).order >= 9
