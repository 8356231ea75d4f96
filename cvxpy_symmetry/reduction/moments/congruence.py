"""Triangular congruences S -> T S T^T, with the change of variables that keeps the data sparse.

Each variable x_j gives way to z_j, the first entry of the new matrices in which it occurs. That is a triangular map.
Multiplied out, an entry has thousands of terms, nearly all of which cancel again. So the new matrices are computed at
random points, where most entries turn out to be a constant plus or minus one z_j. Only the others are multiplied out.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import spsolve

from cvxpy_symmetry.conic.packing import Packing
from cvxpy_symmetry.conic.program import ConicProgram, Solution
from cvxpy_symmetry.numerics.clustering import cluster
from cvxpy_symmetry.numerics.labels import maxima, ranks
from cvxpy_symmetry.numerics.points import Points
from cvxpy_symmetry.numerics.sparse import (
    entry_rows,
    from_dense,
    product,
    reciprocal,
    scaled,
    selection,
    spread,
    take_rows,
    with_data,
)
from cvxpy_symmetry.numerics.words import branches
from cvxpy_symmetry.reduction.retyping import Retyping, inverse
from cvxpy_symmetry.tolerances import CANCELLATION

_MOST_TERMS = 30_000_000  # to multiply out: a few seconds, and a gigabyte


@dataclass(frozen=True, eq=False)
class Congruence:
    """S -> T S T^T for a real T, on the packed matrix in the rows `span` of a program."""

    basis: sp.csr_array
    packing: Packing
    span: slice

    @cached_property
    def target(self) -> Packing:
        return Packing(self.basis.shape[0], self.packing.hermitian)

    def of(self, packed: np.ndarray) -> np.ndarray:
        return self.target.pack(_conjugated(self.basis, self.packing.unpack(packed)))

    def sampled(self, rows: sp.csr_array, probes: np.ndarray) -> Points:
        """The new entries at the `probes_for` a program with these rows, with their rounding errors."""
        rows = take_rows(rows, self.span)
        sizes = abs(rows) @ np.column_stack([probes[:, 0], np.abs(probes[:, 1:]).max(axis=1)])
        moduli = [_conjugated(abs(self.basis), np.abs(self.packing.unpack(packed))) for packed in sizes.T]
        constant, linear = (CANCELLATION * matrix[self.target.positions] for matrix in moduli)
        return Points(
            np.column_stack(list(map(self.of, (rows @ probes).T))), np.column_stack([constant, linear, linear])
        )

    def undone(self, packed: np.ndarray) -> np.ndarray:
        return self.packing.pack(_conjugated(inverse(self.basis), self.packing.unpack(packed)))

    def adjoint(self, dual: np.ndarray) -> np.ndarray:
        weights = self.packing.weights
        return weights * self.packing.pack(_conjugated(self.basis.T, self.packing.unpack(dual / weights)))

    def terms(self, entries: np.ndarray) -> sp.csr_array:
        """Some of the new packed entries in terms of all the old ones."""
        packing, (rows, cols) = self.packing, self.target.positions
        first, p, left = branches(self.basis, rows[entries])
        second, q, right = branches(self.basis, cols[entries][first])
        owners, p, values = first[second], p[second], left[second] * right
        places = packing.real_index(p, q)
        if packing.hermitian:
            is_imaginary = entries[owners] >= self.target.real_length
            places = np.where(is_imaginary & (p != q), packing.imaginary_index(p, q), places)
            values *= np.where(is_imaginary, np.sign(q - p), 1)
        starts = np.searchsorted(owners, np.arange(len(entries) + 1))
        return sp.csr_array((values, places, starts), (len(entries), packing.length))

    @property
    def term_counts(self) -> np.ndarray:
        return np.multiply(*np.diff(self.basis.indptr)[np.array(self.packing.positions)], dtype=float)

    @cached_property
    def heights(self) -> np.ndarray | None:
        """A number for each entry, above those of the other entries in its terms. None unless T is triangular."""
        rows, cols = entry_rows(self.basis), self.basis.indices
        heights, is_off = np.zeros(self.packing.size), rows != cols
        for _ in range(self.packing.size if self.basis.diagonal().all() else 0):
            earlier, heights = heights, maxima(rows[is_off], heights[cols[is_off]] + 1, len(heights))
            if np.array_equal(earlier, heights):
                return np.add(*heights.astype(int)[np.array(self.packing.positions)])
        return None


def probes_for(rows: sp.csr_array, maps: Iterable[Congruence]) -> np.ndarray:
    """The origin and two random directions, as columns. Each variable has the unit that these matrices give it."""
    entries = sp.vstack([take_rows(rows, each.span) for each in maps], format="csr")
    units = reciprocal(maxima(entries.indices, np.abs(entries.data), rows.shape[1]))
    probes = units[:, None] * np.random.default_rng(0).uniform(-1, 1, (len(units), 3))
    probes[0], probes[:, 0] = 0, np.eye(1, len(units))
    return probes


def in_bases(program: ConicProgram, bases: Mapping[int, sp.csr_array]) -> Retyping | None:
    """The program with T S T^T for the matrices of some PSD cones. None if too dense, or a T is not triangular."""
    spans = list(program.spans())
    maps = [Congruence(basis, spans[cone][0].packing, spans[cone][1]) for cone, basis in bases.items()]
    old = sp.vstack([program.rows, from_dense(program.objective[None])], format="csr")
    height, width = old.shape

    # The larger matrices come first: a localising matrix has the moments of its moment matrix. Other rows come last.
    heights, costs, side = np.full(height, np.inf), np.zeros(height), max(each.packing.size for each in maps)
    for each in maps:
        if each.heights is None:
            return None
        heights[each.span], costs[each.span] = (
            1 + each.heights + 2 * side * (side - each.packing.size),
            each.term_counts,
        )
    is_entry = np.isfinite(heights)
    pivots = _pivots(old, heights)
    replaced = np.flatnonzero(pivots >= 0)

    def multiplied_out(rows: np.ndarray) -> sp.csr_array:
        """These ascending rows of the new program, in the old variables."""
        result = selection(np.where(is_entry[rows], -1, rows), height) @ old
        for each in maps:
            if len(own := np.flatnonzero((rows >= each.span.start) & (rows < each.span.stop))):
                terms = each.terms(rows[own] - each.span.start)
                result += spread(product(terms, take_rows(old, each.span)), own, len(rows))
        return result

    leaders, signs, constants = _equal_entries(old, maps, pivots[replaced], costs)
    is_known = np.zeros(height, dtype=bool)
    is_known[pivots[replaced]] = True
    others = np.flatnonzero((leaders == np.arange(height)) & ~is_known)
    if costs[others].sum() > _MOST_TERMS:
        return None

    def definitions(variables: np.ndarray) -> sp.csr_array:
        return multiplied_out(np.sort(pivots[variables]))[ranks(pivots[variables])]

    variables = np.full(height, -1)
    variables[pivots[replaced]] = replaced
    rewritten = _substituted(multiplied_out(others), np.where(pivots >= 0, heights[pivots], 0), definitions)
    of_leaders = selection(variables, width) + spread(rewritten, others, height)
    new = selection(leaders, height, signs) @ of_leaders + selection(np.where(constants, 0, -1), width, constants)
    new.sort_indices()
    result = ConicProgram(new[[-1]].toarray()[0], new[:-1], program.cones)

    def invert(solution: Solution) -> Solution:
        point, duals = solution.point, solution.duals
        if point is not None:
            slack = result.rows @ point
            for each in maps:
                slack[each.span] = each.undone(slack[each.span])
            system = selection(pivots, height) @ old + sp.diags_array(1.0 * (pivots < 0))
            point = spsolve(sp.csc_array(system), np.where(pivots >= 0, slack[pivots], point), "NATURAL")
        if duals is not None:
            duals = duals.copy()
            for each in maps:
                duals[each.span] = each.adjoint(duals[each.span])
        return Solution(solution.status, point, duals)

    return Retyping(result, invert, bases=bases)


def _conjugated(basis: sp.csr_array, hermitian: np.ndarray) -> np.ndarray:
    return basis @ np.ascontiguousarray((basis @ hermitian).conj().T)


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
    old: sp.csr_array, maps: list[Congruence], preferred: np.ndarray, costs: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """New row i is `signs[i]` times new row `leaders[i]`, if that is not -1, plus `constants[i]`."""
    height, entries, probes = len(costs), np.flatnonzero(costs), probes_for(old, maps)
    values, noise = np.zeros((2, 3, height))
    for each in maps:
        points = each.sampled(old, probes)
        values[:, each.span], noise[:, each.span] = points.values.T, points.noise.T
    (constants, first, second), (constant_errors, errors, _) = values, noise

    # Classes come from the first direction, and the second confirms them.
    labels, ranking = cluster(np.abs(first[entries]), errors[entries]), costs.astype(int)
    ranking[preferred] = 0
    best = np.full(labels.max() + 1, np.iinfo(int).max)
    np.minimum.at(best, labels, ranking[entries] * height + entries)
    rows = np.arange(height)
    leaders = rows.copy()
    leaders[entries] = best[labels] % height
    signs = np.where((first < 0) == (first[leaders] < 0), 1.0, -1.0)
    stands_alone = np.abs(second - signs * second[leaders]) > errors + errors[leaders]
    stands_alone[preferred] = True
    leaders[stands_alone], signs[stands_alone] = rows[stands_alone], 1
    is_constant = (costs > 0) & (np.maximum(np.abs(first), np.abs(second)) <= errors)
    is_constant |= is_constant[leaders]
    is_constant[preferred] = False
    signs[is_constant] = 0
    constants = constants - signs * constants[leaders]
    constants[np.abs(constants) <= constant_errors + np.abs(signs) * constant_errors[leaders]] = 0
    return np.where(is_constant, -1, leaders), signs, constants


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
