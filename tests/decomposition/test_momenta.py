"""The decomposition by momenta, against the dense one and against character theory."""

from collections import Counter

import numpy as np
import pytest

import cvxpy_symmetry as cs
from cvxpy_symmetry import memory
from cvxpy_symmetry.decomposition import signed


def torus(side):
    sites = np.arange(side**2).reshape(side, side)
    return cs.PermutationGroup([np.roll(sites, (1, 1), (0, 1)).ravel(), sites.T.ravel()])


def quaternions_on_rings(rings=3, length=5):
    """i and j multiply a quaternion on each site, and the rings turn together."""
    sites = np.arange(rings * length)
    turned = 4 * (sites // length * length + (sites + 1) % length)[:, None] + np.arange(4)
    images = [(4 * sites[:, None] + units).ravel() for units in ([1, 0, 3, 2], [2, 3, 0, 1])]
    signs = [np.tile(each, len(sites)) for each in ([1, -1, 1, -1], [1, -1, -1, 1], [1, 1, 1, 1])]
    return cs.SignedPermutationGroup([*images, turned.ravel()], signs)


def uneven_cycles():
    """Cycles of 1, 2, 3 and 6 points, of which two come back negated."""
    images = [0, 2, 1, 4, 5, 3, 7, 8, 9, 10, 11, 6]
    return cs.SignedPermutationGroup([images], [[-1, 1, 1, 1, -1, 1, 1, 1, 1, 1, 1, 1]])


def shapes(decomposition):
    return list(zip(decomposition.dimensions, decomposition.multiplicities, decomposition.types, strict=True))


@pytest.mark.parametrize(
    "build",
    [lambda: cs.CyclicGroup(12), lambda: cs.DihedralGroup(9), lambda: torus(6), quaternions_on_rings, uneven_cycles],
)
def test_it_is_the_dense_decomposition(build, monkeypatch):
    dense = cs.decompose(build())
    monkeypatch.setattr(signed, "_MOMENTA_FROM", 0)
    monkeypatch.setattr(signed, "_MOMENTA_MUST_SAVE", 0)
    found = cs.decompose(build())
    assert isinstance(found._commutant, signed.MomentumCommutant)
    assert shapes(found) == shapes(dense)
    first, second = np.random.default_rng(0).standard_normal((2, found.size, found.size))
    assert np.allclose(found.project(first), dense.project(first), atol=1e-11)
    first, second = dense.project(first), dense.project(second)
    for left, right, product in zip(*map(found.to_blocks, (first, second, first @ second)), strict=True):
        assert np.allclose(left @ right, product, atol=1e-10)
    assert np.allclose(found.U @ found.U.T, np.eye(found.size), atol=1e-10)
    for component, block in zip(found.components, found.to_blocks(first), strict=True):
        assert np.allclose(component.vectors.conj().T @ first @ component.vectors, block, atol=1e-10)


def test_many_points_need_no_dense_matrix(monkeypatch):
    """Each of 30 rings of 100 sites has every momentum once: 0 and pi alone, and the others in pairs."""
    monkeypatch.setattr(memory, "memory_limit", lambda: 2e8)
    sites = np.arange(3000).reshape(30, 100)
    found = cs.decompose(cs.PermutationGroup([np.roll(sites, 1, 1).ravel(), sites[:, ::-1].ravel()]))
    assert Counter(shapes(found)) == {(1, 30, "real"): 2, (2, 30, "real"): 49}
