"""The moment matrix of a set of words, as a sparse linear function of the independent moments."""

import math
from collections.abc import Sequence
from functools import cached_property, partial, reduce

import numpy as np
import scipy.sparse as sp

from cvxpy_symmetry.bell.alphabet import Alphabet, cleaned, projectors_in_letters
from cvxpy_symmetry.bell.coefficients import Coefficients, along
from cvxpy_symmetry.bell.events import Events
from cvxpy_symmetry.bell.levels import Level, patterns_of
from cvxpy_symmetry.groups import Group, MatrixGroup, SignedPermutationGroup
from cvxpy_symmetry.memory import require_memory
from cvxpy_symmetry.numerics import words
from cvxpy_symmetry.numerics.sparse import selection
from cvxpy_symmetry.tolerances import ROUNDING


class Moments:
    """Entry (u, v) is the real part of <u^dagger v>, so a word and its adjoint are one moment.

    Attributes:
        patterns: The words of the level, in measurements.
        rows: The words in letters that index the matrix, (n, length).
        words: One word for each moment. The first is the identity.
        matrix: Sparse (n^2, moments): the row-major matrix from the moments.
    """

    def __init__(self, events: Events, level: Level) -> None:
        self.events, self.level, self.alphabet = events, level, Alphabet(events)
        self.patterns = patterns_of(events, level)
        rows = words.substitute(self.patterns, self.alphabet.by_measurement(lambda d: np.ones((1, d - 1))))[1]
        self.rows = words.shortest_first(rows)
        self.words, self.matrix = _moment_matrix(self.alphabet, self.rows)

    @property
    def level_name(self) -> str:
        return f"level {self.level!r}" if np.ndim(self.level) == 0 else "a list of words"

    def functions(self, terms: np.ndarray, coefficients: sp.sparray, name: str) -> sp.csr_array:
        """Sums of words, with coefficients (sums, terms), as functions (sums, moments)."""
        places, entries = self._places(terms), sp.coo_array(coefficients)
        if (places < 0).any():
            missing = terms[places < 0][-1]
            factors = " ".join(self.events.names[each] for each in self.alphabet.measurement[missing[missing > 0]])
            raise ValueError(
                f"{name} needs the moment of {factors}, which is not in the moment matrix of {self.level_name}. "
                f"Level {(np.count_nonzero(terms, axis=1).max() + 1) // 2} has all that it needs."
            )
        return sp.csr_array((entries.data, (entries.row, places[entries.col])), (entries.shape[0], len(self.words)))

    @cached_property
    def observed(self) -> np.ndarray:
        """The words with at most one letter of each party, in the row-major order of a table."""
        shape = self.events.collins_gisin_shape
        require_memory(50 * len(shape) * math.prod(shape), "The behaviour", "Look up single moments instead.")
        return words.of_table(shape, np.arange(math.prod(shape)))

    @cached_property
    def projectors(self) -> sp.csr_array:
        """(events of all parties, observed words): the projector of each probability."""
        factors = list(map(projectors_in_letters, self.events.outcomes))
        require_memory(
            100 * math.prod(each.nnz for each in factors), "The behaviour", "Look up single moments instead."
        )
        return reduce(partial(sp.kron, format="csr"), factors)

    def observables(self) -> sp.csr_array:
        """(correlators, observed words). An observable is its letter, or the identity if it has one outcome."""
        has_letter = (np.r_[False, np.equal(sizes, 2)] for sizes in self.events.outcomes)
        letters = [np.cumsum(own) * own for own in has_letter]
        places = np.ravel_multi_index(np.ix_(*letters), self.events.collins_gisin_shape)
        return selection(places.ravel(), len(self.observed))

    def has_behaviour(self) -> bool:
        """Whether every probability is a function of the moments."""
        longest = sum(max(sizes) > 1 for sizes in self.events.outcomes)
        return longest <= 2 * self.rows.shape[1] and bool((self._places(self.observed) >= 0).all())

    def has_squares(self) -> bool:
        """Whether every probability is a square of a sum of rows, and so nonnegative."""
        return bool((words.find(self.observed, self.rows) >= 0).all())

    def of_inequality(self, coefficients: Coefficients) -> sp.csr_array:
        """(1, moments). Terms that are only the rounding error of the typed table are left out."""
        in_letters = (sp.block_diag([[[1.0]], projectors_in_letters(sizes)[:, 1:].T]) for sizes in self.events.outcomes)
        table = along(coefficients.centred, in_letters)
        sizes = np.abs(table.ravel()[1:])
        kept = np.r_[0, 1 + np.flatnonzero(sizes > ROUNDING * sizes.max(initial=0))]
        return self.functions(words.of_table(table.shape, kept), table.ravel()[None, kept], "The inequality")

    def action(self, relabellings: Sequence[np.ndarray]) -> Group:
        """The orthogonal matrices by which relabellings that preserve the patterns act on the rows."""
        n, images = len(self.rows), []
        for relabelling in relabellings:
            coefficients, new = words.substitute(self.rows, self.alphabet.moved(relabelling))
            places = words.find(words.commuted(new, self.alphabet.party), self.rows)
            entries = coefficients.data, places[coefficients.indices], coefficients.indptr
            images.append(sp.csr_array(entries, (n, n)))
        if all(image.nnz == n for image in images):
            signs = [np.rint(image.data).astype(int) for image in images]
            return SignedPermutationGroup([image.indices for image in images], signs, n)
        return MatrixGroup([sp.csr_array(image.T) for image in images])

    def _places(self, terms: np.ndarray) -> np.ndarray:
        """The moment of each word, or -1."""
        return np.maximum(*(words.find(own, self.words) for own in (terms, words.adjoints(terms, self.alphabet.party))))


def _moment_matrix(alphabet: Alphabet, rows: np.ndarray) -> tuple[np.ndarray, sp.csr_array]:
    """Parties commute, so an entry is a product of entries of their own small tables."""
    n, parties = len(rows), []
    first, second = np.triu_indices(n)
    entry, weight = np.arange(len(first)), np.ones(len(first))
    key, adjoint_key, key_count = np.zeros_like(entry), np.zeros_like(entry), 1
    for party in range(len(alphabet.events.settings)):
        own, number = words.distinct(words.part_of(rows, alphabet.party == party))
        products, table = _products(alphabet, own)
        adjoint = words.find(words.adjoints(products, alphabet.party), products)
        parent, term, value = words.branches(table, (number[first] * len(own) + number[second])[entry])
        key_count *= len(products)
        kind = np.int64 if key_count < 2**63 else object
        key = key[parent].astype(kind, copy=False) * len(products) + term
        adjoint_key = adjoint_key[parent].astype(kind, copy=False) * len(products) + adjoint[term]
        entry, weight = entry[parent], weight[parent] * value
        parties.append(products)

    keys, moment = np.unique(np.minimum(key, adjoint_key), return_inverse=True)
    upper = cleaned(sp.csr_array((weight, (entry, moment)), (len(first), len(keys))))
    places = np.empty((n, n), dtype=np.intp)
    places[first, second] = places[second, first] = np.arange(len(first))
    factors = []
    for products in reversed(parties):
        factors.append(products[(keys % len(products)).astype(int)])
        keys = keys // len(products)
    return words.compact(np.hstack(factors[::-1])), upper[places.ravel()]


def _products(alphabet: Alphabet, own: np.ndarray) -> tuple[np.ndarray, sp.csr_array]:
    """For the k words of one party: the words in their products u^dagger v, and the coefficients (k^2, words)."""
    pair, weight = np.arange(len(own) ** 2), np.ones(len(own) ** 2)
    padded = np.pad(own, ((0, 0), (0, 1))).astype(np.int32)
    left, right, done = padded[pair // len(own)], padded[pair % len(own)], []
    while len(pair):
        meet = (left[:, 0] > 0) & (alphabet.measurement[left[:, 0]] == alphabet.measurement[right[:, 0]])
        done.append((pair[~meet], weight[~meet], np.hstack([left[~meet, ::-1], right[~meet]])))
        # Two letters of one measurement multiply to letters, which end the reduction, and the identity, which goes on.
        parent, letter, value = alphabet.times(left[meet, 0], right[meet, 0])
        parent, ends = np.flatnonzero(meet)[parent], letter > 0
        pair, weight, left, right = pair[parent], weight[parent] * value, left[parent, 1:], right[parent, 1:]
        done.append((pair[ends], weight[ends], np.column_stack([left[ends, ::-1], letter[ends], right[ends]])))
        pair, weight, left, right = pair[~ends], weight[~ends], left[~ends], right[~ends]
    pairs, weights, terms = zip(*done, strict=True)
    products, numbers = words.distinct(words.compact(words.stacked(terms)))
    table = sp.csr_array((np.concatenate(weights), (np.concatenate(pairs), numbers)), (len(own) ** 2, len(products)))
    return products, table
