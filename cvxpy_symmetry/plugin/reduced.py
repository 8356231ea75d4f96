"""A problem with its reduction: the class and the functions that users call."""

from copy import copy, deepcopy
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property, partial
from typing import Any, NoReturn
from weakref import WeakSet

import cvxpy as cp
import numpy as np

from cvxpy_symmetry import cvxpy_internals as internals
from cvxpy_symmetry.conic.residuals import Residuals
from cvxpy_symmetry.conic.rigour.bounds import rigorous_bound
from cvxpy_symmetry.errors import SymmetryError
from cvxpy_symmetry.plugin.automatic import as_dictionary
from cvxpy_symmetry.plugin.compiler import Compiled
from cvxpy_symmetry.plugin.compiler.exactness import require_exact
from cvxpy_symmetry.plugin.near_symmetry import averaged, averaged_in_brief
from cvxpy_symmetry.plugin.preparation import Prepared, Preparer
from cvxpy_symmetry.plugin.report import Answer, Report, block_sizes
from cvxpy_symmetry.plugin.symmetry import WithClosure
from cvxpy_symmetry.reduction.detection import DEFAULT_BUDGET
from cvxpy_symmetry.reduction.stages import Stages
from cvxpy_symmetry.solvers import Backend, Outcome, to_cvxpy
from cvxpy_symmetry.solvers.watch import deferring_ctrl_c
from cvxpy_symmetry.tolerances import ROUNDING
from cvxpy_symmetry.warning import warn

REDUCED_PROBLEMS: "WeakSet[cp.Problem]" = WeakSet()  # a default symmetry leaves these alone


@dataclass
class Statistics(internals.SolverStats):
    """CVXPY's `solver_stats`, with the residuals on the original problem."""

    residuals: Residuals | None = None


@dataclass(frozen=True, eq=False)
class _State:
    """All that belongs to one set of parameter values. It is replaced whole, so an interrupt leaves no mixture."""

    prepared: Prepared
    backend: Backend
    answer: Answer | None = None

    @cached_property
    def problem(self) -> cp.Problem:
        problem = to_cvxpy(self.prepared.reduction.program, self.prepared.compiled.maximise)
        REDUCED_PROBLEMS.add(problem)
        return problem


class Reduced:
    """A problem reduced by a symmetry, as `reduce` returns it. Print it for a report.

    It follows the problem's parameters: once they change, it is proved and reduced again.
    """

    _is_symmetrised, _accepted_error = False, 0.0

    def __init__(self, preparer: Preparer, symmetry: Any, verbose: bool) -> None:
        self._given, self._preparer = symmetry, preparer
        self._state = self._new_state(verbose)

    @property
    def problem(self) -> cp.Problem:
        """The reduced problem in plain CVXPY, with the same optimal value. Solving it fills only its own objects."""
        return self._current().problem

    @property
    def block_sizes(self) -> list[int]:
        """The size M of every block that is left, largest first, 1 x 1 blocks included."""
        return block_sizes(prepared_of(self).reduction)

    @property
    def symmetry(self) -> Any:
        """The symmetry, to be passed again. For "auto", a dictionary of the groups found, or None if there are none.

        If the closure was used, the dictionary remembers that, and may be empty.
        """
        prepared = prepared_of(self)
        reduction, declarations = prepared.reduction, prepared.declarations
        if not prepared.found:
            return self._given
        groups = None if declarations is None else as_dictionary(prepared.compiled, declarations, reduction.chain)
        return WithClosure(groups or {}, prepared.found.retypers) if reduction.is_closed else groups

    @property
    def residuals(self) -> Residuals | None:
        """Those of the last solve, measured on the original problem. None before it, or if it found no optimum."""
        return self._state.answer.residuals if self._state.answer else None

    def solve(self, solver: Any = None, **options: Any) -> Any:
        """Solve the reduced problem, fill in the original problem's values and duals, and return its value.

        The arguments are those of `cvxpy.Problem.solve`, and two more. After `time_limit` seconds, the best answer so
        far comes back with the status "user_limit". `progress` says whether to show a line with the time left; by
        default a long solve does in a terminal and in a notebook.

        Raises:
            KeyboardInterrupt: At Ctrl-C, once the best answer so far has been filled in.
        """
        verbose, memory, stages = bool(options.get("verbose")), self._preparer.memory, Stages()
        state = self._current(verbose)
        prepared, original = state.prepared, state.prepared.compiled.problem
        if options.get("enforce_dpp") and not original.is_dpp():
            raise cp.error.DPPError("The problem is not DPP, and enforce_dpp is set.")
        if verbose:
            choice = "the solver path" if options.get("solver_path") else state.backend.choice(solver, **options)
            print(Report(prepared, str(choice), None).text(), flush=True)
        with stages("solve"):
            outcome = state.backend.solve(solver, warm_from=memory.outcome, **options)
        value = self._take(state, outcome, stages)
        memory.outcome, memory.solves, answer = outcome, memory.solves + 1, self._state.answer
        if verbose:
            print(*Report(prepared, str(outcome.choice), answer).outcome(), sep="\n", flush=True)
        if outcome.is_interrupted:
            kept = "; ".join(Report(prepared, "", answer).outcome())
            raise KeyboardInterrupt(f"the best answer so far is kept, and can be certified. {kept}")
        return value

    def certified_bound(self, *, trace_bound: float | None = None, variable_bound: float | None = None) -> Fraction:
        """A proven bound on the optimum: from above for a maximum, from below for a minimum.

        It is derived from the last solve's duals, or from a new solve if there is none, and is checked on the
        original problem with rigorous rounding. So it depends on neither the symmetry nor the solver.

        Args:
            trace_bound: Your promise that at some optimum no PSD matrix of the problem has a larger trace. It is
                not needed where the constraints imply a bound.
            variable_bound: Likewise for the modulus of every variable, those inside atoms included.

        Raises:
            ValueError: If no rigorous bound follows, or CVXPY only approximates an atom. The message says why.
        """
        require_exact(prepared_of(self).compiled.problem)
        solution = answer_of(self).solution
        program, solution = prepared_of(self).unreduced(solution)
        least = rigorous_bound(program, solution, trace_bound=trace_bound, variable_bound=variable_bound)
        return -least if prepared_of(self).compiled.maximise else least

    def symmetrised(self) -> "Reduced":
        """The problem with its data averaged over a symmetry that it nearly has, as the report of "auto" names it.

        Numbers that the group maps to each other take their mean, and those that nearly vanish may become zero. This
        is another problem, so its value is no bound on the original's; its `certified_bound` is one. Solving it fills
        the original's variables and duals, and returns the original's objective at that point. If parameters change so
        that no symmetry is near, the data stays as it is.

        Raises:
            SymmetryError: If this was not reduced by "auto", or the data is near no larger group than it has.
        """
        if self._is_symmetrised:
            return self
        if not (prepared := averaged_in_brief(prepared_of(self)) or averaged(prepared_of(self), DEFAULT_BUDGET)):
            raise SymmetryError(_why_not_symmetrised(prepared_of(self)))
        result = copy(self)
        result._is_symmetrised, result._state = True, _State(prepared, Backend(prepared.reduction.program))
        return result

    def summary(self) -> dict[str, Any]:
        """The report as plain data."""
        self._current()
        return self._report().data()

    def __copy__(self) -> "Reduced":
        result = object.__new__(type(self))
        vars(result).update(vars(self))
        return result

    def __deepcopy__(self, memo: dict[int, Any]) -> "Reduced":
        result = memo[id(self)] = copy(self)
        vars(result).update(deepcopy(vars(self), memo))
        return result

    def __reduce__(self) -> NoReturn:
        raise TypeError(
            "A Reduced cannot be pickled. Pickle (problem, reduced.symmetry) as one tuple, and call "
            "cs.reduce(problem, symmetry) on what you load, which needs no search."
        )

    def __repr__(self) -> str:
        return self._report().text()

    def _repr_html_(self) -> str:
        return self._report().html()

    def _take(self, state: _State, outcome: Outcome, stages: Stages, advice: str = "", is_lifted: bool = False) -> Any:
        """Map an answer back, fill in the user's objects, and return the value."""
        prepared, presses = state.prepared, list[bool]()
        with stages("map back"):
            solution, residuals, lifting_error = prepared.reduction.invert(outcome.solution, is_lifted=is_lifted)
            if not outcome.is_interrupted:
                error = lifting_error or outcome.error
                if not (solution.status == cp.OPTIMAL_INACCURATE and error < self._accepted_error):
                    _warn_of(solution.status, error, outcome.choice.solver, advice)
                _warn_of_tiny_data(prepared.compiled)
        stats = Statistics(**vars(outcome.stats), residuals=residuals)
        # Half of an answer, such as its value beside the last one's variables, would mislead.
        with deferring_ctrl_c(partial(presses.append, True)), stages("map back"):
            value = prepared.finish(solution, stats, stages.seconds.get("solve", 0.0))
            number = None if value is None else float(value)
            answer = Answer(solution, number, residuals, str(outcome.choice), stages.seconds, stats)
            self._state = replace(state, answer=answer)
        if presses:
            raise KeyboardInterrupt("the answer is kept")
        return value

    def _report(self) -> Report:
        state = self._state
        solver = state.answer.solver if state.answer else str(state.backend.choice())
        return Report(
            state.prepared, solver, state.answer, averaged_in_brief(state.prepared), state.prepared.near_closure
        )

    def _current(self, verbose: bool = False) -> _State:
        if not self._state.prepared.compiled.parameters.are_current:
            self._state = self._new_state(verbose)
        return self._state

    def _new_state(self, verbose: bool) -> _State:
        prepared = self._preparer.prepare(verbose=verbose)
        if self._is_symmetrised:
            prepared = averaged(prepared, DEFAULT_BUDGET) or prepared
        return _State(prepared, Backend(prepared.reduction.program, 1 + self._preparer.memory.solves))


def prepared_of(reduced: Reduced) -> Prepared:
    """Its compiled problem and its reduction, at the present values of the parameters."""
    return reduced._current().prepared


def accept_error(reduced: Reduced, error: float) -> None:
    """From now on, a solver that falls short of its tolerance draws no warning if it is within this one."""
    reduced._accepted_error = error


def present_answer(reduced: Reduced) -> Answer | None:
    """That of the last solve, unless the parameters have changed since."""
    return reduced._current().answer


def answer_of(reduced: Reduced) -> Answer:
    """The present answer. If there is none, it solves."""
    while not (answer := present_answer(reduced)):
        reduced.solve()
    return answer


def take_answer(reduced: Reduced, prepared: Prepared, outcome: Outcome, advice: str, *, is_lifted: bool) -> Any:
    """Fill in another solver's answer to `prepared`: to its reduced program, or if it `is_lifted`, to its first."""
    state = reduced._current()
    if prepared is not state.prepared:
        state = _State(prepared, Backend(prepared.reduction.program))
    return reduced._take(state, outcome, Stages(), advice, is_lifted)


def restore_answer(reduced: Reduced) -> None:
    """Fill in the last answer again, since other problems may share the objects. If there is none, solve."""
    state = reduced._current()
    if answer := state.answer:
        state.prepared.finish(answer.solution, answer.stats, answer.seconds.get("solve", 0.0))
    else:
        reduced.solve()


def _why_not_symmetrised(prepared: Prepared) -> str:
    if not prepared.found or not prepared.found.is_complete:
        cause = "Only cs.reduce(problem, 'auto') looks for one, once its own search is complete."
    elif prepared.near_closure:
        cause = (
            "It is near an orthogonal or unitary symmetry, but that shows only in its eigenvalues, which name no group "
            "to average over. Compute the constants to full precision, or average them over the group that you expect."
        )
    else:
        cause = "The search found no larger group nearby."
    return f"No symmetry is known that the data nearly has. {cause} To force a group on it, pass cs.impose(group)."


def _warn_of(status: str, error: float, solver: str, advice: str) -> None:
    if status in cp.settings.INACCURATE:
        measured = f"has a measured error of {error:.0e}" if np.isfinite(error) else "could not be checked"
        if status == cp.USER_LIMIT:
            advice = "It was stopped early, so its value is no bound until it is certified."
        advice = (
            advice
            or "Try another solver, adjusting the solver settings, or solve with verbose=True for more information."
        )
        warn(f"Solution may be inaccurate: the answer of {solver}, {status}, {measured}. {advice}")
    if status == cp.settings.INFEASIBLE_OR_UNBOUNDED:
        warn(internals.INFEASIBLE_OR_UNBOUNDED_MESSAGE)


def _warn_of_tiny_data(compiled: Compiled) -> None:
    if part := compiled.tiny_part():
        warn(
            f"All coefficients of {part} are below {ROUNDING:.0e}. They may be taken for rounding error, and then the "
            "value is wrong. If they are meant, use units in which they are nearer to 1."
        )


def reduce(
    problem: cp.Problem,
    symmetry: Any,
    *,
    detection_seconds: float = DEFAULT_BUDGET,
    closure: bool | None = None,
    verbose: bool = False,
) -> Reduced:
    """Prove that a problem is invariant, and reduce it.

    Args:
        problem: A CVXPY problem. It is left as it is.
        symmetry: A group or representation, which acts on the PSD matrices of its size; a dictionary of them, whose
            keys are matrix variables, PSD constraints or tuples of these; "auto"; `impose(...)`; or None.
        detection_seconds: After this time, "auto" settles for what it has found.
        closure: Whether to go on, after the group, to the least algebra that holds the data. By default only "auto"
            does, and keeps the result if it expects the solve to be quicker.
        verbose: Print each stage as it starts.

    Raises:
        SymmetryError: If the problem is not invariant, or the symmetry fits none of its matrices.
    """
    return Reduced(Preparer(problem, symmetry, detection_seconds, closure), symmetry, verbose)


def solve(
    problem: cp.Problem,
    symmetry: Any,
    *,
    detection_seconds: float | None = None,
    closure: bool | None = None,
    **options: Any,
) -> Any:
    """The same as `problem.solve(symmetry=symmetry, **options)`: `reduce`, then `Reduced.solve`.

    Unless `detection_seconds` is given, "auto" searches for a quarter of the time that it expects the solve to take.
    """
    if options.get("qcp") and isinstance(problem, cp.Problem) and not problem.is_dcp():
        raise cp.error.DCPError(
            "The problem does not follow DCP rules, and the bisection of qcp=True cannot be combined with a symmetry. "
            "Leave out one of the two, or bisect over a Parameter yourself."
        )
    preparer = Preparer(problem, symmetry, detection_seconds, closure)
    return Reduced(preparer, symmetry, bool(options.get("verbose"))).solve(**options)
