"""The words on which a positive operator is localised."""

import numpy as np

from cvxpy_symmetry.nc.algebra.sums import Sums
from cvxpy_symmetry.nc.moments.builder import StateMoments, entries
from cvxpy_symmetry.numerics import words


def localising_rows(moments: StateMoments, weight: Sums, candidates: np.ndarray) -> np.ndarray:
    """The candidates u, v for which all <u^dagger g v> are moments, taken degree by degree.

    Where two of one degree exclude each other, those with the most such conflicts go. That favours no letter and no
    outcome, so the result keeps every symmetry.
    """
    algebra, chosen = moments.algebra, candidates[:0]
    degrees, patterns = algebra.degrees(candidates), _patterns(moments, candidates)

    def lacking(left: np.ndarray, right: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        return ~moments.has(entries(algebra, left, right, (first, second), weight))

    for degree in np.unique(degrees):
        new, labels = candidates[degrees == degree], patterns[degrees == degree]
        # A pattern goes as a whole if it lacks an entry: first on the diagonal,
        each = np.arange(len(new))
        is_kept = ~np.isin(labels, labels[lacking(new, new, each, each)])
        new, labels = new[is_kept], labels[is_kept]

        # then with a row of lower degree,
        first, second = np.indices((len(chosen), len(new))).reshape(2, -1)
        is_kept = ~np.isin(labels, labels[second[lacking(chosen, new, first, second)]])
        new, labels = new[is_kept], labels[is_kept]

        # and then with another of its own degree.
        pairs = np.array(np.triu_indices(len(new), 1))
        conflicts = np.unique(np.sort(labels[pairs[:, lacking(new, new, *pairs)]], axis=0), axis=1)
        chosen = np.vstack([chosen, new[~np.isin(labels, _most_in_conflict(conflicts))]])
    return words.trimmed(chosen)


def _patterns(moments: StateMoments, terms: np.ndarray) -> np.ndarray:
    """Labels that are the same for words that differ only in outcomes and in matrix units."""
    stand_ins = np.arange(len(moments.algebra.degree)) * (moments.algebra.degree > 0)
    for own in moments.algebra.measurements:
        stand_ins[own] = own[0]
    return words.distinct(moments.algebra.commutation.ordered(stand_ins[terms])[0])[1]


def _most_in_conflict(conflicts: np.ndarray) -> np.ndarray:
    """Labels without which none of these pairs (2, conflicts) is left."""
    dropped = np.zeros(0, dtype=int)
    while conflicts.size:
        counts = np.bincount(conflicts.ravel())
        dropped = np.append(dropped, np.flatnonzero(counts == counts.max()))
        conflicts = conflicts[:, ~np.isin(conflicts, dropped).any(axis=0)]
    return dropped
