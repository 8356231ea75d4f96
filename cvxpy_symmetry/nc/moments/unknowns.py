"""Real unknowns for the means of words, and which means the entries of a matrix determine."""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from cvxpy_symmetry.nc.algebra.operator_algebra import OperatorAlgebra
from cvxpy_symmetry.nc.algebra.sums import Sums, complex_product, real_if_exact
from cvxpy_symmetry.numerics import words
from cvxpy_symmetry.numerics.labels import ranks
from cvxpy_symmetry.numerics.least_squares import LeastSquares
from cvxpy_symmetry.numerics.rounding import drop_below
from cvxpy_symmetry.numerics.sparse import column_norms, filled_rows, with_data
from cvxpy_symmetry.tolerances import HALF_DIGITS


class WordMeans:
    """The means of some words and of their adjoints. Unknown 0 is <1>.

    A word and its adjoint share two unknowns, the mean's real and imaginary parts. If `is_real`, they share one.

    Args:
        algebra: That of the words.
        occurring: The words, which are canonical.
        canonical: Where several words have one mean up to a factor, it writes polynomials in the canonical ones.

    Attributes:
        words: The words and their adjoints.
        count: The number of unknowns.
    """

    def __init__(
        self,
        algebra: OperatorAlgebra,
        occurring: np.ndarray,
        canonical: Callable[[Sums], Sums] | None = None,
        *,
        is_real: bool,
    ) -> None:
        own = words.stacked([np.zeros((1, 1), dtype=int), occurring])
        adjoints, phases = algebra.adjoint_words(own)
        if canonical:
            leaders = canonical(Sums.of_words(adjoints, phases))
            adjoints, phases = leaders.words[leaders.coefficients.indices], leaders.coefficients.data
        self.words, numbers = words.distinct(words.stacked([own, adjoints]))
        partner, phase = np.empty(len(self.words), int), np.empty(len(self.words), complex)
        partner[numbers], phase[numbers] = np.roll(numbers, len(own)), np.append(phases, phases).conj()
        self._values = _means(partner, phase, is_real)
        self.count = self._values.shape[1]

    def of(self, canonical: Sums) -> sp.csr_array:
        """(polynomials, unknowns): the complex means of polynomials in `words`."""
        return complex_product(canonical.on(self.words), self._values)

    def meanings(self, unknowns: np.ndarray) -> Sums:
        """For some unknowns, the Hermitian polynomials that they are the means of."""
        values = sp.csr_array(self._values[:, unknowns])
        return Sums(sp.csr_array(values.conj().T), self.words).pruned().scaled(column_norms(values) ** -2.0)


class EntrySpan:
    """The linear combinations of some entries, which are complex functions of the unknowns.

    An entry with a single unknown determines it. That one is then struck from all entries, and so on. In a level with
    gaps, some unknowns may be left that occur only in sums.
    """

    def __init__(self, entries: sp.csr_array) -> None:
        data, is_free = entries.data, np.ones(entries.shape[1], dtype=bool)
        parts = [data.real, data.imag] if np.iscomplexobj(data) else [data]
        rest = sp.vstack([with_data(entries, np.array(each)) for each in parts], format="csr")
        while (is_single := np.diff(rest.indptr) == 1).any():
            is_free[rest.indices[rest.indptr[:-1][is_single]]] = False
            rest = filled_rows(with_data(rest, rest.data * is_free[rest.indices]))
        self._in_sums_only = np.flatnonzero(is_free)
        self._spanning = rest[:, self._in_sums_only]

    @property
    def is_everything(self) -> bool:
        return not len(self._in_sums_only)

    def contains(self, functions: sp.csr_array, sizes: np.ndarray) -> np.ndarray:
        """For each function, whether it is such a combination, to half the digits of its size."""
        if self.is_everything:
            return np.ones(len(sizes), dtype=bool)
        means = functions[:, self._in_sums_only].toarray()
        goals = np.vstack([means.real, means.imag]).T
        errors = np.abs(self._spanning.T @ LeastSquares(self._spanning).combine(goals) - goals).max(axis=0)
        return (errors.reshape(2, -1) <= HALF_DIGITS * sizes).all(axis=0)


def _means(partner: np.ndarray, phase: np.ndarray, is_real: bool) -> sp.csr_array:
    """(words, unknowns), where the adjoint of word w is conj(`phase[w]`) times word `partner[w]`.

    If w^dagger is q w', then <w'> is conj(q <w>). For w' = w, that leaves a real multiple of sqrt(conj(q)).
    """
    each = np.arange(len(partner))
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
    return sp.csr_array((real_if_exact(coefficients[word, part]), (word, columns)), (len(each), columns.max() + 1))
