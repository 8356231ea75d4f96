"""Numbers that differ only by errors of measurement or typing, and the program in which they agree.

Sorted moduli are joined across the gaps below a tolerance. If k gaps of n are r times the typical gap that is left, or
less, chance explains that with a probability of about C(n, k) r^k. Only tolerances at which it does not are offered.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from cvxpy_symmetry.conic.program import ConicProgram
from cvxpy_symmetry.conic.steps import Step, linear_step
from cvxpy_symmetry.numerics.clustering import cluster
from cvxpy_symmetry.numerics.hashing import mix
from cvxpy_symmetry.numerics.labels import classes, maxima
from cvxpy_symmetry.numerics.sparse import (
    column_norms,
    constants_of,
    entry_rows,
    product,
    reciprocal,
    scaled,
    selection,
)
from cvxpy_symmetry.reduction.detection.normalise import centred_data
from cvxpy_symmetry.tolerances import HALF_DIGITS, NEAR_SYMMETRY, SAME_COEFFICIENT

_TOLERANCES = NEAR_SYMMETRY * 2.5 ** np.arange(-26, 1)  # ascending, from about 1e-11
_WIDEST_CLASS = 3  # times the tolerance
_OFFERED = 5  # so many successive tolerances
# Where most numbers are exact repeats, the data is not random, and a weaker coincidence counts.
_CHANCE, _CHANCE_AMONG_REPEATS = 1e-4, 0.1


class NoisyData:
    """A program's nonzero numbers, in centred and scaled variables. Costs, constants and coefficients are kept apart.

    Attributes:
        values: The numbers.
        rows: The row of each. The objective follows the program's rows.
        columns: The column of each.
        sizes: For each, the largest modulus in its cone or the objective. A matrix has its constants apart.
    """

    def __init__(self, program: ConicProgram) -> None:
        data, width = centred_data(program), len(program.objective)
        used, shape = data.used, (len(data.used.cone), width)
        matrix = sp.csr_array((data.values, (data.rows, data.columns)), shape)
        shift, units = _shift_and_units(matrix[np.flatnonzero(used.is_rigid[:-1])])
        matrix = product(matrix, _affine(shift, units), SAME_COEFFICIENT)
        matrix.data[(entry_rows(matrix) == shape[0] - 1) & (matrix.indices == 0)] = 0  # the objective's constant
        matrix.eliminate_zeros()
        self.program, self._columns = program, _affine(data.centre + shift, units)

        rows, self.columns, self.values = entry_rows(matrix), matrix.indices, matrix.data
        self.rows = (used.cone_start + used.position)[rows]
        is_coefficient, is_cost = self.columns > 0, self.rows == program.rows.shape[0]
        parts = 2 * used.cone[rows] + (used.is_rigid[rows] & is_coefficient)
        self.sizes = maxima(parts, np.abs(self.values), 2 * shape[0])[parts]
        kinds = np.where(is_cost, 2, is_coefficient)
        self._kinds = [np.flatnonzero(kinds == kind) for kind in np.unique(kinds)]

    def likely_classes(self) -> list[np.ndarray]:
        """A few labellings of the numbers: equal for moduli that nearly agree, and 0 for those that nearly vanish.

        First comes the one that chance explains least, and then coarser ones. There are none for most programs.
        """
        by_kind = [_Moduli.of(np.abs(self.values[own]), self.sizes[own]) for own in self._kinds]
        evidence = np.array([[each.evidence(tolerance) for tolerance in _TOLERANCES] for each in by_kind]).sum(axis=0)
        if not evidence.any():
            return []
        by_class_count: dict[int, np.ndarray] = {}
        for tolerance in _TOLERANCES[np.argmax(evidence) :][:_OFFERED]:
            labels = np.empty(len(self.values), np.intp)
            for kind, (own, moduli) in enumerate(zip(self._kinds, by_kind, strict=True)):
                numbers = moduli.labels(tolerance)
                labels[own] = np.where(numbers > 0, len(by_kind) * numbers + kind, 0)
            class_count = len(np.unique(labels)) + int(labels.all())  # with that of zero, even if it is empty
            by_class_count.setdefault(class_count, labels)
        return list(by_class_count.values())

    def means(self, labels: np.ndarray) -> np.ndarray:
        """Each number with the mean modulus of its class."""
        return np.copysign(_means(np.abs(self.values), labels), self.values) * (labels > 0)

    def orbit_means(self, labels: np.ndarray, point: np.ndarray, duals: np.ndarray) -> np.ndarray:
        """Like `means`, but only within the orbits of a group, which a random invariant point and duals tell apart.

        A number with the label 0 becomes zero, unless its orbits of rows and columns are filled with such numbers and
        the group allows them.
        """
        # The objective's row and the constants' column get values that no other has.
        rows, heights, row_signs = _orbits(np.append(duals, np.abs(duals).max(initial=0) + 1))
        columns, widths, column_signs = _orbits(np.append(np.abs(point).max() + 1, point[1:]))
        orbits, sizes = classes(mix(mix(mix(labels) + mix(rows[self.rows], 1)) + mix(columns[self.columns], 2)))
        is_full = sizes[orbits] == heights[self.rows] * widths[self.columns]
        signs = np.where(labels > 0, np.sign(self.values), is_full * row_signs[self.rows] * column_signs[self.columns])
        return signs * _means(signs * self.values, orbits)

    def distance(self, values: np.ndarray) -> float:
        """The largest change of a number, relative to its size."""
        return float((np.abs(values - self.values) / self.sizes).max())

    def replaced(self, values: np.ndarray) -> Step:
        """The program with other numbers, in the variables that they refer to. This step is not exact."""
        program, columns = self.program, self._columns
        data = sp.csr_array((values, (self.rows, self.columns)), (program.rows.shape[0] + 1, columns.shape[1]))
        data.eliminate_zeros()
        objective = data[[-1]].toarray()[0]
        objective[0] = program.objective @ constants_of(columns)
        return linear_step(ConicProgram(objective, data[:-1], program.cones), columns)


@dataclass(frozen=True, eq=False)
class _Moduli:
    """Zero and the distinct moduli of some numbers, ascending, each with the least size of a cone that has it."""

    values: np.ndarray
    sizes: np.ndarray
    places: np.ndarray  # of each number in `values`

    @classmethod
    def of(cls, moduli: np.ndarray, sizes: np.ndarray) -> "_Moduli":
        places = 1 + cluster(moduli, SAME_COEFFICIENT * sizes)
        count = places.max() + 1
        return cls(maxima(places, moduli, count), -maxima(places, -sizes, count, -np.inf), places)

    @cached_property
    def _gaps(self) -> np.ndarray:
        return np.diff(self.values)

    @cached_property
    def _scale(self) -> float:
        return float(np.median(self.sizes[1:]))

    def labels(self, tolerance: float) -> np.ndarray:
        """For each number, the label of its class. That of zero is 0."""
        return np.append(0, np.cumsum(~self.joined(tolerance)))[self.places]

    def joined(self, tolerance: float) -> np.ndarray:
        """Which gaps lie within a class: a run of gaps below the tolerance, if the run as a whole is narrow too."""
        is_small = self._gaps <= tolerance * self._scale
        if not is_small.any():
            return is_small
        firsts = np.flatnonzero(np.append(True, ~is_small))
        lows, highs = self.values[firsts], np.maximum.reduceat(self.values, firsts)

        # A run is narrow beside its own values. That of zero has to be so beside the next value.
        beside_values = 2 * NEAR_SYMMETRY * highs
        beside_values[0] = np.append(lows, 0)[1] * NEAR_SYMMETRY / 2
        beside_cones = 2 * NEAR_SYMMETRY * np.minimum.reduceat(self.sizes, firsts)
        widest = np.minimum(_WIDEST_CLASS * tolerance * self._scale, np.minimum(beside_values, beside_cones))
        return is_small & (highs - lows <= widest)[np.cumsum(~is_small)]

    def evidence(self, tolerance: float) -> float:
        """Minus the logarithm of the probability that chance joins these gaps, or 0 if it well might."""
        is_joined = self.joined(tolerance)
        n, k = len(is_joined), int(is_joined.sum())
        if not k:
            return 0.0
        ratio = self._gaps[is_joined].max() / (np.median(self._gaps[~is_joined]) if k < n else self._scale)
        log_binomial = math.lgamma(n + 1) - (math.lgamma(k + 1) + math.lgamma(n - k + 1))
        evidence = -log_binomial - k * math.log(ratio)
        are_mostly_repeats = 2 * n <= len(self.places)
        chance = _CHANCE_AMONG_REPEATS if are_mostly_repeats else _CHANCE
        return evidence if evidence >= -math.log(chance) else 0.0


def _shift_and_units(entries: sp.csr_array) -> tuple[np.ndarray, np.ndarray]:
    """For each variable an origin and a unit, from the matrix entries, that small errors in these change little.

    The origin is where the entries that hold the variable alone are least. A unit makes its largest coefficient 1.
    """
    width, constants = entries.shape[1], constants_of(entries)
    alone = scaled(entries, np.diff(entries.indptr) - (constants != 0) == 1, np.arange(width) > 0)
    units = reciprocal(maxima(entries.indices, np.abs(entries.data), width))
    units[0] = 1
    return -(constants @ alone) * reciprocal(column_norms(alone) ** 2), units


def _affine(origin: np.ndarray, units: np.ndarray) -> sp.csr_array:
    """The map from z to origin + units * z, where z[0] = 1."""
    return sp.csr_array(sp.diags_array(units) + selection(np.zeros(len(units), int), len(units), origin))


def _means(values: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """The mean of each value's class. Equal values stay exactly as they are."""
    labels, sizes = classes(labels)
    largest = maxima(labels, values, len(sizes), -np.inf)
    return (largest + np.bincount(labels, values - largest[labels]) / sizes)[labels]


def _orbits(invariant: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each entry of a random invariant vector: a label of its orbit, the orbit's size, and its sign or 0."""
    moduli = np.abs(invariant)
    error = HALF_DIGITS * np.median(moduli[moduli > SAME_COEFFICIENT * moduli.max()])
    labels, sizes = classes(cluster(moduli, np.full(len(moduli), error)))
    return labels, sizes[labels], np.sign(invariant) * (moduli > error)
