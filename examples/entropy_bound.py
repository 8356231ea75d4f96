"""A lower bound on the entropy H(A|X=0,E) of Alice's outcome for an eavesdropper, given the CHSH value.

The method is that of Brown, Fawzi and Fawzi (arXiv:2106.13692). A quadrature turns the entropy into a weighted sum of
minima, one for each node t, over Alice's and Bob's measurements and Eve's operators Z.
"""

import cvxpy as cp
import numpy as np
from scipy.special import roots_sh_jacobi

from cvxpy_symmetry import nc

A, B, Z = nc.measurements("A", [2, 2]), nc.measurements("B", [2, 2]), nc.operators("Z", 2)
a, b = ([plus - minus for plus, minus in party] for party in (A, B))
chsh = a[0] * (b[0] + b[1]) + a[1] * (b[0] - b[1])

psi, t, observed = nc.State(), cp.Parameter(), cp.Parameter()
terms = [psi(F * (z + z.H)) + (1 - t) * psi(F * z.H * z) + t * psi(z * z.H) for F, z in zip(A[0], Z, strict=True)]
level = ["2+ABZ", *(A[0][0] * z.H * z for z in Z)]
relaxation = nc.relax(cp.Minimize(sum(terms)), [psi(chsh) >= observed], level=level)


def entropy(chsh_value, nodes=8):
    """In bits. The Gauss-Radau rule on [0, 1] has its last node at 1, whose term is nonnegative and is left out."""
    points, jacobi_weights = roots_sh_jacobi(nodes - 1, 2, 1)  # Gauss's rule for the density 1 - t
    observed.value, total = chsh_value, 0
    for point, weight in zip(points, jacobi_weights / (1 - points), strict=True):
        t.value = point
        total += weight / (point * np.log(2)) * (1 + relaxation.solve())  # the symmetry is found only once
    return total


if __name__ == "__main__":
    for value in 2.2, 2.5, 2.8:
        p = (1 + np.sqrt(value**2 / 4 - 1)) / 2
        exact = 1 + p * np.log2(p) + (1 - p) * np.log2(1 - p)
        print(f"CHSH {value}: at least {entropy(value):.5f} bits; the closed form gives {exact:.5f}")
