"""The runs of one attempt: the program in the form and the units that the solver gets, and the answers back."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import cvxpy as cp
import numpy as np

from cvxpy_symmetry.conic import forms
from cvxpy_symmetry.conic.program import ConicProgram, Solution
from cvxpy_symmetry.conic.residuals import is_moderate, solution_error
from cvxpy_symmetry.conic.steps import Chain
from cvxpy_symmetry.cvxpy_internals import CITATIONS
from cvxpy_symmetry.solvers.adapter import Attempt
from cvxpy_symmetry.solvers.choice import adapter_of
from cvxpy_symmetry.solvers.costs import DUAL
from cvxpy_symmetry.solvers.outcome import Outcome
from cvxpy_symmetry.solvers.through_cvxpy import ThroughCvxpy

_RECENTRINGS = 2


def outcomes(attempt: Attempt, program: ConicProgram) -> Iterator[Outcome]:
    """The answer to the program as it is; then, while more are wanted, in units that may suit the solver better.

    Raises:
        SolverError: If there is no answer in any units.
    """
    failures, has_answer = [], False
    for units in _units(program):
        for _ in range(1 + _RECENTRINGS):
            try:
                scaled, stats = run(attempt, units.program)
            except cp.SolverError as failure:
                failures.append(failure)
                break
            solution, has_answer = units.invert(scaled), True
            error = solution_error(program, solution)
            yield Outcome(solution, stats, replace(attempt.choice, is_rescaled=bool(units.steps)), error)
            if attempt.watch.must_stop:
                return
            if not np.isfinite(error) or not (centred := forms.recentred(units.program, scaled)):
                break
            units = units.followed_by(centred)
    if not has_answer:
        raise failures[0]


def run(attempt: Attempt, program: ConicProgram) -> tuple[Solution, Any]:
    """One run: the solution, and the solver's statistics."""
    adapter, options = adapter_of(attempt.choice.solver), attempt.options
    form, squares = forms.bridged(program, adapter.kinds), np.zeros(0)
    takes_lmi = attempt.choice.form == DUAL or adapter.forms_schur_complement
    if not takes_lmi and options.get("use_quad_obj", True):
        quadratic, squares = forms.with_squares(form.program)
        form = form.followed_by(quadratic)
    form = form.apply(forms.second_order)
    if attempt.choice.form == DUAL:
        form = form.apply(forms.dualised)
    if takes_lmi:
        form = form.apply(forms.eliminated)
    if adapter.forms_schur_complement:
        form = form.apply(forms.on_face)
    form = form.apply(forms.padded)
    squares = np.append(squares, np.zeros(form.program.variable_count - len(squares)))

    if options.get("verbose") and options.get("bibtex"):
        print(CITATIONS["CVXPY"], CITATIONS.get(adapter.name, ""), sep="\n")
    caller = adapter if attempt.instance is None else ThroughCvxpy(adapter.name)
    solution, stats = caller.solve(form.program, squares, attempt)
    vectors = (vector for vector in (solution.point, solution.duals) if vector is not None)
    if solution.status == cp.SOLVER_ERROR or not all(map(is_moderate, vectors)):
        raise cp.SolverError(
            f"Solver '{adapter.name}' failed. Try another solver, or solve with verbose=True for more information."
        )
    return form.invert(solution), stats


def _units(program: ConicProgram) -> Iterator[Chain]:
    """The program as it is, and then equilibrated if that makes a difference."""
    yield Chain(program)
    if rescaled := forms.equilibrated(program):
        yield Chain(program, (rescaled,))
