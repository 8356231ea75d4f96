"""The search on the program as it stands, and again on each other form of it that may show more."""

from dataclasses import replace

from cvxpy_symmetry.conic.program import ConicProgram
from cvxpy_symmetry.numerics.orbits import orbit_labels
from cvxpy_symmetry.reduction.deadline import Deadline
from cvxpy_symmetry.reduction.detection import Detected, detect
from cvxpy_symmetry.reduction.hidden.projection import with_canonical_equalities
from cvxpy_symmetry.reduction.hidden.scales import unscaled, unscaled_despite_equalities
from cvxpy_symmetry.reduction.retyping import Retyper

# For canonical equalities, whose cost no deadline can cut short.
_NONZEROS_PER_SECOND, _MOST_NONZEROS = 500_000, 2_000_000


def detect_in_any_basis(program: ConicProgram, seconds: float) -> Detected:
    """The larger of the groups that permute the equalities as they were typed, and in their canonical form."""
    deadline = Deadline.after(seconds)
    typed = detect(program, seconds)
    return _larger(typed, _with_canonical_equalities(program, _seconds_left(deadline, typed)))


def detect_at_any_scale(program: ConicProgram, seconds: float) -> tuple[Detected, tuple[Retyper, ...]]:
    """The largest group found with and without rescaling the PSD cones, and the rescaling that it needs, if any.

    Rescaling may hide a unitary symmetry, so it is used only where it gives the search more.
    """
    deadline = Deadline.after(seconds)
    best = detect_in_any_basis(program, seconds)
    needed: tuple[Retyper, ...] = ()
    index_orbits = sum(orbit_labels(images).max() + 1 for images, _ in best.actions.values())
    sides = {cone.size for cone in program.cones if cone.is_matrix}
    if index_orbits <= len(sides):  # then all matrices of one side have one scale already
        return best, needed
    for retyper, search in (unscaled, detect_in_any_basis), (unscaled_despite_equalities, _with_canonical_equalities):
        if _seconds_left(deadline, best) and (step := retyper(program)):
            larger = _larger(best, search(step.program, _seconds_left(deadline, best)))
            if larger.order > best.order:
                needed = (retyper,)
            best = larger
    return best, needed


def _with_canonical_equalities(program: ConicProgram, seconds: float) -> Detected | None:
    """The group of the program with canonical equalities. None if there is no time or no need for them."""
    if not seconds:
        return None
    deadline = Deadline.after(seconds)
    step = with_canonical_equalities(program, min(_NONZEROS_PER_SECOND * seconds, _MOST_NONZEROS))
    return detect(step.program, deadline.seconds_left) if step else None


def _seconds_left(deadline: Deadline, found: Detected) -> float:
    """The time for another search. There is none after one that had to give up."""
    return deadline.seconds_left if found.complete else 0.0


def _larger(first: Detected, second: Detected | None) -> Detected:
    """The larger group, or the first if they tie. It is complete only if the second search was."""
    if second is None:
        return first
    return second if second.order > first.order else replace(first, complete=second.complete)
