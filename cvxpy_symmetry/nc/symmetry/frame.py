"""The points that symmetries permute, up to signs: the letters, and the outcomes of the larger measurements.

With more than two outcomes, a relabelling permutes no basis of mean zero. So the search has a point for each outcome,
and writes a letter as the sum of f(a) times these.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from cvxpy_symmetry.memory import require_memory
from cvxpy_symmetry.nc.algebra.commutation import Commutation
from cvxpy_symmetry.nc.algebra.operator_algebra import OperatorAlgebra
from cvxpy_symmetry.nc.algebra.outcomes import functions, rounded
from cvxpy_symmetry.nc.algebra.sums import Sums
from cvxpy_symmetry.numerics.sparse import reciprocal, row_norms, scaled, selection, with_data

_BYTES_PER_WORD = 1000  # in the search


@dataclass(frozen=True, eq=False)
class Frame:
    """Point 0 is the identity, the letters follow, and then come the outcomes of each of `measurements`.

    With `has_all_outcomes`, measurements with two outcomes have points for them too. The search is then quicker on
    words of many parties, but slower where these have other letters too. A symmetry has to keep the `colours` of
    the letters, and the signs of those that `keeps_its_sign` marks.
    """

    algebra: OperatorAlgebra
    has_all_outcomes: bool = False
    colours: np.ndarray | int = 0
    keeps_its_sign: np.ndarray | bool = False

    @cached_property
    def measurements(self) -> list[np.ndarray]:
        """The letters of each measurement whose outcomes are points."""
        return [own for own in self.algebra.measurements if len(own) > 1 or self.has_all_outcomes]

    @cached_property
    def letter(self) -> np.ndarray:
        """For each point, itself or the first letter of its measurement."""
        outcomes = (np.full(len(own) + 1, own[0]) for own in self.measurements)
        return np.concatenate([np.arange(len(self.algebra.adjoint)), *outcomes])

    @cached_property
    def is_replaced(self) -> np.ndarray:
        """Which letters give way to outcomes."""
        return np.isin(np.arange(len(self.algebra.adjoint)), np.concatenate([[], *self.measurements]))

    @cached_property
    def commutation(self) -> Commutation:
        return Commutation(self.algebra.commutation.swaps[np.ix_(self.letter, self.letter)])

    def in_points(self, sums: Sums) -> Sums:
        """The polynomials with each letter of `measurements` written as a sum of its outcomes."""
        if not self.measurements:
            return sums
        sums = sums.expanded(self._letters_in_points)
        require_memory(_BYTES_PER_WORD * len(sums.words), "The search for relabellings", "Pass symmetry=None.")
        return Sums.of_words(*self.commutation.ordered(sums.words)).combined(sums.coefficients)

    def on_letters(self, images: np.ndarray, signs: np.ndarray) -> sp.csr_array:
        """The image of each letter, as a row, under a signed permutation of the points."""
        frame = self._letters_in_points
        moved = frame @ selection(images, len(images), 1.0 * signs) @ frame.T
        moved = scaled(sp.csr_array(moved), columns=reciprocal(row_norms(frame) ** 2))
        return with_data(moved, rounded(moved.data))

    @cached_property
    def _letters_in_points(self) -> sp.csr_array:
        count, replaced = len(self.is_replaced), np.concatenate([np.zeros(0, dtype=int), *self.measurements])
        values = sp.block_diag([sp.eye_array(0), *(functions(len(own) + 1)[1:] for own in self.measurements)])
        kept = sp.diags_array(1.0 * ~self.is_replaced)
        matrix = sp.csr_array(sp.hstack([kept, selection(replaced, count).T @ values], format="csr"))
        matrix.eliminate_zeros()
        return matrix
