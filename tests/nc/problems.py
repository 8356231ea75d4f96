"""Problems that several files of tests use."""

import math

from cvxpy_symmetry import nc

HARDY = (5 * math.sqrt(5) - 11) / 2


def two_parties(outcomes=(2, 2)):
    return nc.measurements("A", outcomes), nc.measurements("B", outcomes)


def chsh(A, B):
    return sum((-1) ** (x * y) * (A[x][0] - A[x][1]) * (B[y][0] - B[y][1]) for x in range(2) for y in range(2))


def hardy_zeros(A, B):
    """The events that never happen, while A[0][0] * B[0][0] does."""
    return [A[1][0] * B[0][0], A[0][0] * B[1][0], A[1][1] * B[1][1]]


def heisenberg(sites):
    return sum(a * b for i in range(len(sites)) for a, b in zip(sites[i], sites[i - 1], strict=True))
