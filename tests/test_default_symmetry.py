"""`default_symmetry`: which solves it reaches, and what becomes of those that cannot be reduced."""

import asyncio
import math
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import cvxpy as cp
import models
import numpy as np
import pytest
from cvxpy.reductions.solvers.conic_solvers.scs_conif import SCS
from cvxpy.transforms.partial_optimize import partial_optimize
from optimality import assert_solved

import cvxpy_symmetry as cs
from cvxpy_symmetry import bell, extras
from cvxpy_symmetry.plugin import default, preparation
from cvxpy_symmetry.solvers.with_scs import Scs

ROOT_FIVE = math.sqrt(5)
pytestmark = pytest.mark.filterwarnings("error:.*default symmetry")


def pentagon():
    return models.odd_cycle(5).problem


def was_reduced(problem):
    return hasattr(problem.solver_stats, "residuals")


def library(*args, **options):
    """Solves a problem of its own, and tells whether that was reduced."""
    problem = pentagon()
    assert problem.solve(*args, **options) == pytest.approx(ROOT_FIVE, abs=1e-3)
    return was_reduced(problem)


@pytest.fixture
def offered(monkeypatch):
    """The problems that reach the reduction."""
    problems, solve = [], default.solve
    monkeypatch.setattr(default, "solve", lambda p, *args, **options: problems.append(p) or solve(p, *args, **options))
    return problems


@pytest.mark.parametrize("symmetry", ["auto", "AUTO", cs.CyclicGroup(5), cs.DihedralGroup(5).natural])
def test_values_and_duals(symmetry, capsys):
    problem = pentagon()
    with cs.default_symmetry(symmetry):
        problem.solve(verbose=True, solver_verbose=False, detection_seconds=5)
    assert "1 (x3)" in capsys.readouterr().out
    assert_solved(problem, ROOT_FIVE)
    assert not library()


def test_blocks_nest_and_end_with_an_exception():
    with cs.default_symmetry("auto"):
        with cs.default_symmetry(None):
            assert not library()
            with cs.default_symmetry(cs.CyclicGroup(5)):
                assert library()
            assert not library()
        with pytest.raises(KeyError), cs.default_symmetry(None):
            raise KeyError
        with pytest.raises(cp.SolverError):
            library(solver="NO SUCH SOLVER")
        assert library()
    assert not library()


def test_it_decorates_a_function():
    decorated = cs.default_symmetry("auto")(library)
    assert decorated() and decorated() and not library()


def test_it_is_local_to_the_thread():
    both_inside = threading.Barrier(2, timeout=60)

    def work(symmetry):
        with cs.default_symmetry(symmetry):
            both_inside.wait()
            outcome = library()
            both_inside.wait()
        return outcome

    with cs.default_symmetry("auto"), ThreadPoolExecutor(2) as pool:
        assert not pool.submit(library).result()
        assert list(pool.map(work, ["auto", None])) == [True, False]
        assert library()


def test_it_is_local_to_the_task():
    async def later():
        await asyncio.sleep(0)
        return library()

    async def inside():
        with cs.default_symmetry("auto"):
            return await later(), await asyncio.create_task(later()), await asyncio.to_thread(library)

    async def both():
        return await asyncio.gather(inside(), later())

    assert asyncio.run(both()) == [(True, True, True), False]


def test_an_explicit_choice_wins(monkeypatch, offered):
    monkeypatch.setitem(cp.Problem.REGISTERED_SOLVE_METHODS, "own", lambda problem: problem.solve())
    with cs.default_symmetry(cs.SymmetricGroup(5)):  # which would be refused
        assert not library(symmetry=None) and not library(method="own")
        assert library(symmetry="auto") and library(method="symmetry", symmetry=cs.CyclicGroup(5))
        assert cs.solve(pentagon(), None) == pytest.approx(ROOT_FIVE)
    assert offered == []


@pytest.mark.parametrize(
    ("args", "options", "solver"),
    [
        (("SCS",), {}, "SCS"),
        (("SCS", False, False), {"eps": 1e-8}, "SCS"),
        ((), {"eps": 1e-8}, "SCS"),
        ((), {"max_iters": 10_000, "verbose": False}, "SCS"),
        ((), {"solver": None, "method": None, "qcp": True, "gp": False, "warm_start": True}, "CLARABEL"),
        ((), {"solver_path": [("SCS", {"eps": 1e-8}), "CLARABEL"]}, "SCS"),
    ],
)
def test_the_arguments_of_solve(args, options, solver):
    problem = pentagon()
    with cs.default_symmetry("auto"):
        assert problem.solve(*args, **options) == pytest.approx(ROOT_FIVE, abs=1e-4)
    assert was_reduced(problem) and problem.solver_stats.solver_name == solver


@pytest.mark.parametrize(
    ("symmetry", "error", "words"),
    [
        ("automatic", ValueError, "not known"),
        (True, ValueError, "not known"),
        (cs.CyclicGroup, TypeError, "is a class"),
        ([[1, 0]], TypeError, "PermutationGroup"),
        ({"X": cs.CyclicGroup(5)}, TypeError, "key"),
        (cs.impose(cs.CyclicGroup(5)), ValueError, "cannot be a default"),
        ({cp.Variable((5, 5)): cs.impose(cs.CyclicGroup(5))}, ValueError, "cannot be a default"),
    ],
)
def test_a_bad_argument_fails_on_entering(symmetry, error, words):
    with pytest.raises(error, match=words), cs.default_symmetry(symmetry):
        pytest.fail("entered")


def test_a_missing_igraph_fails_on_entering(monkeypatch):
    monkeypatch.setitem(sys.modules, "igraph", None)
    monkeypatch.setattr(extras, "is_installed", lambda module: False)
    with pytest.raises(ImportError, match=r"\[auto\]"), cs.default_symmetry("auto"):
        pytest.fail("entered")
    with cs.default_symmetry(cs.CyclicGroup(5)):
        assert library()


def test_a_group_that_does_not_fit_draws_a_warning():
    other = models.odd_cycle(7)
    X, G = other.problem.variables()[0], cs.CyclicGroup(7)
    cone = X >> 0
    problem = cp.Problem(other.problem.objective, [*other.problem.constraints, cone])
    for symmetry in (G, {X: G}, {cone: G}):
        with cs.default_symmetry(symmetry):
            with pytest.warns(UserWarning, match="without the default symmetry") as caught:
                assert not library()
            assert problem.solve() == pytest.approx(other.optimum) and was_reduced(problem)
        assert caught[0].filename == __file__


def test_a_group_that_fits_and_does_not_hold_is_refused():
    with cs.default_symmetry(cs.SymmetricGroup(5)), pytest.raises(cs.SymmetryError, match="not invariant") as caught:
        library()
    assert "default_symmetry" in caught.value.__notes__[0]


@pytest.mark.parametrize("error", [ValueError, MemoryError, cs.DecompositionError, cp.SolverError])
@pytest.mark.parametrize("place", [(preparation, "compile_problem"), (Scs, "solve")])
def test_a_failure_is_not_hidden(error, place, monkeypatch):
    def fail(*_):
        raise error("broken")

    monkeypatch.setattr(*place, fail)
    with cs.default_symmetry("auto"), pytest.raises(error, match="broken"):
        library("SCS")


class WithoutExponentialCones(SCS):
    SUPPORTED_CONSTRAINTS = (cp.Zero, cp.NonNeg, cp.SOC)

    def name(self):
        return "WITHOUT_EXPONENTIAL_CONES"


def beyond_reach():
    """A problem, the options of its solve, its value, and a word of the note."""
    x, whole, bits = cp.Variable(2, pos=True), cp.Variable(2, integer=True), cp.Variable(2, boolean=True)
    y = cp.Variable(2)
    return {
        "integer": (cp.Problem(cp.Maximize(cp.sum(whole)), [whole <= 1.5]), {}, 2, "integer"),
        "boolean": (cp.Problem(cp.Maximize(cp.sum(bits)), [cp.sum(bits) <= 1.5]), {}, 1, "boolean"),
        "finite set": (
            cp.Problem(cp.Maximize(cp.sum(y)), [cp.FiniteSet(y, [0, 1, 3]), y <= 2]),
            {"solver": "SCIPY"},
            2,
            "FiniteSet",
        ),
        "gp": (cp.Problem(cp.Maximize(x[0] * x[1]), [cp.sum(x) <= 4]), {"gp": True}, 4, "gp=True"),
        "convex gp": (cp.Problem(cp.Minimize(cp.sum(x)), [x >= 1]), {"gp": True}, 2, "gp=True"),
        "bisection": (cp.Problem(cp.Minimize(cp.ceil(y[0])), [y >= 1.5]), {"qcp": True}, 2, "DCP"),
        "options of OSQP": (cp.Problem(cp.Minimize(cp.sum_squares(y)), [y >= 1]), {"polishing": True}, 2, "polishing"),
        "cones that the solver lacks": (
            cp.Problem(cp.Maximize(cp.geo_mean(y)), [y <= [1, 4], cp.sum(y) <= 4]),
            {"solver": WithoutExponentialCones()},
            math.sqrt(3),
            "WITHOUT_EXPONENTIAL_CONES",
        ),
    }


@pytest.mark.filterwarnings("ignore:(?s).*flatten:FutureWarning")
@pytest.mark.parametrize("symmetry", ["auto", {}])
@pytest.mark.parametrize("name", beyond_reach())
def test_what_cannot_be_taken_is_solved_plainly(name, symmetry, offered, capsys):
    problem, options, value, word = beyond_reach()[name]
    with cs.default_symmetry(symmetry):
        assert problem.solve(**options) == pytest.approx(value, abs=1e-3)
        assert "cvxpy-symmetry" not in capsys.readouterr().out
        problem.solve(verbose=True, **options)
    (note,) = [line for line in capsys.readouterr().out.splitlines() if "solved plainly" in line]
    assert word in note and not was_reduced(problem)
    assert all(each is problem for each in offered)


def test_positional_flags_are_read():
    problem, _, value, _ = beyond_reach()["gp"]
    with cs.default_symmetry("auto"):
        assert problem.solve("CLARABEL", True, False, False, True) == pytest.approx(value)


class UnknownAtom(cp.exp):
    pass


def faulty():
    x, p = cp.Variable(2), cp.Parameter(value=1.0)
    total, bounds = cp.Minimize(cp.sum(x)), [x >= 1]
    return {
        "not DCP": (cp.Problem(cp.Maximize(cp.norm(x)), bounds), {}),
        "not DQCP": (cp.Problem(cp.Minimize(x[0] * x[1])), {"qcp": True}),
        "not DGP": (cp.Problem(total, bounds), {"gp": True}),
        "not DPP": (cp.Problem(total, [p * p * x >= 1]), {"enforce_dpp": True}),
        "no value": (cp.Problem(total, [x >= cp.Parameter()]), {}),
        "NaN": (cp.Problem(total, [x >= np.array([1, np.nan])]), {}),
        "unknown atom": (cp.Problem(cp.Minimize(UnknownAtom(x[0])), bounds), {}),
        "nlp": (cp.Problem(total, bounds), {"nlp": True, "solver": "SCS"}),
        "gradients": (cp.Problem(total, bounds), {"requires_grad": True, "solver": "CLARABEL"}),
        "unknown option": (cp.Problem(total, bounds), {"no_such_option": 1}),
        "unknown solver": (cp.Problem(total, bounds), {"solver": "NO SUCH SOLVER"}),
    }


@pytest.mark.parametrize("name", faulty())
def test_errors_are_those_of_cvxpy(name):
    problem, options = faulty()[name]
    with pytest.raises(Exception) as outside:
        problem.solve(**options)
    with cs.default_symmetry("auto"), pytest.raises(outside.type) as inside:
        problem.solve(**options)
    assert str(inside.value) == str(outside.value)
    assert type(inside.value.__context__) is type(outside.value.__context__)


def test_warnings_of_a_plain_solve_point_at_the_callers_line():
    problem, _, _, _ = beyond_reach()["gp"]
    with cs.default_symmetry("auto"), pytest.warns(UserWarning, match="inaccurate") as caught:
        problem.solve("SCS", gp=True, max_iters=15, eps=1e-14)
    assert caught[0].filename == __file__


def test_the_solves_of_cvxpy_itself_are_left_alone(offered):
    x, y = cp.Variable(), cp.Variable()
    distance = partial_optimize(cp.Problem(cp.Minimize(cp.abs(x - y)), [y >= 2]), [y])
    support = cp.suppfunc(y, [cp.abs(y) <= 3])(x)
    problem = cp.Problem(cp.Minimize(distance + support), [x == 1])
    with cs.default_symmetry("auto"):
        assert problem.solve() == pytest.approx(4)
        assert (distance.value, support.value) == pytest.approx((1, 3))
        assert cp.ExpCone(x, x, 3 * x).violation() == pytest.approx(0, abs=1e-6)
    assert offered == [problem]


def test_a_solve_inside_a_solve_is_plain():
    problem = pentagon()
    inner = []
    weight = cp.CallbackParam(lambda: inner.append(library()) or 2.0, nonneg=True)
    weighted = cp.Problem(cp.Maximize(weight * problem.objective.expr), problem.constraints)
    with cs.default_symmetry("auto"):
        assert weighted.solve() == pytest.approx(2 * ROOT_FIVE)
    assert inner and not any(inner)


@pytest.mark.parametrize("symmetry", ["auto", cs.CyclicGroup(7)])
def test_what_is_reduced_already_is_not_reduced_again(symmetry, offered):
    with cs.default_symmetry(symmetry):
        reduced = cs.reduce(models.i3322(2).problem, "auto")
        assert reduced.problem.solve("CLARABEL") == pytest.approx(reduced.solve(), abs=1e-6)
        for own in ("auto", None):
            assert bell.chsh().quantum_bound(1, symmetry=own) == pytest.approx(math.sqrt(8))
    assert offered == []


def test_the_unreduced_problem_of_a_bell_relaxation():
    problem = bell.chsh().relaxation(2).problem
    with cs.default_symmetry("auto"):
        assert problem.solve() == pytest.approx(math.sqrt(8))
    assert was_reduced(problem)


@pytest.mark.parametrize("symmetry", ["auto", cs.CyclicGroup(5), cs.DihedralGroup(5)])
def test_an_invariant_variable(symmetry):
    X, count = cs.InvariantVariable(cs.CyclicGroup(5)), cp.Variable(integer=True)
    problem = cp.Problem(cp.Maximize(cp.sum(X)), [X >> 0, cp.trace(X) == 1, X[0, 1] == 0])
    mixed = cp.Problem(cp.Maximize(count), [count <= cp.trace(X), X[0, 0] <= 0.5])
    with cs.default_symmetry(symmetry):
        assert problem.solve() == pytest.approx(ROOT_FIVE) and was_reduced(problem)
        assert np.sum(X.value) == pytest.approx(ROOT_FIVE)
        assert mixed.solve() == pytest.approx(2)


def test_a_plain_solve_loads_nothing():
    script = (
        "import sys, cvxpy as cp, cvxpy_symmetry; x = cp.Variable(); cp.Problem(cp.Minimize(x), [x >= 0]).solve(); "
        "print(*[name for name in sys.modules if name.startswith('cvxpy_symmetry.plugin.')])"
    )
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.split()
    assert [name for name in loaded if "invariant_space" not in name] == ["cvxpy_symmetry.plugin.hook"]


def test_our_keywords_never_reach_a_solver():
    x = cp.Variable(3, integer=True)
    problem = cp.Problem(cp.Maximize(cp.sum(x)), [x <= 2.5])
    with cs.default_symmetry("auto"):
        assert problem.solve(detection_seconds=1, closure=True) == pytest.approx(6)
    assert problem.solve(symmetry=None, closure=False) == pytest.approx(6)
    X = cp.Variable((3, 3), PSD=True)
    problem = cp.Problem(cp.Maximize(cp.sum(X)), [cp.trace(X) == 1])
    assert problem.solve(closure=True) == pytest.approx(3)
    assert problem.solver_stats.residuals is not None
