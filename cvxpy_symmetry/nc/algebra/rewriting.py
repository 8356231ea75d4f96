"""Normal forms of words, under swaps and rules that replace a pair of letters by a sum of words."""

from collections.abc import Mapping

import numpy as np
import scipy.sparse as sp

from cvxpy_symmetry.nc.algebra.commutation import Commutation
from cvxpy_symmetry.nc.algebra.sums import Sum, Sums
from cvxpy_symmetry.numerics import words
from cvxpy_symmetry.numerics.labels import run_starts
from cvxpy_symmetry.numerics.sparse import entry_rows, selection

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
        """The normal form of each word, as a polynomial.

        Each round applies one rule to every term that has one, and sets the others aside. Term k is `weights[k]` times
        `terms[k]`, and came from word `owners[k]`.
        """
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
            if len(terms) > len(rest):  # many paths lead to one word, as in the normal ordering of bosons
                owners, terms, weights = _collected(owners, terms, weights)
        all_owners, all_terms, all_weights = zip(*done, strict=True)
        terms, phases = self._commutation.ordered(words.trimmed(words.stacked(all_terms)))
        return Sums.collected(np.concatenate(all_owners), terms, np.concatenate(all_weights) * phases, count)

    def products(
        self, left: np.ndarray, right: np.ndarray, first: np.ndarray, second: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """The terms of the products of the normal words `left[first[k]]` and `right[second[k]]`.

        Returns the distinct words, and for each term its k, the number of its word and its coefficient.

        Parties commute, so only the syllables (one party's parts) of the same party meet. Few pairs of these are
        distinct, and each is rewritten once.
        """
        syllables, spelled = self._commutation.syllables(words.stacked([left, right]))
        party, count = self._commutation.party[syllables[:, 0]], len(syllables)
        factors, pairs = _side_by_side(
            party, words.trimmed(spelled[: len(left)]), words.trimmed(spelled[len(left) :]), first, second
        )
        joined = self.normal_forms(np.hstack([syllables[pairs // count], syllables[pairs % count]]))
        # Multiply out, in syllables: each stands for itself, and each pair for its normal form.
        known = words.distinct(words.stacked([syllables, joined.words]))[0]
        table = sp.vstack([selection(words.find(syllables, known), len(known)), joined.on(known)], format="csr")
        owners, terms, weights = words.expand(factors, sp.csr_array(table))
        # The syllables of a term commute, so sorting makes equal terms equal. Only the distinct ones are spelled out.
        terms.sort(axis=1)
        distinct, numbers = words.distinct(terms[:, ::-1])
        in_order = words.trimmed(words.commuted(distinct, self._commutation.party[known[:, 0]]))
        letters = known[in_order].reshape(len(in_order), in_order.shape[1] * known.shape[1])
        return words.compact(letters), owners, numbers, weights

    def _with_a_pair_together(self, terms: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The words after the swaps that let a rule apply, the place of its pair or else -1, and the swaps' phases."""
        has_rule = self._rule[terms[:, :-1], terms[:, 1:]] >= 0
        place = np.where(has_rule.any(axis=1), has_rule.argmax(axis=1), -1)
        phases = np.ones(len(terms), self._commutation.swaps.dtype)
        if not self._commutation.has_inner_swaps:
            return terms, place, phases
        rest = np.flatnonzero(place < 0)
        word, i, j, passed = self._distant_pairs(terms[rest])
        chosen = rest[word]
        terms[chosen] = _moved_behind(terms[chosen], i, j)
        place[chosen], phases[chosen] = i, passed
        return terms, place, phases

    def _distant_pairs(self, terms: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """In each word that has one, the first pair of letters with a rule that swaps can bring together.

        Returns the number of the word, the places i < j, and the phase of moving letter j left until it meets letter i.
        """
        rules = np.triu(1 + self._rule[terms[:, :, None], terms[:, None, :]], 2) - 1  # -1 unless j >= i + 2
        candidates = np.flatnonzero((rules >= 0).any(axis=(1, 2)))
        terms, rules = terms[candidates], rules[candidates]
        word, i, j = np.nonzero(self._commutation.neighbours(terms) & (rules >= 0))

        places = np.arange(terms.shape[1])
        is_between = (places > i[:, None]) & (places < j[:, None])
        swaps = self._commutation.swaps[terms[word], terms[word, j][:, None]]
        phases = np.where(is_between, swaps, 1).prod(axis=1)
        # A pair that vanishes does so wherever it meets. Any other must meet at its first letter.
        vanishes = self.replacements.term_counts[rules[word, i, j]] == 0
        usable = np.flatnonzero((phases != 0) | vanishes)
        first = usable[run_starts(word[usable])]
        return candidates[word[first]], i[first], j[first], phases[first]


def _moved_behind(terms: np.ndarray, i: np.ndarray, j: np.ndarray) -> np.ndarray:
    """Each word with its letter at place j moved left to place i + 1."""
    places, i, j = np.arange(terms.shape[1]), i[:, None], j[:, None]
    is_shifted = (places > i) & (places <= j)
    return np.take_along_axis(terms, np.where(places == i + 1, j, places - is_shifted), axis=1)


def _side_by_side(
    party: np.ndarray, left: np.ndarray, right: np.ndarray, first: np.ndarray, second: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The syllables of each product `left[first[k]] right[second[k]]`, and the pairs of syllables that meet in them.

    With n syllables, of which `party` has the parties, the pair (a, b) is returned as n a + b. In the products, n + j
    stands for pair j.
    """
    party = party.astype(np.int32)
    has_few_parties = len(np.unique(party[1:])) <= left.shape[1] + right.shape[1]
    pair_up = _paired_by_columns if has_few_parties else _paired_by_sorting
    return pair_up(party, left, right, first, second)


def _paired_by_columns(
    party: np.ndarray, left: np.ndarray, right: np.ndarray, first: np.ndarray, second: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """`_side_by_side` with a column for each party. Every entry is then a pair, whose syllables may be empty."""
    count, parties = len(party), np.unique(party[1:])

    def by_party(spelled: np.ndarray) -> np.ndarray:
        table = np.zeros((len(spelled), max(1, len(parties)) + 1), dtype=int)
        np.put_along_axis(table, np.searchsorted(parties, party[spelled]), spelled, axis=1)
        return table[:, :-1]  # the last column took the padding

    keys = (count * by_party(left))[first] + by_party(right)[second]
    numbers, pairs = _numbered(keys.ravel())
    return count + numbers.reshape(keys.shape), pairs


def _paired_by_sorting(
    party: np.ndarray, left: np.ndarray, right: np.ndarray, first: np.ndarray, second: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """`_side_by_side` for short words in many parties, such as the sites of a lattice."""
    count = len(party)
    # Each syllable has a rank as a left and as a right factor, such that sorting puts those of one party together.
    by_rank = np.argsort(np.append(party, party), kind="stable")
    left_rank, right_rank = np.argsort(by_rank).astype(np.int32).reshape(2, -1)
    products = np.hstack([left_rank[left][first], right_rank[right][second]])
    products.sort(axis=1)
    products = (by_rank % count).astype(np.int32)[products]

    earlier, later = products[:, :-1], products[:, 1:]  # views, through which the pairs are written
    meet = (party[earlier] == party[later]) & (later > 0)
    numbers, pairs = _numbered(earlier[meet].astype(int) * count + later[meet])
    earlier[meet], later[meet] = count + numbers, 0
    return products, pairs


def _collected(owners: np.ndarray, terms: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The terms, with one for each word of each owner."""
    sums = Sums.collected(owners, terms, weights, owners.max() + 1)
    matrix = sums.coefficients
    return entry_rows(matrix), words.padded(sums.words[matrix.indices], 2), matrix.data


def _numbered(keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The number of each key, and the distinct keys."""
    distinct, numbers = words.distinct(keys[:, None])
    return numbers, distinct[:, 0]
