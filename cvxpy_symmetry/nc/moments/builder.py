"""The moment matrix of some words, as a sparse linear function of real unknowns."""

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from cvxpy_symmetry.nc.algebra.operator_algebra import OperatorAlgebra
from cvxpy_symmetry.nc.algebra.sums import Sums, complex_product, real_if_exact
from cvxpy_symmetry.nc.moments.traces import Rotations
from cvxpy_symmetry.numerics import words
from cvxpy_symmetry.numerics.labels import ranks
from cvxpy_symmetry.numerics.least_squares import LeastSquares
from cvxpy_symmetry.numerics.rounding import drop_below
from cvxpy_symmetry.numerics.sparse import column_norms, entry_rows, filled_rows, on_pattern, with_data
from cvxpy_symmetry.tolerances import HALF_DIGITS


class Moments:
    """The means of the words in the matrix M[u, v] = <u^dagger v>. Unknown 0 is <1>.

    A word and its adjoint share two unknowns, the mean's real and imaginary parts. If `is_real`, they share one.

    Attributes:
        rows: The words that index the matrix.
        entry_words: The words that occur in its upper triangle.
        count: The number of unknowns.
        matrix: Sparse (rows^2, unknowns), in row-major order.
    """

    def __init__(self, algebra: OperatorAlgebra, rows: np.ndarray, *, is_real: bool, is_tracial: bool = False) -> None:
        self.algebra, self.rows, self.is_tracial = algebra, rows, is_tracial
        upper = entries(algebra, rows, rows, np.triu_indices(len(rows)))
        self.entry_words = upper.words
        upper = self._canonical(upper)
        self._words, self._values = self._unknowns(upper.words, is_real)
        self.count = self._values.shape[1]
        self.matrix = _hermitian(self._functions(upper), len(rows))

    def has(self, sums: Sums) -> np.ndarray:
        """For each polynomial, whether all its words have moments."""
        return self._canonical(sums).lie_in(self._words)

    def determines(self, sums: Sums) -> np.ndarray:
        """For each polynomial, whether its mean is a linear combination of entries of the matrix.

        That is more than `has` asks: in a level with gaps, a word may occur only in a sum with others.
        """
        is_free, spanning = self._in_sums_only
        if not is_free.any():
            return np.ones(len(sums), dtype=bool)
        means = self.of(sums)[:, np.flatnonzero(is_free)].toarray()
        goals = np.vstack([means.real, means.imag]).T
        errors = np.abs(spanning.T @ LeastSquares(spanning).combine(goals) - goals).max(axis=0)
        return (errors.reshape(2, -1) <= HALF_DIGITS * sums.sizes).all(axis=0)

    def missing(self, sums: Sums) -> np.ndarray:
        """The words of these polynomials that have no moment."""
        terms = self._canonical(sums).words
        return terms[words.find(terms, self._words) < 0]

    def of(self, sums: Sums) -> sp.csr_array:
        """(polynomials, unknowns): the complex means of polynomials that have one."""
        return self._functions(self._canonical(sums))

    def localising_matrix(self, rows: np.ndarray, weight: Sums) -> sp.csr_array:
        """The matrix <u^dagger g v> for a Hermitian polynomial g, laid out as `matrix`."""
        return _hermitian(self.of(entries(self.algebra, rows, rows, np.triu_indices(len(rows)), weight)), len(rows))

    def meanings(self, unknowns: np.ndarray) -> Sums:
        """For some unknowns, the Hermitian polynomials that they are the means of. No word is preferred to another."""
        values = sp.csr_array(self._values[:, unknowns])
        sums = Sums(sp.csr_array(values.conj().T), self._words).pruned().scaled(column_norms(values) ** -2.0)
        return Rotations(self.algebra, sums.words).averaged.combined(sums.coefficients) if self.is_tracial else sums

    @cached_property
    def _in_sums_only(self) -> tuple[np.ndarray, sp.csr_array]:
        """A mask of the unknowns that occur only in sums, and what is left of the entries on these.

        An entry with a single unknown determines it. That one is then struck from all entries, and so on.
        """
        data, is_free = self.matrix.data, np.ones(self.count, dtype=bool)
        parts = [data.real, data.imag] if np.iscomplexobj(data) else [data]
        rest = sp.vstack([with_data(self.matrix, np.array(each)) for each in parts], format="csr")
        while (is_single := np.diff(rest.indptr) == 1).any():
            is_free[rest.indices[rest.indptr[:-1][is_single]]] = False
            rest = filled_rows(with_data(rest, rest.data * is_free[rest.indices]))
        return is_free, rest[:, np.flatnonzero(is_free)]

    def _functions(self, canonical: Sums) -> sp.csr_array:
        return complex_product(canonical.on(self._words), self._values)

    def _canonical(self, sums: Sums) -> Sums:
        """Polynomials with the same means. In a tracial state they have only the least word of each cyclic class."""
        return Rotations(self.algebra, sums.words).reduced.combined(sums.coefficients) if self.is_tracial else sums

    def _adjoints(self, terms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each word w, a canonical word v and a phase q with <w^dagger> = q <v>."""
        adjoints, phases = self.algebra.adjoint_words(terms)
        if not self.is_tracial:
            return adjoints, phases
        leaders = self._canonical(Sums.of_words(adjoints, phases))
        return leaders.words[leaders.coefficients.indices], leaders.coefficients.data

    def _unknowns(self, occurring: np.ndarray, is_real: bool) -> tuple[np.ndarray, sp.csr_array]:
        """The words with their adjoints, and their means as (words, unknowns).

        If w^dagger is q w', then <w'> is conj(q <w>). For w' = w, that leaves a real multiple of sqrt(conj(q)).
        """
        own = words.stacked([np.zeros((1, 1), dtype=int), occurring])
        adjoints, phases = self._adjoints(own)
        terms, numbers = words.distinct(words.stacked([own, adjoints]))
        partner, phase = np.empty(len(terms), int), np.empty(len(terms), complex)
        partner[numbers], phase[numbers] = np.roll(numbers, len(own)), np.append(phases, phases).conj()

        each = np.arange(len(terms))
        is_pair, is_later = partner != each, partner < each
        # The earlier word of a pair has the mean x + i y, and the later one conj(q) (x - i y).
        of_x = np.where(is_pair, np.where(is_later, phase, 1), drop_below(np.sqrt(phase)))
        if is_real:
            coefficients = of_x.real[:, None]
        else:
            of_y = is_pair * np.where(is_later, -1j, 1j) * of_x
            coefficients = np.column_stack([of_x, of_y])
        # Number the x and y that occur, in the order of the earlier words.
        word, part = np.nonzero(coefficients)
        columns = ranks(2 * np.minimum(each, partner)[word] + part)
        return terms, sp.csr_array((real_if_exact(coefficients[word, part]), (word, columns)))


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


def _hermitian(upper: sp.csr_array, side: int) -> sp.csr_array:
    """All entries, from those of the upper triangle."""
    first, second = np.triu_indices(side)
    places = np.empty((side, side), dtype=np.intp)
    places[first, second] = places[second, first] = np.arange(len(first))
    whole = upper[places.ravel()]
    if not np.iscomplexobj(whole.data):
        return whole
    is_lower = np.tri(side, k=-1, dtype=bool).ravel()[entry_rows(whole)]
    return on_pattern(whole, np.where(is_lower, whole.data.conj(), whole.data))
