"""From a problem and a symmetry to a proved reduction, reusing what earlier solves of that problem found."""

import contextlib
from dataclasses import dataclass, field, replace
from typing import Any
from weakref import WeakKeyDictionary

import cvxpy as cp

from cvxpy_symmetry.plugin.automatic import Found, find_symmetry
from cvxpy_symmetry.plugin.compiler import Compiled, compile_problem
from cvxpy_symmetry.plugin.refusal import refusal
from cvxpy_symmetry.plugin.symmetry import AUTO, Declared
from cvxpy_symmetry.reduction.declarations import Declaration
from cvxpy_symmetry.reduction.pipeline import NotInvariantError, Reducer
from cvxpy_symmetry.reduction.propose.classes import KnownAlgebras
from cvxpy_symmetry.reduction.result import Reduction
from cvxpy_symmetry.reduction.retyping import retyped
from cvxpy_symmetry.reduction.stages import Stages
from cvxpy_symmetry.solvers import Outcome
from cvxpy_symmetry.warning import warn


@dataclass(eq=False)
class Memory:
    """What one problem's solves with one symmetry hand on to the next. All of it is checked before it is used."""

    key: Any
    algebras: KnownAlgebras = field(default_factory=dict)
    found: Found | None = None
    outcome: Outcome | None = None


# Kept beside the problems, not on them, so that they pickle and copy as they did.
_MEMORIES: "WeakKeyDictionary[cp.Problem, Memory]" = WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class Prepared:
    """A problem's reduction at some values of its parameters."""

    compiled: Compiled
    reduction: Reduction
    declarations: list[Declaration] | None
    found: Found | None
    seconds: dict[str, float]


class Preparer:
    """Reduces one problem by one symmetry, as often as its parameters change."""

    def __init__(self, problem: cp.Problem, symmetry: Any, detection_seconds: float) -> None:
        if not isinstance(problem, cp.Problem):
            raise TypeError(f"The first argument is a cvxpy.Problem, not a {type(problem).__name__}.")
        self._problem, self._detection_seconds = problem, detection_seconds
        self._is_auto = isinstance(symmetry, str) and symmetry.lower() == AUTO
        self._declared = None if self._is_auto or symmetry is None else Declared(symmetry)
        key = self._declared.key if self._declared else (self._is_auto, detection_seconds)
        known = _MEMORIES.get(problem)
        self.memory = _MEMORIES[problem] = known if known and known.key == key else Memory(key)

    def prepare(self, *, verbose: bool) -> Prepared:
        stages = Stages(_announce if verbose else None)
        if self._declared:
            return self._by_declared(self._declared, stages)
        with stages("compile"):
            compiled = compile_problem(self._problem)
        reducer = Reducer(compiled.program, stages, self.memory.algebras)
        start = reducer.presolved()
        reduction, found = (
            self._by_search(reducer, compiled, start) if self._is_auto else (reducer.unreduced(start), None)
        )
        self.memory.found = found
        declarations = found.declarations if found else None
        return Prepared(compiled, reduction, declarations, found, stages.seconds)

    def _by_declared(self, declared: Declared, stages: Stages) -> Prepared:
        with stages("compile"):
            compiled, declarations = declared.on(self._problem)
        reducer = Reducer(compiled.program, stages, self.memory.algebras)
        while True:
            is_fresh = not reducer.known
            try:
                return Prepared(compiled, reducer.by_declared(declarations), declarations, None, stages.seconds)
            except NotInvariantError as error:
                reducer.known.clear()  # what fitted other values of the parameters may not fit these
                if is_fresh:
                    raise refusal(compiled, error.explain(), declarations if declared.is_bare else None) from None

    def _by_search(self, reducer: Reducer, compiled: Compiled, start: Reduction) -> tuple[Reduction, Found]:
        """By the symmetry of the last solve if it still holds, or else by a new one. If there is none, only retyped."""

        def by(searched: Reduction, found: Found) -> tuple[Reduction, Found]:
            if found.declarations is None:
                return reducer.unreduced(searched), found
            return reducer.by_found(searched, found.declarations, found.orbits), found

        if (earlier := self.memory.found) and earlier.cones == compiled.program.cones:
            with reducer.stages("presolve"):
                searched, _ = retyped(start, earlier.retypers)
            with contextlib.suppress(NotInvariantError):
                return by(searched, earlier)
        reducer.known.clear()
        with reducer.stages("detect"):
            searched, found = find_symmetry(compiled, start, self._detection_seconds)
        with contextlib.suppress(NotInvariantError):
            return by(searched, found)
        warn("A symmetry was found, but did not pass the proof. The problem is solved as it is.")
        return by(searched, replace(found, declarations=None))


def _announce(stage: str) -> None:
    print(f"cvxpy-symmetry: {stage} ...", flush=True)
