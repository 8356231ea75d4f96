"""From projectors to the letters of mean zero, in which relabellings are orthogonal."""

from dataclasses import replace
from itertools import compress, product

import numpy as np
import scipy.sparse as sp

from cvxpy_symmetry.nc.algebra.operator_algebra import OperatorAlgebra
from cvxpy_symmetry.nc.algebra.outcomes import projectors_in_letters, rules_of
from cvxpy_symmetry.numerics import words
from cvxpy_symmetry.numerics.labels import members
from cvxpy_symmetry.numerics.orbits import components
from cvxpy_symmetry.numerics.sparse import selection


def in_mean_zero_letters(
    algebra: OperatorAlgebra, rows: np.ndarray
) -> tuple[OperatorAlgebra, sp.csr_array, list[np.ndarray]]:
    """The algebra in letters of mean zero, the old letters as sums of the new, and the measurements left out.

    The words `rows` must span the same space in both algebras. So a measurement keeps its projectors if relabelling its
    outcomes would change that space.
    """
    count, sets = len(algebra.adjoint), _sets_of_projectors(algebra)
    lacks_rows = _have_missing_rows(algebra, sets, rows)
    centred, left_out = list(compress(sets, ~lacks_rows)), list(compress(sets, lacks_rows))
    rules = dict(algebra.rules)
    for own in centred:
        rules |= rules_of(own.tolist())
    # Each letter stands for an outcome, and the last outcome of each measurement has none.
    places, start = np.arange(count), count
    for own in centred:
        places[own], start = start + np.arange(len(own)), start + len(own) + 1
    old_in_new = sp.vstack([sp.eye_array(count), projectors_in_letters(centred, count)], format="csr")[places]
    involutions = [a for a in range(1, count) if algebra.adjoint[a] == a and algebra.rules.get((a, a)) == {(): 1}]
    measurements = [*centred, *np.array(involutions, dtype=int)[:, None]]
    return replace(algebra, rules=rules, measurements=measurements), sp.csr_array(old_in_new), left_out


def _sets_of_projectors(algebra: OperatorAlgebra) -> list[np.ndarray]:
    """The sets of letters that are measurements, whether they were made as such or by the user's relations."""
    left, right = algebra.rewriter.pairs.T
    linked_by_rules = members(components(len(algebra.adjoint), left, right))
    return [letters for letters in linked_by_rules if _is_measurement(algebra, letters)]


def _is_measurement(algebra: OperatorAlgebra, letters: np.ndarray) -> bool:
    """Whether these are mutually orthogonal projectors that all commute with the same letters."""
    if not algebra.degree[letters].all() or (algebra.adjoint[letters] != letters).any():
        return False
    pairs = product(letters.tolist(), repeat=2)
    if any(algebra.rules.get((a, b)) != ({(a,): 1} if a == b else {}) for a, b in pairs):
        return False
    swaps = algebra.commutation.swaps[letters]
    return bool((swaps == swaps[0]).all() and np.isin(swaps[0], (0, 1)).all())


def _have_missing_rows(algebra: OperatorAlgebra, sets: list[np.ndarray], rows: np.ndarray) -> np.ndarray:
    """For each set, whether replacing a projector in a row by another of the set, or by 1, can lead out of the rows."""
    labels = np.full(len(algebra.adjoint), -1)
    for label, own in enumerate(sets):
        labels[own] = label
    membership = selection(labels, len(sets))
    others = sp.csr_array(membership @ membership.T + selection(labels.clip(max=0), len(labels)))
    lacks_rows = np.zeros(len(sets), dtype=bool)
    for place, column in enumerate(rows.T):
        source, replacements, _ = words.branches(others, column)
        terms = rows[source]
        terms[:, place] = replacements
        lacks_rows[labels[column[source[~algebra.rewriter.normal_forms(terms).lie_in(rows)]]]] = True
    return lacks_rows
