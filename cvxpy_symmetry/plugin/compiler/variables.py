"""The columns of a variable, and its value from theirs."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from cvxpy_symmetry.conic.packing import Packing
from cvxpy_symmetry.errors import IntegerError, UnsupportedError
from cvxpy_symmetry.numerics.sparse import index_type
from cvxpy_symmetry.plugin.compiler.affine import Affine, Pick, entrywise, require_triplets


class Placeholder(cp.Variable):
    """It stands for an expression that is put in its place later. If it is still there, `canonicalize` says so."""


@dataclass(frozen=True, eq=False)
class VariableColumns:
    """A variable in the `count` columns from `start`: its matrices as `packing` lays them out, or else its `picks`."""

    variable: cp.Variable
    start: int
    count: int
    packing: Packing | None
    picks: Sequence[Pick] = ()

    def value(self, point: np.ndarray) -> Any:
        """The variable's value at a point, in the form in which CVXPY stores it."""
        variable, own = self.variable, point[self.start : self.start + self.count]
        if self.packing is None:
            value = np.asarray(sum(weight * point[columns] for columns, weight, _ in self.picks))
        else:
            value = self.packing.unpack(own.reshape(*variable.shape[:-2], self.packing.length))
        if variable.attributes["diag"] and variable.ndim == 2:
            return sp.diags_array(value.diagonal())
        if variable.attributes["hermitian"] and variable.size == 1:
            return value.real
        if variable.is_complex() or self.count < variable.size or self.packing:
            return value
        return np.asarray(variable.project(value))


def lay_out(variable: cp.Variable, start: int) -> tuple[VariableColumns, Affine]:
    """Give a variable one column for each of its real degrees of freedom."""
    if isinstance(variable, Placeholder):
        variable.canonicalize()
    attributes, shape = variable.attributes, tuple(map(int, variable.shape))
    if len(variable.boolean_idx) or len(variable.integer_idx):
        raise IntegerError(
            f"Variable {variable.name()} is integer or boolean. The average of integer solutions is not integer, so "
            "the problem cannot be reduced exactly. Relax the variable, or solve without `symmetry=`."
        )
    require_triplets(variable.size / 2)
    semidefinite = attributes["PSD"] or attributes["NSD"]
    hermitian = attributes["hermitian"] or (semidefinite and variable.is_complex())
    weight, index = np.broadcast_to(1.0, shape), index_type(start + 2 * variable.size)
    if hermitian or semidefinite or attributes["symmetric"]:
        packing, steps = Packing(shape[-1], bool(hermitian)), np.arange(shape[-1], dtype=index)
        layers = np.arange(math.prod(shape[:-2]), dtype=index).reshape(*shape[:-2], 1, 1)
        count, offsets = layers.size * packing.length, start + layers * packing.length
        # Each row of the upper triangle is packed in one run, and the formula is too large below the diagonal.
        upper = offsets + (packing.diagonal - steps).astype(index)[:, None]
        columns = np.minimum(upper + steps, upper.swapaxes(-1, -2) + steps[:, None])
        if hermitian:
            if attributes["imag"]:
                raise UnsupportedError(
                    f"Variable {variable.name()} is both imaginary and Hermitian. Use `cp.real(X) == 0`."
                )
            signs = np.sign(steps - steps[:, None])
            imaginary = np.where(signs, offsets + packing.imaginary_index(steps[:, None], steps), 0)
            picks = [Pick(columns, weight), Pick(imaginary, np.broadcast_to(1j * signs, shape))]
            return VariableColumns(variable, start, count, packing), Affine(shape, picks)
        if not variable.is_complex():
            return VariableColumns(variable, start, count, packing), Affine(shape, [Pick(columns, weight)])
    elif attributes["diag"] or variable.sparse_idx is not None:
        support = np.zeros(shape, dtype=bool)
        if attributes["diag"]:
            support |= np.eye(shape[-1], dtype=bool)
        else:
            support[variable.sparse_idx] = True
        count, weight = int(support.sum()), support.astype(float)
        columns = np.zeros(shape, dtype=index)
        columns[support] = np.arange(start, start + count)
    else:
        count = variable.size
        columns = np.arange(start, start + count, dtype=index).reshape(shape)
    phases = (1j,) if attributes["imag"] else (1, 1j) if attributes["complex"] else (1,)
    picks = [Pick(columns + k * count, entrywise(np.multiply, weight, phase)) for k, phase in enumerate(phases)]
    return VariableColumns(variable, start, count * len(phases), None, picks), Affine(shape, picks)
