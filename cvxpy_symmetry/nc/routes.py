"""The two ways from a model to a reduced problem: from its whole matrices, and by orbits."""

from collections.abc import Sequence
from functools import partial

import cvxpy as cp
import numpy as np

from cvxpy_symmetry import extras
from cvxpy_symmetry.nc.algebra.sums import Sums
from cvxpy_symmetry.nc.formulation import Formulation
from cvxpy_symmetry.nc.matrices import Hierarchy
from cvxpy_symmetry.nc.model import Model
from cvxpy_symmetry.nc.moment_model import MomentModel
from cvxpy_symmetry.nc.moments.null_vectors import Quotient
from cvxpy_symmetry.nc.orbits.blocks import OrbitBlocks
from cvxpy_symmetry.nc.orbits.moments import OrbitMoments
from cvxpy_symmetry.nc.orbits.obstacles import NeedsWholeMatrixError, explaining_memory
from cvxpy_symmetry.nc.orbits.reduced import Client, OrbitPreparer, OrbitReduced, is_large
from cvxpy_symmetry.nc.orbits.solution import OrbitSolution
from cvxpy_symmetry.nc.polynomials.letters import Terms
from cvxpy_symmetry.nc.states import record_solution
from cvxpy_symmetry.nc.symmetry.action import actions
from cvxpy_symmetry.nc.symmetry.automorphism import LetterGroup
from cvxpy_symmetry.nc.symmetry.statement import Statement
from cvxpy_symmetry.plugin.compiler import Compiled
from cvxpy_symmetry.plugin.preparation import Preparer
from cvxpy_symmetry.plugin.reduced import Reduced


class Routes:
    """Reduces one model by any group. A large model has its whole matrices built only when they are asked for.

    Attributes:
        may_use_orbits: Whether the model is large, and has a group or can search for one.
        blocks: Those of the last reduction, if that went by orbits.
    """

    def __init__(
        self, model: Model, closure: bool | None, *, is_found: bool, has_group: bool, given: MomentModel | None = None
    ) -> None:
        """Moments that are `given` take the place of the whole level's."""
        self.model, self._closure, self._is_found, self._given = model, closure, is_found, given
        can_have_group = extras.is_installed("igraph") if is_found else has_group
        self.may_use_orbits = is_large(model.presentation.rows) and can_have_group and not given
        self.blocks: OrbitBlocks | None = None
        self._checked: tuple[LetterGroup, OrbitMoments] | None = None
        self._solution: OrbitSolution | None = None  # of the last solve, if that went by orbits
        self._whole: Formulation | None = None
        model.require_short_means()
        self._own = MomentModel.observed(model) if self.may_use_orbits else self.whole().model

    def whole(self) -> Formulation:
        """The problem with its whole matrices. They are built at the first call."""
        if not self._whole:
            self._whole = Formulation(self._given or MomentModel.whole(self.model), may_pad=self._is_found)
            if self._solution:
                self._whole.adopt(self._own.own, self._solution)
        return self._whole

    @property
    def has_whole(self) -> bool:
        return self._whole is not None

    @property
    def last_solved(self) -> cp.Problem:
        return self._whole.last_solved if self._whole else self._own.own

    @property
    def hierarchy(self) -> Hierarchy:
        """That of the last reduction."""
        return (self._own if self.blocks else self.whole().model).hierarchy

    def means(self, state: int, sums: Sums) -> np.ndarray:
        """The complex means of some polynomials at the last solution, which there must be."""
        if self.blocks and self._solution:
            return self.blocks.moments.of(state, sums) @ self._solution.point
        return self.whole().model.moments[state].of(sums) @ self.whole().model.unknowns(state)

    def statement(self, compiled: Compiled | None = None) -> Statement:
        return self._own.statement(compiled)

    def check_level(self, group: LetterGroup) -> None:
        """Refuse a level that lacks a moment, by orbits if that can be done."""
        try:
            self._moments(group)
        except NeedsWholeMatrixError as error:
            with explaining_memory(str(error)):
                self.whole()

    def by_orbits(self, group: LetterGroup, seconds: float | None, verbose: bool) -> Reduced:
        """Raises a `NeedsWholeMatrixError` if the group or the model does not allow it."""
        client = Client(
            problem=self._own.own,
            statement=self.statement,
            moments=partial(self._moments, group),
            take=self.take,
            on_whole_matrices=partial(self._declared, group, seconds=None, verbose=False, closure=False),
        )
        preparer = OrbitPreparer(client, seconds, self._closure, is_found=self._is_found)
        reduced = OrbitReduced(preparer, verbose)
        self.blocks = preparer.blocks
        return reduced

    def by_whole_matrices(self, group: LetterGroup, seconds: float | None, verbose: bool) -> Reduced:
        """The problem, reduced by the action of the group on its matrices."""
        self.blocks = None
        return self._declared(group, seconds=seconds, verbose=verbose, closure=self._closure)

    def _declared(self, group: LetterGroup, *, seconds: float | None, verbose: bool, closure: bool | None) -> Reduced:
        form, positives = self.whole(), Sums.stacked(self.model.positives)
        rows = {place: form.matrices[place].quotient for place in form.cones}
        found = actions(self.model.presentation.algebra, group, rows, positives)
        symmetry = {tuple(form.cones[place] for place in places): each for places, each in found.items()} or None
        preparer = Preparer(
            form.problem, symmetry, seconds, closure, is_found=self._is_found, on_answer=form.share_outcome
        )
        return Reduced(preparer, symmetry, verbose)

    def kept_rows(self) -> np.ndarray:
        """The rows that null vectors leave in the moment matrix of some state."""
        rows, states = self.model.presentation.rows, range(len(self.model.states))
        hierarchy = self._own.hierarchy
        if not len(hierarchy.zeros) and not any(
            len(each.annihilators) + len(each.implied) for each in hierarchy.states
        ):
            return np.arange(len(rows))
        if self.has_whole or not self._checked:
            return self.whole().kept_rows()
        moments, degrees = self._checked[1], self.model.presentation.algebra.degrees(rows)
        ideals = (hierarchy.ideal(state, moments.states[state]) for state in states)
        return np.unique(np.concatenate([Quotient.of(rows, degrees, each.within(rows)).kept for each in ideals]))

    def has_large_moments(self) -> bool:
        """Whether the last solution has moments that may spoil its value."""
        if not (self.blocks and self._solution):
            return self.whole().model.has_large_moments()
        if self._solution.point is None:
            return False
        norms = [self._solution.means(state, Sums.of([{(): 1}])) for state in range(len(self.model.states))]
        return self.model.are_large(self._solution.point, np.array(norms))

    def take(self, solution: OrbitSolution) -> None:
        """Give the means, and `whole` if it has been built, the values of a solve by orbits."""
        self._solution = solution
        for number, state in enumerate(self.model.states):
            record_solution(state, partial(self._means, solution, number))
        if self._whole:
            self._whole.adopt(self._own.own, solution)

    def _means(self, solution: OrbitSolution, state: int, polynomials: Sequence[Terms]) -> np.ndarray | None:
        moments = solution.blocks.moments.states[state]
        return None if solution.point is None else self.model.means_at(moments, solution.point, polynomials)

    def _moments(self, group: LetterGroup) -> OrbitMoments:
        if not self._checked or self._checked[0] is not group:
            moments = OrbitMoments(self._own.hierarchy, group)
            for state, own in enumerate(moments.states):
                self.model.require_level(state, own)
            self._checked = group, moments
        return self._checked[1]
