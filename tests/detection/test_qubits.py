"""Matrices of side 2 with the symmetries of polytopes on the Bloch sphere."""

import itertools

import cvxpy as cp
import numpy as np
import pytest
from optimality import assert_solved

import cvxpy_symmetry as cs

X, Y, Z = np.array([[0, 1], [1, 0]]), np.array([[0, -1j], [1j, 0]]), np.diag([1, -1])
ONE = np.eye(2)
TETRAHEDRON = [X + Y + Z, X - Y - Z, Y - X - Z, Z - X - Y]


def effects(count, observables):
    is_complex = any(np.iscomplexobj(each) for each in observables)
    return [cp.Variable((2, 2), hermitian=is_complex, symmetric=not is_complex) for _ in range(count)]


def marginals(*observables):
    outcomes = list(itertools.product((1, -1), repeat=len(observables)))
    parents = effects(len(outcomes), observables)
    return parents, [
        (sum(parent for parent, s in zip(parents, outcomes, strict=True) if s[x] == sign), sign * observable)
        for x, observable in enumerate(observables)
        for sign in (1, -1)
    ]


def trace(matrix):
    return cp.real(cp.trace(matrix)) if matrix.is_complex() else cp.trace(matrix)


def joint_measurability(*observables):
    (parents, totals), v = marginals(*observables), cp.Variable()
    noisy = [total == (ONE + v * observable) / 2 for total, observable in totals]
    return cp.Problem(cp.Maximize(v), [*(parent >> 0 for parent in parents), *noisy])


def steering(*observables):
    hidden, totals = marginals(*observables)
    above = [total >> (ONE + observable) / 4 for total, observable in totals]
    return cp.Problem(cp.Minimize(trace(sum(hidden))), [*(state >> 0 for state in hidden), *above])


def discrimination(*directions):
    guesses = effects(len(directions), directions)
    success = sum(trace((ONE + r / 2) @ guess) for r, guess in zip(directions, guesses, strict=True))
    return cp.Problem(cp.Maximize(success / 2), [*(guess >> 0 for guess in guesses), sum(guesses) == ONE])


def enclosing_state(*directions):
    (state,) = effects(1, directions)
    return cp.Problem(cp.Minimize(trace(state)), [state >> (ONE + r / 2) / 2 for r in directions])


CASES = {
    "octahedron": (lambda: joint_measurability(X, Y, Z), 48),
    "square": (lambda: joint_measurability(X, Z), 8),
    "unequal axes": (lambda: joint_measurability(X, Y / 2, Z), 16),
    "cube": (lambda: joint_measurability(*(r / 3**0.5 for r in TETRAHEDRON)), 48),
    "steering": (lambda: steering(X, Y, Z), 48),
    "real steering": (lambda: steering(X, Z), 8),
    "tetrahedron": (lambda: discrimination(*TETRAHEDRON), 24),
    "three axes": (lambda: discrimination(X, Y, Z), 6),
    "two orbits": (lambda: discrimination(X, Y, Z, -X - Y - Z), 6),
    "dual": (lambda: enclosing_state(*TETRAHEDRON), 24),
}


@pytest.mark.parametrize("name", CASES)
def test_order_and_value(name):
    build, order = CASES[name]
    problem, optimum = build(), build().solve(solver=cp.CLARABEL)
    reduced = cs.reduce(problem, "auto")
    assert reduced.summary()["detection"]["order"] == str(order)
    assert f"found, of order {order}, invariance proved" in str(reduced)
    assert reduced.solve() == pytest.approx(optimum, abs=1e-6)
    again = cs.reduce(problem, reduced.symmetry)
    assert again.block_sizes == reduced.block_sizes
    assert again.solve() == pytest.approx(optimum, abs=1e-6)


def test_duals():
    problem = discrimination(*TETRAHEDRON)
    problem.solve(symmetry="auto", detection_seconds=60)
    assert_solved(problem, 1 + 3**0.5 / 2)
