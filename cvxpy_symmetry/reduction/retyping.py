"""Exact steps that rewrite a program so that its symmetry shows, and the way back to the basis that the user typed.

These steps keep the index of each cone, so a symmetry of the new program names the same cones as in the old one.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from cvxpy_symmetry.conic.program import ConicProgram, Kind, Solution
from cvxpy_symmetry.conic.steps import Chain, Step
from cvxpy_symmetry.groups import Group, MatrixGroup, SignedPermutationGroup
from cvxpy_symmetry.groups.matrices import Matrix, as_signed_permutation
from cvxpy_symmetry.numerics.rounding import drop_below, drop_rounding_error
from cvxpy_symmetry.numerics.sparse import product
from cvxpy_symmetry.reduction.result import Reduction


@dataclass(frozen=True, eq=False)
class Retyping(Step):
    """A step that may change the basis of matrix cones.

    Attributes:
        bases: For the index of each changed cone, the T with which its matrix S becomes T S T^dagger.
    """

    bases: Mapping[int, sp.csr_array] = field(default_factory=dict)


# Rewrites a program, or returns None if it has nothing to change.
Retyper = Callable[[ConicProgram], Step | Chain | None]


def with_bases(scaling: Step) -> Retyping:
    """The step `scaling`, which scales the rows, with a record of the diagonal congruence on each PSD cone."""
    program = scaling.program
    # A dual is scaled like its row, and the congruence D S D scales S[i, i] by D[i, i]^2.
    factors = np.asarray(scaling.invert(Solution("optimal", None, np.ones(program.rows.shape[0]))).duals)
    diagonals = {
        index: np.sqrt(factors[span][cone.packing.diagonal])
        for index, (cone, span) in enumerate(program.spans())
        if cone.kind is Kind.PSD
    }
    bases = {index: sp.diags_array(own, format="csr") for index, own in diagonals.items() if (own != 1).any()}
    return Retyping(program, scaling.invert, scaling.columns, scaling.sources, bases)


def retyped(start: Reduction, retypers: Iterable[Retyper]) -> tuple[Reduction, tuple[Retyper, ...]]:
    """The reduction after each retyper in turn, and those of them that changed something."""
    used = []
    for retyper in retypers:
        if step := retyper(start.program):
            start = start.followed_by(step)
            used.append(retyper)
    return start, tuple(used)


def basis_of(chain: Chain, cones: Sequence[int], *, on_real_forms: bool) -> sp.csr_array | None:
    """The T of all the chain's retypings together, on the direct sum of some cones. None if they keep their bases.

    With `on_real_forms`, each cone's T becomes [[Re T, -Im T], [Im T, Re T]].
    """
    steps = [step for step in chain.steps if isinstance(step, Retyping) and step.bases.keys() & cones]
    if not steps:
        return None
    blocks = []
    for cone in cones:
        basis = sp.eye_array(chain.original.cones[cone].size, format="csr")
        for step in steps:
            basis = step.bases[cone] @ basis if cone in step.bases else basis
        blocks.append(sp.block_array([[basis.real, -basis.imag], [basis.imag, basis.real]]) if on_real_forms else basis)
    return sp.csr_array(sp.block_diag(blocks, format="csr"))


def inverse(basis: sp.csr_array) -> sp.csr_array:
    """T^-1. The pivots stay on the diagonal, so that a triangular T in small integers has an exact inverse."""
    factors = splu(sp.csc_array(basis), diag_pivot_thresh=0, options={"Equil": False})
    return drop_rounding_error(sp.csr_array(factors.solve(np.eye(basis.shape[0]))))


def conjugated(left: sp.csr_array, generators: Sequence[Matrix], right: sp.csr_array, noise: float = 0.0) -> Group:
    """The group of the matrices `left @ g @ right`, without their entries below `noise`."""
    return generated_by([drop_below(product(left, product(sp.csr_array(g), right)), noise) for g in generators])


def generated_by(images: Sequence[Matrix]) -> Group:
    """The group that these matrices generate, held as signed permutations if they all are such."""
    signed = [each for image in images if (each := as_signed_permutation(image))]
    if len(signed) < len(images):
        return MatrixGroup(images)
    return SignedPermutationGroup([each.images for each in signed], [each.phases for each in signed])
