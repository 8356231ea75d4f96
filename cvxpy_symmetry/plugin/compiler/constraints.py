"""CVXPY's constraints as rows, and their dual values from those of the rows."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from cvxpy_symmetry.conic.program import Cone, Kind
from cvxpy_symmetry.cvxpy_internals import (
    WRAPS,
    DivExpression,
    Equality,
    Inequality,
    NegExpression,
    PartialProblem,
    Promote,
    operator_quadrature,
    scalar_quadrature,
)
from cvxpy_symmetry.errors import IntegerError
from cvxpy_symmetry.plugin.compiler.affine import Affine, dense, joined, nonzeros
from cvxpy_symmetry.plugin.compiler.builder import Builder
from cvxpy_symmetry.plugin.compiler.cones import by_cone, columns, real_form, require_hermitian, second_order
from cvxpy_symmetry.plugin.compiler.origins import describe
from cvxpy_symmetry.plugin.compiler.rows import EQUAL, NONNEGATIVE, RowRange

_AXES_OF_CONIC_FORM = {cp.quad_over_lin: 1, cp.QuadForm: 1, cp.dotsort: 1, cp.tr_inv: 2, cp.quantum_rel_entr: 2}
_KEEP_AXES = frozenset({cp.AddExpression, NegExpression, cp.multiply, DivExpression, cp.real, cp.conj})


class Placement(NamedTuple):
    """Where a constraint's rows are.

    `order` lists its power cones as the spans hold them. `variable` is X if the constraint is `X >> 0` or `X << 0`.
    `shape` is that of its dual value, where that may differ from its own.
    """

    spans: list[RowRange]
    order: np.ndarray | None = None
    variable: cp.Variable | None = None
    shape: tuple[int, ...] | None = None


def place(builder: Builder, constraint: cp.Constraint) -> Placement:
    """Add the rows of a constraint."""
    kind = type(constraint)
    if issubclass(kind, (Equality, cp.Zero)):
        array = Affine.of(builder.evaluate(constraint.expr))
        parts = [array, array * -1j] if array.is_complex and constraint.expr.is_complex() else [array]
        return Placement([builder.add(EQUAL, part) for part in parts])
    if issubclass(kind, (Inequality, cp.NonPos, cp.NonNeg)):
        array = Affine.of(builder.evaluate(constraint.expr))
        span = builder.add(NONNEGATIVE, array if issubclass(kind, cp.NonNeg) else -array)
        return Placement([span], shape=_shape_in_cvxpy(constraint) if builder.atoms and array.size == 1 else None)
    if issubclass(kind, cp.PSD):
        array = builder.affine(constraint.expr)
        variable, sign = bare_term(constraint.expr, partial(_is_zero, builder))
        if not isinstance(variable, cp.Variable) or not variable.size:
            return Placement(builder.matrix_cones(Kind.PSD, array))
        return Placement(builder.variable_cones(Kind.PSD, variable, sign), variable=variable)
    if issubclass(kind, cp.SOC):
        bound, vectors = map(builder.affine, constraint.args)
        return Placement([second_order(builder, bound, by_cone(vectors, constraint.axis))])
    if issubclass(kind, cp.ExpCone):
        return Placement([builder.add(Cone(Kind.EXPONENTIAL, 3), columns(*map(builder.affine, constraint.args)))])
    if issubclass(kind, cp.PowCone3D):
        alpha = dense(builder.evaluate(constraint.alpha)).ravel()
        array = columns(*map(builder.affine, constraint.args))
        return _power_cones(builder, array, np.column_stack([alpha, 1 - alpha]))
    if issubclass(kind, cp.PowConeND):
        bases, bound = map(builder.affine, constraint.args)
        array = joined([by_cone(bases, constraint.axis), bound], bound.size)
        alpha = dense(builder.evaluate(constraint.alpha))
        return _power_cones(builder, array, np.atleast_2d(alpha if constraint.axis else alpha.T))
    if issubclass(kind, (cp.RelEntrConeQuad, cp.OpRelEntrConeQuad)):
        return _quadrature(builder, constraint)
    if issubclass(kind, cp.FiniteSet):
        raise IntegerError(
            f"The FiniteSet in {describe(builder.origin)} makes this an integer problem, which cannot be reduced "
            "exactly: the average of its solutions is not a solution. Relax it, or solve without `symmetry=`."
        )
    raise builder.unsupported(constraint)


def _shape_in_cvxpy(constraint: cp.Constraint) -> tuple[int, ...]:
    """The shape of a single inequality, and so of its dual, once CVXPY has put its conic forms in place of atoms."""
    axes, waiting = constraint.ndim, list(constraint.args)
    while waiting:
        node = waiting.pop()
        if type(node) is PartialProblem:
            waiting.append(node.args[0].objective.expr)
        elif type(node) in _KEEP_AXES:
            waiting += node.args
        elif type(node) in _AXES_OF_CONIC_FORM and getattr(node, "axis", None) is None and not node.is_constant():
            axes = max(axes, _AXES_OF_CONIC_FORM[type(node)])
    return (1,) * axes


def bare_term(expression: cp.Expression, is_zero: Callable[[cp.Expression], bool]) -> tuple[cp.Expression, float]:
    """What is left of an expression without its zero terms, signs and wraps; and its sign."""
    node, sign = expression, 1.0
    while type(node) in (cp.AddExpression, NegExpression, *WRAPS):
        terms = [term for term in node.args if not is_zero(term)]
        if len(terms) != 1 or terms[0].shape != expression.shape:
            break
        node, sign = terms[0], -sign if type(node) is NegExpression else sign
    return node, sign


def _is_zero(builder: Builder, term: cp.Expression) -> bool:
    value = builder.evaluate(term.args[0] if type(term) is Promote else term)
    return not isinstance(value, Affine) and not nonzeros(value)[1].any()


def _power_cones(builder: Builder, array: Affine, exponents: np.ndarray) -> Placement:
    """Row k of the array lies in the power cone with row k of the exponents."""
    distinct, which = np.unique(exponents, axis=0, return_inverse=True)
    order = np.argsort(which.ravel(), kind="stable")
    groups = np.split(order, np.bincount(which.ravel()).cumsum()[:-1])
    cones = [Cone(Kind.POWER, array.shape[1], parameters=tuple(row)) for row in distinct.tolist()]
    return Placement([builder.add(cone, array[group]) for cone, group in zip(cones, groups, strict=True)], order)


def _quadrature(builder: Builder, constraint: cp.Constraint) -> Placement:
    """The cones that CVXPY defines by a quadrature rule. They have no dual values."""
    arrays = [builder.affine(arg) for arg in constraint.args]
    if isinstance(constraint, cp.RelEntrConeQuad):
        canonicalise, args = scalar_quadrature, [builder.stand_in(array.reshape(array.size)) for array in arrays]
    else:
        for arg, array in zip(constraint.args, arrays, strict=True):
            require_hermitian(builder, array, arg)
        if any(array.is_complex for array in arrays):
            arrays = [real_form(array) for array in arrays]
        canonicalise, args = operator_quadrature, [cp.symmetric_wrap(builder.stand_in(array)) for array in arrays]
    first, others = canonicalise(type(constraint)(*args, constraint.m, constraint.k), None)
    for part in (first, *others):
        place(builder, part)
    return Placement([])


def dual_values(constraint: cp.Constraint, placement: Placement, duals: np.ndarray) -> list[Any]:
    """The value of each of a constraint's dual variables, in CVXPY's shapes and signs, as a new array."""
    parts, cone = [span.of(duals) for span in placement.spans], placement.spans[0].run.cone
    if cone.kind in (Kind.ZERO, Kind.NONNEGATIVE):
        values = parts[0] if len(parts) == 1 else parts[0] + 1j * parts[1]
        values, shape = (-values if cone.kind is Kind.ZERO else values.copy()), placement.shape or constraint.shape
        return [values.reshape(shape) if shape else values[0]]
    if cone.kind is Kind.PSD:
        matrices, steps = cone.packing.unpack(parts[0] if len(parts) == 1 else np.array(parts)), np.arange(cone.size)
        matrices /= 2  # a packed dual holds twice the entries off the diagonal
        matrices[..., steps, steps] *= 2
        return [matrices.reshape(constraint.shape)]
    table = np.concatenate(parts).reshape(-1, cone.size)
    if placement.order is not None:
        table = table[np.argsort(placement.order)]
    if isinstance(constraint, cp.SOC):
        vectors = table[:, 1:]
        if (length := constraint.args[1].size // len(table)) < vectors.shape[1]:  # complex
            vectors = vectors[:, :length] + 1j * vectors[:, length:]
        return [
            table[:, 0],
            vectors[0, 0] if not constraint.args[1].shape else vectors if constraint.axis else vectors.T,
        ]
    if isinstance(constraint, cp.PowConeND):
        bases = table[:, :-1] if constraint.axis else table[:, :-1].T
        return [bases.squeeze() if bases.shape[-1] == 1 else bases, table[:, -1]]
    return [column.reshape(constraint.args[0].shape) for column in table.T]
