"""The invariant matrices of signed permutations, which are constant, up to sign, on each orbit of entries."""

from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from cvxpy_symmetry.algebra.block_diagonal import BlockDiagonal
from cvxpy_symmetry.algebra.invariant import InvariantAlgebra, require_dense
from cvxpy_symmetry.decomposition import Decomposition, Orbitals
from cvxpy_symmetry.errors import DecompositionError
from cvxpy_symmetry.numerics.points import Classes
from cvxpy_symmetry.numerics.rounding import drop_below
from cvxpy_symmetry.numerics.sparse import combined, product, scaled
from cvxpy_symmetry.tolerances import CANCELLATION, GRAM_RANK


class OrbitAlgebra(InvariantAlgebra):
    """A coordinate is the real or the imaginary part of the entries of one orbit. Only the blocks need U.

    Up to a unit, it is the sum of the entries that the orbit has in a column. For a code that is its distance
    distribution, on which Delsarte's program is well scaled.

    Attributes:
        orbitals: The orbits of pairs of indices.
        widths: For each of them, the number of entries that it has in a column.
    """

    def __init__(self, decomposition: Decomposition, packing: BlockDiagonal, orbitals: Orbitals) -> None:
        super().__init__(decomposition, packing)
        self.orbitals = orbitals
        self.widths = orbitals.sizes / np.bincount(orbitals.orbits)[orbitals.orbits[orbitals.cols]]

        # An orbit and its transpose share their coordinates. One that is its own transpose is real or imaginary.
        labels, (transposes, signs) = np.arange(orbitals.count), orbitals.transposed
        is_first, is_own = labels < transposes, labels == transposes
        real = np.flatnonzero(is_first | (is_own & (signs > 0)))
        imaginary = np.flatnonzero(packing.hermitian & (is_first | (is_own & (signs < 0))))
        self._orbit_of = firsts = np.append(real, imaginary)
        self._is_imaginary = np.arange(len(firsts)) >= len(real)
        if len(firsts) != self.dimension:
            raise _mismatch()
        # Solvers relax their tolerances in proportion to the variables, and the sums reach n under a unit diagonal
        # but fall to 1 / n under a unit trace. This unit is measured to suit Clarabel and SCS under both.
        halves = self.size**0.25 / (2 * self.widths[firsts])
        values = np.where(self._is_imaginary, 1j * halves, halves) if packing.hermitian else halves
        index = np.append(firsts, transposes[firsts]), np.tile(np.arange(self.dimension), 2)
        both = np.append(values, values.conj() * signs[firsts])
        self._on_orbits = sp.csr_array((both, index), (orbitals.count, self.dimension))
        self._moduli = halves * (1 + is_own[firsts])  # of the entries, where the coordinate is 1
        self._entry_counts = orbitals.sizes[firsts] * (2 - is_own[firsts])

    @property
    def error(self) -> float:
        return 0.0

    @cached_property
    def is_unsigned(self) -> bool:
        """Whether the matrix of ones is invariant."""
        return not (self.orbitals.generators[:, ::2] % 2).any()

    def matrix(self, coordinates: np.ndarray) -> np.ndarray:
        return self.orbitals.matrix(self._on_orbits @ coordinates)

    def orbits_at(self, rows: np.ndarray, cols: np.ndarray) -> sp.csr_array:
        """(pairs, orbits): the map from the values on the orbits to X[rows, cols]."""
        labels, signs = self.orbitals.locate(rows, cols)
        return sp.csr_array((signs * 1.0, labels, np.arange(len(rows) + 1)), shape=(len(rows), self.orbitals.count))

    def entries(self, rows: np.ndarray, cols: np.ndarray) -> sp.csr_array:
        return self.orbits_at(rows, cols) @ self._on_orbits

    def inner(self, weights: Any) -> np.ndarray:
        if not np.ndim(weights) and self.is_unsigned:
            return weights * self.orbitals.sizes @ self._on_orbits
        if not sp.issparse(weights):
            require_dense(self.size)
            weights = np.broadcast_to(weights, (self.size, self.size))
        weights = sp.coo_array(weights)
        return weights.data @ self.orbits_at(weights.row, weights.col) @ self._on_orbits

    @property
    def representatives(self) -> tuple[np.ndarray, np.ndarray]:
        """For each coordinate, the row and the column of one of its entries. The column is the first of its orbit."""
        return self.orbitals.rows[self._orbit_of], self.orbitals.cols[self._orbit_of]

    def coordinates_from(self, entries: sp.csr_array) -> sp.csr_array:
        """Those of the invariant matrices that have these columns as their values at `representatives`."""
        return scaled(entries, 1 / self._moduli)

    def blocks_from(self, entries: sp.csr_array) -> sp.csr_array:
        """The packed blocks of the same matrices."""
        return product(self.to_blocks, self.coordinates_from(entries), self.rounding)

    def averaged_entries(self, matrix: sp.csr_array) -> np.ndarray:
        """The values at `representatives` of the average of a real symmetric matrix."""
        return self.inner(matrix) / (self._moduli * self._entry_counts)

    @cached_property
    def to_blocks(self) -> sp.csr_array:
        """Scaled to unit length, the orbits are an orthonormal basis, and so is the decomposition's own."""
        lengths = np.sqrt(self._entry_counts)
        rotation = scaled(self._basis_at(*self.representatives, self._is_imaginary), lengths)
        probe = np.random.default_rng(0).standard_normal(self.dimension)
        if not np.abs(rotation @ combined(probe, rotation) - probe).max() <= GRAM_RANK:
            raise _mismatch()
        rotation = drop_below(rotation, CANCELLATION + self.decomposition.error)
        return sp.csr_array(self._space.to_blocks @ scaled(rotation, lengths * self._moduli).T)

    @property
    def block_scales(self) -> np.ndarray:
        return np.array([repeats for _, _, repeats in self.blocks])

    @cached_property
    def classes(self) -> Classes:
        """The packed entries by their coordinate, each with its sign. This is the one pass over all of them."""
        packing, count = self.packing, self.orbitals.count
        if len(packing.parts) == 1:
            table, steps = self.orbitals.table, np.arange(self.size)
            codes = [table[steps[:, None] + offset <= steps] for offset in range(1 + packing.hermitian)]
            code = np.concatenate([codes[0], codes[1] + np.int32(2 * count + 1)]) if packing.hermitian else codes[0]
        else:
            labels, signs = self.orbitals.locate(*packing.positions)
            code = np.where(signs, 2 * labels + (signs < 0), 2 * count) + packing.is_imaginary * (2 * count + 1)

        # For the real and then the imaginary part, the coordinate and the sign of each code of `Orbitals.table`.
        label_of, sign_of = np.full((2, 2 * count + 1), -1, np.int32), np.zeros((2, 2 * count + 1), np.int8)
        values = self._on_orbits.tocoo()
        for part, data in enumerate([values.data.real, values.data.imag]):
            orbits, coordinates = values.row[data != 0], values.col[data != 0]
            label_of[part, 2 * orbits] = label_of[part, 2 * orbits + 1] = coordinates
            sign_of[part, 2 * orbits] = np.sign(data[data != 0])
            sign_of[part, 2 * orbits + 1] = -sign_of[part, 2 * orbits]
        return Classes.of(label_of.ravel()[code], sign_of.ravel()[code], self.dimension)

    def coordinates(self, packed: np.ndarray) -> np.ndarray:
        classes = self.classes
        means = classes.means(packed)
        means += classes.means(packed - classes.spread(means))  # a long sum of like terms has a biased rounding error
        return means / self._moduli

    def element(self, coordinates: np.ndarray) -> np.ndarray:
        return self.classes.spread(coordinates * self._moduli)

    @property
    def telling_entries(self) -> np.ndarray:
        return self.classes.leaders

    def compress(self, entries: sp.csr_array) -> sp.csr_array:
        return self.blocks_from(scaled(entries, self.classes.ratios[self.classes.leaders]))

    def lift(self, duals: np.ndarray) -> np.ndarray:
        return self.classes.spread(combined(duals, self.to_blocks) / (self._moduli * self.classes.sizes))

    def ties(self, matrix: sp.csr_array) -> sp.csr_array:
        """Equalities that hold exactly where `matrix @ x` is invariant: each entry equals the first of its orbit."""
        classes = self.classes
        firsts = scaled(matrix[classes.leaders], classes.ratios[classes.leaders])
        difference = sp.hstack([sp.eye_array(len(classes.labels)), -classes.matrix()], format="csr")
        ties = product(difference, sp.vstack([matrix, firsts], format="csr"))
        return ties[np.diff(ties.indptr) > 0]


def _mismatch() -> DecompositionError:
    return DecompositionError("The decomposition does not span the group's invariant matrices. Try other generators.")
