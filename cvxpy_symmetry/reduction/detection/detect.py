"""The steps of detection in order, and its result."""

import time
from dataclasses import dataclass
from numbers import Real

import numpy as np

from cvxpy_symmetry import extras
from cvxpy_symmetry.conic.program import ConicProgram
from cvxpy_symmetry.memory import require_memory
from cvxpy_symmetry.numerics.labels import members
from cvxpy_symmetry.numerics.orbits import components
from cvxpy_symmetry.reduction.detection.core_search import search_core
from cvxpy_symmetry.reduction.detection.generators import acts, displaced, negations, shorten, thin_out, times_i
from cvxpy_symmetry.reduction.detection.lifting import Lifter
from cvxpy_symmetry.reduction.detection.normalise import NormalisedData, normalise
from cvxpy_symmetry.reduction.detection.refinement import count_blocks, find_core
from cvxpy_symmetry.reduction.detection.search import Move
from cvxpy_symmetry.reduction.detection.structure import Structure, build_structure

DEFAULT_BUDGET = 60.0

# A stabiliser chain costs less than the generators that it saves if the data is this large and the group this small.
_SHORTEN_ABOVE_TERMS = 50_000
_SHORTEN_BELOW_ORDER = 2**100
_LARGE_SIDE = 1000
_NEGLIGIBLE = 0.01


@dataclass(frozen=True, eq=False)
class Detected:
    """The signed permutations that leave a program as it is.

    Generator k sends e_i to `signs[k, i]` times e_`images[k, i]`, and is the same group element everywhere. Where
    the group would need more than twelve, they may generate only a subgroup with the same invariant matrices.
    Beside a large sparse matrix, permutations of a negligible number of points are left out, but count in `order`.

    Attributes:
        actions: For each orbit of matrix cones, as ascending indices into `cones`, the `(images, signs)` on their
            direct sum, of shape (generators, total side). Hermitian cones count with their real forms, on which
            phases and antiunitary symmetries are signed permutations too.
        order: The order of the group, modulo what leaves the variables and each diagonal block of each matrix as they
            are, such as a block's sign or phase. The generators include these, as they split the blocks.
        complete: False if the search was cut short. There may then be more symmetry, and `order` is a lower bound.
        variables: `(images, signs)`, of shape (generators, columns), on `scales * (x - centre)`. Column 0 is fixed.
        scales: Shape (columns,).
        centre: Shape (columns,).
        program: The program that was searched.
    """

    actions: dict[tuple[int, ...], tuple[np.ndarray, np.ndarray]]
    order: int
    complete: bool
    variables: tuple[np.ndarray, np.ndarray]
    scales: np.ndarray
    centre: np.ndarray
    program: ConicProgram

    @property
    def trivial(self) -> bool:
        """Whether nothing was found, on the matrix cones or elsewhere."""
        return not len(self.variables[0])


def detect(program: ConicProgram, budget: float = DEFAULT_BUDGET) -> Detected:
    """Find the symmetries of a presolved program.

    Args:
        program: The program.
        budget: Seconds after which the search stops. The steps around it, which take time in proportion to the
            data, always finish.
    """
    require_search(budget)
    deadline = time.monotonic() + budget
    whole, data = structure_of(program)
    core, blocks = find_core(whole, deadline)
    names, found = search_core(core, blocks, deadline)

    # The core has more blocks than the data where the entries between them are variables, which their signs move.
    order, block_count = found.order, int(blocks.max(initial=-1)) + 1
    entries = np.flatnonzero([cone.is_matrix and cone.size > 0 for cone in program.cones])
    if block_count > len(entries):
        order <<= block_count - count_blocks(whole)
    sides = [program.cones[entry].size * (1 + program.cones[entry].hermitian) for entry in entries]
    cones = np.repeat(np.arange(len(entries)), sides)
    indices = np.searchsorted(names, whole.indices.start) + np.arange(len(cones))
    node_blocks, node_cones = labels = np.full((2, len(names)), -1)
    labels[:, indices] = blocks, cones

    is_trivial = found.complete and found.order == 1
    moves = [] if is_trivial else [move for move in found.generators if acts(move, node_blocks)]
    if _permutations_gain_little(moves, int(np.bincount(cones).max(initial=0)), len(whole.terms)):
        moves = [move for move in moves if not len(displaced([move]))]
    if len(whole.terms) > _SHORTEN_ABOVE_TERMS and found.order < _SHORTEN_BELOW_ORDER:
        moves = shorten(moves)
    if moves or block_count > len(entries):
        moves = thin_out(moves + times_i(indices, indices[whole.partners]), node_cones)
        moves += negations(node_blocks, node_cones, moves)

    images, signs = _verified(whole, names, moves)
    width = whole.indices.start
    actions = _by_orbit(entries, cones, images[:, width:] - width, signs[:, width:].astype(np.intp))
    variables = images[:, :width], signs[:, :width]
    return Detected(actions, order, found.complete, variables, data.scales, data.centre, program)


def structure_of(program: ConicProgram) -> tuple[Structure, NormalisedData]:
    """The structure that is searched, with real forms for the Hermitian cones, and the data that it is made from."""
    if hermitian := frozenset(index for index, cone in enumerate(program.cones) if cone.hermitian):
        program = program.in_real_form(hermitian)[0]
    data = normalise(program)
    return build_structure(program, data, hermitian), data


def require_search(budget: float = DEFAULT_BUDGET) -> None:
    """A missing igraph is said at once, and not only for problems that get as far as the search."""
    if not (isinstance(budget, Real) and budget >= 0):
        raise ValueError(f"The budget for detection is a number of seconds, at least 0, and not {budget!r}.")
    if not extras.is_installed("igraph"):
        extras.require("igraph", "symmetry='auto'")


def _permutations_gain_little(moves: list[Move], side: int, terms: int) -> bool:
    """Whether a large sparse matrix has permutations of only a few nodes, such as a graph's isolated vertices.

    To use any permutation takes the orbits of all side^2 entries, whereas signs alone cost only the nonzeros.
    """
    is_large_and_sparse = side >= _LARGE_SIDE and terms <= _NEGLIGIBLE * side**2
    return is_large_and_sparse and 0 < len(displaced(moves)) <= _NEGLIGIBLE * side


def _verified(whole: Structure, names: np.ndarray, moves: list[Move]) -> tuple[np.ndarray, np.ndarray]:
    """Images and signs (generators, columns and matrix indices), once each generator has passed on all the data."""
    remedy = "Give the group instead of 'auto'."
    require_memory(20 * len(moves) * len(whole), f"Listing the {len(moves):,} generators that were found", remedy)
    lifted = Lifter(whole).lift(names, moves) if moves else []
    if lifted is None:
        raise RuntimeError(f"A symmetry that was found fails on the problem's data. Please report this. {remedy}")
    images = np.empty((len(moves), whole.indices.stop), np.intp)
    signs = np.empty(images.shape, np.int8)
    for row, (image, sign) in enumerate(lifted):
        images[row], signs[row] = image[: whole.indices.stop], sign[: whole.indices.stop]
    return images, signs


def _by_orbit(
    entries: np.ndarray, cones: np.ndarray, images: np.ndarray, signs: np.ndarray
) -> dict[tuple[int, ...], tuple[np.ndarray, np.ndarray]]:
    """Split an action on all matrix indices by the orbits of the cones."""
    firsts = np.searchsorted(cones, np.arange(len(entries)))
    labels = components(len(entries), np.tile(cones[firsts], len(images)), cones[images[:, firsts]].ravel())[cones]
    actions, places = {}, np.empty(len(cones), np.intp)
    for indices in members(labels):
        places[indices] = np.arange(len(indices))
        actions[tuple(entries[np.unique(cones[indices])].tolist())] = places[images[:, indices]], signs[:, indices]
    return actions
