"""Whether the data nearly has a smaller closure than it does, as unitary symmetries do when typed to six digits."""

from dataclasses import dataclass

import numpy as np

from cvxpy_symmetry.reduction.closure.route import grown
from cvxpy_symmetry.reduction.deadline import Deadline, OutOfTimeError
from cvxpy_symmetry.reduction.result import Reduction, Verdict
from cvxpy_symmetry.tolerances import INVARIANCE, NEAR_SYMMETRY

_SECONDS, _FURTHER_ROUNDS = 1.0, 3
_VOID = 30  # the factor between the widest narrow gap and the narrowest wide one
_LEAST_SHARE = 0.25  # of the gaps that are narrow


@dataclass(frozen=True)
class NearClosure:
    """A random element has `eigenvalues` distinct ones, but only `clusters` that differ by more than `distance`."""

    distance: float
    eigenvalues: int
    clusters: int


def near_closure(reduction: Reduction) -> NearClosure | None:
    """Symmetry makes eigenvalues equal, so a slightly broken one leaves many narrow gaps, well apart from the rest."""
    if not reduction.closure or reduction.closure.verdict is Verdict.TOO_COSTLY:
        return None
    try:
        growths = [growth for _, growth, _ in grown(reduction.closure.before, Deadline.after(_SECONDS))]
    except OutOfTimeError:
        return None
    for growth in growths:
        for _ in range(_FURTHER_ROUNDS):
            growth.add(growth.sample()[0])
        gaps = np.sort(np.diff(np.sort(growth.eigenvalues(*growth.sample()))))
        gaps = gaps[gaps > 10 * INVARIANCE]
        narrow = 1 + np.flatnonzero((gaps[1:] > _VOID * gaps[:-1]) & (gaps[:-1] < NEAR_SYMMETRY / _VOID))
        if len(narrow) and narrow[-1] >= max(3, _LEAST_SHARE * len(gaps)):
            return NearClosure(float(np.median(gaps[: narrow[-1]])), len(gaps) + 1, len(gaps) + 1 - int(narrow[-1]))
    return None
