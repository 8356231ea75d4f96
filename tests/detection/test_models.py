"""Detection on CVXPY models with known groups, and symmetry="auto" against the plain solve."""

import math

import cvxpy as cp
import models
import numpy as np
import pytest

import cvxpy_symmetry as cs
from cvxpy_symmetry.conic.simplifying.presolve import presolve
from cvxpy_symmetry.plugin.compiler import compile_problem
from cvxpy_symmetry.reduction.detection import detect


def detected(problem):
    return detect(presolve(compile_problem(problem).program).program)


def lowest_eigenvalue(cost):
    X = cp.Variable(cost.shape, PSD=True)
    return cp.Problem(cp.Minimize(cp.sum(cp.multiply(cost, X))), [cp.trace(X) == 1])


def circulant(first_row):
    return np.array([np.roll(first_row, k) for k in range(len(first_row))], dtype=float)


def shuffled_blocks(sizes):
    rng = np.random.default_rng(0)
    block = rng.permutation(np.repeat(np.arange(len(sizes)), sizes))
    cost = rng.standard_normal((len(block), len(block))) * (block[:, None] == block)
    return cost + cost.T


def hidden_lmi():
    t = cp.Variable()
    return cp.Problem(cp.Maximize(t), [shuffled_blocks([4, 3, 2]) >> t * np.eye(9)])


def shifted_ties():
    """Elimination keeps x in one copy and y in the other, and the two differ in scale, sign and origin."""
    x1, y1, y2, x2, t = (cp.Variable() for _ in range(5))
    constraints = [y1 == 3 - 2 * x1, 5 * y2 + 10 * x2 == 15, x1 + x2 + t >= 1]
    constraints += [cp.bmat([[t, x], [x, y]]) >> 0 for x, y in [(x1, y1), (x2, y2)]]
    return cp.Problem(cp.Minimize(t - x1 - x2), constraints)


def mixture():
    """The swap of p and 1 - p is affine."""
    p, t = cp.Variable(2), cp.Variable()
    return cp.Problem(cp.Minimize(t), [t * np.eye(2) >> cp.diag(p) + 1 - np.eye(2), cp.sum(p) == 1, p >= 0])


def enclosing_ball():
    centre, radius = cp.Variable(2), cp.Variable()
    corners = np.array([[1, 1], [1, -1], [-1, 1], [-1, -1]])
    return cp.Problem(cp.Minimize(radius), [cp.SOC(k * radius, k * (centre - c)) for k, c in enumerate(corners, 1)])


def entropy():
    p = cp.Variable(5)
    return cp.Problem(cp.Maximize(cp.sum(cp.entr(p))), [cp.sum(p) == 1, p[0] + p[1] <= 0.2])


def determinant():
    X = cp.Variable((5, 5), symmetric=True)
    return cp.Problem(cp.Maximize(cp.log_det(X) - cp.trace(circulant([3, 1, 0, 0, 1]) @ X)))


def frustrated_ring():
    """Its rotations need signs."""
    cost = circulant([0, 1, 0, 0, 0, 1])
    cost[0, 1] = cost[1, 0] = -1
    return lowest_eigenvalue(cost)


def magnetic_ring():
    """The rotations, and the reflections with complex conjugation."""
    hop = (1 + 2j) * np.roll(np.eye(5), 1, axis=0)
    t = cp.Variable()
    return cp.Problem(cp.Maximize(t), [hop + hop.conj().T >> t * np.eye(5)])


CASES = {
    "kneser": (lambda: models.kneser(7, 2).problem, math.factorial(7), 1),
    "code": (lambda: models.binary_code(4, 2, None).problem, 2**4 * math.factorial(4), 1),
    "moments": (lambda: models.i3322(1).problem, 8, 2),
    "tied entries": (lambda: models.i3322(1, "equalities").problem, 8, 2),
    "scalar ties": (lambda: models.i3322(1, "scalars").problem, 8, 2),
    "permuted cones": (lambda: models.discrimination(4).problem, 4, 4),
    "hidden blocks": (lambda: lowest_eigenvalue(shuffled_blocks([4, 3, 2])), 4, 4),
    "hidden blocks of an LMI": (hidden_lmi, 1, 4),
    "shifted ties": (shifted_ties, 2, 2),
    "mixture": (mixture, 2, 1),
    "second-order cones": (enclosing_ball, 8, 0),
    "exponential cones": (entropy, 12, 0),
    "spectral cone": (determinant, 10, 1),
    "frustrated ring": (frustrated_ring, 12, 1),
    "magnetic ring": (magnetic_ring, 10, 1),
    "none": (lambda: lowest_eigenvalue(shuffled_blocks([6])), 1, 6),
}


@pytest.mark.parametrize("name", CASES)
def test_group_blocks_and_value(name):
    build, order, largest = CASES[name]
    problem = build()
    assert detected(problem).order == order
    reduced = cs.reduce(problem, "auto")
    assert max(reduced.block_sizes, default=0) <= largest
    assert reduced.solve() == pytest.approx(build().solve(solver=cp.CLARABEL), abs=1e-5)


def test_diagonal_blocks_alone_are_reported_as_such():
    assert "only diagonal blocks found" in str(cs.reduce(hidden_lmi(), "auto"))


@pytest.mark.parametrize("value", [1.0, 0.5, 0.1, 1.0000000005, 1e-7, 2.0**40])
@pytest.mark.parametrize(("change", "order"), [(1e-12, 10), (-1e-12, 10), (1e-9, 2), (-1e-9, 2)])
def test_rounding_error_counts_as_equal_and_more_does_not(value, change, order):
    cost = value * circulant([0, 1, 0, 0, 1])
    cost[0, 1] = cost[1, 0] = value * (1 + change)
    assert detected(lowest_eigenvalue(cost)).order == order


def test_close_values_do_not_chain_into_one():
    x = cp.Variable(2000)
    cost = 1 + 1e-12 * np.arange(2000)
    images = detected(cp.Problem(cp.Minimize(cost @ x), [cp.sum(x) == 1, x >= 0, cp.SOC(cp.Constant(1), x)]))
    columns = np.append(0, cost)
    assert np.abs(columns[images.variables[0]] - columns).max() < 1e-9


def test_zero_with_rounding_error():
    cost = np.cos(np.pi / 2 * np.subtract.outer(np.arange(8), np.arange(8)))
    assert detected(lowest_eigenvalue(cost)).order == detected(lowest_eigenvalue(cost.round())).order > 1


def test_far_bounds_hide_no_difference():
    x = cp.Variable(3)
    constraints = [x <= 1e9, x[0] + x[1] >= 1, x[1] + x[2] >= 1, x[2] + x[0] >= 1 + 1e-9]
    assert detected(cp.Problem(cp.Minimize(cp.sum(x)), constraints)).order == 2


def test_moment_matrix_is_searched_on_a_part():
    found = detected(models.i3322(4).problem)
    assert (found.order, found.complete) == (8, True)


def test_two_elements_generate_a_large_group():
    found = detected(models.kneser(11, 4).problem)
    ((images, signs),) = found.actions.values()
    assert len(images) <= 3
    assert cs.SignedPermutationGroup(images, signs).order == found.order == math.factorial(11)


def test_interchangeable_variables():
    x = cp.Variable(3000)
    found = detected(cp.Problem(cp.Minimize(cp.norm1(x)), [cp.sum(x) == 1]))
    assert found.order == math.factorial(3000)
    assert len(found.variables[0]) == 2


def test_many_blocks_take_few_generators():
    problem = lowest_eigenvalue(shuffled_blocks([2] * 30))
    found = detected(problem)
    assert (found.order, len(found.variables[0])) == (2**29, 5)
    assert list(cs.reduce(problem, "auto", closure=False).block_sizes) == [2] * 30


def test_many_cones_take_few_generators():
    effects = [cp.Variable((2, 2), PSD=True) for _ in range(40)]
    problem = cp.Problem(cp.Minimize(sum(effect[0, 1] for effect in effects)), [sum(effects) == np.eye(2)])
    found = detected(problem)
    assert found.order == 2 * math.factorial(40)
    assert len(found.variables[0]) <= 6
    assert list(cs.reduce(problem, "auto", closure=False).block_sizes) == [1, 1]
