"""What a problem says of its operators: all that a symmetry has to keep, apart from the rules and the rows."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from cvxpy_symmetry.conic.program import ConicProgram
from cvxpy_symmetry.nc.algebra.sums import Sums
from cvxpy_symmetry.nc.moments.builder import Moments


@dataclass(frozen=True, eq=False)
class StateTerms:
    """One state's part of a problem.

    Attributes:
        kind: Only states of one kind may be exchanged.
        columns: The columns of the program that hold its moments.
        meanings: For each of these, the Hermitian polynomial that it is the mean of.
        annihilators: The p with p psi = 0.
    """

    kind: int
    columns: np.ndarray
    meanings: Sums
    annihilators: Sums = field(default_factory=Sums.none)

    @classmethod
    def of(
        cls,
        program: ConicProgram,
        moments: Moments,
        columns: np.ndarray,
        kind: int = 0,
        annihilators: Sums | None = None,
    ) -> "StateTerms":
        """The terms of the unknowns that the program uses. `columns` has the column of each, or 0 if it has none."""
        unknowns = np.flatnonzero((columns > 0) & program.has_column[columns])
        return cls(kind, columns[unknowns], moments.meanings(unknowns), annihilators or Sums.none())


@dataclass(frozen=True, eq=False)
class Statement:
    """`program` has the objective and the constraints on means, and no moment matrix."""

    program: ConicProgram
    states: Sequence[StateTerms]
    zeros: Sums = field(default_factory=Sums.none)
    positives: Sums = field(default_factory=Sums.none)
    is_real: bool = True
