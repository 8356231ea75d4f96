"""The sizes against which the error of each row and of each column is measured."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cvxpy_symmetry.conic.program import Cone, ConicProgram, Kind
from cvxpy_symmetry.numerics.labels import maxima
from cvxpy_symmetry.numerics.sparse import reciprocal


@dataclass(frozen=True, eq=False)
class LinearSums:
    """The rows as sums over the variables, or the columns as sums over the duals, all in moduli.

    Sum `sums[k]` has the term `moduli[k] * values[unknowns[k]]`, beside its offset: a constant or a cost.
    """

    sums: np.ndarray
    unknowns: np.ndarray
    moduli: np.ndarray
    values: np.ndarray
    offsets: np.ndarray

    @cached_property
    def terms(self) -> np.ndarray:
        return np.bincount(self.sums, self.moduli * self.values[self.unknowns], len(self.offsets))

    @cached_property
    def shown(self) -> np.ndarray:
        """For each unknown x, the largest b / a among its sums a x + ... + b."""
        return self._largest_ratios(self.offsets)

    @property
    def bounded_values(self) -> np.ndarray:
        """Less what they have beyond the size that the data shows: an unknown that drifts adds nothing to the value."""
        return np.minimum(self.values, np.maximum(self.shown, 1))

    def _largest_ratios(self, sizes: np.ndarray) -> np.ndarray:
        return maxima(self.unknowns, sizes[self.sums] * (1 / self.moduli), len(self.values))

    def units(self, terms: np.ndarray, prices: np.ndarray) -> np.ndarray:
        """The size that each unknown x could have, though it happens to be small.

        In a sum a x + ... with terms of size T, x would count from T / a on. It has the largest such size, but no more
        than the largest unknown. It has at least the size 1, unless the data shows smaller units for it: `shown`, or
        the x at which its price changes the value by the value's own size.
        """
        counting = np.minimum(self._largest_ratios(terms), self.values.max(initial=0))
        shown = np.minimum(np.where(self.shown > 0, self.shown, 1), reciprocal(prices, 1.0))
        return np.maximum(counting, np.minimum(shown, 1))

    def sizes(self, units: np.ndarray) -> np.ndarray:
        """Of the terms, and of one more at its unit, since all may vanish, as in x >= 0 at x = 0."""
        floors = maxima(self.sums, self.moduli * units[self.unknowns], len(self.offsets))
        # A sum without unknowns is what is left of others, and its offset may be their rounding error.
        floors[floors == 0] = min(1.0, self.offsets.max(initial=0))
        return self.terms + self.offsets + floors


def own_sizes(program: ConicProgram, sizes: np.ndarray, factors: np.ndarray | None = None) -> np.ndarray:
    """The size of each row in its cone. With `factors`, a PSD matrix has one size once it is multiplied by these.

    That suits certificates and rays. They have no floor under their sizes, and often fade out along a diagonal.
    """

    def of_cone(cone: Cone, span: slice) -> np.ndarray:
        if factors is not None and cone.kind is Kind.PSD:
            return (sizes[span] * factors[span]).max() / factors[span]
        return cone.kind.own_sizes(cone, sizes[span])

    return program.by_cone(of_cone)


def own_dual_sizes(program: ConicProgram, sizes: np.ndarray, factors: np.ndarray | None = None) -> np.ndarray:
    """Duals hold twice the entries off a matrix's diagonal."""
    weights = np.ones(len(sizes))
    for cone, span in program.spans():
        if cone.is_matrix:
            cone.matrices_in(weights[span])[:] = cone.packing.weights
    return weights * own_sizes(program, sizes / weights, factors)
