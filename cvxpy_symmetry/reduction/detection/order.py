"""The order of a detected group as it acts on the problem, for the report.

The search counts every automorphism of the program. Some of them only shuffle what the compiler or a file has added,
such as the rows under a norm, or the antisymmetric part of a matrix variable. These form a subgroup, the *kernel*,
whose order comes from a second search with all else held fixed.
"""

import time
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from cvxpy_symmetry.conic.packing import Packing
from cvxpy_symmetry.conic.program import ConicProgram, Kind
from cvxpy_symmetry.numerics.hashing import mix
from cvxpy_symmetry.numerics.labels import is_alone
from cvxpy_symmetry.numerics.orbits import components
from cvxpy_symmetry.numerics.sparse import combined, take_rows
from cvxpy_symmetry.reduction.detection.core_search import search_core
from cvxpy_symmetry.reduction.detection.detect import Detected, structure_of
from cvxpy_symmetry.reduction.detection.refinement import find_core
from cvxpy_symmetry.tolerances import SAME_COEFFICIENT


def acting_order(detected: Detected, counted: np.ndarray, seconds: float) -> int | None:
    """The order of the action on the matrices and on the columns `counted`. None if the time does not suffice.

    A program without matrices keeps its order.
    """
    program = detected.program
    if detected.order == 1 or not any(cone.is_matrix for cone in program.cones):
        return detected.order
    if (kernel := _kernel_order(program, counted, time.monotonic() + seconds)) is None:
        return None
    return max(1, detected.order // kernel >> _count_complex_blocks(program))


def _kernel_order(program: ConicProgram, counted: np.ndarray, deadline: float) -> int | None:
    """The number of automorphisms that fix every index of a matrix and these columns, with their signs."""
    whole, _ = structure_of(program)
    is_fixed = whole.is_index
    is_fixed[counted] = True
    fixed = replace(
        whole,
        colours=np.where(is_fixed, mix(whole.names, 9), whole.colours),
        orientations=np.where(is_fixed, 1, whole.orientations).astype(np.int8),
        indices=range(0),  # they are now nodes like all others, and have no blocks to negate
        partners=whole.partners[:0],
    )
    _, kernel = search_core(*find_core(fixed, deadline), deadline)
    return kernel.order if kernel.complete else None


def _count_complex_blocks(program: ConicProgram) -> int:
    """The number of Hermitian blocks that the program holds in real form, as one from a file does.

    Multiplying such a block by i is a signed permutation, which the search discounts only in Hermitian cones. Either
    the matrix has the real form at every point, or it is a free variable and all the data that it meets has that form.
    """
    rng = np.random.default_rng(0)
    slack = program.rows @ rng.standard_normal(len(program.objective))
    duals = rng.standard_normal(len(slack))
    gradient, count = program.objective + combined(duals, program.rows), 0
    for cone, span in program.spans():
        if cone.kind is not Kind.PSD or cone.hermitian or cone.size % 2:
            continue
        rows = take_rows(program.rows, span)
        is_free = rows.indices.all() and (np.diff(rows.indptr) == 1).all() and is_alone(rows.indices).all()
        if is_free:
            data = (gradient[rows.indices] / rows.data - duals[span]) / cone.packing.weights
            count += _blocks_of_real_form(cone.packing, data) > 0  # the variable's entries join them all
        else:
            count += _blocks_of_real_form(cone.packing, slack[span])
    return count


def _blocks_of_real_form(packing: Packing, packed: np.ndarray) -> int:
    """The number of diagonal blocks of A + i B, if the matrix is [[A, -B], [B, A]] and B is not zero, or else 0."""
    error, half = SAME_COEFFICIENT * np.abs(packed).max(initial=0), packing.size // 2
    entries = np.flatnonzero(np.abs(packed) > error)
    upper = sp.csr_array((packed[entries], packing.locate(entries)), (packing.size, packing.size))
    matrix = upper + upper.T
    real, imaginary = matrix[:half, :half], matrix[half:, :half]
    if not imaginary.nnz or abs(matrix - sp.block_array([[real, -imaginary], [imaginary, real]])).max() > error:
        return 0
    return int(components(half, *(abs(real) + abs(imaginary)).nonzero()).max()) + 1
