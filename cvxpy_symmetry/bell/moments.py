"""The moments of a level of the NPA hierarchy, and the behaviour as a function of them."""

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
from cvxpy_symmetry.nc.moments.builder import Moments
from cvxpy_symmetry.numerics import words
from cvxpy_symmetry.numerics.sparse import selection
from cvxpy_symmetry.reduction.retyping import generated_by


class BellMoments(Moments):
    """The moments of a Bell scenario. They are real, so a word and its adjoint have the same.

    Attributes:
        patterns: The words of the level, in measurements.
    """

    def __init__(self, events: Events, level: Level) -> None:
        self.events, self.level, self.alphabet = events, level, Alphabet(events)
        self.patterns = patterns_of(events, level)
        rows = words.substitute(self.patterns, self.alphabet.by_measurement(lambda d: np.ones((1, d - 1))))[1]
        super().__init__(self.alphabet.algebra, words.shortest_first(rows), is_real=True)

    @property
    def level_name(self) -> str:
        return f"level {self.level!r}" if np.ndim(self.level) == 0 else "a list of words"

    def functions(self, sums: Sums, name: str) -> sp.csr_array:
        """The means of some polynomials, as (sums, moments). If the level lacks one, the error calls them `name`."""
        if len(missing := self.missing(sums)):
            word = words.shortest_first(missing)[-1]
            factors = " ".join(self.events.names[each] for each in self.alphabet.measurement[word[word > 0]])
            raise ValueError(
                f"{name} needs the moment of {factors}, which is not in the moment matrix of {self.level_name}. "
                f"Level {(np.count_nonzero(sums.words, axis=1).max() + 1) // 2} has all that it needs."
            )
        return self.of(sums)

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
        return longest <= 2 * self.rows.shape[1] and not len(self.missing(Sums.of_words(self.observed)))

    def has_squares(self) -> bool:
        """Whether every probability is a square of a sum of rows, and so nonnegative."""
        return bool((words.find(self.observed, self.rows) >= 0).all())

    def action(self, relabellings: Sequence[np.ndarray]) -> Group:
        """The orthogonal matrices by which relabellings that preserve the patterns act on the rows."""
        rows, automorphisms = Sums.of_words(self.rows), map(self.alphabet.automorphism, relabellings)
        return generated_by([sp.csr_array(each(self.algebra, rows).on(self.rows).T) for each in automorphisms])
