"""The moment matrix of some words, as a sparse linear function of real unknowns."""

from functools import cached_property
from typing import Protocol

import numpy as np
import scipy.sparse as sp

from cvxpy_symmetry.nc.algebra.operator_algebra import OperatorAlgebra
from cvxpy_symmetry.nc.algebra.sums import Sums
from cvxpy_symmetry.nc.moments.traces import Rotations, under_trace
from cvxpy_symmetry.nc.moments.unknowns import EntrySpan, WordMeans
from cvxpy_symmetry.numerics import words
from cvxpy_symmetry.numerics.sparse import entry_rows, on_pattern


class StateMoments(Protocol):
    """What one state's moment matrix M[u, v] = <u^dagger v> says of its means, however that matrix is built.

    Attributes:
        rows: The words that index the matrix.
        longest: The length of the longest word in it.
    """

    algebra: OperatorAlgebra
    rows: np.ndarray
    longest: int
    is_tracial: bool

    def has(self, sums: Sums) -> np.ndarray:
        """For each polynomial, whether all its words have moments."""

    def missing(self, sums: Sums) -> np.ndarray:
        """The words of these polynomials that have no moment."""

    def determines(self, sums: Sums) -> np.ndarray:
        """For each polynomial that it has, whether its mean is a linear combination of entries of the matrix."""

    def of(self, sums: Sums) -> sp.csr_array:
        """(polynomials, unknowns): the complex means of polynomials that have one."""


class Moments:
    """`StateMoments` from all entries of the matrix. The words of some `further` polynomials get unknowns too.

    Attributes:
        entry_words: The words that occur in its upper triangle.
        count: The number of unknowns, of which the first is <1>.
        matrix: Sparse (rows^2, unknowns), in row-major order.
    """

    def __init__(
        self,
        algebra: OperatorAlgebra,
        rows: np.ndarray,
        *,
        is_real: bool,
        is_tracial: bool = False,
        further: Sums | None = None,
    ) -> None:
        self.algebra, self.rows, self.is_tracial = algebra, rows, is_tracial
        upper = entries(algebra, rows, rows, np.triu_indices(len(rows)))
        self.entry_words, self.longest = upper.words, upper.words.shape[1]
        upper = self._canonical(upper)
        occurring = upper.words if further is None else words.stacked([upper.words, self._canonical(further).words])
        self._unknowns = WordMeans(algebra, occurring, self._canonical if is_tracial else None, is_real=is_real)
        self.count = self._unknowns.count
        self.matrix = hermitian(self._unknowns.of(upper), len(rows))

    def has(self, sums: Sums) -> np.ndarray:
        return self._canonical(sums).lie_in(self._unknowns.words)

    def missing(self, sums: Sums) -> np.ndarray:
        terms = self._canonical(sums).words
        return terms[words.find(terms, self._unknowns.words) < 0]

    def determines(self, sums: Sums) -> np.ndarray:
        return self._span.contains(self.of(sums), sums.sizes)

    def of(self, sums: Sums) -> sp.csr_array:
        return self._unknowns.of(self._canonical(sums))

    def localising_matrix(self, rows: np.ndarray, weight: Sums) -> sp.csr_array:
        """The matrix <u^dagger g v> for a Hermitian polynomial g, laid out as `matrix`."""
        return hermitian(self.of(entries(self.algebra, rows, rows, np.triu_indices(len(rows)), weight)), len(rows))

    def meanings(self, unknowns: np.ndarray) -> Sums:
        """For some unknowns, the Hermitian polynomials that they are the means of. No word is preferred to another."""
        sums = self._unknowns.meanings(unknowns)
        return Rotations(self.algebra, sums.words).averaged.combined(sums.coefficients) if self.is_tracial else sums

    @cached_property
    def _span(self) -> EntrySpan:
        return EntrySpan(self.matrix)

    def _canonical(self, sums: Sums) -> Sums:
        return under_trace(self.algebra, sums) if self.is_tracial else sums


def entries(
    algebra: OperatorAlgebra,
    left: np.ndarray,
    right: np.ndarray,
    places: tuple[np.ndarray, ...],
    weight: Sums | None = None,
) -> Sums:
    """u^dagger g v, for the u in `left` and the v in `right` at some places. Without a weight, g is 1."""
    rows, columns = Sums.of_words(*algebra.adjoint_words(left)), Sums.of_words(right)
    return algebra.multiply(rows, columns if weight is None else algebra.table(weight, columns), *places)


def hermitian(upper: sp.csr_array, side: int) -> sp.csr_array:
    """All entries, from those of the upper triangle."""
    first, second = np.triu_indices(side)
    places = np.empty((side, side), dtype=np.intp)
    places[first, second] = places[second, first] = np.arange(len(first))
    whole = upper[places.ravel()]
    if not np.iscomplexobj(whole.data):
        return whole
    is_lower = np.tri(side, k=-1, dtype=bool).ravel()[entry_rows(whole)]
    return on_pattern(whole, np.where(is_lower, whole.data.conj(), whole.data))
