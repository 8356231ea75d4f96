"""How far an answer is from proving its status, measured on the program and not taken from the solver.

One formula judges optima, certificates of infeasibility and rays: the error of each cone and of each column is what it
misses, over the size of its own terms. One large number then hides nothing elsewhere.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from cvxpy_symmetry.conic.forms.scaling import natural_units
from cvxpy_symmetry.conic.program import Cone, ConicProgram, Kind, Solution
from cvxpy_symmetry.conic.sizes import LinearSums, own_dual_sizes, own_sizes
from cvxpy_symmetry.numerics.labels import maxima
from cvxpy_symmetry.numerics.sparse import combined, constants_of, entry_rows, reciprocal, with_data
from cvxpy_symmetry.tolerances import FIRST_ORDER_TARGET, INTERIOR_POINT_TARGET, UNDERFLOW

_CUTOFFS = (0.0, 1e-12, 1e-10, 1e-8, 1e-6, 1e-4)  # tried in turn on a certificate, as fractions of its largest entry


@dataclass(frozen=True)
class Residuals:
    """Relative errors of a solution.

    Attributes:
        primal: The largest violation of a constraint, over the size of that constraint's terms.
        dual: The same for stationarity in each variable, and for the dual cones.
        gap: The distance between the primal and the dual objective, or the most that the error of one cone can change
            them, over 1 plus the value.
    """

    primal: float
    dual: float
    gap: float

    @property
    def largest(self) -> float:
        return float(np.max([self.primal, self.dual, self.gap]))

    def __str__(self) -> str:
        return f"primal {self.primal:.1e}, dual {self.dual:.1e}, gap {self.gap:.1e}"


def solution_error(program: ConicProgram, solution: Solution, least_size: float = FIRST_ORDER_TARGET) -> float:
    """The largest residual of an optimum, of a certificate of infeasibility or of a ray; infinite if it is none."""
    point, duals = solution.point, solution.duals
    if point is not None and duals is not None:
        return measure(program, point, duals, least_size).largest
    is_ray = point is not None and not point[0]
    if duals is None and not is_ray:
        return np.inf
    moduli, factors = abs(program.rows), natural_units(program)[0]
    if duals is not None:
        row_sizes = own_sizes(program, maxima(entry_rows(moduli), moduli.data, moduli.shape[0]))
        return _without_noise(duals, row_sizes, lambda y: _certificate_error(program, moduli, y, factors))
    column_sizes = np.maximum(maxima(moduli.indices, moduli.data, moduli.shape[1]), np.abs(program.objective))
    return _without_noise(np.asarray(point), column_sizes, lambda x: _ray_error(program, moduli, x, factors))


def measure(
    program: ConicProgram, point: np.ndarray, duals: np.ndarray, least_size: float = FIRST_ORDER_TARGET
) -> Residuals:
    """The residuals of an optimum. No row or column is measured against less than `least_size`."""
    if not (is_moderate(point) and is_moderate(duals)):
        return Residuals(np.inf, np.inf, np.inf)
    slack, gradient = program.rows @ point, program.objective - combined(duals, program.rows)
    value = float(program.objective @ point)
    scale = 1 + abs(value)

    # The size of each row is that of its terms, with every variable in its unit; and likewise for the columns.
    linear = with_data(program.rows, np.abs(program.rows.data) * (program.rows.indices > 0))
    constants, costs = np.abs(constants_of(program.rows)), np.append(0.0, np.abs(program.objective[1:]))
    rows = LinearSums(entry_rows(linear), linear.indices.astype(np.intp), linear.data, np.abs(point), constants)
    columns = LinearSums(rows.unknowns, rows.sums, linear.data, np.abs(duals), costs)
    units = rows.units(own_sizes(program, rows.terms), prices=costs / scale)
    dual_units = columns.units(columns.terms, prices=constants / scale)
    sizes = own_sizes(program, rows.sizes(units) + least_size)
    dual_sizes = own_dual_sizes(program, columns.values + dual_units)

    primal, dual = _distances(program, slack, sizes), _dual_distances(program, duals, dual_sizes, slack)
    stationarity = (gradient / (columns.sizes(dual_sizes) + least_size))[1:]

    # The gap is the gradient times x, plus y.s for the equalities and for each cone. No part may hide behind another.
    cones, zero = _cone_of_each_row(program), program.rows_of(Kind.ZERO)
    totals = np.array([value - gradient[0], gradient[1:] @ point[1:]])
    by_variable = (gradient * rows.bounded_values)[1:]
    by_equality = slack[zero] * columns.bounded_values[zero]
    by_cone = np.bincount(cones, duals * slack)

    # What the violation of each cone and of its dual can change. For a matrix, this bound takes the whole diagonal.
    worth = np.bincount(cones, columns.values * primal * sizes + np.abs(slack) * dual * dual_sizes, 1)
    for cone, span in program.spans():
        if cone.kind is Kind.PSD and cone.length and worth[cones[span.start]] > FIRST_ORDER_TARGET * scale:
            worth[cones[span.start]] = _worth_of_negative_parts(cone, slack[span], duals[span])
    gap = _largest(totals, by_variable, by_equality, by_cone, worth[1:])
    return Residuals(_largest(primal), _largest(dual, stationarity), gap / scale)


def is_moderate(vector: np.ndarray) -> bool:
    """Whether a solver's numbers are finite, and small enough for their products to be."""
    return bool(np.abs(vector).max(initial=0) < 1 / UNDERFLOW)


def _worth_of_negative_parts(cone: Cone, slack: np.ndarray, duals: np.ndarray) -> float:
    """The sum of |s v* Y v| over the eigenpairs (s, v) of S with s < 0, and the same with S and Y exchanged."""
    matrices = cone.packing.unpack(np.array([slack, duals / cone.packing.weights]))
    spectra, bases = np.linalg.eigh(matrices)
    partners = (bases.conj() * (matrices[::-1] @ bases)).sum(axis=1).real
    return np.abs(np.minimum(spectra, 0) * partners).sum()


def _certificate_error(program: ConicProgram, moduli: sp.csr_array, duals: np.ndarray, factors: np.ndarray) -> float:
    """Duals in the dual cones whose rows add up to a negative constant. Its cancellation magnifies their errors."""
    totals = combined(duals, program.rows)
    if not totals[0] < 0:
        return np.inf
    sizes = own_dual_sizes(program, np.abs(duals), 1 / factors)
    stationarity = (totals * reciprocal(combined(sizes, moduli)))[1:]
    error = _largest(stationarity, _dual_distances(program, duals, sizes, None))
    return error * float(combined(np.abs(duals), moduli)[0] / -totals[0])


def _ray_error(program: ConicProgram, moduli: sp.csr_array, ray: np.ndarray, factors: np.ndarray) -> float:
    """A direction that stays in the cones and lowers the objective. Its cancellation magnifies their errors."""
    if not (gain := -program.objective @ ray) > 0:
        return np.inf
    error = _largest(_distances(program, program.rows @ ray, own_sizes(program, moduli @ np.abs(ray), factors)))
    return error * float(np.abs(program.objective) @ np.abs(ray) / gain)


def _without_noise(vector: np.ndarray, sizes: np.ndarray, error_of: Callable[[np.ndarray], float]) -> float:
    """The least error of a certificate with its smallest entries set to zero.

    The parts of a program that take no part in a certificate hold only a solver's noise, which is all error. Whatever
    is dropped, the rest is checked in full.
    """
    if not is_moderate(vector):
        return np.inf
    terms, least, tried = np.abs(vector) * sizes, np.inf, set()
    for fraction in _CUTOFFS:
        is_kept = (terms >= fraction * terms.max(initial=0)) | (sizes == 0)
        if is_kept.sum() not in tried:
            tried.add(is_kept.sum())
            least = min(least, error_of(vector * is_kept))
        if least <= INTERIOR_POINT_TARGET:
            break
    return least


def _distances(program: ConicProgram, slack: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    return program.by_cone(lambda cone, span: cone.kind.distance(cone, slack[span], sizes[span]))


def _dual_distances(program: ConicProgram, y: np.ndarray, sizes: np.ndarray, slack: np.ndarray | None) -> np.ndarray:
    return program.by_cone(
        lambda cone, span: cone.kind.dual_distance(cone, y[span], sizes[span], None if slack is None else slack[span])
    )


def _cone_of_each_row(program: ConicProgram) -> np.ndarray:
    """Numbered from 1. All equalities together are 0."""
    counts = np.array([cone.count for cone in program.cones], dtype=int)
    lengths = np.repeat(np.diff(program.starts) // np.maximum(counts, 1), counts)
    cones = np.repeat(1 + np.arange(len(lengths)), lengths)
    cones[program.rows_of(Kind.ZERO)] = 0
    return cones


def _largest(*parts: np.ndarray) -> float:
    largest = np.max([np.abs(part).max(initial=0) for part in parts])
    return np.inf if np.isnan(largest) else float(largest)
