"""The diagonal congruence D S D of the PSD cones that undoes the scales in which they were typed.

Scales spread from the constants and the objective to all indices, variables and other cones, by a rule that depends on
no order and no sign. The scaled coefficients are then the same however the program was scaled.
"""

import numpy as np

from cvxpy_symmetry.conic.program import ConicProgram
from cvxpy_symmetry.conic.steps import with_scaled_rows
from cvxpy_symmetry.numerics.labels import maxima, ranges
from cvxpy_symmetry.reduction.detection.normalise import centred_data
from cvxpy_symmetry.reduction.hidden.equalities import overlapping_equalities, with_empty_rows
from cvxpy_symmetry.reduction.hidden.network import Network, psd_sides
from cvxpy_symmetry.reduction.retyping import Retyping, with_bases
from cvxpy_symmetry.tolerances import SAME_COEFFICIENT

_STEPS = 32  # each adds rounding error


def unscaled(program: ConicProgram) -> Retyping | None:
    """Only indices that look alike are scaled against each other. None if all those have one scale already."""
    return _unscaled(program, program)


def unscaled_despite_equalities(program: ConicProgram) -> Retyping | None:
    """The same without reading the equalities whose basis is arbitrary, if there are any."""
    rows = overlapping_equalities(program)
    return _unscaled(program, with_empty_rows(program, rows)) if len(rows) else None


def _unscaled(program: ConicProgram, read: ConicProgram) -> Retyping | None:
    sides = psd_sides(program)
    if sides.sum() < 2 or _has_one_constant_diagonal(program, sides):
        return None
    data = centred_data(read)
    network = Network.of(program, data.used, data.rows, data.columns)
    is_anchor = np.zeros(len(network.colours), dtype=bool)
    is_anchor[network.ends[0, data.used.is_rigid[data.rows]]] = is_anchor[0] = True
    is_anchor[network.indices] = False
    scales = _spread(network.ends, np.abs(data.values), is_anchor, len(program.objective))
    own = factors = scales[network.indices]
    if own.min() >= (1 - SAME_COEFFICIENT) * own.max():
        return None
    for labels in network.refinements(data.colours(scales[network.ends].prod(axis=0))):
        alike = labels[network.indices]
        factors = maxima(alike, own, len(labels))[alike] / own
        if factors.max() <= 1 + SAME_COEFFICIENT:
            return None
    return _congruence(program, np.split(factors, np.cumsum(sides)[:-1]))


def _has_one_constant_diagonal(program: ConicProgram, sides: np.ndarray) -> bool:
    places, lengths = ranges(0, sides), np.repeat(sides, sides)
    diagonal = program.rows[np.repeat(program.starts[:-1], sides) + places * (2 * lengths - places + 1) // 2]
    return diagonal.nnz == len(places) and not diagonal.indices.any() and not np.ptp(diagonal.data)


def _spread(ends: np.ndarray, moduli: np.ndarray, is_anchor: np.ndarray, width: int) -> np.ndarray:
    """A divisor for each node, which makes 1 its largest coefficient among those whose other nodes had theirs before.

    The anchors have 1. Where nothing more is reached, the variables that are left get 1 too.
    """
    scales = is_anchor.astype(float)
    for _ in range(_STEPS):
        known = scales[ends]
        is_open = known == 0
        is_square = is_open[0] & (ends[0] == ends[1])
        counts = is_open.sum(axis=0, dtype=np.int8) - is_square
        last = np.flatnonzero(counts == 1)
        if not len(last) and scales[:width].all():
            break
        if not len(last):
            scales[:width][scales[:width] == 0] = 1
        missing = moduli[last] / (known[:, last] + is_open[:, last]).prod(axis=0)
        nodes = (ends[:, last] * is_open[:, last]).max(axis=0)
        np.maximum.at(scales, nodes, np.where(is_square[last], np.sqrt(missing), missing))
        waiting = np.flatnonzero(counts > 1)
        ends, moduli = ends.take(waiting, axis=1), moduli[waiting]
    return scales + (scales == 0)


def _congruence(program: ConicProgram, diagonals: list[np.ndarray]) -> Retyping:
    factors = np.ones(program.rows.shape[0])
    for (cone, span), diagonal in zip(program.spans(), diagonals, strict=True):
        if (diagonal != 1).any():
            factors[span] = diagonal[np.array(cone.packing.positions)].prod(axis=0)
    return with_bases(with_scaled_rows(program, factors))
