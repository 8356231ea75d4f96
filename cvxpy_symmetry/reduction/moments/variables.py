"""Triangular congruences S -> T S T^T, with the change of variables that keeps the data sparse.

Each variable x_j gives way to z_j, the first entry of the new matrices in which it occurs: its *pivot*. First means
lowest in the order of `Congruence.heights`, so the map from x to z is triangular.

Multiplied out, an entry has thousands of terms, nearly all of which cancel again. So the new matrices are computed at
random points, where most entries turn out to be a constant plus or minus one z_j. Only the others are multiplied out.
"""

from collections.abc import Callable, Mapping
from functools import partial

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import spsolve

from cvxpy_symmetry.conic.program import ConicProgram, Solution
from cvxpy_symmetry.numerics.clustering import cluster
from cvxpy_symmetry.numerics.labels import maxima
from cvxpy_symmetry.numerics.sparse import (
    column_norms,
    combined,
    entry_rows,
    from_dense,
    product,
    reciprocal,
    scaled,
    selection,
    spread,
    take_rows,
    touching,
    with_data,
)
from cvxpy_symmetry.reduction.moments.congruence import Congruence, probes_for
from cvxpy_symmetry.reduction.retyping import Retyping
from cvxpy_symmetry.tolerances import CANCELLATION

_MOST_TERMS = 30_000_000  # to multiply out: a few seconds, and a gigabyte


def in_bases(program: ConicProgram, bases: Mapping[int, sp.csr_array]) -> Retyping | None:
    """The program with T S T^T for the matrices of some PSD cones. None if too dense, or a T is not triangular."""
    spans = list(program.spans())
    maps = [Congruence(basis, spans[cone][0].packing, spans[cone][1]) for cone, basis in bases.items()]
    old = sp.vstack([program.rows, from_dense(program.objective[None])], format="csr")  # the objective is the last row
    old.eliminate_zeros()
    row_count, width = old.shape
    if (heights := _heights(maps, row_count)) is None:
        return None
    term_counts = np.zeros(row_count, dtype=int)
    for each in maps:
        term_counts[each.span] = each.term_counts

    pivots = _pivots(old, heights)
    variable_of_row = np.full(row_count, -1)
    variable_of_row[pivots[pivots >= 0]] = np.flatnonzero(pivots >= 0)
    is_pivot = variable_of_row >= 0
    leaders, signs, constants = _equal_entries(old, maps, is_pivot, term_counts)

    # A pivot is its z. The other leaders are multiplied out in x, and then rewritten in z.
    others = np.flatnonzero((leaders == np.arange(row_count)) & ~is_pivot)
    if term_counts[others].sum() > _MOST_TERMS:
        return None
    in_x = partial(_multiplied_out, old, maps)
    variable_heights = np.where(pivots >= 0, heights[pivots], 0)
    in_z = partial(_substituted, heights=variable_heights, definitions=lambda variables: in_x(pivots[variables]))
    of_leaders = selection(variable_of_row, width) + spread(in_z(in_x(others)), others, row_count)

    new = selection(leaders, row_count, signs) @ of_leaders
    new += selection(np.where(constants, 0, -1), width, constants)
    new.sort_indices()
    result = ConicProgram(new[[-1]].toarray()[0], take_rows(new, slice(-1)), program.cones)
    columns = partial(in_z, sp.eye_array(width, format="csr"))
    return Retyping(result, partial(_inverted, program, result, maps, pivots), columns, bases=bases)


def _heights(maps: list[Congruence], row_count: int) -> np.ndarray | None:
    """A positive height for each row, which is infinite if it cannot be a pivot. None if some T is not triangular.

    Larger matrices count as lower, since a localising matrix has the moments of its moment matrix.
    """
    heights, side = np.full(row_count, np.inf), max(each.packing.size for each in maps)
    for each in maps:
        if each.heights is None:
            return None
        heights[each.span] = 1 + each.heights + 2 * side * (side - each.packing.size)
    return heights


def _inverted(
    old: ConicProgram, new: ConicProgram, maps: list[Congruence], pivots: np.ndarray, solution: Solution
) -> Solution:
    """The old program's solution, from the new one's."""
    point, duals = solution.point, solution.duals
    if duals is not None:
        is_certificate = point is None  # of infeasibility, whose stationarity has no objective
        duals = _old_duals(new, maps, duals, 0.0 if is_certificate else new.objective)
    if point is not None:
        point = _old_point(old, new, maps, pivots, point)
    return Solution(solution.status, point, duals)


def _old_point(
    old: ConicProgram, new: ConicProgram, maps: list[Congruence], pivots: np.ndarray, point: np.ndarray
) -> np.ndarray:
    """The x, read from the old matrices at their pivots. T^-1 only takes means, so that loses no digits."""
    slack = new.rows @ point
    for each in maps:
        slack[each.span] = each.undone(slack[each.span])
    system = selection(pivots, len(slack)) @ old.rows + sp.diags_array(1.0 * (pivots < 0))
    return spsolve(sp.csc_array(system), np.where(pivots >= 0, slack[pivots], point), "NATURAL")


def _old_duals(new: ConicProgram, maps: list[Congruence], duals: np.ndarray, costs: np.ndarray | float) -> np.ndarray:
    """The duals with T^T Z T for each Z.

    T magnifies what they miss of A^T y = `costs`. So the entries that hold one z alone first make up for that.
    """
    is_variable = np.arange(len(new.objective)) > 0
    is_changed = np.zeros(len(duals), dtype=bool)
    for each in maps:
        is_changed[each.span] = True
    entries = scaled(new.rows, is_changed & (touching(new.rows, is_variable) == 1), is_variable)
    missing = costs - combined(duals, new.rows)
    duals = duals + entries @ (missing * reciprocal(column_norms(entries) ** 2, 0.0))
    for each in maps:
        duals[each.span] = each.adjoint(duals[each.span])
    return duals


def _multiplied_out(old: sp.csr_array, maps: list[Congruence], rows: np.ndarray) -> sp.csr_array:
    """Some rows of the new program, in the old variables."""
    unchanged, parts = rows.copy(), []
    for each in maps:
        if len(own := np.flatnonzero((rows >= each.span.start) & (rows < each.span.stop))):
            terms, unchanged[own] = each.terms(rows[own] - each.span.start), -1
            parts.append(spread(product(terms, take_rows(old, each.span)), own, len(rows)))
    return sum(parts, selection(unchanged, old.shape[0]) @ old)


def _pivots(rows: sp.csr_array, heights: np.ndarray) -> np.ndarray:
    """For each variable, a lowest entry that holds it and whose other variables all occur lower, or else -1."""
    owners, width = entry_rows(rows), rows.shape[1]
    lowest = -maxima(rows.indices, -heights[owners], width, -np.inf)
    is_new = (heights[owners] == lowest[rows.indices]) & np.isfinite(heights[owners]) & (rows.indices > 0)
    owners, variables = owners[is_new], rows.indices[is_new]
    is_alone = np.bincount(owners)[owners] == 1
    pivots = np.full(width, -1)
    pivots[variables[is_alone]] = owners[is_alone]
    return pivots


def _equal_entries(
    old: sp.csr_array, maps: list[Congruence], is_pivot: np.ndarray, term_counts: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Leaders, signs and constants: new row i is `signs[i]` times new row `leaders[i]`, plus `constants[i]`.

    A class is led by its pivot, or else by its entry with the fewest terms. A constant row has the leader -1.
    """
    rows, probes = np.arange(len(term_counts)), probes_for(old, maps)
    values, noise = np.zeros((2, 3, len(rows)))
    for each in maps:
        points = each.sampled(old, probes)
        values[:, each.span], noise[:, each.span] = points.values.T, points.noise.T
    (constants, first, second), (constant_errors, errors, _) = values, noise

    # Classes come from the first direction, and the second confirms them.
    entries, leaders = np.flatnonzero(term_counts), rows.copy()
    labels = cluster(np.abs(first[entries]), errors[entries])
    leaders[entries] = _cheapest(labels, entries, (term_counts * ~is_pivot)[entries])
    signs = np.where((first < 0) == (first[leaders] < 0), 1.0, -1.0)
    stands_alone = is_pivot | (np.abs(second - signs * second[leaders]) > errors + errors[leaders])
    leaders[stands_alone], signs[stands_alone] = rows[stands_alone], 1

    is_constant = (term_counts > 0) & ~is_pivot & (np.maximum(np.abs(first), np.abs(second)) <= errors)
    is_constant |= is_constant[leaders]
    signs[is_constant] = 0
    constants = constants - signs * constants[leaders]
    constants[np.abs(constants) <= constant_errors + np.abs(signs) * constant_errors[leaders]] = 0
    return np.where(is_constant, -1, leaders), signs, constants


def _cheapest(labels: np.ndarray, rows: np.ndarray, costs: np.ndarray) -> np.ndarray:
    """For each of these ascending rows, the first one with its label and the least cost."""
    base = rows[-1] + 1
    keys = np.full(labels.max() + 1, np.iinfo(int).max)
    np.minimum.at(keys, labels, costs * base + rows)
    return keys[labels] % base


def _substituted(
    rows: sp.csr_array, heights: np.ndarray, definitions: Callable[[np.ndarray], sp.csr_array]
) -> sp.csr_array:
    """Rows in x as rows in z, by back substitution. `definitions` gives some z in terms of x; at height 0, z = x."""
    result, moduli = sp.csr_array(rows.shape), abs(rows)
    while height := heights[rows.indices].max(initial=0):
        variables = np.unique(rows.indices[heights[rows.indices] == height])
        own = definitions(variables)
        factors = scaled(rows[:, variables], columns=1 / own[:, variables].diagonal())
        result += factors @ selection(variables, len(heights))
        rows, moduli = rows - factors @ own, moduli + abs(factors) @ abs(own)
        rows = sp.csr_array(rows.multiply(abs(rows) > CANCELLATION * moduli))
        rows = with_data(rows, rows.data * (heights[rows.indices] < height))
    return result + rows
