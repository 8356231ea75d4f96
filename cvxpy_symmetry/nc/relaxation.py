"""`relax`, and the relaxation that it returns."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import suppress
from functools import cached_property
from html import escape
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from cvxpy_symmetry import cvxpy_internals as internals
from cvxpy_symmetry.errors import SymmetryError
from cvxpy_symmetry.nc.levels import StatedLevel
from cvxpy_symmetry.nc.model import Model
from cvxpy_symmetry.nc.orbits.obstacles import NeedsWholeMatrixError, explaining_memory
from cvxpy_symmetry.nc.polynomials.polynomial import Polynomial
from cvxpy_symmetry.nc.report import size_line, symmetry_lines
from cvxpy_symmetry.nc.routes import Routes
from cvxpy_symmetry.nc.states import Mean, OperatorConstraint
from cvxpy_symmetry.nc.sweeps import Sweep, observable, points_of, run_sweep
from cvxpy_symmetry.nc.symmetry.automorphism import Automorphism, LetterGroup, find_group
from cvxpy_symmetry.nc.symmetry.frame import Frame
from cvxpy_symmetry.nc.symmetry.given import Given
from cvxpy_symmetry.nc.symmetry.phases import Phases
from cvxpy_symmetry.plugin.reduced import Reduced, prepared_of
from cvxpy_symmetry.plugin.symmetry import AUTO
from cvxpy_symmetry.reduction.detection import DEFAULT_BUDGET
from cvxpy_symmetry.warning import warn

_LARGE_MOMENTS = (
    "Some moments are very large, so the value may be off by far more than the residuals say, to either side, or the "
    "relaxation may be unbounded. Rescale the operators, or bound them, as with nc.positive(1 - Z.H * Z) or "
    "psi.annihilates(N - 2). The argument `norm` adds no constraint."
)


class _Reduction(NamedTuple):
    """`obstacle` says why a large problem was built from its whole matrices."""

    reduced: Reduced
    group: LetterGroup
    obstacle: str = ""


class OperatorRelaxation:
    """A relaxation of a problem in operators, as `relax` returns it. Print it for a report."""

    def __init__(self, model: Model, given: list[Given] | None, closure: bool | None) -> None:
        self._model, self._given = model, given
        self._frame = Frame(model.presentation.algebra)
        self._generators = [each.automorphism(model.presentation, model.states) for each in given or ()]
        # The closure would be repeated at each step of a sweep, so there it runs only if it was asked for.
        closure = False if closure is None and model.stated.parameters() else closure
        self._routes = Routes(model, closure, is_found=given is None, has_group=given != [])
        self._reduction: _Reduction | None = None
        self._group: LetterGroup | None = None
        if self._routes.may_use_orbits and not model.stated.parameters():
            self._group = self._new_group()  # now, since the orbits tell whether the level has all that is needed
            self._routes.check_level(self._group)

    @property
    def problem(self) -> cp.Problem:
        """The unreduced problem in plain CVXPY. Your CVXPY constraints come first, and then each state's matrices."""
        return self._routes.whole().plain

    @cached_property
    def words(self) -> list[Polynomial]:
        """The rows of the moment matrix, without those that are combinations of others in every state."""
        presentation = self._model.presentation
        return list(map(presentation.polynomial, presentation.rows[self._routes.kept_rows()]))

    @property
    def status(self) -> str | None:
        """That of the last solve, as in CVXPY. None before it."""
        return self._routes.last_solved.status

    @property
    def value(self) -> float | None:
        """That of the last solve. None before it."""
        return self._routes.last_solved.value

    @property
    def reduced(self) -> Reduced:
        """The reduction, as from `cs.reduce`, for the present values of the parameters."""
        return self._current().reduced

    @property
    def block_sizes(self) -> list[int]:
        """The size of every block that is left, largest first."""
        return self.reduced.block_sizes

    def solve(self, solver: Any = None, **options: Any) -> Any:
        """Solve the reduced problem and return its value. The arguments are those of `Reduced.solve`.

        Afterwards each `psi(p)` has its value, and each of your CVXPY constraints its dual.
        """
        verbose = bool(options.get("verbose"))
        reduction = self._current(verbose, is_for_a_solve=True)
        if verbose:
            print(self._heading(), flush=True)
        value = reduction.reduced.solve(solver, **options)
        if self._routes.has_large_moments():
            warn(_LARGE_MOMENTS)
        return value

    def sweep(
        self,
        values: Mapping[cp.Parameter, Sequence[Any] | np.ndarray] | Iterable[Mapping[cp.Parameter, Any]],
        *,
        observe: Iterable[cp.Expression | cp.Constraint] = (),
        executor: Executor | None = None,
        progress: bool | None = None,
        **options: Any,
    ) -> Sweep:
        """Solve at many values of the parameters. It works on copies, so your own objects keep their values.

        One solve that fails does not stop the others. Warnings count those that failed or are inaccurate.

        Args:
            values: A dictionary from parameters to equally long lists of their values, or a list with a dictionary for
                each solve. Other parameters keep their present values.
            observe: Expressions whose values, and constraints whose duals, are kept from each solve.
            executor: Any `concurrent.futures` executor, such as Dask's `client.get_executor()`. It is left running,
                and each of its threads reduces the problem once. By default the work is done here.
            progress: Whether to show a bar, as for `bell.quantum_bounds`.
            **options: Passed to each `solve`.
        """
        parameters, points = points_of(values, self._model.stated.parameters())
        observed = observable(observe, self._model)
        return run_sweep(self._solved_for_a_sweep, parameters, points, observed, executor, progress, options)

    def _solved_for_a_sweep(self, **options: Any) -> tuple[Any, str | None, str]:
        """The value, the status, and a warning if there is one."""
        return self.solve(**options), self.status, _LARGE_MOMENTS * self._routes.has_large_moments()

    def __repr__(self) -> str:
        return self._without_values() or f"{self._heading()}\n{self.reduced}"

    def _repr_html_(self) -> str:
        if text := self._without_values():
            return f"<pre>{escape(text)}</pre>"
        return f"<pre>{escape(self._heading())}</pre>{self.reduced._repr_html_()}"

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_reduction": None, "_ids": internals.IdReservation()}

    def _current(self, verbose: bool = False, *, is_for_a_solve: bool = False) -> _Reduction:
        """The reduction for the present parameters. It is kept until new values break its symmetry."""
        if self._reduction:
            with suppress(SymmetryError):
                prepared_of(self._reduction.reduced)  # proves it again if the parameters have changed
                return self._reduction
        group, obstacle = self._group or self._new_group(), ""
        seconds = None if is_for_a_solve and not self._frame.algebra.has_matrix_units else DEFAULT_BUDGET
        if self._routes.may_use_orbits:
            try:
                self._reduction = _Reduction(self._routes.by_orbits(group, seconds, verbose), group)
                return self._reduction
            except NeedsWholeMatrixError as error:
                obstacle = str(error)
        with explaining_memory(obstacle):
            self._reduction = _Reduction(*self._by_whole_matrices(group, seconds, verbose), obstacle)
        return self._reduction

    def _by_whole_matrices(
        self, group: LetterGroup, seconds: float | None, verbose: bool
    ) -> tuple[Reduced, LetterGroup]:
        """By the group, or by none if it was found and fails the proof."""
        try:
            return self._routes.by_whole_matrices(group, seconds, verbose), group
        except SymmetryError as error:
            if self._given is not None:
                error.add_note("This is the symmetry that was passed to nc.relax. symmetry='auto' finds what holds.")
                raise
        if not self._routes.whole().has_contradictory_equalities():  # otherwise the status will say what is wrong
            warn("A symmetry of the operators was found, but did not pass the proof. It is not used.")
        trivial = self._without_phases([])
        return self._routes.by_whole_matrices(trivial, seconds, verbose), trivial

    def _new_group(self) -> LetterGroup:
        if self._given is not None:
            return self._without_phases(self._generators)
        return find_group(self._frame, self._routes.statement(), self._model.presentation.rows, DEFAULT_BUDGET)

    def _without_phases(self, generators: list[Automorphism]) -> LetterGroup:
        return LetterGroup(generators, Phases.none(len(self._frame.is_replaced)))

    def _without_values(self) -> str:
        """The report if some parameters have no value yet, and otherwise nothing."""
        names = ", ".join(each.name() for each in self._model.stated.parameters() if each.value is None)
        if not names:
            return ""
        return f"{size_line(self._routes)}\nIt is reduced once these parameters have values: {names}"

    def _heading(self) -> str:
        """The part of the report that stands above that of the reduction."""
        reduction = self._current()
        symmetry = symmetry_lines(reduction.group, self._given or (), self._frame, self._model.presentation)
        obstacle = [f"The whole matrices were built, as {reduction.obstacle}."] if reduction.obstacle else []
        return "\n".join([size_line(self._routes), *symmetry, *obstacle])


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
