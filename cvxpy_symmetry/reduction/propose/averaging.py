"""The group's action on the variables that the declared matrices determine. The others are called auxiliary."""

from collections.abc import Callable, Sequence

import numpy as np
import scipy.sparse as sp

from cvxpy_symmetry.numerics.labels import maxima
from cvxpy_symmetry.numerics.least_squares import LeastSquares
from cvxpy_symmetry.numerics.orbits import components
from cvxpy_symmetry.numerics.sparse import constants_of, entry_rows, reciprocal, touching
from cvxpy_symmetry.reduction.declarations import Action
from cvxpy_symmetry.reduction.probes import AUXILIARY, CONSTANT, DECLARED
from cvxpy_symmetry.tolerances import ERROR_MARGIN, INVARIANCE

_MOST_MIXED = 256  # entries in the image of one; beyond that, generators count as dense


class Averaging:
    """Acts on the declared matrices and reads the variables back from them. Points are columns.

    Attributes:
        matrix: The packed declared matrices, one after the other, and `rows` their rows in the program.
        inexactness: The relative error that the representations' own errors can cause.
        units: The size of each variable at which the matrices' entries are about 1.
        determined: Which columns the matrices determine, the constant among them.
    """

    def __init__(self, actions: Sequence[Action], width: int) -> None:
        self.actions = actions
        self.matrix = sp.vstack([sp.csr_array((0, width)), *(action.matrix for action in actions)], format="csr")
        self.rows = np.concatenate([np.zeros(0, dtype=int), *(action.rows for action in actions)])
        self.inexactness = ERROR_MARGIN * max((action.algebra.error for action in actions), default=0.0)
        self.generator_count = max((action.generator_count for action in actions), default=0)
        self._starts = np.cumsum([0, *(len(action.rows) for action in actions)])

        largest = maxima(self.matrix.indices, np.abs(self.matrix.data), width)
        largest[0] = 1
        self.units = reciprocal(largest)

        # Most variables stand alone in some entry. The rest may follow from the entries by least squares.
        is_variable, rows = np.arange(width) > 0, entry_rows(self.matrix)
        is_large = (self.matrix.indices > 0) & (100 * np.abs(self.matrix.data) >= largest[self.matrix.indices])
        alone = np.flatnonzero((touching(self.matrix, is_variable) == 1)[rows] & is_large)
        entry_of = np.full(width, -1)
        entry_of[self.matrix.indices[alone[::-1]]] = alone[::-1]
        self._alone = np.flatnonzero(entry_of >= 0)
        self._sources, self._coefficients = rows[entry_of[self._alone]], self.matrix.data[entry_of[self._alone], None]
        self._constants = constants_of(self.matrix)[self._sources, None]
        self._mixed = np.flatnonzero(is_variable & (entry_of < 0) & (largest > 0))
        self._fit = LeastSquares(sp.csr_array(self.matrix[:, self._mixed].T)) if len(self._mixed) else None

        self.determined = ~is_variable | (entry_of >= 0)
        if self._fit:
            probe = self.units[:, None] * np.random.default_rng(0).standard_normal((width, 2))
            error = np.abs(self._read(self.matrix @ probe, probe[0]) - probe).max(axis=1)
            self.determined[self._mixed] = (error <= INVARIANCE * self.units)[self._mixed]
        if (~self.determined & (largest > 0)).any():
            self._close_under_the_group()

    def averaged(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The points with the determined variables averaged, and the averages of the declared matrices."""
        return self._transformed(points, lambda action, packed: action.algebra.average(packed))

    def moved(self, generator: int, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The same for the action of one generator."""
        return self._transformed(points, lambda action, packed: action.moved(generator, packed))

    def column_groups(self) -> tuple[np.ndarray, np.ndarray]:
        """The group of each column, and for each group the largest constant in an entry that holds its variables."""
        groups, constants = np.zeros(len(self.units), dtype=np.int32), np.zeros(DECLARED + len(self.actions))
        for group, action in enumerate(self.actions, DECLARED):
            groups[action.matrix.indices] = group
            offsets = np.abs(constants_of(action.matrix))
            constants[group] = offsets.max(where=np.diff(action.matrix.indptr) > 1, initial=0)
        groups[~self.determined], groups[0] = AUXILIARY, CONSTANT
        return groups, constants

    def parts(self) -> np.ndarray:
        """A label for each variable, such that sparse generators mix only variables with one label."""
        width, links = self.matrix.shape[1], [np.zeros((2, 0), dtype=int)]
        if self._fit:
            return np.zeros(width, dtype=int)
        for action, start in zip(self.actions, self._starts, strict=False):
            packing = action.algebra.packing
            own = np.flatnonzero((start <= self._sources) & (self._sources < start + packing.length))
            rows, cols = (index[self._sources[own] - start] for index in packing.positions)
            in_entry = abs(sp.csr_array(packing.unpacker)) @ abs(action.matrix[:, 1:])
            for image in map(sp.csr_array, action.declaration.representation.generator_images):
                counts = np.diff(image.indptr).astype(float)
                if counts[rows] @ counts[cols] > _MOST_MIXED * len(own):
                    return np.zeros(width, dtype=int)
                # Entry (i, j) of rho S rho^dagger is made of the entries (k, l) with k in row i and l in row j of rho.
                left = image[rows]
                right = image[cols[entry_rows(left)]]
                term = entry_rows(right)
                places = entry_rows(left)[term], left.indices[term].astype(np.int64) * packing.size + right.indices
                mixed = sp.coo_array(sp.csr_array((np.ones(len(term)), places), (len(own), packing.size**2)) @ in_entry)
                links.append(np.array([self._alone[own][mixed.row], 1 + mixed.col]))
        return components(width, *np.hstack(links))

    def _close_under_the_group(self) -> None:
        """A variable that the group mixes with auxiliary ones is auxiliary too."""
        rng, count, noise = np.random.default_rng(0), 0, 10 * max(INVARIANCE, self.inexactness) * self.units
        while count != (count := int(self.determined.sum())):
            for generator in range(self.generator_count):
                probe = (self.units * ~self.determined)[:, None] * rng.standard_normal((len(self.units), 2))
                self.determined &= np.abs(self.moved(generator, probe)[0]).max(axis=1) <= noise

    def _transformed(
        self, points: np.ndarray, transform: Callable[[Action, np.ndarray], np.ndarray]
    ) -> tuple[np.ndarray, np.ndarray]:
        entries = self.matrix @ points
        for action, part in zip(self.actions, np.split(entries, self._starts[1:]), strict=False):
            for packed in part.T:
                packed[:] = transform(action, packed)
        return np.where(self.determined[:, None], self._read(entries, points[0]), points), entries

    def _read(self, entries: np.ndarray, constant: np.ndarray) -> np.ndarray:
        points = np.zeros((self.matrix.shape[1], len(constant)))
        points[0] = constant
        points[self._alone] = (entries.take(self._sources, axis=0) - self._constants * constant) / self._coefficients
        if self._fit:
            points[self._mixed] = self._fit.combine(entries - self.matrix @ points)
        return points


class OrbitAveraging(Averaging):
    """For a group that acts on some variables and on no matrix. Row k of `means` is the average of `variables[k]`."""

    def __init__(self, variables: np.ndarray, means: sp.csr_array) -> None:
        super().__init__([], means.shape[1])
        self._variables, self._means = variables, means
        self.determined[variables] = True

    def averaged(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        averaged = points.copy()
        averaged[self._variables] = self._means @ points
        return averaged, points[:0]

    def column_groups(self) -> tuple[np.ndarray, np.ndarray]:
        groups = super().column_groups()[0]
        groups[self._variables] = DECLARED
        return groups, np.zeros(DECLARED + 1)
