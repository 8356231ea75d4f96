"""A conic program in the form that SCS, Clarabel and QICS share: minimise c.x with b - A x in the cones."""

from collections.abc import Callable

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from cvxpy_symmetry.conic.program import Cone, ConeKind, ConicProgram, Kind, Solution
from cvxpy_symmetry.numerics.sparse import combined, constants_of
from cvxpy_symmetry.solvers.adapter import Adapter

Arrangement = tuple[np.ndarray, np.ndarray] | None  # for each of a solver's rows of a cone, ours and a factor


class SolverData:
    """The rows as one solver wants them, with the cones sorted by kind and Hermitian blocks after real ones."""

    def __init__(
        self, program: ConicProgram, adapter: Adapter, arrange: Callable[[Cone], Arrangement], *, by_side: bool = False
    ) -> None:
        """With `by_side`, blocks of one side stand together."""
        spans = [(cone, span) for cone, span in program.spans() if cone.length]
        if lacking := [cone.kind.name for cone, _ in spans if cone.kind not in adapter.kinds]:
            raise cp.SolverError(
                f"The solver {adapter.name} cannot solve this problem: it has no {lacking[0]} cone. Use CLARABEL."
            )
        spans.sort(
            key=lambda pair: (
                adapter.kinds.index(pair[0].kind),
                pair[0].hermitian,
                pair[0].size * by_side * pair[0].is_matrix,
            )
        )
        self.cones = [cone for cone, _ in spans]
        parts = [arrange(cone) or (np.arange(cone.length), np.ones(cone.length)) for cone in self.cones]
        source = np.concatenate([span.start + index for (_, span), (index, _) in zip(spans, parts, strict=True)])
        factors = np.concatenate([factor for _, factor in parts])
        self._map = sp.csr_array((factors, source, np.arange(len(source) + 1)), (len(source), program.rows.shape[0]))
        rows = self._map @ program.rows
        columns, first = rows.tocsc(), np.count_nonzero(rows.indices == 0)
        parts_of_a = -columns.data[first:], columns.indices[first:], columns.indptr[1:] - first
        self.A = sp.csc_array(parts_of_a, (rows.shape[0], program.variable_count))
        self.b, self.c = constants_of(rows), program.objective[1:].astype(float)

    def rows_in(self, kind: ConeKind) -> int:
        return sum(cone.length for cone in self.cones if cone.kind is kind)

    def each(self, kind: ConeKind) -> list[Cone]:
        """The cones of a kind, each as often as it occurs."""
        return [cone for cone in self.cones if cone.kind is kind for _ in range(cone.count)]

    def solution(self, status: str, x: np.ndarray, duals: np.ndarray) -> Solution:
        """The solver's answer as the program's; of an unbounded program, with its ray."""
        solved = status in cp.settings.SOLUTION_PRESENT
        has_point = solved or status in (cp.UNBOUNDED, cp.UNBOUNDED_INACCURATE)
        has_duals = solved or status in (cp.INFEASIBLE, cp.INFEASIBLE_INACCURATE)
        point = np.append(float(solved), x) if has_point else None
        return Solution(status, point, combined(np.ravel(duals), self._map) if has_duals else None)


def triangle(cone: Cone, *, by_rows: bool = False) -> Arrangement:
    """The upper triangle by columns or by rows, scaled to keep inner products. Each imaginary part follows its real."""
    if cone.kind is not Kind.PSD:
        return None
    rows, cols = cone.packing.positions
    order = np.lexsort((cols, rows) if by_rows else (rows, cols))
    return order, np.sqrt(cone.packing.weights[order])


def hessian(squares: np.ndarray) -> sp.csc_array:
    """The P with x P x / 2 = squares @ x**2."""
    used = np.flatnonzero(squares)
    return sp.csc_array((2 * squares[used], (used, used)), 2 * squares.shape)
