"""The see-saw: improve the state and each party's measurements in turn, for many starts at once.

A party's operators are an array (starts, 1 + events, d, d): the identity, and then the effect of each event. Every step
raises the value, and none needs a solver.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from cvxpy_symmetry.bell.coefficients import Coefficients
from cvxpy_symmetry.memory import require_memory
from cvxpy_symmetry.numerics.sampling import complex_gaussians, random_unitaries
from cvxpy_symmetry.numerics.sparse import reciprocal
from cvxpy_symmetry.tolerances import ROUNDING

# Sweeps, and the number of starts that go on after them.
_ROUNDS = (150, 16), (500, 4), (5000, 1)
_WARM_UP = 20  # sweeps before the state of every second start may leave the maximally entangled one
_SOFT_SWEEPS = 60  # in which the effects of half the starts keep their full rank, so that these can reach any POVM


@dataclass(eq=False)
class SeeSaw:
    """Strategies for one inequality, whose table is over the identity and the events of each party."""

    table: np.ndarray
    outcomes: Sequence[Sequence[int]]
    operators: list[np.ndarray]

    @classmethod
    def at_random(
        cls, coefficients: Coefficients, dimensions: Sequence[int], count: int, rng: np.random.Generator
    ) -> "SeeSaw":
        outcomes, size = coefficients.events.outcomes, math.prod(dimensions)
        largest = math.prod(max(d**2, 1 + sum(own)) for d, own in zip(dimensions, outcomes, strict=True))
        require_memory(
            100 * count * largest, f"A see-saw in the dimension {size:,}", "Use fewer restarts, or a lower dimension."
        )
        operators = [
            np.concatenate(
                [np.tile(np.eye(d), (count, 1, 1, 1)), *(_random_effects(rng, count, k, d) for k in own)], axis=1
            )
            for d, own in zip(dimensions, outcomes, strict=True)
        ]
        result = cls(coefficients.centred, outcomes, operators)
        result._warm_up()
        return result

    def best(self) -> tuple[np.ndarray, list[np.ndarray]]:
        """The state and the operators of the best strategy, once it has stopped improving."""
        for sweeps, kept in _ROUNDS:
            order = np.argsort(-self._converge(sweeps), kind="stable")[:kept]
            self.operators = [each[order] for each in self.operators]
        for party, own in enumerate(self.operators):
            for events in self._measurements(party):
                own[:, events] = _completed(_power(own[:, events], 1))
        return self._best_states()[1][0], [each[0] for each in self.operators]

    @property
    def _dimensions(self) -> list[int]:
        return [each.shape[-1] for each in self.operators]

    def _warm_up(self) -> None:
        """Left to itself, a random start often falls at once to a product state and a local strategy."""
        count, dimensions = len(self.operators[0]), self._dimensions
        entangled = np.zeros(dimensions)
        entangled[(np.arange(min(dimensions)),) * len(dimensions)] = min(dimensions) ** -0.5
        is_held, is_soft = np.arange(count) % 2 == 0, _is_soft(count)
        for sweep in range(_SOFT_SWEEPS if max(map(max, self.outcomes)) > 2 else _WARM_UP):
            states = self._best_states()[1]
            states[is_held & (sweep < _WARM_UP)] = entangled.ravel()
            self._improve_measurements(states, ~is_soft)

    def _converge(self, sweeps: int) -> np.ndarray:
        """The values. Starts that have stopped improving are set aside."""
        values, active = np.full(len(self.operators[0]), -np.inf), np.arange(len(self.operators[0]))
        least_gain = ROUNDING * np.abs(self.table).max()
        for _ in range(sweeps):
            part = SeeSaw(self.table, self.outcomes, [each[active] for each in self.operators])
            reached, states = part._best_states()
            part._improve_measurements(states, slice(None))
            for whole, own in zip(self.operators, part.operators, strict=True):
                whole[active] = own
            has_gained, values[active] = reached > values[active] + least_gain, reached
            if not len(active := active[has_gained]):
                break
        return values

    def _best_states(self) -> tuple[np.ndarray, np.ndarray]:
        """The largest eigenvalue of each Bell operator, and its vector."""
        first, others = self.operators[0], self._others(0)
        count, size = len(first), math.prod(self._dimensions)
        products = first.reshape(count, first.shape[1], -1).swapaxes(1, 2) @ others.reshape(count, first.shape[1], -1)
        products = products.reshape(count, *first.shape[2:], *others.shape[2:]).swapaxes(2, 3)
        values, vectors = np.linalg.eigh(products.reshape(count, size, size))
        return values[:, -1], vectors[:, :, -1]

    def _improve_measurements(self, states: np.ndarray, sharpened: np.ndarray | slice) -> None:
        for party, own in enumerate(self.operators):
            # With the state as a matrix S, with rows for this party, the value is sum_e trace(E_e S B_e^T S^dagger).
            matrices = np.moveaxis(states.reshape(-1, *self._dimensions), 1 + party, 1).reshape(
                len(own), 1, own.shape[-1], -1
            )
            gains = matrices @ self._others(party).swapaxes(2, 3) @ _adjoint(matrices)
            sizes = np.array(self.outcomes[party])
            firsts = (1 + np.cumsum(sizes) - sizes)[sizes == 2]
            own[:, firsts] = _positive_projector(gains[:, firsts] - gains[:, firsts + 1])
            own[:, firsts + 1] = own[:, :1] - own[:, firsts]
            for events in (each for each in self._measurements(party) if each.stop - each.start > 2):
                own[:, events] = _reweighted(own[:, events], gains[:, events])
                own[sharpened, events] = _shared_in_pairs(own[sharpened, events], gains[sharpened, events])

    def _others(self, party: int) -> np.ndarray:
        """(starts, 1 + events, side, side): the other parties' operator B_e that each of this party's multiplies."""
        count = len(self.operators[0])
        result = np.moveaxis(self.table, party, -1).reshape(1, -1, 1, 1)
        for own in (each for other, each in enumerate(self.operators) if other != party):
            (_, events, d, _), side = own.shape, result.shape[-1]
            summed = result.reshape(len(result), events, -1).swapaxes(1, 2) @ own.reshape(count, events, d * d)
            result = summed.reshape(count, -1, side, side, d, d).swapaxes(3, 4).reshape(count, -1, side * d, side * d)
        return np.broadcast_to(result, (count, *result.shape[1:]))

    def _measurements(self, party: int) -> list[slice]:
        ends = np.cumsum([1, *self.outcomes[party]]).tolist()
        return list(map(slice, ends, ends[1:]))


def _is_soft(count: int) -> np.ndarray:
    return np.arange(count) % 4 >= 2


def _random_effects(rng: np.random.Generator, count: int, outcomes: int, d: int) -> np.ndarray:
    """Projectors of nearly equal ranks. With more than two outcomes, the soft starts are blurred."""
    bases, orders = random_unitaries(rng, count, d), rng.permuted(np.tile(np.arange(outcomes), (count, 1)), axis=1)
    has_outcome = orders[:, None, np.arange(d) % outcomes] == np.arange(outcomes)[:, None]
    effects = bases[:, None] * has_outcome[:, :, None] @ _adjoint(bases[:, None])
    blur = complex_gaussians(rng, effects.shape) * (_is_soft(count) * (outcomes > 2))[:, None, None, None]
    return _completed(effects + blur @ _adjoint(blur) / d)


def _reweighted(effects: np.ndarray, gains: np.ndarray) -> np.ndarray:
    """The step E_a -> G_a E_a G_a of Jezek, Rehacek and Fiurasek (quant-ph/0201109).

    The gains are shifted to have eigenvalues from 1 to 2, so that the sum of the new effects is far from singular.
    """
    spectra, vectors = np.linalg.eigh(gains)
    spectra -= spectra.min(axis=(1, 2), keepdims=True)
    spectra *= reciprocal(spectra.max(axis=(1, 2), keepdims=True))
    positive = vectors * (1 + spectra[:, :, None]) @ _adjoint(vectors)
    return _completed(positive @ _power(effects, 1) @ positive)  # or a negative rounding error would grow


def _shared_in_pairs(effects: np.ndarray, gains: np.ndarray) -> np.ndarray:
    """Each pair of outcomes in turn shares its sum N in the best way: one gets sqrt(N) P sqrt(N), for a projector P."""
    for a, b in combinations(range(effects.shape[1]), 2):
        root = _power(total := effects[:, a] + effects[:, b], 1 / 2)
        effects[:, a] = root @ _positive_projector(root @ (gains[:, a] - gains[:, b]) @ root) @ root
        effects[:, b] = total - effects[:, a]
    return effects


def _completed(effects: np.ndarray) -> np.ndarray:
    """Positive operators (starts, outcomes, d, d), scaled to sum to the identity."""
    scale = _power(effects.sum(axis=1, keepdims=True), -1 / 2)
    return scale @ effects @ scale


def _positive_projector(matrices: np.ndarray) -> np.ndarray:
    values, vectors = np.linalg.eigh(matrices)
    return vectors * (values > 0)[..., None, :] @ _adjoint(vectors)


def _power(matrices: np.ndarray, exponent: float) -> np.ndarray:
    """Of the positive parts."""
    values, vectors = np.linalg.eigh(matrices)
    return vectors * (values.clip(min=0) ** exponent)[..., None, :] @ _adjoint(vectors)


def _adjoint(matrices: np.ndarray) -> np.ndarray:
    return matrices.conj().swapaxes(-1, -2)
