"""How long each solver takes for a program: a sum of terms that count its work, each with a measured price.

`python -m benchmarks.costs` measures the solvers and fits the prices. Only their ratios matter.
"""

from functools import cached_property

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from cvxpy_symmetry.conic import forms
from cvxpy_symmetry.conic.program import Cone, ConicProgram, Kind
from cvxpy_symmetry.memory import memory_limit

PRIMAL, DUAL = "primal", "dual"
QICS, CHORDAL = "QICS", "CLARABEL, chordal"

# Seconds on one core for each unit of each term: in a whole solve of 20 iterations, but for SCS in one iteration.
PRICES: dict[str, dict[str, float]] = {
    cp.CLARABEL: {
        "rows": 1.5e-5,
        "nonzeros": 4e-6,
        "entries^2": 3.7e-7,
        "entries^3": 4.1e-10,
        "entries variables": 1.8e-6,
        "entries variables^2": 1.9e-10,
    },
    CHORDAL: {"blocks": 1.7e-4, "entries^2": 6e-7, "entries largest^2": 6.1e-10, "side^2": 4.2e-6},
    QICS: {
        "cones": 1.9e-2,
        "side^2": 9.4e-6,
        "side^3": 1.9e-8,
        "variables full nonzeros": 4.3e-9,
        "variables dense nonzeros": 1e-8,
        "variables sparse nonzeros": 4.5e-8,
        "cones schur^2": 2.3e-8,
        "schur^3": 1.2e-10,
    },
    cp.SCS: {"nonzeros": 1.1e-9, "side^2": 1.1e-7, "side^3": 1.7e-10},
}
SCHUR_BYTES_PER_NONZERO = 200  # of the data, beside the Schur complement itself
_SHARED_ENTRIES = 8  # variables in each entry, from which on the data counts as dense
_SECONDS_TO_ELIMINATE = 1.3e-10  # dense equalities, for their number squared times their length
_SMALL_BLOCK = 20  # up to this side, sparsity is not worth looking for

Terms = dict[str, float]


class Costs:
    """The terms of one program. The term "seconds" has no price. It is infinite if a method would not fit in memory."""

    def __init__(self, program: ConicProgram) -> None:
        self.program, self.kinds = program, {cone.kind for cone in program.cones if cone.length}
        self.blocks = [(cone, span) for cone, span in program.spans() if cone.is_matrix]
        self.freedom = {form: max(count, 0) for form, count in zip((PRIMAL, DUAL), forms.freedom(program), strict=True)}

    def seconds(self, method: str, form: str) -> float:
        terms = self.terms(method, form)
        return terms.get("seconds", 0.0) + sum(price * terms[name] for name, price in PRICES[method].items())

    def terms(self, method: str, form: str) -> Terms:
        if method == QICS:
            return self._of_schur_complement(form)
        if method == cp.SCS:
            sides = self._sides(1.5)
            return {"nonzeros": self.program.rows.nnz, "side^2": (sides**2).sum(), "side^3": (sides**3).sum()}
        return self._of_cliques(form) if method == CHORDAL else self._of_whole_blocks()

    def _of_schur_complement(self, form: str) -> Terms:
        """Each block is factored, and gives W A_i W for each variable. A product with the data makes the complement."""
        count, sides, program = float(self.freedom[form]), self._sides(1.5), self.program
        nonzeros, entries = self._contents[1], _triangle(sides)
        # Dualising turns the variables into equalities. If many share each entry, eliminating them fills the data in.
        fills_in = form == DUAL and nonzeros.sum() > _SHARED_ENTRIES * entries.sum()
        if form == DUAL or len(program.rows_of(Kind.ZERO)):
            nonzeros = count * entries / 2 if fills_in else np.maximum(nonzeros, count)
        is_dense = nonzeros > _SHARED_ENTRIES * entries
        is_full = is_dense & (nonzeros >= count * entries / 2)
        others = sum(cone.count for cone in program.cones if cone.kind not in (Kind.ZERO, Kind.NONNEGATIVE, Kind.PSD))
        is_pair = np.array([cone.matrix_count > 1 for cone, _ in self.blocks], dtype=bool)
        elimination = _SECONDS_TO_ELIMINATE * fills_in * float(program.variable_count) ** 2 * entries.sum()
        copies = 1 if self.kinds <= {Kind.ZERO, Kind.NONNEGATIVE, Kind.PSD} else 5
        return {
            "cones": len({cone for cone, _ in self.blocks}) + others,
            "side^2": (sides**2).sum(),
            "side^3": (sides**3).sum() + (sides[is_pair] ** 6).sum() / 100,
            "variables full nonzeros": count * nonzeros[is_full].sum(),
            "variables dense nonzeros": count * nonzeros[is_dense & ~is_full].sum(),
            "variables sparse nonzeros": count * nonzeros[~is_dense].sum(),
            "cones schur^2": others * count**2,
            "schur^3": count**3,
            "seconds": elimination + _unless_it_fits(8 * copies * count**2 + SCHUR_BYTES_PER_NONZERO * nonzeros.sum()),
        }

    def _of_whole_blocks(self) -> Terms:
        """Clarabel factors a matrix with a dense square for the entries of each block, coupled by the variables."""
        entries, shared = _triangle(self._sides(2.0)), float(min(self.freedom.values()))
        coupled = np.minimum(self._contents[0], shared)
        return _of_squares(entries) | {
            "rows": self.program.rows.shape[0],
            "nonzeros": self.program.rows.nnz,
            "entries^2 variables": entries**2 @ coupled,
            "entries variables^2": entries @ coupled**2,
            "entries variables": entries @ coupled,
        }

    def _of_cliques(self, form: str) -> Terms:
        """The same for the cliques of sparse blocks. Their overlaps add fill, and the dual matrix is completed."""
        starts = self.program.rows.indptr
        used = starts[1:] > starts[:-1] if form == PRIMAL else _used_in_dual(self.program)
        cliques = [(1 + cone.hermitian) * _cliques(cone, used[span]) for cone, span in self.blocks]
        entries = _triangle(np.concatenate([np.zeros(0), *cliques]))
        sides = self._sides(2.0)
        is_split = np.array([len(each) > 1 for each in cliques], dtype=bool)
        terms = _of_squares(entries) | {
            "entries largest^2": entries.sum() * entries.max(initial=0) ** 2,
            "side^2": (sides**2).sum(),
            "side^3": (sides**3).sum(),
        }
        return terms if is_split.any() else terms | {"seconds": np.inf}

    def _sides(self, hermitian_factor: float) -> np.ndarray:
        return np.array([cone.size * (hermitian_factor if cone.hermitian else 1.0) for cone, _ in self.blocks])

    @cached_property
    def _contents(self) -> tuple[np.ndarray, np.ndarray]:
        """The numbers of variables and of their nonzeros in each block."""
        rows = self.program.rows
        columns = [rows.indices[rows.indptr[span.start] : rows.indptr[span.stop]] for _, span in self.blocks]
        variables = [np.count_nonzero(np.bincount(each)[1:]) for each in columns]
        return np.array(variables, dtype=float), np.array(list(map(np.count_nonzero, columns)), dtype=float)


def _triangle(sides: np.ndarray) -> np.ndarray:
    return sides * (sides + 1) / 2


def _of_squares(entries: np.ndarray) -> Terms:
    squares = (entries**2).sum()
    return {
        "blocks": len(entries),
        "entries^2": squares,
        "entries^3": (entries**3).sum(),
        "seconds": _unless_it_fits(60 * squares),
    }


def _unless_it_fits(size: float) -> float:
    return 0.0 if size < 2**26 or size < memory_limit() else np.inf


def _used_in_dual(program: ConicProgram) -> np.ndarray:
    """Which rows may have a dual other than zero: all but those with a variable of their own that costs nothing."""
    rows, used = program.rows, np.ones(program.rows.shape[0], dtype=bool)
    is_idle = (np.bincount(rows.indices, minlength=rows.shape[1]) == 1) & (program.objective == 0)
    entries = np.flatnonzero(is_idle[rows.indices] & (rows.indices > 0)).astype(rows.indptr.dtype)
    used[np.searchsorted(rows.indptr, entries, side="right") - 1] = False
    return used


def _cliques(cone: Cone, used: np.ndarray) -> np.ndarray:
    """The sides of the maximal cliques of a chordal graph around the entries that are used."""
    if cone.size <= _SMALL_BLOCK or np.count_nonzero(used) > len(used) / 2:
        return np.array([float(cone.size)])
    rows, cols = cone.packing.locate(np.flatnonzero(used))
    graph = sp.csc_array((np.ones(len(rows)), (rows, cols)), (cone.size, cone.size))
    dominant = sp.csc_array(8.0 * cone.size * sp.eye_array(cone.size) - graph - graph.T)
    factor = splu(dominant, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}).L
    factor.sort_indices()
    sides = np.diff(factor.indptr)
    children = np.flatnonzero(sides > 1)
    parents = factor.indices[factor.indptr[children] + 1]
    return np.delete(sides, parents[sides[children] > sides[parents]]).astype(float)
