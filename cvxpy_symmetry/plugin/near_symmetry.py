"""The problem with its data averaged over a symmetry that it nearly has. This is reported, and never used unasked.

Numbers that nearly agree are made equal, and the search runs on that program. Then the averages are taken again, within
the orbits of the group that it found.
"""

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
from cvxpy_symmetry.reduction.deadline import Deadline
from cvxpy_symmetry.reduction.hidden.noise import NoisyData
from cvxpy_symmetry.reduction.hidden.projection import with_canonical_equalities
from cvxpy_symmetry.reduction.moments.centring import centred
from cvxpy_symmetry.reduction.pipeline import NotInvariantError, Reducer
from cvxpy_symmetry.reduction.result import Reduction
from cvxpy_symmetry.reduction.retyping import retyped
from cvxpy_symmetry.tolerances import IMPLIED_EQUALITY, NEAR_SYMMETRY

_SECONDS_IN_BRIEF = 1.0
_LARGEST_IN_BRIEF = 300_000  # rows or nonzeros
_CANONICAL_NONZEROS = 100_000  # the most that canonical equalities may have
_FARTHER = 30  # A larger group is preferred up to so many times the distance.

_KNOWN: "WeakKeyDictionary[Prepared, Prepared | None]" = WeakKeyDictionary()


def averaged_in_brief(exact: Prepared) -> Prepared | None:
    """What `averaged` finds in about a second, or None for a large program. It is kept for later reports."""
    if exact not in _KNOWN:
        rows = exact.compiled.program.rows
        is_small = max(rows.nnz, rows.shape[0]) <= _LARGEST_IN_BRIEF
        _KNOWN[exact] = averaged(exact, _SECONDS_IN_BRIEF) if is_small else None
    return _KNOWN[exact]


def averaged(exact: Prepared, seconds: float) -> Prepared | None:
    """The reduction of nearby data that has a larger group than `exact` has.

    None if there is no such data, if the search of `exact` was incomplete, or if `exact` is an average itself.
    """
    if not exact.found or not exact.found.is_complete or exact.deviation:
        return None
    deadline = Deadline.after(seconds)
    best, best_order, farthest = None, exact.found.order, NEAR_SYMMETRY
    for form in _forms(exact.compiled, exact.found):
        data = NoisyData(form.program)
        for labels in data.likely_classes():
            means = data.means(labels)
            distance = data.distance(means)
            if distance > farthest or not deadline.seconds_left:
                continue
            attempt = _Attempt.of(exact.compiled, form, data, means, deadline.seconds_left)
            if attempt.found.order > best_order and (result := _within_orbits(attempt, labels, seconds)):
                best, best_order = result, attempt.found.order
                farthest = min(farthest, _FARTHER * distance)
    if best and exact.reduction.is_closed:  # the closure may have found as much in the data as it is
        return best if best.reduction.program.variable_count < exact.reduction.program.variable_count else None
    return best


def _forms(compiled: Compiled, found: Found) -> Iterator[Reduction]:
    """The forms of the program in which numbers may agree: as searched, with canonical equalities, and uncentred."""
    typed = Reducer(compiled.program).presolved()
    searched, retypers = retyped(typed, found.retypers)
    yield searched
    if canonical := with_canonical_equalities(searched.program, _CANONICAL_NONZEROS):
        yield searched.followed_by(canonical)
    if centred in retypers:
        yield typed


@dataclass(frozen=True, eq=False)
class _Attempt:
    """A search on the program at `start`, with other `values` for its `data`. `searched` is what it rewrote that to."""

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
        """The changed program, reduced by the group that was found. None if that fails the proof."""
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
        """Whether redundant equalities are still redundant. If not, the least change makes it another problem."""
        programs = self.start.program, self.data.replaced(self.values).program
        before, after = (program.rows[program.rows_of(Kind.ZERO)] for program in programs)
        return not before.nnz or _dependencies_hold(before, after)

    def _where(self) -> str:
        """A description of the objective or the user's constraint whose data changed most.

        A number may stem from equalities that were substituted. Taken back like duals, the changes show these.
        """
        data, typed, height = self.data, self.compiled.program, self.start.program.rows.shape[0]
        changes = data.values - self.values
        worst = np.argmax(np.abs(changes) / data.sizes)
        if data.rows[worst] == height:
            return OBJECTIVE
        in_worst_column = np.bincount(data.rows, changes * (data.columns == data.columns[worst]), height + 1)[:-1]
        _, on_typed_rows = _taken_back(self.start.chain, None, in_worst_column)
        weights = np.abs(on_typed_rows)
        weights[typed.rows_of(Kind.ZERO)] *= 2  # blame an equality, not the entry that it was substituted in
        has_fraction = np.bincount(entry_rows(typed.rows), typed.rows.data % 1 != 0, len(weights)) > 0
        weights[~has_fraction] *= IMPLIED_EQUALITY  # a row of integers was hardly measured
        return self.compiled.describe(int(np.argmax(weights)))

    def invariant_vectors(self, reduction: Reduction) -> tuple[np.ndarray, np.ndarray]:
        """A random invariant point and duals of the changed program: any vectors of its reduction lift to such."""
        _, chain = reduction.chain.cut(len(self.start.chain.steps) + 1)
        rng = np.random.default_rng(0)
        point = np.append(1, rng.standard_normal(chain.program.variable_count))
        return _taken_back(chain, point, rng.standard_normal(chain.program.rows.shape[0]))


def _within_orbits(rough: _Attempt, labels: np.ndarray, seconds: float) -> Prepared | None:
    """The reduction of the data averaged within each orbit of the group, or else that of `rough`, or None.

    A class of close numbers may hold several orbits, and then `rough` changes the data more than the group needs.
    """
    if not (prepared := rough.reduced()):
        return None
    fallback = prepared if rough.keeps_dependencies() else None
    means = rough.data.orbit_means(labels, *rough.invariant_vectors(prepared.reduction))
    if np.array_equal(means, rough.values):
        return fallback
    fine = _Attempt.of(rough.compiled, rough.start, rough.data, means, seconds)
    if fine.found.order < rough.found.order or not fine.keeps_dependencies():
        return fallback
    return fine.reduced() or fallback


def _dependencies_hold(old: sp.csr_array, new: sp.csr_array) -> bool:
    """Whether a random combination of the old rows that vanishes does so with the new rows too."""
    weights = np.random.default_rng(0).standard_normal((old.shape[0], 1)) * reciprocal(row_norms(old))[:, None]
    vanishing = weights - LeastSquares(old).combine(old.T @ weights)
    return bool((np.abs(new.T @ vanishing) <= IMPLIED_EQUALITY * np.abs(old.T @ weights).max()).all())


def _taken_back(chain: Chain, point: np.ndarray | None, duals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The point and the duals of the chain's first program, from those of its last. No point gives an empty one."""
    solution = chain.invert(Solution("optimal", point, duals))
    first, second = (np.zeros(0) if each is None else each for each in (solution.point, solution.duals))
    return first, second
