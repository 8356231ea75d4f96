"""The matrices and equalities of a relaxation as a CVXPY problem: one for the reduction, and one for the user."""

from collections.abc import Mapping

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from cvxpy_symmetry import cvxpy_internals as internals
from cvxpy_symmetry.conic.program import Kind
from cvxpy_symmetry.conic.simplifying.redundancy import needed_rows
from cvxpy_symmetry.nc.expressions import affine
from cvxpy_symmetry.nc.matrices import Place, PositiveMatrix
from cvxpy_symmetry.nc.moment_model import MomentModel, fixed_linear_constraints
from cvxpy_symmetry.nc.orbits.solution import OrbitSolution
from cvxpy_symmetry.numerics.least_squares import LeastSquares
from cvxpy_symmetry.numerics.sparse import constants_of, row_norms
from cvxpy_symmetry.plugin.compiler import compile_problem
from cvxpy_symmetry.tolerances import BIG_M, HALF_DIGITS, IMPLIED_EQUALITY

_PADDED_FROM = 100  # rows
_PREFERENCE = 10  # for keeping the user's equalities rather than ours


class Formulation:
    """The user's objective and constraints, then the matrices, then the equalities.

    A symmetry permutes the equalities, so `problem` has them all. It is also no longer orthogonal once rows give way to
    sums of others, which is slow on a large matrix. With `may_pad`, such a matrix keeps all its rows:
    see `PositiveMatrix.padded`.

    Attributes:
        matrices: Those of `problem`, as functions of the constant and the variable.
        positivity: The constraint of each that has rows.
        cones: Of these, the ones that have more than one row.
    """

    def __init__(self, model: MomentModel, *, may_pad: bool) -> None:
        matrices, equalities = model.constraints()
        self.model, self._own, self._variable = model, model.own, model.variable
        self._short, self._equalities = matrices, equalities
        padded = {place for place, each in matrices.items() if may_pad and _is_worth_padding(each)}
        self.matrices = {place: each.padded() if place in padded else each for place, each in matrices.items()}
        self.positivity = {place: self._positive(each) for place, each in self.matrices.items() if each.side}
        self.cones = {place: each for place, each in self.positivity.items() if isinstance(each, cp.PSD)}
        self.problem = self._problem(self.positivity, equalities)
        self._plain = None if padded or equalities.shape[0] else self.problem

    @property
    def plain(self) -> cp.Problem:
        """The problem without padding and without dependent equalities, on which solvers may fail."""
        if self._plain is None:
            positivity = {
                place: each if self.matrices[place] is self._short[place] else self._positive(self._short[place])
                for place, each in self.positivity.items()
            }
            self._plain = self._problem(positivity, self._independent_equalities())
            self.share_outcome()
        return self._plain

    @property
    def last_solved(self) -> cp.Problem:
        return self._plain or self.problem

    def share_outcome(self) -> None:
        """Give `plain` the status and the value of `problem`. The constraints that only it has lose their duals."""
        if self._plain is None or self.problem.status is None:
            return
        internals.copy_outcome(self.problem, self._plain)
        solved = {each.id for each in self.problem.constraints}
        for constraint in self._plain.constraints:
            if constraint.id not in solved:
                constraint.dual_variables[0].save_value(None)

    def adopt(self, solved: cp.Problem, solution: OrbitSolution) -> None:
        """Take the outcome of a solve by orbits: its status and value, the moments, and the matrices' duals."""
        self.model.assign(solution.unknowns(self.model.moments))
        duals = solution.matrix_duals()
        for place, constraint in self.positivity.items():
            # With the words as E times the rows that are kept, M = conj(E) M' E^T, and so Y' = E^T Y conj(E).
            expansion = self.matrices[place].quotient.expansion
            dual = (expansion.T @ duals[place] @ expansion.conj()).reshape(constraint.shape) if duals else None
            constraint.dual_variables[0].save_value(dual)
        internals.copy_outcome(solved, self.problem)
        self.share_outcome()

    def further_constraints(self) -> list[cp.Constraint]:
        """All but those of the moment matrices."""
        of_moments = {each.id for place, each in self.positivity.items() if not place[1]}
        return [each for each in self.problem.constraints if each.id not in of_moments]

    def kept_rows(self) -> np.ndarray:
        """The rows that null vectors leave in the moment matrix of some state."""
        return np.unique(np.concatenate([each.quotient.kept for place, each in self._short.items() if not place[1]]))

    def has_contradictory_equalities(self) -> bool:
        """Whether the linear equalities alone have no solution."""
        rows = _equalities_of(self.problem)
        point = LeastSquares(rows[:, 1:]).solve(-constants_of(rows)[:, None])[:, 0]
        return bool((np.abs(rows @ np.append(1, point)) > HALF_DIGITS * row_norms(rows)).any())

    def _positive(self, matrix: PositiveMatrix) -> cp.Constraint:
        if matrix.side == 1:
            return affine(matrix.kept_entries.real, self._variable, ()) >= 0
        return affine(matrix.kept_entries, self._variable, (matrix.side,) * 2) >> 0

    def _problem(self, positivity: Mapping[Place, cp.Constraint], equalities: sp.csr_array) -> cp.Problem:
        constraints = [*self._own.constraints, *positivity.values(), *self._zero(equalities)]
        return cp.Problem(self._own.objective, constraints)

    def _zero(self, equalities: sp.csr_array) -> list[cp.Constraint]:
        return [affine(equalities, self._variable, equalities.shape[:1]) == 0] if equalities.shape[0] else []

    def _independent_equalities(self) -> sp.csr_array:
        """Those of our equalities that follow neither from each other nor from the user's without parameters."""
        if not (count := self._equalities.shape[0]):
            return self._equalities
        fixed = fixed_linear_constraints(self._own)
        rows = _equalities_of(cp.Problem(cp.Minimize(0), [*self._zero(self._equalities), *fixed]))
        # A solver may overlook a tiny row of the user's. Ours have norm 1.
        rows = rows[np.flatnonzero(row_norms(rows) >= 1 / BIG_M)]
        is_ours = np.arange(rows.shape[0]) < count
        tolerances = IMPLIED_EQUALITY / np.where(is_ours, 1, _PREFERENCE)
        needed = needed_rows(rows[:, 1:], constants_of(rows), tolerances, 1.0)
        return self._equalities[needed[needed < count]]


def _is_worth_padding(matrix: PositiveMatrix) -> bool:
    """Whether the matrix is large, and some row that is left out is a sum of several others."""
    return matrix.side >= _PADDED_FROM and bool((np.diff(matrix.quotient.expansion.indptr) > 1).any())


def _equalities_of(problem: cp.Problem) -> sp.csr_array:
    program = compile_problem(problem).program
    return program.rows[program.rows_of(Kind.ZERO)]
