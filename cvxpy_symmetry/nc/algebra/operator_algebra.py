"""The algebra that some letters generate."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from cvxpy_symmetry.memory import require_memory
from cvxpy_symmetry.nc.algebra.commutation import Commutation
from cvxpy_symmetry.nc.algebra.rewriting import Rewriter, Rules
from cvxpy_symmetry.nc.algebra.sums import Sums, summed
from cvxpy_symmetry.numerics import words
from cvxpy_symmetry.numerics.sparse import selection

_BYTES_PER_LETTER = 40  # of each product of two words


@dataclass(frozen=True, eq=False)
class OperatorAlgebra:
    """Letters count from 1, and 0 is the identity. Its methods take and return polynomials in normal form.

    Attributes:
        adjoint: That of each letter.
        degree: The lowest level that has each letter. It is 0 for the matrix units of a party of known dimension.
        commutation: Which letters commute, and with what phase.
        rules: The normal form of some pairs of letters. The adjoint of a normal word is normal, but for its order.
        measurements: For each measurement with d outcomes, its d - 1 letters of mean zero: see `outcomes`.
    """

    adjoint: np.ndarray
    degree: np.ndarray
    commutation: Commutation
    rules: Rules
    measurements: Sequence[np.ndarray] = ()

    @cached_property
    def rewriter(self) -> Rewriter:
        return Rewriter(self.commutation, self.rules)

    @cached_property
    def letters(self) -> Sums:
        """The identity, and then each letter."""
        return Sums.of_words(np.arange(len(self.adjoint))[:, None])

    @property
    def is_real(self) -> bool:
        """Whether no rule has a complex coefficient."""
        return self.rewriter.replacements.is_real and not self.commutation.swaps.imag.any()

    @property
    def has_matrix_units(self) -> bool:
        """Whether some party has a known dimension."""
        return not self.degree[1:].all()

    def degrees(self, terms: np.ndarray) -> np.ndarray:
        return self.degree[terms].sum(axis=1)

    def normal(self, sums: Sums) -> Sums:
        """The normal forms of polynomials, which may be in any form."""
        return self.rewriter.normal_forms(sums.words).combined(sums.coefficients)

    def adjoint_words(self, terms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each word w, the ordered word v and the phase q with w^dagger = q v."""
        return self.commutation.ordered(self.adjoint[terms[:, ::-1]])

    def adjoints(self, sums: Sums) -> Sums:
        terms, phases = self.adjoint_words(sums.words)
        return Sums(sums.conjugated().coefficients @ selection(np.arange(len(terms)), len(terms), phases), terms)

    def multiply(self, left: Sums, right: Sums, first: np.ndarray, second: np.ndarray) -> Sums:
        """The products `left[first[k]] right[second[k]]`."""
        count = float(left.term_counts[first].astype(float) @ right.term_counts[second])
        size = _BYTES_PER_LETTER * count * (left.words.shape[1] + right.words.shape[1])
        require_memory(size, f"Multiplying {count:,.0f} pairs of words", "Use a lower level.")
        pair, u, a = words.branches(left.coefficients, first)
        term, v, b = words.branches(right.coefficients, second[pair])
        terms, source, numbers, weights = self.rewriter.products(left.words, right.words, u[term], v)
        shape = len(first), len(terms)
        return Sums(summed(pair[term][source], numbers, weights * (a[term] * b)[source], shape), terms).pruned()

    def table(self, left: Sums, right: Sums) -> Sums:
        """All products of one from the left and one from the right, in row-major order."""
        first, second = np.indices((len(left), len(right))).reshape(2, -1)
        return self.multiply(left, right, first, second)

    def substituted(self, sums: Sums, images: sp.csr_array) -> Sums:
        """The polynomials with each letter replaced by the sum of letters that its row of `images` gives."""
        return self.normal(sums.expanded(images)) if len(sums) else sums
