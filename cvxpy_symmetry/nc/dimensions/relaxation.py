"""The relaxation that `relax` returns when it is given a dimension."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial
from html import escape
from typing import Any, NoReturn

import cvxpy as cp
import numpy as np

from cvxpy_symmetry.nc.dimensions import ranks
from cvxpy_symmetry.nc.dimensions.cases import Case, InvariantPoint
from cvxpy_symmetry.nc.dimensions.parties import Parties
from cvxpy_symmetry.nc.dimensions.sampling import StrategySampler
from cvxpy_symmetry.nc.dimensions.span import InvariantMatrices, SampledSpan
from cvxpy_symmetry.nc.levels import require_room
from cvxpy_symmetry.nc.model import Model
from cvxpy_symmetry.nc.moment_model import MomentModel
from cvxpy_symmetry.nc.moments.builder import Moments
from cvxpy_symmetry.nc.polynomials.letters import Terms
from cvxpy_symmetry.nc.polynomials.polynomial import Polynomial
from cvxpy_symmetry.nc.relaxation import OperatorRelaxation
from cvxpy_symmetry.nc.report import symmetry_lines
from cvxpy_symmetry.nc.states import record_solution
from cvxpy_symmetry.nc.symmetry.automorphism import Automorphism, LetterGroup
from cvxpy_symmetry.nc.symmetry.frame import Frame
from cvxpy_symmetry.nc.symmetry.given import Given
from cvxpy_symmetry.nc.symmetry.phases import Phases
from cvxpy_symmetry.plugin.compiler.parameters import ParameterValues
from cvxpy_symmetry.plugin.jobs import with_progress
from cvxpy_symmetry.plugin.reduced import Reduced, prepared_of, restore_answer


class BoundedRelaxation(OperatorRelaxation):
    """One problem for each orbit of the choices of ranks. Its value is the best of theirs.

    What it inherits is a relaxation on only the shortest rows that have all the moments of the problem. That finds
    and proves the symmetry, and supplies the objective and the constraints.
    """

    def __init__(self, model: Model, given: list[Given] | None, dimension: Any) -> None:
        require_room(len(model.presentation.rows), len(model.states) * (1 if model.is_real else 4) / 4)
        self._parties = parties = Parties(model.presentation, dimension)
        self._choice_count = len(parties.choices)
        frame = Frame(model.presentation.algebra, colours=parties.colours, keeps_its_sign=parties.keeps_its_sign)
        super().__init__(model, given, False, frame, _on_the_shortest_rows(model))
        self._known_cases: dict[Any, Case] = {}
        self._known_matrices: dict[Any, InvariantMatrices] = {}
        self._plan: tuple[ParameterValues, list[Case]] | None = None
        self._best: Case | None = None
        self._outcome: tuple[str | None, Any] = None, None

    @property
    def problem(self) -> cp.Problem:
        """In blocks, for the ranks that were best in the last solve. Before that, for those with the largest span."""
        return self._leading().problem

    @cached_property
    def words(self) -> list[Polynomial]:
        return list(map(self._model.presentation.polynomial, self._model.presentation.rows))

    @property
    def status(self) -> str | None:
        return self._outcome[0]

    @property
    def value(self) -> float | None:
        return self._outcome[1]

    @property
    def reduced(self) -> Reduced:
        return self._leading().reduced

    @property
    def block_sizes(self) -> list[int]:
        return list(self._leading().block_sizes)

    def solve(self, solver: Any = None, **options: Any) -> Any:
        cases, sense = self._cases(), 1 if isinstance(self._model.stated.objective, cp.Maximize) else -1
        if options.get("verbose"):
            print(self._heading(), flush=True)
        self._best, self._outcome = None, (None, None)  # a maximum over some of the cases is no bound
        if len(cases) > 1:
            shown, options["progress"] = with_progress(cases, len(cases), options.get("progress"), "choice"), False
        values = [case.reduced.solve(solver, **options) for case in (shown if len(cases) > 1 else cases)]
        number = int(np.argmax([np.inf if value is None else sense * value for value in values]))
        self._best = best = cases[number]
        restore_answer(best.reduced)
        for state, each in enumerate(self._model.states):
            record_solution(each, partial(self._means, best.solution(), state))
        self._outcome = _status_of(best, cases), values[number]
        return values[number]

    def certificate(self) -> NoReturn:
        raise ValueError(
            "A bound with a dimension has no certificate, since its span is found numerically. The relaxation without "
            "`dimension` has one, which holds in every dimension."
        )

    def realisation(self) -> NoReturn:
        raise ValueError("The moments of a relaxation with a dimension belong to a mixture, whose dimension is larger.")

    def __repr__(self) -> str:
        return self._without_values() or "\n".join([self._heading(), *self._result()])

    def _repr_html_(self) -> str:
        return f"<pre>{escape(repr(self))}</pre>"

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"_known_cases": {}, "_known_matrices": {}, "_plan": None, "_best": None}

    def _heading(self) -> str:
        model, parties, cases = self._model, self._parties, self._cases()
        dimensions = ", ".join(f"{dimension} for {name}" for name, dimension in parties.stated.items())
        lines = [
            f"Relaxation with {model.level}: {len(model.presentation.rows):,} words, and the dimension {dimensions}"
        ]
        lines += symmetry_lines(self._current().group, self._given or (), self._frame, model.presentation)
        if self._choice_count > 1:
            lines.append(f"Ranks: {self._choice_count:,} choices, of which the symmetry leaves {len(cases):,} to solve")
        return "\n".join(lines)

    def _result(self) -> list[str]:
        case = self._leading()
        ranks = self._parties.ranks_of(case.choice)
        text = ", ".join(f"{each.letter.owner} {'+'.join(map(str, own))}" for each, own in ranks.items())
        lines = [f"{'Best' if case is self._best else 'Largest'} case: ranks {text}"] * (self._choice_count > 1)
        lines.append(
            f"Span of the samples: {case.coefficients.size:,} variables; blocks {', '.join(map(str, case.block_sizes))}"
        )
        if case is self._best:
            lines += [f"Result: {self.status}, value {self.value}", f"Residuals: {case.reduced.residuals}"]
        return [*lines, "The span is numerical, and all measurements are projective."]

    def _leading(self) -> Case:
        cases = self._cases()
        # Even ranks give the largest span.
        return (
            self._best if self._best and self._best in cases else min(cases, key=lambda case: case.choice @ case.choice)
        )

    def _cases(self) -> list[Case]:
        """For the present values of the parameters. Each new set has its own search."""
        if self._plan and self._plan[0].are_current:
            return self._plan[1]
        self._reduction = None
        generators, stated = self._current().group.generators, self._model.stated
        is_linear = stated.objective.expr.is_affine() and len(stated.variables()) == len(self._model.means)
        is_unconstrained = not stated.constraints and not self._model.has_relations
        found = ranks.cases(
            self._parties, generators, each_is_a_symmetry=self._given is None or (is_linear and is_unconstrained)
        )
        parameters = prepared_of(self._current().reduced).compiled.parameters
        self._plan = parameters, [self._case(choice, own) for choice, own in found]
        return self._plan[1]

    def _case(self, choice: np.ndarray, generators: Sequence[Automorphism]) -> Case:
        group = tuple(map(ranks.key_of, generators))
        if (key := (choice.tobytes(), group)) not in self._known_cases:
            self._known_cases[key] = Case(choice, partial(self._span, choice, generators, group), self._routes.whole())
        return self._known_cases[key]

    def _span(self, choice: np.ndarray, generators: Sequence[Automorphism], key: Any) -> SampledSpan:
        if key not in self._known_matrices:
            self._known_matrices[key] = InvariantMatrices(
                self._routes.hierarchy, self._without_phases(list(generators))
            )
        sampler = StrategySampler(self._model, self._parties, choice, np.random.default_rng(0))
        return SampledSpan.of(self._known_matrices[key], sampler)

    def _means(self, solution: InvariantPoint | None, state: int, polynomials: Sequence[Terms]) -> np.ndarray | None:
        """All the moments of the level are built only if the shortest rows lack one."""
        if solution is None:
            return None
        model, moments = self._model, self._routes.whole().model.moments[state]
        sums = model.presentation.sums(polynomials)
        if not (moments.has(sums).all() and moments.determines(sums).all()):
            moments = self._all_moments[state]
        return model.means_at(moments, solution.unknowns(moments, state), polynomials)

    @cached_property
    def _all_moments(self) -> Sequence[Moments]:
        return MomentModel.whole(self._model).moments

    def _new_group(self) -> LetterGroup:
        """Without phases, which would have to keep the ranks too."""
        return replace(super()._new_group(), phases=Phases.none(len(self._frame.is_replaced)))


def _status_of(best: Case, cases: Sequence[Case]) -> str:
    """The best value is only as sure as all the others."""
    statuses = {case.problem.status for case in cases}
    if cp.USER_LIMIT in statuses:
        return cp.USER_LIMIT
    is_doubtful = best.problem.status == cp.OPTIMAL and not statuses.isdisjoint(cp.settings.INACCURATE)
    return cp.OPTIMAL_INACCURATE if is_doubtful else best.problem.status


def _on_the_shortest_rows(model: Model) -> MomentModel:
    """Constraints on operators take as many multiples as the level allows, so they need all rows."""
    degrees = model.presentation.algebra.degrees(model.presentation.rows)
    for degree in () if model.has_relations else range(1, degrees.max()):
        with suppress(ValueError):
            return MomentModel.whole(model, int(np.count_nonzero(degrees <= degree)))
    return MomentModel.whole(model)
