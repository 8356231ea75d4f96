"""The quantum relative entropy, split over the joint algebra of its arguments. The optima are closed forms."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.linalg
from scipy.special import entr

import cvxpy_symmetry as cs
from cvxpy_symmetry import extras

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore:.*CLARABEL.*error of .e-(0[6-9]|1)")
QICS = pytest.param("QICS", marks=pytest.mark.skipif(not extras.is_installed("qics"), reason="needs the extra 'qics'"))
PAULI = {"X": np.array([[0.0, 1], [1, 0]]), "Z": np.diag([1.0, -1])}


def state(side):
    X = cp.Variable((side, side), hermitian=True)
    return X, [X >> 0, cp.trace(X) == 1]


def mean(operator, X):
    return cp.real(cp.trace(operator @ X))


def random_state(side, seed):
    root = np.random.default_rng(seed).standard_normal((side, side, 2)) @ [1, 1j]
    matrix = root @ root.conj().T + np.eye(side)
    return (matrix + matrix.conj().T) / 2 / np.trace(matrix).real


def entropy(matrix):
    return entr(np.maximum(np.linalg.eigvalsh(matrix), 0)).sum()


def isotropic(d, fidelity):
    pair = np.outer(np.eye(d), np.eye(d)) / d
    return pair, fidelity * pair + (1 - fidelity) * (np.eye(d * d) - pair) / (d * d - 1)


@pytest.mark.parametrize("d", [2, 4])
@pytest.mark.parametrize("fidelity", [0.8, 1.0])
def test_relative_entropy_of_entanglement(d, fidelity):
    (sigma, constraints), u = state(d * d), cs.UnitaryGroup(d).natural
    distance = cp.quantum_rel_entr(isotropic(d, fidelity)[1], sigma)
    problem = cp.Problem(cp.Minimize(distance), [*constraints, cp.partial_transpose(sigma, [d, d], 1) >> 0])
    reduced = cs.reduce(problem, {sigma: cs.tensor(u, u.conj())})
    expected = np.log(d) - (1 - fidelity) * np.log(d - 1) - entr([fidelity, 1 - fidelity]).sum()
    assert reduced.solve() == pytest.approx(expected, abs=1e-7)
    assert set(reduced.block_sizes) == {1} and reduced.residuals.largest < 1e-6
    assert reduced.problem.solve("CLARABEL") == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("system", [0, 1])
def test_conditional_entropy_under_twirling(system):
    (rho, constraints), u, (pair, best) = state(9), cs.UnitaryGroup(3).natural, isotropic(3, 0.7)
    problem = cp.Problem(cp.Maximize(cp.quantum_cond_entr(rho, [3, 3], system)), [*constraints, mean(pair, rho) == 0.7])
    assert problem.solve(symmetry=cs.tensor(u, u.conj())) == pytest.approx(entropy(best) - np.log(3), abs=1e-7)


@pytest.mark.parametrize("solver", [None, "CLARABEL", QICS])
@pytest.mark.parametrize("symmetry", ["auto", "paulis", "none"])
def test_key_rate_of_bb84(symmetry, solver):
    """The entropy of the key given Eve is D(rho || rho after Alice's measurement), and log 2 - h(errors) at least."""
    (rho, constraints), errors = state(4), 0.05
    flips = {name: np.kron(pauli, pauli) for name, pauli in PAULI.items()}
    constraints += [mean(flip, rho) == 1 - 2 * errors for flip in flips.values()]
    dephasing = np.kron(PAULI["Z"], np.eye(2))
    measured = cp.hermitian_wrap((rho + dephasing @ rho @ dephasing) / 2)
    problem = cp.Problem(cp.Minimize(cp.quantum_rel_entr(rho, measured)), constraints)
    group = {"auto": "auto", "paulis": {rho: cs.MatrixGroup(list(flips.values()))}, "none": None}[symmetry]
    assert cs.solve(problem, group, solver=solver) == pytest.approx(
        np.log(2) - entr([errors, 1 - errors]).sum(), abs=2e-6
    )


@pytest.mark.parametrize("solver", [None, "CLARABEL", QICS])
def test_blocks_that_do_not_commute(solver):
    """Under U(3) on one factor the state is A (x) 1, and the nearest with a diagonal marginal is its diagonal."""
    (sigma, constraints), small, u = state(6), random_state(2, 0), cs.UnitaryGroup(3).natural
    off_diagonal = cp.partial_trace(sigma, [2, 3], 1)[0, 1] == 0
    problem = cp.Problem(
        cp.Minimize(cp.quantum_rel_entr(np.kron(small, np.eye(3) / 3), sigma)), [*constraints, off_diagonal]
    )
    reduced = cs.reduce(problem, {sigma: cs.direct_sum(u, u)})
    assert reduced.solve(solver) == pytest.approx(entropy(np.diag(np.diag(small))) - entropy(small), abs=1e-7)
    assert reduced.block_sizes == [2, 2] and reduced.residuals.largest < 1e-5
    assert solver is not None or problem.solver_stats.solver_name == "QICS" or not extras.is_installed("qics")


@pytest.mark.parametrize("solver", ["CLARABEL", QICS])
def test_gibbs_state_and_its_duals(solver):
    """The least of D(rho || sigma) + trace(H rho) is -log trace exp(log sigma - H)."""
    (rho, constraints), sigma, energy = state(3), random_state(3, 1), 3 * random_state(3, 2)
    problem = cp.Problem(cp.Minimize(cp.quantum_rel_entr(rho, sigma) + mean(energy, rho)), constraints)
    free_energy = -np.log(np.trace(scipy.linalg.expm(scipy.linalg.logm(sigma) - energy)).real)
    assert problem.solve(symmetry="auto", detection_seconds=60, solver=solver) == pytest.approx(free_energy, abs=1e-7)
    assert constraints[1].dual_value == pytest.approx(-1 - free_energy, abs=1e-4)


def test_cones_that_the_group_exchanges():
    (rho, constraints), swap = state(2), PAULI["X"]
    references = np.diag([0.9, 0.1]), np.diag([0.1, 0.9])
    problem = cp.Problem(cp.Minimize(cp.maximum(*(cp.quantum_rel_entr(rho, each) for each in references))), constraints)
    for symmetry in ("auto", cs.MatrixGroup([swap, PAULI["Z"]])):
        assert problem.solve(symmetry=symmetry) == pytest.approx(np.log(0.5 / 0.3), abs=1e-7)


@pytest.mark.parametrize("order", [1, -1])
def test_an_argument_that_is_not_invariant_is_refused(order):
    sigma, constraints = state(2)
    problem = cp.Problem(cp.Minimize(cp.quantum_rel_entr(*(random_state(2, 0), sigma)[::order])), constraints)
    with pytest.raises(cs.SymmetryError):
        problem.solve(symmetry=cs.Torus(2))


def test_a_coarse_quadrature_is_called_inaccurate():
    sigma, constraints = state(2)
    distance = cp.quantum_rel_entr(random_state(2, 0), sigma, (1, 0))
    problem = cp.Problem(cp.Minimize(distance), [*constraints, mean(PAULI["Z"], sigma) == 0.9])
    with pytest.warns(UserWarning, match="measured error"):
        problem.solve(symmetry="auto", detection_seconds=60, solver="CLARABEL")


def test_files_hold_the_quadrature(tmp_path):
    sigma, constraints = state(2)
    distance = cp.quantum_rel_entr(np.diag([0.8, 0.2]), sigma)
    reduced = cs.reduce(cp.Problem(cp.Minimize(distance), [*constraints, cp.real(sigma[0, 0]) <= 0.4]), cs.Torus(2))
    cs.write(tmp_path / "entropy.dat-s", reduced)
    value = cs.read(tmp_path / "entropy.dat-s").problem.solve("CLARABEL")
    assert value == pytest.approx(0.8 * np.log(2) - 0.2 * np.log(3), abs=1e-6)
