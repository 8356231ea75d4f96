"""Exact steps that write a program in the form in which its symmetry shows. Cones keep their indices."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import scipy.sparse as sp

from cvxpy_symmetry.conic.program import ConicProgram
from cvxpy_symmetry.conic.steps import Chain, Step
from cvxpy_symmetry.reduction.result import Reduction


@dataclass(frozen=True, eq=False)
class Retyping(Step):
    """A step that may change the basis of matrix cones.

    Attributes:
        bases: For the index of each changed cone, the T with which its matrix S becomes T S T^dagger.
    """

    bases: Mapping[int, sp.csr_array] = field(default_factory=dict)


Retyper = Callable[[ConicProgram], Retyping | None]


def retyped(start: Reduction, retypers: Iterable[Retyper]) -> tuple[Reduction, tuple[Retyper, ...]]:
    """After each of them in turn. Also returns those that changed something."""
    used = []
    for retyper in retypers:
        if step := retyper(start.program):
            start = start.followed_by(step)
            used.append(retyper)
    return start, tuple(used)


def basis_of(chain: Chain, cones: Sequence[int], *, on_real_forms: bool) -> sp.csr_array | None:
    """The T of all the chain's retypings together, on the direct sum of some cones. None if they keep their bases."""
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
