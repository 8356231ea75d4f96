"""Programs whose dual has no interior, as in graph partitioning."""

import cvxpy as cp
import numpy as np
import pytest

import cvxpy_symmetry as cs
from cvxpy_symmetry.conic import forms
from cvxpy_symmetry.conic.program import Cone, Kind

pytest.importorskip("qics")
pytestmark = pytest.mark.filterwarnings("error:.*measured error")


def laplacian(side, hermitian=False):
    rng = np.random.default_rng(0)
    weights = np.triu(rng.random((side, side)) < 0.2, 1) * (np.exp(1j * rng.random((side, side))) if hermitian else 1.0)
    return np.diag(np.abs(weights + weights.T).sum(axis=1)) - weights - weights.conj().T


@pytest.mark.parametrize("hermitian", [False, True])
@pytest.mark.parametrize("rank", [1, 2])
def test_partitions_with_a_kernel(hermitian, rank):
    """The truth comes from the same problem, written on the complement of the kernel."""
    side, costs = 14, laplacian(14, hermitian)
    kernel = np.exp(1j * hermitian * np.arange(side))[:, None] * (np.arange(side)[:, None] % rank == np.arange(rank))
    kernel = kernel if hermitian else kernel.real
    complement = np.linalg.svd(kernel)[0][:, rank:]

    def pairing(matrix, X):
        return cp.real(cp.trace(matrix @ X)) if hermitian else cp.trace(matrix @ X)

    X, Y = (cp.Variable((n, n), hermitian=hermitian, symmetric=not hermitian) for n in (side, side - rank))
    inside = complement @ Y @ complement.conj().T
    truth = cp.Problem(cp.Minimize(pairing(costs, inside)), [Y >> 0, cp.real(cp.diag(inside) + 0j) == 1]).solve(
        "CLARABEL"
    )
    constraints = [X >> 0, cp.diag(X) == 1, pairing(kernel @ kernel.conj().T, X) == 0]
    problem = cp.Problem(cp.Minimize(pairing(costs, X)), constraints)
    assert problem.solve(symmetry="auto", detection_seconds=60, solver="QICS") == pytest.approx(truth, rel=2e-6)
    assert problem.status == "optimal" and np.abs(X.value @ kernel).max() < 1e-7
    assert problem.solver_stats.residuals.largest < 1e-5
    assert np.linalg.eigvalsh(constraints[0].dual_value)[0] > -1e-6


def test_the_variable_that_drifts_comes_back_feasible():
    costs, y, drift = laplacian(60), cp.Variable(60), cp.Variable()
    slack = costs - cp.diag(y) + drift * np.ones((60, 60))
    problem = cp.Problem(cp.Maximize(cp.sum(y)), [slack >> 0, drift >= y[0]])
    value = cs.reduce(problem, "auto").solve()
    dual = problem.constraints[0].dual_value
    assert (problem.status, problem.solver_stats.solver_name) == ("optimal", "QICS")
    assert np.linalg.eigvalsh(slack.value)[0] > -1e-6 and drift.value >= y.value[0]
    assert np.diag(dual) == pytest.approx(1) and np.sum(dual * costs) == pytest.approx(value, rel=1e-7)


def test_a_program_with_a_duality_gap_keeps_its_form(programs):
    """[[0, y, 0], [y, x, 0], [0, 0, 1 + y]] makes y = 0, but without the row of x it would allow y = -1."""
    rows = [[0, 0, 0], [0, 0, 1], [0, 0, 0], [0, 1, 0], [0, 0, 0], [1, 0, 1]]
    assert forms.on_face(programs.from_dense([0, 0, 1], rows, Cone(Kind.PSD, 3))) is None


@pytest.mark.parametrize(("matrix", "side"), [([1, 1, 1], 1), ([1, 1 + 1e-9, 1], None), ([1, 0, 1e-13], 0)])
def test_only_an_exact_kernel_is_a_face(programs, matrix, side):
    rows = np.column_stack([[0, 1, 0, 1], [*matrix, 0], [1, 0, 1, 1]])
    face = forms.on_face(programs.from_dense([0, 0, 1], rows, Cone(Kind.PSD, 2), Cone(Kind.NONNEGATIVE)))
    assert (face and sum(cone.size for cone in face.program.cones if cone.is_matrix)) == side


@pytest.mark.parametrize("weighted", [False, True])
def test_bisection_with_twin_vertices(weighted):
    """The reduction and the presolve both change the equality that shows the kernel."""
    costs = np.pad(laplacian(40), (0, 5))
    weights = np.append(1 + weighted * np.arange(40) / 40, np.ones(5))
    X = cp.Variable((45, 45), PSD=True)
    problem = cp.Problem(cp.Minimize(cp.trace(costs @ X)), [cp.diag(X) == 1, weights @ X @ weights == 0])
    reduced = cs.reduce(problem, "auto")
    assert reduced.solve() == pytest.approx(np.sum(costs * X.value)) and max(reduced.block_sizes) < 45
    assert reduced.residuals.largest < 1e-7 and np.abs(X.value @ weights).max() < 1e-7
