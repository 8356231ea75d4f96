"""The commutant of signed permutations of many points, one momentum at a time.

Take an element T of the group whose cycles are long, such as the shift of a ring. An invariant matrix commutes with T,
so it keeps each eigenspace of T, and these are spanned by Fourier modes of the cycles. Such a sector has about one
vector for each cycle. It holds a line of every component that meets it, so decomposing the sectors finds all
components, and no n x n matrix is needed.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import count, islice

import numpy as np
import scipy.fft
import scipy.linalg
import scipy.sparse as sp

from cvxpy_symmetry.decomposition.layout import Layout
from cvxpy_symmetry.decomposition.normal_form import NormalForm, SampledAlgebra, normal_form
from cvxpy_symmetry.decomposition.orbitals import Orbitals, random_elements
from cvxpy_symmetry.errors import DecompositionError
from cvxpy_symmetry.memory import require_memory
from cvxpy_symmetry.numerics.labels import ragged_range, ranges, ranks
from cvxpy_symmetry.numerics.orbits import orbit_labels
from cvxpy_symmetry.numerics.rounding import drop_below
from cvxpy_symmetry.numerics.sparse import entry_rows, from_dense, scaled
from cvxpy_symmetry.tolerances import CANCELLATION, GRAM_RANK, HALF_DIGITS

_ELEMENTS_TRIED = 40
_ENTRIES_PER_SECTOR = 20_000  # of samples, which take as long as decomposing even the smallest sector
_BYTES_PER_ENTRY = 100  # of the table that is transformed, with its samples


@dataclass(frozen=True, eq=False)
class Cycles:
    """The cycles of one element T of a group, on the signed points of `Orbitals`.

    Attributes:
        starts: The first point of each cycle.
        lengths: The number of points in each.
        period: The order of T.
    """

    element: np.ndarray
    starts: np.ndarray
    lengths: np.ndarray
    period: int

    @classmethod
    def of(cls, element: np.ndarray) -> "Cycles":
        _, starts, lengths = np.unique(orbit_labels(element[None, ::2] >> 1), return_index=True, return_counts=True)
        signed_lengths = np.unique(np.bincount(orbit_labels(element[None])))
        return cls(element, starts, lengths, math.lcm(*signed_lengths.tolist()))

    @classmethod
    def best(cls, orbitals: Orbitals) -> "Cycles":
        """Of some random elements, the one that makes the least work."""
        elements = islice(random_elements(orbitals.generators), _ELEMENTS_TRIED)
        return min(map(cls.of, elements), key=lambda cycles: cycles.work)

    @property
    def work(self) -> int:
        """In entries of a sample. A dense decomposition has n^2."""
        return self.period * (len(self.starts) ** 2 + _ENTRIES_PER_SECTOR)

    @cached_property
    def paths(self) -> np.ndarray:
        """(period, cycles): the signed point T^t e_c, for the first point c of each cycle."""
        paths = [2 * self.starts]
        while len(paths) < self.period:
            paths.append(self.element[paths[-1]])
        return np.array(paths)


@dataclass(frozen=True, eq=False)
class Isotypic:
    """One component.

    Attributes:
        line: (M e, n): orthonormal rows that compress an invariant matrix to the real form of its block.
        values: (orbitals, e M^2): the value of each matrix unit on each orbit of pairs.
    """

    dimension: int
    units: int
    line: sp.csr_array
    values: sp.coo_array

    @property
    def multiplicity(self) -> int:
        return self.line.shape[0] // self.units


@dataclass(frozen=True, eq=False)
class ByMomenta:
    """All components in their standard order, with the largest error and the narrowest gap of any sector."""

    layout: Layout
    components: list[Isotypic]
    error: float
    gap: float

    @classmethod
    def of(cls, orbitals: Orbitals, cycles: Cycles, rng: np.random.Generator) -> "ByMomenta":
        """Decompose sectors until the components that they have shown account for all points."""
        size = _BYTES_PER_ENTRY * cycles.period * len(cycles.starts) ** 2
        require_memory(size, f"Decomposing a group on {orbitals.size:,} points", "Use fewer points, or a larger group.")
        sectors, reader = _Sectors(orbitals, cycles, rng), _UnitReader(orbitals, cycles)
        found, forms, traces, points = list[Isotypic](), list[NormalForm](), np.zeros((0, 2)), 0
        for momentum in range(cycles.period // 2 + 1):
            if points >= orbitals.size or not len(modes := sectors.modes(momentum)):
                continue
            forms.append(form := normal_form(sectors.algebra(momentum, modes), rng))
            samples = np.array(list(islice(sectors.samples(momentum, modes), 2)))
            for units, line in _first_lines(form):
                # The traces of two samples on a line tell the components apart, whichever sector the line is in.
                own = np.sum(line @ samples * line, axis=(1, 2))
                if not (np.abs(traces - own).max(axis=1) <= HALF_DIGITS * np.abs(samples).max()).any():
                    found.append(new := reader.component(units, sectors.on_points(momentum, modes, line)))
                    traces, points = np.vstack([traces, own]), points + new.dimension * new.multiplicity
        shapes = np.array([(each.dimension, each.multiplicity, each.units) for each in found]).T
        order = Layout("real", *shapes).standard_order()
        layout = Layout("real", *shapes[:, order])
        if (layout.size, layout.count) != (orbitals.size, orbitals.count):
            raise DecompositionError("The components do not add up to the invariant matrices. Try another seed.")
        error, gap = max(form.error for form in forms), min(form.gap for form in forms)
        return cls(layout, [found[index] for index in order], error, gap)


def _first_lines(form: NormalForm) -> Iterator[tuple[int, np.ndarray]]:
    layout = form.layout
    for start, stop, lines, units in zip(
        layout.vector_starts, layout.vector_starts[1:], layout.lines, layout.units, strict=False
    ):
        yield int(units), form.basis[start:stop:lines]


class _Sectors:
    """Random invariant matrices in each real eigenspace of T.

    With w = exp(2 pi i k / period), the mode f of cycle c at momentum k is the sum of w^t T^t e_c, normalised, unless
    that vanishes. The sector has the basis sqrt(2) Re f and then sqrt(2) Im f, or just f if w is real.
    """

    def __init__(self, orbitals: Orbitals, cycles: Cycles, rng: np.random.Generator) -> None:
        self._orbitals, self._cycles, self._rng, paths = orbitals, cycles, rng, cycles.paths
        labels, signs = orbitals.locate(np.arange(orbitals.size)[:, None], cycles.starts)
        self._labels, self._signs = labels[paths >> 1], signs[paths >> 1] * (1 - 2 * (paths & 1))[:, :, None]
        self._transforms: list[np.ndarray] = []
        # The point, the cycle and the step of each T^t e_c in one turn of a cycle.
        self._cycle, self._step = ragged_range(cycles.lengths)
        self._turn = paths[self._step, self._cycle]

    def modes(self, momentum: int) -> np.ndarray:
        """The cycles whose mode does not vanish: those for which w^length is the sign that one turn gives."""
        cycles = self._cycles
        is_negated = cycles.paths[cycles.lengths % cycles.period, np.arange(len(cycles.starts))] & 1
        return np.flatnonzero(2 * (momentum * cycles.lengths % cycles.period) == is_negated * cycles.period)

    def algebra(self, momentum: int, modes: np.ndarray) -> SampledAlgebra:
        stream, orbits = self.samples(momentum, modes), ranks(self._orbitals.orbits[self._cycles.starts[modes]])
        return SampledAlgebra(lambda _: stream, orbits if self._is_real(momentum) else np.tile(orbits, 2))

    def samples(self, momentum: int, modes: np.ndarray) -> Iterator[np.ndarray]:
        """The same random matrices for every sector."""
        for number in count():
            if number == len(self._transforms):
                self._transforms.append(self._random_transform())
            block = self._transforms[number][momentum][np.ix_(modes, modes)]
            real, imaginary = block.real, block.imag
            yield real.copy() if self._is_real(momentum) else np.block([[real, imaginary], [-imaginary, real]])

    def on_points(self, momentum: int, modes: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        """Some rows in the basis of a sector, as rows on the points."""
        cycles, on_cycles = self._cycles, np.zeros((len(vectors), len(self._cycles.starts)), complex)
        # x Re f + y Im f is the real part of (x - i y) f.
        real, imaginary = np.hsplit(vectors, [len(modes)])
        on_cycles[:, modes] = real if self._is_real(momentum) else 2**0.5 * (real - 1j * imaginary)
        phases = np.exp(2j * np.pi * (momentum * self._step % cycles.period) / cycles.period)
        mode = phases * (1 - 2 * (self._turn & 1)) / np.sqrt(cycles.lengths[self._cycle])
        rows = np.empty((len(vectors), self._orbitals.size))
        rows[:, self._turn >> 1] = (on_cycles[:, self._cycle] * mode).real
        return rows

    def _is_real(self, momentum: int) -> bool:
        return 2 * momentum % self._cycles.period == 0

    def _random_transform(self) -> np.ndarray:
        """(momenta, cycles, cycles): f^dagger X f' for a new X, by a Fourier transform of X[T^t c, c'] in t."""
        values = self._rng.standard_normal(self._orbitals.count) / np.sqrt(self._orbitals.sizes)
        roots = np.sqrt(self._cycles.lengths / self._cycles.period)
        return scipy.fft.rfft(values[self._labels] * self._signs, axis=0) * np.outer(roots, roots)


class _UnitReader:
    """Finds the matrix units of a component from one of its lines.

    The line Q is invariant under the indicator matrix A of each orbit of pairs: Q A = Xi Q, for the block Xi of A. So
    Xi follows from as many columns of Q A as Q has rows, if Q is invertible on these pivots. A vector of a sector is
    known from two points of each cycle, so the pivots are among those.
    """

    def __init__(self, orbitals: Orbitals, cycles: Cycles) -> None:
        self._orbitals, self._points = orbitals, np.unique(cycles.paths[:2] >> 1)
        # The orbits of pairs that meet the column of a point have consecutive labels.
        bounds = np.searchsorted(orbitals.orbits[orbitals.cols], np.arange(len(orbitals.bases) + 1))
        orbits = orbitals.orbits[self._points]
        self._firsts, self._counts = bounds[orbits], np.diff(bounds)[orbits]
        self._offsets = np.cumsum(self._counts) - self._counts
        labels, signs = orbitals.locate(np.arange(orbitals.size), self._points[:, None])
        column, row = np.nonzero(signs)
        places = (self._offsets - self._firsts)[column] + labels[column, row], row
        # For each of the points p and each such A, the column A e_p as a row.
        self._columns = sp.csr_array((signs[column, row] * 1.0, places), (self._counts.sum(), orbitals.size))

    def component(self, units: int, line: np.ndarray) -> Isotypic:
        sizes, copies, sparse = self._orbitals.sizes, len(line) // units, from_dense(drop_below(line))
        blocks, labels, owners = self._block_columns(units, line, sparse)
        # An indicator matrix has the coefficient size * value / D, and the squares of a unit's entries add up to D.
        blocks = scaled(blocks, 1 / np.sqrt(sizes[labels]))
        measured = units * copies**2 / np.sum(blocks.data**2)
        if abs(measured - (dimension := round(measured))) > GRAM_RANK * measured:
            raise DecompositionError("The dimensions of the irreducibles do not come out whole. Try another seed.")
        rows = entry_rows(drop_below(blocks, CANCELLATION))
        first, unit = np.divmod(blocks.indices, units)
        values = dimension * blocks.data / np.sqrt(sizes[labels[rows]])
        index = labels[rows].astype(np.int32), ((unit * copies + first) * copies + owners[rows]).astype(np.int32)
        return Isotypic(dimension, units, sparse, sp.coo_array((values, index), (len(sizes), len(line) * copies)))

    def _block_columns(
        self, units: int, line: np.ndarray, sparse: sp.csr_array
    ) -> tuple[sp.csr_array, np.ndarray, np.ndarray]:
        """The columns of each Xi for the first unit of each copy, as rows; and the orbit of pairs and the copy of each.

        These show every coefficient once. A copy lies in one orbit of points, and so do the pivots that it needs.
        """
        pivots = scipy.linalg.qr(line[:, self._points], mode="r", pivoting=True)[1][: len(line)]
        counts = self._counts[pivots]
        products = self._columns[ranges(self._offsets[pivots], counts)] @ sparse.T  # Q A on the pivots
        inverse = np.linalg.inv(line[:, self._points[pivots]])[:, ::units]
        pivot, copy = np.nonzero(inverse)
        homes = pivots[np.abs(inverse).argmax(axis=0)]
        owners, steps = ragged_range(self._counts[homes])
        copy_starts, pivot_starts = np.cumsum(self._counts[homes]) - self._counts[homes], np.cumsum(counts) - counts
        places = ranges(copy_starts[copy], counts[pivot]), ranges(pivot_starts[pivot], counts[pivot])
        for_each_orbital = sp.csr_array(
            (inverse[pivot, copy].repeat(counts[pivot]), places), (len(owners), counts.sum())
        )
        return for_each_orbital @ products, self._firsts[homes][owners] + steps, owners
