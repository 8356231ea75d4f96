"""Random elements of the closure, grown from the data by projections and by functions of the eigenvalues.

A Jordan algebra with 1 holds every polynomial in an element Z = V diag(z) V^dagger, and so V diag(f(z)) V^dagger for
any function f. No step divides by a gap between eigenvalues, so the elements stay right to a few roundings.
"""

from functools import cached_property, partial

import numpy as np

from cvxpy_symmetry.conic.program import Kind
from cvxpy_symmetry.groups.matrices import adjoint
from cvxpy_symmetry.numerics.labels import is_alone, ranges, ranks
from cvxpy_symmetry.numerics.orbits import components
from cvxpy_symmetry.reduction.closure.outline import Outline, eigenvalue_labels, is_irreducible, stacks_of
from cvxpy_symmetry.reduction.closure.slacks import Slacks
from cvxpy_symmetry.reduction.deadline import Deadline
from cvxpy_symmetry.reduction.propose.families import Family, families_of

Spectra = list[tuple[np.ndarray, np.ndarray]]  # the eigenvalues and eigenvectors of each stack

_IDLE_ROUNDS = 2  # in a row, after which the closure counts as complete
_MOST_ROUNDS = 16
_FREQUENCY = 2.0  # of the cosine: enough to part eigenvalues, and too little to magnify their error much


class Growth:
    """Elements of the closure, each about 1 in size, as vectors with a number for each row.

    Attributes:
        stacks: The matrices.
        families: The other cones, grouped by kind and size.
        inequalities: The rows of the inequalities, which count as matrices of side 1 too.
    """

    def __init__(self, slacks: Slacks, deadline: Deadline) -> None:
        program, self.slacks, self._deadline = slacks.program, slacks, deadline
        self.rng = np.random.default_rng(0)
        self.stacks, self.inequalities = stacks_of(program), program.rows_of(Kind.NONNEGATIVE)
        self.families = families_of(program, {index for index, cone in enumerate(program.cones) if cone.is_matrix})
        self._elements = np.zeros((0, len(slacks.lengths)))
        for element in (*slacks.data(), self._identity()):
            self.add(element / (np.abs(element).max() or 1.0))

    def add(self, element: np.ndarray) -> None:
        """Add an element and its projection on L. Neither is scaled up, since it may be mere rounding error."""
        self._elements = np.vstack([self._elements, element, self.slacks.projected(element)])

    def grow(self) -> Outline:
        """The outline of the closure, after adding elements until they span everything or show nothing new."""
        best, idle_rounds = (-1, -1), 0
        for _ in range(_MOST_ROUNDS):
            self._deadline.check()
            element, spectra = self.sample()
            outline = self._outline(element, spectra)
            progress = outline.distinct, int(outline.is_whole.sum())
            idle_rounds = 0 if progress > best else idle_rounds + 1
            best = max(best, progress)
            if outline.is_everything or idle_rounds == _IDLE_ROUNDS:
                break
            self.add(element)
        return outline

    def sample(self) -> tuple[np.ndarray, Spectra]:
        """A new element f(Z), with its spectra, for a random combination Z of the others and a random function f."""
        mixture, phase = self.mixture(), self.rng.uniform(0, 2 * np.pi)
        given = [np.linalg.eigh(stack.packing.unpack(mixture[stack.rows])) for stack in self.stacks]
        largest = max(1.0, np.abs(mixture).max(), *(np.abs(values).max() for values, _ in given))
        function = partial(_spectral_function, largest=largest, phase=phase)

        element = np.zeros(len(mixture))
        element[self._matrix_heads] = self.rng.standard_normal(len(self._matrix_heads))
        spectra = [(function(values), vectors) for values, vectors in given]
        for stack, (values, vectors) in zip(self.stacks, spectra, strict=True):
            element[stack.rows] = stack.packing.pack(vectors * values[:, None] @ adjoint(vectors))

        # A symmetry keeps a vector cone's head t and may rotate its tail v. So (t, v) -> (g(t, |v|), h(t, |v|) v).
        for family in self.families:
            heads, tails = np.hsplit(family.rows, [family.cone.head])
            invariants = np.column_stack([mixture[heads], np.square(mixture[tails]).sum(axis=1) / largest])
            mixing = self.rng.standard_normal((invariants.shape[1],) * 2)
            is_scalar = family.cone.kind is Kind.NONNEGATIVE  # these get f itself, like matrices of side 1
            values = function(invariants if is_scalar else invariants @ mixing)
            element[heads] = values[:, :-1]
            element[tails] = values[:, -1:] * mixture[tails] / largest
        return element, spectra

    def mixture(self) -> np.ndarray:
        """A random combination of the elements. The two matrices of a relative entropy share their algebra."""
        count = len(self._elements)
        weights = self.rng.uniform(0.5, 1.0, count) * self.rng.choice([-1, 1], count)
        mixture = weights @ self._elements
        for pair in self._matrix_pairs:
            mixture[pair] = self.rng.standard_normal((2, 2)) @ mixture[pair]
        return mixture

    def eigenvalues(self, element: np.ndarray, spectra: Spectra) -> np.ndarray:
        """The eigenvalues of a sample's matrices, and then the values of its inequalities."""
        return np.concatenate([*(values.ravel() for values, _ in spectra), element[self.inequalities]])

    def _outline(self, element: np.ndarray, spectra: Spectra) -> Outline:
        others = self.mixture(), self.mixture()
        labels = eigenvalue_labels(self.eigenvalues(element, spectra))

        # A bipartite graph joins each cone or inequality to the labels of its eigenvalues.
        cone_count = len(self.slacks.program.cones)
        owner_count = cone_count + len(self.inequalities)
        of_matrices = [np.repeat(stack.cones, stack.packing.size) for stack in self.stacks]
        owners = np.concatenate([*of_matrices, np.arange(cone_count, owner_count)])
        linked = components(owner_count + len(labels), owners, owner_count + labels)[:owner_count]

        repeated_eigenvalues = np.bincount(owners, ~is_alone(labels), owner_count)
        is_whole = repeated_eigenvalues[:cone_count] == 0
        for stack, (_, vectors) in zip(self.stacks, spectra, strict=True):
            is_whole[stack.cones[~is_irreducible(stack, vectors, others)]] = False

        classes = [self._classes(family, (element, others[0])) for family in self.families]
        distinct = labels.max(initial=0) + sum(each.max() for each in classes)
        return Outline(linked, is_whole, classes, distinct)

    def _classes(self, family: Family, elements: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
        """A label for each member, shared by those whose heads agree in both elements.

        One element would not do: among a million inequalities, some agree in it by chance.
        """
        heads = family.rows[:, : family.cone.head]
        combinations = (each[heads] @ self.rng.uniform(0.5, 1.0, heads.shape[1]) for each in elements)
        first, second = map(eigenvalue_labels, combinations)
        return ranks(first * len(heads) + second)

    def _identity(self) -> np.ndarray:
        identity = np.zeros(len(self.slacks.lengths))
        for stack in self.stacks:
            identity[stack.rows[:, stack.packing.diagonal]] = 1
        identity[self.inequalities] = 1
        return identity

    @cached_property
    def _matrix_pairs(self) -> list[np.ndarray]:
        """For each cone with two matrices, their rows (2, packed entries)."""
        spans = self.slacks.program.spans()
        return [cone.matrices_in(np.r_[span]) for cone, span in spans if cone.matrix_count == 2]

    @cached_property
    def _matrix_heads(self) -> np.ndarray:
        """The rows before the matrices of a relative entropy, which take any values."""
        program = self.slacks.program
        return ranges(program.starts[:-1], np.array([cone.head * cone.is_matrix for cone in program.cones]))


def _spectral_function(values: np.ndarray, largest: float, phase: float) -> np.ndarray:
    """f(z) = cos(k arcsinh(10 z) + phase) + z, with z = values / largest.

    Unlike a square, it keeps the size near 1 in every round. The arcsinh spreads the many eigenvalues near zero.
    """
    return np.cos(_FREQUENCY * np.arcsinh(10 * values / largest) + phase) + values / largest
