"""symmetry="auto": detect a group, and state it as a user would have."""

import math
import time
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from cvxpy_symmetry.conic.program import Cone
from cvxpy_symmetry.conic.steps import Chain
from cvxpy_symmetry.groups import Group, SignedPermutationGroup
from cvxpy_symmetry.plugin.compiler import Compiled
from cvxpy_symmetry.plugin.symmetry import name_of
from cvxpy_symmetry.reduction.declarations import Declaration
from cvxpy_symmetry.reduction.detection import detect_cliffords
from cvxpy_symmetry.reduction.hidden import detect_at_any_scale, detect_in_any_basis, in_echelon_form, unscaled_moments
from cvxpy_symmetry.reduction.moments.centring import Centring, centred
from cvxpy_symmetry.reduction.moments.outcomes import frame_of, on_all_outcomes
from cvxpy_symmetry.reduction.propose.orbits import VariableOrbits
from cvxpy_symmetry.reduction.result import Reduction
from cvxpy_symmetry.reduction.retyping import Retyper, basis_of, conjugated, generated_by, inverse, retyped


@dataclass(frozen=True, eq=False)
class Found:
    """The outcome of a detection, on a program with these cones. No symmetry is `declarations=None`.

    The declarations and the orbits are those of the presolved program after the `retypers`.
    """

    cones: tuple[Cone, ...]
    declarations: list[Declaration] | None
    orbits: VariableOrbits | None
    order: int
    is_complete: bool
    retypers: tuple[Retyper, ...]

    @property
    def order_text(self) -> str:
        return f"{self.order:,}" if self.order < 10**15 else f"about 10^{math.log10(self.order):.0f}"


def find_symmetry(compiled: Compiled, start: Reduction, seconds: float) -> tuple[Reduction, Found]:
    """Retype the compiled problem's presolved program, and search the result, which is returned too."""
    start, first = retyped(start, [in_echelon_form, unscaled_moments])
    searched, found = _centred_and_searched(compiled, start, seconds)
    return searched, replace(found, retypers=first + found.retypers)


def _centred_and_searched(compiled: Compiled, start: Reduction, seconds: float) -> tuple[Reduction, Found]:
    centring, deadline = centred(start.program), time.monotonic() + seconds
    if not centring:
        start, found = _search(compiled, start, (), seconds)
        return start, _with_cliffords(compiled, start, found, deadline)
    searched = start.followed_by(centring)
    if centring.has_only_observables:
        searched, unmixing = retyped(searched, [in_echelon_form])  # centring has mixed them
        return _search(compiled, searched, (centred, *unmixing), seconds)
    # Where every outcome has its projector, the rows as typed may show the whole group, and keep the data sparser.
    typed, plain = _search(compiled, start, (), seconds / 2)
    found = _relabellings(compiled, centring, max(0.0, deadline - time.monotonic()))
    is_complete = found.is_complete and plain.is_complete
    if plain.declarations is not None and plain.order >= found.order:
        return typed, replace(plain, is_complete=is_complete)
    return searched, found


def _with_cliffords(compiled: Compiled, start: Reduction, found: Found, deadline: float) -> Found:
    """The larger group that matrices of side 2 may have."""
    if not (larger := detect_cliffords(start.program, deadline, found.order, detect_in_any_basis)):
        return found
    declarations = [Declaration(key, group.natural, name_of(compiled, key)) for key, group in larger.groups.items()]
    return replace(found, declarations=declarations, orbits=None, order=larger.order, is_complete=larger.complete)


def _relabellings(compiled: Compiled, centring: Centring, seconds: float) -> Found:
    """The group of centred moment matrices with more than two outcomes, as orthogonal matrices."""
    program = on_all_outcomes(centring)
    detected = program and detect_in_any_basis(program, seconds)
    if not detected or detected.trivial:
        return Found(compiled.program.cones, None, None, 1, not detected or detected.complete, (centred,))
    declarations = []
    for cones, generators in detected.actions.items():
        rep = SignedPermutationGroup(*generators).natural
        frame = frame_of(centring, cones, rep.dimension)
        group = conjugated(sp.csr_array(frame.T), rep.generator_images, frame)
        declarations.append(Declaration(cones, group.natural, name_of(compiled, cones)))
    return Found(compiled.program.cones, declarations, None, detected.order, detected.complete, (centred,))


def _search(
    compiled: Compiled, start: Reduction, earlier: tuple[Retyper, ...], seconds: float
) -> tuple[Reduction, Found]:
    """For signed permutations. The `earlier` retypers have run already."""
    detected, unscaling = detect_at_any_scale(start.program, seconds)
    start, retypers = retyped(start, unscaling)[0], earlier + unscaling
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
            symmetry[key[0] if len(key) == 1 else key] = _as_typed(parts, cones, chain)
    return symmetry


def _as_typed(parts: list[Declaration], cones: list[int], chain: Chain) -> Group:
    """The direct sum of the parts, in the order of `cones`. A symmetry g of T S T^dagger is T^-1 g T on S."""
    place, places = {cone: index for index, cone in enumerate(cones)}, list[int]()
    for part in parts:
        size = part.representation.dimension // len(part.cones)
        places += np.repeat([place[cone] for cone in part.cones], size).tolist()
    side = sum(chain.original.cones[cone].size for cone in cones)
    basis = basis_of(chain, cones, on_real_forms=len(places) == 2 * side)
    order = np.argsort(places, kind="stable")
    images = zip(*(part.representation.generator_images for part in parts), strict=True)
    generators = [sp.block_diag(each, format="csr")[order][:, order] for each in images]
    return generated_by(generators) if basis is None else conjugated(inverse(basis), generators, basis)
