"""Normal forms of words, under swaps and rules that replace a pair of letters by a sum of words."""

from collections.abc import Mapping

import numpy as np
import scipy.sparse as sp

from cvxpy_symmetry.nc.algebra.commutation import Commutation
from cvxpy_symmetry.nc.algebra.sums import Sum, Sums
from cvxpy_symmetry.numerics import words
from cvxpy_symmetry.numerics.labels import run_starts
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

        Few pairs of syllables are distinct, and only these are rewritten.
        """
        syllables, spelled = self._commutation.syllables(words.stacked([left, right]))
        party, count = self._commutation.party[syllables[:, 0]], len(syllables)
        factors, pairs = _side_by_side(
            party, words.trimmed(spelled[: len(left)]), words.trimmed(spelled[len(left) :]), first, second
        )
        joined = self.normal_forms(np.hstack([syllables[pairs // count], syllables[pairs % count]]))
        known = words.distinct(words.stacked([syllables, joined.words]))[0]
        table = sp.vstack([selection(words.find(syllables, known), len(known)), joined.on(known)], format="csr")
        owners, terms, weights = words.expand(factors, sp.csr_array(table))
        terms.sort(axis=1)
        distinct, numbers = words.distinct(terms[:, ::-1])
        in_order = words.trimmed(words.commuted(distinct, self._commutation.party[known[:, 0]]))
        letters = known[in_order].reshape(len(in_order), in_order.shape[1] * known.shape[1])
        return words.compact(letters), owners, numbers, weights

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


def _side_by_side(
    party: np.ndarray, left: np.ndarray, right: np.ndarray, first: np.ndarray, second: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The syllables of each product of two words, where a pair of one party has become a new syllable.

    With n syllables, returns the products, in which n + k stands for pair k, and the pairs as n a + b.
    """
    count, party = len(party), party.astype(np.int32)
    if len(parties := np.unique(party[1:])) <= left.shape[1] + right.shape[1]:
        # With few parties, each has a column, and every entry is a pair.
        tables = [np.zeros((len(own), max(1, len(parties)) + 1), dtype=int) for own in (left, right)]
        for table, own in zip(tables, (left, right), strict=True):
            np.put_along_axis(table, np.searchsorted(parties, party[own]), own, axis=1)
        keys = (count * tables[0][:, :-1])[first] + tables[1][:, :-1][second]
        numbers, pairs = _numbered(keys.ravel())
        return count + numbers.reshape(keys.shape), pairs
    # Each syllable has a place for either side, such that sorting puts the two of one party together.
    by_place = np.argsort(np.append(party, party), kind="stable")
    places = np.argsort(by_place).astype(np.int32).reshape(2, -1)
    both = np.hstack([places[0][left][first], places[1][right][second]])
    both.sort(axis=1)
    both = (by_place % count).astype(np.int32)[both]
    meet = (party[both[:, :-1]] == party[both[:, 1:]]) & (both[:, 1:] > 0)
    numbers, pairs = _numbered(both[:, :-1][meet].astype(int) * count + both[:, 1:][meet])
    both[:, :-1][meet], both[:, 1:][meet] = count + numbers, 0
    return both, pairs


def _numbered(keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The number of each key, and the distinct keys."""
    distinct, numbers = words.distinct(keys[:, None])
    return numbers, distinct[:, 0]
