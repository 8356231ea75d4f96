"""Letters, and the normal form of a word under the rules that their families have from the start."""

from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

Number = int | float | complex | Fraction
Word = tuple["Letter", ...]
Terms = dict[Word, Number]


@dataclass(eq=False)
class OperatorFamily:
    """The operators of one call.

    Attributes:
        name: Two families in one problem may not share it.
        kind: Which rules they have: "projectors", "root of unity", "unitary", "operator", "pauli", "fermion", "boson"
            or "matrix".
        spans_identity: Whether the identity is a sum of its operators, as it is for measurements.
        rank: That of each projector, if it was given.
        norm: A bound on the norm of each operator, if it was given.
    """

    name: str
    kind: str
    letters: list["Letter"] = field(default_factory=list, repr=False)
    spans_identity: bool = False
    rank: int | None = None
    norm: float | None = None

    def __getstate__(self) -> tuple[dict[str, Any], list[dict["Letter", Terms]]]:
        """The rules go after all letters. Inside them, they would lead from one to the next and overflow the stack."""
        return vars(self), [letter.products for letter in self.letters]

    def __setstate__(self, state: tuple[dict[str, Any], list[dict["Letter", Terms]]]) -> None:
        vars(self).update(state[0])
        for letter, products in zip(self.letters, state[1], strict=True):
            letter.products = products


@dataclass(frozen=True)
class Symbol:
    """How a letter is written: a name, a subscript, and a power, which is negative for adjoints."""

    name: str
    subscript: str = ""
    power: int = 1


class Letter:
    """An operator that is no product of others. It joins its family when it is made.

    Attributes:
        party: Letters of different parties commute. It is a name and a site, and normal words are sorted by it.
        owner: The name of the measurement, site or operator that it belongs to.
        degree: The lowest level that has it. That is 0 for a matrix unit, and more than 1 for a power of a unitary.
        products: The normal form of this letter times another, where that is not just the two of them.
        mode: For fermions, which anticommute unless this is the same. Normal words are sorted by `order`.
    """

    def __init__(
        self, family: OperatorFamily, party: tuple[str, int], owner: str, symbol: Symbol, degree: int = 1
    ) -> None:
        self.family, self.party, self.owner, self.symbol, self.degree = family, party, owner, symbol, degree
        self.adjoint = self
        self.products: dict[Letter, Terms] = {}
        self.mode: object = None
        self.order = (party, False, family.name, len(family.letters))
        family.letters.append(self)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "products"}


def product(left: Word, right: Word) -> Terms:
    """The normal form of the product of two normal words."""
    if not left or not right or left[-1].party < right[0].party:
        return {left + right: 1}
    terms: Terms = {left: 1}
    for letter in right:
        earlier, terms = terms, {}
        for word, weight in earlier.items():
            for longer, factor in _appended(word, letter).items():
                terms[longer] = terms.get(longer, 0) + weight * factor
    return terms


def _appended(word: Word, letter: Letter) -> Terms:
    """The normal form of a word times a letter, which moves left until it is in order or meets a rule."""
    place, sign = len(word), 1
    while place and _passes(letter, word[place - 1]):
        place -= 1
        sign = -sign if word[place].party == letter.party else sign
    if not place or (rule := word[place - 1].products.get(letter)) is None:
        return {(*word[:place], letter, *word[place:]): sign}
    terms: Terms = {}
    for middle, weight in rule.items():
        for head, first in product(word[: place - 1], middle).items():
            for whole, second in product(head, word[place:]).items():
                terms[whole] = terms.get(whole, 0) + sign * weight * first * second
    return terms


def _passes(letter: Letter, earlier: Letter) -> bool:
    if letter.party != earlier.party:
        return letter.party < earlier.party
    return letter.mode is not earlier.mode and letter.order < earlier.order
