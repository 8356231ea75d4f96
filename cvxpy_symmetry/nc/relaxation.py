"""The relaxation that `relax` returns."""

from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import suppress
from fractions import Fraction
from functools import cached_property
from html import escape
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from cvxpy_symmetry import cvxpy_internals as internals
from cvxpy_symmetry.errors import SymmetryError
from cvxpy_symmetry.nc import verifier
from cvxpy_symmetry.nc.certificates.certificate import OperatorCertificate
from cvxpy_symmetry.nc.certificates.duals import numerical_proof
from cvxpy_symmetry.nc.certificates.problem import ExactProblem
from cvxpy_symmetry.nc.certificates.proof import ProofWriter
from cvxpy_symmetry.nc.flatness import NOT_FLAT, attained
from cvxpy_symmetry.nc.levels import require_room
from cvxpy_symmetry.nc.model import Model
from cvxpy_symmetry.nc.moment_model import MomentModel
from cvxpy_symmetry.nc.orbits.obstacles import NeedsWholeMatrixError, explaining_memory
from cvxpy_symmetry.nc.orbits.reduced import is_large
from cvxpy_symmetry.nc.polynomials.polynomial import Polynomial
from cvxpy_symmetry.nc.realisation import Realisation, realised
from cvxpy_symmetry.nc.report import size_line, symmetry_lines
from cvxpy_symmetry.nc.routes import Routes
from cvxpy_symmetry.nc.sweeps import Sweep, observable, points_of, run_sweep
from cvxpy_symmetry.nc.symmetry.automorphism import Automorphism, LetterGroup, find_group
from cvxpy_symmetry.nc.symmetry.frame import Frame
from cvxpy_symmetry.nc.symmetry.given import Given
from cvxpy_symmetry.nc.symmetry.phases import Phases
from cvxpy_symmetry.plugin.reduced import Reduced, answer_of, prepared_of, present_answer
from cvxpy_symmetry.reduction.detection import DEFAULT_BUDGET
from cvxpy_symmetry.tolerances import WEAK_CERTIFICATE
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

    def __init__(
        self,
        model: Model,
        given: list[Given] | None,
        closure: bool | None,
        frame: Frame | None = None,
        moments: MomentModel | None = None,
    ) -> None:
        self._model, self._given = model, given
        self._frame = frame or Frame(model.presentation.algebra)
        self._generators = [each.automorphism(model.presentation, model.states) for each in given or ()]
        # The closure would be repeated at each step of a sweep, so there it runs only if it was asked for.
        closure = False if closure is None and model.stated.parameters() else closure
        self._routes = Routes(model, closure, is_found=given is None, has_group=given != [], given=moments)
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

    def certificate(self) -> OperatorCertificate:
        """An exact proof of a bound, from the last answer, or from a new solve if there is none.

        That answer may be unfinished, or come from `cs.read_solution`. The worse it is, the weaker is the bound.

        Raises:
            ValueError: If an operator has no known norm, or a constraint cannot be checked exactly.
        """
        return self._certificate(ExactProblem(self._model))

    def certified_bound(self) -> Fraction:
        """The bound that `certificate` proves: from above for a maximum, and from below for a minimum."""
        return self.certificate().bound

    def verify(self, certificate: OperatorCertificate) -> Fraction:
        """Check that a certificate is about this very problem, at any level, and return the bound that it proves."""
        own, other = ExactProblem(self._model).document, certificate.problem
        if fields := [name for name in own if own[name] != other.get(name)]:
            raise ValueError(f"The certificate is about another problem. It differs in: {', '.join(fields)}.")
        return certificate.verify()

    def realisation(self) -> Realisation:
        """Operators and states that attain the bound, from the last answer or from a new solve.

        Raises:
            ValueError: Unless the moment matrix is flat.
        """
        require_room(len(self._model.presentation.rows))
        solution = answer_of(self.reduced).solution
        if solution.status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
            raise ValueError(f"The last answer has the status {solution.status}, so it attains no bound.")
        if not (found := realised(self._model, self._routes.means)):
            raise ValueError(NOT_FLAT)
        return found

    def _flatness(self) -> str:
        """The report's last line. A large matrix is not built for it."""
        answer = present_answer(self.reduced)
        if is_large(self._model.presentation.rows) or not answer or answer.solution.status != cp.OPTIMAL:
            return ""
        found = realised(self._model, self._routes.means)
        return f"\n{attained(found.dimension, 'realisation()')}" if found else ""

    def _certificate(self, problem: ExactProblem) -> OperatorCertificate:
        require_room(len(self._model.presentation.rows))
        proof, bound = ProofWriter(problem, numerical_proof(problem, self._routes, self.reduced)).write()
        answer = answer_of(self.reduced)
        value = answer.value or 0.0
        if answer.solution.status == cp.OPTIMAL and abs(bound - value) > WEAK_CERTIFICATE * max(1, abs(value)):
            warn(
                f"The certified bound {float(bound):.6g} holds, but is far from the value {value:.6g}. A more accurate "
                "solve may close the gap, and so may smaller norms or a level with shorter words."
            )
        header = {"format": verifier.FORMAT, "version": verifier.VERSION, "bound": str(bound)}
        return OperatorCertificate(header | {"problem": problem.document, "proof": proof})

    def _solved_for_a_sweep(self, **options: Any) -> tuple[Any, str | None, str]:
        """The value, the status, and a warning if there is one."""
        return self.solve(**options), self.status, _LARGE_MOMENTS * self._routes.has_large_moments()

    def __repr__(self) -> str:
        return self._without_values() or f"{self._heading()}\n{self.reduced}{self._flatness()}"

    def _repr_html_(self) -> str:
        if text := self._without_values():
            return f"<pre>{escape(text)}</pre>"
        return f"<pre>{escape(self._heading())}</pre>{self.reduced._repr_html_()}{escape(self._flatness())}"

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
