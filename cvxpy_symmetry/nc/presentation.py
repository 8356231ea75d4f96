"""From users' operators and level to the algebra and the rows that a relaxation works with, and back."""

import math
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from functools import cached_property

import numpy as np

from cvxpy_symmetry.nc.algebra.centring import in_mean_zero_letters
from cvxpy_symmetry.nc.algebra.commutation import Commutation
from cvxpy_symmetry.nc.algebra.operator_algebra import OperatorAlgebra
from cvxpy_symmetry.nc.algebra.relations import adjoint_defects, overlaps, with_relations
from cvxpy_symmetry.nc.algebra.sums import Sum, Sums
from cvxpy_symmetry.nc.levels import StatedLevel, by_degree
from cvxpy_symmetry.nc.polynomials.letters import Letter, OperatorFamily, Terms
from cvxpy_symmetry.nc.polynomials.polynomial import Polynomial
from cvxpy_symmetry.nc.polynomials.printing import as_text
from cvxpy_symmetry.numerics import words
from cvxpy_symmetry.numerics.rounding import drop_below
from cvxpy_symmetry.tolerances import CANCELLATION


class Presentation:
    """The letters and the rules of a problem.

    Args:
        polynomials: All that occur in it. Each operator of their families is a letter.
        zeros: Those among them that are zero.
        level: The level.

    Attributes:
        letters: The user's letter for each number from 1 on.
        algebra: Its letters of mean zero have the numbers of the projectors that they replace.
        centring: Each of the user's letters, as a row of coefficients on those of `algebra`.
        rows: The words of the moment matrix.
        not_relabelled: The names of the measurements that keep their projectors, because of the rows.
        overlaps: Relations that follow from the user's rules, and that rewriting does not show.
    """

    def __init__(self, polynomials: Iterable[Terms], zeros: Sequence[Terms], level: StatedLevel) -> None:
        occurring = {letter for terms in (*polynomials, *level.polynomials) for word in terms for letter in word}
        self._families = sorted({letter.family for letter in occurring}, key=lambda family: family.name)
        _require_distinct(self._families)
        self.letters = sorted((each for own in self._families for each in own.letters), key=lambda each: each.order)
        self._numbers = {letter: number for number, letter in enumerate(self.letters, 1)}

        built_in = typed = self._built_in_algebra()
        if zeros:
            typed = with_relations(built_in, built_in.normal(self._numbered(zeros)))
        further = typed.normal(self._numbered(level.polynomials)).words
        self._plain_rows = level.words(typed, self._names(), words.part_of(further, typed.degree > 0))
        self.algebra, self.centring, left_out = in_mean_zero_letters(typed, self._plain_rows)
        self.not_relabelled = [self.letters[own[0] - 1].owner for own in left_out]
        self.rows = self.rows_for(Sums.of([]))
        hidden = Sums.stacked([overlaps(typed), adjoint_defects(typed)] if zeros else [])
        self.overlaps = self.algebra.substituted(hidden, self.centring)

    def sums(self, polynomials: Sequence[Terms]) -> Sums:
        """The user's polynomials in the letters of `algebra`, and in normal form."""
        return self.algebra.substituted(self._numbered(polynomials), self.centring)

    def polynomial(self, word: np.ndarray) -> Polynomial:
        """The word in the user's letters."""
        letters = (Polynomial({(self.letters[number - 1],): 1}) for number in word[word > 0].tolist())
        return math.prod(letters, start=Polynomial({(): 1}))

    @cached_property
    def operators(self) -> list[np.ndarray]:
        """The letters of each measurement, site or operator. A root of unity has its powers in order."""
        owners: dict[tuple[OperatorFamily, str], list[int]] = {}
        for letter in sorted(self.letters, key=_place_among_powers):
            owners.setdefault((letter.family, letter.owner), []).append(self._numbers[letter])
        return sorted(map(np.array, owners.values()), key=min)

    @cached_property
    def in_typed_letters(self) -> np.ndarray:
        """The inverse of `centring`."""
        return drop_below(np.linalg.inv(self.centring.toarray()), CANCELLATION)

    def rows_for(self, weight: Sums) -> np.ndarray:
        """The candidates for the rows of a matrix <u^dagger g v>, for the polynomial g.

        With a party of known dimension, each word u stands for the rows |0><i| u, whose products are all |i><j|. If g
        acts on that party, it stands for all |k><i| u.
        """
        rows = self._plain_rows
        for family in filter(_is_matrix_party, self._families):
            units = np.array([self._numbers[letter] for letter in family.letters])
            chosen = np.append(0, units) if np.isin(units, weight.words).any() else units[: _side(family)]
            rows = self.algebra.table(self.algebra.letters[chosen], Sums.of_words(rows)).words
        return by_degree(self.algebra, rows)

    def _numbered(self, polynomials: Sequence[Terms]) -> Sums:
        try:
            return Sums.of(list(map(self._in_numbers, polynomials)))
        except KeyError as error:
            name = as_text({(error.args[0],): 1})
            raise ValueError(
                f"The operator {name} is not among those of the relaxation. To add it, list it in the level."
            ) from None

    def _in_numbers(self, terms: Terms) -> Sum:
        return {tuple(map(self._numbers.__getitem__, word)): complex(weight) for word, weight in terms.items()}

    def _built_in_algebra(self) -> OperatorAlgebra:
        numbers, parties = self._numbers, dict[object, int]()
        party = np.array([-1, *(parties.setdefault(each.party, len(parties)) for each in self.letters)])
        mode = np.array([0, *(numbers.get(each.mode, 0) for each in self.letters)])  # type: ignore[call-overload]
        # Different parties commute. Within a party, only different fermionic modes swap, and with a sign.
        swaps = np.where(party[:, None] != party, 1.0, np.where(mode[:, None] != mode, -1.0, 0.0))
        swaps[0, 0] = 1
        rules = {
            (numbers[left], numbers[right]): self._in_numbers(terms)
            for left in self.letters
            for right, terms in left.products.items()
        }
        adjoint = np.array([0, *(numbers[each.adjoint] for each in self.letters)])
        return OperatorAlgebra(
            adjoint, np.array([0, *(each.degree for each in self.letters)]), Commutation(swaps), rules
        )

    def _names(self) -> dict[str, list[int]]:
        """The letters that each name in a level stands for. A name is that of a family, or else of a Pauli axis."""
        axes: dict[str, list[int]] = {}
        families = {own.name: [0] if own.spans_identity or _is_matrix_party(own) else [] for own in self._families}
        for letter, number in self._numbers.items():
            if letter.degree == 1:
                families[letter.family.name].append(number)
                axes.setdefault(letter.symbol.name, []).append(number)
        return axes | families


def _place_among_powers(letter: Letter) -> tuple[bool, int]:
    power = letter.symbol.power if letter.family.kind == "root of unity" else 1
    return power < 0, power


def _is_matrix_party(family: OperatorFamily) -> bool:
    return not family.letters[0].degree


def _side(known: OperatorFamily) -> int:
    return math.isqrt(len(known.letters) + 1)


def _require_distinct(families: Collection[OperatorFamily]) -> None:
    for known in filter(_is_matrix_party, families):
        for other in families:
            if other is not known and other.letters[0].party == known.letters[0].party:
                found = f"matrices of side {_side(other)}" if _is_matrix_party(other) else f"the operators {other.name}"
                raise ValueError(
                    f"The party {known.name} has matrices of side {_side(known)}, and also {found}. A party of known "
                    "dimension has only matrices of that side: give the others another party."
                )
    for name, count in Counter(family.name for family in families).items():
        if count > 1:
            raise ValueError(
                f"Two families of operators have the name {name!r}, since each call makes new operators. Use the same "
                "ones throughout, or give each family its own name. In a notebook, run the cells that use them again."
            )
