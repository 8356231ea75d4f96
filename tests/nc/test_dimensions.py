"""Bounds on the dimension, against closed forms, explicit strategies and the unreduced span."""

import itertools
import math
import pickle

import cvxpy as cp
import numpy as np
import pytest
from nc.naive import solved
from nc.problems import chsh, heisenberg, two_parties

import cvxpy_symmetry as cs
from cvxpy_symmetry import bell, nc


def random_access_code(d, level="1+rM", **options):
    r, M = nc.projectors("r", d * d, party="S", rank=1), nc.measurements("M", [d, d], party="S", rank=1)
    tau, pairs = nc.State(tracial=True), itertools.product(range(d), repeat=2)
    success = sum(r[k] * (M[0][a] + M[1][b]) for k, (a, b) in enumerate(pairs)) / (2 * d)
    return nc.relax(cp.Maximize(tau(success)), level=level, dimension={"S": d}, **options), tau, r, M


@pytest.mark.parametrize("d", [2, 3, 5])
def test_the_random_access_code(d):
    relaxation, tau, r, M = random_access_code(d)
    assert max(relaxation.block_sizes) <= 5 and relaxation.status is None
    assert relaxation.solve() == pytest.approx((1 + d**-0.5) / 2, abs=1e-7) and relaxation.status == "optimal"
    assert tau(r[0]).value == pytest.approx(1 / d)
    # The optimal bases are unbiased. This moment is beyond the shortest rows.
    assert tau(r[0] * M[0][0] * M[1][0]).value == pytest.approx((1 + d**0.5) / (2 * d**2), abs=1e-4)
    assert f"order {2 * math.factorial(d) ** 2:,}" in str(relaxation) or d == 2
    assert "numerical" in str(relaxation) and "projective" in str(relaxation)


def test_the_symmetry_changes_no_value():
    reduced, whole = (random_access_code(2, 1, symmetry=each)[0] for each in ("auto", None))
    assert reduced.solve() == pytest.approx(whole.solve(), abs=1e-7) == pytest.approx(solved(whole.problem), abs=1e-6)
    assert max(reduced.block_sizes) < max(whole.block_sizes)


@pytest.mark.parametrize("symmetry", ["auto", None])
@pytest.mark.parametrize(("dimension", "value"), [({"A": 1}, 2), ({"A": 2, "B": 1}, 2), ({"A": 2}, 8**0.5)])
def test_one_party_is_bounded(dimension, value, symmetry):
    (A, B), psi = two_parties(), nc.State()
    relaxation = nc.relax(cp.Maximize(psi(chsh(A, B))), level="1+AB", dimension=dimension, symmetry=symmetry)
    assert relaxation.solve() == pytest.approx(value, abs=1e-7) == pytest.approx(psi(chsh(A, B)).value)


def test_a_party_without_a_bound_has_every_moment():
    (A, B), psi = two_parties((3, 2)), nc.State()
    bounded = nc.relax(cp.Maximize(psi(A[0][0] * B[0][0])), level="1+BB", dimension={"A": 1}, symmetry=None)
    alone = nc.relax(cp.Maximize(psi(B[0][0])), level=2, symmetry=None)
    assert bounded.problem.var_dict["coefficients"].size == alone.problem.variables()[0].size


def test_ranks_are_tried_once_for_each_orbit():
    """Burnside's count for the 16 relabellings of CHSH on the 81 choices."""
    (A, B), psi = two_parties(), nc.State()
    ranks = np.array(list(itertools.product(range(3), repeat=4)))
    choices = np.stack([ranks, 2 - ranks], axis=2).reshape(81, 8)
    elements = {tuple(range(8))}
    for _ in range(8):
        elements |= {tuple(g[list(h)]) for g in bell.chsh().symmetries().generators for h in elements}
    orbits = sum((choices[:, list(g)] == choices).all(axis=1).sum() for g in elements) // len(elements)
    report = str(nc.relax(cp.Maximize(psi(chsh(A, B))), level=1, dimension={"A": 2, "B": 2}))
    assert f"81 choices, of which the symmetry leaves {orbits} to solve" in report


def test_a_stated_rank_limits_the_symmetry():
    """Without the ranks, P and Q could be exchanged."""
    (P,), (Q,), tau = nc.projectors("P", 1, "S", rank=1), nc.projectors("Q", 1, "S", rank=3), nc.State(tracial=True)
    objective = cp.Minimize(tau(P + Q - 2 * P * Q))
    assert nc.relax(objective, level=2, dimension={"S": 4}).solve() == pytest.approx(1 / 2, abs=1e-7)
    with pytest.raises(cs.SymmetryError, match="dimensions and the ranks"):
        nc.relax(objective, level=2, dimension={"S": 4}, symmetry=[{P: Q, Q: P}]).solve()


@pytest.mark.parametrize("symmetry", ["auto", "stated"])
def test_parameters_and_duals(symmetry):
    """In dimension 1 the observables are signs, and no mixture of choices is allowed."""
    A, psi, least = nc.observables("A", 2), nc.State(), cp.Parameter()
    symmetry = [{A[0]: -A[0], A[1]: -A[1]}] if symmetry == "stated" else symmetry
    constraints = [psi(A[0]) >= -least, psi(A[0]) <= least]
    relaxation = nc.relax(cp.Maximize(psi(A[0] * A[1])), constraints, level=1, dimension={"A": 1}, symmetry=symmetry)
    for least.value, value, status in (0.5, -np.inf, "infeasible"), (2, 1, "optimal"):
        assert (relaxation.solve(), relaxation.status) == (pytest.approx(value), status)
    assert constraints[0].dual_value == pytest.approx(0, abs=1e-6)
    assert relaxation.sweep({least: [0.5, 1.5]}).values == pytest.approx([-np.inf, 1])
    assert pickle.loads(pickle.dumps(relaxation)).solve() == pytest.approx(1)


@pytest.mark.parametrize(("d", "value"), [(1, 1), (2, 2), (3, 3)])
def test_several_states_are_told_apart_in_enough_dimensions(d, value):
    (M,), states = nc.measurements("M", [3]), [nc.State() for _ in range(3)]
    objective = cp.Maximize(sum(psi(each) for psi, each in zip(states, M, strict=True)))
    assert nc.relax(objective, level=1, dimension={"M": d}).solve() == pytest.approx(value, abs=1e-6)


@pytest.mark.parametrize(("d", "value"), [(1, 0), (2, 2)])
def test_complex_moments_and_unitaries(d, value):
    (U, V), psi = nc.unitaries("U", 2), nc.State()
    relaxation = nc.relax(cp.Maximize(psi(1j * (U * V - V * U))), level=1, dimension={"U": d})
    assert relaxation.solve() == pytest.approx(value, abs=1e-6)


@pytest.mark.parametrize(("d", "value"), [(1, -np.inf), (2, 2**0.5)])
def test_constraints_on_operators(d, value):
    A, psi = nc.observables("A", 2), nc.State()
    relaxation = nc.relax(cp.Maximize(psi(sum(A))), [nc.zero(A[0] * A[1] + A[1] * A[0])], level=2, dimension={"A": d})
    assert relaxation.solve() == pytest.approx(value, abs=1e-5)


def test_known_matrices_and_spins_beside_a_bounded_party():
    A, psi, spins = nc.observables("A", 2), nc.State(), nc.paulis(2)
    z, x = nc.matrix(np.diag([1, -1]), "Bob"), nc.matrix([[0, 1], [1, 0]], "Bob")
    for d, value in (1, 2**0.5), (2, 2):
        steering = nc.relax(cp.Maximize(psi(A[0] * z + A[1] * x)), level=1, dimension={"A": d})
        assert steering.solve() == pytest.approx(value, abs=1e-6)
    energy = nc.relax(cp.Minimize(psi(heisenberg(spins) + A[0])), level=1, dimension={"A": 1})
    assert energy.solve() == pytest.approx(-7, abs=1e-6)


def test_bell_inequalities():
    assert bell.cglmp(3).quantum_bound("1+AB", dimension=2) == pytest.approx(1 / 2 + 3 / 2**0.5, abs=1e-6)
    assert bell.mermin(3).quantum_bound(2, dimension=(2, 2, 1)) == pytest.approx(8**0.5, abs=1e-6)
    tiny = bell.Inequality.from_collins_gisin(1e-9 * bell.chsh().to_collins_gisin(), 2)
    assert tiny.quantum_bound(1, tiny.symmetries(), dimension=2) == pytest.approx(1e-9 * 8**0.5, rel=1e-6)
    with pytest.raises(ValueError, match="found numerically"):
        bell.chsh().certified_bound(1, dimension=2)


def test_mistakes():
    A, psi = nc.measurements("A", [2, 3], rank=1), nc.State()
    many, (c,) = nc.observables("B", 20), nc.fermions(1)
    for polynomial, dimension, message in (
        (A[0][0], 2, "dictionary from parties"),
        (A[0][0], {"S": 2}, "can have one: A"),
        (A[0][0], {"A": 0}, "at least 1"),
        (A[0][0], {"A": 2}, "A1 has 3 projectors of rank 1"),
        (many[0], {"B": 2}, "can be chosen in 3,486,784,401 ways"),
        (many[0] * c, {"B": 2}, "beside the fermions"),
    ):
        with pytest.raises((TypeError, ValueError), match=message):
            nc.relax(cp.Maximize(psi(polynomial)), level=1, dimension=dimension)
    with pytest.raises(ValueError, match="found numerically"):
        random_access_code(2)[0].certified_bound()
