"""The words of a level."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from cvxpy_symmetry.arguments import is_list
from cvxpy_symmetry.memory import require_memory
from cvxpy_symmetry.nc.algebra.operator_algebra import OperatorAlgebra
from cvxpy_symmetry.nc.algebra.sums import Sums
from cvxpy_symmetry.nc.polynomials.letters import Terms
from cvxpy_symmetry.nc.polynomials.polynomial import Polynomial, terms_of
from cvxpy_symmetry.numerics import words

_FORMS = 'A level is an integer, a string such as "2+ABZ", a polynomial, or a list of these'
_BYTES_PER_ENTRY = 400  # of a real moment matrix, at the peak of building and reducing it
_LARGEST_SAVING = 200  # by orbits, that a level is given credit for before its group is known


class StatedLevel:
    """What a user passed as `level`, taken apart.

    Attributes:
        degree: All words of up to this many operators are rows.
        products: Strings such as "ABZ".
        polynomials: Each of their words is a row.
    """

    def __init__(self, level: Any) -> None:
        self.degree, self.products, self.polynomials = 0, list[str](), list[Terms]()
        for part in _parts(level):
            if isinstance(part, Polynomial):
                self.polynomials.append(terms_of(part, "level"))
            elif re.fullmatch("[0-9]+", part):
                self.degree = max(self.degree, int(part))
            elif re.fullmatch(r"[^\W\d][\w\s*]*", part):
                self.products.append(part)
            else:
                raise ValueError(f"{_FORMS}, not {part!r}.")

    def __str__(self) -> str:
        parts = self.products if self.products and not self.degree else [str(self.degree), *self.products]
        text = "+".join(parts)
        if not self.polynomials:
            return f"level {text}"
        return "a list of words" if text == "0" else f"level {text} with further words"

    def words(self, algebra: OperatorAlgebra, names: Mapping[str, Sequence[int]], further: np.ndarray) -> np.ndarray:
        """Its distinct words, shortest first. `names` gives the letters of each name, and perhaps the identity."""
        identity = np.zeros((1, 1), dtype=int)
        found, layer = identity, identity
        for _ in range(self.degree):
            longer = _times(algebra, layer, np.flatnonzero(algebra.degree == 1))
            layer = longer[words.find(longer, found) < 0]
            if not len(layer):
                break
            found = words.stacked([found, layer])
            require_room_for_orbits(len(found))
        parts = [found, further]
        for product in self.products:
            layer = identity
            for name in _names_in(product, names):
                layer = _times(algebra, layer, np.array(names[name]))
                require_room_for_orbits(len(layer))
            parts.append(layer)
        return by_degree(algebra, words.stacked(parts))


def by_degree(algebra: OperatorAlgebra, terms: np.ndarray) -> np.ndarray:
    """The distinct words, those of lower degree first."""
    distinct = words.trimmed(words.distinct(terms)[0])
    return distinct[np.argsort(algebra.degrees(distinct), kind="stable")]


def require_room(side: float, copies: float = 1) -> None:
    """Raise a `MemoryError` unless there is memory for so many real moment matrices of this side."""
    remedy = 'Use a lower level, or a mixed one such as "1+AB".'
    require_memory(_BYTES_PER_ENTRY * copies * side**2, f"A moment matrix of side {side:,.0f} or more", remedy)


def require_room_for_orbits(side: float) -> None:
    """The same for a matrix of which a large group might spare all but a few rows."""
    require_room(side, 1 / _LARGEST_SAVING)


def _parts(level: Any) -> Iterator[str | Polynomial]:
    if is_list(level):
        for each in level:
            yield from _parts(each)
    elif isinstance(level, Polynomial):
        yield level
    elif isinstance(level, int | np.integer | str) and not isinstance(level, bool):
        yield from map(str.strip, str(level).split("+"))
    else:
        raise ValueError(f"{_FORMS}, not {level!r}.")


def _names_in(product: str, names: Mapping[str, Sequence[int]]) -> list[str]:
    """The names of which a string such as "ABZ" consists. The longest name that fits is read first."""
    pattern = "|".join(map(re.escape, sorted(names, key=len, reverse=True))) or "$^"
    if unknown := re.sub(rf"{pattern}|[\s*]", "", product):
        raise ValueError(
            f"The level names {unknown!r} in {product!r}, but the problem has only the operators "
            f"{', '.join(names) or 'none'}. To add others, list their words, as in level=[1, Z[0] * A[0]]."
        )
    return re.findall(pattern, product)


def _times(algebra: OperatorAlgebra, terms: np.ndarray, letters: np.ndarray) -> np.ndarray:
    """The words in the products of these words and one of these letters."""
    return algebra.table(Sums.of_words(terms), algebra.letters[letters]).words
