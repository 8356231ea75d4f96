"""Random programs of the kinds that SDPLIB and the reduction give, in all sizes, for measuring solvers."""

from collections.abc import Callable
from functools import partial

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from cvxpy_symmetry import Reduced, bell
from examples.heisenberg_ring import ring


def _edges(side: int, count: int) -> tuple[np.ndarray, np.ndarray]:
    rows, cols = np.triu_indices(side, 1)
    chosen = np.random.default_rng(0).choice(len(rows), count, replace=False)
    return rows[chosen], cols[chosen]


def _laplacian(side: int, rows: np.ndarray, cols: np.ndarray) -> sp.csr_array:
    weights = np.random.default_rng(0).integers(1, 1000, len(rows)) / 500
    adjacency = sp.csr_array((weights, (rows, cols)), (side, side))
    return sp.csr_array(sp.diags_array((adjacency + adjacency.T).sum(axis=1)) - adjacency - adjacency.T)


def _cut(laplacian: sp.csr_array) -> cp.Problem:
    y = cp.Variable(laplacian.shape[0])
    return cp.Problem(cp.Minimize(cp.sum(y)), [cp.diag(y) >> laplacian / 4])


def max_cut(side: int, degree: float) -> cp.Problem:
    return _cut(_laplacian(side, *_edges(side, int(side * degree / 2))))


def max_cut_on_torus(height: int, width: int) -> cp.Problem:
    sites = np.arange(height * width).reshape(height, width)
    neighbours = np.append(np.roll(sites, 1, 0), np.roll(sites, 1, 1))
    return _cut(_laplacian(sites.size, np.tile(sites.ravel(), 2), neighbours))


def bisection(side: int, degree: float) -> cp.Problem:
    """It has no interior."""
    X, laplacian = cp.Variable((side, side), PSD=True), _laplacian(side, *_edges(side, int(side * degree / 2)))
    return cp.Problem(cp.Minimize(cp.sum(cp.multiply(laplacian, X)) / 4), [cp.diag(X) == 1, cp.sum(X) == 0])


def theta(side: int, edges: int) -> cp.Problem:
    X = cp.Variable((side, side), PSD=True)
    return cp.Problem(cp.Maximize(cp.sum(X)), [cp.trace(X) == 1, X[_edges(side, edges)] == 0])


def control(side: int) -> cp.Problem:
    """The margin of a Lyapunov function for a system with uncertain feedback."""
    A, B, C = np.random.default_rng(0).standard_normal((3, side, side))
    P, d, margin = cp.Variable((side, side), symmetric=True), cp.Variable(side), cp.Variable()
    lmi = cp.bmat([[-P @ A - A.T @ P - C.T @ cp.diag(d) @ C, -P @ B], [-B.T @ P, cp.diag(d)]])
    return cp.Problem(cp.Maximize(margin), [lmi >> margin * np.eye(2 * side), P >> np.eye(side), d <= 100])


def blocks(count: int, side: int, variables: int, share: float, entries: int, hermitian: bool = False) -> cp.Problem:
    """An LMI in which each variable has a few entries in a share of the blocks. Both sides are strictly feasible."""
    rng, x = np.random.default_rng(0), cp.Variable(variables)
    constraints, costs = [], np.zeros(variables)
    for block in range(count):
        used = np.flatnonzero((rng.random(variables) < share) | (np.arange(variables) % count == block)).repeat(entries)
        values = rng.standard_normal(len(used)) * (np.exp(6j * rng.random(len(used))) if hermitian else 1)
        data = sp.csr_array((values, (rng.integers(side * side, size=len(used)), used)), (side * side, variables))
        matrix = cp.reshape(cp.Constant(data) @ x, (side, side), order="C")
        constraints.append(matrix + matrix.H + np.eye(side) >> 0)
        root = rng.standard_normal((side, side))
        costs += (root @ root.T).ravel() / side @ data.real
    return cp.Problem(cp.Minimize(costs @ x), constraints)


def relaxation(inequality: Callable[[], bell.Inequality], level: int) -> Reduced:
    return inequality().relaxation(level).reduced


def spin_ring(spins: int, closure: bool = False) -> Reduced:
    return ring(spins, 4, closure=closure).reduced


_CALLS: list[tuple[Callable[..., cp.Problem], list[tuple]]] = [
    (max_cut, [(20, 6), (40, 20), (60, 30), (120, 2), (120, 5), (250, 3), (250, 6), (500, 3), (500, 10), (900, 12)]),
    (max_cut_on_torus, [(4, 150), (6, 60), (8, 25), (8, 100), (10, 30), (14, 40), (20, 50)]),
    (bisection, [(30, 6), (150, 6)]),
    (theta, [(30, 100), (50, 100), (50, 1000), (100, 130), (100, 500), (150, 1100), (200, 2000), (250, 3000)]),
    (theta, [(130, 4000), (180, 8000)]),
    (control, [(8,), (15,), (25,), (40,)]),
    (blocks, [(150, 3, 170, 0.02, 2), (600, 2, 100, 0.03, 2), (30, 4, 60, 0.3, 2), (33, 10, 200, 0.3, 1)]),
    (blocks, [(33, 19, 500, 0.45, 1), (33, 19, 50, 0.5, 30), (100, 8, 1500, 0.01, 2), (10, 12, 600, 1, 2)]),
    (blocks, [(5, 30, 300, 1, 4), (3, 40, 20, 1, 1600), (2, 80, 200, 1, 3000), (8, 25, 2000, 0.3, 2)]),
    (blocks, [(1, 300, 10, 1, 30000), (1, 700, 5, 1, 100000), (2, 300, 100, 1, 20)]),
    (blocks, [(4, 10, 100, 1, 4, True), (2, 20, 300, 1, 4, True), (3, 60, 600, 1, 6, True)]),
]
FAMILIES: dict[str, Callable[[], cp.Problem | Reduced]] = {
    f"{build.__name__}{arguments}": partial(build, *arguments) for build, calls in _CALLS for arguments in calls
} | {
    "I3322, level 3": partial(relaxation, bell.i3322, 3),
    "I3322, level 4": partial(relaxation, bell.i3322, 4),
    "I3322, level 5": partial(relaxation, bell.i3322, 5),
    "ring of 20 spins": partial(spin_ring, 20),
    "ring of 14 spins, closed": partial(spin_ring, 14, closure=True),
    "ring of 24 spins, closed": partial(spin_ring, 24, closure=True),
    "ring of 40 spins": partial(spin_ring, 40),
    "CGLMP(5), level 2": partial(relaxation, partial(bell.cglmp, 5), 2),
}
