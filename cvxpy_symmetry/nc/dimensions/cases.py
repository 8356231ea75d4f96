"""The relaxation for one choice of ranks, as a CVXPY problem."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import cvxpy as cp
import numpy as np

from cvxpy_symmetry.nc.dimensions.span import InvariantMatrices, SampledSpan
from cvxpy_symmetry.nc.formulation import Formulation
from cvxpy_symmetry.nc.moments.builder import Moments
from cvxpy_symmetry.numerics.rounding import drop_below
from cvxpy_symmetry.plugin.reduced import Reduced, reduce
from cvxpy_symmetry.tolerances import ROUNDING_OF_SAMPLES


@dataclass(frozen=True, eq=False)
class InvariantPoint:
    """Moment matrices, by their coordinates."""

    matrices: InvariantMatrices
    coordinates: np.ndarray

    def unknowns(self, moments: Moments, state: int) -> np.ndarray:
        return self.matrices.unknowns(moments, state, self.coordinates[None])[:, 0]


class Case:
    """The user's problem, with the moments in a sampled span and with the blocks in place of the moment matrices.

    Attributes:
        choice: The ranks.
        span: That of their strategies.
    """

    def __init__(self, choice: np.ndarray, sample: Callable[[], SampledSpan], formulation: Formulation) -> None:
        self.choice, self._sample, self._formulation = choice, sample, formulation

    @cached_property
    def span(self) -> SampledSpan:
        return self._sample()

    @cached_property
    def coefficients(self) -> cp.Variable:
        return cp.Variable(len(self.span.points) - 1, name="coefficients")

    @cached_property
    def problem(self) -> cp.Problem:
        model, span = self._formulation.model, self.span
        unknowns = [span.matrices.unknowns(each, state, span.points) for state, each in enumerate(model.moments)]
        values = model.values_from(unknowns)
        drop_below(values, ROUNDING_OF_SAMPLES * np.abs(values).max(initial=0))
        constraints = [model.variable == self._affine(values)] if model.variable.size else []
        constraints += [self._positive(block) for block in span.blocks if block[1:].any()]
        return cp.Problem(model.own.objective, [*self._formulation.further_constraints(), *constraints])

    @cached_property
    def reduced(self) -> Reduced:
        return reduce(self.problem, None)

    @property
    def block_sizes(self) -> Sequence[int]:
        return sorted((block.shape[1] for block in self.span.blocks), reverse=True)

    def solution(self) -> InvariantPoint | None:
        """That of the last solve, if it found one."""
        if self.problem.status not in cp.settings.SOLUTION_PRESENT:
            return None
        coefficients = self.coefficients.value if self.coefficients.size else []
        return InvariantPoint(self.span.matrices, np.append(1, coefficients) @ self.span.points)

    def _affine(self, columns: np.ndarray) -> cp.Expression:
        return columns[:, 0] + (columns[:, 1:] @ self.coefficients if self.coefficients.size else cp.Constant(0))

    def _positive(self, block: np.ndarray) -> cp.Constraint:
        side, columns = block.shape[1], block.reshape(len(block), -1).T
        if side == 1:
            return self._affine(columns.real) >= 0
        return cp.reshape(self._affine(columns), (side, side), order="C") >> 0
