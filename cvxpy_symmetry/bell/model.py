"""The moments in CVXPY: what a relaxation has in common with its extensions."""

import math
from functools import cached_property, partial

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from cvxpy_symmetry.bell.coefficients import Coefficients
from cvxpy_symmetry.bell.events import Events
from cvxpy_symmetry.bell.levels import Level
from cvxpy_symmetry.bell.rows import BellLevel
from cvxpy_symmetry.bell.variables import MomentVariables
from cvxpy_symmetry.groups import Group, PermutationGroup
from cvxpy_symmetry.nc.algebra.sums import Sums
from cvxpy_symmetry.nc.levels import require_room
from cvxpy_symmetry.nc.moments.builder import entries, hermitian
from cvxpy_symmetry.nc.orbits.reduced import is_large
from cvxpy_symmetry.nc.orbits.solution import OrbitSolution
from cvxpy_symmetry.numerics.sparse import selection


class BellModel:
    """Variables of moments, with the `positivity` of their matrix and perhaps the `nonnegativity` of probabilities.

    A large matrix is built only when it is asked for. A small one comes first, so that one variable has all moments.
    """

    def __init__(self, events: Events, level: Level, nonnegative: bool | None) -> None:
        self.level = BellLevel(events, level)
        self.variables, self.nonnegativity = MomentVariables(self.level), None
        self._solution: OrbitSolution | None = None
        self._actions: dict[PermutationGroup, Group] = {}
        if not is_large(self.level.rows):
            self.matrix  # noqa: B018
        if self.level.needs_nonnegativity(nonnegative):
            projectors = self.level.projectors
            self.nonnegativity = self._expression(projectors, "nonnegative=True", (len(projectors),)) >= 0

    @cached_property
    def matrix(self) -> cp.Expression:
        rows = self.level.rows
        require_room(len(rows))
        upper = self.variables.functions(entries(self.level.algebra, rows, rows, np.triu_indices(len(rows))), None)
        return self.variables.expression(hermitian(upper, len(rows)), (len(rows),) * 2)

    @cached_property
    def positivity(self) -> cp.Constraint:
        constraint = self.matrix >> 0
        if self._solution:
            constraint.dual_variables[0].save_value(self._solution.matrix_duals().get((0, 0)))
        return constraint

    def take(self, solution: OrbitSolution) -> None:
        """Give the moments and the matrix's dual the values of a solve by orbits, now or when they are made."""
        self._solution = solution
        self.variables.take(partial(solution.means, 0))
        if "positivity" in vars(self):
            self.positivity.dual_variables[0].save_value(solution.matrix_duals().get((0, 0)))

    def behaviour(self) -> cp.Expression:
        events = self.level.events
        places = np.ravel_multi_index(events.places(), events.probability_shape).ravel()
        in_table = sp.csr_array(selection(places, math.prod(events.probability_shape)).T)
        return self._expression(self.level.projectors.combined(in_table), "The behaviour", events.probability_shape)

    def correlators(self) -> cp.Expression:
        events = self.level.events
        events.require_observables()
        shape = tuple(1 + count for count in events.settings)
        return self._expression(self.level.observables(), "The table of correlators", shape)

    def moment(self, name: str) -> cp.Expression:
        return self._expression(self.level.alphabet.product(self.level.events.factors(name)), repr(name), ())

    def bell_value(self, coefficients: Coefficients, unit: float = 1) -> cp.Expression:
        operator = self.level.alphabet.bell_operator(coefficients)
        return self._expression(operator.scaled(np.array([1 / unit])), "The inequality", ())

    def symmetry(self, relabellings: PermutationGroup) -> dict[cp.Constraint, Group] | None:
        """The action on the moment matrix, for `reduce`. It is kept, since it holds its decomposition."""
        if not relabellings.generators:
            return None
        if relabellings not in self._actions:
            self._actions[relabellings] = self.level.action(relabellings.generators)
        return {self.positivity: self._actions[relabellings]}

    def _expression(self, sums: Sums, name: str, shape: tuple[int, ...]) -> cp.Expression:
        return self.variables.expression(self.variables.functions(sums, name), shape)
