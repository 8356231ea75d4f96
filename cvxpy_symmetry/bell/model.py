"""The moments in CVXPY: what a relaxation has in common with its extensions."""

import math

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from cvxpy_symmetry.bell.coefficients import Coefficients
from cvxpy_symmetry.bell.events import Events
from cvxpy_symmetry.bell.levels import Level
from cvxpy_symmetry.bell.moments import BellMoments
from cvxpy_symmetry.bell.ownership import moment_variable
from cvxpy_symmetry.groups import Group, PermutationGroup
from cvxpy_symmetry.nc.expressions import affine
from cvxpy_symmetry.numerics.sparse import selection


class BellModel:
    """A variable of moments, with the `positivity` of its matrix and perhaps the `nonnegativity` of probabilities.

    By default probabilities are constrained as in the published tables: not for two parties, where I3322 has the
    value 0.375 at level 1, but for more, where the positivity facet of Sliwa's list has its bound 1 at level 2.
    """

    def __init__(self, events: Events, level: Level, nonnegative: bool | None) -> None:
        moments = BellMoments(events, level)
        description = f"{moments.level_name} of {events}"
        self.moments = moments
        self.variable = moment_variable(moments.count - 1, description, side=len(moments.rows))
        self.matrix = self._expression(moments.matrix, (len(moments.rows),) * 2)
        self.positivity, self.nonnegativity = self.matrix >> 0, None
        if nonnegative is None:
            nonnegative = len(events.settings) > 2 and moments.has_behaviour()
        if nonnegative and not moments.has_squares():
            functions = moments.functions(moments.projectors, "nonnegative=True")
            self.nonnegativity = self._expression(functions, functions.shape[:1]) >= 0
        self.constraints = [each for each in (self.positivity, self.nonnegativity) if each is not None]
        self._actions: dict[PermutationGroup, Group] = {}

    def behaviour(self) -> cp.Expression:
        moments, shape = self.moments, self.moments.events.probability_shape
        by_event = moments.functions(moments.projectors, "The behaviour")
        places = np.ravel_multi_index(moments.events.places(), shape).ravel()
        return self._expression(sp.csr_array(selection(places, math.prod(shape)).T @ by_event), shape)

    def correlators(self) -> cp.Expression:
        moments = self.moments
        moments.events.require_observables()
        functions = moments.functions(moments.observables(), "The table of correlators")
        return self._expression(functions, tuple(1 + count for count in moments.events.settings))

    def moment(self, name: str) -> cp.Expression:
        product = self.moments.alphabet.product(self.moments.events.factors(name))
        return self._expression(self.moments.functions(product, repr(name)), ())

    def bell_value(self, coefficients: Coefficients, unit: float = 1) -> cp.Expression:
        operator = self.moments.alphabet.bell_operator(coefficients)
        return self._expression(self.moments.functions(operator, "The inequality") / unit, ())

    def symmetry(self, relabellings: PermutationGroup) -> dict[cp.Constraint, Group] | None:
        """The action on the moment matrix, for `reduce`. It is kept, since it holds its decomposition."""
        if not relabellings.generators:
            return None
        if relabellings not in self._actions:
            self._actions[relabellings] = self.moments.action(relabellings.generators)
        return {self.positivity: self._actions[relabellings]}

    def _expression(self, functions: sp.csr_array, shape: tuple[int, ...]) -> cp.Expression:
        return affine(functions, self.variable, shape)
