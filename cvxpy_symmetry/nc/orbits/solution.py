"""A solution on the orbits, and what it says of the whole matrices."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from cvxpy_symmetry.conic.packing import Packing
from cvxpy_symmetry.conic.program import Cone, ConicProgram, Kind, Solution
from cvxpy_symmetry.nc.algebra.sums import Sums
from cvxpy_symmetry.nc.levels import require_room
from cvxpy_symmetry.nc.matrices import Hierarchy, Place, state_constraints
from cvxpy_symmetry.nc.moments.builder import Moments
from cvxpy_symmetry.nc.orbits.blocks import OrbitBlocks
from cvxpy_symmetry.nc.symmetry.statement import Statement
from cvxpy_symmetry.numerics.least_squares import LeastSquares
from cvxpy_symmetry.numerics.sparse import combined, selection


@dataclass(frozen=True, eq=False)
class OrbitSolution:
    """The constant and the variables, and the duals of the blocks' `rows`. A solve may have given neither."""

    blocks: OrbitBlocks
    point: np.ndarray | None
    duals: np.ndarray | None

    def means(self, state: int, sums: Sums) -> np.ndarray | None:
        """The real parts of the means of polynomials that have one."""
        return None if self.point is None else self.blocks.moments.of(state, sums).real @ self.point

    def unknowns(self, moments: Sequence[Moments]) -> list[np.ndarray] | None:
        """The values of the unknowns of each state's whole matrix."""
        if self.point is None:
            return None
        meanings = (each.meanings(np.arange(each.count)) for each in moments)
        return [np.asarray(self.means(state, sums)) for state, sums in enumerate(meanings)]

    def matrix_duals(self) -> dict[Place, np.ndarray]:
        """The dual of each matrix, on all its words."""
        if self.duals is None:
            return {}
        is_complex = not self.blocks.moments.hierarchy.is_real
        packings = {place: Packing(len(rows), is_complex) for place, rows in self.blocks.matrix_rows().items()}
        duals = self.blocks.matrix_duals(self.duals)
        return {place: packings[place].unpack(packed / packings[place].weights) for place, packed in duals}

    def unreduced(self, statement: Statement, own: Solution) -> tuple[ConicProgram, Solution]:
        """The program with all moments and whole matrices, built without the group, and this solution on it.

        `own` is the solution's part on the statement's program.
        """
        hierarchy = self.blocks.moments.hierarchy
        require_room(len(hierarchy.rows), len(hierarchy.states) * (1 if hierarchy.is_real else 4))
        is_tracial = hierarchy.states[0].is_tracial
        moments = Moments(hierarchy.algebra, hierarchy.rows, is_real=hierarchy.is_real, is_tracial=is_tracial)
        columns = _columns_of_unknowns(statement, moments, [state.is_normalised for state in hierarchy.states])
        whole, places = _with_whole_matrices(statement.program, hierarchy, moments, columns)
        if own.point is None or own.duals is None or self.duals is None:
            return whole, Solution(own.status, None, None)

        point = np.pad(own.point, (0, len(whole.objective) - len(own.point)))
        for of_state, values in zip(columns, self.unknowns([moments] * len(columns)) or (), strict=True):
            point[of_state] = values
        matrix_duals = dict(self.blocks.matrix_duals(self.duals))
        known = np.concatenate([own.duals, *(matrix_duals[place] for place in places)])
        # The multipliers of the equalities, which come last, take up what the other duals leave of the objective.
        conic, zero = whole.rows[: len(known)], whole.rows[len(known) :]
        multipliers = LeastSquares(zero[:, 1:]).combine((whole.objective - combined(known, conic))[1:, None])[:, 0]
        return whole, Solution(own.status, point, np.append(known, multipliers))


def _with_whole_matrices(
    program: ConicProgram, hierarchy: Hierarchy, moments: Moments, columns: Sequence[np.ndarray]
) -> tuple[ConicProgram, list[Place]]:
    """The program followed by the matrices and the equalities of all states, and which matrices these are."""
    width = max(len(program.objective), 1 + max(each.max() for each in columns))
    rows, cones = [program.rows @ sp.eye_array(len(program.objective), width)], list(program.cones)
    equalities, places = [], []
    for state, embedding in enumerate(selection(each, width) for each in columns):
        matrices, of_state = state_constraints(hierarchy, state, moments)
        equalities.append(of_state @ embedding)
        for number, matrix in enumerate(matrices):
            if side := len(matrix.quotient.words):
                cones.append(cone := Cone(Kind.PSD, side, hermitian=not hierarchy.is_real))
                rows.append(cone.packing.pack_map(sp.csr_array(matrix.entries @ embedding)))
                places.append((state, number))
    cones.append(Cone(Kind.ZERO, count=sum(each.shape[0] for each in equalities)))
    objective = np.pad(program.objective, (0, width - len(program.objective)))
    return ConicProgram(objective, sp.vstack([*rows, *equalities], format="csr"), tuple(cones)), places


def _columns_of_unknowns(statement: Statement, moments: Moments, are_normalised: Sequence[bool]) -> list[np.ndarray]:
    """For each state, the column of each unknown: the program's own if it has one, and otherwise a new one."""
    places, width = [], len(statement.program.objective)
    for terms, is_normalised in zip(statement.states, are_normalised, strict=True):
        columns = np.full(moments.count, -1)
        columns[0] = 0 if is_normalised else -1
        columns[moments.of(terms.meanings).indices] = terms.columns
        new = np.flatnonzero(columns < 0)
        columns[new], width = width + np.arange(len(new)), width + len(new)
        places.append(columns)
    return places
