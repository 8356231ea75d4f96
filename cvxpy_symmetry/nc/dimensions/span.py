"""The affine span of the moment matrices of random strategies, averaged over a group, in block coordinates.

The method is that of Navascues and Vertesi (arXiv:1412.0924), and with a group that of Tavakoli, Rosset and Renou
(arXiv:1808.02412).
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import cast

import numpy as np
import scipy.sparse as sp

from cvxpy_symmetry.algebra import InvariantAlgebra, algebra_of
from cvxpy_symmetry.conic.packing import Packing
from cvxpy_symmetry.memory import require_memory
from cvxpy_symmetry.nc.dimensions.sampling import StrategySampler, moment_matrices
from cvxpy_symmetry.nc.matrices import Hierarchy
from cvxpy_symmetry.nc.moments.builder import Moments
from cvxpy_symmetry.nc.orbits.letters import linear_if_real
from cvxpy_symmetry.nc.orbits.matrices import MatrixOrbit
from cvxpy_symmetry.nc.symmetry.automorphism import LetterGroup
from cvxpy_symmetry.numerics.least_squares import LeastSquares
from cvxpy_symmetry.numerics.rounding import drop_below
from cvxpy_symmetry.tolerances import ERROR_MARGIN, ROUNDING_OF_SAMPLES, SAMPLED_RANGE, SAMPLED_RANK

_FIRST_SAMPLES, _SPARE_SAMPLES = 32, 16
_BYTES_AT_ONCE = 2**27


class InvariantMatrices:
    """The moment matrices of all states that a group keeps, in coordinates."""

    def __init__(self, hierarchy: Hierarchy, group: LetterGroup) -> None:
        self._is_real, self._side = hierarchy.is_real, len(hierarchy.rows)
        rows = {(state, 0): hierarchy.rows for state in range(len(hierarchy.states))}
        self._orbits = list(MatrixOrbit.all_of(hierarchy, linear_if_real(hierarchy, group), rows))
        self._algebras = [cast(InvariantAlgebra, algebra_of(o.representation, o.packing, o.name)) for o in self._orbits]
        self._starts = np.cumsum([0, *(algebra.dimension for algebra in self._algebras)])
        self.dimension, self.rounding = int(self._starts[-1]), max(algebra.rounding for algebra in self._algebras)

    def samples(self, sampler: StrategySampler, count: int) -> Iterator[np.ndarray]:
        """The coordinates of the averages of so many random strategies."""
        at_once = max(1, _BYTES_AT_ONCE // (sampler.bytes_each + 100 * self._side**2))
        for start in range(0, count, at_once):
            matrices, parts = moment_matrices(sampler.vectors(min(at_once, count - start))), []
            for orbit, algebra in zip(self._orbits, self._algebras, strict=True):
                packed = np.hstack([self._packed(matrices[state]) for state, _ in orbit.places])
                parts.append(list(map(algebra.coordinates, packed)))
            yield np.hstack(parts)

    def blocks(self, points: np.ndarray) -> Iterator[np.ndarray]:
        """For each block, its values (points, side, side)."""
        for algebra, own in zip(self._algebras, np.hsplit(points, self._starts[1:]), strict=False):
            packed = np.hsplit((algebra.to_blocks @ own.T).T, algebra.block_starts[1:])
            yield from map(Packing.unpack, algebra.block_packings, packed)

    def unknowns(self, moments: Moments, state: int, points: np.ndarray) -> np.ndarray:
        """(unknowns, points): their values in one state, for moments of some or all of the first rows."""
        number = next(number for number, orbit in enumerate(self._orbits) if (state, 0) in orbit.places)
        orbit, own = self._orbits[number], points[:, self._starts[number] : self._starts[number + 1]]
        corner, count = orbit.places.index((state, 0)) * orbit.packing.sides[0], len(moments.rows)
        first, second = np.triu_indices(count)
        # The imaginary part stands below the real one.
        rows = corner + (first if self._is_real else np.append(first, self._side + first))
        columns = corner + np.resize(second, len(rows))
        values = np.column_stack([self._algebras[number].matrix(each)[rows, columns].real for each in own])
        upper = moments.matrix[count * first + second]
        functions = upper.real if self._is_real else sp.vstack([upper.real, upper.imag])
        return LeastSquares(sp.csr_array(functions.T, copy=True)).combine(values)

    def _packed(self, matrices: np.ndarray) -> np.ndarray:
        """Where the moments are real, the average with the complex conjugate."""
        if self._is_real:
            return Packing(self._side).pack(matrices.real)
        return Packing(2 * self._side).pack(np.block([[matrices.real, -matrices.imag], [matrices.imag, matrices.real]]))


@dataclass(frozen=True, eq=False)
class SampledSpan:
    """The points `points[0]` + c @ `points[1:]`. The first is the mean of the samples."""

    matrices: InvariantMatrices
    points: np.ndarray

    @classmethod
    def of(cls, matrices: InvariantMatrices, sampler: StrategySampler) -> "SampledSpan":
        """Sample until there are well more samples than they span dimensions."""
        samples, count = np.zeros((0, matrices.dimension)), _FIRST_SAMPLES
        tolerance = max(SAMPLED_RANK, ERROR_MARGIN * matrices.rounding)
        while True:
            require_memory(50 * count * matrices.dimension, "The span of the samples", "Use a lower level.")
            samples = np.vstack([samples, *matrices.samples(sampler, count - len(samples))])
            mean = samples.mean(axis=0)
            _, sizes, directions = np.linalg.svd((samples - mean) / np.sqrt(count), full_matrices=False)
            rank = int(np.sum(sizes > tolerance * max(sizes[0], np.linalg.norm(mean))))
            if rank + _SPARE_SAMPLES < count:
                return cls(matrices, np.vstack([mean, sizes[:rank, None] * directions[:rank]]))
            count = 2 * count if rank == count - 1 else rank + 2 * _SPARE_SAMPLES

    @cached_property
    def blocks(self) -> Sequence[np.ndarray]:
        """For each block, its values at `points` on the range of the mean, in a basis in which that is the identity.

        In a low dimension the rows are dependent. Every sample vanishes where the mean does, so this leaves out
        nothing, and the problem then has an interior.
        """
        blocks = list(self.matrices.blocks(self.points))
        spectra = [np.linalg.eigh(block[0]) for block in blocks]
        least = SAMPLED_RANGE * max(values[-1] for values, _ in spectra)
        bases = [vectors[:, values > least] / np.sqrt(values[values > least]) for values, vectors in spectra]
        whitened = (basis.conj().T @ block @ basis for basis, block in zip(bases, blocks, strict=True) if basis.size)
        return [drop_below(block, ROUNDING_OF_SAMPLES) for block in whitened]
