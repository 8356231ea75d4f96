"""symmetry="auto": detect a group, and state it as a user would have."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from cvxpy_symmetry.conic.program import Cone
from cvxpy_symmetry.conic.steps import Chain
from cvxpy_symmetry.groups import Group, SignedPermutationGroup
from cvxpy_symmetry.plugin.compiler import Compiled
from cvxpy_symmetry.plugin.symmetry import name_of
from cvxpy_symmetry.reduction.deadline import Deadline
from cvxpy_symmetry.reduction.declarations import Declaration
from cvxpy_symmetry.reduction.detection import DEFAULT_BUDGET, Detected, detect_cliffords
from cvxpy_symmetry.reduction.detection.order import acting_order
from cvxpy_symmetry.reduction.hidden import detect_at_any_scale, detect_in_any_basis, in_echelon_form, unscaled_moments
from cvxpy_symmetry.reduction.moments.centring import Centring, centred
from cvxpy_symmetry.reduction.moments.outcomes import frame_of, on_all_outcomes
from cvxpy_symmetry.reduction.propose.orbits import VariableOrbits
from cvxpy_symmetry.reduction.result import Reduction
from cvxpy_symmetry.reduction.retyping import Retyper, basis_of, conjugated, generated_by, inverse, retyped

_SECONDS_TO_COUNT = 1.0  # after a search that ran out of time


@dataclass(frozen=True, eq=False)
class Found:
    """The outcome of a search.

    Attributes:
        cones: Those of the compiled program. The outcome is tried again only on a program with the same.
        declarations: The group on the presolved program after the `retypers`, or None if there is no symmetry.
        orbits: Its orbits on the variables of that program, if the search gave them.
        order: The number of automorphisms of the program, by which searches are compared.
        is_complete: Whether the search covered all that it is meant to. If not, the order is a lower bound.
        retypers: What rewrote the presolved program, in order.
        count: Computes the order of the group as it acts on the user's problem, if the time suffices.
        is_too_large: Whether the search for relabellings of outcomes was left out.
    """

    cones: tuple[Cone, ...]
    declarations: list[Declaration] | None
    orbits: VariableOrbits | None
    order: int
    is_complete: bool
    retypers: tuple[Retyper, ...]
    count: Callable[[], int | None] = lambda: 1
    is_too_large: bool = False

    @cached_property
    def order_text(self) -> str:
        """The order for a report, which alone pays for it."""
        if (order := self.count()) is None:
            return "unknown"
        return f"{order:,}" if order < 10**15 else f"about 10^{math.log10(order):.0f}"


def find_symmetry(compiled: Compiled, start: Reduction, seconds: float) -> tuple[Reduction, Found]:
    """The presolved program `start`, rewritten so that its symmetry shows, and what a search of it found."""
    start, first = retyped(start, [in_echelon_form, unscaled_moments])
    searched, found = _centred_and_searched(compiled, start, seconds)
    return searched, replace(found, retypers=first + found.retypers)


def _centred_and_searched(compiled: Compiled, start: Reduction, seconds: float) -> tuple[Reduction, Found]:
    """Like `find_symmetry`. The search depends on whether there are moment matrices in projectors, and which."""
    centring, deadline = centred(start.program), time.monotonic() + seconds
    if not centring:
        start, found = _signed_permutations(compiled, start, (), seconds)
        return start, _with_cliffords(compiled, start, found, deadline)

    searched = start.followed_by(centring)
    if centring.has_only_observables:
        searched, unmixing = retyped(searched, [in_echelon_form])  # centring has mixed the equalities
        return _signed_permutations(compiled, searched, (centred, *unmixing), seconds)

    # Where every outcome has its projector, the rows as typed may show the whole group, and keep the data sparser.
    typed, as_typed = _signed_permutations(compiled, start, (), seconds / 2)
    as_centred = _relabellings(compiled, centring, Deadline(deadline).seconds_left)
    if as_typed.declarations is not None and as_typed.order >= as_centred.order:
        is_complete = as_typed.is_complete and as_centred.is_complete
        return typed, replace(as_typed, is_complete=is_complete, is_too_large=as_centred.is_too_large)
    return searched, as_centred


def _with_cliffords(compiled: Compiled, start: Reduction, found: Found, deadline: float) -> Found:
    """`found`, or a larger group of rotations of the Bloch sphere, if the matrices have side 2 and there is one."""
    if not (larger := detect_cliffords(start.program, deadline, found.order, detect_in_any_basis)):
        return found
    declarations = [Declaration(key, group.natural, name_of(compiled, key)) for key, group in larger.groups.items()]
    return replace(_with_group(found, declarations, larger.of_arrows), orbits=None)


def _with_group(
    found: Found, declarations: list[Declaration], detected: Detected, counted: Callable[[], np.ndarray] | None = None
) -> Found:
    """`counted` gives the columns of the searched program whose moves count in the order, beside the matrices'."""

    def count() -> int | None:
        seconds = DEFAULT_BUDGET if detected.complete else _SECONDS_TO_COUNT
        return acting_order(detected, counted() if counted else np.zeros(0, dtype=int), seconds)

    return replace(found, declarations=declarations, order=detected.order, is_complete=detected.complete, count=count)


def _outside_matrices(compiled: Compiled, chain: Chain) -> np.ndarray:
    """The columns of the chain's last program that stand for those of the user's variables that no matrix holds."""
    program = compiled.program
    in_matrices = program.rows[program.rows_of(*{cone.kind for cone in program.cones if cone.is_matrix})].indices
    outside = np.setdiff1d(compiled.variable_columns, in_matrices)
    return np.unique(chain.columns()[outside].indices) if len(outside) else outside


def _relabellings(compiled: Compiled, centring: Centring, seconds: float) -> Found:
    """The group of centred moment matrices, as the orthogonal matrices F^T P F of `moments/outcomes.py`."""
    nothing = Found(compiled.program.cones, None, None, order=1, is_complete=True, retypers=(centred,))
    if (program := on_all_outcomes(centring)) is None:
        return replace(nothing, is_complete=False, is_too_large=True)
    detected = detect_in_any_basis(program, seconds)
    if detected.trivial:
        return replace(nothing, is_complete=detected.complete)
    declarations = []
    for cones, generators in detected.actions.items():
        rep = SignedPermutationGroup(*generators).natural
        frame = frame_of(centring, cones, rep.dimension)
        group = conjugated(sp.csr_array(frame.T), rep.generator_images, frame)
        declarations.append(Declaration(cones, group.natural, name_of(compiled, cones)))
    return _with_group(nothing, declarations, detected)


def _signed_permutations(
    compiled: Compiled, start: Reduction, earlier: tuple[Retyper, ...], seconds: float
) -> tuple[Reduction, Found]:
    """The program, rescaled if that shows more, and its signed permutations. The `earlier` retypers led to `start`."""
    detected, unscaling = detect_at_any_scale(start.program, seconds)
    searched, _ = retyped(start, unscaling)
    orbits = VariableOrbits.of_generators(*detected.variables, 1 / detected.scales, detected.centre)
    nothing = Found(compiled.program.cones, None, orbits, 1, detected.complete, earlier + unscaling)
    if detected.trivial:
        return searched, nothing
    declarations = [
        Declaration(cones, SignedPermutationGroup(*generators).natural, name_of(compiled, cones))
        for cones, generators in detected.actions.items()
    ]
    return searched, _with_group(nothing, declarations, detected, partial(_outside_matrices, compiled, searched.chain))


def as_dictionary(compiled: Compiled, declarations: list[Declaration], chain: Chain) -> dict[Any, Group]:
    """The detected group on the user's own objects. The cones inside atoms belong to none, and are inferred."""
    symmetry = {}
    for owners, parts in _by_owners(compiled, declarations):
        cones = [cone for owner in owners for cone in compiled.cones_of(owner)]
        if sorted(cones) == sorted(cone for part in parts for cone in part.cones):
            key = owners[0] if len(owners) == 1 else owners
            symmetry[key] = _as_typed(parts, cones, chain)
    return symmetry


def _by_owners(compiled: Compiled, declarations: list[Declaration]) -> list[tuple[tuple[Any, ...], list[Declaration]]]:
    """Disjoint sets of the user's constraints and variables, each with the declarations on its cones.

    A batch of matrices is one object, so it joins the declarations of all the orbits that its members lie in.
    """
    items = compiled.psd_constraints + compiled.psd_variables
    owner_of = {cone: item for item in items for cone in compiled.cones_of(item)}
    sets: list[tuple[dict[int, Any], list[Declaration]]] = []  # the owners go by id, since == makes a constraint
    for declaration in declarations:
        owners = {owner_of[cone].id: owner_of[cone] for cone in declaration.cones if cone in owner_of}
        parts, ids, disjoint = [declaration], set(owners), []
        for other_owners, other_parts in sets:
            if ids.isdisjoint(other_owners):
                disjoint.append((other_owners, other_parts))
            else:
                owners, parts = other_owners | owners, other_parts + parts
        sets = [*disjoint, (owners, parts)]
    return [(tuple(owners.values()), parts) for owners, parts in sets]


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
