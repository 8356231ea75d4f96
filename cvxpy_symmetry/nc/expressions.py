"""CVXPY expressions in the moments, and users' objectives and constraints with these in place of their means."""

from collections.abc import Callable, Mapping
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from cvxpy_symmetry import cvxpy_internals as internals
from cvxpy_symmetry.numerics.sparse import constants_of
from cvxpy_symmetry.plugin.compiler import Compiled


class MomentVariable(cp.Variable):
    """The unknowns of a relaxation. It calls `on_solution` whenever a solve has given it a value."""

    on_solution: Callable[[], None] | None = None

    def save_value(self, *arguments: Any, **options: Any) -> None:
        super().save_value(*arguments, **options)
        if self.on_solution:
            self.on_solution()


def affine(functions: sp.csr_array, variable: cp.Variable, shape: tuple[int, ...]) -> cp.Expression:
    """The expression whose row-major entries are `functions @ (1, variable)`."""
    return cp.reshape(functions[:, 1:] @ variable + constants_of(functions), shape, order="C")


def columns_of(compiled: Compiled, variable: cp.Variable) -> np.ndarray:
    """The column in the compiled program of the constant, and then of each entry: 0 if the problem lacks it."""
    start = compiled.first_column(variable)
    return np.append(0, start + np.arange(variable.size)) if start else np.zeros(1 + variable.size, dtype=int)


class Substitution:
    """Copies objectives and constraints with other expressions for some variables, which are given by their ids.

    A copy of a constraint shares its dual variables, so a solve fills those of the original.
    """

    def __init__(self, replacements: Mapping[int, cp.Expression]) -> None:
        self._replacements, self._copies = replacements, dict[int, Any]()

    def __call__(self, node: Any) -> Any:
        if isinstance(node, cp.Variable):
            return self._replacements.get(node.id, node)
        if id(node) not in self._copies:
            args = list(map(self, node.args))
            is_same = all(new is old for new, old in zip(args, node.args, strict=True))
            self._copies[id(node)] = node if is_same else _with_arguments(node, args)
        return self._copies[id(node)]


def _with_arguments(node: Any, args: list[Any]) -> Any:
    copy = internals.with_arguments(node, args) if isinstance(node, cp.Expression) else node.copy(args)
    if isinstance(node, cp.Constraint):
        copy.dual_variables = node.dual_variables
    if getattr(copy, "id", None) is not None:
        copy.id = cp.Variable().id  # a new one, since CVXPY's deep copies take nodes with one id for the same node
    return copy
