"""Scales for rows and auxiliary variables that are constant on orbits, however the user scaled or repeated the rows.

A cone is first measured by its part in the determined variables, at invariant points. From there scales spread one
layer at a time, from cones to their auxiliary variables and back. No step can tell two members of an orbit apart.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from cvxpy_symmetry.numerics.labels import maxima
from cvxpy_symmetry.numerics.points import Points
from cvxpy_symmetry.numerics.sparse import entry_rows, reciprocal, row_norms, selection
from cvxpy_symmetry.reduction.propose.averaging import Averaging
from cvxpy_symmetry.reduction.propose.families import Family
from cvxpy_symmetry.tolerances import BIG_M, CANCELLATION

_LAYERS = 100
_COARSE_BITS = 10


@dataclass(frozen=True, eq=False)
class Metric:
    """The squared length of a slack s is the sum of `counts * (scales * s)**2`."""

    scales: np.ndarray  # for each row; one value in each cone, and 0 for an equality
    counts: np.ndarray  # for each row; 2 off a matrix's diagonal, and shared among the repeats of a cone
    units: np.ndarray  # for each variable, a typical size


@dataclass(frozen=True, eq=False)
class InvariantSample:
    """Random directions, their averages, and the slack along these with the auxiliary variables at zero."""

    directions: np.ndarray
    averages: np.ndarray
    slack: Points
    tolerance: float


def layered_metric(
    rows: sp.csr_array,
    averaging: Averaging,
    families: Sequence[Family],
    shares: np.ndarray,
    sample: InvariantSample | None,
) -> Metric:
    """Measure a program whose last row is the objective. Constants play no part: variables may have any origin.

    `shares` is 1 over the number of repeats of each row's cone. Without a sample, only the magnitudes are right.
    """
    cone_of, counts, total = np.full(rows.shape[0], -1), np.ones(rows.shape[0]), 2
    cone_of[averaging.rows], cone_of[-1] = 0, 1
    for action in averaging.actions:
        counts[action.rows] = action.algebra.packing.weights
    for family in families:
        cone_of[family.rows] = total + np.arange(len(family.rows))[:, None]
        total += len(family.rows)
        if family.cone.is_matrix:
            counts[family.cone.matrices_in(family.rows)] = family.cone.packing.weights
    squares = sp.csr_array(selection(cone_of, total, counts).T @ rows.power(2))
    cone_shares = np.ones(total + 1)
    cone_shares[cone_of] = shares

    variances = reciprocal(squares[[0]].toarray()[0]) * averaging.determined
    variances[0] = 0
    sizes = squares @ variances
    sizes[sizes <= CANCELLATION**2 * (squares @ ~averaging.determined)] = 0
    if sample:
        # These sizes are constant on orbits if the group is orthogonal in these variables, which is when averaging
        # is self-adjoint. Ratios at invariant points always are, unless the cone vanishes there.
        pairing = sample.directions.T @ (reciprocal(variances, 0.0)[:, None] * sample.averages)
        is_orthogonal = np.abs(pairing - pairing.T).max() <= sample.tolerance * np.count_nonzero(variances)
        for family in families:
            members, classes = cone_of[family.rows[:, 0]], family.classes(sample.slack)
            totals = classes.totals(sizes[members] * reciprocal(classes.ratios**2))
            mean = totals / classes.totals(np.ones(len(members)))
            sizes[members] = np.where(classes.labels < 0, is_orthogonal * sizes[members], classes.ratios**2 * mean)
    of_objective, sizes[:2] = sizes[1:2].copy(), (1, 0)

    # Squared scales, 0 while unknown. The objective is alone in its orbit and comes last.
    auxiliary = ~averaging.determined
    squares, cones, columns = squares[:, auxiliary], reciprocal(sizes, 0.0), np.zeros(np.count_nonzero(auxiliary))
    for _ in range(_LAYERS):
        known = np.count_nonzero(cones)
        columns = np.where(columns > 0, columns, reciprocal(squares.T @ (cones * cone_shares[:-1]), 0.0))
        cones = np.where(cones > 0, cones, reciprocal(squares @ columns, 0.0))
        cones[1] = 0
        if np.count_nonzero(cones) == known:
            break
    columns = np.where(columns > 0, columns, _units_from_equalities(rows, averaging, cone_of < 0)[auxiliary] ** 2)
    cones = np.where(cones > 0, cones, reciprocal(squares @ columns))
    # A small weight on an auxiliary variable must not magnify the rounding error of the objective's other terms.
    cones[1] = min(cones[1], BIG_M**2 * reciprocal(of_objective, np.inf)[0])
    units = averaging.units.copy()
    units[auxiliary] = np.sqrt(columns)
    return Metric(np.sqrt(np.append(cones, 0.0))[cone_of], counts * shares, units)


def _units_from_equalities(rows: sp.csr_array, averaging: Averaging, is_equality: np.ndarray) -> np.ndarray:
    """The size at which a variable matches the determined ones in an equality, or 1.

    The group need not permute the equalities, so this is rounded so coarsely that an orbit still has one unit.
    """
    equalities = rows[is_equality]
    beside = row_norms(equalities, first=1, units=averaging.units * averaging.determined)[entry_rows(equalities)]
    inverses = maxima(equalities.indices, np.abs(equalities.data) * reciprocal(beside, 0.0), rows.shape[1])
    return 2.0 ** (-_COARSE_BITS * np.trunc(np.log2(inverses + (inverses == 0)) / _COARSE_BITS))
