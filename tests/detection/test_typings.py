"""Equalities in another basis and scaled cones give the group and the blocks of the plain typing."""

import itertools

import cvxpy as cp
import igraph  # noqa: F401 (once it is loaded, small graphs need no process of their own)
import models
import numpy as np
import pytest
import scipy.linalg
import scripts
from optimality import assert_solved, plain_value

import cvxpy_symmetry as cs
from cvxpy_symmetry.conic.program import Kind
from cvxpy_symmetry.conic.steps import Chain
from cvxpy_symmetry.plugin.compiler import compile_problem
from cvxpy_symmetry.reduction.detection import detect
from cvxpy_symmetry.reduction.hidden import in_echelon_form, searches


def theta(n=7, scale=lambda X: X):
    """Each model is an objective, other constraints, and the A, x and b of its equalities A x = b."""
    X, units = cp.Variable((n, n), symmetric=True), np.eye(n)
    rows = [units.ravel(), *(np.outer(units[k], units[k - 1]).ravel() for k in range(n))]
    return cp.Maximize(cp.sum(X)), [scale(X) >> 0], np.array(rows), cp.vec(X, order="C"), np.eye(n + 1)[0]


def moments(scale=lambda X: X):
    """CHSH at level 1 + AB, as a variable whose equal entries are tied."""
    words = list(itertools.product([(), (0,), (1,)], repeat=2))
    M, units, places = cp.Variable((9, 9), symmetric=True), np.eye(81), {}
    for i, j in itertools.combinations_with_replacement(range(9), 2):
        word = tuple(() if u == v else u + v for u, v in zip(words[i], words[j], strict=True))
        places.setdefault(min(word, tuple(part[::-1] for part in word)), []).append(9 * i + j)
    rows = [units[0], *(units[k] - units[same[0]] for same in places.values() for k in same[1:])]
    objective = cp.Maximize(M[3, 1] + M[3, 2] + M[6, 1] - M[6, 2])
    return objective, [scale(M) >> 0], np.array(rows), cp.vec(M, order="C"), np.eye(len(rows))[0]


def assignment(n=4):
    x, gap = cp.Variable(n * n), np.subtract.outer(range(n), range(n)) % n
    rows = np.vstack([np.kron(np.eye(n), np.ones(n)), np.kron(np.ones(n), np.eye(n))])
    return cp.Minimize((1 + np.minimum(gap, n - gap)).ravel() @ x), [x >= 0], rows, x, np.ones(2 * n)


def no_signalling():
    p, units = cp.Variable(16), np.eye(16).reshape(2, 2, 2, 2, 16)
    alice, bob = np.diff(units.sum(axis=3), axis=1), np.diff(units.sum(axis=2), axis=0)
    rows = np.vstack([part.reshape(4, 16) for part in (units.sum(axis=(2, 3)), alice, bob)])
    x, y, a, b = np.indices((2, 2, 2, 2)).reshape(4, -1)
    return cp.Maximize((-1.0) ** (a + b + x * y) @ p), [p >= 0], rows, p, np.repeat([1.0, 0, 0], 4)


def joint_measurement(scale=lambda X: X):
    """Of two Pauli measurements, with irrational numbers among the equalities."""
    parents, v = [cp.Variable((2, 2), symmetric=True) for _ in range(4)], cp.Variable(1)
    paulis, rows = np.array([[1, 0, 0, -1], [0, 1, 1, 0]]) / np.sqrt(7), []
    for x, a in itertools.product(range(2), repeat=2):
        chosen = np.indices((2, 2))[x].ravel() == a
        rows.append(np.column_stack([np.kron(chosen, np.eye(4)), (-1) ** a * paulis[x]]))
    unknowns = cp.hstack([*(cp.vec(parent, order="C") for parent in parents), v])
    halves = np.tile(np.eye(2).ravel() / 2, 4)
    return cp.Maximize(v[0]), [scale(parent) >> 0 for parent in parents], np.vstack(rows), unknowns, halves


def independent(A):
    return np.sort(scipy.linalg.qr(A.T, pivoting=True)[2][: np.linalg.matrix_rank(A)])


def random(*shape):
    return np.random.default_rng(0).standard_normal(shape)


MODELS = [theta, moments, assignment, no_signalling, joint_measurement]
BASES = {
    "dense": lambda A: random(len(A), len(A)),
    "dense and redundant": lambda A: np.abs(random(len(A) + 3, len(A))),
    "independent rows": lambda A: np.eye(len(A))[independent(A)],
    "differences from the first": lambda A: np.eye(len(A)) - np.outer(np.arange(len(A)) > 0, np.eye(len(A))[0]),
    "differences round a cycle": lambda A: np.vstack([np.eye(len(A)) - np.roll(np.eye(len(A)), 1, 0), np.ones(len(A))]),
    "partial sums": lambda A: np.tri(len(A)),
    "small integers": lambda A: np.round(2 * random(len(A) + 2, len(A))),
}


def problem_of(model, basis=lambda A: np.eye(len(A))):
    objective, constraints, A, x, b = model
    return cp.Problem(objective, [*constraints, (basis(A) @ A) @ x == basis(A) @ b])


def assert_like(problem, plain):
    reduced, expected = (cs.reduce(each, "auto", closure=False) for each in (problem, plain))
    ours, theirs = reduced.summary(), expected.summary()
    assert expected.symmetry is not None
    assert (ours["detection"], reduced.block_sizes) == (theirs["detection"], expected.block_sizes)
    assert ours["after"]["variables"] <= theirs["after"]["variables"] + 1
    assert ours["after"]["nonzeros"] <= 1.5 * theirs["after"]["nonzeros"] + 2
    reduced.solve()
    assert_solved(problem, optimum := plain_value(plain))
    if reduced.symmetry:
        again = cs.reduce(problem, reduced.symmetry)
        assert again.block_sizes == reduced.block_sizes
        assert again.solve() == pytest.approx(optimum, abs=1e-6)


@pytest.mark.parametrize(("model", "basis"), list(itertools.product(MODELS, BASES))[::2])
def test_equalities_in_another_basis(model, basis):
    assert_like(problem_of(model(), BASES[basis]), problem_of(model()))


def congruence(spread):
    rng = np.random.default_rng(0)

    def scale(X):
        diagonal = spread ** rng.uniform(-1, 1, X.shape[0])
        return cp.multiply(np.outer(diagonal, diagonal), X)

    return scale


@pytest.mark.parametrize(("spread", "basis"), [(2.0, lambda A: np.eye(len(A))), (30.0, BASES["dense"])])
@pytest.mark.parametrize("model", [theta, moments, joint_measurement])
def test_diagonal_congruences(model, spread, basis):
    assert_like(problem_of(model(scale=congruence(spread)), basis), problem_of(model()))


@pytest.mark.parametrize(("hermitian", "multiple"), [(False, 2), (True, 2), (True, 1e5), (False, 1e9)])
def test_a_multiple_of_one_cone(hermitian, multiple):
    def problem(factor):
        A, B = (cp.Variable((2, 2), hermitian=hermitian, symmetric=not hermitian) for _ in range(2))
        cost = np.array([[1, 2 + 1j], [2 - 1j, 5]]) if hermitian else np.array([[1, 2], [2, 5]])
        value = cp.trace(cost @ A + cost[::-1, ::-1] @ B)
        return cp.Problem(
            cp.Maximize(cp.real(value) if hermitian else value), [factor * A >> 0, B >> 0, np.eye(2) == A + B]
        )

    assert_like(problem(multiple), problem(1))


def test_a_scale_that_hides_nothing_costs_no_second_search(monkeypatch):
    searched = []
    monkeypatch.setattr(searches, "detect", lambda *arguments: searched.append(0) or detect(*arguments))
    X, data = cp.Variable((5, 5), symmetric=True), random(4, 5, 5)
    generic = [congruence(3.0)(X) >> 0, *(cp.trace(each @ X) == np.trace(each) for each in data)]
    problems = [cp.Problem(cp.Minimize(cp.trace(X)), generic), *(problem_of(model()) for model in MODELS[:3])]
    for problem in problems:
        cs.reduce(problem, "auto")
    assert len(searched) == len(problems)


@pytest.mark.parametrize("slip", [1e-10, 1e-4])
def test_a_small_term_survives_the_mixing(slip):
    """x = slip * (y + z) is no tie, and with y + z = 1e6 it decides the value."""
    x, rows = cp.Variable(6), np.array([[1, -slip, -slip, 0, 0, 0], [0, 0, 0, 1, -1, 0], [0, 0, 0, 0, 1, -1]])
    program = compile_problem(cp.Problem(cp.Minimize(x[0]), [(random(3, 3) @ rows) @ x == 0, x[1:3] >= 5e5])).program
    unmixed = Chain(program).apply(in_echelon_form).program
    solutions = scipy.linalg.null_space(unmixed.rows[unmixed.rows_of(Kind.ZERO)].toarray()[:, 1:])
    assert np.linalg.norm(unmixed.objective[1:] @ solutions) == pytest.approx(2**0.5 * slip, rel=1e-3)


def test_mixed_equalities_that_contradict_each_other_stay_infeasible():
    objective, constraints, A, x, b = assignment()
    b[0] += 1e-3
    problem = problem_of((objective, constraints, A, x, b), BASES["dense"])
    cs.reduce(problem, "auto").solve()
    assert problem.status == cp.INFEASIBLE


@pytest.mark.parametrize("mixed", [False, True])
def test_a_moment_matrix_in_projectors(mixed):
    plain = scripts.collins_gisin(scripts.CHSH, 2, 2, 0, "equalities").problem
    cone, *equalities = plain.constraints
    residuals = cp.hstack([cp.vec(each.expr, order="C") for each in equalities])
    mixing = random(residuals.size, residuals.size) if mixed else np.eye(residuals.size)
    assert_like(cp.Problem(plain.objective, [congruence(5.0)(cone.expr) >> 0, mixing @ residuals == 0]), plain)


def test_unscaling_leaves_the_unitary_symmetry_to_the_closure():
    plain = models.cloning(2, 2).problem
    cone, channel = plain.constraints
    problem = cp.Problem(plain.objective, [congruence(3.0)(cone.expr) >> 0, channel])
    assert max(cs.reduce(problem, "auto", closure=True).block_sizes) == 1
