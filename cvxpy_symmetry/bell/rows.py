"""A level of the NPA hierarchy: its rows, which moments it has, and the behaviour as polynomials."""

import math
from collections.abc import Sequence
from functools import cached_property, partial, reduce

import numpy as np
import scipy.sparse as sp

from cvxpy_symmetry.bell.alphabet import Alphabet, projectors_in_letters
from cvxpy_symmetry.bell.events import Events
from cvxpy_symmetry.bell.levels import Level, patterns_of
from cvxpy_symmetry.groups import Group
from cvxpy_symmetry.memory import require_memory
from cvxpy_symmetry.nc.algebra.sums import Sums
from cvxpy_symmetry.numerics import words
from cvxpy_symmetry.numerics.sparse import selection, touching
from cvxpy_symmetry.reduction.retyping import generated_by

_PRODUCTS_AT_ONCE = 20_000


class BellLevel:
    """The words of a Bell scenario's moment matrix. Nothing here builds that matrix.

    Attributes:
        patterns: The words of the level, in measurements.
        rows: The same in letters.
    """

    def __init__(self, events: Events, level: Level) -> None:
        self.events, self.level, self.alphabet = events, level, Alphabet(events)
        self.patterns = patterns_of(events, level)
        rows = words.substitute(self.patterns, self.alphabet.by_measurement(lambda d: np.ones((1, d - 1))))[1]
        self.algebra, self.rows = self.alphabet.algebra, words.shortest_first(rows)

    @property
    def level_name(self) -> str:
        return f"level {self.level!r}" if np.ndim(self.level) == 0 else "a list of words"

    def missing(self, terms: np.ndarray) -> np.ndarray:
        """Those of some words that occur in no entry of the matrix.

        The words are orthonormal under the trace of the free product. So w occurs in u^dagger v exactly if v occurs in
        u w. The short rows u come first, and settle most words.
        """
        start = 0
        while len(terms) and start < len(self.rows):
            left = self.rows[start : (start := start + 1 + _PRODUCTS_AT_ONCE // len(terms))]
            products = self.algebra.table(Sums.of_words(left), Sums.of_words(terms))
            meets_a_row = touching(products.coefficients, words.find(products.words, self.rows) >= 0) > 0
            terms = terms[~meets_a_row.reshape(len(left), -1).any(axis=0)]
        return terms

    def require(self, terms: np.ndarray, name: str) -> None:
        """Raise a `ValueError` unless the words have moments. It calls them `name`."""
        if len(missing := self.missing(terms)):
            word = words.shortest_first(missing)[-1]
            factors = " ".join(self.events.names[each] for each in self.alphabet.measurement[word[word > 0]])
            raise ValueError(
                f"{name} needs the moment of {factors}, which is not in the moment matrix of {self.level_name}. "
                f"Level {(np.count_nonzero(terms, axis=1).max() + 1) // 2} has all that it needs."
            )

    @cached_property
    def observed(self) -> np.ndarray:
        """The words with at most one letter of each party, in the row-major order of a table."""
        shape = self.events.collins_gisin_shape
        require_memory(50 * len(shape) * math.prod(shape), "The behaviour", "Look up single moments instead.")
        return words.of_table(shape, np.arange(math.prod(shape)))

    @cached_property
    def projectors(self) -> Sums:
        """The projector of each probability, on the observed words, for the parties' events in row-major order."""
        factors = list(map(projectors_in_letters, self.events.outcomes))
        require_memory(
            100 * math.prod(each.nnz for each in factors), "The behaviour", "Look up single moments instead."
        )
        return Sums(reduce(partial(sp.kron, format="csr"), factors), self.observed)

    def observables(self) -> Sums:
        """The product for each correlator. An observable is its letter, or the identity if it has one outcome."""
        has_letter = (np.r_[False, np.equal(sizes, 2)] for sizes in self.events.outcomes)
        letters = [np.cumsum(own) * own for own in has_letter]
        places = np.ravel_multi_index(np.ix_(*letters), self.events.collins_gisin_shape)
        return Sums(selection(places.ravel(), len(self.observed)), self.observed)

    def has_behaviour(self) -> bool:
        """Whether every probability is a function of the moments."""
        longest = sum(max(sizes) > 1 for sizes in self.events.outcomes)
        return longest <= 2 * self.rows.shape[1] and not len(self.missing(self.observed))

    def needs_nonnegativity(self, wanted: bool | None) -> bool:
        """Whether the probabilities get constraints of their own.

        By default it is as in the published tables: not for two parties, where I3322 has the value 0.375 at level 1,
        but for more, where the positivity facet of Sliwa's list has its bound 1 at level 2.
        """
        if wanted is None:
            wanted = len(self.events.settings) > 2 and self.has_behaviour()
        return wanted and not self.has_squares()

    def has_squares(self) -> bool:
        """Whether every probability is a square of a sum of rows, and so nonnegative."""
        return bool((words.find(self.observed, self.rows) >= 0).all())

    def action(self, relabellings: Sequence[np.ndarray]) -> Group:
        """The orthogonal matrices by which relabellings that preserve the patterns act on the rows."""
        rows, automorphisms = Sums.of_words(self.rows), map(self.alphabet.automorphism, relabellings)
        return generated_by([sp.csr_array(each(self.algebra, rows).on(self.rows).T) for each in automorphisms])
