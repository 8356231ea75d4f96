"""The blocks of all positive matrices, and the equalities, as functions of one variable for each orbit of moments."""

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from cvxpy_symmetry.conic.program import Cone, Kind
from cvxpy_symmetry.nc.algebra.sums import Sums
from cvxpy_symmetry.nc.matrices import Place, real_and_distinct
from cvxpy_symmetry.nc.moments.localising import localising_rows
from cvxpy_symmetry.nc.moments.null_vectors import annihilated_by
from cvxpy_symmetry.nc.orbits.matrices import MatrixOrbit
from cvxpy_symmetry.nc.orbits.moments import OrbitMoments
from cvxpy_symmetry.nc.orbits.obstacles import NeedsWholeMatrixError
from cvxpy_symmetry.numerics.sparse import from_dense, reciprocal, row_norms, scaled
from cvxpy_symmetry.reduction.invariant_rows import InvariantRows
from cvxpy_symmetry.reduction.result import Split
from cvxpy_symmetry.tolerances import INVARIANCE

_PROBED_ENTRIES = 500


class OrbitBlocks:
    """A hierarchy on the moments that its group keeps.

    Attributes:
        orbits: Those of the moment matrices, and then those of the localising matrices.
        rows: The packed blocks of each of these in turn, and then the equalities.
    """

    def __init__(self, moments: OrbitMoments) -> None:
        self.moments, hierarchy = moments, moments.hierarchy
        localising = list(MatrixOrbit.all_of(hierarchy, moments.group, self._localising_rows()))
        self.orbits = [*moments.orbits, *localising]
        built = moments.entries + [moments.of(each.state, each.polynomials(*each.pairs)) for each in localising]
        # The first matrix of each orbit belongs to the first state of an orbit. The group gives the others' equalities.
        ideals = {each.state: hierarchy.ideal(each.state, moments.states[each.state]) for each in moments.orbits}
        equalities, blocks = [moments.of(state, ideal) for state, ideal in ideals.items()], []
        for orbit, entries in zip(self.orbits, built, strict=True):
            entries, null_vectors = orbit.at_representatives(entries), ideals[orbit.state].within(orbit.rows[0])
            self._require_invariance(orbit, entries)
            equalities.append(self._kernel_equalities(orbit, null_vectors))
            blocks.append(orbit.algebra.blocks_from(self._padded(orbit, entries, null_vectors)))
        self.rows = self._as_rows(blocks, real_and_distinct(sp.vstack(equalities, format="csr")))

    def matrix_rows(self) -> dict[Place, np.ndarray]:
        return {place: rows for orbit in self.orbits for place, rows in zip(orbit.places, orbit.rows, strict=True)}

    def matrix_duals(self, duals: np.ndarray) -> Iterator[tuple[Place, np.ndarray]]:
        """The packed dual of each whole matrix, from those of `rows`."""
        ends = np.cumsum([orbit.algebra.block_starts[-1] for orbit in self.orbits])
        for orbit, own in zip(self.orbits, np.split(duals, ends), strict=False):
            yield from orbit.split_duals(own)

    def _localising_rows(self) -> dict[Place, np.ndarray]:
        """They are the same in every state, as the level is."""
        hierarchy = self.moments.hierarchy
        pairs = zip(hierarchy.positives, hierarchy.candidates, strict=True)
        rows = [localising_rows(self.moments.states[0], weight, candidates) for weight, candidates in pairs]
        return {(state, number): own for state in range(len(hierarchy.states)) for number, own in enumerate(rows, 1)}

    def _require_invariance(self, orbit: MatrixOrbit, entries: sp.csr_array) -> None:
        """Some entries, multiplied out anew, must be those of the invariant matrix that the representatives give."""
        rng, side, algebra = np.random.default_rng(0), len(orbit.rows[0]), orbit.algebra
        point, (rows, columns) = rng.standard_normal(entries.shape[1]), rng.integers(side, size=(2, _PROBED_ENTRIES))
        direct = self.moments.of(orbit.state, orbit.polynomials(rows, columns)) @ point
        coordinates = algebra.coordinates_from(entries) @ point
        expected = algebra.entries(rows, columns) @ coordinates
        if not self.moments.hierarchy.is_real:
            expected = expected + 1j * (algebra.entries(side + rows, columns) @ coordinates)
        if np.abs(direct - expected).max() > INVARIANCE * max(1.0, np.abs(direct).max()):
            raise NeedsWholeMatrixError("the group does not keep the normal forms of the words")

    def _kernel_equalities(self, orbit: MatrixOrbit, null_vectors: sp.csr_array) -> sp.csr_array:
        """M v = 0 for each null vector v, in the first row of each orbit."""
        (state, number), rows, algebra = orbit.places[0], orbit.rows[0], self.moments.hierarchy.algebra
        vectors = Sums(null_vectors, rows).pruned()
        if not len(vectors):
            return sp.csr_array((0, 1 + self.moments.count))
        weighted = algebra.table(self.moments.hierarchy.positives[number - 1], vectors) if number else vectors
        firsts = Sums.of_words(*algebra.adjoint_words(rows[orbit.orbitals.bases]))
        return self.moments.of(state, algebra.table(firsts, weighted))

    def _padded(self, orbit: MatrixOrbit, entries: sp.csr_array, null_vectors: sp.csr_array) -> sp.csr_array:
        """M + K, where K is the average of the sum of v v^dagger over the null vectors, scaled to entries up to 1.

        Since M K = 0, this is positive if and only if M is, and it has an interior where M has none.
        """
        hierarchy, number = self.moments.hierarchy, orbit.places[0][1]
        trivial = [annihilated_by(hierarchy.algebra, hierarchy.positives[number - 1], orbit.rows[0])] if number else []
        vectors = sp.vstack([null_vectors, *trivial], format="csr")
        if not vectors.nnz:
            return entries
        unit = scaled(vectors, reciprocal(row_norms(vectors)))
        padding = orbit.algebra.averaged_entries(orbit.on_points(sp.csr_array(unit.T @ unit.conj())))
        return entries + from_dense(padding[:, None] / np.abs(padding).max(), width=entries.shape[1])

    def _as_rows(self, blocks: list[sp.csr_array], equalities: sp.csr_array) -> InvariantRows:
        algebras, count = [orbit.algebra for orbit in self.orbits], equalities.shape[0]
        shapes = [shape for algebra in algebras for shape in algebra.blocks]
        cones = [
            Cone(Kind.PSD, side, hermitian=is_complex) if side > 1 else Cone(Kind.NONNEGATIVE)
            for side, is_complex, _ in shapes
        ]
        repeats = np.repeat([repeats for _, _, repeats in shapes], [cone.length for cone in cones])
        splits = [
            Split((), orbit.algebra.decomposition, orbit.name, tuple(map(len, orbit.rows))) for orbit in self.orbits
        ]
        rows, cones = sp.vstack([*blocks, equalities], format="csr"), [*cones, Cone(Kind.ZERO, count=count)]
        return InvariantRows(rows, cones, np.append(repeats, np.ones(count)), splits, self.moments.span.is_everything)
