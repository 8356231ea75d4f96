"""The reduced row echelon form of a dense matrix, with the zeros and the equal entries that rounding has blurred."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from scipy.linalg.lapack import dpstrf

from cvxpy_symmetry.numerics.clustering import snapped
from cvxpy_symmetry.numerics.sparse import reciprocal
from cvxpy_symmetry.tolerances import GRAM_RANK, IMPLIED_EQUALITY, ROUNDING


@dataclass(frozen=True, eq=False)
class Pivots:
    """A largest invertible block B of a matrix A, by its rows and columns. Column 0 holds constants and is no pivot."""

    matrix: np.ndarray
    rows: np.ndarray
    columns: np.ndarray
    inverse: np.ndarray

    @classmethod
    def of(cls, matrix: np.ndarray) -> "Pivots":
        """The rows by a pivoted Cholesky factor of the Gram matrix, and then the columns by partial pivoting."""
        linear = matrix[:, 1:] * reciprocal(np.linalg.norm(matrix[:, 1:], axis=1))[:, None]
        linear *= reciprocal(np.linalg.norm(linear, axis=0))
        linear *= reciprocal(np.linalg.norm(linear, axis=1))[:, None]
        _, order, rank, _ = dpstrf(linear @ linear.T, tol=GRAM_RANK**2)
        rows = np.sort(order[:rank] - 1)
        columns = 1 + np.flatnonzero(scipy.linalg.lu(linear[rows].T, p_indices=True, check_finite=False)[0] < rank)
        return cls(matrix, rows, columns, np.linalg.inv(matrix[np.ix_(rows, columns)]))

    @property
    def free(self) -> np.ndarray:
        """The other columns, from column 0 on."""
        return np.delete(np.arange(self.matrix.shape[1]), self.columns)

    def solved(self, columns: np.ndarray) -> np.ndarray:
        """B^-1 times some columns as tall as A."""
        return self.inverse @ columns[self.rows]

    def echelon(self) -> tuple[sp.csr_array, float] | None:
        """The free columns R of the echelon form B^-1 A, and a bound on the relative error of its entries.

        Rounding errors E in A move R by B^-1 (E_free - E_pivots R), and after one step of refinement the solve adds no
        more (Skeel, Math. Comp. 35, 1980). So each entry has an error of its own, and none is judged by a larger one.
        None if these errors are too large, or if a row that seemed to depend on the others does not.
        """
        left, right = self.matrix[:, self.columns], self.matrix[:, self.free]
        form = self.solved(right)
        form += self.solved(right - left @ form)
        largest = np.abs(form).max(axis=0)
        errors = ROUNDING * np.sqrt(self.inverse**2 @ (left[self.rows] ** 2 @ form**2)) + ROUNDING**2 * largest
        if not (errors <= IMPLIED_EQUALITY * largest).all():
            return None
        is_kept = np.abs(form) > errors
        form[~is_kept] = 0
        form[is_kept] = snapped(form[is_kept], errors[is_kept])
        left, right = (np.delete(side, self.rows, axis=0) for side in (left, right))
        if (np.abs(right - left @ form) > np.abs(left) @ errors + ROUNDING * np.abs(right)).any():
            return None
        return sp.csr_array(form), float((errors[is_kept] / np.abs(form[is_kept])).max(initial=0))
