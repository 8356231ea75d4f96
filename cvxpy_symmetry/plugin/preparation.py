"""From a problem and a symmetry to a proved reduction, reusing what earlier solves of that problem found."""

import contextlib
import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any
from weakref import WeakKeyDictionary

import cvxpy as cp

from cvxpy_symmetry import cvxpy_internals as internals
from cvxpy_symmetry.conic.program import ConicProgram, Solution
from cvxpy_symmetry.plugin.automatic import Found, find_symmetry
from cvxpy_symmetry.plugin.compiler import Compiled, compile_problem
from cvxpy_symmetry.plugin.effort import LEAST_GAIN, affordable_seconds, is_worth_solving
from cvxpy_symmetry.plugin.refusal import refusal
from cvxpy_symmetry.plugin.symmetry import AUTO, Declared, WithClosure
from cvxpy_symmetry.reduction.closure.near import NearClosure, near_closure
from cvxpy_symmetry.reduction.closure.route import by_closure
from cvxpy_symmetry.reduction.deadline import Deadline
from cvxpy_symmetry.reduction.declarations import Declaration
from cvxpy_symmetry.reduction.detection import require_search
from cvxpy_symmetry.reduction.pipeline import NotInvariantError, Reducer
from cvxpy_symmetry.reduction.propose.classes import KnownAlgebras
from cvxpy_symmetry.reduction.result import Reduction, Verdict
from cvxpy_symmetry.reduction.retyping import Retyper, retyped
from cvxpy_symmetry.reduction.stages import Stages
from cvxpy_symmetry.solvers import Outcome
from cvxpy_symmetry.warning import warn


@dataclass(eq=False)
class Memory:
    """What one problem's solves with one symmetry hand on to the next. All of it is checked before it is used."""

    key: Any
    algebras: KnownAlgebras = field(default_factory=dict)
    found: Found | None = None
    searched_for: float = 0.0  # seconds
    closure: Verdict | None = None
    outcome: Outcome | None = None
    solves: int = 0


# Kept beside the problems, not on them, so that they pickle and copy as they did.
_MEMORIES: "WeakKeyDictionary[cp.Problem, Memory]" = WeakKeyDictionary()


@dataclass(frozen=True)
class Deviation:
    """How far data is from its average over a group: the largest relative change of a number, and where that is."""

    distance: float
    where: str


@dataclass(frozen=True, eq=False)
class Prepared:
    """A problem's reduction at some values of its parameters. With a `deviation`, that of its averaged data."""

    compiled: Compiled
    deviation: Deviation | None = field(default=None, kw_only=True)
    reduction: Reduction
    declarations: list[Declaration] | None
    found: Found | None
    seconds: dict[str, float]
    is_too_small: bool = False  # to be worth a search
    is_found: bool = False  # by a search of the caller's
    on_answer: Callable[[], None] | None = None  # called once the problem has been filled in

    @cached_property
    def near_closure(self) -> NearClosure | None:
        """Looked for only when a report asks."""
        return near_closure(self.reduction) if self.found else None

    def finish(self, solution: Solution, stats: Any, seconds: float) -> float | None:
        """Fill the user's objects from a solution of the reduction's first program, which took the solver `seconds`."""
        value = self.compiled.finish(solution, stats)
        internals.record_statistics(self.compiled.problem, stats, seconds, sum(self.seconds.values()))
        if self.on_answer:
            self.on_answer()
        return value

    def unreduced(self, solution: Solution) -> tuple[ConicProgram, Solution]:
        """The problem as a program that owes nothing to the symmetry, and such a solution on it."""
        return self.compiled.program, solution

    def on_whole_matrices(self) -> "Prepared":
        """The reduction as made from matrices with all their entries, which is how most are made."""
        return self


class Preparer:
    """Reduces one problem by one symmetry, as often as its parameters change.

    Without `detection_seconds`, the search gets a share of the time that one solve is expected to take. Without
    `closure`, that follows only a search, and is kept if it makes the solve quicker. `is_found` says that the caller's
    own search gave the symmetry.
    """

    def __init__(
        self,
        problem: cp.Problem,
        symmetry: Any,
        detection_seconds: float | None,
        closure: bool | None,
        *,
        is_found: bool = False,
        on_answer: Callable[[], None] | None = None,
    ) -> None:
        if not isinstance(problem, cp.Problem):
            raise TypeError(f"The first argument is a cvxpy.Problem, not a {type(problem).__name__}.")
        if closure not in (None, True, False):
            raise TypeError(f"closure is True, False or None, not {closure!r}.")
        self._problem, self._detection_seconds, self._closure = problem, detection_seconds, closure
        self._retypers: tuple[Retyper, ...] = ()
        self._is_found, self._on_answer = is_found, on_answer
        if isinstance(symmetry, WithClosure):
            self._closure, self._retypers = closure is not False, symmetry.retypers
            symmetry = symmetry or None
        self.is_auto = isinstance(symmetry, str) and symmetry.lower() == AUTO
        if self.is_auto:
            require_search(0.0 if detection_seconds is None else detection_seconds)
        self._declared = None if self.is_auto or symmetry is None else Declared(symmetry)
        key = self._declared.key if self._declared else self.is_auto
        known = _MEMORIES.get(problem)
        self.memory = _MEMORIES[problem] = known if known and known.key == key else Memory(key)

    def prepare(self, *, verbose: bool) -> Prepared:
        stages = announced(verbose)
        if self.is_auto:
            return self._automatically(stages)
        prepared = self._by_declared(self._declared, stages) if self._declared else self._without_group(stages)
        return self._with_closure(prepared, stages)

    def _with_closure(self, prepared: Prepared, stages: Stages) -> Prepared:
        """After a group that was not searched for here."""
        prepared = replace(prepared, is_found=self._is_found, on_answer=self._on_answer)
        if not (self._is_found if self._closure is None else self._closure):
            return prepared
        with stages("closure"):
            deadline = Deadline.after(self._detection_seconds or 0.0)
            return replace(prepared, reduction=self._closed(prepared.reduction, deadline, is_known=False))

    def _without_group(self, stages: Stages) -> Prepared:
        with stages("compile"):
            compiled = compile_problem(self._problem)
        reducer = Reducer(compiled.program, stages)
        start, _ = retyped(reducer.presolved(), self._retypers)
        return Prepared(compiled, reducer.unreduced(start), None, None, stages.seconds)

    def _automatically(self, stages: Stages) -> Prepared:
        """The group goes first, since it keeps the data sparse. The closure works on what that leaves."""
        with stages("compile"):
            compiled = compile_problem(self._problem)
        reducer = Reducer(compiled.program, stages, self.memory.algebras)
        start, seconds = reducer.presolved(), self._detection_seconds
        if seconds is None:
            with stages("detect"):
                seconds = affordable_seconds(start.program)
            if not seconds and not self._closure:
                return Prepared(compiled, reducer.unreduced(start), None, None, stages.seconds, is_too_small=True)
        deadline = Deadline.after(seconds)
        reduction, found = self._by_search(reducer, compiled, start, seconds)
        if self._closure is not False:
            with stages("closure"):
                reduction = self._closed(reduction, deadline, is_known=found is self.memory.found)
        if found.retypers and found.declarations is None and not reduction.is_closed:
            reduction = replace(reducer.unreduced(start), closure=reduction.closure)
        self.memory.found = found
        return Prepared(compiled, reduction, found.declarations, found, stages.seconds)

    def _closed(self, start: Reduction, deadline: Deadline, *, is_known: bool) -> Reduction:
        """What was in vain for other values of the parameters is not tried again."""
        if self._closure:
            return by_closure(start, Deadline(math.inf))
        if is_known and (earlier := self.memory.closure) in (Verdict.NOTHING, Verdict.NOT_QUICKER):
            return start.with_closure(earlier)
        if self._detection_seconds is None:
            deadline = Deadline.after(affordable_seconds(start.program))
        try:
            result = by_closure(start, deadline, LEAST_GAIN)
        except MemoryError:
            result = start.with_closure(Verdict.TOO_COSTLY)
        if result.is_closed and not is_worth_solving(result.program, start.program):
            result = start.with_closure(Verdict.NOT_QUICKER)
        self.memory.closure = result.closure.verdict if result.closure else None
        return result

    def _by_declared(self, declared: Declared, stages: Stages) -> Prepared:
        with stages("compile"):
            compiled, declarations = declared.on(self._problem)
        reducer = Reducer(compiled.program, stages, self.memory.algebras)
        while True:
            is_fresh = not reducer.known
            try:
                as_found = reducer.as_found(declarations, self._retypers) if declared.is_with_closure else None
                reduction = as_found or reducer.by_declared(declarations, self._retypers)
                return Prepared(compiled, reduction, declarations, None, stages.seconds)
            except NotInvariantError as error:
                reducer.known.clear()  # what fitted other values of the parameters may not fit these
                if is_fresh:
                    raise refusal(compiled, error.explain(), declarations if declared.is_bare else None) from None

    def _by_search(
        self, reducer: Reducer, compiled: Compiled, start: Reduction, seconds: float
    ) -> tuple[Reduction, Found]:
        """By the symmetry of the last solve if it still holds, or else by a new one. If there is none, only retyped."""

        def by(searched: Reduction, found: Found) -> tuple[Reduction, Found]:
            if found.declarations is None:
                return reducer.unreduced(searched), found
            return reducer.by_found(searched, found.declarations, found.orbits), found

        earlier, has_more_time = self.memory.found, seconds > 2 * self.memory.searched_for
        if earlier and earlier.cones == compiled.program.cones and (earlier.is_complete or not has_more_time):
            with reducer.stages("presolve"):
                searched, _ = retyped(start, earlier.retypers)
            with contextlib.suppress(NotInvariantError):
                return by(searched, earlier)
        reducer.known.clear()
        with reducer.stages("detect"):
            searched, found = find_symmetry(compiled, start, seconds)
        self.memory.searched_for = seconds
        with contextlib.suppress(NotInvariantError):
            return by(searched, found)
        warn("A symmetry was found, but did not pass the proof. The problem is solved as it is.")
        return by(searched, replace(found, declarations=None))


def announced(verbose: bool) -> Stages:
    """Stages that print their names as they start, if `verbose`."""
    return Stages(_announce if verbose else None)


def _announce(stage: str) -> None:
    print(f"cvxpy-symmetry: {stage} ...", flush=True)
