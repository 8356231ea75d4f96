"""QICS, an interior-point solver that forms a Schur complement and has Hermitian cones. Imported at first use."""

from contextlib import ExitStack
from itertools import groupby
from typing import Any, ClassVar

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from cvxpy_symmetry import extras
from cvxpy_symmetry.conic.program import Cone, ConicProgram, Kind, Solution
from cvxpy_symmetry.cvxpy_internals import SolverStats
from cvxpy_symmetry.memory import require_memory
from cvxpy_symmetry.solvers.adapter import Adapter, Attempt, Choice, solver_options
from cvxpy_symmetry.solvers.costs import PRIMAL, QICS, SCHUR_BYTES_PER_NONZERO, Costs
from cvxpy_symmetry.solvers.data import Arrangement, SolverData
from cvxpy_symmetry.solvers.psd_stack import PsdStack
from cvxpy_symmetry.solvers.qics_internals import general_model, known_qics, psd_cone, solver_class, stacked_model
from cvxpy_symmetry.solvers.schur import variable_order
from cvxpy_symmetry.solvers.threads import ONE_BLAS_THREAD
from cvxpy_symmetry.tolerances import FIRST_ORDER_TARGET, INTERIOR_POINT_DEFAULT, INTERIOR_POINT_TARGET

_STATUS = {
    "optimal": cp.OPTIMAL,
    "pinfeas": cp.INFEASIBLE,
    "dinfeas": cp.UNBOUNDED,
    "near_optimal": cp.OPTIMAL_INACCURATE,
    "near_pinfeas": cp.INFEASIBLE_INACCURATE,
    "near_dinfeas": cp.UNBOUNDED_INACCURATE,
}
_STACKED_KINDS = (Kind.NONNEGATIVE, Kind.SECOND_ORDER, Kind.PSD)
_THREADED_FROM = 5000  # the side of a block, or of a Schur complement of QICS's own, from which BLAS keeps its threads


class Qics(Adapter):
    name, default_tolerance = QICS, INTERIOR_POINT_DEFAULT
    kinds = (Kind.ZERO, Kind.NONNEGATIVE, Kind.SECOND_ORDER, Kind.PSD, Kind.EXPONENTIAL, Kind.RELATIVE_ENTROPY)
    option_names = "max_iter max_time tol_gap tol_feas tol_infeas tol_ip tol_near ir toa use_invhess"
    automatic_options: ClassVar = dict.fromkeys(("tol_gap", "tol_feas"), INTERIOR_POINT_TARGET)
    automatic_options |= {"stall_below": FIRST_ORDER_TARGET, "accept_unknown": 1}
    is_watched = True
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
        options = {"tol_infeas": INTERIOR_POINT_TARGET, "max_time": np.inf} | solver_options(attempt.options)
        unknown = cp.OPTIMAL_INACCURATE if options.pop("accept_unknown", False) else cp.SOLVER_ERROR
        qics, watch = known_qics(), attempt.watch
        is_stacked = all(cone.kind in _STACKED_KINDS for cone in program.cones if cone.length)
        data = SolverData(program, self, _packed if is_stacked else _full_matrix, by_side=is_stacked)
        order = variable_order(sp.csr_array(data.A.T))
        model = (_stacked if is_stacked else _general)(qics, data, order)
        with ExitStack() as stack:
            is_small = max(cone.size for cone in program.cones) < _THREADED_FROM
            is_shared_out = is_small and (is_stacked or len(order) < _THREADED_FROM)
            threads = stack.enter_context(ONE_BLAS_THREAD.held()) if is_shared_out else 1
            stack.enter_context(np.errstate(all="ignore"))
            stack.enter_context(attempt.watched(options.get("tol_gap", self.default_tolerance)))
            try:
                result = solver_class(qics)(model, watch, threads, verbose=2 * bool(attempt.verbose), **options).solve()
            except np.linalg.LinAlgError as error:
                raise cp.SolverError(f"Solver 'QICS' failed: {error}. Try another solver.") from error
        limited = result["exit_status"] in ("max_iter", "max_time")
        status = _STATUS.get(result["sol_status"], cp.USER_LIMIT if limited else unknown)
        report = {name: value for name, value in result.items() if not name.endswith("_opt")}
        duals = np.append(result["y_opt"], result["z_opt"].vec)
        stats = SolverStats(QICS, result["solve_time"], None, result["num_iter"], report)
        return data.solution(status, result["x_opt"][np.argsort(order)], duals), stats


def _stacked(qics: Any, data: SolverData, order: np.ndarray) -> Any:
    """The model of a program in symmetric cones that has no equalities."""
    copies = 3 if data.each(Kind.SECOND_ORDER) else 1
    _require_room(len(order), 8.0 * copies * len(order) ** 2 + SCHUR_BYTES_PER_NONZERO * data.A.nnz)
    shapes = groupby(cone.packing for cone in data.each(Kind.PSD))
    cones = [*_vector_cones(qics, data), *(PsdStack(packing, len(list(alike))) for packing, alike in shapes)]
    return stacked_model(qics, data.c[order, None], G=sp.csr_matrix(data.A[:, order]), h=data.b[:, None], cones=cones)


def _general(qics: Any, data: SolverData, order: np.ndarray) -> Any:
    dense = np.prod(data.A.shape, dtype=float)  # QICS keeps copies of data that is over 1% full as dense arrays
    _require_room(len(order), 40.0 * len(order) ** 2 + 32 * (dense if data.A.nnz > dense / 100 else 0))
    cones = [*_vector_cones(qics, data), *(psd_cone(qics)(cone.size, cone.hermitian) for cone in data.each(Kind.PSD))]
    cones += [qics.cones.ClassRelEntr(1) for _ in data.each(Kind.EXPONENTIAL)]
    cones += [qics.cones.QuantRelEntr(cone.size, cone.hermitian) for cone in data.each(Kind.RELATIVE_ENTROPY)]
    zero, rows, b = data.rows_in(Kind.ZERO), sp.csr_matrix(data.A[:, order]), data.b[:, None]
    equalities = {"A": rows[:zero], "b": b[:zero]} if zero else {}
    return general_model(qics, data.c[order, None], G=rows[zero:], h=b[zero:], cones=cones, **equalities)


def _vector_cones(qics: Any, data: SolverData) -> list[Any]:
    linear = [qics.cones.NonNegOrthant(rows) for rows in [data.rows_in(Kind.NONNEGATIVE)] if rows]
    return [*linear, *(qics.cones.SecondOrder(cone.size - 1) for cone in data.each(Kind.SECOND_ORDER))]


def _require_room(side: int, size: float) -> None:
    require_memory(size, f"QICS, with a Schur complement of side {side:,},", 'Solve with solver="SCS".')


def _packed(cone: Cone) -> Arrangement:
    """As the program has it, scaled to keep inner products."""
    return (np.arange(cone.length), np.sqrt(cone.packing.weights)) if cone.is_matrix else None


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
