"""The solution files of CSDP and SDPA, for an LMI that we wrote. The file's own verdict is not trusted, but measured.

Both hold the variables x, the matrix X = sum F_i x_i - F_0 and its dual Y. CSDP writes x on one line, and then entries
"matrix block row column value" with X as matrix 1 and Y as matrix 2. SDPA writes the sections xVec, xMat and yMat of
its output, with each block in full, and of a diagonal block only the diagonal.
"""

import re
from typing import NamedTuple

import cvxpy as cp
import numpy as np

from cvxpy_symmetry.conic.program import ConicProgram, Solution
from cvxpy_symmetry.conic.residuals import measure, solution_error
from cvxpy_symmetry.cvxpy_internals import SolverStats
from cvxpy_symmetry.formats.loaded import FormatError
from cvxpy_symmetry.formats.sdpa_header import ENTRY_WIDTH
from cvxpy_symmetry.formats.sdpa_writer import block_places
from cvxpy_symmetry.formats.text import Lines, decode, leading_numbers
from cvxpy_symmetry.solvers import Outcome
from cvxpy_symmetry.solvers.adapter import Choice
from cvxpy_symmetry.tolerances import ACCEPTED_SOLVE_ERROR, FOREIGN_SOLUTION, STALLED_SOLVE_ERROR

_SECTION = r"^[ \t]*{}[ \t]*=(.*?)(?=^[ \t]*[A-Za-z]|\Z)"
_SAME_WAY = (
    "Pass the problem that was written, with the same parameters, symmetry and `exact`, under the same versions of the "
    "libraries. To write on one machine and read on another, reduce with closure=False on both."
)
_FEW_DIGITS = (
    "SDPA printed only a few digits. In its parameter file, set the formats xPrint, XPrint and YPrint to %+.16e (for "
    "SDPA-GMP, %+.16Fe), and run it again."
)
_ENOUGH_DIGITS = 10


class _Answer(NamedTuple):
    """The two matrices are laid out as by `_FileBlocks`. SDPA may leave out the first."""

    solver: str
    variables: np.ndarray
    slack: np.ndarray | None
    dual: np.ndarray
    advice: str = ""


class _FileBlocks:
    """The file's block diagonal matrices as vectors: each block row by row, and of a diagonal block the diagonal."""

    def __init__(self, program: ConicProgram) -> None:
        sides, (self.rows, block, i, j) = block_places(program.cones)
        self.sides = np.array(sides)
        self._starts = np.append(0, np.cumsum(np.where(self.sides > 0, self.sides**2, -self.sides)))
        self.length, self.places, self.weights = self._starts[-1], self.place(block, i, j), 2.0 - (i == j)

    def place(self, block: np.ndarray, i: np.ndarray, j: np.ndarray) -> np.ndarray:
        return self._starts[block] + i * self.sides[block].clip(min=0) + j


def outcome_in(content: bytes, program: ConicProgram) -> tuple[Outcome, str]:
    """The answer in a file, with the status that it is measured to deserve, and advice in case it is inaccurate."""
    text, blocks = decode(content), _FileBlocks(program)
    is_sdpa = re.search(r"^\s*(xVec|phase\.value)\s*=", text, re.MULTILINE)
    answer = _of_sdpa(text, blocks) if is_sdpa else _of_csdp(text, blocks, program.variable_count)
    if len(answer.variables) != program.variable_count:
        raise _other_shape(f"{len(answer.variables):,} variables", f"{program.variable_count:,}")
    point = np.append(1.0, answer.variables)
    duals = np.bincount(blocks.rows, blocks.weights * answer.dual[blocks.places], program.rows.shape[0])

    solution = Solution(cp.OPTIMAL, point, duals)
    if not (error := solution_error(program, solution)) <= FOREIGN_SOLUTION:
        # Where there is no optimum, the same places hold a certificate of that.
        others = Solution(cp.INFEASIBLE, None, duals), Solution(cp.UNBOUNDED, np.append(0.0, answer.variables), None)
        errors = [solution_error(program, each) for each in others]
        if min(errors) <= STALLED_SOLVE_ERROR:
            solution, error = others[np.argmin(errors)], min(errors)
    if solution.status == cp.OPTIMAL and error > ACCEPTED_SOLVE_ERROR:
        _require_same_problem(program, blocks, answer, point, duals)
    choice, stats = Choice(answer.solver, "written", "read from its solution file"), SolverStats(answer.solver)
    outcome = Outcome(solution, stats, choice, error).marked(is_accurate=error <= ACCEPTED_SOLVE_ERROR)
    return outcome, answer.advice or "Run it with tighter tolerances, and check that the data is as it was written."


def _require_same_problem(
    program: ConicProgram, blocks: _FileBlocks, answer: _Answer, point: np.ndarray, duals: np.ndarray
) -> None:
    """Both solvers meet the linear equations long before they close the gap. So an answer that does not is foreign."""
    residuals, sizes = measure(program, point, duals), abs(program.rows) @ np.abs(point)
    error = max(residuals.primal, residuals.dual)
    if answer.slack is not None:
        differences = np.abs(answer.slack[blocks.places] - (program.rows @ point)[blocks.rows])
        error = max(error, differences.max() / sizes.max())
    if not error <= FOREIGN_SOLUTION:
        raise FormatError(
            f"it misses this problem's constraints by a relative {error:.0e}. It is the answer to another problem, or "
            f"is cut short, or the solver gave up far from a solution. {_SAME_WAY}"
        )


def _of_csdp(text: str, blocks: _FileBlocks, count: int) -> _Answer:
    lines = Lines(text)
    if not (first := lines.next_line()):
        raise FormatError("it is empty.")
    if len(variables := leading_numbers(first[1])) < len(first[1]):
        fault = "this is no list of finite numbers. Pass CSDP's solution file (its second argument) or SDPA's output."
        raise lines.error(first[0], fault)
    if len(variables) != count:
        raise _other_shape(f"{len(variables):,} variables on its first line", f"{count:,}")
    body = lines.remaining_numbers()
    if len(cut_lines := np.flatnonzero(np.bincount(body.lines) % ENTRY_WIDTH)):
        raise lines.error(int(cut_lines[0]), "an entry is five numbers: matrix, block, row, column and value.")
    entries = body.values.reshape(-1, ENTRY_WIDTH)
    matrix, block, i, j = indices = entries[:, :4].clip(-1, 2**31).astype(int).T - 1
    sides = blocks.sides[block.clip(0, len(blocks.sides) - 1)]
    fits = (entries[:, :4] == indices.T + 1).all(axis=1) & (indices >= 0).all(axis=0) & (matrix <= 1)
    fits &= (block < len(blocks.sides)) & (np.maximum(i, j) < np.abs(sides)) & ((sides > 0) | (i == j))
    if not fits.all():
        raise lines.error(int(body.lines[::ENTRY_WIDTH][~fits][0]), f"this problem has no such entry. {_SAME_WAY}")
    matrices = np.zeros((2, blocks.length))
    matrices[matrix, blocks.place(block, np.minimum(i, j), np.maximum(i, j))] = entries[:, 4]
    return _Answer("CSDP", np.array(variables), matrices[0], matrices[1])


def _of_sdpa(text: str, blocks: _FileBlocks) -> _Answer:
    """Of the last run in the file."""
    text, found, digits = Lines(text).text, dict[str, np.ndarray](), _ENOUGH_DIGITS
    for name in "xVec", "xMat", "yMat":
        *_, last = None, *re.finditer(_SECTION.format(name), text, re.MULTILINE | re.DOTALL)
        if last and (decimals := re.search(r"\d\.?(\d*)", last[1])):
            # Empty lines in front keep the numbers of the lines, for a message.
            found[name] = Lines("\n" * text.count("\n", 0, last.start(1)) + last[1]).remaining_numbers().values
            digits = digits if name == "xMat" else min(digits, len(decimals[1]))
        elif name != "xMat":
            raise FormatError(f"it has no {name}. SDPA stopped early, or its parameter file says NOPRINT for that.")
    for name in found.keys() - {"xVec"}:
        if len(found[name]) != blocks.length:
            raise _other_shape(f"{len(found[name]):,} numbers in {name}", f"{blocks.length:,}")
    return _Answer("SDPA", found["xVec"], found.get("xMat"), found["yMat"], _FEW_DIGITS * (digits < _ENOUGH_DIGITS))


def _other_shape(found: str, expected: str) -> FormatError:
    return FormatError(f"it has {found}, and this problem has {expected}. It may be cut short. Otherwise: {_SAME_WAY}")
