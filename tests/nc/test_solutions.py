"""Values, duals, sweeps and copies."""

import copy
import math
import pickle

import cvxpy as cp
import numpy as np
import pytest
from nc.explicit import X, Y, Z
from nc.problems import chsh, hardy_zeros, two_parties

from cvxpy_symmetry import nc
from cvxpy_symmetry.nc import relaxation as relaxation_module


@pytest.mark.parametrize("how", ["auto", None, "plain"])
def test_duals_are_derivatives(how):
    (A, B), psi = two_parties(), nc.State()

    def solve(shifts):
        constraints = [
            psi(chsh(A, B)) >= 2.4 - shifts[0],
            psi([A[1][0], B[1][0]]) == 0.55 + shifts[1:3],
            cp.norm(psi([B[0][0] - 0.5, A[1][0] * B[1][0] - 0.2])) <= 0.1 + shifts[3],
        ]
        relaxation = nc.relax(cp.Maximize(psi(A[0][0])), constraints, level="1+AB", symmetry=how and "auto")
        value = (relaxation.problem if how == "plain" else relaxation).solve(solver="CLARABEL")
        return value, np.hstack([each.dual_value for each in constraints])

    slopes = [(solve(step)[0] - solve(-step)[0]) / 2e-3 for step in 1e-3 * np.eye(4)]
    assert solve(np.zeros(4))[1] == pytest.approx(slopes, abs=2e-3)
    assert np.abs(slopes).min() > 1e-2


def test_constraints_that_the_group_exchanges_share_their_dual():
    x, psi = nc.variables("x", 3), nc.State()
    bounds = [psi(each * each) <= 4 for each in x]
    assert nc.relax(cp.Maximize(psi(sum(x))), bounds, level=1).solve() == pytest.approx(6, abs=1e-6)
    assert [each.dual_value for each in bounds] == pytest.approx([1 / 4] * 3, abs=1e-4)
    assert max(each.violation() for each in bounds) < 1e-6


@pytest.mark.parametrize("is_plain", [False, True])
def test_means_of_new_polynomials(is_plain):
    ((x, y, z),), psi = nc.paulis(1), nc.State()
    objective = cp.Maximize(psi(x + 2 * y - 2 * z))
    relaxation = nc.relax(objective, level=1)
    assert psi(x).value is None and relaxation.status is None and relaxation.value is None
    (relaxation.problem if is_plain else relaxation).solve(solver="CLARABEL")
    assert relaxation.value == pytest.approx(3) and objective.value == pytest.approx(3)
    assert psi([[x, y], [z, 1]]).value == pytest.approx(np.array([[1, 2], [-2, 3]]) / 3, abs=1e-6)
    assert psi(x * y).value == 0 and psi(-1j * x * y).value == pytest.approx(-2 / 3, abs=1e-6)
    assert (2 * psi(x) + psi(0)).value == pytest.approx(2 / 3, abs=1e-6)
    with pytest.raises(ValueError, match="operator B is not among"):
        _ = psi(nc.observables("B", 1)[0]).value


def test_a_mean_beyond_the_level_has_no_value():
    (a, b), psi = nc.observables("A", 2), nc.State()
    nc.relax(cp.Maximize(psi(a + b)), level=1).solve()
    with pytest.raises(ValueError, match="Level 2 has it"):
        _ = psi(a * b * a).value


def test_a_mean_that_the_moments_do_not_span_has_no_value():
    """The matrix of 1 and a†^2 has a† a only in the sum a^2 a†^2."""
    (a,), psi = nc.bosons(1), nc.State()
    with pytest.raises(ValueError, match=r"moment of a† a.*Level 1 has it"):
        nc.relax(cp.Minimize(psi(a.H * a)), level=a.H**2)
    assert nc.relax(cp.Minimize(psi(a**2 * a.H**2)), level=a.H**2).solve() == pytest.approx(0, abs=1e-6)
    with pytest.raises(ValueError, match="moment"):
        _ = psi(a.H * a).value


def test_values_are_those_of_the_last_solve():
    (a,), psi, t = nc.observables("A", 1), nc.State(), cp.Parameter(value=0.0)
    highest, lowest = (nc.relax(sense(psi(a)), [psi(a) >= t], level=1) for sense in (cp.Maximize, cp.Minimize))
    for relaxation, value in (highest, 1), (lowest, 0), (highest, 1):
        relaxation.solve()
        assert psi(a).value == pytest.approx(value, abs=1e-6)
    t.value = 2
    for solve in lowest.solve, lowest.problem.solve:
        t.value = 0
        highest.solve()
        t.value = 2
        assert solve() == math.inf and lowest.status == "infeasible" and psi(a).value is None


def test_an_unbounded_relaxation():
    (x,), psi = nc.variables("x", 1), nc.State()
    relaxation = nc.relax(cp.Maximize(psi(x * x)), level=1)
    assert relaxation.solve() == math.inf and relaxation.status == "unbounded" and psi(x).value is None


def test_problems_with_nothing_to_choose():
    psi, (a,), t = nc.State(), nc.observables("A", 1), cp.Variable()
    assert nc.relax(cp.Minimize(psi(3)), level=1).solve() == pytest.approx(3)
    assert nc.relax(cp.Minimize(psi(a * a)), level=0).solve() == pytest.approx(1)
    assert nc.relax(cp.Minimize(t), [t >= psi(2)], level=2).solve() == pytest.approx(2)
    assert nc.relax(cp.Minimize(0), [psi(a) >= 2], level=1).solve() == math.inf
    assert nc.relax(cp.Minimize(0), [psi(a) == -2], level=1).solve() == math.inf
    assert nc.relax(cp.Minimize(psi(a)), [psi.annihilates(a - 1)], level=1).solve() == pytest.approx(1)
    assert nc.relax(
        cp.Minimize(psi(a)), [nc.zero(0), nc.positive(0), nc.positive(1)], level=1
    ).solve() == pytest.approx(-1)
    assert nc.relax(cp.Minimize(psi(a)), [nc.positive(-1)], level=1).solve() == math.inf
    assert nc.relax(cp.Minimize(psi(nc.matrix(X + Y + Z, "R"))), level=0).solve() == pytest.approx(-math.sqrt(3))
    assert "1 word" in repr(nc.relax(cp.Minimize(psi(3)), level=1))


def test_arrays_of_polynomials():
    (A, B), psi = two_parties(), nc.State()
    table = np.multiply.outer(np.array(A), np.array(B))  # x, a, y, b
    weights = np.fromfunction(lambda x, a, y, b: (a + b + x * y + 1) % 2, table.shape) / 4
    assert psi(table).shape == (2, 2, 2, 2) and psi(A).shape == (2, 2)
    won = cp.sum(cp.multiply(weights.reshape(4, 4), psi(table.reshape(4, 4))))
    relaxation = nc.relax(cp.Maximize(won), [psi(table) >= 0], level=1)
    assert relaxation.solve() == pytest.approx(math.cos(math.pi / 8) ** 2, abs=1e-6)
    assert psi(table).value == pytest.approx((1 + (8 * weights - 1) / math.sqrt(2)) / 4, abs=1e-6)


def test_other_cones():
    (A, _), psi, t = two_parties([3]), nc.State(), cp.Variable()
    assert nc.relax(cp.Maximize(cp.sum(cp.entr(psi(A[0])))), level=1).solve() == pytest.approx(math.log(3), abs=1e-6)
    assert nc.relax(cp.Maximize(cp.geo_mean(psi(A[0]))), level=1).solve() == pytest.approx(1 / 3, abs=1e-6)
    assert nc.relax(cp.Minimize(cp.sum_squares(psi(A[0]))), level=1).solve() == pytest.approx(1 / 3, abs=1e-6)
    for cone in (
        cp.SOC(t, psi(A[0][:2]) - 1),
        cp.bmat([[t, psi(1 - A[0][0]), psi(1 - A[0][1])], [psi(1 - A[0][0]), t, 0], [psi(1 - A[0][1]), 0, t]]) >> 0,
    ):
        assert nc.relax(cp.Minimize(t), [cone], level=1).solve() == pytest.approx(math.sqrt(0.5), abs=1e-6)
        assert cone.dual_value is not None


@pytest.fixture
def calls(monkeypatch):
    """Counts the searches and the decompositions."""
    counts = {"search": 0, "decomposition": 0}

    def count(name, owner, attribute):
        original = getattr(owner, attribute)

        def counted(*arguments, **options):
            counts[name] += 1
            return original(*arguments, **options)

        monkeypatch.setattr(owner, attribute, counted)

    count("search", relaxation_module, "find_group")
    count("decomposition", np.linalg, "eigh")
    return counts


def test_a_sweep_repeats_neither_search_nor_decomposition(calls):
    (A, B), psi, score = two_parties(), nc.State(), cp.Parameter(value=2.1)
    relaxation = nc.relax(cp.Maximize(psi(A[0][0])), [psi(chsh(A, B)) >= score], level=2)
    sizes, before = relaxation.block_sizes, dict(calls)
    assert max(sizes) < 13 and before["search"] == 1 and before["decomposition"] > 0
    for score.value in (2.3, 2.5, 2.7):
        decompositions = calls["decomposition"]
        assert relaxation.block_sizes == sizes and calls["decomposition"] == decompositions
        assert relaxation.solve() == pytest.approx((1 + math.sqrt(2 - score.value**2 / 4)) / 2, abs=1e-6)
    assert calls["search"] == 1


def test_a_sweep_that_breaks_the_symmetry(calls):
    (A, B), psi, tilt = two_parties(), nc.State(), cp.Parameter()
    relaxation = nc.relax(cp.Maximize(psi(chsh(A, B)) + tilt * psi(A[0][0] - A[0][1])), level="1+AB")
    for tilt.value in (0, 1e-4, 1, 0, -0.5):
        assert relaxation.solve() == pytest.approx(math.sqrt(8 + 2 * tilt.value**2), abs=1e-6)
    assert calls["search"] == 2


def pickled(objects):
    return pickle.loads(pickle.dumps(objects))


@pytest.mark.parametrize("is_solved", [False, True])
@pytest.mark.parametrize("duplicate", [pickled, copy.deepcopy])
def test_a_copy_is_a_problem_of_its_own(duplicate, is_solved):
    (A, B), psi, score = two_parties(), nc.State(), cp.Parameter(value=2.5)
    observed = psi(chsh(A, B)) >= score
    original = nc.relax(cp.Maximize(psi(A[0][0])), [observed], level=2)
    if is_solved:
        original.solve()
    before = psi(A[0][0]).value
    relaxation, other_psi, other_A, other_score, other_observed = duplicate((original, psi, A, score, observed))
    other_score.value = 2.7
    root = math.sqrt(2 - 2.7**2 / 4)
    assert relaxation.solve() == pytest.approx((1 + root) / 2, abs=1e-6)
    assert other_psi(other_A[0][0]).value == pytest.approx((1 + root) / 2, abs=1e-6)
    assert other_observed.dual_value == pytest.approx(2.7 / 8 / root, abs=1e-3)
    assert psi(A[0][0]).value == before
    assert original.solve() == pytest.approx((1 + math.sqrt(2 - 2.5**2 / 4)) / 2, abs=1e-6)


@pytest.mark.parametrize("duplicate", [pickled, copy.deepcopy])
def test_a_copy_of_the_ingredients_can_be_relaxed(duplicate):
    (A, B), psi = two_parties(), nc.State()
    objective, never = cp.Maximize(psi(A[0][0] * B[0][0])), [psi.annihilates(p) for p in hardy_zeros(A, B)]
    assert nc.relax(*duplicate((objective, never)), level=2).solve() == pytest.approx(0.09016994, abs=1e-6)


@pytest.mark.parametrize("duplicate", [pickled, copy.deepcopy])
def test_a_copy_does_not_mix_with_its_original(duplicate):
    """Its state is another state, so that a constraint on the old one would silently have no effect."""
    (x,), psi = nc.variables("x", 1), nc.State()
    objective = duplicate(cp.Minimize(psi(x * x)))
    with pytest.raises(ValueError, match="Two families"):
        nc.relax(objective, [psi(x) >= 1], level=1)


def test_known_matrices_survive_pickling():
    assert pickled(nc.matrix(X, "R")) * nc.matrix(Y, "R") == nc.matrix(1j * Z, "R")


def test_many_operators_can_be_pickled():
    sites, modes = pickled((nc.paulis(1000), nc.measurements("A", [200])))
    assert sites[999][0] * sites[999][1] == 1j * sites[999][2] and sum(modes[0]) == 1


@pytest.mark.filterwarnings("error")
def test_a_sweep_changes_to_a_solver_that_is_slow_to_load():
    """The highest moments drift to thousands here, which does no harm and draws no warning."""
    pytest.importorskip("qics")
    A, B, Z = nc.measurements("A", [2, 2]), nc.measurements("B", [2, 2]), nc.operators("Z", 2)
    psi, t = nc.State(), cp.Parameter()
    value = sum(
        psi(F * (z + z.H)) + (1 - t) * psi(F * z.H * z) + t * psi(z * z.H) for F, z in zip(A[0], Z, strict=True)
    )
    relaxation = nc.relax(cp.Minimize(value), [psi(chsh(A, B)) >= 2.05], level="2+ABZ")
    solvers = []
    for t.value in np.linspace(0.2, 0.8, 8):
        relaxation.solve()
        solvers.append(relaxation.problem.solver_stats.solver_name)
    assert (solvers[0], solvers[-1]) == ("CLARABEL", "QICS")


def test_reports_name_the_measurements_that_are_not_relabelled():
    A, B, psi = nc.measurements("A", [2, 2]), nc.measurements("B", [2, 2]), nc.State()
    relaxation = nc.relax(cp.Maximize(psi(chsh(A, B))), level=[1, A[0][0] * A[1][0] * B[0][0]])
    assert "The outcomes of A0, A1, B0 are not relabelled" in str(relaxation)
    with pytest.raises(cp.error.DCPError, match=r"psi\(A\(0\|0\)\)"):
        nc.relax(cp.Maximize(psi(A[0][0]) * psi(B[0][0])), level=1)
