"""Leaving out rows of a matrix for which null vectors give a combination of other rows.

With such rows the problem has no interior, and solvers lose half their digits. Leaving out a row can only loosen the
relaxation, so a wrong decision on a rank gives no invalid bound.
"""

from dataclasses import dataclass

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from cvxpy_symmetry.nc.algebra.operator_algebra import OperatorAlgebra
from cvxpy_symmetry.nc.algebra.sums import Sums, real_if_exact
from cvxpy_symmetry.numerics.clustering import snapped
from cvxpy_symmetry.numerics.labels import members
from cvxpy_symmetry.numerics.orbits import components
from cvxpy_symmetry.numerics.rounding import drop_below
from cvxpy_symmetry.numerics.sparse import entry_rows, filled_rows, reciprocal, row_norms, scaled, selection
from cvxpy_symmetry.tolerances import CANCELLATION, GRAM_RANK, INVARIANCE


@dataclass(frozen=True, eq=False)
class Quotient:
    """The span of some words, modulo null vectors.

    Attributes:
        words: All of them.
        kept: The places of those that are a basis.
        expansion: (words, kept): each word in that basis.
    """

    words: np.ndarray
    kept: np.ndarray
    expansion: sp.csr_array

    @classmethod
    def of(cls, terms: np.ndarray, degrees: np.ndarray, null_vectors: sp.csr_array) -> "Quotient":
        """The quotient by the rows of `null_vectors`, which has a column for each word.

        Words of the highest degree are left out first. Sets of words that share no null vector are treated apart.
        """
        unit = scaled(null_vectors, reciprocal(row_norms(null_vectors)))
        gram = sp.csr_array(unit.conj().T @ unit)
        is_kept, parts = np.ones(len(terms), dtype=bool), []
        for own in members(components(len(terms), entry_rows(gram), gram.indices)):
            if gram.indptr[own[0] + 1] == gram.indptr[own[0]]:  # a word that is in no null vector
                continue
            _, span = _kernel_and_range(gram[own][:, own].toarray())
            pivots, form = _echelon_form(span.conj().T, degrees[own])
            # Each row of the form says that its pivot word is minus the rest of the row.
            is_kept[own[pivots]] = False
            row, column = np.nonzero(form)
            parts.append((own[pivots][row], own[column], -form[row, column]))
        kept = np.flatnonzero(is_kept)
        rows, columns, values = map(np.concatenate, zip((kept, kept, np.ones(len(kept))), *parts, strict=True))
        whole = sp.csr_array((real_if_exact(values), (rows, columns)), (len(terms),) * 2)
        return cls(terms, kept, sp.csr_array(whole @ selection(kept, len(terms)).T))

    @classmethod
    def trivial(cls, terms: np.ndarray) -> "Quotient":
        """With no null vectors."""
        return cls(terms, np.arange(len(terms)), sp.eye_array(len(terms), format="csr"))

    @property
    def rows(self) -> np.ndarray:
        return self.words[self.kept]

    def null_projector(self) -> sp.csr_array:
        """The orthogonal projector on the null vectors, which are the words less their expansions."""
        count = len(self.words)
        vectors = filled_rows(sp.csr_array(sp.eye_array(count) - self.expansion @ selection(self.kept, count)))
        involved = np.unique(vectors.indices)
        basis = np.linalg.qr(vectors[:, involved].toarray().T)[0]
        projector = drop_below(basis @ basis.conj().T, INVARIANCE)
        for part in (projector.real, projector.imag) if np.iscomplexobj(projector) else (projector,):
            if (is_filled := part != 0).any():  # entries that a symmetry relates are to be the very same
                part[is_filled] = snapped(part[is_filled], np.full(np.count_nonzero(is_filled), CANCELLATION))
        return sp.csr_array(selection(involved, count).T @ sp.csr_array(projector) @ selection(involved, count))


def annihilated_by(algebra: OperatorAlgebra, weight: Sums, rows: np.ndarray) -> sp.csr_array:
    """The combinations v of the rows with g v = 0, such as 1 - P for a projector g = P."""
    images = algebra.table(weight, Sums.of_words(rows)).coefficients
    vectors = _kernel_and_range((images @ images.conj().T).toarray())[0].conj().T
    is_null = np.abs(vectors @ images).max(axis=1, initial=0) <= INVARIANCE * weight.sizes[0]
    return sp.csr_array(drop_below(vectors[is_null], INVARIANCE))


def _kernel_and_range(gram: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Orthonormal columns that span the kernel of a Gram matrix, and others that span its range."""
    values, vectors = np.linalg.eigh(gram)
    is_null = values <= GRAM_RANK**2 * values.max(initial=0)
    return vectors[:, is_null], vectors[:, ~is_null]


def _echelon_form(basis: np.ndarray, degrees: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For orthonormal rows: pivot columns of as high a degree as can be, and the rows with the identity there."""
    pivots, rest = [], basis
    for degree in np.unique(degrees)[::-1]:
        own = np.flatnonzero(degrees == degree)
        unitary, triangle, order = scipy.linalg.qr(rest[:, own], pivoting=True)
        rank = np.count_nonzero(np.abs(triangle.diagonal()) > GRAM_RANK)
        pivots.append(own[order[:rank]])
        if not len(rest := unitary[:, rank:].conj().T @ rest):
            break
    chosen = np.concatenate(pivots)
    return chosen, drop_below(np.linalg.solve(basis[:, chosen], basis), INVARIANCE)
