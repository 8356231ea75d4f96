"""The rows of a moment matrix as words in projectors, and the same words in letters of mean zero."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from cvxpy_symmetry.numerics import words
from cvxpy_symmetry.numerics.labels import places_in_class
from cvxpy_symmetry.numerics.rounding import drop_rounding_error

ZERO, MISSING = -1, -2  # in place of the row of a product that vanishes, or that the matrix does not have


@dataclass(frozen=True, eq=False)
class RowWords:
    """Row i is the product of `letters[i]` and the row `roots[i]`, which is the identity or a word in other operators.

    Attributes:
        letters: (rows, length). They count from 1, by measurement, and 0 is the identity.
        roots: (rows,). A root starts with no letter.
        products: (letters, rows): the row of each letter times each word, or `ZERO` or `MISSING`.
        measurements: For each letter, the label of its measurement.
        outcomes: For each letter, the number of outcomes of its measurement, or 0 if it is to stay as it is.
    """

    letters: np.ndarray
    roots: np.ndarray
    products: np.ndarray
    measurements: np.ndarray
    outcomes: np.ndarray

    @classmethod
    def spelled(cls, products: np.ndarray, measurements: np.ndarray, outcomes: np.ndarray) -> "RowWords | None":
        """The words of a table of products. None if some row is not reached, or no measurement can be relabelled.

        The search is breadth first from the roots, so each row gets a shortest spelling.
        """
        rows = np.arange(products.shape[1])
        is_reached = (products != rows).all(axis=0)
        letters, roots, frontier = np.zeros((len(rows), 0), dtype=int), rows.copy(), rows[is_reached]
        while not is_reached.all():
            longer = products[:, frontier]
            letter, parent = np.nonzero((longer >= 0) & ~is_reached[longer])
            new, first = np.unique(longer[letter, parent], return_index=True)
            if not len(new):
                return None
            parents = frontier[parent[first]]
            letters = np.pad(letters, ((0, 0), (0, 1)))
            letters[new] = np.column_stack([1 + letter[first], letters[parents, :-1]])
            roots[new] = roots[parents]
            is_reached[new] = True
            frontier = new
        result = cls(letters, roots, products, measurements, outcomes)._where_closed()
        return result if letters.size and result.outcomes.any() else None

    def restricted(self, rows: np.ndarray) -> "RowWords | None":
        """The words of a matrix with only these rows."""
        places = np.append(np.full(len(self.roots), MISSING), [MISSING, ZERO])  # as indices, these two find themselves
        places[rows] = np.arange(len(rows))
        return self.spelled(places[self.products[:, rows]], self.measurements, self.outcomes)

    @property
    def starts(self) -> np.ndarray:
        """(letters, rows): which words start with which letter."""
        return self.products == np.arange(len(self.roots))

    @property
    def degrees(self) -> np.ndarray:
        """The number of letters in each word."""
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

    @property
    def events(self) -> sp.csr_array:
        """The products of commuting projectors in terms of the rows, also those with an outcome that was left out."""
        count = len(self.outcomes)
        is_first = (places_in_class(self.measurements) == 0) & self._lacks_an_outcome
        # A measurement's first letter k may give way to its last outcome, which gets the number count + k.
        choices = np.hstack([np.eye(1 + count), np.vstack([np.zeros(count), np.diag(is_first)])])
        meanings = np.vstack([np.eye(1 + count), np.column_stack([np.ones(count), -1.0 * self._are_partners])])
        commuting = np.flatnonzero(self.starts.sum(axis=0) == self.degrees)
        origins, events, _ = words.expand(self.letters[commuting], sp.csr_array(choices))
        source, terms, weights = words.expand(events, sp.csr_array(meanings))
        rows = self._rows_of(terms, self.roots[commuting[origins[source]]])
        kept = rows >= 0
        return sp.csr_array((weights[kept], (source[kept], rows[kept])), (len(events), len(self.roots)))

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
        """The number of rows of `frame`, without the cost of forming it."""
        growth = self.outcomes / self._are_partners.sum(axis=1)
        return float(np.append(1.0, np.where(self.outcomes > 2, growth, 1))[self.letters].prod(axis=1).sum())

    @cached_property
    def frame(self) -> tuple[sp.csr_array, np.ndarray]:
        """The matrix F that writes the words in all outcomes in the mean-zero words, and for each of them a like row.

        Those words are in all d operators (d P_a - 1) / sqrt(d) of each measurement, so relabellings permute them.
        They are a tight frame: F^T F = 1. The like row is one with the same measurements and the same root.
        """
        source, terms, weights = words.expand(self.letters, self._letters_on_outcomes())
        _, numbers = words.distinct(np.column_stack([1 + self.roots[source], terms]))
        alike = np.empty(numbers.max() + 1, dtype=int)
        alike[numbers] = source
        return sp.csr_array((weights, (numbers, source))), alike

    def _letters_on_outcomes(self) -> sp.csr_array:
        """The `frame` of single letters, transposed: each centred letter's value on each outcome, over sqrt(d).

        The identity comes first, and the outcomes that were left out come last. Observables stay as they are, and so
        do the letters of a measurement that has every outcome.
        """
        centred = self._centred_letters.toarray()[1:]
        constants, coefficients = centred[:, :1], centred[:, 1:]
        is_own_last = self.measurements[:, None] == np.arange(self.measurements.max() + 1)
        values = np.hstack([coefficients + constants * self._are_partners, constants * is_own_last])
        is_spread = self._lacks_an_outcome & (self.outcomes > 2)
        values = np.where(is_spread[:, None], values / self.outcomes.clip(1)[:, None] ** 0.5, np.eye(*values.shape))
        return drop_rounding_error(sp.csr_array(sp.block_diag([[[1.0]], values], format="csr")))

    @cached_property
    def _are_partners(self) -> np.ndarray:
        """(letters, letters): which belong to one measurement."""
        return self.measurements[:, None] == self.measurements

    @cached_property
    def _lacks_an_outcome(self) -> np.ndarray:
        return self.outcomes > self._are_partners.sum(axis=1)

    @cached_property
    def _centred_letters(self) -> sp.csr_array:
        """The new letters in the old ones, with the identity first.

        With d outcomes and r = d - k, letter k is (r P_k + P_0 + ... + P_(k-1) - 1) sqrt(d / (r (r - 1))). These are
        Helmert's contrasts: orthonormal and of mean zero for uniformly random outcomes. If every outcome has a row,
        letter k is d P_k - 1.
        """
        d, lacks = self.outcomes, self._lacks_an_outcome
        remaining = np.where(lacks, d - places_in_class(self.measurements), d.clip(1))
        earlier = np.tril(self._are_partners, -1) & lacks[:, None]
        scales = np.sqrt(np.divide(d, remaining * (remaining - 1), out=np.ones(len(d)), where=lacks))
        letters = scales[:, None] * np.column_stack([-np.sign(d), np.diag(remaining) + earlier])
        return sp.csr_array(np.vstack([np.eye(1, 1 + len(d)), letters]))

    def _where_closed(self) -> "RowWords":
        """The same words, with `outcomes` 0 for each measurement whose relabellings lead out of the list.

        The list is closed under them if, in every word, another outcome or the identity may replace the letter.
        """
        count = len(self.outcomes)
        may_become = np.zeros((1 + count, 1 + count), dtype=bool)
        may_become[1:, 0], may_become[1:, 1:] = True, self._are_partners
        replacing, is_open = sp.csr_array(may_become), np.zeros(count, dtype=bool)
        for position, column in enumerate(self.letters.T):
            source, replacements, _ = words.branches(replacing, column)
            terms = self.letters[source]
            terms[:, position] = replacements
            is_missing = self._rows_of(terms, self.roots[source]) == MISSING
            is_open[self.measurements[column[source[is_missing]] - 1]] = True
        return replace(self, outcomes=self.outcomes * ~is_open[self.measurements])

    def _rows_of(self, terms: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """The row of each word of `terms` times its row of `rows`, or `ZERO` or `MISSING`."""
        for letters in terms.T[::-1]:
            rows = np.where((letters > 0) & (rows >= 0), self.products[letters - 1, rows], rows)
        return rows
