"""The variables whose slacks lie in the closure, as a proposal."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from cvxpy_symmetry.conic.program import Kind
from cvxpy_symmetry.numerics.points import DIRECTIONS, Points
from cvxpy_symmetry.numerics.saddle_point import SaddlePoint
from cvxpy_symmetry.numerics.spans import Span, class_span, sampled_span
from cvxpy_symmetry.numerics.sparse import from_dense, reciprocal, row_norms, scaled
from cvxpy_symmetry.reduction.closure.slacks import Slacks
from cvxpy_symmetry.reduction.closure.subalgebra import Subalgebra
from cvxpy_symmetry.reduction.deadline import Deadline
from cvxpy_symmetry.reduction.proposal import Proposal, Subspace

_SECONDS_PER_DENSE_ENTRY = 1e-6  # of the subspace's basis and of its slacks, all the way to the reduced program


def proposals(algebra: Subalgebra, deadline: Deadline) -> Iterator[Proposal]:
    """Up to two proposals for the points whose slacks lie in the algebra, the sparser one first.

    The first only ties variables that are multiples of each other. The second has a dense basis of all such points.
    """
    slacks, draw = algebra.growth.slacks, _Directions(algebra, deadline)
    space = replace(slacks.space, equality_rows=algebra.step.program.rows_of(Kind.ZERO))
    points = np.hstack([slacks.origin, draw(DIRECTIONS)])
    errors = space.tolerance * space.units[:, None] * space.sizes(points)[space.groups]
    sample = Points(points, errors)

    multiples = class_span(sample)
    coordinates = space.units[multiples.leaders] * algebra.growth.rng.standard_normal(len(multiples.leaders))
    if algebra.holds(multiples.basis @ coordinates[:, None]):
        yield Proposal(space, _subspace(slacks, multiples, sample, deadline), algebra.cones)

    span = sampled_span(multiples, draw, space.units, space.tolerance)
    if len(span.leaders) < len(multiples.leaders):
        yield Proposal(space, _subspace(slacks, span, sample, deadline), algebra.cones)


class _Directions:
    """Random directions whose slacks lie in the algebra. The vectors under a norm in each batch feed the next."""

    def __init__(self, algebra: Subalgebra, deadline: Deadline) -> None:
        self._algebra, self._slacks, self._deadline, self._drawn = algebra, algebra.growth.slacks, deadline, 0
        self._seen = self._grown = np.column_stack([algebra.growth.mixture() for _ in range(DIRECTIONS)])

    def __call__(self, count: int) -> np.ndarray:
        self._drawn += count
        self._deadline.check(_SECONDS_PER_DENSE_ENTRY * self._drawn * sum(self._slacks.program.rows.shape))
        directions = self._slacks.nearest(self._algebra.random_elements(count, self._seen))
        self._seen = np.hstack([self._grown, self._slacks.of(directions)])
        return directions


def _subspace(slacks: Slacks, span: Span, sample: Points, deadline: Deadline) -> Subspace:
    """The span, moved to the origin X0, with the projection that takes a point to the one whose slack is nearest.

    The equalities count as rows of unit length, so that they decide the variables that occur in no cone.
    """
    rows, units = slacks.program.rows, slacks.space.units
    lengths = np.where(slacks.lengths > 0, slacks.lengths, reciprocal(row_norms(rows, first=1, units=units)))
    offset, rows = span.offset(sample[:, :1]), scaled(rows, lengths)
    effects = sp.csr_array(rows @ span.basis)
    solver = SaddlePoint(effects, effects[:0], deadline.check)

    def coordinates(points: np.ndarray) -> np.ndarray:
        steps = np.zeros((effects.shape[1], points.shape[1]))
        for _ in range(2):  # the normal equations lose digits, which the second pass brings back
            missing = rows @ (points - offset @ points[:1]) - effects @ steps
            steps += solver.solve(effects.T @ missing, steps[:0])
        return np.vstack([points[:1], steps])

    basis = sp.hstack([from_dense(offset), span.basis], format="csr")
    return Subspace(basis, coordinates, np.append(0.0, units[span.leaders]), basis.shape[1])
