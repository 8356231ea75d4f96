"""Solve a reduced program with the arguments of `Problem.solve`, and give it a status that is true."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from numbers import Real
from typing import Any

import cvxpy as cp

from cvxpy_symmetry.conic import forms
from cvxpy_symmetry.conic.program import ConicProgram, Solution
from cvxpy_symmetry.conic.residuals import solution_error
from cvxpy_symmetry.conic.simplifying.redundancy import contradiction
from cvxpy_symmetry.conic.steps import Chain
from cvxpy_symmetry.cvxpy_internals import Solver, SolverStats
from cvxpy_symmetry.errors import UnsupportedError, VersionError
from cvxpy_symmetry.solvers.adapter import Attempt, Choice, solver_options
from cvxpy_symmetry.solvers.choice import Chooser, adapter_of
from cvxpy_symmetry.solvers.outcome import Outcome, is_disputed, most_credible
from cvxpy_symmetry.solvers.runs import outcomes
from cvxpy_symmetry.solvers.watch import Watch
from cvxpy_symmetry.tolerances import (
    ACCEPTED_SOLVE_ERROR,
    FIRST_ORDER_DEFAULT,
    FIRST_ORDER_TARGET,
    STALLED_SOLVE_ERROR,
    TOLERANCE_MARGIN,
)
from cvxpy_symmetry.warning import warn

_TOLERANCES = frozenset(
    {"eps", "eps_abs", "eps_rel", "tol_gap", "tol_gap_abs", "tol_gap_rel", "tol_feas", "abstol", "reltol", "feastol"}
)
# Another solver may cost this multiple of the first, or these seconds: few if the answer at hand is nearly right.
_PATIENCE, _SECONDS_TO_REPLACE, _SECONDS_TO_IMPROVE = 3.0, 600.0, 3.0
_SECONDS_TO_REPEAT = 1.0  # the same solver seldom improves such an answer in other units


class Backend:
    """The solvers' side of one program."""

    def __init__(self, program: ConicProgram, solves: int = 1) -> None:
        self._given, self._chooser = program, Chooser(program, solves)

    @cached_property
    def _enlarged(self) -> Chain:
        return Chain(self._given).apply(forms.enlarged)

    @property
    def _program(self) -> ConicProgram:
        return self._enlarged.program

    def choice(self, solver: Any = None, **options: Any) -> Choice:
        """What `solve` tries first with these arguments."""
        if solver is None:
            return next(
                self._chooser.candidates(solver_options(options), is_limited=options.get("time_limit") is not None)
            )
        if not isinstance(solver, str | Solver):
            raise cp.SolverError(f"A solver is a name or an instance of CVXPY's Solver, not {solver!r}.")
        return self._chooser.named(solver.upper() if isinstance(solver, str) else solver.name())

    def solve(self, solver: Any = None, *, warm_from: Outcome | None = None, **options: Any) -> Outcome:
        """Solve the program, starting from an earlier outcome where the solver can.

        After Ctrl-C, the best answer so far comes back as an outcome that `is_interrupted`, if there is one.
        """
        require_conic_mode(options)
        watch = Watch(options.get("time_limit"), options.get("progress", False if options.get("verbose") else None))
        earlier = warm_from.stats if warm_from and warm_from.solution.status == cp.OPTIMAL else None
        attempt = Attempt(Choice("", ""), options, earlier, watch=watch)
        if (path := options.pop("solver_path", None)) is not None and solver is not None:
            raise ValueError("Cannot specify both 'solver' and 'solver_path'. Please choose one.")
        try:
            outcome = self._solve(solver, attempt) if path is None else self._follow(path, attempt)
        except (cp.SolverError, KeyboardInterrupt) as error:
            if watch.is_interrupted or isinstance(error, KeyboardInterrupt):
                raise KeyboardInterrupt("the solver had no answer yet, so all values are as they were") from None
            raise
        solution = self._enlarged.invert(outcome.solution).without_ray()
        return replace(outcome, solution=solution, is_interrupted=watch.is_interrupted)

    def _solve(self, solver: Any, attempt: Attempt) -> Outcome:
        """The attempt has all but its choice."""
        choice = self.choice(solver, **attempt.options)
        if (duals := contradiction(self._program)) is not None:
            solution = Solution(cp.INFEASIBLE, None, duals)
            if (error := solution_error(self._program, solution)) <= ACCEPTED_SOLVE_ERROR:
                choice = replace(choice, reason="not run, as the equalities contradict each other")
                return Outcome(solution, SolverStats(choice.solver, 0.0, None, 0), choice, error)
        if solver is None and not solver_options(attempt.options):
            return self._try_in_turn(replace(attempt, choice=choice))
        return self._as_requested(
            replace(attempt, choice=choice, instance=solver if isinstance(solver, Solver) else None)
        )

    def _as_requested(self, attempt: Attempt) -> Outcome:
        """The solver's answer with its own status, unless that is far from true in all units."""
        default = adapter_of(attempt.choice.solver).default_tolerance
        given = [value for name, value in attempt.options.items() if name in _TOLERANCES and isinstance(value, Real)]
        allowed = TOLERANCE_MARGIN * max([default, *map(float, given)])
        is_precise = default < FIRST_ORDER_DEFAULT
        # A loose tolerance is absolute for small data, so then nothing is held against a size below it.
        least_size = FIRST_ORDER_TARGET if is_precise else allowed
        answers: list[Outcome] = []
        for outcome in outcomes(attempt, self._program):
            is_true = outcome.is_settled and self._is_within(outcome, allowed, least_size)
            if is_true and not is_disputed(outcome, answers):
                return outcome
            answers.append(outcome)
            is_out_of_iterations = not (is_precise or outcome.is_settled)
            if is_out_of_iterations or outcome.solution.status == cp.USER_LIMIT or attempt.watch.must_stop:
                break
        best = most_credible(self._program, answers)
        if not best.is_settled:
            return best
        is_unanimous = all(each.solution.status == best.solution.status for each in answers)
        is_unrefuted = is_unanimous and not best.is_checkable
        return best.marked(is_accurate=is_unrefuted and not self._has_an_optimum(attempt.watch))

    def _is_within(self, outcome: Outcome, allowed: float, least_size: float) -> bool:
        lacks_duals = outcome.solution.status == cp.OPTIMAL and not outcome.is_checkable
        if lacks_duals or outcome.error <= allowed:
            return True
        return outcome.is_optimum and solution_error(self._program, outcome.solution, least_size) <= allowed

    def _has_an_optimum(self, watch: Watch) -> bool:
        """A second opinion on a verdict without a certificate, from Clarabel if that takes no time."""
        choice = self._chooser.named(cp.CLARABEL)
        if choice.seconds > _SECONDS_TO_REPEAT:
            return False
        answers = self._automatically(Attempt(choice, {}, watch=watch), [])
        return next((answer.is_optimum for answer in answers if answer.error <= STALLED_SOLVE_ERROR), False)

    def _try_in_turn(self, first: Attempt) -> Outcome:
        """The first answer that we measure to be accurate, or else the best, marked inaccurate or as cut short."""
        answers, notes, watch = list[Outcome](), list[str](), first.watch
        patience = max(_SECONDS_TO_REPLACE, _PATIENCE * first.choice.seconds)
        for choice in self._chooser.candidates({}, is_limited=watch.is_limited):
            # What a first-order solver left unfinished is worth any time that a Schur complement takes.
            only_first_order = bool(answers) and all(each.adapter.is_first_order for each in answers)
            if choice.seconds > patience and not (
                only_first_order and adapter_of(choice.solver).forms_schur_complement
            ):
                continue
            if watch.must_stop and (answers or watch.is_interrupted):
                break
            for outcome in self._automatically(replace(first, choice=choice), notes):
                if outcome.is_accurate and not is_disputed(outcome, answers):
                    return outcome.marked(is_accurate=True).explained(choice.reason, *notes)
                answers.append(outcome)
                notes.append(f"{outcome.choice.route} left an error of {outcome.error:.0e}")
                is_out_of_iterations = outcome.adapter.is_first_order and not outcome.is_settled
                has_stalled = not outcome.adapter.is_first_order and outcome.error <= STALLED_SOLVE_ERROR
                if has_stalled:
                    patience = min(patience, max(_SECONDS_TO_IMPROVE, answers[0].choice.seconds))
                if watch.must_stop or is_out_of_iterations or (has_stalled and choice.seconds > _SECONDS_TO_REPEAT):
                    break
        if not answers:
            raise cp.SolverError(f"No solver succeeded: {'; '.join(notes)}. Solve with verbose=True to see why.")
        best = most_credible(self._program, answers)
        marked = best.cut_short() if watch.must_stop else best.marked(is_accurate=False)
        return marked.explained(best.choice.reason, *notes)

    def _automatically(self, attempt: Attempt, notes: list[str]) -> Iterator[Outcome]:
        """The answers with a solver's automatic options. A failure becomes a note."""
        choice, options = attempt.choice, adapter_of(attempt.choice.solver).automatic_options | attempt.options
        try:
            yield from outcomes(replace(attempt, options=options), self._program)
        except KeyboardInterrupt:
            attempt.watch.is_interrupted = True  # an earlier attempt may have left an answer
        except cp.SolverError:
            notes.append(f"{choice.route} failed")
        except MemoryError:
            notes.append(f"{choice.route} lacked memory")
        except VersionError as error:
            warn(f"{error} Another solver is tried.")
            notes.append(f"this version of {choice.solver} cannot be used")

    def _follow(self, path: Any, attempt: Attempt) -> Outcome:
        """The first optimal answer along a `solver_path`."""
        steps: list = [(step, {}) if isinstance(step, str) else step for step in path] if isinstance(path, list) else []
        are_pairs = all(isinstance(step, tuple) and tuple(map(type, step)) == (str, dict) for step in steps)
        if not (steps and are_pairs):
            raise ValueError("solver_path must be a list of one or more names or pairs (name, dict of options).")
        notes = ["on the solver path"]
        for name, own in steps:
            try:
                outcome = self._solve(name, replace(attempt, options=own | attempt.options))
            except cp.SolverError:
                notes.append(f"{name} failed")
                continue
            if outcome.solution.status == cp.OPTIMAL or attempt.watch.must_stop:
                return outcome.explained(*notes)
            notes.append(f"{name} returned {outcome.solution.status}")
        raise cp.SolverError(f"All solvers failed: {'; '.join(notes[1:])}.")


def require_conic_mode(options: dict[str, Any]) -> None:
    """Refuse the arguments with which `Problem.solve` does something other than solve a conic program."""
    for flag in ("gp", "nlp", "requires_grad"):
        if options.get(flag):
            raise UnsupportedError(f"{flag}=True cannot be combined with a symmetry. Leave out one of the two.")
