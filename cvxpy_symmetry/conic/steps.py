"""Steps that replace a program by another and take its solutions back, and chains of them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from cvxpy_symmetry.conic.program import Cone, ConicProgram, Solution
from cvxpy_symmetry.numerics.sparse import combined, index_type, product, scaled, selection, take_rows


@dataclass(frozen=True, eq=False)
class Step:
    """A program that stands for another.

    Attributes:
        program: The new program.
        invert: From a solution of the new program to one of the old.
        columns: The old variables from the new, or a function that computes this map if it is costly. None if they
            stay, and in the solvers' forms, which only `invert`.
        sources: The old row that each new row is made from, where there is one. None if they stay.
    """

    program: ConicProgram
    invert: Callable[[Solution], Solution]
    columns: sp.csr_array | Callable[[], sp.csr_array] | None = None
    sources: np.ndarray | None = None


@dataclass(frozen=True, eq=False)
class Chain:
    """A program, and the steps that lead from it to another."""

    original: ConicProgram
    steps: tuple[Step, ...] = ()

    @property
    def program(self) -> ConicProgram:
        return self.steps[-1].program if self.steps else self.original

    def apply(self, transform: Callable[[ConicProgram], "Step | Chain | None"]) -> "Chain":
        """The chain with what a function makes of its last program. None means that the function changes nothing."""
        return self.followed_by(transform(self.program))

    def followed_by(self, following: "Step | Chain | None") -> "Chain":
        if following is None:
            return self
        return Chain(self.original, self.steps + (following.steps if isinstance(following, Chain) else (following,)))

    def cut(self, count: int) -> tuple["Chain", "Chain"]:
        """The first steps, and the others."""
        first = Chain(self.original, self.steps[:count])
        return first, Chain(first.program, self.steps[count:])

    def invert(self, solution: Solution) -> Solution:
        """From a solution of the last program to one of the first."""
        for step in reversed(self.steps):
            solution = step.invert(solution)
        return solution

    def expand(self, points: np.ndarray) -> np.ndarray:
        """The first program's variables at some points of the last, which are columns."""
        for columns in self._column_maps():
            points = columns @ points
        return points

    def columns(self) -> sp.csr_array:
        """The matrix of `expand`, with exact zeros where terms cancel."""
        result = sp.eye_array(len(self.program.objective), format="csr")
        for columns in self._column_maps():
            result = product(columns, result)
        return result

    def _column_maps(self) -> list[sp.csr_array]:
        """Those of the steps that change the variables, last first."""
        maps = (step.columns for step in reversed(self.steps) if step.columns is not None)
        return [columns() if callable(columns) else columns for columns in maps]

    def source_of(self, row: int) -> int:
        return int(self.sources_of(np.array(row)))

    def sources_of(self, rows: np.ndarray) -> np.ndarray:
        """The rows of the first program that rows of the last are made from."""
        for step in reversed(self.steps):
            rows = rows if step.sources is None else step.sources[rows]
        return rows


def linear_step(program: ConicProgram, columns: sp.csr_array | None = None, rows: sp.csr_array | None = None) -> Step:
    """The old variables are `columns @ new`, and the new rows `rows @ old`. None stands for the identity."""

    def invert(solution: Solution) -> Solution:
        point, duals = solution.point, solution.duals
        return Solution(
            solution.status,
            point if point is None or columns is None else columns @ point,
            duals if duals is None or rows is None else combined(duals, rows),
        )

    return Step(program, invert, columns, None if rows is None else np.append(rows.indices, 0)[rows.indptr[:-1]])


def with_scaled_rows(old: ConicProgram, factors: np.ndarray) -> Step:
    """The factors must keep the cones."""
    program = ConicProgram(old.objective, scaled(old.rows, factors), old.cones)
    return linear_step(program, rows=selection(np.arange(len(factors)), len(factors), factors))


def selecting(old: ConicProgram, parts: Sequence[np.ndarray | slice], cones: Sequence[Cone]) -> Step:
    """Keep these rows, which make up `cones`. The others get the dual zero."""
    blocks = [take_rows(old.rows, part) for part in parts]

    def invert(solution: Solution) -> Solution:
        if solution.duals is None:
            return solution
        duals, ends = np.zeros(old.rows.shape[0]), np.cumsum([block.shape[0] for block in blocks])
        for part, own in zip(parts, np.split(solution.duals, ends[:-1]), strict=True):
            duals[part] = own
        return Solution(solution.status, solution.point, duals)

    program = ConicProgram(old.objective, sp.vstack(blocks, format="csr"), tuple(cone for cone in cones if cone.length))
    everything = np.arange(old.rows.shape[0], dtype=index_type(old.rows.shape[0]))
    return Step(program, invert, sources=np.concatenate([everything[part] for part in parts]))


def keeping(old: ConicProgram, columns: np.ndarray) -> Step | None:
    """Set all variables but these to zero."""
    if len(columns) == len(old.objective):
        return None
    places = np.full(len(old.objective), -1)
    places[columns] = np.arange(len(columns))
    program = ConicProgram(old.objective[columns], old.rows[:, columns], old.cones)
    return linear_step(program, selection(places, len(columns)))
