"""Positive matrices that a group permutes, known from one column for each orbit of their rows."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import cast

import numpy as np
import scipy.sparse as sp

from cvxpy_symmetry.algebra import BlockDiagonal, OrbitAlgebra, algebra_of, orbitals_of_parts
from cvxpy_symmetry.conic.packing import Packing
from cvxpy_symmetry.decomposition import Orbitals
from cvxpy_symmetry.errors import SymmetryError
from cvxpy_symmetry.groups import Representation, SignedPermutationGroup
from cvxpy_symmetry.nc.algebra.sums import Sums
from cvxpy_symmetry.nc.matrices import Hierarchy, Place
from cvxpy_symmetry.nc.moments.builder import entries
from cvxpy_symmetry.nc.moments.null_vectors import Quotient
from cvxpy_symmetry.nc.orbits.obstacles import NeedsWholeMatrixError
from cvxpy_symmetry.nc.symmetry.action import actions
from cvxpy_symmetry.nc.symmetry.automorphism import LetterGroup
from cvxpy_symmetry.numerics.sparse import entry_rows, selection, with_data


@dataclass(frozen=True, eq=False)
class MatrixOrbit:
    """Some matrices that the group permutes, as one block diagonal real matrix. Its indices are called points.

    A complex matrix A + i B takes part as its real form [[A, -B], [B, A]], so each of its rows has two points.

    Attributes:
        places: Which matrices these are.
        rows: The words of each.
        representation: The group's action on the points.
    """

    hierarchy: Hierarchy
    places: Sequence[Place]
    rows: Sequence[np.ndarray]
    representation: Representation

    @classmethod
    def all_of(
        cls, hierarchy: Hierarchy, group: LetterGroup, rows: Mapping[Place, np.ndarray]
    ) -> Iterator["MatrixOrbit"]:
        """The orbits of the matrices that have these rows."""
        quotients = {place: Quotient.trivial(own) for place, own in rows.items() if len(own)}
        positives = Sums.stacked(hierarchy.positives)
        try:
            found = actions(hierarchy.algebra, group, quotients, positives, on_real_forms=not hierarchy.is_real)
        except SymmetryError as error:
            raise NeedsWholeMatrixError("the group does not permute the rows") from error
        for place in quotients.keys() - {place for places in found for place in places}:
            found[place,] = SignedPermutationGroup([np.arange(side := len(rows[place]))], [np.ones(side)])
        for places, action in sorted(found.items()):
            yield cls(hierarchy, places, [rows[place] for place in places], action.natural)

    @property
    def state(self) -> int:
        """That of the first matrix."""
        return self.places[0][0]

    @property
    def name(self) -> str:
        kind = "localising" if self.places[0][1] else "moment"
        return f"the {kind} matrix" if len(self.places) == 1 else f"{len(self.places)} {kind} matrices"

    @cached_property
    def packing(self) -> BlockDiagonal:
        halves = 1 if self.hierarchy.is_real else 2
        return BlockDiagonal(tuple(halves * len(own) for own in self.rows), hermitian=False)

    @cached_property
    def orbitals(self) -> Orbitals:
        if not (orbitals := orbitals_of_parts(self.representation, self.packing, self.name)):
            raise NeedsWholeMatrixError("the group does not permute the rows up to signs")
        return orbitals

    @cached_property
    def algebra(self) -> OrbitAlgebra:
        return cast(OrbitAlgebra, algebra_of(self.representation, self.packing, self.name))  # since it has orbitals

    @cached_property
    def pairs(self) -> tuple[np.ndarray, np.ndarray]:
        """The entries that are built, as rows of the first matrix: each orbit's first column, from that orbit down."""
        orbits = self.orbitals.orbits[: len(self.rows[0])]
        column, row = np.nonzero(np.arange(len(self.orbitals.bases))[:, None] <= orbits)
        return row, self.orbitals.bases[column]

    def polynomials(self, first: np.ndarray, second: np.ndarray) -> Sums:
        """u^dagger g v for some pairs of rows of the first matrix."""
        number, rows = self.places[0][1], self.rows[0]
        weight = self.hierarchy.positives[number - 1] if number else None
        return entries(self.hierarchy.algebra, rows, rows, (first, second), weight)

    def at_representatives(self, built: sp.csr_array) -> sp.csr_array:
        """From the complex entries at `pairs` to the real ones from which the algebra reads a matrix."""
        (rows, columns), side = self.algebra.representatives, len(self.rows[0])
        is_imaginary, rows = np.divmod(rows, side)
        chosen = built[np.searchsorted(side * self.pairs[1] + self.pairs[0], side * columns + rows)]
        return with_data(chosen, np.where(is_imaginary[entry_rows(chosen)], chosen.data.imag, chosen.data.real))

    def on_points(self, matrix: sp.csr_array) -> sp.csr_array:
        """A Hermitian matrix on the rows of the first matrix, as one on all points."""
        real, imaginary = matrix.real, matrix.imag
        own = real if self.hierarchy.is_real else sp.block_array([[real, -imaginary], [imaginary, real]], format="csr")
        embedding = selection(np.arange(own.shape[0]), self.packing.size)
        return sp.csr_array(embedding.T @ own @ embedding)

    def split_duals(self, duals: np.ndarray) -> Iterator[tuple[Place, np.ndarray]]:
        """The packed dual of each matrix, from those of the blocks. This is the one step that takes n^2 memory."""
        parts = np.split(self.algebra.lift(duals), self.packing.starts[1:])
        for place, rows, part in zip(self.places, self.rows, parts, strict=True):
            yield place, part if self.hierarchy.is_real else part @ Packing(len(rows), True).real_form()
