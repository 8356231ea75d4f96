"""What a proposer hands to the verifier: a projection P of the variables, and classes of cones that P averages.

Nothing here is known to be true of the program until `verify` has passed it.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from cvxpy_symmetry.algebra import InvariantAlgebra
from cvxpy_symmetry.conic.program import Cone, ConeKind
from cvxpy_symmetry.numerics.points import DIRECTIONS, Classes
from cvxpy_symmetry.numerics.sparse import constants_of, product, scaled, selection
from cvxpy_symmetry.reduction.declarations import Action
from cvxpy_symmetry.reduction.probes import AffineSpace, Probes


@dataclass(frozen=True, eq=False)
class MatrixVariable:
    """A declared matrix with a variable of its own in each entry. Its algebra's coordinates can replace these."""

    action: Action
    variables: np.ndarray
    coefficients: np.ndarray
    constants: np.ndarray

    @classmethod
    def of(cls, action: Action) -> "MatrixVariable | None":
        linear = action.matrix[:, 1:]
        if (np.diff(linear.indptr) != 1).any() or np.bincount(linear.indices).max() > 1:
            return None
        return cls(action, linear.indices + 1, linear.data, constants_of(action.matrix))


@dataclass(frozen=True, eq=False)
class Subspace:
    """The invariant points x = B z, where z[0] = x[0] = 1 as in every program.

    Attributes:
        basis: B, except that the dense columns of the matrix variables are left out and never formed.
        coordinates: From points x to the z for which P x = B z. Points are columns.
        units: For each z, the size at which the x have their units; 0 for z[0].
        matrices: Each matrix variable, with the z that are its coordinates.
        independent: So many of the first z are known to be independent in the program.
    """

    basis: sp.csr_array
    coordinates: Callable[[np.ndarray], np.ndarray]
    units: np.ndarray
    independent: int
    matrices: Sequence[tuple[MatrixVariable, np.ndarray]] = ()

    @property
    def dimension(self) -> int:
        return self.basis.shape[1]

    def expand(self, coordinates: np.ndarray) -> np.ndarray:
        """B z for each column z."""
        points = self.basis @ coordinates
        for matrix, columns in self.matrices:
            for point, own in zip(points.T, coordinates[columns].T, strict=True):
                point[matrix.variables] += matrix.action.algebra.element(own) / matrix.coefficients
        return points

    def project(self, points: np.ndarray) -> np.ndarray:
        """P x for each column x."""
        return self.expand(self.coordinates(points))

    def restrict(self, rows: sp.csr_array, tolerance: float) -> sp.csr_array:
        """rows @ B, less the coefficients that cancel to this fraction of their terms."""
        if not self.matrices:
            return product(rows, self.basis, tolerance)
        left, right = [rows], [self.basis]
        for matrix, columns in self.matrices:
            of_entries = scaled(rows[:, matrix.variables], columns=1 / matrix.coefficients)
            left.append(matrix.action.algebra.restrict(of_entries, tolerance))
            right.append(selection(columns, self.dimension))
        return product(sp.hstack(left, format="csr"), sp.vstack(right, format="csr"), tolerance)


@dataclass(frozen=True, eq=False)
class ConeClasses:
    """Cones of one shape, in classes whose members are multiples of each other at all invariant points.

    For vectors under a norm that means equal lengths, and for matrices equal blocks. One member then stands for its
    class. Ratios and weights are positive, except for equalities. Members with the label -1 vanish there.

    Attributes:
        cone: The shape of a member.
        rows: Their rows in the program, one member after the other.
        classes: Each member's class, and its ratio to the class's leader.
        weights: Each member's weight in the mean of its class, in any unit.
        algebras: Matrix cones come as a single class, and member m lies in `algebras[m]`.
        action: The declaration, if the one member is a declared matrix.
    """

    cone: Cone
    rows: np.ndarray | slice
    classes: Classes
    weights: np.ndarray
    algebras: Sequence[InvariantAlgebra] = ()
    action: Action | None = None

    @classmethod
    def declared(cls, action: Action) -> "ConeClasses":
        return cls(action.cone, action.span, Classes.singletons(1), np.ones(1), [action.algebra], action)

    @classmethod
    def singletons(cls, rows: np.ndarray, kind: ConeKind) -> "ConeClasses":
        """Linear rows that are each a class of their own."""
        return cls(Cone(kind), rows, Classes.singletons(len(rows)), np.ones(len(rows)))

    @property
    def count(self) -> int:
        """The number of members."""
        return len(self.weights)

    def mean(self, values: np.ndarray) -> np.ndarray:
        """From a number for each member to one for each class. Of `classes.spread(v)` it is v."""
        return self.classes.sums(self.weights * values) / self._totals

    def share(self, duals: np.ndarray) -> np.ndarray:
        """The adjoint of `mean`: the dual of each member, from that of its class."""
        shares = np.append(duals / self._totals, 0.0)[self.classes.labels]
        shares *= self.weights
        return shares

    @cached_property
    def _totals(self) -> np.ndarray:
        return self.classes.sums(np.multiply(self.weights, self.classes.ratios, dtype=float))


@dataclass(frozen=True, eq=False)
class Proposal:
    """Each row of the program is one of the equalities that define `space`, or belongs to one of `cones`."""

    space: AffineSpace
    subspace: Subspace
    cones: Sequence[ConeClasses]

    def probes(self, directions: int = DIRECTIONS) -> Probes:
        """From a seed that no proposer uses."""
        points = self.space.sample(np.random.default_rng(1), directions)
        return Probes.of(self.space, points, self.subspace.project(points))
