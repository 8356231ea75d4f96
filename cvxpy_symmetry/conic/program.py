"""Sparse conic programs and their solutions: the data that every route hands to the reduction."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache, cached_property
from itertools import starmap

import numpy as np
import scipy.sparse as sp

from cvxpy_symmetry.conic.cones import Kind
from cvxpy_symmetry.conic.cones.base import Cone, ConeKind
from cvxpy_symmetry.numerics.labels import ranges
from cvxpy_symmetry.numerics.sparse import constants_of, reciprocal, row_norms


@dataclass(frozen=True, eq=False)
class ConicProgram:
    """Minimise `objective @ x` over the x with x[0] = 1 for which `rows @ x` lies in the cones.

    Column 0 holds the constants. `objective` has shape (1 + variables,) and `rows` (rows, 1 + variables).
    """

    objective: np.ndarray
    rows: sp.csr_array
    cones: tuple[Cone, ...]

    def __post_init__(self) -> None:
        if self.rows.shape != (self.starts[-1], len(self.objective)):
            raise ValueError(f"Rows of shape {self.rows.shape} do not fit the cones and the objective.")

    @property
    def variable_count(self) -> int:
        return len(self.objective) - 1

    @cached_property
    def starts(self) -> np.ndarray:
        """The first row of each entry of `cones`, then the number of rows."""
        return np.cumsum([0, *(cone.length for cone in self.cones)])

    @cached_property
    def constant_size(self) -> float:
        """How large the constants are beside their rows, up to 1: what a constant can be the rounding error of."""
        rows = self.rows[np.searchsorted(self.rows.indptr, np.flatnonzero(self.rows.indices == 0), side="right") - 1]
        sizes = np.abs(constants_of(rows)) * reciprocal(row_norms(rows, first=1))
        return float(min(1.0, sizes.max(initial=0)))

    @property
    def has_column(self) -> np.ndarray:
        """Which columns occur in the rows or in the objective."""
        return (np.bincount(self.rows.indices, minlength=len(self.objective)) > 0) | (self.objective != 0)

    def costs(self) -> sp.csr_array:
        """The objective without its constant, as a sparse row."""
        columns = np.flatnonzero(self.objective[1:]).astype(self.rows.indices.dtype) + 1
        return sp.csr_array(
            (self.objective[columns], columns, np.array([0, len(columns)], columns.dtype)), (1, len(self.objective))
        )

    def spans(self) -> Iterator[tuple[Cone, slice]]:
        """Each entry of `cones` with its rows."""
        return zip(self.cones, map(slice, self.starts[:-1].tolist(), self.starts[1:].tolist()), strict=True)

    def rows_of(self, *kinds: ConeKind) -> np.ndarray:
        """The indices of all rows in cones of these kinds."""
        chosen = np.flatnonzero([cone.kind in kinds for cone in self.cones])
        return ranges(self.starts[chosen], np.diff(self.starts)[chosen])

    def by_cone(self, function: Callable[[Cone, slice], np.ndarray]) -> np.ndarray:
        """A value for each row, from a function of each cone that has rows."""
        return np.concatenate([np.zeros(0), *(function(cone, span) for cone, span in self.spans() if cone.length)])

    def row_map(self, function: Callable[[Cone, slice], sp.csr_array]) -> sp.csr_array:
        """The block diagonal matrix with a block for each cone."""
        return sp.csr_array(sp.block_diag([sp.eye_array(0), *starmap(function, self.spans())], format="csr"))

    def in_real_form(self, which: frozenset[int] | None = None) -> tuple["ConicProgram", sp.csr_array]:
        """Embed Hermitian cones (the PSD ones, or those with these indices) in symmetric ones of twice the size.

        Every eigenvalue then occurs twice, so a spectral cone keeps its symmetries but not its meaning.

        Also returns the map from the old rows to the new, whose transpose takes duals back.
        """
        identity = cache(lambda size: sp.eye_array(size, format="coo"))
        real_form = cache(lambda packing: packing.real_form().tocoo())
        cones, maps = list(self.cones), [identity(0)]
        for index, cone in enumerate(self.cones):
            if cone.hermitian and (cone.kind is Kind.PSD if which is None else index in which):
                cones[index] = replace(cone, size=2 * cone.size, hermitian=False)
                maps += [identity(cone.head), *[real_form(cone.packing)] * cone.matrix_count]
            else:
                maps.append(identity(cone.length))
        embedding = sp.csr_array(sp.block_diag(maps, format="csr"))
        return ConicProgram(self.objective, embedding @ self.rows, tuple(cones)), embedding


@dataclass(frozen=True, eq=False)
class Solution:
    """A solver's answer to a `ConicProgram`, with one of CVXPY's status strings.

    At an optimum `point[0]` is 1, `duals` lies in the dual cones, and `rows.T @ duals` equals the objective outside
    column 0. If the program is infeasible, `point` is None and `duals` is None or a certificate: `rows.T @ duals`
    is zero outside column 0 and negative there. If it is unbounded, `duals` is None, and `point` is None or, among
    the solvers and their forms, a ray with `point[0] = 0`.
    """

    status: str
    point: np.ndarray | None
    duals: np.ndarray | None

    def without_ray(self) -> "Solution":
        """As it leaves the solvers."""
        return self if self.point is None or self.point[0] else Solution(self.status, None, None)
