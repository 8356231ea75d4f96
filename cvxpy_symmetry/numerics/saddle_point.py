"""Least squares under equalities, by one factorisation, for systems that are solved many times."""

from collections.abc import Callable
from functools import partial

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from cvxpy_symmetry.memory import require_memory
from cvxpy_symmetry.numerics.orbits import components
from cvxpy_symmetry.numerics.rounding import drop_below
from cvxpy_symmetry.numerics.sparse import column_norms, product, reciprocal, row_norms, scaled
from cvxpy_symmetry.tolerances import GRAM_RANK, ITERATIVE_RESIDUAL

_ALWAYS_DENSE_UP_TO, _DENSE_FROM = 400, 0.05
_SECONDS_PER_DENSE_PRODUCT, _SECONDS_PER_SPARSE_PRODUCT = 5e-11, 1e-8
_REFINEMENTS = 8


class SaddlePoint:
    """The z that minimises |A z|^2 / 2 - g.z where E z = e. The rows of A and E together must determine z.

    It solves A^T A z + E^T y = g and E z = e. A variable whose column of A is orthogonal to the others is eliminated
    first, which leaves nothing of a matrix variable or a moment matrix. Right-hand sides are columns.
    """

    def __init__(self, soft: sp.csr_array, hard: sp.csr_array, afford: Callable[[float], None]) -> None:
        """`afford` is told the seconds that each costly step is expected to take, and may raise."""
        lengths = column_norms(soft)
        self.units = reciprocal(np.where(lengths > 0, lengths, column_norms(hard)))
        hard = scaled(hard, columns=self.units)
        self._row_scales = reciprocal(row_norms(hard))[:, None]
        self._hard, self._gram = scaled(hard, self._row_scales[:, 0]), _gram(scaled(soft, columns=self.units), afford)
        self._is_alone = np.diff(self._gram.indptr) == 1
        self._of_alone, of_others = self._hard[:, self._is_alone], self._hard[:, ~self._is_alone]
        others = self._gram[~self._is_alone][:, ~self._is_alone]
        system = sp.block_array([[others, of_others.T], [of_others, -_gram(sp.csr_array(self._of_alone.T), afford)]])
        # At worst, each connected part of the variables fills in, together with all the equalities.
        parts = np.bincount(components(others.shape[0], *others.nonzero()), minlength=1).astype(float)
        afford(_SECONDS_PER_DENSE_PRODUCT * (parts @ (parts + hard.shape[0]) ** 2 + float(hard.shape[0]) ** 3))
        # The shift makes the system quasidefinite, so that any order of pivots will do. Refinement takes it out again.
        shift = GRAM_RANK**2 * np.repeat([1.0, -1.0], [others.shape[0], hard.shape[0]])
        self._inverse = _factorised(sp.csc_array(system + sp.diags_array(shift)))

    def solve(self, gradient: np.ndarray, values: np.ndarray) -> np.ndarray:
        """z, from g and e."""
        gradient, values = self.units[:, None] * gradient, self._row_scales * values
        z, y = self._step(gradient, values)
        size = np.inf
        for _ in range(_REFINEMENTS):
            dz, dy = self._step(gradient - self._gram @ z - self._hard.T @ y, values - self._hard @ z)
            z, y, before, size = z + dz, y + dy, size, float(np.linalg.norm(dz))
            if size <= ITERATIVE_RESIDUAL**0.75 * np.linalg.norm(z) or size > before / 2:
                break
        return self.units[:, None] * z

    def _step(self, gradient: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        z, alone = gradient.copy(), gradient[self._is_alone]
        solved = self._inverse(np.vstack([gradient[~self._is_alone], values - self._of_alone @ alone]))
        z[~self._is_alone], y = np.split(solved, [len(solved) - len(values)])
        z[self._is_alone] -= self._of_alone.T @ y
        return z, y


def _gram(matrix: sp.csr_array, afford: Callable[[float], None]) -> sp.csr_array:
    """matrix^T matrix, by BLAS if that is quicker."""
    height, width = map(float, matrix.shape)
    sparse = _SECONDS_PER_SPARSE_PRODUCT * np.square(np.diff(matrix.indptr), dtype=float).sum()
    dense = _SECONDS_PER_DENSE_PRODUCT * height * width**2 + _SECONDS_PER_SPARSE_PRODUCT * width * (height + width)
    afford(min(sparse, dense))
    if sparse <= dense:
        return product(sp.csr_array(matrix.T), matrix)
    require_memory(24 * width * (height + width), "Projecting on the problem's constraints", "Pass closure=False.")
    full = matrix.toarray()
    return sp.csr_array(drop_below(full.T @ full))


def _factorised(system: sp.csc_array) -> Callable[[np.ndarray], np.ndarray]:
    size = system.shape[0]
    if not size:
        return lambda residual: residual
    if size <= _ALWAYS_DENSE_UP_TO or system.nnz > _DENSE_FROM * size**2:
        factors = scipy.linalg.lu_factor(system.toarray(), check_finite=False)
        return partial(scipy.linalg.lu_solve, factors, check_finite=False)
    return splu(system, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}).solve
