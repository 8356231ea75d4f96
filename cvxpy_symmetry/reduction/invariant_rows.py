"""A program beside rows that are already reduced, such as the blocks of a moment matrix that was never formed.

Some variables y of the program are permuted by a group, up to signs. The further rows have one variable for each orbit,
and the whole program gives them the mean of y over that orbit. Since they see nothing but the average of y, the whole
is invariant if the program is. So only that is proved and folded, and it is small.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from cvxpy_symmetry.conic.program import Cone, ConicProgram, Solution
from cvxpy_symmetry.conic.simplifying.equilibration import equilibrate
from cvxpy_symmetry.conic.steps import Chain, Step
from cvxpy_symmetry.numerics.sparse import combined, entry_rows, product, reciprocal
from cvxpy_symmetry.reduction.apply import apply
from cvxpy_symmetry.reduction.proposal import Proposal
from cvxpy_symmetry.reduction.propose.averaging import OrbitAveraging
from cvxpy_symmetry.reduction.propose.classes import KnownAlgebras
from cvxpy_symmetry.reduction.propose.inference import Inference
from cvxpy_symmetry.reduction.propose.orbits import VariableOrbits, propose_orbits
from cvxpy_symmetry.reduction.propose.sampling import Sampling
from cvxpy_symmetry.reduction.result import Split
from cvxpy_symmetry.tolerances import INVARIANCE


@dataclass(frozen=True, eq=False)
class InvariantRows:
    """Cones on the constant and one variable for each orbit.

    Attributes:
        repeats: For each row, how often its cone occurs in the matrix that it is a block of.
        splits: These matrices.
        are_independent: Whether the variables are known to be independent.
    """

    rows: sp.csr_array
    cones: Sequence[Cone]
    repeats: np.ndarray
    splits: Sequence[Split]
    are_independent: bool


@dataclass(frozen=True, eq=False, kw_only=True)
class BesideBlocks(Step):
    """The reduction `own` of a program, with the invariant rows after its rows."""

    own: Chain
    invariant: InvariantRows


@dataclass(frozen=True, eq=False)
class OrbitProgram:
    """A program `own` with some `invariant` rows.

    Attributes:
        moved: The columns of `own` that the group permutes.
        images: For each of these, its value at invariant points: plus or minus the variable of its orbit, or zero.
    """

    own: ConicProgram
    moved: np.ndarray
    images: sp.csr_array
    invariant: InvariantRows

    @cached_property
    def whole(self) -> ConicProgram:
        """Its last variables are those of the orbits that `own` does not have."""
        return _beside(self.own, self.invariant, self._means)

    def proposals(self, known: KnownAlgebras) -> Iterator[Proposal]:
        """For `own`: with its other variables fixed, and then with their action inferred. All of them average y."""
        labels, signs = np.arange(len(self.own.objective)), np.ones(len(self.own.objective))
        labels[self.moved] = -1
        labels[self._nonzero], signs[self._nonzero] = len(labels) + self.images.indices, np.sign(self.images.data)
        if exact := propose_orbits(self.own, [], VariableOrbits(labels, signs, np.zeros(len(labels)))):
            yield exact
        if equilibrate(self.own, dict) is None:  # inference needs ordinary units
            averaging = OrbitAveraging(self.moved, sp.csr_array(self.images @ self._own_means))
            yield from filter(self._keeps_means, Inference(Sampling(self.own, averaging), known).proposals())

    def applied(self, proposal: Proposal) -> BesideBlocks:
        """The whole program, reduced by a proposal that was verified on `own`."""
        own, width = Chain(self.own, (apply(self.own, proposal),)), len(self.own.objective)
        columns = sp.block_diag([own.columns(), sp.eye_array(self._means.shape[1] - width)], format="csr")
        (height, reduced_width), equalities = own.program.rows.shape, proposal.space.equality_rows

        def invert(solution: Solution) -> Solution:
            point, duals = solution.point, solution.duals
            lifted = own.invert(_first(solution, reduced_width, height))
            if lifted.duals is not None and duals is not None:
                if len(equalities):  # their multipliers also answer for the invariant rows
                    gradient = combined(duals[height:], self.invariant.rows) @ self._own_means
                    lifted.duals[equalities] -= proposal.space.multipliers(gradient)
                duals = np.append(lifted.duals, duals[height:])
            return Solution(solution.status, None if point is None else columns @ point, duals)

        program = _beside(own.program, self.invariant, product(self._means, columns))
        return BesideBlocks(program, invert, columns, own=own, invariant=self.invariant)

    def split(self, solution: Solution) -> tuple[Solution, Solution]:
        """A solution of the whole, as one of `own` and one of the invariant rows."""
        (height, width), point, duals = self.own.rows.shape, solution.point, solution.duals
        rest = None if point is None else self._means @ point, None if duals is None else duals[height:]
        return _first(solution, width, height), Solution(solution.status, *rest)

    @property
    def _nonzero(self) -> np.ndarray:
        return self.moved[entry_rows(self.images)]

    @cached_property
    def _own_means(self) -> sp.csr_array:
        """(1 + orbits, columns of `own`): the constant, and the signed mean of y over each orbit that it meets."""
        orbits = self.images.indices
        values = np.sign(self.images.data) * reciprocal(np.bincount(orbits))[orbits]
        places = np.append(0, orbits), np.append(0, self._nonzero)
        return sp.csr_array((np.append(1.0, values), places), (self.images.shape[1], len(self.own.objective)))

    @cached_property
    def _means(self) -> sp.csr_array:
        """The constant and the variables of the orbits, from those of the whole."""
        new = sp.eye_array(self.images.shape[1], format="csc")[:, np.diff(self._own_means.indptr) == 0]
        return sp.csr_array(sp.hstack([self._own_means, new], format="csr"))

    def _keeps_means(self, proposal: Proposal) -> bool:
        """Whether the invariant rows are the same at P x as at x, which the verifier does not see."""
        points = proposal.space.sample(np.random.default_rng(1))
        change = self._own_means @ (proposal.subspace.project(points) - points)
        return bool((np.abs(change) <= INVARIANCE * np.abs(points[np.append(0, self.moved)]).max(axis=0)).all())


def _beside(program: ConicProgram, invariant: InvariantRows, variables: sp.csr_array) -> ConicProgram:
    """The program with more columns and with the invariant rows, whose own variables are these functions."""
    rows, width = program.rows, variables.shape[1]
    own = sp.csr_array((rows.data, rows.indices, rows.indptr), (rows.shape[0], width))
    objective = np.pad(program.objective, (0, width - len(program.objective)))
    whole = sp.vstack([own, product(invariant.rows, variables)], format="csr")
    return ConicProgram(objective, whole, (*program.cones, *invariant.cones))


def _first(solution: Solution, width: int, height: int) -> Solution:
    """Its part on the first columns and rows."""
    point, duals = solution.point, solution.duals
    return Solution(
        solution.status, None if point is None else point[:width], None if duals is None else duals[:height]
    )
