"""The algebra of invariant matrices, with coordinates, averaging, blocks, and entries on demand."""

from cvxpy_symmetry.algebra.block_diagonal import BlockDiagonal
from cvxpy_symmetry.algebra.invariant import InvariantAlgebra, require_dense
from cvxpy_symmetry.algebra.of_representation import algebra_of, orbitals_of_parts
from cvxpy_symmetry.algebra.orbits import OrbitAlgebra
from cvxpy_symmetry.algebra.weighted import WeightedAlgebra

__all__ = [
    "BlockDiagonal",
    "InvariantAlgebra",
    "OrbitAlgebra",
    "WeightedAlgebra",
    "algebra_of",
    "orbitals_of_parts",
    "require_dense",
]
