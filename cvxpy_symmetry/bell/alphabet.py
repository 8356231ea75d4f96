"""A scenario's operators, as an algebra of `nc`: d - 1 letters of mean zero for a measurement with d outcomes.

With one outcome there is no such letter, and the observable is the identity.
"""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from cvxpy_symmetry.bell.coefficients import Coefficients, along, with_identity
from cvxpy_symmetry.bell.events import Events
from cvxpy_symmetry.nc.algebra.commutation import Commutation
from cvxpy_symmetry.nc.algebra.operator_algebra import OperatorAlgebra
from cvxpy_symmetry.nc.algebra.outcomes import functions, rules_of
from cvxpy_symmetry.nc.algebra.sums import Sum, Sums
from cvxpy_symmetry.nc.symmetry.automorphism import Automorphism
from cvxpy_symmetry.nc.symmetry.frame import Frame
from cvxpy_symmetry.numerics import words
from cvxpy_symmetry.tolerances import ROUNDING


def projectors_in_letters(sizes: Sequence[int]) -> sp.csr_array:
    """The projectors of measurements with these numbers of outcomes, as a matrix (events, 1 + letters)."""
    return with_identity(sizes, lambda d: functions(d).T / d)


class Alphabet:
    """The letters of a scenario, numbered from 1 by measurement.

    Attributes:
        measurement: That of each letter, and -1 for the identity.
        party: That of each letter, and the number of parties for the identity.
        algebra: It ends in one more letter for each measurement with one outcome. That occurs in no word, and only
            lets the search relabel such measurements.
    """

    def __init__(self, events: Events) -> None:
        self.events = events
        self.measurement = np.r_[-1, np.repeat(np.arange(len(events.sizes)), events.sizes - 1)]
        self.party = np.r_[events.party, len(events.settings)][self.measurement]

        party = np.append(self.party, events.party[events.sizes == 1])
        letters, swaps = np.arange(len(party)), 1.0 * (party[:, None] != party)
        swaps[0, 0] = 1
        measurements = [np.flatnonzero(self.measurement == each) for each in np.flatnonzero(events.sizes > 1)]
        rules: dict[tuple[int, int], Sum] = {(a, a): {(a,): 1} for a in range(len(self.party), len(party))}
        for own in measurements:
            rules |= rules_of(own.tolist())
        self.algebra = OperatorAlgebra(letters, np.sign(letters), Commutation(swaps), rules, measurements)
        self.frame = Frame(self.algebra, has_all_outcomes=True)

    def by_measurement(self, block: Callable[[int], np.ndarray]) -> sp.csr_array:
        """The substitution that keeps the identity and has this block for a measurement with d outcomes."""
        return sp.csr_array(sp.block_diag([sp.eye_array(1), *(sp.csr_array(block(d)) for d in self.events.sizes)]))

    def product(self, factors: Sequence[tuple[int, int | None]]) -> Sums:
        """The product of some projectors (measurement, outcome) and observables (measurement, None)."""
        result = Sums.of([{(): 1}])
        for measurement, outcome in factors:
            terms = [(), *((letter,) for letter in np.flatnonzero(self.measurement == measurement).tolist())]
            d, name = len(terms), self.events.names[measurement]
            if outcome is None and d > 2:
                raise ValueError(f'{name} has {d} outcomes, so it is no observable. Name a projector, as "{name}=0".')
            weights = np.eye(d)[-1] if outcome is None else functions(d)[:, outcome] / d
            result = self.algebra.table(result, Sums.of([dict(zip(terms, weights, strict=True))]))
        return result

    def bell_operator(self, coefficients: Coefficients) -> Sums:
        """The inequality as a polynomial in the letters, without terms that are only the table's rounding error."""
        in_letters = (sp.block_diag([[[1.0]], projectors_in_letters(sizes)[:, 1:].T]) for sizes in self.events.outcomes)
        table = along(coefficients.centred, in_letters)
        sizes = np.abs(table.ravel()[1:])
        kept = np.r_[0, 1 + np.flatnonzero(sizes > ROUNDING * sizes.max(initial=0))]
        return Sums(sp.csr_array(table.ravel()[None, kept]), words.of_table(table.shape, kept)).pruned()

    def automorphism(self, relabelling: np.ndarray) -> Automorphism:
        """The map on the letters that a permutation of the events gives."""
        images = np.arange(len(self.frame.letter))
        images[self._points] = self._points[relabelling]
        return Automorphism(self.frame.on_letters(images, np.ones(len(images))), np.zeros(1, dtype=int))

    def relabelling(self, images: np.ndarray) -> np.ndarray:
        """The permutation of the events that a permutation of the frame's points gives."""
        order = np.argsort(self._points)
        return order[np.searchsorted(self._points[order], images[self._points])]

    def name(self, word: np.ndarray) -> str:
        """As "A0 B1". A measurement with more than two outcomes has the letters "A0[1]", "A0[2]", ..."""
        names = []
        for letter in word[word > 0]:
            own = np.flatnonzero(self.measurement == self.measurement[letter])
            name = self.events.names[self.measurement[letter]]
            names.append(f"{name}[{letter - own[0] + 1}]" if len(own) > 1 else name)
        return " ".join(names) or "1"

    @cached_property
    def _points(self) -> np.ndarray:
        """The point of each event in the frame."""
        is_certain, count = self.events.sizes[self.events.measurement] == 1, len(self.algebra.adjoint)
        points = np.empty(len(is_certain), dtype=int)
        points[is_certain] = np.arange(len(self.measurement), count)
        points[~is_certain] = np.arange(count, len(self.frame.letter))
        return points
