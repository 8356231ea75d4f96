"""What the eigenvalues of one random element show of an algebra, before anything is decomposed.

Such an element has one distinct eigenvalue for each row of each simple block. So a repeated eigenvalue means that a
block occurs twice, and a matrix with simple eigenvalues and no invariant subspace cannot be reduced.
"""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from cvxpy_symmetry.conic.packing import Packing
from cvxpy_symmetry.conic.program import ConicProgram
from cvxpy_symmetry.groups.matrices import adjoint
from cvxpy_symmetry.numerics.clustering import cluster
from cvxpy_symmetry.numerics.labels import is_alone
from cvxpy_symmetry.tolerances import HALF_DIGITS, SAME_EIGENVALUE


@dataclass(frozen=True, eq=False)
class Stack:
    """Matrices of one shape: their rows (matrices, packed entries), and the index of each one's cone."""

    packing: Packing
    rows: np.ndarray
    cones: np.ndarray


@dataclass(frozen=True, eq=False)
class Outline:
    """What one element shows of the closure.

    Attributes:
        linked: For each cone and then each inequality, a label. Two that share an eigenvalue share their label.
        is_whole: For each cone, whether the closure has all its matrices, and these independently of the rest.
        classes: For each family of vector cones, a label for each member. Those with equal values share their label.
        distinct: A count of the distinct eigenvalues and of these classes, which grows with the closure.
    """

    linked: np.ndarray
    is_whole: np.ndarray
    classes: list[np.ndarray]
    distinct: int

    @property
    def is_everything(self) -> bool:
        """Whether no matrix splits and no two cones merge, so that there is nothing to gain."""
        return bool(self.is_whole.all()) and all(is_alone(labels).all() for labels in self.classes)


def stacks_of(program: ConicProgram) -> list[Stack]:
    """The program's matrices, grouped by shape so that one call of NumPy serves each group."""
    members = defaultdict[Packing, list[tuple[np.ndarray, int]]](list)
    for index, (cone, span) in enumerate(program.spans()):
        if cone.is_matrix and cone.size:
            members[cone.packing] += [(rows, index) for rows in cone.matrices_in(np.r_[span])]
    return [Stack(packing, *map(np.array, zip(*pairs, strict=True))) for packing, pairs in members.items()]


def eigenvalue_labels(values: np.ndarray) -> np.ndarray:
    """Labels 0, 1, ... that are equal where these eigenvalues are, up to their error."""
    return cluster(values, np.full(len(values), SAME_EIGENVALUE))


def is_irreducible(stack: Stack, vectors: np.ndarray, others: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
    """For each matrix, whether the algebra has no invariant subspace there and, if it is Hermitian, no real basis.

    `vectors` are the eigenvectors v_j of an element with simple eigenvalues, so an invariant subspace is spanned by
    some of them. There is none if, for one m and all j, the `others` A and B have v_m^dagger A v_j or v_m^dagger B v_j
    nonzero. No phase of v_j makes both real unless their ratio is real.
    """
    middle = stack.packing.size // 2  # in a sparse matrix, the middle eigenvector is the most spread out
    images = (stack.packing.unpack(each[stack.rows]) @ vectors[..., middle, None] for each in others)
    first, second = (np.delete(adjoint(image) @ vectors, middle, axis=2)[:, 0] for image in images)
    is_joined = (np.abs(first) + np.abs(second)).min(axis=1, initial=np.inf) > HALF_DIGITS
    is_complex = np.abs((first * second.conj()).imag).max(axis=1, initial=0) > HALF_DIGITS
    return is_joined & is_complex if stack.packing.hermitian else is_joined
