"""QICS, an interior-point solver that forms a Schur complement and has Hermitian cones. Imported at first use."""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, ClassVar

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from cvxpy_symmetry import extras
from cvxpy_symmetry.conic.program import Cone, ConicProgram, Kind, Solution
from cvxpy_symmetry.cvxpy_internals import SolverStats
from cvxpy_symmetry.memory import require_memory
from cvxpy_symmetry.solvers.adapter import Adapter, Attempt, Choice, solver_options
from cvxpy_symmetry.solvers.costs import PRIMAL, QICS, Costs
from cvxpy_symmetry.solvers.data import Arrangement, SolverData
from cvxpy_symmetry.solvers.qics_internals import general_model, known_qics, nonnegative_cone, psd_cone, solver_class
from cvxpy_symmetry.tolerances import FIRST_ORDER_TARGET, INTERIOR_POINT_DEFAULT, INTERIOR_POINT_TARGET

_STATUS = {
    "optimal": cp.OPTIMAL,
    "pinfeas": cp.INFEASIBLE,
    "dinfeas": cp.UNBOUNDED,
    "near_optimal": cp.OPTIMAL_INACCURATE,
    "near_pinfeas": cp.INFEASIBLE_INACCURATE,
    "near_dinfeas": cp.UNBOUNDED_INACCURATE,
}
_THREADED_FROM = 5000  # the side of a block or of the Schur complement from which BLAS keeps its threads


class Qics(Adapter):
    name, default_tolerance = QICS, INTERIOR_POINT_DEFAULT
    kinds = (Kind.ZERO, Kind.NONNEGATIVE, Kind.SECOND_ORDER, Kind.PSD, Kind.EXPONENTIAL, Kind.RELATIVE_ENTROPY)
    option_names = "max_iter max_time tol_gap tol_feas tol_infeas tol_ip tol_near ir toa use_invhess"
    automatic_options: ClassVar = dict.fromkeys(("tol_gap", "tol_feas"), INTERIOR_POINT_TARGET)
    automatic_options |= {"stall_below": FIRST_ORDER_TARGET, "accept_unknown": 1}
    forms_schur_complement, start_seconds, times_qics = True, 0.35, 1.0

    def is_candidate(self, costs: Costs) -> bool:
        return bool(costs.blocks) and Kind.POWER not in costs.kinds and extras.is_installed("qics")

    def choices(self, costs: Costs) -> list[Choice]:
        """The cone of the relative entropy has no dual form."""
        has_dual = Kind.RELATIVE_ENTROPY not in costs.kinds
        return [choice for choice in super().choices(costs) if has_dual or choice.form == PRIMAL]

    def solve(self, program: ConicProgram, squares: np.ndarray, attempt: Attempt) -> tuple[Solution, Any]:
        """The options are those of `qics.Solver`. With `accept_unknown`, any last point is an answer."""
        # QICS would go on until rounding error ruins a certificate, which is measured afterwards in any case.
        options = {"tol_infeas": INTERIOR_POINT_TARGET} | solver_options(attempt.options)
        unknown = cp.OPTIMAL_INACCURATE if options.pop("accept_unknown", False) else cp.SOLVER_ERROR
        qics = known_qics()
        data, count = SolverData(program, self, _full_matrix), program.variable_count
        dense = np.prod(data.A.shape, dtype=float)  # QICS keeps copies of data that is over 1% full as dense arrays
        size = 40.0 * count**2 + 32 * (dense if data.A.nnz > dense / 100 else 0)
        require_memory(size, f"QICS, with a Schur complement of side {count:,},", 'Solve with solver="SCS".')
        cones = [nonnegative_cone(qics)(rows) for rows in [data.rows_in(Kind.NONNEGATIVE)] if rows]
        cones += [qics.cones.SecondOrder(cone.size - 1) for cone in data.each(Kind.SECOND_ORDER)]
        cones += [psd_cone(qics)(cone.size, cone.hermitian) for cone in data.each(Kind.PSD)]
        cones += [qics.cones.ClassRelEntr(1) for _ in data.each(Kind.EXPONENTIAL)]
        cones += [qics.cones.QuantRelEntr(cone.size, cone.hermitian) for cone in data.each(Kind.RELATIVE_ENTROPY)]
        zero, rows, b = data.rows_in(Kind.ZERO), sp.csr_matrix(data.A), data.b[:, None]
        equalities = {"A": rows[:zero], "b": b[:zero]} if zero else {}
        model = general_model(qics, data.c[:, None], G=rows[zero:], h=b[zero:], cones=cones, **equalities)
        largest = max(count, *(cone.size for cone in program.cones))
        with ExitStack() as stack:
            if largest < _THREADED_FROM and extras.is_installed("threadpoolctl"):
                stack.enter_context(_ONE_THREAD.held())
            stack.enter_context(np.errstate(all="ignore"))
            try:
                result = solver_class(qics)(model, verbose=2 * bool(attempt.verbose), **options).solve()
            except np.linalg.LinAlgError as error:
                raise cp.SolverError(f"Solver 'QICS' failed: {error}. Try another solver.") from error
        limited = result["exit_status"] in ("max_iter", "max_time")
        status = _STATUS.get(result["sol_status"], cp.USER_LIMIT if limited else unknown)
        report = {name: value for name, value in result.items() if not name.endswith("_opt")}
        duals = np.append(result["y_opt"], result["z_opt"].vec)
        stats = SolverStats(QICS, result["solve_time"], None, result["num_iter"], report)
        return data.solution(status, result["x_opt"], duals), stats


def _full_matrix(cone: Cone) -> Arrangement:
    """Every entry of a matrix, each imaginary part after its real part; y exp(x / y) <= z as y log(y / z) <= -x."""
    if cone.kind is Kind.EXPONENTIAL:
        return np.arange(cone.length), np.tile([-1.0, 1.0, 1.0], cone.count)
    if not cone.is_matrix:
        return None
    rows, cols = np.divmod(np.arange(cone.size**2), cone.size)
    places, factors = cone.packing.real_index(rows, cols), np.ones(len(rows))
    if cone.hermitian:
        imaginary = np.where(rows == cols, 0, cone.packing.imaginary_index(rows, cols))
        places, factors = np.column_stack([places, imaginary]), np.column_stack([factors, np.sign(cols - rows)])
    entries = cone.matrices_in(np.arange(cone.length))[:, places.ravel()]
    return np.append(np.arange(cone.head), entries), np.append(np.ones(cone.head), np.resize(factors, entries.size))


class _SharedLimit:
    """One BLAS thread while any solve holds it. The setting is the process's, so the last to leave restores it."""

    def __init__(self) -> None:
        self._lock, self._holders, self._limits = threading.Lock(), 0, ExitStack()

    @contextmanager
    def held(self) -> Iterator[None]:
        with self._lock:
            if not self._holders:
                threadpoolctl = extras.require("threadpoolctl", "Limiting BLAS threads")
                self._limits.enter_context(threadpoolctl.threadpool_limits(1, "blas"))
            self._holders += 1
        try:
            yield
        finally:
            with self._lock:
                self._holders -= 1
                if not self._holders:
                    self._limits.close()


_ONE_THREAD = _SharedLimit()
