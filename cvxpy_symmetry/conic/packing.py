"""How a symmetric or Hermitian matrix is laid out as rows of a conic program.

The real parts of the upper triangle come first, row by row; a Hermitian matrix continues with the imaginary
parts above the diagonal. Entries are not scaled, so exact data stays exact. A dual vector pairs with the rows by
the plain dot product, and therefore holds twice the off-diagonal entries of its matrix.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp


@dataclass(frozen=True)
class Packing:
    """The layout of one `size` x `size` matrix."""

    size: int
    hermitian: bool = False

    @property
    def real_length(self) -> int:
        return self.size * (self.size + 1) // 2

    @property
    def length(self) -> int:
        return self.size**2 if self.hermitian else self.real_length

    @cached_property
    def positions(self) -> tuple[np.ndarray, np.ndarray]:
        """The matrix row and column of each packed value. For a few of them, `locate` is cheaper."""
        rows, cols = np.triu_indices(self.size)
        if self.hermitian:
            above = rows != cols
            return np.concatenate([rows, rows[above]]), np.concatenate([cols, cols[above]])
        return rows, cols

    def locate(self, packed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The matrix row and column of these packed values."""
        steps = np.arange(self.size)
        firsts = np.append(self.diagonal, self.imaginary_index(steps, steps + 1)[:-1])
        is_imaginary, rows = np.divmod(np.searchsorted(firsts, packed, side="right") - 1, self.size)
        return rows, rows + is_imaginary + packed - firsts[rows + is_imaginary * self.size]

    @cached_property
    def diagonal(self) -> np.ndarray:
        """Where the diagonal entries are packed."""
        return self.real_index(np.arange(self.size), np.arange(self.size))

    @cached_property
    def weights(self) -> np.ndarray:
        """How often each packed value occurs in the matrix: trace(A B) = pack(A) @ (weights * pack(B))."""
        weights = np.full(self.length, 2.0)
        weights[self.diagonal] = 1
        return weights

    def real_index(self, rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
        """Where the real parts of these entries, of either triangle, are packed."""
        low, high = np.minimum(rows, cols).astype(np.int64), np.maximum(rows, cols)
        return low * (2 * self.size - low - 1) // 2 + high

    def imaginary_index(self, rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
        """Where the imaginary parts of these off-diagonal entries are packed; below the diagonal, negated."""
        return self.real_length + self.real_index(rows, cols) - np.minimum(rows, cols) - 1

    def pack(self, matrix: np.ndarray) -> np.ndarray:
        """(..., size, size) -> (..., length), reading the upper triangle."""
        real = matrix.real[self._triangle(matrix, 0)]
        return np.concatenate([real, matrix.imag[self._triangle(matrix, 1)]], axis=-1) if self.hermitian else real

    def unpack(self, values: np.ndarray) -> np.ndarray:
        """(..., length) -> (..., size, size)."""
        if values.shape[:-1] == (1,):
            return self.unpack(values[0])[None]
        matrix = np.zeros((*values.shape[:-1], self.size, self.size), dtype=complex if self.hermitian else float)
        upper, mirrored = self._triangle(matrix, 0), matrix.swapaxes(-1, -2)
        matrix.real[upper] = mirrored.real[upper] = values[..., : self.real_length]
        if self.hermitian:
            above, imaginary = self._triangle(matrix, 1), values[..., self.real_length :]
            matrix.imag[above], mirrored.imag[above] = imaginary, -imaginary
        return matrix

    def _triangle(self, matrix: np.ndarray, offset: int) -> Any:
        """The index of the entries from this diagonal up. A bare mask is read without a list of positions."""
        steps = np.arange(self.size)
        mask = steps[:, None] + offset <= steps
        return mask if matrix.ndim == 2 else (..., mask)

    def unpacker(self) -> sp.csr_array:
        """`unpack` as a (size^2, length) map to the entries in row-major order."""
        rows, cols = self.positions
        index, above = np.arange(self.length), rows != cols
        phase = np.where(index < self.real_length, 1, 1j) if self.hermitian else np.ones(self.length)
        entries = np.concatenate([rows * self.size + cols, (cols * self.size + rows)[above]])
        values = np.concatenate([phase, phase[above].conj()])
        return sp.csr_array((values, (entries, np.concatenate([index, index[above]]))), (self.size**2, self.length))

    def pack_map(self, entries: sp.csr_array) -> sp.csr_array:
        """(size^2, k) -> (length, k): the Hermitian parts of k matrices, given as row-major columns."""
        (rows, cols), split = self.positions, self.real_length
        upper, lower = entries[rows * self.size + cols], entries[cols * self.size + rows]
        mean = (upper + lower.conj()) / 2
        packed = sp.vstack([mean[:split].real, mean[split:].imag], format="csr") if self.hermitian else mean.real
        packed = sp.csr_array(packed, copy=True)
        packed.eliminate_zeros()
        return packed

    def real_form(self) -> sp.csr_array:
        """The map from a packed Hermitian A + iB to the packed symmetric [[A, -B], [B, A]]."""
        doubled, n, split = Packing(2 * self.size), self.size, self.real_length
        (i, j), index = self.positions, np.arange(self.length)
        real = index < split
        first = doubled.real_index(i, np.where(real, j, j + n))
        second = doubled.real_index(i + n, np.where(real, j + n, j))
        values = np.concatenate([np.where(real, 1.0, -1.0), np.ones(self.length)])
        return sp.csr_array(
            (values, (np.concatenate([first, second]), np.tile(index, 2))), (doubled.length, self.length)
        )
