"""Random elements of the closure, grown from the data by projections and by functions of the eigenvalues.

No step divides by a gap between eigenvalues, so the elements stay right to a few roundings.
"""

from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cvxpy_symmetry.conic.packing import Packing
from cvxpy_symmetry.conic.program import ConicProgram, Kind
from cvxpy_symmetry.groups.matrices import adjoint
from cvxpy_symmetry.numerics.clustering import cluster
from cvxpy_symmetry.numerics.labels import is_alone, ranges, ranks
from cvxpy_symmetry.numerics.orbits import components
from cvxpy_symmetry.reduction.closure.slacks import Slacks
from cvxpy_symmetry.reduction.deadline import Deadline
from cvxpy_symmetry.reduction.propose.families import Family, families_of
from cvxpy_symmetry.tolerances import HALF_DIGITS, INVARIANCE

Spectra = list[tuple[np.ndarray, np.ndarray]]  # the eigenvalues and eigenvectors of each stack

_QUIET_ROUNDS, _MOST_ROUNDS = 2, 16
_FREQUENCY = 2.0  # of the cosine: enough to part eigenvalues, and too little to magnify their error much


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
        linked: For each cone and then each inequality, a label that is shared where an eigenvalue is.
        is_whole: For each cone, whether the closure has all its matrices, and these independently of the rest.
        classes: For each family of vector cones, a label for each member that is shared where the values are.
        distinct: The number of distinct eigenvalues and of these classes, which grows with the closure.
        is_everything: Whether there is nothing to gain.
    """

    linked: np.ndarray
    is_whole: np.ndarray
    classes: list[np.ndarray]
    distinct: int
    is_everything: bool


class Growth:
    """Elements of the closure, each about 1 in size, as vectors with a number for each row.

    Attributes:
        stacks: The matrices.
        families: The other cones.
        inequalities: The rows of the inequalities, which count as matrices of side 1 too.
    """

    def __init__(self, slacks: Slacks, deadline: Deadline) -> None:
        program, self.slacks, self._deadline = slacks.program, slacks, deadline
        self.rng = np.random.default_rng(0)
        self.stacks, self.inequalities = _stacks(program), program.rows_of(Kind.NONNEGATIVE)
        self.families = families_of(program, {index for index, cone in enumerate(program.cones) if cone.is_matrix})
        self._elements = np.zeros((0, len(slacks.lengths)))
        for element in (*slacks.data(), self._identity()):
            self.add(element / (np.abs(element).max() or 1.0))

    def add(self, element: np.ndarray) -> None:
        """An element, and its projection on L. Neither is scaled up, since it may be mere rounding error."""
        self._elements = np.vstack([self._elements, element, self.slacks.of(self.slacks.nearest(element[:, None])).T])

    def grow(self) -> Outline:
        """Add elements until they are everything, or show nothing new twice in a row."""
        most, quiet = (-1, -1), 0
        for _ in range(_MOST_ROUNDS):
            self._deadline.check()
            element, spectra = self.sample()
            outline = self._outline(element, spectra)
            seen = outline.distinct, int(outline.is_whole.sum())
            most, quiet = max(most, seen), 0 if seen > most else quiet + 1
            if outline.is_everything or quiet == _QUIET_ROUNDS:
                break
            self.add(element)
        return outline

    def sample(self) -> tuple[np.ndarray, Spectra]:
        """A new element f(Z) for a combination Z of the others, with its spectra."""
        mixture, phase = self.mixture(), self.rng.uniform(0, 2 * np.pi)
        given = [np.linalg.eigh(stack.packing.unpack(mixture[stack.rows])) for stack in self.stacks]
        largest = max(1.0, np.abs(mixture).max(), *(np.abs(values).max() for values, _ in given))

        def function(values: np.ndarray) -> np.ndarray:
            return np.cos(_FREQUENCY * np.arcsinh(10 * values / largest) + phase) + values / largest

        element = np.zeros(len(mixture))
        element[self._held] = self.rng.standard_normal(len(self._held))
        spectra = [(function(values), vectors) for values, vectors in given]
        for stack, (values, vectors) in zip(self.stacks, spectra, strict=True):
            element[stack.rows] = stack.packing.pack(vectors * values[:, None] @ adjoint(vectors))
        for family in self.families:
            heads, tails = np.hsplit(family.rows, [family.cone.head])
            features = np.column_stack([mixture[heads], np.square(mixture[tails]).sum(axis=1) / largest])
            mixing = self.rng.standard_normal((features.shape[1],) * 2)
            values = function(features if family.cone.kind is Kind.NONNEGATIVE else features @ mixing)
            element[heads], element[tails] = values[:, :-1], values[:, -1:] * mixture[tails] / largest
        return element, spectra

    def mixture(self) -> np.ndarray:
        """A random combination of the elements. The two matrices of a relative entropy share their algebra."""
        count = len(self._elements)
        weights = self.rng.uniform(0.5, 1.0, count) * self.rng.choice([-1, 1], count)
        mixture = weights @ self._elements
        for pair in self._pairs:
            mixture[pair] = self.rng.standard_normal((2, 2)) @ mixture[pair]
        return mixture

    def eigenvalues(self, element: np.ndarray, spectra: Spectra) -> np.ndarray:
        """Those of a sample's matrices, and then its inequalities."""
        return np.concatenate([*(values.ravel() for values, _ in spectra), element[self.inequalities]])

    def _outline(self, element: np.ndarray, spectra: Spectra) -> Outline:
        count, others = len(self.slacks.program.cones), (self.mixture(), self.mixture())
        of_eigenvalues = [np.repeat(stack.cones, stack.packing.size) for stack in self.stacks]
        owners = np.concatenate([*of_eigenvalues, count + np.arange(len(self.inequalities))])
        labels = _alike(self.eigenvalues(element, spectra))
        nodes = count + len(self.inequalities)
        linked = components(nodes + len(labels), owners, nodes + labels)[:nodes]
        is_whole = np.bincount(owners, ~is_alone(labels), nodes)[:count] == 0
        for stack, (_, vectors) in zip(self.stacks, spectra, strict=True):
            is_whole[stack.cones[~_is_irreducible(stack, vectors, others)]] = False
        classes = [self._classes(family, (element, others[0])) for family in self.families]
        distinct = labels.max(initial=0) + sum(each.max() for each in classes)
        return Outline(linked, is_whole, classes, distinct, is_whole.all() and all(is_alone(c).all() for c in classes))

    def _classes(self, family: Family, elements: tuple[np.ndarray, ...]) -> np.ndarray:
        """By two elements, since among a million inequalities some agree in one by chance."""
        heads = family.rows[:, : family.cone.head]
        first, second = (_alike(each[heads] @ self.rng.uniform(0.5, 1.0, heads.shape[1])) for each in elements)
        return ranks(first * len(heads) + second)

    def _identity(self) -> np.ndarray:
        identity = np.zeros(len(self.slacks.lengths))
        for stack in self.stacks:
            identity[stack.rows[:, stack.packing.diagonal]] = 1
        identity[self.inequalities] = 1
        return identity

    @cached_property
    def _pairs(self) -> list[np.ndarray]:
        spans = self.slacks.program.spans()
        return [cone.matrices_in(np.r_[span]) for cone, span in spans if cone.matrix_count == 2]

    @cached_property
    def _held(self) -> np.ndarray:
        """The rows before the matrices of a relative entropy, which take any values."""
        program = self.slacks.program
        return ranges(program.starts[:-1], np.array([cone.head * cone.is_matrix for cone in program.cones]))


def _stacks(program: ConicProgram) -> list[Stack]:
    members = defaultdict[Packing, list[tuple[np.ndarray, int]]](list)
    for index, (cone, span) in enumerate(program.spans()):
        if cone.is_matrix and cone.size:
            members[cone.packing] += [(rows, index) for rows in cone.matrices_in(np.r_[span])]
    return [Stack(packing, *map(np.array, zip(*pairs, strict=True))) for packing, pairs in members.items()]


def _alike(values: np.ndarray) -> np.ndarray:
    return cluster(values, np.full(len(values), 10 * INVARIANCE))


def _is_irreducible(stack: Stack, vectors: np.ndarray, others: tuple[np.ndarray, ...]) -> np.ndarray:
    """Given simple spectra, whether other elements join one eigenvector to all, in phases that no basis removes.

    That vector is the middle one, which is the most spread out in a sparse matrix.
    """
    middle = stack.packing.size // 2
    images = (stack.packing.unpack(each[stack.rows]) @ vectors[..., middle, None] for each in others)
    first, second = (np.delete(adjoint(image) @ vectors, middle, axis=2)[:, 0] for image in images)
    is_joined = (np.abs(first) + np.abs(second)).min(axis=1, initial=np.inf) > HALF_DIGITS
    is_complex = np.abs((first * second.conj()).imag).max(axis=1, initial=0) > HALF_DIGITS
    return is_joined & (is_complex | (not stack.packing.hermitian))
