"""The diagonal congruence D S D of the PSD cones that undoes the scales in which they were typed.

Scales spread from the constants and the objective to all indices, variables and other cones, by a rule that depends on
no order and no sign. The scaled coefficients are then the same however the program was scaled.
"""

import numpy as np
import scipy.sparse as sp

from cvxpy_symmetry.conic.program import ConicProgram
from cvxpy_symmetry.conic.steps import with_scaled_rows
from cvxpy_symmetry.numerics.labels import maxima, ranges
from cvxpy_symmetry.numerics.sparse import entry_rows, reciprocal
from cvxpy_symmetry.reduction.detection.normalise import centred_data
from cvxpy_symmetry.reduction.hidden.equalities import overlapping_equalities, with_empty_rows
from cvxpy_symmetry.reduction.hidden.network import Network, psd_sides
from cvxpy_symmetry.reduction.moments.centring import centred
from cvxpy_symmetry.reduction.retyping import Retyping, with_bases
from cvxpy_symmetry.tolerances import ROUNDING, SAME_COEFFICIENT

_STEPS = 32  # each adds rounding error


def unscaled(program: ConicProgram) -> Retyping | None:
    """The congruence that gives one scale to the indices that look alike. None if they have one already."""
    return _unscaled(program, program)


def unscaled_despite_equalities(program: ConicProgram) -> Retyping | None:
    """Like `unscaled`, without reading the equalities whose basis is arbitrary. None if there are no such."""
    rows = overlapping_equalities(program)
    return _unscaled(program, with_empty_rows(program, rows)) if len(rows) else None


def unscaled_moments(program: ConicProgram) -> Retyping | None:
    """The congruence that makes each diagonal coefficient 1. None unless only that lets a moment matrix be centred.

    Moment matrices in projectors are recognised by their equal entries, which other scales hide.
    """
    diagonal = _diagonal(program, psd_sides(program))
    has_single_terms = diagonal.nnz and (np.diff(diagonal.indptr) == 1).all()
    if not has_single_terms or not 0 < diagonal.data.min() < diagonal.data.max():
        return None
    step = _congruence(program, diagonal.data**-0.5)
    rows = step.program.rows
    is_unit = np.abs(np.abs(rows.data) - 1) <= ROUNDING
    rows.data[is_unit] = np.sign(rows.data[is_unit])  # recognition compares entries exactly
    return step if centred(step.program) and not centred(program) else None


def _unscaled(program: ConicProgram, read: ConicProgram) -> Retyping | None:
    """`unscaled`, with the scales that the coefficients of `read` give."""
    sides = psd_sides(program)
    diagonal = _diagonal(program, sides)
    is_one_constant = diagonal.nnz == sides.sum() and not diagonal.indices.any() and len(np.unique(diagonal.data)) == 1
    if sides.sum() < 2 or is_one_constant:
        return None

    # Scales spread from what cannot be rescaled: the constant, the objective, and matrix cones that are not PSD.
    data = centred_data(read)
    network = Network.of(program, data.used, data.rows, data.columns)
    is_anchor = np.zeros(len(network.colours), dtype=bool)
    is_anchor[0] = True
    is_anchor[network.ends[0, data.used.is_rigid[data.rows]]] = True
    is_anchor[network.indices] = False
    scales = _spread(network.ends, np.abs(data.values), is_anchor, len(program.objective))
    of_indices = scales[network.indices]
    if of_indices.min() >= (1 - SAME_COEFFICIENT) * of_indices.max():
        return None

    # Each index is scaled up to the largest of those that a symmetry might exchange it with.
    for labels in network.refinements(data.colours(scales[network.ends].prod(axis=0))):
        alike = labels[network.indices]
        factors = maxima(alike, of_indices, len(labels))[alike] / of_indices
        if factors.max() <= 1 + SAME_COEFFICIENT:
            return None

    cones = np.repeat(np.arange(len(sides)), sides)
    varies_within_a_cone = (factors * (1 + SAME_COEFFICIENT) < maxima(cones, factors, len(sides))[cones]).any()
    if varies_within_a_cone:  # a unitary symmetry between unlike indices most likely shows at a diagonal of 1
        largest = factors**2 * maxima(entry_rows(diagonal), np.abs(diagonal.data), len(factors))
        factors *= np.sqrt(reciprocal(maxima(alike, largest, len(labels))))[alike]
    return _congruence(program, factors)


def _diagonal(program: ConicProgram, sides: np.ndarray) -> sp.csr_array:
    """The rows of the diagonal entries of all PSD cones."""
    index, side = ranges(0, sides), np.repeat(sides, sides)
    places = index * (2 * side - index + 1) // 2  # `Packing.diagonal`, for all cones at once
    return program.rows[np.repeat(program.starts[:-1], sides) + places]


def _spread(ends: np.ndarray, moduli: np.ndarray, is_anchor: np.ndarray, width: int) -> np.ndarray:
    """A scale for each node. A coefficient is to be divided by the product of the scales of its three `ends`.

    The anchors have 1. In each step, a node gets the scale that makes 1 the largest of the coefficients in which it is
    the last without a scale. Where nothing more is reached, the variables that are left get 1 too.
    """
    scales = is_anchor.astype(float)  # 0 while unknown
    for _ in range(_STEPS):
        known = scales[ends]
        is_unknown = known == 0
        is_square = is_unknown[0] & (ends[0] == ends[1])
        unknown_nodes = is_unknown.sum(axis=0, dtype=np.int8) - is_square
        ready = np.flatnonzero(unknown_nodes == 1)
        if not len(ready):
            if scales[:width].all():
                break
            scales[:width][scales[:width] == 0] = 1
        quotients = moduli[ready] / (known[:, ready] + is_unknown[:, ready]).prod(axis=0)
        nodes = (ends[:, ready] * is_unknown[:, ready]).max(axis=0)
        np.maximum.at(scales, nodes, np.where(is_square[ready], np.sqrt(quotients), quotients))
        waiting = np.flatnonzero(unknown_nodes > 1)
        ends, moduli = ends.take(waiting, axis=1), moduli[waiting]
    return scales + (scales == 0)


def _congruence(program: ConicProgram, of_indices: np.ndarray) -> Retyping:
    """The step S -> D S D, where D has these factors for the indices of all PSD cones."""
    factors, diagonals = np.ones(program.rows.shape[0]), np.split(of_indices, np.cumsum(psd_sides(program))[:-1])
    for (cone, span), diagonal in zip(program.spans(), diagonals, strict=True):
        if (diagonal != 1).any():
            factors[span] = diagonal[np.array(cone.packing.positions)].prod(axis=0)
    return with_bases(with_scaled_rows(program, factors))
