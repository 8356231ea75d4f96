"""Numbers of very different size neither hide an asymmetry nor are lost, and last digits are no constraint."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.stats

import cvxpy_symmetry as cs

SHIFT = np.roll(np.eye(4), 1, axis=0)
GROUPS = {"permutations": cs.CyclicGroup(4), "matrices": cs.MatrixGroup([1j * SHIFT])}
LAST = np.eye(4)[3]
groups = pytest.mark.parametrize("group", GROUPS.values(), ids=GROUPS)
sizes = pytest.mark.parametrize("size", [1e6, 1e9, 1e12])


def laplacian(n):
    return 2 * np.eye(n) - np.roll(np.eye(n), 1, axis=0) - np.roll(np.eye(n), -1, axis=0)


def bordered(corner, X, lower):
    x = cp.reshape(cp.diag(X), (4, 1), order="C")
    return cp.bmat([[np.array([[corner]]), x.T], [x, X - np.diag(lower)]]) >> 0


# Each gives an objective and constraints. It is invariant when e is 0, and the value is then the last item.
BESIDE_A_HUGE_NUMBER = {
    "corner": lambda X, M, e: (cp.trace(X), [bordered(M, X, 1 + e * LAST)], 4),
    "unrelated matrix": lambda X, M, e: (
        cp.norm1(cp.diag(X) - 1 - e * LAST),
        [cp.trace(cp.Variable((4, 4), PSD=True)) == M],
        0,
    ),
    "unrelated scalar": lambda X, M, e: (cp.norm1(cp.diag(X) - 1 - e * LAST), [cp.Variable() >= M], 0),
    "loose bounds": lambda X, M, e: (-cp.trace(X), [X <= M, cp.diag(X) <= 1 + e * LAST], -4),
    "big M": lambda X, M, e: (
        -cp.trace(X),
        [cp.diag(X) <= 1 + e * LAST + M * (s := cp.Variable(nonneg=True)), s <= 0],
        -4,
    ),
    "penalty on a matrix": lambda X, M, e: (
        (1 + e * LAST) @ cp.diag(X) + M * cp.trace(cp.Variable((4, 4), PSD=True)),
        [cp.trace(X) == 1],
        None,
    ),
    "ladder of penalties": lambda X, M, e: (
        (1 + e * LAST) @ cp.diag(X) + np.geomspace(1e3, M, 4) @ cp.Variable(4, nonneg=True),
        [cp.trace(X) == 1],
        None,
    ),
    "multiple of an equality in the objective": lambda X, M, e: (
        1e3 * e * X[0, 0] + M * (cp.trace(X) - 1),
        [cp.trace(X) == 1],
        None,
    ),
    "multiple of an equality in a row": lambda X, M, e: (
        -cp.sum(X),
        [cp.trace(X) == 1, 1e3 * e * X[0, 0] + M * (cp.trace(X) - 1) <= 0.125],
        None,
    ),
    "large weights in a norm": lambda X, M, e: (
        cp.trace(X),
        [cp.norm(cp.hstack([cp.diag(X) - 1 - e * LAST, M**0.5 * cp.vec(cp.upper_tri(X), order="C")])) <= 0.1],
        3.8,
    ),
    "large entry of a norm": lambda X, M, e: (
        -cp.trace(X),
        [cp.norm(cp.hstack([M * cp.Variable(1), cp.diag(X) + e * LAST])) <= 2],
        -4,
    ),
}


@groups
@sizes
@pytest.mark.parametrize("name", BESIDE_A_HUGE_NUMBER)
def test_a_huge_number_hides_no_asymmetry(name, size, group):
    def build(error):
        cost, constraints, value = BESIDE_A_HUGE_NUMBER[name](cp.Variable((4, 4), PSD=True), size, error)
        return cp.Problem(cp.Minimize(cost), constraints), value

    with pytest.raises(cs.SymmetryError):
        cs.reduce(build(1e-3)[0], group)
    problem, value = build(0)
    reduced = cs.reduce(problem, group)
    assert max(reduced.block_sizes) <= 2
    assert value is None or reduced.solve() == pytest.approx(value, abs=1e-4)


@sizes
@pytest.mark.parametrize("symmetry", [*GROUPS.values(), "auto", None], ids=[*GROUPS, "auto", "none"])
def test_a_constant_beside_a_big_m_is_kept(size, symmetry):
    X, s = cp.Variable((4, 4), PSD=True), cp.Variable(nonneg=True)
    problem = cp.Problem(cp.Maximize(cp.sum(X)), [cp.diag(X) <= 5, cp.trace(X) <= 1 + size * s, s <= 0])
    assert cs.reduce(problem, symmetry).solve() == pytest.approx(4, abs=1e-4)


@pytest.mark.parametrize("size", [1e6, 1e9, 1e10])
@pytest.mark.parametrize("symmetry", [*GROUPS.values(), "auto"], ids=[*GROUPS, "auto"])
@pytest.mark.parametrize("sign", [1, -1])
def test_what_a_big_m_leaves_on_the_invariant_points_is_kept(size, symmetry, sign):
    X = cp.Variable((4, 4), PSD=True)
    rows = cp.diag(X) + size * (cp.diag(X) - SHIFT @ cp.diag(X))
    problem = cp.Problem(cp.Maximize(sign * cp.trace(X)), [sign * rows <= sign, cp.trace(X) <= 10])
    assert problem.solve(symmetry=symmetry) == pytest.approx(4 * sign, abs=1e-4)


def test_a_small_coefficient_of_a_large_variable_is_kept_beside_an_infinite_bound():
    X, y, a = cp.Variable((4, 4), PSD=True), cp.Variable(nonneg=True), cp.Variable(nonneg=True)
    constraints = [cp.trace(X) + 1e3 * a <= 1 + 1e-12 * y, y <= 1e12, a <= 1, a <= 1e30]
    assert cp.Problem(cp.Maximize(cp.trace(X)), constraints).solve(
        symmetry="auto", detection_seconds=60
    ) == pytest.approx(2, abs=1e-4)


def test_a_small_coefficient_beside_entries_that_vanish_is_kept():
    X, y = cp.Variable((2, 2), PSD=True), cp.Variable()
    problem = cp.Problem(cp.Minimize(1e-12 * y), [cp.trace(X) == 1, *(1e-12 * y + s * X[0, 1] >= 0.5 for s in (1, -1))])
    assert problem.solve(symmetry=cs.SignedPermutationGroup([[0, 1]], [[1, -1]])) == pytest.approx(0.5)


@pytest.mark.parametrize("digits", [2, 3.5, 5])
@pytest.mark.parametrize("wrap", [lambda group: group, cs.impose], ids=["proved", "imposed"])
def test_a_congruence_that_the_representation_follows(digits, wrap):
    scales, t = 10 ** (digits * np.array([0, 1, -1, 0.3])), cp.Variable()
    lmi = cp.multiply(np.outer(scales, scales), t * np.eye(4) - laplacian(4)) >> 0
    group = cs.MatrixGroup([scales[:, None] * SHIFT / scales])
    problem = cp.Problem(cp.Minimize(t), [lmi])
    assert problem.solve(symmetry=wrap(group)) == pytest.approx(4) and problem.status == cp.OPTIMAL


@groups
@pytest.mark.parametrize("weight", [1e-6, 1e-9, 1e-12])
@pytest.mark.parametrize("atom", [cp.sum_squares, cp.normNuc, lambda X: -cp.sum(cp.entr(X + 1))])
def test_a_tiny_regulariser_is_invariant(atom, weight, group):
    X = cp.Variable((4, 4), PSD=True)
    problem = cp.Problem(cp.Maximize(cp.trace(X) - weight * atom(X)), [cp.diag(X) <= 1])
    assert problem.solve(symmetry=group) == pytest.approx(4, abs=1e-4)


@groups
@pytest.mark.parametrize("size", [1e-8, 1e-5, 1e5, 1e8])
def test_a_slack_in_other_units(size, group):
    X, z = cp.Variable((4, 4), PSD=True), cp.Variable(4, nonneg=True)
    problem = cp.Problem(cp.Maximize(cp.trace(X)), [cp.diag(X) + z / size == 1])
    assert problem.solve(symmetry=group) == pytest.approx(4, abs=1e-6)


@pytest.mark.parametrize("noise", [1e-14, 1e-13, 1e-12])
@pytest.mark.parametrize("wrap", [lambda group: group, cs.impose], ids=["proved", "imposed"])
def test_noise_where_the_data_should_be_zero_is_neither_an_asymmetry_nor_a_constraint(noise, wrap):
    errors = noise * np.random.default_rng(0).uniform(-1, 1, (8, 8))
    L, X, t, ring = laplacian(8) + errors + errors.T, cp.Variable((8, 8), PSD=True), cp.Variable(), cs.CyclicGroup(8)
    for problem, value in [
        (cp.Problem(cp.Maximize(cp.trace(L @ X)), [cp.diag(X) == 1]), 32),
        (cp.Problem(cp.Maximize(t), [np.eye(8) - t * L >> 0]), 0.25),
    ]:
        assert problem.solve(symmetry=wrap(ring)) == pytest.approx(value)
    commuting = cp.Problem(cp.Maximize(cp.trace(L @ X)), [L @ X == X @ L, cp.trace(X) == 1])
    assert commuting.solve(symmetry=cs.impose(ring)) == pytest.approx(4)


@pytest.mark.parametrize("size", [1e6, 1e9])
def test_a_large_shift_of_the_declared_matrix_costs_no_digits(size):
    X = cp.Variable((4, 4), symmetric=True)
    problem = cp.Problem(cp.Maximize(cp.trace(X)), [lmi := X + size * np.eye(4) >> 0, cp.diag(X) <= 0.3])
    assert problem.solve(symmetry={lmi: GROUPS["permutations"]}) == pytest.approx(1.2, abs=1e-6)


@sizes
def test_a_large_corner_under_a_dense_representation(size):
    basis = scipy.stats.ortho_group.rvs(4, random_state=0)
    X, y = cp.Variable((4, 4), PSD=True), cp.Variable((4, 1))
    lmi = cp.bmat([[np.array([[size]]), y.T], [y, np.eye(4) - X]]) >> 0
    problem = cp.Problem(cp.Maximize(cp.trace(X) + cp.sum(basis.T @ y) / size**0.5), [lmi])
    reduced = cs.reduce(problem, cs.MatrixGroup([basis @ SHIFT @ basis.T]))
    assert reduced.solve() == pytest.approx(5, abs=1e-5) and max(reduced.block_sizes) == 2


@sizes
def test_a_congruence_on_the_corner_alone(size):
    X, z = cp.Variable((4, 4), PSD=True), cp.Variable((4, 1))
    lmi = cp.bmat([[np.array([[size**2]]), size * z.T], [size * z, np.eye(4) - X]]) >> 0
    assert cp.Problem(cp.Maximize(cp.trace(X)), [lmi]).solve(symmetry=GROUPS["permutations"]) == pytest.approx(4)


@pytest.mark.parametrize("digits", [10, 12, 14])
@pytest.mark.parametrize("order", [3, 5, 7])
@pytest.mark.parametrize("how", ["impose", "invariant variable"])
@pytest.mark.parametrize("is_equality", [True, False])
def test_the_last_digits_of_typed_data_are_no_constraint(digits, order, how, is_equality):
    c, s = np.cos(2 * np.pi / order), np.sin(2 * np.pi / order)
    g = np.array([[c, -s, 0], [s, c, 0], [0, 0, 1]])
    rep = cs.Representation(cs.CyclicGroup(order), [g])
    X = cp.Variable((3, 3), PSD=True) if how == "impose" else cs.InvariantVariable(rep, PSD=True)
    vectors = [np.round(np.linalg.matrix_power(g, k) @ [0.6, 0, 0.8], digits) for k in range(order)]
    gaps = [v @ X @ v - w @ X @ w for v, w in zip(vectors, np.roll(vectors, 1, axis=0), strict=True)]
    problem = cp.Problem(cp.Minimize(X[2, 2]), [cp.trace(X) == 1, *(d == 0 if is_equality else d >= 0 for d in gaps)])
    assert problem.solve(symmetry=cs.impose(rep) if how == "impose" else rep) == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize(("noise", "least", "most"), [(0, 1e-14, 1e-13), (1e-12, 1e-11, 1e-11)])
def test_the_report_gives_the_margin_that_was_needed(noise, least, most):
    X = cp.Variable((4, 4), PSD=True)
    problem = cp.Problem(cp.Minimize((1 + noise * LAST) @ cp.diag(X)), [cp.sum(X) == 1])
    assert least <= float(cs.reduce(problem, GROUPS["permutations"]).summary()["symmetry"].split()[-1]) <= most


def test_the_report_gives_the_margin_of_noisy_generators():
    X, noisy = cp.Variable((4, 4), PSD=True), SHIFT + 1e-8 * np.random.default_rng(0).standard_normal((4, 4))
    reduced = cs.reduce(cp.Problem(cp.Minimize(cp.trace(X)), [cp.sum(X) == 1]), cs.MatrixGroup([noisy]))
    assert 1e-8 <= float(reduced.summary()["symmetry"].split()[-1]) <= 1e-5


def test_an_objective_or_a_constraint_in_joules_draws_a_warning():
    x = cp.Variable()
    with pytest.warns(UserWarning, match="coefficients of the objective are below"):
        cs.solve(cp.Problem(cp.Minimize(1e-24 * x), [x >= -2]), None)
    with pytest.warns(UserWarning, match="coefficients of constraint 1 .* are below"):
        cs.solve(cp.Problem(cp.Minimize(x), [x >= -2, 1e-24 * x >= 1.5e-24]), None)
