"""The game of monogamy of entanglement by Tomamichel, Fehr, Kaniewski and Wehner (New J. Phys. 15, 103002).

A referee measures each of n qubits in one of two bases, at random, and announces the bases. Alice and Bob, who prepared
the state but may no longer talk, win if both name all the outcomes. The best probability is cos(pi / 8)^(2 n).
"""

import functools
import itertools

import cvxpy as cp
import numpy as np

from cvxpy_symmetry import nc

BB84 = [np.eye(2), np.array([[1, 1], [1, -1]]) / np.sqrt(2)]


def game(n):
    bases = [functools.reduce(np.kron, choice) for choice in itertools.product(BB84, repeat=n)]
    R = [[nc.matrix(np.outer(vector, vector), "R") for vector in basis] for basis in bases]
    A, B = (nc.measurements(name, [2**n] * len(bases)) for name in "AB")
    win = sum(R[x][a] * A[x][a] * B[x][a] for x in range(len(bases)) for a in range(2**n)) / len(bases)
    return nc.relax(cp.Maximize(nc.State()(win)), level=1)


if __name__ == "__main__":
    for n in 1, 2:
        relaxation, exact = game(n), np.cos(np.pi / 8) ** (2 * n)
        print(f"n = {n}: they win with probability at most {relaxation.solve():.6f}; the optimum is {exact:.6f}")
        print(f"  {len(relaxation.words)} rows became blocks of sizes {relaxation.block_sizes}")
