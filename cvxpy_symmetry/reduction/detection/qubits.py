"""Matrices of side 2, whose Clifford symmetries are signed permutations of their Bloch vectors.

t I + z Z + x X + y Y is PSD when |(z, x, y)| <= t. A symmetry that exchanges Z and X is no signed permutation of the
matrix, but it is one of the arrow [[t, z, x, y], [z, 0, 0, 0], ...], which stands in for the matrix in the search.
"""

import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from cvxpy_symmetry.conic.program import Cone, ConicProgram, Kind
from cvxpy_symmetry.conic.simplifying.presolve import presolve
from cvxpy_symmetry.groups import MatrixGroup
from cvxpy_symmetry.numerics.clustering import cluster
from cvxpy_symmetry.numerics.hashing import mix, times, unsigned
from cvxpy_symmetry.numerics.labels import is_alone, ranks, sums
from cvxpy_symmetry.numerics.sparse import entry_rows, product, selection
from cvxpy_symmetry.reduction.detection.detect import Detected, detect

_MOST_MATRICES = 64  # a matrix group on their direct sum is decomposed densely

_PAULIS = np.array([[[1, 0], [0, -1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]]])
_REAL_FORMS = np.block([[_PAULIS.real, -_PAULIS.imag], [_PAULIS.imag, _PAULIS.real]])
_TIMES_I = np.kron([[0, -1], [1, 0]], np.eye(2))
_TO_BLOCH = np.array([[1, 0, 1, 0], [1, 0, -1, 0], [0, 2, 0, 0], [0, 0, 0, -2]]) / 2  # from the packed entries


@dataclass(frozen=True, eq=False)
class Cliffords:
    """A matrix group for each orbit of cones, and the signed permutations of the arrows that they come from."""

    groups: dict[tuple[int, ...], MatrixGroup]
    of_arrows: Detected

    @property
    def order(self) -> int:
        return self.of_arrows.order

    @property
    def complete(self) -> bool:
        return self.of_arrows.complete


def detect_cliffords(
    program: ConicProgram, deadline: float, known_order: int, search: Callable[[ConicProgram, float], Detected] = detect
) -> Cliffords | None:
    """None unless all matrix cones have side 2, and their Bloch vectors show a group of more than the known order."""
    if time.monotonic() >= deadline or (arrows := _with_arrows(program)) is None:
        return None
    found = search(presolve(arrows).program, max(deadline - time.monotonic(), 0))
    if found.order <= known_order:
        return None
    paulis = _REAL_FORMS if any(cone.hermitian for cone in program.cones) else _PAULIS[:2].real
    groups = {cones: MatrixGroup(_matrices(*action, paulis)) for cones, action in found.actions.items()}
    return Cliffords(groups, found)


def _with_arrows(program: ConicProgram) -> ConicProgram | None:
    """The program to search. None also if a coordinate vanishes, as its permutations would mean nothing."""
    matrices = [cone for cone in program.cones if cone.is_matrix]
    shapes = {(cone.kind, cone.size, cone.hermitian) for cone in matrices}
    if len(matrices) > _MOST_MATRICES or shapes not in ({(Kind.PSD, 2, False)}, {(Kind.PSD, 2, True)}):
        return None
    side = matrices[0].length
    arrow = Cone(Kind.PSD, side)
    to_arrow = sp.csr_array(np.eye(arrow.length, side) @ _TO_BLOCH[:side, :side])
    to_arrows = program.row_map(lambda cone, _: to_arrow if cone.is_matrix else sp.eye_array(cone.length, format="csr"))
    substitution, t, z = _bloch_variables(program, side)
    rows = product(product(to_arrows, program.rows), substitution)
    cones = tuple(arrow if cone.is_matrix else cone for cone in program.cones)
    arrows = ConicProgram(product(program.costs(), substitution).toarray()[0], rows, cones)
    if not np.diff(rows.indptr)[arrows.rows_of(Kind.PSD).reshape(len(matrices), -1)[:, :side]].all():
        return None
    return _with_traces_apart(arrows, t, z)


def _bloch_variables(program: ConicProgram, length: int) -> tuple[sp.csr_array, np.ndarray, np.ndarray]:
    """Where a diagonal has the two variables (a u, b w), write it as (t + z, t - z), in the columns of u and w.

    Returns the map from the new variables to the old, and the columns of the t and of the z.
    """
    upper, lower = (program.rows[program.rows_of(Kind.PSD)[place::length]][:, 1:] for place in (0, 2))
    is_pair = (np.diff(upper.indptr) == 1) & (np.diff(lower.indptr) == 1)
    upper, lower = upper[is_pair], lower[is_pair]
    columns, distinct = np.unique(np.sort([upper.indices, lower.indices], axis=0), axis=1, return_index=True)
    chosen = distinct[is_alone(columns.ravel()).reshape(2, -1).all(axis=0)]
    (u, a), (w, b) = ((1 + entries.indices[chosen], entries.data[chosen]) for entries in (upper, lower))
    width = len(program.objective)
    partners, own, other = np.full(width, -1), np.ones(width), np.zeros(width)
    partners[u], own[u], other[u] = w, 1 / a, 1 / a
    partners[w], own[w], other[w] = u, -1 / b, 1 / b
    return sp.csr_array(sp.diags_array(own) + selection(partners, width, other)), u, w


def _with_traces_apart(program: ConicProgram, t: np.ndarray, z: np.ndarray) -> ConicProgram:
    """The diagonal of a matrix equality gives rows T + Z and T - Z, in the columns t and z. They become T and Z."""
    equalities, height = program.rows_of(Kind.ZERO), program.rows.shape[0]
    hashes = np.array([_row_hashes(program.rows[equalities][:, columns]) for columns in (t, z)])
    signs = np.sign(hashes.view(np.int64))
    kinds = 2 * ranks(mix(unsigned(hashes[0])) + unsigned(hashes[1])) + (signs.prod(axis=0) > 0)
    one_of_kind = np.full(2 * len(kinds), -1)
    one_of_kind[kinds] = np.arange(len(kinds))
    partners, factors, others = np.full(height, -1), np.zeros(height), one_of_kind[kinds ^ 1]
    partners[equalities], factors[equalities] = (
        np.where(others < 0, -1, equalities[others]),
        signs[1] * signs[0, others],
    )
    mixing = sp.csr_array(sp.eye_array(height) + selection(partners, height, factors))
    return ConicProgram(program.objective, product(mixing, program.rows), program.cones)


def _row_hashes(rows: sp.csr_array) -> np.ndarray:
    """Equal for equal rows, and opposite for opposite ones."""
    terms = mix(mix(cluster(np.abs(rows.data))) + mix(rows.indices, 1))
    return sums(entry_rows(rows), times(terms, np.sign(rows.data).astype(np.int8)), rows.shape[0])


def _matrices(images: np.ndarray, signs: np.ndarray, paulis: np.ndarray) -> list[sp.csr_array]:
    """From signed permutations of arrows to orthogonal matrices U, with U P U^T = P' for each Pauli matrix P.

    The maps A -> A + P' A P commute and project on these U, up to a factor. Some unit matrix A survives them.
    """
    count, side = len(paulis), paulis.shape[1]
    targets, axes = np.divmod(images.reshape(len(images), -1, 1 + count), 1 + count)
    signs = signs.reshape(axes.shape)
    moved = paulis[axes[..., 1:] - 1] * (signs[..., 1:] * signs[..., :1])[..., None, None]
    candidates = np.eye(side)[:, None, None, :, None] * np.eye(1, side)
    for axis, pauli in enumerate(paulis):
        candidates = candidates + moved[:, :, axis] @ candidates @ pauli
    norms = np.linalg.norm(candidates[..., 0], axis=-1)
    blocks = np.take_along_axis(candidates, norms.argmax(axis=0)[None, ..., None, None], axis=0)[0]
    blocks /= norms.max(axis=0)[..., None, None]
    places = np.arange(axes.shape[1] + 1)
    shape = (side * axes.shape[1],) * 2
    matrices = [
        sp.bsr_array((own.swapaxes(1, 2), to[:, 0], places), shape).T for own, to in zip(blocks, targets, strict=True)
    ]
    if count == len(_PAULIS):  # only complex matrices commute with it
        matrices.append(sp.kron(sp.eye_array(axes.shape[1]), _TIMES_I))
    return [sp.csr_array(matrix.toarray()) for matrix in matrices]
