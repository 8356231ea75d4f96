"""A status is true in any units, with any solver. The optima are closed forms."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.linalg

import cvxpy_symmetry as cs
from cvxpy_symmetry import extras
from cvxpy_symmetry.conic.program import Cone, Kind, Solution
from cvxpy_symmetry.conic.residuals import measure, solution_error
from cvxpy_symmetry.solvers import Backend
from cvxpy_symmetry.solvers.adapter import Choice
from cvxpy_symmetry.solvers.outcome import Outcome, most_credible
from cvxpy_symmetry.solvers.through_cvxpy import ThroughCvxpy
from cvxpy_symmetry.solvers.with_clarabel import Clarabel

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore:.*approximated.*")
QICS = pytest.param("QICS", marks=pytest.mark.skipif(not extras.is_installed("qics"), reason="needs the extra 'qics'"))
SOLVERS = [None, "CLARABEL", "SCS", QICS]
C4, EYE = cs.CyclicGroup(4), np.eye(4)
RING = np.roll(EYE, 1, axis=0) + np.roll(EYE, -1, axis=0)  # EYE + RING has the eigenvalues 3, 1, 1 and -1


def psd(n=4):
    return cp.Variable((n, n), PSD=True)


def assert_optimum(problem, optimum, solver=None, symmetry=C4):
    value = problem.solve(symmetry=symmetry, solver=solver)
    assert (problem.status, value) == ("optimal", pytest.approx(optimum, rel=1e-3 if solver == "SCS" else 2e-5))


SQUARES = {
    "sum_squares": cp.sum_squares,
    "square": lambda D: cp.sum(cp.square(D)),
    "norm": lambda D: cp.square(cp.norm(D, "fro")),
    "quad_form": lambda D: cp.quad_form(cp.vec(D, order="C"), np.eye(16)),
    "quad_over_lin": lambda D: 3 * cp.quad_over_lin(D, 3),
    "huber": lambda D: cp.sum(cp.huber(D, 1e6)),
    "axis": lambda D: cp.sum(cp.sum_squares(D, axis=0)),
}


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("square", SQUARES)
@pytest.mark.parametrize("size", [3e2, 3e4, 2e5])
def test_large_squares_in_the_objective(square, size, solver):
    assert_optimum(cp.Problem(cp.Minimize(SQUARES[square](psd() - size * (EYE + RING)))), size**2, solver)


@pytest.mark.parametrize("solver", [None, "CLARABEL", QICS])
@pytest.mark.parametrize("size", [3e2, 3e4, 2e5])
def test_large_squares_in_a_constraint(size, solver):
    X, t = psd(), cp.Variable()
    assert_optimum(cp.Problem(cp.Minimize(t), [cp.sum_squares(X - size * (EYE + RING)) <= t]), size**2, solver)
    assert_optimum(cp.Problem(cp.Minimize(t), [cp.sum_squares(X) <= t, cp.trace(X) == 2 * size]), size**2, solver)


@pytest.mark.parametrize("solver", [None, "CLARABEL", QICS])
def test_an_exact_fit_to_large_data(solver):
    X = psd()
    problem = cp.Problem(cp.Minimize(cp.sum_squares(X - 3e4 * (2 * EYE + RING / 2))))
    assert problem.solve(symmetry=C4, solver=solver) == pytest.approx(0, abs=1e-3)


@pytest.mark.parametrize(
    ("make", "optimum"),
    [
        (lambda x: cp.Problem(cp.Minimize(cp.exp(x)), [x >= 25]), np.exp(25)),
        (lambda x: cp.Problem(cp.Minimize(cp.power(x, 3)), [x >= 2e3]), 8e9),
        (lambda x: cp.Problem(cp.Minimize(cp.power(x, 3, approx=False)), [x >= 2e3]), 8e9),
        (lambda x: cp.Problem(cp.Minimize(cp.inv_pos(x)), [x <= 1e-9]), 1e9),
        (lambda x: cp.Problem(cp.Maximize(cp.sqrt(x) - 1e-5 * x)), 2.5e4),
        (lambda x: cp.Problem(cp.Maximize(cp.log(x)), [x <= 1e12]), np.log(1e12)),
        (lambda x: cp.Problem(cp.Minimize(x), [x >= 1e11]), 1e11),
    ],
)
def test_other_cones_far_from_their_centres(make, optimum):
    assert_optimum(make(cp.trace(psd())), optimum)


def test_squares_reach_a_solver_for_quadratic_programs():
    x = cp.Variable(3)
    constraints = [cp.sum(x) == 3, x[0] >= 2]
    problem = cp.Problem(cp.Maximize(1 - cp.sum_squares(x) - cp.square(x[0] - 1)), constraints)
    assert problem.solve(
        symmetry="auto", detection_seconds=60, solver="OSQP", eps_abs=1e-9, eps_rel=1e-9
    ) == pytest.approx(-4.5)
    assert [each.dual_value for each in constraints] == pytest.approx([-1, 5])
    assert problem.solver_stats.residuals.largest < 1e-7
    assert cs.reduce(problem, "auto").problem.is_qp()


@pytest.mark.parametrize("size", [1e-3, 1e-5, 1e-7])
def test_a_stalled_solve_is_right_or_says_so(size, recwarn):
    X = psd(12)
    problem = cp.Problem(cp.Maximize(cp.log(cp.sum(X))), [cp.sum(X) <= size, cp.diag(X) <= 1])
    value = problem.solve(symmetry=cs.SymmetricGroup(12))
    if problem.status == "optimal":
        assert value == pytest.approx(np.log(size), abs=1e-4)
    else:
        assert "has a measured error of" in str(recwarn[0].message)


@pytest.mark.parametrize("solver", [None, "CLARABEL", QICS])
@pytest.mark.parametrize("unit", [1e6, 1e9, 1e10])
def test_variables_in_tiny_units(unit, solver):
    X, Z = psd(), psd()
    problem = cp.Problem(cp.Minimize(unit * cp.trace(Z) + cp.sum(X)), [cp.trace(X) == 1, unit * cp.sum(Z) >= 4])
    assert_optimum(problem, 1, solver)


def test_a_small_constraint_is_judged_by_its_own_size(programs):
    """Minimise -y with 1e6 >= x, 1e-5 >= y and x >= 0."""
    program = programs.from_dense([0, 0, -1], [[1e6, -1, 0], [1e-5, 0, -1], [0, 1, 0]], Cone(Kind.NONNEGATIVE, count=3))
    duals = np.array([0.0, 1.0, 0.0])
    assert measure(program, np.array([1, 5e5, 1e-5]), duals).largest == 0
    assert measure(program, np.array([1, 5e5, 1.08e-5]), duals).primal > 7e-7


def test_errors_that_cancel_in_the_gap_are_seen(programs):
    """Minimise 1e6 (x + y) with x >= 1 and y >= -1, at a point that breaks one as far as it keeps off the other."""
    program = programs.from_dense([0, 1e6, 1e6], [[-1, 1, 0], [1, 0, 1]], Cone(Kind.NONNEGATIVE, count=2))
    residuals = measure(program, np.array([1, 1 - 1e-7, -1 + 1e-7]), np.array([1e6, 1e6]))
    assert residuals.gap == pytest.approx(0.1, rel=1e-3)


@pytest.mark.parametrize("size", [1e3, 1e6, 1e9])
def test_a_certificate_that_ignores_a_small_entry_is_false(programs, size):
    """[[t, size], [size, 1]] is positive for t >= size^2."""
    program = programs.from_dense([0, 1], [[0, 1], [size, 0], [1, 0]], Cone(Kind.PSD, 2))
    assert solution_error(program, Solution("infeasible", None, np.array([size**-2, -2 / size, 1]))) > 0.01


def test_noise_beside_a_certificate_is_harmless(programs):
    program = programs.from_dense([0, 1, 1], [[-1, 1, 0], [0, -1, 0], [5, 0, 1]], Cone(Kind.NONNEGATIVE, count=3))
    assert solution_error(program, Solution("infeasible", None, np.array([1, 1, 1e-9]))) == 0


@pytest.mark.parametrize("solver", SOLVERS)
def test_true_infeasibility_and_unboundedness_stand(solver):
    X, y = psd(), cp.Variable()
    infeasible = cp.Problem(cp.Minimize(cp.sum_squares(X) + y), [cp.trace(X) == 1, cp.sum(X) >= 5, cp.abs(y) <= 1e3])
    unbounded = cp.Problem(cp.Minimize(cp.square(y) - cp.sum(X)), [cp.sum(cp.multiply(RING, X)) >= 1 + y])
    for problem, status in ((infeasible, "infeasible"), (unbounded, "unbounded")):
        problem.solve(symmetry=C4, solver=solver)
        assert problem.status == status


@pytest.mark.parametrize("solver", [*SOLVERS, "OSQP"])
@pytest.mark.parametrize("miss", [1, 1e-4])
def test_contradictory_equalities_need_no_solver(solver, miss):
    X = psd()
    constraints = [cp.trace(X) == 1, cp.sum(cp.multiply(RING, X)) == 1, cp.sum(cp.multiply(EYE + RING, X)) == 2 + miss]
    problem = cp.Problem(cp.Maximize(cp.sum(X)), constraints)
    assert problem.solve(symmetry=C4, solver=solver) == -np.inf
    assert (problem.status, problem.solver_stats.num_iters) == ("infeasible", 0)
    assert [each.dual_value / abs(constraints[0].dual_value) for each in constraints] == pytest.approx([1, 1, -1])


def test_data_typed_to_eight_digits_is_no_contradiction():
    X = psd(3)
    problem = cp.Problem(cp.Maximize(cp.sum(X)), [cp.trace(X) == 1, cp.diag(X) == 0.33333333])
    assert problem.solve(symmetry=cs.CyclicGroup(3), solver="SCS") == pytest.approx(3, abs=1e-3)


def test_an_answer_is_promoted_only_if_the_solver_measures_it_as_good(programs, monkeypatch):
    program, solver = programs.random("linear", 8), Clarabel.solve

    def doubting(own_error):
        def solve(*arguments):
            solution, stats = solver(*arguments)
            stats.extra_stats["p_feas"] = own_error
            return Solution("optimal_inaccurate", solution.point, solution.duals), stats

        return solve

    for own_error, is_promoted in ((1e-7, True), (1e-4, False)):
        monkeypatch.setattr(Clarabel, "solve", doubting(own_error))
        assert (Backend(program).solve().stats.solver_name == "CLARABEL") == is_promoted


def test_the_warning_gives_the_measured_error():
    X = psd(5)
    problem = cp.Problem(cp.Maximize(cp.sum(X)), [cp.trace(X) == 1, X[range(5), [1, 2, 3, 4, 0]] == 0])
    with pytest.warns(UserWarning, match=r"may be inaccurate: the answer of CLARABEL.* error of \de-0[1-4]"):
        problem.solve(symmetry=cs.CyclicGroup(5), solver="CLARABEL", max_iter=2)


@pytest.mark.parametrize(("first_order", "chosen"), [(23.4, "QICS"), (46.01, "SCS")])
def test_small_residuals_alone_do_not_win(programs, first_order, chosen):
    program = programs.from_dense([0, 1], [[0, 1]], Cone(Kind.NONNEGATIVE))
    answers = [
        Outcome(Solution("optimal_inaccurate", np.array([1, value]), np.ones(1)), None, Choice(name, "primal"), error)
        for name, value, error in (("CLARABEL", 47, 3e-2), ("QICS", 46, 1e-2), ("SCS", first_order, 1e-5))
    ]
    assert most_credible(program, answers).choice.solver == chosen


@pytest.mark.parametrize("side", [5, 6, 7, 8, 9])
def test_ill_conditioned_equalities_are_no_contradiction(side, recwarn):
    """The first entry of the inverse of a Hilbert matrix is the square of its side."""
    x = cp.Variable(side)
    problem = cp.Problem(cp.Minimize(x[0]), [scipy.linalg.hilbert(side) @ x == np.eye(side)[0]])
    value = problem.solve(symmetry="auto", detection_seconds=60)
    assert problem.status.endswith("inaccurate") or value == pytest.approx(side**2, rel=1e-4)
    assert side > 6 or value == pytest.approx(side**2, rel=1e-4)


def test_a_small_violation_beside_a_large_constant_is_not_optimal(recwarn):
    y = cp.Variable(3)
    problem = cp.Problem(cp.Minimize(y[0]), [y[0] >= 1e3, y[1] + y[2] >= 1e-2, y[1] + 2 * y[2] <= 0, y[2] >= 0])
    problem.solve(symmetry="auto", detection_seconds=60, solver="SCS")
    assert problem.status != "optimal"


def test_numbers_that_are_not_finite_are_a_failure(programs, monkeypatch):
    program, solver = programs.random("symmetric", 8), Clarabel.solve

    def broken(*arguments):
        solution, stats = solver(*arguments)
        return Solution("optimal", solution.point * np.nan, solution.duals), stats

    monkeypatch.setattr(Clarabel, "solve", broken)
    programs.check(program, Backend(program).solve().solution)
    with pytest.raises(cp.SolverError, match="CLARABEL"):
        Backend(program).solve("CLARABEL")


def test_duals_that_fit_one_reference_state_alone_are_seen(programs):
    """Minimise D(S || T) over the states T = diag(y, 1 - y), with S = diag(0.9, 0.1). The optimum is 0, at y = 0.9."""
    rows = [[0, 1, 0], [0.9, 0, 0], [0, 0, 0], [0.1, 0, 0], [0, 0, 1], [0, 0, 0], [1, 0, -1]]
    program = programs.from_dense([0, 1, 0], rows, Cone(Kind.RELATIVE_ENTROPY, 2, parameters=(3, 3)))
    assert measure(program, np.array([1, 0, 0.9]), np.array([1, -1, 0, -1, 1, 0, 1])).largest < 1e-12
    duals = np.array([1, -np.log(9) - 1, 0, np.log(9) - 1, 1, 0, 1])
    assert measure(program, np.array([1, 0.8 * np.log(9), 0.1]), duals).dual > 0.1


@pytest.mark.parametrize("solver", [None, QICS])
@pytest.mark.parametrize("visibility", [0.70712, 0.75])
def test_a_behaviour_just_outside_the_quantum_set(visibility, solver):
    relaxation = cs.bell.Scenario([2, 2]).relaxation(2)
    box = [relaxation.moment(f"A{x} B{y}") == visibility * (-1) ** (x * y) for x in (0, 1) for y in (0, 1)]
    extended = relaxation.extend(cp.Minimize(1), [*box, relaxation.moment("A1") == 0.1])
    extended.solve(solver)
    assert extended.problem.status == "infeasible"


@pytest.mark.parametrize("solver", [None, QICS])
@pytest.mark.parametrize("fidelity", [0.7501, 0.8])
def test_a_state_just_beyond_extension(fidelity, solver):
    pair, X = np.outer(np.eye(2), np.eye(2)) / 2, psd(8)
    state = fidelity * pair + (1 - fidelity) * (EYE - pair) / 3
    problem = cp.Problem(cp.Minimize(0), [cp.partial_trace(X, (2, 2, 2), axis) == state for axis in (1, 2)])
    problem.solve(symmetry="auto", detection_seconds=60, solver=solver)
    assert problem.status == "infeasible"


@pytest.mark.parametrize("side", [4, 8])
def test_certificates_that_fade_along_a_diagonal(side):
    moments = cp.Variable(2 * side - 1)
    hankel = [moments[np.add.outer(range(side), range(side))] >> 0, moments[0] == 1]
    infeasible = cp.Problem(cp.Minimize(moments[3]), [*hankel, moments[1] == 2, moments[2] == 1])
    assert (infeasible.solve(symmetry="auto", detection_seconds=60), infeasible.status) == (np.inf, "infeasible")
    unbounded = cp.Problem(cp.Maximize(moments[-1]), hankel)
    assert (unbounded.solve(symmetry="auto", detection_seconds=60), unbounded.status) == (np.inf, "unbounded")


@pytest.mark.parametrize("solver", [None, "CLARABEL"])
def test_a_tiny_slope_over_a_long_way(solver):
    problem = cp.Problem(cp.Minimize(cp.matrix_frac(np.ones(4), X := psd())), [cp.trace(X) <= 1e4])
    assert_optimum(problem, 4e-4, solver, cs.SymmetricGroup(4))


@pytest.mark.parametrize("solver", [None, "CLARABEL"])
def test_a_tiny_ball_is_judged_by_its_own_size(solver):
    x = cp.Variable(4)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x)), [cp.sum(x) >= 4.1e-4, cp.sum_squares(x) <= 4e-8])
    assert (problem.solve(symmetry="auto", detection_seconds=60, solver=solver), problem.status) == (
        np.inf,
        "infeasible",
    )


@pytest.mark.parametrize(("status", "expected"), [("optimal", "unbounded_inaccurate"), ("unbounded", "unbounded")])
def test_a_verdict_without_a_certificate_gets_a_second_opinion(programs, monkeypatch, status, expected):
    stats = cp.problems.problem.SolverStats("HIGHS")
    monkeypatch.setattr(ThroughCvxpy, "solve", lambda *_: (Solution("unbounded", None, None), stats))
    assert Backend(programs.random("linear", 8, status=status)).solve("HIGHS").solution.status == expected
