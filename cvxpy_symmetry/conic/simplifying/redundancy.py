"""Removal of dependent equalities, dependent variables, and inequalities that hold everywhere."""

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp
from scipy.linalg.lapack import dpstrf

from cvxpy_symmetry.conic.program import Cone, ConicProgram, Kind
from cvxpy_symmetry.conic.steps import Chain, Step, keeping, selecting
from cvxpy_symmetry.numerics.least_squares import LeastSquares
from cvxpy_symmetry.numerics.points import DIRECTIONS, row_classes
from cvxpy_symmetry.numerics.spans import Span, sampled_span
from cvxpy_symmetry.numerics.sparse import (
    column_norms,
    constants_of,
    filled_rows,
    reciprocal,
    row_norms,
    scaled,
    touching,
    with_data,
)
from cvxpy_symmetry.tolerances import ACCEPTED_SOLVE_ERROR, GRAM_RANK, IMPLIED_EQUALITY, INVARIANCE

# Dense rank-revealing factorisations stop at this side, a few seconds' work. Solvers accept what is left.
_LARGEST_RANK_TEST = 5000
_PEELING_ROUNDS = 10
# A row is compared with a combination of others, and inherits the noise of them all.
_ERROR_OF_COMBINATIONS = 10


def without_redundancy(
    program: ConicProgram, independent: int = 1, errors: np.ndarray | Sequence[float] = ()
) -> Step | Chain:
    """The program with its linear rows first, and none of them or of its variables redundant.

    Args:
        program: A program in standard cones.
        independent: So many of the first columns are known to be independent.
        errors: The relative error of the first equalities. The others are exact.
    """
    width, equalities = len(program.objective), program.rows_of(Kind.ZERO)
    if len(equalities):
        # In units that the whole program sets, so that neither a variable's scale nor noise decides what is small.
        matrix, filled = program.rows[equalities], filled_rows(program.rows)
        units = reciprocal(column_norms(scaled(filled, reciprocal(row_norms(filled, first=1)))))
        noise = np.pad(_ERROR_OF_COMBINATIONS * np.array(errors), (0, len(equalities) - len(errors)))
        linear, tolerances = scaled(matrix, columns=units)[:, 1:], np.maximum(noise, IMPLIED_EQUALITY)
        equalities = equalities[needed_rows(linear, constants_of(matrix), tolerances, program.constant_size)]
    inequalities = program.rows_of(Kind.NONNEGATIVE)
    matrix = program.rows[inequalities]
    inequalities = inequalities[(touching(matrix, np.arange(width) > 0) > 0) | (constants_of(matrix) < 0)]
    others = [(cone, span) for cone, span in program.spans() if cone.kind not in (Kind.ZERO, Kind.NONNEGATIVE)]
    cones = [Cone(Kind.ZERO, count=len(equalities)), Cone(Kind.NONNEGATIVE, count=len(inequalities))]
    parts: list[np.ndarray | slice] = [np.append(equalities, inequalities), *(span for _, span in others)]
    step = selecting(program, parts, cones + [cone for cone, _ in others])
    if independent >= width:
        return step
    filled = sp.vstack([filled_rows(step.program.rows), program.costs()], format="csr")
    effects = sp.csr_array(scaled(filled, reciprocal(row_norms(filled, first=1))).T)[independent:]
    needed = needed_rows(effects, np.zeros(effects.shape[0]), np.full(effects.shape[0], INVARIANCE), 0.0)
    columns = np.append(np.arange(independent), independent + needed)
    return Chain(program, (step,)).followed_by(keeping(step.program, columns))


def contradiction(program: ConicProgram) -> np.ndarray | None:
    """Duals of the equalities alone that combine them to 0 = -1, if they contradict each other beyond doubt.

    The residual r of their least-squares solution is orthogonal to their linear parts, and so is -r such a combination.
    """
    zero = program.rows_of(Kind.ZERO)
    linear = program.rows[zero][:, 1:]
    doubtful = zero[~_with_private_variable(linear, linear)]
    equalities = program.rows[doubtful]
    if not (constants := constants_of(equalities)).any():
        return None
    scales = reciprocal(row_norms(equalities, first=1))
    linear, constants = scaled(equalities[:, 1:], scales), scales * constants
    fit = LeastSquares(sp.csr_array(linear.T))
    residual = constants - linear @ (point := fit.combine(constants[:, None])[:, 0])
    sizes = np.abs(constants) + abs(linear) @ np.abs(point)
    sizes[np.diff(linear.indptr) == 0] = min(1.0, np.abs(constants_of(program.rows)).max())  # what was substituted
    if not (np.abs(residual) > ACCEPTED_SOLVE_ERROR * sizes).any():
        return None
    residual -= linear @ fit.combine(residual[:, None])[:, 0]  # again, for the digits that cancellation took
    if np.abs(linear.T @ residual).max(initial=0) > INVARIANCE * np.abs(residual).max():
        return None  # the equalities are only ill-conditioned
    duals = np.zeros(program.rows.shape[0])
    duals[doubtful] = -scales * residual * reciprocal(np.array(residual @ constants))
    return duals


def needed_rows(linear: sp.csr_array, constants: np.ndarray, tolerances: np.ndarray, size: float) -> np.ndarray:
    """Rows of the system `linear @ x + constants = 0` that imply the others, each to its relative tolerance.

    The solutions count as at least of this size, since constants that should all be zero may be rounding error.
    """
    # Scaled to one level of noise, the best rows have length 1.
    tolerance, empty = tolerances.min(), np.diff(linear.indptr) == 0
    scales = tolerance / tolerances * reciprocal(row_norms(linear))
    linear = scaled(linear, scales)
    private = _with_private_variable(with_data(linear, linear.data * (np.abs(linear.data) > tolerance)), linear)
    needed, doubtful = private | (empty & (constants != 0)), np.flatnonzero(~private & ~empty)
    if len(doubtful):
        doubtful = doubtful[np.argsort(tolerances[doubtful], kind="stable")]
        matrix = linear[doubtful]
        matrix, rng = matrix[:, np.unique(matrix.indices)], np.random.default_rng(0)
        basis = _independent_rows(matrix, rng, tolerance)
        # The rank is only estimated. A row goes only if it holds at random solutions of those that stay.
        offsets = np.pad((scales * constants)[doubtful, None], ((0, 0), (0, DIRECTIONS)))
        is_direction = np.arange(1 + DIRECTIONS) > 0
        steps = rng.standard_normal((matrix.shape[1], 1 + DIRECTIONS)) * is_direction
        steps -= LeastSquares(matrix[basis]).solve((matrix @ steps + offsets)[basis])
        sizes = np.maximum(np.abs(steps).max(axis=0), np.where(is_direction, 1, size))
        violated = np.abs(matrix @ steps + offsets) > tolerance * (sizes + np.abs(offsets))
        needed[doubtful[basis]] = needed[doubtful[violated.any(axis=1)]] = True
    return np.flatnonzero(needed)


def _with_private_variable(significant: sp.csr_array, matrix: sp.csr_array) -> np.ndarray:
    """Rows that no dependency can involve, as they have a variable that no remaining row has."""
    private = np.zeros(matrix.shape[0], dtype=bool)
    for _ in range(_PEELING_ROUNDS):
        counts = np.bincount(matrix.indices, np.repeat(~private, np.diff(matrix.indptr)), matrix.shape[1])
        new = ~private & (touching(significant, counts == 1) > 0)
        if not new.any():
            break
        private |= new
    return private


def _independent_rows(matrix: sp.csr_array, rng: np.random.Generator, tolerance: float) -> np.ndarray:
    """Of rows that are alike, the first is taken."""
    distinct = row_classes(matrix, tolerance, signed=True).leaders
    matrix = matrix[distinct]
    height, width = matrix.shape
    if 0 < height <= min(_LARGEST_RANK_TEST, max(4 * width, 500)):
        gram, least = (matrix @ matrix.T).toarray(), max(GRAM_RANK, tolerance) ** 2
        _, pivots, rank, _ = dpstrf(gram, tol=least)
        return distinct[np.sort(pivots[: rank if gram.max() > least else 0] - 1)]
    if height * width > _LARGEST_RANK_TEST**2:
        return distinct

    def draw(count: int) -> np.ndarray:
        return matrix @ rng.standard_normal((width, count))

    everything = Span(sp.eye_array(height, format="csr"), np.arange(height))
    return distinct[sampled_span(everything, draw, np.ones(height), tolerance).leaders]
