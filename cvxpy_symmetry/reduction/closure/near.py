"""Whether the data nearly has a smaller closure than it does, as unitary symmetries do when typed to six digits."""

from dataclasses import dataclass

import numpy as np

from cvxpy_symmetry.reduction.closure.route import grown
from cvxpy_symmetry.reduction.deadline import Deadline, OutOfTimeError
from cvxpy_symmetry.reduction.result import Reduction, Verdict
from cvxpy_symmetry.tolerances import NEAR_SYMMETRY, SAME_EIGENVALUE

_SECONDS, _FURTHER_ROUNDS = 1.0, 3
_SEPARATION = 30  # the least factor between the widest narrow gap and the narrowest wide one
_FEWEST_NARROW, _LEAST_NARROW_FRACTION = 3, 0.25  # of all gaps; fewer may be chance


@dataclass(frozen=True)
class NearClosure:
    """A random element has `eigenvalues` distinct ones, in only `clusters` groups with gaps of about `distance`."""

    distance: float
    eigenvalues: int
    clusters: int


def near_closure(reduction: Reduction) -> NearClosure | None:
    """How near the data is to having a smaller closure. None if it is not near, or if there is no time to tell.

    Symmetry makes eigenvalues equal, so a slightly broken one leaves many narrow gaps, well apart from the rest.
    """
    if not reduction.closure or reduction.closure.verdict is Verdict.TOO_COSTLY:
        return None
    try:
        growths = [each.growth for each in grown(reduction.closure.before, Deadline.after(_SECONDS))]
    except OutOfTimeError:
        return None
    for growth in growths:
        for _ in range(_FURTHER_ROUNDS):
            growth.add(growth.sample()[0])
        if near := _clustered(growth.eigenvalues(*growth.sample())):
            return near
    return None


def _clustered(eigenvalues: np.ndarray) -> NearClosure | None:
    """The clusters of a spectrum, if enough of its gaps are far narrower than all the others."""
    gaps = np.sort(np.diff(np.sort(eigenvalues)))
    gaps = gaps[gaps > SAME_EIGENVALUE]
    is_jump = (gaps[1:] > _SEPARATION * gaps[:-1]) & (gaps[:-1] < NEAR_SYMMETRY / _SEPARATION)
    narrow_count = 1 + int(np.flatnonzero(is_jump).max(initial=-1))
    if narrow_count < max(_FEWEST_NARROW, _LEAST_NARROW_FRACTION * len(gaps)):
        return None
    distinct = len(gaps) + 1
    return NearClosure(float(np.median(gaps[:narrow_count])), distinct, distinct - narrow_count)
