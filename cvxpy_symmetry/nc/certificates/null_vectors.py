"""The part of a proof that rests on zero probabilities.

If the constraints force <v^dagger v> to zero, the relaxation uses v psi = 0, and so terms a v with any a. A certificate
has the square of s v + a^dagger / (2 s) in their place, which is s^2 v^dagger v + a v + a a^dagger / (4 s^2). The
constraints cancel the first term, up to its rounding error, and the last is lost. At the best s the two losses agree.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from cvxpy_symmetry.conic.program import Kind
from cvxpy_symmetry.nc.algebra.sums import Sums
from cvxpy_symmetry.nc.certificates.identities import Identities, cancelling, of_a_trace
from cvxpy_symmetry.nc.certificates.problem import ExactProblem
from cvxpy_symmetry.nc.moments.builder import Moments
from cvxpy_symmetry.nc.moments.zero_probabilities import cancelling_weights
from cvxpy_symmetry.numerics.sparse import selection
from cvxpy_symmetry.tolerances import ROUNDING


@dataclass(frozen=True, eq=False)
class NullVectorProof:
    """What is added to a proof.

    Attributes:
        squares: For each v: its state, the polynomials v and a^dagger, and their coefficients as a column.
        multipliers: Of the rows.
        identities: With their states: the commutators by which a trace takes part in the cancelling.
    """

    squares: list[tuple[int, Sums, np.ndarray]]
    multipliers: np.ndarray
    identities: list[tuple[int, Identities]]

    @classmethod
    def of(cls, problem: ExactProblem, vectors: Sequence[Sums], terms: Mapping[int, Identities]) -> "NullVectorProof":
        """From each state's v, and the terms a v that the proof needs in some states."""
        if not any(len(each.left) for each in terms.values()):
            return cls([], np.zeros(problem.rows.shape[0]), [])
        model, algebra = problem.model, problem.model.presentation.algebra
        each = [np.arange(len(own)) for own in vectors]
        squared = [algebra.multiply(algebra.adjoints(own), own, k, k) for own, k in zip(vectors, each, strict=True)]
        weights, multipliers = _cancelling_weights(problem, squared)
        size = max(np.abs(each.left.coefficients).sum(axis=1).max(initial=0) for each in terms.values())
        scale = size / np.sqrt(ROUNDING) / max(own.max(initial=ROUNDING) for own in weights)

        squares, identities = [], []
        for state, own in enumerate(vectors):
            for number in np.flatnonzero(weights[state]):
                left = terms[state].left[terms[state].numbers == number] if state in terms else Sums.none()
                root = np.sqrt(scale * weights[state][number])
                both = Sums.stacked([own[np.array([number])], algebra.adjoints(left)])
                squares.append((state, both, np.array([[root], [1 / (2 * root)]])[: len(both)]))
            if model.states[state].tracial:
                factors = -scale * np.append(weights[state], (multipliers @ problem.rows)[problem.columns_of(state)])
                rest = Sums.stacked([squared[state], model.observed[state]]).combined(sp.csr_array([factors]))
                commutators = cancelling(algebra, rest, list(of_a_trace(algebra, rest.words)), is_normalised=True)
                identities += [(state, each) for each in commutators]
        return cls(squares, scale * multipliers, identities)


def _cancelling_weights(problem: ExactProblem, squared: Sequence[Sums]) -> tuple[list[np.ndarray], np.ndarray]:
    """Those of each state's <v^dagger v>, and multipliers of the linear rows, with which they sum to zero."""
    model, width = problem.model, problem.rows.shape[1]
    algebra, identity = model.presentation.algebra, model.presentation.rows[:1]
    sums = [Sums.stacked(pair) for pair in zip(model.observed, squared, strict=True)]
    moments = [
        Moments(algebra, identity, is_real=False, is_tracial=state.tracial, further=own)
        for state, own in zip(model.states, sums, strict=True)
    ]
    # The columns of the problem are followed by the unknowns of each state. A normalised <1> is the constant.
    starts = np.cumsum([width, *(each.count for each in moments)])
    means, squares = [], []
    for state, (each, own) in enumerate(zip(moments, sums, strict=True)):
        columns = starts[state] + np.arange(each.count)
        columns[0] *= not model.states[state].normalised
        functions = each.of(own).real @ selection(columns, starts[-1])
        means.append(functions[: len(model.observed[state])])
        squares.append(functions[len(model.observed[state]) :])
    kept = sp.eye_array(width, starts[-1], format="csr")
    rows = problem.rows @ sp.vstack([kept[:1], *means, kept[problem.first_variable :]], format="csr")
    equal, unequal = problem.rows_of(Kind.ZERO), problem.rows_of(Kind.NONNEGATIVE)
    found = cancelling_weights(sp.vstack(squares, format="csr"), rows[equal], rows[unequal])
    *weights, linear = np.split(found, np.cumsum(list(map(len, squared))))
    return weights, np.bincount(np.append(unequal, equal), linear, rows.shape[0])
