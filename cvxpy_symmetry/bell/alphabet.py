"""The operators that words are made of: d - 1 letters for a measurement with d outcomes.

A letter is sum_a f(a) E_a, for the projectors E_a and a real function f. The functions have mean zero and are
orthonormal, so relabellings act by orthogonal matrices that keep the length of a word, and white noise has the
identity for its moment matrix. With two outcomes the letter is the observable E_0 - E_1. With one outcome there
is no letter, and the observable is the identity.
"""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from cvxpy_symmetry.bell.coefficients import with_identity
from cvxpy_symmetry.bell.events import Events
from cvxpy_symmetry.numerics import words
from cvxpy_symmetry.numerics.sparse import with_data
from cvxpy_symmetry.tolerances import CANCELLATION


def functions(d: int) -> np.ndarray:
    """(d, d): the constant, then the letters, on the outcomes. Sines and cosines keep products to two terms."""
    if d == 4:  # in this basis every relabelling is a signed permutation
        return np.kron(functions(2), functions(2))
    angles = 2 * np.pi * (np.outer(np.arange(1, d + 1) // 2, np.arange(d)) % d) / d
    waves = np.where((np.arange(d) % 2 == 0)[:, None] & (np.arange(d) > 0)[:, None], np.sin(angles), np.cos(angles))
    return snapped(waves / np.sqrt(np.mean(waves**2, axis=1, keepdims=True)))


def snapped(values: np.ndarray) -> np.ndarray:
    """Sums of sines of size about 1, rounded where only rounding error parts them from an integer."""
    return np.where(np.abs(values - np.rint(values)) < CANCELLATION, np.rint(values), values)


def cleaned(matrix: sp.sparray) -> sp.csr_array:
    """With exact zeros and ones where rounding has blurred them."""
    rows = sp.csr_array(matrix)
    return with_data(rows, snapped(rows.data))


def projectors_in_letters(sizes: Sequence[int]) -> sp.csr_array:
    """(events, 1 + letters) for some measurements."""
    return with_identity(sizes, lambda d: functions(d).T / d)


class Alphabet:
    """The letters of a scenario, numbered from 1 by measurement.

    Attributes:
        measurement: That of each letter, and -1 for the identity.
        party: That of each letter, and the number of parties for the identity.
        values: (1 + letters, 1 + events): the letters as sums of projectors.
    """

    def __init__(self, events: Events) -> None:
        self.events = events
        self.measurement = np.r_[-1, np.repeat(np.arange(len(events.sizes)), events.sizes - 1)]
        self.party = np.r_[events.party, len(events.settings)][self.measurement]
        self.values = self.by_measurement(lambda d: functions(d)[1:])

    def by_measurement(self, block: Callable[[int], np.ndarray]) -> sp.csr_array:
        """The substitution that keeps the identity and has this block for a measurement with d outcomes."""
        return cleaned(sp.block_diag([np.ones((1, 1)), *map(block, self.events.sizes)]))

    def moved(self, relabelling: np.ndarray) -> sp.csr_array:
        """The substitution that gives the image of each letter."""
        values = self.values
        images = sp.csr_array((values.data, np.r_[0, 1 + relabelling][values.indices], values.indptr), values.shape)
        return cleaned(images @ values.T @ sp.diags_array(1 / np.r_[self.events.sizes, 1][self.measurement]))

    def times(self, left: np.ndarray, right: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The terms of the products of pairs of letters of one measurement: their pair, letter and coefficient."""
        return words.branches(self._products, left * len(self.measurement) + right)

    def product(self, factors: Sequence[tuple[int, int | None]]) -> tuple[np.ndarray, np.ndarray]:
        """The words and coefficients of a product of projectors (measurement, outcome) and observables (.., None)."""
        terms: dict[tuple[int, ...], float] = {(): 1.0}
        for measurement, outcome in sorted(factors, key=lambda factor: self.events.party[factor[0]]):
            own = np.flatnonzero(self.measurement == measurement).tolist()
            basis, name = functions(d := len(own) + 1), self.events.names[measurement]
            if outcome is None and d > 2:
                raise ValueError(f'{name} has {d} outcomes, so it is no observable. Name a projector, as "{name}=0".')
            factor = basis[-1] if outcome is None else np.eye(d)[outcome]
            earlier, terms = terms, {}
            for word, weight in earlier.items():
                last = own.index(word[-1]) + 1 if word and word[-1] in own else 0
                stem = word[:-1] if last else word
                for letter, value in zip([0, *own], snapped(basis @ (basis[last] * factor) / d), strict=True):
                    longer = (*stem, letter) if letter else stem
                    terms[longer] = terms.get(longer, 0.0) + weight * value
            terms = {word: weight for word, weight in terms.items() if abs(weight) > CANCELLATION} or {(): 0.0}
        return words.stacked([np.array([word], dtype=int) for word in terms]), np.array(list(terms.values()))

    def name(self, word: np.ndarray) -> str:
        """As "A0 B1". A measurement with more than two outcomes has the letters "A0[1]", "A0[2]", ..."""
        names = []
        for letter in word[word > 0]:
            own = np.flatnonzero(self.measurement == self.measurement[letter])
            names.append(self.events.names[self.measurement[letter]] + f"[{letter - own[0] + 1}]" * (len(own) > 1))
        return " ".join(names) or "1"

    @cached_property
    def _products(self) -> sp.csr_array:
        count, parts = len(self.measurement), []
        for measurement, d in enumerate(self.events.sizes):
            basis, own = functions(d), np.flatnonzero(self.measurement == measurement)
            constants = snapped((basis[1:, None] * basis[1:]) @ basis.T / d)
            left, right, result = np.nonzero(constants)
            parts.append((constants[left, right, result], own[left] * count + own[right], np.r_[0, own][result]))
        values, rows, columns = map(np.concatenate, zip(*parts, strict=True))
        return sp.csr_array((values, (rows, columns)), (count**2, count))
