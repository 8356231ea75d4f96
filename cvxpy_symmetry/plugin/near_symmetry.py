"""The problem with its data averaged over a symmetry that it nearly has. This is reported, and never used unasked.

Numbers that nearly agree are made equal, and the search runs on that program. Then the averages are taken again, within
the orbits of the group that it found.
"""

import time
from collections.abc import Iterator
from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np
import scipy.sparse as sp

from cvxpy_symmetry.conic.program import Kind, Solution
from cvxpy_symmetry.conic.simplifying.presolve import presolve
from cvxpy_symmetry.conic.steps import Chain
from cvxpy_symmetry.numerics.least_squares import LeastSquares
from cvxpy_symmetry.numerics.sparse import entry_rows, reciprocal, row_norms
from cvxpy_symmetry.plugin.automatic import Found, find_symmetry
from cvxpy_symmetry.plugin.compiler import Compiled
from cvxpy_symmetry.plugin.compiler.origins import OBJECTIVE
from cvxpy_symmetry.plugin.preparation import Deviation, Prepared
from cvxpy_symmetry.reduction.hidden.noise import NoisyData
from cvxpy_symmetry.reduction.hidden.projection import with_canonical_equalities
from cvxpy_symmetry.reduction.moments.centring import centred
from cvxpy_symmetry.reduction.pipeline import NotInvariantError, Reducer
from cvxpy_symmetry.reduction.result import Reduction
from cvxpy_symmetry.reduction.retyping import retyped
from cvxpy_symmetry.tolerances import IMPLIED_EQUALITY, NEAR_SYMMETRY

_SECONDS_IN_BRIEF, _LARGEST_IN_BRIEF = 1.0, 300_000  # rows or nonzeros
_CANONICAL_NONZEROS = 100_000
_FARTHER = 30  # A larger group is preferred up to so many times the distance.

_KNOWN: "WeakKeyDictionary[Prepared, Prepared | None]" = WeakKeyDictionary()


def averaged_in_brief(exact: Prepared) -> Prepared | None:
    """`averaged` for a report, which must not take long, and may be shown many times."""
    if exact not in _KNOWN:
        rows = exact.compiled.program.rows
        is_small = max(rows.nnz, rows.shape[0]) <= _LARGEST_IN_BRIEF
        _KNOWN[exact] = averaged(exact, _SECONDS_IN_BRIEF) if is_small else None
    return _KNOWN[exact]


def averaged(exact: Prepared, seconds: float) -> Prepared | None:
    """None unless nearby data has a larger group than the one that a complete search has found."""
    if not exact.found or not exact.found.is_complete or exact.deviation:
        return None
    deadline, best, order, limit = time.monotonic() + seconds, None, exact.found.order, NEAR_SYMMETRY
    for form in _forms(exact.compiled, exact.found):
        data = NoisyData(form.program)
        for labels in data.likely_classes():
            means = data.means(labels)
            if data.distance(means) > limit or (left := deadline - time.monotonic()) <= 0:
                continue
            attempt = _Attempt.of(exact.compiled, form, data, means, left)
            if attempt.found.order > order and (result := _within_orbits(attempt, labels, seconds)):
                best, order, limit = result, attempt.found.order, min(limit, _FARTHER * data.distance(means))
    if best and exact.reduction.is_closed:  # the closure may have found as much in the data as it is
        return best if best.reduction.program.variable_count < exact.reduction.program.variable_count else None
    return best


def _forms(compiled: Compiled, found: Found) -> Iterator[Reduction]:
    """Numbers may agree as they were searched, with canonical equalities, or in projectors as they were typed."""
    typed = Reducer(compiled.program).presolved()
    searched, retypers = retyped(typed, found.retypers)
    yield searched
    if canonical := with_canonical_equalities(searched.program, _CANONICAL_NONZEROS):
        yield searched.followed_by(canonical)
    if centred in retypers:
        yield typed


@dataclass(frozen=True, eq=False)
class _Attempt:
    """A search on the program at `start`, with other values for its data."""

    compiled: Compiled
    start: Reduction
    data: NoisyData
    values: np.ndarray
    searched: Reduction
    found: Found

    @classmethod
    def of(
        cls, compiled: Compiled, start: Reduction, data: NoisyData, values: np.ndarray, seconds: float
    ) -> "_Attempt":
        changed = start.followed_by(data.replaced(values)).measured_here().apply(presolve)
        return cls(compiled, start, data, values, *find_symmetry(compiled, changed, seconds))

    def reduced(self) -> Prepared | None:
        reducer, found = Reducer(self.compiled.program), self.found
        try:
            reduction = reducer.by_found(self.searched, found.declarations or [], found.orbits)
        except NotInvariantError:
            return None
        deviation = Deviation(self.data.distance(self.values), self._where())
        return Prepared(
            self.compiled, reduction, found.declarations, found, reducer.stages.seconds, deviation=deviation
        )

    def keeps_dependencies(self) -> bool:
        """However little redundant equalities change, it is another problem if they are redundant no more."""
        programs = self.start.program, self.data.replaced(self.values).program
        before, after = (program.rows[program.rows_of(Kind.ZERO)] for program in programs)
        return not before.nnz or _dependencies_hold(before, after)

    def _where(self) -> str:
        """A number may stem from equalities that were substituted. Taken back like duals, the changes show these."""
        data, typed, height = self.data, self.compiled.program, self.start.program.rows.shape[0]
        changes = data.values - self.values
        worst = np.argmax(np.abs(changes) / data.sizes)
        if data.rows[worst] == height:
            return OBJECTIVE
        of_rows = np.bincount(data.rows, changes * (data.columns == data.columns[worst]), height + 1)[:-1]
        weights = np.abs(_taken_back(self.start.chain, None, of_rows)[1])
        weights[typed.rows_of(Kind.ZERO)] *= 2  # rather than the entry that one was substituted in
        has_fraction = np.bincount(entry_rows(typed.rows), typed.rows.data % 1 != 0, len(weights)) > 0
        return self.compiled.describe(int(np.argmax(weights * np.where(has_fraction, 1, IMPLIED_EQUALITY))))


def _within_orbits(rough: _Attempt, labels: np.ndarray, seconds: float) -> Prepared | None:
    """A class of close numbers may hold several orbits. Any vectors of the reduced program lift to invariant ones."""
    if not (prepared := rough.reduced()):
        return None
    fallback = prepared if rough.keeps_dependencies() else None
    chain, rng = prepared.reduction.chain.cut(len(rough.start.chain.steps) + 1)[1], np.random.default_rng(0)
    point, duals = rng.standard_normal(chain.program.variable_count), rng.standard_normal(chain.program.rows.shape[0])
    means = rough.data.orbit_means(labels, *_taken_back(chain, np.append(1, point), duals))
    if np.array_equal(means, rough.values):
        return fallback
    fine = _Attempt.of(rough.compiled, rough.start, rough.data, means, seconds)
    is_as_good = fine.found.order >= rough.found.order and fine.keeps_dependencies()
    return (fine.reduced() if is_as_good else None) or fallback


def _dependencies_hold(old: sp.csr_array, new: sp.csr_array) -> bool:
    """Whether a random combination of the old rows that vanishes does so with the new rows too."""
    weights = np.random.default_rng(0).standard_normal((old.shape[0], 1)) * reciprocal(row_norms(old))[:, None]
    vanishing = weights - LeastSquares(old).combine(old.T @ weights)
    return bool((np.abs(new.T @ vanishing) <= IMPLIED_EQUALITY * np.abs(old.T @ weights).max()).all())


def _taken_back(chain: Chain, point: np.ndarray | None, duals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The point, which is empty if none was given, and the duals of the chain's first program."""
    solution = chain.invert(Solution("optimal", point, duals))
    first, second = (np.zeros(0) if each is None else each for each in (solution.point, solution.duals))
    return first, second
