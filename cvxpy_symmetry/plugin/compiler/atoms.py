"""Non-affine atoms as epigraph columns and cones.

CVXPY's canonicalisers serve wherever their conic form has the symmetry of the atom. The others bring in a triangular
factor, a tree of cones or a real embedding, and are replaced here.
"""

import hashlib
import numbers
from collections.abc import Callable, Hashable
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from cvxpy_symmetry import tolerances
from cvxpy_symmetry.conic.program import Cone, ConeKind, Kind
from cvxpy_symmetry.cvxpy_internals import (
    CANONICALISERS,
    PartialProblem,
    canonicalised,
    factors_of_mean,
    settings_of,
)
from cvxpy_symmetry.errors import UnsupportedError
from cvxpy_symmetry.memory import require_memory
from cvxpy_symmetry.numerics.labels import classes_by_size
from cvxpy_symmetry.numerics.orbits import components
from cvxpy_symmetry.numerics.sparse import entry_rows
from cvxpy_symmetry.plugin.compiler.affine import Affine, Data, Value, joined
from cvxpy_symmetry.plugin.compiler.builder import OPAQUE, Builder
from cvxpy_symmetry.plugin.compiler.cones import (
    blocks,
    by_cone,
    columns,
    is_hermitian,
    real_parts,
    require_hermitian,
    rotated,
    second_order,
)
from cvxpy_symmetry.plugin.compiler.constraints import place
from cvxpy_symmetry.plugin.compiler.linear import matmul, times
from cvxpy_symmetry.plugin.compiler.origins import describe
from cvxpy_symmetry.plugin.compiler.rows import NONNEGATIVE, packed

_MADE_OF_SQUARES = (cp.huber, cp.xexp, cp.Power, cp.Pnorm)


def epigraph(builder: Builder, node: cp.Expression) -> Value:
    """What stands for an atom. Equal atoms of equal arguments share it, so that a group need not tell them apart."""
    if type(node) is cp.perspective:
        return builder.perspective(node.f, node.args[0])
    if type(node) in OPAQUE:
        inner = node.args[0] if type(node) is PartialProblem else None
        for constraint in node.args if inner is None else inner.constraints:
            if not constraint.is_dcp():
                raise cp.error.DCPError(f"A constraint inside {describe(builder.origin)} does not follow DCP rules.")
            place(builder, constraint)
        return Affine(()) if inner is None else builder.evaluate(inner.objective.expr)
    operands = [builder.operand(arg) for arg in node.args]
    key = (type(node), _content(builder, settings_of(node)), _content(builder, operands))
    if key not in builder.epigraphs:
        builder.epigraphs[key] = _RULES.get(type(node), _canonical)(builder, node, *operands)
    return builder.epigraphs[key]


def _content(builder: Builder, item: Any) -> Hashable:
    """A key that is equal only for equal items."""
    if item is None or isinstance(item, numbers.Number | str):
        return item
    if isinstance(item, list | tuple | dict):
        return tuple(_content(builder, part) for part in (item.items() if isinstance(item, dict) else item))
    if isinstance(item, cp.Expression):
        return _content(builder, builder.evaluate(item))
    if isinstance(item, np.ndarray) and item.dtype.kind == "O":
        return _content(builder, item.tolist())
    if isinstance(item, Affine | np.ndarray) or sp.issparse(item):
        terms = Affine.of(item).triplets().merged()
        entries, column, values, _ = terms.chosen(terms.values != 0)
        parts = (entries, column.astype(np.int64), values + 0.0)
        return item.shape, values.dtype.char, hashlib.sha256(b"".join(part.tobytes() for part in parts)).digest()
    return ("object", id(item))


def _canonical(builder: Builder, node: cp.Expression, *operands: Value) -> Value:
    """CVXPY's conic form, of a copy of the atom with stand-ins for its arguments."""
    if type(node) not in CANONICALISERS or any(Affine.of(operand).is_complex for operand in operands):
        raise builder.unsupported(node)
    result, constraints = canonicalised(node, [builder.stand_in(value) for value in operands])
    for constraint in constraints:
        if isinstance(node, _MADE_OF_SQUARES) and isinstance(constraint, cp.SOC):
            _square_of(builder, constraint)
        else:
            place(builder, constraint)
    return builder.evaluate(result)


def _square_of(builder: Builder, constraint: cp.SOC) -> None:
    """CVXPY writes |v|^2 <= t u as |(u - t, 2 v)| <= u + t, which hides u beside a large t. This takes them apart."""
    sums, vectors = builder.affine(constraint.args[0]), by_cone(builder.affine(constraint.args[1]), constraint.axis)
    sums, differences = sums.reshape(sums.size), vectors[:, 0]
    terms = (joined([sums - differences, sums + differences]) * 0.5).triplets().merged()
    terms = terms.chosen(~(np.abs(terms.values) <= tolerances.CANCELLATION * terms.term_sizes))
    bounds = Affine((2, sums.size), loose=[terms])
    is_constant = not terms.columns[terms.entries < sums.size].any()  # the one that is, comes second
    rotated(builder, bounds[int(is_constant)], bounds[int(not is_constant)], vectors[:, 1:] * 0.5)


def _dilation(matrix: Affine) -> Affine:
    """[[0, A], [A^dagger, 0]], whose eigenvalues are the singular values of A, their negatives, and zeros."""
    height, width = matrix.shape
    return blocks(Affine((height, height)), matrix, matrix.H, Affine((width, width)))


def _spectral(builder: Builder, kind: ConeKind, matrix: Affine, *parameters: float) -> Affine:
    """A bound on a convex function of the eigenvalues of a matrix's Hermitian part, or of each in a batch."""
    batch = matrix.shape[:-2]
    bounds, cone = builder.fresh(*batch), Cone(kind, matrix.shape[-1], 1, matrix.is_complex, parameters)
    scale = np.ones(int(kind.has_scale))
    for layer in np.ndindex(batch):
        entries = packed(matrix[layer] if batch else matrix, cone.packing)
        builder.add(cone, joined([bounds[layer], scale, entries]))
    return bounds


def _entropy(builder: Builder, node: cp.Expression, matrix: Affine) -> Affine:
    return -_spectral(builder, Kind.ENTROPY, matrix)


def _sum_largest(builder: Builder, node: cp.Expression, matrix: Affine) -> Affine:
    require_hermitian(builder, matrix, node.args[0])
    return _spectral(builder, Kind.SUM_LARGEST, matrix, float(min(node.k, matrix.shape[-1])))


def _nuclear_norm(builder: Builder, node: cp.Expression, matrix: Affine) -> Affine:
    if is_hermitian(matrix):
        return _spectral(builder, Kind.NUCLEAR, matrix)
    return _spectral(builder, Kind.NUCLEAR, _dilation(matrix)) * 0.5


def _above_spectra(builder: Builder, *matrices: Affine) -> Affine:
    """A bound on all eigenvalues of these matrices, or one for each layer of a batch."""
    shape = matrices[0].shape
    bounds = builder.fresh(*shape[:-2])
    identity = np.eye(shape[-1]) if shape[:-2] else sp.eye_array(shape[-1])
    ceiling = times(bounds.reshape(*shape[:-2], 1, 1), identity, shape)
    for matrix in matrices:
        builder.matrix_cones(Kind.PSD, ceiling - matrix)
    return bounds


def _largest_eigenvalue(builder: Builder, node: cp.Expression, matrix: Affine) -> Affine:
    require_hermitian(builder, matrix, node.args[0])
    return _above_spectra(builder, matrix)


def _spectral_norm(builder: Builder, node: cp.Expression, matrix: Affine) -> Affine:
    return _above_spectra(builder, *((matrix, -matrix) if is_hermitian(matrix) else (_dilation(matrix),)))


def _matrix_fraction(builder: Builder, node: cp.Expression, vectors: Value, matrix: Value) -> Affine:
    vectors, matrix = Affine.of(vectors), Affine.of(matrix)
    vectors = vectors.reshape(matrix.shape[0], width := vectors.size // matrix.shape[0])
    require_hermitian(builder, matrix, node.args[1])
    bound = builder.fresh(
        width, width, **{"hermitian" if vectors.is_complex or matrix.is_complex else "symmetric": True}
    )
    builder.matrix_cones(Kind.PSD, blocks(matrix, vectors, vectors.H, bound))
    return bound[np.diag_indices(width)].sum().real


def _geometric_mean(builder: Builder, node: cp.Expression, array: Affine) -> Affine:
    """t is at most the mean when sum w_i t log(t / x_i) <= 0."""
    array = builder.affine(factors_of_mean(node, builder.stand_in(array)))
    weights = np.array(node.w, dtype=float)
    array = array.reshape(len(weights), count := array.size // len(weights))
    if len(weights) == 1:
        means = array.reshape(count)
    else:
        means, logarithms = builder.fresh(count), builder.fresh(*array.shape)
        builder.add(Cone(Kind.EXPONENTIAL, 3), columns(logarithms, means.broadcast(array.shape), array))
        builder.add(NONNEGATIVE, matmul(weights, logarithms))
    return means.rearranged(lambda entries: entries.reshape(node.shape, order="F"))


def _modulus(builder: Builder, node: cp.Expression, array: Affine) -> Value:
    if not array.is_complex:
        return _canonical(builder, node, array)
    bounds = builder.fresh(*array.shape)
    second_order(builder, bounds, array.reshape(array.size, 1))
    return bounds


def _norm(builder: Builder, node: cp.Expression, array: Value, *others: Value) -> Value:
    """Norms and sums of squares. Euclidean ones take real and imaginary parts into a single cone."""
    array, is_square = Affine.of(array), type(node) is cp.quad_over_lin
    if not is_square and getattr(node, "p", None) != 2:
        return _canonical(builder, node, _modulus(builder, node, array) if array.is_complex else array, *others)
    axes = np.arange(len(array.shape)) if node.axis is None else np.ravel(node.axis)
    vectors = array.rearranged(lambda entries: np.moveaxis(entries, axes, range(-len(axes), 0)))
    vectors, bounds = vectors.reshape(node.size, array.size // node.size), builder.fresh(node.size)
    if is_square:
        rotated(builder, bounds, Affine.of(others[0]).reshape(1).broadcast(bounds.shape), vectors)
    else:
        second_order(builder, bounds, vectors)
    return bounds


def _quadratic_form(builder: Builder, node: cp.Expression, vector: Value, matrix: Value) -> Value:
    if isinstance(matrix, Affine):
        raise builder.unsupported(node)
    sign = 1.0 if node.is_atom_convex() else -1.0
    image = matmul(_square_root(sign * matrix, describe(builder.origin)), vector)
    return builder.evaluate(cp.sum_squares(builder.stand_in(columns(*real_parts(image))))) * sign


def _square_root(matrix: Data, where: str) -> sp.csr_array:
    """The semidefinite root, which has every symmetry of the matrix, one diagonal block at a time."""
    matrix = sp.csr_array(matrix)
    if not np.isfinite(matrix.data).all():
        raise UnsupportedError(f"There is an infinite number (inf) in the quad_form in {where}.")
    labels = components(matrix.shape[0], entry_rows(matrix), matrix.indices)
    root, scale = sp.csr_array(matrix.shape, dtype=matrix.dtype), abs(matrix).max()
    for members in classes_by_size(labels):
        size = members.shape[1]
        require_memory(64 * members.size * size, f"The quad_form in {where}", "Write it with `cp.sum_squares`.")
        rows, cols = (index.ravel() for index in np.broadcast_arrays(members[:, :, None], members[:, None, :]))
        values, vectors = np.linalg.eigh(matrix[rows, cols].reshape(-1, size, size))
        if values.min() < -tolerances.HALF_DIGITS * max(scale, values.max()):
            raise UnsupportedError(f"The matrix of the quad_form in {where} is not semidefinite.")
        # The root would magnify the rounding error of a zero eigenvalue to eight digits.
        values[values <= tolerances.CANCELLATION * np.abs(values).max(axis=1, keepdims=True)] = 0
        blocks = (vectors * np.sqrt(values)[:, None, :]) @ vectors.conj().swapaxes(1, 2)
        root += sp.csr_array((blocks.ravel(), (rows, cols)), matrix.shape)
    return root


def _relative_entropy(builder: Builder, node: cp.Expression, state: Value, reference: Value) -> Affine:
    matrices, bound = [Affine.of(state), Affine.of(reference)], builder.fresh()
    if state.shape != reference.shape:
        shapes = f"{state.shape} and {reference.shape}"
        raise ValueError(f"The arguments of quantum_rel_entr in {describe(builder.origin)} have the shapes {shapes}.")
    hermitian = any(matrix.is_complex for matrix in matrices)
    cone = Cone(Kind.RELATIVE_ENTROPY, state.shape[-1], 1, hermitian, tuple(map(float, node.quad_approx)))
    builder.add(cone, joined([bound, *(packed(matrix, cone.packing) for matrix in matrices)]))
    return bound


_RULES: dict[type, Callable[..., Value]] = {
    cp.log_det: lambda builder, node, matrix: -_spectral(builder, Kind.LOG_DET, matrix),
    cp.tr_inv: lambda builder, node, matrix: _spectral(builder, Kind.TRACE_INVERSE, matrix),
    cp.von_neumann_entr: _entropy,
    cp.lambda_sum_largest: _sum_largest,
    cp.normNuc: _nuclear_norm,
    cp.lambda_max: _largest_eigenvalue,
    cp.sigma_max: _spectral_norm,
    cp.MatrixFrac: _matrix_fraction,
    cp.QuadForm: _quadratic_form,
    cp.quantum_rel_entr: _relative_entropy,
    cp.abs: _modulus,
    **dict.fromkeys((cp.GeoMean, cp.GeoMeanApprox), _geometric_mean),
    **dict.fromkeys((cp.Pnorm, cp.PnormApprox, cp.norm1, cp.norm_inf, cp.quad_over_lin), _norm),
}
