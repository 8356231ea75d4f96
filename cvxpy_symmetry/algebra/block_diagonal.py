"""Several packed matrices, one after the other, seen as one block diagonal matrix."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from cvxpy_symmetry.conic.packing import Packing


@dataclass(frozen=True)
class BlockDiagonal:
    """The layout of matrices with these sides, all symmetric or all Hermitian. Most often there is just one."""

    sides: tuple[int, ...]
    hermitian: bool

    @property
    def size(self) -> int:
        return sum(self.sides)

    @cached_property
    def parts(self) -> list[Packing]:
        packings = {side: Packing(side, self.hermitian) for side in self.sides}
        return [packings[side] for side in self.sides]

    @cached_property
    def length(self) -> int:
        return sum(part.length for part in self.parts)

    @cached_property
    def starts(self) -> np.ndarray:
        """Where each matrix's packed values start."""
        return np.cumsum([0, *(part.length for part in self.parts[:-1])])

    @cached_property
    def part_of(self) -> np.ndarray:
        """The matrix that each index of the whole belongs to."""
        return np.repeat(np.arange(len(self.sides)), self.sides)

    @cached_property
    def positions(self) -> tuple[np.ndarray, np.ndarray]:
        """The row and column of each packed value in the whole."""
        corners = np.cumsum([0, *self.sides[:-1]])
        rows, cols = np.hstack([np.add(p.positions, corner) for p, corner in zip(self.parts, corners, strict=True)])
        return rows, cols

    @cached_property
    def is_imaginary(self) -> np.ndarray:
        """Which packed values are imaginary parts."""
        counts = [(part.real_length, part.length - part.real_length) for part in self.parts]
        return np.tile([False, True], len(counts)).repeat(np.ravel(counts))

    @cached_property
    def weights(self) -> np.ndarray:
        return np.concatenate([part.weights for part in self.parts])

    def pack(self, matrix: np.ndarray | sp.csr_array) -> np.ndarray:
        entries = matrix[self.positions]
        return np.where(self.is_imaginary, entries.imag, entries.real) if self.hermitian else entries.real

    def unpack(self, values: np.ndarray) -> np.ndarray:
        return (self.unpacker @ values).reshape(self.size, self.size)

    def unpack_sparse(self, values: np.ndarray) -> sp.csr_array:
        entries = self.unpacker.data * values[self.unpacker.col]
        return sp.csr_array((entries, np.divmod(self.unpacker.row, self.size)), (self.size, self.size))

    @cached_property
    def unpacker(self) -> sp.coo_array:
        """`unpack` as a map to the entries in row-major order."""
        rows, cols = self.positions
        above = np.flatnonzero(rows != cols)
        phases = np.where(self.is_imaginary, 1j, 1) if self.hermitian else np.ones(self.length)
        entries = np.concatenate([rows * self.size + cols, (cols * self.size + rows)[above]])
        values = np.concatenate([phases, phases[above].conj()])
        index = np.concatenate([np.arange(self.length), above])
        return sp.coo_array((values, (entries, index)), (self.size**2, self.length))
