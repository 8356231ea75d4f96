"""Words in letters of which some commute, perhaps up to a phase: the trace monoids of Cartier and Foata."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cvxpy_symmetry.numerics import words
from cvxpy_symmetry.numerics.labels import run_starts
from cvxpy_symmetry.numerics.orbits import components


@dataclass(frozen=True, eq=False)
class Commutation:
    """a b = `swaps[a, b]` b a, wherever that entry is not 0. It is 0 for a = b, and 1 for the identity."""

    swaps: np.ndarray

    @cached_property
    def party(self) -> np.ndarray:
        """Labels of the smallest sets of letters that commute with all others. The identity has the largest."""
        labels = components(len(self.swaps), *np.nonzero(self.swaps != 1)) - 1
        labels[0] = labels.max() + 1
        return labels

    @cached_property
    def inner_swaps(self) -> np.ndarray:
        """`swaps`, but only between the letters of one party."""
        swaps = self.swaps * (self.party[:, None] == self.party)
        swaps[0, 0] = 0
        return swaps

    @cached_property
    def has_inner_swaps(self) -> bool:
        return bool(self.inner_swaps.any())

    def ordered(self, terms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The least word that swaps lead to from each word, and the phase q with word = q times that.

        The parties come in order. Within each, the least letter that can reach the front goes first.
        """
        terms, phases = words.commuted(terms, self.party), np.ones(len(terms), self.swaps.dtype)
        if not self.has_inner_swaps:
            return terms, phases
        rows, places = np.arange(len(terms)), np.arange(terms.shape[1])
        keys, result = self.party[terms] * len(self.swaps) + terms, np.empty_like(terms)
        # A selection sort. A letter can reach the front once no earlier letter that it cannot pass remains.
        blockers = np.column_stack([(self.swaps[terms[:, :k], terms[:, [k]]] == 0).sum(axis=1) for k in places])
        remains = np.ones(terms.shape, dtype=bool)
        for slot in places:
            place = np.where(remains & (blockers == 0), keys, np.iinfo(keys.dtype).max).argmin(axis=1)
            result[:, slot], remains[rows, place] = terms[rows, place], False
            passed = self.swaps[terms, result[:, [slot]]]
            phases *= np.where(remains & (places < place[:, None]), passed, 1).prod(axis=1)
            blockers -= (passed == 0) & (places > place[:, None])
        return result, phases

    def syllables(self, terms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The distinct syllables of some ordered words, and these words spelled in syllables.

        A syllable is one party's part of a word. Syllable 0 is empty.
        """
        owners, places = np.nonzero(terms)
        letters = terms[owners, places]
        is_first = run_starts(owners) | run_starts(self.party[letters])
        numbers = np.cumsum(is_first)
        offsets = places - places[is_first][numbers - 1]
        parts = np.zeros((1 + np.count_nonzero(is_first), 1 + offsets.max(initial=0)), terms.dtype)
        parts[numbers, offsets] = letters
        syllables, labels = words.distinct(parts)
        spelled = np.zeros_like(terms)
        spelled[owners[is_first], places[is_first]] = labels[1:]
        return syllables, words.compact(spelled)

    def endings(self, terms: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Every way to write a word as a phase times an ordered word times a last letter.

        Returns, for each way, the number of the word, the shorter word, the letter and the phase.
        """
        places = range(terms.shape[1])
        to_end = np.column_stack([self.swaps[terms[:, [k]], terms[:, k + 1 :]].prod(axis=1) for k in places])
        owners, place = np.nonzero((to_end != 0) & (terms > 0))
        stems, phases = self.ordered(np.where(places == place[:, None], 0, terms[owners]))
        return owners, words.trimmed(stems), terms[owners, place], to_end[owners, place] * phases

    def neighbours(self, terms: np.ndarray) -> np.ndarray:
        """A mask (words, length, length) of the places i < j whose letters do not swap, but can be brought together."""
        depends = np.triu(self.swaps[terms[:, :, None], terms[:, None, :]] == 0, 1)
        # Two letters stay apart exactly if a chain of dependent letters runs between them (Warshall's algorithm).
        chains, is_indirect = depends.copy(), np.zeros_like(depends)
        for k in range(1, terms.shape[1] - 1):
            is_indirect |= chains[:, :, [k]] & depends[:, [k], :]
            chains |= is_indirect
        return depends & ~is_indirect
