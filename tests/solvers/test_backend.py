import pickle
import subprocess
import sys
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from cvxpy.reductions.solvers.conic_solvers.clarabel_conif import CLARABEL

from cvxpy_symmetry import extras
from cvxpy_symmetry.conic.program import Cone, ConicProgram, Kind, Solution
from cvxpy_symmetry.conic.residuals import solution_error
from cvxpy_symmetry.solvers import Backend, through_cvxpy, to_cvxpy
from cvxpy_symmetry.solvers.with_clarabel import Clarabel
from cvxpy_symmetry.solvers.with_scs import Scs

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
needs_qics = pytest.mark.skipif(not extras.is_installed("qics"), reason="needs the extra 'qics'")


class Custom(CLARABEL):
    def name(self):
        return "CUSTOM"


QICS = pytest.param("qics", marks=needs_qics)
SOLVERS = [None, "scs", "Clarabel", pytest.param(Custom(), id="instance"), QICS]
ZERO, NONNEGATIVE = Cone(Kind.ZERO), Cone(Kind.NONNEGATIVE)


def solve(program, solver):
    return Backend(program).solve(solver, **({"eps": 1e-8} if solver == "scs" else {}))


def cycle(side):
    return [(k, (k + 1) % side) for k in range(side)]


def hermitian(side, seed=0):
    matrix = np.random.default_rng(seed).standard_normal((side, side, 2)) @ [1, 1j]
    return matrix + matrix.conj().T


@pytest.fixture
def no_extras(monkeypatch):
    monkeypatch.setattr(extras, "is_installed", lambda module: False)
    monkeypatch.setattr(through_cvxpy, "INSTALLED_SOLVERS", [])


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("cones", ["linear", "symmetric", "exponential", "power", "long power"])
@pytest.mark.parametrize("variables", [8, 24])
def test_optimality_conditions(programs, solver, cones, variables):
    program = programs.random(cones, variables)
    if solver == "qics" and "power" in cones:
        with pytest.raises(cp.SolverError, match="no power cone"):
            solve(program, solver)
    else:
        solution = solve(program, solver).solution
        programs.check(program, solution)
        assert solver is not None or solution.status == "optimal"


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("status", ["infeasible", "unbounded"])
@pytest.mark.parametrize("variables", [8, 24])
def test_programs_without_a_solution(programs, solver, status, variables):
    program = programs.random("symmetric", variables, status=status)
    programs.check(program, solve(program, solver).solution, status)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize(
    ("objective", "rows", "cones", "status"),
    [
        ([3], [], (), "optimal"),
        ([3], [2, 1, 2], (Cone(Kind.PSD, 2),), "optimal"),
        ([3], [1, 2, 1], (Cone(Kind.PSD, 2),), "infeasible"),
        ([3], [1], (ZERO,), "infeasible"),
        ([3, 1], [], (), "unbounded"),
        ([3, 0], [], (), "optimal"),
        ([3, 1], [[-2, 1]], (ZERO,), "optimal"),
        ([3, 1], [[-1, 0], [0, 1]], (NONNEGATIVE, NONNEGATIVE), "infeasible"),
        ([3, 1], [[1, 0], [0, 1]], (ZERO, NONNEGATIVE), "infeasible"),
        ([3, 1, 1], [[1, 1, 1]], (NONNEGATIVE,), "optimal"),
        ([3, 1], [[1, 1]], (Cone(Kind.SECOND_ORDER, 1),), "optimal"),
        ([3, 1], [[1, 1]], (Cone(Kind.PSD, 1, hermitian=True),), "optimal"),
    ],
)
def test_degenerate_programs(programs, solver, objective, rows, cones, status):
    program = programs.from_dense(objective, rows, *cones)
    programs.check(program, solve(program, solver).solution, status)


@pytest.mark.parametrize("cones", ["symmetric", "exponential", "power", "long power"])
def test_plain_problem_has_the_same_value(programs, cones):
    program = programs.random(cones, 8, seed=1)
    value = program.objective @ Backend(program).solve().solution.point
    assert to_cvxpy(program).solve("CLARABEL") == pytest.approx(value, abs=1e-6)
    problem = to_cvxpy(program, maximise=True)
    assert problem.solve("CLARABEL") == pytest.approx(-value, abs=1e-6)
    assert [c.expr.is_complex() for c in problem.constraints if isinstance(c, cp.constraints.PSD)] == [True, False]


def test_plain_problem_without_variables(programs):
    assert to_cvxpy(programs.from_dense([3], [1], NONNEGATIVE), maximise=True).solve("CLARABEL") == -3
    assert to_cvxpy(programs.from_dense([3], [-1], NONNEGATIVE)).solve("CLARABEL") == np.inf


def test_linear_solver_by_name(programs):
    program = programs.random("linear", 8)
    outcome = Backend(program).solve("highs", canon_backend="SCIPY", ignore_dpp=True)
    programs.check(program, outcome.solution)
    assert outcome.stats.solver_name == "HIGHS"


@pytest.mark.parametrize("solver", ["scs", QICS])
def test_hermitian_blocks_are_not_embedded(programs, monkeypatch, solver):
    monkeypatch.delattr(ConicProgram, "in_real_form")
    program = programs.least_eigenvalue(hermitian(12))
    value = program.objective @ solve(program, solver).solution.point
    assert value == pytest.approx(np.linalg.eigvalsh(hermitian(12))[0], abs=1e-6)


@needs_qics
def test_choice_follows_the_sizes(programs, monkeypatch):
    monkeypatch.setattr(through_cvxpy, "INSTALLED_SOLVERS", [])
    assert Backend(programs.least_eigenvalue(hermitian(5))).choice().solver == "CLARABEL"
    program = programs.least_eigenvalue(hermitian(40))
    outcome = Backend(program).solve()
    assert (outcome.choice.solver, outcome.choice.form, outcome.stats.solver_name) == ("QICS", "dual", "QICS")
    assert program.objective @ outcome.solution.point == pytest.approx(np.linalg.eigvalsh(hermitian(40))[0], rel=1e-8)
    lmi = Backend(programs.max_cut(60, [(i, j) for i in range(60) for j in range(i)])).choice()
    assert (lmi.solver, lmi.form) == ("QICS", "primal")


def test_choice_without_extras(programs, no_extras):
    large = Backend(programs.least_eigenvalue(hermitian(60))).choice()
    assert large.solver == "SCS" and "extra 'qics'" in str(large)
    program = programs.max_cut(301, cycle(301))
    outcome = Backend(program).solve()
    assert outcome.choice.solver == "CLARABEL"
    assert program.objective @ outcome.solution.point == pytest.approx(301 * (1 + np.cos(np.pi / 301)) / 2, rel=1e-8)
    program = programs.least_eigenvalue(np.eye(90, k=1) + np.eye(90, k=-1))
    outcome = Backend(program).solve()
    assert (outcome.choice.solver, outcome.choice.form) == ("CLARABEL", "dual")
    programs.check(program, outcome.solution)


def test_choosing_imports_no_extra():
    script = """
import sys, numpy as np, scipy.sparse as sp
from cvxpy_symmetry.solvers import Backend
from cvxpy_symmetry.conic.program import Cone, ConicProgram, Kind
Backend(ConicProgram(np.ones(2), sp.csr_array(np.ones((5050, 2))), (Cone(Kind.PSD, 100),))).choice()
sys.exit(any(name in sys.modules for name in ("qics", "numba", "threadpoolctl")))"""
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0


@pytest.mark.parametrize(
    ("options", "solver"),
    [
        ({"eps": 1e-8}, "SCS"),
        ({"tol_gap_abs": 1e-9, "verbose": False}, "CLARABEL"),
        pytest.param({"tol_gap": 1e-9}, "QICS", marks=needs_qics),
    ],
)
def test_options_go_to_a_solver_that_has_them(programs, monkeypatch, options, solver):
    monkeypatch.setattr(through_cvxpy, "INSTALLED_SOLVERS", [])
    program = programs.random("symmetric", 8)
    outcome = Backend(program).solve(**options)
    assert outcome.stats.solver_name == solver and outcome.choice == Backend(program).choice(**options)
    programs.check(program, outcome.solution, tolerance=1e-6)


@pytest.mark.parametrize(
    ("solver", "option", "status"),
    [
        ("SCS", "max_iters", "optimal_inaccurate"),
        ("CLARABEL", "max_iter", "user_limit"),
        pytest.param("QICS", "max_iter", "user_limit", marks=needs_qics),
    ],
)
def test_limits_are_passed_on_without_a_warning(programs, solver, option, status):
    limit = 20 if solver == "SCS" else 2
    outcome = Backend(programs.random("symmetric", 8)).solve(solver, **{option: limit})
    assert (outcome.solution.status, outcome.stats.num_iters) == (status, limit)


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"epsilon": 1}, ValueError, "options epsilon"),
        ({"solver": "nothing"}, cp.SolverError, "not installed"),
        ({"solver": 3}, cp.SolverError, "a name or an instance"),
        ({"solver": "HIGHS"}, cp.SolverError, "cannot solve"),
        ({"gp": True}, ValueError, "gp=True"),
        ({"solver": "SCS", "solver_path": ["SCS"]}, ValueError, "both"),
        ({"solver_path": "SCS"}, ValueError, "must be a list"),
        ({"solver_path": ["HIGHS"]}, cp.SolverError, "HIGHS failed"),
    ],
)
def test_bad_arguments(programs, arguments, error, message):
    with pytest.raises(error, match=message):
        Backend(programs.random("symmetric", 8)).solve(**arguments)


def test_solver_path(programs):
    outcome = Backend(programs.random("symmetric", 8)).solve(
        solver_path=["HIGHS", ("CLARABEL", {"max_iter": 1}), "scs"]
    )
    assert outcome.stats.solver_name == "SCS" and "CLARABEL returned user_limit" in outcome.choice.reason


def test_solver_verbose_overrides_verbose(programs, capfd):
    solver = Backend(programs.random("symmetric", 8))
    solver.solve("SCS", verbose=True, solver_verbose=False)
    assert not capfd.readouterr().out
    solver.solve("SCS", solver_verbose=True)
    assert "Splitting Conic Solver" in capfd.readouterr().out


def test_wrong_answers_are_caught_and_recorded(programs, monkeypatch, no_extras):
    def shifting(solver):
        def shifted(*arguments):
            solution, stats = solver(*arguments)
            return Solution("optimal", np.append(1, solution.point[1:] + 0.01), solution.duals), stats

        return shifted

    program = programs.random("symmetric", 8)
    monkeypatch.setattr(Clarabel, "solve", shifting(Clarabel.solve))
    outcome = Backend(program).solve()
    programs.check(program, outcome.solution)
    assert outcome.choice.solver == "SCS" and "CLARABEL on the dual form left an error" in outcome.choice.reason
    monkeypatch.setattr(Scs, "solve", shifting(Scs.solve))
    assert Backend(program).solve().solution.status == "optimal_inaccurate"


def test_a_named_solver_is_not_trusted(programs, monkeypatch):
    program, solver = programs.max_cut(100, cycle(100)), Clarabel.solve

    def raised(*arguments):
        solution, stats = solver(*arguments)
        return Solution("optimal", np.append(1, solution.point[1:] + 0.01), solution.duals), stats

    assert Backend(program).solve("CLARABEL").solution.status == "optimal"
    monkeypatch.setattr(Clarabel, "solve", raised)
    assert Backend(program).solve("CLARABEL").solution.status == "optimal_inaccurate"


def test_warm_start(programs):
    program = programs.random("symmetric", 24)
    earlier = pickle.loads(pickle.dumps(Backend(program).solve("SCS", eps=1e-8)))
    moved = Backend(ConicProgram(program.objective * (1 + 1e-5), program.rows, program.cones))
    warm, cold = (moved.solve("SCS", warm_from=earlier, warm_start=flag) for flag in (True, False))
    assert warm.stats.num_iters < cold.stats.num_iters == moved.solve("SCS").stats.num_iters
    other = programs.random("exponential", 8)
    programs.check(other, Backend(other).solve("SCS", warm_from=earlier, eps=1e-8).solution)


@needs_qics
def test_threads_get_the_same_answers_and_restore_blas(programs):
    threadpoolctl = pytest.importorskip("threadpoolctl")
    batch = [programs.max_cut(side, cycle(side)) for side in (30, 32, 34, 36)]
    Backend(batch[0]).solve("QICS")
    with threadpoolctl.threadpool_limits(2, "blas"), ThreadPoolExecutor(4) as pool:
        before = threadpoolctl.threadpool_info()
        values = list(pool.map(lambda program: program.objective @ solve(program, "QICS").solution.point, batch))
        assert threadpoolctl.threadpool_info() == before
    assert values == pytest.approx([30, 32, 34, 36], rel=1e-7)


@pytest.mark.parametrize("size", [1e-6, 1, 1e9])
def test_false_certificates_are_seen_in_any_units(programs, size):
    program = programs.from_dense([0, size], [[-size, 1]], NONNEGATIVE)
    assert solution_error(program, Solution("infeasible", None, np.ones(1))) > 0.1
    assert solution_error(program, Solution("unbounded", np.array([0, -1.0]), None)) > 0.1


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize(("costs", "constants"), [(1e-9, 1), (1, 1e-9), (1e-12, 1e-5)])
def test_small_data_keeps_its_relative_accuracy(programs, solver, costs, constants):
    program, columns = programs.random("symmetric", 8), np.append(constants, np.ones(8))
    small = ConicProgram(costs * columns * program.objective, sp.csr_array(program.rows * columns), program.cones)
    answer = solve(small, solver).solution
    programs.check(program, Solution(answer.status, np.append(1, answer.point[1:] / constants), answer.duals / costs))


def test_choosing_for_a_sparse_lmi_builds_no_number_for_each_row():
    cone, rng = Cone(Kind.PSD, 5000), np.random.default_rng(0)
    ends = rng.integers(4950, size=25_000)
    places = np.append(cone.packing.diagonal, cone.packing.real_index(ends, ends + rng.integers(1, 50, len(ends))))
    columns = np.append(1 + np.arange(5000), 0 * ends)
    rows = sp.csr_array((np.full(30_000, 1e-3), (places, columns)), (cone.length, 5001))
    program = ConicProgram(np.ones(5001), rows, (cone,))
    tracemalloc.start()
    try:
        assert Backend(program).choice().seconds > 0
        assert tracemalloc.get_traced_memory()[1] < 4 * cone.length
    finally:
        tracemalloc.stop()
