"""A reduction: the chain of steps, what it did to each matrix, and the way back with the residuals."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from enum import Enum

from cvxpy_symmetry.conic.program import ConicProgram, Solution
from cvxpy_symmetry.conic.residuals import Residuals, measure, solution_error
from cvxpy_symmetry.conic.steps import Chain, Step
from cvxpy_symmetry.decomposition import Decomposition
from cvxpy_symmetry.reduction.declarations import Action, Declaration
from cvxpy_symmetry.tolerances import ACCEPTED_SOLVE_ERROR, TOLERANCE_MARGIN


@dataclass(frozen=True, eq=False)
class Split:
    """Some of a program's matrix cones, and the decomposition whose blocks replace them, if one does.

    Matrices that were never formed have no cones, but a `name` and their `sides`.
    """

    cones: tuple[int, ...]
    decomposition: Decomposition | None
    name: str = ""
    sides: tuple[int, ...] = ()


class Verdict(Enum):
    """What came of the closure, in the words of the report."""

    USED = "used"
    NOTHING = "nothing to add"
    NOT_QUICKER = "not used, as the solve would be no quicker"
    TOO_COSTLY = "left out, as it would take longer than it could save"
    NOT_PROVED = "not used, as it could not be proved"


@dataclass(frozen=True, eq=False)
class Closed:
    """The closure's verdict on the reduction `before`. If it was used, `block_sizes` replace those of the splits."""

    verdict: Verdict
    before: "Reduction"
    block_sizes: Sequence[int] = ()


@dataclass(frozen=True, eq=False)
class Reduction:
    """A chain of steps from a program to a smaller one in standard cones.

    Attributes:
        chain: The steps.
        declarations: The symmetry, on the program after `posed` steps. Up to there cones keep their indices, and only a
            `Retyping` changes the basis of a matrix.
        measured: The residuals are those of the program after so many steps.
        splits: What became of each matrix cone.
        margin: The relative error to which invariance was verified.
        closure: What the closure added, if it was asked for.
    """

    chain: Chain
    declarations: Sequence[Declaration] = ()
    posed: int = 0
    measured: int = 0
    splits: Sequence[Split] = ()
    margin: float = 0.0
    closure: Closed | None = None
    is_made_real: bool = False
    is_presolved: bool = False
    is_measured_on_orbits: bool = False

    @property
    def program(self) -> ConicProgram:
        return self.chain.program

    @property
    def is_closed(self) -> bool:
        return self.closure is not None and self.closure.verdict is Verdict.USED

    def with_closure(self, verdict: Verdict) -> "Reduction":
        """As it is, with the reason why the closure changed nothing."""
        return replace(self, closure=Closed(verdict, self))

    def actions(self) -> list[Action]:
        """The symmetry at work on the last program, which must not be reduced yet."""
        return [Action(declaration, self.program) for declaration in self.declarations]

    def apply(self, transform: Callable[[ConicProgram], Step | Chain | None]) -> "Reduction":
        return self.followed_by(transform(self.program))

    def followed_by(self, following: Step | Chain | None) -> "Reduction":
        return replace(self, chain=self.chain.followed_by(following))

    def measured_here(self) -> "Reduction":
        return replace(self, measured=len(self.chain.steps))

    def invert(self, reduced: Solution, *, is_lifted: bool = False) -> tuple[Solution, Residuals | None, float]:
        """The original program's solution, and its residuals.

        Last comes an error that the solver did not see and that makes the status inaccurate, or else 0. A solution
        that `is_lifted` has come to the original program another way, and is only measured.
        """
        outer, inner = (Chain(self.chain.original),) * 2 if is_lifted else self.chain.cut(self.measured)
        solution, residuals, error = inner.invert(reduced), None, 0.0
        if solution.duals is not None:
            residuals = None if solution.point is None else measure(outer.program, solution.point, solution.duals)
            lifted = residuals.largest if residuals else solution_error(outer.program, solution)
            is_suspect = solution.status in ("optimal", "infeasible") and not lifted <= 10 * ACCEPTED_SOLVE_ERROR
            if is_suspect and (is_lifted or not lifted <= TOLERANCE_MARGIN * solution_error(self.program, reduced)):
                solution, error = replace(solution, status=f"{solution.status}_inaccurate"), lifted
        return outer.invert(solution), residuals, error
