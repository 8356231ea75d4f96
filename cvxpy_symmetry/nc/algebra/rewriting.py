"""Normal forms of words, under swaps and rules that replace a pair of letters by a sum of words."""

from collections.abc import Mapping

import numpy as np
import scipy.sparse as sp

from cvxpy_symmetry.nc.algebra.commutation import Commutation
from cvxpy_symmetry.nc.algebra.sums import Sum, Sums
from cvxpy_symmetry.numerics import words
from cvxpy_symmetry.numerics.labels import classes, run_starts
from cvxpy_symmetry.numerics.sparse import selection

Rules = Mapping[tuple[int, int], Sum]


class Rewriter:
    """Each step is an identity, so a normal form always equals its word. If the rules are confluent, it is unique.

    Attributes:
        pairs: (rules, 2): the left sides.
        replacements: The right sides, whose words have up to two letters.
    """

    def __init__(self, commutation: Commutation, rules: Rules) -> None:
        self._commutation = commutation
        self.pairs, self.replacements = np.array(list(rules), dtype=int).reshape(-1, 2), Sums.of(list(rules.values()))
        self._right_sides = words.padded(self.replacements.words, 2)
        self._rule = np.full(commutation.swaps.shape, -1, np.int32)
        self._rule[tuple(self.pairs.T)] = np.arange(len(rules))

    def normal_forms(self, terms: np.ndarray) -> Sums:
        """One polynomial for each word."""
        count, done = len(terms), []
        owners, weights = np.arange(count), np.ones(count)
        terms = words.padded(words.trimmed(words.commuted(terms, self._commutation.party)), 2)
        while True:
            terms, place, phases = self._with_a_pair_together(terms)
            is_normal = place < 0
            done.append((owners[is_normal], terms[is_normal], weights[is_normal]))
            if not len(rest := np.flatnonzero(~is_normal)):
                break
            rules = self._rule[terms[rest, place[rest]], terms[rest, place[rest] + 1]]
            parent, replacement, values = words.branches(self.replacements.coefficients, rules)
            parent = rest[parent]
            owners, terms, weights = owners[parent], terms[parent], weights[parent] * phases[parent] * values
            np.put_along_axis(terms, place[parent, None] + np.arange(2), self._right_sides[replacement], axis=1)
            terms = words.padded(words.compact(terms), 2)
        all_owners, all_terms, all_weights = zip(*done, strict=True)
        terms, phases = self._commutation.ordered(words.trimmed(words.stacked(all_terms)))
        return Sums.collected(np.concatenate(all_owners), terms, np.concatenate(all_weights) * phases, count)

    def products(
        self, left: np.ndarray, right: np.ndarray, first: np.ndarray, second: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """The terms of the products of the normal words `left[first[k]]` and `right[second[k]]`.

        Returns the distinct words, and for each term its k, the number of its word and its coefficient.

        A syllable is one party's part of a word. Few pairs of syllables are distinct, and only these are rewritten.
        """
        syllables, spelled = self._syllables(words.stacked([left, right]))
        count, party = len(syllables), self._commutation.party[syllables[:, 0]]
        # Each syllable has a place for either side, such that sorting puts the two of one party together.
        by_place = np.argsort(np.append(party, party), kind="stable")
        places, of_place = np.argsort(by_place).astype(np.int32).reshape(2, -1), by_place % count
        sides = places[0][words.trimmed(spelled[: len(left)])], places[1][words.trimmed(spelled[len(left) :])]
        both = of_place.astype(np.int32)[np.sort(np.hstack([sides[0][first], sides[1][second]]), axis=1)]

        parties = party.astype(np.int32)[both]
        meet = (parties[:, :-1] == parties[:, 1:]) & (both[:, 1:] > 0)
        keys = both[:, :-1][meet].astype(int) * count + both[:, 1:][meet]
        numbers, repeats = classes(keys)
        pairs = np.empty(len(repeats), int)
        pairs[numbers] = keys
        both[:, :-1][meet], both[:, 1:][meet] = count + numbers, 0

        joined = self.normal_forms(np.hstack([syllables[pairs // count], syllables[pairs % count]]))
        known = words.distinct(words.stacked([syllables, joined.words]))[0]
        table = sp.vstack([selection(words.find(syllables, known), len(known)), joined.on(known)], format="csr")
        owners, terms, weights = words.expand(both, sp.csr_array(table))
        distinct, numbers = words.distinct(words.trimmed(np.sort(terms, axis=1)[:, ::-1]))
        in_order = words.commuted(distinct, self._commutation.party[known[:, 0]])
        letters = known[in_order].reshape(len(distinct), distinct.shape[1] * known.shape[1])
        return words.compact(letters), owners, numbers, weights

    def _syllables(self, terms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The distinct syllables, of which the first is empty, and the normal words spelled in them."""
        owners, places = np.nonzero(terms)
        letters = terms[owners, places]
        is_first = run_starts(owners) | run_starts(self._commutation.party[letters])
        numbers = np.cumsum(is_first)
        offsets = places - places[is_first][numbers - 1]
        parts = np.zeros((1 + np.count_nonzero(is_first), 1 + offsets.max(initial=0)), terms.dtype)
        parts[numbers, offsets] = letters
        syllables, labels = words.distinct(parts)
        spelled = np.zeros_like(terms)
        spelled[owners[is_first], places[is_first]] = labels[1:]
        return syllables, words.compact(spelled)

    def _with_a_pair_together(self, terms: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The words after the swaps that let a rule apply, the place of its pair or else -1, and the swaps' phases."""
        has_rule = self._rule[terms[:, :-1], terms[:, 1:]] >= 0
        place, swaps = np.where(has_rule.any(axis=1), has_rule.argmax(axis=1), -1), self._commutation.swaps
        phases, places = np.ones(len(terms), swaps.dtype), np.arange(terms.shape[1])
        if not self._commutation.has_inner_swaps:
            return terms, place, phases
        rest = np.flatnonzero(place < 0)
        rules = np.triu(1 + self._rule[terms[rest, :, None], terms[rest, None, :]], 2) - 1
        is_candidate = (rules >= 0).any(axis=(1, 2))
        rest, rules = rest[is_candidate], rules[is_candidate]
        word, i, j = np.nonzero(self._commutation.neighbours(terms[rest]) & (rules >= 0))
        own, is_between = terms[rest[word]], (places > i[:, None]) & (places < j[:, None])
        passed = np.where(is_between, swaps[own, terms[rest[word], j][:, None]], 1).prod(axis=1)
        # A pair that vanishes does so wherever it meets. Any other meets at its first letter.
        usable = np.flatnonzero((passed != 0) | (self.replacements.term_counts[rules[word, i, j]] == 0))
        usable = usable[run_starts(word[usable])]
        chosen, i, j = rest[word[usable]], i[usable, None], j[usable, None]
        sources = np.where(places == i + 1, j, places - ((places > i) & (places <= j)))
        terms[chosen] = np.take_along_axis(own[usable], sources, axis=1)
        place[chosen], phases[chosen] = i[:, 0], passed[usable]
        return terms, place, phases
