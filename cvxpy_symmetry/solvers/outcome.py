"""An answer with its measured error, and what follows from that for its status."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import cvxpy as cp
import numpy as np

from cvxpy_symmetry.conic.program import ConicProgram, Solution
from cvxpy_symmetry.solvers.adapter import Adapter, Choice
from cvxpy_symmetry.solvers.choice import adapter_of
from cvxpy_symmetry.tolerances import (
    ACCEPTED_SOLVE_ERROR,
    FIRST_ORDER_DEFAULT,
    INTERIOR_POINT_DEFAULT,
    TOLERANCE_MARGIN,
)

_SETTLED = (cp.OPTIMAL, cp.INFEASIBLE, cp.UNBOUNDED)


@dataclass(frozen=True, eq=False)
class Outcome:
    """A solution, the solver's account of it, the choice that led to it, and its error as we measure it."""

    solution: Solution
    stats: Any
    choice: Choice
    error: float
    is_interrupted: bool = False

    @property
    def adapter(self) -> Adapter:
        return adapter_of(self.choice.solver)

    @property
    def is_settled(self) -> bool:
        """Whether the solver reached its own tolerance."""
        return self.solution.status in _SETTLED

    @property
    def is_optimum(self) -> bool:
        return self.solution.point is not None and self.solution.duals is not None

    @property
    def is_checkable(self) -> bool:
        """Through CVXPY, solvers give no ray, and not all of them give duals."""
        point, duals = self.solution.point, self.solution.duals
        return duals is not None or (point is not None and not point[0])

    @property
    def is_accurate(self) -> bool:
        """By our measure, and by the solver's own too if it doubts its answer."""
        if self.is_settled:
            return self.error <= ACCEPTED_SOLVE_ERROR or (self.adapter.is_trusted and not self.is_checkable)
        if not self.is_optimum:
            return self.error <= INTERIOR_POINT_DEFAULT
        report = self.stats.extra_stats if isinstance(self.stats.extra_stats, dict) else {}
        own_errors = [report.get(name, np.inf) for name in ("p_feas", "d_feas", "opt_gap")]
        return bool(np.max([self.error, *own_errors]) <= ACCEPTED_SOLVE_ERROR)

    def marked(self, *, is_accurate: bool) -> "Outcome":
        status = self.solution.status.replace(cp.USER_LIMIT, cp.OPTIMAL).removesuffix("_inaccurate")
        if status in _SETTLED and not is_accurate:
            status += "_inaccurate"
        return replace(self, solution=replace(self.solution, status=status))

    def cut_short(self) -> "Outcome":
        """After the time limit or Ctrl-C."""
        if not self.is_optimum:
            return self.marked(is_accurate=False)
        return replace(self, solution=replace(self.solution, status=cp.USER_LIMIT))

    def explained(self, *reasons: str) -> "Outcome":
        return replace(self, choice=replace(self.choice, reason="; ".join(reasons)))


def is_disputed(outcome: Outcome, others: Sequence[Outcome]) -> bool:
    """Whether it says that there is no optimum, where another run has nearly found one.

    A certificate with a small error shows only that nearby data has no optimum. Ill-conditioned problems have both.
    """
    loosest = TOLERANCE_MARGIN * FIRST_ORDER_DEFAULT  # what an optimum of a named solver may have
    return not outcome.is_optimum and any(each.is_optimum and each.error <= loosest for each in others)


def most_credible(program: ConicProgram, answers: Sequence[Outcome]) -> Outcome:
    """Of answers that all failed, the one with the least error; but a first-order solver's only if uncontradicted.

    Where there is no interior, a point far from the optimum can be feasible to many digits. A first-order solver
    stops at such a point, with small residuals. An interior-point solver stalls nearer the optimum, with larger ones.
    """
    best = min(answers, key=lambda answer: (is_disputed(answer, answers), answer.error))
    optima = (each for each in answers if each.is_optimum and each.error < 1)
    witnesses = [each for each in optima if not each.adapter.is_first_order]
    if not (best.adapter.is_first_order and witnesses):
        return best
    witness = min(witnesses, key=lambda answer: answer.error)
    if not best.is_optimum:
        return witness
    own, other = (program.objective @ np.asarray(each.solution.point) for each in (best, witness))
    return best if abs(own - other) <= witness.error * (1 + abs(other)) else witness
