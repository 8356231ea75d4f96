"""The words that index a moment matrix M[u, v] = <u^dagger v>, read from its pattern of equal entries.

With e for the identity, a row p is a projector if M[p, p] = M[e, p], and a word w starts with p if M[p, w] = M[e, w].
The letters are the projectors that start with no other. On the rows that start with a letter a, the columns u and a u
are equal, which gives the products. All this is a guess: a wrong one leads to a useless basis, but to no wrong value.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from cvxpy_symmetry.conic.packing import Packing
from cvxpy_symmetry.numerics.clustering import cluster
from cvxpy_symmetry.numerics.hashing import mix
from cvxpy_symmetry.numerics.labels import matches, places_in_class, run_starts
from cvxpy_symmetry.numerics.orbits import components
from cvxpy_symmetry.numerics.sparse import column_norms, reciprocal, scaled, touching
from cvxpy_symmetry.reduction.moments.rows import MISSING, ZERO, RowWords
from cvxpy_symmetry.tolerances import CANCELLATION, INVARIANCE


@dataclass(frozen=True, eq=False)
class Sample:
    """A packed matrix, by its `rows` in a program, at a random `point`. Equal entries have the same value there."""

    rows: sp.csr_array
    packing: Packing
    point: np.ndarray

    @cached_property
    def matrix(self) -> np.ndarray:
        return self.packing.unpack(self.rows @ self.point)

    @cached_property
    def hashes(self) -> np.ndarray:
        """A hash of each entry, with 0 for a zero. Adding 0.0 takes the sign from -0.0."""
        real, imaginary = ((part + 0.0).view(np.uint64) for part in (self.matrix.real, self.matrix.imag))
        return mix(mix(real) + imaginary) * (self.matrix != 0)

    @cached_property
    def is_constant(self) -> np.ndarray:
        """Which entries hold no variable."""
        return self.packing.unpack(touching(self.rows, np.arange(len(self.point)) > 0)) == 0

    @cached_property
    def projectors(self) -> tuple[int, np.ndarray]:
        """The identity's row e, and the rows p with M[p, p] = M[e, p]. The row with most of these is taken for e."""
        diagonal = self.matrix.diagonal()
        is_projector = (self.matrix == diagonal) & (diagonal != diagonal[:, None]) & (diagonal != 0)
        identity = int(np.argmax(is_projector.sum(axis=1)))
        return identity, np.flatnonzero(is_projector[identity])


def recognise(sample: Sample) -> RowWords | None:
    """The words that index the rows. None if the matrix shows no projector that could be relabelled."""
    matrix, (identity, projectors) = sample.matrix, sample.projectors
    if not len(projectors):
        return None
    starts = _starts(matrix, sample.is_constant, identity, projectors)
    is_letter = starts[:, projectors].sum(axis=0) == 1
    if not is_letter.any():
        return None
    letters, starts = projectors[is_letter], starts[is_letter]

    # Two letters are orthogonal if all the words that start with them are. Such letters make up a measurement.
    overlaps = sp.csr_array(starts) @ (matrix != 0)
    is_orthogonal = (sp.csr_array(starts) @ overlaps.T) == 0
    measurements = components(len(letters), *np.nonzero(is_orthogonal))

    # The test M[a, w] = M[e, w] says nothing where both are zero.
    is_doubtful = overlaps & (matrix[letters] == 0) & (matrix[identity] == 0)
    products = _products(sample.hashes, starts)
    if is_doubtful.any():
        products = _products(sample.hashes, starts | (is_doubtful & _absorbs(sample.hashes, products)))

    order = np.argsort(measurements, kind="stable")
    outcomes = _outcome_counts(sample, letters[order], measurements[order], is_orthogonal.sum(axis=1)[order])
    return RowWords.spelled(products[order], measurements[order], outcomes)


def localised(sample: Sample, moments: Sample, words: RowWords) -> RowWords | None:
    """The words of a localising matrix <u^dagger g v>, among the `words` of `moments`. None if it is no such matrix.

    Its entry <g> spells g in the rows of the moment matrix. That gives every <g v>, to compare with its own first row.
    Which diagonal entry is <g> is not known, so each is tried.
    """
    identity, side = moments.projectors[0], moments.packing.size
    expected = sample.rows[sample.packing.diagonal] @ _spelling(moments) @ moments.matrix.real
    error = INVARIANCE * np.abs(sample.matrix).max()
    shortest_first = np.argsort(words.degrees, kind="stable")
    corners = np.flatnonzero(np.abs(expected[:, identity] - sample.matrix.diagonal()) <= error)
    # The row of a projector P that commutes with g would pass for that of the identity in g P, but it repeats <g P>.
    for corner in sorted(corners, key=lambda row: -len(np.unique(sample.hashes[row]))):
        values = np.append(expected[corner, shortest_first], sample.matrix[corner].real)
        labels = np.split(cluster(values, np.full(len(values), error)), [side])
        # Words with the same <g v>, such as v and its adjoint, are taken to come in the same order.
        known, own = (side * each + places_in_class(each) for each in labels)
        if np.isin(own, known).all():
            order = np.argsort(known)
            return words.restricted(shortest_first[order[np.searchsorted(known[order], own)]])
    return None


def _spelling(moments: Sample) -> sp.csr_array:
    """(variables, rows): each variable, and the constant, as a combination of the entries <w> in the identity's row."""
    identity, side = moments.projectors[0], moments.packing.size
    first_row = moments.rows[moments.packing.real_index(np.full(side, identity), np.arange(side))]
    has_one_term = np.diff(first_row.indptr) == 1
    is_fixed = moments.is_constant[identity] & (np.arange(side) != identity)
    first_row = scaled(first_row, has_one_term & ~is_fixed)
    return scaled(first_row, columns=reciprocal(column_norms(first_row) ** 2)).T


def _outcome_counts(sample: Sample, letters: np.ndarray, measurements: np.ndarray, partners: np.ndarray) -> np.ndarray:
    """For each letter, the number of outcomes of its measurement, or 0 unless all its letters are orthogonal.

    The letters are sorted by measurement, and each is orthogonal to so many `partners`. Letters that do not sum to the
    identity leave one more outcome.
    """
    matrix, identity = sample.matrix, sample.projectors[0]
    sizes = np.bincount(measurements)
    are_exclusive = np.bincount(measurements, partners) == sizes * (sizes - 1)
    sums = np.add.reduceat(matrix[letters], np.flatnonzero(run_starts(measurements)))
    has_every_outcome = np.abs(sums - matrix[identity]).max(axis=1) <= CANCELLATION * np.abs(matrix).max()
    return (are_exclusive * (sizes + ~has_every_outcome))[measurements]


def _absorbs(entries: np.ndarray, products: np.ndarray) -> np.ndarray:
    """(letters, rows): whether M[v, w] = M[a v, w] for all known a v, as it is if the word w starts with a."""
    letters, words = np.nonzero(products >= 0)
    return _hashed(entries, letters, words) == _hashed(entries, letters, products[letters, words])


def _starts(matrix: np.ndarray, is_constant: np.ndarray, identity: int, projectors: np.ndarray) -> np.ndarray:
    """(projectors, rows): which words of nonzero mean start with which projector."""
    starts = (matrix[projectors] == matrix[identity]) & (matrix[identity] != 0)
    # Fixed probabilities may be equal by chance. But where <p v> is unknown, so is <w^dagger v> if w starts with p.
    is_fixed = is_constant[identity]
    is_known = (is_constant[is_fixed] & (matrix[is_fixed] != 0)).astype(float)
    is_unknown = ~is_constant[projectors] & is_fixed[projectors, None]
    starts[:, is_fixed] &= is_unknown @ is_known.T == 0
    return starts


def _products(entries: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """(letters, rows): the row of each letter times each word, or `ZERO` or `MISSING`. `entries` are hashes.

    If v starts with a, then M[v, u] = M[v, a u]. So a u is the word that starts with a and agrees with u in those rows.
    """
    letters, words = np.nonzero(starts)
    columns = _hashed(entries, letters, words)
    hashes = columns + mix(np.arange(len(starts)), 1)[:, None]
    order = np.argsort(hashes[letters, words])
    found, places = matches(hashes.ravel(), hashes[letters, words][order])
    products = np.where(columns == 0, ZERO, MISSING)
    products.flat[found] = words[order][places]
    products[letters, words] = words
    return products


def _hashed(entries: np.ndarray, letters: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """(letters, columns): a hash of each column's entries in the list of rows that goes with each letter."""
    weights = mix(np.arange(len(rows))) | np.uint64(1)
    return sp.csr_array((weights, (letters, rows)), (letters.max() + 1, len(entries))) @ entries
