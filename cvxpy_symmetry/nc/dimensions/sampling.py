"""The moment matrices of random strategies with given dimensions and ranks."""

import math
from collections.abc import Sequence

import numpy as np

from cvxpy_symmetry.memory import require_memory
from cvxpy_symmetry.nc.dimensions.parties import Operator, Parties
from cvxpy_symmetry.nc.model import Model
from cvxpy_symmetry.nc.states import State
from cvxpy_symmetry.numerics.sampling import complex_gaussians, random_unitaries

_PAULIS = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
_BYTES_PER_AMPLITUDE = 64


class StrategySampler:
    """Draws strategies for one choice of ranks. Each is given by the vectors u psi, for the rows u and each state."""

    def __init__(self, model: Model, parties: Parties, choice: np.ndarray, rng: np.random.Generator) -> None:
        self._model, self._parties, self._ranks, self._rng = model, parties, parties.ranks_of(choice), rng
        self._size = math.prod(parties.dimensions)
        amplitudes = sum(self._size ** (1 + state.tracial) for state in model.states)
        self.bytes_each = _BYTES_PER_AMPLITUDE * len(model.presentation.rows) * amplitudes
        remedy = "Give every party a dimension, or use fewer parties."
        require_memory(self.bytes_each, f"Sampling in the dimension {self._size:,} of all parties", remedy)

    def vectors(self, count: int) -> list[np.ndarray]:
        """For each state, (count, rows, amplitudes). All states of one strategy share its operators."""
        letters = self._letters(count)
        return [self._applied(letters, self._state(state, count)) for state in self._model.states]

    def _state(self, state: State, count: int) -> np.ndarray:
        """The normalised trace is the mean in a maximally entangled state with a copy."""
        vectors = (
            np.tile(np.eye(self._size).ravel(), (count, 1)) if state.tracial else self._gaussians(count, self._size)
        )
        lengths = 1.0 if state.normalised else self._rng.uniform(0.5, 1.5, (count, 1))
        return vectors * lengths / np.linalg.norm(vectors, axis=1, keepdims=True)

    def _applied(self, letters: dict[int, tuple[int, np.ndarray]], states: np.ndarray) -> np.ndarray:
        rows, dimensions = self._model.presentation.rows, self._parties.dimensions
        vectors = np.repeat(states[:, None].astype(complex), len(rows), axis=1)
        for column in rows.T[::-1]:
            for letter in np.unique(column[column > 0]).tolist():
                (party, matrices), own = letters[letter], np.flatnonzero(column == letter)
                by_party = vectors[:, own].reshape(
                    len(states), len(own) * math.prod(dimensions[:party]), dimensions[party], -1
                )
                vectors[:, own] = (matrices[:, None] @ by_party).reshape(len(states), len(own), -1)
        return vectors

    def _letters(self, count: int) -> dict[int, tuple[int, np.ndarray]]:
        """The party and the matrices (count, side, side) of each of the relaxation's letters."""
        change, found = self._model.presentation.in_typed_letters, dict[int, tuple[int, np.ndarray]]()
        for operator in self._parties.operators:
            typed, numbers = self._matrices(operator, count), operator.numbers
            identity = np.broadcast_to(np.eye(typed.shape[-1]), (1, *typed.shape[1:]))
            own = np.tensordot(change[np.ix_(numbers, np.append(0, numbers))], np.vstack([identity, typed]), 1)
            found |= {number: (operator.party, each) for number, each in zip(numbers.tolist(), own, strict=True)}
        return found

    def _matrices(self, operator: Operator, count: int) -> np.ndarray:
        """(letters, count, side, side), for the user's letters of one operator."""
        side = self._parties.dimensions[operator.party]
        if operator.kind in ("pauli", "matrix"):
            known = _PAULIS if operator.kind == "pauli" else np.eye(side**2)[:-1].reshape(-1, side, side)
            return np.repeat(known[:, None], count, axis=1)
        if operator.outcomes:
            bases = random_unitaries(self._rng, count, side)
            spectra = operator.spectra[1:, self._outcomes_of_vectors(operator, count)]
            return bases * spectra[:, :, None] @ bases.conj().swapaxes(1, 2)
        is_unitary = operator.kind == "unitary"
        first = (
            random_unitaries(self._rng, count, side)
            if is_unitary
            else self._gaussians(count, side, side) / (2 * side) ** 0.5
        )
        adjoint = first.conj().swapaxes(1, 2)
        return np.array([first, adjoint] if len(operator.numbers) == 2 else [(first + adjoint) / 2**0.5])

    def _outcomes_of_vectors(self, operator: Operator, count: int) -> np.ndarray:
        """(count, side): the outcome of each vector of a basis. Without a bound on the party, the ranks vary."""
        steps, ranks = np.arange(operator.outcomes), self._ranks.get(operator)
        certain = np.repeat(steps, self._parties.least_rank(operator.party) if ranks is None else ranks)
        others = self._rng.choice(steps, (count, self._parties.dimensions[operator.party] - len(certain)))
        return np.hstack([np.tile(certain, (count, 1)), others])

    def _gaussians(self, *shape: int) -> np.ndarray:
        return complex_gaussians(self._rng, shape)


def moment_matrices(vectors: Sequence[np.ndarray]) -> list[np.ndarray]:
    """For each state, (count, rows, rows)."""
    return [each.conj() @ each.swapaxes(1, 2) for each in vectors]
