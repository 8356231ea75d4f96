"""The search on the program as it stands, and again on each other form of it that may show more."""

import time
from dataclasses import replace

from cvxpy_symmetry.conic.program import ConicProgram
from cvxpy_symmetry.numerics.orbits import orbit_labels
from cvxpy_symmetry.reduction.detection import Detected, detect
from cvxpy_symmetry.reduction.hidden.projection import with_canonical_equalities
from cvxpy_symmetry.reduction.hidden.scales import unscaled, unscaled_despite_equalities
from cvxpy_symmetry.reduction.retyping import Retyper

# For canonical equalities, whose cost no deadline can cut short.
_NONZEROS_PER_SECOND, _MOST_NONZEROS = 500_000, 2_000_000


def detect_in_any_basis(program: ConicProgram, seconds: float) -> Detected:
    """The group need only keep the row space of the equalities."""
    start = time.monotonic()
    typed = detect(program, seconds)
    return _larger(typed, _with_canonical_equalities(program, _seconds_left(start + seconds, typed)))


def detect_at_any_scale(program: ConicProgram, seconds: float) -> tuple[Detected, tuple[Retyper, ...]]:
    """Also returns the unscaling after which the group acts, if only that shows it.

    Unscaling may hide a unitary symmetry, so it is used only where it gives the search more.
    """
    start = time.monotonic()
    best = detect_in_any_basis(program, seconds)
    needed: tuple[Retyper, ...] = ()
    orbits = sum(orbit_labels(images).max() + 1 for images, _ in best.actions.values())
    if orbits <= len({cone.size for cone in program.cones if cone.is_matrix}):  # then all have one scale already
        return best, needed
    for retyper, search in (unscaled, detect_in_any_basis), (unscaled_despite_equalities, _with_canonical_equalities):
        if _seconds_left(start + seconds, best) and (step := retyper(program)):
            order, best = best.order, _larger(best, search(step.program, _seconds_left(start + seconds, best)))
            needed = (retyper,) if best.order > order else needed
    return best, needed


def _with_canonical_equalities(program: ConicProgram, seconds: float) -> Detected | None:
    start, most = time.monotonic(), min(_NONZEROS_PER_SECOND * seconds, _MOST_NONZEROS)
    step = with_canonical_equalities(program, most) if seconds else None
    return detect(step.program, max(0.0, start + seconds - time.monotonic())) if step else None


def _seconds_left(deadline: float, found: Detected) -> float:
    return max(0.0, deadline - time.monotonic()) if found.complete else 0.0


def _larger(first: Detected, second: Detected | None) -> Detected:
    if second is None:
        return first
    return second if second.order > first.order else replace(first, complete=second.complete)
