"""A conic program as a plain CVXPY problem, which is also the way to every solver that CVXPY knows."""

from functools import cache
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from cvxpy_symmetry.conic import forms
from cvxpy_symmetry.conic.program import Cone, ConicProgram, Kind, Solution
from cvxpy_symmetry.conic.steps import Chain
from cvxpy_symmetry.cvxpy_internals import INSTALLED_SOLVERS, SolverStats
from cvxpy_symmetry.solvers.adapter import Adapter, Attempt, solver_options
from cvxpy_symmetry.solvers.costs import Costs

_SYMMETRIC_KINDS = (Kind.ZERO, Kind.NONNEGATIVE, Kind.SECOND_ORDER, Kind.PSD)


class UnsuitableSolverError(cp.SolverError):
    """The solver was not run: it is not installed, or lacks one of the program's cones."""


class ThroughCvxpy(Adapter):
    """Any solver of CVXPY's. The subclasses say what more is known of some."""

    def __init__(self, name: str = "") -> None:
        self.name = name or self.name

    def is_candidate(self, costs: Costs) -> bool:
        return False

    def solve(self, program: ConicProgram, squares: np.ndarray, attempt: Attempt) -> tuple[Solution, Any]:
        """Solve in the steps of `Problem.solve`, but for its warnings."""
        form, options = Chain(program).apply(forms.real), solver_options(attempt.options)
        if attempt.watch.is_limited:  # some solvers have an option of this name, and the others refuse it
            options["time_limit"] = attempt.watch.time_limit
        solver, canon_backend = attempt.instance or self.name, attempt.options.get("canon_backend")
        problem = _problem(form.program, squares)
        try:
            data, chain, inverse = problem.get_problem_data(solver, canon_backend=canon_backend, solver_opts=options)
        except cp.SolverError as error:
            raise UnsuitableSolverError(*error.args) from None
        answer = chain.invert(chain.solve_via_data(problem, data, False, attempt.verbose, options), inverse)
        stats = SolverStats.from_dict(answer.attr, chain.solver.name())
        if answer.status in cp.settings.ERROR:
            return Solution(cp.SOLVER_ERROR, None, None), stats
        problem.unpack(answer)
        point = duals = None
        if answer.status in cp.settings.SOLUTION_PRESENT:
            point = np.append(1.0, problem.variables()[0].value)
        has_duals = all(dual.value is not None for c in problem.constraints for dual in c.dual_variables)
        if has_duals and (point is not None or answer.status in (cp.INFEASIBLE, cp.INFEASIBLE_INACCURATE)):
            cones = [cone for cone in form.program.cones if cone.length]
            duals = np.concatenate([_dual(cone, c) for cone, c in zip(cones, problem.constraints, strict=True)])
        return form.invert(Solution(answer.status, point, duals)), stats


class Mosek(ThroughCvxpy):
    name, option_names, is_trusted = cp.MOSEK, "eps mosek_params save_file bfs accept_unknown", True
    forms_schur_complement, start_seconds, times_qics = True, 0.2, 0.5

    def is_candidate(self, costs: Costs) -> bool:
        return bool(costs.blocks) and self.name in INSTALLED_SOLVERS and _mosek_is_licensed()


class Sdpa(ThroughCvxpy):
    name, kinds, forms_schur_complement = cp.SDPA, _SYMMETRIC_KINDS, True
    option_names = """maxIteration epsilonStar lambdaStar omegaStar lowerBound upperBound betaStar betaBar gammaStar
        epsilonDash isSymmetric numThreads"""

    def is_candidate(self, costs: Costs) -> bool:
        is_sdp = bool(costs.blocks) and costs.kinds <= {Kind.ZERO, Kind.NONNEGATIVE, Kind.PSD}
        return is_sdp and self.name in INSTALLED_SOLVERS


class Cvxopt(ThroughCvxpy):
    name, kinds, forms_schur_complement = cp.CVXOPT, _SYMMETRIC_KINDS, True


class Copt(ThroughCvxpy):
    name, forms_schur_complement = cp.COPT, True


def to_cvxpy(program: ConicProgram, maximise: bool = False) -> cp.Problem:
    """The program over one vector variable; with `maximise`, as the maximum of the negated objective."""
    standard = forms.bridged(program)
    quadratic, squares = forms.with_squares(standard.program)
    return _problem(standard.followed_by(quadratic).apply(forms.second_order).program, squares, maximise)


def _problem(program: ConicProgram, squares: np.ndarray, maximise: bool = False) -> cp.Problem:
    """`squares` has the weight of each variable's square in the objective."""
    # An idle variable stands in for none, as CVXPY has no empty ones.
    x = cp.Variable(max(program.variable_count, 1), name="x")
    rows = program.rows if program.variable_count else sp.csr_array(program.rows.toarray() * [1.0, 0.0])
    costs = program.objective[1:] if program.variable_count else np.zeros(1)
    constraints = [_constraint(cone, rows[span], x) for cone, span in program.spans() if cone.length]
    value = costs @ x + program.objective[0]
    if len(squared := np.flatnonzero(squares)):
        value += cp.sum_squares(cp.multiply(np.sqrt(squares[squared]), x[squared]))
    return cp.Problem(cp.Maximize(-value) if maximise else cp.Minimize(value), constraints)


def _constraint(cone: Cone, rows: sp.csr_array, x: cp.Variable) -> cp.Constraint:
    def affine(part: sp.csr_array) -> cp.Expression:
        return cp.Constant(part[:, 1:]) @ x + part[:, :1].toarray().ravel()

    def matrix(part: sp.csr_array, columns: int) -> cp.Expression:
        return cp.reshape(affine(part), (part.shape[0] // columns, columns), order="F")

    if cone.kind is Kind.ZERO:
        return affine(-rows) == 0  # CVXPY's multiplier of an equality has the opposite sign
    if cone.kind is Kind.NONNEGATIVE or cone.length == cone.count:
        return affine(rows) >= 0
    if cone.kind is Kind.PSD:
        entries = (cone.packing.unpacker() @ rows).conj()  # conjugated, as they are read column by column
        real_part = matrix(entries.real, cone.size)
        return (real_part + 1j * matrix(entries.imag, cone.size) if cone.hermitian else real_part) >> 0
    place = np.arange(cone.length) % cone.size
    if cone.kind is Kind.SECOND_ORDER:
        return cp.SOC(affine(rows[place == 0]), matrix(rows[place > 0], cone.count))
    if cone.kind is Kind.EXPONENTIAL:
        return cp.ExpCone(*(affine(rows[place == k]) for k in range(3)))
    if cone.kind is not Kind.POWER:
        raise ValueError(f"A {cone.kind.name} cone has to be reduced before it is solved.")
    if cone.size == 3:
        return cp.PowCone3D(*(affine(rows[place == k]) for k in range(3)), np.full(cone.count, cone.parameters[0]))
    last, exponents = place == cone.size - 1, np.outer(cone.parameters, np.ones(cone.count))
    return cp.PowConeND(matrix(rows[~last], cone.count), affine(rows[last]), exponents)


def _dual(cone: Cone, constraint: cp.Constraint) -> np.ndarray:
    if isinstance(constraint, cp.PSD):
        return cone.packing.weights * cone.packing.pack(np.asarray(constraint.dual_value))
    return np.vstack([np.reshape(dual.value, (-1, cone.count)) for dual in constraint.dual_variables]).ravel("F")


@cache
def _mosek_is_licensed() -> bool:
    import mosek

    try:
        with mosek.Env() as environment:
            environment.checkoutlicense(mosek.feature.pts)
    except mosek.Error:
        return False
    return True
