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
from cvxpy_symmetry.tolerances import CANCELLATION, EPSILON, INVARIANCE, ZERO_PROBABILITY

_MOST_TERMS = 1000  # of a polynomial that is squared to see whether it is a projector


def candidates(moments: Moments, is_constrained: np.ndarray, observed: Sums) -> Sums:
    """The polynomials v in the span of the rows for which the constraints might force <v^dagger v> to zero.

    `is_constrained` marks the unknowns that occur in the constraints. With known matrices, the rows span each word
    times any matrix. No list has all the projectors of such a party, so they are taken from the `observed` polynomials.
    """
    algebra, own = moments.algebra, _sums_of_rows(moments, moments.rows, moments.matrix, is_constrained)
    if not algebra.has_matrix_units:
        return own
    plain = words.distinct(words.part_of(moments.rows, algebra.degree > 0))[0]
    matrix = moments.localising_matrix(plain, Sums.of([{(): 1}]))
    is_beyond = words.find(words.part_of(observed.words, algebra.degree > 0), plain) < 0
    typed = observed[(touching(observed.coefficients, is_beyond) == 0) & (observed.term_counts <= _MOST_TERMS)]
    each = np.arange(len(typed))
    projectors = typed[(algebra.multiply(typed, typed, each, each) - typed).sizes <= INVARIANCE * typed.sizes]
    complements = Sums.of([{(): 1}] * len(projectors)) - projectors
    return Sums.stacked([own, _sums_of_rows(moments, plain, matrix, is_constrained), projectors, complements])


def _sums_of_rows(moments: Moments, terms: np.ndarray, matrix: sp.csr_array, is_constrained: np.ndarray) -> Sums:
    """The candidates from some words and their moment matrix: words, sums u + q v, and products of projectors."""
    side = len(terms)
    is_variable = np.arange(moments.count) > 0  # unknown 0 is <1>
    counts = np.diff(matrix.indptr).reshape(side, side)
    # The entries whose unknowns are all constrained, and those of which some are.
    is_known = (touching(matrix, is_variable & ~is_constrained) == 0).reshape(side, side)
    is_involved = (touching(matrix, is_variable & is_constrained) > 0).reshape(side, side)
    rows = Sums.of_words(terms)

    singles = np.flatnonzero(is_known.diagonal())
    both_known = np.outer(is_known.diagonal(), is_known.diagonal())
    first, second = np.nonzero(np.triu(is_involved & (counts <= 2), 1) & both_known)
    phases = (1, -1, 1j, -1j) if np.iscomplexobj(matrix.data) else (1, -1)
    pairs = [selection(first, side) + phase * selection(second, side) for phase in phases]
    sums = rows.combined(sp.vstack([selection(singles, side), *pairs], format="csr"))
    events = _events(moments, terms[is_involved[0]])
    return Sums.stacked([sums, events[events.lie_in(terms)]])


def vanishing(squares: sp.csr_array, equalities: sp.csr_array, inequalities: sp.csr_array) -> np.ndarray:
    """Which of some nonnegative functions are zero wherever the equalities are 0 and the inequalities at least 0."""
    return cancelling_weights(squares, equalities, inequalities)[: squares.shape[0]] > 0


def cancelling_weights(squares: sp.csr_array, equalities: sp.csr_array, inequalities: sp.csr_array) -> np.ndarray:
    """Weights of the functions, the inequalities and the equalities that prove it: with these, they sum to zero.

    Those of the functions are t + s with 0 <= t <= 1 and s >= 0, and the largest sum of the t finds all at once.
    """
    count = squares.shape[0]
    terms = sp.vstack([squares, squares, inequalities, equalities], format="csr")
    columns = filled_rows(sp.csr_array(scaled(terms, units := reciprocal(row_norms(terms))).T))
    limits = [(0, 1), (0, np.inf), (-np.inf, np.inf)]
    bounds = np.repeat(limits, [count, count + inequalities.shape[0], equalities.shape[0]], axis=0)
    costs = -1.0 * (np.arange(len(bounds)) < count)
    weights = linprog(costs, A_eq=columns, b_eq=np.zeros(columns.shape[0]), bounds=bounds).x
    if weights is None:
        return np.zeros(len(bounds) - count)
    # The solver may take a probability of 1e-9 for zero, and that would move the value by its square root. Weights
    # within their bounds prove only that each function times its own weight is at most the residual.
    weights = weights.clip(*bounds.T)
    residual, largest = np.abs(columns @ weights).max(initial=0), np.abs(weights).max(initial=0)
    own = weights[:count] + weights[count : 2 * count]
    is_exact = residual <= CANCELLATION * largest
    vanishes = is_exact & (weights[:count] > 1 / 2) & (residual + EPSILON * largest <= ZERO_PROBABILITY * own)
    return np.append(own * vanishes, weights[2 * count :]) * units[count:]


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
