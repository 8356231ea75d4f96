"""From projectors to the letters of mean zero, in which relabellings are orthogonal."""

from dataclasses import replace
from itertools import compress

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
    """The new algebra, and the old letters as sums of the new. The words `rows` span the same space in both.

    A measurement keeps its projectors if its relabellings would change that space. Last come the letters of these.
    """
    count, sets = len(algebra.adjoint), _sets_of_projectors(algebra)
    is_open = _have_missing_rows(algebra, sets, rows)
    centred, left_out = list(compress(sets, ~is_open)), list(compress(sets, is_open))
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
    """Those that are mutually orthogonal, have no other rules, and commute with the same letters."""
    rules, (left, right), swaps = algebra.rules, algebra.rewriter.pairs.T, algebra.commutation.swaps
    found = []
    for own in members(components(len(swaps), left, right)):
        letters = own.tolist()
        are_projectors = algebra.degree[own].all() and all(algebra.adjoint[a] == a for a in letters)
        if are_projectors and all(rules.get((a, b)) == ({(a,): 1} if a == b else {}) for a in letters for b in letters):
            are_alike = (swaps[own] == swaps[own[0]]).all() and np.isin(swaps[own[0]], (0, 1)).all()
            found += [own] * bool(are_alike)
    return found


def _have_missing_rows(algebra: OperatorAlgebra, sets: list[np.ndarray], rows: np.ndarray) -> np.ndarray:
    """For each set, whether replacing a projector in a row by another of the set, or by 1, can lead out of the rows."""
    labels = np.full(len(algebra.adjoint), -1)
    for label, own in enumerate(sets):
        labels[own] = label
    membership = selection(labels, len(sets))
    others = sp.csr_array(membership @ membership.T + selection(labels.clip(max=0), len(labels)))
    is_open = np.zeros(len(sets), dtype=bool)
    for place, column in enumerate(rows.T):
        source, replacements, _ = words.branches(others, column)
        terms = rows[source]
        terms[:, place] = replacements
        is_open[labels[column[source[~algebra.rewriter.normal_forms(terms).lie_in(rows)]]]] = True
    return is_open
