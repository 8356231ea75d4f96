"""The Gauss-Radau rule on [0, 1] with its last node at 1, enclosed in exact arithmetic."""

import math
from fractions import Fraction

from scipy.special import roots_sh_jacobi

_GRID = 2**40  # a node is rounded to this, so that 1 - t is a float too


def radau_rule(count: int) -> list[tuple[Fraction, Fraction]]:
    """For each node but the last, a proved upper bound on it and a proved lower bound on its weight.

    With the Legendre polynomials P_k(2 t - 1), these nodes are the roots below 1 of P_count - P_(count-1). A change of
    sign in each of count - 1 disjoint intervals shows where all of them are. The weight is the reciprocal of the sum of
    (2 k + 1) P_k^2 over k < count, and P_k has a slope in t of at most k (k + 1).
    """
    rule, previous = list[tuple[Fraction, Fraction]](), Fraction(0)
    for estimate in roots_sh_jacobi(count - 1, 2, 1)[0].tolist():
        low, high = (Fraction(round(estimate * _GRID) + step, _GRID) for step in (-1, 1))
        below, above = _legendre(low, count), _legendre(high, count)
        if not (previous < low < high < 1 and (below[-1] - below[-2]) * (above[-1] - above[-2]) < 0):
            raise ArithmeticError(f"The nodes of the quadrature could not be enclosed. Use fewer than {count}.")
        total = sum((2 * k + 1) * (abs(above[k]) + k * (k + 1) * (high - low)) ** 2 for k in range(count))
        rule.append((previous := high, Fraction(math.floor(_GRID**2 / total), _GRID**2)))
    return rule


def _legendre(t: Fraction, degree: int) -> list[Fraction]:
    """P_0 to P_degree at 2 t - 1, by Bonnet's recursion."""
    values = [Fraction(1), 2 * t - 1]
    for k in range(1, degree):
        values.append(((2 * k + 1) * values[1] * values[k] - k * values[k - 1]) / (k + 1))
    return values
