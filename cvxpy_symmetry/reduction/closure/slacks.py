"""The slacks of a program as a Euclidean space, and the orthogonal projection on those that the variables can reach."""

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from cvxpy_symmetry.conic.program import ConicProgram, Kind
from cvxpy_symmetry.numerics.saddle_point import SaddlePoint
from cvxpy_symmetry.numerics.sparse import constants_of, reciprocal, row_norms, scaled
from cvxpy_symmetry.reduction.closure.metric import RowMetric
from cvxpy_symmetry.reduction.deadline import Deadline
from cvxpy_symmetry.reduction.probes import AUXILIARY, CONSTANT, DECLARED, AffineSpace
from cvxpy_symmetry.tolerances import INVARIANCE


class Slacks:
    """The affine space X0 + L of the slacks that meet the equalities.

    Points and slacks are columns. A point has x[0] = 1, and a direction has x[0] = 0. With W = diag(lengths), the inner
    product of two slacks is <s, t> = (W s).(W t).

    Attributes:
        lengths: The length of a unit slack in each row, which is 0 for an equality.
        origin: The point whose slack is X0, the shortest one.
    """

    def __init__(self, program: ConicProgram, metric: RowMetric, deadline: Deadline) -> None:
        self.program, self.metric = program, metric
        self._equalities = program.rows_of(Kind.ZERO)
        self.lengths = np.sqrt(metric.multiplicities * program.by_cone(lambda cone, _: cone.row_weights))
        self.lengths[self._equalities] = 0
        linear, constants = program.rows[:, 1:], constants_of(program.rows)[:, None]
        self._adjoint = sp.csr_array(scaled(linear, self.lengths**2).T)
        self._solver = SaddlePoint(scaled(linear, self.lengths), linear[self._equalities], deadline.check)
        self.origin = np.vstack([1.0, self._solver.solve(self._adjoint @ -constants, -constants[self._equalities])])

    def nearest(self, slacks: np.ndarray) -> np.ndarray:
        """The directions whose slacks are the projections of these on L."""
        return self._direction(self._adjoint @ slacks)

    def projected(self, slack: np.ndarray) -> np.ndarray:
        """The orthogonal projection of one slack on L."""
        return self.of(self.nearest(slack[:, None]))[:, 0]

    def of(self, points: np.ndarray) -> np.ndarray:
        """The slacks of some points or directions."""
        return self.program.rows @ points * (self.lengths > 0)[:, None]

    def data(self) -> list[np.ndarray]:
        """X0 and C. Either is left out if it is only the rounding error of its terms."""
        costs = self.program.objective[1:, None]
        offset, gradient = self.of(np.hstack([self.origin, self._direction(costs)])).T
        offset_terms = self.lengths * (abs(self.program.rows) @ np.abs(self.origin[:, 0]))
        gradient_terms = self._solver.units * costs[:, 0]
        return [
            slack
            for slack, terms in ((offset, offset_terms), (gradient, gradient_terms))
            if np.linalg.norm(self.lengths * slack) > INVARIANCE * np.linalg.norm(terms)
        ]

    @cached_property
    def space(self) -> AffineSpace:
        """The same space in the variables, for the verifier. A variable's unit moves the slack by 1."""
        rows, units = self.program.rows, np.append(1.0, self._solver.units)
        groups = np.where(np.arange(len(units)) > 0, AUXILIARY, CONSTANT)
        offsets = np.abs(constants_of(rows)) * reciprocal(row_norms(rows, first=1, units=units))
        least_sizes = np.full(DECLARED, min(1.0, offsets.max()))
        return AffineSpace(units, groups, INVARIANCE, 0.0, self._equalities, rows[self._equalities], least_sizes)

    def _direction(self, gradients: np.ndarray) -> np.ndarray:
        """For each column g, the direction d that keeps the equalities and minimises |slack of d|^2 / 2 - g.d."""
        steps = self._solver.solve(gradients, np.zeros((len(self._equalities), gradients.shape[1])))
        return np.pad(steps, ((1, 0), (0, 0)))
