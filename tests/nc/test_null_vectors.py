"""Problems without an interior."""

import math
from types import SimpleNamespace

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from nc.naive import solved
from nc.problems import HARDY, chsh, hardy_zeros, heisenberg, two_parties

from cvxpy_symmetry import nc
from cvxpy_symmetry.nc.moments import zero_probabilities


def margin(relaxation):
    """The largest t with M >= t for every matrix M. It is 0 if there is no interior."""
    t, constraints = cp.Variable(), relaxation.problem.constraints
    shifted = [each.expr >> t * np.eye(each.shape[0]) if isinstance(each, cp.PSD) else each for each in constraints]
    return cp.Problem(cp.Maximize(t), shifted).solve(symmetry="auto")


def assert_optimum(relaxation, value, tolerance=1e-7):
    assert relaxation.solve() == pytest.approx(value, abs=tolerance)
    assert relaxation.status == "optimal"


@pytest.mark.parametrize("symmetry", ["auto", None])
@pytest.mark.parametrize("level", [2, 3, 4])
def test_hardy(level, symmetry):
    (A, B), psi = two_parties(), nc.State()
    never = [psi(p) == 0 for p in hardy_zeros(A, B)]
    relaxation = nc.relax(cp.Maximize(psi(A[0][0] * B[0][0])), never, level=level, symmetry=symmetry)
    assert_optimum(relaxation, HARDY)
    assert psi(hardy_zeros(A, B)).value == pytest.approx(np.zeros(3), abs=1e-9)
    assert margin(relaxation) > 1e-4


FORMS = {
    "sum": lambda psi, zeros: [psi(sum(zeros)) == 0],
    "weighted sum": lambda psi, zeros: [psi(zeros[0] + 30 * zeros[1]) + 0.01 * psi(zeros[2]) <= 0],
    "array": lambda psi, zeros: [psi(zeros) <= 0],
    "complement": lambda psi, zeros: [psi(1 - p) >= 1 for p in zeros],
    "small units": lambda psi, zeros: [1e-9 * psi(p) == 0 for p in zeros],
    "through a variable": lambda psi, zeros: [psi(zeros) <= (t := cp.Variable()), t == 0],
    "annihilates": lambda psi, zeros: [psi.annihilates(p) for p in zeros],
    "annihilates, in any units": lambda psi, zeros: map(psi.annihilates, np.array([1e-12, 1j, 1e12]) * zeros),
    "maximum": lambda psi, zeros: [cp.max(psi(zeros)) <= 0],
}


@pytest.mark.parametrize("form", FORMS)
def test_ways_to_say_that_probabilities_are_zero(form):
    (A, B), psi = two_parties(), nc.State()
    relaxation = nc.relax(cp.Maximize(psi(A[0][0] * B[0][0])), FORMS[form](psi, hardy_zeros(A, B)), level=2)
    assert len(relaxation.words) < 13
    assert_optimum(relaxation, HARDY)
    assert solved(relaxation.problem) == pytest.approx(HARDY, abs=1e-5)


@pytest.mark.parametrize("sign", [1, -1])
def test_perfect_correlation(sign):
    A, B, psi = nc.observables("A", 2), nc.observables("B", 2), nc.State()
    value = A[0] * (B[0] + B[1]) + A[1] * (B[0] - B[1])
    relaxation = nc.relax(cp.Maximize(sign * psi(value)), [psi(A[0] * B[0]) == sign], level=2)
    assert_optimum(relaxation, 2.5)
    assert margin(relaxation) > 1e-4


def test_equal_outcomes_of_larger_measurements():
    (A, B), psi = two_parties([3, 3]), nc.State()
    agree = psi(sum(a * b for a, b in zip(A[0], B[0], strict=True))) == 1
    relaxation = nc.relax(cp.Maximize(psi((A[0][0] - B[0][0]) * A[1][0] + A[1][1])), [agree], level="1+AB")
    assert_optimum(relaxation, 1)
    assert margin(relaxation) > 1e-4


def test_zeros_that_several_states_share():
    (A, B), states = two_parties(), [nc.State(normalised=False) for _ in range(2)]
    never = [sum(psi(p) for psi in states) == 0 for p in hardy_zeros(A, B)]
    objective = cp.Maximize(states[0](A[0][0] * B[0][0]) + 2 * states[1](A[0][0] * B[0][0]))
    relaxation = nc.relax(objective, [*never, states[0](1) == 0.75, states[1](1) == 0.25], level=2)
    assert_optimum(relaxation, 1.25 * HARDY)
    assert margin(relaxation) > 1e-4


@pytest.mark.parametrize("is_trusted", [False, True])
def test_zero_probabilities_beside_known_matrices(is_trusted):
    (A, B), psi, plus = two_parties(), nc.State(), nc.matrix(np.ones((2, 2)) / 2, "R")
    if is_trusted:
        A = [[p, 1 - p] for p in (nc.matrix(np.diag([1, 0]), "R"), plus)]
    objective = cp.Maximize(psi(A[0][0] * B[0][0] * (1 if is_trusted else plus)))
    relaxation = nc.relax(objective, [psi(p) == 0 for p in hardy_zeros(A, B)], level=2)
    typed = nc.relax(objective, map(psi.annihilates, hardy_zeros(A, B)), level=2)
    assert len(relaxation.words) == len(typed.words)
    assert_optimum(relaxation, typed.solve() if is_trusted else HARDY, 1e-6)


def test_a_state_of_weight_zero():
    (A, B), states = two_parties(), [nc.State(normalised=False) for _ in range(2)]
    weights = [states[0](1) == 1, states[1](1) == 0]
    assert_optimum(nc.relax(cp.Maximize(sum(psi(chsh(A, B)) for psi in states)), weights, level=1), math.sqrt(8))


@pytest.mark.parametrize("small", [1e-6, 1e-9, 1e-11])
def test_a_small_probability_is_not_zero(small):
    (A, B), psi = two_parties(), nc.State()
    objective, (first, second, third) = cp.Maximize(psi(A[0][0] * B[0][0])), hardy_zeros(A, B)

    def rows(*constraints):
        return len(nc.relax(objective, constraints, level=2).words)

    assert rows(psi(first) == small) == rows(psi(first) <= small) == 13
    # True zeros beside it do not hide it, and are still found unless it is tiny.
    assert rows(psi(first) == small, psi(second) == 0) in ([12] if small >= 1e-9 else [12, 13])
    assert rows(psi(first) == small, psi(second + 1e-5 * third) == 0) >= rows(psi(second + third) == 0)


def test_the_linear_program_is_not_trusted(monkeypatch):
    """Within its tolerance, it may cancel a small probability by a negative weight."""
    squares = sp.csr_array([[0.0, 1], [1, 0]])
    weights = np.array([1, 0, 0, -1e-9, -1])
    monkeypatch.setattr(zero_probabilities, "linprog", lambda *_, **__: SimpleNamespace(x=weights))
    assert not zero_probabilities.vanishing(squares, sp.csr_array([[-1e-9, 1]]), squares[:0]).any()
    weights[3] = 0
    assert zero_probabilities.vanishing(squares, squares[:1], squares[:0]).tolist() == [True, False]


def test_a_small_probability_moves_the_value_by_its_square_root():
    (p, q), psi = nc.projectors("P", 2), nc.State()
    relaxation = nc.relax(cp.Maximize(psi(p * q * (1 - p))), [psi(p) <= 1e-6], level=2)
    assert relaxation.solve() == pytest.approx(1e-3 / 2, rel=1e-2)


def test_a_parameter_that_is_zero_at_first_is_no_zero_probability():
    (A, B), psi, t = two_parties(), nc.State(), cp.Parameter(value=0.0)
    relaxation = nc.relax(cp.Maximize(psi(A[0][0] * B[0][0])), [psi(A[0][0]) <= t], level=1)
    t.value = 1
    assert relaxation.solve() == pytest.approx(1, abs=1e-6)


@pytest.mark.parametrize("size", [1e-12, 1, 1e12])
def test_the_size_of_a_relation_does_not_matter(size):
    (x, y, z), psi = nc.observables("X", 3), nc.State()
    for constraint in nc.zero(size * (x + y + z)), psi.annihilates(size * (x + y + z)):
        relaxation = nc.relax(cp.Maximize(psi(x * y + y * z + 3 * z * x)), [constraint], level=2)
        assert_optimum(relaxation, -2.5, 1e-6)
        assert relaxation.problem.solve(solver="CLARABEL") == pytest.approx(-2.5, abs=1e-6)


@pytest.mark.parametrize("small", [1e-3, 1e-7])
def test_relations_that_nearly_agree_both_hold(small):
    (x, y), psi = nc.observables("X", 2), nc.State()
    both = [psi.annihilates(x - 1), psi.annihilates(x - 1 + small * (y - 1))]
    assert_optimum(nc.relax(cp.Minimize(psi(y)), both, level=1), 1, 1e-6)


def test_localising_matrices_lose_their_kernel_too():
    (p, q), psi = nc.projectors("P", 2), nc.State()
    relaxation = nc.relax(cp.Minimize(psi(p * q + q * p)), [nc.positive(p), nc.positive(q * p * q)], level=3)
    assert_optimum(relaxation, -1 / 4, 1e-6)
    assert margin(relaxation) > 1e-4


def test_no_common_kernel_is_left_with_a_fixed_number_of_particles():
    c, psi = nc.fermions(4), nc.State()
    hopping = sum(c[k].H * c[k - 1] for k in range(4))
    relaxation = nc.relax(cp.Minimize(psi(hopping)), [psi.annihilates(sum(a.H * a for a in c) - 2)], level=2)
    assert_optimum(relaxation, -1, 1e-6)
    assert margin(relaxation) > 1e-4


def test_the_plain_problem_has_no_dependent_equalities():
    """Clarabel fails on them."""
    (A, B), psi = two_parties(), nc.State()
    relaxation = nc.relax(cp.Maximize(psi(A[0][0] * B[0][0])), [psi(hardy_zeros(A, B)) == 0], level=2)
    assert relaxation.problem.solve(solver="CLARABEL") == pytest.approx(HARDY, abs=1e-7)
    assert (relaxation.status, relaxation.value) == ("optimal", relaxation.problem.value)


@pytest.mark.parametrize("flux", [0.0, 0.3])
def test_a_large_matrix_is_padded_and_keeps_its_value(flux):
    """Three free fermions on a ring of eight sites fill its lowest levels."""
    c, psi = nc.fermions(8), nc.State()
    hopping = np.exp(1j * flux) * sum(c[k - 1].H * c[k] for k in range(8))
    filling = psi.annihilates(sum(mode.H * mode for mode in c) - 3)
    relaxation = nc.relax(cp.Minimize(psi(-hopping - hopping.H)), [filling], level=2)
    assert_optimum(relaxation, np.sort(-2 * np.cos(np.arange(8) * np.pi / 4 + flux))[:3].sum(), 1e-6)
    assert relaxation.reduced.summary()["before"]["matrix sizes"] == [len(relaxation.words) + 1]
    assert (relaxation.problem.status, relaxation.problem.value) == ("optimal", relaxation.value)
    assert max(np.max(each.violation()) for each in relaxation.problem.constraints) < 1e-6


def test_complex_null_vectors_are_padded():
    """The ring of six spins has a singlet for its ground state, and level 2 is exact there."""
    sites, psi = nc.paulis(6), nc.State()
    singlet = [psi.annihilates(sum(site[axis] for site in sites)) for axis in range(3)]
    relaxation = nc.relax(cp.Minimize(psi(heisenberg(sites))), singlet, level=2)
    assert_optimum(relaxation, -4 - 2 * math.sqrt(13), 1e-6)
    assert relaxation.reduced.summary()["before"]["matrix sizes"] == [154]
