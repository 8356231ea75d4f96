"""A problem in moments, reduced by orbits, as a `Reduced` like any other."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from cvxpy_symmetry.conic.program import ConicProgram, Solution
from cvxpy_symmetry.nc.orbits.blocks import OrbitBlocks
from cvxpy_symmetry.nc.orbits.letters import are_among
from cvxpy_symmetry.nc.orbits.moments import OrbitMoments
from cvxpy_symmetry.nc.orbits.obstacles import BrokenSymmetryError
from cvxpy_symmetry.nc.orbits.solution import OrbitSolution
from cvxpy_symmetry.nc.symmetry.statement import Statement
from cvxpy_symmetry.plugin.compiler import Compiled, compile_problem
from cvxpy_symmetry.plugin.preparation import Prepared, Preparer, announced
from cvxpy_symmetry.plugin.reduced import Reduced, prepared_of
from cvxpy_symmetry.reduction.invariant_rows import OrbitProgram
from cvxpy_symmetry.reduction.pipeline import Reducer
from cvxpy_symmetry.tolerances import CANCELLATION

BY_ORBITS_FROM = 150  # rows. Smaller matrices are built whole, which takes no longer.


def is_large(rows: np.ndarray) -> bool:
    return len(rows) >= BY_ORBITS_FROM


@dataclass(frozen=True, eq=False, kw_only=True)
class Client:
    """What a relaxation that is built by orbits supplies.

    Attributes:
        problem: The objective and the constraints, without the matrices.
        statement: What the columns of that problem stand for, once it is compiled.
        moments: Builds the orbits of the moments.
        take: Called after each solve.
        on_whole_matrices: The same reduction, made from the whole matrices.
    """

    problem: cp.Problem
    statement: Callable[[Compiled], Statement]
    moments: Callable[[], OrbitMoments]
    take: Callable[[OrbitSolution], None]
    on_whole_matrices: Callable[[], Reduced]


@dataclass(frozen=True, eq=False, kw_only=True)
class OrbitPrepared(Prepared):
    """`compiled` is the user's own part, and the reduction starts from that with the blocks beside it."""

    client: Client
    blocks: OrbitBlocks
    program: OrbitProgram

    def finish(self, solution: Solution, stats: Any, seconds: float) -> float | None:
        own, on_orbits = self.parts(solution)
        value = super().finish(own, stats, seconds)
        self.client.take(on_orbits)
        return value

    def unreduced(self, solution: Solution) -> tuple[ConicProgram, Solution]:
        own, on_orbits = self.parts(solution)
        return on_orbits.unreduced(self.client.statement(self.compiled), own)

    def on_whole_matrices(self) -> Prepared:
        return prepared_of(self.client.on_whole_matrices())

    def parts(self, solution: Solution) -> tuple[Solution, OrbitSolution]:
        """On the user's own problem, and on the orbits."""
        own, invariant = self.program.split(solution)
        return own, OrbitSolution(self.blocks, invariant.point, invariant.duals)


class OrbitPreparer(Preparer):
    """Builds the blocks once, and proves the user's own part again whenever its parameters change."""

    def __init__(self, client: Client, seconds: float | None, closure: bool | None, *, is_found: bool) -> None:
        super().__init__(client.problem, None, seconds, closure, is_found=is_found)
        self.client = client
        self.blocks: OrbitBlocks | None = None

    def prepare(self, *, verbose: bool) -> Prepared:
        stages, client = announced(verbose), self.client
        with stages("compile"):
            compiled = compile_problem(client.problem)
            moments = self.blocks.moments if self.blocks else client.moments()
        with stages("decompose"):
            self.blocks = blocks = self.blocks or OrbitBlocks(moments)
        with stages("prove"):
            program = OrbitProgram(compiled.program, *_images(client.statement(compiled), moments), blocks.rows)
        if not (reduction := Reducer(program.whole, stages, self.memory.algebras).by_invariant_rows(program)):
            raise BrokenSymmetryError("the objective and the constraints on means could not be proved invariant")
        prepared = OrbitPrepared(
            compiled, reduction, [], None, stages.seconds, client=client, blocks=blocks, program=program
        )
        return self._with_closure(prepared, stages)


class OrbitReduced(Reduced):
    """A `Reduced` whose matrices were built by orbits."""

    def __init__(self, preparer: OrbitPreparer, verbose: bool) -> None:
        super().__init__(preparer, None, verbose)
        self._client = preparer.client

    @property
    def symmetry(self) -> Any:
        """The group's action on the whole matrices, which are built for this."""
        return self._client.on_whole_matrices().symmetry


def _images(statement: Statement, moments: OrbitMoments) -> tuple[np.ndarray, sp.csr_array]:
    """The columns of the program that are moments, and each of them as a function of the variables of the orbits.

    The mean over some moments is the average over the group only if they are a whole orbit.
    """
    states, algebra = statement.states, moments.hierarchy.algebra
    images = [moments.of(number, state.meanings).real for number, state in enumerate(states)]
    for number, (state, own) in enumerate(zip(states, images, strict=True)):
        nonzero = state.meanings[np.abs(own).sum(axis=1) > 0]
        for generator in moments.group.generators:
            if not are_among(generator(algebra, nonzero), states[generator.states[number]].meanings):
                raise BrokenSymmetryError("the group takes the means in the problem to others that it does not have")
    whole = sp.csr_array(sp.vstack(images, format="csr"))
    whole.eliminate_zeros()
    if np.diff(whole.indptr).max(initial=0) > 1 or np.abs(np.abs(whole.data) - 1).max(initial=0) > CANCELLATION:
        raise BrokenSymmetryError("the group does not permute the moments up to signs")
    return np.concatenate([state.columns for state in states]), whole
