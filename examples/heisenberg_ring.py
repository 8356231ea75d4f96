"""A lower bound on the ground energy of the antiferromagnetic Heisenberg ring."""

import itertools
import math

import cvxpy as cp

from cvxpy_symmetry import nc


def ring(n, length, **options):
    """Minimises the energy per spin. The words are the products of Pauli operators on up to `length` adjacent sites."""
    sites = nc.paulis(n)
    energy = sum(sites[i][axis] * sites[i - 1][axis] for i in range(n) for axis in range(3)) / 4
    runs = [[sites[(i + k) % n] for k in range(size)] for size in range(1, length + 1) for i in range(n)]
    words = [math.prod(factors) for run in runs for factors in itertools.product(*run)]
    return nc.relax(cp.Minimize(nc.State()(energy / n)), level=words, **options)


if __name__ == "__main__":
    relaxation = ring(10, 3)
    print(relaxation)
    print(f"Energy per spin: at least {relaxation.solve():.7f}")
    print("The ground state has -0.4515446 (arXiv:2604.01555).")
