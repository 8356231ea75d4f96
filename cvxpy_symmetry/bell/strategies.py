"""Explicit quantum strategies: from a see-saw, and from a flat moment matrix."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.linalg

from cvxpy_symmetry.arguments import at_least
from cvxpy_symmetry.bell.alphabet import projectors_in_letters
from cvxpy_symmetry.bell.coefficients import Coefficients
from cvxpy_symmetry.bell.events import Events, one_each
from cvxpy_symmetry.bell.rows import BellLevel
from cvxpy_symmetry.bell.seesaw import SeeSaw
from cvxpy_symmetry.nc.flatness import FlatModel
from cvxpy_symmetry.numerics.sampling import complex_gaussians
from cvxpy_symmetry.tolerances import FLAT_MATRIX

DEFAULT_RESTARTS = 64
_MOST_AMPLITUDES = 64


@dataclass(frozen=True, eq=False, repr=False)
class Strategy:
    """A state and measurements, whose `value` is a lower bound on the quantum value.

    Attributes:
        value: That of the inequality, computed from the state and the measurements.
        state: A unit vector. The parties are in the order of `numpy.kron`.
        measurements: `measurements[party][setting][outcome]` is a positive matrix, and those of a setting sum to 1.
        behaviour: The probabilities [a, b, ..., x, y, ...].
    """

    value: float
    state: np.ndarray
    measurements: list[list[list[np.ndarray]]]
    behaviour: np.ndarray

    @property
    def dimensions(self) -> tuple[int, ...]:
        """That of each party."""
        return tuple(len(party[0][0]) for party in self.measurements)

    def __repr__(self) -> str:
        return f"Strategy with the value {self.value:.10g}, in the dimensions {' x '.join(map(str, self.dimensions))}"


def dimensions_of(events: Events, dimension: Any) -> list[int]:
    """From one number for all parties, or one for each."""
    return [
        at_least(1, each, "A dimension") for each in one_each(dimension, len(events.settings), "parties", "dimension")
    ]


def default_dimensions(events: Events) -> list[int]:
    """Qubits, and the next few dimensions in which a sweep stays quick."""
    larger = sorted({3, 4, int(events.sizes.max())} - {1, 2})
    return [2, *(each for each in larger if each ** len(events.settings) <= _MOST_AMPLITUDES)]


def smallest_of_the_best(strategies: Sequence[Strategy], margin: float) -> Strategy:
    """Of those that are within a small part of the margin of the best."""
    least = max(each.value for each in strategies) - margin / 100
    return min((each for each in strategies if each.value >= least), key=lambda each: len(each.state))


def by_see_saw(coefficients: Coefficients, dimension: Any, seed: int, restarts: int) -> Strategy:
    dimensions, rng = dimensions_of(coefficients.events, dimension), np.random.default_rng(at_least(0, seed, "seed"))
    return _best_of(coefficients, SeeSaw.at_random(coefficients, dimensions, at_least(1, restarts, "restarts"), rng))


def from_moments(coefficients: Coefficients, level: BellLevel, matrix: np.ndarray) -> tuple[Strategy, int] | None:
    """A strategy from a moment matrix, and the rank of that. None unless it is flat."""
    flat = FlatModel.of(level.algebra, level.rows, matrix, len(level.alphabet.party))
    if not flat:
        return None
    parties = []
    for party, outcomes in enumerate(level.events.outcomes):
        letters = flat.letters[np.append(0, np.flatnonzero(level.alphabet.party == party))]
        parties.append(np.vstack([letters[:1], np.tensordot(projectors_in_letters(outcomes).toarray(), letters, 1)]))
    local = [each[None] for each in _in_one_component(parties)]
    return _best_of(coefficients, SeeSaw(coefficients.centred, level.events.outcomes, local)), len(flat.vector)


def _in_one_component(parties: Sequence[np.ndarray]) -> list[np.ndarray]:
    """Each party's operators on its own space, in one of the strategies that commuting operators are a mixture of.

    A common eigenvector of one generic element from each party's algebra is a product vector in one irreducible
    component. What a party's operators generate from it is that party's space.
    """
    rng, generic = np.random.default_rng(0), []
    for own in parties:
        first, second, third = np.tensordot(complex_gaussians(rng, (3, len(own))), own, 1)
        generic.append((product := first @ second @ third) + product.conj().T)
    start = np.linalg.eigh(sum(generic))[1][:, -1:]
    local = []
    for own in parties:
        basis, size = start, 0
        while size < basis.shape[1]:
            size, basis = basis.shape[1], scipy.linalg.orth(np.hstack(own @ basis), FLAT_MATRIX**0.5)
        local.append(basis.conj().T @ own @ basis)
    return local


def _best_of(coefficients: Coefficients, see_saw: SeeSaw) -> Strategy:
    (state, operators), events = see_saw.best(), coefficients.events
    # Each party in turn is traced out of the density matrix against each of its effects.
    table = np.outer(state, state.conj())[None]
    for own in operators:
        d, rest = own.shape[-1], table.shape[-1] // own.shape[-1]
        table = np.einsum("kiajb,eji->keab", table.reshape(-1, d, rest, d, rest), own[1:]).reshape(-1, rest, rest)
    behaviour = np.zeros(events.probability_shape)
    behaviour[events.places()] = table.real.reshape([sum(own) for own in events.outcomes]).clip(0, 1)
    measurements = [
        [list(effects) for effects in np.split(own[1:], np.cumsum(outcomes)[:-1])]
        for own, outcomes in zip(operators, events.outcomes, strict=True)
    ]
    return Strategy(float(np.sum(coefficients.probabilities() * behaviour)), state, measurements, behaviour)
