"""Every kind of invariant problem is reduced, and matches the plain solve in value, point and duals."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.linalg
import scipy.stats
from optimality import assert_solved

import cvxpy_symmetry as cs

N = 6
RING = cs.CyclicGroup(N)
SHIFT = np.roll(np.eye(N), 1, axis=0)
COST = scipy.linalg.circulant([0.3, -1, 0.4, 0.7, 0.4, -1])
SKEW = scipy.linalg.circulant([0.2, 1, -0.5, 0, 0.3, 0.1])
NEXT = (np.arange(N) + 1) % N
WEIGHTS = np.array([1, 1e-3, 7, 250, 0.3, 2])


def linear(X):
    return cp.sum(cp.multiply(COST, X))


def window(X, start, width=3):
    index = (start + np.arange(width)) % N
    return X[index][:, index]


def with_vector(build):
    return lambda X: build(X, cp.Variable(N))


def with_matrix(build):
    return lambda X: build(X, cp.Variable((N, N), symmetric=True))


# Each gives a cost and constraints on a PSD matrix of unit trace.
ON_A_RING = {
    "rescaled rows": lambda X: (linear(X), [WEIGHTS[i] * X[i, NEXT[i]] <= WEIGHTS[i] * 0.05 for i in range(N)]),
    "repeated rows": lambda X: (linear(X), [X[range(N), NEXT] <= 0.05, 3 * X[0, 1] <= 0.15, X[1, 0] <= 0.05]),
    "rounding error in the data": lambda X: (
        linear(X) + cp.norm1(cp.hstack([X[range(N), NEXT], 1e-17 * X[0, 0]])),
        [1e-17 * X[0, 1] <= 1, cp.SOC(cp.trace(X), cp.hstack([1e-17 * X[0, 2], cp.sum(X)]))],
    ),
    "rounding error beside a fixed variable": lambda X: ((t := cp.Variable()) + 1e-16 * X[0, 1], [t >= linear(X)]),
    "rows of rounding error": lambda X: (linear(X), [1e-17 * X[0, 1] == 0, 1e-16 * X[0, 2] >= 1e-17]),
    "equality repeated with rounding error": with_vector(
        lambda X, y: (linear(X) + cp.sum(y), [y + 3 * cp.diag(X) == 1, (1 + 2e-12) * y + 3 * cp.diag(X) == 1])
    ),
    "helpers with different origins": with_vector(
        lambda X, y: (linear(X) + 0.3 * cp.sum(y), [y + WEIGHTS >= X[range(N), NEXT], y + WEIGHTS >= 0])
    ),
    "rescaled norms of differences": lambda X: (
        linear(X),
        [cp.norm(WEIGHTS[i] * (X[i] - X[NEXT[i]][NEXT])) <= WEIGHTS[i] for i in range(N)],
    ),
    "mixed equalities": lambda X: (linear(X), [np.triu(np.ones((N, N))) @ (cp.sum(X, axis=0) - 0.1) == 0]),
    "redundant equalities": lambda X: (linear(X), [cp.sum(X, axis=0) == 0.1, cp.sum(X) == 0.6, X == X.T]),
    "row invariant only given the trace": lambda X: (
        linear(X) + cp.trace(X[1:, 1:]) + X[0, 0],
        [X[range(1, N), NEXT[1:]] <= 0.05, X[0, 1] + cp.trace(X) <= 1.05],
    ),
    "ties with a constant": with_vector(lambda X, y: (linear(X) + cp.sum_squares(y), [y == 1 - 2 * X[range(N), NEXT]])),
    "helper in inequalities": with_vector(lambda X, y: (linear(X) + 0.3 * cp.sum(y), [y >= X[range(N), NEXT], y >= 0])),
    "rescaled helpers": with_vector(
        lambda X, y: (linear(X) + 0.3 * WEIGHTS @ y, [cp.multiply(WEIGHTS, y) >= X[range(N), NEXT], y >= 0])
    ),
    "helper in equalities": with_vector(lambda X, y: (linear(X) + cp.norm(y - 1), [y == cp.sum(X, axis=0)])),
    "helpers that are not unique": with_vector(
        lambda X, y: (linear(X), [y - y[NEXT] + cp.diag(X) + X[range(N), NEXT] == 0.2])
    ),
    "helper matrix": with_matrix(lambda X, Y: (linear(X) + cp.trace(Y), [Y >> X - 0.1 * COST, Y >> 0.05 * np.eye(N)])),
    "norms of rows": lambda X: (linear(X), [cp.norm(X[i]) <= 0.25 for i in range(N)]),
    "rescaled and repeated cones": lambda X: (
        linear(X),
        [cp.SOC(cp.Constant(0.25 * WEIGHTS[i]), WEIGHTS[i] * X[i]) for i in (*range(N), 2)],
    ),
    "rescaled and repeated norms": lambda X: (
        linear(X),
        [cp.norm(WEIGHTS[i] * X[i]) <= 0.25 * WEIGHTS[i] for i in (*range(N), 2)],
    ),
    "cones that are alike only given the trace": lambda X: (
        linear(X),
        [cp.norm(X[i] + i * (cp.trace(X) - 1)) <= 0.25 for i in range(N)],
    ),
    "cones that differ in the sign of a constant": lambda X: (
        (t := cp.Variable()) + linear(X),
        [cp.SOC(cp.Constant(2), cp.hstack([t + side, 1])) for side in (-1, 1)],
    ),
    "matrices that differ in the sign of a constant": lambda X: (
        (t := cp.Variable()) + linear(X),
        [cp.bmat([[2, t + side], [t + side, 2]]) >> 0 for side in (-1, 1)],
    ),
    "vectorised cones": lambda X: (linear(X), [cp.SOC(cp.diag(X) + 0.1, X @ SKEW, axis=1)]),
    "cone at its apex": lambda X: (linear(X) + 5 * cp.sum(cp.norm(X - np.eye(N) / N, axis=0)), []),
    "least squares": lambda X: (cp.sum_squares(X @ SKEW - COST), []),
    "quadratic form": lambda X: (linear(X) + cp.quad_form(X[range(N), NEXT], SKEW @ SKEW.T) * 9, []),
    "entropy": lambda X: (linear(X) - cp.sum(cp.entr(X + 0.2)), []),
    "exponential cones": with_vector(
        lambda X, y: (linear(X) + cp.sum(y), [cp.ExpCone(9 * X[range(N), NEXT], np.ones(N), y)])
    ),
    "power cones": with_vector(
        lambda X, y: (linear(X) - cp.sum(y), [cp.PowCone3D(cp.diag(X), 0.2 - X[range(N), NEXT], y, 0.3)])
    ),
    "log-sum-exp": lambda X: (linear(X) + cp.log_sum_exp(9 * X), []),
    "geometric mean": lambda X: (linear(X) - cp.geo_mean(0.2 - X[range(N), NEXT]), []),
    "p-norm": lambda X: (linear(X) + 3 * cp.pnorm(cp.vec(X, order="C"), 3), []),
    "maximum and huber": lambda X: (linear(X) + cp.max(X - COST) + cp.sum(cp.huber(5 * X, 0.3)), []),
    "largest entries": lambda X: (linear(X) + cp.sum_largest(cp.vec(X, order="C"), 8), []),
    "permuted submatrices": lambda X: (linear(X), [window(X, i) << 0.25 * np.eye(3) for i in range(N)]),
    "permuted submatrices in sorted order": lambda X: (
        linear(X),
        [
            WEIGHTS[i] * X[s][:, s] << WEIGHTS[i] * 0.25 * np.eye(3)
            for i in range(N)
            for s in [sorted([i, (i + 1) % N, (i + 3) % N])]
        ],
    ),
    "permuted eigenvalues": lambda X: (linear(X) + sum(cp.lambda_max(window(X, i)) for i in range(N)), []),
    "permuted determinants": lambda X: (linear(X) - 0.1 * sum(cp.log_det(window(X, i, 2)) for i in range(N)), []),
    "congruence": lambda X: (linear(X), [SKEW @ X @ SKEW.T << 0.2 * np.eye(N)]),
    "sum of largest eigenvalues": lambda X: (linear(X) + 2 * cp.lambda_sum_largest(X, 3), []),
    "trace of the inverse": lambda X: (linear(X) + 0.01 * cp.tr_inv(X), []),
    "nuclear norm": lambda X: (linear(X) + 2 * cp.normNuc(X - 0.1 * COST), []),
    "nuclear norm of a square matrix": lambda X: (linear(X) + 2 * cp.normNuc(X @ SKEW - 0.1 * SHIFT), []),
    "spectral norm": lambda X: (linear(X) + 3 * cp.sigma_max(X @ SKEW), []),
    "matrix fraction": lambda X: (linear(X) + 0.01 * cp.matrix_frac(SKEW, X), []),
}


def ring_problem(name):
    X = cp.Variable((N, N), symmetric=True)
    cost, constraints = ON_A_RING[name](X)
    return cp.Problem(cp.Minimize(cost), [X >> 0, cp.trace(X) == 1, *constraints])


@pytest.mark.parametrize("name", ON_A_RING)
@pytest.mark.filterwarnings("ignore:All coefficients of constraint 2")
def test_on_a_ring(name):
    problem = ring_problem(name)
    reduced = cs.reduce(problem, RING)
    reduced.solve()
    assert_solved(problem)
    assert max(reduced.block_sizes) <= 3
    assert reduced.summary()["after"]["variables"] <= 30
    assert reduced.residuals.largest < 1e-6


@pytest.mark.parametrize("name", ON_A_RING)
@pytest.mark.filterwarnings("ignore:All coefficients of constraint 2")
def test_the_same_problems_with_the_group_as_matrices_or_found(name):
    problem = ring_problem(name)
    value = problem.solve(symmetry=RING)
    with_phase = cs.MatrixGroup([np.exp(0.3j) * SHIFT])
    for symmetry in (with_phase, "auto", cs.impose(RING), cs.impose(with_phase), None):
        reduced = cs.reduce(problem, symmetry)
        assert reduced.solve() == pytest.approx(value, abs=2e-6)
        assert reduced.residuals.largest < 1e-6


def covariant(X, d):
    """A cost and the swap, both of which commute with u (x) u."""
    swap = np.eye(d * d).reshape(d, d, d, d).swapaxes(0, 1).reshape(d * d, d * d)
    return cp.real(cp.trace(swap @ X)), swap


def three_qubit_cost():
    exchange = np.eye(4)[[0, 2, 1, 3]]
    left, right = np.kron(exchange, np.eye(2)), np.kron(np.eye(2), exchange)
    return left + 0.4 * right + 0.7j * (left @ right - right @ left)


def smaller(X):
    return cp.partial_trace(X, (4, 2), axis=1)


# Each gives a cost and constraints on a state of three qubits.
ON_THREE_QUBITS = {
    "nothing": lambda X: (0, []),
    "partial transposes": lambda X: (0, [cp.partial_transpose(X, (2, 2, 2), axis=k) >> 0 for k in range(3)]),
    "transposes of each other": lambda X: (
        0,
        [cp.partial_transpose(X, (2, 4), axis=k) >> -0.01 * np.eye(8) for k in range(2)],
    ),
    "bounded marginal": lambda X: (0, [smaller(X) << 0.4 * np.eye(4)]),
    "fixed marginal": lambda X: (0, [smaller(X) == np.eye(4) / 4]),
    "complement": lambda X: (0, [0.2 * np.eye(8) - X >> 0]),
    "distance": lambda X: (3 * cp.norm(X - np.eye(8) / 8, "fro"), []),
    "trace norm": lambda X: (cp.normNuc(cp.partial_transpose(X, (2, 4), axis=0)), []),
    "largest eigenvalue": lambda X: (4 * cp.lambda_max(X), []),
    "min-entropy": lambda X: (
        cp.real(cp.trace(Y := cp.Variable((4, 4), hermitian=True))),
        [cp.kron(Y, np.eye(2)) >> X],
    ),
    "copy": lambda X: (0, [(Y := cp.Variable((8, 8), hermitian=True)) == X.T, Y << 0.3 * np.eye(8)]),
}


@pytest.mark.parametrize("name", ON_THREE_QUBITS)
@pytest.mark.parametrize("real", [False, True])
def test_under_a_unitary_group(name, real):
    X = cp.Variable((8, 8), hermitian=True)
    extra, constraints = ON_THREE_QUBITS[name](X)
    cost = three_qubit_cost().real if real else three_qubit_cost()
    problem = cp.Problem(cp.Minimize(cp.real(cp.trace(cost @ X)) + extra), [X >> 0, cp.trace(X) == 1, *constraints])
    u = cs.UnitaryGroup(2).natural
    reduced = cs.reduce(problem, {X: cs.tensor(u, u, u)})
    reduced.solve()
    assert_solved(problem)
    assert max(reduced.block_sizes) == 2
    assert real != any(constraint.args[0].is_complex() for constraint in reduced.problem.constraints)


@pytest.mark.parametrize("atom", [cp.log_det, cp.von_neumann_entr])
def test_spectral_functions_on_complex_blocks_match_closed_forms(atom):
    X, cost = cp.Variable((8, 8), hermitian=True), three_qubit_cost() + 3 * np.eye(8)
    problem = cp.Problem(cp.Maximize(atom(X) - cp.real(cp.trace(cost @ X))))
    u, energies = cs.UnitaryGroup(2).natural, np.linalg.eigvalsh(cost)
    expected = -np.log(energies).sum() - 8 if atom is cp.log_det else np.exp(-energies - 1).sum()
    reduced = cs.reduce(problem, cs.tensor(u, u, u))
    assert reduced.solve() == pytest.approx(expected, abs=1e-6)
    assert reduced.block_sizes == [2, 1]
    assert reduced.residuals.largest < 1e-6


LMIS = {
    "variables in many entries": lambda y, t: (t, [t * np.eye(N) - COST - SKEW @ cp.diag(y) @ SKEW.T >> 0, y >= 0]),
    "variables that the matrix does not determine": lambda y, t: (
        2 * t + cp.sum_squares(y - 1),
        [t * np.eye(N) + cp.diag(y) - 3 * COST >> 0],
    ),
    "differences": lambda y, t: (t + cp.sum_squares(y), [t * np.eye(N) + cp.diag(y - y[NEXT]) - COST >> 0]),
    "variables with different origins": lambda y, t: (
        t + cp.sum(y),
        [t * np.eye(N) + cp.diag(y + WEIGHTS) - COST >> 0, y + WEIGHTS >= -5, y + WEIGHTS <= 5],
    ),
    "not symmetric": lambda y, t: (t + cp.norm(y), [t * np.eye(N) + cp.diag(y) @ SKEW - COST >> 0]),
    "inside an atom": lambda y, t: (cp.lambda_max(COST + cp.diag(y)) + t, [cp.sum(y) == t, t >= 0.3]),
    "inside a spectral atom": lambda y, t: (cp.sum(y) - cp.log_det(COST + cp.diag(y)) + t, [t >= 0]),
}


@pytest.mark.parametrize("name", LMIS)
@pytest.mark.parametrize("symmetry", [RING, cs.MatrixGroup([1j * SHIFT]), "auto"], ids=["ring", "matrices", "auto"])
def test_linear_matrix_inequalities(name, symmetry):
    cost, constraints = LMIS[name](cp.Variable(N), cp.Variable())
    problem = cp.Problem(cp.Minimize(cost), constraints)
    reduced = cs.reduce(problem, symmetry)
    reduced.solve()
    assert_solved(problem)
    assert max(reduced.block_sizes) == 1


def test_difference_of_two_matrices_in_a_rotated_basis():
    basis = scipy.stats.ortho_group.rvs(N, random_state=0)
    X, Y = cp.Variable((N, N), symmetric=True), cp.Variable((N, N), symmetric=True)
    lmi = X - Y >> basis @ COST @ basis.T
    problem = cp.Problem(cp.Minimize(cp.trace(X) + cp.sum_squares(Y)), [lmi, X >> 0])
    reduced = cs.reduce(problem, {lmi: cs.MatrixGroup([basis @ SHIFT @ basis.T])})
    reduced.solve()
    assert_solved(problem)
    assert max(reduced.block_sizes) == 1


@pytest.mark.parametrize("complex_", [False, True])
def test_a_unitary_group_on_a_matrix_that_is_not_symmetric(complex_):
    """The fidelity of two Werner states is the classical one of their weights."""
    swap = np.eye(4)[[0, 2, 1, 3]]
    first, second = (p * (np.eye(4) + swap) / 6 + (1 - p) * (np.eye(4) - swap) / 2 for p in (0.9, 0.3))
    Z, u = cp.Variable((4, 4), complex=complex_), cs.UnitaryGroup(2).natural
    overlap = cp.real(cp.trace(Z)) if complex_ else cp.trace(Z)
    problem = cp.Problem(cp.Maximize(overlap), [cp.bmat([[first, Z], [Z.H, second]]) >> 0])
    reduced = cs.reduce(problem, cs.tensor(u, u))
    reduced.solve()
    assert_solved(problem, np.sqrt(0.27) + np.sqrt(0.07))
    assert reduced.block_sizes == [2, 2]


def test_helpers_whose_classes_are_not_their_invariant_values():
    X = cp.Variable((2, 2))
    problem = cp.Problem(cp.Maximize(cp.trace(X)), [cp.bmat([[np.eye(2), X], [X.T, np.eye(2)]]) >> 0])
    problem.solve(symmetry=cs.MatrixGroup([np.array([[1, 1], [1, -1]]) / np.sqrt(2)]))
    assert_solved(problem, 2)


@pytest.mark.parametrize("order", [(-1, 1), (1, -1)])
def test_cones_that_only_look_alike_are_both_kept(order):
    X = cp.Variable((N, N), PSD=True)
    constraints = [cp.SOC(cp.Constant(2), cp.hstack([cp.trace(X) + side])) for side in order]
    assert cp.Problem(cp.Maximize(cp.trace(X)), constraints).solve(symmetry=RING) == pytest.approx(1)


def test_rounding_error_that_is_all_that_the_presolve_leaves():
    X, y = cp.Variable((2, 2), symmetric=True), cp.Variable()
    constraints = [X + np.eye(2) >> 0, cp.diag(X) == 0, X[0, 1] + y == 0, 50 * X[0, 1] + 50 * y == 5e-13, X[0, 1] == 0]
    assert cp.Problem(cp.Minimize(y), constraints).solve(symmetry=cs.CyclicGroup(2)) == pytest.approx(0, abs=1e-8)
    problem = cp.Problem(cp.Minimize(cp.trace(X) + 5e-17 * X[0, 1]), [X >> 0, X[0, 0] + X[1, 1] == 1])
    assert problem.solve(symmetry=cs.SignedPermutationGroup([[1, 0]], [[1, -1]])) == pytest.approx(1)
    constraints = [X >> 0, X[0, 0] == 1, X[1, 1] <= 1, X[0, 0] + 1e-16 * X[0, 1] == 1]
    assert cp.Problem(cp.Minimize(X[0, 1]), constraints).solve(symmetry={}) == pytest.approx(-1)


def test_several_matrices_with_a_representation_each():
    X, Y = cp.Variable((N, N), PSD=True), cp.Variable((3, 3), PSD=True)
    fold = np.tile(np.eye(3), 2)
    problem = cp.Problem(cp.Minimize(linear(X) + cp.trace(Y)), [cp.trace(X) == 1, Y >> 0.3 * fold @ X @ fold.T])
    reduced = cs.reduce(problem, {X: RING, Y: cs.CyclicGroup(3)})
    reduced.solve()
    assert_solved(problem)
    assert max(reduced.block_sizes) == 1


@pytest.mark.parametrize("declared", ["tuple", "auto"])
def test_hermitian_matrices_permuted_with_phases(declared):
    clock = np.diag([1, 1j, -1])
    states = [np.linalg.matrix_power(clock, k) @ np.array([3, 2 + 1j, 1]) / np.sqrt(15) for k in range(4)]
    effects = tuple(cp.Variable((3, 3), hermitian=True) for _ in states)
    success = sum(cp.real(state.conj() @ effect @ state) for state, effect in zip(states, effects, strict=True)) / 4
    problem = cp.Problem(cp.Maximize(success), [*(effect >> 0 for effect in effects), sum(effects) == np.eye(3)])
    group = cs.MatrixGroup([np.kron(np.roll(np.eye(4), 1, axis=0), clock)])
    reduced = cs.reduce(problem, {effects: group} if declared == "tuple" else "auto")
    reduced.solve()
    assert_solved(problem, (4 + np.sqrt(5)) ** 2 / 60)
    assert reduced.block_sizes == [3]


def test_duals_are_shared_over_each_orbit():
    problem = ring_problem("rescaled rows")
    problem.solve(symmetry=RING)
    shares = np.array([constraint.dual_value for constraint in problem.constraints[2:]]) * WEIGHTS
    assert shares == pytest.approx(np.full(N, shares[0])) and shares[0] > 0.1


def test_certificate_of_infeasibility_is_one_for_the_original_problem():
    X = cp.Variable((N, N), symmetric=True)
    constraints = [X >> 0, cp.trace(X) == 1, X[range(N), NEXT] >= 0.2, X[range(3), range(3, N)] == 0.01]
    problem = cp.Problem(cp.Minimize(linear(X)), constraints)
    assert problem.solve(symmetry=RING) == np.inf
    assert problem.status == cp.INFEASIBLE and X.value is None
    cone, *others = (constraint.dual_value for constraint in constraints)
    assert np.linalg.eigvalsh(cone)[0] > -1e-8 and others[1].min() >= 0
    totals = []
    for X.value in (np.eye(N), COST, SKEW + SKEW.T + np.diag(WEIGHTS)):
        totals.append(
            sum(np.vdot(d, c.expr.value) for d, c in zip(others, constraints[1:], strict=True)) - np.vdot(cone, X.value)
        )
    assert totals[0] > 0 and totals == pytest.approx([totals[0]] * 3, rel=1e-4)


@pytest.mark.parametrize("clash", [lambda X: cp.trace(X) == 2, lambda X: cp.diag(X) == 1, lambda X: X - X == 1])
def test_equalities_that_contradict_each_other(clash):
    X = cp.Variable((N, N), PSD=True)
    problem = cp.Problem(cp.Minimize(linear(X)), [cp.trace(X) == 1, clash(X)])
    problem.solve(symmetry=RING)
    assert problem.status == cp.INFEASIBLE
