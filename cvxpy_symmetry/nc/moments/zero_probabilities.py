"""Finding the squares v^dagger v whose mean the linear constraints force to zero. Then v annihilates the state.

This is facial reduction over a list of candidates v, by one linear program (Permenter and Parrilo, arXiv:1408.4685).
"""

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp
from scipy.optimize import linprog

from cvxpy_symmetry.nc.algebra.outcomes import projectors_in_letters
from cvxpy_symmetry.nc.algebra.sums import Sums
from cvxpy_symmetry.nc.moments.builder import Moments
from cvxpy_symmetry.numerics import words
from cvxpy_symmetry.numerics.sparse import filled_rows, reciprocal, row_norms, scaled, selection, touching
from cvxpy_symmetry.tolerances import CANCELLATION


def candidates(moments: Moments, is_constrained: np.ndarray) -> Sums:
    """Sums of rows whose squares have to do with some unknowns: events, single rows, and u + q v for a phase q."""
    side, matrix = len(moments.rows), moments.matrix
    is_free = ~is_constrained & (np.arange(moments.count) > 0)
    counts = np.diff(matrix.indptr).reshape(side, side)
    is_known = (touching(matrix, is_free) == 0).reshape(side, side)
    is_involved = (touching(matrix, is_constrained & (np.arange(moments.count) > 0)) > 0).reshape(side, side)
    rows = Sums.of_words(moments.rows)

    singles = np.flatnonzero(is_known.diagonal())
    first, second = np.nonzero(np.triu(is_involved & (counts <= 2), 1) & np.outer(*[is_known.diagonal()] * 2))
    phases = (1, -1, 1j, -1j) if np.iscomplexobj(matrix.data) else (1, -1)
    pairs = [selection(first, side) + phase * selection(second, side) for phase in phases]
    sums = rows.combined(sp.vstack([selection(singles, side), *pairs], format="csr"))
    events = _events(moments, moments.rows[is_involved[0]])
    return Sums.stacked([sums, events[events.lie_in(moments.rows)]])


def vanishing(squares: sp.csr_array, equalities: sp.csr_array, inequalities: sp.csr_array) -> np.ndarray:
    """Which of some nonnegative functions are zero wherever the equalities are 0 and the inequalities at least 0.

    Those are the ones in a sum, with positive weights, that the constraints' multipliers cancel. The weights are t + s
    with 0 <= t <= 1 and s >= 0, and the largest sum of the t finds all of them at once.
    """
    count = squares.shape[0]
    terms = sp.vstack([squares, squares, inequalities, equalities], format="csr")
    columns = filled_rows(sp.csr_array(scaled(terms, reciprocal(row_norms(terms))).T))
    limits = [(0, 1), (0, np.inf), (-np.inf, np.inf)]
    bounds = np.repeat(limits, [count, count + inequalities.shape[0], equalities.shape[0]], axis=0)
    costs = -1.0 * (np.arange(len(bounds)) < count)
    weights = linprog(costs, A_eq=columns, b_eq=np.zeros(columns.shape[0]), bounds=bounds).x
    # The solver would take a probability of 1e-9 for zero, and that would move the value by its square root.
    is_exact = weights is not None and np.abs(columns @ weights).max() <= CANCELLATION * np.abs(weights).max()
    return weights[:count] > 1 / 2 if is_exact else np.zeros(count, dtype=bool)


def _events(moments: Moments, terms: np.ndarray) -> Sums:
    """The words with each letter of a measurement replaced by one of its projectors, in every way."""
    algebra, count = moments.algebra, len(moments.algebra.adjoint)
    to_letters = sp.vstack([sp.eye_array(count), projectors_in_letters(algebra.measurements, count)], format="csr")
    to_events = _outcomes_of_letters(algebra.measurements, count)
    return algebra.normal(Sums(*words.substitute(words.substitute(terms, to_events)[1], sp.csr_array(to_letters))))


def _outcomes_of_letters(measurements: Sequence[np.ndarray], count: int) -> sp.csr_array:
    """(letters, letters and then outcomes): 1 for each outcome of a letter's measurement, or else for the letter."""
    labels = np.arange(count)
    for own in measurements:
        labels[own] = own[0]
    of_outcomes = np.repeat([own[0] for own in measurements], [len(own) + 1 for own in measurements]).astype(int)
    targets = np.append(np.where(np.isin(labels, of_outcomes), -1, labels), of_outcomes)
    return sp.csr_array(selection(labels, count) @ selection(targets, count).T)
