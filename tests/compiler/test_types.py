"""Values and duals have the shapes and dtypes that a plain solve gives them."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

import cvxpy_symmetry as cs  # noqa: F401

pytestmark = pytest.mark.filterwarnings("ignore")
EYE = np.eye(3)
ATTRIBUTES = ["real", "symmetric", "PSD", "NSD", "diag", "nonneg", "complex", "imag", "hermitian"]
CONSTRAINTS = {
    "entry": lambda X: X[0, 1] == 0,
    "diagonal entry": lambda X: X[0, 0] == 0,
    "slice": lambda X: X[0, :1] == 0,
    "trace": lambda X: cp.trace(X) == 0,
    "diagonal": lambda X: cp.diag(X) == 0,
    "matrix": lambda X: np.zeros((3, 3)) == X,
    "complex constant": lambda X: cp.trace(EYE.astype(complex) @ X) == 0j,
    "complex factor": lambda X: 1j * X[0] == 0,
    "complex scalar": lambda X: (1 + 1j) * X[0, 1] == 0,
    "inequality": lambda X: cp.real(cp.sum(X + 1j)) <= 1,
    "column": lambda X: cp.real(X[:, :1] + 1j) >= -1,
    "semidefinite": lambda X: X + EYE >> 0,
    "complex semidefinite": lambda X: X >> -EYE + 0.1j * (np.eye(3, k=1) - np.eye(3, k=-1)),
    "complex dtype": lambda X: X >> -EYE.astype(complex),
    "1 x 1": lambda X: X[:1, :1] >> -1,
    "squares": lambda X: cp.sum_squares(X) <= 1,
    "halved squares": lambda X: cp.sum_squares(X) / 2 + cp.norm(X[0]) <= 1,
    "norm": lambda X: cp.norm(X[0]) <= 1,
    "cone": lambda X: cp.SOC(1, cp.real(X[0] + 1j)),
    "cones": lambda X: cp.SOC(np.ones(3), cp.real(X + 1j), axis=1),
    "exponential": lambda X: cp.ExpCone(cp.real(X[0, 0] + 1j), 1, 2),
    "exponentials": lambda X: cp.ExpCone(cp.real(X[0] + 1j), np.ones(3), np.full(3, 2)),
    "constants": lambda X: cp.Constant(np.ones(2)) >= 0,
    "complex constants": lambda X: cp.Constant(1j * np.ones(2)) == 1j,
    "constant matrix": lambda X: cp.Constant(EYE) >> 0,
    "classes": lambda X: cp.NonNeg(cp.real(X[0, 0] + 1j) + 1),
    "zero": lambda X: cp.Zero(X[0]),
    "empty": lambda X: X[0, :0] == 0,
    "batch": lambda X: cp.stack([X + EYE, EYE - X]) >> 0,
    "three axes": lambda X: cp.stack([X, X]) == 0,
    "scalar cone": lambda X: cp.SOC(1, cp.real(X[0, 0] + 1j)),
    "long power": lambda X: cp.PowConeND(1 + cp.real(X[0] + 1j), 0.5, np.array([0.2, 0.3, 0.5])),
    "powers": lambda X: cp.PowCone3D(np.ones(3), np.ones(3), cp.real(X[0] + 1j), 0.3),
    "one exponential": lambda X: cp.ExpCone(cp.real(X[0, :1] + 1j), np.ones(1), np.full(1, 2)),
    "power": lambda X: cp.PowCone3D(1, 1, cp.real(X[0, 0] + 1j), 0.3),
}


def form(value):
    if isinstance(value, list):
        return list(map(form, value))
    return (
        (type(value), value.dtype) if sp.issparse(value) else (value is None, np.shape(value), np.asarray(value).dtype)
    )


def forms(attribute, constraint, **options):
    X, t = cp.Variable((3, 3), **({} if attribute == "real" else {attribute: True})), cp.Variable()
    constraints = [CONSTRAINTS[constraint](X), cp.abs(X) <= t]
    problem = cp.Problem(cp.Minimize(t), constraints)
    value = problem.solve(solver="CLARABEL", **options)
    return [form(each) for each in (value, problem.value, X.value, t.value, constraints[0].dual_value)]


@pytest.mark.parametrize("constraint", CONSTRAINTS)
def test_types_are_those_of_a_plain_solve(constraint):
    compared = 0
    for attribute in ATTRIBUTES:
        try:
            plain = forms(attribute, constraint)
        except (ValueError, TypeError, AttributeError, KeyError):
            continue
        assert forms(attribute, constraint, symmetry="auto", detection_seconds=60) == plain, attribute
        compared += 1
    assert compared >= 5


@pytest.mark.parametrize(
    ("attribute", "shape"),
    [(name, (1, 1)) for name in ("symmetric", "PSD", "diag", "hermitian")]
    + [(name, shape) for name in ("complex", "imag") for shape in ((), (1,), (1, 1))],
)
def test_small_variables(attribute, shape):
    def solved(**options):
        x = cp.Variable(shape, **{attribute: True})
        constraint = x == 0
        problem = cp.Problem(cp.Minimize(cp.sum(cp.abs(x))), [constraint])
        return form([problem.solve(solver="CLARABEL", **options), x.value, constraint.dual_value])

    assert solved(symmetry="auto", detection_seconds=60) == solved()
