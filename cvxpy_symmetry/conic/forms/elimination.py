"""A program without its equalities, by sparse Gaussian elimination."""

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from cvxpy_symmetry.conic.program import ConicProgram, Kind, Solution
from cvxpy_symmetry.conic.steps import Step
from cvxpy_symmetry.memory import require_memory
from cvxpy_symmetry.numerics.labels import maxima
from cvxpy_symmetry.numerics.sparse import entry_rows, product, scaled
from cvxpy_symmetry.tolerances import HALF_DIGITS, ROUNDING

_PIVOT_THRESHOLD = 0.25  # a pivot is at least this fraction of its row's largest entry, which limits growth
_DENSE_FROM = 0.2  # equalities this full are finished by LAPACK
_DENOMINATOR = 2**10


def eliminated(program: ConicProgram) -> Step | None:
    """The program over the solutions of its equalities; None if they are numerically dependent."""
    zero = program.rows_of(Kind.ZERO)
    conic = np.setdiff1d(np.arange(program.rows.shape[0]), zero)
    equalities, others = program.rows[zero], program.rows[conic]
    if not len(zero) or (solved := _solve_equalities(equalities)) is None:
        return None
    substitution, pivots = solved
    cones = tuple(cone for cone in program.cones if cone.kind is not Kind.ZERO)

    def invert(solution: Solution) -> Solution:
        point = None if solution.point is None else substitution @ solution.point
        if solution.duals is None:
            return Solution(solution.status, point, None)
        duals = np.empty(program.rows.shape[0])
        remainder = program.objective * (point is not None) - others.T @ solution.duals
        duals[conic], duals[zero] = solution.duals, splu(equalities[:, pivots].tocsc()).solve(remainder[pivots], "T")
        return Solution(solution.status, point, duals)

    objective = _product(sp.csr_array(program.objective[None]), substitution).toarray()[0]
    return Step(ConicProgram(objective, _product(others, substitution), cones), invert)


def _solve_equalities(equalities: sp.csr_array) -> tuple[sp.csr_array, np.ndarray] | None:
    """The map from (1, free variables) to all x with `equalities @ x = 0`, and the columns that are not free."""
    columns = np.arange(equalities.shape[1])
    substitution = sp.eye_array(len(columns), format="csr")
    if not (sizes := _row_maxima(equalities[:, 1:])).all():
        return None
    rest = scaled(equalities, 1 / sizes)
    while rest.shape[0]:
        variables = rest[:, 1:]
        if _row_maxima(variables).min() < HALF_DIGITS:
            return None
        dense = variables.nnz > _DENSE_FROM * rest.shape[0] * len(np.unique(variables.indices))
        if (step := _dense_step(rest) if dense else _sparse_step(rest)) is None:
            return None
        done, pivots, solved = step
        free = np.setdiff1d(np.arange(len(columns)), pivots)
        stacked = sp.vstack([sp.eye_array(len(free), format="csr"), -solved[:, free]], format="csr")
        change = sp.csr_array(stacked)[np.argsort(np.concatenate([free, pivots]))]
        rest = _product(rest[np.setdiff1d(np.arange(rest.shape[0]), done)], change)
        substitution, columns = _product(substitution, change), columns[free]
    return substitution, np.setdiff1d(np.arange(equalities.shape[1]), columns)


def _sparse_step(equalities: sp.csr_array) -> tuple[np.ndarray, np.ndarray, sp.csr_array]:
    """Rows and pivot columns that meet in a diagonal matrix and cause little fill, and those rows with pivots 1."""
    variables = equalities[:, 1:]
    count, lengths = variables.shape[0], np.diff(variables.indptr)
    row = entry_rows(variables)
    ratio = np.abs(variables.data) / _row_maxima(variables)[row]
    fill = (lengths[row] - 1.0) * (np.bincount(variables.indices)[variables.indices] - 1)
    best = np.lexsort((-ratio, np.where(ratio >= _PIVOT_THRESHOLD, fill, np.inf), row))[variables.indptr[:-1]]
    # Of two rows that touch each other's pivot, the one with more fill waits. Random ties keep chains short.
    rank = np.argsort(np.lexsort((np.random.default_rng(0).random(count), fill[best])))
    meetings = variables[:, variables.indices[best]].tocoo()
    waiting = np.where(rank[meetings.row] > rank[meetings.col], meetings.row, meetings.col)
    done = np.setdiff1d(np.arange(count), waiting[meetings.row != meetings.col])
    solved = scaled(equalities[done], 1 / variables.data[best[done]])
    return done, 1 + variables.indices[best[done]], solved


def _dense_step(equalities: sp.csr_array) -> tuple[np.ndarray, np.ndarray, sp.csr_array] | None:
    """The same for all rows at once, by a pivoted QR factorisation."""
    count, used = equalities.shape[0], np.union1d(equalities.indices, [0])
    if len(used) <= count:
        return None
    require_memory(40.0 * count * len(used), "Eliminating the equalities", 'Solve with solver="SCS".')
    matrix = equalities[:, used].toarray()
    triangle, order = scipy.linalg.qr(matrix[:, 1:], mode="r", pivoting=True)
    if abs(triangle[count - 1, count - 1]) < HALF_DIGITS:
        return None
    pivots = 1 + order[:count]
    solved = sp.csr_array(_solved(matrix[:, pivots], matrix))
    return (
        np.arange(count),
        used[pivots],
        sp.csr_array((solved.data, used[solved.indices], solved.indptr), equalities.shape),
    )


def _solved(square: np.ndarray, right: np.ndarray) -> np.ndarray:
    """The solution, in short binary fractions if these do as well. Rounding would hide the equal entries of a file."""
    solution = np.linalg.solve(square, right)
    short = np.round(solution * _DENOMINATOR) / _DENOMINATOR
    is_near = np.abs(short - solution).max() <= HALF_DIGITS
    is_solution = is_near and (np.abs(square @ short - right) <= ROUNDING * (np.abs(square) @ np.abs(short))).all()
    return short if is_solution else solution


def _row_maxima(matrix: sp.csr_array) -> np.ndarray:
    return maxima(entry_rows(matrix), np.abs(matrix.data), matrix.shape[0])


def _product(left: sp.csr_array, right: sp.csr_array) -> sp.csr_array:
    """The product, if its fill fits in memory."""
    terms = np.diff(right.indptr)[left.indices].sum(dtype=float)
    entries = min(terms, float(left.shape[0]) * right.shape[1])
    require_memory(60 * entries, "Eliminating the equalities", 'Solve with solver="SCS".')
    return product(left, right)
