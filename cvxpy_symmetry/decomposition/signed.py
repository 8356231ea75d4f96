"""The commutant of signed permutations, from the orbits of pairs alone."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from cvxpy_symmetry.decomposition.alignment import basis_for_units
from cvxpy_symmetry.decomposition.commutant import BasisCommutant
from cvxpy_symmetry.decomposition.layout import Layout
from cvxpy_symmetry.decomposition.momenta import ByMomenta, Cycles
from cvxpy_symmetry.decomposition.normal_form import NormalForm, SampledAlgebra, normal_form, require_room
from cvxpy_symmetry.decomposition.orbitals import Orbitals
from cvxpy_symmetry.errors import DecompositionError
from cvxpy_symmetry.numerics.labels import sums
from cvxpy_symmetry.numerics.rounding import drop_below, drop_rounding_error
from cvxpy_symmetry.numerics.sparse import selection
from cvxpy_symmetry.tolerances import decomposition_zero

# Up to this size, dense samples cost less than setting up the regular representation.
_DIRECT_UP_TO = 100
_PAIRS_AT_ONCE = 2**20
# From this side of the dense samples on, momenta are tried, and taken if their work is less by this factor.
_MOMENTA_FROM, _MOMENTA_MUST_SAVE = 600, 2


class OrbitalCommutant:
    """A commutant whose matrices are read from one entry of each orbit of pairs, and so are exactly invariant."""

    def __init__(self, orbitals: Orbitals, form: NormalForm) -> None:
        self.orbitals, self.layout = orbitals, form.layout
        self._model = BasisCommutant(form.layout, form.basis)

    @property
    def basis(self) -> np.ndarray:
        return self._model.basis

    @property
    def dual_basis(self) -> np.ndarray:
        return self.basis

    @property
    def dual(self) -> "OrbitalCommutant":
        return self

    @cached_property
    def values(self) -> sp.csr_array:
        """(orbitals, coefficients): the value of each matrix unit on each orbit of pairs."""
        return self._model.entries(self.orbitals.rows, self.orbitals.cols)

    def first_line(self, component: int) -> np.ndarray:
        return self._model.first_line(component)

    def expand(self, coefficients: np.ndarray) -> np.ndarray:
        return self.orbitals.matrix(self.values @ coefficients)

    def compress(self, matrix: np.ndarray) -> np.ndarray:
        totals = sums(self.orbitals.table.ravel(), matrix.ravel(), 2 * self.orbitals.count + 1)
        return ((totals[:-1:2] - totals[1::2]).conj() @ self.values).conj() / self.layout.repeats

    def compress_invariant(self, matrices: sp.csr_array) -> sp.csr_array:
        orbitals = self.orbitals
        read = sp.csr_array(matrices)[orbitals.rows * orbitals.size + orbitals.cols]
        totals = sp.diags_array(orbitals.sizes * 1.0) @ read
        return sp.csr_array(sp.diags_array(1 / self.layout.repeats) @ (self.values.conj().T @ totals))

    def entries(self, rows: np.ndarray, cols: np.ndarray) -> sp.csr_array:
        labels, signs = self.orbitals.locate(rows, cols)
        return selection(labels, self.orbitals.count, signs * 1.0) @ self.values


class RegularCommutant(OrbitalCommutant):
    """The same, decomposed through its action on itself, which is small when orbits of pairs are few.

    That action is the one on the columns X e_b at the bases b. Orbit k of pairs is the unit vector that is spread
    evenly, with its signs, over the rows that it has in its base's column.
    """

    def __init__(self, orbitals: Orbitals, form: NormalForm) -> None:
        self._spread = _spread(orbitals)
        self._diagonal = orbitals.locate(orbitals.cols, orbitals.cols)[0]
        # The trace of a central projector is D M, and its diagonal is constant on each orbit of points.
        small, bases = form.layout, np.unique(self._diagonal)
        diagonal = np.square(np.abs(form.basis[:, bases])) @ orbitals.sizes[bases]
        traces = np.add.reduceat(diagonal, small.vector_starts[:-1]) / small.multiplicities
        dimensions = np.rint(traces).astype(int)
        if np.abs(traces - dimensions).max() > orbitals.size * decomposition_zero(orbitals.count, 0.0):
            raise DecompositionError("The dimensions of the irreducibles do not come out whole. Try another seed.")
        layout = Layout(small.field, dimensions, small.multiplicities, small.units)
        order = layout.standard_order()
        super().__init__(orbitals, form.in_order(order))
        self.layout = layout.rearranged(order)[0]

    @cached_property
    def values(self) -> sp.csr_array:
        entries = self._model.entries(np.arange(self.orbitals.count), self._diagonal)
        return sp.csr_array(sp.diags_array(1 / self._spread) @ entries)

    def first_line(self, component: int) -> np.ndarray:
        line, orbitals = self._model.first_line(component), self.orbitals
        labels, signs = orbitals.locate(np.arange(orbitals.size), orbitals.cols[np.abs(line[0]).argmax()])
        return (line / self._spread)[:, labels] * signs

    @cached_property
    def basis(self) -> np.ndarray:
        return _basis_from_units(self.orbitals, self.layout, self.values, self._model.basis.dtype)


class MomentumCommutant(OrbitalCommutant):
    """The same over the reals, decomposed one momentum at a time, which suits many points in long cycles."""

    def __init__(self, orbitals: Orbitals, found: ByMomenta) -> None:
        self.orbitals, self.layout, self._lines = orbitals, found.layout, [each.line for each in found.components]
        self.values = sp.csr_array(sp.hstack([each.values for each in found.components], format="csr"))

    def first_line(self, component: int) -> np.ndarray:
        return self._lines[component].toarray()

    @cached_property
    def basis(self) -> np.ndarray:
        return _basis_from_units(self.orbitals, self.layout, self.values, self.values.dtype)


def _basis_from_units(orbitals: Orbitals, layout: Layout, units: sp.csr_array, dtype: np.dtype) -> np.ndarray:
    """The first copy of each component is the range of a matrix unit, and the other units carry it to the rest."""
    require_room(layout.size, layout.field)
    units = sp.csc_array(drop_rounding_error(sp.csr_array(units.T)).T)
    row_orbits = orbitals.orbits[orbitals.rows]

    def unit(coefficient: int) -> tuple[np.ndarray, np.ndarray]:
        values = units[:, [coefficient]].toarray().ravel()
        return values, np.flatnonzero(orbitals.orbits == row_orbits[np.abs(values).argmax()])

    homes = np.array([unit(start)[1][0] for start in layout.coefficient_starts[:-1]])
    basis = np.zeros((layout.size, layout.size), dtype)
    for home in np.unique(homes):
        components, points = np.flatnonzero(homes == home), np.flatnonzero(orbitals.orbits == orbitals.orbits[home])
        # With eigenvalues 1, 2, 3, ... one decomposition gives all the ranges on an orbit, with no narrow gap.
        values = units[:, layout.coefficient_starts[components]] @ np.arange(1.0, len(components) + 1)
        values = values if values.imag.any() else values.real
        vectors = np.linalg.eigh(orbitals.matrix(values, (points, points)))[1]
        stops = len(points) - np.cumsum(layout.dimensions[components][::-1])[::-1]
        for component, start in zip(components, stops, strict=True):
            dimension, copies = layout.dimensions[component], layout.multiplicities[component]
            first, coefficient = vectors[:, start : start + dimension], layout.coefficient_starts[component]
            imaginary = [unit(coefficient + u * copies**2)[0] for u in range(1, 1 + layout.units[component] // 2)]
            if imaginary:
                generators = [first.T @ orbitals.matrix(each, (points, points)) @ first for each in imaginary]
                first = first @ basis_for_units([generator[None] for generator in generators])[0].T
            for copy in range(copies):
                values, targets = unit(coefficient + copy * copies)
                moved = orbitals.matrix(values, (targets, points)) @ first if copy else first
                row = layout.vector_starts[component] + copy * dimension
                basis[row : row + dimension, targets] = moved.conj().T
    return drop_below(basis)


def signed_commutant(
    orbitals: Orbitals, field: str, rng: np.random.Generator
) -> tuple[OrbitalCommutant, NormalForm | ByMomenta]:
    """Decompose the invariant matrices. The second result has the error and the gap that were measured."""
    count, regular = orbitals.count, orbitals.size > max(_DIRECT_UP_TO, 2 * orbitals.count)
    side = count if regular else orbitals.size
    is_large = field == "real" and side >= _MOMENTA_FROM and len(orbitals.generators) > 0
    if is_large and _MOMENTA_MUST_SAVE * (cycles := Cycles.best(orbitals)).work < side**2:
        found = ByMomenta.of(orbitals, cycles, rng)
        return MomentumCommutant(orbitals, found), found
    require_room(side, "real")
    products = _structure_constants(orbitals) if regular else None

    def samples(_: int) -> Iterator[np.ndarray]:
        while True:
            values = rng.standard_normal(count) / np.sqrt(orbitals.sizes)
            yield orbitals.matrix(values) if products is None else (products @ values).reshape(count, count)

    if regular:
        fibres, sectors = orbitals.orbits[orbitals.rows], orbitals.orbits[orbitals.cols]
        form = normal_form(SampledAlgebra(samples, fibres, sectors, dimension=count), rng).over(field)
        return RegularCommutant(orbitals, form), form
    form = (
        normal_form(SampledAlgebra(samples, orbitals.orbits, dimension=count), rng)
        .over(field)
        .sorted()
        .with_unit_vectors()
    )
    return OrbitalCommutant(orbitals, form), form


def _spread(orbitals: Orbitals) -> np.ndarray:
    """The norm of a column of each orbit's indicator matrix."""
    return np.sqrt(orbitals.sizes / np.bincount(orbitals.orbits)[orbitals.orbits[orbitals.cols]])


def _structure_constants(orbitals: Orbitals) -> sp.csr_array:
    """(count^2, count): the map from the values of an invariant matrix to its action on the columns at the bases."""
    count, points, spread = orbitals.count, np.arange(orbitals.size), _spread(orbitals)
    inner, inner_signs = orbitals.locate(points, orbitals.bases[:, None])
    flipped, flip_signs = orbitals.transposed
    parts = []
    for chunk in np.array_split(np.arange(count), min(count, 1 + count * orbitals.size // _PAIRS_AT_ONCE)):
        # Columns are quicker to locate than rows.
        labels, signs = orbitals.locate(points, orbitals.rows[chunk, None])
        bases = orbitals.orbits[orbitals.cols[chunk]]
        places = (chunk - chunk[0])[:, None] * count + inner[bases]
        values = signs * flip_signs[labels] * inner_signs[bases]
        parts.append(
            sp.csr_array((values.ravel(), (places.ravel(), flipped[labels].ravel())), (len(chunk) * count, count))
        )
    return sp.csr_array(sp.diags_array(np.outer(spread, 1 / spread).ravel()) @ sp.vstack(parts, format="csr"))
