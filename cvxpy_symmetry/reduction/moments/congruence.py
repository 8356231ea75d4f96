"""The map S -> T S T^T on a packed matrix: on its values, on its duals, and entry by entry."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from cvxpy_symmetry.conic.packing import Packing
from cvxpy_symmetry.numerics.labels import maxima
from cvxpy_symmetry.numerics.points import Points
from cvxpy_symmetry.numerics.sparse import entry_rows, reciprocal, take_rows
from cvxpy_symmetry.numerics.words import branches
from cvxpy_symmetry.reduction.retyping import inverse
from cvxpy_symmetry.tolerances import CANCELLATION


@dataclass(frozen=True, eq=False)
class Congruence:
    """S -> T S T^T for a real T, on the packed matrix in the rows `span` of a program."""

    basis: sp.csr_array
    packing: Packing
    span: slice

    @cached_property
    def target(self) -> Packing:
        """The packing of T S T^T. T need not be square."""
        return Packing(self.basis.shape[0], self.packing.hermitian)

    def of(self, packed: np.ndarray) -> np.ndarray:
        """T S T^T, packed like S."""
        return self.target.pack(_conjugated(self.basis, self.packing.unpack(packed)))

    def sampled(self, rows: sp.csr_array, probes: np.ndarray) -> Points:
        """The new entries at the points from `probes_for`, with rounding errors in proportion to |T| |S| |T|^T."""
        rows = take_rows(rows, self.span)
        sizes = abs(rows) @ np.column_stack([probes[:, 0], np.abs(probes[:, 1:]).max(axis=1)])
        moduli = [_conjugated(abs(self.basis), np.abs(self.packing.unpack(packed))) for packed in sizes.T]
        constant, linear = (CANCELLATION * matrix[self.target.positions] for matrix in moduli)
        values = np.column_stack([self.of(packed) for packed in (rows @ probes).T])
        return Points(values, np.column_stack([constant, linear, linear]))

    def undone(self, packed: np.ndarray) -> np.ndarray:
        """S, from T S T^T."""
        return self.packing.pack(_conjugated(inverse(self.basis), self.packing.unpack(packed)))

    def adjoint(self, dual: np.ndarray) -> np.ndarray:
        """The dual T^T Z T of S, from the dual Z of T S T^T."""
        weights = self.packing.weights
        return weights * self.packing.pack(_conjugated(self.basis.T, self.packing.unpack(dual / weights)))

    def terms(self, entries: np.ndarray) -> sp.csr_array:
        """Some of the new packed entries in terms of all the old ones: (i, j) is the sum of T[i, p] T[j, q] S[p, q]."""
        packing, (rows, cols) = self.packing, self.target.positions
        first, p, left = branches(self.basis, rows[entries])
        second, q, right = branches(self.basis, cols[entries][first])
        owners, p, values = first[second], p[second], left[second] * right
        places = packing.real_index(p, q)
        if packing.hermitian:
            is_imaginary = entries[owners] >= self.target.real_length
            places = np.where(is_imaginary & (p != q), packing.imaginary_index(p, q), places)
            values *= np.where(is_imaginary, np.sign(q - p), 1)
        starts = np.searchsorted(owners, np.arange(len(entries) + 1))
        return sp.csr_array((values, places, starts), (len(entries), packing.length))

    @property
    def term_counts(self) -> np.ndarray:
        """For each new entry, the number of its `terms`."""
        return np.multiply(*np.diff(self.basis.indptr)[np.array(self.packing.positions)], dtype=int)

    @cached_property
    def heights(self) -> np.ndarray | None:
        """A number for each entry that is above those of its other terms. None unless T is triangular in some order.

        It is below twice the side, but infinite where the entry neither has other terms nor is one.
        """
        if not self.basis.diagonal().all():
            return None
        rows, cols = entry_rows(self.basis), self.basis.indices
        rows, cols = rows[rows != cols], cols[rows != cols]
        # The longest path from each index along T's other entries. It settles unless there is a cycle.
        depths = np.zeros(self.packing.size)
        for _ in range(self.packing.size):
            earlier, depths = depths, maxima(rows, depths[cols] + 1, len(depths))
            if np.array_equal(earlier, depths):
                is_linked = (depths > 0) | np.isin(np.arange(len(depths)), cols)
                i, j = self.packing.positions
                return np.where(is_linked[i] | is_linked[j], depths[i] + depths[j], np.inf)
        return None


def probes_for(rows: sp.csr_array, maps: Iterable[Congruence]) -> np.ndarray:
    """The origin and two random directions, as columns. Each variable has the unit that these matrices give it."""
    entries = sp.vstack([take_rows(rows, each.span) for each in maps], format="csr")
    units = reciprocal(maxima(entries.indices, np.abs(entries.data), rows.shape[1]))
    probes = units[:, None] * np.random.default_rng(0).uniform(-1, 1, (len(units), 3))
    probes[0], probes[:, 0] = 0, np.eye(1, len(units))
    return probes


def _conjugated(basis: sp.csr_array, hermitian: np.ndarray) -> np.ndarray:
    """T S T^T, as T (T S)^dagger, so that the sparse factor is on the left both times."""
    return basis @ np.ascontiguousarray((basis @ hermitian).conj().T)
