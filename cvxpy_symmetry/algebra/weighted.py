"""An algebra on several matrices that count with different weights."""

import numpy as np
import scipy.sparse as sp

from cvxpy_symmetry.algebra.block_diagonal import BlockDiagonal
from cvxpy_symmetry.algebra.invariant import InvariantAlgebra
from cvxpy_symmetry.decomposition import Decomposition
from cvxpy_symmetry.numerics.rounding import drop_below
from cvxpy_symmetry.numerics.sparse import column_norms, from_dense


class WeightedAlgebra(InvariantAlgebra):
    """Averaging is orthogonal under the sum of w_c trace(X_c Y_c) over the matrices c, for positive weights.

    The diagonal matrix W of the weights commutes with the algebra, so its plain average is a number on each block. The
    weighted average of X is the plain one of W X, divided by that number, and so keeps X positive too.
    """

    def __init__(self, decomposition: Decomposition, packing: BlockDiagonal, weights: np.ndarray) -> None:
        """`weights` has w_c for each packed entry."""
        super().__init__(decomposition, packing)
        self._weights = weights
        self._mean_weights = super().coordinates(weights * self.element(np.ones(self.dimension)))

    def coordinates(self, packed: np.ndarray) -> np.ndarray:
        return super().coordinates(self._weights * packed) / self._mean_weights

    def compress(self, entries: sp.csr_array) -> sp.csr_array:
        """One matrix at a time, as they are dense."""
        coordinates = np.apply_along_axis(self.coordinates, 0, entries.toarray())
        return sp.csr_array(self.to_blocks @ from_dense(drop_below(coordinates, self.rounding * column_norms(entries))))

    def lift(self, duals: np.ndarray) -> np.ndarray:
        return self._weights * self.packing.weights * self.element(self.to_blocks.T @ duals / self._mean_weights)
