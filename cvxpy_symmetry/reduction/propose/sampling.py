"""A program with a group action, sampled: random points of its affine space, and its rows there with their noise."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from cvxpy_symmetry.conic.program import ConicProgram, Kind
from cvxpy_symmetry.numerics.least_squares import ConstrainedLeastSquares
from cvxpy_symmetry.numerics.points import DIRECTIONS, Points
from cvxpy_symmetry.numerics.sparse import constants_of, product, reciprocal, row_norms, scaled, take_rows, touching
from cvxpy_symmetry.reduction.declarations import Action
from cvxpy_symmetry.reduction.probes import AffineSpace
from cvxpy_symmetry.reduction.propose.averaging import Averaging
from cvxpy_symmetry.reduction.propose.families import families_of
from cvxpy_symmetry.reduction.propose.metric import InvariantSample, Metric, layered_metric
from cvxpy_symmetry.tolerances import INVARIANCE


class Sampling:
    """What the proposers know of a program.

    Attributes:
        rows: The program's, followed by the objective.
        averaging: The group's action on the variables that the declared matrices determine.
        auxiliary: The other variables, and `has_auxiliary` the rows that hold any.
        families: The cones that were not declared, by their shape.
        space: The solutions of all the equalities, and `generic` a sample of it.
    """

    def __init__(
        self, program: ConicProgram, group: Sequence[Action] | Averaging, tolerance: float = INVARIANCE
    ) -> None:
        self.program, self.rng = program, np.random.default_rng(0)
        self.rows = sp.vstack([program.rows, program.costs()], format="csr")
        self.averaging = averaging = group if isinstance(group, Averaging) else Averaging(group, len(program.objective))
        self.tolerance = max(tolerance, averaging.inexactness)
        self.auxiliary = np.flatnonzero(~averaging.determined)
        self.has_auxiliary = touching(self.rows, ~averaging.determined) > 0
        declared = {cone for action in averaging.actions for cone in action.declaration.cones}
        self.families = families_of(program, declared)

        units = averaging.units
        if len(self.auxiliary):
            units = layered_metric(self.rows, averaging, self.families, np.ones(self.rows.shape[0]), None).units
        (groups, constants), equalities = averaging.column_groups(), program.rows_of(Kind.ZERO)
        ratios = np.abs(constants_of(self.rows)) * reciprocal(row_norms(self.rows, first=1, units=units))
        least_sizes = np.maximum(constants, min(1.0, ratios.max()))
        self.space = AffineSpace(
            units, groups, self.tolerance, averaging.inexactness, equalities, program.rows[equalities], least_sizes
        )
        self.generic = self.sample()
        self._tolerances = self.space.tolerances(self.rows, self.generic[:, 1:])
        self._tolerances[equalities] = self.tolerance

    def sample(self, directions: int = DIRECTIONS) -> np.ndarray:
        """The origin of the affine space, and new random directions."""
        return self.space.sample(self.rng, directions)

    def points(self, values: np.ndarray) -> Points:
        """Computed variables, with the error that they may have."""
        space = self.space
        return Points(values, self.tolerance * space.units[:, None] * space.sizes(values)[space.groups])

    def slack(self, values: np.ndarray, rows: np.ndarray | slice = slice(None)) -> Points:
        """The rows, or some of them, at these points, with the margins that the verifier will allow."""
        matrix = take_rows(self.rows, rows)
        return Points(matrix @ values, self.space.margins(matrix, self.space.sizes(values), self._tolerances[rows]))

    @cached_property
    def averaged(self) -> tuple[np.ndarray, np.ndarray]:
        """The generic points with the determined variables averaged, and the averages of the declared matrices."""
        return self.averaging.averaged(self.generic)

    @cached_property
    def repeats(self) -> np.ndarray:
        """For each row, how often its cone was typed. Repeats share the weight of one cone."""
        repeats, slack = np.ones(self.rows.shape[0]), self.slack(self.generic)
        for family in self.families:
            repeats[family.rows] = family.classes(slack).totals(np.ones(len(family.rows)))[:, None]
        return repeats

    @cached_property
    def metric(self) -> Metric:
        """Scales of the rows that are constant on orbits, however the user scaled them."""
        averages = self.averaged[0] * np.outer(self.averaging.determined, self.generic[0] == 0)
        sample = InvariantSample(self.generic[:, 1:], averages[:, 1:], self.slack(averages), self.tolerance)
        return layered_metric(self.rows, self.averaging, self.families, 1 / self.repeats, sample)

    def weights(self, rows: np.ndarray, ratios: np.ndarray) -> np.ndarray:
        """The weights in their mean of the cones with these rows, which are these multiples of one another."""
        firsts, weights = rows[:, 0], reciprocal(ratios, 0.0)
        if len(self.auxiliary):
            weights = np.where(self.has_auxiliary[rows].any(axis=1), self.metric.scales[firsts] ** 2 * ratios, weights)
        return weights / self.repeats[firsts]


class Completion:
    """Moves the auxiliary variables in given directions, to meet the equalities and bring other rows near a goal.

    This is least squares in the sampling's metric, so an invariant goal gives invariant values.
    """

    def __init__(self, sampling: Sampling, directions: sp.csr_array) -> None:
        self._sampling, self._directions, equalities = sampling, directions, sampling.space.equality_rows
        effects = product(sampling.rows[:, sampling.auxiliary], directions, sampling.tolerance / 10)
        affected, lengths = np.diff(effects.indptr) > 0, sampling.metric.scales * np.sqrt(sampling.metric.counts)
        self._soft, self._hard = np.flatnonzero(affected & (lengths > 0)), equalities[affected[equalities]]
        self._lengths = lengths[self._soft]
        self._solver = ConstrainedLeastSquares(scaled(effects[self._soft], self._lengths), effects[self._hard])

    def steps(self, start: np.ndarray, goal: np.ndarray) -> np.ndarray:
        """How far to go along each direction."""
        missing = goal - self._sampling.rows @ start
        return self._solver.solve(self._lengths[:, None] * missing[self._soft], missing[self._hard])

    def points(self, start: np.ndarray, goal: np.ndarray) -> np.ndarray:
        result = start.copy()
        result[self._sampling.auxiliary] += self._directions @ self.steps(start, goal)
        return result
