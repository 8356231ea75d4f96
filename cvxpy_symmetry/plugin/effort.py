"""How much time the search for a symmetry is worth, and whether a reduction saves any."""

from cvxpy_symmetry.conic.model import as_single_blocks
from cvxpy_symmetry.conic.program import ConicProgram
from cvxpy_symmetry.conic.steps import Chain
from cvxpy_symmetry.reduction.detection import DEFAULT_BUDGET
from cvxpy_symmetry.solvers.choice import Chooser

# Of the expected time of the solve: for the search, and for the closure of what that leaves.
_SHARE = 0.25
LEAST_GAIN = 0.1  # of the variables, below which the dense data of the closure cannot pay
_LEAST_USEFUL = 0.03  # seconds, which even the smallest reduction takes


def expected_seconds(program: ConicProgram) -> float:
    """Of the solver that the automatic choice would take."""
    return Chooser(Chain(program).apply(as_single_blocks).program).expected_seconds()


def is_worth_solving(smaller: ConicProgram, program: ConicProgram) -> bool:
    """Whether the smaller program is no slower, to within what the cost model cannot tell and nobody would notice."""
    return expected_seconds(smaller) < expected_seconds(program) + _LEAST_USEFUL


def affordable_seconds(program: ConicProgram) -> float:
    """The time for a search before this program is solved once. It is 0 if the solve is about as quick."""
    seconds = min(_SHARE * expected_seconds(program), DEFAULT_BUDGET)
    return seconds if seconds >= _LEAST_USEFUL else 0.0
