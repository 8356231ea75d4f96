"""An objective and constraints on a model's moments, and their reduction: by orbits, or from the whole matrix."""

from collections.abc import Sequence
from functools import cached_property, partial

import cvxpy as cp

from cvxpy_symmetry import cvxpy_internals as internals
from cvxpy_symmetry.bell.model import BellModel
from cvxpy_symmetry.groups import PermutationGroup
from cvxpy_symmetry.nc.matrices import Hierarchy
from cvxpy_symmetry.nc.orbits.moments import OrbitMoments
from cvxpy_symmetry.nc.orbits.obstacles import NeedsWholeMatrixError, explaining_memory
from cvxpy_symmetry.nc.orbits.reduced import Client, OrbitPreparer, OrbitReduced, is_large
from cvxpy_symmetry.nc.orbits.solution import OrbitSolution
from cvxpy_symmetry.nc.symmetry.automorphism import LetterGroup
from cvxpy_symmetry.nc.symmetry.phases import Phases
from cvxpy_symmetry.plugin.reduced import Reduced, reduce
from cvxpy_symmetry.reduction.detection import DEFAULT_BUDGET


class PosedProblem:
    """One relaxation's problem.

    Attributes:
        stated: The objective, and the constraints that were added to the model's own.
    """

    def __init__(self, model: BellModel, objective: cp.Minimize | cp.Maximize, added: Sequence[cp.Constraint]) -> None:
        self.model, self.stated = model, cp.Problem(objective, list(added))
        nonnegativity = [] if model.nonnegativity is None else [model.nonnegativity]
        self._without_matrix = cp.Problem(objective, [*nonnegativity, *added])
        self._orbit_count: int | None = None  # of the last reduction, if that went by orbits

    @cached_property
    def whole(self) -> cp.Problem:
        whole = cp.Problem(self.stated.objective, [self.model.positivity, *self._without_matrix.constraints])
        if self._without_matrix.status is not None:
            internals.copy_outcome(self._without_matrix, whole)
        return whole

    @property
    def last_solved(self) -> cp.Problem:
        return vars(self).get("whole", self._without_matrix)

    def moment_count(self) -> str:
        """In words, for the last reduction."""
        if self._orbit_count is None:
            return f"{self.model.variables.count:,} moments"
        return f"{self._orbit_count:,} orbits of moments"

    def reduced(self, group: PermutationGroup, closure: bool, verbose: bool) -> tuple[Reduced, str]:
        """The reduction, and if a large matrix had to be built whole, the reason."""
        self._orbit_count, obstacle, rows = None, "", self.model.level.rows
        uses_matrix = any(each.shape == (len(rows),) * 2 for each in self.stated.constraints)
        if is_large(rows) and len(group.generators) and uses_matrix:
            obstacle = "a constraint has its size"
        elif is_large(rows) and len(group.generators):
            try:
                return self._by_orbits(group, closure, verbose), obstacle
            except NeedsWholeMatrixError as error:
                obstacle = str(error)
        with explaining_memory(obstacle):
            return self._by_whole_matrix(group, closure=closure, verbose=verbose), obstacle

    def take(self, solution: OrbitSolution) -> None:
        self.model.take(solution)
        if self.last_solved is not self._without_matrix:
            internals.copy_outcome(self._without_matrix, self.whole)

    def _by_orbits(self, group: PermutationGroup, closure: bool, verbose: bool) -> Reduced:
        level = self.model.level
        generators = list(map(level.alphabet.automorphism, group.generators))
        letters = LetterGroup(generators, Phases.none(len(level.algebra.adjoint)))
        client = Client(
            problem=self._without_matrix,
            statement=self.model.variables.statement,
            moments=partial(OrbitMoments, Hierarchy(level.algebra, level.rows), letters),
            take=self.take,
            on_whole_matrices=partial(self._by_whole_matrix, group),
        )
        preparer = OrbitPreparer(client, DEFAULT_BUDGET, closure, is_found=False)
        reduced = OrbitReduced(preparer, verbose)
        self._orbit_count = preparer.blocks.moments.count if preparer.blocks else None
        return reduced

    def _by_whole_matrix(self, group: PermutationGroup, *, closure: bool = False, verbose: bool = False) -> Reduced:
        return reduce(self.whole, self.model.symmetry(group), closure=closure, verbose=verbose)
