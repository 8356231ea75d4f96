"""Equalities that were typed as combinations of simpler ones, brought back to a sparse basis.

That basis holds every *short* equality that they imply: one with one or two terms, which the presolve then eliminates.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from cvxpy_symmetry.conic.program import Cone, ConicProgram, Kind, Solution
from cvxpy_symmetry.conic.simplifying.presolve import presolve
from cvxpy_symmetry.conic.steps import Chain, Step
from cvxpy_symmetry.numerics.clustering import cluster
from cvxpy_symmetry.numerics.echelon import Pivots
from cvxpy_symmetry.numerics.labels import is_alone
from cvxpy_symmetry.numerics.least_squares import LeastSquares
from cvxpy_symmetry.numerics.points import DIRECTIONS, Points, proportional_classes, row_classes
from cvxpy_symmetry.numerics.sparse import (
    column_norms,
    combined,
    product,
    reciprocal,
    row_norms,
    scaled,
    selection,
    touching,
)
from cvxpy_symmetry.tolerances import HALF_DIGITS, IMPLIED_EQUALITY

# Sparse equalities are made dense at once up to the first size, and up to the second if they imply short ones.
_FEW_ENTRIES, _MOST_ENTRIES = 50_000, 25_000_000
_DENSE = 0.2  # the fraction of nonzeros from which equalities count as dense already
_SAMPLED_COLUMNS = 32


def overlapping_equalities(program: ConicProgram) -> np.ndarray:
    """The rows of the equalities that share a variable with another. The rest are the same in every sparse basis."""
    rows = program.rows_of(Kind.ZERO)
    if len(rows) < 2:
        return rows[:0]
    matrix = program.rows[rows]
    is_shared = np.bincount(matrix.indices, minlength=matrix.shape[1]) > 1
    is_shared[0] = False
    return rows[touching(matrix, is_shared) > 0]


def with_empty_rows(program: ConicProgram, rows: np.ndarray) -> ConicProgram:
    """The program with zeros in these rows."""
    factors = np.ones(program.rows.shape[0])
    factors[rows] = 0
    return replace(program, rows=scaled(program.rows, factors))


def with_equalities(
    old: ConicProgram, rows: np.ndarray, new: sp.csr_array, multipliers: Callable[[np.ndarray], np.ndarray]
) -> Step:
    """The step that replaces some equalities by `new` ones with the same row space, in a last cone.

    `multipliers` writes a vector of that space as a combination of the old `rows`, which gives their duals. Each new
    row may stem from all of these, so the first stands as its source.
    """
    is_kept = np.ones(old.rows.shape[0], dtype=bool)
    is_kept[rows] = False
    kept = np.flatnonzero(is_kept)
    cones = [replace(c, count=int(is_kept[span].sum())) if c.kind is Kind.ZERO else c for c, span in old.spans()]

    def invert(solution: Solution) -> Solution:
        if solution.duals is None:
            return solution
        duals = np.empty(len(is_kept))
        duals[kept], duals[rows] = solution.duals[: len(kept)], multipliers(combined(solution.duals[len(kept) :], new))
        return replace(solution, duals=duals)

    matrix = sp.vstack([old.rows[kept], new], format="csr")
    result = ConicProgram(old.objective, matrix, (*cones, Cone(Kind.ZERO, count=new.shape[0])))
    return Step(result, invert, sources=np.append(kept, np.full(new.shape[0], rows[0])))


def in_echelon_form(program: ConicProgram) -> Chain | None:
    """The steps that bring the equalities to reduced row echelon form, and presolve the result.

    None unless that shows short equalities or many zeros, and is exact to the last few digits.
    """
    rows = overlapping_equalities(program)
    if not len(rows):
        return None
    columns = np.union1d(0, program.rows[rows].indices)
    typed = program.rows[rows][:, columns]
    if not _is_worth_making_dense(typed):
        return None
    pivots, is_mixed = Pivots.of(typed.toarray()), _are_unlike(typed)
    if not _is_simpler(pivots, typed.nnz if is_mixed else 0) or (found := pivots.echelon()) is None:
        return None
    form, error = found
    width, error = len(program.objective), min(error, IMPLIED_EQUALITY)
    new = selection(columns[pivots.columns], width) + form @ selection(columns[pivots.free], width)
    new = product(_differences(form[:, 1:], error), new, error)
    if not is_mixed or new.nnz > typed.nnz:  # A symmetry may permute the typed rows, so they stay.
        is_short = touching(new, np.arange(width) > 0) <= 2
        new = sp.vstack([new[is_short], program.rows[rows]], format="csr")

    def multipliers(gradient: np.ndarray) -> np.ndarray:
        """The y with y^T A = g, from y^T B = g on the invertible block B of the pivots."""
        return np.bincount(pivots.rows, gradient[columns[pivots.columns]] @ pivots.inverse, len(rows))

    step = with_equalities(program, rows, new, multipliers)
    return Chain(program, (step,)).apply(presolve)


def _is_worth_making_dense(equalities: sp.csr_array) -> bool:
    entries = equalities.shape[0] * equalities.shape[1]
    if entries <= _FEW_ENTRIES or equalities.nnz >= _DENSE * entries:
        return True
    return entries <= _MOST_ENTRIES and _implies_short_ones(equalities[:, 1:])


def _are_unlike(rows: sp.csr_array) -> bool:
    """Whether most rows differ from all others in more than the order, signs and scale of their terms."""
    moduli = np.abs(scaled(rows, 1 / row_norms(rows)))
    fingerprints = moduli.sqrt().sum(axis=1)
    return 2 * np.count_nonzero(is_alone(cluster(fingerprints))) > rows.shape[0]


def _implies_short_ones(linear: sp.csr_array) -> bool:
    """Whether A x = 0 implies a short equality, as told by random solutions, without a dense matrix."""
    linear = scaled(linear, columns=reciprocal(column_norms(linear)))
    points = np.random.default_rng(0).standard_normal((linear.shape[1], 1 + DIRECTIONS))
    return _are_tied(points - LeastSquares(linear).solve(linear @ points))


def _is_simpler(pivots: Pivots, nonzeros: int) -> bool:
    """Whether the echelon form has short equalities, or under half of so many `nonzeros`. Both are told by samples."""
    rng, lengths = np.random.default_rng(0), np.linalg.norm(pivots.matrix, axis=0)
    if not len(free := pivots.free[1:]):
        return True
    columns, units = pivots.matrix[:, free] / lengths[free], lengths[pivots.columns, None]
    points = rng.standard_normal((len(free), 1 + DIRECTIONS))
    if _are_tied(np.vstack([points, units * pivots.solved(columns @ points)])):
        return True
    sample = units * pivots.solved(columns[:, rng.permutation(len(free))[:_SAMPLED_COLUMNS]])
    density, rank = (np.abs(sample) > HALF_DIGITS).mean(), len(sample)
    return 2 * density * rank * len(free) < nonzeros - rank


def _are_tied(solutions: np.ndarray) -> bool:
    """Whether, in these random solutions of homogeneous equalities, a variable is zero or a multiple of another."""
    classes = proportional_classes(Points(solutions, np.full_like(solutions, HALF_DIGITS)), signed=True)
    return len(classes) < len(solutions)


def _differences(free: sp.csr_array, error: float) -> sp.csr_array:
    """The row operations that make short equalities of the rows of an echelon form whose free terms are multiples.

    From each such row they subtract a multiple of the first of its class, which leaves the two pivots.
    """
    classes, rows = row_classes(free, error, signed=True), np.arange(free.shape[0])
    leaders = np.append(classes.leaders, -1)[classes.labels]
    leaders[(leaders == rows) | (np.diff(free.indptr) <= 1)] = -1
    # The ratios of single entries have no more error than these.
    firsts = np.append(free.sorted_indices().data, 1.0)[free.indptr[:-1]]
    return sp.csr_array(selection(rows, len(rows)) - selection(leaders, len(rows), firsts / firsts[leaders]))
