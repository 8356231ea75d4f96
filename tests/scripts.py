"""Plain CVXPY models whose symmetry is no signed permutation of the matrix as typed, or is hard to search for."""

from __future__ import annotations

import itertools
import math

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from models import Model, theta
from scipy.optimize import linear_sum_assignment

# ---------------------------------------------------------------- NPA in projectors (Collins-Gisin form)
# A letter is (party, setting, outcome). Party "Z" has free operators, with the outcome 1 for the adjoint.


def _normal(word: tuple) -> tuple | None:
    out: list = []
    for letter in sorted(word, key=lambda letter: letter[0]):
        if letter[0] == "Z" or not out or out[-1][:2] != letter[:2]:
            out.append(letter)
        elif out[-1] != letter:
            return None
    return tuple(out)


def _adjoint(word: tuple) -> tuple:
    return tuple((p, x, 1 - a) if p == "Z" else (p, x, a) for p, x, a in reversed(word))


def _key(word: tuple) -> tuple | None:
    normal = _normal(word)
    return None if normal is None else min(normal, _normal(_adjoint(normal)))


def _words(letters: list, level: int) -> list[tuple]:
    products = (_normal(w) for length in range(level + 1) for w in itertools.product(letters, repeat=length))
    return list(dict.fromkeys(word for word in products if word is not None))


def _moment_matrix(words: list, style: str):
    """The constraints, the PSD target and a function from word to moment."""
    n, places = len(words), {}
    for i, j in itertools.combinations_with_replacement(range(n), 2):
        places.setdefault(_key(_adjoint(words[i]) + words[j]), []).append((i, j))
    zeros = places.pop(None, [])
    if style == "lmi":
        y, number = cp.Variable(len(places)), {word: k for k, word in enumerate(places)}
        pairs = {(p, number[w]) for w, entries in places.items() for i, j in entries for p in (i * n + j, j * n + i)}
        spread = sp.csr_array((np.ones(len(pairs)), tuple(zip(*pairs, strict=True))), (n * n, len(places)))
        cone = cp.reshape(spread @ y, (n, n), order="C") >> 0
        return [cone, y[number[()]] == 1], cone, lambda word: y[number[_key(word)]]
    M = cp.Variable((n, n), symmetric=True)
    i, j, k, m = np.array([(*entry, *entries[0]) for entries in places.values() for entry in entries[1:]]).T
    constraints = [M >> 0, M[places[()][0]] == 1, M[i, j] == M[k, m]]
    if zeros:
        constraints.append(M[tuple(np.array(zeros).T)] == 0)
    return constraints, M, lambda word: M[places[_key(word)][0]]


def collins_gisin(table, outcomes: int, level: int, optimum: float, style: str = "lmi", shuffle: bool = False) -> Model:
    """The relaxation as ncpol2sdpa, inflation and most scripts write it: all projectors but each measurement's last."""
    table = np.asarray(table, dtype=float)
    own = [
        [(), *((("ABCD"[p], *divmod(k, outcomes - 1)),) for k in range(size - 1))] for p, size in enumerate(table.shape)
    ]
    words = _words([word[0] for party in own for word in party[1:]], level)
    if shuffle:
        words = [words[k] for k in np.random.default_rng(0).permutation(len(words))]
    constraints, target, moment = _moment_matrix(words, style)
    value = sum(
        table[at] * moment(sum((own[p][k] for p, k in enumerate(at)), ()))
        for at in zip(*np.nonzero(table), strict=True)
    )
    return Model(cp.Problem(cp.Maximize(value), constraints), target, [], optimum)


CHSH = [[0, -1, 0], [-1, 1, 1], [0, 1, -1]]
I3322 = [[0, -2, -1, 0], [-1, 1, 1, 1], [0, 1, 1, -1], [0, 1, -1, 0]]
# Collins and Gisin's form of CGLMP for three outcomes. A value v of bell.cglmp(3) is (v - 2) / 3 here.
I2233 = [[0, -1, -1, 0, 0], [-1, 1, 1, 0, 1], [-1, 1, 0, 1, 1], [0, 0, 1, 0, -1], [0, 1, 1, -1, -1]]


def entropy_node(t: float, optimum: float) -> Model:
    """One quadrature node of the Brown-Fawzi-Fawzi entropy bound, at a CHSH value of 2.4, on 67 words."""
    A, B = ([(party, x, 0) for x in range(2)] for party in "AB")
    Z = [("Z", a, dagger) for a in range(2) for dagger in range(2)]
    words = [*_words(A + B + Z, 2), *itertools.product(A, B, Z), *((A[0], ("Z", a, 1), ("Z", a, 0)) for a in range(2))]
    constraints, target, moment = _moment_matrix(words, "lmi")
    pairs = itertools.product(range(2), repeat=2)
    chsh = sum((-1) ** (x * y) * moment((A[x], B[y])) for x, y in pairs) - moment((A[0],)) - moment((B[0],))
    value = 0
    for a in range(2):
        z, dagger = ("Z", a, 0), ("Z", a, 1)
        for word, weight in ((z,), 2), ((dagger, z), 1 - t):
            value += weight * (moment(word) - moment((A[0], *word)) if a else moment((A[0], *word)))
        value += t * moment((z, dagger))
    return Model(cp.Problem(cp.Minimize(value), [*constraints, 4 * chsh + 2 >= 2.4]), target, [], optimum)


# ---------------------------------------------------------------- complex bases


def unbiased_projectors(d: int, count: int) -> list[list[np.ndarray]]:
    """For an odd prime d."""
    j = np.arange(d)
    bases = [np.exp(2j * np.pi * (np.outer(j, j) + m * j[:, None] ** 2) / d) / math.sqrt(d) for m in range(count - 1)]
    return [[np.outer(v, v.conj()) for v in basis.T] for basis in [np.eye(d), *bases]]


def _parents(d: int, count: int):
    parents = {s: cp.Variable((d, d), hermitian=True) for s in itertools.product(range(d), repeat=count)}
    marginals = [
        (sum(parent for s, parent in parents.items() if s[x] == a), projector)
        for x, basis in enumerate(unbiased_projectors(d, count))
        for a, projector in enumerate(basis)
    ]
    return list(parents.values()), marginals


def steering_robustness(d: int, count: int, optimum: float) -> Model:
    hidden, marginals = _parents(d, count)
    constraints = [*(state >> 0 for state in hidden), *(total >> projector.T / d for total, projector in marginals)]
    return Model(cp.Problem(cp.Minimize(cp.real(sum(map(cp.trace, hidden))) - 1), constraints), None, [], optimum)


def joint_measurability(d: int, count: int, optimum: float) -> Model:
    parents, marginals = _parents(d, count)
    v = cp.Variable()
    noisy = [total == v * projector + (1 - v) * np.eye(d) / d for total, projector in marginals]
    return Model(cp.Problem(cp.Maximize(v), [*(parent >> 0 for parent in parents), *noisy]), None, [], optimum)


def phase_discrimination(n: int) -> Model:
    """Tell apart n phase shifts of one state. The phases are n-th roots of unity."""
    weights = np.sqrt(np.arange(1, n) / sum(range(n)))
    states = [weights * np.exp(2j * np.pi * k * np.arange(n - 1) / n) for k in range(n)]
    effects = [cp.Variable((n - 1, n - 1), hermitian=True) for _ in states]
    success = cp.real(sum(v.conj() @ effect @ v for v, effect in zip(states, effects, strict=True))) / n
    problem = cp.Problem(cp.Maximize(success), [*(effect >> 0 for effect in effects), sum(effects) == np.eye(n - 1)])
    return Model(problem, None, [], weights.sum() ** 2 / n)


def heisenberg_ring(n: int, optimum: float) -> Model:
    """The ground energy, from moments of Pauli words on up to two sites."""
    words = np.array([w for w in itertools.product(range(4), repeat=n) if np.count_nonzero(w) <= 2])
    phase = np.array([[1, 1, 1, 1], [1, 1, 1j, -1j], [1, -1j, 1, 1j], [1, 1j, -1j, 1]])
    left, right = words[:, None], words[None]
    names, columns = np.unique(((left ^ right) @ 4 ** np.arange(n)).ravel(), return_inverse=True)
    y = cp.Variable(len(names))
    spread = sp.csr_array((phase[left, right].prod(axis=2).ravel(), (np.arange(len(columns)), columns)))
    cone = cp.reshape(spread @ y, (len(words),) * 2, order="C") >> 0
    bonds = np.searchsorted(names, [a * (4**i + 4 ** ((i + 1) % n)) for i in range(n) for a in (1, 2, 3)])
    return Model(cp.Problem(cp.Minimize(cp.sum(y[bonds]) / 4), [cone, y[0] == 1]), cone, [], optimum)


# ---------------------------------------------------------------- structure without a group


def latin_square_graph(n: int, seed: int = 0) -> Model:
    """Strongly regular, so three matrices span its algebra, although a random square has no automorphism."""
    rng, used, rows = np.random.default_rng(seed), np.zeros((n, n)), []
    for _ in range(n):
        rows.append(linear_sum_assignment(rng.random((n, n)) + n * used)[1])
        used[range(n), rows[-1]] = 1
    lines = [*np.indices((n, n)).reshape(2, -1), np.ravel(rows)]
    return theta(sum(line[:, None] == line for line in lines) == 1, [], n)


def rotated_cycle(n: int, seed: int = 0) -> Model:
    """The theta number of an odd cycle, in a random orthonormal basis."""
    v = np.linalg.qr(np.random.default_rng(seed).standard_normal((n, n)))[0]
    X, total, c = cp.Variable((n, n), symmetric=True), v.sum(axis=0), math.cos(math.pi / n)
    constraints = [X >> 0, cp.trace(X) == 1, *(v[k] @ X @ v[k - 1] == 0 for k in range(n))]
    return Model(cp.Problem(cp.Maximize(total @ X @ total), constraints), X, [], n * c / (1 + c))
