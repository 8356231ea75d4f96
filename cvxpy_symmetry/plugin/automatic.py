"""symmetry="auto": detect a group, and state it as a user would have."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from cvxpy_symmetry.conic.program import Cone
from cvxpy_symmetry.conic.steps import Chain
from cvxpy_symmetry.groups import Group, MatrixGroup, SignedPermutationGroup
from cvxpy_symmetry.numerics.sparse import product
from cvxpy_symmetry.plugin.compiler import Compiled
from cvxpy_symmetry.plugin.symmetry import name_of
from cvxpy_symmetry.reduction.declarations import Declaration
from cvxpy_symmetry.reduction.detection import detect
from cvxpy_symmetry.reduction.propose.orbits import VariableOrbits
from cvxpy_symmetry.reduction.result import Reduction
from cvxpy_symmetry.reduction.retyping import Retyper, basis_of, retyped

_RETYPERS: tuple[Retyper, ...] = ()  # in the order in which they run


@dataclass(frozen=True, eq=False)
class Found:
    """The outcome of a detection, on a program with these cones. No symmetry is `declarations=None`.

    The declarations and the orbits are those of the presolved program after the `retypers`.
    """

    cones: tuple[Cone, ...]
    declarations: list[Declaration] | None
    orbits: VariableOrbits
    order: int
    is_complete: bool
    retypers: tuple[Retyper, ...]

    @property
    def order_text(self) -> str:
        return f"{self.order:,}" if self.order < 10**15 else f"about 10^{math.log10(self.order):.0f}"


def find_symmetry(compiled: Compiled, start: Reduction, seconds: float) -> tuple[Reduction, Found]:
    """Retype the compiled problem's presolved program, and search the result, which is returned too."""
    start, retypers = retyped(start, _RETYPERS)
    detected = detect(start.program, seconds)
    orbits = VariableOrbits.of_generators(*detected.variables, 1 / detected.scales, detected.centre)
    declarations = [
        Declaration(cones, SignedPermutationGroup(*generators).natural, name_of(compiled, cones))
        for cones, generators in ({} if detected.trivial else detected.actions).items()
    ]
    order = 1 if detected.trivial else detected.order
    return start, Found(
        compiled.program.cones, None if detected.trivial else declarations, orbits, order, detected.complete, retypers
    )


def as_dictionary(compiled: Compiled, declarations: list[Declaration], chain: Chain) -> dict[Any, Group]:
    """The detected group on the user's own objects. The cones inside atoms have none, and are inferred."""
    items = compiled.psd_constraints + compiled.psd_variables
    owners = {cone: item for item in items for cone in compiled.cones_of(item)}
    # A batch of matrices is one key, whichever orbits its members lie in.
    keys: list[tuple[dict[int, Any], list[Declaration]]] = []
    for declaration in declarations:
        members, parts = {owners[cone].id: owners[cone] for cone in declaration.cones if cone in owners}, [declaration]
        for other in [key for key in keys if key[0].keys() & members.keys()]:
            keys = [key for key in keys if key is not other]
            members, parts = other[0] | members, other[1] + parts
        keys.append((members, parts))
    symmetry = {}
    for members, parts in keys:
        key, cones = (
            tuple(members.values()),
            [cone for member in members.values() for cone in compiled.cones_of(member)],
        )
        if sorted(cones) == sorted(cone for part in parts for cone in part.cones):
            symmetry[key[0] if len(key) == 1 else key] = _as_typed(_joined(parts, cones), cones, chain)
    return symmetry


def _as_typed(group: Group, cones: list[int], chain: Chain) -> Group:
    """A symmetry g of T S T^dagger is the symmetry T^-1 g T of S."""
    side = sum(chain.original.cones[cone].size for cone in cones)
    basis = basis_of(chain, cones, on_real_forms=group.natural.dimension == 2 * side)
    if basis is None:
        return group
    inverse = sp.csr_array(np.linalg.inv(basis.toarray()))
    return MatrixGroup([product(inverse, sp.csr_array(image @ basis)) for image in group.natural.generator_images])


def _joined(parts: list[Declaration], cones: list[int]) -> SignedPermutationGroup:
    """The direct sum of the parts, with its summands in the order of `cones`."""
    place, places, images, signs = {cone: index for index, cone in enumerate(cones)}, list[int](), [], []
    for part in parts:
        own_images, own_signs = part.representation.signed_permutations or ((), ())
        images.append(np.add(own_images, len(places)))
        signs.append(own_signs)
        places += np.repeat(
            [place[cone] for cone in part.cones], part.representation.dimension // len(part.cones)
        ).tolist()
    order = np.argsort(places, kind="stable")
    return SignedPermutationGroup(np.argsort(order)[np.hstack(images)[:, order]], np.hstack(signs)[:, order])
