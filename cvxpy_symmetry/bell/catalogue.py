"""Well-known inequalities, with exact coefficients."""

from fractions import Fraction

import numpy as np

from cvxpy_symmetry.arguments import at_least
from cvxpy_symmetry.bell.interface import Inequality
from cvxpy_symmetry.memory import require_memory

_BYTES_PER_COEFFICIENT = 400


def chsh() -> Inequality:
    """A0 B0 + A0 B1 + A1 B0 - A1 B1. The local bound is 2 and the quantum bound 2 sqrt(2)."""
    return Inequality.from_correlators([[0, 0, 0], [0, 1, 1], [0, 1, -1]])


def i3322() -> Inequality:
    """I3322 in the form of Collins and Gisin. The local bound is 0 and the quantum bound about 0.25087538."""
    return Inequality.from_collins_gisin([[0, -2, -1, 0], [-1, 1, 1, 1], [0, 1, 1, -1], [0, 1, -1, 0]], outcomes=2)


def cglmp(d: int) -> Inequality:
    """The CGLMP inequality, for two settings with d outcomes. The local bound is 2."""
    d = at_least(2, d, "The number of outcomes")
    _require_room(4 * d**2)
    a, b = np.indices((d, d))
    differences = np.stack([a - b, b - a, b - a - 1, a - b], axis=-1).reshape(d, d, 2, 2) % d
    return Inequality.from_probabilities((d - 1 - 2 * differences).astype(object) * Fraction(1, d - 1))


def chained(n: int) -> Inequality:
    """The chained inequality, for n settings. The local bound is 2 n - 2 and the quantum bound 2 n cos(pi / 2 n)."""
    n = at_least(2, n, "The number of settings")
    _require_room(4 * n**2)
    table = np.eye(n, dtype=int) + np.eye(n, k=-1, dtype=int) - np.eye(n, k=n - 1, dtype=int)
    return Inequality.from_correlators(np.pad(table, (1, 0)))


def mermin(n: int) -> Inequality:
    """The real part of (A0 + i A1)(B0 + i B1)... for n parties. The bounds are 2^floor(n / 2) and 2^(n - 1)."""
    n = at_least(2, n, "The number of parties")
    _require_room(3 ** min(n, 99))
    return Inequality.from_correlators(np.pad(np.array([1, 0, -1, 0])[np.indices((2,) * n).sum(axis=0) % 4], (1, 0)))


def chsh_modulo(d: int) -> Inequality:
    """The probability that a + b = x y mod d, for uniform questions x and y below d."""
    d = at_least(2, d, "The modulus")
    _require_room(d**4)
    a, b, x, y = np.indices((d,) * 4)
    return Inequality.from_game(np.full((d, d), Fraction(1, d**2)), (a + b - x * y) % d == 0)


def _require_room(count: int) -> None:
    require_memory(_BYTES_PER_COEFFICIENT * count, "The table of this inequality", "Choose a smaller one.")
