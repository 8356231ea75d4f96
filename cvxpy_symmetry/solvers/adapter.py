"""What the package knows of a solver, and what it asks of it."""

from abc import ABC, abstractmethod
from contextlib import AbstractContextManager
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import numpy as np

from cvxpy_symmetry.conic.forms.basic import STANDARD_KINDS
from cvxpy_symmetry.conic.program import ConeKind, ConicProgram, Solution
from cvxpy_symmetry.solvers.costs import DUAL, PRIMAL, QICS, Costs
from cvxpy_symmetry.solvers.watch import Watch
from cvxpy_symmetry.tolerances import FIRST_ORDER_DEFAULT

# Arguments of `solve` that are not the solver's: CVXPY's, and two of our own.
_CVXPY_ARGUMENTS = frozenset(
    {"warm_start", "verbose", "solver_verbose", "bibtex", "gp", "qcp", "nlp", "requires_grad"}
    | {"enforce_dpp", "ignore_dpp", "canon_backend", "use_quad_obj"}
    | {"time_limit", "progress"}
)
_DUAL_MUST_SAVE = 0.2  # of the variables


@dataclass(frozen=True)
class Choice:
    """A solver, the form ("primal" or "dual") in which it gets the program, and why.

    Attributes:
        seconds: The expected time.
        is_chordal: Whether Clarabel splits sparse blocks into cliques.
        is_rescaled: Whether the program is in other units, for a further run.
    """

    solver: str
    form: str
    reason: str = ""
    seconds: float = 0.0
    is_chordal: bool = False
    is_rescaled: bool = False

    @property
    def route(self) -> str:
        return f"{self.solver} on the {self.form} form{', rescaled' * self.is_rescaled}"

    def __str__(self) -> str:
        return f"{self.route} ({self.reason})"


def solver_options(options: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in options.items() if name not in _CVXPY_ARGUMENTS}


@dataclass(frozen=True, eq=False)
class Attempt:
    """A choice, with the arguments of `Problem.solve`.

    Attributes:
        earlier: The statistics of an optimum to start from.
        instance: The solver, if the user gave more than a name.
    """

    choice: Choice
    options: dict[str, Any]
    earlier: Any = None
    instance: Any = None
    watch: Watch = field(default_factory=Watch)

    def watched(self, target: float) -> AbstractContextManager[None]:
        """Around the call of the solver, which aims at this error."""
        return self.watch.running(self.choice.solver, self.choice.seconds, target)

    @property
    def verbose(self) -> bool:
        return self.options.get("solver_verbose", self.options.get("verbose", False))


class Adapter(ABC):
    """All that is particular to one solver."""

    name: str
    kinds: tuple[ConeKind, ...] = STANDARD_KINDS  # the cones that it has, in the order of its rows
    option_names = ""
    # For the automatic choice: tight tolerances, and an answer even if it gives up, since that is measured afterwards.
    automatic_options: ClassVar[dict[str, Any]] = {}
    default_tolerance = FIRST_ORDER_DEFAULT
    is_first_order = False  # it gives fewer digits, and may stop far from the optimum with small residuals
    is_watched = False  # it reports its progress, and stops with its best point when it is told to
    is_trusted = False  # its verdict stands where CVXPY hands on no certificate
    forms_schur_complement = False  # it pays for the variables of an LMI, and so gets no equalities
    start_seconds, times_qics = 1.0, 6.0  # such a solver's time: SDPA's, which stands for unknown ones

    @abstractmethod
    def solve(self, program: ConicProgram, squares: np.ndarray, attempt: Attempt) -> tuple[Solution, Any]:
        """The solution and its `SolverStats`. `squares` has the weight of each variable's square in the objective."""

    def is_candidate(self, costs: Costs) -> bool:
        """Whether the automatic choice considers it for a program."""
        return True

    def has_option(self, option: str) -> bool:
        return option in self.option_names.split()

    def choices(self, costs: Costs) -> list[Choice]:
        """The forms that are worth trying, the better one first."""
        if not (self.forms_schur_complement and costs.blocks):
            return [Choice(self.name, PRIMAL)]
        is_dual_smaller = costs.freedom[DUAL] < (1 - _DUAL_MUST_SAVE) * costs.freedom[PRIMAL]
        primal, dual = (
            Choice(self.name, form, seconds=self.start_seconds + self.times_qics * costs.seconds(QICS, form))
            for form in (PRIMAL, DUAL)
        )
        first, second = (dual, primal) if is_dual_smaller and dual.seconds <= primal.seconds else (primal, dual)
        return [first, replace(second, seconds=max(first.seconds, second.seconds))]
