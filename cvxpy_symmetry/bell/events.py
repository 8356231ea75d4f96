"""How the measurements and events of a scenario are numbered and named."""

import re
import string
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from cvxpy_symmetry.arguments import at_least, is_list
from cvxpy_symmetry.numerics.labels import ragged_range

PARTIES = string.ascii_uppercase
_FACTOR = re.compile(r"([A-Z])\s*_?(\d+)(?:\s*=\s*(\d+))?[\s*]*")


class Events:
    """The events of a scenario, one for each outcome of each measurement. The arguments are those of `Scenario`.

    Measurements and events are numbered through all parties: by party, then setting, then outcome.

    Attributes:
        settings: The number of settings of each party.
        outcomes: `outcomes[party][setting]` is the number of outcomes.
        sizes: The number of outcomes of each measurement.
        party: That of each measurement.
        names: That of each measurement, as "B0".
        first_measurement: That of each party, and then the number of measurements.
        first_event: That of each measurement, and then the number of events.
        collins_gisin_shape: For each party the identity, and all outcomes but one of each setting.
        probability_shape: That of a table [a, b, ..., x, y, ...].
    """

    def __init__(self, settings: Sequence[int], outcomes: Any) -> None:
        if not is_list(settings) or not 1 <= len(settings) <= len(PARTIES):
            raise ValueError(f"settings lists the number of settings of 1 to 26 parties, as [2, 2], not {settings!r}.")
        self.settings = tuple(at_least(1, count, "A number of settings") for count in settings)
        self.outcomes = tuple(
            tuple(at_least(1, d, "A number of outcomes") for d in one_each(own, count, f"settings of party {name}"))
            for name, count, own in zip(
                PARTIES, self.settings, one_each(outcomes, len(settings), "parties"), strict=False
            )
        )
        self.sizes = np.concatenate(self.outcomes)
        self.party = np.repeat(np.arange(len(self.settings)), self.settings)
        self.names = [f"{name}{x}" for name, count in zip(PARTIES, self.settings, strict=False) for x in range(count)]
        self.first_measurement = np.cumsum([0, *self.settings])
        self.first_event = np.cumsum([0, *self.sizes])
        self.collins_gisin_shape = tuple(1 + sum(sizes) - len(sizes) for sizes in self.outcomes)
        self.probability_shape = (*map(max, self.outcomes), *self.settings)

    @cached_property
    def measurement(self) -> np.ndarray:
        """That of each event."""
        return np.repeat(np.arange(len(self.sizes)), self.sizes)

    def places(self) -> tuple[np.ndarray, ...]:
        """The index that turns a table [a, b, ..., x, y, ...] into one with an axis of events for each party."""
        settings, outcomes = zip(*(ragged_range(np.array(sizes)) for sizes in self.outcomes), strict=True)
        return (*np.ix_(*outcomes), *np.ix_(*settings))

    def factors(self, name: str) -> list[tuple[int, int | None]]:
        """The measurement and outcome of each factor of a name such as "A0 A1 B0=1". "1" has none."""
        if not isinstance(name, str) or (_FACTOR.sub("", text := name.strip().upper()) and text != "1"):
            raise ValueError(f'{name!r} is no product of measurements. Write it as "A0 A1 B0", counting from 0.')
        factors = []
        for party, setting, outcome in _FACTOR.findall(text):
            if (own := f"{party}{int(setting)}") not in self.names:
                raise ValueError(f"{self} has no measurement {own}. It has {', '.join(self.names)}.")
            measurement = self.names.index(own)
            if outcome and int(outcome) >= self.sizes[measurement]:
                raise ValueError(f"The outcomes of {own} are 0 to {self.sizes[measurement] - 1}, not {outcome}.")
            factors.append((measurement, int(outcome) if outcome else None))
        return factors

    def require_observables(self) -> None:
        if self.sizes.max() > 2:
            raise ValueError(f"Correlators need at most two outcomes for a setting, unlike {self}. Use probabilities.")

    def __str__(self) -> str:
        """As the user writes the scenario, for messages."""
        outcomes = self.sizes[0] if np.ptp(self.sizes) == 0 else list(map(list, self.outcomes))
        return f"Scenario({list(self.settings)}, outcomes={outcomes})"

    def __reduce__(self) -> tuple[Any, ...]:
        """Inequalities are stored, so their pickles must not depend on the attributes above."""
        return Events, (self.settings, self.outcomes)


def one_each(outcomes: Any, count: int, owners: str, name: str = "outcomes") -> list[Any]:
    """The list itself, or one value repeated."""
    if is_list(outcomes) and len(outcomes) != count:
        raise ValueError(f"{name} has {len(outcomes)} entries for the {count} {owners}.")
    return list(outcomes) if is_list(outcomes) else [outcomes] * count
