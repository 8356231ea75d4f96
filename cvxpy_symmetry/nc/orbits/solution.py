"""A solution on the orbits, and what it says of the whole matrices."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from cvxpy_symmetry.conic.packing import Packing
from cvxpy_symmetry.conic.program import Cone, ConicProgram, Kind, Solution
from cvxpy_symmetry.nc.algebra.sums import Sums
from cvxpy_symmetry.nc.levels import require_room
from cvxpy_symmetry.nc.matrices import Place, state_constraints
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
        sides = {
            place: len(rows)
            for orbit in self.blocks.orbits
            for place, rows in zip(orbit.places, orbit.rows, strict=True)
        }
        packings = {place: Packing(side, not self.blocks.moments.hierarchy.is_real) for place, side in sides.items()}
        duals = self.blocks.matrix_duals(self.duals)
        return {place: packings[place].unpack(packed / packings[place].weights) for place, packed in duals}

    def unreduced(self, statement: Statement, own: Solution) -> tuple[ConicProgram, Solution]:
        """The program with all moments and whole matrices, built without the group, and this solution on it.

        `own` is the solution's part on the statement's program.
        """
        hierarchy, program = self.blocks.moments.hierarchy, statement.program
        require_room(len(hierarchy.rows), len(hierarchy.states) * (1 if hierarchy.is_real else 4))
        is_tracial = hierarchy.states[0].is_tracial
        moments = Moments(hierarchy.algebra, hierarchy.rows, is_real=hierarchy.is_real, is_tracial=is_tracial)
        places = _columns_of_unknowns(statement, moments, [state.is_normalised for state in hierarchy.states])
        width = max(len(program.objective), 1 + max(each.max() for each in places))

        rows, cones, equalities = [program.rows @ sp.eye_array(len(program.objective), width)], list(program.cones), []
        matrix_duals, duals = dict(() if self.duals is None else self.blocks.matrix_duals(self.duals)), [own.duals]
        for state, columns in enumerate(selection(each, width) for each in places):
            matrices, of_state = state_constraints(hierarchy, state, moments)
            equalities.append(of_state @ columns)
            for number, matrix in enumerate(matrices):
                if side := len(matrix.quotient.words):
                    cones.append(cone := Cone(Kind.PSD, side, hermitian=not hierarchy.is_real))
                    rows.append(cone.packing.pack_map(sp.csr_array(matrix.entries @ columns)))
                    duals.append(matrix_duals.get((state, number)))
        objective, conic = np.pad(program.objective, (0, width - len(program.objective))), sp.vstack(rows, format="csr")
        zero = sp.vstack(equalities, format="csr")
        whole = ConicProgram(
            objective, sp.vstack([conic, zero], format="csr"), (*cones, Cone(Kind.ZERO, count=zero.shape[0]))
        )
        if own.point is None or own.duals is None:
            return whole, Solution(own.status, None, None)

        point = np.pad(own.point, (0, width - len(own.point)))
        for columns, values in zip(places, self.unknowns([moments] * len(places)) or (), strict=True):
            point[columns] = values
        known = np.concatenate([each for each in duals if each is not None])
        multipliers = LeastSquares(zero[:, 1:]).combine((objective - combined(known, conic))[1:, None])[:, 0]
        return whole, Solution(own.status, point, np.append(known, multipliers))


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
