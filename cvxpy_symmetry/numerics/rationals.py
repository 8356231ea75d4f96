"""Sparse matrices of exact fractions."""

from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
import scipy.sparse as sp

from cvxpy_symmetry import extras
from cvxpy_symmetry.numerics.labels import matches, run_starts
from cvxpy_symmetry.tolerances import SIMPLE_DENOMINATOR


def flint() -> Any:
    return extras.require("flint", "An exact reduced problem")


def are_simple(values: np.ndarray, tolerance: float) -> bool:
    """Whether each of these nonzero numbers is a simple fraction within a relative tolerance."""
    return all(_simple(value, tolerance) for value in np.unique(values).tolist())


def _simple(value: float, tolerance: float) -> Fraction | None:
    simple = Fraction(value).limit_denominator(SIMPLE_DENOMINATOR)
    return simple if abs(simple - Fraction(value)) <= tolerance * abs(value) else None


@dataclass(frozen=True, eq=False)
class Rationals:
    """The nonzero entries in row-major order. `values` is an array of objects."""

    rows: np.ndarray
    cols: np.ndarray
    values: np.ndarray
    shape: tuple[int, int]

    @classmethod
    def near(cls, matrix: sp.csr_array, tolerance: float) -> "Rationals":
        """Each entry as a simple fraction within a relative tolerance, or else as the decimal that prints as it."""
        entries, fraction = sp.coo_array(matrix), flint().fmpq
        distinct, inverse = np.unique(entries.data, return_inverse=True)
        exact = np.empty(len(distinct), dtype=object)
        for index, value in enumerate(distinct.tolist()):
            exact[index] = fraction(*(_simple(value, tolerance) or Fraction(repr(value))).as_integer_ratio())
        return cls.summed(entries.row, entries.col, exact[inverse], entries.shape)

    def rounded(self) -> sp.csr_array:
        return sp.csr_array((self.values.astype(float), (self.rows, self.cols)), self.shape)

    @classmethod
    def summed(cls, rows: np.ndarray, cols: np.ndarray, values: np.ndarray, shape: tuple[int, int]) -> "Rationals":
        keys = rows.astype(np.int64) * shape[1] + cols
        order = np.argsort(keys, kind="stable")
        starts = np.flatnonzero(run_starts(keys[order]))
        sums = np.add.reduceat(values[order], starts) if len(starts) else values
        kept = sums != 0
        return cls(rows[order[starts[kept]]], cols[order[starts[kept]]], sums[kept], shape)

    @classmethod
    def stacked(cls, parts: list["Rationals"]) -> "Rationals":
        starts = np.cumsum([0, *(part.shape[0] for part in parts)])
        rows = np.concatenate([part.rows + start for part, start in zip(parts, starts, strict=False)])
        cols, values = np.concatenate([part.cols for part in parts]), np.concatenate([part.values for part in parts])
        return cls(rows, cols, values, (int(starts[-1]), parts[0].shape[1]))

    def __getitem__(self, rows: np.ndarray) -> "Rationals":
        new, entries = matches(rows, self.rows)
        return Rationals(new, self.cols[entries], self.values[entries], (len(rows), self.shape[1]))

    def __matmul__(self, other: "Rationals") -> "Rationals":
        left, right = matches(self.cols, other.rows)
        products = self.values[left] * other.values[right]
        return self.summed(self.rows[left], other.cols[right], products, (self.shape[0], other.shape[1]))
