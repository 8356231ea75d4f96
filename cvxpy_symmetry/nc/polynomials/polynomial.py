"""The arithmetic of polynomials in operators."""

import cmath
import numbers
from collections.abc import Iterable
from fractions import Fraction
from typing import Any, NoReturn

import cvxpy as cp
import numpy as np

from cvxpy_symmetry.nc.polynomials.letters import Number, Terms, Word, product
from cvxpy_symmetry.nc.polynomials.printing import as_latex, as_text
from cvxpy_symmetry.tolerances import ROUNDING

_OUTSIDE = "Keep CVXPY's variables and parameters outside the mean: write t * psi(p), and not psi(t * p)."


class Polynomial:
    """A sum of products of operators. It has `+ - * / **` with numbers and other polynomials, and `.H`.

    `==` tells whether two are the same polynomial. For a constraint, use `zero` or `positive`.
    """

    __slots__ = ("_terms",)

    def __init__(self, terms: Terms) -> None:
        self._terms = terms

    @property
    def H(self) -> "Polynomial":
        """The adjoint."""
        terms: Terms = {}
        for word, weight in self._terms.items():
            reverse = Polynomial({(): weight.conjugate()})
            for letter in reversed(word):
                reverse *= Polynomial({(letter.adjoint,): 1})
            _add(terms, reverse._terms.items())
        return Polynomial(terms)

    def __add__(self, other: Any) -> "Polynomial":
        if (addend := _operand(other)) is None:
            return NotImplemented
        return Polynomial(_add(self._terms.copy(), addend.items()))

    def __mul__(self, other: Any) -> "Polynomial":
        if (factor := _operand(other)) is None:
            return NotImplemented
        terms = (
            (word, first * second * weight)
            for left, first in self._terms.items()
            for right, second in factor.items()
            for word, weight in product(left, right).items()
        )
        return Polynomial(_add({}, terms))

    __radd__, __rmul__, __matmul__ = __add__, __mul__, __mul__  # the operand on the left is then a number

    def __neg__(self) -> "Polynomial":
        return self * -1

    def __pos__(self) -> "Polynomial":
        return self

    def __sub__(self, other: Any) -> "Polynomial":
        return NotImplemented if (terms := _operand(other)) is None else self + -Polynomial(terms)

    def __rsub__(self, other: Any) -> "Polynomial":
        return (-self).__add__(other)

    def __truediv__(self, other: Any) -> "Polynomial":
        if (divisor := _operand(other)) is None:
            return NotImplemented
        if any(divisor):
            raise TypeError("A polynomial can be divided only by a number. The inverse of a unitary U is U.H.")
        if not divisor:
            raise ZeroDivisionError("A polynomial was divided by zero.")
        return Polynomial(_add({}, ((word, weight / divisor[()]) for word, weight in self._terms.items())))

    def __rtruediv__(self, other: Any) -> "Polynomial":
        return NotImplemented if (terms := _operand(other)) is None else Polynomial(terms) / self

    def __pow__(self, exponent: Any) -> "Polynomial":
        if not isinstance(exponent, numbers.Integral) or exponent < 0:
            raise ValueError(f"A power of a polynomial is 0, 1, 2, ..., not {exponent!r}. A unitary's inverse is U.H.")
        result = Polynomial({(): 1})
        for _ in range(int(exponent)):
            result *= self
        return result

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Polynomial | numbers.Complex):
            return NotImplemented
        return self._terms == _operand(other)

    def __hash__(self) -> int:
        return hash(frozenset(self._terms.items())) if any(self._terms) else hash(self._terms.get((), 0))

    def _refuse_comparison(self, other: Any) -> NoReturn:
        raise TypeError(
            "A comparison of operators has two meanings. Write nc.positive(p) if p is a positive operator, in every "
            "state, or psi(p) >= 0 if only its mean in the state psi is nonnegative."
        )

    __ge__ = __le__ = __gt__ = __lt__ = __rshift__ = __lshift__ = __rrshift__ = __rlshift__ = _refuse_comparison

    def __float__(self) -> NoReturn:
        """CVXPY asks for this when it meets a polynomial."""
        raise TypeError(f"The operator {self} is no number. Its mean is psi(p), for psi = nc.State(). {_OUTSIDE}")

    def __repr__(self) -> str:
        return as_text(self._terms)

    def _repr_latex_(self) -> str:
        return f"${as_latex(self._terms)}$"


def terms_of(value: Any, purpose: str) -> Terms:
    """The terms of a polynomial or a number, not to be changed. Anything else is refused in the name of `purpose`."""
    if (terms := _operand(value)) is None:
        hint = " Write the difference p - q, and not p == q." if isinstance(value, bool | np.bool_) else ""
        raise TypeError(f"{purpose} takes a polynomial in operators, not a {type(value).__name__}.{hint}")
    return terms


def _operand(value: Any) -> Terms | None:
    if isinstance(value, Polynomial):
        return value._terms
    if isinstance(value, cp.Expression):
        raise TypeError(f"The coefficients of a polynomial are numbers. {_OUTSIDE}")
    if not isinstance(value, numbers.Complex) or isinstance(value, bool):
        return None
    number = value if isinstance(value, int | Fraction) else complex(value)
    return _add({}, [((), int(value) if isinstance(value, numbers.Integral) else number)])


def _add(terms: Terms, others: Iterable[tuple[Word, Number]]) -> Terms:
    """`terms`, with the others added in place. What cancels to rounding error is dropped."""
    for word, weight in others:
        total = terms.get(word, 0) + weight
        if isinstance(total, float | complex):
            if not cmath.isfinite(total):
                raise ValueError(f"The coefficients of a polynomial are finite, unlike {total!r}.")
            noise = ROUNDING * abs(complex(weight))
            real, imaginary = (part if abs(part) > noise else 0.0 for part in (total.real, total.imag))
            total = complex(real, imaginary) if imaginary else real
        if total:
            terms[word] = total
        else:
            terms.pop(word, None)
    return terms
