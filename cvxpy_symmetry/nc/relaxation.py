"""`relax`, and the relaxation that it returns."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import cached_property
from html import escape
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from cvxpy_symmetry import cvxpy_internals as internals
from cvxpy_symmetry.errors import SymmetryError
from cvxpy_symmetry.nc.algebra.sums import Sums
from cvxpy_symmetry.nc.formulation import Formulation
from cvxpy_symmetry.nc.levels import StatedLevel
from cvxpy_symmetry.nc.model import Model
from cvxpy_symmetry.nc.polynomials.polynomial import Polynomial
from cvxpy_symmetry.nc.report import size_line, symmetry_lines
from cvxpy_symmetry.nc.states import Mean, OperatorConstraint
from cvxpy_symmetry.nc.symmetry.action import actions
from cvxpy_symmetry.nc.symmetry.automorphism import LetterGroup, find_group
from cvxpy_symmetry.nc.symmetry.frame import Frame
from cvxpy_symmetry.nc.symmetry.given import Given
from cvxpy_symmetry.nc.symmetry.phases import Phases
from cvxpy_symmetry.plugin.preparation import Preparer
from cvxpy_symmetry.plugin.reduced import Reduced
from cvxpy_symmetry.plugin.symmetry import AUTO
from cvxpy_symmetry.reduction.detection import DEFAULT_BUDGET
from cvxpy_symmetry.warning import warn


class _Reduction(NamedTuple):
    reduced: Reduced
    group: LetterGroup


class OperatorRelaxation:
    """A relaxation of a problem in operators, as `relax` returns it. Print it for a report."""

    def __init__(self, model: Model, given: list[Given] | None, closure: bool | None) -> None:
        self._model, self._given, self._closure = model, given, closure
        self._frame = Frame(model.presentation.algebra)
        self._generators = [each.automorphism(model.presentation, model.states) for each in given or ()]
        self._formulation = Formulation(
            model.own, model.variable, model.matrices, model.equalities, may_pad=given is None
        )
        self._reduction: _Reduction | None = None

    @property
    def problem(self) -> cp.Problem:
        """The unreduced problem in plain CVXPY. Your CVXPY constraints come first, and then each state's matrices."""
        return self._formulation.plain

    @cached_property
    def words(self) -> list[Polynomial]:
        """The rows of the moment matrix, without those that are combinations of others in every state."""
        states = range(len(self._model.states))
        kept = np.unique(np.concatenate([self._model.matrices[state, 0].quotient.kept for state in states]))
        return list(map(self._model.presentation.polynomial, self._model.presentation.rows[kept]))

    @property
    def status(self) -> str | None:
        """That of the last solve, as in CVXPY. None before it."""
        return self._formulation.last_solved.status

    @property
    def value(self) -> float | None:
        """That of the last solve. None before it."""
        return self._formulation.last_solved.value

    @property
    def reduced(self) -> Reduced:
        """The reduction, as from `cs.reduce`, for the present values of the parameters."""
        return self._current().reduced

    @property
    def block_sizes(self) -> list[int]:
        """The size of every block that is left, largest first."""
        return self.reduced.block_sizes

    def solve(self, solver: Any = None, **options: Any) -> Any:
        """Solve the reduced problem and return its value. The arguments are those of CVXPY's `solve`.

        Afterwards each `psi(p)` has its value, and each of your CVXPY constraints its dual.
        """
        verbose = bool(options.get("verbose"))
        reduction = self._current(verbose, is_for_a_solve=True)
        if verbose:
            print(self._heading(), flush=True)
        value = reduction.reduced.solve(solver, **options)
        self._formulation.share_outcome()
        if self._model.has_large_moments():
            warn(
                "Some moments are very large, so the value may be off by far more than the residuals say, to "
                "either side, or the relaxation may be unbounded. Rescale the operators, or bound them, as with "
                "nc.positive(1 - Z.H * Z) or psi.annihilates(N - 2). The argument `norm` adds no constraint."
            )
        return value

    def __repr__(self) -> str:
        return self._without_values() or f"{self._heading()}\n{self.reduced}"

    def _repr_html_(self) -> str:
        if text := self._without_values():
            return f"<pre>{escape(text)}</pre>"
        return f"<pre>{escape(self._heading())}</pre>{self.reduced._repr_html_()}"

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_reduction": None}

    def _current(self, verbose: bool = False, *, is_for_a_solve: bool = False) -> _Reduction:
        """The reduction for the present parameters. It is kept until new values break its symmetry."""
        if self._reduction:
            with suppress(SymmetryError):
                self._reduction.reduced.block_sizes  # noqa: B018 (proves it again if the parameters have changed)
                return self._reduction
        trivial = LetterGroup([], Phases.none(len(self._frame.is_replaced)))
        group = self._search() if self._given is None else LetterGroup(self._generators, trivial.phases)
        try:
            self._reduction = _Reduction(self._reduce(group, verbose, is_for_a_solve), group)
        except SymmetryError as error:
            if self._given is not None:
                error.add_note("This is the symmetry that was passed to nc.relax. symmetry='auto' finds what holds.")
                raise
            if not self._formulation.has_contradictory_equalities():  # otherwise the status will say what is wrong
                warn("A symmetry of the operators was found, but did not pass the proof. It is not used.")
            self._reduction = _Reduction(self._reduce(trivial, verbose, is_for_a_solve), trivial)
        return self._reduction

    def _search(self) -> LetterGroup:
        return find_group(self._frame, self._model.statement(), self._model.presentation.rows, DEFAULT_BUDGET)

    def _reduce(self, group: LetterGroup, verbose: bool, is_for_a_solve: bool) -> Reduced:
        """The problem, reduced by the action of this group on its matrices."""
        model, form, algebra = self._model, self._formulation, self._frame.algebra
        rows = {place: form.matrices[place].quotient for place in form.cones}
        found = actions(algebra, group, rows, Sums.stacked(model.positives))
        symmetry = {tuple(form.cones[place] for place in places): each for places, each in found.items()} or None
        seconds = None if is_for_a_solve and not algebra.has_matrix_units else DEFAULT_BUDGET
        # The closure would be repeated at each step of a sweep, so there it runs only if it was asked for.
        closure = False if self._closure is None and model.own.parameters() else self._closure
        preparer = Preparer(form.problem, symmetry, seconds, closure, is_found=self._given is None)
        return Reduced(preparer, symmetry, verbose)

    def _without_values(self) -> str:
        """The report if some parameters have no value yet, and otherwise nothing."""
        names = ", ".join(each.name() for each in self._model.own.parameters() if each.value is None)
        if not names:
            return ""
        return f"{size_line(self._model, len(self.words))}\nIt is reduced once these parameters have values: {names}"

    def _heading(self) -> str:
        """The part of the report that stands above that of the reduction."""
        symmetry = symmetry_lines(self._current().group, self._given or (), self._frame, self._model.presentation)
        return "\n".join([size_line(self._model, len(self.words)), *symmetry])


def relax(
    objective: cp.Minimize | cp.Maximize,
    constraints: Any = (),
    *,
    level: Any,
    symmetry: Any = "auto",
    closure: bool | None = None,
) -> OperatorRelaxation:
    """The NPA relaxation of a problem in operators. Its value is a bound: from below for a minimum.

    Args:
        objective: A CVXPY objective, in means `psi(p)` and your own variables and parameters.
        constraints: CVXPY constraints in the same, and those of `positive`, `zero` and `psi.annihilates`.
        level: An integer, a string such as "2+ABZ", a polynomial for each of its words, or a list of these.
        symmetry: "auto", None, or a list of dictionaries from operators to their images.
        closure: Whether to go on to the closure of the data, as for `cs.reduce`. By default "auto" tries it, unless
            the problem has parameters.

    Raises:
        ValueError: If the level lacks a moment that is needed. The message names one that has it.
        MemoryError: If the level is too large. Nothing has then been built.
    """
    if not isinstance(objective, cp.Minimize | cp.Maximize):
        raise TypeError(
            f"The objective is cp.Minimize(psi(p)) or cp.Maximize(psi(p)), not a {type(objective).__name__}. To test "
            "whether the constraints can be met, pass cp.Minimize(0)."
        )
    if closure not in (None, True, False):
        raise TypeError(f"closure is True, False or None, not {closure!r}.")
    listed = _listed(constraints)
    is_auto = isinstance(symmetry, str) and symmetry.lower() == AUTO
    given = None if is_auto else Given.all_of([] if symmetry is None else symmetry)
    stated = cp.Problem(objective, [each for each in listed if isinstance(each, cp.Constraint)])
    if not stated.is_dcp():  # said now, while the means still have their names
        internals.raise_dcp_error(stated)
    relations = [each for each in listed if isinstance(each, OperatorConstraint)]
    named = [terms for each in given or () for terms in (*each.keys, *each.images)]
    return OperatorRelaxation(Model(stated, relations, StatedLevel(level), named), given, closure)


def _listed(constraints: Any) -> list[cp.Constraint | OperatorConstraint]:
    """With nested lists flattened, once each has been checked."""
    listed = list(_flattened(constraints))
    for number, each in enumerate(listed):
        if not isinstance(each, cp.Constraint | OperatorConstraint):
            raise TypeError(
                f"Constraint {number} is a {type(each).__name__}. For operators, write nc.zero(p - q) in place of "
                "p == q, or nc.positive(p). For means, write psi(p) == 0 or psi(p) >= 0."
            )
        if isinstance(each, internals.Equality) and _sets_a_mean_to_a_complex_value(*each.args):
            raise ValueError(
                f"Constraint {number} equates psi(p), which is only the real part of the mean, with something complex. "
                "For the whole mean, write psi(p) + 1j * psi(-1j * p)."
            )
    return listed


def _flattened(constraints: Any) -> Iterator[Any]:
    if isinstance(constraints, Iterable) and not isinstance(constraints, str | cp.Expression):
        for each in constraints:
            yield from _flattened(each)
    else:
        yield constraints


def _sets_a_mean_to_a_complex_value(*sides: cp.Expression) -> bool:
    """That would make the imaginary part of the value zero, and so the problem infeasible or too tight."""
    has_real_means = any(side.is_real() and any(isinstance(v, Mean) for v in side.variables()) for side in sides)
    others = [side for side in sides if side.is_complex()]
    return has_real_means and any(
        side.variables() or side.parameters() or abs(side.value.imag).max() for side in others
    )
