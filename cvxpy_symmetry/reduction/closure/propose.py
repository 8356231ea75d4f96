"""From random elements of the closure to a proposal: its algebras, and the subspace of the variables in them."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache, cached_property

import numpy as np
import scipy.sparse as sp

from cvxpy_symmetry.algebra import BlockDiagonal, InvariantAlgebra, WeightedAlgebra
from cvxpy_symmetry.conic.program import Cone, ConicProgram, Kind
from cvxpy_symmetry.conic.steps import Step, linear_step
from cvxpy_symmetry.decomposition import decompose, decompose_algebra
from cvxpy_symmetry.errors import DecompositionError
from cvxpy_symmetry.groups import PermutationGroup
from cvxpy_symmetry.numerics.labels import ranks
from cvxpy_symmetry.numerics.points import DIRECTIONS, Classes, Points
from cvxpy_symmetry.numerics.saddle_point import SaddlePoint
from cvxpy_symmetry.numerics.spans import Span, class_span, sampled_span
from cvxpy_symmetry.numerics.sparse import column_norms, from_dense, reciprocal, row_norms, scaled
from cvxpy_symmetry.reduction.closure.growth import Growth, Outline
from cvxpy_symmetry.reduction.deadline import Deadline
from cvxpy_symmetry.reduction.proposal import ConeClasses, Proposal, Subspace
from cvxpy_symmetry.tolerances import HALF_DIGITS, INVARIANCE

# What the work takes on one core, to tell whether it is worth starting.
_SECONDS_TO_DECOMPOSE = 2e-9  # for each side^3 of a matrix, and ten times that for each side^2 of their sum
_SECONDS_PER_DENSE_ENTRY = 1e-6  # of the subspace's basis and of the slacks that it has, up to the reduced program


class Subalgebra:
    """The *-algebra that the elements generate. Matrices that share an eigenvalue are decomposed together.

    Attributes:
        step: To the program whose Hermitian matrices are in real form, unless they stay whole. There one real algebra
            also says which blocks are real, or are each other's transposes.
        cones: The algebras and classes, on that program.
    """

    def __init__(self, growth: Growth, outline: Outline, deadline: Deadline) -> None:
        self._growth, self._slacks, self._deadline = growth, growth.slacks, deadline
        program = growth.slacks.program
        embedded, self._embedding = program.in_real_form(frozenset(np.flatnonzero(~outline.is_whole).tolist()))
        self.step: Step = linear_step(embedded, rows=self._embedding)
        copies = column_norms(self._embedding) ** 2
        self._restriction = sp.csr_array(scaled(self._embedding, columns=1 / copies).T)
        doubled = program.by_cone(lambda cone, span: np.full(cone.length, copies[span][-1]))
        self._multiplicities = abs(self._embedding) @ (growth.slacks.multiplicities / doubled)
        self._samples: list[np.ndarray] = []
        self.cones = list(self._cones(embedded, outline))

    @property
    def codimension(self) -> int:
        """By how many dimensions it falls short of all slacks. No more variables than that can be saved."""
        kept = (
            each.cone.head + each.cone.matrix_count * each.algebras[0].dimension
            if each.algebras
            else len(each.classes) * each.cone.size
            for each in self.cones
        )
        return int(np.count_nonzero(self._slacks.lengths)) - sum(kept)

    def escaping(self) -> np.ndarray | None:
        """An element whose projection on L leaves the algebra, if there is one. The algebra then has to grow."""
        element = self._random_elements(1)
        return None if self._holds(self._slacks.nearest(element)) else element[:, 0]

    def proposals(self) -> Iterator[Proposal]:
        """With one variable for each class of variables that are multiples, which is sparse; then with their span."""
        space, program = self._slacks.space, self.step.program
        equalities = program.rows_of(Kind.ZERO)
        space = replace(space, equality_rows=equalities)
        points = np.hstack([self._slacks.origin, self._directions(DIRECTIONS)])
        sampled = Points(points, space.tolerance * space.units[:, None] * space.sizes(points)[space.groups])
        multiples = class_span(sampled)
        probe = multiples.basis @ (
            space.units[multiples.leaders] * self._growth.rng.standard_normal(len(multiples.leaders))
        )
        if self._holds(probe[:, None]):
            yield Proposal(space, self._subspace(multiples, sampled), self.cones)
        self._drawn = 0
        span = sampled_span(multiples, self._directions, space.units, INVARIANCE)
        if len(span.leaders) < len(multiples.leaders):
            yield Proposal(space, self._subspace(span, sampled), self.cones)

    def _holds(self, direction: np.ndarray) -> bool:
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

    def _cones(self, program: ConicProgram, outline: Outline) -> Iterator[ConeClasses]:
        count, inequalities = len(program.cones), program.rows_of(Kind.NONNEGATIVE)
        is_shared, joint = np.zeros(len(inequalities), dtype=bool), dict[int, list[int]]()
        all_matrices = cache(_all_matrices)
        for index, (cone, span) in enumerate(program.spans()):
            if cone.is_matrix and outline.is_whole[index]:
                yield _one(cone, np.r_[span], all_matrices(cone.size, cone.hermitian))
            elif cone.kind is Kind.PSD:
                joint.setdefault(outline.linked[index], []).append(index)
            elif cone.is_matrix:
                packing = BlockDiagonal((cone.size,), hermitian=False)
                yield _one(cone, np.r_[span], self._generated(packing, cone.matrices_in(np.r_[span])[0]))
        for label, indices in joint.items():
            is_own = outline.linked[count:] == label
            is_shared |= is_own
            sides = [program.cones[index].size for index in indices] + [1] * np.count_nonzero(is_own)
            rows = np.concatenate([*(np.arange(*program.starts[i : i + 2]) for i in indices), inequalities[is_own]])
            yield _one(Cone(Kind.PSD, sum(sides)), rows, self._generated(BlockDiagonal(tuple(sides), False), rows))
        new_row = sp.csr_array(self._embedding.T).indices[self._restriction.indptr[:-1]]
        for family, labels in zip(self._growth.families, outline.classes, strict=True):
            members = ~is_shared if family.cone.kind is Kind.NONNEGATIVE else np.ones(len(labels), dtype=bool)
            if members.any():
                rows, labels = new_row[family.rows[members]], ranks(labels[members])
                classes = Classes.of(labels, np.ones(len(labels)), labels.max() + 1)
                yield ConeClasses(family.cone, rows.ravel(), classes, self._multiplicities[rows[:, 0]])

    def _generated(self, packing: BlockDiagonal, rows: np.ndarray) -> InvariantAlgebra:
        self._deadline.check(_SECONDS_TO_DECOMPOSE * (sum(side**3 for side in packing.sides) + 100 * packing.size**2))

        def sample(number: int) -> np.ndarray:
            while len(self._samples) <= number:
                self._samples.append(self._embedding @ self._growth.sample()[0])
            return packing.unpack(self._samples[number][rows])

        decomposition = decompose_algebra(sample, "real", sectors=packing.part_of)
        if decomposition.error > INVARIANCE:  # which would widen the margin of the proof
            raise DecompositionError("The matrices nearly have more structure than they do.")
        # The diagonal of the imaginary part is no row of the Hermitian matrix, and so has no weight of its own.
        weights = np.repeat(self._multiplicities[rows[packing.starts]], [part.length for part in packing.parts])
        return WeightedAlgebra(decomposition, packing, weights)

    def _random_elements(self, count: int) -> np.ndarray:
        """As slacks of the first program. Vectors under a norm lie in no algebra, and are those of grown elements."""
        draw, elements = self._growth.rng.standard_normal, np.zeros((self._embedding.shape[0], count))
        for cones in self.cones:
            cone = cones.cone
            heads = draw((len(cones.classes), cone.head, count))[cones.classes.labels]
            if cones.algebras:
                coordinates = draw((cone.matrix_count, cones.algebras[0].dimension, count))
                bodies = np.apply_along_axis(cones.algebras[0].element, 1, coordinates).reshape(1, -1, count)
            else:
                tails = self._seen[cones.rows].reshape(cones.count, cone.size, -1)[:, cone.head :]
                bodies = tails @ draw((len(cones.classes), tails.shape[2], count))[cones.classes.labels]
            elements[cones.rows] = np.concatenate([heads, bodies], axis=1).reshape(-1, count)
        return self._restriction @ elements

    @cached_property
    def _seen(self) -> np.ndarray:
        return self._embedding @ np.column_stack([self._growth.mixture() for _ in range(DIRECTIONS)])

    _drawn = 0

    def _directions(self, count: int) -> np.ndarray:
        """Random directions whose slacks lie in the algebra."""
        self._drawn += count
        self._deadline.check(_SECONDS_PER_DENSE_ENTRY * self._drawn * sum(self._slacks.program.rows.shape))
        directions = self._slacks.nearest(self._random_elements(count))
        if any(cones.cone.kind.has_norm_tail for cones in self.cones):
            self._seen = np.hstack([self._seen[:, :DIRECTIONS], self._embedding @ self._slacks.of(directions)])
        return directions

    def _subspace(self, span: Span, sampled: Points) -> Subspace:
        """P moves a point to the one in the span whose slack is nearest. The equalities decide what that leaves."""
        rows, units = self._slacks.program.rows, self._slacks.space.units
        lengths = np.where(self._slacks.lengths > 0, self._slacks.lengths, reciprocal(row_norms(rows, units=units)))
        offset, rows = span.offset(sampled[:, :1]), scaled(rows, lengths)
        effects = sp.csr_array(rows @ span.basis)
        solver = SaddlePoint(effects, effects[:0], self._deadline.check)

        def coordinates(points: np.ndarray) -> np.ndarray:
            steps = np.zeros((effects.shape[1], points.shape[1]))
            for _ in range(2):  # the normal equations lose digits, which the second pass brings back
                missing = rows @ (points - offset @ points[:1]) - effects @ steps
                steps += solver.solve(effects.T @ missing, steps[:0])
            return np.vstack([points[:1], steps])

        basis = sp.hstack([from_dense(offset), span.basis], format="csr")
        return Subspace(basis, coordinates, np.append(0.0, units[span.leaders]), basis.shape[1])


def _one(cone: Cone, rows: np.ndarray, algebra: InvariantAlgebra) -> ConeClasses:
    return ConeClasses(cone, rows, Classes.singletons(1), np.ones(1), [algebra])


def _all_matrices(side: int, hermitian: bool) -> InvariantAlgebra:
    decomposition = decompose(PermutationGroup([], side), "complex" if hermitian else "real")
    return InvariantAlgebra(decomposition, BlockDiagonal((side,), hermitian))
