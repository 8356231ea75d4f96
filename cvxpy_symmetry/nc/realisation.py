"""Operators and states that attain the bound of a relaxation."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import scipy.linalg

from cvxpy_symmetry.nc.algebra.sums import Sums
from cvxpy_symmetry.nc.flatness import FlatModel
from cvxpy_symmetry.nc.model import Model
from cvxpy_symmetry.nc.moments.builder import entries
from cvxpy_symmetry.nc.polynomials.polynomial import terms_of
from cvxpy_symmetry.nc.states import State
from cvxpy_symmetry.tolerances import FIRST_ORDER_TARGET, FLAT_MATRIX, RANK_GAP


class Realisation:
    """Matrices and vectors with the moments of a solution. Index it by a polynomial or a state.

    Attributes:
        dimension: The side of the matrices. It is the rank of the moment matrix, summed over the states.
        error: The largest relative amount by which they miss a rule, a constraint on operators or a moment.
    """

    def __init__(self, model: Model, parts: dict[State, FlatModel], error: float) -> None:
        self._model, self._parts, self.error = model, parts, error
        self.dimension = sum(len(part.vector) for part in parts.values())

    def __getitem__(self, key: Any) -> np.ndarray:
        if not isinstance(key, State):
            sums = self._model.presentation.sums([terms_of(key, "A realisation")])
            return scipy.linalg.block_diag(*(part.matrices(sums)[0] for part in self._parts.values()))
        if key not in self._model.states:
            raise ValueError("This state does not occur in the relaxation.")
        return np.concatenate([part.vector * (state is key) for state, part in self._parts.items()])

    def __repr__(self) -> str:
        return f"Realisation in dimension {self.dimension}, with an error of {self.error:.0e}"


def realised(model: Model, means: Callable[[int, Sums], np.ndarray]) -> Realisation | None:
    """From the means in each state, if every moment matrix is flat. The states get a direct summand each."""
    presentation, parts, errors = model.presentation, {}, []
    algebra = presentation.algebra
    rows = presentation.rows_for(algebra.letters)  # with every matrix unit, so that these map rows to rows
    products = entries(algebra, rows, rows, tuple(np.indices((len(rows),) * 2).reshape(2, -1)))
    matrices = [means(state, products).reshape(len(rows), -1) for state in range(len(model.states))]
    for number, (state, matrix) in enumerate(zip(model.states, matrices, strict=True)):
        if np.abs(matrix).max() <= RANK_GAP**1.5 * max(np.abs(each).max() for each in matrices):
            continue  # a state that is zero
        if not (part := FlatModel.of(algebra, rows, matrix, len(algebra.adjoint))):
            return None
        parts[state] = part
        if not _has_the_means(part, model.observed[number], means(number, model.observed[number]).real):
            return None
        errors += [part.error, *_missed_constraints(model, number, part)]
    return Realisation(model, parts, max(errors)) if max(errors, default=np.inf) <= FLAT_MATRIX else None


def _has_the_means(part: FlatModel, observed: Sums, means: np.ndarray) -> bool:
    """In small units, an eigenvalue that was taken for zero may be all that the problem is about."""
    realised_means = (part.matrices(observed) @ part.vector @ part.vector.conj()).real
    allowed = FLAT_MATRIX / 10 * np.abs(means).max(initial=0) + FIRST_ORDER_TARGET * observed.sizes
    return bool((np.abs(realised_means - means) <= allowed).all())


def _missed_constraints(model: Model, state: int, part: FlatModel) -> Sequence[float]:
    """Their coefficients have norm 1."""
    positives = part.matrices(Sums.stacked(model.positives))
    return [
        float(np.abs(part.matrices(model.zeros)).max(initial=0)),
        float(-np.linalg.eigvalsh(positives).min(initial=0)),
        float(np.abs(part.matrices(model.annihilators[state]) @ part.vector).max(initial=0)),
    ]
