"""The order in the report is that of the group on the user's problem, however that was typed."""

import math

import cvxpy as cp
import numpy as np
import pytest

import cvxpy_symmetry as cs

SHIFT = np.roll(np.eye(5), 1, axis=0)
PENTAGON = SHIFT + SHIFT.T


def order_of(problem):
    return int(cs.reduce(problem, "auto", closure=False).summary()["detection"]["order"].replace(",", ""))


@pytest.mark.parametrize("atom", [cp.sum_squares, lambda A: cp.sum(cp.abs(A)), lambda A: cp.max(A)])
def test_what_atoms_add_does_not_count(atom):
    X = cp.Variable((5, 5), PSD=True)
    assert order_of(cp.Problem(cp.Minimize(atom(X - PENTAGON)), [cp.diag(X) == 1])) == 10


def test_the_antisymmetric_part_does_not_count():
    X = cp.Variable((5, 5))
    assert order_of(cp.Problem(cp.Maximize(cp.sum(X)), [X >> 0, cp.trace(X) == 1, X[PENTAGON > 0] == 0])) == 10


def test_variables_outside_the_matrices_count():
    X, x = cp.Variable((5, 5), PSD=True), cp.Variable(4)
    objective = cp.Minimize(cp.trace(PENTAGON @ X) + cp.sum_squares(x - 1))
    assert order_of(cp.Problem(objective, [cp.diag(X) == 1, x >= 0])) == 10 * math.factorial(4)


@pytest.mark.parametrize("is_dual", [False, True])
def test_the_real_forms_in_a_file_do_not_count(is_dual, tmp_path):
    """Telling seven states apart. The search sees complex conjugation alone."""
    vectors = np.exp(2j * np.pi * np.outer(range(7), range(3)) / 7) * np.sqrt([0.5, 0.3, 0.2])
    states = [np.outer(v, v.conj()) for v in vectors]
    Y, *effects = (cp.Variable((3, 3), hermitian=True) for _ in range(8))
    success = cp.real(sum(cp.trace(E @ state) for E, state in zip(effects, states, strict=True)))
    problem = cp.Problem(cp.Maximize(success), [sum(effects) == np.eye(3), *(E >> 0 for E in effects)])
    if is_dual:
        problem = cp.Problem(cp.Minimize(cp.real(cp.trace(Y))), [(k + 1) * (Y - s) >> 0 for k, s in enumerate(states)])
    cs.write(path := tmp_path / "states.dat-s", problem)
    assert order_of(problem) == order_of(cs.read(path).problem) == 2
    found = cs.reduce(problem, "auto")
    assert cs.reduce(problem, found.symmetry).block_sizes == found.block_sizes == [3]
