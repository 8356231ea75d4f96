"""The symmetries that multiply each letter by a phase. They conserve a charge, such as the number of particles."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from cvxpy_symmetry.nc.algebra.sums import Sums
from cvxpy_symmetry.nc.symmetry.frame import Frame
from cvxpy_symmetry.nc.symmetry.statement import Statement
from cvxpy_symmetry.numerics.lattices import cyclic_factors
from cvxpy_symmetry.numerics.sparse import entry_rows


@dataclass(frozen=True, eq=False)
class Phases:
    """A product of circles and cyclic groups, which multiply each letter by a phase.

    Factor j multiplies letter a by z^`charges[a, j]`, for each z with z^`orders[j]` = 1. The order 0 allows any z.
    """

    charges: np.ndarray
    orders: np.ndarray

    @classmethod
    def none(cls, letter_count: int) -> "Phases":
        return cls(np.zeros((letter_count, 0), dtype=int), np.zeros(0, dtype=int))

    @classmethod
    def of(cls, frame: Frame, statement: Statement) -> "Phases":
        """All phases that keep the rules and the statement.

        The words of each mean and each positive operator must have no charge, and those of a relation the same charge.
        """
        algebra = frame.algebra
        count, rules = len(algebra.adjoint), algebra.rewriter
        letters = np.arange(count)
        neutral = [
            np.column_stack([letters, algebra.adjoint]),
            letters[frame.is_replaced | (algebra.degree == 0), None],
        ]
        neutral += [statement.positives.words, *(state.meanings.words for state in statement.states)]
        relations = [_letter_counts(each, count) for each in neutral]
        relations.append(_differences(rules.replacements, _letter_counts(rules.pairs, count)))
        for sums in (statement.zeros, *(state.annihilators for state in statement.states)):
            firsts = sums.words[sums.coefficients.indices[sums.coefficients.indptr[:-1]]]
            relations.append(_differences(sums, _letter_counts(firsts, count)))
        whole = np.vstack([np.eye(1, count, dtype=int), sp.vstack(relations).toarray()])
        return cls(*cyclic_factors(whole))

    def of_words(self, terms: np.ndarray) -> np.ndarray:
        """(words, factors): their charges."""
        total = self.charges[terms].sum(axis=1)
        return np.where(self.orders > 0, total % self.orders.clip(1), total)


def _letter_counts(terms: np.ndarray, count: int) -> sp.csr_array:
    word, place = np.nonzero(terms)
    return sp.csr_array((np.ones(len(word), dtype=int), (word, terms[word, place])), (len(terms), count))


def _differences(sums: Sums, references: sp.csr_array) -> sp.csr_array:
    """For each term, its letter counts less those that are given for its polynomial."""
    matrix = sums.coefficients
    return _letter_counts(sums.words, references.shape[1])[matrix.indices] - references[entry_rows(matrix)]
