"""SCS, a first-order solver with Hermitian cones. It is called directly, with CVXPY's reading of its options."""

from functools import partial
from typing import Any, ClassVar

import cvxpy as cp
import numpy as np

from cvxpy_symmetry.conic.program import ConicProgram, Kind, Solution
from cvxpy_symmetry.cvxpy_internals import ScsInterface, SolverStats
from cvxpy_symmetry.numerics.sparse import reciprocal, row_norms, scaled
from cvxpy_symmetry.solvers.adapter import Adapter, Attempt, Choice, solver_options
from cvxpy_symmetry.solvers.costs import PRIMAL, Costs
from cvxpy_symmetry.solvers.data import SolverData, hessian, triangle
from cvxpy_symmetry.solvers.through_cvxpy import ThroughCvxpy
from cvxpy_symmetry.solvers.watch import Watch
from cvxpy_symmetry.tolerances import FIRST_ORDER_TARGET

_ITERATIONS, _DEFAULT_ITERATIONS = 20_000, 100_000  # in the automatic choice, and SCS's own limit
_SLICE_SECONDS, _LEAST_SLICE = 5.0, 250  # iterations. Each new start costs SCS the few that its acceleration remembers.
_LEAST_SECONDS = 1e-3  # of a time limit, since SCS takes 0 for none


class Scs(Adapter):
    name, is_first_order, is_watched = cp.SCS, True, True
    option_names = """eps eps_abs eps_rel eps_infeas max_iters alpha scale normalize adaptive_scale adaptive_diag_scale
        rho_x time_limit_secs use_indirect linear_solver gpu mkl cudss write_data_filename log_csv_filename
        acceleration_lookback acceleration_interval acceleration_type_1 acceleration_regularization
        acceleration_relaxation"""
    automatic_options: ClassVar = {"eps": FIRST_ORDER_TARGET, "max_iters": _ITERATIONS}

    def choices(self, costs: Costs) -> list[Choice]:
        """It is expected to use all its iterations."""
        seconds = _ITERATIONS * costs.seconds(self.name, PRIMAL)
        return [Choice(self.name, PRIMAL, seconds=seconds)]

    def solve(self, program: ConicProgram, squares: np.ndarray, attempt: Attempt) -> tuple[Solution, Any]:
        if any(cone.kind is Kind.POWER and cone.size != 3 for cone in program.cones):
            return ThroughCvxpy(self.name).solve(program, squares, attempt)  # which splits them
        # It takes the lower triangle by columns. That is the conjugate of the upper by rows, and is PSD with it.
        data = SolverData(program, self, partial(triangle, by_rows=True))
        cones = {
            "z": data.rows_in(Kind.ZERO),
            "l": data.rows_in(Kind.NONNEGATIVE),
            "q": [cone.size for cone in data.each(Kind.SECOND_ORDER)],
            "s": [cone.size for cone in data.each(Kind.PSD) if not cone.hermitian],
            "cs": [cone.size for cone in data.each(Kind.PSD) if cone.hermitian],
            "ep": len(data.each(Kind.EXPONENTIAL)),
            "p": [cone.parameters[0] for cone in data.each(Kind.POWER)],
        }
        # SCS sets its step by the dual residual, in which large orbits weigh too much. Columns of unit length overshoot
        # on large problems, so they go half the way: on I3322 at level 4 that saves a third of the iterations.
        units = reciprocal(np.sqrt(row_norms(data.A.T)))
        arrays = {"A": scaled(data.A.T, units).T, "b": data.b, "c": data.c * units}
        if squares.any():
            arrays["P"] = hessian(squares * units**2)
        is_warm = attempt.earlier is not None and attempt.options.get("warm_start", True)
        start = attempt.earlier.extra_stats if is_warm and attempt.earlier.solver_name == self.name else None
        if start is not None and (len(start["y"]), len(start["x"])) == data.A.shape:
            arrays |= {"x": start["x"] / units, "y": start["y"], "s": start["s"]}
        settings = ScsInterface.parse_solver_options(solver_options(attempt.options))
        with attempt.watched(settings.get("eps_rel", self.default_tolerance)):
            result = _in_slices(arrays, cones, settings | {"verbose": attempt.verbose}, attempt)
        info, result["x"] = result["info"], result["x"] * units
        status = ScsInterface.STATUS_MAP.get(info["status_val"], cp.SOLVER_ERROR)
        if status == cp.OPTIMAL_INACCURATE and attempt.watch.must_stop:
            status = cp.USER_LIMIT
        stats = SolverStats(self.name, info["solve_time"] / 1000, info["setup_time"] / 1000, info["iter"], result)
        return data.solution(status, result["x"], result["y"]), stats


def _in_slices(arrays: dict[str, Any], cones: dict[str, Any], settings: dict[str, Any], attempt: Attempt) -> Any:
    """SCS tells nothing while it runs, and drops its point at Ctrl-C. So a long run is made of warm starts."""
    import scs

    watch, most = attempt.watch, settings.get("max_iters", _DEFAULT_ITERATIONS)
    can_be_sliced = "time_limit_secs" not in settings and isinstance(most, int)
    count = max(1, int(most // _slice_length(attempt.choice.seconds))) if can_be_sliced else 1
    sliced = {"max_iters": -(-most // count)} if count > 1 else {}
    solver = scs.SCS(arrays, cones, **_within_limit(settings | sliced, watch))
    start = {name: arrays.get(name) for name in "xys"}
    last, totals = None, {"iter": 0, "solve_time": 0.0}
    try:
        for _ in range(count):
            result = _unless_interrupted(solver.solve(warm_start=True, **start))
            info = result["info"]
            info |= (totals := {name: total + info[name] for name, total in totals.items()})
            is_guess = info["status_val"] in (scs.INFEASIBLE_INACCURATE, scs.UNBOUNDED_INACCURATE)
            if is_guess and count > 1 and not watch.must_stop:  # it comes with no point to go on from
                return _unless_interrupted(scs.solve(arrays, cones, **_within_limit(settings, watch)))
            last, start = result, {name: result[name] for name in "xys"}
            watch.step(info["iter"], max(info["res_pri"], info["res_dual"], info["gap"]), most)
            if info["status_val"] != scs.SOLVED_INACCURATE or watch.must_stop:
                break
    except KeyboardInterrupt:
        if last is None:
            raise
        watch.is_interrupted = True
    return last


def _within_limit(settings: dict[str, Any], watch: Watch) -> dict[str, Any]:
    if not watch.is_limited:
        return settings
    seconds = min(max(watch.seconds_left, _LEAST_SECONDS), settings.get("time_limit_secs") or np.inf)
    return settings | {"time_limit_secs": seconds}


def _unless_interrupted(result: Any) -> Any:
    import scs

    if result["info"]["status_val"] == scs.SIGINT:
        raise KeyboardInterrupt
    return result


def _slice_length(seconds: float) -> float:
    """In iterations. It follows from the expected time of a run, so that it is the same on every machine."""
    return max(_LEAST_SLICE, _ITERATIONS * _SLICE_SECONDS / seconds) if seconds else np.inf
