"""Equalities in a form that depends on their row space alone, and that every symmetry of this space permutes.

With the orthogonal projector P on the row space and any solution x0, they are the distinct rows of P (x - x0) = 0.
These are dense and dependent, so they are for the search and not for a solver.
"""

import numpy as np
import scipy.sparse as sp

from cvxpy_symmetry.conic.program import ConicProgram
from cvxpy_symmetry.conic.steps import Step
from cvxpy_symmetry.numerics.clustering import cluster, snapped
from cvxpy_symmetry.numerics.hashing import mix
from cvxpy_symmetry.numerics.labels import is_alone, members, places_in_class, ranges, ranks
from cvxpy_symmetry.numerics.least_squares import LeastSquares
from cvxpy_symmetry.numerics.orbits import components
from cvxpy_symmetry.numerics.points import row_classes
from cvxpy_symmetry.numerics.rounding import drop_below
from cvxpy_symmetry.numerics.sparse import (
    column_norms,
    constants_of,
    entry_rows,
    from_dense,
    reciprocal,
    row_norms,
    scaled,
    selection,
    with_data,
)
from cvxpy_symmetry.reduction.detection.normalise import normalise
from cvxpy_symmetry.reduction.hidden.equalities import overlapping_equalities, with_empty_rows, with_equalities
from cvxpy_symmetry.reduction.hidden.network import Network
from cvxpy_symmetry.tolerances import IMPLIED_EQUALITY, INVARIANCE, SAME_COEFFICIENT

_SAMPLED_COLUMNS = 4


def with_canonical_equalities(program: ConicProgram, most_entries: float) -> Step | None:
    """None if they would have more nonzeros than this, or if the typed ones seem to show every symmetry."""
    rows = overlapping_equalities(program)
    if not len(rows):
        return None
    typed, rest = program.rows[rows], with_empty_rows(program, rows)
    # Lengths are measured in the units that the rest of the program gives the variables.
    data, variables = normalise(rest), np.setdiff1d(typed.indices, 0)
    for colours in Network.of(rest, data.used, data.rows, data.columns).refinements(data.colours):
        if is_alone(colours[variables]).all():
            return None
    linear = scaled(typed[:, variables], columns=1 / data.scales[variables])
    lengths = row_norms(linear)
    linear, constants = scaled(linear, 1 / lengths), constants_of(typed) / lengths

    # Variables that occur only in one sum count as one. The rows of `sums` are orthonormal.
    classes = row_classes(sp.csr_array(linear.T), signed=True)
    sums = sp.csr_array(classes.matrix().T)
    sums = scaled(sums, 1 / row_norms(sums))
    short = sp.csr_array(linear @ sums.T)
    if (found := _row_space(short, constants, most_entries)) is None:
        return None
    basis, offsets = found
    if _is_canonical(linear, sp.csr_array(basis @ sums), colours[variables], offsets @ sums):
        return None

    projector = drop_below(sp.csr_array(basis.T @ basis), SAME_COEFFICIENT)
    if np.diff(sums.indptr)[projector.indices].sum() > most_entries:
        return None
    projector, width = with_data(projector, _snapped(projector.data)), len(program.objective)
    new = scaled(projector @ sums, columns=data.scales[variables]) @ selection(variables, width)
    new = sp.csr_array(new + selection(np.zeros(len(offsets), int), width, _snapped(offsets)))
    return with_equalities(program, rows, new, lambda vector: LeastSquares(typed).combine(vector[:, None])[:, 0])


def _row_space(
    matrix: sp.csr_array, constants: np.ndarray, most_entries: float
) -> tuple[sp.csr_array, np.ndarray] | None:
    """An orthonormal basis of the row space of A, and A^+ b. None if the blocks of A are too large.

    The blocks of one shape are decomposed together.
    """
    rows, (of_rows, of_columns) = entry_rows(matrix), _blocks(matrix)
    heights, widths = np.bincount(of_rows), np.bincount(of_columns)
    if np.maximum(heights, widths) @ widths > most_entries:
        return None
    shapes, bases, solution = ranks(heights * matrix.shape[1] + widths), [], np.zeros(matrix.shape[1])
    row_places, column_places, numbers = map(places_in_class, (of_rows, of_columns, shapes))
    for shape, parts in enumerate(members(shapes)):
        blocks, is_own = np.zeros((len(parts), heights[parts[0]], widths[parts[0]])), shapes[of_rows[rows]] == shape
        at = numbers[of_rows[rows[is_own]]], row_places[rows[is_own]], column_places[matrix.indices[is_own]]
        blocks[at] = matrix.data[is_own]
        own_rows, own_columns = (
            np.argsort(labels, kind="stable")[ranges((np.cumsum(sizes) - sizes)[parts], sizes[parts])].reshape(
                len(parts), -1
            )
            for labels, sizes in ((of_rows, heights), (of_columns, widths))
        )
        left, values, right = np.linalg.svd(blocks, full_matrices=False)
        is_kept = values > IMPLIED_EQUALITY
        weights = np.einsum("phr,ph->pr", left, constants[own_rows]) * reciprocal(values * is_kept, 0.0)
        solution[own_columns] = np.einsum("pr,prw->pw", weights, right)
        bases.append(from_dense(right[is_kept], own_columns[np.nonzero(is_kept)[0]], matrix.shape[1]))
    return sp.vstack(bases, format="csr"), solution


def _is_canonical(typed: sp.csr_array, basis: sp.csr_array, colours: np.ndarray, origin: np.ndarray) -> bool:
    """Whether A^T A, for the typed rows A, tells no more pairs of variables apart than P and their colours do.

    This looks at the diagonal and at a few columns, and leaves out the variables that no symmetry moves.
    """

    def hashed(values: np.ndarray, salt: int) -> np.ndarray:
        errors = np.full(values.size, INVARIANCE * np.abs(values).max())
        return mix(cluster(values.ravel(), errors), salt).reshape(values.shape)

    def follows(values: np.ndarray, known: np.ndarray) -> bool:
        return ranks((known + hashed(values, 0)).ravel()).max() == ranks(known.ravel()).max()

    def columns(matrix: sp.csr_array, chosen: np.ndarray) -> np.ndarray:
        return matrix.T @ matrix[:, chosen].toarray()

    # The colours take in the diagonal of P, the least solution, and the columns of P that no symmetry moves.
    colours = mix(mix(colours) + hashed(column_norms(basis) ** 2, 1) + hashed(np.abs(origin), 2))
    if len(fixed := np.flatnonzero(is_alone(colours))[:_SAMPLED_COLUMNS]):
        colours = mix(colours + mix(hashed(np.abs(columns(basis, fixed)), 3) + colours[fixed]).sum(axis=1))
    typed = scaled(typed, reciprocal(row_norms(typed, units=~is_alone(colours)), 0.0), ~is_alone(colours))
    chosen = np.random.default_rng(0).permutation(len(colours))[:_SAMPLED_COLUMNS]
    pairs = mix(colours[:, None] + mix(colours[chosen]) + hashed(columns(basis, chosen), 4))
    blocks = _blocks(typed)[1]
    pairs += blocks[:, None] == blocks[chosen]
    return follows(column_norms(typed) ** 2, colours) and follows(columns(typed, chosen), pairs)


def _blocks(matrix: sp.csr_array) -> list[np.ndarray]:
    """The label of the diagonal block of each row, and of each column."""
    height = matrix.shape[0]
    return np.split(components(sum(matrix.shape), entry_rows(matrix), height + matrix.indices), [height])


def _snapped(values: np.ndarray) -> np.ndarray:
    error = SAME_COEFFICIENT * np.abs(values).max(initial=0)
    return snapped(values, np.full(len(values), error)) if error else values
