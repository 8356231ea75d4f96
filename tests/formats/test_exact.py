"""Exact files of problems that "auto" rewrites first, and files whose numbers are extreme, against the plain solve."""

import cvxpy as cp
import numpy as np
import pytest
import scripts
from optimality import plain_value
from projectors import Npa

import cvxpy_symmetry as cs

pytest.importorskip("flint")
pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")


def written(reduced, folder):
    """The value of the exact file, its block sizes, and the length of its longest number."""
    cs.write(path := folder / "exact.dat-s", reduced, exact=True)
    lines = path.read_text().splitlines()[1:]
    sides = sorted(side for side in map(int, lines[2].split()) if side > 1)
    return cs.read(path).problem.solve(solver="CLARABEL"), sides, max(map(len, " ".join(lines).split()))


def random_projectors(rng):
    """Correlators and perhaps a marginal, with rows in any order and some bounds."""
    level, style = rng.choice(["A B", "A B AB"]), rng.choice(["lmi", "equalities"])
    npa = Npa([[2, 2]] * 2, str(level), style, seed=rng.integers(99), hermitian=rng.random() < 0.3)
    table = np.multiply.outer([[1, -1], [-1, 1]], rng.permutation([1, 2, 2, -3]).reshape(2, 2))
    table[0, :, 0, 0] += rng.integers(2)
    bounds = [npa.means([{word: 1} for word in npa.events(with_last=True)]) >= rng.integers(2) / 10]
    return cp.Problem(cp.Maximize(npa.bell_value(table)), npa.constraints + bounds[: rng.integers(2)])


def random_typing(rng):
    """Two LMIs on a hexagon, with scaled rows, cones and variables, and mixed equalities."""
    X, shift = cp.Variable((6, 6), symmetric=True), np.roll(np.eye(6), 1, axis=0)
    scales = np.diag(rng.choice([1, 2, 3, 5, 2**12], 6) if rng.integers(2) else np.ones(6))
    mixing = np.eye(6) + rng.integers(2) * np.tril(rng.integers(-2, 3, (6, 6)), -1)
    cost = rng.integers(1, 4) * shift + rng.integers(-2, 3) * shift @ shift
    cones = [rng.integers(1, 4) * (scales @ X @ scales) >> 0, rng.integers(1, 4) * (3 * np.eye(6) - X) >> 0]
    objective = cp.Minimize(cp.trace(cost @ X))
    plain = cp.Problem(objective, [X >> 0, X << 3 * np.eye(6), cp.diag(X) == 1])
    return cp.Problem(objective, [*cones, mixing @ (cp.diag(X) - 1) == 0]), plain


@pytest.mark.parametrize("seed", range(20))
def test_random_integer_problems_keep_their_value_and_their_blocks(seed, tmp_path):
    rng = np.random.default_rng(seed)
    problem, plain = random_typing(rng) if seed % 2 else [random_projectors(rng)] * 2
    found, expected = cs.reduce(problem, "auto", closure=False), plain_value(plain)
    passed_back = [] if seed % 2 else [cs.reduce(problem, found.symmetry)]  # a rescaled group permutes no rows
    for reduced in found, cs.reduce(problem, "auto", closure=True), *passed_back:
        value, sides, _ = written(reduced, tmp_path)
        assert value == pytest.approx(expected, abs=1e-5)
        assert sides == sorted(side for side in found.block_sizes if side > 1)


def test_projectors_give_short_integers(tmp_path):
    problem = scripts.collins_gisin(scripts.I3322, 2, 2, 0, shuffle=True).problem
    found = cs.reduce(problem, "auto", closure=False)
    for reduced in found, cs.reduce(problem, found.symmetry):
        value, sides, digits = written(reduced, tmp_path)
        assert value == pytest.approx(0.25093972, abs=1e-6) and sides == [2, 3, 4, 5, 7] and digits <= 3


def test_a_group_that_is_imposed_on_projectors(tmp_path):
    M, flip = cp.Variable((3, 3), PSD=True), [[1, 0, 0], [1, -1, 0], [0, 0, 1]]
    problem = cp.Problem(cp.Maximize(M[0, 1] + M[0, 2]), [M[0, 0] == 1, cp.diag(M) == M[0]])
    assert written(cs.reduce(problem, cs.impose(cs.MatrixGroup([flip]))), tmp_path)[0] == pytest.approx(1.5, abs=1e-6)


@pytest.mark.parametrize(("d", "cause"), [(2, "irrational character"), (3, "more than two outcomes")])
def test_a_refusal_names_its_cause_and_a_subgroup_that_works(d, cause, tmp_path):
    npa, (a, b, x, y) = Npa([[d, d]] * 2, 1), np.indices((d, d, 2, 2))
    problem = cp.Problem(cp.Maximize(npa.bell_value(1.0 * ((a + b) % d == x * y))), npa.constraints)
    with pytest.raises(cs.DecompositionError, match=f"{cause}.*exchange of two parties"):
        written(cs.reduce(problem, "auto"), tmp_path)
    exchange = cs.PermutationGroup([[0, *np.roll(np.arange(1, 4 * d - 3), 2 * d - 2)]])
    assert written(cs.reduce(problem, exchange), tmp_path)[0] == pytest.approx(plain_value(problem), abs=1e-5)


def test_rounding_error_never_becomes_a_constraint(tmp_path):
    x, (first, second) = cp.Variable(5), np.random.default_rng(0).random((2, 5))
    equalities = np.array([first, second, first / 3 + second / 7]) @ x == 0
    with pytest.raises(cs.DecompositionError, match="rounding error"):
        written(cp.Problem(cp.Maximize(x[0]), [equalities, x <= 1, x >= -1]), tmp_path)
    lmi = np.eye(2) - x[0] * np.diag([np.pi, np.pi + 1e-15]) >> 0
    imposed = cs.reduce(cp.Problem(cp.Maximize(x[0]), [lmi]), cs.impose(cs.SymmetricGroup(2)))
    with pytest.raises(cs.DecompositionError, match="rounding error"):
        written(imposed, tmp_path)


def scaled_file(folder, variable=1.0, row=1.0):
    """Minimise x + y with x y >= 1 and x >= 2, which is 2.5, in other units."""
    entries = [(0, 1, 1, 2, -1), (1, 1, 1, 1, variable), (2, 1, 2, 2, 1), (0, 2, 1, 1, 2 * row)]
    lines = [[2], [2], [2, -1], [variable, 1], *entries, (1, 2, 1, 1, row * variable)]
    (path := folder / "scaled.dat-s").write_text("\n".join(" ".join(map(str, line)) for line in lines))
    return path


@pytest.mark.filterwarnings("ignore:All coefficients of")
@pytest.mark.parametrize("size", [1e-250, 1e-30, 1e30, 1e99])
def test_extreme_units_keep_the_value(size, tmp_path):
    problem = cs.read(scaled_file(tmp_path, variable=size)).problem
    assert cs.reduce(problem, None).solve() == pytest.approx(2.5, abs=1e-6)


def test_numbers_beyond_double_precision_are_named(tmp_path):
    with pytest.raises(ValueError, match=r"Cannot read .* above 1e\+100"):
        cs.read(scaled_file(tmp_path, variable=10**256))
    with pytest.warns(UserWarning, match="rounding error"):
        cs.read(scaled_file(tmp_path, row=1e-200))
    x = cp.Variable()
    with pytest.raises(ValueError, match=r"above 1e\+100 in the objective"):
        cs.reduce(cp.Problem(cp.Minimize(1e140 * x), [x >= 1]), None)
    assert cs.reduce(cp.Problem(cp.Minimize(x), [x >= 1, x <= 1e300]), None).solve() == pytest.approx(1)
