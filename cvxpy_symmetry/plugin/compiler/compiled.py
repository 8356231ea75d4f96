"""A compiled problem, and the way from its solutions back to the user's objects."""

import contextlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np

from cvxpy_symmetry import cvxpy_internals as internals
from cvxpy_symmetry.conic.program import Kind, Solution
from cvxpy_symmetry.errors import MismatchError
from cvxpy_symmetry.numerics.labels import maxima
from cvxpy_symmetry.numerics.sparse import entry_rows
from cvxpy_symmetry.plugin.compiler.atoms import epigraph
from cvxpy_symmetry.plugin.compiler.builder import OPAQUE, Builder
from cvxpy_symmetry.plugin.compiler.constraints import Placement, dual_values, place
from cvxpy_symmetry.plugin.compiler.invariant_problem import InvariantProblem
from cvxpy_symmetry.plugin.compiler.origins import OBJECTIVE
from cvxpy_symmetry.plugin.invariant_variable import InvariantVariable, invariant_variables
from cvxpy_symmetry.tolerances import ROUNDING

# CVXPY evaluates these by solving another problem, or (tr_inv) on the real part alone.
_NOT_EVALUATED = OPAQUE | {internals.SupportFunction, cp.tr_inv}


@dataclass(eq=False, slots=True)
class _Placed:
    """A constraint in the program. Its `owner` is the user's constraint that takes its duals as they are, if any."""

    part: cp.Constraint
    placement: Placement
    owner: cp.Constraint | None
    copies: int = 0


class Compiled:
    """A CVXPY problem as a conic program, at the values that its parameters had when it was compiled.

    Attributes:
        program: The conic program, always a minimisation.
        maximise: Whether the program's objective is the negative of the problem's.
        parameters: The values that were read, also of those parameters that `problem.parameters()` leaves out.
        psd_variables: The variables that have a PSD cone of their own.
        psd_constraints: The problem's PSD constraints, each once.
    """

    def __init__(self, problem: cp.Problem, free: Sequence[cp.Expression] = ()) -> None:
        internals.require_known_cvxpy()
        builder, variables = Builder(problem, epigraph), problem.variables()
        self.problem = problem
        self.maximise = isinstance(problem.objective, cp.Maximize)
        self._layouts = [builder.declare(variable) for variable in variables]
        for variable in variables:
            builder.restrict(variable, named=True)

        invariant = invariant_variables(problem)
        known = {matrix.id for matrix in (*variables, *invariant)}
        for matrix in free:
            if matrix.id not in known or matrix.ndim < 2 or matrix.shape[-1] != matrix.shape[-2]:
                raise MismatchError(
                    f"{matrix.name()} is not a square matrix variable of this problem. Name one that is, or a PSD "
                    "constraint: the action on all else is inferred. If there is none, pass symmetry='auto'."
                )
        self._lowered = lowered = InvariantProblem(problem, free) if invariant else None
        objective = lowered.objective if lowered else problem.objective
        builder.begin(OBJECTIVE, objective)
        builder.rows.objective = -builder.affine(objective.expr) if self.maximise else builder.affine(objective.expr)
        self._objective = objective if builder.atoms and builder.atoms.isdisjoint(_NOT_EVALUATED) else None

        parts = lowered.parts if lowered else [(each, (k, each)) for k, each in enumerate(problem.constraints)]
        placed: dict[int, _Placed] = {}
        for part, origin in parts:
            if id(part) not in placed:
                builder.begin(origin, part)
                owner = None if isinstance(origin, str) or origin[1].id != part.id else origin[1]
                placed[id(part)] = _Placed(part, place(builder, part), owner)
            placed[id(part)].copies += 1
        self._placed = list(placed.values())

        self._cones, self.psd_constraints = builder.own_cones, []
        for each in self._placed:
            if isinstance(each.owner, cp.PSD) and each.owner.size:
                self.psd_constraints.append(each.owner)
                self._cones[each.owner.id] = each.placement.spans
                if each.placement.variable is not None:
                    self._cones.setdefault(each.placement.variable.id, each.placement.spans)
        for key, part in lowered.whole_cones.items() if lowered else ():
            self._cones[key] = placed[id(part)].placement.spans
        self.psd_variables = [matrix for matrix in (*variables, *invariant) if matrix.id in self._cones and matrix.size]
        for matrix in free:
            if matrix.id not in self._cones:
                builder.begin(f"variable {matrix.name()}")
                self._cones[matrix.id] = (
                    builder.matrix_cones(Kind.FREE, builder.affine(lowered.lower(matrix)))
                    if lowered and isinstance(matrix, InvariantVariable)
                    else builder.variable_cones(Kind.FREE, matrix)
                )

        self._rows, self.parameters = builder.rows, builder.parameters
        self.program = builder.program()

    def cones_of(self, item: cp.Variable | cp.Constraint) -> list[int]:
        """The indices in `program.cones` of a variable's or a PSD constraint's own cones: several for a batch."""
        return [span.run.index for span in self._cones.get(item.id, ()) if span.run.length]

    @property
    def variable_columns(self) -> np.ndarray:
        """The columns of the problem's own variables. They come before those that atoms add."""
        return 1 + np.arange(sum(layout.count for layout in self._layouts))

    def first_column(self, variable: cp.Variable) -> int | None:
        """Where a variable's columns start, if the problem has it."""
        return next((layout.start for layout in self._layouts if layout.variable is variable), None)

    def describe(self, row: int) -> str:
        """The part of the problem that a row of the program came from."""
        return self._rows.describe(row)

    def dual_of(self, constraint: cp.Constraint, duals: np.ndarray) -> Any:
        """The value that `write` would give the dual of one of the problem's linear or PSD constraints."""
        placement = next(each.placement for each in self._placed if each.part is constraint)
        return dual_values(constraint, placement, duals)[0]

    def tiny_part(self) -> str | None:
        """The objective or a constraint whose coefficients are all at the level of rounding error, if there is one."""
        rows = self.program.rows
        if 0 < np.abs(self.program.objective[1:]).max(initial=0) <= ROUNDING:
            return OBJECTIVE
        if not (np.abs(rows.data) <= ROUNDING).any():
            return None
        sizes = maxima(entry_rows(rows), np.abs(rows.data) * (rows.indices > 0), rows.shape[0])
        for spans in (each.placement.spans for each in self._placed):
            if 0 < max((span.of(sizes).max(initial=0) for span in spans), default=0) <= ROUNDING:
                return self.describe(spans[0].run.first + spans[0].start)
        return None

    def write(self, solution: Solution) -> tuple[dict[int, Any], dict[int, Any]]:
        """Set the value of every variable and the dual value of every constraint, and return both by id."""
        point, duals = solution.point, solution.duals
        values = {layout.variable.id: None if point is None else layout.value(point) for layout in self._layouts}
        by_id: dict[int, Any] = {}
        assignments: list[tuple[cp.Variable, Any]] = []
        for each in self._placed:
            parts: list[Any] = [None] * len(each.part.dual_variables)
            if duals is not None and each.placement.spans:
                parts = dual_values(each.part, each.placement, duals)
                if each.copies > 1:  # a constraint that is listed more than once shares its multiplier, as in CVXPY
                    parts = [part / each.copies for part in parts]
                by_id[each.part.id] = parts[0] if len(parts) == 1 else parts
            if each.owner is not None:
                assignments += zip(each.owner.dual_variables, parts, strict=True)
        if self._lowered:
            by_id |= self._lowered.recovered(by_id)
            shortened = (each for each in self.problem.constraints if each.id in self._lowered.shortened)
            assignments += [(each.dual_variables[0], by_id.get(each.id)) for each in shortened]

        for variable, value in (*((each.variable, values[each.variable.id]) for each in self._layouts), *assignments):
            variable.save_value(value)
        return ({} if point is None else values), by_id

    def finish(self, solution: Solution, stats: Any) -> float | None:
        """`write`, and set the problem's status, value and solution. Returns the value."""
        status, problem = solution.status, self.problem
        if status not in (*cp.settings.SOLUTION_PRESENT, *cp.settings.INF_OR_UNB):
            raise cp.error.SolverError(
                f"Solver '{stats.solver_name}' failed. "
                "Try another solver, or solve with verbose=True for more information."
            )
        values, duals = self.write(solution)
        if solution.point is None:
            value = internals.failure_solution(status).opt_val
        else:
            value = self.program.objective @ solution.point
        value = value if value is None or not self.maximise else 0.0 - value
        if solution.point is not None and self._objective is not None:
            # As CVXPY does, unless the point lies a solver's tolerance outside the domain of an atom.
            with contextlib.suppress(ValueError), np.errstate(all="ignore"):
                evaluated = np.real(self._objective.value)
                value = evaluated if np.isfinite(evaluated) else value
        attributes = {
            cp.settings.SOLVE_TIME: stats.solve_time,
            cp.settings.SETUP_TIME: stats.setup_time,
            cp.settings.NUM_ITERS: stats.num_iters,
            cp.settings.EXTRA_STATS: stats.extra_stats,
        }
        internals.record_solution(problem, internals.Solution(status, value, values, duals, attributes))
        return problem.value


def compile_problem(problem: cp.Problem, free: Sequence[cp.Expression] = ()) -> Compiled:
    """Compile a problem, which is left as it is.

    Args:
        problem: A DCP problem whose parameters have values.
        free: Square matrix variables for a group to act on. Each that has no PSD cone of its own gets a free cone.
            An invariant variable among them keeps one cone of its full size.
    """
    with np.errstate(all="ignore"):  # numbers that are not finite are refused by name instead
        return Compiled(problem, free)
