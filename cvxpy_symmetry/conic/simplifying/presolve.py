"""Elimination of the equalities with one or two terms.

Users tie equal entries to the first occurrence, so a symmetry need not permute their equalities. Once these are
substituted, every way to write the same affine space gives the same program.
"""

from dataclasses import replace

import numpy as np
from scipy.sparse.linalg import lsqr

from cvxpy_symmetry.conic.program import ConicProgram, Kind, Solution
from cvxpy_symmetry.conic.simplifying.forest import Forest, spanning_forest
from cvxpy_symmetry.conic.simplifying.rounding import without_rounding_error, without_vanishing_rows
from cvxpy_symmetry.conic.steps import Chain, Step, linear_step
from cvxpy_symmetry.numerics.rounding import noise_level
from cvxpy_symmetry.numerics.sparse import (
    combined,
    product,
    reciprocal,
    row_norms,
    row_product,
    scaled,
    touching,
)
from cvxpy_symmetry.tolerances import IMPLIED_EQUALITY, INVARIANCE

# A substitution can shorten other equalities. Those still left after so many rounds count as general ones.
_ROUNDS = 8
_SHARING_ITERATIONS = 50


def presolve(program: ConicProgram, protected: np.ndarray | None = None) -> Chain:
    """Eliminate variables by short equalities, except those in the mask `protected`. Cones keep their places."""
    protected = np.zeros(len(program.objective), dtype=bool) if protected is None else protected.copy()
    protected[0] = True
    clean = without_rounding_error(program)
    chain = Chain(program, () if clean is program else (linear_step(clean),))
    while len(chain.steps) <= _ROUNDS and (found := _short_equalities(chain.program, protected)):
        forest, pivots = found
        chain = chain.followed_by(_substituted(chain.program, forest, pivots))
        protected = np.delete(protected, forest.children)
    return chain


def _short_equalities(program: ConicProgram, protected: np.ndarray) -> tuple[Forest, np.ndarray] | None:
    """A spanning forest of them, and the rows that it is made of."""
    equalities = program.rows_of(Kind.ZERO)
    matrix = program.rows[equalities]
    is_short = (touching(matrix, np.arange(len(protected)) > 0) <= 2) & (touching(matrix, ~protected) > 0)
    if not is_short.any():
        return None
    forest = spanning_forest(matrix[is_short], protected)
    if len(roots := forest.better_roots(protected)):
        forest = spanning_forest(matrix[is_short], protected | np.isin(np.arange(len(protected)), roots))
    forest = forest.moderate()
    return (forest, equalities[is_short][forest.ties]) if len(forest.ties) else None


def _substituted(program: ConicProgram, forest: Forest, pivots: np.ndarray) -> Step:
    """The program in the forest's roots, less the equalities that then hold everywhere."""
    substitution, equalities = forest.substitution(), program.rows_of(Kind.ZERO)
    is_kept = np.ones(program.rows.shape[0], dtype=bool)
    left = product(program.rows[equalities], substitution, IMPLIED_EQUALITY)
    lengths = row_norms(program.rows[equalities], first=1)
    if (vanishes := (np.diff(left.indptr) > 0) & (row_norms(left, first=1) <= noise_level(lengths))).any():
        left = without_vanishing_rows(left, vanishes, lengths, program.constant_size)
    is_kept[equalities] = np.diff(left.indptr) > 0
    is_kept[pivots] = False
    kept, spent = np.flatnonzero(is_kept), np.flatnonzero(~is_kept)
    cones = tuple(
        replace(cone, count=int(is_kept[span].sum())) if cone.kind is Kind.ZERO else cone
        for cone, span in program.spans()
    )

    def invert(solution: Solution) -> Solution:
        point = None if solution.point is None else substitution @ solution.point
        if solution.duals is None:
            return Solution(solution.status, point, None)
        rows, duals = program.rows, np.zeros(len(is_kept))
        duals[kept] = solution.duals
        objective = 0.0 if point is None else program.objective
        if len(spent) > len(pivots):
            # Redundant equalities share their multiplier, as the least-norm solution does.
            ties = rows[spent][:, forest.children]
            weights = reciprocal(row_norms(rows[spent], first=1))
            missing = (objective - combined(duals, rows))[forest.children]
            shares = lsqr(scaled(ties, weights).T, missing, 0, INVARIANCE, INVARIANCE, iter_lim=_SHARING_ITERATIONS)
            duals[spent] = weights * shares[0]
        duals[pivots] += forest.multipliers(objective - combined(duals, rows))
        return Solution(solution.status, point, duals)

    objective = row_product(program.objective, substitution)
    return Step(ConicProgram(objective, product(program.rows[kept], substitution), cones), invert, substitution, kept)
