"""Operators from flat moment matrices, checked by multiplying them."""

import cvxpy as cp
import numpy as np
import pytest
from nc.problems import HARDY, chsh, hardy_zeros, heisenberg, two_parties

from cvxpy_symmetry import nc
from cvxpy_symmetry.nc.orbits import reduced


def mean(found, psi, matrix):
    return np.vdot(found[psi], matrix @ found[psi]).real


@pytest.mark.parametrize("least_for_orbits", [0, 1000])
def test_chsh(least_for_orbits, monkeypatch):
    monkeypatch.setattr(reduced, "BY_ORBITS_FROM", least_for_orbits)
    A, B, psi = nc.observables("A", 2), nc.observables("B", 2), nc.State()
    relaxation = nc.relax(cp.Maximize(psi(A[0] * (B[0] + B[1]) + A[1] * (B[0] - B[1]))), level=2)
    found = relaxation.realisation()
    (a, b), (c, d) = ([found[each] for each in party] for party in (A, B))
    assert found.dimension == 4 and mean(found, psi, a @ (c + d) + b @ (c - d)) == pytest.approx(8**0.5)
    assert np.allclose([a @ a - np.eye(4), a @ c - c @ a, a @ b + b @ a, a - a.conj().T], 0, atol=1e-6)
    assert np.allclose(found[A[0] * B[1] - 2], a @ d - 2 * np.eye(4))
    assert ("flat, of rank 4, so the bound is attained" in str(relaxation)) == bool(least_for_orbits)


def test_the_rank_is_that_of_the_mixture_of_all_optima():
    (x, y), psi = nc.variables("x", 2), nc.State()
    found = nc.relax(cp.Maximize(psi(x * y)), [nc.positive(2 - x * x - y * y)], level=2).realisation()
    assert np.linalg.eigvalsh(found[x]) == pytest.approx([-1, 1], abs=1e-4) and np.allclose(found[x - y], 0, atol=1e-4)


def test_complex_moments_null_vectors_and_known_matrices():
    (A, B), psi, spins = two_parties(), nc.State(), nc.paulis(2)
    event, energy = A[0][0] * B[0][0], heisenberg(spins)
    steering = (2 * A[0][0] - 1) * nc.matrix(np.diag([1, -1]), "R") + (2 * A[1][0] - 1) * nc.matrix(
        [[0, 1], [1, 0]], "R"
    )
    for polynomial, zeros, value in (-energy, [], 6), (event, hardy_zeros(A, B), HARDY), (steering, [], 2):
        found = nc.relax(cp.Maximize(psi(polynomial)), [psi(p) == 0 for p in zeros], level=3).realisation()
        assert mean(found, psi, found[polynomial]) == pytest.approx(value, abs=1e-4) and found.error < 1e-3


def test_several_states_get_a_summand_each():
    (X,), up, down = nc.observables("X", 1), nc.State(), nc.State(normalised=False)
    found = nc.relax(cp.Maximize(up(X) - down(X)), [down(1) == 4], level=1).realisation()
    assert (mean(found, up, found[X]), mean(found, down, found[X])) == pytest.approx((1, -4), abs=1e-6)


def test_a_bound_that_is_not_attained_is_not_flat():
    (A, B), psi = two_parties(), nc.State()
    relaxation = nc.relax(cp.Minimize(psi(A[0][0] * B[0][0])), level=1)
    with pytest.raises(ValueError, match="not flat"):
        relaxation.realisation()
    assert relaxation.value == pytest.approx(-1 / 8) and "attained" not in str(relaxation)
    with pytest.raises(ValueError, match="status infeasible"):
        nc.relax(cp.Minimize(0), [psi(chsh(A, B)) >= 3], level=1).realisation()


def test_small_units_do_not_pass_for_a_lower_rank():
    (x, y), psi = nc.variables("x", 2), nc.State()
    relaxation = nc.relax(cp.Maximize(psi(1e4 * x * y)), [nc.positive(1e-4 - x * x - y * y)], level=2)
    assert relaxation.solve() == pytest.approx(0.5, abs=1e-6) and "of rank 1" not in str(relaxation)
