"""Words under a trace, where the last letter may move to the front."""

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from cvxpy_symmetry.nc.algebra.operator_algebra import OperatorAlgebra
from cvxpy_symmetry.nc.algebra.sums import Sums, complex_product
from cvxpy_symmetry.numerics import words
from cvxpy_symmetry.numerics.orbits import components
from cvxpy_symmetry.numerics.sparse import scaled, selection
from cvxpy_symmetry.tolerances import CANCELLATION


class Rotations:
    """The cyclic classes of some words, and of all words that their rotations lead to.

    The words of a class have one length, and their traces are multiples of that of its least word, the leader. A
    rotation may also let a rule shorten a word, as A0 A1 A0 becomes A1. That ties its class to shorter ones.

    Attributes:
        endings: The words w and the letters a for which w a is one of all these words, up to a phase.
    """

    def __init__(self, algebra: OperatorAlgebra, terms: np.ndarray) -> None:
        known, count = words.distinct(terms)[0], -1
        while count < len(known):
            count = len(known)
            owners, stems, letters, phases = algebra.commutation.endings(known)
            rotated = algebra.multiply(algebra.letters, Sums.of_words(stems, phases), letters, np.arange(len(owners)))
            known = words.distinct(words.stacked([known, rotated.words]))[0]
        self._words, self._given, self.endings = known, words.find(terms, known), (stems, letters)

        # The trace of word owners[k] is that of row k.
        rows, lengths = rotated.on(known), np.count_nonzero(known, axis=1)
        is_shorter = rotated.lengths < lengths[owners]
        steps = np.flatnonzero(~is_shorter & (rotated.term_counts == 1))
        firsts = rows.indptr[steps]
        self._labels, self._ratios = _classes(count, owners[steps], rows.indices[firsts], rows.data[firsts])
        self._shortened, self._shorter = owners[is_shorter], rows[np.flatnonzero(is_shorter)]

    @cached_property
    def reduced(self) -> Sums:
        """For each given word, a sum with the same trace, of leaders that no rotation shortens."""
        labels, ratios, count = self._labels, self._ratios, len(self._words)
        # One step sends a word to its leader, or to a shorter sum if its class has one. No word needs more steps
        # than it has letters.
        sources = np.unique(labels, return_index=True)[1]
        usable = np.flatnonzero(ratios[self._shortened])
        sources[labels[self._shortened[usable]]] = count + usable
        shorter = scaled(self._shorter, 1 / np.where(ratios == 0, 1, ratios)[self._shortened])
        step = selection(sources[labels], count + shorter.shape[0], ratios)
        step = sp.csr_array(step @ sp.vstack([sp.eye_array(count), shorter], format="csr"))
        result = step[self._given]
        for _ in range(self._words.shape[1]):
            result = complex_product(result, step)
        return Sums(result, self._words).pruned()

    @cached_property
    def classes(self) -> Sums:
        """For each given word that no rotation shortens, the sum of the multiples of words that have its trace."""
        inverses = 1 / np.where(self._ratios == 0, np.inf, self._ratios)
        members = sp.csr_array(selection(self._labels, self._labels.max(initial=0) + 1, inverses).T)
        return Sums(members[self._labels[self._given]], self._words).scaled(self._ratios[self._given]).pruned()

    @property
    def averaged(self) -> Sums:
        """The mean of these multiples."""
        return self.classes.scaled(1 / self.classes.term_counts.clip(1))


def under_trace(algebra: OperatorAlgebra, sums: Sums) -> Sums:
    """Polynomials with the same traces, which have only the least word of each cyclic class."""
    return Rotations(algebra, sums.words).reduced.combined(sums.coefficients)


def commutators(algebra: OperatorAlgebra, terms: np.ndarray) -> Sums:
    """The a w - w a whose vanishing trace no rotation shows, such as that of X = i (Z Y - Y Z) / 2."""
    letters, sums = algebra.letters[depend_on_order(algebra)], Sums.of_words(terms)
    letter, word = np.indices((len(letters), len(sums))).reshape(2, -1)
    return algebra.multiply(letters, sums, letter, word) - algebra.multiply(sums, letters, word, letter)


def depend_on_order(algebra: OperatorAlgebra) -> np.ndarray:
    """Which letters swap with a phase other than 1, or have a rule that depends on the order."""
    rules, swaps = algebra.rules, algebra.commutation.swaps
    is_dependent = np.count_nonzero(swaps * (swaps - 1), axis=1) > 0
    is_dependent[[a for a, b in rules if rules[a, b] != rules.get((b, a))]] = True
    return is_dependent


def _classes(count: int, first: np.ndarray, second: np.ndarray, factors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Solve x[first] = factors * x[second]: a label of each item's class, and its ratio to the least of the class.

    The ratios are 0 in a class whose equations contradict each other.
    """
    labels, ratios = components(count, first, second), np.zeros(count, factors.dtype)
    ratios[np.unique(labels, return_index=True)[1]] = 1
    first, second, factors = np.append(first, second), np.append(second, first), np.append(factors, 1 / factors)
    while (is_next := (ratios[first] == 0) & (ratios[second] != 0)).any():
        ratios[first[is_next]] = (factors * ratios[second])[is_next]
    is_violated = np.abs(ratios[first] - factors * ratios[second]) > CANCELLATION * np.abs(ratios[first])
    return labels, ratios * ~np.isin(labels, labels[first[is_violated]])
