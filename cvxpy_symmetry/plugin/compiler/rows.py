"""The rows of a program as they are collected, cone by cone, and their assembly into one sparse matrix."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from cvxpy_symmetry.conic.packing import Packing
from cvxpy_symmetry.conic.program import Cone, ConicProgram, Kind
from cvxpy_symmetry.errors import UnsupportedError
from cvxpy_symmetry.memory import require_memory
from cvxpy_symmetry.numerics.labels import sums
from cvxpy_symmetry.numerics.sparse import index_type
from cvxpy_symmetry.plugin.compiler.affine import FEW_TRIPLETS, Affine, Pick, gather, is_uniform
from cvxpy_symmetry.plugin.compiler.origins import OBJECTIVE, Origin, describe
from cvxpy_symmetry.plugin.compiler.triplets import Triplets, cancelled
from cvxpy_symmetry.tolerances import LARGEST_NUMBER

EQUAL, NONNEGATIVE = Cone(Kind.ZERO), Cone(Kind.NONNEGATIVE)


@dataclass(eq=False)
class Run:
    """The rows of one entry of the program's cones. Assembly fills in its `index` and its `first` row."""

    cone: Cone
    arrays: list[Affine] = field(default_factory=list)
    starts: list[int] = field(default_factory=list)
    origins: list[Origin] = field(default_factory=list)
    length: int = 0
    index: int = 0
    first: int = 0


class RowRange(NamedTuple):
    """Some rows of a run."""

    run: Run
    start: int
    stop: int

    def of(self, vector: np.ndarray) -> np.ndarray:
        return vector[self.run.first + self.start : self.run.first + self.stop]


class Rows:
    """Collects rows. Vector cones of one shape share a run, with equalities first and inequalities second."""

    def __init__(self) -> None:
        self.objective = Affine(())
        self._equalities, self._inequalities = Run(EQUAL), Run(NONNEGATIVE)
        self._others: dict[Cone | int, Run] = {}
        self._starts = np.zeros(0, dtype=int)
        self._origins: list[Origin] = []

    def add(self, cone: Cone, array: Affine, origin: Origin) -> RowRange:
        """Put the real parts of an array's entries, in row-major order, in as many such cones as they fill."""
        if cone is EQUAL or cone is NONNEGATIVE:
            run = self._equalities if cone is EQUAL else self._inequalities
        else:
            run = self._others.setdefault(len(self._others) if cone.is_matrix else cone, Run(cone))
        span = RowRange(run, run.length, run.length + array.size)
        if span.stop > span.start:
            run.arrays.append(array)
            run.starts.append(span.start)
            run.origins.append(origin)
            run.length = span.stop
        return span

    def describe(self, row: int) -> str:
        return describe(self._origins[np.searchsorted(self._starts, row, side="right") - 1])

    def assemble(self, first_columns: list[int], width: int) -> ConicProgram:
        """The program. Its variables begin at `first_columns`."""
        terms, self.objective = self.objective.triplets(), Affine(())
        costs = sums(terms.columns, terms.values.real, width)
        runs = [run for run in (self._equalities, self._inequalities, *self._others.values()) if run.length]
        height = 0
        for index, run in enumerate(runs):
            run.index, run.first = index, height
            height += run.length
        arrays = [array for run in runs for array in run.arrays]
        starts = [run.first + start for run in runs for start in run.starts]
        self._starts, self._origins = np.array(starts), [origin for run in runs for origin in run.origins]
        for run in runs:
            run.arrays = []

        picks = {start: array.picks[0] for array, start in zip(arrays, starts, strict=True) if _is_selection(array)}
        arrays = [array for array, start in zip(arrays, starts, strict=True) if start not in picks]
        terms = gather(arrays, [start for start in starts if start not in picks])
        del arrays
        terms = self._cleaned(terms.merged(), first_columns)
        rows = _matrix(terms, picks, (height, width))
        if not np.isfinite(costs).all():
            raise not_finite(OBJECTIVE, costs)
        if np.abs(costs[1:]).max(initial=0) > LARGEST_NUMBER:
            raise _too_large(OBJECTIVE)
        cones = [
            run.cone if run.cone.is_matrix else replace(run.cone, count=run.length // run.cone.size) for run in runs
        ]
        return ConicProgram(costs, rows, tuple(cones))

    def _cleaned(self, terms: Triplets, first_columns: list[int]) -> Triplets:
        """The real parts, without zeros, rows that cancel, and infinite bounds."""
        inequalities = range(self._equalities.length, self._equalities.length + self._inequalities.length)
        rows, columns, values = terms.entries, terms.columns, terms.values.real
        is_kept, linear = values != 0, slice(np.searchsorted(rows, inequalities.stop))
        is_kept[linear] &= ~cancelled(terms.chosen(linear), first_columns)
        if not np.abs(values).max(initial=0) <= LARGEST_NUMBER:
            is_limit = (values > 0) & (columns == 0) & (rows >= inequalities.start) & (rows < inequalities.stop)
            if (huge := np.isfinite(values) & (np.abs(values) > LARGEST_NUMBER) & ~is_limit).any():
                raise _too_large(self.describe(rows[huge.argmax()]))
            bounds = is_limit & (values == np.inf)  # `x <= inf` becomes `0 <= 1`
            if (wrong := ~np.isfinite(values) & ~bounds).any():
                first = rows[wrong.argmax()]
                raise not_finite(self.describe(first), values[rows == first])
            values, is_kept = np.where(bounds, 1.0, values), bounds | (is_kept & ~np.isin(rows, rows[bounds]))
        terms = Triplets(rows, columns, values)
        return terms if is_kept.all() else terms.chosen(is_kept)


def _too_large(place: str) -> UnsupportedError:
    return UnsupportedError(
        f"There is a number above {LARGEST_NUMBER:.0e} in {place}, which would overflow in floating point. Rescale "
        "the problem, or use a multiprecision solver."
    )


def not_finite(place: str, values: np.ndarray) -> UnsupportedError:
    if np.isnan(values).any():
        return UnsupportedError(f"There is a NaN in {place}. Check its constants and parameters.")
    return UnsupportedError(
        f"There is an infinite number (inf) in {place}. Only a bound that always holds may be infinite."
    )


def packed(matrix: Affine, packing: Packing) -> Affine:
    """The packed Hermitian part of a square array."""
    entries, columns, values, _ = matrix.triplets()
    i, j = np.divmod(entries, packing.size)
    parts = [Triplets(packing.real_index(i, j), columns, values.real * np.where(i == j, 1.0, 0.5))]
    if packing.hermitian:
        used = (i != j) & (values.imag != 0)
        i, j = i[used], j[used]
        parts.append(Triplets(packing.imaginary_index(i, j), columns[used], values.imag[used] * np.sign(j - i) / 2))
    return Affine((packing.length,), loose=parts)


def _is_selection(array: Affine) -> bool:
    """Whether it is a large array of columns times one real number, as in `X >= 0`: sparse rows as they stand."""
    if len(array.picks) != 1 or array.loose or array.size <= FEW_TRIPLETS:
        return False
    _, weight, source = array.picks[0]
    return source is None and is_uniform(weight) and weight.dtype.kind == "f" and 0 < abs(weight.flat[0]) < np.inf


def _matrix(terms: Triplets, picks: dict[int, Pick], shape: tuple[int, int]) -> sp.csr_array:
    """From merged triplets, and from selections by their first rows. Each array is allocated once."""
    count = len(terms.values) + sum(pick.weight.size for pick in picks.values())
    index = index_type(max(*shape, count))
    size = np.dtype(index).itemsize * (shape[0] + count) + 8 * count
    require_memory(size, f"A program with {shape[0]:,} rows", "Use smaller matrices, or a cs.InvariantVariable.")
    cuts = np.searchsorted(terms.entries, list(picks))
    columns, values = np.split(terms.columns, cuts), np.split(terms.values, cuts)
    starts = np.zeros(shape[0] + 1, dtype=index)
    np.add.at(starts[1:], terms.entries, index(1))
    for number, (first, pick) in enumerate(picks.items()):
        starts[1:][first : first + pick.weight.size] = 1
        columns.insert(2 * number + 1, pick.positions.reshape(-1))
        values.insert(2 * number + 1, pick.weight.reshape(-1))
    starts.cumsum(out=starts)
    matrix = sp.csr_array((np.concatenate(values), np.concatenate(columns, dtype=index), starts), shape)
    matrix.has_canonical_format = True
    return matrix
