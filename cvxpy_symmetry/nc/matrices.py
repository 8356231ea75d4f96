"""What the constraints on operators make of one state: positive matrices, and equalities on its moments."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from cvxpy_symmetry.nc.algebra.sums import Sums, complex_product
from cvxpy_symmetry.nc.moments.builder import Moments
from cvxpy_symmetry.nc.moments.ideals import multiples
from cvxpy_symmetry.nc.moments.localising import localising_rows
from cvxpy_symmetry.nc.moments.null_vectors import Quotient, annihilated_by
from cvxpy_symmetry.nc.moments.traces import commutators
from cvxpy_symmetry.nc.presentation import Presentation
from cvxpy_symmetry.numerics.points import row_classes
from cvxpy_symmetry.numerics.sparse import filled_rows, row_norms, scaled, with_data

Place = tuple[int, int]  # of a matrix: its state, and 0 or else 1 plus the number of its positive operator


@dataclass(frozen=True, eq=False)
class PositiveMatrix:
    """A moment matrix or a localising matrix. `entries` is (words^2, unknowns), on all the words of the quotient."""

    quotient: Quotient
    entries: sp.csr_array

    @property
    def side(self) -> int:
        return len(self.quotient.kept)

    @property
    def kept_entries(self) -> sp.csr_array:
        kept, count = self.quotient.kept, len(self.quotient.words)
        return self.entries if len(kept) == count else self.entries[(count * kept[:, None] + kept).ravel()]

    def padded(self) -> "PositiveMatrix":
        """M + P on all words, for the orthogonal projector P on the null vectors. Unknown 0 must be the constant.

        Since M P = 0, this is positive if and only if M is, and it too has an interior.
        """
        words, projector = self.quotient.words, sp.coo_array(self.quotient.null_projector())
        places = len(words) * projector.row.astype(int) + projector.col, np.zeros(projector.nnz, dtype=int)
        entries = self.entries + sp.csr_array((projector.data, places), self.entries.shape)
        return PositiveMatrix(Quotient(words, np.arange(len(words)), sp.eye_array(len(words), format="csr")), entries)


def state_constraints(
    presentation: Presentation, moments: Moments, zeros: Sums, annihilators: Sums, positives: Sequence[Sums]
) -> tuple[list[PositiveMatrix], sp.csr_array]:
    """The moment matrix and one for each positive operator; and real equalities (equalities, unknowns)."""
    algebra = moments.algebra
    parts = [multiples(moments, zeros, two_sided=True), multiples(moments, annihilators, two_sided=moments.is_tracial)]
    ideal = Sums.stacked(parts)
    equalities, matrices = [moments.of(ideal)], []
    if moments.is_tracial:
        traceless = commutators(algebra, moments.entry_words)
        equalities.append(moments.of(traceless[moments.has(traceless)]))

    def add(rows: np.ndarray, entries: sp.csr_array, trivial: Sequence[sp.csr_array] = ()) -> None:
        """Append the matrix on these rows, and the equalities M v = 0 for its null vectors v."""
        null_vectors = ideal[ideal.lie_in(rows)].on(rows)
        equalities.append(complex_product(sp.kron(sp.eye_array(len(rows)), null_vectors, format="csr"), entries))
        quotient = Quotient.of(rows, algebra.degrees(rows), sp.vstack([null_vectors, *trivial], format="csr"))
        matrices.append(PositiveMatrix(quotient, entries))

    add(moments.rows, moments.matrix)
    for weight in positives:
        rows = localising_rows(moments, weight, presentation.rows_for(weight))
        add(rows, moments.localising_matrix(rows, weight), [annihilated_by(algebra, weight, rows)])
    return matrices, _real_and_distinct(sp.vstack(equalities, format="csr"))


def _real_and_distinct(equalities: sp.csr_array) -> sp.csr_array:
    """The real and imaginary parts of some equalities, each of norm 1, and none repeated up to its sign."""
    parts = [with_data(equalities, np.array(values)) for values in (equalities.data.real, equalities.data.imag)]
    rows = filled_rows(sp.vstack(parts, format="csr"))
    rows = scaled(rows, 1 / row_norms(rows))
    return rows[np.sort(row_classes(rows, signed=True).leaders)] if rows.nnz else rows
