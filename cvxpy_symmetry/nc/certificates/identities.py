"""The polynomials whose mean is zero in a state, and the combination of them that cancels a remainder.

A relaxation uses these without multipliers: it leaves out rows, and gives the words of a cyclic class one moment. So
the multipliers are found here, by least squares.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from cvxpy_symmetry.nc.algebra.operator_algebra import OperatorAlgebra
from cvxpy_symmetry.nc.algebra.sums import Sums
from cvxpy_symmetry.nc.moments.builder import StateMoments
from cvxpy_symmetry.nc.moments.ideals import multiples_with_cofactors
from cvxpy_symmetry.nc.moments.traces import Rotations, depend_on_order
from cvxpy_symmetry.nc.moments.unknowns import WordMeans
from cvxpy_symmetry.numerics import words
from cvxpy_symmetry.numerics.least_squares import LeastSquares
from cvxpy_symmetry.numerics.sparse import selection


@dataclass(frozen=True, eq=False)
class Identities:
    """The products `left[k]` p `right[k]`, where p is relation `numbers[k]`; or the commutators of the two sides."""

    kind: str
    numbers: np.ndarray
    left: Sums
    right: np.ndarray
    relations: Sums | None = None

    def products(self, algebra: OperatorAlgebra) -> Sums:
        each, right = np.arange(len(self.left)), Sums.of_words(self.right)
        if self.relations is None:
            return algebra.multiply(self.left, right, each, each) - algebra.multiply(right, self.left, each, each)
        return algebra.multiply(algebra.multiply(self.left, self.relations, each, self.numbers), right, each, each)

    def combined(self, weights: np.ndarray) -> "Identities":
        """Their sum with these weights, as one identity for each relation and right side."""
        keys, labels = words.distinct(np.column_stack([self.numbers, self.right]))
        left = self.left.combined(sp.csr_array(selection(labels, len(keys), weights).T))
        is_used = left.term_counts > 0
        return Identities(self.kind, keys[is_used, 0], left[is_used], keys[is_used, 1:], self.relations)


def of_relations(
    kind: str, relations: Sums, moments: StateMoments, matrices: Sequence[tuple[np.ndarray, Sums]]
) -> Identities:
    """The multiples that a relaxation sets to zero, and the M v = 0 of each matrix, given by its rows and weight."""
    algebra, is_zero = moments.algebra, kind == "zero"
    products, numbers, first, second = multiples_with_cofactors(
        moments, relations, two_sided=is_zero or moments.is_tracial
    )
    lefts, chosen = [Sums.of_words(first)], [np.arange(len(numbers))]
    for rows, weight in matrices:
        null = np.flatnonzero(products.lie_in(rows))
        outer = algebra.table(Sums.of_words(*algebra.adjoint_words(rows)), weight)
        lefts.append(algebra.table(outer, Sums.of_words(first[null])))
        chosen.append(np.tile(null, len(rows)))
    left, each = Sums.stacked(lefts), np.concatenate(chosen)
    if is_zero:
        return Identities(kind, numbers[each], left, second[each], relations)
    # Under a trace, the right side moves to the front.
    left = algebra.multiply(Sums.of_words(second), left, each, np.arange(len(each)))
    return Identities(kind, numbers[each], left, np.zeros((len(each), 1), dtype=int), relations)


def of_a_trace(algebra: OperatorAlgebra, terms: np.ndarray) -> Iterator[Identities]:
    """The commutators that tie some words to their cyclic classes."""
    letters = np.flatnonzero(depend_on_order(algebra))
    if len(letters):
        word, letter = np.indices((len(terms), len(letters))).reshape(2, -1)
        yield (further := _commutators(terms[word], letters[letter]))
        terms = words.stacked([terms, further.products(algebra).words])
    yield _commutators(*Rotations(algebra, terms).endings)


def cancelling(
    algebra: OperatorAlgebra, remainder: Sums, identities: Sequence[Identities], *, is_normalised: bool
) -> list[Identities]:
    """The combinations whose sum has the real mean nearest to the remainder's. A normalised <1> goes to the bound."""
    products = Sums.stacked([remainder, *(each.products(algebra) for each in identities)])
    means = WordMeans(algebra, products.words, is_real=False).of(products)[:, int(is_normalised) :]
    # The real part of <c t> is Re c Re <t> - Im c Im <t>.
    functions = sp.csr_array(sp.vstack([means[1:].real, -means[1:].imag], format="csr"), copy=True)
    functions.eliminate_zeros()
    real, imaginary = LeastSquares(functions).combine(means[[0]].real.toarray().T).reshape(2, -1)
    ends = np.cumsum([len(each.left) for each in identities])
    return list(map(Identities.combined, identities, np.split(real + 1j * imaginary, ends)))


def _commutators(stems: np.ndarray, letters: np.ndarray) -> Identities:
    return Identities("commutator", np.zeros(len(letters), dtype=int), Sums.of_words(stems), letters[:, None])
