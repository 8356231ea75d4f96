"""Equalities that were written as two inequalities, as in SDPA files, which have no others."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from cvxpy_symmetry.conic.program import Cone, ConicProgram, Kind, Solution
from cvxpy_symmetry.conic.steps import Step
from cvxpy_symmetry.numerics.hashing import mix, times
from cvxpy_symmetry.numerics.labels import ranges, sums
from cvxpy_symmetry.numerics.sparse import entry_rows


def joined_pairs(program: ConicProgram) -> Step | None:
    """Each a.x >= 0 with its exact negative becomes a.x = 0, in a new last cone. The other cones keep their indices."""
    is_linear = [c.kind is Kind.NONNEGATIVE or (c.kind is Kind.PSD and c.size == 1) for c in program.cones]
    rows = ranges(program.starts[:-1][is_linear], np.diff(program.starts)[is_linear])
    matrix = program.rows[rows]
    terms = times(mix(mix(matrix.indices) + np.abs(matrix.data).view(np.uint64)), np.sign(matrix.data).astype(int))
    hashes = sums(entry_rows(matrix), terms, len(rows)).view(np.int64)
    positive, negative = hashes > 0, hashes < 0
    paired, first, second = np.intersect1d(hashes[positive], -hashes[negative], return_indices=True)
    if not len(paired):
        return None
    first, second = rows[positive][first], rows[negative][second]
    is_kept = np.ones(program.rows.shape[0], dtype=bool)
    is_kept[rows[np.isin(np.abs(hashes), paired)]] = False
    cones = [
        cone if is_kept[span].all() else Cone(Kind.NONNEGATIVE, count=int(is_kept[span].sum()))
        for cone, span in program.spans()
    ]

    def invert(solution: Solution) -> Solution:
        if solution.duals is None:
            return solution
        duals, (kept, joined) = np.zeros(len(is_kept)), np.split(solution.duals, [is_kept.sum()])
        duals[is_kept], duals[first], duals[second] = kept, joined.clip(min=0), -joined.clip(max=0)
        return replace(solution, duals=duals)

    matrix = sp.vstack([program.rows[is_kept], program.rows[first]], format="csr")
    return Step(ConicProgram(program.objective, matrix, (*cones, Cone(Kind.ZERO, count=len(first)))), invert)
