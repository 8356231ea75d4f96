"""A spanning forest of equalities with one or two terms, along which variables follow from their roots."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import breadth_first_order, connected_components

from cvxpy_symmetry.numerics.sparse import constants_of, from_dense
from cvxpy_symmetry.tolerances import ELIMINATION_GROWTH

_LARGE_RATIO = 1e3


@dataclass(frozen=True, eq=False)
class Forest:
    """Tie `ties[k]` says `pivots[k] * (x[children[k]] - ratios[k] * x[parents[k]] - shifts[k]) = 0`.

    A variable that is fixed has the constant, column 0, as its parent. Both passes double their reach each round.
    """

    width: int
    ties: np.ndarray
    children: np.ndarray
    parents: np.ndarray
    pivots: np.ndarray
    ratios: np.ndarray
    shifts: np.ndarray

    def substitution(self) -> sp.csr_array:
        """All variables from the roots."""
        roots, ratios, shifts = self._from_roots()
        is_root = roots == np.arange(self.width)
        columns = np.column_stack([np.zeros_like(roots), (np.cumsum(is_root) - 1)[roots]])
        return from_dense(np.column_stack([shifts, ratios]), columns, int(is_root.sum()))

    def multipliers(self, gradient: np.ndarray) -> np.ndarray:
        """The combination of the ties that equals a gradient at the children: a weighted sum over each subtree."""
        parents, ratios = self._placed(self.parents, 0), self._placed(self.ratios, 0.0)
        while ratios.any():
            gradient = gradient + np.bincount(parents, ratios * gradient, self.width)
            parents, ratios = parents[parents], ratios * ratios[parents]
        return gradient[self.children] / self.pivots

    def moderate(self) -> "Forest":
        """Less the ties by which a variable would be a huge or a tiny multiple of its root."""
        roots, ratios, shifts = (values[self.children] for values in self._from_roots())
        # A tiny multiple is harmless beside a constant, as in y = 1/2 + 1e-7 v.
        is_moderate = (np.abs(ratios) <= ELIMINATION_GROWTH) & (
            (np.abs(ratios) * ELIMINATION_GROWTH >= 1) | (shifts != 0)
        )
        keep = (is_moderate | (roots == 0)) & np.isfinite(shifts)
        fields = (self.ties, self.children, self.parents, self.pivots, self.ratios, self.shifts)
        return Forest(self.width, *(values[keep] for values in fields))

    def better_roots(self, protected: np.ndarray) -> np.ndarray:
        """Of each tree that may change its root, the largest multiple of that root, if it is huge and shifted.

        From y = 1/2 + 1e-6 v, the variable y would keep only the last digits of v.
        """
        roots, ratios, shifts = self._from_roots()
        large = np.flatnonzero((np.abs(ratios) > _LARGE_RATIO) & (shifts != 0) & ~protected[roots])
        large = large[np.argsort(-np.abs(ratios[large]), kind="stable")]
        return large[np.unique(roots[large], return_index=True)[1]]

    def _from_roots(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        parents = self._placed(self.parents, np.arange(self.width))
        ratios, shifts = self._placed(self.ratios, 1.0), self._placed(self.shifts, 0.0)
        with np.errstate(over="ignore", invalid="ignore"):
            while ((further := parents[parents]) != parents).any():
                parents, ratios, shifts = further, ratios * ratios[parents], shifts + ratios * shifts[parents]
        return parents, ratios, shifts

    def _placed(self, values: np.ndarray, at_roots: np.ndarray | float) -> np.ndarray:
        result = np.full(self.width, at_roots, dtype=values.dtype)
        result[self.children] = values
        return result


def spanning_forest(ties: sp.csr_array, protected: np.ndarray) -> Forest:
    """The variables in the mask `protected`, which holds column 0, are roots."""
    width = len(protected)
    ties.sort_indices()
    # A tie joins its last two columns; one that fixes a variable joins it to the constant.
    last, has_two = ties.indptr[1:] - 1, np.diff(ties.indptr) > 1
    high, low = ties.indices[last].astype(np.int64), np.where(has_two, ties.indices[last - 1], 0).astype(np.int64)
    parent_of = _parents(low, high, protected) if low.any() else np.where(protected, -1, 0)

    tie_of = np.full(width, -1)
    for child, parent in ((high, low), (low, high)):
        in_forest = np.flatnonzero(parent_of[child] == parent)
        tie_of[child[in_forest]] = in_forest
    children = np.flatnonzero(tie_of >= 0)
    chosen = tie_of[children]
    at_high, at_low = ties.data[last[chosen]], ties.data[last[chosen] - 1] * (low[chosen] > 0)
    pivots, others = np.where(children == high[chosen], (at_high, at_low), (at_low, at_high))
    return Forest(
        width, chosen, children, parent_of[children], pivots, -others / pivots, -constants_of(ties)[chosen] / pivots
    )


def _parents(low: np.ndarray, high: np.ndarray, protected: np.ndarray) -> np.ndarray:
    """Breadth first, from the protected variables and from the first variable of each component that has none."""
    width = len(protected)
    count, components = connected_components(sp.coo_array((np.ones(len(low)), (low, high)), (width, width)))
    first = np.empty(count, dtype=int)
    first[components[::-1]] = np.arange(width)[::-1]
    needs_root = (np.bincount(components) > 1) & (np.bincount(components, protected) == 0)
    roots = np.concatenate([np.flatnonzero(protected), first[needs_root]])
    edges = np.concatenate([low, np.full(len(roots), width)]), np.concatenate([high, roots])
    graph = sp.csr_array((np.ones(len(edges[0])), edges), (width + 1, width + 1))
    return breadth_first_order(graph, width, directed=False)[1][:width].astype(np.int64)
