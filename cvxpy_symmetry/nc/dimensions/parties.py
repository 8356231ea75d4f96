"""The dimension of each party, and the ranks that the projectors may then have."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from cvxpy_symmetry.arguments import at_least
from cvxpy_symmetry.nc.polynomials.letters import Letter
from cvxpy_symmetry.nc.presentation import Presentation

_MOST_CHOICES = 1_000_000


@dataclass(frozen=True, eq=False)
class Operator:
    """A measurement, a site or a single operator.

    Attributes:
        numbers: Those of its letters.
        letter: The first of them.
        party: The number of its party.
    """

    numbers: np.ndarray
    letter: Letter
    party: int

    @property
    def kind(self) -> str:
        return self.letter.family.kind

    @property
    def outcomes(self) -> int:
        """The number of its eigenspaces if the rules fix that, and otherwise 0."""
        return len(self.numbers) + 1 if self.kind in ("projectors", "root of unity") else 0

    @property
    def spectra(self) -> np.ndarray:
        """(1 + letters, outcomes): the value of the identity and of each letter on each of these eigenspaces."""
        steps = np.arange(self.outcomes)
        if self.kind == "projectors":
            return np.vstack([np.ones(self.outcomes), np.eye(self.outcomes)[:-1]])
        return np.exp(2j * np.pi * np.outer(steps, steps) / self.outcomes)


class Parties:
    """The parties of a problem, with the argument `dimension`.

    Attributes:
        stated: That argument, once it has been checked.
        operators: All of them.
        dimensions: That of each party in a sample.
        ranked: The operators whose ranks have to be chosen. A choice lists the ranks of their outcomes.
    """

    def __init__(self, presentation: Presentation, dimension: Any) -> None:
        self._presentation, letters = presentation, presentation.letters
        homes = list(dict.fromkeys(letter.party for letter in letters))
        self.operators = [
            Operator(own, first := letters[own[0] - 1], homes.index(first.party)) for own in presentation.operators
        ]
        self.stated = self._checked(dimension)
        self._bounds = [self.stated.get(name, 0) if site < 0 else 0 for name, site in homes]
        self.dimensions = [self._bounds[party] or self._unbounded_dimension(party) for party in range(len(homes))]
        self.ranked = [each for each in self.operators if each.outcomes and self._bounds[each.party]]

    def least_rank(self, party: int) -> int:
        """Of the projectors of a party without a bound. They then obey no identity as short as a moment.

        A word of length k that acts on a vector passes through k + 1 basis vectors at most.
        """
        numbers = np.concatenate([each.numbers for each in self.operators if each.party == party])
        return 2 * int(np.isin(self._presentation.rows, numbers).sum(axis=1).max()) + 1

    @cached_property
    def choices(self) -> np.ndarray:
        """(choices, outcomes of `ranked`): all that the stated ranks allow."""
        count = math.prod(map(self._option_count, self.ranked))
        if count > _MOST_CHOICES:
            raise ValueError(
                f"The ranks of the projectors can be chosen in {count:,} ways, and each needs a solve. Give the ranks "
                "that you know, as in nc.measurements(..., rank=1), or use a smaller dimension."
            )
        choices = np.zeros((1, 0), dtype=int)
        for options in map(self._options, self.ranked):
            choices = np.hstack([np.repeat(choices, len(options), axis=0), np.tile(options, (len(choices), 1))])
        return choices

    def ranks_of(self, choice: np.ndarray) -> dict[Operator, np.ndarray]:
        ends = np.cumsum([each.outcomes for each in self.ranked], dtype=int)
        return dict(zip(self.ranked, np.split(choice, ends), strict=False))

    @cached_property
    def projectors(self) -> np.ndarray:
        """(outcomes of `ranked`, letters): the projector on each, in the letters of the relaxation."""
        centring = self._presentation.centring.toarray()
        own = [np.linalg.inv(each.spectra) @ centring[np.append(0, each.numbers)] for each in self.ranked]
        return np.vstack([centring[:0], *own])

    @cached_property
    def colours(self) -> np.ndarray:
        """For each letter, a label of its party's bound and its stated rank, which a symmetry has to keep."""
        colours = np.zeros(1 + len(self._presentation.letters), dtype=int)
        for each in self.operators:
            bound = self._bounds[each.party]
            colours[each.numbers] = bound and bound**2 + (each.letter.family.rank or 0)
        return colours

    @cached_property
    def keeps_its_sign(self) -> np.ndarray:
        """The letters of two outcomes whose stated ranks differ."""
        result = np.zeros(len(self.colours), dtype=bool)
        for each in self.ranked:
            result[each.numbers] = each.letter.family.rank and np.ptp(self._options(each)) > 0
        return result

    def _option_count(self, operator: Operator) -> int:
        dimension, outcomes = self.dimensions[operator.party], operator.outcomes
        return 1 if operator.letter.family.rank else math.comb(dimension + outcomes - 1, dimension)

    def _options(self, operator: Operator) -> np.ndarray:
        """The ranks that its outcomes can have."""
        dimension, outcomes, family = self.dimensions[operator.party], operator.outcomes, operator.letter.family
        if family.rank is None:
            cuts = list(itertools.combinations_with_replacement(range(dimension + 1), outcomes - 1))
            return np.diff(cuts, prepend=0, append=dimension)
        ranks = [family.rank] * outcomes if family.spans_identity else [family.rank, dimension - family.rank]
        if sum(ranks) != dimension or min(ranks) < 0:
            what = f"{outcomes} projectors of rank" if family.spans_identity else "rank"
            raise ValueError(
                f"{operator.letter.owner} has {what} {family.rank}, which does not fit the dimension {dimension}. "
                "Leave out `rank` to try all that do."
            )
        return np.array([ranks])

    def _unbounded_dimension(self, party: int) -> int:
        own = [each for each in self.operators if each.party == party]
        if own[0].kind in ("pauli", "matrix"):
            return math.isqrt(len(own[0].numbers) + 1)
        if own[0].letter.party[1] >= 0:  # a commuting variable
            return 1
        return self.least_rank(party) * max(1, *(each.outcomes + 1 for each in own))

    def _checked(self, dimension: Any) -> dict[str, int]:
        for each in self.operators:
            if each.kind in ("fermion", "boson"):
                raise ValueError(f"dimension cannot be used beside the {each.kind}s {each.letter.family.name}.")
        names = sorted(
            {each.letter.party[0] for each in self.operators if each.letter.party[1] < 0 and each.kind != "matrix"}
        )
        if not isinstance(dimension, Mapping) or not dimension:
            example = dict.fromkeys(names[:1] or "A", 2)
            raise TypeError(f"dimension is a dictionary from parties to dimensions, as {example}, not {dimension!r}.")
        for name in dimension:
            if name not in names:
                raise ValueError(
                    f"dimension names {name!r}, but only these parties can have one: {', '.join(names) or 'none'}. "
                    "A party is the argument `party` of its operators, or else their name."
                )
        return {name: at_least(1, value, f"The dimension of {name}") for name, value in dimension.items()}
