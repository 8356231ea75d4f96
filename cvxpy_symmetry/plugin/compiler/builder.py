"""The walk over expression trees that turns them into affine arrays and rows."""

from collections.abc import Callable
from typing import Any, NoReturn

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from cvxpy_symmetry.conic.program import Cone, ConeKind, ConicProgram, Kind
from cvxpy_symmetry.cvxpy_internals import (
    AffAtom,
    DivExpression,
    Index,
    Indicator,
    NegExpression,
    PartialProblem,
    raise_dcp_error,
)
from cvxpy_symmetry.errors import UnsupportedError
from cvxpy_symmetry.numerics.sparse import index_type
from cvxpy_symmetry.plugin.compiler import linear
from cvxpy_symmetry.plugin.compiler.affine import Affine, Data, Pick, Value, dense, is_uniform
from cvxpy_symmetry.plugin.compiler.origins import OBJECTIVE, Origin, describe
from cvxpy_symmetry.plugin.compiler.parameters import ParameterValues, value_of
from cvxpy_symmetry.plugin.compiler.rows import NONNEGATIVE, RowRange, Rows, not_finite, packed
from cvxpy_symmetry.plugin.compiler.variables import VariableColumns, lay_out

OPAQUE = frozenset({Indicator, PartialProblem, cp.perspective})  # their `args` are not their operands
_Rule = Callable[..., Value]
_CHEAP = frozenset({Index, NegExpression, cp.AddExpression})
_SIGNS = {"nonneg": 1.0, "pos": 1.0, "nonpos": -1.0, "neg": -1.0}


class Builder:
    """The state of one compilation. `epigraph` adds the cones of a non-affine atom, and gives what stands for it."""

    def __init__(self, problem: cp.Problem, epigraph: Callable[["Builder", cp.Expression], Value]) -> None:
        self.rows = Rows()
        self.width = 1
        self.layouts: dict[int, VariableColumns] = {}
        self.own_cones: dict[int, list[RowRange]] = {}  # by variable id
        self.epigraphs: dict[tuple[Any, ...], Value] = {}
        self.atoms: set[type] = set()  # the kinds of non-affine atom met so far
        self.parameters = ParameterValues()
        self.origin: Origin = OBJECTIVE
        self._problem, self._epigraph = problem, epigraph
        self._arrays: dict[int, Affine] = {}  # by variable id
        self._unchecked: cp.Constraint | cp.Minimize | cp.Maximize | None = None
        self._values: dict[int, tuple[cp.Expression, Value]] = {}  # holding a node keeps its id from being reused
        self._curved: set[int] = set()
        self._cheap: list[int] = []
        self._unit = 0

    def begin(self, origin: Origin, root: Any = None) -> None:
        """Attribute the next rows to `origin`. The DCP rules are checked on `root` only if it is not plainly affine."""
        self.origin, self._unchecked = origin, root
        while self._cheap:  # kept for thousands of scalar constraints, they would only occupy the garbage collector
            self._values.pop(self._cheap.pop(), None)

    @property
    def first_columns(self) -> list[int]:
        return [layout.start for layout in self.layouts.values()]

    def program(self) -> ConicProgram:
        """End the compilation."""
        self._values, self._arrays, self.epigraphs = {}, {}, {}  # freed before the rows take their memory
        return self.rows.assemble(self.first_columns, self.width)

    def declare(self, variable: cp.Variable) -> VariableColumns:
        layout, self._arrays[variable.id] = lay_out(variable, self.width)
        self.layouts[variable.id] = layout
        self.width += layout.count
        return layout

    def fresh(self, *shape: int, **attributes: bool) -> Affine:
        """New columns."""
        return self.evaluate(cp.Variable(shape, **attributes))

    def restrict(self, variable: cp.Variable, named: bool = False) -> None:
        """Add the rows that a variable's attributes ask for; if `named`, as an origin of their own."""
        array = self._arrays[variable.id]
        for name, setting in variable.attributes.items():
            if not setting or name not in ("PSD", "NSD", "bounds", *_SIGNS):
                continue
            if named:
                state = "within its bounds" if name == "bounds" else name
                self.begin(f"the constraint that variable {variable.name()} is {state}")
            if name in ("PSD", "NSD"):
                self.own_cones[variable.id] = self.variable_cones(Kind.PSD, variable, 1.0 if name == "PSD" else -1.0)
            elif array.is_complex:
                raise UnsupportedError(f"Variable {variable.name()} is complex, so it cannot have a sign or bounds.")
            elif name in _SIGNS:
                self.add(NONNEGATIVE, array * _SIGNS[name])
            else:
                for sign, bound in zip((1.0, -1.0), variable.bounds, strict=True):
                    self._bound(array, sign, bound)

    def _bound(self, array: Affine, sign: float, bound: Any) -> None:
        bound = self.evaluate(bound) if isinstance(bound, cp.Expression) else bound
        bound = np.broadcast_to(np.asarray(dense(bound), dtype=float), array.shape)
        finite = np.flatnonzero(sign * bound != -np.inf)
        self.add(NONNEGATIVE, (array.take(finite) - bound.ravel()[finite]) * sign)

    def add(self, cone: Cone, array: Affine) -> RowRange:
        return self.rows.add(cone, array.homogenised(self._unit) if self._unit else array, self.origin)

    def matrix_cones(self, kind: ConeKind, array: Affine) -> list[RowRange]:
        """A cone on the Hermitian part of a matrix, or of each matrix in a batch."""
        cone = Cone(kind, array.shape[-1], hermitian=array.is_complex)
        matrices = [array[layer] for layer in np.ndindex(array.shape[:-2])] if array.shape[:-2] else [array]
        return [self.add(cone, packed(matrix, cone.packing)) for matrix in matrices]

    def variable_cones(self, kind: ConeKind, variable: cp.Variable, sign: float = 1.0) -> list[RowRange]:
        """`matrix_cones` of a variable or its negative."""
        layout = self.layouts[variable.id]
        if layout.packing is None or not layout.count:
            return self.matrix_cones(kind, self._arrays[variable.id] * sign)
        cone = Cone(kind, variable.shape[-1], hermitian=layout.packing.hermitian)
        layers = np.arange(layout.start, layout.start + layout.count, dtype=index_type(self.width)).reshape(
            -1, cone.length
        )
        return [self.add(cone, Affine(row.shape, [Pick(row, np.broadcast_to(sign, row.shape))])) for row in layers]

    def affine(self, expression: cp.Expression) -> Affine:
        return Affine.of(self.operand(expression))

    def operand(self, expression: cp.Expression) -> Value:
        """The value of an expression, real wherever CVXPY knows it to be."""
        value = self.evaluate(expression)
        is_complex = value.is_complex if isinstance(value, Affine) else value.dtype.kind == "c"
        return value.real if is_complex and not expression.is_complex() else value

    def stand_in(self, value: Value) -> cp.Expression:
        """A CVXPY leaf that evaluates to a real value, for CVXPY's canonicalisers to work on."""
        if not isinstance(value, Affine):
            return cp.Constant(value)
        leaf = cp.Variable(value.shape)
        self._values[id(leaf)] = (leaf, value)
        return leaf

    def perspective(self, expression: cp.Expression, scale: cp.Variable) -> Affine:
        """scale * f(x / scale): the conic form of f with `scale` in place of the constant 1."""
        outer = self._values, self._curved, self.epigraphs, self._unit
        self._values, self._curved, self.epigraphs, self._unit = {}, set(), {}, self.layouts[scale.id].start
        result = self.affine(expression).homogenised(self._unit)
        self._values, self._curved, self.epigraphs, self._unit = outer
        return result

    def evaluate(self, root: cp.Expression) -> Value:
        """An expression as a constant or an affine array, in which epigraph columns stand for non-affine atoms."""
        values, curved = self._values, self._curved
        stack: list[tuple[cp.Expression, _Rule | None, list[cp.Expression] | None]] = [(root, None, None)]
        while stack:
            node, rule, operands = stack.pop()
            if id(node) in values:
                continue
            if operands is None:
                rule, operands = (None, []) if type(node) in OPAQUE else linear.shortcut(node) or (None, node.args)
                if waiting := [(operand, None, None) for operand in reversed(operands) if id(operand) not in values]:
                    stack.append((node, rule, operands))
                    stack += waiting
                    continue
            if curved and any(id(operand) in curved for operand in operands):
                curved.add(id(node))
            value = self._apply(node, rule, [values[id(operand)][1] for operand in operands])
            values[id(node)] = (node, value if value.shape == node.shape else _reshaped(value, node))
            if type(node) in _CHEAP and not node.shape:
                self._cheap.append(id(node))
        if id(root) in curved:
            self._require_dcp()
        return values[id(root)][1]

    def unsupported(self, item: object) -> UnsupportedError:
        return UnsupportedError(
            f"{type(item).__name__}, in {describe(self.origin)}, has no exact conic form here. "
            "Write it with other atoms, or solve without `symmetry=`."
        )

    def _apply(self, node: cp.Expression, rule: _Rule | None, operands: list[Value]) -> Value:
        kind = type(node)
        if 0 in node.shape:
            return np.zeros(node.shape, complex if node.is_complex() else float)
        if rule is not None:
            return rule(node, *operands)
        if not node.args and kind not in OPAQUE:
            return self._leaf(node)
        if kind in _CHEAP and type(operands[0]) is Affine:
            return linear.RULES[kind](node, *operands)
        varying = [isinstance(operand, Affine) for operand in operands]
        if operands and not any(varying):
            return self._checked(linear.evaluated(node, operands))
        if kind in linear.RULES:
            if kind in linear.PRODUCTS and (all(varying) or (varying[1] and kind is DivExpression)):
                self._refuse(node)
            return linear.RULES[kind](node, *operands)
        self._require_dcp()
        self._curved.add(id(node))
        if isinstance(node, AffAtom):
            return linear.probe(node, *operands)
        self.atoms.add(kind)
        return self._epigraph(self, node)

    def _leaf(self, node: cp.Expression) -> Value:
        if isinstance(node, cp.Variable):
            if node.id not in self.layouts:
                self.declare(node)
                self.restrict(node)
            return self._arrays[node.id]
        value = self.parameters.read(node) if isinstance(node, cp.Parameter) else value_of(node)
        if value is None:
            raise cp.error.ParameterError(
                f"A Parameter (whose name is '{node.name()}') does not have a value associated with it; "
                "all Parameter objects must have values before solving a problem."
            )
        return self._checked(linear.as_data(value, node.shape))

    def _checked(self, value: Data) -> Data:
        numbers = value.data if sp.issparse(value) else value
        if numbers.size and np.isnan(numbers.flat[0] if is_uniform(numbers) else numbers.min()):  # no mask is made
            raise not_finite(describe(self.origin), numbers)
        return value

    def _require_dcp(self) -> None:
        root, self._unchecked = self._unchecked, None
        if root is not None and not root.is_dcp():
            raise_dcp_error(self._problem)
            raise cp.error.DCPError(f"Problem does not follow DCP rules in {describe(self.origin)}.")

    def _refuse(self, node: cp.Expression) -> NoReturn:
        self._require_dcp()
        raise self.unsupported(node)


def _reshaped(value: Value, node: cp.Expression) -> Value:
    return value.reshape(*node.shape) if isinstance(value, Affine) else linear.as_data(value, node.shape)
