"""The report on nearly symmetric data, and the remedies that it names."""

import json

import cvxpy as cp
import igraph  # noqa: F401 (once it is loaded, small graphs need no process of their own)
import models
import numpy as np
import pytest
import scripts
from optimality import plain_value

import cvxpy_symmetry as cs
from cvxpy_symmetry.plugin import near_symmetry

PENTAGON = np.array([np.roll([0.0, 1, 0.3, 0.3, 1], k) for k in range(5)])
ROTATIONS = [np.roll(np.eye(5), k, axis=0) for k in range(5)]


def noise(size, *shape, seed=0):
    return size * np.random.default_rng(seed).standard_normal(shape)


def max_cut(weights):
    X = cp.Variable((5, 5), symmetric=True)
    return cp.Problem(cp.Minimize(cp.trace(weights @ X)), [X >> 0, cp.diag(X) == 1])


def visibility(correlators):
    """How far CHSH correlators can be stretched within the quantum set."""
    model, v = models.chsh(1), cp.Variable()
    measured = model.problem.variables()[0][np.flatnonzero(model.extra["cost"])] == v * correlators
    return cp.Problem(cp.Maximize(v), [*model.problem.constraints, measured])


def near(problem):
    return cs.reduce(problem, "auto").summary()["near symmetry"]


@pytest.mark.parametrize("size", [1e-2, 1e-4, 1e-6])
def test_the_data_is_averaged_over_the_group(size):
    weights = PENTAGON + noise(size, 5, 5)
    problem = max_cut(weights)
    reduced = cs.reduce(problem, "auto")
    found = json.loads(json.dumps(reduced.summary()))["near symmetry"]
    assert (found["order"], found["where"], found["matrix sizes"]) == ("10", "the objective", [1, 1, 1])
    assert size / 3 < found["distance"] < 3 * size
    assert reduced.block_sizes == [5]
    assert reduced.solve() == pytest.approx(exact := plain_value(problem), abs=1e-6)

    mean = sum(g @ (weights + weights.T) @ g.T for g in ROTATIONS) / 10
    averaged = reduced.symmetrised()
    assert averaged.solve() == pytest.approx(plain_value(max_cut(mean)), abs=1e-6)
    assert float(averaged.certified_bound()) <= exact + 1e-7
    assert problem.solve(symmetry=cs.impose(averaged.symmetry)) >= exact - 1e-7


def test_measured_correlators_beside_a_smaller_exact_group():
    correlators = np.array([0.61, 0.59, 0.60, -0.64])
    reduced = cs.reduce(visibility(correlators), "auto")
    found = reduced.summary()["near symmetry"]
    assert (reduced.summary()["detection"]["order"], found["order"]) == ("2", "16")
    assert found["where"].startswith("constraint 2")
    assert found["distance"] == pytest.approx(0.03 / 0.64)
    assert all("reduced.symmetrised()" in text for text in (str(reduced), reduced._repr_html_()))
    averaged = reduced.symmetrised()
    assert averaged.solve() == pytest.approx(0.5**0.5 / 0.61)
    assert "another problem" in str(averaged)
    assert "Residuals on the averaged problem" in str(averaged)


def test_close_numbers_in_different_orbits_stay_apart():
    def problem(weights):
        x = cp.Variable(7)
        return cp.Problem(cp.Minimize(cp.sum(x)), [cp.diag(x) >> weights + weights.T])

    heptagon = np.array([np.roll([0, 1, 0.301, 0.3, 0.3, 0.301, 1], k) for k in range(7)]) + noise(1e-3, 7, 7)
    mean = sum(np.roll(heptagon, (k, k), axis=(0, 1)) for k in range(7)) / 7
    averaged = cs.reduce(problem(-heptagon), "auto").symmetrised()
    assert averaged.solve() == pytest.approx(plain_value(problem(-mean)), abs=1e-6)


def test_the_averages_follow_the_parameters():
    correlators = cp.Parameter(4, value=[0.601, 0.599, 0.6, -0.6])
    averaged = cs.reduce(visibility(correlators), "auto").symmetrised()
    for value, mean in ([0.701, 0.698, 0.701, -0.7], 0.7), ([0.5, 0.5, 0.5, -0.5], 0.5):
        correlators.value = value
        assert averaged.solve() == pytest.approx(0.5**0.5 / mean)


def test_only_a_report_pays_for_the_search(monkeypatch):
    calls = []
    monkeypatch.setattr(near_symmetry, "averaged", lambda *arguments: calls.append(0))
    reduced = cs.reduce(max_cut(PENTAGON + noise(1e-4, 5, 5)), "auto")
    reduced.solve(verbose=True)
    assert not calls
    str(reduced), reduced.solve(), reduced.summary()
    assert len(calls) == 1


@pytest.mark.parametrize("seed", range(6))
def test_random_and_symmetric_data_are_near_nothing(seed):
    assert near(max_cut(noise(1, 5, 5, seed=seed))) is None
    assert near(max_cut(np.round(noise(3, 5, 5, seed=seed)))) is None
    assert near(models.odd_cycle(5 + 2 * seed).problem) is None


def test_refusals(tmp_path):
    noisy = max_cut(PENTAGON + noise(1e-4, 5, 5))
    for reduced in cs.reduce(max_cut(PENTAGON), "auto"), cs.reduce(noisy, None):
        with pytest.raises(cs.SymmetryError, match="No symmetry is known"):
            reduced.symmetrised()
    with pytest.raises(ValueError, match="not from averages"):
        cs.write(tmp_path / "averaged.dat-s", cs.reduce(noisy, "auto").symmetrised(), exact=True)


@pytest.mark.parametrize(("table", "outcomes", "order"), [(scripts.I3322, 2, "8"), (scripts.I2233, 3, "24")])
def test_a_bell_table_with_six_digits(table, outcomes, order):
    problem = scripts.collins_gisin(table + noise(1e-6, *np.shape(table)), outcomes, 1, 0).problem
    reduced = cs.reduce(problem, "auto")
    assert reduced.summary()["near symmetry"]["order"] == order
    assert reduced.symmetrised().solve() == pytest.approx(plain_value(problem), abs=1e-5)


@pytest.mark.parametrize("size", [1e-3, 1e-7])
def test_measured_probabilities_in_projectors(size):
    """The visibility at which they leave the quantum set depends only on the mean of the correlators."""
    model, v = scripts.collins_gisin(scripts.CHSH, 2, 1, 0, "equalities"), cp.Variable()
    joint = (1 + np.array([[0.6, 0.6], [0.6, -0.6]])) / 4 + noise(size, 2, 2)
    marginals, M = 0.5 + noise(size, 4, seed=1), model.target
    measured = [M[0, 1:] == v * marginals + (1 - v) / 2, M[1:3, 3:] == v * joint + (1 - v) / 4]
    reduced = cs.reduce(cp.Problem(cp.Maximize(v), model.problem.constraints + measured), "auto")
    found = reduced.summary()["near symmetry"]
    assert found["order"] == "8"  # at level 1, flipping all outcomes moves no moment that is left
    assert found["where"].startswith(("constraint 3", "constraint 4"))
    correlators = 4 * joint - 2 * np.add.outer(marginals[:2], marginals[2:]) + 1
    assert reduced.symmetrised().solve() == pytest.approx(0.5**0.5 / np.abs(correlators).mean(), abs=1e-7)


def test_a_near_unitary_symmetry_names_no_group_to_average_over():
    basis = np.linalg.qr(np.random.default_rng(0).standard_normal((9, 9)))[0]
    shift, X = np.roll(np.eye(9), 1, axis=0), cp.Variable((9, 9), PSD=True)
    cost = (basis @ (shift + shift.T) @ basis.T).round(6)
    reduced = cs.reduce(cp.Problem(cp.Minimize(cp.trace(cost @ X)), [cp.diag(basis.T @ X @ basis) == 1]), "auto")
    with pytest.raises(cs.SymmetryError, match="name no group"):
        reduced.symmetrised()
