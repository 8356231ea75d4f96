"""Proved ranges of a program's variables, rows and traces, which its constraints imply one after another."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import lsqr

from cvxpy_symmetry.conic.enclosures import Interval, above, image, least_products, preimage
from cvxpy_symmetry.conic.program import Cone, ConicProgram, Kind
from cvxpy_symmetry.numerics.orbits import components
from cvxpy_symmetry.tolerances import ITERATIVE_RESIDUAL

_ROUNDS = 50  # chains of constraints that are longer than this are not followed to their end


@dataclass(frozen=True, eq=False)
class Ranges:
    """Where the feasible points lie: `variables` includes column 0, and `rows` is for `program.rows @ x`."""

    program: ConicProgram
    variables: Interval
    rows: Interval
    trace_bound: float

    def trace(self, cone: Cone, span: slice) -> float:
        """An upper bound on the trace of a PSD cone's matrix."""
        diagonal = span.start + cone.packing.diagonal
        bound = min(self.trace_bound, float(above(self.rows[1][diagonal].sum(), cone.size)))
        # Where equalities fix the trace, the sum above is too large by the side. Subtract their best combination.
        summed, equalities = self.program.rows[diagonal], self.program.rows[self.program.rows_of(Kind.ZERO)]
        equalities = equalities[np.unique(equalities[:, np.setdiff1d(summed.indices, [0])].tocoo().row)]
        if not equalities.shape[0]:
            return bound
        used = np.setdiff1d(equalities.indices, [0])
        accuracy = {"atol": ITERATIVE_RESIDUAL, "btol": ITERATIVE_RESIDUAL, "iter_lim": 100}
        weights = np.append(np.ones(cone.size), -lsqr(equalities[:, used].T, summed.sum(axis=0)[used], **accuracy)[0])
        rest = image(sp.csr_array(sp.vstack([summed, equalities]).T), (-weights, -weights))
        largest = np.maximum(-least_products(rest, self.variables), 0)
        return min(bound, float(above(largest.sum(), len(largest))))


def implied_ranges(program: ConicProgram, ceiling: float, trace_bound: float, variable_bound: float) -> Ranges:
    """The ranges over the feasible points that keep to both bounds and whose objective is at most `ceiling`."""
    matrix = sp.csr_array(sp.vstack([program.rows, sp.csr_array(program.objective[None])], format="csr"))
    limits = np.full(program.variable_count, variable_bound)
    variables, known = (np.append(1.0, -limits), np.append(1.0, limits)), -1
    smaller, larger = _ordered_diagonals(program)
    for _ in range(_ROUNDS):
        low, high = image(matrix, variables)
        high[-1] = min(high[-1], ceiling)
        np.minimum.at(high, smaller, high[larger])
        for cone, span in program.spans():
            if cone.kind is Kind.PSD:
                np.minimum.at(high, span.start + cone.packing.diagonal, trace_bound)
            floors, ceilings = cone.kind.row_ranges(cone, high[span])
            low[span], high[span] = np.maximum(low[span], floors), np.minimum(high[span], ceilings)
        if known == (known := int(np.isfinite(variables).sum())):
            break
        variables = preimage(matrix, variables, (low, high))
    return Ranges(program, variables, (low[:-1], high[:-1]), trace_bound)


def _ordered_diagonals(program: ConicProgram) -> np.ndarray:
    """(2, pairs): rows S_ii and S_jj of PSD matrices with S_ii = S_ij, as in a moment matrix in projectors.

    Then S_ii^2 <= S_ii S_jj, so S_ii <= S_jj. Two entries count as equal only if each is the same multiple of one
    variable, and equalities x = y join these variables.
    """
    rows, ties = program.rows, program.rows[program.rows_of(Kind.ZERO)]
    first = ties.indptr[:-1][np.diff(ties.indptr) == 2]
    first = first[(ties.data[first] == -ties.data[first + 1]) & (ties.data[first] != 0)]
    classes = components(rows.shape[1], ties.indices[first], ties.indices[first + 1])
    single = np.flatnonzero(np.diff(rows.indptr) == 1)
    labels, multiples = np.full(rows.shape[0], -1), np.zeros(rows.shape[0])
    labels[single], multiples[single] = classes[rows.indices[rows.indptr[single]]], rows.data[rows.indptr[single]]
    pairs = [np.zeros((2, 0), dtype=int)]
    for cone, span in program.spans():
        if cone.kind is Kind.PSD:
            entries = span.start + np.flatnonzero(labels[span][: cone.packing.real_length] >= 0)
            diagonals = span.start + cone.packing.diagonal[np.array(cone.packing.locate(entries - span.start))]
            for ordered in diagonals, diagonals[::-1]:
                is_equal = (labels[ordered[0]] == labels[entries]) & (multiples[ordered[0]] == multiples[entries])
                pairs.append(ordered[:, is_equal])
    return np.hstack(pairs)
