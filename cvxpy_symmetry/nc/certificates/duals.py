"""Reading a numerical proof from the last answer of a relaxation, by either route."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace

import cvxpy as cp
import numpy as np

from cvxpy_symmetry.conic.program import Cone, ConicProgram
from cvxpy_symmetry.nc.certificates.problem import ExactProblem
from cvxpy_symmetry.nc.certificates.proof import NumericalProof
from cvxpy_symmetry.nc.matrices import Place
from cvxpy_symmetry.nc.orbits.reduced import OrbitPrepared
from cvxpy_symmetry.nc.routes import Routes
from cvxpy_symmetry.plugin.reduced import Reduced, answer_of, prepared_of


def numerical_proof(problem: ExactProblem, routes: Routes, reduced: Reduced) -> NumericalProof:
    """It solves if there is no answer yet."""
    solution, prepared = answer_of(reduced).solution, prepared_of(reduced)
    if solution.status not in cp.settings.SOLUTION_PRESENT or solution.duals is None:
        raise ValueError(
            f"The last answer, with status {solution.status}, has no bound to certify. To certify that constraints "
            "cannot be met, maximise a visibility or minimise a violation."
        )
    program, implied = prepared.compiled.program, [state.implied for state in routes.hierarchy.states]
    if isinstance(prepared, OrbitPrepared):
        own, on_orbits = prepared.parts(solution)
        multipliers = _of_first_cones(problem.cones, program, np.asarray(own.duals))
        rows = on_orbits.blocks.matrix_rows()
        grams = {place: (rows[place], dual) for place, dual in on_orbits.matrix_duals().items()}
        return NumericalProof(multipliers, grams, on_orbits.blocks.moments.states, implied)
    multipliers = _of_first_cones(problem.cones, program, solution.duals)
    grams = dict(_of_whole_matrices(routes, reduced, solution.duals))
    return NumericalProof(multipliers, grams, routes.whole().model.moments, implied)


def _of_first_cones(cones: Sequence[Cone], program: ConicProgram, duals: np.ndarray) -> np.ndarray:
    """The duals of the user's own cones. Among the cones of one shape, these come before the relaxation's."""
    by_shape = defaultdict(list)
    for cone, span in program.spans():
        by_shape[replace(cone, count=1)].append(duals[span])
    return np.concatenate([np.zeros(0), *(by_shape[replace(cone, count=1)].pop(0)[: cone.length] for cone in cones)])


def _of_whole_matrices(
    routes: Routes, reduced: Reduced, duals: np.ndarray
) -> Iterator[tuple[Place, tuple[np.ndarray, np.ndarray]]]:
    formulation, compiled = routes.whole(), prepared_of(reduced).compiled
    for place, constraint in formulation.positivity.items():
        dual = np.atleast_2d(compiled.dual_of(constraint, duals))
        yield place, (formulation.matrices[place].quotient.rows, dual)
