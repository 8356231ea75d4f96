"""Refusing a level whose moment matrix lacks a moment that the problem needs."""

from collections.abc import Sequence

import numpy as np

from cvxpy_symmetry.nc.algebra.sums import Sums
from cvxpy_symmetry.nc.levels import StatedLevel
from cvxpy_symmetry.nc.moments.builder import StateMoments
from cvxpy_symmetry.nc.polynomials.letters import Terms
from cvxpy_symmetry.nc.polynomials.printing import as_text
from cvxpy_symmetry.nc.presentation import Presentation


def require_moments(
    moments: StateMoments, sums: Sums, call: str, typed: Sequence[Terms], presentation: Presentation, level: StatedLevel
) -> None:
    """Raise a `ValueError` that names a sufficient level, unless each of `sums` has a mean.

    The message quotes the user: `typed` has the polynomials as they were passed to `call`, such as "psi" or "zero".
    """
    is_known = moments.has(sums)
    if is_known.all() and call == "psi":
        is_known = moments.determines(sums)
    if is_known.all():
        return
    first = np.flatnonzero(~is_known)[:1]
    degrees = moments.algebra.degrees
    lacking = _lacking(moments, sums[first])
    longest = presentation.polynomial(lacking[degrees(lacking).argmax()])
    sufficient = (degrees(_lacking(moments, sums)).max() + 1) // 2  # level k has the moments of degree 2 k
    raise ValueError(
        f"{call}({as_text(typed[first[0]])}) needs the moment of {longest}, which is not in the moment matrix of "
        f"{level}. Level {sufficient} has it, and so does any that lists that word."
    )


def _lacking(moments: StateMoments, sums: Sums) -> np.ndarray:
    """The words that the matrix does not have, or else those that it has only in sums."""
    missing = moments.missing(sums)
    return missing if len(missing) else sums.words[~moments.determines(Sums.of_words(sums.words))]
