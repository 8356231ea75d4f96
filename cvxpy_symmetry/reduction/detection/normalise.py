"""A program's coefficients, freed of the accidents of how it was typed: origins, scales and rounding.

Every choice made here depends on no order and no sign, so it keeps each symmetry that the data had.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from cvxpy_symmetry.conic.program import ConicProgram
from cvxpy_symmetry.numerics.clustering import cluster
from cvxpy_symmetry.numerics.hashing import mix
from cvxpy_symmetry.numerics.labels import maxima, run_starts
from cvxpy_symmetry.numerics.sparse import entry_rows
from cvxpy_symmetry.tolerances import ROUNDING, SAME_COEFFICIENT, WIDEST_COEFFICIENT_CLASS

_SCALING_STEPS = 32  # each step adds rounding error


@dataclass(frozen=True)
class UsedRows:
    """Where the rows with nonzeros lie. Detection numbers these alone, so a sparse matrix costs only its nonzeros.

    The objective is one more row, in an entry of its own after the last of `cones`.
    """

    entry: np.ndarray  # the index into `cones`
    position: np.ndarray  # the place within the single cone
    cone_start: np.ndarray  # the program's row at which the single cone starts
    cone: np.ndarray  # a label of the single cone: the number of its first used row
    is_rigid: np.ndarray  # whether the row may not be rescaled: matrix cones and the objective
    is_head: np.ndarray  # whether the row keeps its place in its cone

    @classmethod
    def of(cls, program: ConicProgram, rows: np.ndarray) -> "UsedRows":
        """`rows` are ascending rows of the program, and then the number of its rows for the objective."""
        counts = np.diff(np.searchsorted(rows, program.starts), append=len(rows))
        entry = np.repeat(np.arange(len(counts)), counts)
        is_rigid = np.repeat([*(cone.is_matrix for cone in program.cones), True], counts)
        periods = [*(cone.length if cone.is_matrix else cone.size for cone in program.cones), 1]
        position = (rows - np.repeat(program.starts, counts)) % np.repeat(periods, counts)
        is_head = position < np.repeat([*(cone.head for cone in program.cones), 0], counts)
        cone_start = rows - position
        cone = np.maximum.accumulate(np.arange(len(rows)) * run_starts(cone_start))
        return cls(entry, position, cone_start, cone, is_rigid, is_head)


@dataclass(frozen=True)
class NormalisedData:
    """The nonzero coefficients of the rows and the objective, in the variables `scales * (x - centre)`."""

    used: UsedRows
    rows: np.ndarray  # indices into `used`
    columns: np.ndarray
    colours: np.ndarray  # equal for equal moduli
    signs: np.ndarray
    scales: np.ndarray
    centre: np.ndarray


@dataclass(frozen=True)
class CentredData:
    """The nonzero coefficients of the rows and the objective, in the variables `x - centre`. Constants come last."""

    used: UsedRows
    rows: np.ndarray  # indices into `used`
    columns: np.ndarray
    values: np.ndarray
    errors: np.ndarray  # of the constants
    centre: np.ndarray

    def colours(self, divisors: np.ndarray) -> np.ndarray:
        """Equal for the coefficients whose moduli are equal once they are divided by these."""
        moduli, split = np.abs(self.values) / divisors, len(self.values) - len(self.errors)
        of_constants = cluster(moduli[split:], self.errors / divisors[split:])
        return mix(np.append(2 * cluster(moduli[:split]), 2 * of_constants + 1))


def normalise(program: ConicProgram) -> NormalisedData:
    """Centre and scale the variables, scale the cones, and colour the coefficients by their moduli."""
    data = centred_data(program)
    used, columns, cones = data.used, data.columns, data.used.cone[data.rows]
    cone_scales, scales = _scales(cones, columns, np.abs(data.values), used.is_rigid, len(program.objective))
    colours, signs = data.colours(cone_scales[cones] * scales[columns]), np.sign(data.values).astype(np.int8)
    return NormalisedData(used, data.rows, columns, colours, signs, scales, data.centre)


def centred_data(program: ConicProgram) -> CentredData:
    used, rows, columns, values = _nonzeros(program)
    height, width = len(used.entry), len(program.objective)
    constants = np.zeros(height)
    constants[rows[columns == 0]] = values[columns == 0]
    linear = np.flatnonzero(columns)
    rows, columns, values = rows[linear], columns[linear], values[linear]

    centre, spread = _centre(rows, columns, values, constants, used, width)
    errors = np.abs(constants)
    if centre.any():
        errors += np.bincount(rows, np.abs(values) * spread[columns], height)
        constants += np.bincount(rows, values * centre[columns], height)
        constants[-1] = 0
    errors *= SAME_COEFFICIENT
    inhomogeneous = np.flatnonzero(np.abs(constants) > errors)
    rows, columns = np.append(rows, inhomogeneous), np.append(columns, np.zeros_like(inhomogeneous))
    return CentredData(used, rows, columns, np.append(values, constants[inhomogeneous]), errors[inhomogeneous], centre)


def _nonzeros(program: ConicProgram) -> tuple[UsedRows, np.ndarray, np.ndarray, np.ndarray]:
    """The rows, columns and values of the data, without the objective's constant and zeros with rounding error."""
    pointers = program.rows.indptr
    filled = np.append(np.flatnonzero(pointers[1:] != pointers[:-1]), program.starts[-1])
    used = UsedRows.of(program, filled)
    compact = (program.rows.data, program.rows.indices, pointers[filled])
    objective = sp.csr_array(np.append(0.0, program.objective[1:])[None])
    data = sp.vstack([sp.csr_array(compact, (len(filled) - 1, len(program.objective))), objective], "csr", float)
    data.sum_duplicates()
    if not np.isfinite(data.data).all():
        raise ValueError("The problem's data holds NaN or infinity, so its symmetry cannot be detected.")
    rows, columns = entry_rows(data), data.indices.astype(np.intp)
    moduli = np.abs(data.data)
    if moduli.min(initial=np.inf) > ROUNDING * moduli.max(initial=0):
        return used, rows, columns, data.data
    cones = used.cone[rows]
    beside = np.minimum(maxima(cones, moduli, data.shape[0])[cones], maxima(columns, moduli, data.shape[1])[columns])
    kept = moduli > ROUNDING * beside
    return used, rows[kept], columns[kept], data.data[kept]


def _centre(
    rows: np.ndarray, columns: np.ndarray, values: np.ndarray, constants: np.ndarray, used: UsedRows, width: int
) -> tuple[np.ndarray, np.ndarray]:
    """An origin for each variable, and the size of the numbers that it came from.

    It lies midway between the extreme zeros of the rows that hold this variable alone: of such matrix entries, if
    there are any.
    """
    is_single = np.bincount(rows, minlength=len(constants)) == 1
    is_single[-1] = False
    if not constants[is_single].any():
        return np.zeros(width), np.zeros(width)
    is_chosen, in_matrix = is_single[rows], used.is_rigid[rows]
    has_entry = np.zeros(width, bool)
    has_entry[columns[is_chosen & in_matrix]] = True
    is_chosen &= in_matrix | ~has_entry[columns]
    zeros = -constants[rows[is_chosen]] / values[is_chosen]
    extremes = np.array([sign * maxima(columns[is_chosen], sign * zeros, width, -np.inf) for sign in (1, -1)])
    extremes[np.isinf(extremes)] = 0
    centre, spread = extremes.mean(axis=0), np.abs(extremes).max(axis=0)
    spread[np.abs(centre) <= SAME_COEFFICIENT * spread] = 0
    # A far origin, such as that of x <= 1e9, would drown the differences between small constants.
    shifts = np.bincount(rows, np.abs(values) * spread[columns], len(constants))
    drowned = (constants != 0) & (SAME_COEFFICIENT * shifts > WIDEST_COEFFICIENT_CLASS * np.abs(constants))
    spread[columns[drowned[rows]]] = 0
    return np.where(spread > 0, centre, 0.0), spread


def _scales(
    cones: np.ndarray, columns: np.ndarray, moduli: np.ndarray, is_rigid: np.ndarray, width: int
) -> tuple[np.ndarray, np.ndarray]:
    """The divisors of the cones and of the columns.

    Scales spread from the rigid rows and the constants: each variable or cone gets 1 as its largest coefficient
    among the cones or variables that were scaled before it. Variables that are never reached stay as they are.
    """
    cone_scales, scales = is_rigid.astype(float), np.zeros(width)
    scales[0] = 1
    for step in range(_SCALING_STEPS + 1):
        reached = (cone_scales[cones] > 0) & (scales[columns] == 0)
        np.maximum.at(scales, columns[reached], moduli[reached] / cone_scales[cones[reached]])
        is_last = step == _SCALING_STEPS or (step > 0 and not reached.any())
        if is_last:
            scales[scales == 0] = 1
        reached = (cone_scales[cones] == 0) & (scales[columns] > 0)
        np.maximum.at(cone_scales, cones[reached], moduli[reached] / scales[columns[reached]])
        if is_last:
            break
        waiting = scales[columns] == 0
        cones, columns, moduli = cones[waiting], columns[waiting], moduli[waiting]
    return cone_scales, scales
