"""An inequality as a problem in the operators of `nc`: for a given dimension, and for entropies."""

import itertools
import math
import numbers
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import cvxpy as cp
import numpy as np

from cvxpy_symmetry import nc
from cvxpy_symmetry.bell.coefficients import Coefficients
from cvxpy_symmetry.bell.events import PARTIES
from cvxpy_symmetry.bell.rows import BellLevel


class BellOperators:
    """The measurements of a scenario, a state, and the Bell operator with its exact coefficients, in some unit.

    Attributes:
        measurements: `measurements[party][setting][outcome]`.
    """

    def __init__(self, coefficients: Coefficients, unit: float) -> None:
        self._events, self._unit, self.state = coefficients.events, Fraction(unit), nc.State()
        self.measurements = [nc.measurements(*each) for each in zip(PARTIES, self._events.outcomes, strict=False)]
        one = nc.Polynomial({(): 1})
        axes = [[one, *(each for own in party for each in own[:-1])] for party in self.measurements]
        terms = zip(coefficients.fractions(), itertools.product(*axes), strict=True)
        self.operator = sum(
            (math.prod(factors, start=one * (weight / self._unit)) for weight, factors in terms if weight), 0 * one
        )

    def within(
        self, dimensions: Sequence[int], level: BellLevel, relabellings: Any, nonnegative: bool
    ) -> nc.OperatorRelaxation:
        """The relaxation for these dimensions. `relabellings` is "auto" or a list."""
        letters = [each for party in self.measurements for own in party for each in own[:-1]]
        rows = [math.prod(letters[letter - 1] for letter in row if letter) for row in level.rows[1:].tolist()]
        events = [each for party in self.measurements for own in party for each in own]
        if not isinstance(relabellings, str):
            relabellings = [
                {own: events[image] for own, image in zip(events, each, strict=True) if own != 1}
                for each in relabellings
            ]
        joint = itertools.product(*([each for own in party for each in own] for party in self.measurements))
        constraints = [self.state(list(map(math.prod, joint))) >= 0] if nonnegative else []
        parties = zip(PARTIES, dimensions, self._events.outcomes, strict=False)
        return nc.relax(
            cp.Maximize(self.state(self.operator)),
            constraints,
            level=rows,
            symmetry=relabellings,
            dimension={name: dimension for name, dimension, outcomes in parties if max(outcomes) > 1},
        )

    def entropy_problem(self, value: Any, party: Any, setting: Any, level: Any) -> tuple[tuple[Any, ...], Any]:
        """The first arguments of `nc.entropy`, and the level."""
        names = PARTIES[: len(self.measurements)]
        number = names.find(party) if isinstance(party, str) and len(party) == 1 else party
        if not isinstance(number, int | np.integer) or not 0 <= number < len(names):
            raise ValueError(f"party is one of {', '.join(names)}, or its number from 0, not {party!r}.")
        if not isinstance(setting, int | np.integer) or not 0 <= setting < len(self.measurements[number]):
            raise ValueError(f"setting is a number from 0 to {len(self.measurements[number]) - 1}, not {setting!r}.")
        if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
            raise ValueError(f"The value of the inequality is one finite number, not {value!r}.")
        exact = Fraction(value) if isinstance(value, numbers.Rational) else Fraction(float(value))
        observed = self.state(self.operator - exact / self._unit) >= 0
        active = "".join(name for name, outcomes in zip(names, self._events.outcomes, strict=True) if max(outcomes) > 1)
        return (self.state, self.measurements[number][setting], [observed]), f"2+{active}Z" if level is None else level
