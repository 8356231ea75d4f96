"""The rows of a moment matrix as words in projectors, and the same words in letters of mean zero."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from cvxpy_symmetry.numerics import words
from cvxpy_symmetry.numerics.labels import places_in_class
from cvxpy_symmetry.numerics.rounding import drop_rounding_error

ZERO, MISSING = -1, -2  # in place of a row


@dataclass(frozen=True, eq=False)
class RowWords:
    """Row i is the product of `letters[i]` and the row `roots[i]`, which is the identity or a word in other operators.

    Attributes:
        letters: (rows, length). They count from 1, by measurement, and 0 is the identity.
        roots: (rows,).
        products: (letters, rows): the row of each letter times each word, or `ZERO` or `MISSING`.
        measurements: That of each letter.
        outcomes: For each letter, the number of outcomes of its measurement, or 0 if it is to stay as it is.
    """

    letters: np.ndarray
    roots: np.ndarray
    products: np.ndarray
    measurements: np.ndarray
    outcomes: np.ndarray

    @classmethod
    def spelled(cls, products: np.ndarray, measurements: np.ndarray, outcomes: np.ndarray) -> "RowWords | None":
        """Breadth first from the roots. None if some row is not reached, or no measurement can be relabelled."""
        rows = np.arange(products.shape[1])
        is_reached, roots = (products != rows).all(axis=0), rows.copy()
        letters, last = np.zeros((len(rows), 0), dtype=int), rows[is_reached]
        while not is_reached.all():
            letter, parent = np.nonzero((products[:, last] >= 0) & ~is_reached[products[:, last]])
            new, first = np.unique(products[letter, last[parent]], return_index=True)
            if not len(new):
                return None
            letters, parents = np.pad(letters, ((0, 0), (0, 1))), last[parent[first]]
            letters[new] = np.column_stack([1 + letter[first], letters[parents, :-1]])
            roots[new], is_reached[new], last = roots[parents], True, new
        result = cls(letters, roots, products, measurements, outcomes)._where_closed()
        return result if letters.size and result.outcomes.any() else None

    def restricted(self, rows: np.ndarray) -> "RowWords | None":
        """Those of a matrix with only these rows."""
        places = np.append(np.full(len(self.roots), MISSING), [MISSING, ZERO])
        places[rows] = np.arange(len(rows))
        return self.spelled(places[self.products[:, rows]], self.measurements, self.outcomes)

    @property
    def starts(self) -> np.ndarray:
        """(letters, rows): which words start with which letter."""
        return self.products == np.arange(len(self.roots))

    @property
    def degrees(self) -> np.ndarray:
        return np.count_nonzero(self.letters, axis=1)

    @cached_property
    def basis(self) -> sp.csr_array | None:
        """T: its rows are the words in the mean-zero letters, multiplied out. None if that needs other words."""
        source, terms, weights = words.expand(self.letters, self._centred_letters)
        rows = self._rows_of(terms, self.roots[source])
        if (rows == MISSING).any():
            return None
        kept = rows != ZERO
        return drop_rounding_error(sp.csr_array((weights[kept], (source[kept], rows[kept])), (len(self.roots),) * 2))

    @cached_property
    def has_every_outcome(self) -> np.ndarray:
        """For each letter, whether its measurement is centred and none of its projectors was left out."""
        return self.outcomes == self._are_partners.sum(axis=1)

    @cached_property
    def is_observable(self) -> np.ndarray:
        """Which letters become the one 2 P - 1 of their measurement, which a relabelling can only move and negate."""
        return (self.outcomes == 2) & self._lacks_an_outcome

    @property
    def frame_size(self) -> float:
        """The number of rows of `frame`, which is cheaper than these."""
        growth = self.outcomes / self._are_partners.sum(axis=1)
        return float(np.append(1.0, np.where(self.outcomes > 2, growth, 1))[self.letters].prod(axis=1).sum())

    @cached_property
    def frame(self) -> tuple[sp.csr_array, np.ndarray]:
        """The words in all d operators (d P_a - 1) / sqrt(d) of each measurement, which relabellings permute.

        Returns the F with F^T F = 1 that writes them in the mean-zero words, and for each a row with its measurements.
        """
        is_spread = self._lacks_an_outcome & (self.outcomes > 2)
        # The value of each letter on each outcome. Those that were left out follow all the others.
        last = self.measurements[:, None] == np.arange(self.measurements.max() + 1)
        centred = self._centred_letters.toarray()[1:]
        values = np.hstack([centred[:, 1:] + centred[:, :1] * self._are_partners, centred[:, :1] * last])
        values = np.where(is_spread[:, None], values / self.outcomes.clip(1)[:, None] ** 0.5, np.eye(*values.shape))
        substitution = drop_rounding_error(sp.csr_array(sp.block_diag([[[1.0]], values], format="csr")))
        source, terms, weights = words.expand(self.letters, substitution)
        numbers = words.distinct(np.column_stack([1 + self.roots[source], terms]))[1]
        alike = np.empty(numbers.max() + 1, dtype=int)
        alike[numbers] = source
        return sp.csr_array((weights, (numbers, source))), alike

    @cached_property
    def _are_partners(self) -> np.ndarray:
        return self.measurements[:, None] == self.measurements

    @cached_property
    def _lacks_an_outcome(self) -> np.ndarray:
        return self.outcomes > self._are_partners.sum(axis=1)

    @cached_property
    def _centred_letters(self) -> sp.csr_array:
        """The new letters in the old ones, with the identity first.

        With r = d - k, letter k is (r P_k + P_0 + ... + P_(k-1) - 1) sqrt(d / (r (r - 1))). These are Helmert's
        contrasts: orthonormal and of mean zero under white noise. If every outcome has a row, it is d P_k - 1.
        """
        d, lacks = self.outcomes, self._lacks_an_outcome
        remaining = np.where(lacks, d - places_in_class(self.measurements), d.clip(1))
        earlier = np.tril(self._are_partners, -1) & lacks[:, None]
        scales = np.sqrt(np.divide(d, remaining * (remaining - 1), out=np.ones(len(d)), where=lacks))
        letters = scales[:, None] * np.column_stack([-np.sign(d), np.diag(remaining) + earlier])
        return sp.csr_array(np.vstack([np.eye(1, 1 + len(d)), letters]))

    def _where_closed(self) -> "RowWords":
        """A measurement stays as it is unless another outcome or the identity may replace its letter in every word."""
        others = sp.csr_array(np.pad(np.pad(self._are_partners, ((0, 0), (1, 0)), constant_values=1), ((1, 0), (0, 0))))
        is_open = np.zeros(len(self.outcomes), dtype=bool)
        for position, column in enumerate(self.letters.T):
            source, replacements, _ = words.branches(others, column)
            terms = self.letters[source]
            terms[:, position] = replacements
            is_missing = self._rows_of(terms, self.roots[source]) == MISSING
            is_open[self.measurements[column[source[is_missing]] - 1]] = True
        return replace(self, outcomes=self.outcomes * ~is_open[self.measurements])

    def _rows_of(self, terms: np.ndarray, rows: np.ndarray) -> np.ndarray:
        for letters in terms.T[::-1]:
            rows = np.where((letters > 0) & (rows >= 0), self.products[letters - 1, rows], rows)
        return rows
