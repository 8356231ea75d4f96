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
    """The step that replaces the equalities by the rows of P (x - x0) = 0.

    None if these would have more than `most_entries` nonzeros, or if the typed ones seem to show every symmetry.
    """
    rows = overlapping_equalities(program)
    if not len(rows):
        return None
    typed, rest = program.rows[rows], with_empty_rows(program, rows)
    data, variables = normalise(rest), np.setdiff1d(typed.indices, 0)
    for colours in Network.of(rest, data.used, data.rows, data.columns).refinements(data.colours):
        if is_alone(colours[variables]).all():  # no symmetry of the rest moves a variable of the equalities
            return None

    # Lengths are measured in the units that the rest of the program gives the variables.
    linear = scaled(typed[:, variables], columns=1 / data.scales[variables])
    lengths = row_norms(linear)
    linear, constants = scaled(linear, 1 / lengths), constants_of(typed) / lengths
    sums = _sums_of_variables(linear)
    if (found := _row_space(sp.csr_array(linear @ sums.T), constants, most_entries)) is None:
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


def _sums_of_variables(linear: sp.csr_array) -> sp.csr_array:
    """Orthonormal rows, one for each class of proportional columns. The equalities see only that sum of a class."""
    classes = row_classes(sp.csr_array(linear.T), signed=True)
    sums = sp.csr_array(classes.matrix().T)
    return scaled(sums, 1 / row_norms(sums))


def _row_space(
    matrix: sp.csr_array, constants: np.ndarray, most_entries: float
) -> tuple[sp.csr_array, np.ndarray] | None:
    """An orthonormal basis of the row space of A, and A^+ b. None if the diagonal blocks of A are too large.

    With a block's A = U diag(s) V^T, these are the rows of V^T and V diag(1 / s) U^T b, for the s that are not zero.
    The blocks of one shape are decomposed in one call.
    """
    rows, (of_rows, of_columns) = entry_rows(matrix), _blocks(matrix)
    heights, widths = np.bincount(of_rows), np.bincount(of_columns)
    if np.maximum(heights, widths) @ widths > most_entries:
        return None
    shapes = ranks(heights * matrix.shape[1] + widths)
    row_places, column_places, numbers = map(places_in_class, (of_rows, of_columns, shapes))
    bases, solution = [], np.zeros(matrix.shape[1])
    for shape, parts in enumerate(members(shapes)):
        is_own = shapes[of_rows[rows]] == shape
        i, j = rows[is_own], matrix.indices[is_own]
        blocks = np.zeros((len(parts), heights[parts[0]], widths[parts[0]]))
        blocks[numbers[of_rows[i]], row_places[i], column_places[j]] = matrix.data[is_own]
        own_rows, own_columns = _members_of(of_rows, parts), _members_of(of_columns, parts)

        left, values, right = np.linalg.svd(blocks, full_matrices=False)
        is_kept = values > IMPLIED_EQUALITY
        weights = np.einsum("phr,ph->pr", left, constants[own_rows]) * reciprocal(values * is_kept, 0.0)
        solution[own_columns] = np.einsum("pr,prw->pw", weights, right)
        bases.append(from_dense(right[is_kept], own_columns[np.nonzero(is_kept)[0]], matrix.shape[1]))
    return sp.vstack(bases, format="csr"), solution


def _members_of(labels: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """(chosen, size): the ascending members of some classes that have one size."""
    sizes = np.bincount(labels)
    places = ranges((np.cumsum(sizes) - sizes)[chosen], sizes[chosen])
    return np.argsort(labels, kind="stable")[places].reshape(len(chosen), -1)


def _is_canonical(typed: sp.csr_array, basis: sp.csr_array, colours: np.ndarray, origin: np.ndarray) -> bool:
    """Whether the typed rows A seem to hide nothing.

    They do not if A^T A tells no more pairs of variables apart than their colours and P = `basis.T @ basis` do. This
    looks at the diagonal and at a few columns, and leaves out the variables that no symmetry moves.
    """
    # The colours take in the diagonal of P, the least solution, and the columns of P that no symmetry moves.
    colours = mix(mix(colours) + _hashed(column_norms(basis) ** 2, 1) + _hashed(np.abs(origin), 2))
    if len(fixed := np.flatnonzero(is_alone(colours))[:_SAMPLED_COLUMNS]):
        colours = mix(colours + mix(_hashed(np.abs(_gram(basis, fixed)), 3) + colours[fixed]).sum(axis=1))
    may_move = ~is_alone(colours)
    typed = scaled(typed, reciprocal(row_norms(typed, units=may_move), 0.0), may_move)

    # A pair is known by its two colours, its entry of P, and whether it lies in one block of A.
    chosen = np.random.default_rng(0).permutation(len(colours))[:_SAMPLED_COLUMNS]
    pairs = mix(colours[:, None] + mix(colours[chosen]) + _hashed(_gram(basis, chosen), 4))
    _, blocks = _blocks(typed)
    pairs += blocks[:, None] == blocks[chosen]
    return _is_function_of(column_norms(typed) ** 2, colours) and _is_function_of(_gram(typed, chosen), pairs)


def _hashed(values: np.ndarray, salt: int) -> np.ndarray:
    """Hashes that are equal where the values are, up to their error."""
    errors = np.full(values.size, INVARIANCE * np.abs(values).max())
    return mix(cluster(values.ravel(), errors), salt).reshape(values.shape)


def _is_function_of(values: np.ndarray, hashes: np.ndarray) -> bool:
    """Whether the values are equal wherever the hashes are."""
    return ranks((hashes + _hashed(values, 0)).ravel()).max() == ranks(hashes.ravel()).max()


def _gram(matrix: sp.csr_array, columns: np.ndarray) -> np.ndarray:
    """Some columns of M^T M."""
    return matrix.T @ matrix[:, columns].toarray()


def _blocks(matrix: sp.csr_array) -> list[np.ndarray]:
    """The label of the diagonal block of each row, and of each column."""
    height = matrix.shape[0]
    return np.split(components(sum(matrix.shape), entry_rows(matrix), height + matrix.indices), [height])


def _snapped(values: np.ndarray) -> np.ndarray:
    """The values, with those that differ only by rounding error made exactly equal."""
    error = SAME_COEFFICIENT * np.abs(values).max(initial=0)
    return snapped(values, np.full(len(values), error)) if error else values
