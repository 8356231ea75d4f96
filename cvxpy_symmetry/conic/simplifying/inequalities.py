"""Inequalities that say nothing of their own: the halves of an equality, and copies of a PSD matrix's diagonal.

SDPA files have no other equalities, and generated relaxations often bound every moment that is known to be positive.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from cvxpy_symmetry.conic.program import Cone, ConicProgram, Kind, Solution
from cvxpy_symmetry.conic.steps import Step
from cvxpy_symmetry.numerics.hashing import mix, times
from cvxpy_symmetry.numerics.labels import ranges, sums
from cvxpy_symmetry.numerics.sparse import entry_rows


def without_needless_inequalities(
    program: ConicProgram, squares: Callable[[], list[sp.csr_array]] = list
) -> Step | None:
    """The equalities go into a new last cone, and the other cones keep their indices. Rows are compared exactly.

    `squares` gives rows v^T S v of PSD matrices S, which count like their diagonals.
    """
    is_linear = [c.kind is Kind.NONNEGATIVE or (c.kind is Kind.PSD and c.size == 1) for c in program.cones]
    rows = ranges(program.starts[:-1][is_linear], np.diff(program.starts)[is_linear])
    if not len(rows):
        return None
    diagonals = [span.start + c.packing.diagonal for c, span in program.spans() if c.kind is Kind.PSD and c.size > 1]
    nonnegative = [program.rows[np.concatenate([rows[:0], *diagonals])], *squares()]
    hashes, implied = _hashes(program.rows[rows]), np.concatenate(list(map(_hashes, nonnegative)))
    positive, negative = hashes > 0, hashes < 0
    paired, first, second = np.intersect1d(hashes[positive], -hashes[negative], return_indices=True)
    first, second = rows[positive][first], rows[negative][second]
    is_kept = np.ones(program.rows.shape[0], dtype=bool)
    is_kept[rows[np.isin(np.abs(hashes), paired) | np.isin(hashes, implied)]] = False
    if is_kept.all():
        return None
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

    sources = np.append(np.flatnonzero(is_kept), first)
    result = ConicProgram(program.objective, program.rows[sources], (*cones, Cone(Kind.ZERO, count=len(first))))
    return Step(result, invert, sources=sources)


def _hashes(rows: sp.csr_array) -> np.ndarray:
    """That of a row's negative is the negative."""
    terms = times(mix(mix(rows.indices) + np.abs(rows.data).view(np.uint64)), np.sign(rows.data).astype(int))
    return sums(entry_rows(rows), terms, rows.shape[0]).view(np.int64)
