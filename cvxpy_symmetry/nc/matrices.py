"""What the constraints on operators make of one state: positive matrices, and equalities on its moments."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import scipy.sparse as sp

from cvxpy_symmetry.nc.algebra.operator_algebra import OperatorAlgebra
from cvxpy_symmetry.nc.algebra.sums import Sums, complex_product
from cvxpy_symmetry.nc.moments.builder import Moments, StateMoments
from cvxpy_symmetry.nc.moments.ideals import multiples
from cvxpy_symmetry.nc.moments.localising import localising_rows
from cvxpy_symmetry.nc.moments.null_vectors import Quotient, annihilated_by
from cvxpy_symmetry.nc.moments.traces import commutators
from cvxpy_symmetry.numerics.points import row_classes
from cvxpy_symmetry.numerics.sparse import filled_rows, row_norms, scaled, with_data

Place = tuple[int, int]  # of a matrix: its state, and 0 or else 1 plus the number of its positive operator


@dataclass(frozen=True, eq=False)
class StateRules:
    """What holds in one state.

    Attributes:
        annihilators: The p with p psi = 0 that the user stated.
        implied: Those that follow from the constraints on means.
    """

    is_normalised: bool = True
    is_tracial: bool = False
    annihilators: Sums = field(default_factory=Sums.none)
    implied: Sums = field(default_factory=Sums.none)


@dataclass(frozen=True, eq=False)
class Hierarchy:
    """One level of a hierarchy: all that the matrices and the equalities of its states are built from.

    Attributes:
        rows: The words of each moment matrix.
        is_real: Whether the conjugate of a solution is one too.
        zeros: The relations that no rule has taken over, with their adjoints.
        positives: The distinct positive operators.
        candidates: For each of these, the words on which it may be localised.
    """

    algebra: OperatorAlgebra
    rows: np.ndarray
    is_real: bool = True
    states: Sequence[StateRules] = (StateRules(),)
    zeros: Sums = field(default_factory=Sums.none)
    positives: Sequence[Sums] = ()
    candidates: Sequence[np.ndarray] = ()

    def ideal(self, state: int, moments: StateMoments) -> Sums:
        """The multiples of the relations whose mean in a state is zero, as far as its moments can express them."""
        rules = self.states[state]
        annihilators = Sums.stacked([rules.annihilators, rules.implied])
        parts = (
            multiples(moments, self.zeros, two_sided=True),
            multiples(moments, annihilators, two_sided=rules.is_tracial),
        )
        return Sums.stacked(parts)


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
        return PositiveMatrix(Quotient.trivial(words), entries)


def state_constraints(hierarchy: Hierarchy, state: int, moments: Moments) -> tuple[list[PositiveMatrix], sp.csr_array]:
    """The moment matrix and one for each positive operator; and real equalities (equalities, unknowns)."""
    algebra, ideal = hierarchy.algebra, hierarchy.ideal(state, moments)
    equalities, matrices = [moments.of(ideal)], []
    if moments.is_tracial:
        traceless = commutators(algebra, moments.entry_words)
        equalities.append(moments.of(traceless[moments.has(traceless)]))

    def add(rows: np.ndarray, entries: sp.csr_array, trivial: Sequence[sp.csr_array] = ()) -> None:
        """Append the matrix on these rows, and the equalities M v = 0 for its null vectors v."""
        null_vectors = ideal.within(rows)
        equalities.append(complex_product(sp.kron(sp.eye_array(len(rows)), null_vectors, format="csr"), entries))
        quotient = Quotient.of(rows, algebra.degrees(rows), sp.vstack([null_vectors, *trivial], format="csr"))
        matrices.append(PositiveMatrix(quotient, entries))

    add(moments.rows, moments.matrix)
    for weight, candidates in zip(hierarchy.positives, hierarchy.candidates, strict=True):
        rows = localising_rows(moments, weight, candidates)
        add(rows, moments.localising_matrix(rows, weight), [annihilated_by(algebra, weight, rows)])
    return matrices, real_and_distinct(sp.vstack(equalities, format="csr"))


def real_and_distinct(equalities: sp.csr_array) -> sp.csr_array:
    """The real and imaginary parts of some equalities, each of norm 1, and none repeated up to its sign."""
    parts = [with_data(equalities, np.array(values)) for values in (equalities.data.real, equalities.data.imag)]
    rows = filled_rows(sp.vstack(parts, format="csr"))
    rows = scaled(rows, 1 / row_norms(rows))
    return rows[np.sort(row_classes(rows, signed=True).leaders)] if rows.nnz else rows
