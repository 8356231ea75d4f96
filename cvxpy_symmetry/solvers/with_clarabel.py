"""Clarabel, a sparse interior-point solver. It is called directly, with CVXPY's reading of its options."""

from typing import Any, ClassVar

import cvxpy as cp
import numpy as np

from cvxpy_symmetry.conic import forms
from cvxpy_symmetry.conic.program import ConicProgram, Kind, Solution
from cvxpy_symmetry.conic.steps import Chain
from cvxpy_symmetry.cvxpy_internals import ClarabelInterface, SolverStats
from cvxpy_symmetry.solvers.adapter import Adapter, Attempt, Choice, solver_options
from cvxpy_symmetry.solvers.costs import CHORDAL, DUAL, PRIMAL, Costs
from cvxpy_symmetry.solvers.data import SolverData, hessian, triangle
from cvxpy_symmetry.solvers.watch import deferring_ctrl_c
from cvxpy_symmetry.tolerances import INTERIOR_POINT_DEFAULT, INTERIOR_POINT_TARGET

_NEGLIGIBLE_SECONDS = 0.3
_THREADED_FROM = 3.0  # seconds. On shorter solves, a second thread costs more than it saves.


class Clarabel(Adapter):
    name, default_tolerance, is_watched = cp.CLARABEL, INTERIOR_POINT_DEFAULT, True
    automatic_options: ClassVar = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), INTERIOR_POINT_TARGET)
    automatic_options |= {"accept_unknown": 1}

    def has_option(self, option: str) -> bool:
        import clarabel

        return option == "accept_unknown" or hasattr(clarabel.DefaultSettings, option)

    def choices(self, costs: Costs) -> list[Choice]:
        """Both forms with whole blocks, and before them a split into cliques if that is quicker."""
        seconds = costs.seconds(self.name, PRIMAL)
        whole = [Choice(self.name, PRIMAL, seconds=seconds), Choice(self.name, DUAL, seconds=2 * seconds)]
        if seconds <= _NEGLIGIBLE_SECONDS:
            return whole
        split = (Choice(self.name, form, "", costs.seconds(CHORDAL, form), is_chordal=True) for form in (PRIMAL, DUAL))
        quickest = min(split, key=lambda choice: choice.seconds)
        return [quickest, *whole] if 2 * quickest.seconds < seconds else whole

    def solve(self, program: ConicProgram, squares: np.ndarray, attempt: Attempt) -> tuple[Solution, Any]:
        import clarabel

        form, options = Chain(program).apply(forms.real), solver_options(attempt.options)
        data = SolverData(form.program, self, triangle)
        cones = [
            clarabel.ZeroConeT(data.rows_in(Kind.ZERO)),
            clarabel.NonnegativeConeT(data.rows_in(Kind.NONNEGATIVE)),
            *(clarabel.SecondOrderConeT(cone.size) for cone in data.each(Kind.SECOND_ORDER)),
            *(clarabel.PSDTriangleConeT(cone.size) for cone in data.each(Kind.PSD)),
            *(clarabel.ExponentialConeT() for _ in data.each(Kind.EXPONENTIAL)),
            *(
                clarabel.PowerConeT(exponents[0]) if len(exponents) == 2 else clarabel.GenPowerConeT(exponents, 1)
                for exponents in (cone.parameters for cone in data.each(Kind.POWER))
            ),
        ]
        # The default way of merging cliques crashes Clarabel 0.11.1 on a pattern with isolated parts.
        options.setdefault("chordal_decomposition_merge_method", "parent_child")
        options.setdefault("chordal_decomposition_enable", attempt.choice.is_chordal)
        if attempt.choice.seconds < _THREADED_FROM and self.has_option("max_threads"):
            options.setdefault("max_threads", 1)
        if attempt.watch.is_limited:
            options["time_limit"] = max(attempt.watch.seconds_left, 0.0)
        settings = ClarabelInterface.parse_solver_opts(attempt.verbose, dict(options))
        try:
            solver = clarabel.DefaultSolver(hessian(squares), data.c, data.A, data.b, cones, settings)
            result = _watched(solver, attempt, settings)
        except BaseException as error:
            if type(error).__name__ != "PanicException":  # Rust's, which cannot be imported and is no Exception
                raise
            raise cp.SolverError(f"Solver 'CLARABEL' failed: {error}. Try another solver.") from error
        status = ClarabelInterface.STATUS_MAP.get(str(result.status), cp.SOLVER_ERROR)
        if str(result.status) == "CallbackTerminated":
            status = cp.USER_LIMIT
        if str(result.status) == "InsufficientProgress" and "accept_unknown" in options:
            status = cp.OPTIMAL_INACCURATE
        gap = abs(result.obj_val - result.obj_val_dual) / max(1, min(abs(result.obj_val), abs(result.obj_val_dual)))
        report = {"p_feas": result.r_prim, "d_feas": result.r_dual, "opt_gap": gap}
        stats = SolverStats(self.name, result.solve_time, None, result.iterations, report)
        return form.invert(data.solution(status, np.array(result.x), np.array(result.z))), stats


def _watched(solver: Any, attempt: Attempt, settings: Any) -> Any:
    """The result. Before version 0.11, Clarabel tells nothing while it runs."""
    if not hasattr(solver, "set_termination_callback"):
        return solver.solve()

    def stops(info: Any) -> bool:
        attempt.watch.step(info.iterations, max(info.res_primal, info.res_dual, info.gap_rel), settings.max_iter)
        return attempt.watch.must_stop

    solver.set_termination_callback(stops)
    with attempt.watched(settings.tol_feas), deferring_ctrl_c(attempt.watch.interrupt):
        return solver.solve()
