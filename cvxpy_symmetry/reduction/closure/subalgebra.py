"""The *-algebra that random elements of the closure generate, as an algebra or a partition for each set of cones."""

from collections.abc import Iterator
from functools import cache

import numpy as np
import scipy.sparse as sp

from cvxpy_symmetry.algebra import BlockDiagonal, InvariantAlgebra, WeightedAlgebra
from cvxpy_symmetry.conic.program import Cone, ConicProgram, Kind
from cvxpy_symmetry.conic.steps import Step, linear_step
from cvxpy_symmetry.decomposition import decompose, decompose_algebra
from cvxpy_symmetry.errors import DecompositionError
from cvxpy_symmetry.groups import PermutationGroup
from cvxpy_symmetry.numerics.labels import ranks
from cvxpy_symmetry.numerics.points import Classes
from cvxpy_symmetry.numerics.sparse import column_norms, scaled
from cvxpy_symmetry.reduction.closure.growth import Growth
from cvxpy_symmetry.reduction.closure.outline import Outline
from cvxpy_symmetry.reduction.deadline import Deadline
from cvxpy_symmetry.reduction.proposal import ConeClasses
from cvxpy_symmetry.tolerances import HALF_DIGITS, INVARIANCE

_SECONDS_PER_CUBE, _SECONDS_PER_SQUARE = 2e-9, 1e-6  # to decompose: of the side of each matrix, and of their sum


class Subalgebra:
    """An algebra of slacks that holds the grown elements. PSD cones that share an eigenvalue are decomposed together.

    Its methods take and return elements and directions of the growth's own program.

    Attributes:
        step: To the program whose Hermitian PSD matrices are in real form, unless they stay whole. There one real
            algebra also says which blocks are real, or are each other's transposes.
        cones: The algebras and classes, on that program.
    """

    def __init__(self, growth: Growth, outline: Outline, deadline: Deadline) -> None:
        self.growth, self._slacks, self._deadline = growth, growth.slacks, deadline
        program = growth.slacks.program
        split = (
            index for index, cone in enumerate(program.cones) if cone.kind is Kind.PSD and not outline.is_whole[index]
        )
        embedded, self._embedding = program.in_real_form(frozenset(split))
        self.step: Step = linear_step(embedded, rows=self._embedding)
        copies = column_norms(self._embedding) ** 2
        self._restriction = sp.csr_array(scaled(self._embedding, columns=1 / copies).T)
        # A real form has each eigenvalue twice, so it counts half.
        doubled = program.by_cone(lambda cone, span: np.full(cone.length, copies[span][-1]))
        self._multiplicities = abs(self._embedding) @ (growth.slacks.metric.multiplicities / doubled)
        self._samples: list[np.ndarray] = []
        self.cones = list(self._all_cones(embedded, outline))

    @property
    def codimension(self) -> int:
        """By how many dimensions it falls short of all slacks. No more variables than that can be saved."""
        return int(np.count_nonzero(self._slacks.lengths)) - sum(map(_dimension, self.cones))

    def escaping(self) -> np.ndarray | None:
        """An element whose projection on L leaves the algebra, if there is one. The algebra then has to grow."""
        element = self.random_elements(1, self.growth.mixture()[:, None])
        return None if self.holds(self._slacks.nearest(element)) else element[:, 0]

    def holds(self, direction: np.ndarray) -> bool:
        """Whether a direction's slack, of size 1 or less, lies in the algebra."""
        slack = self._embedding @ self._slacks.of(direction)[:, 0]
        for cones in self.cones:
            if cones.algebras:
                matrices = slack[cones.rows][cones.cone.head :].reshape(cones.cone.matrix_count, -1)
                errors = matrices - [cones.algebras[0].average(matrix) for matrix in matrices]
            else:
                heads = slack[cones.rows].reshape(cones.count, -1)[:, : cones.cone.head]
                errors = heads - heads[cones.classes.leaders][cones.classes.labels]
            if np.abs(errors).max() > HALF_DIGITS:
                return False
        return True

    def random_elements(self, count: int, seen: np.ndarray) -> np.ndarray:
        """So many random elements, as columns.

        The vectors under a norm lie in no algebra, so they are combinations of those in the slacks `seen`.
        """
        draw, seen = self.growth.rng.standard_normal, self._embedding @ seen
        elements = np.zeros((len(seen), count))
        for cones in self.cones:
            cone, labels = cones.cone, cones.classes.labels
            heads = draw((len(cones.classes), cone.head, count))[labels]
            if cones.algebras:
                coordinates = draw((cone.matrix_count, cones.algebras[0].dimension, count))
                bodies = np.apply_along_axis(cones.algebras[0].element, 1, coordinates).reshape(1, -1, count)
            else:
                tails = seen[cones.rows].reshape(cones.count, cone.size, -1)[:, cone.head :]
                bodies = tails @ draw((len(cones.classes), seen.shape[1], count))[labels]
            elements[cones.rows] = np.concatenate([heads, bodies], axis=1).reshape(-1, count)
        return self._restriction @ elements

    def _all_cones(self, program: ConicProgram, outline: Outline) -> Iterator[ConeClasses]:
        """First the matrix cones that stand alone, then each set of linked PSD cones, and then the vector cones."""
        linked_cones: dict[int, list[int]] = {}
        all_matrices = cache(_all_matrices)
        for index, (cone, span) in enumerate(program.spans()):
            if cone.is_matrix and outline.is_whole[index]:
                yield _single(cone, np.r_[span], all_matrices(cone.size, cone.hermitian))
            elif cone.kind is Kind.PSD:
                linked_cones.setdefault(outline.linked[index], []).append(index)
            elif cone.is_matrix:
                packing = BlockDiagonal((cone.size,), cone.hermitian)
                yield _single(cone, np.r_[span], self._generated(packing, cone.matrices_in(np.r_[span])[0]))

        inequalities, their_labels = program.rows_of(Kind.NONNEGATIVE), outline.linked[len(program.cones) :]
        for label, indices in linked_cones.items():
            yield self._direct_sum(program, indices, inequalities[their_labels == label])
        yield from self._vector_cones(outline, is_in_matrix=np.isin(their_labels, list(linked_cones)))

    def _direct_sum(self, program: ConicProgram, indices: list[int], inequalities: np.ndarray) -> ConeClasses:
        """Some PSD cones and inequalities as the diagonal blocks of one matrix, with its algebra."""
        sides = [program.cones[index].size for index in indices] + [1] * len(inequalities)
        of_matrices = [np.arange(program.starts[index], program.starts[index + 1]) for index in indices]
        rows = np.concatenate([*of_matrices, inequalities])
        return _single(Cone(Kind.PSD, sum(sides)), rows, self._generated(BlockDiagonal(tuple(sides), False), rows))

    def _vector_cones(self, outline: Outline, is_in_matrix: np.ndarray) -> Iterator[ConeClasses]:
        """The classes of each family, without the inequalities that have joined a matrix."""
        new_row = self._restriction.indices[self._restriction.indptr[:-1]]
        for family, labels in zip(self.growth.families, outline.classes, strict=True):
            members = ~is_in_matrix if family.cone.kind is Kind.NONNEGATIVE else np.ones(len(labels), dtype=bool)
            if members.any():
                rows, labels = new_row[family.rows[members]], ranks(labels[members])
                classes = Classes.of(labels, np.ones(len(labels)), labels.max() + 1)
                yield ConeClasses(family.cone, rows.ravel(), classes, self._multiplicities[rows[:, 0]])

    def _generated(self, packing: BlockDiagonal, rows: np.ndarray) -> InvariantAlgebra:
        """The algebra that samples of the closure generate in these rows. All sets of rows share the samples."""
        self._deadline.check(
            _SECONDS_PER_CUBE * sum(n**3 for n in packing.sides) + _SECONDS_PER_SQUARE * packing.size**2
        )

        def sample(number: int) -> np.ndarray:
            while len(self._samples) <= number:
                self._samples.append(self._embedding @ self.growth.sample()[0])
            return packing.unpack(self._samples[number][rows])

        decomposition = decompose_algebra(sample, "complex" if packing.hermitian else "real", sectors=packing.part_of)
        if decomposition.error > INVARIANCE:  # which would widen the margin of the proof
            raise DecompositionError("The matrices nearly have more structure than they do.")
        # The diagonal of the imaginary part is no row of the Hermitian matrix, and so has no weight of its own.
        weights = np.repeat(self._multiplicities[rows[packing.starts]], [part.length for part in packing.parts])
        return WeightedAlgebra(decomposition, packing, weights)


def _dimension(cones: ConeClasses) -> int:
    """The dimension of the slacks that are left in these cones."""
    if cones.algebras:
        return cones.cone.head + cones.cone.matrix_count * cones.algebras[0].dimension
    return len(cones.classes) * cones.cone.size


def _single(cone: Cone, rows: np.ndarray, algebra: InvariantAlgebra) -> ConeClasses:
    """One matrix cone as a class of its own."""
    return ConeClasses(cone, rows, Classes.singletons(1), np.ones(1), [algebra])


def _all_matrices(side: int, hermitian: bool) -> InvariantAlgebra:
    """The algebra of all matrices, which is the commutant of the trivial group."""
    decomposition = decompose(PermutationGroup([], side), "complex" if hermitian else "real")
    return InvariantAlgebra(decomposition, BlockDiagonal((side,), hermitian))
