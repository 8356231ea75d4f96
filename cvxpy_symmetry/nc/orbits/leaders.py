"""One word from each orbit of words, its leader, found without listing the orbit or the group.

Take a stabiliser chain G = G_0 > G_1 > ... > 1. The orbit of a word under G_i is the union of the orbits, under
G_(i+1), of its images under a transversal. A score that G_(i+1) keeps selects some of these, and the same ones from
wherever in the orbit one starts. At the end a few words are left, and the least is the leader. This is the canonical
image of Jefferson, Jonauskyte, Pfeiffer and Waldecker, with the orbits of the letters as the score.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from cvxpy_symmetry.groups.chain import random_chain
from cvxpy_symmetry.nc.algebra.commutation import Commutation
from cvxpy_symmetry.nc.orbits.letters import SignedLetters
from cvxpy_symmetry.numerics import words
from cvxpy_symmetry.numerics.labels import run_starts
from cvxpy_symmetry.numerics.orbits import join
from cvxpy_symmetry.tolerances import HALF_DIGITS

_SCORES_AT_ONCE = 2**20
_SCORE_BITS = 20  # for the size of a letter's orbit, and again to tell orbits apart. Sums of scores are then exact.
_CROWDED = 3  # candidates for each word, from which on it pays to drop the repeats


class Candidates(NamedTuple):
    """The mean of word `owners[k]` is `factors[k]` times that of `terms[k]`. The owners ascend, and all occur."""

    owners: np.ndarray
    terms: np.ndarray
    factors: np.ndarray

    @classmethod
    def of_words(cls, terms: np.ndarray) -> "Candidates":
        return cls(np.arange(len(terms)), terms, np.ones(len(terms)))


@dataclass(frozen=True, eq=False)
class _Transversal:
    """The elements t with G_i the union of the G_(i+1) t, and the score (letters, elements) of each letter's image."""

    elements: SignedLetters
    scores: np.ndarray

    def best_images(self, candidates: Candidates) -> Candidates:
        """Of all the images of each word's candidates, those with the highest score."""
        owners, terms, factors = candidates
        firsts = np.flatnonzero(run_starts(owners))
        # Chunks end between owners.
        cuts = firsts[run_starts(firsts * self.scores.shape[1] // _SCORES_AT_ONCE)]
        found = [self._highest(owners[a:b], terms[a:b], a) for a, b in zip(cuts, [*cuts[1:], len(owners)], strict=True)]
        source, element = np.hstack(found)
        places = element[:, None], terms[source]
        images, is_reversed = self.elements.images[places], self.elements.reverses[element]
        images[is_reversed] = images[is_reversed, ::-1]
        return Candidates(owners[source], images, factors[source] * self.elements.signs[places].prod(axis=1))

    def _highest(self, owners: np.ndarray, terms: np.ndarray, offset: int) -> np.ndarray:
        starts = terms.shape[1] * np.arange(len(terms) + 1)
        letters = sp.csr_array((np.ones(terms.size), terms.ravel(), starts), (len(terms), len(self.scores)))
        scores = letters @ self.scores
        highest = np.maximum.reduceat(scores.max(axis=1), np.flatnonzero(run_starts(owners)))
        source, element = np.nonzero(scores == highest[owners - owners[0], None])
        return np.array([offset + source, element])


class Leaders:
    """The leaders of words under some signed permutations of the letters."""

    def __init__(self, commutation: Commutation, generators: SignedLetters) -> None:
        self._commutation, count = commutation, len(commutation.swaps)
        orbits, rng = np.arange(count), np.random.default_rng(0)  # of the letters, under the stabiliser G_(i+1)
        self._transversals: list[_Transversal] = []
        for elements in reversed(_transversals(generators, count)):
            # Letters in small orbits score highest, since few images have them.
            rarity, noise = 2**_SCORE_BITS // np.bincount(orbits)[orbits], rng.integers(2**_SCORE_BITS, size=count)
            scores = 2.0**_SCORE_BITS * rarity + noise[orbits]
            self._transversals.insert(0, _Transversal(elements, np.ascontiguousarray(scores[elements.images].T)))
            orbits = join(orbits, np.tile(np.arange(count), len(elements.images)), elements.images.ravel())

    def of(self, candidates: Candidates) -> tuple[np.ndarray, np.ndarray]:
        """For each owner, its leader and the ratio of their means. That is 0 if the group makes both vanish."""
        if not len(candidates.owners):
            return candidates.terms, candidates.factors
        most = _CROWDED * (candidates.owners[-1] + 1)
        for transversal in self._transversals:
            candidates = transversal.best_images(
                self._distinct(candidates) if len(candidates.owners) > most else candidates
            )
        owners, terms, factors = self._distinct(candidates)
        least = run_starts(owners)
        vanishes = np.bincount(owners, factors == 0) > 0
        return words.trimmed(terms[least]), factors[least] * ~vanishes

    def _distinct(self, candidates: Candidates) -> Candidates:
        """In order, and each word once for each owner. A word that occurred with two factors has the factor 0."""
        terms, phases = self._commutation.ordered(candidates.terms)
        numbers = words.distinct(terms)[1]
        order = np.argsort(keys := candidates.owners * (numbers.max() + 1) + numbers)
        is_first, factors = run_starts(keys[order]), (candidates.factors * phases)[order]
        runs = np.cumsum(is_first) - 1
        has_two = np.bincount(runs, np.abs(factors - factors[is_first][runs]) > HALF_DIGITS) > 0
        return Candidates(candidates.owners[order[is_first]], terms[order[is_first]], factors[is_first] * ~has_two)


def _transversals(generators: SignedLetters, count: int) -> list[SignedLetters]:
    """Those of a stabiliser chain, from the whole group down.

    For the chain, letter a is the point 2 a and its negative 2 a + 1. A last pair tells whether words are reversed.
    """
    plus = np.column_stack([2 * generators.images + (generators.signs < 0), 2 * count + generators.reverses])
    on_points = np.stack([plus, plus ^ 1], axis=2).reshape(len(plus), 2 * count + 2)
    transversals = []
    for inverses in random_chain(list(on_points), 2 * count + 2).transversals():
        points = np.argsort(inverses, axis=1)[:, ::2].astype(np.int32)
        signs = (1 - 2 * (points[:, :-1] & 1)).astype(np.int8)
        transversals.append(SignedLetters(points[:, :-1] >> 1, signs, points[:, -1] & 1 > 0))
    return transversals
